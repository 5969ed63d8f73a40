"""The `pyrel` command. The heavy libraries are imported only once a job runs."""

import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import pyrel
from pyrel.cli.terminal import Commands, prepare, say
from pyrel.errors import InputError
from pyrel.jobs import commands, job_named

if TYPE_CHECKING:
    from pyrel.study.file import Study

BAD_INPUT, NOT_CONVERGED = 2, 3
_CHECK = "Say what some input holds, and list everything that is wrong with it."


def main() -> None:
    prepare()
    try:
        _app_for(next((word for word in sys.argv[1:] if not word.startswith("-")), None))(prog_name="pyrel")
    except (InputError, MemoryError) as error:
        say(f"Error: {error if isinstance(error, InputError) else 'there is not enough memory'}", file=sys.stderr)
        sys.exit(BAD_INPUT)


def _show_version(wanted: bool) -> None:
    if wanted:
        from pyrel._core.threads import OPENMP

        say(f"pyrel {pyrel.__version__}, {'with' if OPENMP else 'without'} OpenMP")
        raise typer.Exit


def _common(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def _run(study: "Study", file: Path | None = None) -> None:
    from pyrel.cli.display import Display
    from pyrel.study.running import run

    with Display(study.options["quiet"]) as display:
        outcome = run(study, display, file)
    display.summary(outcome, study.options["out"])
    if not outcome.result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _app_for(chosen: str | None) -> typer.Typer:
    """Only the command that runs needs its options, and so the library. The others are listed by name."""
    app = typer.Typer(
        cls=Commands,
        help="Traffic equilibrium with the spread of travel times.",
        epilog="Exit status: 0 done; 2 bad input or an impossible problem; 3 stopped before the gap was reached.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_common)
    for name, purpose in (commands() | {"check": _CHECK}).items():
        app.command(name, help=purpose)(_command(name) if name == chosen else _listed)
    for command in (report, run, example):
        app.command()(command)
    return app


def _command(name: str) -> Callable[..., None]:
    from pyrel.cli.flags import check_command, job_command

    return check_command() if name == "check" else job_command(job_named(name), _run)


def _listed() -> None:
    raise AssertionError("a command that is only listed has been run")


def report(
    folder: Annotated[Path, typer.Argument(help="The folder of a result.", metavar="DIR")],
    out: Annotated[Path | None, typer.Option(help="The page's file. Default: DIR/report.html.")] = None,
    time_unit: Annotated[
        str | None, typer.Option(help="The name of the result's unit of time, if its job was not given one.")
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print only errors.")] = False,
) -> None:
    """Make a web page of a result, with its answer, warnings, maps and figures."""
    from pyrel.io.report_file import write_page
    from pyrel.report.page import page_of
    from pyrel.report.wording import name_time_unit

    page = out or folder
    page = page / "report.html" if page.is_dir() else page
    result = pyrel.read_result(folder)
    if time_unit is not None:
        name_time_unit(result.summary, time_unit, str(folder))
    kept = write_page(page, page_of(result))
    if not quiet:
        if kept:
            say(f"The earlier page is kept as {kept}.")
        say(f"Open {page} in a browser.")


def run(
    study: Annotated[Path, typer.Argument(help="A TOML file with a job and its options.", metavar="STUDY")],
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Replace one of the study's values.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The folder for the results. Default: the study's.")] = None,
    threads: Annotated[int | None, typer.Option(help="Threads to use. Default: the study's, or every core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, for the job's independent work.")
    ] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(help="The file that keeps finished work. Default: one in the results' folder.")
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print only warnings and errors.")] = False,
) -> None:
    """Run the job that a study file describes, or its sweep."""
    from pyrel.study.file import read_study

    given = {"out": out, "threads": threads, "scheduler": scheduler, "checkpoint": checkpoint, "quiet": quiet or None}
    _run(read_study(study, settings or (), {key: value for key, value in given.items() if value is not None}), study)


def example(
    name: Annotated[str | None, typer.Argument(help="The example. With none, they are listed.", metavar="NAME")] = None,
    folder: Annotated[Path | None, typer.Argument(help="Where to write it. Default: NAME.", metavar="DIR")] = None,
    links: Annotated[int | None, typer.Option(help="The city's links, roughly. Default: 10,000.")] = None,
    zones: Annotated[int | None, typer.Option(help="The city's zones. Default: one for 40 links.")] = None,
    seed: Annotated[int | None, typer.Option(help="Another seed gives another city. Default: 1.")] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Move files that differ from the example's to DIR/earlier-example.")
    ] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print only errors.")] = False,
) -> None:
    """Write a study and its input files, to run or to edit."""
    from pyrel.examples import EXAMPLES, write_example

    if name is None:
        for known, make in EXAMPLES.items():
            say(f"{known:16}{(make.__doc__ or '').splitlines()[0]}")
        return
    given = {"links": links, "zones": zones, "seed": seed}
    settings = {key: value for key, value in given.items() if value is not None}
    study, description, kept = write_example(name, folder or Path(name), settings, force=force)
    if not quiet:
        say(description)
        if kept:
            say(f"The files that were in the way are kept in {kept}.")
        say(f"Run it with: pyrel run {shlex.quote(str(study))}")

"""The `pyrel` command. The heavy libraries are imported only once a job runs."""

import inspect
import shlex
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

import pyrel
from pyrel.errors import InputError, PyrelWarning, counted
from pyrel.study.options import JOBS, READING, Check, Options, complaint

BAD_INPUT, NOT_CONVERGED = 2, 3

app = typer.Typer(
    help="Traffic equilibrium with the spread of travel times.",
    epilog="Exit status: 0 done; 2 bad input or an impossible problem; 3 stopped before the gap was reached.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def main() -> None:
    warnings.simplefilter("ignore", PyrelWarning)  # a result's notes say the same, and are printed with it
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    for name in JOBS.keys() & sys.argv[1:2]:  # only the command that runs needs all its options, and so the library
        from pyrel.study.options.registered import completed

        _add_job(completed(JOBS[name]))
    try:
        app(prog_name="pyrel")
    except (InputError, MemoryError) as error:
        print(f"Error: {error if isinstance(error, InputError) else 'there is not enough memory'}", file=sys.stderr)
        sys.exit(BAD_INPUT)


def _show_version(wanted: bool) -> None:
    if wanted:
        from pyrel._core.threads import OPENMP

        print(f"pyrel {pyrel.__version__}, {'with' if OPENMP else 'without'} OpenMP")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def _do(options: Options, sweep: Any = None) -> None:
    from pyrel.cli.display import Display
    from pyrel.study.jobs import run

    with Display(options.quiet) as display:
        result = run(options, display, sweep)
    display.summary(result, options.out)
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _check(options: Any) -> None:
    found = pyrel.check(options.network, options.demand, **{name: getattr(options, name) for name in READING})
    for line in [] if options.quiet else found.facts:
        print(line)
    for label, lines in (("Warning", found.warnings), ("Problem", found.problems)):
        for line in lines:
            print(f"{label}: {line}")
    if found.problems:
        raise InputError(f"{counted(len(found.problems), 'problem')} would stop a job")
    if not options.quiet:
        print("No problems found.")


def _add_job(options: type[Options], do: Callable[[Options], None] = _do, unused: tuple[str, ...] = ()) -> None:
    """A command whose arguments and flags are the fields of `options`."""

    def command(**values: Any) -> None:
        try:
            given = options(**values)
        except ValidationError as error:
            key, cause = complaint(options, error)
            raise InputError(f"--{key.replace('_', '-')}: {cause}") from None
        do(given)

    parameters = []
    for name, field in sorted(options.model_fields.items(), key=lambda item: item[1].title == "Running"):
        if name in unused or (name in ("scheduler", "checkpoint") and not options.divisible):
            continue
        if not field.title:
            default = typer.Argument(... if field.is_required() else None, help=field.description, metavar=name.upper())
        else:
            flag, panel = "--" + name.replace("_", "-"), field.title
            flag += f"/--no-{flag[2:]}" * (field.default is True)
            value = ... if field.is_required() else field.default
            default = typer.Option(value, flag, help=field.description, rich_help_panel=panel)
        kind = options.kind(name)
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind))
    vars(command).update(__signature__=inspect.Signature(parameters))
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(options.job, help=options.__doc__)(command)


for _options in JOBS.values():
    _add_job(_options)
_add_job(Check, _check, ("out", "threads", "table_format"))


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(help="The folder of a result.", metavar="DIR")],
    out: Annotated[Path | None, typer.Option(help="The page's file. Default: DIR/report.html.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print only errors.")] = False,
) -> None:
    """Make a web page of a result, with its answer, a map and figures."""
    page = out or folder
    page = page / "report.html" if page.is_dir() else page
    pyrel.write_report(pyrel.read_result(folder), page)
    if not quiet:
        print(f"Open {page} in a browser.")


@app.command()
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
    _do(*read_study(study, settings or (), {key: value for key, value in given.items() if value is not None}))


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(help="The example. With none, they are listed.", metavar="NAME")] = None,
    folder: Annotated[Path | None, typer.Argument(help="Where to write it. Default: NAME.", metavar="DIR")] = None,
    links: Annotated[int | None, typer.Option(help="The city's links, roughly. Default: 10,000.")] = None,
    zones: Annotated[int | None, typer.Option(help="The city's zones. Default: one for 40 links.")] = None,
    seed: Annotated[int | None, typer.Option(help="Another seed gives another city. Default: 1.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite files that differ from the example's.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print only errors.")] = False,
) -> None:
    """Write a study and its input files, to run or to edit."""
    from pyrel.examples import EXAMPLES, write_example

    if name is None:
        for known, make in EXAMPLES.items():
            print(f"{known:16}{(make.__doc__ or '').splitlines()[0]}")
        return
    given = {"links": links, "zones": zones, "seed": seed}
    settings = {key: value for key, value in given.items() if value is not None}
    study, description = write_example(name, folder or Path(name), settings, force=force)
    if not quiet:
        print(f"{description}\nRun it with: pyrel run {shlex.quote(str(study))}")

"""Running a study: read the inputs, do the job, and write its results."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from pyrel.errors import InputError, optional
from pyrel.io.atomic import unused
from pyrel.io.destination import Destination, OccupiedError
from pyrel.io.result_files import files_of
from pyrel.io.results import write_to
from pyrel.jobs import job_named, sweep
from pyrel.jobs.common.equilibrium_result import Result
from pyrel.jobs.common.labels import label_of
from pyrel.jobs.common.record import Job
from pyrel.jobs.common.result import JobResult
from pyrel.jobs.sweep.chains import Plan
from pyrel.jobs.sweep.run import run_sweep
from pyrel.jobs.sweep.runs import Run, with_shared_closure
from pyrel.runtime import Stop, StopReason
from pyrel.study.arguments import Reader, files_named
from pyrel.study.file import Study, Sweep
from pyrel.study.options import RUNNING, WRITING, Options
from pyrel.work import connected, is_default
from pyrel.work.digest import digest
from pyrel.work.folder_checkpoint import FolderCheckpoint


class Watcher(Protocol):
    def stage(self, name: str) -> None: ...
    def progress(self, job: Job, step: Any) -> None: ...


class Outcome(NamedTuple):
    """`kept` has the folder in which an earlier result was kept, and `unfinished` the checkpoints of other runs."""

    result: JobResult
    kept: Path | None
    unfinished: list[Path]


def run(study: Study, watcher: Watcher, file: Path | None = None) -> Outcome:
    """`file` is the study's own, if it has one."""
    job, options, out = study.job, study.options, study.options["out"]
    inputs = {key: str(path) for key, path in options if isinstance(path, Path) and key not in RUNNING}
    destination, reader = Destination(out, sweep.JOB if study.sweep else job), Reader(job)
    destination.inputs.update(files_named([options, file]))
    destination.check(_files_to_come(study))
    if options["skims"]:  # before a long job
        optional("h5py", "OMX")
    if options["geopackage"]:
        optional("pyogrio", "a GeoPackage")
    usual = FolderCheckpoint(out, _run_name(study))
    checkpoint = options["checkpoint"] or usual
    with connected(options["scheduler"]) as client:
        watcher.stage("Reading")
        how = {"threads": options["threads"], "scheduler": client, "checkpoint": checkpoint}
        if study.sweep:
            plan, shown = _plan(reader, job, options, study.sweep)
            solve: Callable[[], JobResult] = partial(
                run_sweep, plan, shown, partial(watcher.progress, sweep.JOB), **how
            )
        else:
            arguments = reader.arguments(options)
            reader.refuse_unused_columns()
            how["progress"] = partial(watcher.progress, job)
            solve = partial(job.function, **arguments, **{key: value for key, value in how.items() if job.takes(key)})
        folders = reader.folders - ({options["start"]} if _goes_on(study, inputs, destination) else set())
        destination.inputs.update(reader.files, *(folder.iterdir() for folder in folders))
        destination.check(_files_to_come(study))
        watcher.stage("Solving")
        result = solve()
    for key in () if study.sweep else ("scheduler", "checkpoint"):
        if options[key] and not job.takes(key):
            result.summary["notes"].append(f"the {key} is not used: {job.name} is one task, and ran on this machine")
    result.summary["inputs"] = inputs
    watcher.stage("Writing")
    with Stop():  # one Ctrl-C does not throw the finished work away
        _write(result, destination, {key: value for key, value in options if key in WRITING})
    if not can_go_on(result):
        usual.finish()
    return Outcome(result, destination.kept, usual.others())


def _files_to_come(study: Study) -> list[str]:
    """A table that has the name of an option, as `corridors` has, is written only if that option is given."""
    job, options = sweep.JOB if study.sweep else study.job, dict(study.options)
    tables = [name for name in (*job.tables, *job.more_tables) if options.get(name, True)]
    return files_of([*tables, *(study.sweep.keep if study.sweep else ())], issubclass(job.result, Result), options)


def _goes_on(study: Study, inputs: dict[str, str], destination: Destination) -> bool:
    """Whether the job starts from the result in its own folder in order to finish it, or did so the last time."""
    start, folder = study.options["start"], destination.folder
    if study.sweep or start is None or not folder.is_dir() or not folder.samefile(start):
        return False
    earlier = destination.earlier_summary()
    return earlier.get("job") == study.job.name and (not earlier.get("converged") or earlier.get("inputs") == inputs)


def _run_name(study: Study) -> str:
    """The same for a run and for the one that goes on with it, wherever the files are by then."""
    given = study.options.stated(*RUNNING, *WRITING, "time_limit")
    return digest(json.dumps(given, sort_keys=True, default=lambda value: getattr(value, "name", str(value))))


def _write(result: JobResult, destination: Destination, how: dict[str, Any]) -> None:
    """If a file has come into the result's way while the job ran, neither that file nor the work is lost."""
    try:
        write_to(destination, result, **how)
    except OccupiedError as error:
        job = job_named(result.summary["job"])
        write_to(Destination(spare := unused(destination.folder, f"new-{job.name}"), job), result, **how)
        raise InputError(f"{error}. The finished result is in {spare} instead") from None


def can_go_on(result: JobResult) -> bool:
    """Whether the same command would get further, from its checkpoint."""
    return "tasks_resumed" in result.summary and result.summary["stopped"] in (
        StopReason.INTERRUPTED,
        StopReason.TIME_LIMIT,
    )


def _plan(reader: Reader, job: Job, options: Options, asked: Sweep) -> tuple[Plan, dict[str, Any]]:
    """The runs with their arguments, and the settings that they share. A run whose files are bad fails alone."""
    runs, defaults = [], {key: each.default for key, each in job.parameters.keywords().items()}
    for given, own, changes in asked.runs:
        labels = {key: label_of(value) for key, value in given.items()}
        try:
            if isinstance(own, str):
                raise InputError(own)
            # A checkpoint knows a run by what the user gave, as it does in Python.
            arguments = {k: v for k, v in reader.arguments(own).items() if not is_default(v, defaults[k])}
            runs.append(Run(with_shared_closure(arguments) | changes, labels))
        except InputError as error:
            runs.append(Run({}, labels, str(error)))
    if not any(run.error for run in runs):  # else some tables were never read
        reader.refuse_unused_columns()
    sound = [run.values for run in runs if not run.error] or [{}]
    fixed = {key: value for key, value in sound[0].items() if all(is_default(own.get(key), value) for own in sound)}
    runs = [Run({k: v for k, v in run.values.items() if k not in fixed}, run.labels, run.error) for run in runs]
    shown = {key: label_of(value) for key, value in options.stated(*RUNNING, *WRITING).items()}
    return Plan(job.name, job.function, fixed, runs, asked.keep), shown

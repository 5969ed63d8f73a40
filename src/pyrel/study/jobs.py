"""Running a job from its options."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from pyrel.batch import closures
from pyrel.batch.chains import Plan
from pyrel.batch.runs import Run, label_of
from pyrel.batch.sweeping import FUNCTIONS, run_sweep
from pyrel.equilibrium import Result
from pyrel.errors import InputError, muted, optional
from pyrel.findings import Findings
from pyrel.io import write_result
from pyrel.io.results import check_destination
from pyrel.runtime import Stop, thread_count
from pyrel.study.arguments import Reader
from pyrel.study.file import Sweep
from pyrel.study.options import RUNNING, WRITING, Assign, Options
from pyrel.work import Workers, connected, is_default
from pyrel.work.checkpoint import remove

_CHECKPOINT = ".pyrel-checkpoint"
_MOST_RELATED = 3_000


class Watcher(Protocol):
    def stage(self, name: str) -> None: ...
    def progress(self, job: str, step: Any) -> None: ...


def run(options: Options, watcher: Watcher, sweep: Sweep | None = None) -> Findings:
    """Read the inputs, do the job, and write its results."""
    check_destination(options.out)
    if options.table_format == "parquet":  # before a long job
        optional("pyarrow", "Parquet")
    if dict(options).get("skims"):
        optional("h5py", "OMX")
    checkpoint, divided = options.checkpoint or options.out / _CHECKPOINT, bool(sweep or options.divisible)
    with connected(options.scheduler) as client:
        watcher.stage("Reading")
        if sweep:
            plan, shown = _plan(options, sweep)
            workers = Workers(thread_count(options.threads), client, checkpoint)
            watcher.stage("Solving")
            result: Findings = run_sweep(plan, shown, workers, partial(watcher.progress, "sweep"))
        else:
            arguments = Reader().arguments(options)
            if options.job != "compare":
                arguments |= {"threads": options.threads, "progress": partial(watcher.progress, options.job)}
            if options.divisible:
                arguments |= {"scheduler": client, "checkpoint": checkpoint}
            watcher.stage("Solving")
            result = _function(options)(**arguments)
    for key in () if divided else ("scheduler", "checkpoint"):
        if getattr(options, key):
            result.summary["notes"].append(f"the {key} is not used: {options.job} is one task, and ran on this machine")
    result.summary["inputs"] = {k: str(path) for k, path in options if isinstance(path, Path) and k not in RUNNING}
    watcher.stage("Writing")
    with Stop():  # one Ctrl-C does not throw the finished work away
        write_result(result, options.out, **{key: value for key, value in options if key in WRITING})
    if divided and not options.checkpoint and not can_go_on(result):
        remove(checkpoint)
    return result


def can_go_on(result: Findings) -> bool:
    """Whether the same command would get further, from its checkpoint."""
    return "tasks_resumed" in result.summary and result.summary["stopped"] in ("interrupted", "time limit")


def _function(options: Options) -> Callable[..., Findings]:
    job: Callable[..., Any] = closures if options.job == "closures" else FUNCTIONS[options.job]
    return partial(_with_tables, job) if isinstance(options, Assign) else job


def _with_tables(
    job: Callable[..., Result], select_links: list[Any] | None = None, covariance: list[Any] | None = None, **given: Any
) -> Result:
    """A job that takes the options of `assign`, and the tables that are asked of its result."""
    if covariance is not None and len(covariance) > _MOST_RELATED:
        raise InputError(f"covariance is for {_MOST_RELATED:,} links at most; in Python there is an operator for all")
    if select_links is not None and given.get("path_flows", "auto") == "auto":
        given["path_flows"] = "settled"
    result = job(**given)
    more: dict[str, pd.DataFrame] = {}
    if select_links is not None:
        with muted() as notes:
            more |= dict(zip(("selected_od", "selected_links"), result.select_links(select_links), strict=True))
        result.summary["notes"] += notes
    if covariance is not None:
        both = {of: result.covariance(covariance, of=of).stack() for of in ("time", "flow")}
        more["covariance"] = pd.DataFrame(both).reset_index(names=["link_a", "link_b"])
    result._tables = {**result._tables, **{name: table.copy for name, table in more.items()}}
    return result


def _plan(options: Options, sweep: Sweep) -> tuple[Plan, dict[str, Any]]:
    """The runs with their arguments, and the settings that they share. A run whose files are bad fails alone."""
    reader, runs, defaults = Reader(), [], {key: field.default for key, field in type(options).model_fields.items()}
    for given, own, changes in sweep.runs:
        labels = {key: label_of(value) for key, value in given.items()}
        try:
            if isinstance(own, str):
                raise InputError(own)
            # Options that a later release adds have defaults, and must not change what a checkpoint knows a run by.
            arguments = {k: v for k, v in reader.arguments(own).items() if not is_default(v, defaults.get(k, ...))}
            runs.append(Run(arguments | changes, labels))
        except InputError as error:
            runs.append(Run({}, labels, str(error)))
    sound = [run.values for run in runs if not run.error] or [{}]
    fixed = {key: value for key, value in sound[0].items() if all(is_default(own.get(key), value) for own in sound)}
    runs = [Run({k: v for k, v in run.values.items() if k not in fixed}, run.labels, run.error) for run in runs]
    shown = {k: label_of(v) for k, v in options if k in options.model_fields_set and k not in (*RUNNING, *WRITING)}
    return Plan(options.job, _function(options), fixed, runs, sweep.keep), shown

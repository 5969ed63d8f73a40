"""`sweep`: one job, many times, in one table."""

import difflib
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyrel.errors import InputError
from pyrel.jobs import JOBS, job_named
from pyrel.jobs.common.labels import label_of
from pyrel.jobs.common.runs import Progress, convergence_summary, gather, table_of
from pyrel.jobs.sweep.chains import Plan, outcomes
from pyrel.jobs.sweep.result import SweepResult
from pyrel.jobs.sweep.runs import CHANGES, Run, listed, with_shared_closure
from pyrel.runtime import PathLike, Stop
from pyrel.work import Scheduler, Workers

_NOT_FOR_A_RUN = ("threads", "progress", "scheduler", "checkpoint", "skims")


def sweep(
    job: Callable[..., Any] | str,
    /,
    *inputs: Any,
    grid: Mapping[str, Iterable[Any]] | None = None,
    runs: Iterable[Mapping[str, Any]] | None = None,
    keep: Iterable[str] = (),
    threads: int | None = None,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> SweepResult:
    """Run a job many times: `sweep(assign, network, demand, grid={"demand_scale": [0.9, 1, 1.1]}, gap=1e-6)`.

    A run may set any of the job's arguments, or one of its uncertainty model's, such as `demand_cv`. It may have a
    `name`, and change the network: `close=[412]`, `change={"links": [10, 12], "capacity": 900}`, or
    `scale={"links": "link_type=2", "capacity": 0.5}`. A run's `close` adds to that of the sweep. A run that fails
    gets its error in its row.

    Args:
        job: such as `pyrel.assign`, or its name.
        inputs: its first arguments, for all runs.
        grid: some values for each of some settings. Every combination is run.
        runs: the settings of each run. With a grid, each is run at every point of that.
        keep: the tables to keep of every run, such as `["links"]`.
        threads: for all runs together. The default is every core.
        scheduler: the address of a Dask scheduler, or a `distributed.Client`. By default runs stay on this machine.
        checkpoint: a file that keeps finished work, so that the same call goes on from there after a crash.
        progress: called after each run, with a named tuple of `done`, `runs` and `seconds`.
        settings: the job's other arguments, for all runs.

    Returns:
        A table with a row for each run, and the tables that were kept.

    Raises:
        InputError: for an unknown job or setting, or if every run fails.

    Example:
        >>> import pyrel
        >>> network = pyrel.Network({"from": [1, 1], "to": [2, 2], "cap": [900, 1800], "fftime": [10, 12]})
        >>> demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [2400]})
        >>> result = pyrel.sweep(pyrel.assign, network, demand, grid={"demand_cv": [0.05, 0.1, 0.2]}, gap=1e-8)
        >>> result.runs[["demand_cv", "trip_time_p95"]].round(2)
           demand_cv  trip_time_p95
        0       0.05          13.15
        1       0.10          13.83
        2       0.20          15.67
    """
    jobs = [each for each in map(job_named, JOBS) if each.sweepable]
    if (record := next((each for each in jobs if job is each.function or job == each.name), None)) is None:
        raise InputError(f"job must be one of pyrel's, or its name: {', '.join(each.name for each in jobs)}")
    name, parameters = record.name, inspect.signature(record.function).parameters
    first = [key for key, each in parameters.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    if len(inputs) > len(first) or settings.keys() & first[: len(inputs)]:
        raise InputError(f"{name} takes {', '.join(first)}, once each, and then only settings by name")
    known = {*record.parameters.keywords(), *(CHANGES if "network" in first else ())} - set(_NOT_FOR_A_RUN)
    fixed = dict(zip(first, inputs, strict=False)) | settings
    planned = []
    for given in listed(grid, runs):
        values = {key: _reusable(value) for key, value in given.items() if key != "name"}
        for key in sorted((fixed.keys() | values.keys()) - known, key=str):
            guess = "".join(f"; did you mean {each}?" for each in difflib.get_close_matches(str(key), known, 1))
            raise InputError(f"a run of {name} has no setting {key!r}{guess}")
        for key in set(first) - fixed.keys() - values.keys():
            raise InputError(f"{name} needs its {key}")
        planned.append(Run(values, {key: label_of(values.get(key, value)) for key, value in given.items()}))
    fixed = {key: _reusable(value) for key, value in fixed.items()}
    shown = {key: label_of(value) for key, value in fixed.items() if key not in first}
    if any("close" in run.values for run in planned):
        fixed = with_shared_closure(fixed)
    plan = Plan(name, record.function, fixed, planned, [keep] if isinstance(keep, str) else list(keep))
    return run_sweep(plan, shown, progress, threads=threads, scheduler=scheduler, checkpoint=checkpoint)


def _reusable(value: Any) -> Any:
    """An iterator becomes a list, since many runs may read it."""
    return list(value) if isinstance(value, Iterator) else value


def run_sweep(plan: Plan, shown: Mapping[str, Any], progress: Progress | None, **running: Any) -> SweepResult:
    """`shown` has the settings that all runs share, as cells. `running` has the threads, scheduler and checkpoint."""
    runs = [run.error or run.values for run in plan.runs]
    inputs = {"job": plan.job, "settings": plan.fixed, "runs": runs, "keep": plan.keep}
    with Workers("sweep", inputs, **running) as workers, Stop() as stop:
        records = gather(outcomes(plan, workers, stop), len(plan.runs), stop, progress)
    figures = dict.fromkeys(key for record in records for key in record.get("figures", ()))
    varied = sorted(plan.varied, key=lambda key: key != "name")
    headings = {key: f"asked_{key}" if key in figures else key for key in varied}
    rows = []
    for number, (run, record) in enumerate(zip(plan.runs, records, strict=True), 1):
        labels = {**record.get("settings", {}), **shown, **run.labels}
        row = {"run": number} | {heading: labels.get(key) for key, heading in headings.items()}
        row |= {"converged": False, "error": record.get("error", ""), **record.get("figures", {})}
        rows.append(row | {"notes": "; ".join(record.get("notes", ()))})
    tables = {"runs": table_of(rows)}
    for name in plan.keep:
        kept = {k: pd.DataFrame(each["tables"].pop(name)) for k, each in enumerate(records, 1) if "tables" in each}
        tables[name] = pd.concat(kept, names=["run"]).reset_index("run").reset_index(drop=True)
    settings = {key: value if value == value != np.inf else str(value) for key, value in shown.items()}
    units = [record["units"] for record in records if "units" in record]
    settings |= units[0] if units and all(each == units[0] for each in units) else {}
    summary = {"job": "sweep", "of": plan.job, **convergence_summary(records, "run"), "varied": list(headings.values())}
    found = (tables["runs"][name] for name in job_named(plan.job).key_figures if name in figures)
    summary["ranges"] = {column.name: [float(column.min()), float(column.max())] for column in found}
    summary |= {"solve_seconds": stop.seconds, "settings": settings | {"threads": workers.threads}}
    models = (model for record in records for model in record.get("uncalibrated_models", ()))
    summary["uncalibrated_models"] = list(dict.fromkeys(models))
    workers.report(summary)
    return SweepResult(summary, {name: table.copy for name, table in tables.items()})

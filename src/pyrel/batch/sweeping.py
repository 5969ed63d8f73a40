"""`sweep`: one job, many times, in one table."""

import difflib
import inspect
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pyrel.analysis import compare, estimate, simulate
from pyrel.batch.chains import Count, Plan, outcomes
from pyrel.batch.runs import CHANGES, Run, label_of, listed
from pyrel.equilibrium import Result, assign
from pyrel.errors import InputError, counted, warn
from pyrel.findings import Findings, ResultTable
from pyrel.planning import av_links, repair, route, tolls
from pyrel.runtime import PathLike, Stop, Stopped, thread_count
from pyrel.uncertainty import MODEL_SETTINGS
from pyrel.work import Record, Scheduler, Workers

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "assign": assign,
    "estimate": estimate,
    "simulate": simulate,
    "route": route,
    "av-links": av_links,
    "repair": repair,
    "tolls": tolls,
    "compare": compare,
}
_THE_SWEEPS = ("threads", "progress", "scheduler", "checkpoint", "skims", "options")
_HEADLINES = ("revenue", "life_cycle_cost", "gain", "dispersion", "rmse", "total_time", "trip_time_p95")
_MOST_NOTES = 10
NOT_RUN = "not run: the sweep was interrupted"

Progress = Callable[[Count], object]


class SweepResult(Findings):
    """What each run gave. It has `converged` if every run has."""

    runs = ResultTable("A row for each run: what it varied, its summary's figures, and its error if it failed.")

    @cached_property
    def kept(self) -> dict[str, pd.DataFrame]:
        """The tables that `keep` named, each with all runs' rows under their `run`."""
        return {name: make() for name, make in self._tables.items() if name != "runs"}

    def __repr__(self) -> str:
        return f"<SweepResult: {counted(self.summary['runs'], 'run')} of {self.summary['of']}, {self._state}>"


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
    `scale={"links": "link_type=2", "capacity": 0.5}`. A run that fails gets its error in its row.

    Args:
        job: such as `pyrel.assign`, or its name.
        inputs: its first arguments, and `settings` its others, for all runs.
        grid: some values for each of some settings. Every combination is run.
        runs: the settings of each run. With a grid, each is run at every point of that.
        keep: the tables to keep of every run, such as `["links"]`.
        threads: for all runs together. The default is every core.
        scheduler: the address of a Dask scheduler, or a `distributed.Client`. By default runs stay on this machine.
        checkpoint: a file that keeps finished work, so that the same call goes on from there after a crash.
        progress: called after each run, with a named tuple of `done`, `runs` and `seconds`.
    """
    name = next((name for name, function in FUNCTIONS.items() if job is function or job == name), None)
    if name is None:
        raise InputError(f"job must be one of pyrel's, or its name: {', '.join(FUNCTIONS)}")
    parameters = inspect.signature(FUNCTIONS[name]).parameters
    first = [key for key, each in parameters.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    if len(inputs) > len(first) or settings.keys() & first[: len(inputs)]:
        raise InputError(f"{name} takes {', '.join(first)}, once each, and then only settings by name")
    names = {*parameters, *(assign.__kwdefaults__ or () if "options" in parameters else ())}
    known = {
        *names,
        *(MODEL_SETTINGS if "uncertainty" in names else ()),
        *(CHANGES if "network" in first else ()),
    }
    fixed, known = dict(zip(first, inputs, strict=False)) | settings, known - set(_THE_SWEEPS)
    planned = []
    for given in listed(grid, runs):
        values = {key: _settled(value) for key, value in given.items() if key != "name"}
        for key in sorted((fixed.keys() | values.keys()) - known, key=str):
            guess = "".join(f"; did you mean {each}?" for each in difflib.get_close_matches(str(key), known, 1))
            raise InputError(f"a run of {name} has no setting {key!r}{guess}")
        for key in set(first) - fixed.keys() - values.keys():
            raise InputError(f"{name} needs its {key}")
        planned.append(Run(values, {key: label_of(values.get(key, value)) for key, value in given.items()}))
    fixed = {key: _settled(value) for key, value in fixed.items()}
    shown = {key: label_of(value) for key, value in fixed.items() if key not in first}
    plan = Plan(name, FUNCTIONS[name], fixed, planned, [keep] if isinstance(keep, str) else list(keep))
    return run_sweep(plan, shown, Workers(thread_count(threads), scheduler, checkpoint), progress)


def _settled(value: Any) -> Any:
    """Many runs may read it."""
    return list(value) if isinstance(value, Iterator) else value


def run_sweep(plan: Plan, shown: Mapping[str, Any], workers: Workers, progress: Progress | None) -> SweepResult:
    """`shown` has the settings that all runs share, as cells."""
    with workers, Stop() as stop:
        workers.begin("sweep", plan)
        records = gather(plan, workers, stop, progress)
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
    summary = {"job": "sweep", "of": plan.job, **verdict(records, "run"), "varied": list(headings.values())}
    found = (tables["runs"][name] for name in _HEADLINES if name in figures)
    summary["ranges"] = {column.name: [float(column.min()), float(column.max())] for column in found}
    summary |= {"solve_seconds": stop.seconds, "settings": settings | {"threads": workers.threads}}
    workers.report(summary)
    return SweepResult(summary, {name: table.copy for name, table in tables.items()})


def gather(
    plan: Plan, workers: Workers, stop: Stop, progress: Progress | None, anchor: Result | None = None
) -> list[Record]:
    """Every run's record, in order. It is an error if all have failed."""
    records = [{"error": NOT_RUN}] * len(plan.runs)
    with suppress(Stopped):
        for done, (index, record) in enumerate(outcomes(plan, workers, stop, anchor), 1):
            records[index] = record
            if progress:
                progress(Count(done, len(records), stop.seconds))
    if all("error" in record for record in records):
        if stop.interrupted:
            raise KeyboardInterrupt  # there are no results to keep
        raise InputError(f"every run failed; the first because {records[0]['error']}")
    return records


def verdict(records: list[Record], noun: str) -> dict[str, Any]:
    """How good the runs are, for a summary."""
    figures = [record["figures"] for record in records if "figures" in record]
    errors = {k: record["error"] for k, record in enumerate(records, 1) if record.get("error", NOT_RUN) != NOT_RUN}
    short, left = sum(not each["converged"] for each in figures), len(records) - len(figures) - len(errors)
    notes = [f"{noun} {k} failed: {error}" for k, error in list(errors.items())[:_MOST_NOTES]]
    common = Counter(note for record in records for note in dict.fromkeys(record.get("notes", ())))
    notes += [f"{note} (in {counted(count, noun)})" for note, count in common.most_common(_MOST_NOTES)]
    causes = [f"{counted(n, noun)} {what}" for what, n in (("failed", len(errors)), ("stopped early", short)) if n]
    stopped = "interrupted" if left else ", ".join(causes) or None
    if stopped:
        warn(f"not converged ({stopped}): the table says which {noun}s, and why")
    return {
        "converged": stopped is None,
        "stopped": stopped,
        "runs": len(records),
        "runs_failed": len(errors),
        "runs_not_converged": short,
        "runs_left": left,
        "gap": max((each["gap"] for each in figures if "gap" in each), default=None),
        "notes": notes,
    }


def table_of(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """A column that is not all numbers is all text, and blank where a row has nothing."""
    columns = {}
    for name in dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row):
        cells = [row.get(name) for row in rows]
        kinds = {type(cell) for cell in cells}
        if kinds == {bool} or kinds <= {int, float, type(None)}:
            columns[name] = pd.Series(cells, dtype=float if None in cells else None)
        else:
            columns[name] = pd.Series(["" if cell is None else str(cell) for cell in cells], dtype="str")
    return pd.DataFrame(columns)

"""Doing a sweep's runs, with warm starts that are fixed before any of them is scheduled.

One run, the anchor, is solved first. The others are cut into short chains of neighbours. A chain is one task: its
first run starts from the anchor, and each other from the run before it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

from pyrel.errors import InputError, first_few, muted
from pyrel.jobs import job_named
from pyrel.jobs.common.equilibrium_result import Result, only_start
from pyrel.jobs.common.labels import label_of
from pyrel.jobs.common.result import JobResult
from pyrel.jobs.common.runs import columns_of, failure
from pyrel.jobs.common.summary import uncalibrated_models
from pyrel.jobs.sweep.runs import CHANGES, Run, arguments_for
from pyrel.runtime import Stop, Stopped, StopReason
from pyrel.work import Record, Workers

_LONGEST_CHAIN, _FEWEST_CHAINS = 4, 10
_NOT_FIGURES = ("job", "crs", "warm_start", "tasks_resumed", "notes", "uncalibrated_models")
_OF_A_CLASS = ("total_", "trip_", "vehicle_", "toll_revenue")


@dataclass(frozen=True)
class Plan:
    job: str
    function: Callable[..., JobResult]
    fixed: Mapping[str, Any]
    runs: Sequence[Run]
    keep: Sequence[str]

    @cached_property
    def varied(self) -> list[str]:
        return list(dict.fromkeys(key for run in self.runs for key in run.labels))


def outcomes(plan: Plan, workers: Workers, stop: Stop) -> Iterator[tuple[int, Record]]:
    """Each run's position and its record: an `error`, or its `figures`, `settings`, `notes` and `tables`."""
    job, count, middle, anchor = job_named(plan.job), len(plan.runs), -1, None
    if job.warm_starts and (sound := [k for k in range(count) if not plan.runs[k].error]):
        plain = [k for k in sound if not plan.runs[k].values.keys() & {"network", *CHANGES}] or sound
        middle = plain[len(plain) // 2]
        try:
            with muted():
                record, anchor = _attempt(plan, plan.runs[middle], None, workers.threads)
        except KeyboardInterrupt:
            record = {}
        if stop.reason or not record:
            raise Stopped(StopReason.INTERRUPTED)
        yield middle, record
    length = min(max(count // _FEWEST_CHAINS, 1), _LONGEST_CHAIN) if job.warm_starts else 1
    sides = range(middle - 1, -1, -1), range(middle + 1, count)
    # Chains near the anchor gain little from their length. They go last, and being short they let workers end together.
    cuts = list(accumulate([0, 1, 1, min(2, length), *[length] * (count // length)]))
    chains = [list(side[first:last]) for side in sides for first, last in pairwise(cuts) if first < len(side)]
    chains.sort(key=lambda chain: -abs(chain[0] - middle) if middle >= 0 else 0)  # the farthest take longest

    def lost(chain: int, cause: str) -> Record:
        return {"runs": [{"error": f"its chain of runs was given up: {cause}"}] * len(chains[chain])}

    size = max(1, *(job.size({**plan.fixed, **run.values}) for run in plan.runs))
    for chain, record in workers.each(_run_chain, (plan, anchor), chains, size, stop, lost):
        yield from zip(chains[chain], record["runs"], strict=True)


def _run_chain(plan: Plan, anchor: Result | None, chain: list[int], threads: int) -> Record:
    records, last = [], None
    for before, run in zip([None, *chain], (plan.runs[k] for k in chain), strict=False):
        if Stop.current().interrupted:
            break
        near = last is not None and before is not None and run.shares_roads_with(plan.runs[before])
        last = last if near else anchor
        record, last = _attempt(plan, run, last, threads)
        records.append(record)
    return {"runs": records, "retry": any(record.get("retry") for record in records)}


def _attempt(plan: Plan, run: Run, start: Result | None, threads: int) -> tuple[Record, Result | None]:
    """The run's record, and what a neighbour can start from."""
    if run.error:
        return {"error": run.error}, None
    job = job_named(plan.job)
    try:
        arguments = arguments_for(plan.fixed, run)
        if not job.takes("close"):
            arguments.pop("close", None)
        if start is not None and "start" not in run.values and not arguments.get("fixed_routes"):
            arguments["start"] = start
        result = plan.function(**arguments, **({"threads": threads} if job.takes("threads") else {}))
        if absent := [name for name in plan.keep if name not in result.tables]:
            raise InputError(f"keep: there is no table {first_few(absent)}; there are {', '.join(result.tables)}")
        record = {
            "figures": _figures(result.summary),
            "settings": {key: label_of(result.summary["settings"].get(key)) for key in plan.varied},
            "units": {key: result.summary["settings"].get(key) for key in ("time_unit", "length_unit")},
            "uncalibrated_models": uncalibrated_models(result.summary),
            "notes": result.summary["notes"],
            "tables": {name: columns_of(result.tables[name]) for name in plan.keep},
        }
    except Exception as error:
        return failure(error), None
    return record, only_start(result) if job.warm_starts and isinstance(result, Result) else None


def _figures(summary: dict[str, Any]) -> dict[str, Any]:
    """A summary's single values and lists of them, and those of each class if there are several."""
    figures = {key: label_of(value) for key, value in summary.items() if key not in _NOT_FIGURES and _is_flat(value)}
    classes = summary.get("classes", {})
    for name, own in classes.items() if len(classes) > 1 else ():
        figures |= {f"{key}_{name}": value for key, value in own.items() if key.startswith(_OF_A_CLASS)}
    return figures


def _is_flat(value: object) -> bool:
    parts = value if isinstance(value, list) else [value]
    return all(isinstance(part, int | float | str) for part in parts)

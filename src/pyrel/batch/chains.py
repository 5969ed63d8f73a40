"""Doing a sweep's runs, with warm starts that are fixed before any of them is scheduled.

One run, the anchor, is solved first. The others are cut into short chains of neighbours. A chain is one task: its
first run starts from the anchor, and each other from the run before it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import pandas as pd

from pyrel.batch.runs import CHANGES, Run, arguments_for, label_of
from pyrel.equilibrium import Result
from pyrel.errors import InputError, first_few, muted
from pyrel.findings import Findings
from pyrel.network import Demand, Network, VehicleClass
from pyrel.runtime import Stop, Stopped
from pyrel.work import Parcel, Record, Workers

_WARM = ("assign", "simulate", "estimate", "route")
_LONGEST_CHAIN, _FEWEST_CHAINS = 4, 10
_NOT_FIGURES = ("job", "crs", "warm_start", "tasks_resumed", "notes")
_SIZE_OF_A_ROW = 100  # of a table of toll trips, in zones x links


class Count(NamedTuple):
    """After each run of a sweep."""

    done: int
    runs: int
    seconds: float


@dataclass(frozen=True)
class Plan:
    job: str
    function: Callable[..., Findings] = field(compare=False)
    fixed: Mapping[str, Any]
    runs: Sequence[Run]
    keep: Sequence[str]

    @cached_property
    def varied(self) -> list[str]:
        return list(dict.fromkeys(key for run in self.runs for key in run.labels))


def outcomes(plan: Plan, workers: Workers, stop: Stop, anchor: Result | None = None) -> Iterator[tuple[int, Record]]:
    """Each run's position and its record: an `error`, or its `figures`, `settings`, `notes` and `tables`."""
    count, middle = len(plan.runs), -1
    if anchor is None and plan.job in _WARM and (sound := [k for k in range(count) if not plan.runs[k].error]):
        plain = [k for k in sound if not plan.runs[k].values.keys() & {"network", *CHANGES}] or sound
        middle = plain[len(plain) // 2]
        try:
            with muted():
                record, anchor = _attempt(plan, plan.runs[middle], None, workers.threads)
        except KeyboardInterrupt:
            record = {}
        if stop.reason or not record:
            raise Stopped("interrupted")
        yield middle, record
    length = min(max(count // _FEWEST_CHAINS, 1), _LONGEST_CHAIN) if plan.job in _WARM else 1
    sides = range(middle - 1, -1, -1), range(middle + 1, count)
    # Chains near the anchor gain little from their length. They go last, and short ones even out the workers' ends.
    cuts = list(accumulate([0, 1, 1, min(2, length), *[length] * (count // length)]))
    chains = [list(side[first:last]) for side in sides for first, last in pairwise(cuts) if first < len(side)]
    chains.sort(key=lambda chain: -abs(chain[0] - middle) if middle >= 0 else 0)  # the farthest take longest

    def lost(chain: int, cause: str) -> Record:
        return {"runs": [{"error": f"its chain of runs was given up: {cause}"}] * len(chains[chain])}

    parcels = Parcel(plan, None), Parcel(anchor and _as_start(anchor), None)
    for chain, record in workers.each(_run_chain, parcels, chains, _size(plan), stop, lost):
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
    try:
        arguments = arguments_for(plan.job, plan.fixed, run)
        if start is not None and "start" not in run.values:
            arguments["start"] = start
        result = plan.function(**arguments, **({} if plan.job == "compare" else {"threads": threads}))
        if absent := [name for name in plan.keep if name not in result._tables]:
            raise InputError(f"keep: there is no table {first_few(absent)}; there are {', '.join(result._tables)}")
        record = {
            "figures": _figures(result.summary),
            "settings": {key: label_of(result.summary["settings"].get(key)) for key in plan.varied},
            "notes": result.summary["notes"],
            "tables": {name: _columns(result._tables[name]()) for name in plan.keep},
        }
    except InputError as error:
        return {"error": str(error)}, None
    except MemoryError:
        return {"error": "there is not enough memory", "retry": True}, None
    except Exception as error:  # whatever it is, the other runs go on
        return {"error": f"{type(error).__name__}: {error}", "retry": True}, None
    return record, _as_start(result) if plan.job in _WARM and isinstance(result, Result) else None


def _as_start(result: Result) -> Result:
    return Result({"gap": result.gap}, {}, result._spread)


def _figures(summary: dict[str, Any]) -> dict[str, Any]:
    """A summary's single values and lists of them, and those of each class if there are several."""
    figures = {key: label_of(value) for key, value in summary.items() if key not in _NOT_FIGURES and _is_flat(value)}
    classes = summary.get("classes", {})
    for name, own in classes.items() if len(classes) > 1 else ():
        figures |= {f"{key}_{name}": value for key, value in own.items() if key.startswith(("total_", "trip_"))}
    return figures


def _is_flat(value: object) -> bool:
    parts = value if isinstance(value, list) else [value]
    return all(isinstance(part, int | float | str) for part in parts)


def _columns(table: pd.DataFrame) -> dict[str, Any]:
    return {str(name): c.to_numpy() if c.dtype.kind in "biuf" else c.astype(str).tolist() for name, c in table.items()}


def _size(plan: Plan) -> int:
    size = 1
    for run in plan.runs:
        given = {**plan.fixed, **run.values}
        network, demand = given.get("network"), given.get("demand")
        if isinstance(network, Network):
            tables = (
                [each.demand for each in demand if isinstance(each, VehicleClass)]
                if isinstance(demand, list)
                else [demand]
            )
            zones = sum(len(each._zones) for each in tables if isinstance(each, Demand))
            size = max(size, zones * len(network._link_id))
        elif hasattr(given.get("trips"), "__len__"):
            size = max(size, _SIZE_OF_A_ROW * len(given["trips"]))
    return size

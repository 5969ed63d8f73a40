"""Incidents that drivers do not know of: the open network's routes, with some links narrowed or closed."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from pyrel.arrays import dot
from pyrel.equilibrium.results.tables import TIMES
from pyrel.errors import InputError, counted, warn
from pyrel.jobs.assign.fixed_routes import on_fixed_routes
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.equilibrium_result import Result, only_start, solution_of
from pyrel.jobs.common.record import zones_times_links
from pyrel.network.selection import exact_names
from pyrel.runtime import Stop, Stopped
from pyrel.work import Record, SharedInput, Workers

LOSSES = tuple(f"{name}_lost_fixed_routes" for name in ("time", "reliability", "sd", "p95"))

Groups = list[list[int | str]]
Rows = list[tuple[int, ...]]  # the same, as positions in the link table


def trips_caught(base: Result, groups: Rows, wanted: list[bool]) -> list[float]:
    """For each group, the trips whose path on the open network has any of its links. A trip counts once.

    That takes a pass over all paths for a group of several links, so it is NaN for one that is not `wanted`.
    """
    solution, flow = solution_of(base), base.links["flow"].to_numpy()
    caught = [float(flow[rows[0]]) if len(rows) == 1 else np.nan for rows in groups]
    if several := [k for k, rows in enumerate(groups) if len(rows) > 1 and wanted[k]]:
        forest, vehicles = solution.forest(), solution.vehicles
        for k in several:
            marked = np.isin(np.arange(forest.arcs), solution.arc[list(groups[k])]).astype(float)
            caught[k] = float(dot(vehicles, np.minimum(forest.sums(marked), 1)))
    return caught


def fixed_route_losses(
    base: Result, arguments: Mapping[str, Any], groups: Groups, factor: float, workers: Workers, stop: Stop
) -> tuple[list[dict[str, float]], list[str]]:
    """For each group, the `LOSSES` when its links keep this share of their capacity; and notes on those that have none.

    `arguments` are those that gave the open network's equilibrium, `base`.
    """
    shared = [SharedInput({**arguments, "start": only_start(base)}, ("fixed routes", factor))]
    tasks, records = [(ids, factor) for ids in groups], {}
    with suppress(Stopped):
        for index, record in workers.each(_narrowed, shared, tasks, zones_times_links(arguments), stop, _given_up):
            records[index] = record
    losses = [dict.fromkeys(LOSSES, np.nan) for _ in groups]
    for index, record in records.items():
        if "error" not in record:
            mean, sd, p95 = ((record[name] - base.summary[f"trip_{name}"]) * base.summary["trips"] for name in TIMES)
            losses[index] = dict(zip(LOSSES, (mean, p95 - mean, sd, p95), strict=True))
    if not (errors := [records[index]["error"] for index in sorted(records) if "error" in records[index]]):
        return losses, []
    return losses, [warn(f"no loss on fixed routes for {counted(len(errors), 'closure')}; for the first, {errors[0]}")]


def _narrowed(arguments: Mapping[str, Any], task: tuple[list[int | str], float], threads: int) -> Record:
    """The average trip's times."""
    network, (ids, factor) = arguments["network"], task
    try:
        rows = network.rows(ids)
        network = network.changed(exact_names(network, rows), capacity=factor * network.column("capacity")[rows])
        own = {"network": network, "threads": threads, "certify": False}
        summary = on_fixed_routes(AssignParameters(**{**arguments, **own})).summary
    except InputError as error:
        return {"error": str(error)}
    return {name: summary[f"trip_{name}"] for name in TIMES}


def _given_up(_: int, cause: str) -> Record:
    return {"error": cause}

"""Incidents that drivers do not know of: the open network's routes, with some links narrowed or closed."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyrel.arrays import Floats, dot
from pyrel.equilibrium import Snapshot
from pyrel.equilibrium.results.path_solution import PathSolution
from pyrel.equilibrium.results.tables import TIMES
from pyrel.errors import InputError, counted, warn
from pyrel.jobs.closures.equilibria import Ids, narrowed
from pyrel.jobs.common.summary import Summary
from pyrel.runtime import Stop, Stopped
from pyrel.work import Record, Workers

LOSSES = tuple(f"{name}_lost_fixed_routes" for name in ("time", "reliability", "sd", "p95"))

Rows = list[tuple[int, ...]]  # groups of links, as positions in the link table


def trips_caught(solution: PathSolution, flow: Floats, groups: Rows, wanted: list[bool]) -> list[float]:
    """For each group, the trips whose path on the open network has any of its links. A trip counts once.

    That takes a pass over all paths for a group of several links, so it is NaN for one that is not `wanted`.
    """
    caught = [float(flow[rows[0]]) if len(rows) == 1 else np.nan for rows in groups]
    if several := [k for k, rows in enumerate(groups) if len(rows) > 1 and wanted[k]]:
        forest, vehicles = solution.forest(), solution.vehicles
        for k in several:
            marked = np.isin(np.arange(forest.arcs), solution.arc[list(groups[k])]).astype(float)
            caught[k] = float(dot(vehicles, np.minimum(forest.sums(marked), 1)))
    return caught


def fixed_route_losses(
    base: Snapshot, summary: Summary, groups: list[Ids], factor: float, workers: Workers, stop: Stop
) -> tuple[list[dict[str, float]], list[str]]:
    """For each group, the `LOSSES` when its links keep this share of their capacity; and notes on those that have none.

    The `summary` is that of the open network.
    """
    keys, size, records = [("fixed routes", ids) for ids in groups], base.settings.size(len(base.network.link_id)), {}
    with suppress(Stopped):
        for index, record in workers.each(_on_fixed_routes, [base, factor], groups, size, stop, given_up, keys):
            records[index] = record
    losses = [dict.fromkeys(LOSSES, np.nan) for _ in groups]
    for index, record in records.items():
        if "error" not in record:
            mean, sd, p95 = ((record[name] - summary[f"trip_{name}"]) * summary["trips"] for name in TIMES)
            losses[index] = dict(zip(LOSSES, (mean, p95 - mean, sd, p95), strict=True))
    if not (errors := [records[index]["error"] for index in sorted(records) if "error" in records[index]]):
        return losses, []
    return losses, [warn(f"no loss on fixed routes for {counted(len(errors), 'closure')}; for the first, {errors[0]}")]


def _on_fixed_routes(base: Snapshot, factor: float, ids: Ids, threads: int) -> Record:
    """The average trip's times."""
    settings = replace(base.settings, stopping=replace(base.settings.stopping, certify=False), threads=threads)
    try:
        trial = base.changed(network=narrowed(base.network, ids, factor), settings=settings)
        summary = trial.hold_routes().read_out().summary
    except InputError as error:
        return {"error": str(error)}
    return {name: summary[f"trip_{name}"] for name in TIMES}


def given_up(_: int, cause: str) -> Record:
    return {"error": cause}

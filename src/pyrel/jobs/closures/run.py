"""`closures`: which links the network can least do without."""

from typing import Any

import numpy as np
import pandas as pd

from pyrel.arrays import Floats
from pyrel.equilibrium.problem.settings import Settings
from pyrel.errors import InputError, muted, warn
from pyrel.jobs.closures.equilibria import closed_equilibrium, has_further_costs, open_equilibrium
from pyrel.jobs.closures.incidents import LOSSES, Groups, Rows, fixed_route_losses, trips_caught
from pyrel.jobs.closures.losses import RANKS, tables_of
from pyrel.jobs.closures.parameters import ClosuresParameters
from pyrel.jobs.closures.result import ClosuresResult
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.settings import engine_settings
from pyrel.jobs.common.equilibrium_result import Result
from pyrel.jobs.common.noise import tighter_gap
from pyrel.jobs.common.parameters import EquilibriumParameters, recorded, values_of
from pyrel.jobs.sweep.chains import Plan
from pyrel.jobs.sweep.run import NOT_RUN, Progress, convergence_summary, gather
from pyrel.jobs.sweep.runs import Run
from pyrel.network import Network
from pyrel.network.network import other_directions
from pyrel.network.selection import exact_names, link_groups
from pyrel.network.zones import with_centroids_blocked
from pyrel.runtime import Stop
from pyrel.settings import declared, takes
from pyrel.work import Record, Workers

_BUSIEST = 20
_RANKED = 10
_LOOSEST_GAP = 1e-6  # by default, since a loss is a small difference of two totals
_NOT_OF_A_CLOSURE = ("close", "time_unit", "threads", "tuning")  # the network has the first two


@takes(ClosuresParameters)
def closures(given: ClosuresParameters) -> ClosuresResult:
    """Close or narrow each of some links in turn, and rank them by what is lost at the new equilibrium.

    Args:
        network: the roads.
        demand: one class's trips, or a list of classes.
        time_limit: for the whole scan, in seconds. The result then has the closures that were finished.
        gap: the relative gap to reach. Default: 1e-8 if costs add over links, and else 1e-6.
        progress: a function to call after each closure, with a named tuple of `done`, `runs` and `seconds`.

    Returns:
        The time and the reliability that each closure loses, and the trips that it cuts off. With a
        `capacity_factor`, also what is lost if drivers keep to their routes.

    Raises:
        InputError: as `assign` does, or for an unknown link.

    Example:
        >>> import pyrel
        >>> network = pyrel.Network({"from": [1, 1], "to": [2, 2], "cap": [900, 1800], "fftime": [10, 12]})
        >>> demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [2400]})
        >>> pyrel.closures(network, demand, links="all").closures[["rank", "link_id", "time_lost"]].round()
           rank  link_id  time_lost
        0     1        2   175806.0
        1     2        1    12215.0
    """
    network, two_way, factor = given.network, given.two_way, given.capacity_factor
    arguments = values_of(given, EquilibriumParameters, progress=None, time_limit=None)
    if given.gap is None:
        arguments["gap"] = min(engine_settings(AssignParameters(**arguments)).stopping.gap, _LOOSEST_GAP)
    gap, settings = arguments["gap"], engine_settings(AssignParameters(**arguments))
    count = (given.busiest or _BUSIEST) if given.links is None else None
    own = recorded(given, EquilibriumParameters) | {"busiest": count}
    rows = None if count else link_groups(network, "links", given.links, two_way, roads=True)

    workers = Workers(settings.threads, given.scheduler, given.checkpoint, settings.tuning)
    with workers, Stop(given.time_limit) as stop:
        with muted():
            base, further, rough = _open_network(arguments, stop)
            flow = base.links["flow"].to_numpy()
            rows = rows or link_groups(network, "links", _busiest(given, settings, flow), two_way, roads=True)
            crossed = base
            if max(map(len, rows)) > 1 and given.path_flows == "auto" and not stop.reason:
                # The trips that use any of several links depend on the path flows.
                crossed = open_equilibrium(arguments | {"start": base, "path_flows": "settled"})[0]
        groups = [network.link_id[list(group)].tolist() for group in rows]
        if not stop.reason:  # else the busiest links may be others than those of the checkpoint
            workers.begin("closures", network, settings, own, groups, given.start)
        fixed = {name: value for name, value in arguments.items() if name not in _NOT_OF_A_CLOSURE}
        fixed |= {"drop_unreachable": True} | (
            {"open_network": network} if has_further_costs(network, settings) else {}
        )
        names = _names(network, rows)
        changes = [{"scale": {"links": ids, "capacity": factor}} if factor else {"close": ids} for ids in names]
        runs = [Run(change, change) for change in changes]
        plan = Plan("assign", closed_equilibrium, fixed, runs, ["unassigned"], settings.tuning)
        records = _records(plan, workers, stop, given.progress, base)
        were_run = [record.get("error") != NOT_RUN for record in records]
        incidents = [{"trips_caught": trips} for trips in trips_caught(crossed, rows, were_run)]
        is_cut_short, notes = not all(were_run), list[str]()
        if factor:
            losses, notes = fixed_route_losses(base, arguments, groups, factor, workers, stop)
            incidents = [each | lost for each, lost in zip(incidents, losses, strict=True)]
            is_cut_short |= any(np.isnan(lost[LOSSES[0]]) for lost in losses)
        reason = stop.reason if is_cut_short else None

    for record in records:  # the open network's notes are given once, and not for every closure
        record["notes"] = [note for note in record.get("notes", ()) if note not in base.summary["notes"]]
    with muted():
        summary = {"job": "closures", **convergence_summary(records, "closure")}
    records = [each | {"error": f"not run: {reason}"} if each.get("error") == NOT_RUN else each for each in records]
    made = tables_of(base, further, rows, records, incidents)
    summary["notes"] += [*map(warn, base.summary["notes"]), *notes]
    of_base = None if rough["converged"] else f"the open network: {rough['stopped']}"
    if stopped := reason or summary["stopped"] or of_base:
        summary |= {"converged": False, "stopped": stopped}
        warn(f"not converged ({stopped})" + ": the table says which closures lack a figure" * (stopped != of_base))
    unused = declared(AssignParameters).keys() - declared(ClosuresParameters).keys()
    total, worst = base.summary["total_time"], made["closures"].dropna(subset="time_lost").head(_RANKED)
    worst = worst[
        ["links", *RANKS.values(), "charges_lost", "choice_lost", "trips_caught", *(LOSSES[:2] if factor else ())]
    ]
    recorded_settings = settings.record | {"time_limit": given.time_limit}
    summary |= {
        "total_time": total,
        "crs": base.summary["crs"],
        "time_error": max(abs(total - rough["total_time"]), max(gap, base.gap) * base.summary["total_cost"]),
        "worst": [{key: own if own == own else None for key, own in row.items()} for row in worst.to_dict("records")],
        "solve_seconds": stop.seconds,
        "settings": {key: value for key, value in recorded_settings.items() if key not in unused} | own,
    }
    workers.report(summary)
    return ClosuresResult(summary, {name: table.copy for name, table in made.items()})


def _open_network(arguments: dict[str, Any], stop: Stop) -> tuple[Result, Floats, dict[str, Any]]:
    """Its equilibrium at a tighter gap, and its summary at the closures' gap, whose difference shows their error."""
    rough, further = open_equilibrium(arguments)
    if stop.reason:
        return rough, further, rough.summary
    return *open_equilibrium(arguments | {"gap": tighter_gap(arguments["gap"]), "start": rough}), rough.summary


def _records(plan: Plan, workers: Workers, stop: Stop, progress: Progress | None, base: Result) -> list[Record]:
    """Every closure's, in order. The time limit may leave none that is finished."""
    try:
        return gather(plan, workers, stop, progress, base)
    except InputError:
        if not stop.reason:
            raise
        return [{"error": NOT_RUN} for _ in plan.runs]


def _names(network: Network, groups: Rows) -> Groups:
    """Names that stand for just these links. They are the ids, but for one direction of a two-way row."""
    other, ids = other_directions(network, np.arange(len(network.link_id))).tolist(), network.link_id.tolist()
    return [
        [ids[row] for row in rows]
        if {other[row] for row in rows} <= {-1, *rows}
        else exact_names(network, np.array(rows))
        for rows in groups
    ]


def _busiest(given: ClosuresParameters, settings: Settings, flow: np.ndarray) -> list[int | str]:
    """A two-way row goes by its first link's id, which stands for both."""
    network, count = given.network, given.busiest or _BUSIEST
    if given.block_zones:  # which also blocks zones that are junctions, whose roads are no connectors
        network = with_centroids_blocked(network, [each.demand for each in settings.classes])
    connector = network.is_blocked[network.tail] | network.is_blocked[network.head]
    connector |= (network.column("free_flow_time") == 0) | np.isinf(network.column("capacity"))
    rows = np.flatnonzero(network.is_open & (~connector | connector[network.is_open].all()))
    rows = rows[np.argsort(-flow[rows], kind="stable")]
    other = other_directions(network, rows)
    return list(network.link_id[pd.unique(np.where((other >= 0) & (other < rows), other, rows))[:count]].tolist())

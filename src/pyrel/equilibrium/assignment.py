"""`assign`: from a network and its demand to a result."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from pyrel.arrays import Floats, Integers, dot
from pyrel.equilibrium import tables
from pyrel.equilibrium.costs import Attitude, Costs
from pyrel.equilibrium.layout import Layout, Pairs, zone_nodes
from pyrel.equilibrium.result import Result
from pyrel.equilibrium.solver import Goal, Iteration, Solution, solve
from pyrel.equilibrium.sweeps import first_loading
from pyrel.equilibrium.warm import SavedRoutes
from pyrel.errors import InputError, check_count, check_number, counted, first_few, warn
from pyrel.network import Demand, Network
from pyrel.network.delay import Bpr
from pyrel.runtime import Stop, thread_count
from pyrel.uncertainty import Certain, Uncertainty
from pyrel.uncertainty.percentiles import DISTRIBUTION

_UNLIKELY_SLOWDOWN = 100
_COLD_GAP = 0.1  # about what the first loading leaves
_WORK_FOR_THREADS = 20_000  # origins x arcs; below this, waking threads takes longer than the work


def assign(
    network: Network,
    demand: Demand,
    *,
    uncertainty: Uncertainty | None = None,
    risk_sd: float = 0.0,
    risk_variance: float = 0.0,
    mean_weight: float = 1.0,
    toll_factor: float | None = None,
    distance_factor: float | None = None,
    demand_scale: float = 1.0,
    block_zones: bool = False,
    drop_unreachable: bool = False,
    gap: float = 1e-4,
    certify: bool = False,
    paths: bool = False,
    start: Result | None = None,
    max_iterations: int = 1000,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: Callable[[Iteration], object] | None = None,
) -> Result:
    """Find the user equilibrium, with the mean and spread of every travel time.

    A path costs `mean_weight · mean + toll_factor · toll + distance_factor · length`, plus
    `risk_sd · deviation` or `risk_variance · variance` of its travel time.

    Args:
        uncertainty: how days differ, such as `Lognormal(demand_cv=0.1)`. By default they do not.
        toll_factor: time for one unit of toll. The default is the network's.
        distance_factor: time for one unit of length. The default is the network's.
        demand_scale: multiplies all demand.
        block_zones: no path may cross a zone of the demand, beside the network's own blocked nodes.
        drop_unreachable: leave out the trips that have no path, and list them in `unassigned`. Else they are an error.
        gap: the relative gap to reach.
        certify: insist on the gap over all paths, or on a random sample of origins where all would take too long.
        paths: also list the paths in use.
        start: an earlier result to start from. Its links, their values and its demand may differ.
        max_iterations: stop after so many iterations.
        time_limit: stop after about so many seconds.
        threads: the default is every core. No result depends on it.
        progress: called after each iteration, with a named tuple of `iteration`, `gap` and `seconds`.

    Returns:
        The result. If a limit or Ctrl-C came first, it holds the flows so far, `converged` is false, and a
        `PyrelWarning` says so.

    Raises:
        InputError: for a bad setting, a zone that the network lacks, or trips with no path.
    """
    _check_kinds(network, demand, uncertainty, start)
    model = uncertainty or Certain()
    attitude = Attitude(
        risk_sd,
        risk_variance,
        mean_weight,
        network.toll_factor if toll_factor is None else toll_factor,
        network.distance_factor if distance_factor is None else distance_factor,
    )
    scale = check_number("demand_scale", demand_scale, positive=True)
    goal = Goal(check_number("gap", gap), bool(certify), check_count("max_iterations", max_iterations))
    limit = None if time_limit is None else check_number("time_limit", time_limit)
    threads = thread_count(threads)
    settings = {
        "uncertainty": model.name,
        **vars(model),
        **asdict(attitude),
        "demand_scale": scale,
        "block_zones": bool(block_zones),
        "drop_unreachable": bool(drop_unreachable),
        **asdict(goal),
        "paths": bool(paths),
        "time_limit": limit,
        "threads": threads,
    }
    notes = [*network._notes, *demand._notes]
    for factor, column in (("toll_factor", "toll"), ("distance_factor", "length")):
        if settings[factor] and column not in network._given:
            notes.append(warn(f"{factor} has no effect: {network._source} has no {column} column"))

    # Overflow is caught where costs are checked, and reported there with its link.
    with Stop(limit) as stop, np.errstate(over="ignore", invalid="ignore", under="ignore"):
        nodes = zone_nodes(network, demand)
        blocked = network._blocked.copy()
        blocked[nodes[nodes >= 0]] |= bool(block_zones)
        layout = Layout(network, blocked)
        pairs = Pairs(layout, demand, nodes, scale)
        costs = Costs(layout, model.link_times(Bpr(network, layout.link)), attitude)
        if (risk_sd or risk_variance) and not costs.times.random:
            notes.append(warn("risk has no effect while times are certain: give a demand_cv or a capacity_cv"))
        if pairs.routes.origins * layout.graph.arcs < _WORK_FOR_THREADS:
            threads = 1
        if start is not None:
            start._routes.restore(layout, pairs)
        flow = first_loading(pairs.routes, costs, pairs.origins_of(pairs.routes.pathless()), threads, stop)
        cut_off = pairs.routes.pathless()
        if len(cut_off):
            notes.append(_report_cut_off(network, demand, pairs, cut_off, drop_unreachable))

        expected = _COLD_GAP if start is None else min(start.gap, _COLD_GAP)
        solution = solve(pairs, costs, flow, goal, expected_gap=expected, threads=threads, stop=stop, progress=progress)

        notes += _doubts(costs, solution.flow)
        made = {
            "links": tables.link_table(layout, costs, solution.flow),
            "od": tables.od_table(pairs, costs, solution, threads),
            "unassigned": tables.unassigned_table(demand, scale, pairs, cut_off),
            "history": tables.Deferred(dict(zip(Iteration._fields, zip(*solution.history, strict=True), strict=True))),
        }
        if paths:
            made["paths"] = tables.path_table(layout, pairs, costs, solution.flow, threads)
        routes = SavedRoutes.of(layout, pairs)
        summary = {
            "job": "assign",
            **_quality(solution),
            "solve_seconds": stop.seconds,
            **_totals(solution, made["od"].columns),
            "trips_within_zones": float(demand._inner_trips.sum() * scale),
            "trips_without_path": float(pairs.demand[cut_off].sum()),
            "percentiles": DISTRIBUTION,
            "warm_start": start is not None,
            "notes": notes,
            "settings": settings,
        }
    if solution.stopped:
        warn(f"not converged to {gap:g} ({solution.stopped}): the gap is {solution.measure.worst_gap:.2g}")
    return Result(summary, made, routes)


def _check_kinds(network: object, demand: object, uncertainty: object, start: object) -> None:
    if isinstance(network, Demand) and isinstance(demand, Network):
        raise InputError("the network and the demand are the wrong way round: the network comes first")
    for name, value, kind, source in (
        ("network", network, Network, "pyrel.read_network or pyrel.Network"),
        ("demand", demand, Demand, "pyrel.read_demand or pyrel.Demand"),
        (
            "uncertainty",
            Certain() if uncertainty is None else uncertainty,
            Uncertainty,
            "a model such as pyrel.Lognormal",
        ),
        ("start", start, Result | None, "pyrel.assign or pyrel.read_result"),
    ):
        if isinstance(value, type) or not isinstance(value, kind):
            raise InputError(f"{name} must come from {source}, and cannot be a {type(value).__name__}")


def _report_cut_off(network: Network, demand: Demand, pairs: Pairs, cut_off: Integers, drop: bool) -> str:
    what = (
        f"{demand._source}: there is no path for {counted(pairs.demand[cut_off].sum(), 'trip')} in "
        f"{counted(len(cut_off), 'OD pair')}: {first_few(pairs.names(cut_off[:5]), len(cut_off))}"
    )
    if closed := int((~network._open).sum()):
        what += f" (closed by an infinite time or no capacity: {counted(closed, 'link')})"
    if not drop:
        raise InputError(
            f"{what}. Look for links that are missing, closed or one-way, "
            "or leave these trips out with --drop-unreachable (drop_unreachable in Python and in a study)"
        )
    return warn(f"{what}. They are left out, and listed as unassigned")


def _doubts(costs: Costs, flow: Floats) -> list[str]:
    """Times that no road has are most likely a mistake of units."""
    slowdown = dot(flow, costs.times.delay(flow)[0].value) / (dot(flow, costs.times.least) or np.inf)
    if slowdown < _UNLIKELY_SLOWDOWN:
        return []
    return [
        warn(
            f"trips take {1 + slowdown:.3g} times as long as on empty roads; check that demand and capacity are for "
            "the same period, and that variations are fractions (10% is 0.1)"
        )
    ]


def _quality(solution: Solution) -> dict[str, Any]:
    measure = solution.measure
    return {
        "converged": solution.stopped is None,
        "stopped": solution.stopped,
        "gap": measure.gap,
        "gap_scope": measure.scope,
        "gap_sample": measure.sample and asdict(measure.sample),
        "iterations": len(solution.history) - 1,
    }


def _totals(solution: Solution, od: dict[str, Floats]) -> dict[str, float]:
    trips = float(od["demand"].sum())
    totals = {name: dot(od["demand"], od[name]) for name in ("time_mean", "time_sd", "time_p95")}
    return {
        "total_cost": solution.measure.paid,
        "total_time": totals["time_mean"],
        "trips": trips,
        **{f"trip_{name}": total / trips if trips else 0.0 for name, total in totals.items()},
    }

"""`route` and `demand_limit`."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyrel.arrays import Floats, quietly
from pyrel.delay import Delay, Queue
from pyrel.delay.marginal import marginal, not_convex
from pyrel.equilibrium.problem.costs import Costs
from pyrel.equilibrium.problem.layout import Layout
from pyrel.equilibrium.problem.settings import Settings
from pyrel.errors import InputError, counted, first_few, warn
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.result import warn_if_stopped
from pyrel.jobs.common.assignment.settings import engine_settings
from pyrel.jobs.common.delay import DelayParameters
from pyrel.jobs.common.equilibrium_result import start_of
from pyrel.jobs.common.parameters import NetworkParameters, SolverParameters, values_of
from pyrel.jobs.route import directions
from pyrel.jobs.route.baseline import solve_baseline
from pyrel.jobs.route.feasibility import find_interior_flows, limit_of
from pyrel.jobs.route.guidance import Destinations, Guidance
from pyrel.jobs.route.limit import Bounds
from pyrel.jobs.route.optimum import Optimum
from pyrel.jobs.route.parameters import MOST_ITERATIONS, DemandLimitParameters, RouteParameters
from pyrel.jobs.route.priced_traffic import PricedTraffic
from pyrel.jobs.route.result import DemandLimit, RouteResult, report
from pyrel.jobs.route.system_optimum import by_feasible_directions, by_paths
from pyrel.network import Demand
from pyrel.runtime import Stop, StopReason
from pyrel.settings import takes
from pyrel.uncertainty import Certain
from pyrel.uncertainty.choice import model_with_columns
from pyrel.uncertainty.model import IndependentTimes

# The saving is a small difference of two totals, so the default goes on beyond the gap that it insists on.
_SURE_GAP, _AIM, _LIMITED_AIM = 1e-4, 1e-8, 1e-6
_WEIGHTS = ("value_of_time", "toll_factor", "distance_factor")
_RECORDED = (
    "delay",
    "delay_table",
    "period",
    "time_unit",
    "length_unit",
    "close",
    "demand_scale",
    "block_zones",
    "drop_unreachable",
    *_WEIGHTS,
    "gap",
    "max_iterations",
    "time_limit",
    "threads",
)


@takes(RouteParameters)
def route(given: RouteParameters) -> RouteResult:
    """Direct every vehicle so that the total time is least: the system optimum.

    Args:
        network: the roads.
        demand: the trips, of one class.

    Returns:
        The flows, the guidance and the tolls that bring them about, and the saving against user equilibrium.

    Raises:
        InputError: as `assign` does, or if the demand does not fit. The message says how much does, and where.

    Example:
        >>> import pyrel
        >>> network = pyrel.Network({"from": [1, 1], "to": [2, 2], "cap": [900, 1800], "fftime": [10, 12]})
        >>> demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [2400]})
        >>> pyrel.route(network, demand, gap=1e-10).links[["flow", "toll"]].round(1)
             flow  toll
        0   873.5   5.3
        1  1526.5   3.7
    """
    network, method, hard_capacity = given.network, given.method, given.hard_capacity
    most = MOST_ITERATIONS[method] if given.max_iterations is None else given.max_iterations
    if not (
        given.uncertainty or isinstance(model := model_with_columns(None, network.column, network.source), Certain)
    ):
        raise InputError(
            f"{network.source} has link columns for {model.name} uncertainty, and route knows only plain times. "
            "Give --uncertainty none to route by those"
        )
    gap = _SURE_GAP if given.gap is None else given.gap
    arguments = values_of(given, DelayParameters) | values_of(given, SolverParameters, max_iterations=most, gap=gap)
    settings = _settings(arguments | {name: getattr(given, name) for name in _WEIGHTS})
    (drivers,) = settings.classes
    directed = replace(drivers, cost_weights=replace(drivers.cost_weights, toll_factor=0.0, distance_factor=0.0))
    own = {"hard_capacity": hard_capacity, "method": method}
    settings = replace(settings, classes=(directed,), record={name: settings.record[name] for name in _RECORDED} | own)
    with Stop(settings.time_limit), quietly():
        priced_traffic = PricedTraffic(network, settings, start_of(given.start), hard_capacity)
        layout, links, times, queued = (
            priced_traffic.layout,
            priced_traffic.loading.links,
            priced_traffic.loading.real,
            priced_traffic.queued,
        )
        priced_traffic.load(marginal(times))
        notes = _notes_on_convexity(layout, times, links.limits())
        charge = Costs(
            layout, IndependentTimes(times, 0.0), drivers.cost_weights, priced_traffic.state.costs.toll, layout.closed
        ).fixed
        destinations = Destinations(priced_traffic)
        if method == "feasible-directions":
            directions.check_size(destinations)
        limited = priced_traffic.limited.any()
        interior, slack = find_interior_flows(destinations, queued) if limited else (None, 1.0)
        if given.gap is None and method == "paths":
            settings = replace(settings, stopping=replace(settings.stopping, aim=_LIMITED_AIM if limited else _AIM))
        optimum = Optimum(priced_traffic, times, settings.stopping, given.progress)
        # A queue's own time keeps its flow within capacity, unless it takes no time.
        priced = priced_traffic.limited & ((times.least == 0) | ~queued)
        if method == "feasible-directions" and len(destinations) and (interior or not limited):
            mixture, solution = by_feasible_directions(destinations, optimum, interior)
        else:
            mixture, solution = by_paths(destinations, optimum, settings.stopping, priced, interior, slack)
        guidance, cost = Guidance(destinations, mixture), priced_traffic.state.least_cost.copy()
        baseline = solve_baseline(priced_traffic, times, charge, settings.stopping, priced, slack)
        served = sum(weight for weight, _ in mixture)
        result = report(priced_traffic, settings, optimum, guidance, cost, served, baseline, solution)
    result.summary |= {"warm_start": given.start is not None, "delay_functions": settings.delays(network).counts}
    result.summary["notes"] += notes
    return warn_if_stopped(result)


@takes(DemandLimitParameters)
def demand_limit(given: DemandLimitParameters) -> DemandLimit:
    """The largest multiple of the demand that can be routed with no flow above its link's capacity.

    Args:
        network: the roads.
        demand: the trips, of one class.

    Returns:
        The limit, and the links that set it. On a small network it is exact. On others its two bounds differ by
        `tolerance` at most, or there is a warning.

    Raises:
        InputError: for a bad setting, a zone that the network lacks, or trips with no path.

    Example:
        >>> import pyrel
        >>> network = pyrel.Network({"from": [1, 1], "to": [2, 2], "cap": [900, 1800], "fftime": [10, 12]})
        >>> demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [2400]})
        >>> round(pyrel.demand_limit(network, demand).share, 3)
        1.125
    """
    settings = _settings(values_of(given, NetworkParameters, toll_factor=0, distance_factor=0))
    network, tolerance = given.network, given.tolerance
    with Stop(settings.time_limit) as stop, quietly():
        priced_traffic = PricedTraffic(network, settings, None, hard_capacity=True)
        priced_traffic.load(Queue(priced_traffic.loading.links))
        bounds = Bounds(Destinations(priced_traffic))
        bounds.tighten(tolerance)
        limit = limit_of(bounds, priced_traffic)
    if limit.bound > limit.share * (1 + tolerance):
        reason = stop.reason or StopReason.NO_PROGRESS
        warn(f"the limit is somewhere from {limit.share:.6g} to {limit.bound:.6g} ({reason})")
    return limit


def _notes_on_convexity(layout: Layout, times: Delay, limits: Floats) -> list[str]:
    ids = layout.network.link_id[np.sort(layout.link[not_convex(marginal(times), limits)])].tolist()
    if not ids:
        return []
    return [
        warn(
            f"{layout.network.source}: the total time of {counted(len(ids), 'link')} ({first_few(ids)}) is not convex "
            "in the flow. So the gap and the bound are no proof, and a quite different routing may be better"
        )
    ]


def _settings(arguments: dict[str, Any]) -> Settings:
    """Every day is the same."""
    if not isinstance(arguments["demand"], Demand):
        raise InputError("routing for the least total time does not support vehicle classes; give one Demand")
    return engine_settings(AssignParameters(**arguments, uncertainty=Certain()))

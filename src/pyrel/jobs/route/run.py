"""`route` and `demand_limit`."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyrel.arrays import quietly
from pyrel.delay import Queue
from pyrel.delay.marginal import marginal, not_convex
from pyrel.equilibrium.problem.costs import Costs
from pyrel.equilibrium.problem.settings import Settings
from pyrel.errors import InputError, counted, first_few, warn
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.result import warn_if_stopped
from pyrel.jobs.common.assignment.settings import engine_settings
from pyrel.jobs.common.delay import DelayParameters
from pyrel.jobs.common.equilibrium_result import start_of
from pyrel.jobs.common.parameters import NetworkParameters, SolverParameters, values_of
from pyrel.jobs.route import directions
from pyrel.jobs.route.guidance import Destinations, Guidance
from pyrel.jobs.route.limit import Bounds, find_interior_flows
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
_OF_THE_INPUT = ("delay", "delay_table", "period", "time_unit", "length_unit", "close", "demand_scale", "block_zones")
_RECORDED = (*_OF_THE_INPUT, "drop_unreachable", *_WEIGHTS, "gap", "max_iterations", "time_limit", "threads")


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
    model = None if given.uncertainty else model_with_columns(None, network.column, network.source)
    if model and not isinstance(model, Certain):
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
        traffic = PricedTraffic(network, settings, start_of(given.start), hard_capacity)
        traffic.load(marginal(traffic.delay))
        notes, layout, toll = _notes_on_convexity(traffic), traffic.layout, traffic.state.costs.toll
        charge = Costs(layout, IndependentTimes(traffic.delay, 0.0), drivers.cost_weights, toll, layout.closed).fixed
        destinations, limited, stopping = Destinations(traffic), traffic.limited.any(), settings.stopping
        if method == "feasible-directions":
            directions.check_size(destinations)
        elif given.gap is None:
            stopping = replace(stopping, aim=_LIMITED_AIM if limited else _AIM)
        interior = find_interior_flows(destinations) if limited else None
        optimum = Optimum(traffic, stopping, given.progress)
        by_directions = method == "feasible-directions" and len(destinations) and (interior or not limited)
        mixture = (by_feasible_directions if by_directions else by_paths)(destinations, optimum, interior)
        result = report(traffic, optimum, Guidance(destinations, mixture), charge)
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
        traffic = PricedTraffic(network, settings, None, hard_capacity=True)
        traffic.load(Queue(traffic.loading.links))
        bounds = Bounds(Destinations(traffic))
        bounds.tighten(tolerance)
        limit = bounds.limit()
    if limit.bound > limit.share * (1 + tolerance):
        reason = stop.reason or StopReason.NO_PROGRESS
        warn(f"the limit is somewhere from {limit.share:.6g} to {limit.bound:.6g} ({reason})")
    return limit


def _notes_on_convexity(traffic: PricedTraffic) -> list[str]:
    network, arcs = traffic.layout.network, not_convex(marginal(traffic.delay), traffic.loading.links.limits())
    if not (ids := network.link_id[np.sort(traffic.layout.link[arcs])].tolist()):
        return []
    note = (
        f"{network.source}: the total time of {counted(len(ids), 'link')} ({first_few(ids)}) is not convex in the "
        "flow. So the gap and the bound are no proof, and a quite different routing may be better"
    )
    return [warn(note)]


def _settings(arguments: dict[str, Any]) -> Settings:
    """Every day is the same."""
    if not isinstance(arguments["demand"], Demand):
        raise InputError("routing for the least total time does not support vehicle classes; give one Demand")
    return engine_settings(AssignParameters(**arguments, uncertainty=Certain()))

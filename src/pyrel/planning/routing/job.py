"""`route` and `demand_limit`."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, dot, quietly
from pyrel.equilibrium import Result
from pyrel.equilibrium.assignment import warn_if_stopped, with_defaults
from pyrel.equilibrium.preparation import lay_out
from pyrel.equilibrium.result import start_of
from pyrel.equilibrium.settings import Goal, Settings, check_settings
from pyrel.equilibrium.solver import Progress
from pyrel.equilibrium.spread import Spread
from pyrel.errors import InputError, check_choice, check_number, first_few, warn
from pyrel.network import Demand, Network
from pyrel.network.delay import Bpr, Queue
from pyrel.planning.routing import directions
from pyrel.planning.routing.guidance import Destinations, Flows, Guidance
from pyrel.planning.routing.limit import Bracket
from pyrel.planning.routing.multipliers import iterate
from pyrel.planning.routing.optimum import Optimum
from pyrel.planning.routing.report import Baseline, RouteResult, report
from pyrel.planning.routing.steering import ROUND_OFF, Steered
from pyrel.runtime import Stop

_MOST_ITERATIONS = {"paths": 1000, "feasible-directions": 50_000}
_DELAYS: dict[str, type[Bpr | Queue]] = {"bpr": Bpr, "queue": Queue}
_TOLERANCE = 0.01
_RECORDED = (
    "delay",
    "demand_scale",
    "block_zones",
    "drop_unreachable",
    "gap",
    "max_iterations",
    "time_limit",
    "threads",
)


class DemandLimit(NamedTuple):
    """`share` times the demand fits within the capacities, and more than `bound` times does not.

    `bottlenecks` has the links that prove the bound. Each one's `weight` is the share by which the limit grows, at
    first, for the same share of growth in its room.
    """

    share: float
    bound: float
    bottlenecks: pd.DataFrame


def route(
    network: Network,
    demand: Demand,
    *,
    delay: str = "bpr",
    hard_capacity: bool = False,
    demand_scale: float = 1.0,
    block_zones: bool = False,
    drop_unreachable: bool = False,
    gap: float = 1e-4,
    method: str = "paths",
    start: Result | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> RouteResult:
    """Direct every vehicle so that the total time is least.

    Args:
        delay: "bpr", or "queue" for `t0 c / (c − v)`, which keeps every flow below its capacity.
        hard_capacity: no flow may exceed its link's capacity.
        gap: how far the total time may be above the least, as a share.
        method: "paths", or for small networks Hamada and Fujita's "feasible-directions".

    The other settings are those of `assign`.

    Raises:
        InputError: if the demand does not fit. The message says how much does, and where it sticks.
    """
    given = {name: value for name, value in locals().items() if name not in ("network", "demand", "hard_capacity")}
    most = _MOST_ITERATIONS[check_choice("method", given.pop("method"), _MOST_ITERATIONS)]
    check_choice("delay", delay, _DELAYS)
    settings = _settings(
        network, demand, given | {"max_iterations": most if max_iterations is None else max_iterations}
    )
    own = {"hard_capacity": bool(hard_capacity), "method": method}
    settings = replace(settings, record={name: settings.record[name] for name in _RECORDED} | own)
    with Stop(settings.time_limit) as stop, quietly():
        layout, earlier = lay_out(network, settings), start_of(start)
        links = layout.links(settings.period)
        times, limits = _DELAYS[delay](links), np.where(hard_capacity or delay == "queue", links.limits(), np.inf)
        if delay == "queue":
            layout.refuse(links.column("background_flow") >= limits, "is full with its background flow alone")
        steered = Steered(layout, times.marginal(), limits, settings, earlier[0] if earlier else None, stop)
        destinations = Destinations(steered)
        if method == "feasible-directions":
            directions.check_size(destinations)
        roomy, slack = _make_room(destinations, delay == "queue") if steered.limited.any() else (None, 1.0)
        optimum = Optimum(steered, times, settings.goal, progress)
        # A queue's own time keeps its flow within capacity, unless it takes no time.
        priced = steered.limited & ((times.least == 0) | (delay == "bpr"))
        if method == "feasible-directions" and len(destinations) and (roomy or not steered.limited.any()):
            mixture = [(1.0, directions.descend(destinations, optimum, roomy))]
            steered.charge.base, steered.charge.fixed = (
                None,
                optimum.marginal_times(mixture[0][1].total) + optimum.price,
            )
            steered.judge()
            spread = Spread.of(steered.traffic)
        else:
            share = _balance(steered, optimum, settings.goal, priced, roomy, slack)
            spread = Spread.of(steered.traffic)
            present = destinations.present(spread)
            mixture = [(1 / max(steered.highest_load(present.total) * (1.05 if delay == "queue" else 1), 1), present)]
            if share is not None:
                mixture = [(1 - share, present), *([(share, roomy)] if roomy else [])]
        guidance, cost = Guidance(destinations, mixture), steered.fleet.lowest.copy()
        baseline = _baseline(steered, times, settings.goal, priced, slack)
        served = sum(weight for weight, _ in mixture)
        result = report(steered, settings, optimum, guidance, cost, served, baseline, spread)
    result.summary["warm_start"] = start is not None
    return warn_if_stopped(result)


def demand_limit(
    network: Network,
    demand: Demand,
    *,
    tolerance: float = _TOLERANCE,
    block_zones: bool = False,
    drop_unreachable: bool = False,
    time_limit: float | None = None,
    threads: int | None = None,
) -> DemandLimit:
    """The largest multiple of the demand that can be routed with no flow above its link's capacity.

    On a small network it is exact. On others its two bounds differ by `tolerance` at most, or there is a warning.
    """
    given = {name: value for name, value in locals().items() if name not in ("network", "demand", "tolerance")}
    settings, tolerance = _settings(network, demand, given), check_number("tolerance", tolerance, positive=True)
    with Stop(settings.time_limit) as stop, quietly():
        layout = lay_out(network, settings)
        links = layout.links(settings.period)
        destinations = Destinations(Steered(layout, Queue(links), links.limits(), settings, None, stop))
        bracket = Bracket(destinations)
        bracket.sharpen(tolerance)
        limit = _limit(bracket, destinations.steered)
    if limit.bound > limit.share * (1 + tolerance):
        warn(f"the limit is somewhere from {limit.share:.6g} to {limit.bound:.6g} ({stop.reason or 'no progress'})")
    return limit


def _settings(network: Network, demand: Demand, given: dict[str, Any]) -> Settings:
    settings = check_settings(network, demand, with_defaults("route", given | {"toll_factor": 0, "distance_factor": 0}))
    if not isinstance(demand, Demand):
        raise InputError("routing for the least total time has no model with classes; give one Demand")
    return settings


def _limit(bracket: Bracket, steered: Steered) -> DemandLimit:
    layout, weight = steered.traffic.layout, bracket.price * np.where(steered.limited, steered.room, 0)
    arcs = np.argsort(-weight, kind="stable")[: np.sum(weight > 1e-3 * weight.max())]
    table = layout.network.links.iloc[layout.link[arcs]][["link_id", "from_node", "to_node", "capacity"]]
    share, bound = (1 / load if load else math.inf for load in (bracket.high, bracket.low))
    return DemandLimit(share, bound, table.assign(weight=weight[arcs]).reset_index(drop=True))


def _make_room(destinations: Destinations, strictly: bool) -> tuple[Flows | None, float]:
    """Flows within the capacities, if any were found in time, and the share of all room that they leave."""
    bracket, steered = Bracket(destinations), destinations.steered
    bracket.find_room()
    timed = bool(strictly and steered.free_flow_time[bracket.price > 0].any())
    if bracket.low > 1 + (-ROUND_OFF if timed else ROUND_OFF):
        bracket.sharpen(_TOLERANCE)
        share, bound, links = _limit(bracket, steered)
        names = [f"{link} ({tail} → {head})" for link, tail, head in links.iloc[:, :3].itertuples(index=False)]
        digit = 10.0 ** (math.floor(math.log10(share)) - 6)  # rounded down, so that what is printed does fit
        fits = f"{math.floor(share / digit * (1 + 1e-13)) * digit:.7g}"
        fits += f" (and at most {bound:.7g})" if bound > share * (1 + 1e-7) else ""
        raise InputError(
            f"the demand does not fit within the capacities: the largest share of it that does is {fits}"
            f"{', and queue delay needs less' * timed}. The bottleneck links are {first_few(names, most=20)}"
        )
    fitting = bracket.high <= 1 + ROUND_OFF and not (timed and bracket.high >= 1)
    return (bracket.flows, max(1 - bracket.high, 0)) if fitting else (None, 0.0)


def _balance(
    steered: Steered, optimum: Optimum, goal: Goal, priced: Flags, roomy: Flows | None, slack: float
) -> float | None:
    """Search by the engine. Returns the share of the roomy flows that its flows need, or None if nothing fits yet."""
    fleet, good = steered.fleet, 0

    def blended() -> tuple[float | None, float]:
        share = optimum.blend(fleet.flow, roomy)
        flow = fleet.flow + share * (roomy.total - fleet.flow) if share and roomy else fleet.flow
        return share, math.inf if share is None else optimum.total_time(flow)

    for price in iterate(steered, optimum.marginal, priced, goal.gap, slack):
        optimum.prove(fleet.flow, price, steered.total(fleet.lowest))
        share, total = blended()
        good += optimum.gap(total) <= goal.gap
        if optimum.done(total, not share or good > 3):  # a blend has many tiny shares, so it is worth a short wait
            return share
    share, total = blended()
    optimum.done(total)
    return share


def _baseline(steered: Steered, times: Bpr | Queue, goal: Goal, priced: Flags, slack: float) -> Baseline | None:
    """User equilibrium on the same roads. At a full link drivers wait in a queue, and that time counts."""
    fleet, traffic = steered.fleet, steered.traffic
    for count, wait in enumerate(() if steered.stop.reason else iterate(steered, times, priced, goal.gap, slack)):
        time: Floats = steered.charge.delay(traffic.flow).value
        unused = dot(wait[priced], np.abs(steered.room - fleet.flow)[priced]) / (fleet.paid or 1)
        gap = max(fleet.measure.gap + unused, (steered.highest_load(fleet.flow) - 1) / 10)
        if isinstance(times, Queue) and times.beyond(traffic.flow).any():
            gap = max(gap, 1.0)
        if gap <= goal.gap or count >= min(goal.max_iterations, 200) or steered.stop.reason:
            return Baseline(fleet.flow, dot(time, traffic.flow), fleet.lowest, gap)
    return None

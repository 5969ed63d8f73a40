"""The system optimum, by either method, as a weighted sum of flows that keeps the capacities."""

import math

from pyrel.arrays import Flags
from pyrel.equilibrium.problem.stopping import StoppingRule
from pyrel.equilibrium.results.path_solution import PathSolution
from pyrel.jobs.route import directions
from pyrel.jobs.route.guidance import Destinations, Flows, Mixture
from pyrel.jobs.route.multipliers import iterate
from pyrel.jobs.route.optimum import Optimum
from pyrel.jobs.route.priced_traffic import PricedTraffic


def by_feasible_directions(
    destinations: Destinations, optimum: Optimum, interior: Flows | None
) -> tuple[Mixture, PathSolution]:
    """The method keeps no paths, so one search at its last costs gives the result's paths and least costs."""
    priced_traffic, flows = destinations.priced_traffic, directions.descend(destinations, optimum, interior)
    priced_traffic.link_cost.base = None
    priced_traffic.link_cost.fixed = optimum.marginal_times(flows.total) + optimum.price
    next(priced_traffic.equilibrium.iterations(lambda: 0.0), None)
    return [(1.0, flows)], priced_traffic.equilibrium.solution


def by_paths(
    destinations: Destinations,
    optimum: Optimum,
    stopping: StoppingRule,
    priced: Flags,
    interior: Flows | None,
    slack: float,
) -> tuple[Mixture, PathSolution]:
    """An equilibrium at marginal costs. If no flows fit before a stop, the weights add up to less than 1."""
    priced_traffic = destinations.priced_traffic
    share = _solve(priced_traffic, optimum, stopping, priced, interior, slack)
    solution = priced_traffic.equilibrium.solution
    present = destinations.present()
    if share is None:
        margin = 1.05 if optimum.queued.any() else 1  # at its capacity a queue's time is infinite
        return [(1 / max(priced_traffic.highest_vc_ratio(present.total) * margin, 1), present)], solution
    return [(1 - share, present), *([(share, interior)] if interior else [])], solution


def _solve(
    priced_traffic: PricedTraffic,
    optimum: Optimum,
    stopping: StoppingRule,
    priced: Flags,
    interior: Flows | None,
    slack: float,
) -> float | None:
    """Iterate to the target gap. Returns the share of the `interior` flows to mix in, or None if nothing fits yet."""
    state, good = priced_traffic.state, 0

    def blended() -> tuple[float | None, float]:
        share = optimum.blend(state.flow, interior)
        flow = state.flow + share * (interior.total - state.flow) if share and interior else state.flow
        return share, math.inf if share is None else optimum.total_time(flow)

    for price in iterate(priced_traffic, optimum.marginal, priced, optimum.target, slack):
        optimum.raise_bound(state.flow, price, priced_traffic.total(state.least_cost))
        share, total = blended()
        good += optimum.gap(total) <= stopping.gap
        # A blend puts many tiny shares into the guidance, so a few more iterations are spent on avoiding one.
        if optimum.done(total, not share or good > 3):
            return share
    share, total = blended()
    optimum.done(total)
    return share

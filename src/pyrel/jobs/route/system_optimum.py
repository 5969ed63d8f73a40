"""The system optimum, by either method, as a weighted sum of flows that keeps the capacities."""

import math

from pyrel.jobs.route import directions
from pyrel.jobs.route.guidance import Destinations, Flows, Mixture
from pyrel.jobs.route.multipliers import iterate
from pyrel.jobs.route.optimum import Optimum


def by_feasible_directions(destinations: Destinations, optimum: Optimum, interior: Flows | None) -> Mixture:
    """The method keeps no paths, so one search at its last costs gives the traffic its paths and least costs."""
    traffic, flows = destinations.traffic, directions.descend(destinations, optimum, interior)
    traffic.link_cost.base, traffic.link_cost.fixed = None, optimum.marginal_times(flows.total) + optimum.price
    next(traffic.equilibrium.iterations(lambda: 0.0), None)
    return [(1.0, flows)]


def by_paths(destinations: Destinations, optimum: Optimum, interior: Flows | None) -> Mixture:
    """An equilibrium at marginal costs. If no flows fit before a stop, the weights add up to less than 1."""
    traffic, state, good = destinations.traffic, destinations.traffic.state, 0

    def blended() -> tuple[float | None, float]:
        """The share of the `interior` flows to mix in, or None if nothing fits yet, and the total time."""
        share = optimum.blend(state.flow, interior)
        flow = state.flow + share * (interior.total - state.flow) if share and interior else state.flow
        return share, math.inf if share is None else optimum.total_time(flow)

    for price in iterate(traffic, optimum.marginal, optimum.target):
        optimum.raise_bound(state.flow, price, traffic.total(state.least_cost))
        share, total = blended()
        good += optimum.gap(total) <= optimum.stopping.gap
        # A blend puts many tiny shares into the guidance, so a few more iterations are spent on avoiding one.
        if optimum.done(total, not share or good > 3):
            break
    else:
        share, total = blended()
        optimum.done(total)
    present = destinations.present()
    if share is None:
        margin = 1.05 if traffic.queued.any() else 1  # at its capacity a queue's time is infinite
        return [(1 / max(traffic.highest_vc_ratio(present.total) * margin, 1), present)]
    return [(1 - share, present), *([(share, interior)] if interior else [])]

"""The equilibrium under hard capacities, by the method of multipliers.

A full link's price rises with its excess flow, and after each equilibration the price so reached becomes its
multiplier. The penalty starts a little below each capacity, so that the flows converge to within it.
"""

from collections.abc import Iterator

import numpy as np

from pyrel.arrays import Floats, dot
from pyrel.delay import Delay, Queues
from pyrel.delay.marginal import total_integral
from pyrel.jobs.route.priced_traffic import PricedTraffic

_FIRST_PENALTY = 1.0  # at first, an excess of the whole capacity costs as much as so many average trips


def iterate(traffic: PricedTraffic, base: Delay, gap: float) -> Iterator[Floats]:
    """After each column generation, yield the full links' prices. The traffic's gap has been measured at those."""
    link_cost, state, queues, priced = traffic.link_cost, traffic.state, Queues(base), traffic.priced
    link_cost.base, link_cost.price = base, np.zeros(len(priced))
    link_cost.threshold = np.where(priced, traffic.capacity, 0)
    trip = dot(traffic.delay.least, state.flow) / (state.pairs.pce_demand.sum() or 1) or 1.0
    link_cost.penalty = first = _FIRST_PENALTY * trip / traffic.residual * priced
    last = np.full(len(priced), np.inf)
    total = 0.0  # the objective, which the gap is a share of

    def update_prices(flow: Floats) -> float | None:
        nonlocal last
        price, raised = link_cost.surcharge(flow), queues.raise_breakpoints(flow)
        if not (raised or price.any() or link_cost.price.any()):
            return None
        miss = np.abs(price - link_cost.price) / np.where(priced, link_cost.penalty, 1)
        slow = (miss > 0.6 * last) & (miss > 0.1 * gap * traffic.residual) & (price > 0)
        link_cost.penalty = np.minimum(np.where(slow, 1.5, 1) * link_cost.penalty, 1e4 * first)
        excess = dot(np.abs(price - link_cost.price), miss)
        margin = min(0.2 * gap * total / (traffic.capacity_value(price) or np.inf), traffic.slack / 2)
        link_cost.price, last = price, miss
        traffic.start_penalty_at(1 - margin)
        return np.inf if raised else excess

    def aim() -> float:
        return gap * min(total / (state.gap.total_cost or 1), 1)

    traffic.loading.rule, equilibrium = update_prices, traffic.equilibrium
    for _ in equilibrium.iterations(aim):
        yield link_cost.surcharge(equilibrium.flow)
        total = total_integral(base, equilibrium.flow)

"""How much demand fits: upper and lower bounds on the least that the highest volume over capacity (v/c) can be.

Any flows give an upper bound. Any prices on the arcs give a lower bound: Σ demand · least path cost, over the value of
all residual capacity. Good prices come from an equilibrium in which an arc charges for its v/c above a level between
the bounds. Either the flows come down to that level, or the prices prove that they cannot.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pyrel.arrays import Floats, dot
from pyrel.errors import InputError, first_few
from pyrel.jobs.route.guidance import Destinations, Flows
from pyrel.jobs.route.parameters import DemandLimitParameters
from pyrel.jobs.route.priced_traffic import ROUND_OFF
from pyrel.jobs.route.programs import Programs
from pyrel.jobs.route.result import DemandLimit
from pyrel.runtime import Stopped

# In destinations times arcs: up to the first size a linear program finds the limit quickly, and is tried first. Up to
# the second it is the last resort, when the bounds from equilibria do not meet.
_QUICK_PROGRAM, _LARGEST_PROGRAM = 20_000, 300_000
_PATIENCE = 30
_AIM = 0.3  # of the way from the upper bound to the lower


class Bounds:
    """The highest v/c can be brought down to `high`, by `flows`, and not below `low`, as `price` proves."""

    def __init__(self, destinations: Destinations) -> None:
        self._destinations, self._traffic = destinations, destinations.traffic
        self.flows: Flows = destinations.present()
        self.low, self.high = 0.0, self._traffic.highest_vc_ratio(self.flows.total)
        self.price = np.zeros(len(self.flows.total))
        self._size = len(destinations) * len(self.price)
        self._is_small = self._size <= _QUICK_PROGRAM

    def seek_interior(self) -> None:
        """Go on until some flows leave capacity to spare, or until none can fit. The traffic's flows change."""
        self._narrow(lambda: self.low > 1 + ROUND_OFF or self.high <= 1 - min(0.03, (1 - self.low) / 4), 0.9)
        if self.low <= 1 + ROUND_OFF and self.high > 1 - 1e-6:
            self._solve_program()

    def tighten(self, tolerance: float) -> None:
        """Bring the bounds within this share of each other, if that can be done."""

        def close() -> bool:
            return self.high <= self.low * (1 + tolerance)

        if self._is_small and self.high > 0:
            self._solve_program()
        self._narrow(close, math.inf)
        if not close():
            self._solve_program()

    def limit(self) -> DemandLimit:
        traffic, layout = self._traffic, self._traffic.layout
        weight = self.price * np.where(traffic.limited, traffic.residual, 0)
        arcs = np.argsort(-weight, kind="stable")[: np.sum(weight > 1e-3 * weight.max())]
        table = layout.network.links.iloc[layout.link[arcs]][["link_id", "from_node", "to_node", "capacity"]]
        share, bound = (1 / vc_ratio if vc_ratio else math.inf for vc_ratio in (self.high, self.low))
        return DemandLimit(share, bound, table.assign(weight=weight[arcs]).reset_index(drop=True))

    def _narrow(self, enough: Callable[[], bool], aim: float) -> None:
        """Narrow the bounds until they are close `enough`. The level is `aim` while that is between them."""
        if enough():
            return
        traffic, equilibrium = self._traffic, self._traffic.equilibrium
        link_cost, state, waited, best = traffic.link_cost, traffic.state, 0, math.inf
        link_cost.base, link_cost.penalty = None, 1 / traffic.residual**2
        level = self._set_level(0.0, aim)

        def move_level(flow: Floats) -> None:
            nonlocal level, waited, best
            if traffic.highest_vc_ratio(state.flow) < self.high:
                self._take(self._destinations.present())
            if not enough():
                self._raise_lower_bound(link_cost.surcharge(flow))
            width = self.high - self.low
            waited, best = (0, width) if width < 0.9 * best else (waited + 1, best)
            if enough() or waited >= _PATIENCE or (self._is_small and width < 0.01 * self.high):
                raise Stopped
            level = self._set_level(level, aim)

        rule, traffic.loading.rule = traffic.loading.rule, move_level
        with suppress(Stopped):
            for _ in equilibrium.iterations(lambda: 0.1 * (1 - self.low / self.high), worst_first=False):
                if traffic.stop.reason:
                    break
        traffic.loading.rule = rule
        link_cost.penalty = np.zeros(len(state.flow))

    def _set_level(self, last: float, aim: float) -> float:
        traffic, link_cost, flow = self._traffic, self._traffic.link_cost, self._traffic.state.flow
        share = 2 * _AIM if self.high < 1.02 * last and not self.low else _AIM
        level = aim if self.low < aim < self.high else self.high - share * (self.high - self.low)
        traffic.start_penalty_at(level)
        # Most arcs have no surcharge. A small multiple of their free-flow time keeps paths from wandering.
        total_cost, time = dot(link_cost.surcharge(traffic.equilibrium.flow), flow), traffic.delay.least
        link_cost.fixed = time * (1e-3 * total_cost / (dot(time, flow) or 1))
        return level

    def _solve_program(self) -> None:
        if self._size <= _LARGEST_PROGRAM and not self._traffic.stop.reason:
            found = Programs(self._destinations).minimise_highest_vc_ratio()
            if found:
                self._take(Flows.of_matrix(found[0]))
                self.low = 0.0
                self._raise_lower_bound(found[1])

    def _take(self, flows: Flows) -> None:
        self.flows, self.high = flows, self._traffic.highest_vc_ratio(flows.total)

    def _raise_lower_bound(self, price: Floats) -> None:
        if capacity_value := self._traffic.capacity_value(price):
            low = min(self._traffic.total_least_cost(price / capacity_value), self.high)
            if low > self.low:
                self.low, self.price = low, price / capacity_value


def find_interior_flows(destinations: Destinations) -> Flows | None:
    """Flows within the capacities, if any were found in time. They give the traffic its `slack`.

    If the demand does not fit, the error says how much of it does. No queue may reach its capacity.
    """
    bounds, traffic = Bounds(destinations), destinations.traffic
    bounds.seek_interior()
    timed = bool(traffic.timed_queues[bounds.price > 0].any())
    if bounds.low > 1 + (-ROUND_OFF if timed else ROUND_OFF):
        bounds.tighten(DemandLimitParameters.tolerance)
        share, bound, links = bounds.limit()
        names = [f"{link} ({tail} → {head})" for link, tail, head in links.iloc[:, :3].itertuples(index=False)]
        digit = 10.0 ** (math.floor(math.log10(share)) - 6)  # rounded down, so that what is printed does fit
        fits = f"{math.floor(share / digit * (1 + 1e-13)) * digit:.7g}"
        fits += f" (and at most {bound:.7g})" if bound > share * (1 + 1e-7) else ""
        raise InputError(
            f"the demand does not fit within the capacities: the largest share of it that does is {fits}"
            f"{', and queue delay needs less' * timed}. The bottleneck links are {first_few(names, most=20)}"
        )
    traffic.slack = max(1 - bounds.high, 0)
    return bounds.flows if bounds.high <= 1 + ROUND_OFF and not (timed and bounds.high >= 1) else None

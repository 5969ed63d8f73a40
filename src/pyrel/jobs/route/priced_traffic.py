"""Traffic under a link cost that a search keeps changing."""

from dataclasses import replace

import numpy as np

from pyrel._core.column_generation import ColumnGenerator
from pyrel._core.costs import PathCost
from pyrel.arrays import Floats, dot
from pyrel.delay import Curve, Delay
from pyrel.equilibrium.paths.saved import SavedPaths
from pyrel.equilibrium.problem.layout import Layout
from pyrel.equilibrium.problem.settings import Settings, StoppingRule
from pyrel.equilibrium.solver.flow_shifts import shift_flows
from pyrel.equilibrium.solver.preparation import load_traffic
from pyrel.runtime import Stop

ROUND_OFF = 1e-11  # a volume over capacity this far above 1 counts as 1


class PenalisedDelay:
    """A delay function with an augmented Lagrangian term for a limit on the flow.

    It is the time of `base` and any `charge`, or else `fixed`, plus the surcharge
    `max(0, price + penalty · (flow − threshold))`.
    """

    def __init__(self, base: Delay) -> None:
        self.least = np.zeros(len(base.least))
        self.base: Delay | None = base
        self.charge, self.fixed, self.price, self.penalty, self.threshold = np.zeros((5, len(base.least)))

    def delay(self, flow: Floats) -> Curve:
        value, slope = self.base.delay(flow) if self.base else (self.fixed, self.least)
        value = value + self.base.least + self.charge if self.base else value
        if not self.penalty.any():
            return Curve(value, slope)
        surcharge = self.surcharge(flow)
        return Curve(value + surcharge, slope + self.penalty * (surcharge > 0))

    def surcharge(self, flow: Floats) -> Floats:
        return np.maximum(self.price + self.penalty * (flow - self.threshold), 0)


class PricedTraffic:
    """One class in user equilibrium under a `PenalisedDelay`.

    An arc's `residual` capacity is what it can take beside its background flow.
    """

    def __init__(
        self, layout: Layout, base: Delay, capacity: Floats, settings: Settings, start: SavedPaths | None, stop: Stop
    ) -> None:
        self.background = layout.column("background_flow")
        layout.refuse(self.background > capacity, "is over its capacity with its background flow alone")
        full = self.background == capacity  # closed to all other traffic
        vehicle_class = replace(
            settings.classes[0], banned_links=tuple(layout.network.link_id[layout.link[full]].tolist())
        )
        capacity, settings = np.where(full, np.inf, capacity), replace(settings, classes=(vehicle_class,))
        self.capacity, self.residual, self.limited = capacity, capacity - self.background, np.isfinite(capacity)
        self.link_cost, self.free_flow_time, self.stop = PenalisedDelay(base), base.least, stop
        self.traffic, self.notes = load_traffic(layout, self.link_cost, settings, start, stop)
        (self.state,) = self.traffic.ue_classes
        self._gap, self._first = self.traffic.tuning.cold_start_gap, True
        self._probe: ColumnGenerator | None = None

    def highest_vc_ratio(self, flow: Floats) -> float:
        """The highest volume over capacity of some assigned flows, with the residual as the capacity."""
        return float(np.max(flow / self.residual))

    def measure_gap(self) -> bool:
        """Measure the gap and generate paths at the present link costs. False if a stop cut that short."""
        whole = self.state.measure_gap(self.traffic.flow, 0.0, self._gap, self._first)
        self._gap, self._first = self.state.gap.relative, False
        return whole

    def forget_gap(self) -> None:
        """Call this when the link costs have changed so much that the last gap says nothing of the next."""
        self._gap, self._first = self.traffic.tuning.cold_start_gap, True

    def equilibrate(self, gap: float, excess: float | None = None) -> None:
        """Shift flow among the stored paths at the present costs, toward this gap, from this much `excess` cost."""
        state = self.state
        state.cost = state.costs.of_paths(self.traffic.flow)
        if excess is not None:
            state.gap = replace(state.gap, excess=excess)
        shift_flows(self.traffic, StoppingRule(gap))
        self.reload()

    def reload(self) -> None:
        self.state.reload()
        self.traffic.update()

    def total_least_cost(self, cost: Floats) -> float:
        """Σ demand · lowest cost, at any arc costs. No path changes."""
        priced = PathCost(np.where(self.state.costs.banned, np.inf, cost))
        self._probe = self._probe or ColumnGenerator(self.state.store, priced, self.traffic.threads)
        self._probe.generate(self.state.pairs.origins, priced, self.state.metric(priced), gain=np.inf)
        return self.total(self._probe.lowest)

    def total(self, by_pair: Floats) -> float:
        """Over the trips that have a path."""
        return dot(self.state.pairs.pce_demand, np.where(np.isfinite(by_pair), by_pair, 0))

    def capacity_value(self, price: Floats) -> float:
        """The value of all residual capacity at these prices."""
        return dot(price[self.limited], self.residual[self.limited])

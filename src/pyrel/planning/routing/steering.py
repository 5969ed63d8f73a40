"""Traffic under a link cost that a search keeps changing."""

from dataclasses import replace

import numpy as np

from pyrel._core.costs import PathCost
from pyrel._core.renewal import Renewal
from pyrel.arrays import Floats, dot
from pyrel.equilibrium.layout import Layout
from pyrel.equilibrium.preparation import load_traffic
from pyrel.equilibrium.settings import Goal, Settings
from pyrel.equilibrium.solver import COLD_GAP
from pyrel.equilibrium.step import move
from pyrel.equilibrium.warm import SavedRoutes
from pyrel.network.delay import Curve, Delay
from pyrel.runtime import Stop

ROUND_OFF = 1e-11  # a load this far above 1 counts as 1


class Charge:
    """A delay function: the time of `base`, or else `fixed`, plus `max(0, price + stiffness · (flow − level))`."""

    def __init__(self, base: Delay) -> None:
        self.least = np.zeros(len(base.least))
        self.base: Delay | None = base
        self.fixed, self.price, self.stiffness, self.level = np.zeros((4, len(base.least)))

    def delay(self, flow: Floats) -> Curve:
        value, slope = self.base.delay(flow) if self.base else (self.fixed, self.least)
        value = value + self.base.least if self.base else value
        if not self.stiffness.any():
            return Curve(value, slope)
        surcharge = self.surcharge(flow)
        return Curve(value + surcharge, slope + self.stiffness * (surcharge > 0))

    def surcharge(self, flow: Floats) -> Floats:
        return np.maximum(self.price + self.stiffness * (flow - self.level), 0)


class Steered:
    """One class in user equilibrium under a `Charge`. `room` is what each arc can take beside its background."""

    def __init__(
        self, layout: Layout, base: Delay, capacity: Floats, settings: Settings, start: SavedRoutes | None, stop: Stop
    ) -> None:
        self.background = layout.column("background_flow")
        layout.refuse(self.background > capacity, "is over its capacity with its background flow alone")
        full = self.background == capacity  # closed to all other traffic
        kind = replace(settings.kinds[0], banned_links=tuple(layout.network._link_id[layout.link[full]].tolist()))
        capacity, settings = np.where(full, np.inf, capacity), replace(settings, kinds=(kind,))
        self.capacity, self.room, self.limited = capacity, capacity - self.background, np.isfinite(capacity)
        self.charge, self.free_flow_time, self.stop = Charge(base), base.least, stop
        self.traffic, self.notes = load_traffic(layout, self.charge, settings, start, stop)
        (self.fleet,) = self.traffic.optimisers
        self._gap, self._first = COLD_GAP, True
        self._probe: Renewal | None = None

    def highest_load(self, flow: Floats) -> float:
        """Of some assigned flows, as a share of the room."""
        return float(np.max(flow / self.room))

    def judge(self) -> bool:
        """Search for cheaper paths at the present charge. False if that was stopped."""
        whole = self.fleet.judge(self.traffic.flow, 0.0, self._gap, self._first)
        self._gap, self._first = self.fleet.measure.gap, False
        return whole

    def afresh(self) -> None:
        """The charge is now another kind, so the last gap says nothing."""
        self._gap, self._first = COLD_GAP, True

    def balance(self, gap: float, excess: float | None = None) -> None:
        """Move flow among the known paths at the present charge, toward this gap, and from this much `excess` cost."""
        fleet = self.fleet
        fleet.cost = fleet.costs.of_paths(self.traffic.flow)
        if excess is not None:
            fleet.measure = replace(fleet.measure, excess=excess)
        move(self.traffic, Goal(gap))
        self.reload()

    def reload(self) -> None:
        self.fleet.reload()
        self.traffic.update()

    def cheapest(self, cost: Floats) -> float:
        """Σ demand · lowest cost, at any arc costs. No path changes."""
        priced = PathCost(np.where(self.fleet.costs.banned, np.inf, cost))
        self._probe = self._probe or Renewal(self.fleet.routes, priced, self.traffic.threads)
        self._probe.renew(self.fleet.pairs.origins, priced, self.fleet.metric(priced), gain=np.inf)
        return self.total(self._probe.lowest)

    def total(self, by_pair: Floats) -> float:
        """Over the trips that have a path."""
        return dot(self.fleet.pairs.cars, np.where(np.isfinite(by_pair), by_pair, 0))

    def worth(self, price: Floats) -> float:
        """Of all the room, at these prices."""
        return dot(price[self.limited], self.room[self.limited])

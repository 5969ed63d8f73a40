"""All classes on one network: the state that the solver improves."""

from collections.abc import Callable, Iterable

import numpy as np

from pyrel.arrays import Floats, dot, ratio
from pyrel.equilibrium.fleet import Fleet
from pyrel.equilibrium.layout import Layout
from pyrel.equilibrium.logit import Choosers
from pyrel.equilibrium.optimisers import Optimisers
from pyrel.equilibrium.settings import Kind
from pyrel.network.delay import Curve, Delay
from pyrel.runtime import Stop
from pyrel.uncertainty import LinkTimes
from pyrel.uncertainty.model import Mix

_NUDGE = 1e-6
_LEAST_WEIGHT = 0.2


class Traffic:
    """`flow` is each arc's total in passenger cars, with the background, and `times` allows for its mix."""

    def __init__(
        self, layout: Layout, delay: Delay, times: LinkTimes, kinds: Iterable[Kind], threads: int, stop: Stop
    ) -> None:
        self.layout, self.delay, self.threads, self.stop = layout, delay, threads, stop
        self.times = self.unmixed = times
        self.fleets: list[Fleet] = [
            (Optimisers if kind.theta is None else Choosers)(kind, layout, times, threads, stop) for kind in kinds
        ]
        self.optimisers = [fleet for fleet in self.fleets if isinstance(fleet, Optimisers)]
        self.choosers = [fleet for fleet in self.fleets if isinstance(fleet, Choosers)]
        self.background = layout.column("background_flow")
        self.flow = self.background
        self.keys = np.random.default_rng(0).integers(2**64, size=layout.graph.arcs, dtype=np.uint64)  # for forks
        self._automated = [fleet for fleet in self.fleets if fleet.kind.automated]

    @property
    def monotone(self) -> bool:
        """Whether the equilibrium is that of a convex problem."""
        return not self._automated and all(fleet.costs.additive and not fleet.costs.averse for fleet in self.fleets)

    def update(self) -> None:
        """Add up the classes' flows."""
        self.flow = self.background + sum(fleet.flow for fleet in self.fleets)
        mixed = self._automated or (self.unmixed.random and not self.only_cars)
        self.times = self.unmixed.mixed(self.mix) if mixed else self.unmixed
        for fleet in self.fleets:
            fleet.costs.times = self.times

    @property
    def only_cars(self) -> bool:
        """Whether each link's flow is the count of its assigned vehicles."""
        return not self.background.any() and all(fleet.kind.pce == 1 for fleet in self.fleets)

    @property
    def mix(self) -> Mix:
        automated = sum((fleet.flow for fleet in self._automated), np.zeros(len(self.flow)))
        bulk = sum((fleet.kind.pce * fleet.flow for fleet in self.fleets), np.zeros(len(self.flow)))
        return Mix(ratio(automated, self.flow), ratio(bulk, self.flow, 1.0))

    def beside(self, fleet: Fleet) -> Floats:
        """All flow but this class's."""
        return sum((other.flow for other in self.fleets if other is not fleet), self.background)

    def stand_in(self) -> tuple[Callable[[Floats], Curve], dict[Fleet, float]]:
        """The largest class's stand-in for its cost, and how many times as fast each class's cost rises."""
        curves = {
            fleet: fleet.costs.stand_in(self.flow, fleet.flow, fleet.routes, fleet.cost, self.threads)
            for fleet in self.fleets
        }
        if self._automated:
            self._weigh()
        largest = max(self.fleets, key=lambda fleet: fleet.flow.sum())
        scales = dict.fromkeys(self.fleets, 1.0)
        for fleet in self.fleets:
            if fleet.kind.attitude != largest.kind.attitude:
                own, common = (dot(curves[each](self.flow).slope, fleet.flow) for each in (fleet, largest))
                weights = fleet.kind.attitude.mean_weight / largest.kind.attitude.mean_weight
                scales[fleet] = own / common if own and common else weights
        return curves[largest], scales

    def _weigh(self) -> None:
        """A car adds to the flow, and also changes the mix."""
        (share, bulk), (delay, slope) = self.mix, self.times.delay(self.flow)[0]
        by_share = (self.unmixed.mixed(Mix(share + _NUDGE, bulk)).delay(self.flow)[0].value - delay) / _NUDGE
        for fleet in self.fleets:
            by_mix = ratio(by_share * (fleet.kind.automated - share), self.flow)
            fleet.weight = max(1 + dot(by_mix, fleet.flow) / (dot(slope, fleet.flow) or np.inf), _LEAST_WEIGHT)

"""All classes on one network: the state that the solver improves."""

from collections.abc import Callable, Iterable

import numpy as np

from pyrel.arrays import Floats, dot, ratio
from pyrel.delay import Curve, Delay
from pyrel.equilibrium.problem.layout import Layout
from pyrel.equilibrium.problem.settings import ClassSettings
from pyrel.equilibrium.solver.class_state import ClassState
from pyrel.equilibrium.solver.logit import LogitClass
from pyrel.equilibrium.solver.user_equilibrium import UserEquilibriumClass
from pyrel.runtime import Stop
from pyrel.tuning import Tuning
from pyrel.uncertainty import LinkTimes
from pyrel.uncertainty.model import VehicleMix


class Traffic:
    """The classes, and the link times that they cause together.

    `flow` is each arc's total in passenger-car equivalents, with the background. `times` allows for the mix of vehicles
    on each arc, and `unmixed` does not.
    """

    def __init__(
        self,
        layout: Layout,
        delay: Delay,
        times: LinkTimes,
        classes: Iterable[ClassSettings],
        threads: int,
        stop: Stop,
        tuning: Tuning,
    ) -> None:
        self.layout, self.delay, self.threads, self.stop, self.tuning = layout, delay, threads, stop, tuning
        self.times = self.unmixed = times
        self.classes: list[ClassState] = [
            (UserEquilibriumClass if vehicle_class.theta is None else LogitClass)(
                vehicle_class, layout, times, threads, stop, tuning
            )
            for vehicle_class in classes
        ]
        self.ue_classes = [state for state in self.classes if isinstance(state, UserEquilibriumClass)]
        self.logit_classes = [state for state in self.classes if isinstance(state, LogitClass)]
        self.background = layout.column("background_flow")
        self.flow = self.background
        # Random keys by arc. Their sums are hashes by which the kernels recognise equal PAS, and equal cycles.
        self.hash_keys = np.random.default_rng(0).integers(2**64, size=layout.graph.arcs, dtype=np.uint64)
        # The factor on the work that one equilibration may do, and whether the last one used it up.
        self.effort, self.out_of_work = 1, False
        self.expected_gap = tuning.cold_start_gap  # that loading leaves
        self._automated = [state for state in self.classes if state.settings.automated]

    def with_classes(self, classes: Iterable[ClassSettings]) -> "Traffic":
        """Other classes on the same roads, with no trips loaded."""
        return Traffic(self.layout, self.delay, self.unmixed, classes, self.threads, self.stop, self.tuning)

    @property
    def size(self) -> int:
        """Origins times arcs, for the class with the most."""
        return max(state.store.origins for state in self.classes) * len(self.flow)

    @property
    def monotone(self) -> bool:
        """Whether the equilibrium is that of a convex problem."""
        return not self._automated and all(state.costs.additive and not state.costs.averse for state in self.classes)

    def reload(self) -> None:
        """Add up every class's arc flows from its path flows, and then the classes."""
        for state in self.classes:
            state.reload()
        self.update()

    def update(self) -> None:
        """Add up the classes' flows."""
        self.flow = self.background + sum(state.flow for state in self.classes)
        mixed = self._automated or (self.unmixed.random and not self.flow_counts_vehicles)
        self.times = self.unmixed.mixed(self.mix) if mixed else self.unmixed
        for state in self.classes:
            state.costs.times = self.times

    @property
    def flow_counts_vehicles(self) -> bool:
        """Whether each link's flow is the count of its assigned vehicles."""
        return not self.background.any() and all(state.settings.pce == 1 for state in self.classes)

    @property
    def mix(self) -> VehicleMix:
        automated = sum((state.settings.automated * state.flow for state in self._automated), np.zeros(len(self.flow)))
        mean_pce = sum((state.settings.pce * state.flow for state in self.classes), np.zeros(len(self.flow)))
        return VehicleMix(ratio(automated, self.flow), ratio(mean_pce, self.flow, 1.0))

    def flow_of_others(self, state: ClassState) -> Floats:
        """All flow but this class's."""
        return sum((other.flow for other in self.classes if other is not state), self.background)

    def surrogate(self) -> tuple[Callable[[Floats], Curve], dict[ClassState, float]]:
        """The largest class's surrogate cost, and for each class how many times as fast its own cost rises."""
        curves = {
            state: state.costs.surrogate(self.flow, state.flow, state.store, state.cost, self.threads)
            for state in self.classes
        }
        if self._automated:
            self._set_congestion_weights()
        largest = max(self.classes, key=lambda state: state.flow.sum())
        scales = dict.fromkeys(self.classes, 1.0)
        for state in self.classes:
            if state.settings.cost_weights != largest.settings.cost_weights:
                own, common = (dot(curves[each](self.flow).slope, state.flow) for each in (state, largest))
                weights = state.settings.cost_weights.mean_weight / largest.settings.cost_weights.mean_weight
                scales[state] = own / common if own and common else weights
        return curves[largest], scales

    def _set_congestion_weights(self) -> None:
        """Set each class's congestion weight. A vehicle adds to the flow, and also changes the automated share."""
        (share, mean_pce), (delay, slope) = self.mix, self.times.delay(self.flow)[0]
        step = self.tuning.av_share_step
        by_share = (self.unmixed.mixed(VehicleMix(share + step, mean_pce)).delay(self.flow)[0].value - delay) / step
        for state in self.classes:
            by_mix = ratio(by_share * (state.settings.automated - share), self.flow)
            weight = 1 + dot(by_mix, state.flow) / (dot(slope, state.flow) or np.inf)
            state.congestion_weight = max(weight, self.tuning.min_congestion_weight)

"""What the solver asks of each kind of route choice."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from pyrel._core.loading import arc_flows
from pyrel.arrays import Floats
from pyrel.equilibrium.paths.class_flows import ClassFlows


class ClassState(ClassFlows, ABC):
    provisional = False  # the last search may have missed paths that a stronger one will find, so no run may end on it
    congestion_weight = 1.0  # how much a unit of its flow delays others, for the steps

    def reload(self) -> None:
        """Add up the class's arc flows from its path flows."""
        self.flow = arc_flows(self.store, self.pairs.origins, self.threads)

    def fits(self, earlier: "ClassState") -> bool:
        """Whether it has the pairs, the open arcs and the kind of route choice of a class on the same graph."""
        return (
            (self.settings.theta is None) == (earlier.settings.theta is None)
            and self.pairs.are_those_of(earlier.pairs)
            and np.array_equal(self.costs.banned, earlier.costs.banned)
        )

    def take_over(self, earlier: Self) -> None:
        """Take the very paths of a class that `fits`, which is of no use afterwards. Each pair keeps its shares."""
        self.store, self.flow, self.stranded = earlier.store, earlier.flow, earlier.stranded
        if self.store.set_demand(self.pairs.pce_demand):
            ClassState.reload(self)

    @abstractmethod
    def price_again(self, flow: Floats, excess: float) -> None:
        """After the times have changed, with no search. `excess` is a guess at the excess cost, or else infinite."""

    @abstractmethod
    def load(self, others: Floats) -> None:
        """Load the trips that are on no open path, beside the flow of `others`, and find the `stranded` pairs."""

    @abstractmethod
    def measure_gap(self, flow: Floats, target: float, last_gap: float, first: bool) -> bool:
        """Measure the class's gap at this total flow. Returns False if a stop cut the measurement short.

        `last_gap` is the gap before, or a guess at it in the `first` iteration of a run. A class that is within the
        `target` need not look for more paths.
        """

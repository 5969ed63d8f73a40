"""One class on the network, as loadings, results and jobs read it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyrel._core.cch import Metric
from pyrel._core.column_generation import ColumnGenerator
from pyrel._core.costs import PathCost
from pyrel._core.path_store import PathStore
from pyrel.arrays import Flags, Floats, Integers
from pyrel.equilibrium.problem.access import banned_arcs, tolls_of
from pyrel.equilibrium.problem.classes import ClassSettings
from pyrel.equilibrium.problem.costs import Costs
from pyrel.equilibrium.problem.layout import Layout
from pyrel.equilibrium.problem.od_pairs import ODPairs
from pyrel.equilibrium.problem.stopping import Gap
from pyrel.runtime import Stop
from pyrel.uncertainty import LinkTimes


class Placed(NamedTuple):
    """A class's pairs and the user's bans on a graph. They hold for as long as only numbers change."""

    pairs: ODPairs
    banned: Flags


class ClassFlows:
    """A class's OD pairs, their paths, and what those cost. Flows are in passenger-car equivalents."""

    cost: PathCost  # these four are from the last measurement of the gap
    gap: Gap
    total_cost: float  # Σ flow · cost
    least_cost: Floats  # by pair; infinite for a pair with no path
    path_set: str | None = None  # under logit: "all", "generated" or "given"

    def __init__(
        self,
        settings: ClassSettings,
        layout: Layout,
        times: LinkTimes,
        threads: int,
        stop: Stop,
        like: Placed | None = None,
    ) -> None:
        self.settings, self.layout, self.threads, self.stop = settings, layout, threads, stop
        self.pce, self.automated = settings.pce, settings.automated
        trips = settings.demand, settings.scale, settings.pce
        self.placed = like or Placed(ODPairs(layout, *trips), banned_arcs(layout, settings))
        self.pairs = like.pairs.with_trips(*trips) if like else self.placed.pairs
        self.search_method = layout.search_method(len(self.pairs.origins))
        banned = self.placed.banned | layout.closed | layout.arcs_of(np.array(settings.barred, int))
        self.costs = Costs(layout, times, settings.cost_weights, tolls_of(layout, settings), banned)
        self.flow = np.zeros(layout.graph.arcs)
        self.stranded: Integers = np.empty(0, np.int64)  # the pairs that have no path

    @cached_property
    def store(self) -> PathStore:
        return self.pairs.empty_store()

    @property
    def vehicles(self) -> Floats:
        """By arc."""
        return self.flow / self.pce

    def metric(self, cost: PathCost) -> Metric | None:
        """The contraction hierarchy customized for this cost, if that pays for a search from all origins."""
        return self.search_method.metric(cost, len(self.pairs.origins), self.threads)

    def pair_means(self, by_arc: Floats) -> Floats:
        """By pair: the sum along a path, averaged over its trips."""
        return self.store.pair_means(by_arc, self.threads) if by_arc.any() else np.zeros(len(self.pairs.trips))

    def least_sums(self, by_arc: Floats) -> Floats:
        """By pair: the least sum along any path that the class may take, and infinity if there is none."""
        cost = PathCost(np.where(self.costs.banned, np.inf, by_arc))
        self._probe.generate(self.pairs.origins, cost, self.metric(cost), store=False)
        return self._probe.lowest.copy()

    def logsums(self, scale: float | None = None) -> Floats:
        """By pair. The `scale` is by default the class's theta, and in user equilibrium this is the least cost."""
        return self.least_cost

    def choice_cost(self) -> Floats:
        """By pair, in units of time: the logsum less the cost of the average trip. It is 0 in user equilibrium.

        Under logit, a driver who takes a dearer path does so for something that the cost leaves out. This is what that
        is worth, with the sign of a cost. The logsum has the path sizes in it.
        """
        return np.zeros(len(self.pairs.trips))

    @cached_property
    def _probe(self) -> ColumnGenerator:
        return ColumnGenerator(self.pairs.empty_store(), PathCost(np.zeros(len(self.flow))), self.threads)

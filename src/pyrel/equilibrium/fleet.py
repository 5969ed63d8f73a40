"""One class on the network, and its simplest route choice: user equilibrium."""

import math
from abc import ABC, abstractmethod

import numpy as np

from pyrel._core.costs import PathCost
from pyrel._core.loading import arc_flows
from pyrel._core.renewal import adopt
from pyrel.arrays import Flags, Floats, Integers
from pyrel.equilibrium.costs import Costs
from pyrel.equilibrium.layout import Layout
from pyrel.equilibrium.pairs import Pairs
from pyrel.equilibrium.settings import Goal, Kind
from pyrel.equilibrium.sweeps import Measure, Sweeper, first_loading
from pyrel.runtime import Stop
from pyrel.uncertainty import LinkTimes

# These two are multiples of the last gap. A path that saves much less than the average trip could is not worth
# storing yet, and an unused path that is nearly as cheap as the best lets flow come back without a search.
_WORTH_STORING = 0.3
_WORTH_KEEPING = 10.0

# The labels that the search for a risk-averse path keeps at a node. A few find nearly all of a wide gap. No run ends
# on that quick search, unless it happened to be exact.
_FEW_LABELS, _MANY_LABELS = 3, 24
_WIDE_GAP = 1e-5


class Fleet(ABC):
    """A class's pairs, routes and costs. Flows are in passenger cars."""

    cost: PathCost  # these four are from the last `judge`
    measure: Measure
    paid: float  # Σ flow · cost
    lowest: Floats  # by pair; infinite for a pair with no path

    def __init__(self, kind: Kind, layout: Layout, times: LinkTimes, threads: int, stop: Stop) -> None:
        self.kind, self.threads, self.stop = kind, threads, stop
        self.pairs = Pairs(layout, kind.demand, kind.scale, kind.pce)
        self.routes = self.pairs.routes
        self.costs = Costs(layout, times, kind.attitude)
        self.costs.banned = self.own_bans = layout.arcs_of(layout.network._rows(kind.banned_links))
        self.flow = np.zeros(layout.graph.arcs)
        self.weight = 1.0  # how many cars of the present mix one of its cars delays others like; it only steers steps

    def reload(self) -> None:
        self.flow = arc_flows(self.routes, self.pairs.origins, self.threads)

    @abstractmethod
    def load(self, others: Floats) -> Integers:
        """Put the trips that are on no open path on one, beside other traffic. Returns the pairs that have none."""

    @abstractmethod
    def ban(self, arcs: Flags) -> None:
        """Close these arcs, beside the class's own bans, and no others. `load` must follow."""

    @abstractmethod
    def judge(self, flow: Floats, goal: Goal, gap: float, first: bool) -> bool:
        """Measure the class at this total flow, when the last gap was `gap`. Returns whether that can be final."""


class Optimisers(Fleet):
    """Drivers who take only the cheapest paths. Judging them also stores the cheaper paths that it finds."""

    _sweeper: Sweeper | None = None
    _labels = _FEW_LABELS

    def load(self, others: Floats) -> Integers:
        origins = self.pairs.origins_of(self.routes.pathless())
        self.flow = first_loading(self.routes, self.costs, origins, others, self.threads, self.stop)
        return self.routes.pathless()

    def ban(self, arcs: Flags) -> None:
        self.costs.banned = self.own_bans | arcs
        kept = np.where(self.costs.banned, -1, np.arange(len(arcs))).astype(np.int32)
        for origin in range(self.routes.origins):
            flow, fork, end, arc = self.routes.export(origin)
            adopt(self.routes, origin, flow, fork, end, kept[arc])

    def judge(self, flow: Floats, goal: Goal, gap: float, first: bool) -> bool:
        self.cost = cost = self.costs.of_paths(flow)
        sweeper = self._sweeper = self._sweeper or Sweeper(self.routes, cost, self.threads, self.stop)
        if first:
            self._labels, keep = _FEW_LABELS, math.inf
        else:
            keep = _WORTH_KEEPING * gap
        if gap <= max(3 * goal.gap, _WIDE_GAP):
            self._labels = max(self._labels, _MANY_LABELS)
        measure = sweeper.sweep(cost, gain=_WORTH_STORING * gap, keep=keep, labels_at_node=self._labels)
        if measure.gap <= goal.gap and not measure.complete and self._labels == _FEW_LABELS:
            self._labels = _MANY_LABELS
            measure = sweeper.sweep(cost, gain=_WORTH_STORING * measure.gap, keep=keep, labels_at_node=self._labels)
        self.measure, self.paid, self.lowest = measure, measure.paid, sweeper.lowest
        return sweeper.finished

    def certify(self) -> bool:
        """After `judge`: search exactly. Returns whether that gave a gap over all paths, at least for a sample."""
        if self._sweeper and not self.measure.complete:
            self.measure = self._sweeper.certify(self.cost)
            self._labels = min(4 * self._labels, 1 << 20)
        return self.measure.complete or (self.measure.sample is not None and not self.stop.reason)

"""The simplest route choice: user equilibrium."""

import math
from itertools import cycle
from typing import Any

import numpy as np

from pyrel._core.hierarchy import Metric
from pyrel._core.loading import arc_flows
from pyrel.arrays import Flags, Floats, Integers, dot
from pyrel.equilibrium.fleet import Fleet
from pyrel.equilibrium.sweeps import Measure, Sweeper, first_loading
from pyrel.equilibrium.trees import Trees

# A new path is stored if it saves its pair about what the average pair could have saved at the last gap. On a region
# a few such paths hold most of the gap. With few pairs, another iteration costs more than storing all.
_WORTH_STORING, _MANY_PAIRS = 0.7, 200_000
_WORTH_KEEPING = 10.0  # times the gap: an unused path that is this near the best lets flow come back without a search
_NEAR_THE_END = 8.0  # times the goal. From there a sweep first only measures, since new paths may be of no use.
_LARGE = 200_000  # origins x arcs, from which that pays, and so do scans for risk

# The labels that the search for a risk-averse path keeps at a node. A few find nearly all of a wide gap. No run ends
# on that quick search, unless it happened to be exact.
_FEW_LABELS, _MANY_LABELS = 3, 24
_WIDE_GAP = 1e-5
# Scans on the cost's tangent find most cheaper paths at a twentieth of the work, but cannot tell what they miss. So
# the label search follows once their gap is small beside the last that it found.
_FIRST_CHECK, _NEXT_CHECK = 3e-5, 0.1
_LEANS = (1.0, 3.0, 0.25)  # in turn, so that each scan finds paths that the last could not


class Optimisers(Fleet):
    """Drivers who take only the cheapest paths. Judging them also stores the cheaper paths that it finds."""

    _sweeper: Sweeper
    _labels, _check_at = _FEW_LABELS, _FIRST_CHECK

    def load(self, others: Floats) -> Integers:
        origins = self.pairs.origins_of(self.routes.pathless())
        self.flow = first_loading(self.routes, self.searcher, self.costs, origins, others, self.threads, self.stop)
        return self.routes.pathless()

    def ban(self, arcs: Flags) -> None:
        self.costs.banned = self.own_bans | arcs
        kept = np.where(self.costs.banned, -1, np.arange(len(arcs)))
        Trees.of([self.routes], self.threads).give(self.routes, self.threads, arcs=kept)

    def judge(self, flow: Floats, goal: float, gap: float, first: bool) -> bool:
        self.cost = cost = self.costs.of_paths(flow)
        if not hasattr(self, "_sweeper"):
            self._sweeper = Sweeper(self.routes, cost, self.threads, self.stop)
        if first:
            self._labels, self._check_at, self._leans = _FEW_LABELS, _FIRST_CHECK, cycle(_LEANS)
            self.paid = dot(self.flow, np.where(self.flow > 0, self.costs.additive_part(flow), 0))
        metric, keep, measure = self._metric(flow), math.inf if first else _WORTH_KEEPING * gap, None
        if metric and cost.additive and self._is_large and gap <= _NEAR_THE_END * goal:
            measure = self._sweeper.sweep(cost, metric, gain=math.inf)
            gap = max(gap, measure.gap / 10)  # a warm start can be far wider than it was
        if (metric or cost.additive) and not (measure and (measure.gap <= goal or self.stop.reason)):
            measure = self._sweeper.sweep(cost, metric, worth=self._worth(gap * self.paid), keep=keep)
        # One more scan is far cheaper than a label search that just misses the goal.
        check_at = max(self._check_at, goal if gap <= goal else goal / 3)
        if measure is None or (not cost.additive and measure.gap <= check_at):
            measure, self.provisional = self._search_labels(goal, measure.gap if measure else gap, keep), False
        else:
            self.provisional = not cost.additive
        self.measure, self.paid, self.lowest = measure, measure.paid, self._sweeper.lowest
        return self._sweeper.finished

    def certify(self) -> bool:
        """After `judge`: search exactly. Returns whether that gave a gap over all paths, at least for a sample."""
        if not self.measure.complete:
            self.measure = self._sweeper.certify(self.cost)
            self._labels = min(4 * self._labels, 1 << 20)
        return self.measure.complete or (self.measure.sample is not None and not self.stop.reason)

    @property
    def excess(self) -> Floats:
        """By origin, from its last search."""
        return self._sweeper.excess

    def flow_from(self, origins: Flags) -> Floats:
        return arc_flows(self.routes, self.pairs.origins[origins], self.threads)

    def look_again(self, flow: Floats, origins: Flags, excess: float) -> None:
        """After `judge`, at a new flow: search from some origins. `excess` is about what the whole class has left."""
        self.cost = self.costs.of_paths(flow)
        if origins.any():
            metric = self._metric(flow, int(origins.sum()))
            self._sweeper.sweep(self.cost, metric, origins, worth=self._worth(excess), labels_at_node=self._labels)

    @property
    def _is_large(self) -> bool:
        return self.routes.origins * len(self.flow) >= _LARGE

    def _metric(self, flow: Floats, origins: int | None = None) -> Metric | None:
        if self.cost.additive:
            return self.searcher.metric(self.cost, origins or self.routes.origins, self.threads)
        if not self._is_large or self.searcher.least_batch() == math.inf:
            return None
        tangent = self.costs.tangent(flow, self.flow, self.routes, self.cost, self.threads, next(self._leans))
        return self.searcher.metric(tangent, self.routes.origins, self.threads)

    def _worth(self, excess: float) -> float:
        return _WORTH_STORING * excess / max(len(self.pairs.cars), _MANY_PAIRS)

    def _search_labels(self, goal: float, gap: float, keep: float) -> Measure:
        if gap <= max(3 * goal, _WIDE_GAP):
            self._labels = max(self._labels, _MANY_LABELS)
        options: dict[str, Any] = {"worth": self._worth(gap * self.paid), "keep": keep}
        measure = self._sweeper.sweep(self.cost, None, labels_at_node=self._labels, **options)
        if measure.gap <= goal and not measure.complete and self._labels == _FEW_LABELS:
            self._labels = _MANY_LABELS
            measure = self._sweeper.sweep(self.cost, None, labels_at_node=self._labels, **options)
        self._check_at = _NEXT_CHECK * measure.gap
        return measure

"""User equilibrium with a cost that does not add over links.

Searches by PHAST on tangents of the cost take a twentieth of the work of the label-setting search, but cannot tell what
they miss. So they come first, and a label-setting search follows whenever their own gap has become narrow.
"""

import math
from collections.abc import Iterator
from itertools import cycle
from typing import Any

from pyrel._core.cch import Metric
from pyrel._core.costs import PathCost
from pyrel.arrays import Flags, Floats
from pyrel.equilibrium.problem.stopping import Gap
from pyrel.equilibrium.solver.user_equilibrium import UserEquilibriumClass

_VARIANCE_FACTORS = (1.0, 3.0, 0.25)  # on a link's own variance, in turn, so that each tangent finds other paths
# The gap on tangents at which the first label-setting search is due. Where adjacent links vary together, tangents miss
# more and label setting is quicker. The next is due at a share of the gap that the last one found.
_FIRST_DUE_GAP, _FIRST_DUE_GAP_ADJACENT, _NEXT_DUE_SHARE = 3e-5, 1e-3, 0.1
_NEAR = 3  # times the target: a gap is near it. Tangents go as far below, since a search that just misses is wasted
_ADJACENT_PATH_MARGIN = 100.0  # times the due gap: such an unused path is kept, since no tangent may find it again
# The labels that are kept at a node: while the gap is wide, once it is narrow, and if it is to be certified. The last
# take little longer, and leave few origins to search again. No run ends on the first unless its search was exact.
_FEW_LABELS, MANY_LABELS, _CERTIFYING_LABELS = 3, 24, 256
_NARROW_GAP = 1e-5
_LABEL_GROWTH, _MOST_LABELS = 4, 1 << 20  # after each certificate


class RiskAverseClass(UserEquilibriumClass):
    _labels: int  # the first `measure_gap` of a run sets these
    _due_gap: float | None
    _variance_factors: Iterator[float]

    def search_cost(self, flow: Floats, variance_factor: float = 1.0) -> PathCost:
        return self.costs.tangent(flow, self.flow, self.store, self.cost, self.threads, variance_factor)

    def measure_gap(self, flow: Floats, target: float, last_gap: float, first: bool) -> bool:
        if first:
            self._labels, self._due_gap, self._variance_factors = _FEW_LABELS, None, cycle(_VARIANCE_FACTORS)
        return super().measure_gap(flow, target, last_gap, first)

    def certify(self, cheaply: bool) -> bool:
        if not self.gap.complete:
            self.gap = self._search.certify(self.cost, self.metric(self.cost.floor), cheaply)
            self._labels = min(_LABEL_GROWTH * self._labels, _MOST_LABELS)
        return self.gap.complete or (self.gap.sample is not None and not self.stop.reason)

    def _search_some(self, flow: Floats, origins: Flags, **options: Any) -> None:
        self._search.search(self.cost, self._tangent_metric(flow), origins, labels_at_node=self._labels, **options)

    def _searched_gap(self, flow: Floats, target: float, last_gap: float, keep: float) -> Gap:
        adjacent, self.provisional = self.cost.adjacency is not None, False
        due = (_FIRST_DUE_GAP_ADJACENT if adjacent else _FIRST_DUE_GAP) if self._due_gap is None else self._due_gap
        if metric := self._tangent_metric(flow):
            keep = max(keep, _ADJACENT_PATH_MARGIN * due) if adjacent else keep
            gap = self._generate_columns(metric, last_gap, keep)
            if not gap.relative <= max(due, target if last_gap <= target else target / _NEAR):
                self.provisional = True
                return gap
            last_gap = gap.relative
        many = _CERTIFYING_LABELS if self.certifying else MANY_LABELS
        # Where adjacent links vary together, the search finds about as much again as the gap at which it was due.
        if (last_gap + due <= target if adjacent else last_gap <= _NEAR * target) or last_gap <= _NARROW_GAP:
            self._labels = max(self._labels, many)
        bounds = self.metric(self.cost.floor)  # a lower bound on the cost, with which the search drops labels
        gap = self._generate_columns(None, last_gap, keep, bounds=bounds, labels_at_node=self._labels)
        if gap.relative <= target and not gap.complete and self._labels == _FEW_LABELS:
            self._labels = many
            gap = self._generate_columns(None, last_gap, keep, bounds=bounds, labels_at_node=self._labels)
        self._due_gap = _NEXT_DUE_SHARE * gap.relative
        return gap

    def _tangent_metric(self, flow: Floats) -> Metric | None:
        """The hierarchy customized for the next tangent. None if PHAST would not pay."""
        if self.search_method.break_even_origins() == math.inf:
            return None
        return self.metric(self.search_cost(flow, next(self._variance_factors)))

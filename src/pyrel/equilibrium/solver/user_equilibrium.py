"""The simplest route choice: user equilibrium."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np

from pyrel._core.cch import Metric
from pyrel._core.costs import PathCost
from pyrel._core.loading import arc_flows
from pyrel.arrays import Flags, Floats, Integers, dot
from pyrel.equilibrium.paths.trees import Trees
from pyrel.equilibrium.solver.class_state import ClassState
from pyrel.equilibrium.solver.column_generation import Gap, OriginSearch, guided_loading, incremental_loading


class UserEquilibriumClass(ClassState):
    """Drivers who take only least-cost paths. The search that measures their gap also stores the better paths."""

    only_shortest = False  # every new path is a least-cost one, as those of a logit path set must be
    certifying = False  # `certify` will follow the last search

    # For a cost that does not add over links. The first `measure_gap` of a run sets these.
    _labels: int  # how many the label-setting search keeps at a node
    _label_search_gap: float  # the gap on tangents below which that search is due
    _variance_factors: Iterator[float]  # for the next tangents

    def load(self, others: Floats) -> Integers:
        origins = self.pairs.origins_of(self.store.pathless())
        self.flow = incremental_loading(
            self.store, self.search_method, self.costs, origins, others, self.threads, self.stop, self.tuning
        )
        return self.store.pathless()

    def load_like(self, sample: "UserEquilibriumClass", flow: Floats) -> Floats:
        """Do `guided_loading` from the equilibrium of a sample of the class's pairs, which keep their paths."""
        Trees.of([sample.store], self.threads).copy_to(self.store, self.threads)

        def cost_at(flow: Floats) -> PathCost:
            if sample.cost.additive:
                return sample.costs.link_by_link(flow)
            return sample.costs.tangent(flow, sample.flow, sample.store, sample.cost, self.threads, 1.0)

        flow = guided_loading(
            self.store, sample.store, self.search_method, cost_at, flow, self.threads, self.stop, self.tuning
        )
        self.reload()
        return flow

    def ban(self, arcs: Flags) -> None:
        self.costs.banned = self.own_bans | arcs
        kept = np.where(self.costs.banned, -1, np.arange(len(arcs)))
        Trees.of([self.store], self.threads).copy_to(self.store, self.threads, arcs=kept)

    def measure_gap(self, flow: Floats, target: float, last_gap: float, first: bool) -> bool:
        self.cost, tuning = self.costs.of_paths(flow), self.tuning
        if first:
            self._labels = tuning.few_labels
            self._label_search_gap = (
                tuning.adjacent_first_label_search_gap if self.cost.adjacency else tuning.first_label_search_gap
            )
            self._variance_factors = cycle(tuning.tangent_variance_factors)
            self.total_cost = dot(self.flow, np.where(self.flow > 0, self.costs.additive_part(flow), 0))
        keep = math.inf if first else tuning.unused_path_margin * last_gap
        if self.cost.additive:
            self.gap, self.provisional = self._additive_gap(target, last_gap, keep), False
        else:
            self.gap, self.provisional = self._risk_averse_gap(flow, target, last_gap, keep)
        self.total_cost, self.least_cost = self.gap.total_cost, self._search.lowest
        return self._search.finished

    def certify(self, cheaply: bool) -> bool:
        """After `measure_gap`: search exactly. Returns whether the gap is over all paths, at least for a sample."""
        if not self.gap.complete:
            self.gap = self._search.certify(self.cost, self._bounds(), cheaply)
            self._labels = min(self.tuning.label_growth * self._labels, self.tuning.max_labels)
        return self.gap.complete or (self.gap.sample is not None and not self.stop.reason)

    @property
    def excess(self) -> Floats:
        """Each origin's excess cost in its last search."""
        return self._search.excess

    def flow_from(self, origins: Flags) -> Floats:
        return arc_flows(self.store, self.pairs.origins[origins], self.threads)

    def search_again(self, flow: Floats, origins: Flags, excess: float) -> None:
        """After `measure_gap`, at a new flow: search from some origins. `excess` is about what the class has left."""
        self.cost = self.costs.of_paths(flow)
        if not origins.any():
            return
        if self.cost.additive:
            metric = self.search_method.metric(self.cost, int(origins.sum()), self.threads)
        else:
            metric = self._tangent_metric(flow)
        self._search.search(self.cost, metric, origins, labels_at_node=self._labels, **self._new_paths(excess))

    @cached_property
    def _search(self) -> OriginSearch:
        return OriginSearch(self.store, self.cost, self.threads, self.stop, self.tuning)

    def _additive_gap(self, target: float, last_gap: float, keep: float) -> Gap:
        """One shortest-path search is exact. Near the target, a quicker one that stores no paths comes first."""
        metric = self.metric(self.cost)
        if metric and self.is_large and last_gap <= self.tuning.measure_first_margin * target:
            gap = self._search.search(self.cost, metric, gain=math.inf)
            if gap.relative <= target or self.stop.reason:
                return gap
            last_gap = max(last_gap, gap.relative / self.tuning.expected_gap_reduction)
        return self._generate_columns(metric, last_gap, keep)

    def _risk_averse_gap(self, flow: Floats, target: float, last_gap: float, keep: float) -> tuple[Gap, bool]:
        """The gap, and whether it is provisional because it comes only from PHAST on a tangent of the cost."""
        if metric := self._tangent_metric(flow):
            if self.cost.adjacency:
                keep = max(keep, self.tuning.adjacent_unused_path_margin * self._label_search_gap)
            gap = self._generate_columns(metric, last_gap, keep)
            near_target = target if last_gap <= target else target / self.tuning.label_search_margin
            if not gap.relative <= max(self._label_search_gap, near_target):
                return gap, True
            last_gap = gap.relative
        return self._label_setting_gap(target, last_gap, keep), False

    def _label_setting_gap(self, target: float, last_gap: float, keep: float) -> Gap:
        tuning = self.tuning
        many = tuning.certifying_labels if self.certifying and self.is_large else tuning.many_labels
        if self.cost.adjacency:  # the search finds about as much again as the gap at which it was due
            is_near = last_gap + self._label_search_gap <= target
        else:
            is_near = last_gap <= tuning.many_labels_margin * target
        if is_near or last_gap <= tuning.many_labels_gap:
            self._labels = max(self._labels, many)
        bounds = self._bounds()
        gap = self._generate_columns(None, last_gap, keep, bounds=bounds, labels_at_node=self._labels)
        if gap.relative <= target and not gap.complete and self._labels == tuning.few_labels:
            self._labels = many
            gap = self._generate_columns(None, last_gap, keep, bounds=bounds, labels_at_node=self._labels)
        self._label_search_gap = tuning.next_label_search_share * gap.relative
        return gap

    def _bounds(self) -> Metric | None:
        """The hierarchy customized for a lower bound on the cost, with which the label-setting search drops labels."""
        return self.metric(self.cost.floor) if self.cost.adjacency or self.is_large else None

    def _generate_columns(self, metric: Metric | None, last_gap: float, keep: float, **options: Any) -> Gap:
        """Search from all origins, and store the paths that matter at a gap of about `last_gap`."""
        options |= self._new_paths(last_gap * self.total_cost)
        return self._search.search(self.cost, metric, keep=keep, **options)

    def _tangent_metric(self, flow: Floats) -> Metric | None:
        """The hierarchy customized for the next tangent of a risk-averse cost. None if PHAST would not pay."""
        if not self.is_large or self.search_method.break_even_origins() == math.inf:
            return None
        factor = next(self._variance_factors)
        return self.metric(self.costs.tangent(flow, self.flow, self.store, self.cost, self.threads, factor))

    def _new_paths(self, excess: float) -> dict[str, Any]:
        """What a new path must save its OD pair when the class has this much excess cost, and what it may forgo."""
        tuning = self.tuning
        worth = tuning.new_path_min_saving * excess / max(len(self.pairs.pce_demand), tuning.new_path_min_pairs)
        wide = excess > tuning.new_path_slack_min_gap * self.total_cost
        large = self.store.origins * len(self.flow) >= tuning.new_path_slack_min_size
        return {"worth": worth, "slack": tuning.new_path_slack if wide and large and not self.only_shortest else 0.0}

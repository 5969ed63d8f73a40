"""Logit route choice over a fixed set of paths."""

from typing import Self

import numpy as np

from pyrel._core.costs import PathCost
from pyrel._core.logit import Logit
from pyrel._core.path_sets import path_sizes
from pyrel._core.shared_segments import SharedSegments
from pyrel.arrays import Floats, ratio, totals
from pyrel.equilibrium.paths.listing import pairs_and_flows
from pyrel.equilibrium.problem.stopping import Gap
from pyrel.equilibrium.solver.class_state import ClassState


class LogitClass(ClassState):
    """Drivers who choose among their paths by logit. A path of the set that has a banned arc costs infinity."""

    theta: float
    path_set: str
    logit: Logit
    _segments: SharedSegments
    _log_sizes: Floats | None

    def take_paths(self, path_set: str) -> None:
        """Fix the set: the paths that the path store now holds."""
        self._segments, self._log_sizes = SharedSegments(self.store), None
        self._choose_among(path_set)

    def take_over(self, earlier: Self) -> None:
        super().take_over(earlier)
        same_times = np.array_equal(self.costs.times.least, earlier.costs.times.least)
        self._segments, self._log_sizes = earlier._segments, earlier._log_sizes if same_times else None
        self._choose_among(earlier.path_set)

    def move_toward_shares(self, flow: Floats, step: float) -> None:
        """Move toward the logit shares at this total flow."""
        self.logit.price(self.costs.of_paths(flow))
        self.logit.average(step)
        self.reload()

    def reload(self) -> None:
        self.flow = self.logit.arc_flows()

    def load(self, others: Floats) -> None:
        self.move_toward_shares(others + self.flow, 0.0)
        self.stranded = np.flatnonzero(np.isinf(self.least_cost))

    def measure_gap(self, flow: Floats, target: float, last_gap: float, first: bool) -> bool:
        self.cost = self.costs.of_paths(flow)
        error, self.total_cost = self.logit.price(self.cost)
        self.gap = Gap(float(self.pairs.pce_demand[np.isfinite(self.least_cost)].sum()), error, self.path_set == "all")
        return True

    def price_again(self, flow: Floats, excess: float) -> None:
        self.measure_gap(flow, 0.0, 0.0, False)

    def logsums(self, scale: float | None = None) -> Floats:
        return self.logit.logsums(scale or self.theta)

    def choice_cost(self) -> Floats:
        count = len(self.pairs.trips)
        pair, flow = pairs_and_flows(self.store, self.threads)
        average = ratio(totals(pair, flow * np.where(flow > 0, self.logit.cost, 0), count), totals(pair, flow, count))
        return (self.logsums() - average) / self.settings.cost_weights.mean_weight

    def _choose_among(self, path_set: str) -> None:
        assert self.settings.theta is not None
        self.theta, self.path_set, empty = self.settings.theta, path_set, np.zeros(len(self.flow))
        like = PathCost(empty) if self.costs.additive else self.costs.of_paths(empty)
        self.logit = Logit(self.store, like, self.theta, self.threads, self._segments)
        self.least_cost = self.logit.lowest
        if self.settings.path_size:
            if self._log_sizes is None:
                self.logit.price(self.costs.link_by_link(empty))
                is_open = np.isfinite(self.logit.cost)
                self._log_sizes = np.log(path_sizes(self.store, self.costs.times.least, is_open, self.threads))
            self.logit.bias[:] = -self.settings.path_size / self.theta * self._log_sizes

"""Logit route choice over a fixed set of paths."""

import numpy as np

from pyrel._core.logit import Logit
from pyrel._core.path_sets import path_sizes
from pyrel.arrays import Flags, Floats, Integers
from pyrel.equilibrium.fleet import Fleet
from pyrel.equilibrium.sweeps import Measure


class Choosers(Fleet):
    """Drivers who spread over their paths by logit. A ban leaves the set as it is, and makes paths cost infinity."""

    theta: float
    path_set: str  # "all", "generated" or "given"
    logit: Logit

    def take_paths(self, path_set: str) -> None:
        """Fix the set: the paths that the routes now hold."""
        assert self.kind.theta is not None
        self.theta, self.path_set = self.kind.theta, path_set
        self.logit = Logit(self.routes, self.costs.of_paths(np.zeros(len(self.flow))), self.theta, self.threads)
        self.lowest = self.logit.lowest
        self._correct_for_overlap()

    def spread(self, flow: Floats, step: float) -> Integers:
        """Move toward the logit shares at this total flow. Returns the pairs that have no open path."""
        self.logit.price(self.costs.of_paths(flow))
        self.logit.average(step)
        self.reload()
        return np.flatnonzero(np.isinf(self.lowest))

    def load(self, others: Floats) -> Integers:
        return self.spread(others + self.flow, 0.0)

    def ban(self, arcs: Flags) -> None:
        self.costs.banned = self.own_bans | arcs
        self._correct_for_overlap()

    def judge(self, flow: Floats, goal: float, gap: float, first: bool) -> bool:
        self.cost = self.costs.of_paths(flow)
        error, self.paid = self.logit.price(self.cost)
        self.measure = Measure(float(self.pairs.cars[np.isfinite(self.lowest)].sum()), error, self.path_set == "all")
        return True

    def _correct_for_overlap(self) -> None:
        if self.kind.path_size:
            self.logit.price(self.costs.bound(np.zeros(len(self.flow))))
            size = path_sizes(self.routes, self.costs.times.least, np.isfinite(self.logit.cost), self.threads)
            self.logit.bias[:] = -self.kind.path_size / self.theta * np.log(size)

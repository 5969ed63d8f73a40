"""How a class's costs change with the arcs' moments.

A *change* has a row for each moment, and a last one for the fixed cost. `rises` turns that into the rise in the cost of
each arc, or of each path. `back` is its transpose: it turns an amount for each into a row for each part of a change.
"""

import numpy as np

from pyrel._core.costs import PathCost
from pyrel._core.loading import cost_rises, load, risk_gradient
from pyrel._core.path_store import PathStore
from pyrel.arrays import Floats, ratio
from pyrel.equilibrium.solver.class_state import ClassState


class ArcPrices:
    """For a cost that adds over arcs. Any other is priced as each arc's average user prices it."""

    def __init__(self, state: ClassState, moments: int) -> None:
        weights = state.settings.cost_weights
        self.weights = np.zeros((moments + 1, len(state.flow)))
        self.weights[0], self.weights[-1] = weights.mean_weight, 1
        if not state.costs.additive:
            self.weights[1:-1] = ratio(risk_gradient(state.store, state.cost, state.threads), state.flow)
        elif state.costs.averse:
            self.weights[1] = weights.risk_variance

    def rises(self, change: Floats) -> Floats:
        return np.asarray((self.weights * change).sum(axis=0))

    def back(self, amount: Floats) -> Floats:
        return self.weights * amount


class PathPrices:
    """For a cost that does not add over arcs, and the paths of a store."""

    def __init__(self, state: ClassState, store: PathStore) -> None:
        self._store, self._threads = store, state.threads
        self._cost: PathCost = state.cost
        self._mean_weight = state.settings.cost_weights.mean_weight

    def rises(self, change: Floats) -> Floats:
        terms = np.column_stack([self._mean_weight * change[0] + change[-1], *change[1:-1]])
        return cost_rises(self._store, self._cost, terms, self._threads)

    def back(self, amount: Floats) -> Floats:
        by_arc = load(self._store, amount, self._threads)
        by_risk = risk_gradient(self._store, self._cost, self._threads, amount)
        return np.vstack([self._mean_weight * by_arc, by_risk, by_arc])

"""Linear programs over the flow to each destination on each arc. They are for small networks."""

from typing import Any

import numpy as np

from pyrel.arrays import Floats, Sparse
from pyrel.jobs.route.guidance import Destinations

_TIGHT: Any = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_Rows = tuple[Sparse, Floats]  # constraints, and their right-hand sides
_Solution = tuple[Floats, Floats]  # the variables, and each arc's price


class Programs:
    """Variables run through the arcs, for one destination after another. Flows are in units of `unit`."""

    def __init__(self, destinations: Destinations) -> None:
        from scipy.sparse import csr_array

        traffic, layout = destinations.traffic, destinations.layout
        nodes, arcs, count = layout.graph.nodes, layout.graph.arcs, len(destinations)
        ends = np.append(layout.tail, layout.head), np.tile(np.arange(arcs), 2)
        self._leaving: Sparse = csr_array((np.repeat([1.0, -1.0], arcs), ends), shape=(nodes, arcs))
        trips = traffic.state.pairs.pce_demand[destinations.pairs]
        self.unit, self.supply = float(trips.sum() / count), np.zeros((count, nodes))
        self.supply[np.repeat(np.arange(count), np.diff(destinations.first_pair)), destinations.origin] = trips
        self.supply[np.arange(count), destinations.node] = -self.supply.sum(axis=1)
        blocked = np.isin(layout.head, layout.start[layout.blocked])
        target = destinations.node[:, None]
        self.open = (layout.tail != target) & (~blocked | (layout.head == target)) & ~traffic.state.costs.banned
        self.limited, self.residual = traffic.limited, traffic.residual
        self._sized: dict[int, tuple[Sparse, Sparse]] = {}

    def least_cost_flows(
        self, cost: Floats, supply: Floats, low: Floats, high: Floats, residual: Floats
    ) -> _Solution | None:
        """The least-cost flows of some destinations, and the prices of the capacities. None if no flows fit.

        Each flow is from `low` to `high`, and together they keep within the `residual` capacities.
        """
        (conserved, shared), scale = self._matrices(len(supply)), cost.max() or 1.0
        costs, room = np.tile(cost / scale, len(supply)), residual[self.limited]
        found = self._solve(costs, (shared, room), (conserved, supply.ravel()), low.ravel(), high.ravel())
        return found and (np.clip(found[0].reshape(low.shape), low, high), found[1] * scale)

    def minimise_highest_vc_ratio(self) -> _Solution | None:
        """The flows whose highest volume over capacity is least, and the prices that prove it."""
        from scipy.sparse import csr_array, hstack

        conserved, shared = self._matrices(len(self.supply))
        shared = hstack([shared, csr_array(-self.residual[self.limited, None] / self.unit)])
        conserved = hstack([conserved, csr_array((conserved.shape[0], 1))])
        high = np.append(np.where(self.open, np.inf, 0), np.inf)
        low, room, supply = np.zeros(len(high)), np.zeros(shared.shape[0]), self.supply.ravel() / self.unit
        found = self._solve(np.append(low[1:], 1), (shared, room), (conserved, supply), low, high)
        return found and (np.maximum(found[0][:-1], 0).reshape(self.open.shape) * self.unit, found[1])

    def _solve(self, cost: Floats, at_most: _Rows, equal: _Rows, low: Floats, high: Floats) -> _Solution | None:
        """There is a row `at_most` for each limited arc."""
        from scipy.optimize import linprog

        bounds: Any = np.column_stack([low, high])
        found: Any = linprog(cost, at_most[0], at_most[1], equal[0], equal[1], bounds, options=_TIGHT)
        if found.status:
            return None
        price = np.zeros(len(self.residual))
        price[self.limited] = np.maximum(-found.ineqlin.marginals, 0)
        return found.x, price

    def _matrices(self, count: int) -> tuple[Sparse, Sparse]:
        """What leaves each node, and the total on each limited arc."""
        from scipy.sparse import eye_array, kron

        if count not in self._sized:
            limited = eye_array(len(self.residual), format="csr")[np.flatnonzero(self.limited)]
            self._sized[count] = kron(eye_array(count), self._leaving, "csc"), kron(np.ones((1, count)), limited, "csc")
        return self._sized[count]

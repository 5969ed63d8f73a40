"""How drivers shift between alternatives until the two sides of each cost the same again.

With `B` the alternatives by arc and `H` the slopes of the arcs' costs, a shift `y` undoes an excess cost `e` if
`B H B' y = -e`. Most alternatives are sums of others, so `B` keeps a basis of them: the shortest, with which that
matrix and its factors are sparse. Flow that moves only between arcs of constant time is not unique, and does not move.
At any gap some flow is left on dearer ways. An alternative is left out if evening its costs would empty it.

That is exact for small changes. After a larger one, some alternatives have run out of drivers. *Damping* allows for
that: drivers in user equilibrium then give way as those of logit would, with a θ of 1 over that share of the mean
trip's time. With `W` the flows that so give way for a unit of time, the matrix is `B H B' + 1 / W`.
"""

from collections.abc import Mapping

import numpy as np

from pyrel._core.cycles import independent_rows
from pyrel.arrays import Floats, Integers, Sparse, dot, ratio, totals
from pyrel.equilibrium.response.alternatives import Alternatives
from pyrel.equilibrium.solver.class_state import ClassState
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.linear import factorised

_FLAT = 1e-9  # an arc's time is constant if its slope is under this share of the average driver's
_RIDGE = 1e-14  # of the matrix's diagonal, against round-off
_TRACE = 1e-15  # of a class's trips: its weight in an alternative that it could take, and does not
# With damping, an alternative is left out if it undoes less than this share of its excess cost. Of the rest the
# strongest are kept, some and so many more for each arc, since a damped response is rough and must be quick.
_LEAST_GAIN, _STRONGEST, _STRONGEST_PER_ARC = 0.02, 1200, 0.025


class Rerouting:
    """Classes that have the same alternative shift on it together, in proportion to their weights.

    Attributes:
        arcs: `B`.
        slope: `H`.
        solve: multiplies by the inverse of the matrix.
        parts: for each class, the rows of `B` x its own alternatives: their shares of a shift.
    """

    def __init__(
        self, traffic: Traffic, alternatives: Mapping[ClassState, Alternatives], slope: Floats, damping: float
    ) -> None:
        from scipy.sparse import csr_array, vstack

        listed = alternatives.values()
        _, first, which = np.unique(np.concatenate([each.key for each in listed]), True, True)
        arcs = vstack([each.arcs for each in listed], "csr")[first].astype(float)
        weights = [
            (each.weight + _TRACE * state.pairs.pce_demand.sum()) * (_theta(state, traffic, damping) if damping else 1)
            for state, each in alternatives.items()
        ]
        weight, stiffness = totals(which, np.concatenate(weights), len(first)), abs(arcs) @ slope
        if damping:
            kept = _strongest(weight * stiffness, len(slope))
            give = 1 / weight[kept]
        else:
            excess = totals(which, np.concatenate(weights) * np.concatenate([each.excess for each in listed])) / weight
            order = np.lexsort((-weight, np.diff(arcs.indptr)))
            sloped = slope > _FLAT * dot(slope, traffic.flow) / (traffic.flow.sum() or 1)
            kept = _independent(arcs[:, sloped], order[(excess <= weight * stiffness)[order]])
            give = _RIDGE * stiffness[kept]
        self.arcs, self.slope = arcs[kept], slope
        self.solve = factorised(csr_array(self.arcs * slope) @ self.arcs.T, give)
        self.parts: dict[ClassState, Sparse] = {}
        rows = np.split(which, np.cumsum([len(each) for each in weights])[:-1])
        for state, row, own in zip(alternatives, rows, weights, strict=True):
            entries = ratio(own, weight[row]), (row, np.arange(len(row)))
            self.parts[state] = csr_array(entries, shape=(len(first), len(row)))[kept]

    def shares(self, state: ClassState) -> Floats:
        """A class's share of each shift."""
        return np.asarray(self.parts[state].sum(axis=1))


def _independent(matrix: Sparse, order: Integers) -> Integers:
    """Those of the rows in this order that are no combination of earlier ones."""
    rows = matrix[order]
    indices, start = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    return order[independent_rows(rows.data, indices, start, rows.shape[1])]


def _strongest(gain: Floats, arcs: int) -> Integers:
    most = min(np.count_nonzero(gain > _LEAST_GAIN), _STRONGEST + int(_STRONGEST_PER_ARC * arcs))
    return np.argsort(-gain, kind="stable")[:most]


def _theta(state: ClassState, traffic: Traffic, damping: float) -> float:
    """For a unit of time."""
    if state.settings.theta is not None:
        return state.settings.theta * state.settings.cost_weights.mean_weight
    time = dot(traffic.flow, traffic.mean_time)
    return float(sum(each.pairs.pce_demand.sum() for each in traffic.classes) / (damping * time or np.inf))

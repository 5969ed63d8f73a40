"""Linear systems with a symmetric positive definite matrix."""

from collections.abc import Callable

import numpy as np

from pyrel.arrays import Flags, Floats, Sparse, dot
from pyrel.equilibrium.layout import Layout
from pyrel.runtime import Stop

Operator = Callable[[Floats], Floats]


def conjugate_gradients(
    apply: Operator, precondition: Operator, right: Floats, reduction: float, most: int, stop: Stop
) -> Floats:
    """An approximate solution. Unlike SciPy's, this stays out of BLAS, and judges the preconditioned error.

    So a singular preconditioner can keep the solution in a subspace.
    """
    solution, error = np.zeros(len(right)), right
    direction = precondition(error)
    first = size = dot(error, direction)
    for _ in range(most):
        image = apply(direction)
        curvature = dot(direction, image)
        if not (size > 0 and curvature > 0):
            break
        solution, error = solution + size / curvature * direction, error - size / curvature * image
        turned = precondition(error)
        last, size = size, dot(error, turned)
        if size <= reduction**2 * first or stop.reason:
            break
        direction = turned + size / last * direction
    return solution


def factorised(matrix: Sparse, diagonal: Floats) -> Operator:
    """The inverse of a sparse matrix plus a diagonal."""
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import splu

    filled = np.flatnonzero(matrix.diagonal())
    if not len(filled):
        return lambda right: right / diagonal
    inner = csc_array(csc_array(matrix)[filled][:, filled] + diags_array(diagonal[filled]))
    factors = splu(inner, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def solve(right: Floats) -> Floats:
        solution = right / diagonal
        solution[filled] = factors.solve(right[filled])
        return solution

    return solve


def independent_arcs(layout: Layout, weight: Floats) -> Flags:
    """The arcs of positive weight, less a heaviest spanning forest.

    A change of paths conserves flow at every node. So if it changes no flow on these arcs, it changes none at all.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import minimum_spanning_tree

    nodes, free = layout.graph.nodes, weight > 0
    arcs = np.argsort(-weight, kind="stable")[: free.sum()]
    low, high = np.sort([layout.tail[arcs], layout.head[arcs]], axis=0)
    first = np.unique(low.astype(np.int64) * nodes + high, return_index=True)[1]
    forest = minimum_spanning_tree(csr_array((first + 1.0, (low[first], high[first])), shape=(nodes, nodes)))
    free[arcs[forest.data.astype(int) - 1]] = False
    return free

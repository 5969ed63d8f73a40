"""Linear systems with a symmetric positive definite matrix."""

from collections.abc import Callable

import numpy as np

from pyrel.arrays import Floats, Sparse, dot
from pyrel.runtime import Stop

Operator = Callable[[Floats], Floats]


def conjugate_gradients(
    apply: Operator, precondition: Operator, right: Floats, reduction: float, most: int, stop: Stop
) -> Floats:
    """An approximate solution. Unlike SciPy's, this stays out of BLAS, and measures the preconditioned residual.

    So a singular preconditioner can keep the solution in a subspace.
    """
    solution, residual = np.zeros(len(right)), right
    direction = precondition(residual)
    first = size = dot(residual, direction)
    for _ in range(most):
        image = apply(direction)
        curvature = dot(direction, image)
        if not (size > 0 and curvature > 0):
            break
        solution, residual = solution + size / curvature * direction, residual - size / curvature * image
        preconditioned = precondition(residual)
        last, size = size, dot(residual, preconditioned)
        if size <= reduction**2 * first or stop.reason:
            break
        direction = preconditioned + size / last * direction
    return solution


def factorised(matrix: Sparse, diagonal: Floats) -> Operator:
    """The inverse of a sparse matrix plus a diagonal."""
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import splu

    filled = np.flatnonzero(matrix.diagonal())
    if not len(filled):
        return lambda right: (right.T / diagonal).T
    inner = csc_array(csc_array(matrix)[filled][:, filled] + diags_array(diagonal[filled]))
    try:
        factors = splu(inner, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # singular to round-off, as at extreme flows; its diagonal still serves as a preconditioner
        return lambda right: (right.T / (diagonal + matrix.diagonal())).T

    def solve(right: Floats) -> Floats:
        solution = (right.T / diagonal).T
        solution[filled] = factors.solve(right[filled])
        return solution

    return solve

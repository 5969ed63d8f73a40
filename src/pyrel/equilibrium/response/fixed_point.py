"""The fixed point of a linear map, by GMRES. SciPy's uses BLAS, whose bits depend on its threads."""

import math
from collections.abc import Callable

import numpy as np

from pyrel.arrays import Floats, dot
from pyrel.errors import InputError

_MOST_PRODUCTS, _MOST_RUNS = 600, 3  # GMRES starts again after so many products, and fails after so many runs


def fixed_point(feedback: Callable[[Floats], Floats], right: Floats, precision: float) -> Floats:
    """Solve `x = right + feedback(x)` for an array of any shape, until the residual is this share of `right`."""

    def apply(x: Floats) -> Floats:
        return x - feedback(x.reshape(right.shape)).ravel()

    solution, residual = np.zeros(right.size), right.ravel()
    allowed = precision * _length(residual)
    for _ in range(_MOST_RUNS):
        step, left = _run(apply, residual, allowed)
        solution += step
        if left <= allowed:
            return solution.reshape(right.shape)
        residual = right.ravel() - apply(solution)
    raise InputError("the equilibrium's derivatives cannot be found: it is unstable, or theta is too large")


def _run(apply: Callable[[Floats], Floats], residual: Floats, allowed: float) -> tuple[Floats, float]:
    """The best step in a Krylov space, and the length of the residual that it leaves."""
    from scipy.linalg import solve_triangular

    basis, triangle = np.empty((_MOST_PRODUCTS, len(residual))), np.zeros((_MOST_PRODUCTS,) * 2)
    rotations, reached, vector = list[tuple[float, float]](), list[float](), residual
    left = length = _length(residual)
    while abs(left) > allowed and (size := len(reached)) < _MOST_PRODUCTS:
        basis[size] = vector / length
        vector, parts = apply(basis[size]), np.zeros(size + 1)
        for _ in range(2):  # once leaves the basis far from orthogonal
            along = np.einsum("jk,k", basis[: size + 1], vector)
            vector, parts = vector - np.einsum("j,jk", along, basis[: size + 1]), parts + along
        column, length = parts.tolist(), _length(vector)
        for k, (cos, sin) in enumerate(rotations):
            column[k : k + 2] = cos * column[k] + sin * column[k + 1], cos * column[k + 1] - sin * column[k]
        if not (radius := math.hypot(column[-1], length)) > 0:
            break
        rotations.append((column[-1] / radius, length / radius))
        triangle[: size + 1, size] = *column[:-1], radius
        reached.append(rotations[-1][0] * left)
        left *= -rotations[-1][1]
    size = len(reached)
    amounts = solve_triangular(triangle[:size, :size], reached, check_finite=False) if size else np.empty(0)
    return np.einsum("j,jk", amounts, basis[:size]), abs(left)


def _length(vector: Floats) -> float:
    return math.sqrt(dot(vector, vector))

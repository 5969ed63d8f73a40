"""Newton's method on the dual of the entropy problem, whose variables are a multiplier for each link."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyrel._core.bush_cycles import BushCycles
from pyrel._core.bushes import Bushes
from pyrel.arrays import Flags, Floats, Sparse, dot, totals
from pyrel.equilibrium.problem.layout import independent_arcs
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.linear import Operator, conjugate_gradients, factorised

_COST_SHARE = 0.01  # of its precision, by which the errors in link flows may change the gap once the fit is done
_MOST_STEPS, _MOST_CHANGE = 60, 5.0  # damping keeps one step from changing a multiplier by much more
_RESIDUAL_REDUCTION, _MOST_PRODUCTS = 0.03, 40  # at which the conjugate gradients of one step end
# A step is shortened if the dual falls at its end more steeply than this share of its first rate of rise, each time to
# no less than a share. The fit fails at the least step.
_OVERSHOOT, _LEAST_SHORTENING, _LEAST_STEP = 0.7, 0.1, 1e-9
# The preconditioner has at most so many cycles, the heaviest. It is factorised if their squared lengths add up to at
# most this work, and else is a diagonal. It is made anew after so many products, which take about as long.
_MOST_CYCLES, _MOST_WORK, _PRODUCTS_TO_RENEW = 200_000, 20_000_000, 16


class _Preconditioner(NamedTuple):
    """An approximate inverse of the damped Hessian. Making one takes as long as many products, so steps share it."""

    solve: Operator
    free: Flags  # the arcs whose multipliers may change
    diagonal: Floats  # of the Hessian
    damping: Floats


class MultiplierFit:
    """Finds the multipliers at which logit shares on some `bushes` load the links as these are loaded at first.

    Only the `constrained` links have one. `total_cost` is that of the bushes' trips, in units of time.
    """

    def __init__(self, traffic: Traffic, bushes: Sequence[Bushes], constrained: Flags, total_cost: float) -> None:
        self._traffic, self._bushes, self._constrained, self._total_cost = traffic, bushes, constrained, total_cost
        self._preconditioner: _Preconditioner | None = None
        self._products = 0  # with the Hessian, since that was made
        self._slope = traffic.times.delay(traffic.flow)[0].slope
        self._target = sum((each.load() for each in bushes), np.zeros(len(traffic.flow)))

    def _gradient(self, multiplier: Floats) -> Floats:
        """The dual's gradient: the flow that these multipliers load on each link, less its equilibrium flow."""
        for bushes in self._bushes:
            bushes.weigh(multiplier)
        return (sum(bushes.load() for bushes in self._bushes) - self._target) * self._constrained

    def run(self, precision: float) -> bool:
        """Returns whether it converged. The bushes keep the shares that it ends with."""
        flow, multiplier = self._traffic.flow, np.zeros(len(self._target))
        gradient = self._gradient(multiplier)
        for _ in range(_MOST_STEPS):
            error = np.abs(gradient)
            small = error.sum() <= max(precision, 1e-11) * flow.sum()
            harmless = dot(self._slope * flow, error) <= _COST_SHARE * precision * self._total_cost
            if (small and harmless) or error.max() <= 1e-13 * flow.max():
                return True
            if self._traffic.stop.reason:
                break
            step = self._newton_step(gradient)
            rate, share = dot(gradient, step), 1.0
            # The dual is concave, so its slope along the step tells whether that went too far.
            steepest = -_OVERSHOOT * abs(rate)
            while not (there := dot(gradient := self._gradient(multiplier + share * step), step)) >= steepest:
                share *= max(rate / (rate - there) if math.isfinite(there) else 0.0, _LEAST_SHORTENING)
                if share < _LEAST_STEP:
                    self._gradient(multiplier)
                    return False
            multiplier = multiplier + share * step
        return False

    def _newton_step(self, gradient: Floats) -> Floats:
        """A damped Newton step for the multipliers.

        The damping is in proportion to the error. So it bounds the step where few drivers have a choice, and vanishes
        at the solution.
        """
        kept = self._preconditioner
        if kept is None or self._products >= _PRODUCTS_TO_RENEW:
            kept = self._preconditioner = self._new_preconditioner(gradient)
            self._products = 0
        damping = self._damping(gradient, kept.diagonal)
        scale = np.sqrt((kept.diagonal + kept.damping) / (kept.diagonal + damping))

        def respond(rise: Floats) -> Floats:
            self._products += 1
            return sum((bushes.respond(rise) for bushes in self._bushes), damping * rise) * kept.free

        return conjugate_gradients(
            respond,
            lambda error: scale * kept.solve(scale * error),
            gradient * kept.free,
            _RESIDUAL_REDUCTION,
            _MOST_PRODUCTS,
            self._traffic.stop,
        )

    def _damping(self, gradient: Floats, diagonal: Floats) -> Floats:
        by_error = np.abs(gradient) / _MOST_CHANGE
        return np.asarray(by_error + 1e-10 * diagonal + 1e-13 * self._traffic.flow.max())

    def _new_preconditioner(self, gradient: Floats) -> _Preconditioner:
        from scipy.sparse import diags_array

        cycles, weight = self._cycles()
        diagonal = weight @ abs(cycles)
        damping = self._damping(gradient, diagonal)
        free = independent_arcs(self._traffic.layout, np.where(self._constrained, diagonal, np.inf)) & self._constrained
        cycles = cycles @ diags_array(free.astype(float))
        work = np.sum(np.diff(cycles.indptr) ** 2.0)
        if len(weight) < _MOST_CYCLES and work <= _MOST_WORK:
            solve = factorised(cycles.T @ diags_array(weight) @ cycles, damping)
            return _Preconditioner(solve, free, diagonal, damping)
        return _Preconditioner(lambda error: error / (diagonal + damping), self._constrained, diagonal, damping)

    def _cycles(self) -> tuple[Sparse, Floats]:
        """The bushes' distinct cycles as a sparse matrix over the arcs, and their weights."""
        from scipy.sparse import csr_array, vstack

        rows, weights = [], []
        for bushes in self._bushes:
            bush_cycles = BushCycles(bushes, self._traffic.layout.hash_keys)
            _, first, which = np.unique(bush_cycles.key, return_index=True, return_inverse=True)
            weight = totals(which, bush_cycles.weight)
            heaviest = np.argsort(-weight, kind="stable")[:_MOST_CYCLES]
            shape = len(heaviest), len(self._target)
            rows.append(csr_array(bush_cycles.trace(first[heaviest].astype(np.int64)), shape=shape))
            weights.append(weight[heaviest])
        return csr_array(vstack(rows)), np.concatenate(weights)

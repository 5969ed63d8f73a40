"""Maximum likelihood of the path flows, the dispersion and the counting error, by Fisher scoring.

A faint pull toward the most likely flows, `pull · Σ flow ln(flow / most likely)`, settles what the counts leave open.
It starts strong, which keeps early steps away from zero flows, and is eased until it hardly moves what they decide.
"""

import math
from typing import NamedTuple

import numpy as np

from pyrel.analysis.estimation.freedom import Freedom
from pyrel.analysis.estimation.likelihood import Days
from pyrel.arrays import Flags, Floats, dot, ratio
from pyrel.equilibrium.linear import Operator, conjugate_gradients
from pyrel.runtime import Stop

ROUNDING = 1 / 12  # the variance of rounding to whole vehicles. It keeps the covariance regular.
_LAST_PULL = 0.1  # over a typical counted flow
_SETTLED = 1e-4  # the gain in log-likelihood that a further step may promise
_MOST_STEPS = 200
_PROBES = 12


class Point(NamedTuple):
    flow: Floats  # of the free paths
    scales: Floats  # the dispersion and the counting error


class Fit:
    """The counts have the covariance `level (dispersion · common flow + count_error · diag(flow)) level`."""

    def __init__(
        self, freedom: Freedom, days: Days, flow: Floats, mean: Floats, level: Floats, given: Floats, stop: Stop
    ) -> None:
        """`flow` is the model's and `mean` the counts'. `given` has the two scales, or NaN for one to fit."""
        self._freedom, self._days, self._stop = freedom, days, stop
        unused = flow <= 0  # the model has no traffic there, so only the counts can give its size
        self._level = np.outer(level, level)
        self._common = freedom.common + np.diag(unused * mean)
        self._noise = np.diag(np.where(unused, mean, flow)) * self._level
        self._typical = float(np.mean(np.where(unused, mean, flow))) or 1.0
        self.fitted: Flags = np.isnan(given)
        # With no flow in common, both scales only scale the diagonal.
        self.confounded = bool(self.fitted.all() and np.allclose(self._common * self._level, self._noise))
        self.point = Point(freedom.flow, np.where(self.fitted, 1.0, given))
        if self.confounded:
            self.fitted[1], self.point.scales[1] = False, 0
        self.converged = self._climb(None)

    def covariance(self, point: Point) -> Floats:
        dispersion, error = point.scales
        return np.asarray(dispersion * self._shared(point) + error * self._noise + ROUNDING * np.eye(len(self._noise)))

    @property
    def log_likelihood(self) -> float:
        return self._days.judge(self.covariance(self.point))[0]

    def free_the_flows(self) -> None:
        if self._freedom.uses.nnz:
            for pull in np.geomspace(1e4, 1, 5) * _LAST_PULL / self._typical:
                self.converged = self._climb(pull)

    def _shared(self, point: Point) -> Floats:
        change = self._freedom.uses.T @ (point.flow - self._freedom.flow)
        return np.asarray((self._common + change.reshape(self._common.shape)) * self._level)

    def _objective(self, point: Point, pull: float) -> float:
        divergence = dot(point.flow, np.log(point.flow / self._freedom.flow))
        return self._days.judge(self.covariance(point))[0] - pull * divergence

    def _climb(self, pull: float | None) -> bool:
        """With no `pull`, the path flows are held."""
        last = pull is None or pull <= 1.01 * _LAST_PULL / self._typical
        for _ in range(_MOST_STEPS if last else 4):
            if self._stop.reason:
                return False
            point, linear = self.point, _Linear(self, self.point)
            gradient = linear.gradient - np.append((pull or 0) * np.log(point.flow / self._freedom.flow), [0, 0])
            variance = point.flow / pull if pull else None
            moving = self.fitted & ((point.scales > 0) | (gradient[-2:] > 0))
            step = linear.solver(variance, moving)(gradient)
            if (blocked := (point.scales == 0) & (step[-2:] < 0)).any():
                step = linear.solver(variance, moving & ~blocked)(gradient)
            if dot(step, gradient) <= 2 * (_SETTLED if pull else 1e-9):
                return True
            if not self._search(step, dot(step, gradient), pull or 0):
                return dot(step, gradient) <= 100 * _SETTLED
        return False

    def _search(self, step: Floats, rate: float, pull: float) -> bool:
        flow, scales = self.point
        present = self._objective(self.point, pull)
        share = min(1.0, *ratio(scales, np.maximum(-step[-2:], 0), math.inf))
        for _ in range(30):
            growth = share * step[:-2] / flow
            trial = flow * np.where(growth > 0, 1 + growth, np.exp(np.clip(growth, -5, 0)))
            restored = self._freedom.restored(trial) if pull else flow
            if restored is not None:
                moved = scales + share * step[-2:]
                point = Point(restored, np.where(moved > 1e-12 * scales, moved, 0))
                if self._objective(point, pull) > present + 1e-4 * share * rate:
                    self.point = point
                    return True
            share /= 3
        return False

    def doubts(self, seed: int) -> tuple[Floats, Floats]:
        """The standard errors of the scales, and for each free path the share of its variance that the counts remove.

        Before the counts, a flow is taken to be uncertain by its own size. A path that the link flows fix has NaN.
        """
        freedom, rng = self._freedom, np.random.default_rng(seed)
        variance, paths = freedom.flow**2, len(freedom.flow)
        solve, project = _Linear(self, self.point).solver(variance, self.fitted), freedom.projection(variance)
        units = [np.append(np.zeros(paths), unit) for unit in np.eye(2)]
        errors = np.sqrt([max(dot(solve(unit), unit), 0) for unit in units])
        before, after = np.zeros((2, paths))
        for _ in range(_PROBES if paths else 0):
            change = project(rng.standard_normal(paths) / freedom.flow)
            before += change**2
            after += change * solve(np.append(change / variance, [0, 0]))[:-2]
        return errors, np.where(before > 1e-10 * variance, 1 - np.clip(ratio(after, before), 0, 1), np.nan)


class _Linear:
    """The likelihood's gradient and Fisher information at one point, by the free flows and then the two scales."""

    def __init__(self, fit: Fit, point: Point) -> None:
        self._fit, self._by_flow = fit, point.scales[0] * fit._level
        self._by_scale = np.array([fit._shared(point), fit._noise])
        _, slope, self._inverse = fit._days.judge(fit.covariance(point))
        self.gradient = self._pulled_back(slope)

    def _pulled_back(self, matrix: Floats) -> Floats:
        by_flow = self._fit._freedom.uses @ (matrix * self._by_flow).ravel()
        return np.append(by_flow, (self._by_scale * matrix).sum(axis=(1, 2)))

    def _information(self, step: Floats) -> Floats:
        change = (self._fit._freedom.uses.T @ step[:-2]).reshape(self._inverse.shape) * self._by_flow
        change += step[-2] * self._by_scale[0] + step[-1] * self._by_scale[1]
        return self._pulled_back(self._fit._days.days / 2 * (self._inverse @ change @ self._inverse))

    def solver(self, variance: Floats | None, moving: Flags) -> Operator:
        """The inverse of the information, with a prior of these variances on the flows, and only some scales moving."""
        paths = len(self.gradient) - 2
        scales = np.array([self._information(np.append(np.zeros(paths), unit))[-2:] for unit in np.eye(2)])
        size = np.outer(*[ratio(moving.astype(float), np.sqrt(np.diag(scales)))] * 2)
        by_scale = size * np.linalg.pinv(size * scales, 1e-12, True)
        if variance is None or not paths:
            return lambda right: np.append(np.zeros(paths), by_scale @ right[-2:])
        project = self._fit._freedom.projection(variance)

        def precondition(right: Floats) -> Floats:
            return np.append(project(right[:-2]), by_scale @ right[-2:])

        def allowed(right: Floats) -> Floats:
            """What pushes against the constraints can be vast, and its round-off would swamp the rest."""
            return np.append(project(right[:-2]) / variance, right[-2:])

        def apply(step: Floats) -> Floats:
            return allowed(self._information(step) + np.append(step[:-2] / variance, [0, 0]))

        return lambda right: conjugate_gradients(apply, precondition, allowed(right), 1e-4, 150, self._fit._stop)

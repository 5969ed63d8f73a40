"""How a logit equilibrium responds to small changes of its links.

A path's cost is a function of its sums of the arcs' *moments*: the mean time, its own variance, and its shared factors.
An arc's moments depend on its own flow and values alone, so one finite difference over all arcs at once gives all
their derivatives.
"""

from collections.abc import Callable

import numpy as np

from pyrel._core.loading import load
from pyrel.arrays import Floats, ratio, totals
from pyrel.equilibrium.logit import Choosers
from pyrel.equilibrium.traffic import Traffic
from pyrel.errors import InputError
from pyrel.uncertainty import LinkTimes

_NUDGE = 1e-5
_MOST_PRODUCTS = 600


def moments(times: LinkTimes, flow: Floats) -> Floats:
    """Rows by arc: the mean time, its own variance, and its shared factors."""
    own, shared, _ = times.covariance(flow)
    return np.vstack([times.least + times.delay(flow)[0].value, own, shared.T])


def derivative(function: Callable[[Floats], Floats], at: Floats, size: Floats | float) -> Floats:
    """Of a function that works element by element, from above. `size` is that of a typical argument."""
    step = _NUDGE * size
    return (4 * function(at + step) - function(at + 2 * step) - 3 * function(at)) / (2 * step)


class _Class:
    """`weights` has each path's cost for one more unit of each row of `moments` on one of its arcs."""

    def __init__(self, fleet: Choosers, present: Floats) -> None:
        self.fleet, attitude = fleet, fleet.kind.attitude
        self.pair, self.flow, sums = self._sums(present if not fleet.costs.additive else present[:1])
        self.time = sums[0]
        self.weights: list[Floats | float] = [attitude.mean_weight, attitude.risk_variance]
        if not fleet.costs.additive:
            deviation = np.sqrt(sums[1] + (sums[2:] ** 2).sum(axis=0))
            by_variance = attitude.risk_variance + ratio(np.full(len(deviation), attitude.risk_sd / 2), deviation)
            self.weights[1:] = [by_variance, *(2 * by_variance * sums[2:])]

    def _sums(self, rows: Floats) -> tuple[np.ndarray, Floats, Floats]:
        routes = self.fleet.routes
        return routes.path_sums(np.ascontiguousarray(rows.T), 0, routes.origins, self.fleet.threads)

    def lost(self, rise: Floats) -> Floats:
        """The flow that each path loses if its cost rises."""
        mean = ratio(totals(self.pair, self.flow * rise, len(self.fleet.pairs.cars)), self.fleet.pairs.cars)
        return np.asarray(self.fleet.theta * self.flow * (rise - mean[self.pair]))

    def forward(self, change: Floats, fixed: Floats | float) -> Floats:
        """The change in arc flows, at this change in the moments and in the fixed cost."""
        rows = self._sums(np.vstack([change[: len(self.weights)], fixed + np.zeros(change.shape[1])]))[2]
        rise = sum((weight * row for weight, row in zip(self.weights, rows, strict=False)), rows[-1])
        return -load(self.fleet.routes, self.lost(rise), self.fleet.threads)

    def backward(self, by_cost: Floats, rows: int) -> Floats:
        """From a derivative by each path's cost to that by each row of the moments, and last by the fixed cost."""
        routes, threads = self.fleet.routes, self.fleet.threads
        result = np.zeros((rows + 1, routes.graph.arcs))
        result[-1] = load(routes, by_cost, threads)
        for row, weight in enumerate(self.weights):
            result[row] = weight * result[-1] if isinstance(weight, float) else load(routes, weight * by_cost, threads)
        return result


class Response:
    """At traffic that has just been solved, and must stay as it is."""

    def __init__(self, traffic: Traffic, precision: float) -> None:
        self._traffic, self._precision, flow = traffic, precision, traffic.flow
        self.moments = moments(traffic.times, flow)
        self._by_flow = derivative(lambda at: moments(traffic.times, at), flow, flow + 1e-3 * (flow.max() or 1))
        self._classes = [_Class(fleet, self.moments) for fleet in traffic.choosers]

    def flows(self, change: Floats, tolls: Floats) -> Floats:
        """The change in the arcs' vehicles, if at the present flows their moments and their tolls change so."""
        fixed = [own.fleet.kind.attitude.toll_factor * tolls for own in self._classes]
        direct = sum(own.forward(change, each) for own, each in zip(self._classes, fixed, strict=True))
        cars = self._solve(lambda cars: sum(own.forward(self._by_flow * cars, 0) for own in self._classes), direct)
        parts = zip(self._classes, fixed, strict=True)
        return np.asarray(
            sum(own.forward(change + self._by_flow * cars, each) / own.fleet.kind.pce for own, each in parts)
        )

    def adjoint(self, of: str | Floats) -> tuple[Floats, Floats]:
        """The derivatives of "total_time", "total_cost" or a weighted sum of vehicles, by the moments and the tolls.

        They allow for all drivers' response, and take one linear solve.
        """
        rows, classes = len(self.moments), self._classes
        direct = []
        for own in classes:
            if not isinstance(of, str):
                by_cost = -own.fleet.logit.respond(of, 0)[0]
            elif of == "total_time":
                by_cost = -own.lost(own.time)
            else:
                by_cost = own.flow - own.lost(np.where(own.flow > 0, own.fleet.logit.cost, 0))
            part = own.backward(by_cost, rows)
            part[0] += own.fleet.flow * (isinstance(of, str) and of == "total_time")
            direct.append(part / own.fleet.kind.pce)

        def through_flows(worth: Floats) -> list[Floats]:
            return [-own.backward(own.fleet.logit.respond(worth, 0)[0], rows) for own in classes]

        def by_flow(parts: list[Floats]) -> Floats:
            return np.asarray(sum((part[:-1] * self._by_flow).sum(axis=0) for part in parts))

        worth = self._solve(lambda worth: by_flow(through_flows(worth)), by_flow(direct))
        parts = [first + second for first, second in zip(direct, through_flows(worth), strict=True)]
        by_toll = sum(own.fleet.kind.attitude.toll_factor * part[-1] for own, part in zip(classes, parts, strict=True))
        return np.sum(parts, axis=0)[:-1], np.asarray(by_toll)

    def _solve(self, feedback: Callable[[Floats], Floats | int], right: Floats | int) -> Floats:
        """`x = right + feedback(x)`."""
        from scipy.sparse.linalg import LinearOperator, gmres

        arcs = len(self._traffic.flow)
        operator = LinearOperator((arcs, arcs), lambda x: x - feedback(np.ascontiguousarray(x)), dtype=float)
        solution, failed = gmres(
            operator, right + np.zeros(arcs), rtol=self._precision, restart=_MOST_PRODUCTS, maxiter=3
        )
        if failed:
            raise InputError("the equilibrium's response cannot be found: it is unstable, or theta is too large")
        return np.asarray(solution)

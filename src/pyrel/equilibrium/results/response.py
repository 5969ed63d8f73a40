"""How a logit equilibrium responds to small changes of its links.

A path's cost is a function of its sums of the arcs' *moments*: the mean time, its own variance, and its shared factors.
An arc's moments depend on its own flow and values alone, so one finite difference over all arcs at once gives all
their derivatives.
"""

from collections.abc import Callable

import numpy as np

from pyrel._core.loading import load
from pyrel.arrays import Floats, ratio, totals
from pyrel.equilibrium.solver.logit import LogitClass
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.errors import InputError
from pyrel.tuning import Tuning
from pyrel.uncertainty import LinkTimes


def moments(times: LinkTimes, flow: Floats) -> Floats:
    """Rows by arc: the mean time, its own variance, and its shared factors."""
    own, shared = times.covariance(flow)[:2]
    return np.vstack([times.least + times.delay(flow)[0].value, own, shared.T])


def derivative(function: Callable[[Floats], Floats], at: Floats, size: Floats | float, tuning: Tuning) -> Floats:
    """The derivative of an elementwise function, by forward differences. `size` is that of a typical argument."""
    step = tuning.derivative_step * size
    return (4 * function(at + step) - function(at + 2 * step) - 3 * function(at)) / (2 * step)


class _ClassResponse:
    """`weights` has each path's cost for one more unit of each row of `moments` on one of its arcs."""

    def __init__(self, state: LogitClass, present: Floats) -> None:
        if state.cost.adjacency is not None:
            raise InputError(
                "there are no derivatives for drivers who weigh risk when adjacent links vary together; "
                "leave out risk_sd and risk_variance, or choose another uncertainty model"
            )
        self.state, cost_weights = state, state.settings.cost_weights
        self.pair, self.flow, sums = self._sums(present if not state.costs.additive else present[:1])
        self.time = sums[0]
        self.weights: list[Floats | float] = [cost_weights.mean_weight, cost_weights.risk_variance]
        if not state.costs.additive:
            sd = np.sqrt(sums[1] + (sums[2:] ** 2).sum(axis=0))
            by_variance = cost_weights.risk_variance + ratio(np.full(len(sd), cost_weights.risk_sd / 2), sd)
            self.weights[1:] = [by_variance, *(2 * by_variance * sums[2:])]

    def _sums(self, rows: Floats) -> tuple[np.ndarray, Floats, Floats]:
        store = self.state.store
        return store.path_sums(np.ascontiguousarray(rows.T), 0, store.origins, self.state.threads)

    def lost(self, rise: Floats) -> Floats:
        """The flow that each path loses if its cost rises."""
        mean = ratio(totals(self.pair, self.flow * rise, len(self.state.pairs.pce_demand)), self.state.pairs.pce_demand)
        return np.asarray(self.state.theta * self.flow * (rise - mean[self.pair]))

    def forward(self, change: Floats, fixed: Floats | float) -> Floats:
        """The change in arc flows, at this change in the moments and in the fixed cost."""
        rows = self._sums(np.vstack([change[: len(self.weights)], fixed + np.zeros(change.shape[1])]))[2]
        rise = sum((weight * row for weight, row in zip(self.weights, rows, strict=False)), rows[-1])
        return -load(self.state.store, self.lost(rise), self.state.threads)

    def backward(self, by_cost: Floats, rows: int) -> Floats:
        """From a derivative by each path's cost to that by each row of the moments, and last by the fixed cost."""
        store, threads = self.state.store, self.state.threads
        result = np.zeros((rows + 1, store.graph.arcs))
        result[-1] = load(store, by_cost, threads)
        for row, weight in enumerate(self.weights):
            result[row] = weight * result[-1] if isinstance(weight, float) else load(store, weight * by_cost, threads)
        return result

    def backward_from_flows(self, by_flow: Floats, rows: int) -> Floats:
        """`backward`, from a derivative by each arc's flow."""
        if not self.state.costs.additive:
            return -self.backward(self.state.logit.respond(by_flow, 0)[0], rows)
        weights = np.zeros(rows + 1)
        weights[[0, 1, -1]] = *self.weights, 1
        return np.outer(-weights, self.state.logit.respond_on_arcs(by_flow, 0)[0])


class Response:
    """The linear response of traffic that has just been solved. The traffic must not change while this is in use."""

    def __init__(self, traffic: Traffic, precision: float) -> None:
        self._traffic, self._precision, flow = traffic, precision, traffic.flow
        self.moments = moments(traffic.times, flow)
        typical = flow + traffic.tuning.derivative_min_flow * (flow.max() or 1)
        self._by_flow = derivative(lambda at: moments(traffic.times, at), flow, typical, traffic.tuning)
        self._classes = [_ClassResponse(state, self.moments) for state in traffic.logit_classes]

    def flows(self, change: Floats, tolls: Floats) -> Floats:
        """The change in the arcs' vehicles, if at the present flows their moments and their tolls change so."""
        fixed = [own.state.settings.cost_weights.toll_factor * tolls for own in self._classes]
        direct = sum(own.forward(change, each) for own, each in zip(self._classes, fixed, strict=True))
        pce_flow = self._solve(
            lambda pce_flow: sum(own.forward(self._by_flow * pce_flow, 0) for own in self._classes), direct
        )
        parts = zip(self._classes, fixed, strict=True)
        return np.asarray(
            sum(own.forward(change + self._by_flow * pce_flow, each) / own.state.settings.pce for own, each in parts)
        )

    def adjoint(self, of: str | Floats, by_class: Floats | None = None) -> tuple[Floats, Floats]:
        """The derivatives of "total_time", "total_cost" or a weighted sum of vehicles, by the moments and the tolls.

        They allow for all drivers' response, and take one linear solve. `by_class` weighs each class's part.
        """
        rows, classes = len(self.moments), self._classes
        direct = []
        for own, weight in zip(classes, np.ones(len(classes)) if by_class is None else by_class, strict=True):
            if not isinstance(of, str):
                by_cost = -own.state.logit.respond(of, 0)[0]
            elif of == "total_time":
                by_cost = -own.lost(own.time)
            else:
                by_cost = own.flow - own.lost(np.where(own.flow > 0, own.state.logit.cost, 0))
            part = own.backward(by_cost, rows)
            part[0] += own.state.flow * (isinstance(of, str) and of == "total_time")
            direct.append(weight * part / own.state.settings.pce)

        def through_flows(multiplier: Floats) -> list[Floats]:
            return [own.backward_from_flows(multiplier, rows) for own in classes]

        def by_flow(parts: list[Floats]) -> Floats:
            return np.asarray(sum((part[:-1] * self._by_flow).sum(axis=0) for part in parts))

        multiplier = self._solve(lambda multiplier: by_flow(through_flows(multiplier)), by_flow(direct))
        parts = [first + second for first, second in zip(direct, through_flows(multiplier), strict=True)]
        by_toll = sum(
            own.state.settings.cost_weights.toll_factor * part[-1] for own, part in zip(classes, parts, strict=True)
        )
        return np.sum(parts, axis=0)[:-1], np.asarray(by_toll)

    def _solve(self, feedback: Callable[[Floats], Floats | int], right: Floats | int) -> Floats:
        """Solve `x = right + feedback(x)`, for a linear `feedback`."""
        from scipy.sparse.linalg import LinearOperator, gmres

        arcs, tuning = len(self._traffic.flow), self._traffic.tuning
        operator = LinearOperator((arcs, arcs), lambda x: x - feedback(np.ascontiguousarray(x)), dtype=float)
        solution, failed = gmres(
            operator,
            right + np.zeros(arcs),
            rtol=self._precision,
            restart=tuning.response_max_products,
            maxiter=tuning.response_max_restarts,
        )
        if failed:
            raise InputError("the equilibrium's response cannot be found: it is unstable, or theta is too large")
        return np.asarray(solution)

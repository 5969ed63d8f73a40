"""What a path costs at given flows, and approximations of that cost which add over links."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyrel._core.costs import PathCost
from pyrel._core.loading import risk_gradient
from pyrel._core.path_store import PathStore
from pyrel.arrays import Flags, Floats, dot, ratio
from pyrel.delay import Curve
from pyrel.equilibrium.problem.layout import Layout
from pyrel.errors import InputError, check_number
from pyrel.uncertainty import LinkTimes

_LARGEST_COST = 1e100  # far from overflow, even when squared and summed
# The surrogate's least correlation of a link's time with that of its users' paths. The users differ, and a slope that
# is too low makes a step overshoot.
_LEAST_CORRELATION = 0.25


@dataclass(frozen=True)
class CostWeights:
    """`mean_weight · mean + toll_factor · toll + distance_factor · length`, plus one of the two prices of risk."""

    risk_sd: float
    risk_variance: float
    mean_weight: float
    toll_factor: float
    distance_factor: float

    def __post_init__(self) -> None:
        check_number("toll_factor", self.toll_factor)  # it may come from a value of time near 0
        if self.risk_sd and self.risk_variance:
            raise InputError("give risk_sd or risk_variance, not both: a path's cost has one term for risk")

    @property
    def weighs_risk(self) -> bool:
        return bool(self.risk_sd or self.risk_variance)

    def cost(self, mean: Floats, sd: Floats) -> Floats:
        """The cost of a travel time, without toll and length."""
        return self.mean_weight * mean + (self.risk_sd + self.risk_variance * sd) * sd


def adds_over_links(weights: CostWeights, times: LinkTimes) -> bool:
    """Whether a path's cost is the sum of its links'. The variances of independent links add up too."""
    if not (times.random and weights.weighs_risk):
        return True
    return not (weights.risk_sd or times.covariance(np.zeros(len(times.least))).has_factors)


class Costs:
    """One class's costs on one graph. Flows are by arc."""

    def __init__(
        self, layout: Layout, times: LinkTimes, cost_weights: CostWeights, toll: Floats, banned: Flags
    ) -> None:
        self.times, self.cost_weights, self._layout, self.banned = times, cost_weights, layout, banned
        self.toll, length = toll, layout.column("length")
        self._gradient_of: PathCost | None = None
        self.fixed = cost_weights.toll_factor * toll + cost_weights.distance_factor * length
        self._empty = cost_weights.mean_weight * times.least + self.fixed
        self._layout.refuse(self._empty < 0, "has a negative cost: its toll is a reward that outweighs its time")
        self.averse = times.random and cost_weights.weighs_risk
        self.additive = adds_over_links(cost_weights, times)

    def of_paths(self, flow: Floats) -> PathCost:
        """The true cost of any path, in the form that the kernels evaluate."""
        if self.additive:
            return self.link_by_link(flow)
        cost_weights = self.cost_weights
        own, shared, _, adjacent = self.times.covariance(flow)
        self._checked(np.sqrt(own) + np.abs(shared).sum(axis=1))
        risk = cost_weights.risk_sd, cost_weights.risk_variance
        return PathCost(self.additive_part(flow), own, shared, *risk, self._layout.adjacency(adjacent))

    def additive_part(self, flow: Floats) -> Floats:
        """Each arc's cost without risk."""
        return self._checked(self._empty + self.cost_weights.mean_weight * self.times.delay(flow)[0].value)

    def link_by_link(self, flow: Floats) -> PathCost:
        """An additive cost that prices each link as if it were a whole path. If risk adds over links, it is exact."""
        return PathCost(self._checked(self._empty + self.congestion_cost(flow)))

    def congestion_cost(self, flow: Floats) -> Floats:
        """What traffic adds to each link's cost, if the link is priced as a whole path."""
        return self._curve(1.0, 0.0)(flow).value

    def tangent(
        self, flow: Floats, class_flow: Floats, store: PathStore, cost: PathCost, threads: int, variance_factor: float
    ) -> PathCost:
        """An additive cost that prices each link's risk at the marginal cost to the link's average user.

        A user whose other links vary less, or more, would weigh the link's own variance differently. The
        `variance_factor` multiplies that weight, so that a search can stand for such users too.
        """
        own, shared, _, adjacent = self.times.covariance(flow)
        by_own, by_shared, by_adjacent = self._gradient(store, cost, threads)
        risk = variance_factor * own * by_own + (shared * by_shared).sum(axis=1)
        additive = self.additive_part(flow)
        if adjacent is not None:
            risk += variance_factor * adjacent * by_adjacent / 2  # each of two links bears half of their joint term
            # Even an empty link may vary. It is priced for the class's average user, between links like itself.
            typical = variance_factor * (own + 2 * adjacent**2) * by_own.sum()
            typical += (shared * by_shared.sum(axis=0)).sum(axis=1)
            return PathCost(additive + np.maximum(ratio(risk, class_flow, typical / (class_flow.sum() or 1)), 0))
        used = (class_flow > 0) & (risk > 0)
        return PathCost(
            np.where(used, additive + ratio(risk, class_flow), self._checked(self._empty + self.congestion_cost(flow)))
        )

    def surrogate(
        self, flow: Floats, class_flow: Floats, store: PathStore, cost: PathCost, threads: int
    ) -> Callable[[Floats], Curve]:
        """Link costs, up to a constant, that respond to flow as the path cost of each link's average user does.

        They only steer the flow shifts. Paths are priced exactly before each step, so the equilibrium does not depend
        on them.
        """
        if self.additive:
            return self._curve(1.0, 0.0)
        cost_weights = self.cost_weights
        own, shared, _, adjacent = self.times.covariance(flow)
        sd = self.times.delay(flow)[1].value
        by_own, by_shared, by_adjacent = self._gradient(store, cost, threads)
        # The derivative of its users' cost by a link's standard deviation, if all its variance terms grow in step.
        joints = 0.0 if adjacent is None else adjacent * by_adjacent
        total = ratio(2 * own * by_own + (shared * by_shared).sum(axis=1) + joints, sd)
        used = (class_flow > 0) & (sd > 0)
        each = ratio(total, class_flow * used)
        if cost_weights.risk_sd:
            # Over `risk_sd`, that is the correlation between the times of the link and of its users' paths.
            floor = _LEAST_CORRELATION
            return self._curve(np.where(used, floor + (1 - floor) * each / cost_weights.risk_sd, 1.0), 0.0)
        rest = np.maximum(each - 2 * cost_weights.risk_variance * sd, 0)
        typical = dot(rest, class_flow * used) / max(float(class_flow[used].sum()), np.finfo(float).tiny)
        return self._curve(1.0, np.where(used, rest, typical))

    def _gradient(self, store: PathStore, cost: PathCost, threads: int) -> tuple[Floats, Floats, Floats]:
        """The derivatives of Σ flow · path cost by a covariance's `own`, `shared` and `adjacent`, in their shapes.

        Each change of flows brings a new `cost`, so the last answer holds as long as that does.
        """
        if self._gradient_of is not cost:
            self._gradient_of, self._rows = cost, risk_gradient(store, cost, threads)
        rows = self._rows
        if cost.adjacency is None:
            return rows[0], rows[1:].T, np.zeros(cost.arcs)
        return rows[0], rows[1:-1].T, rows[-1]

    def _curve(self, correlation: Floats | float, covariance_price: Floats | float) -> Callable[[Floats], Curve]:
        """Link costs as a function of flow, for the surrogate.

        The `correlation` is that of a link's time with the time of its users' paths. `covariance_price` is what one
        unit of its standard deviation costs through its covariance with the rest of those paths.
        """
        weight, by_variance = self.cost_weights.mean_weight, self.cost_weights.risk_variance
        by_sd = self.cost_weights.risk_sd * correlation + covariance_price

        def curve(flow: Floats) -> Curve:
            mean, sd = self.times.delay(flow)
            if not self.averse:
                return Curve(weight * mean.value, weight * mean.slope)
            by_own = by_variance * sd.value
            return Curve(
                weight * mean.value + (by_sd + by_own) * sd.value,
                # Traffic can make a worn link more reliable. A step along a negative slope could diverge.
                np.maximum(weight * mean.slope + (by_sd + 2 * by_own) * sd.slope, 0),
            )

        return curve

    def _checked(self, cost: Floats) -> Floats:
        self._layout.refuse(
            ~(cost < _LARGEST_COST),
            "has a cost too large to compute; check the units of its capacity and of the demand",
        )
        return np.where(self.banned, np.inf, cost)

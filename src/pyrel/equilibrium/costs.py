"""What a path costs at given flows, and a stand-in for that cost which adds over links."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyrel._core.costs import PathCost
from pyrel._core.loading import risk_gradient
from pyrel._core.routes import Routes
from pyrel.arrays import Floats, dot, ratio
from pyrel.equilibrium.layout import Layout
from pyrel.errors import InputError, check_number
from pyrel.network.delay import Curve
from pyrel.uncertainty import LinkTimes

_LARGEST_COST = 1e100  # far from overflow, even when squared and summed


@dataclass(frozen=True)
class Attitude:
    """`mean_weight · mean + toll_factor · toll + distance_factor · length`, plus one of the two prices of risk."""

    risk_sd: float
    risk_variance: float
    mean_weight: float
    toll_factor: float
    distance_factor: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, check_number(name, value, positive=name == "mean_weight"))
        if self.risk_sd and self.risk_variance:
            raise InputError("give risk_sd or risk_variance, not both: a path's cost has one term for risk")

    def cost(self, mean: Floats, deviation: Floats) -> Floats:
        """The cost of a travel time, without toll and length."""
        return self.mean_weight * mean + (self.risk_sd + self.risk_variance * deviation) * deviation


class Costs:
    """One class's costs on one graph. Flows are by arc."""

    def __init__(self, layout: Layout, times: LinkTimes, attitude: Attitude) -> None:
        self.times, self.attitude, self._layout = times, attitude, layout
        toll, length = layout.column("toll"), layout.column("length")
        self.banned = np.zeros(len(toll), bool)
        self.fixed = attitude.toll_factor * toll + attitude.distance_factor * length
        self._empty = attitude.mean_weight * times.least + self.fixed
        self._layout.refuse(self._empty < 0, "has a negative cost: its toll is a reward that outweighs its time")
        self.averse = times.random and bool(attitude.risk_sd or attitude.risk_variance)
        # Variances of independent links add up, so then the mean and variance is a sum over links too.
        self.additive = not (self.averse and (attitude.risk_sd or times.covariance(np.zeros(len(toll))).shared.size))

    def of_paths(self, flow: Floats) -> PathCost:
        if self.additive:
            return self.bound(flow)
        attitude = self.attitude
        own, shared, _ = self.times.covariance(flow)
        self._checked(np.sqrt(own) + np.abs(shared).sum(axis=1))
        return PathCost(self.additive_part(flow), own, shared, attitude.risk_sd, attitude.risk_variance)

    def additive_part(self, flow: Floats) -> Floats:
        """Each arc's cost without risk."""
        return self._checked(self._empty + self.attitude.mean_weight * self.times.delay(flow)[0].value)

    def bound(self, flow: Floats) -> PathCost:
        """Each link at the cost that it has as a path of its own. If the cost adds over links, this is the cost."""
        return PathCost(self._checked(self._empty + self.alone(flow)))

    def alone(self, flow: Floats) -> Floats:
        """What traffic adds to the cost of each link, as a path of its own."""
        return self._curve(1.0, 0.0)(flow).value

    def tangent(
        self, flow: Floats, own_flow: Floats, routes: Routes, cost: PathCost, threads: int, lean: float
    ) -> PathCost:
        """A cost that adds over links, and prices each link's risk as the link's average user does at the margin.

        A user whose other links vary less, or more, would give the link's own variance another weight: `lean` times.
        """
        own, shared, _ = self.times.covariance(flow)
        gradient = risk_gradient(routes, cost, threads)
        risk = lean * own * gradient[0] + (shared * gradient[1:].T).sum(axis=1)
        additive = self.additive_part(flow)
        used = (own_flow > 0) & (risk > 0)
        return PathCost(np.where(used, additive + ratio(risk, own_flow), self._checked(self._empty + self.alone(flow))))

    def stand_in(
        self, flow: Floats, own_flow: Floats, routes: Routes, cost: PathCost, threads: int
    ) -> Callable[[Floats], Curve]:
        """A cost for each link, up to a constant, that responds to flow as the link's average user's path cost does.

        It only steers the step. Paths are priced exactly before each step, so the equilibrium does not depend on it.
        """
        if self.additive:
            return self._curve(1.0, 0.0)
        attitude = self.attitude
        own, shared, _ = self.times.covariance(flow)
        deviation = self.times.delay(flow)[1].value
        gradient = risk_gradient(routes, cost, threads)
        # The rise in users' cost for a rise in the link's deviation, if its variance terms all grow in step.
        total = ratio(2 * own * gradient[0] + (shared * gradient[1:].T).sum(axis=1), deviation)
        used = (own_flow > 0) & (deviation > 0)
        each = ratio(total, own_flow * used)
        if attitude.risk_sd:
            # That is a correlation between link and path. Users differ, and too low a slope overshoots.
            return self._curve(np.where(used, 0.25 + 0.75 * each / attitude.risk_sd, 1.0), 0.0)
        rest = np.maximum(each - 2 * attitude.risk_variance * deviation, 0)
        typical = dot(rest, own_flow * used) / max(float(own_flow[used].sum()), np.finfo(float).tiny)
        return self._curve(1.0, np.where(used, rest, typical))

    def _curve(self, correlation: Floats | float, company: Floats | float) -> Callable[[Floats], Curve]:
        """`company` is the price of a link's deviation that comes from its covariance with the rest of the path."""
        weight, by_variance = self.attitude.mean_weight, self.attitude.risk_variance
        by_deviation = self.attitude.risk_sd * correlation + company

        def curve(flow: Floats) -> Curve:
            mean, deviation = self.times.delay(flow)
            if not self.averse:
                return Curve(weight * mean.value, weight * mean.slope)
            by_own = by_variance * deviation.value
            return Curve(
                weight * mean.value + (by_deviation + by_own) * deviation.value,
                # Traffic can narrow the spread of a worn link. A step that counted on that could run away.
                np.maximum(weight * mean.slope + (by_deviation + 2 * by_own) * deviation.slope, 0),
            )

        return curve

    def _checked(self, cost: Floats) -> Floats:
        self._layout.refuse(
            ~(cost < _LARGEST_COST),
            "has a cost too large to compute; check the units of its capacity and of the demand",
        )
        return np.where(self.banned, np.inf, cost)

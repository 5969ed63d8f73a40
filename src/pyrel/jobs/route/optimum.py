"""The least total time: flows that keep the capacities, and a bound that proves how good they are."""

import numpy as np

from pyrel.arrays import Floats, dot, ratio
from pyrel.delay.marginal import marginal, narrow_ramps, ramp_error, total_integral
from pyrel.equilibrium.problem.stopping import Iteration, Patience, Progress, StoppingRule
from pyrel.jobs.route.guidance import Flows
from pyrel.jobs.route.priced_traffic import ROUND_OFF, PricedTraffic
from pyrel.runtime import StopReason


class Optimum:
    """What a search has found. `price` is the full links' queue price in the last bound."""

    def __init__(self, traffic: PricedTraffic, stopping: StoppingRule, progress: Progress | None) -> None:
        self._traffic, self.stopping, self._progress = traffic, stopping, progress
        self.marginal, self.bound, self.price = marginal(traffic.delay), 0.0, np.zeros(len(traffic.residual))
        self.history: list[Iteration] = []
        self.stopped: str | None = None
        self._patience = Patience(stopping)
        self.target = self._patience.target

    def times(self, assigned: Floats) -> Floats:
        traffic = self._traffic
        flow, least = assigned + traffic.background, traffic.delay.least
        in_queue = np.where(least > 0, ratio(least, np.maximum(1 - flow / traffic.capacity, 0), np.inf), 0)
        return np.where(traffic.queued, in_queue, least + traffic.delay.delay(flow).value)

    def marginal_times(self, assigned: Floats) -> Floats:
        times = self.times(assigned)
        usual = self.marginal.least + self.marginal.delay(assigned + self._traffic.background).value
        return np.where(self._traffic.queued, ratio(times * times, self._traffic.delay.least), usual)

    def total_time(self, assigned: Floats) -> float:
        return dot(assigned + self._traffic.background, self.times(assigned))

    def raise_bound(
        self, assigned: Floats, price: Floats, least_cost: float, tangent: tuple[float, Floats] | None = None
    ) -> None:
        """Raise the lower bound, from a tangent of the total time. That is convex, so its tangent is below it.

        `least_cost` is the total cost of all trips on their least-cost paths, at the tangent's slopes plus the prices.
        The tangent is that of the solver's curve at the `assigned` flows, unless its value and slopes are given.
        """
        flow, curve = assigned + self._traffic.background, self.marginal
        value, slopes = tangent or (total_integral(curve, flow), curve.least + curve.delay(flow).value)
        bound = value - dot(slopes, assigned) + least_cost - self._traffic.capacity_value(price)
        error = ramp_error(curve, flow)
        self.bound, self.price = max(self.bound, bound - error), price
        if error > max(value - bound, self.target * value / 2, 0):  # the ramps are most of the gap
            narrow_ramps(curve)

    def blend(self, assigned: Floats, interior: Flows | None) -> float | None:
        """The share of the `interior` flows that brings these within the capacities. None if none does."""
        residual = self._traffic.residual
        jammed = self._traffic.timed_queues & (assigned >= residual)  # there the time must be finite too
        if not (over := jammed | (assigned > residual * (1 + ROUND_OFF))).any():
            return 0.0
        if not interior:
            return None
        allowed = np.where(jammed, (residual + interior.total) / 2, residual)
        return float(np.max((assigned - allowed)[over] / (assigned - interior.total)[over]).clip(0, 1))

    def gap(self, total_time: float) -> float:
        return max(1 - self.bound / total_time, 0.0) if total_time else 0.0

    def done(self, total_time: float, ready: bool = True) -> bool:
        """Note an iteration. True if the search should end, at the target gap or because it is `stopped`."""
        gap, stop = self.gap(total_time), self._traffic.stop
        self.history.append(Iteration(len(self.history), gap, stop.seconds))
        if self._progress:
            self._progress(self.history[-1])
        self._patience.note(gap)
        limit = len(self.history) > self.stopping.max_iterations
        stalled = self._patience.is_exhausted() and self._patience.idle >= len(self.history) // 2
        ended = StopReason.ITERATION_LIMIT if limit else StopReason.NO_PROGRESS if stalled else None
        self.stopped = stop.reason or ended
        if (gap <= self._patience.target and ready) or (self.stopped and gap <= self.stopping.gap):
            self.stopped = None
            return True
        return self.stopped is not None

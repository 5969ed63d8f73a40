"""The least total time: flows that keep the capacities, and a bound that proves how good they are."""

import numpy as np

from pyrel.arrays import Floats, dot, ratio
from pyrel.equilibrium.settings import Goal
from pyrel.equilibrium.solver import Iteration, Pace, Progress
from pyrel.network.delay import Bpr, Queue
from pyrel.planning.routing.guidance import Flows
from pyrel.planning.routing.steering import ROUND_OFF, Steered


class Optimum:
    """What a search has found. `price` is the full links' queue price in the last bound."""

    def __init__(self, steered: Steered, delay: Bpr | Queue, goal: Goal, progress: Progress | None) -> None:
        self._steered, self._goal, self._progress = steered, goal, progress
        self.marginal, self._queue = delay.marginal(), isinstance(delay, Queue)
        self._delay, self._capacity = delay, steered.capacity
        self.bound, self.price = 0.0, np.zeros(len(steered.room))
        self.history: list[Iteration] = []
        self.stopped: str | None = None
        self._pace = Pace()

    def times(self, assigned: Floats) -> Floats:
        flow, least = assigned + self._steered.background, self._delay.least
        if not self._queue:
            return least + self._delay.delay(flow).value
        return np.where(least > 0, ratio(least, np.maximum(1 - flow / self._capacity, 0), np.inf), 0)

    def marginal_times(self, assigned: Floats) -> Floats:
        times = self.times(assigned)
        if self._queue:
            return ratio(times * times, self._delay.least)
        return self.marginal.least + self.marginal.delay(assigned + self._steered.background).value

    def total_time(self, assigned: Floats) -> float:
        return dot(assigned + self._steered.background, self.times(assigned))

    def prove(
        self, assigned: Floats, price: Floats, cheapest: float, tangent: tuple[float, Floats] | None = None
    ) -> None:
        """The total time is convex, so its tangent is below it. `cheapest` is at the tangent's slopes plus the prices.

        The tangent is that of the solver's curve, unless its value and slopes are given.
        """
        flow, marginal = assigned + self._steered.background, self.marginal
        value, slopes = tangent or (float(marginal.integral(flow).sum()), marginal.least + marginal.delay(flow).value)
        self.bound = max(self.bound, value - dot(slopes, assigned) + cheapest - self._steered.worth(price))
        self.price = price

    def blend(self, assigned: Floats, roomy: Flows | None) -> float | None:
        """The share of some roomy flows that brings these within the capacities. None if none does."""
        steered, share = self._steered, 0.0
        room, over = steered.room, assigned > steered.room * (1 + ROUND_OFF)
        if self._queue:  # there the time must be finite too
            delayed = self._delay.least > 0
            over |= delayed & (assigned >= steered.room)
            room = np.where(delayed & over, (room + roomy.total) / 2, room) if roomy else room
        if not over.any():
            return share
        return float(np.max((assigned - room)[over] / (assigned - roomy.total)[over]).clip(0, 1)) if roomy else None

    def gap(self, total_time: float) -> float:
        return max(1 - self.bound / total_time, 0.0) if total_time else 0.0

    def done(self, total_time: float, ready: bool = True) -> bool:
        """Note an iteration. True if the search should end, at its goal or because it is `stopped`."""
        gap, stop = self.gap(total_time), self._steered.stop
        self.history.append(Iteration(len(self.history), gap, stop.seconds))
        if self._progress:
            self._progress(self.history[-1])
        self._pace.record(gap)
        limit = len(self.history) > self._goal.max_iterations
        stalled = self._pace.stalled(len(self.history) // 2)
        self.stopped = stop.reason or ("iteration limit" if limit else "no progress" if stalled else None)
        if gap <= self._goal.gap and (ready or self.stopped):
            self.stopped = None
            return True
        return self.stopped is not None

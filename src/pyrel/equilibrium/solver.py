"""The outer iteration: measure every class's gap, which also finds cheaper paths, and then move the flows."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pyrel.equilibrium.settings import Goal
from pyrel.equilibrium.step import focus, move
from pyrel.equilibrium.traffic import Traffic

COLD_GAP = 0.1  # about what the first loading leaves
_PATIENCE = 100  # iterations with no progress before giving up


class Iteration(NamedTuple):
    iteration: int
    gap: float
    seconds: float


class Outcome(NamedTuple):
    history: list[Iteration]
    stopped: str | None  # why, if the goal was not met


Progress = Callable[[Iteration], object]


def solve(traffic: Traffic, goal: Goal, expected_gap: float = COLD_GAP, progress: Progress | None = None) -> Outcome:
    """Improve loaded traffic. On return, every class has been judged at the flows that it holds."""
    stop, pace, gap = traffic.stop, Pace(), expected_gap
    history: list[Iteration] = []
    while True:
        gaps = {fleet: fleet.measure.worst_gap if history else gap for fleet in traffic.fleets}
        final = all([fleet.judge(traffic.flow, goal.gap, gaps[fleet], not history) for fleet in traffic.fleets])  # noqa: C419
        sure = not any(fleet.provisional for fleet in traffic.fleets)
        if goal.certify and final and sure and all(fleet.measure.gap <= goal.gap for fleet in traffic.fleets):
            final = all([fleet.certify() for fleet in traffic.optimisers])  # noqa: C419
        gap = max(fleet.measure.worst_gap for fleet in traffic.fleets)
        history.append(Iteration(len(history), gap, stop.seconds))
        if progress:
            progress(history[-1])
        if gap <= goal.gap and sure:
            return Outcome(history, None if final else stop.reason or "too hard to certify")
        pace.record(gap)
        if stopped := stop.reason or ("iteration limit" if len(history) > goal.max_iterations else None):
            return Outcome(history, stopped)
        if pace.stalled() and goal.method != "msa":
            return Outcome(history, "no progress")
        caution = 1.0 if traffic.monotone else pace.caution
        focused = focus(traffic, goal, caution)
        if not (move(traffic, goal, caution, len(history)) or focused):
            return Outcome(history, stop.reason)
        for fleet in traffic.fleets:
            fleet.reload()
        traffic.update()


class Pace:
    """Watches the gap. A problem that is not monotone can need shorter steps."""

    def __init__(self) -> None:
        self._best = self._last = math.inf
        self._waited = 0
        self.caution = 1.0

    def record(self, gap: float) -> None:
        if gap < 0.99 * self._best:
            self._best, self._waited = gap, 0
            self.caution = max(1.0, self.caution / 1.1)
        else:
            self._waited += 1
            if self._waited > 1 and gap > self._last:
                self.caution = min(32.0, self.caution * 1.5)
        self._last = gap

    def stalled(self, patience: int = 0) -> bool:
        return self._waited >= max(_PATIENCE, patience)

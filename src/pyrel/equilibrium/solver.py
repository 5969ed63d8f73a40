"""The outer iteration: measure every class's gap, which also finds cheaper paths, and then move the flows."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pyrel._core.exchange import Exchange
from pyrel._core.moves import Moves
from pyrel.equilibrium.balance import balance
from pyrel.equilibrium.newton import newton_step
from pyrel.equilibrium.settings import Goal
from pyrel.equilibrium.traffic import Traffic
from pyrel.network.delay import Curve

COLD_GAP = 0.1  # about what the first loading leaves
_BALANCED = 0.02  # the share of the excess cost that one iteration's balancing may leave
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
    stop, pace, gap = traffic.stop, _Pace(), expected_gap
    history: list[Iteration] = []
    while True:
        gaps = {fleet: fleet.measure.worst_gap if history else gap for fleet in traffic.fleets}
        final = all([fleet.judge(traffic.flow, goal, gaps[fleet], not history) for fleet in traffic.fleets])  # noqa: C419
        if goal.certify and final and all(fleet.measure.gap <= goal.gap for fleet in traffic.fleets):
            final = all([fleet.certify() for fleet in traffic.optimisers])  # noqa: C419
        gap = max(fleet.measure.worst_gap for fleet in traffic.fleets)
        history.append(Iteration(len(history), gap, stop.seconds))
        if progress:
            progress(history[-1])
        if gap <= goal.gap:
            return Outcome(history, None if final else stop.reason or "too hard to certify")
        pace.record(gap)
        if stopped := stop.reason or ("iteration limit" if len(history) > goal.max_iterations else None):
            return Outcome(history, stopped)
        if pace.stalled and goal.method != "msa":
            return Outcome(history, "no progress")
        if not move(traffic, goal, 1.0 if traffic.monotone else pace.caution, len(history)):
            return Outcome(history, stop.reason)
        for fleet in traffic.fleets:
            fleet.reload()
        traffic.update()


def move(traffic: Traffic, goal: Goal, caution: float, iteration: int) -> bool:
    """One step for every class. False if stopped: then nothing moved."""
    averaging = goal.method == "msa"
    if traffic.optimisers or not averaging:
        curve, scales = traffic.stand_in()
        damped = curve if caution == 1 else lambda flow: Curve(*(caution * part for part in curve(flow)))
        # Logit's gap is flow, and that over θ is an excess cost like the others'.
        to_cost = {fleet: 1 / scales[fleet] for fleet in traffic.fleets}
        to_cost |= {fleet: to_cost[fleet] / fleet.theta for fleet in traffic.choosers}
        target = max(
            _BALANCED * max(fleet.measure.excess * to_cost[fleet] for fleet in traffic.fleets),
            0.1 * goal.gap * min(fleet.measure.paid * to_cost[fleet] for fleet in traffic.fleets),
        )
        origins = sum(fleet.routes.origins for fleet in traffic.optimisers)
        work = max(5_000_000, 8 * origins * len(traffic.flow))  # about as long as one sweep
        classes = [(fleet.routes, fleet.cost, scales[fleet], fleet.weight) for fleet in traffic.optimisers]
        exchange = Exchange(Moves(classes, traffic.keys, traffic.threads))
        reached = None
        if traffic.choosers and not averaging:
            choosers = {fleet: scales[fleet] for fleet in traffic.choosers}
            reached = newton_step(exchange, choosers, damped, traffic.flow, target, work)
        if exchange.count and not balance(exchange, damped, traffic.flow, reached, target, work, traffic.stop):
            return False
        for fleet in traffic.choosers if reached is not None else ():
            fleet.logit.accept()
    for fleet in traffic.choosers if averaging else ():
        fleet.logit.average(1 / (iteration + 1))
    return True


class _Pace:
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

    @property
    def stalled(self) -> bool:
        return self._waited >= _PATIENCE

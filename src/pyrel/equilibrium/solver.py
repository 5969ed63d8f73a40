"""The outer iteration: search for cheaper paths, which also measures the gap, and balance the flows among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyrel._core.exchange import Exchange
from pyrel._core.loading import arc_flows
from pyrel._core.moves import Moves
from pyrel.arrays import Floats
from pyrel.equilibrium.balance import balance
from pyrel.equilibrium.costs import Costs
from pyrel.equilibrium.layout import Pairs
from pyrel.equilibrium.sweeps import Measure, Sweeper
from pyrel.network.delay import Curve
from pyrel.runtime import Stop

# These three are multiples of the last gap. A path that saves much less than the average trip could is not worth
# storing yet, and an unused path that is nearly as cheap as the best lets flow come back without a search.
_WORTH_STORING = 0.3
_WORTH_KEEPING = 10.0
_BALANCED = 0.02

# The labels that the search for a risk-averse path keeps at a node. A few find nearly all of a wide gap. No run ends
# on that quick search, unless it happened to be exact.
_FEW_LABELS, _MANY_LABELS = 3, 24
_WIDE_GAP = 1e-5

_PATIENCE = 100  # iterations with no progress before giving up


class Iteration(NamedTuple):
    iteration: int
    gap: float
    seconds: float


@dataclass(frozen=True)
class Goal:
    gap: float
    certify: bool
    max_iterations: int


@dataclass(frozen=True)
class Solution:
    flow: Floats  # by arc
    lowest: Floats  # by pair; infinite for a pair with no path
    measure: Measure
    history: list[Iteration]
    stopped: str | None  # why, if the goal was not met


def solve(
    pairs: Pairs,
    costs: Costs,
    flow: Floats,
    goal: Goal,
    *,
    expected_gap: float,
    threads: int,
    stop: Stop,
    progress: Callable[[Iteration], object] | None,
) -> Solution:
    """Improve the pairs' loaded routes. What is returned was measured at the flows that are returned."""
    routes, arcs = pairs.routes, len(flow)
    keys = np.random.default_rng(0).integers(2**64, size=arcs, dtype=np.uint64)
    work = max(5_000_000, 8 * routes.origins * arcs)  # for one balancing: about as long as one sweep
    cost = costs.of_paths(flow)
    sweeper = Sweeper(routes, cost, threads, stop)
    pace = _Pace()
    history: list[Iteration] = []
    labels, gap, keep = _FEW_LABELS, expected_gap, math.inf
    while True:
        if gap <= max(3 * goal.gap, _WIDE_GAP):
            labels = max(labels, _MANY_LABELS)
        measure = sweeper.sweep(cost, gain=_WORTH_STORING * gap, keep=keep, labels_at_node=labels)
        if measure.gap <= goal.gap and not measure.complete and labels == _FEW_LABELS:
            labels = _MANY_LABELS
            measure = sweeper.sweep(cost, gain=_WORTH_STORING * measure.gap, keep=keep, labels_at_node=labels)
        certified = measure.complete or not goal.certify
        if measure.gap <= goal.gap and not certified and not stop.reason:
            measure = sweeper.certify(cost)
            certified = measure.complete or (measure.sample is not None and not stop.reason)
            labels = min(4 * labels, 1 << 20)
        gap = measure.worst_gap
        keep = _WORTH_KEEPING * gap
        history.append(Iteration(len(history), gap, stop.seconds))
        if progress:
            progress(history[-1])
        if gap <= goal.gap and certified and sweeper.finished:
            return Solution(flow, sweeper.lowest, measure, history, None)
        pace.record(gap)
        stopped = stop.reason or ("iteration limit" if len(history) > goal.max_iterations else None)
        if gap <= goal.gap:
            stopped = stopped or "too hard to certify"
        if stopped or pace.stalled:
            return Solution(flow, sweeper.lowest, measure, history, stopped or "no progress")

        curve = costs.stand_in(flow, routes, cost, threads)
        target = max(_BALANCED * measure.excess, 0.1 * goal.gap * measure.paid)
        exchange = Exchange(Moves(routes, cost, keys, threads))
        if not balance(exchange, curve if costs.additive else pace.damped(curve), flow, target, work, stop):
            return Solution(flow, sweeper.lowest, measure, history, stop.reason)
        del exchange
        flow = arc_flows(routes, pairs.origins, threads)
        cost = costs.of_paths(flow)


class _Pace:
    """Watches the gap. A cost that does not add over links is not monotone, and can need shorter steps."""

    def __init__(self) -> None:
        self._best = self._last = math.inf
        self._waited = 0
        self._caution = 1.0

    def record(self, gap: float) -> None:
        if gap < 0.99 * self._best:
            self._best, self._waited = gap, 0
            self._caution = max(1.0, self._caution / 1.1)
        else:
            self._waited += 1
            if self._waited > 1 and gap > self._last:
                self._caution = min(32.0, self._caution * 1.5)
        self._last = gap

    @property
    def stalled(self) -> bool:
        return self._waited >= _PATIENCE

    def damped(self, curve: Callable[[Floats], Curve]) -> Callable[[Floats], Curve]:
        caution = self._caution
        return curve if caution == 1 else lambda flow: Curve(*(caution * part for part in curve(flow)))

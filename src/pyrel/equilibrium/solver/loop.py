"""The outer iteration: column generation, which also measures the gap, and then equilibration."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from pyrel.equilibrium.problem.settings import StoppingRule
from pyrel.equilibrium.solver.flow_shifts import equilibrate_worst_origins, shift_flows
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.runtime import EQUILIBRATION, SEARCH, StopReason
from pyrel.tuning import Tuning


class Iteration(NamedTuple):
    iteration: int
    gap: float
    seconds: float


class Outcome(NamedTuple):
    history: list[Iteration]
    stopped: str | None  # why, if the target gap was not reached


Progress = Callable[[Iteration], object]


def solve(
    traffic: Traffic, stopping: StoppingRule, expected_gap: float | None = None, progress: Progress | None = None
) -> Outcome:
    """Bring loaded traffic to equilibrium. On return, every class's gap has been measured at its final flows."""
    stop, step_control = traffic.stop, StepControl(traffic.tuning)
    gap = traffic.expected_gap if expected_gap is None else expected_gap
    needed, spare = stopping, traffic.tuning.iterations_toward_aim
    stopping = replace(stopping, gap=min(stopping.gap, stopping.aim or math.inf))
    certifying = stopping.certify or (stopping.certify_cheaply and not stopping.rough)
    history: list[Iteration] = []
    for ue_class in traffic.ue_classes:
        ue_class.certifying = certifying
    while True:
        stop.begin(SEARCH)
        target = 0.0 if stopping.rough else stopping.gap  # a class that has reached it makes sure of its gap
        gaps = {state: state.gap.worst if history else gap for state in traffic.classes}
        finished = [state.measure_gap(traffic.flow, target, gaps[state], not history) for state in gaps]
        final = all(finished)
        conclusive = stopping.rough or not any(state.provisional for state in traffic.classes)
        if certifying and final and conclusive and all(state.gap.relative <= stopping.gap for state in traffic.classes):
            proven = [state.certify(cheaply=not stopping.certify) for state in traffic.ue_classes]
            final = all(proven) or not stopping.certify
        gap = max(state.gap.worst for state in traffic.classes)
        history.append(Iteration(len(history), gap, stop.seconds))
        if progress:
            progress(history[-1])
        if gap <= stopping.gap and conclusive:
            return Outcome(history, None if final else stop.reason or StopReason.TOO_HARD_TO_CERTIFY)
        last = stop.reason or len(history) > stopping.max_iterations
        if gap <= needed.gap and conclusive and final and last and not stopping.certify:
            return Outcome(history, None)
        spare -= gap <= needed.gap
        if spare <= 0:
            stopping = needed
        step_control.record(gap)
        if traffic.out_of_work and len(history) > 1 and gap > traffic.tuning.slow_progress * history[-2].gap:
            traffic.effort = min(traffic.effort * traffic.tuning.effort_growth, traffic.tuning.max_effort)
        if stopped := stop.reason or (StopReason.ITERATION_LIMIT if len(history) > stopping.max_iterations else None):
            return Outcome(history, stopped)
        if step_control.stalled(convex=traffic.monotone) and stopping.method != "msa":
            return Outcome(history, StopReason.NO_PROGRESS)
        stop.begin(EQUILIBRATION)
        damping = 1.0 if traffic.monotone else step_control.damping
        worst_shifted = equilibrate_worst_origins(traffic, stopping, damping)
        if not (shift_flows(traffic, stopping, damping, len(history)) or worst_shifted):
            return Outcome(history, stop.reason)
        traffic.reload()


class StepControl:
    """Damps the steps when the gap stops falling, as a problem that is not monotone can need, and detects a stall."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._best = self._last = math.inf
        self._without_progress = 0
        self.damping = 1.0

    def record(self, gap: float) -> None:
        tuning = self._tuning
        if gap < tuning.progress_factor * self._best:
            self._best, self._without_progress = gap, 0
            self.damping = max(1.0, self.damping / tuning.damping_decay)
        else:
            self._without_progress += 1
            if self._without_progress > tuning.damping_delay and gap > self._last:
                self.damping = min(tuning.max_damping, self.damping * tuning.damping_growth)
        self._last = gap

    def stalled(self, patience: int = 0, convex: bool = False) -> bool:
        return self._without_progress >= max(
            self._tuning.convex_patience if convex else self._tuning.patience, patience
        )

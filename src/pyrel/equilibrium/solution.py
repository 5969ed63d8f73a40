"""From settings to solved traffic: the steps that every job with an equilibrium shares."""

from dataclasses import dataclass, replace

from pyrel.equilibrium.entropy import make_likely
from pyrel.equilibrium.preparation import prepare
from pyrel.equilibrium.settings import Goal, Settings
from pyrel.equilibrium.solver import COLD_GAP, Iteration, Outcome, Progress, solve
from pyrel.equilibrium.traffic import Traffic
from pyrel.equilibrium.warm import SavedRoutes
from pyrel.errors import InputError, warn
from pyrel.network import Network
from pyrel.network.delay import Queue
from pyrel.runtime import Stop

ARBITRARY = "the solver's"

# At a wide gap, which paths tie is a matter of the solver's luck. So it goes on to this one, for a few iterations.
_SHARP_GAP, _SHARPENING = 1e-10, 20


@dataclass(frozen=True)
class Solved:
    traffic: Traffic
    outcome: Outcome
    notes: list[str]
    warm: bool
    path_flows: str = ARBITRARY


def equilibrate(
    network: Network,
    settings: Settings,
    start: tuple[SavedRoutes, float] | None,
    stop: Stop,
    progress: Progress | None,
) -> Solved:
    """`start` has an earlier result's routes and its gap."""
    traffic, notes = prepare(network, settings, start[0] if start else None, stop)
    if settings.path_flows == "most-likely" and not all(fleet.costs.additive for fleet in traffic.optimisers):
        raise InputError("most likely path flows need a cost that adds over links, and this risk term does not")
    outcome = solve(traffic, settings.goal, min(start[1], COLD_GAP) if start else COLD_GAP, progress)
    solved = Solved(traffic, outcome, notes, start is not None)
    while isinstance(queue := traffic.delay, Queue) and queue.beyond(traffic.flow).any():
        if stop.reason or solved.outcome.stopped == "iteration limit":
            return replace(solved, outcome=solved.outcome._replace(stopped=stop.reason or "iteration limit"))
        if not queue.bend(traffic.flow):
            cause = "gets more traffic than its capacity, which queue delay forbids; pyrel route tells how much fits"
            traffic.layout.refuse(queue.beyond(traffic.flow), cause)
        solved = go_on(replace(solved, outcome=solved.outcome._replace(stopped=None)), settings.goal, progress)
    return settle_path_flows(solved, settings, progress)


def settle_path_flows(solved: Solved, settings: Settings, progress: Progress | None = None) -> Solved:
    """Take the most likely path flows, if they are wanted and the equilibrium leaves path flows open."""
    traffic, goal = solved.traffic, settings.goal
    if not traffic.optimisers:
        return replace(solved, path_flows="logit")
    wanted = settings.path_flows == "auto" and (settings.paths or settings.uncertainty.coupled)
    if not (wanted or settings.path_flows in ("settled", "most-likely")) or traffic.stop.reason:
        return solved
    if not any(fleet.costs.additive for fleet in traffic.optimisers):
        return solved
    if not solved.outcome.stopped and solved.outcome.history[-1].gap > _SHARP_GAP:
        most = min(len(solved.outcome.history) + _SHARPENING, goal.max_iterations)
        sharp = Goal(_SHARP_GAP, False, most, goal.method)
        solved = replace(solved, outcome=go_on(solved, sharp, progress).outcome._replace(stopped=None))
    if not traffic.stop.reason:
        solved = replace(solved, path_flows=make_likely(traffic, goal.gap))
    if "roughly" in solved.path_flows:
        solved.notes.append(warn("the path flows are only roughly the most likely; a tighter gap would help"))
    return go_on(solved, goal, progress)


def go_on(solved: Solved, goal: Goal, progress: Progress | None) -> Solved:
    """Measure the gap at the present flows, and mend it if a change to them has widened it beyond the goal."""
    (*history, last), stopped = solved.outcome

    def note(iteration: Iteration) -> None:
        history.append(iteration._replace(iteration=last.iteration + iteration.iteration))
        if progress and iteration.iteration:
            progress(history[-1])

    left = replace(goal, max_iterations=0 if stopped else goal.max_iterations - last.iteration)
    again = solve(solved.traffic, left, last.gap, note).stopped
    return replace(solved, outcome=Outcome(history, again and (stopped or again)))

"""From settings to solved traffic: the steps that every job with an equilibrium shares."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from pyrel.arrays import Floats
from pyrel.delay import Queues
from pyrel.equilibrium.paths.most_likely import EntropyFit, take_most_likely
from pyrel.equilibrium.paths.saved import SavedPaths
from pyrel.equilibrium.problem.settings import Settings, StoppingRule
from pyrel.equilibrium.solver.fleet import as_one_fleet
from pyrel.equilibrium.solver.loop import Iteration, Outcome, Progress, solve
from pyrel.equilibrium.solver.preparation import prepare
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.errors import InputError, muted, warn
from pyrel.network import Network
from pyrel.runtime import PATH_FLOWS, Stop, StopReason

SOLVERS_FLOWS = "the solver's"
_ROUGH = "the path flows are only roughly the most likely; a tighter gap would help"


@dataclass(frozen=True)
class Solved:
    traffic: Traffic
    outcome: Outcome
    notes: list[str]
    warm: bool
    path_flows: str = SOLVERS_FLOWS
    entropy_fit: EntropyFit | None = None


def solve_equilibrium(
    network: Network,
    settings: Settings,
    start: tuple[SavedPaths, float] | None,
    stop: Stop,
    progress: Progress | None,
    watch: Callable[[float, Floats], object] | None = None,
) -> Solved:
    """`start` has an earlier result's paths and its gap. `watch` gets each iteration's gap and arc flows."""
    if fleet := as_one_fleet(network, settings):
        with muted():  # the classes themselves get the same notes
            whole = solve_equilibrium(network, fleet, start, stop, progress, watch)
        traffic, notes = prepare(network, settings, SavedPaths.of(whole.traffic), stop)
        notes += [warn(_ROUGH)] if _ROUGH in whole.notes else []
        return resume(replace(whole, traffic=traffic, notes=notes), settings.stopping, progress)
    traffic, notes = prepare(network, settings, start[0] if start else None, stop)
    progress = _watching(traffic, watch, progress) if watch else progress
    if settings.path_flows == "most-likely" and not all(state.costs.additive for state in traffic.ue_classes):
        raise InputError("most likely path flows need a cost that adds over links, and this risk term does not")
    expected_gap = min(start[1], settings.tuning.cold_start_gap) if start else None
    outcome = solve(traffic, settings.stopping, expected_gap, progress)
    solved = Solved(traffic, outcome, notes, start is not None)
    queues = Queues(traffic.delay)
    while queues.beyond_breakpoints(traffic.flow).any():
        if stop.reason or solved.outcome.stopped == StopReason.ITERATION_LIMIT:
            return replace(solved, outcome=solved.outcome._replace(stopped=stop.reason or StopReason.ITERATION_LIMIT))
        if not queues.raise_breakpoints(traffic.flow):
            cause = "gets more traffic than its capacity, which queue delay forbids; pyrel route tells how much fits"
            traffic.layout.refuse(queues.beyond_breakpoints(traffic.flow), cause)
        solved = resume(replace(solved, outcome=solved.outcome._replace(stopped=None)), settings.stopping, progress)
    return choose_path_flows(solved, settings, progress)


def _watching(traffic: Traffic, watch: Callable[[float, Floats], object], progress: Progress | None) -> Progress:
    def both(iteration: Iteration) -> None:
        watch(iteration.gap, traffic.flow)
        if progress:
            progress(iteration)

    return both


def choose_path_flows(solved: Solved, settings: Settings, progress: Progress | None = None) -> Solved:
    """Take the most likely path flows, if they are wanted and the equilibrium leaves path flows open."""
    traffic, stopping = solved.traffic, settings.stopping
    if not traffic.ue_classes:
        return replace(solved, path_flows="logit")
    # Trips' deviations follow from the path flows, and so does each class's part of a link's flow.
    matter = settings.paths or settings.uncertainty.coupled or traffic.times.random or len(traffic.ue_classes) > 1
    wanted = settings.path_flows == "auto" and matter
    if not (wanted or settings.path_flows in ("settled", "most-likely")) or traffic.stop.reason:
        return solved
    if not any(state.costs.additive for state in traffic.ue_classes):
        return solved
    if not solved.outcome.stopped and solved.outcome.history[-1].gap > settings.tuning.tie_gap:
        most = min(len(solved.outcome.history) + settings.tuning.tie_max_iterations, stopping.max_iterations)
        tight = StoppingRule(settings.tuning.tie_gap, False, most, stopping.method)
        solved = replace(solved, outcome=resume(solved, tight, progress).outcome._replace(stopped=None))
    if not traffic.stop.reason:
        traffic.stop.begin(PATH_FLOWS)
        fit = take_most_likely(traffic, stopping.gap)
        solved = replace(solved, path_flows=fit.label, entropy_fit=fit)
        if fit.rough:
            solved.notes.append(warn(_ROUGH))
    return resume(solved, stopping, progress)


def resume(solved: Solved, stopping: StoppingRule, progress: Progress | None) -> Solved:
    """Measure the gap after a change to the flows, and go on solving if it is now above the target."""
    (*history, last), stopped = solved.outcome

    def note(iteration: Iteration) -> None:
        history.append(iteration._replace(iteration=last.iteration + iteration.iteration))
        if progress and iteration.iteration:
            progress(history[-1])

    left = replace(stopping, aim=None, max_iterations=0 if stopped else stopping.max_iterations - last.iteration)
    again = solve(solved.traffic, left, last.gap, note).stopped
    return replace(solved, outcome=Outcome(history, again and (stopped or again)))

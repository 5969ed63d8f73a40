"""The rounds that adjust a matrix: first without some counts, to test on those, and then with all."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Flags, Floats
from pyrel.equilibrium import Snapshot
from pyrel.jobs.calibrate.demand.regression import FEWEST_TO_TEST
from pyrel.jobs.calibrate.demand.rounds import Objective, Problem, Standing, Task, groups_of, run_round
from pyrel.runtime import Stop, Stopped
from pyrel.work import Record, Workers

_MOST_ROUNDS = 20  # the fit has not settled if it needs more trials
_LONGEST_STEP = 3.0  # of any unknown, in units of its spread
_SETTLED = 0.03  # the share by which a step must lower the objective, for another to follow
_SETTLED_GEH = 0.5  # nor does another follow a step that gains less than so much GEH on every count
_PATIENCE = 3  # so many damped or shortened steps may do less
_SHORTEST_STEP = 0.2  # as a share of the one that was found
_ROUNDS_TO_CHOOSE = 2  # the prior's weight is chosen again after these, since the first steps are far from linear
NOT_SETTLED = "the fit to the counts did not settle"


class Adjusted(NamedTuple):
    """The best trial. `step` is the record of the last step, which has the outliers and the prior's weight."""

    standing: Standing
    step: Record
    stopped: str | None


class Adjuster:
    """`rounds` counts the equilibria so far. `progress` gets each trial's flows, and which sites are fitted.

    `overloaded` says whether some trial had more trips than queue delay lets the network carry.
    """

    def __init__(self, workers: Workers, stop: Stop, progress: Callable[[Floats, Flags], object]) -> None:
        self._workers, self._stop, self._progress, self.rounds = workers, stop, progress, 0
        self.overloaded = False

    def adjust(
        self, problem: Problem, start: Snapshot, first: Standing, fitted: Flags, prior_weight: float | None
    ) -> Adjusted:
        """A trial that is no better is tried again with half of the step."""
        fits = partial(_has_its_flows, problem, start)
        best, share, slow = Adjusted(first, {}, NOT_SETTLED), 1.0, 0
        task = Task(first.unknowns, fitted, prior_weight, None, 0.0, _LONGEST_STEP)
        for done in range(_MOST_ROUNDS):
            try:
                (record,) = self._workers.all(run_round, (problem, start), [task], 1, self._stop, fits=fits)
            except Stopped as stopped:
                return best._replace(stopped=str(stopped))
            self.rounds += 1
            if "overloaded" in record:
                self.overloaded = True
                if (share := share / 2) < _SHORTEST_STEP**2:
                    return best._replace(stopped=None)
                task = _next_task(task, best, share)
                continue
            trial = Standing(task.unknowns, record["flow"], record["growth"])
            self._progress(trial.flow, fitted)
            if "step" in record:
                slow = slow + 1 if _is_small_gain(task, trial, problem) else 0
                patience = _PATIENCE if record["damped"] or share < 1 else 1
                best, share = Adjusted(trial, record, NOT_SETTLED), 1.0
                objective = Objective(fitted & ~record["outliers"], record["prior_weight"], record["total_noise"])
                weight = prior_weight if done < _ROUNDS_TO_CHOOSE else objective.prior_weight
                task = Task(
                    trial.unknowns, fitted, weight, objective, objective.of(trial, problem.targets), task.longest_step
                )
                if slow >= patience or task.to_beat < 1e-9:
                    return best._replace(stopped=None)
            elif (share := share / 2) < _SHORTEST_STEP:
                return best._replace(stopped=None)
            task = _next_task(task, best, share)
        return best


def _has_its_flows(problem: Problem, start: Snapshot, task: Task, record: Record) -> bool:
    """Whether a record is of this trial. A round that cannot beat its aim ends with the flows."""
    unbeatable = task._replace(objective=Objective(task.fitted, 1.0, 1.0), to_beat=-np.inf)
    flow = run_round(problem, start, unbeatable, problem.settings.threads).get("flow")
    tolerance = max(np.sqrt(problem.settings.stopping.gap), 1e-5)
    return flow is not None and np.allclose(flow, record["flow"], tolerance, tolerance * flow.mean())


def _next_task(task: Task, best: Adjusted, share: float) -> Task:
    step = share * best.step["step"]
    longest = min(2 * task.longest_step, _LONGEST_STEP) if share == 1 else float(np.abs(step).max())
    return task._replace(unknowns=best.standing.unknowns + step, longest_step=longest)


def _is_small_gain(task: Task, trial: Standing, problem: Problem) -> bool:
    if not (objective := task.objective):
        return False
    unnoticed = _SETTLED_GEH**2 * objective.sites.sum() / objective.prior_weight
    return bool(task.to_beat - objective.of(trial, problem.targets) < max(_SETTLED * task.to_beat, unnoticed))


def draw_held_out(problem: Problem, usable: Flags, share: float) -> Flags:
    """None if too few would be left to fit, or to test on."""
    groups, rng = groups_of(problem.sites), np.random.default_rng([problem.settings.seed, 3])
    distinct = np.unique(groups[usable])
    count = min(round(share * len(distinct)), len(distinct) - 1) if len(distinct) >= FEWEST_TO_TEST else 0
    return np.asarray(usable & np.isin(groups, rng.permutation(distinct)[:count]))

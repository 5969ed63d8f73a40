"""One design's equilibrium and disutility."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Floats, Integers, dot
from pyrel.equilibrium import Equilibrium, Snapshot
from pyrel.equilibrium.paths.class_flows import ClassFlows
from pyrel.work import Record


class Evaluation(NamedTuple):
    disutility: float
    gap: float
    stopped: str | None


def humans_of(equilibrium: Equilibrium) -> list[ClassFlows]:
    return [each for each in equilibrium.classes if not each.automated]


class DesignProblem(NamedTuple):
    """What the evaluations of all designs share."""

    logsum_scale: float | None
    stranded: int  # the pairs that have no path when nothing is reserved

    def reserved(self, start: Snapshot, rows: Integers, threads: int | None = None) -> Equilibrium | None:
        """With these links closed to human drivers, still to be solved. None if an OD pair has no path left."""
        settings = replace(start.settings, drop_unreachable=True)
        barred = {each.name: rows.tolist() for each in settings.classes if not each.automated}
        trial = start.changed(settings=settings, barred=barred, threads=threads, keep_paths=True).load()
        return None if sum(len(each.stranded) for each in trial.classes) > self.stranded else trial

    def evaluation(self, solved: Equilibrium) -> Evaluation:
        disutility = sum(dot(each.pairs.trips, self.disutilities(each)) for each in solved.classes)
        return Evaluation(disutility, solved.gap, solved.stopped)

    def disutilities(self, own: ClassFlows) -> Floats:
        """For one trip of each pair: the logsum under logit, and else the lowest cost. 0 if it has no path."""
        scale = own.settings.theta and (self.logsum_scale or own.settings.theta)
        return np.where(np.isfinite(own.least_cost), own.logsums(scale) - (np.euler_gamma / scale if scale else 0), 0)


def evaluate_design(problem: DesignProblem, incumbent: Snapshot, rows: Integers, threads: int) -> Record:
    """The task. Its record is empty if the design leaves a pair no path."""
    trial = problem.reserved(incumbent, rows, threads)
    return problem.evaluation(trial.solve())._asdict() if trial else {}

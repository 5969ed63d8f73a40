"""Solving designs, all on one set of paths."""

import math
from collections.abc import Iterable
from enum import Enum, auto

import numpy as np

from pyrel.equilibrium import Equilibrium
from pyrel.equilibrium.problem.stopping import Iteration, Progress, StoppingRule
from pyrel.jobs.av_links.candidates import Candidates, Design
from pyrel.jobs.av_links.evaluation import DesignProblem, Evaluation, evaluate_design, humans_of
from pyrel.runtime import Stopped
from pyrel.work import Workers
from pyrel.work.digest import digest

NOTHING: Design = frozenset()
DESIGN_LIMIT = "design limit"  # the reason for a stop at `max_designs`


class Refusal(Enum):
    """Why a design is not allowed."""

    DISCONNECTS = auto()  # the network has no way left for some human drivers
    NO_GIVEN_PATH = auto()  # it has, but every path in their path set is closed


class Designs:
    """The designs that have been evaluated.

    Each is solved once, from the equilibrium of the `incumbent` design, so the order in which they are solved does not
    matter. Generated path sets grow when a design needs detours. Every earlier evaluation is then forgotten.
    """

    def __init__(
        self,
        first: Equilibrium,
        candidates: Candidates,
        logsum_scale: float | None,
        workers: Workers,
        progress: Progress | None,
    ) -> None:
        """`first` is the equilibrium with nothing reserved."""
        self.first, self.candidates, self.stopping, self.stop = first, candidates, first.settings.stopping, first.stop
        self._workers, self._progress = workers, progress
        self.problem = DesignProblem(logsum_scale, sum(len(each.stranded) for each in first.classes))
        self._growing = [each.settings.name for each in humans_of(first) if each.path_set == "generated"]
        self._reached: dict[Design, int] = {}
        self._extended: set[Design] = {NOTHING}
        self.refused: dict[Design, Refusal] = {}
        self.search, self.solves, self.budget = "swaps", 0, math.inf
        self.incumbent, self._snapshot = NOTHING, first.snapshot()
        self.evaluations = {NOTHING: self._counted(self.problem.evaluation(first))}

    def value(self, design: Design) -> float:
        """The total disutility, or infinity for a design that is not allowed."""
        self.evaluate([design])
        return self.evaluations[design].disutility if design in self.evaluations else math.inf

    def evaluate(self, designs: list[Design]) -> None:
        """Solve, side by side, those of these designs that are not known yet."""
        while new := [
            each for each in dict.fromkeys(designs) if each not in self.evaluations and each not in self.refused
        ]:
            if reason := self.stop.reason or (DESIGN_LIMIT if self.solves >= self.budget else None):
                raise Stopped(reason)
            self.refused |= {design: Refusal.DISCONNECTS for design in new if not self.connected(design)}
            new = [design for design in new if design not in self.refused]
            new = new[: int(min(len(new), self.budget - self.solves))]
            tasks, size = list(map(self.candidates.rows, new)), self.first.settings.size(len(self.first.flow))
            shared, found = [self.problem, self._snapshot], {}
            path_sets = digest({tuple(self.candidates.link_ids(design)) for design in self._extended})
            keys = [(self.search, self.candidates.link_ids(design), path_sets) for design in new]
            try:
                for k, record in self._workers.each(evaluate_design, shared, tasks, size, self.stop, keys=keys):
                    if record:
                        found[new[k]] = self._counted(Evaluation(**record))
            finally:
                self.evaluations |= {design: found[design] for design in new if design in found}
            if not self.extend_path_sets(pathless := [design for design in new if design not in found]):
                self.refused |= dict.fromkeys(pathless, Refusal.NO_GIVEN_PATH)

    def better(self, design: Design, than: Design) -> bool:
        """Whether a design saves more than the gap can explain."""
        self.evaluate([design, than])
        return self.value(design) < self.value(than) - self.error_margin

    @property
    def error_margin(self) -> float:
        """How far a total disutility may be wrong at the target gap."""
        return 0.1 * self.stopping.gap * sum(each.total_cost / each.pce for each in self.first.classes)

    def connected(self, design: Design) -> bool:
        """Whether every human driver still has a way, on the graph."""
        for each in {NOTHING, design} - self._reached.keys():
            cost = np.where(self.first.layout.arcs_of(self.candidates.rows(each)), np.inf, 1.0)
            self._reached[each] = sum(np.isfinite(own.least_sums(cost)).sum() for own in humans_of(self.first))
        return self._reached[design] == self._reached[NOTHING]

    def solve_again(self, design: Design, stopping: StoppingRule | None = None) -> tuple[Equilibrium, Evaluation]:
        """For an evaluated design. Path sets only grow, so its equilibrium still exists."""
        trial = self._reserved(design).solve(stopping)
        return trial, self._counted(self.problem.evaluation(trial))

    def set_incumbent(self, design: Design) -> None:
        self.incumbent, self._snapshot = design, self.solve_again(design)[0].snapshot()

    def extend_path_sets(self, designs: Iterable[Design]) -> bool:
        """Add to the generated sets each pair's best way around each of these designs. Returns whether they grew."""
        new = [design for design in designs if design not in self._extended and self._growing]
        self._extended.update(new)
        if not (
            new and (wider := self._reserved(NOTHING)).add_detours(self._growing, [*map(self.candidates.rows, new)])
        ):
            return False
        self._snapshot = wider.snapshot()
        self.evaluations.clear()
        self.set_incumbent(self.incumbent)
        return True

    def _reserved(self, design: Design) -> Equilibrium:
        trial = self.problem.reserved(self._snapshot, self.candidates.rows(design))
        assert trial
        return trial

    def _counted(self, evaluation: Evaluation) -> Evaluation:
        self.solves += 1
        if self._progress:
            self._progress(Iteration(self.solves, evaluation.gap, self.stop.seconds))
        return evaluation

"""Solving designs, all on one set of paths."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pyrel._core.costs import PathCost
from pyrel._core.renewal import Renewal
from pyrel._core.routes import Routes
from pyrel.arrays import Flags, Floats, dot
from pyrel.equilibrium.fleet import Fleet
from pyrel.equilibrium.logit import Choosers
from pyrel.equilibrium.path_sets import add_cheapest
from pyrel.equilibrium.settings import Goal
from pyrel.equilibrium.solver import Iteration, Outcome, Progress, solve
from pyrel.equilibrium.traffic import Traffic
from pyrel.planning.av_links.candidates import Candidates, Design
from pyrel.runtime import Stopped

NOTHING: Design = frozenset()
_EXPECTED_GAP = 1e-3  # after a ban


@dataclass(frozen=True)
class Trial:
    disutility: float
    outcome: Outcome


class Designs:
    """Each design is solved once, from the equilibrium of the `anchor` design, so the order of trials does not matter.

    Generated path sets grow when a design needs detours. Then every earlier trial is forgotten.
    """

    def __init__(
        self,
        traffic: Traffic,
        candidates: Candidates,
        goal: Goal,
        logsum_scale: float | None,
        progress: Progress | None,
    ) -> None:
        self.traffic, self.candidates, self.goal = traffic, candidates, goal
        self._logsum_scale, self._progress = logsum_scale, progress
        self.humans = [fleet for fleet in traffic.fleets if not fleet.kind.automated]
        self._growing = [fleet for fleet in traffic.choosers if fleet in self.humans and fleet.path_set == "generated"]
        self._probes: dict[Fleet, Renewal] = {}
        self._reached = [self._reach(fleet, NOTHING) for fleet in self.humans]
        self._widened: set[Design] = {NOTHING}
        self.trials: dict[Design, Trial] = {}
        self.refused: dict[Design, str] = {}
        self.solves, self.budget = 0, math.inf
        self.anchor = NOTHING
        self.trials[NOTHING] = self._solve(goal)
        self._saved = self._save()

    def value(self, design: Design) -> float:
        """The total disutility, or infinity for a design that is not allowed."""
        if design not in self.trials and design not in self.refused:
            if reason := self.traffic.stop.reason or ("design limit" if self.solves >= self.budget else None):
                raise Stopped(reason)
            if not self.connected(design):
                self.refused[design] = "cuts off"
            elif trial := self.settle(design, self.goal) or (self.widen([design]) and self.settle(design, self.goal)):
                if trial.outcome.stopped and self.traffic.stop.reason:
                    raise Stopped(self.traffic.stop.reason)
                self.trials[design] = trial
            else:
                self.refused[design] = "leaves no given path"
        return self.trials[design].disutility if design in self.trials else math.inf

    def better(self, design: Design, than: Design) -> bool:
        """Whether a design saves more than the gap can explain."""
        self.value(design)
        other = self.value(than)
        return self.value(design) < other - self.noise

    @property
    def noise(self) -> float:
        return 0.1 * self.goal.gap * sum(fleet.paid / fleet.kind.pce for fleet in self.traffic.fleets)

    def connected(self, design: Design) -> bool:
        """Whether every human driver still has a way, on the graph."""
        pairs = zip(self.humans, self._reached, strict=True)
        return all(self._reach(fleet, design)[before].all() for fleet, before in pairs)

    def settle(self, design: Design, goal: Goal) -> Trial | None:
        """Leave the traffic at a design's equilibrium. None if some pair has none of its paths left."""
        self._restore(design)
        for fleet, before in zip(self.humans, self._reached, strict=True):
            had_paths = before & np.isin(np.arange(len(before)), fleet.routes.pathless(), invert=True)
            cut_off = fleet.load(self.traffic.beside(fleet))
            if (had_paths if isinstance(fleet, Choosers) else before)[cut_off].any():
                return None
        self.traffic.update()
        return self._solve(goal)

    def move_anchor(self, design: Design) -> None:
        self.settle(design, self.goal)
        self.anchor, self._saved = design, self._save()

    def widen(self, designs: Iterable[Design]) -> bool:
        """Add to the generated sets each pair's best way around each of these designs. Returns whether they grew."""
        new = [design for design in designs if design not in self._widened and self._growing]
        if not new:
            return False
        self._restore(NOTHING)
        self.traffic.update()
        count = sum(fleet.routes.sizes()[0].sum() for fleet in self._growing)
        for fleet in self._growing:
            cost = fleet.costs.additive_part(self.traffic.flow)
            for design in new:
                add_cheapest(fleet, np.where(self._arcs(design), np.inf, cost))
            fleet.take_paths("generated")
        self._widened.update(new)
        self._saved = self._save()
        if count == sum(fleet.routes.sizes()[0].sum() for fleet in self._growing):
            return False
        self.trials.clear()
        self.move_anchor(self.anchor)
        return True

    def disutilities(self) -> dict[Fleet, Floats]:
        """For one trip of each pair: the logsum under logit, and else the lowest cost. 0 if it has no path."""
        result = {}
        for fleet in self.traffic.fleets:
            value = fleet.lowest
            if isinstance(fleet, Choosers):
                scale = self.scale_of(fleet)
                value = fleet.logit.logsums(scale) - np.euler_gamma / scale
            result[fleet] = np.where(np.isfinite(fleet.lowest), value, 0)
        return result

    def scale_of(self, fleet: Choosers) -> float:
        return self._logsum_scale or fleet.theta

    def _solve(self, goal: Goal) -> Trial:
        outcome = solve(self.traffic, goal, _EXPECTED_GAP)
        self.solves += 1
        if self._progress:
            self._progress(Iteration(self.solves, outcome.history[-1].gap, self.traffic.stop.seconds))
        return Trial(sum(dot(fleet.pairs.trips, value) for fleet, value in self.disutilities().items()), outcome)

    def _arcs(self, design: Design) -> Flags:
        return self.traffic.layout.arcs_of(self.candidates.rows(design))

    def _save(self) -> list[Routes]:
        return [fleet.routes.copy() for fleet in self.traffic.fleets]

    def _restore(self, design: Design) -> None:
        for fleet, routes in zip(self.traffic.fleets, self._saved, strict=True):
            fleet.routes.restore(routes)
            fleet.reload()
        self.traffic.update()
        for fleet in self.humans:
            fleet.ban(self._arcs(design))

    def _reach(self, fleet: Fleet, design: Design) -> Flags:
        cost = PathCost(np.where(fleet.own_bans | self._arcs(design), np.inf, 1.0))
        if fleet not in self._probes:
            self._probes[fleet] = Renewal(fleet.pairs.no_routes(), cost, fleet.threads)
        self._probes[fleet].renew(fleet.pairs.origins, cost, gain=math.inf, keep=0)
        return np.isfinite(self._probes[fleet].lowest)

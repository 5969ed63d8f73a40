"""Solving designs, all on one set of paths."""

import math
from collections.abc import Iterable

import numpy as np

from pyrel._core.costs import PathCost
from pyrel._core.renewal import Renewal
from pyrel.arrays import Flags
from pyrel.equilibrium.fleet import Fleet
from pyrel.equilibrium.path_sets import add_cheapest
from pyrel.equilibrium.settings import Goal, Settings
from pyrel.equilibrium.snapshot import Snapshot
from pyrel.equilibrium.solver import Iteration, Progress
from pyrel.equilibrium.traffic import Traffic
from pyrel.planning.reserving.candidates import Candidates, Design
from pyrel.planning.reserving.trials import Ground, Trial, humans_of, try_design
from pyrel.runtime import Stopped
from pyrel.work import Parcel, Workers

NOTHING: Design = frozenset()


class Designs:
    """Each design is solved once, from the equilibrium of the `anchor` design, so the order of trials does not matter.

    Generated path sets grow when a design needs detours. Then every earlier trial is forgotten.
    """

    def __init__(
        self,
        traffic: Traffic,
        candidates: Candidates,
        settings: Settings,
        logsum_scale: float | None,
        workers: Workers,
        progress: Progress | None,
    ) -> None:
        self.traffic, self.candidates, self.goal = traffic, candidates, settings.goal
        self._workers, self._progress = workers, progress
        self.humans = humans_of(traffic)
        self._growing = [fleet for fleet in traffic.choosers if fleet in self.humans and fleet.path_set == "generated"]
        self._probes: dict[Fleet, Renewal] = {}
        self._connected: dict[Design, bool] = {}
        self.ground = Ground(traffic.layout, settings, logsum_scale, [self._reach(f, NOTHING) for f in self.humans])
        self._ground = Parcel(self.ground, None)
        self._widened: set[Design] = {NOTHING}
        self.refused: dict[Design, str] = {}
        self.solves, self.budget = 0, math.inf
        self.anchor = NOTHING
        self.trials = {NOTHING: self._counted(self.ground.solve(traffic, self.goal))}
        self._save()

    def value(self, design: Design) -> float:
        """The total disutility, or infinity for a design that is not allowed."""
        self.try_out([design])
        return self.trials[design].disutility if design in self.trials else math.inf

    def try_out(self, designs: list[Design]) -> None:
        """Solve, side by side, those of these designs that are not known yet."""
        while new := [each for each in dict.fromkeys(designs) if each not in self.trials and each not in self.refused]:
            if reason := self.traffic.stop.reason or ("design limit" if self.solves >= self.budget else None):
                raise Stopped(reason)
            self.refused |= {design: "cuts off" for design in new if not self.connected(design)}
            new = [design for design in new if design not in self.refused]
            new = new[: int(min(len(new), self.budget - self.solves))]
            tasks, size = list(map(self.candidates.rows, new)), self.ground.settings.size(len(self.traffic.flow))
            found = {}
            try:
                for k, record in self._workers.each(
                    try_design, [self._ground, self._saved], tasks, size, self.traffic.stop
                ):
                    if record:
                        found[new[k]] = self._counted(Trial.of(record))
            finally:
                self.trials |= {design: found[design] for design in new if design in found}
            if not self.widen(pathless := [design for design in new if design not in found]):
                self.refused |= dict.fromkeys(pathless, "leaves no given path")

    def better(self, design: Design, than: Design) -> bool:
        """Whether a design saves more than the gap can explain."""
        self.try_out([design, than])
        return self.value(design) < self.value(than) - self.noise

    @property
    def noise(self) -> float:
        return 0.1 * self.goal.gap * sum(fleet.paid / fleet.kind.pce for fleet in self.traffic.fleets)

    def connected(self, design: Design) -> bool:
        """Whether every human driver still has a way, on the graph."""
        if design not in self._connected:
            pairs = zip(self.humans, self.ground.reached, strict=True)
            self._connected[design] = all(self._reach(fleet, design)[before].all() for fleet, before in pairs)
        return self._connected[design]

    def settle(self, design: Design, goal: Goal) -> Trial:
        """Leave the traffic at the equilibrium of a design that has been tried. Path sets only grow, so it has one."""
        self._snapshot.restore(self.traffic)
        trial = self.ground.settle(self.traffic, self.candidates.rows(design), goal)
        assert trial is not None
        return self._counted(trial)

    def move_anchor(self, design: Design) -> None:
        self.settle(design, self.goal)
        self.anchor = design
        self._save()

    def widen(self, designs: Iterable[Design]) -> bool:
        """Add to the generated sets each pair's best way around each of these designs. Returns whether they grew."""
        new = [design for design in designs if design not in self._widened and self._growing]
        if not new:
            return False
        self._snapshot.restore(self.traffic)
        for fleet in self.humans:
            fleet.ban(self._arcs(NOTHING))
        count = sum(fleet.routes.sizes()[0].sum() for fleet in self._growing)
        for fleet in self._growing:
            cost = fleet.costs.additive_part(self.traffic.flow)
            for design in new:
                add_cheapest(fleet, np.where(self._arcs(design), np.inf, cost))
            fleet.take_paths("generated")
        self._widened.update(new)
        self._save()
        if count == sum(fleet.routes.sizes()[0].sum() for fleet in self._growing):
            return False
        self.trials.clear()
        self.move_anchor(self.anchor)
        return True

    def _counted(self, trial: Trial) -> Trial:
        self.solves += 1
        if self._progress:
            self._progress(Iteration(self.solves, trial.outcome.history[-1].gap, self.traffic.stop.seconds))
        return trial

    def _arcs(self, design: Design) -> Flags:
        return self.traffic.layout.arcs_of(self.candidates.rows(design))

    def _save(self) -> None:
        self._snapshot = Snapshot.of(self.traffic)
        self._saved = Parcel(self._snapshot)

    def _reach(self, fleet: Fleet, design: Design) -> Flags:
        cost = PathCost(np.where(fleet.own_bans | self._arcs(design), np.inf, 1.0))
        if fleet not in self._probes:
            self._probes[fleet] = Renewal(fleet.pairs.no_routes(), cost, fleet.threads)
        self._probes[fleet].renew(fleet.pairs.origins, cost, fleet.metric(cost), gain=math.inf, keep=0)
        return np.isfinite(self._probes[fleet].lowest)

"""One design's equilibrium and disutility."""

from dataclasses import dataclass

import numpy as np

from pyrel.arrays import Flags, Floats, Integers, dot
from pyrel.equilibrium.fleet import Fleet
from pyrel.equilibrium.layout import Layout
from pyrel.equilibrium.logit import Choosers
from pyrel.equilibrium.settings import Goal, Settings
from pyrel.equilibrium.snapshot import Snapshot
from pyrel.equilibrium.solver import Iteration, Outcome, solve
from pyrel.equilibrium.traffic import Traffic
from pyrel.runtime import Stop
from pyrel.work import Record

_EXPECTED_GAP = 1e-3  # after a ban


@dataclass(frozen=True)
class Trial:
    disutility: float
    outcome: Outcome

    @classmethod
    def of(cls, record: Record) -> "Trial":
        return cls(record["disutility"], Outcome([Iteration(*each) for each in record["history"]], record["stopped"]))


def humans_of(traffic: Traffic) -> list[Fleet]:
    return [fleet for fleet in traffic.fleets if not fleet.kind.automated]


@dataclass(frozen=True)
class Ground:
    """What all trials share."""

    layout: Layout
    settings: Settings
    logsum_scale: float | None
    reached: list[Flags]  # by human class: the pairs that have a way when nothing is reserved

    def settle(self, traffic: Traffic, rows: Integers, goal: Goal) -> Trial | None:
        """Take the traffic to its equilibrium with these links reserved. None if a pair has none of its paths left."""
        for fleet in humans_of(traffic):
            fleet.ban(self.layout.arcs_of(rows))
        for fleet, before in zip(humans_of(traffic), self.reached, strict=True):
            had_paths = before.copy()
            had_paths[fleet.routes.pathless()] = False
            cut_off = fleet.load(traffic.beside(fleet))
            if (had_paths if isinstance(fleet, Choosers) else before)[cut_off].any():
                return None
        traffic.update()
        return self.solve(traffic, goal)

    def solve(self, traffic: Traffic, goal: Goal) -> Trial:
        outcome = solve(traffic, goal, _EXPECTED_GAP)
        return Trial(sum(dot(fleet.pairs.trips, value) for fleet, value in self.disutilities(traffic).items()), outcome)

    def disutilities(self, traffic: Traffic) -> dict[Fleet, Floats]:
        """For one trip of each pair: the logsum under logit, and else the lowest cost. 0 if it has no path."""
        result = {}
        for fleet in traffic.fleets:
            value = fleet.lowest
            if isinstance(fleet, Choosers):
                scale = self.scale_of(fleet)
                value = fleet.logit.logsums(scale) - np.euler_gamma / scale
            result[fleet] = np.where(np.isfinite(fleet.lowest), value, 0)
        return result

    def scale_of(self, fleet: Choosers) -> float:
        return self.logsum_scale or fleet.theta


def try_design(ground: Ground, anchor: Snapshot, rows: Integers, threads: int) -> Record:
    """The task. Its record is empty if the design leaves a pair no path."""
    traffic = anchor.revive(ground.layout, ground.settings, threads, Stop.current())
    trial = ground.settle(traffic, rows, ground.settings.goal)
    return {"disutility": trial.disutility, **trial.outcome._asdict()} if trial else {}

"""From the trials of a search to its result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pyrel.equilibrium import Result, tables
from pyrel.equilibrium.settings import Settings
from pyrel.equilibrium.solution import Solved, settle_path_flows
from pyrel.equilibrium.summary import make_result
from pyrel.errors import counted, warn
from pyrel.findings import ResultTable
from pyrel.planning.reserving.designs import NOTHING, Designs
from pyrel.uncertainty.measures import Measures

PROVEN_AMONG = {"exhaustive": "all designs", "control-sets": "the designs within control sets"}
_FINALISTS = 4
_TIGHTER = 30  # times the gap, for the finalists


class AvLinksResult(Result):
    """The equilibrium with the best design, and how that compares with reserving nothing."""

    @property
    def av_only_links(self) -> list[int | str]:
        return list(self.summary["av_only_links"])

    designs = ResultTable("The designs that were solved, best first.")
    gains = ResultTable("What each OD pair and class gains, or loses.")


def conclude(designs: Designs, settings: Settings, report: dict[str, Any], notes: list[str]) -> AvLinksResult:
    """Solve the finalists again, more tightly, and take the best. How far that moves them measures the error."""
    candidates, stop, goal = designs.candidates, designs.traffic.stop, settings.goal
    stopped = report.pop("stopped") or stop.reason
    if stopped == "design limit":
        stopped = None
        notes.append(warn("the search by swaps ended at max_designs; more might find a better design"))
    if stopped and designs.solves > 1:
        stop.forgive()  # the best so far must be solved once more, for its flows
    trials = {design: trial for design, trial in designs.trials.items() if candidates.fits(design)}
    leaders = sorted(trials, key=lambda design: trials[design].disutility)[: 1 if stopped else _FINALISTS]
    finalists = list(dict.fromkeys([NOTHING, *leaders, designs.anchor]))
    trials |= {design: designs.settle(design, goal) for design in finalists if design not in trials}
    tight = goal if stopped else replace(goal, gap=max(goal.gap / _TIGHTER, min(goal.gap, 1e-11)))
    final = {NOTHING: designs.settle(NOTHING, tight)}
    before = _by_pair(designs)
    final |= {design: designs.settle(design, tight) for design in finalists[1:]}
    tie = min(trial.disutility for trial in final.values()) + designs.noise / _TIGHTER
    best = min((design for design in final if final[design].disutility <= tie), key=candidates.size)
    if best != finalists[-1]:
        designs.settle(best, tight)
    gains = _gains(before, _by_pair(designs))

    error = designs.noise / _TIGHTER + sum(abs(final[d].disutility - trials[d].disutility) for d in {NOTHING, best})
    trials |= final
    loose = [trial.outcome for trial in trials.values() if trial.outcome.history[-1].gap > goal.gap]
    stopped = stopped or next((t.outcome.stopped for t in (final[best], final[NOTHING]) if t.outcome in loose), None)
    if loose and not stopped:
        notes.append(
            warn(f"{counted(len(loose), 'design')} did not reach the gap; the table of designs has each one's")
        )
    solved = settle_path_flows(
        Solved(designs.traffic, final[best].outcome, notes, False), replace(settings, goal=tight)
    )
    result = make_result(replace(solved, outcome=solved.outcome._replace(stopped=stopped)), settings)

    order = sorted(trials, key=lambda design: (design != best, trials[design].disutility))
    gain = {design: final[NOTHING].disutility - trials[design].disutility for design in order}
    table = {
        "links": [" ".join(map(tables.word, candidates.link_ids(design))) for design in order],
        "link_count": [len(candidates.rows(design)) for design in order],
        "length": [candidates.length(design) for design in order],
        "disutility": [trials[design].disutility for design in order],
        "gain": list(gain.values()),
        "gap": [trials[design].outcome.history[-1].gap for design in order],
    }
    among = None if stopped or loose else PROVEN_AMONG.get(report["search"])
    if among and set(designs.refused.values()) - {"cuts off"}:
        among += " that leave every pair a given path"
    summary = result.summary | {
        "job": "av-links",
        "av_only_links": candidates.link_ids(best),
        "disutility_before": final[NOTHING].disutility,
        "disutility_after": final[best].disutility,
        "gain": gain[best],
        "gain_error": error,
        "gain_exceeds_error": bool(not stopped and gain[best] > error),
        "gain_by_class": {name: float(part["gain"].sum()) for name, part in gains.items()},
        "trips_worse_off": float(sum(part["demand"][part["gain"] < 0].sum() for part in gains.values())),
        "runners_up": [{"links": candidates.link_ids(design), "gain": gain[design]} for design in order[1:_FINALISTS]],
        "proven_best": among is not None,
        "proven_among": among,
        "candidates": len(candidates),
        "equilibria": designs.solves,
        **report,
    }
    made: dict[str, Callable[[], pd.DataFrame]] = {
        **result._tables,
        "designs": tables.Deferred([table]),
        "gains": tables.Deferred(list(gains.values())),
    }
    return AvLinksResult(summary, made, result._spread, result.skims)


def _by_pair(designs: Designs) -> dict[str, tables.Rows]:
    """Each class's OD table at the present flows, with the disutility of a trip."""
    readout = tables.Readout(designs.traffic, Measures())
    return {
        fleet.kind.name: readout.od_rows(fleet) | {"disutility": value[np.isfinite(fleet.lowest)]}
        for fleet, value in designs.ground.disutilities(designs.traffic).items()
    }


def _gains(before: dict[str, tables.Rows], after: dict[str, tables.Rows]) -> dict[str, tables.Rows]:
    return {
        name: {column: old[column] for column in ("origin", "destination", "class", "demand")}
        | {"gain": old["demand"] * (old["disutility"] - after[name]["disutility"])}
        | {
            f"{column}_{when}": rows[column]
            for column in ("disutility", "time_mean", "time_p95")
            for when, rows in (("before", old), ("after", after[name]))
        }
        for name, old in before.items()
    }

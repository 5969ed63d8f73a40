"""From the designs that a search evaluated to the best one, its gain, and the error of that gain."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyrel.equilibrium import Equilibrium
from pyrel.equilibrium.results import tables
from pyrel.equilibrium.results.summary import Readout
from pyrel.errors import counted, warn
from pyrel.inputs.ids import id_list_text
from pyrel.jobs.av_links.designs import DESIGN_LIMIT, NOTHING, Designs, Refusal
from pyrel.jobs.common.noise import TIGHTER, tighter_gap

PROVEN_AMONG = {"exhaustive": "all designs", "control-sets": "the designs within control sets"}
_FINALISTS = 4


def conclude(designs: Designs, report: dict[str, Any]) -> Readout:
    """Solve the best few designs again to a tighter gap, and take the best. The change in their values is the error."""
    candidates, stop, stopping, notes = designs.candidates, designs.stop, designs.stopping, list[str]()
    stopped = report.pop("stopped") or stop.reason
    if stopped == DESIGN_LIMIT:
        stopped = None
        notes.append(warn("the search by swaps ended at max_designs; more might find a better design"))
    if stopped and designs.solves > 1:
        stop.clear()  # the best so far must be solved once more, for its flows
    evaluations = {design: evaluation for design, evaluation in designs.evaluations.items() if candidates.fits(design)}
    leaders = sorted(evaluations, key=lambda design: evaluations[design].disutility)[: 1 if stopped else _FINALISTS]
    finalists = list(dict.fromkeys([NOTHING, *leaders, designs.incumbent]))
    evaluations |= {design: designs.solve_again(design)[1] for design in finalists if design not in evaluations}
    tight, final = stopping if stopped else replace(stopping, gap=tighter_gap(stopping.gap)), {}
    for design in finalists:
        solved, final[design] = designs.solve_again(design, tight)
        if design == NOTHING:
            before = _by_pair(designs, solved)
    tie = min(evaluation.disutility for evaluation in final.values()) + designs.error_margin / TIGHTER
    best = min((design for design in final if final[design].disutility <= tie), key=candidates.size)
    if best != finalists[-1]:
        solved = designs.solve_again(best, tight)[0]
    gains = _gains(before, _by_pair(designs, solved))

    moved = sum(abs(final[each].disutility - evaluations[each].disutility) for each in {NOTHING, best})
    error = designs.error_margin / TIGHTER + moved
    evaluations |= final
    loose = [evaluation for evaluation in evaluations.values() if evaluation.gap > stopping.gap]
    stopped = stopped or next((each.stopped for each in (final[best], final[NOTHING]) if each in loose), None)
    if loose and not stopped:
        missed = counted(len(loose), "design")
        notes.append(warn(f"{missed} did not reach the gap; the table of designs has each one's"))
    readout = solved.read_out()

    order = sorted(evaluations, key=lambda design: (design != best, evaluations[design].disutility))
    gain = {design: final[NOTHING].disutility - evaluations[design].disutility for design in order}
    table = {
        "links": [id_list_text(candidates.link_ids(design)) for design in order],
        "link_count": [len(candidates.rows(design)) for design in order],
        "length": [candidates.length(design) for design in order],
        "disutility": [evaluations[design].disutility for design in order],
        "gain": list(gain.values()),
        "gap": [evaluations[design].gap for design in order],
    }
    among = None if stopped or loose else PROVEN_AMONG.get(report["search"])
    if among and Refusal.NO_GIVEN_PATH in designs.refused.values():
        among += " that leave every pair a given path"
    summary = readout.summary | {
        "converged": stopped is None,
        "stopped": stopped,
        "notes": readout.summary["notes"] + notes,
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
    made = readout.tables | {"designs": tables.Deferred([table]), "gains": tables.Deferred(list(gains.values()))}
    return readout._replace(summary=summary, tables=made)


def _by_pair(designs: Designs, solved: Equilibrium) -> dict[str, tables.Rows]:
    """Each class's OD table, with the disutility of a trip."""
    builder = solved.table_builder()
    return {
        each.settings.name: builder.od_rows(each)
        | {"disutility": designs.problem.disutilities(each)[np.isfinite(each.least_cost)]}
        for each in solved.classes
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

"""Trips that have a path in only one of two results, and the totals without them."""

from typing import Any

import numpy as np
import pandas as pd

from pyrel.arrays import Flags
from pyrel.equilibrium import LEFT_OUT
from pyrel.equilibrium.results.tables import NO_PATH, TIMES
from pyrel.errors import counted, first_few, warn
from pyrel.jobs.common.result import JobResult

_PAIR = ["origin", "destination", "class"]


def stranded_trips(
    a: JobResult, b: JobResult, names: list[str]
) -> tuple[dict[str, Any], dict[str, pd.DataFrame], list[str]]:
    """The keys for the summary, the tables and the notes. `names` are those of the totals that are compared."""
    if not all("unassigned" in each.tables and "od" in each.tables for each in (a, b)):
        left_out = [{note for note in each.summary["notes"] if LEFT_OUT in note} for each in (a, b)]
        unlike = "the results leave out different trips that have no path, and what those would cost is no saving"
        return {}, {}, [warn(unlike)] if left_out[0] != left_out[1] else []
    summary: dict[str, Any] = {"trips_stranded": 0.0, "trips_connected": 0.0}
    if not any(each.summary["trips_without_path"] for each in (a, b)):
        return summary, {}, []
    first, second = a.tables["od"], b.tables["od"]
    lost, gained = _without_path_in(b, first), _without_path_in(a, second)
    if not (lost.any() or gained.any()):
        return summary, {}, []
    parts, notes = [], []
    for key, rows, side, which, effect in (
        ("trips_stranded", first[lost], "b", "second", "saving"),
        ("trips_connected", second[gained], "a", "first", "loss"),
    ):
        if len(rows):
            summary[key] = trips = float(rows["demand"].sum())
            parts.append(rows[[*_PAIR, "demand", "time_mean"]].assign(no_path_in=side))
            pairs = rows.sort_values("demand", ascending=False, kind="stable").drop_duplicates(_PAIR[:2])
            named = [f"{origin} → {destination}" for origin, destination in pairs[_PAIR[:2]].head().to_numpy()]
            notes.append(
                warn(
                    f"the {which} result strands {counted(trips, 'trip')} in {counted(len(pairs), 'OD pair')} "
                    f"({first_few(named, len(pairs))}). Their time is no {effect}: totals_served is over the trips "
                    "that have a path in both, and the table stranded lists the others"
                )
            )
    before, after = _totals(first[~lost]), _totals(second[~gained])
    served = [{"name": n, "a": before[n], "b": after[n], "change": after[n] - before[n]} for n in names if n in before]
    tables = {"stranded": pd.concat(parts, ignore_index=True), "totals_served": pd.DataFrame(served)}
    return summary | {"totals_served": served}, tables, notes


def _without_path_in(other: JobResult, od: pd.DataFrame) -> Flags:
    """The rows that have no path in the other result. If that lacks their class, it is the pair that counts."""
    unassigned = other.tables["unassigned"]
    cut_off, own = unassigned[unassigned["reason"] == NO_PATH][_PAIR].astype(str), od[_PAIR].astype(str)
    loaded = other.tables["od"][_PAIR].astype(str)

    def among(rows: pd.DataFrame, keys: list[str]) -> Flags:
        return pd.MultiIndex.from_frame(own[keys]).isin(pd.MultiIndex.from_frame(rows[keys]))

    known_class = own["class"].isin({*cut_off["class"], *loaded["class"]}).to_numpy()
    return np.where(known_class, among(cut_off, _PAIR), among(cut_off, _PAIR[:2]))


def _totals(od: pd.DataFrame) -> dict[str, float]:
    trips = float(od["demand"].sum())
    sums = {name: float((od["demand"] * od[name]).sum()) for name in TIMES}
    averages = {f"trip_{name}": total / (trips or np.inf) for name, total in sums.items()}
    return {"total_time": sums["time_mean"], "trips": trips, **averages}

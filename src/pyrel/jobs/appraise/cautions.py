"""What a planner must know before quoting an appraisal."""

from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from pyrel.errors import counted, first_few
from pyrel.jobs.appraise.cases import PeriodCases
from pyrel.jobs.appraise.parameters import AppraiseParameters
from pyrel.jobs.appraise.valuation import AMBIGUITY_MARGIN, ranked_by
from pyrel.jobs.common.units import number
from pyrel.work import Record

_LARGE_CHANGE = 2 / 3  # one side's time over the other's, below which a demand curve is hardly a straight line


def notes_on_values(
    given: AppraiseParameters, cases: Sequence[PeriodCases], table: pd.DataFrame, in_money: bool
) -> list[str]:
    varies = any(own.base.settings.uncertainty.name != "none" for own in cases)
    weights = [each.cost_weights for own in cases for each in own.base.settings.classes]
    averse = any(each.weighs_risk for each in weights)
    cases_and_notes = [
        (not in_money, "there is no value_of_time, so benefits are in units of time, and not in money"),
        (
            varies and given.reliability_ratio is None and not averse,
            "there is no reliability_ratio, so reliability is no part of the benefit",
        ),
        (
            not varies and given.reliability_ratio,
            "reliability_ratio has no effect while times are certain: give an uncertainty model, such as empirical",
        ),
        (
            given.years is None and table["cost"].notna().any(),
            "the schemes' costs are not used: a net present value needs years, discount_rate and annualisation",
        ),
        (
            given.years is not None and table["cost"].isna().any(),
            "ranks are by benefit, since these schemes have no cost, and so no net present value: "
            + first_few(table["scheme"][table["cost"].isna()].tolist()),
        ),
    ]
    return [note for holds, note in cases_and_notes if holds]


def notes_on_schemes(
    tables: dict[str, pd.DataFrame], records: Sequence[Sequence[Record]], unchanged: list[bool]
) -> list[str]:
    table, notes = tables["schemes"], []
    for row, own, same in zip(table.to_dict("records"), records, unchanged, strict=True):
        name, pairs = f"scheme {row['scheme']}", tables["stranded"][tables["stranded"]["scheme"] == row["scheme"]]
        named = first_few([f"{a} → {b}" for a, b in pairs[["origin", "destination"]].head().to_numpy()], len(pairs))
        if same:
            notes.append(f"{name} changes nothing")
        if row["trips_stranded"]:
            notes.append(
                f"{name} strands {counted(row['trips_stranded'], 'trip')} ({named}; see stranded). Their loss has no "
                "value here, and the others' savings include the room that they leave. So it has no net present value, "
                "and ranks last"
            )
        if row["trips_connected"]:
            notes.append(
                f"{name} gives a path to {counted(row['trips_connected'], 'trip')} with none in the base ({named}; see "
                "stranded). The rule of a half cannot value those, so their gain is not counted, and their traffic is"
            )
        if min(record["lowest_ratio"] for record in own) < _LARGE_CHANGE:
            notes.append(
                f"{name} changes times by over a third where it changes demand, so the rule of a half is rough"
            )
        solvers_error = row["benefit_error"] - AMBIGUITY_MARGIN * row["ambiguity"]  # which covers round-off
        if row["ambiguity"] > max(abs(row["benefit"]), solvers_error):
            notes.append(
                f"{name}: the equilibrium is not unique, and other equilibria change the benefit by "
                f"{number(row['ambiguity'])}, which is more than the benefit of {number(row['benefit'])} itself"
            )
    key = ranked_by(table)
    ordered = table[table["trips_stranded"] == 0].sort_values("rank")[["scheme", key, f"{key}_error"]].to_numpy()
    close = [f"{a[0]} and {b[0]}" for a, b in pairwise(ordered) if a[1] - b[1] < a[2] + b[2]]
    return notes + [f"the order of these is within their errors: {first_few(close)}"] * bool(close)

"""`appraise`: what some schemes are worth, and how sure that is."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyrel.arrays import quietly
from pyrel.errors import InputError, first_few, muted, warn
from pyrel.inputs.table import Table
from pyrel.jobs.appraise.cases import Case, PeriodCases, cases_in
from pyrel.jobs.appraise.cautions import notes_on_schemes, notes_on_values
from pyrel.jobs.appraise.parameters import AppraiseParameters, Values
from pyrel.jobs.appraise.result import AppraiseResult
from pyrel.jobs.appraise.tables import Appraisal
from pyrel.jobs.appraise.tightening import Tightening
from pyrel.jobs.appraise.valuation import ranked_by
from pyrel.jobs.common.assignment.day import whole_day
from pyrel.jobs.common.equilibrium_result import Result, solution_of
from pyrel.jobs.common.periods import Period
from pyrel.jobs.common.task_inputs import as_read
from pyrel.runtime import Stop
from pyrel.settings import declared, takes
from pyrel.work import Workers


@takes(AppraiseParameters)
def appraise(given: AppraiseParameters) -> AppraiseResult:
    """Find what each of some schemes saves against the base, and what that is worth.

    Args:
        network: the roads of the base.
        demand: one class's trips, or a list of classes.
        scheme: a whole network, a table of changes or a `Scheme`; a list of them; or a mapping of names to them.
        gap: the loosest gap. Equilibria start far tighter than the default, and are tightened as `accuracy` needs.
        progress: a function to call after each scheme, with a named tuple of `done`, `runs` and `seconds`.

    Returns:
        The base's equilibrium, and in `schemes` each one's savings, benefit and rank, with their errors.

    Raises:
        InputError: as `assign` does, or for a bad change, or a money value that is needed and not given.

    Example:
        >>> import pyrel
        >>> network = pyrel.Network({"from": [1, 1], "to": [2, 2], "cap": [900, 1800], "fftime": [10, 12]})
        >>> demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [2400]})
        >>> wider = {"link_id": [1], "capacity": [1200]}
        >>> found = pyrel.appraise(network, demand, scheme={"wider": wider}, value_of_time=0.3)
        >>> found.schemes[["scheme", "time_saved", "benefit"]].round()
          scheme  time_saved  benefit
        0  wider       889.0    267.0
    """
    periods = given.periods or [Period("all")]
    with muted() as said, quietly():
        cases, bases = zip(*(cases_in(given, period) for period in periods), strict=True)
    appraisal = Appraisal(given, periods, cases)
    with _workers(given, cases) as workers, Stop(given.time_limit) as stop, quietly():
        search = Tightening(given, cases, bases, appraisal, workers, stop)
        stopped = search.run()
    solved = [k for k, own in enumerate(search.records) if len(own) == len(periods)]
    if not solved:
        raise InputError(f"{stopped} before any scheme was solved")
    if left := [each.name for k, each in enumerate(given.schemes) if k not in solved]:
        said.append(f"these schemes were not reached, and are in no table: {first_few(left)}")
        given = replace(given, scheme=[given.schemes[k] for k in solved])
        cases = tuple(replace(own, schemes=[own.schemes[k] for k in solved]) for own in cases)
        appraisal = Appraisal(given, periods, cases)
    with muted():
        base = whole_day(Result, periods, search.results) if given.periods else search.results[0]
    records, names = [search.records[k] for k in solved], [each.name for each in given.schemes]
    tables = appraisal.tables(records, [each.links["flow"].to_numpy() for each in search.results])
    table = tables["schemes"]
    table["converged"] = [search.accurate[k] for k in solved]
    if not stopped and (loose := table["scheme"][~table["converged"]].tolist()):
        stopped = f"the solver cannot bring the errors of {first_few(loose)} within the accuracy"

    notes = [*base.summary["notes"], *said]
    notes += [note for each in given.schemes if isinstance(each.network, Table) for note in each.network.notes]
    for name, own in zip(names, records, strict=True):
        known = {note for each in search.results for note in each.summary["notes"]}
        notes += [f"scheme {name}: {note}" for record in own for note in record["notes"] if note not in known]
    unchanged = [all(own.schemes[k] is None for own in cases) for k in range(len(names))]
    notes += notes_on_values(given, cases, table, appraisal.in_money) + notes_on_schemes(tables, records, unchanged)
    if stopped:
        warn(f"not converged ({stopped}): the errors say how good the figures are")
    rows = table.sort_values("rank").replace([np.inf, -np.inf], np.nan)
    summary = base.summary | {
        "job": "appraise",
        "converged": stopped is None,
        "stopped": stopped,
        "benefit_unit": "money" if appraisal.in_money else "time",
        "ranked_by": ranked_by(table),
        "schemes": rows.astype(object).where(rows.notna(), None).to_dict("records"),
        "from_the_base": list(dict.fromkeys(fact for own in cases for fact in own.facts)),
        "solve_seconds": stop.seconds,
        "notes": list(map(warn, dict.fromkeys(notes))),
        "settings": base.summary["settings"] | {name: getattr(given, name) for name in declared(Values)},
    }
    workers.report(summary)
    makers = {name: (lambda name=name: base.tables[name]) for name in base.tables}
    return AppraiseResult(
        summary, makers | {name: own.copy for name, own in tables.items()}, solution_of(base), base.skims
    )


def _workers(given: AppraiseParameters, cases: Sequence[PeriodCases]) -> Workers:
    """A checkpoint knows the schemes by their networks and trips. What those are worth is no part of a task."""

    def inputs(case: Case | None) -> dict[str, Any] | None:
        return None if case is None else as_read(case.network, case.settings) | {"trips": case.trips}

    periods = [
        {"cases": [*map(inputs, (own.base, *own.schemes))], "pairs": own.pairs, "ambiguous": own.ambiguous}
        for own in cases
    ]
    base = as_read(cases[0].base.network, cases[0].base.settings) | dict.fromkeys(declared(Values))
    return Workers.of("appraise", given, **base, scheme=[each.name for each in given.schemes], periods=periods)

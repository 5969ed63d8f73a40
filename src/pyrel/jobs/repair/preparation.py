"""From the parameters of `repair` to a search that is ready to run."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyrel.arrays import Floats, quietly
from pyrel.equilibrium import Equilibrium
from pyrel.equilibrium.problem.layout import Layout
from pyrel.errors import InputError
from pyrel.inputs.ids import locate
from pyrel.inputs.table import Table
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.settings import engine_settings, vehicle_classes
from pyrel.jobs.common.equilibrium_result import start_of
from pyrel.jobs.common.parameters import RouteChoiceParameters, recorded, values_of
from pyrel.jobs.common.task_inputs import as_read
from pyrel.jobs.repair import sqp
from pyrel.jobs.repair.parameters import PLAN, RepairParameters
from pyrel.jobs.repair.search import Search
from pyrel.jobs.repair.terms import LEAST_REPAIR, Terms
from pyrel.jobs.repair.years import Years
from pyrel.network.units import seconds_in
from pyrel.runtime import Stop
from pyrel.settings import declared
from pyrel.work import Workers

_MOST_PLANS = 1000
_FIRST_GAP = 1e-3  # of today's equilibrium, from which every year starts
_THETA = 0.1  # for each minute


class PreparedSearch(NamedTuple):
    search: Search  # it has priced doing nothing, and no other plan
    own_plan: Floats | None  # the user's, if that is to be priced in place of a search
    notes: list[str]
    record: dict[str, Any]  # the settings, for the summary
    workers: Workers
    stop: Stop


@contextmanager
def prepared_search(given: RepairParameters) -> Iterator[PreparedSearch]:
    """The workers and the time limit last as long as this context."""
    network, plan, method = given.network, given.plan, given.method
    values = _values_of_time(given)
    arguments = values_of(given, RouteChoiceParameters, max_iterations=None, theta=given.theta or _usual_theta(given))
    settings = engine_settings(AssignParameters(**arguments))
    if any(each.theta is None for each in settings.classes):
        raise InputError("repair needs logit choice in every class, since user equilibrium is not smooth: give a theta")
    own = recorded(given, RouteChoiceParameters)
    own["value_of_time"] = given.value_of_time
    own["max_iterations"] = _MOST_PLANS if given.max_iterations is None else given.max_iterations
    unused = declared(AssignParameters).keys() - declared(RepairParameters).keys()
    record = {key: value for key, value in settings.record.items() if key not in unused} | own
    with Stop(settings.time_limit) as stop, quietly():
        today = Equilibrium(network, settings, start_of(given.start), Stop())
        terms, notes = _terms(today, given, values), today.load().notes
        if method == "sqp" and plan is None:
            sqp.check_size(terms)
        own_plan = None if plan is None else _read_plan(Table.of(plan, PLAN), today.layout, terms, notes)
        value = given.value_of_time if set(values) == {given.value_of_time} else values
        with Workers.of("repair", given, **as_read(network, settings), plan=own_plan, value_of_time=value) as workers:
            equilibria = Years(today.solve(replace(settings.stopping, gap=_FIRST_GAP)), terms, workers)
            search = Search(equilibria, settings, given.tolerance, own["max_iterations"], stop, given.progress)
            yield PreparedSearch(search, own_plan, notes, record, workers, stop)


def _values_of_time(given: RepairParameters) -> list[float]:
    """By class. Repairs are weighed against time, so the price of each must come from the user."""
    values = [each.value_of_time or given.value_of_time for each in vehicle_classes(given.demand, None)]
    needs, has_own = [], "unit_cost" in given.network.given_columns
    if has_own and given.unit_cost is not None:
        raise InputError("the links have a unit_cost of their own; leave out that column, or the option")
    if not has_own and given.unit_cost is None:
        needs.append("--unit-cost, the cost of taking one year off a link's age (or a link column unit_cost)")
    if None in values:
        needs.append("--value-of-time, the money that one unit of a vehicle's time is worth")
    if needs:
        raise InputError(f"repair cannot price a plan without {', and '.join(needs)}")
    return [value for value in values if value]


def _usual_theta(given: RepairParameters) -> float | None:
    if (seconds := seconds_in(given.time_unit)) is not None:
        return _THETA * (seconds / 60)
    if any(each.theta is None for each in vehicle_classes(given.demand, None)):
        raise InputError(f"repair's usual theta is {_THETA} for each minute; give a --theta for {given.time_unit}")
    return None


def _terms(today: Equilibrium, given: RepairParameters, values: list[float]) -> Terms:
    links, year, value = today.loading.links, np.arange(1, given.years + 1), max(values)
    wearing = (today.layout.link >= 0) & (today.times.least > 0)
    unit_cost = links.column("unit_cost") if given.unit_cost is None else np.full(len(wearing), given.unit_cost)
    unrepaired_age = (links.column("age")[:, None] + links.column("ageing_rate")[:, None] * year) * wearing[:, None]
    return Terms(
        unrepaired_age,
        unit_cost,
        (1 + given.discount_rate) ** -year.astype(float),
        (1 + given.demand_growth) ** year.astype(float),
        value * given.periods,
        np.array(values) / value,
        given.fixed_cost,
        math.inf if given.budget is None else given.budget,
        np.zeros(len(year)) + np.array(given.yearly_budget or math.inf),
    )


def _read_plan(table: Table, layout: Layout, terms: Terms, notes: list[str]) -> Floats:
    if table.lists_nothing(PLAN.columns):
        return terms.nothing
    ids, (link,) = table.ids("link_id")
    rows, year, amount = (
        locate(ids, layout.network.link_id)[link],
        table.numbers("year"),
        table.numbers("amount"),
    )
    table.refuse(rows < 0, lambda row: f"link_id {ids[link[row]]} is not in the network")
    table.refuse(
        ~np.isin(year, np.arange(1, terms.years + 1)),
        lambda row: f"year {year[row]:g} is not one of 1 to {terms.years}",
    )
    arc, column, plan = layout.places()[rows], year.astype(int) - 1, terms.nothing.copy()
    table.refuse(arc < 0, lambda row: f"link {ids[link[row]]} is closed")
    np.add.at(plan, (arc, column), amount)
    plan = np.cumsum(plan, axis=1)
    age = (terms.unrepaired_age - plan)[arc, column]
    table.refuse(age < -LEAST_REPAIR, lambda row: f"this would make link {ids[link[row]]} {age[row]:.6g} years old")
    spent = terms.spending(plan)
    if spent.sum() > terms.budget * (1 + 1e-9) or np.any(spent > terms.yearly_budget * (1 + 1e-9)):
        table.fail(f"it spends {spent.sum():.6g}, and up to {spent.max():.6g} in a year, which is over a budget")
    notes += table.notes
    return plan

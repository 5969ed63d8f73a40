"""`repair`: from a network's condition to a plan."""

import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyrel.arrays import Floats, quietly
from pyrel.equilibrium.assignment import with_defaults
from pyrel.equilibrium.preparation import prepare
from pyrel.equilibrium.result import start_of
from pyrel.equilibrium.settings import check_settings, require_logit
from pyrel.equilibrium.traffic import Traffic
from pyrel.errors import InputError, check_choice, check_count, check_number, warn
from pyrel.network import Demand, Network, VehicleClass
from pyrel.network.ids import locate
from pyrel.network.table import Columns, Table
from pyrel.planning.repairs import sqp
from pyrel.planning.repairs.report import RepairResult, report
from pyrel.planning.repairs.rules import fixed_cycle, worst_first
from pyrel.planning.repairs.search import Search, Step, cycles
from pyrel.planning.repairs.terms import TRACE, Terms
from pyrel.planning.repairs.years import Priced, Years
from pyrel.runtime import PathLike, Stop, Stopped
from pyrel.uncertainty import Wear
from pyrel.work import Scheduler, Workers

PLAN_COLUMNS = ("link_id", "year", "amount")
_MOST_YEARS = 200
_CYCLES_PRICED = 3
_GUESSED_COST = 0.02  # of a year's time on a link with the average flow
_NOT_FOR_REPAIR = ("av_share", "certify", "paths", "skims", "path_flows", "percentiles", "indices", "within")


def repair(
    network: Network,
    demand: Demand | Sequence[VehicleClass],
    *,
    years: int = 20,
    discount_rate: float = 0.04,
    budget: float | None = None,
    yearly_budget: float | Iterable[float] | None = None,
    unit_cost: float | None = None,
    fixed_cost: float = 0.0,
    value_of_time: float = 1.0,
    periods: float = 365.0,
    demand_growth: float = 0.0,
    plan: "Columns | None" = None,
    budget_sweep: Iterable[float] | None = None,
    uncertainty: Wear | None = None,
    theta: float = 0.1,
    method: str = "dynamic",
    gap: float = 1e-9,
    tolerance: float = 1e-5,
    max_iterations: int | None = None,
    progress: Callable[[Step], object] | None = None,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    **options: Any,
) -> RepairResult:
    """Choose which links to repair, when and by how much, for the least cost to the agency and to drivers.

    Args:
        network: its links may have an `age`, an `ageing_rate` and a `unit_cost`; see `Network.with_condition`.
        budget: the most to spend in all, undiscounted and without the fixed costs.
        yearly_budget: the same for each year: one number, or one for each.
        unit_cost: of taking one year off a link's age, if the network does not say.
        fixed_cost: of a year with any works.
        value_of_time: money for one unit of a vehicle's time.
        periods: how many times a year the demand travels.
        demand_growth: its yearly rate, from year 0.
        plan: a table of `link_id`, `year` and `amount` to price, in place of a search.
        budget_sweep: other total budgets to plan for too.
        method: "dynamic", or for small problems Nakao and Uchida's "sqp".
        gap: of each year's equilibrium, in the costs that are reported.
        tolerance: the search ends when no step promises this share of the cost.
        max_iterations: the most plans to price; by default 1,000.
        progress: called after each, with a named tuple of `iteration`, `life_cycle_cost` and `seconds`.
        scheduler: a Dask cluster for the years, as in `sweep`.
        checkpoint: a file that keeps their equilibria, likewise.
        options: the settings of `assign` for the drivers, the path set, the time limit and the threads.
    """
    for name in options.keys() & _NOT_FOR_REPAIR:
        raise TypeError(f"repair() got an unexpected keyword argument {name!r}")
    given = with_defaults("repair", options | {"uncertainty": uncertainty or Wear(), "theta": theta, "gap": gap})
    settings = check_settings(network, demand, given)
    require_logit(settings, "repair")
    if not isinstance(settings.uncertainty, Wear):
        raise InputError(f"repair needs the wear model, and has none with {settings.uncertainty.name} uncertainty")
    own = _checked(locals())
    record = {key: value for key, value in settings.record.items() if key not in _NOT_FOR_REPAIR} | own
    with Workers(settings.threads, scheduler, checkpoint) as workers, Stop(settings.time_limit) as stop, quietly():
        start = start_of(given["start"])
        traffic, notes = prepare(network, settings, start[0] if start else None, Stop())
        terms = _terms(traffic, own, notes)
        if method == "sqp" and plan is None:
            sqp.check_size(terms)
        own_plan = None if plan is None else _read_plan(Table.of(plan, "the plan"), traffic, terms, notes)
        workers.begin("repair", network, settings, own, own_plan, start)
        equilibria = Years(traffic, settings, terms, workers)
        search = Search(equilibria, settings, own["tolerance"], own["max_iterations"], stop, progress)
        found: dict[str, Priced] = {"nothing": search.nothing}
        sweep: dict[float, Priced] = {}
        stopped = None
        try:
            _plan(search, method, own_plan, found)
            _sweep(search, method, own["budget_sweep"], sweep, found["plan"])
        except Stopped as reason:
            stopped = reason.args[0]
        search.years.stop, search.years.terms = Stop(), terms
        chosen = own_plan if own_plan is not None else found.get("plan", search.best).plan
        found["plan"] = search.years.price(chosen, gap)
        if stopped:
            left_out = [name for name in ("worst first", "fixed cycle") if name not in found]
            left_out += [f"the budget of {limit:g}" for limit in own["budget_sweep"] or () if limit not in sweep]
            missing = f", and these are left out: {', '.join(left_out)}" * bool(left_out)
            notes.append(
                warn(f"after the stop, the other plans' costs have the search's gap of {search.gap:g}{missing}")
            )
        else:
            found |= {name: search.years.price(each.plan, gap) for name, each in found.items() if name != "plan"}
            sweep = {limit: search.years.price(each.plan, gap) for limit, each in sweep.items()}
        result = report(search, found, sweep, stopped, notes, record, stop.seconds)
    workers.report(result.summary)
    if not result.converged:
        warn(f"not converged ({result.summary['stopped']}): this is the best plan so far")
    return result


def _checked(given: dict[str, Any]) -> dict[str, Any]:
    years = check_count("years", given["years"], 1)
    if years > _MOST_YEARS:
        raise InputError(f"years may be {_MOST_YEARS} at most")
    own: dict[str, Any] = {"years": years, "method": check_choice("method", given["method"], ("dynamic", "sqp"))}
    own |= {
        name: check_number(name, given[name]) for name in ("discount_rate", "fixed_cost", "value_of_time", "periods")
    }
    own |= {name: None if given[name] is None else check_number(name, given[name]) for name in ("budget", "unit_cost")}
    own["tolerance"] = check_number("tolerance", given["tolerance"], positive=True)
    own["max_iterations"] = check_count(
        "max_iterations", 1000 if given["max_iterations"] is None else given["max_iterations"]
    )
    own["demand_growth"] = growth = given["demand_growth"]
    if not (isinstance(growth, numbers.Real) and -1 < float(growth) < 1 and own["discount_rate"] < 1):
        raise InputError("discount_rate and demand_growth are yearly fractions below 1, so 4% is 0.04")
    for name in ("yearly_budget", "budget_sweep"):
        values = given[name] if isinstance(given[name], Iterable) else [given[name]]
        own[name] = None if given[name] is None else [check_number(name, value) for value in values]
    if own["yearly_budget"] is not None and len(own["yearly_budget"]) not in (1, years):
        raise InputError(f"yearly_budget must be one number, or one for each of the {years} years")
    return own


def _terms(traffic: Traffic, own: dict[str, Any], notes: list[str]) -> Terms:
    layout, year, value = traffic.layout, np.arange(1, own["years"] + 1), own["value_of_time"] * own["periods"]
    wearing = (layout.link >= 0) & (traffic.delay.least > 0)
    if "unit_cost" in layout.network._given:
        if own["unit_cost"] is not None:
            raise InputError("the links have a unit_cost of their own; leave out that column, or the option")
        unit_cost = layout.column("unit_cost")
    elif own["unit_cost"] is not None:
        unit_cost = np.full(len(wearing), own["unit_cost"])
    else:
        unit_cost = _GUESSED_COST * value * traffic.delay.least * traffic.flow[wearing].sum() / max(wearing.sum(), 1)
        notes.append(
            warn(
                f"no unit_cost was given, so a year off a link's age is taken to cost {_GUESSED_COST:.0%} of a year's "
                "free-flow time there at the average flow; give your own before you trust the plan"
            )
        )
    untouched = (layout.column("age")[:, None] + layout.column("ageing_rate")[:, None] * year) * wearing[:, None]
    return Terms(
        untouched,
        unit_cost,
        (1 + own["discount_rate"]) ** -year.astype(float),
        (1 + own["demand_growth"]) ** year.astype(float),
        value,
        own["fixed_cost"],
        math.inf if own["budget"] is None else own["budget"],
        np.zeros(len(year)) + (own["yearly_budget"] or math.inf),
    )


def _read_plan(table: Table, traffic: Traffic, terms: Terms, notes: list[str]) -> Floats:
    if not len(table) and all(name in table for name in PLAN_COLUMNS):
        return terms.nothing
    table.require(PLAN_COLUMNS)
    ids, (link,) = table.ids("link_id")
    rows, year, amount = (
        locate(ids, traffic.layout.network._link_id)[link],
        table.numbers("year"),
        table.numbers("amount"),
    )
    table.refuse(rows < 0, lambda row: f"link_id {ids[link[row]]} is not in the network")
    table.refuse(
        ~np.isin(year, np.arange(1, terms.years + 1)),
        lambda row: f"year {year[row]:g} is not one of 1 to {terms.years}",
    )
    arc, column, plan = traffic.layout.places()[rows], year.astype(int) - 1, terms.nothing.copy()
    table.refuse(arc < 0, lambda row: f"link {ids[link[row]]} is closed")
    np.add.at(plan, (arc, column), amount)
    plan = np.cumsum(plan, axis=1)
    age = (terms.untouched - plan)[arc, column]
    table.refuse(age < -TRACE, lambda row: f"this would make link {ids[link[row]]} {age[row]:.6g} years old")
    spent = terms.spending(plan)
    if spent.sum() > terms.budget * (1 + 1e-9) or np.any(spent > terms.yearly_budget * (1 + 1e-9)):
        table.fail(f"it spends {spent.sum():.6g}, and up to {spent.max():.6g} in a year, which is over a budget")
    notes += table.notes
    return plan


def _plan(search: Search, method: str, own_plan: Floats | None, found: dict[str, Priced]) -> None:
    """Fills `found` with the plan and with those of the rules of thumb."""
    terms = search.years.terms
    if own_plan is not None:
        best = search.price(own_plan)
    else:
        (sqp.descend if method == "sqp" else Search.improve)(search)
        best = search.best
    if own_plan is not None or method == "sqp":
        found["plan"] = best
    spent = terms.budget if math.isfinite(terms.budget) else float(terms.spending(best.plan).sum())
    stand_in = search.stand_in(best)
    found["worst first"] = search.price(worst_first(terms, spent))
    plans = sorted(cycles(terms.years), key=lambda each: stand_in.cost(fixed_cycle(terms, each)))[:_CYCLES_PRICED]
    found["fixed cycle"] = min((search.price(fixed_cycle(terms, each)) for each in plans), key=lambda each: each.cost)
    if "plan" not in found:
        if search.best is not best:
            search.improve()
        found["plan"] = search.best


def _sweep(search: Search, method: str, budgets: list[float] | None, sweep: dict[float, Priced], main: Priced) -> None:
    """From the smallest budget up, each from the best plan that it can afford, so that more money never buys less."""
    terms = search.years.terms
    for budget in sorted(set(budgets or ())):
        search.years.terms = replace(terms, budget=budget)
        known = [each for each in (search.nothing, main, *sweep.values()) if terms.spending(each.plan).sum() <= budget]
        search.best = min(known, key=lambda each: each.cost)
        (sqp.descend if method == "sqp" else Search.improve)(search)
        sweep[budget] = search.best

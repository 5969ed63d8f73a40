"""`repair`: from a network's condition to a plan."""

from pyrel.errors import warn
from pyrel.jobs.repair.parameters import RepairParameters
from pyrel.jobs.repair.planning import RULES, find_plans, sweep_budgets
from pyrel.jobs.repair.preparation import prepared_search
from pyrel.jobs.repair.result import RepairResult, report
from pyrel.jobs.repair.years import PricedPlan
from pyrel.runtime import Stop, Stopped
from pyrel.settings import takes


@takes(RepairParameters)
def repair(given: RepairParameters) -> RepairResult:
    """Choose which links to repair, when and by how much, for the least cost to the agency and to drivers.

    Args:
        network: the roads. Links may have an `age`, an `ageing_rate` and a `unit_cost`; see `Network.with_condition`.
        demand: one class's trips, or a list of classes. All choose by logit.
        uncertainty: a `Wear` model. The default has that model's defaults.
        progress: a function to call after each plan that is priced, with a named tuple of `iteration`,
            `life_cycle_cost` and `seconds`.

    Returns:
        The plan and its costs, beside those of doing nothing and of two rules of thumb.

    Raises:
        InputError: as `assign` does, if there is no unit cost or no value of time, or for a plan that breaks a budget
            or makes a link younger than new.
    """
    method, gap = given.method, given.gap
    with prepared_search(given) as prepared:
        search, own_plan, budgets = prepared.search, prepared.own_plan, prepared.record["budget_sweep"] or []
        terms = search.years.terms
        found: dict[str, PricedPlan] = {"nothing": search.nothing}
        sweep: dict[float, PricedPlan] = {}
        stopped = None
        try:
            find_plans(search, method, own_plan, found)
            sweep_budgets(search, method, budgets, sweep, found["plan"])
        except Stopped as reason:
            stopped = reason.args[0]
        search.years.stop, search.years.terms = Stop(), terms
        chosen = own_plan if own_plan is not None else found.get("plan", search.best).plan
        found["plan"] = search.years.price(chosen, gap)
        if stopped:
            left_out = [name for name in RULES if name not in found]
            left_out += [f"the budget of {limit:g}" for limit in budgets if limit not in sweep]
            missing = f", and these are left out: {', '.join(left_out)}" * bool(left_out)
            note = f"after the stop, the other plans' costs have the search's gap of {search.gap:g}{missing}"
            prepared.notes.append(warn(note))
        else:
            found |= {name: search.years.price(each.plan, gap) for name, each in found.items() if name != "plan"}
            sweep = {limit: search.years.price(each.plan, gap) for limit, each in sweep.items()}
        result = report(prepared, found, sweep, stopped)
    prepared.workers.report(result.summary)
    if not result.converged:
        warn(f"not converged ({result.summary['stopped']}): this is the best plan so far")
    return result

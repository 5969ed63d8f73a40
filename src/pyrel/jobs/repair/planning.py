"""The plans that a result reports: the best one, those of the rules of thumb, and one for each other budget."""

import math
from dataclasses import replace
from heapq import nsmallest

import numpy as np

from pyrel.arrays import Flags, Floats
from pyrel.jobs.repair import sqp
from pyrel.jobs.repair.search import Search, cycles
from pyrel.jobs.repair.terms import Terms
from pyrel.jobs.repair.years import PricedPlan

RULES = ("worst first", "fixed cycle")
_CYCLES_PRICED = 3


def find_plans(search: Search, method: str, own_plan: Floats | None, found: dict[str, PricedPlan]) -> None:
    """Fills `found` with the plan and with those of the rules of thumb."""
    terms = search.years.terms
    best = _descend(search, method) if own_plan is None else search.price(own_plan)
    if own_plan is not None or method == "sqp":
        found["plan"] = best
    spent = terms.budget if math.isfinite(terms.budget) else float(terms.spending(best.plan).sum())
    surrogate = search.surrogate(best)
    found["worst first"] = search.price(_worst_first(terms, spent))
    plans = nsmallest(_CYCLES_PRICED, (_fixed_cycle(terms, each) for each in cycles(terms.years)), key=surrogate.cost)
    found["fixed cycle"] = min(map(search.price, plans), key=lambda each: each.cost)
    if "plan" not in found:
        if search.best is not best:
            search.improve()
        found["plan"] = search.best


def sweep_budgets(
    search: Search, method: str, budgets: list[float], sweep: dict[float, PricedPlan], main: PricedPlan
) -> None:
    """From the smallest budget up, each from the best plan that it can afford, so that more money never buys less."""
    terms = search.years.terms
    for budget in sorted(set(budgets)):
        search.years.terms = replace(terms, budget=budget)
        known = [each for each in (search.nothing, main, *sweep.values()) if terms.spending(each.plan).sum() <= budget]
        search.best = min(known, key=lambda each: each.cost)
        sweep[budget] = _descend(search, method)


def _descend(search: Search, method: str) -> PricedPlan:
    (sqp.descend if method == "sqp" else Search.improve)(search)
    return search.best


def _worst_first(terms: Terms, budget: float) -> Floats:
    """Each year spends an even share of what is left on making the oldest links new."""
    plan, done = terms.nothing.copy(), np.zeros(len(terms.unit_cost))
    for year in range(terms.years):
        allowance = min((budget - terms.unit_cost @ done) / (terms.years - year), terms.yearly_budget[year])
        age = terms.unrepaired_age[:, year] - done
        order = np.argsort(-age, kind="stable")
        cost = (terms.unit_cost * age)[order]
        share = np.clip((allowance - (np.cumsum(cost) - cost)) / np.maximum(cost, 1e-300), 0, 1)
        done[order] += share * age[order]
        plan[:, year] = done
    return terms.within_limits(plan)


def _fixed_cycle(terms: Terms, open_years: Flags) -> Floats:
    """All links are made new in these years, or by the same share of that if a budget is too small."""
    return terms.within_limits(np.maximum.accumulate(terms.unrepaired_age * open_years, axis=1))

"""Nakao and Uchida's method: take flows as linear in the repairs, solve that problem by SQP, and repeat."""

from typing import Any

import numpy as np

from pyrel.arrays import Floats, ratio
from pyrel.equilibrium.response import derivative
from pyrel.errors import InputError
from pyrel.jobs.repair.search import Search
from pyrel.jobs.repair.terms import Terms, amounts
from pyrel.jobs.repair.years import PricedPlan

MOST_DECISIONS = 800
_SMALLEST = 1e-4  # years of age; SQP leaves traces, which would each bring a year's fixed cost


def check_size(terms: Terms) -> None:
    if terms.nothing.size > MOST_DECISIONS:
        raise InputError(
            f"sqp is for small problems, with links times years up to {MOST_DECISIONS}; "
            f"this one has {terms.nothing.size:,}, so take the default method"
        )


def descend(search: Search) -> None:
    """Repeat SQP within a trust region, which is halved after a failed step.

    The fixed cost has no slope, so SQP does not see it.
    """
    present, radius = search.best, float(search.years.terms.unrepaired_age.max())
    if not present.cost:
        return
    slopes = _flow_slopes(search, present)
    while radius > _SMALLEST:
        trial = search.price(_solve(search, present, slopes, radius))
        if abs(present.cost - trial.cost) <= search.tolerance * present.cost:
            return
        if trial.cost < present.cost:
            present, slopes = trial, _flow_slopes(search, trial)
        else:
            radius = min(radius, float(np.abs(trial.plan - present.plan).max())) / 2


def _flow_slopes(search: Search, priced: PricedPlan) -> Floats:
    """Years x arcs x arcs: each flow's derivative by each age."""
    units, responses = np.eye(len(priced.plan)), search.years.responses(priced.plan, search.gap, 1e-8)
    slopes = [[response.flows(columns={"age": unit}).sum(axis=0) for unit in units] for response in responses]
    return np.array(slopes).transpose(0, 2, 1)


def _solve(search: Search, priced: PricedPlan, slopes: Floats, radius: float) -> Floats:
    from scipy.optimize import minimize

    years, terms = search.years, search.years.terms
    shape, weight = terms.nothing.shape, terms.discount * terms.value / priced.cost
    by_amount = np.outer(terms.unit_cost, terms.discount) / priced.cost
    weight = weight * ratio(priced.valued_flow, priced.flow, 1.0)
    vehicles = priced.flow
    mean_pce = ratio(priced.pce_flow, vehicles, 1.0)

    def objective(x: Floats) -> tuple[float, Floats]:
        plan = np.cumsum(x.reshape(shape), axis=1)
        age = np.maximum(terms.unrepaired_age - plan, 0)
        linear = vehicles + np.einsum("yab,by->ay", slopes, priced.plan - plan)
        flow = np.maximum(linear, 0)
        by_age = derivative(lambda at: flow * years.mean_times(at, mean_pce * flow), age, 1.0)
        by_flow = derivative(lambda at: at * years.mean_times(age, mean_pce * at), flow, vehicles.max())
        by_flow *= linear > 0
        by_plan = -(weight * by_age + np.einsum("yab,ay->by", slopes, weight * by_flow))
        value = (weight * flow * years.mean_times(age, mean_pce * flow)).sum() + by_amount.ravel() @ x
        return 100 * value, 100 * (np.cumsum(by_plan[:, ::-1], axis=1)[:, ::-1] + by_amount).ravel()

    so_far = np.kron(np.eye(shape[0]), np.tri(shape[1]))
    spending = np.kron(terms.unit_cost, np.eye(shape[1]))
    rows = np.vstack([so_far, -so_far, spending, spending.sum(axis=0)])
    highest, lowest = np.minimum(terms.unrepaired_age, priced.plan + radius), priced.plan - radius
    limits = np.concatenate(
        [highest.ravel(), np.where(lowest > 0, -lowest, np.inf).ravel(), terms.yearly_budget, [terms.budget]]
    )
    size = np.maximum(np.abs(rows).max(axis=1), 1e-300)
    rows, limits = (rows / size[:, None])[np.isfinite(limits)], (limits / size)[np.isfinite(limits)]
    within: Any = {"type": "ineq", "fun": lambda x: limits - rows @ x, "jac": lambda x: -rows}
    start = amounts(priced.plan).ravel()
    found = minimize(objective, start, jac=True, method="SLSQP", bounds=[(0, None)] * len(start), constraints=within)
    return terms.within_limits(np.cumsum(np.where(found.x > _SMALLEST, found.x, 0).reshape(shape), axis=1))

"""The best plan under a surrogate: a dynamic program for each link, with Lagrange multipliers on the budgets."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyrel._core.repair_schedules import best_schedules
from pyrel.arrays import Flags, Floats
from pyrel.jobs.repair.surrogate import Surrogate
from pyrel.jobs.repair.terms import LEAST_REPAIR, amounts

_OLD_LEVELS, _LEVELS_A_YEAR = 12, 2
_NEAR = np.array([-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4])  # levels around the present plan's, in units of the spacing
_MOST_LEVELS = 20_000_000  # arcs x years x levels, beyond which there are fewer around the present plan
_MOST_ROUNDS = 25
_THREADS_FROM = 200_000


class Schedule(NamedTuple):
    value: float  # the surrogate's change, plus the agency's cost
    plan: Floats
    multiplier: Floats  # by year: what one more unit of spending costs through the budgets
    budget_value: float  # the budgets times their multipliers


class _Column(NamedTuple):
    """One schedule for each link."""

    value: Floats  # by link
    plan: Floats


class Schedules:
    """The best repairs for given years with works.

    A link's *level* in a year is the age that has been taken off it so far. The choice is among a coarse grid of
    levels, and a fine grid with this `spacing` around the present plan. Each year of age away from that plan, squared,
    costs `damping` percent of the link's driver cost in that year.
    """

    def __init__(self, surrogate: Surrogate, spacing: float, damping: float, threads: int) -> None:
        self._terms = terms = surrogate.terms
        plan, unrepaired_age = surrogate.priced.plan, terms.unrepaired_age
        along = np.linspace(0, terms.years - 1, _LEVELS_A_YEAR * (terms.years - 1) + 1)
        low, high = np.floor(along).astype(int), np.ceil(along).astype(int)
        old = unrepaired_age[:, :1] * np.arange(_OLD_LEVELS) / _OLD_LEVELS
        coarse = np.hstack([old, (unrepaired_age[:, low] + unrepaired_age[:, high]) / 2])
        kept = np.argsort(amounts(plan) == 0, axis=1, kind="stable")[:, : max((amounts(plan) > 0).sum(axis=1).max(), 1)]
        near = _NEAR if plan.size * kept.shape[1] * len(_NEAR) <= _MOST_LEVELS else np.array([-1, 0, 1])
        fine = (np.take_along_axis(plan, kept, 1)[:, :, None] + spacing * near).reshape(len(plan), -1)
        self._levels = np.sort(np.clip(np.hstack([coarse, fine]), 0, unrepaired_age[:, -1:]), axis=1)
        self._cost = surrogate.changes(self._levels[:, None, :])
        if damping:
            size = terms.discount * terms.value * surrogate.priced.flow * surrogate.priced.time_mean
            self._cost += (damping * size / 100)[:, :, None] * (self._levels[:, None, :] - plan[:, :, None]) ** 2
        self._cost[self._levels[:, None, :] > unrepaired_age[:, :, None] + LEAST_REPAIR] = np.inf
        self._threads = threads if self._cost.size > _THREADS_FROM else 1
        places = [np.searchsorted(*each) for each in zip(self._levels, plan - LEAST_REPAIR, strict=True)]
        self._present = self._column(np.array(places))

    def bound(self, open_years: Flags, guess: Schedule) -> float:
        """A lower bound on the value of schedules with works in just these years, from the multipliers of `guess`."""
        least = self._least_cost(open_years, guess.multiplier)[0]
        return float(least.sum()) - guess.budget_value + self._fixed(open_years)

    def best(self, open_years: Flags, guess: Schedule | None = None, to_beat: float = math.inf) -> Schedule:
        """It may give up once it cannot get below the value `to_beat`."""
        terms, none = self._terms, np.zeros(self._terms.years)
        free = self._column(self._least_cost(open_years, none)[1])
        spent = terms.spending(free.plan)
        if spent.sum() <= terms.budget and np.all(spent <= terms.yearly_budget):
            found = Schedule(float(free.value.sum()), free.plan, none, 0.0)
        elif np.isinf(terms.yearly_budget).all():
            found = self._within_total(open_years, free, guess.multiplier[0] if guess else 0)
        else:
            found = self._within_all(open_years, free, guess.multiplier if guess else none, to_beat)
        plan = terms.within_limits(found.plan)
        return found._replace(value=found.value + float(terms.discount @ terms.works(plan)), plan=plan)

    def _fixed(self, open_years: Flags) -> float:
        return self._terms.fixed_cost * float(self._terms.discount @ open_years)

    def _least_cost(self, open_years: Flags, multiplier: Floats) -> Any:
        """Each link's least cost at these multipliers, and the positions of its levels."""
        price = np.where(open_years, self._terms.discount + multiplier, np.inf)
        return best_schedules(self._cost, self._levels, self._terms.unit_cost, price, self._threads)

    def _column(self, places: Any) -> _Column:
        plan = np.take_along_axis(self._levels, places, 1)
        drivers = np.take_along_axis(self._cost, places[:, :, None], 2).sum(axis=(1, 2))
        return _Column(drivers + self._terms.unit_cost * np.einsum("ay,y", amounts(plan), self._terms.discount), plan)

    def _within_total(self, open_years: Flags, over: _Column, multiplier: float) -> Schedule:
        """The best schedule within the total budget.

        One plan is over the budget and one is under it. The multiplier at which the two cost the same gives a better
        plan to replace one of them, until it gives none.
        """
        terms, under = self._terms, self._column(np.zeros(self._terms.nothing.shape, int))

        def spent(column: _Column) -> Floats:
            return terms.unit_cost * column.plan[:, -1]

        for turn in range(40):
            if turn or not multiplier:
                multiplier = (under.value.sum() - over.value.sum()) / (spent(over).sum() - spent(under).sum())
            least, places = self._least_cost(open_years, np.full(terms.years, multiplier))
            known = under.value.sum() + multiplier * spent(under).sum()
            if turn and least.sum() >= known - 1e-9 * abs(known):
                break
            column = self._column(places)
            over, under = (over, column) if spent(column).sum() <= terms.budget else (column, under)
        # Links go over to the costlier plan one by one, so that only the last is a blend of the two.
        more = spent(over) - spent(under)
        order = np.argsort(more, kind="stable")
        left = terms.budget - spent(under).sum() - (np.cumsum(more[order]) - more[order])
        share = np.ones(len(more))
        share[order] = np.where(more[order] > 0, np.clip(left / np.maximum(more[order], 1e-300), 0, 1), 1)
        value = under.value + share * (over.value - under.value)
        plan = under.plan + share[:, None] * (over.plan - under.plan)
        return Schedule(float(value.sum()), plan, np.full(terms.years, multiplier), multiplier * terms.budget)

    def _within_all(self, open_years: Flags, first: _Column, multiplier: Floats, to_beat: float) -> Schedule:
        """The best schedule within yearly budgets too, by column generation.

        A convex combination of a link's schedules is a schedule too. At most one link for each budget gets one.
        """
        from scipy.optimize import linprog
        from scipy.sparse import csr_array, vstack

        terms, arcs = self._terms, len(self._levels)
        limits = np.append(terms.yearly_budget, terms.budget)
        limited = np.isfinite(limits)
        no_repairs, unit = self._column(np.zeros(terms.nothing.shape, int)).value, max(limits[limited].max(), 1e-300)
        link, value, plans = np.empty(0, int), np.empty(0), np.empty((0, terms.years))
        guessed, every = self._column(self._least_cost(open_years, multiplier)[1]), np.ones(arcs, bool)
        is_allowed = ~amounts(self._present.plan)[:, ~open_years].any(axis=1)
        fresh: list[Any] = [(first, every), (guessed, every), (self._present, is_allowed)]
        best = Schedule(float(no_repairs.sum()), terms.nothing, multiplier, math.inf)
        for _ in range(_MOST_ROUNDS):
            for (values, plan), wanted in fresh:
                new = np.flatnonzero(wanted & (values < no_repairs))
                link, value = np.append(link, new), np.append(value, (values - no_repairs)[new])
                plans = np.vstack([plans, plan[new]])
            if not len(link):
                break
            spent, scale = terms.unit_cost[link, None] * amounts(plans) / unit, -value.min()
            rows = csr_array(np.column_stack([spent, spent.sum(axis=1)]).T[limited])
            once = csr_array((np.ones(len(link)), (link, np.arange(len(link)))), shape=(arcs, len(link)))
            matrix: Any = vstack([rows, once])
            found: Any = linprog(value / scale, matrix, np.append(limits[limited] / unit, np.ones(arcs)))
            if found.status:
                break
            of_budgets, of_links = np.split(-found.ineqlin.marginals * scale, [limited.sum()])
            duals = np.zeros(len(limits))
            duals[limited] = of_budgets / unit
            multiplier, budget_value = duals[:-1] + duals[-1], float(duals[limited] @ limits[limited])
            blended = once @ (found.x[:, None] * plans)
            best = Schedule(float(no_repairs.sum() + found.fun * scale), blended, multiplier, budget_value)
            least, places = self._least_cost(open_years, multiplier)
            gain = no_repairs - of_links - least
            hopeless = least.sum() - budget_value + self._fixed(open_years) >= to_beat
            if hopeless or gain[gain > 0].sum() <= 2e-5 * abs(found.fun * scale):
                break
            fresh = [(self._column(places), gain > 1e-9 * scale)]
            reduced = found.lower.marginals
            useful = (found.x > 0) | (reduced < np.quantile(reduced, 0.8) + 1e-9) | (len(link) < 2000)
            link, value, plans = link[useful], value[useful], plans[useful]
        return best

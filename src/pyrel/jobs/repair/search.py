"""The search for a plan: minimise a surrogate globally, price that plan exactly, and build the next surrogate there."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Flags, Floats
from pyrel.equilibrium.problem.settings import Settings
from pyrel.jobs.repair.schedules import Schedule, Schedules
from pyrel.jobs.repair.surrogate import Surrogate
from pyrel.jobs.repair.terms import amounts, years_with_works
from pyrel.jobs.repair.years import PricedPlan, Years
from pyrel.runtime import Stop, Stopped, StopReason

_SEARCH_GAP, _PRECISION = 1e-6, 1e-4
# Up to so many decisions the search tries harder. Yearly budgets make each try slower, so then the limit is lower.
_SMALL = 5_000


class Step(NamedTuple):
    """After each plan that is priced: the least life-cycle cost so far."""

    iteration: int
    life_cycle_cost: float
    seconds: float


class Search:
    """`best` is the least-cost plan that has been priced under the present terms."""

    def __init__(
        self,
        years: Years,
        settings: Settings,
        tolerance: float,
        most: int,
        stop: Stop,
        progress: Callable[[Step], object] | None,
    ) -> None:
        self.years, self._settings = years, settings
        self.tolerance, self._most, self._stop, self._progress = tolerance, most, stop, progress
        self.gap = max(settings.stopping.gap, min(_SEARCH_GAP, tolerance / 10))
        self.history: list[Step] = []
        self._small = years.terms.nothing.size <= (_SMALL if np.isinf(years.terms.yearly_budget).all() else _SMALL / 20)
        self.best = self.nothing = years.price(years.terms.nothing, self.gap)
        self.history.append(Step(0, self.best.cost, stop.seconds))
        years.stop = stop

    def _check(self) -> None:
        if self._stop.reason:
            raise Stopped(self._stop.reason)

    def price(self, plan: Floats) -> PricedPlan:
        if len(self.history) > self._most:
            raise Stopped(StopReason.ITERATION_LIMIT)
        priced = self.years.price(plan, self.gap)
        self.best = min(self.best, priced, key=lambda each: each.cost)
        self.history.append(Step(len(self.history), self.best.cost, self._stop.seconds))
        if self._progress:
            self._progress(self.history[-1])
        return priced

    def surrogate(self, priced: PricedPlan) -> Surrogate:
        adjoints = self.years.adjoints(priced.plan, self.gap, _PRECISION)
        least = self.years.delay.least
        return Surrogate(priced, adjoints, self.years.terms, self.years.curves, least, self._settings.classes)

    def improve(self) -> None:
        """Descend from the best plan, and restart from other years of works that promise nearly as much."""
        surrogate, tried = self._descend(self.surrogate(self.best)), set()
        while True:
            tried.add(years_with_works(surrogate.priced.plan).tobytes())
            for other in self._restarts(surrogate, tried):
                tried.add(years_with_works(other.plan).tobytes())
                restart = self._descend(self.surrogate(self.price(other.plan)), surrogate.priced.cost)
                if restart.priced.cost < surrogate.priced.cost * (1 - self.tolerance):
                    surrogate = restart
                    break
            else:
                return

    def _descend(self, surrogate: Surrogate, to_beat: float | None = None) -> Surrogate:
        """Take steps on successive surrogates, damped as in a trust-region method. Returns the last surrogate.

        A restart has a cost `to_beat`. Until it does, it keeps its years of works, and gives up once its steps are
        small beside what it must still gain.
        """
        spacing, damping, schedule = 0.5, 0.0, None
        while True:
            present, schedules = surrogate.priced, self._schedules(surrogate, spacing, damping)
            behind = 0 if to_beat is None else present.cost - to_beat
            schedule = schedules.best(years_with_works(present.plan) | (self.years.terms.fixed_cost == 0), schedule)
            if behind <= 0 and not damping:
                schedule = self._choose_years(schedules, schedule, present.plan)
            promised = present.cost - surrogate.cost(schedule.plan)
            if promised <= max(self.tolerance * present.cost, behind / 4):
                if spacing < 0.02 or behind > 0:
                    return surrogate
                spacing /= 6
                continue
            trial = self.price(schedule.plan)
            gained, moved = present.cost - trial.cost, np.abs(trial.plan - present.plan)
            if gained < 0.3 * promised:
                curvature = (moved**2 * present.flow * present.time_mean).sum(axis=0) @ self.years.terms.discount
                damping = 2 * damping + 100 * (promised - gained) / (self.years.terms.value * curvature or np.inf)
                damping = damping or 1.0
            elif gained > 0.8 * promised:
                damping /= 3
            spacing = float(np.clip(np.median(moved[moved > 0]), spacing / 3, 0.5))
            same_years = np.array_equal(years_with_works(trial.plan), years_with_works(present.plan))
            if gained > 1.2 * promised and same_years:
                trial = self._go_further(present, trial)
            if gained > 0:
                surrogate = self.surrogate(trial)

    def _go_further(self, start: PricedPlan, reached: PricedPlan) -> PricedPlan:
        """Lengthen a step while that helps.

        Drivers avoid a worn link, so neglecting it costs less than the surrogate predicts, and its steps fall short.
        """
        step, factor = amounts(reached.plan - start.plan), 3.0
        while True:
            further = np.cumsum(np.maximum(amounts(start.plan) + factor * step, 0), axis=1)
            trial = self.price(self.years.terms.within_limits(further))
            if trial.cost >= reached.cost * (1 - self.tolerance):
                return min(reached, trial, key=lambda each: each.cost)
            reached, factor = trial, 2 * factor

    def _schedules(self, surrogate: Surrogate, spacing: float, damping: float) -> Schedules:
        self._check()
        return Schedules(surrogate, spacing, damping, self._settings.threads)

    def _choose_years(self, schedules: Schedules, best: Schedule, plan: Floats) -> Schedule:
        """A local search over the years with works. It also looks at every regular cycle."""
        years, seen = self.years.terms.years, set()
        starts = [*cycles(years), np.ones(years, bool)] if self.years.terms.fixed_cost else []
        while starts:
            fresh = [
                each for each in (*starts, *_neighbours(years_with_works(best.plan))) if each.tobytes() not in seen
            ]
            before, bounds = best, sorted((schedules.bound(each, best), k) for k, each in enumerate(fresh))
            for bound, k in bounds[: 6 if self._small else 2]:
                self._check()
                if bound < best.value:
                    seen.add(fresh[k].tobytes())
                    best = min(best, schedules.best(fresh[k], best, best.value), key=lambda each: each.value)
            starts = [years_with_works(plan)] if best is not before else []
        return best

    def _restarts(self, surrogate: Surrogate, tried: set[bytes]) -> list[Schedule]:
        """The best schedules with slightly different years of works, which are not yet `tried`."""
        if not self.years.terms.fixed_cost:
            return []
        schedules, present = self._schedules(surrogate, 0.25, 0.0), years_with_works(surrogate.priced.plan)
        own = schedules.best(present)
        others = sorted(_neighbours(present), key=lambda each: schedules.bound(each, own))[: 12 if self._small else 3]
        found = {years_with_works((other := schedules.best(each, own)).plan).tobytes(): other for each in others}
        near = own.value + (0.01 if self._small else 10 * self.tolerance) * surrogate.priced.cost
        restarts = (other for key, other in found.items() if key not in tried and other.value < near)
        return sorted(restarts, key=lambda each: each.value)[: 4 if self._small else 1]


def cycles(years: int) -> Iterator[Flags]:
    """Every regular cycle of years, once."""
    firsts = {period: range(min(2 * period, years)) for period in range(1, years + 1)}
    found = {tuple(range(first, years, period)) for period, own in firsts.items() for first in own}
    return (np.isin(np.arange(years), each) for each in sorted(found))


def _neighbours(open_years: Flags) -> Iterator[Flags]:
    """One year more or less, or a run of the years with works moved by one."""
    years, chosen = len(open_years), np.flatnonzero(open_years)
    for year in range(years):
        yield open_years ^ (np.arange(years) == year)
    edges = range(len(chosen) + 1)
    runs = itertools.combinations(edges, 2) if len(chosen) <= 6 else itertools.pairwise(edges)
    for (first, last), step in itertools.product(runs, (-1, 1)):
        moved = chosen.copy()
        moved[first:last] += step
        yield np.isin(np.arange(years), moved)

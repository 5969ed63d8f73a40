"""The search for a plan: solve a stand-in globally, price its answer truly, and lay the stand-in there anew."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Flags, Floats
from pyrel.equilibrium.settings import Settings
from pyrel.planning.repairs.schedules import Schedule, Schedules
from pyrel.planning.repairs.stand_in import StandIn
from pyrel.planning.repairs.terms import amounts
from pyrel.planning.repairs.years import Priced, Years
from pyrel.runtime import Stop, Stopped
from pyrel.uncertainty import Wear

_SEARCH_GAP, _PRECISION = 1e-6, 1e-4
_SMALL = (
    5_000  # decisions, up to which the search tries harder; far fewer with yearly budgets, which are dearer to keep
)


class Step(NamedTuple):
    """After each plan that is priced: the least life-cycle cost so far."""

    iteration: int
    life_cycle_cost: float
    seconds: float


class Search:
    """`best` is the cheapest plan that has been priced under the present terms."""

    def __init__(
        self,
        years: Years,
        settings: Settings,
        tolerance: float,
        most: int,
        stop: Stop,
        progress: Callable[[Step], object] | None,
    ) -> None:
        assert isinstance(settings.uncertainty, Wear)
        self.years, self._settings, self.model = years, settings, settings.uncertainty
        self.tolerance, self._most, self._stop, self._progress = tolerance, most, stop, progress
        self.gap = max(settings.goal.gap, min(_SEARCH_GAP, tolerance / 10))
        self.history: list[Step] = []
        self._small = years.terms.nothing.size <= (_SMALL if np.isinf(years.terms.yearly_budget).all() else _SMALL / 20)
        self.best = self.nothing = years.price(years.terms.nothing, self.gap)
        self.history.append(Step(0, self.best.cost, stop.seconds))
        years.stop = stop

    def _check(self) -> None:
        if self._stop.reason:
            raise Stopped(self._stop.reason)

    def price(self, plan: Floats) -> Priced:
        if len(self.history) > self._most:
            raise Stopped("iteration limit")
        priced = self.years.price(plan, self.gap)
        self.best = min(self.best, priced, key=lambda each: each.cost)
        self.history.append(Step(len(self.history), self.best.cost, self._stop.seconds))
        if self._progress:
            self._progress(self.history[-1])
        return priced

    def stand_in(self, priced: Priced) -> StandIn:
        adjoints = self.years.adjoints(priced.plan, self.gap, _PRECISION)
        least = self.years.traffic.delay.least
        return StandIn(priced, adjoints, self.years.terms, self.model, least, self._settings.kinds)

    def improve(self) -> StandIn:
        """From the best plan. Other years of works that promise nearly as much are each given a few steps too."""
        stand_in, tried = self._descend(self.stand_in(self.best)), set()
        while True:
            tried.add(_open(stand_in.priced.plan).tobytes())
            for other in self._rivals(stand_in, tried):
                tried.add(_open(other.plan).tobytes())
                rival = self._descend(self.stand_in(self.price(other.plan)), stand_in.priced.cost)
                if rival.priced.cost < stand_in.priced.cost * (1 - self.tolerance):
                    stand_in = rival
                    break
            else:
                return stand_in

    def _descend(self, stand_in: StandIn, to_beat: float | None = None) -> StandIn:
        """A rival keeps its years of works, and gives up once its steps are small beside what it must still gain."""
        reach, caution, like = 0.5, 0.0, None
        while True:
            present, schedules = stand_in.priced, self._schedules(stand_in, reach, caution)
            behind = 0 if to_beat is None else present.cost - to_beat
            like = schedules.best(_open(present.plan) | (self.years.terms.fixed_cost == 0), like)
            if behind <= 0 and not caution:
                like = self._choose_years(schedules, like, present.plan)
            promised = present.cost - stand_in.cost(like.plan)
            if promised <= max(self.tolerance * present.cost, behind / 4):
                if reach < 0.02 or behind > 0:
                    return stand_in
                reach /= 6
                continue
            trial = self.price(like.plan)
            gained, moved = present.cost - trial.cost, np.abs(trial.plan - present.plan)
            if gained < 0.3 * promised:
                curvature = (moved**2 * present.flow * present.time_mean).sum(axis=0) @ self.years.terms.discount
                caution = 2 * caution + 100 * (promised - gained) / (self.years.terms.value * curvature or np.inf)
                caution = caution or 1.0
            elif gained > 0.8 * promised:
                caution /= 3
            reach = float(np.clip(np.median(moved[moved > 0]), reach / 3, 0.5))
            if gained > 1.2 * promised and np.array_equal(_open(trial.plan), _open(present.plan)):
                trial = self._go_further(present, trial)
            if gained > 0:
                stand_in = self.stand_in(trial)

    def _go_further(self, start: Priced, reached: Priced) -> Priced:
        """Drivers who avoid a worn link make it cheaper to neglect than the stand-in knows, so its steps fall short."""
        step, factor = amounts(reached.plan - start.plan), 3.0
        while True:
            trial = self.price(
                self.years.terms.lawful(np.cumsum(np.maximum(amounts(start.plan) + factor * step, 0), axis=1))
            )
            if trial.cost >= reached.cost * (1 - self.tolerance):
                return min(reached, trial, key=lambda each: each.cost)
            reached, factor = trial, 2 * factor

    def _schedules(self, stand_in: StandIn, reach: float, caution: float) -> Schedules:
        self._check()
        return Schedules(stand_in, reach, caution, self._settings.threads)

    def _choose_years(self, schedules: Schedules, best: Schedule, plan: Floats) -> Schedule:
        """A local search over the years with works. It also looks at every regular cycle."""
        years, seen = self.years.terms.years, set()
        starts = [*cycles(years), np.ones(years, bool)] if self.years.terms.fixed_cost else []
        while starts:
            fresh = [each for each in (*starts, *_neighbours(_open(best.plan))) if each.tobytes() not in seen]
            before, bounds = best, sorted((schedules.bound(each, best), k) for k, each in enumerate(fresh))
            for bound, k in bounds[: 6 if self._small else 2]:
                self._check()
                if bound < best.value:
                    seen.add(fresh[k].tobytes())
                    best = min(best, schedules.best(fresh[k], best, best.value), key=lambda each: each.value)
            starts = [_open(plan)] if best is not before else []
        return best

    def _rivals(self, stand_in: StandIn, tried: set[bytes]) -> list[Schedule]:
        if not self.years.terms.fixed_cost:
            return []
        schedules, present = self._schedules(stand_in, 0.25, 0.0), _open(stand_in.priced.plan)
        own = schedules.best(present)
        others = sorted(_neighbours(present), key=lambda each: schedules.bound(each, own))[: 12 if self._small else 3]
        found = {_open((other := schedules.best(each, own)).plan).tobytes(): other for each in others}
        near = own.value + (0.01 if self._small else 10 * self.tolerance) * stand_in.priced.cost
        rivals = sorted(
            (other for key, other in found.items() if key not in tried and other.value < near),
            key=lambda each: each.value,
        )
        return rivals[: 4 if self._small else 1]


def _open(plan: Floats) -> Flags:
    return np.asarray(amounts(plan).any(axis=0))


def cycles(years: int) -> Iterator[Flags]:
    """Every regular cycle of years, once."""
    found = {tuple(range(first, years, period)) for period in range(1, years + 1) for first in range(period)}
    found |= {
        tuple(range(first, years, period))
        for period in range(1, years + 1)
        for first in range(period, min(2 * period, years))
    }
    return (np.isin(np.arange(years), each) for each in sorted(found))


def _neighbours(open_years: Flags) -> Iterator[Flags]:
    """One year more or less, or a run of the years with works moved by one."""
    years, chosen = len(open_years), np.flatnonzero(open_years)
    for year in range(years):
        yield open_years ^ (np.arange(years) == year)
    runs = (
        itertools.combinations(range(len(chosen) + 1), 2)
        if len(chosen) <= 6
        else ((k, k + 1) for k in range(len(chosen)))
    )
    for (first, last), step in itertools.product(runs, (-1, 1)):
        moved = chosen.copy()
        moved[first:last] += step
        yield np.isin(np.arange(years), moved)

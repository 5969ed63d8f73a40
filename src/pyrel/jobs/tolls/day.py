"""The prices of one day, and setting those that are still open."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyrel._core.differential_evolution import Evolution
from pyrel.arrays import Flags, Floats, Integers, dot
from pyrel.errors import InputError
from pyrel.jobs.tolls.dual import Dual
from pyrel.jobs.tolls.integer_program import IntegerProgram
from pyrel.jobs.tolls.market import Market
from pyrel.jobs.tolls.road import Passages, Road
from pyrel.runtime import Stop, StopReason

_MOST_EVOLVED = 20_000  # prices
_PRICES_AT_ONCE = 2_000_000  # evaluated between looks at the clock
_THREADS_FROM = 30_000  # prices in a generation; below this, waking threads takes longer than the work
_NEAR = 0.99  # of the bound: a population that is still below this at the last generation has not converged
_CONVERGED_RANGE = 1e-7  # of the revenues in a population, as a share, at which it has converged


class Step(NamedTuple):
    """After each step: the bound so far or, in differential evolution, the best revenue."""

    iteration: int
    revenue: float
    seconds: float


@dataclass(frozen=True)
class Method:
    method: str
    gap: float
    max_iterations: int
    overflow_chance: float | None
    seed: int
    population: int | None
    threads: int
    progress: Callable[[Step], object] | None


class Day:
    """`price` and `users` are by trip; `capacity`, `limit` and `shadow` by cell. `limit` has the safety margin."""

    def __init__(self, road: Road, market: Market, capacity: Floats, method: Method, stop: Stop) -> None:
        self.road, self.market, self.capacity, self.method, self.stop = road, market, capacity, method, stop
        self.passages = Passages(road, np.arange(len(road.slot)), method.threads)
        self.price, self.users = (market.low + market.high) / 2, np.zeros(len(road.slot))
        self.shadow, self.limit, self.bound = np.zeros(road.cells), capacity.copy(), 0.0
        self.history: list[Step] = []
        self.stopped: str | None = None
        self.evaluations = self.generations = 0

    @property
    def revenue(self) -> float:
        return dot(self.price, self.users)

    def set_prices(self, first_slot: int | None = None) -> Flags:
        """Price the trips from this slot on, counted from 0. Returns the cells that even the caps leave overloaded.

        With no slot this is a plan for the whole day, and such a cell is an error.
        """
        market, passages, threads = self.market, self.passages, self.method.threads
        open_ = self.road.slot >= (first_slot or 0)
        ahead = np.arange(self.road.cells) >= (first_slot or 0) * len(self.road.tail)
        present, fewest = passages.load(self.users * ~open_), market.pay(slice(None), threads).users(market.cap) * open_
        residual = self._with_margin(self.capacity - present, open_)
        self.limit = np.where(ahead, present + residual, self.limit)
        least = passages.load(fewest)
        overloaded = ahead & (least > residual + 1e-9 * np.maximum(self.capacity, 1e-3))
        if first_slot is None and overloaded.any():
            where = self.road.describe(np.flatnonzero(overloaded), least, residual)
            margin = ", less its safety margin" * (self.method.overflow_chance is not None)
            raise InputError(f"even the highest allowed prices bring more than the capacity{margin}: {where}")
        at_cap = open_ & (passages.sums((least >= residual).astype(float)) > 0)
        self.price[at_cap], self.users[at_cap] = market.cap[at_cap], fewest[at_cap]
        trips = np.flatnonzero(open_ & ~at_cap)
        self.users[trips] = 0
        self.bound = self.revenue
        if len(trips):
            self._optimise(trips, np.where(least < residual, residual - passages.load(fewest * at_cap), np.inf), ahead)
        return overloaded

    def _with_margin(self, residual: Floats, open_: Flags) -> Floats:
        """The mean load whose chance of overflow is small enough, if all drivers who may come were alike.

        Hoeffding (1956) showed that drivers who differ overflow less often still.
        """
        if self.method.overflow_chance is None:
            return residual
        from scipy.special import betaincinv

        drivers, whole = self.passages.load(np.ceil(self.market.demand) * open_), np.floor(residual + 1e-9)
        risky, safe = (drivers > whole) & (whole >= 0), residual.copy()
        share = betaincinv(whole[risky] + 1, (drivers - whole)[risky], self.method.overflow_chance)
        safe[risky] = np.minimum(drivers[risky] * share, whole[risky])
        return safe

    def _optimise(self, trips: Integers, residual: Floats, ahead: Flags) -> None:
        method, passages, fixed = self.method, self.passages.of(trips), self.bound
        exact = method.method == "exact"

        def note(bound: float) -> None:
            if exact:
                self._note(fixed + bound)

        dual = Dual(self.market, passages, residual, self.price[trips], self.stop, note)
        found = dual.solve(self.shadow * ahead, method.gap, method.max_iterations if exact else 1000)
        price, self.shadow, self.bound = found.price, np.where(ahead, found.shadow, self.shadow), fixed + found.bound
        if not exact:
            price = self._evolve(trips, passages, dual, fixed)
        elif not found.converged:
            limit = dual.steps >= method.max_iterations
            self.stopped = self.stop.reason or (StopReason.ITERATION_LIMIT if limit else StopReason.NO_PROGRESS)
        elif self.market.in_steps(trips):
            program = IntegerProgram(self.market, passages, residual, price, found.shadow, found.bound)
            program.solve(method.gap, self.stop)
            price, self.bound, self.stopped = program.price, fixed + program.bound, self.stopped or self.stop.reason
        self.price[trips], self.users[trips] = price, self.market.pay(trips, method.threads).users(price)

    def _evolve(self, trips: Integers, passages: Passages, dual: Dual, fixed: float) -> Floats:
        market, method = self.market, self.method
        if len(trips) > _MOST_EVOLVED:
            raise InputError(
                f"de is for {_MOST_EVOLVED:,} prices at most, and here are {len(trips):,}; take the default"
            )
        pay, size = market.pay(trips, 1), method.population or min(max(15 * len(trips), 30), 600)
        overloads = passages.sums((passages.load(pay.users(market.high[trips])) > dual.residual).astype(float))
        high = np.where(overloads > 0, market.cap[trips], market.high[trips])
        threads = method.threads if size * len(trips) > _THREADS_FROM else 1
        evolution = Evolution(
            pay, passages.forest, passages.path, dual.residual, market.low[trips], high, size, method.seed, threads
        )
        at_once = max(_PRICES_AT_ONCE // (size * len(trips)), 1)
        while True:
            left = method.max_iterations - evolution.generations
            price, overload, revenue, lowest = evolution.advance(min(left, at_once))
            self._note(fixed + revenue)
            at_limit = evolution.generations >= method.max_iterations
            if at_limit or (not overload and lowest >= revenue * (1 - _CONVERGED_RANGE)):
                break
            if self.stop.reason:
                self.stopped = self.stop.reason
                break
        self.evaluations += size * (evolution.generations + 1)
        self.generations += evolution.generations
        price = dual.feasible_prices(price, pay.users(price))
        if at_limit and dot(price, pay.users(price)) < _NEAR * (self.bound - fixed):
            self.stopped = StopReason.ITERATION_LIMIT
        return price

    def _note(self, revenue: float) -> None:
        self.history.append(Step(len(self.history), revenue, self.stop.seconds))
        if self.method.progress:
            self.method.progress(self.history[-1])

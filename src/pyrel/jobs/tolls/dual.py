"""The best prices, from the Lagrangian dual, which has a shadow price on each cell.

At any shadow prices, the trips' best profits plus the value of all residual capacity bound the revenue. That bound is
convex. Newton's method lowers it, with a step length for each group of cells that trips tie together.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Floats, dot, ratio, totals
from pyrel.jobs.tolls.market import Market
from pyrel.jobs.tolls.road import Passages
from pyrel.linear import conjugate_gradients
from pyrel.runtime import Stop

SAFE = 1 - 1e-12  # of the residual capacity, so that loads fit in whatever order they are added up
_SMOOTHINGS = (3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 2e-5)
_MOST_PASSES = 60
_MANY = 10_000  # trips
_TURNS, _MOST_PRODUCTS = 3, 30


class Solution(NamedTuple):
    price: Floats
    shadow: Floats
    bound: float
    converged: bool


class Dual:
    """The dual for some trips, and the `residual` capacity for them. At their price caps they must fit."""

    def __init__(
        self,
        market: Market,
        passages: Passages,
        residual: Floats,
        guess: Floats,
        stop: Stop,
        note: Callable[[float], object],
    ) -> None:
        """`guess` has a price for each of the passages' trips, and `note` gets the bound after each step."""
        self._market, self._passages, self._stop, self._note = market, passages, stop, note
        self._pay = pay = market.pay(passages.trips, passages.threads)
        self._limited, self._fewest = np.isfinite(residual), pay.users(market.cap[passages.trips])
        self._least_load = passages.load(self._fewest)
        self.residual = np.where(self._limited, np.maximum(residual * SAFE, self._least_load), np.inf)
        self._finite, self._guess = np.where(self._limited, self.residual, 0), guess
        self._scale = float(np.mean(guess)) or 1.0
        self._extra_damping = np.zeros(len(residual))  # curvature that failed steps have met
        (self._group, self._trip_group), self.steps = passages.groups(), 0

    def solve(self, shadow: Floats, gap: float, most: int) -> Solution:
        discrete, coin = self._market.discrete, self._market.coin
        for smoothing in _SMOOTHINGS if discrete else (0.0,):
            shadow, rows, converged = self._minimise(shadow * self._limited, smoothing, max(gap, smoothing / 30), most)
        cost = self._passages.sums(shadow)
        profit = self._market.best_profits(self._pay, cost, rows[0]) if discrete or coin else rows[3]
        bound = float(profit.sum()) + dot(shadow, self._finite) / SAFE
        return Solution(self.polished(self.feasible_prices(rows[0], rows[1]), shadow), shadow, bound, converged)

    def _minimise(self, shadow: Floats, smoothing: float, gap: float, most: int) -> tuple[Floats, Floats, bool]:
        """Lower the bound. Returns the shadow prices, the trips' responses to them, and whether the gap was reached.

        A `smoothing` above 0 makes a survey's stepwise demand fall smoothly with the price.
        """
        (rows, values), moved = self._at(shadow, smoothing), True
        while True:
            spare = (self._finite - self._passages.load(rows[1])) * self._limited
            self._note(float(values.sum()))
            # Capacity that is paid for and not used, and what it would cost to shed the overloads.
            violation = totals(self._group, np.abs(spare) * shadow + np.maximum(-spare, 0) * self._scale)
            converged = bool(violation.sum() <= 0.3 * gap * values.sum())
            if converged or not moved or self.steps >= most or self._stop.reason:
                return shadow, rows, converged
            moving = violation > 0.3 * gap * values
            cells, trips = moving[self._group], np.flatnonzero(moving[self._trip_group])
            if len(rows[0]) > max(_MANY, 3 * len(trips)) and len(trips):  # go on with the few groups that are left
                passages, residual = self._passages.of(trips), np.where(cells, self.residual / SAFE, np.inf)
                part = Dual(self._market, passages, residual, rows[0, trips], self._stop, lambda _: None)
                found, own, moved = part._minimise(shadow * cells, smoothing, gap / 4, most - self.steps)
                shadow, self._guess[trips] = np.where(cells, found, shadow), own[0]
                (rows, values), self.steps = self._at(shadow, smoothing), self.steps + max(part.steps, 1)
            else:
                shadow, rows, values, moved = self._step(shadow, rows, values, spare, cells, smoothing)
                self.steps += 1

    def feasible_prices(self, price: Floats, users: Floats) -> Floats:
        """Allowed prices that bring no more than these users, and fewer where a cell is overloaded."""
        load = self._passages.load(users)
        over = ratio(np.maximum(load - self.residual, 0), load - self._least_load)
        kept = np.maximum(1 - self._passages.sums(over), 0)
        return self._pay.prices_for(self._fewest + kept * (users - self._fewest), price)

    def polished(self, price: Floats, shadow: Floats) -> Floats:
        """Rounding up leaves spare capacity. Prices step down to fill it, the most profitable steps first."""
        cost, users = self._passages.sums(shadow), self._pay.users(price)
        residual, selective = self.residual - self._passages.load(users), True
        for _ in range(_MOST_PASSES):
            lower = self._pay.lower(price)
            if not (lower < price).any():
                break
            more = self._pay.users(lower) - users
            return_on_cost = ratio(lower * (users + more) - price * users, more * cost, np.inf)
            trips = np.flatnonzero((lower < price) & (return_on_cost >= 0.999 * selective))
            trips = trips[np.argsort(-return_on_cost[trips], kind="stable")]
            trips = trips[self._passages.forest.admit(self._passages.path[trips], more[trips], residual)]
            price[trips], users[trips] = lower[trips], users[trips] + more[trips]
            if not (len(trips) or selective):
                break
            selective = selective and bool(len(trips))
        return price

    def _at(self, shadow: Floats, smoothing: float) -> tuple[Floats, Floats]:
        """The trips' responses, and each group's part of the bound."""
        rows = self._pay.respond(self._passages.sums(shadow), self._guess, smoothing)
        self._guess = rows[0]
        values = totals(self._group, shadow * self._finite)
        return rows, values + totals(self._trip_group, rows[3], len(values))

    def _step(
        self, shadow: Floats, rows: Floats, values: Floats, spare: Floats, moving: np.ndarray, smoothing: float
    ) -> tuple[Floats, Floats, Floats, bool]:
        passages, slope = self._passages, rows[2]
        diagonal = passages.load(slope)
        # Where nobody responds, damping makes the step a fair share of a typical price.
        damping = np.abs(spare) / (self._scale + shadow) + 1e-9 * diagonal + 1e-300 + self._extra_damping
        free = moving & self._limited & ((shadow > 0) | (spare < 0))
        step = np.zeros(len(shadow))

        def curvature(change: Floats) -> Floats:
            return passages.load(slope * passages.sums(change)) + damping * change

        def on_free(change: Floats) -> Floats:
            return np.asarray(curvature(change) * free)

        def precondition(error: Floats) -> Floats:
            return np.asarray(error / (diagonal + damping))

        # Shadow prices that would turn negative are set to zero, and the others found again.
        for turn in range(_TURNS):
            right = (-spare - (curvature(step) if turn else 0)) * free
            step = step + conjugate_gradients(on_free, precondition, right, 0.05, _MOST_PRODUCTS, self._stop)
            negative = free & (shadow + step < 0)
            step, free = np.where(negative, -shadow, step), free & ~negative
            if not negative.any():
                break
        rate = totals(self._group, step * spare)
        plain = np.maximum(-spare / (diagonal + damping), -shadow) * (moving & self._limited)
        step = np.where((rate < 0)[self._group], step, plain)
        rate, share = totals(self._group, step * spare), np.ones(len(values))
        for attempt in range(30):
            trial = shadow + share[self._group] * step
            new_rows, new_values = self._at(trial, smoothing)
            short = new_values > values + 0.1 * share * rate + 1e-13 * np.abs(values)
            if not attempt:
                self._extra_damping = self._extra_damping / 4
            if not short.any():
                break
            if not attempt:
                unpredicted = passages.load(rows[1] - new_rows[1]) - curvature(step) + damping * step
                met = np.clip(ratio(unpredicted, step), 0, 10 * (diagonal + damping))
                more = 4 * self._extra_damping + met * (step * (spare + unpredicted) > 0)
                self._extra_damping = np.where(short[self._group], more, self._extra_damping)
            parabola = ratio(-share * rate, 2 * (new_values - values - share * rate), 0.5)
            share = np.where(short, share * np.clip(parabola, 0.05, 0.6), share)
        return trial, new_rows, new_values, bool((trial != shadow).any())

"""Who would pay what, and the prices that are allowed."""

import numpy as np
import pandas as pd

from pyrel._core.willingness_to_pay import CLOSING_SCORE, Pay
from pyrel.arrays import Floats, Integers, totals
from pyrel.inputs.table import Table
from pyrel.jobs.tolls.road import GATES, Road

_NORMAL, _LOGNORMAL, _SURVEYED = range(3)  # the kernel's kinds


class Market:
    """`cap` is never above the price that keeps everyone away. `low` to `high` holds nearly all that they would pay."""

    def __init__(
        self, road: Road, trips: Table, pay: str, survey: Table | None, limits: tuple[float, float], coin: float
    ) -> None:
        self.demand, self.coin = trips.numbers("demand"), coin
        self._first, self._value, self._tail = np.array([0, 1], np.int32), np.ones(1), np.ones(1)
        if survey is None:
            self._describe(trips, pay)
        else:
            self._survey(road, trips, survey)
        self.discrete = bool((self._kind >= _SURVEYED).any())  # some demand falls in steps as the price rises
        self.floor, cap = (
            self._limit(trips, name, usual) for name, usual in zip(("price_floor", "price_cap"), limits, strict=True)
        )
        closing = np.maximum(self._closing, self.floor)
        if coin:
            self.floor, closing = (np.ceil(price / coin - 1e-9) * coin for price in (self.floor, closing + 1e-6 * coin))
            cap = np.floor(cap / coin + 1e-9) * coin
        trips.refuse(
            cap < self.floor, lambda _: f"no price{' in whole coins' * bool(coin)} lies between the floor and the cap"
        )
        trips.refuse(~(closing < 1e100), lambda _: "the willingness to pay is too large to compute with")
        self.cap = np.minimum(cap, closing)
        self.low, self.high = (np.clip(price, self.floor, self.cap) for price in self._range)

    def pay(self, trips: Integers | slice, threads: int) -> Pay:
        demand, location, scale, floor, cap = (
            each[trips] for each in (self.demand, self._location, self._scale, self.floor, self.cap)
        )
        answers = self._first, self._value, self._tail
        return Pay(self._kind[trips], demand, location, scale, floor, cap, *answers, self.coin, threads)

    def best_profits(self, pay: Pay, cost: Floats, guess: Floats) -> Floats:
        """Each trip's most `(price - cost) · users` at an allowed price."""
        best, _, _, profit = pay.respond(cost, guess, 0)
        if coin := self.coin:  # a profit has one peak, so the best coin is next to the best price
            coins = np.floor(best / coin + 1e-9) * coin, np.ceil(best / coin - 1e-9) * coin
            profit = np.maximum(*((price - cost) * pay.users(price) for price in coins))
        return np.asarray(profit)

    def in_steps(self, trips: Integers) -> bool:
        """Whether each of these trips has only so many prices that are worth asking."""
        return bool(self.coin or (self._kind[trips] >= _SURVEYED).all())

    def steps(self, trip: int, around: float, reach: int) -> tuple[Floats, list[bool]]:
        """A trip's prices that are worth asking, rising, and whether some are left out below them, and below the cap.

        Of a survey they are the highest that each answer accepts. Else they are `reach` coins each way from `around`.
        The last is always the cap.
        """
        floor, cap, coin, table = self.floor[trip], self.cap[trip], self.coin, self._kind[trip] - _SURVEYED
        if table >= 0:
            price = np.minimum(self._scale[trip] * self._value[self._first[table] : self._first[table + 1]], cap)
            price = np.floor(price / coin + 1e-9) * coin if coin else price
            return np.unique(np.append(price[price >= floor], cap)), [False, False]
        least, most, middle = (round(price / coin) for price in (floor, cap, around))
        low, high = max(middle - reach, least), min(middle + reach, most)
        price = np.arange(low, min(high + 1, most), dtype=float) * coin
        return np.append(np.maximum(price, floor), cap), [low > least, high < most - 1]

    @staticmethod
    def _limit(trips: Table, name: str, usual: float) -> Floats:
        if name not in trips:
            return np.full(len(trips), float(usual))
        own = trips.numbers(name, blank=True, infinite=name == "price_cap")
        return np.where(np.isnan(own), usual, own)

    def _describe(self, trips: Table, pay: str) -> None:
        trips.require(("pay_mean", "pay_sd"))
        self._location, self._scale = mean, sd = trips.numbers("pay_mean"), trips.numbers("pay_sd")
        varied, scores = sd > 1e-9 * mean, np.array([-3, 3, CLOSING_SCORE * (1 + 1e-6)])[:, None]
        if pay == "lognormal":
            trips.refuse(varied & (mean == 0), lambda _: "a lognormal willingness to pay needs a pay_mean above 0")
            self._scale = np.sqrt(np.log1p((sd / np.where(varied, mean, 1)) ** 2))
            self._location = np.log(np.where(varied, mean, 1)) - self._scale**2 / 2
        prices = self._location + self._scale * scores
        prices = np.exp(prices) if pay == "lognormal" else prices
        self._range = np.where(varied, prices[:2], mean * [[0.5], [1.01]])
        self._closing = np.where(varied, prices[2], 1.01 * mean + 1e-9)
        self._kind = np.where(varied, _LOGNORMAL if pay == "lognormal" else _NORMAL, _SURVEYED).astype(np.int32)
        self._scale = np.where(varied, self._scale, mean)

    def _survey(self, road: Road, trips: Table, survey: Table) -> None:
        if "pay" in survey and "pay_ratio" in survey:
            survey.fail("it has both pay and pay_ratio; remove one")
        column = "pay_ratio" if "pay_ratio" in survey else "pay"
        survey.require([column, *(GATES if any(name in survey for name in GATES) else ())])
        weight = survey.numbers("weight") if "weight" in survey else np.ones(len(survey))
        group: Integers = np.zeros(len(survey), np.int64)
        wanted: Integers = np.zeros(len(trips), np.int64)
        if GATES[0] in survey:
            origin, destination = road.gates_in(survey)
            group, wanted = road.key_of(origin, destination, group), road.key_of(road.origin, road.destination, wanted)
        answers = pd.Series(weight).groupby([group, survey.numbers(column)]).sum()
        answers = answers[answers > 0]
        groups, first, number = np.unique(answers.index.get_level_values(0), return_index=True, return_inverse=True)
        table = pd.Index(groups).get_indexer(pd.Index(wanted))
        trips.refuse(table < 0, lambda _: f"{survey.source} has no answers for this trip")
        self._value = np.array(answers.index.get_level_values(1), float)
        above = answers[::-1].groupby(level=0).cumsum().to_numpy()[::-1]
        self._tail = np.minimum(above / totals(number, np.asarray(answers, float))[number], 1)
        self._first, self._kind = np.append(first, len(answers)).astype(np.int32), (_SURVEYED + table).astype(np.int32)
        if column == "pay_ratio":
            trips.require(["pay_mean"])
        self._location = self._scale = trips.numbers("pay_mean") if column == "pay_ratio" else np.ones(len(trips))
        self._closing = 1.01 * self._scale * self._value[self._first[table + 1] - 1] + 1e-9
        self._range = np.array([self._scale * self._value[first[table]], self._closing])

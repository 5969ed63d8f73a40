"""Random numbers that cover their range evenly."""

import math
from typing import Any

import numpy as np


class LatinHypercube(np.random.Generator):
    """Along the first axis, a draw has the middle of each of that many equally likely strata, in a random order.

    So the percentiles of one variable are nearly exact, and those of a sum are better than independent draws give.

    The first single variable, such as the day's demand, is left in rising order. Every other covers its whole range in
    each of some blocks of days, and so is stratified jointly with that one. A square number of days does that best.
    """

    def __init__(self, seed: int) -> None:
        super().__init__(np.random.PCG64(seed))
        self._has_rising = False

    def random(self, size: Any = None, *_: Any, **__: Any) -> Any:
        return self._ordered(_middles(size), size)

    def standard_normal(self, size: Any = None, *_: Any, **__: Any) -> Any:
        from scipy.special import ndtri

        return self._ordered(ndtri(_middles(size)), size)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(mean + sigma * self.standard_normal(size))

    def _ordered(self, values: np.ndarray, size: Any) -> np.ndarray:
        days, variables = len(values), int(np.prod(size)) // len(values)
        if variables == 1 and not self._has_rising:
            self._has_rising = True
            return values.reshape(size)
        length = next(each for each in range(math.isqrt(days), 0, -1) if not days % each)
        by_range = np.tile(values.reshape(length, -1), (variables, 1, 1))
        by_block = self.permuted(by_range, axis=2, out=by_range).transpose(0, 2, 1).copy()
        return self.permuted(by_block, axis=2, out=by_block).reshape(variables, days).T.reshape(size)


def _middles(size: Any) -> np.ndarray:
    days = np.atleast_1d(size)[0]
    return np.asarray((np.arange(days) + 0.5) / days)

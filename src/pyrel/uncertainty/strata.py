"""Random numbers that cover their range evenly."""

import math
from typing import Any

import numpy as np

from pyrel.arrays import Integers


class LatinHypercube(np.random.Generator):
    """Along the first axis, a draw has the middle of each of that many equally likely strata, in a random order.

    So the percentiles of one variable are nearly exact, and those of a sum are better than independent draws give.

    The first single variable, such as the day's demand, is left in rising order. Every other covers its whole range in
    each of some blocks of days, and so is stratified jointly with that one. A square number of days does that best.

    A draw with a variable for each arc gives each the numbers of its place in `places`, whichever others there are. So
    two runs on nearly the same network have the same days, and their difference has little noise.
    """

    def __init__(self, places: Integers) -> None:
        super().__init__(np.random.PCG64(0))
        self._places, self._has_rising = places, False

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
        places = self._places if variables == len(self._places) else np.arange(variables)
        to_blocks, within_blocks = map(np.random.default_rng, self.integers(2**63, size=2))
        by_range = np.tile(values.reshape(length, -1), (places.max() + 1, 1, 1))
        by_block = to_blocks.permuted(by_range, axis=2, out=by_range).transpose(0, 2, 1).copy()
        within_blocks.permuted(by_block, axis=2, out=by_block)
        return np.asarray(by_block[places].reshape(variables, days).T.reshape(size))


def _middles(size: Any) -> np.ndarray:
    days = np.atleast_1d(size)[0]
    return np.asarray((np.arange(days) + 0.5) / days)

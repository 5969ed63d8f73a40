"""Random numbers that cover their range evenly."""

from typing import Any

import numpy as np


class LatinHypercube(np.random.Generator):
    """Along the first axis, a draw has the middle of each of that many equally likely strata, in a random order.

    So the percentiles of one variable are nearly exact, and those of a sum are better than independent draws give.
    """

    def __init__(self, seed: int) -> None:
        super().__init__(np.random.PCG64(seed))

    def random(self, size: Any = None, *_: Any, **__: Any) -> Any:
        return self._shuffled(_middles(size), size)

    def standard_normal(self, size: Any = None, *_: Any, **__: Any) -> Any:
        from scipy.special import ndtri

        return self._shuffled(ndtri(_middles(size)), size)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(mean + sigma * self.standard_normal(size))

    def _shuffled(self, values: np.ndarray, size: Any) -> np.ndarray:
        columns = np.tile(values, (*np.atleast_1d(size)[:0:-1], 1))
        return np.asarray(self.permuted(columns, axis=-1, out=columns).T)


def _middles(size: Any) -> np.ndarray:
    count = np.atleast_1d(size)[0]
    return np.asarray((np.arange(count) + 0.5) / count)

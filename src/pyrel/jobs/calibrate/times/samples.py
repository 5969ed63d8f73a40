"""What the measured days say of each link, before any model is fitted."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Integers, ratio, totals
from pyrel.network import Network
from pyrel.network.network import text_column
from pyrel.uncertainty.road_classes import road_classes_in

# A time counts as at most its link's median, plus so many times the distance from there to its 95th percentile. Else a
# single day of closure would decide the link's mean and variance. Under 1 in 1,000 of the model's own days are so far.
_CAP = 4.0
# With under 21 days the slowest day is itself a part of that percentile, and so raises its own cap. The distance is
# then also taken to the second slowest, but that is too unsure to cap a time of under so many medians.
_LEAST_SHORT_CAP = 3.0


@dataclass(frozen=True)
class Roads:
    """The links that can be measured: those that are open, and take some time when empty."""

    rows: Integers  # in the link table
    free_time: Floats
    road_class: np.ndarray
    segment: Integers  # links that share a measurement have the same number

    @classmethod
    def of(cls, network: Network, free_time: Floats, class_column: str, shared: Integers) -> "Roads":
        """`shared` has the number of each link's segment, or -1."""
        rows = np.flatnonzero(network.is_open & (free_time > 0))
        segment = np.where(shared[rows] < 0, -1 - rows, shared[rows])
        names = pd.Series(road_classes_in(partial(text_column, network), class_column)[rows], dtype=object)
        road_class = names.groupby(names.str.casefold()).transform("first")  # in any letter case, a name is one class
        return cls(rows, free_time[rows], road_class.to_numpy(object), pd.factorize(segment)[0])

    def weights(self, chosen: Flags) -> Floats:
        """For each of the chosen links, its share of its segment, so that a segment counts once. 0 for the others."""
        return ratio(chosen.astype(float), totals(self.segment, chosen.astype(float))[self.segment])


@dataclass(frozen=True)
class Sample:
    """One period's days on the `Roads`. Times are in units of each link's time when empty, and NaN where missing."""

    time: Floats  # days x links, capped
    days: Integers
    mean: Floats
    sd: Floats  # NaN with fewer than two days
    low: Floats  # the 5th percentile
    capped: int  # how many times were above the cap

    @classmethod
    def of(cls, time: Floats) -> "Sample":
        days = np.isfinite(time).sum(axis=0)
        low, median, high = quantiles(time, [0.05, 0.5, 0.95])
        cap = np.where(high > median, median + _CAP * (high - median), np.inf)
        if len(time) > 2:
            second = np.partition(np.where(np.isnan(time), -np.inf, time), -2, axis=0)[-2]
            short = np.maximum(median + _CAP * (second - median), _LEAST_SHORT_CAP * median)
            cap = np.where((days > 2) & (second < high), np.minimum(cap, short), cap)
        capped, time = int(np.sum(time > cap)), np.minimum(time, cap)
        return cls(time, days, *moments(time), low, capped)


def moments(time: Floats) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of each column, without its missing days."""
    days = np.isfinite(time).sum(axis=0).astype(float)
    mean = ratio(np.nansum(time, axis=0), days, np.nan)
    return mean, np.sqrt(ratio(np.nansum((time - mean) ** 2, axis=0), np.maximum(days - 1, 0), np.nan))


def quantiles(time: Floats, shares: list[float]) -> Floats:
    """As NumPy's `nanquantile` down each column, which is a hundred times slower on wide tables with gaps."""
    if not len(time):
        return np.full((len(shares), time.shape[1]), np.nan)
    ordered, last = np.sort(time, axis=0), np.maximum(np.isfinite(time).sum(axis=0) - 1, 0)
    place = np.outer(shares, last)
    below = np.floor(place).astype(int)
    low, high = (np.take_along_axis(ordered, each, 0) for each in (below, np.minimum(below + 1, last)))
    return np.asarray(low + (place - below) * (high - low))


def weighted_quantile(values: Floats, weight: Floats, shares: float | list[float]) -> Any:
    """The least value with this share of the weight at or below it. NaN if there is no weight."""
    values, weight = values[weight > 0], weight[weight > 0]
    order = np.argsort(values, kind="stable")
    place = np.searchsorted(np.cumsum(weight[order]), np.multiply(shares, weight.sum() * (1 - 1e-12)))
    return np.append(values[order], np.nan)[place]

"""Detectors that give the same value day after day."""

from typing import NamedTuple

import numpy as np

from pyrel.arrays import Flags, Floats

_ALWAYS, _FOR_A_TIME = 5, 14  # the fewest days, if they are all that it has, and if not
_BY_CHANCE = 1e-6


class Stuck(NamedTuple):
    days: dict[int, Flags]  # by column
    steady: Flags  # the columns that never change, and yet cannot be called stuck


def stuck_days(values: Floats) -> Stuck:
    """The runs of equal values that are too long for chance, in days by ids with NaN for a missing day.

    Rounded speeds on a quiet road do repeat. So the chance of a repeat is that of the same detector on its other days,
    or that of the steadiest twentieth of the others, whichever is more. If most never change, none is singled out.
    """
    last = np.full(values.shape[1], np.nan)
    days, repeats, run, longest = np.zeros((4, values.shape[1]), np.int64)
    for today in values:
        there, same = ~np.isnan(today), _same(today, last)
        days += there
        repeats += same
        run = np.where(same, run + 1, np.where(there, 1, run))
        longest, last = np.maximum(longest, run), np.where(there, today, last)
    steady, varying = (longest == days) & (days >= _ALWAYS), longest < days
    if steady.sum() > varying.sum() or not varying.any():
        return Stuck({}, steady)
    outside = (repeats - longest + 1) / np.maximum(days - longest, 1)
    share = np.where(longest >= _FOR_A_TIME, outside, repeats / np.maximum(days - 1, 1))
    usual = float(np.quantile(share[varying], 0.95))
    found = {}
    for column in np.flatnonzero(steady | (longest >= _FOR_A_TIME)).tolist():
        there = np.flatnonzero(~np.isnan(values[:, column]))
        own = values[there, column]
        runs = np.cumsum(np.append(False, ~_same(own[1:], own[:-1])))
        length = np.bincount(runs)[runs]
        rare = max(usual, outside[column]) ** (length - 1.0) < _BY_CHANCE
        if (dead := rare & (steady[column] | (length >= _FOR_A_TIME))).any():
            found[column] = np.isin(np.arange(len(values)), there[dead])
            steady[column] = False
    return Stuck(found, steady)


def _same(a: Floats, b: Floats) -> Flags:
    """Means of one value differ in their last bits."""
    return np.abs(a - b) <= 1e-10 * a

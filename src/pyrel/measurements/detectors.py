"""Counting detectors that are dead, and the mean of the others' days. Tables of counts and PeMS's flows have both."""

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, Ids, Integers, ratio
from pyrel.errors import counted
from pyrel.measurements.account import Account

USED = "used"  # the status of a detector whose counts are fitted
NO_COUNT = "no count"
_DAYS_OF_PRIOR = 2  # the days of its own that the other sites' variation counts as
_BUSY = 20  # a link that usually counts this many never has an empty day
_STUCK_DAYS = 5


def drop_dead(values: Floats, ids: Ids, source: str, account: Account) -> Ids:
    """Put NaN for their counts in `values`, which is days x links. Returns each link's status."""
    counts = pd.DataFrame(values)
    statuses = np.where(counts.count() > 0, USED, NO_COUNT).astype(object)
    if not (counts.max() > counts.min()).any():  # these are averages or a model's flows, and no detector is stuck
        return statuses
    empty = (values == 0) & (counts.where(counts > 0).median() >= _BUSY).to_numpy()
    if empty.any():
        zeros, names = counted(empty.sum(), "count"), account.named(ids[empty.any(axis=0)])
        account.doubts.append(f"{source}: {zeros} of 0 on busy {names} left out, as days of a dead detector")
    counts = counts.mask(empty)
    low, high, days = counts.min().to_numpy(), counts.max().to_numpy(), counts.count().to_numpy()
    dead = {"always 0": high == 0, "stuck": (low == high) & (high >= _BUSY) & (days >= _STUCK_DAYS)}
    for status, links in dead.items():
        statuses[links], empty[:, links] = status, True
        if links.any():
            account.doubts.append(f"{source}: detectors that are {status} are left out: {account.named(ids[links])}")
    values[empty] = np.nan
    return statuses


def daily_moments(daily: Floats) -> tuple[Floats, Floats, Integers]:
    """The mean, its variance and the days. A site with few days is taken to vary as the others do, for its size."""
    days = np.isfinite(daily).sum(axis=0)
    mean = ratio(np.nansum(daily, axis=0), days.astype(float), np.nan)
    squares, known = np.nansum((daily - mean) ** 2, axis=0), (days > 1) & (mean > 0)
    usual = np.median(squares[known] / ((days - 1) * mean**2)[known]) * mean**2 if known.any() else 0 * mean
    return mean, ratio(squares + _DAYS_OF_PRIOR * usual, days * (days - 1.0 + _DAYS_OF_PRIOR), np.nan), days

"""Daily counts, checked, and with dead detectors set aside."""

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, Ids, Integers
from pyrel.errors import InputError, counted, first_few
from pyrel.network import Network
from pyrel.network.ids import locate
from pyrel.network.table import Columns, Table

COUNT_COLUMNS = ("date", "link_id", "count")
_MOST_LINKS = 3_000
_BUSY = 20  # a link that usually counts this many never has an empty day
_STUCK_DAYS = 5


class Counts:
    """`values` is days x links, with NaN where there is no count to use. Days are in order of time."""

    def __init__(self, counts: Columns, network: Network) -> None:
        self.table = table = Table.of(counts, "the count table")
        table.require(COUNT_COLUMNS)
        ids, (link,) = table.ids("link_id")
        self.rows = locate(ids, network._link_id)
        table.refuse(self.rows[link] < 0, lambda row: f"link_id {ids[link[row]]} is not in {network._source}")
        if len(ids) > _MOST_LINKS:
            table.fail(f"there are counts on {len(ids):,} links, and the most is {_MOST_LINKS:,}")
        self.link_id = network._link_id[self.rows]
        dates, day, self.ordered = _days(table)
        key = day.astype(np.int64) * len(ids) + link
        table.refuse(
            pd.Index(key).duplicated(),
            lambda row: f"link {ids[link[row]]} has an earlier count on {dates[day[row]]}; give one count a day",
        )
        self.values: Floats = np.full((len(dates), len(ids)), np.nan)
        self.values[day, link] = table.numbers("count", blank=True)
        self.status = np.full(len(ids), "used", object)
        given = np.isfinite(self.values).sum(axis=0)
        self._drop_dead()
        self.dropped: Integers = given - np.isfinite(self.values).sum(axis=0)

    def _drop_dead(self) -> None:
        counts = pd.DataFrame(self.values)
        empty = (self.values == 0) & (counts.where(counts > 0).median() >= _BUSY).to_numpy()
        if empty.any():
            links = first_few(self.link_id[empty.any(axis=0)].tolist())
            self.table.note(
                f"{self.table.source}: {counted(empty.sum(), 'count')} of 0 on busy links ({links}) left out, "
                "as days of a dead detector"
            )
        counts = counts.mask(empty)
        low, high, days = counts.min().to_numpy(), counts.max().to_numpy(), counts.count().to_numpy()
        dead = {"always 0": high == 0, "stuck": (low == high) & (high >= _BUSY) & (days >= _STUCK_DAYS)}
        for status, links_ in dead.items():
            self.status[links_], empty[:, links_] = status, True
            if links_.any():
                names = first_few(self.link_id[links_].tolist())
                self.table.note(f"{self.table.source}: detectors that are {status} are left out: links {names}")
        self.values[empty] = np.nan

    def split(self, holdout_days: int) -> tuple[Floats, Floats]:
        """The days to fit, and the last ones. A link needs two days to fit, or it is set aside."""
        if holdout_days and not self.ordered:
            self.table.note(f"{self.table.source}: dates are not all YYYY-MM-DD, so the last days are the file's last")
        fitted, held = np.split(self.values, [max(len(self.values) - holdout_days, 0)])
        few = (np.isfinite(fitted).sum(axis=0) < 2) & (self.status == "used")
        self.status[few] = "too few days"
        if not (self.status == "used").any():
            raise InputError(f"{self.table.source}: no link has two days of counts to fit, and a variance needs that")
        if few.any():
            names = first_few(self.link_id[few].tolist())
            self.table.note(f"{self.table.source}: links with under two days of counts give only their bias: {names}")
        return fitted, held


def _days(table: Table) -> tuple[Ids, Integers, bool]:
    """The distinct dates, each row's, and whether their order is that of time. Else it is the file's."""
    dates, (day,) = table.ids("date")
    if dates.dtype.kind == "i":
        return dates, day, True
    times = pd.to_datetime(pd.Series(dates), format="ISO8601", errors="coerce", utc=True)
    ordered = bool(times.notna().all())
    numbers, _ = pd.factorize(times, sort=True) if ordered else pd.factorize(np.unique(day, return_index=True)[1], True)
    return dates[np.unique(numbers, return_index=True)[1]], numbers[day], ordered

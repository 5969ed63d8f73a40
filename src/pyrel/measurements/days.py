"""From the dates of a table, however they are written, to days and seconds."""

import re
from collections.abc import Iterable
from datetime import date, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from pyrel.arrays import Ids, Integers
from pyrel.errors import InputError, muted
from pyrel.inputs.ids import id_text
from pyrel.inputs.table import NUMBER, Table
from pyrel.measurements.cells import distinct_cells
from pyrel.measurements.date_order import DateOrder
from pyrel.measurements.stamps import (
    DAY,
    HOUR,
    MINUTE,
    calendar_day,
    from_unix_time,
    is_date,
    offset_of,
    spans_of_day,
    split_stamp,
)

CALENDAR, NUMBERED, NAMED = "calendar", "numbered", "named"
MOMENT_BITS = 18

_DAY_NUMBER = re.compile(r"[0-9]{1,8}")
_BROKEN = re.compile(rf"{NUMBER}|.*\d:\d\d.*|\D*(\d+\D+){{2,}}\d+\D*|.*\d{{8}}.*|")  # no date, but no day's name either
_AHEAD = 1 << 16  # keeps a moment above 0 in every time zone
_NO_OFFSET = 1 << 20
_MOST_KNOWN = 500_000
_EPOCH = date(1970, 1, 1).toordinal()
_CLOCKS = ("time_of_day", "minute", "end_time")


class Stamps(NamedTuple):
    """The distinct times of a piece, and the one of each `row`."""

    row: Integers
    day: Integers  # -1 if it cannot be read
    second: Integers  # on the local clock. The end of an interval counts as its last second
    moment: Integers  # the same, but it differs for the hour that is repeated when clocks go back
    length: Integers  # of the interval, in seconds, or 0 if the table does not say


def zone_named(name: str) -> tzinfo:
    if (offset := offset_of(name.strip().lower())) is not None:
        return timezone(timedelta(seconds=offset))
    try:
        return ZoneInfo(name.strip())
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"time_zone is {name!r}, and should be like America/Los_Angeles, UTC or UTC+2") from None


class Calendar:
    """The first piece shows whether days are dates, numbers or names. Later ones may show what 01/02/2024 is.

    A piece has a `date`, and perhaps a `time_of_day`, a `minute` and an `end_time`. With `utc`, stamps that name no
    zone are in UTC. The attribute `ends` says that they mark the ends of their intervals.
    """

    def __init__(
        self, pieces: Iterable[Table], first: Table, order: str | None, zone: str | None, utc: bool = False
    ) -> None:
        texts = [from_unix_time(id_text(text)) for text in distinct_cells(first.frame["date"])[1][:-1][:2000]]
        days = [split_stamp(text)[0] for text in texts]
        kinds = {
            CALENDAR: sum(map(is_date, texts)),
            NUMBERED: sum(bool(_DAY_NUMBER.fullmatch(day)) and not is_date(day) for day in days),
        }
        self.kind = max(kinds, key=kinds.__getitem__)
        if sum(not _BROKEN.fullmatch(day) and not is_date(day) for day in days) > 2 * kinds[self.kind]:
            self.kind = NAMED
        self._orders = DateOrder(order)
        if self.kind == CALENDAR:
            self._find_order(pieces, first)
        self.doubt = self._orders.doubt
        self.zone, self._usual_offset = zone_named(zone) if zone else None, 0 if utc else _NO_OFFSET
        self.offsets: set[int] = set()  # from UTC, of the stamps that have one
        own = str(getattr(next(iter(first.frame["date"].dropna().head(1)), None), "tzinfo", ""))
        self._names_a_place = "/" in own and not own.startswith("Etc/") and "UTC" not in own
        self.has_times, self.ends = False, False
        self._looked_for_ends = False
        self._known: dict[str, tuple[int, int, int]] = {}
        self._numbers: dict[str, int] = {}
        self._written: dict[int, str] = {}

    @property
    def in_utc(self) -> bool:
        """Whether the stamps so far give no local time. London's have another offset in summer."""
        return self.offsets == {0} and self.has_times and not (self.zone or self._names_a_place)

    def _find_order(self, pieces: Iterable[Table], first: Table) -> None:
        self._orders.look_at(first)
        with muted():
            for piece in pieces if self._orders.doubt else ():
                self._orders.look_at(piece)
                if not self._orders.doubt:
                    break

    def stamps(self, piece: Table) -> Stamps:
        if self.kind == CALENDAR and not self._orders.matters:
            self._orders.look_at(piece)
            if self._orders.doubt:
                raise InputError(self._orders.doubt)
        row, texts = distinct_cells(piece.frame["date"])
        if len(self._known) > _MOST_KNOWN:
            self._known = {}
        known, order = self._known, self._orders.likely[0]
        day, second, offset = np.array(
            [known.get(text) or known.setdefault(text, self._parts(text, order)) for text in texts], np.int64
        ).T
        clocks: dict[str, Integers] = {}
        for name in (name for name in _CLOCKS if name in piece):
            codes, cells = distinct_cells(piece.frame[name])
            row, pairs = pd.factorize(row.astype(np.int64) * len(cells) + codes % len(cells))
            earlier, own = np.divmod(pairs, len(cells))
            day, second, offset = day[earlier], second[earlier], offset[earlier]
            clocks = {key: each[earlier] for key, each in clocks.items()} | {name: _clock(name, cells)[own]}
        second, length = self._with_clocks(second, clocks)
        day = np.where(second < 0, -1, day)
        self.has_times |= bool(second[day >= 0].any() or ("time_of_day" in clocks and (day >= 0).any()))
        day, second, offset = self._local(day, self._within_intervals(second, day >= 0), offset)
        return Stamps(row, day, second, second - offset + _AHEAD, length)

    def _parts(self, text: str, order: str) -> tuple[int, int, int]:
        written, second, offset = split_stamp(from_unix_time(id_text(text)))
        if self.kind == CALENDAR:
            day = calendar_day(written, order)
        elif self.kind == NUMBERED:
            day = int(written) if _DAY_NUMBER.fullmatch(written) else None
        else:
            day = None if _BROKEN.fullmatch(written) else self._numbers.setdefault(written, len(self._numbers))
        if day is None:
            return -1, 0, _NO_OFFSET
        self._written.setdefault(day, written)
        return day, second or 0, self._usual_offset if offset is None else offset

    def _with_clocks(self, second: Integers, clocks: dict[str, Integers]) -> tuple[Integers, Integers]:
        """The second of the day or -1, and the interval's length. A date's own time of day comes first."""
        length = np.zeros(len(second), np.int64)
        if "time_of_day" in clocks:
            own, length = clocks["time_of_day"].T
            second, length = np.where(second == 0, own, second), np.where((second == 0) | (second == own), length, 0)
            if "minute" in clocks:
                minute = clocks["minute"][:, 0]
                second = np.where(minute < 0, -1, second + minute * ((second % HOUR == 0) & (second >= 0)))
        if "end_time" in clocks:
            end = clocks["end_time"][:, 0]
            if "time_of_day" in clocks or (second.any() and (second != end % DAY).any()):
                end = end + -end % (5 * MINUTE) * (end // MINUTE % 5 == 4)  # as 8:14 is the last minute of a quarter
                return second, np.where(end < 0, length, (end - second - 1) % DAY + 1)
            self.ends, second = True, end
        return second, length

    def _within_intervals(self, second: Integers, read: np.ndarray) -> Integers:
        """No interval starts at 24:00. An end on the minute belongs to the minute before."""
        if not self._looked_for_ends:
            self.ends |= bool((second[read] == DAY).any() and second[read].all())
            self._looked_for_ends = True
        return np.where(read, second - self.ends * (second % MINUTE == 0), 0)

    def _local(self, day: Integers, second: Integers, offset: Integers) -> tuple[Integers, Integers, Integers]:
        zoned = (offset != _NO_OFFSET) & (day >= 0)
        self.offsets.update(np.unique(offset[zoned]).tolist())
        offset = np.where(zoned, offset, 0)
        if self.zone and zoned.any() and self.has_times:
            if self.kind != CALENDAR or self.doubt:
                raise InputError(self.doubt or f"--time-zone needs dates, and these days are {self.kind}")
            utc = ((day - _EPOCH) * DAY + second - offset)[zoned]
            local = pd.DatetimeIndex(utc.astype("datetime64[s]"), tz="UTC").tz_convert(self.zone).tz_localize(None)
            ahead = offset.copy()
            ahead[zoned] = local.to_numpy("datetime64[s]").astype(np.int64) - utc
            second, offset = second + ahead - offset, ahead
        later, second = np.divmod(second, DAY)
        unknown = (day < 0) | ((later != 0) & (self.kind == NAMED or bool(self.doubt)))
        return np.where(unknown, -1, day + later), second, offset

    def in_order(self, days: Integers) -> tuple[Integers, Ids]:
        """How to sort some days, which are in the order of the file, and their dates once they are sorted."""
        order = np.argsort(days)
        if self.kind == NUMBERED:
            return order, days[order].astype(np.int64)
        if self.kind == CALENDAR and not self.doubt:
            return order, (days[order] - _EPOCH).astype("datetime64[D]")
        written = np.array([self._written[day] for day in days.tolist()], object)
        order = order if self.order_is_known(days) else np.arange(len(days))
        return order, written[order]

    def order_is_known(self, days: Integers) -> bool:
        """Whether the days follow each other alike, however their dates are read."""
        written = [self._written[day] for day in np.sort(days).tolist()] if self.doubt else []
        readings = ([calendar_day(text, order) or 0 for text in written] for order in self._orders.likely)
        return all(each == sorted(each) for each in readings)


def _clock(name: str, cells: list[str]) -> Integers:
    """For each cell of such a column, its seconds or -1, and the length of its interval."""
    texts = [id_text(cell) for cell in cells]
    if name == "minute":
        return np.array([(int(text) * MINUTE if re.fullmatch("[0-5]?[0-9]", text) else -1, 0) for text in texts])
    stamps = [split_stamp(text)[1] if is_date(text) else None for text in texts]
    return np.array([span if own is None else (own, 0) for own, span in zip(stamps, spans_of_day(texts), strict=True)])

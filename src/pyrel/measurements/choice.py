"""Which rows of a table are of the chosen hours and days, and in which period each is."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Integers
from pyrel.errors import InputError
from pyrel.inputs.ids import id_text
from pyrel.inputs.table import Table
from pyrel.measurements.account import Account
from pyrel.measurements.cells import by_cell, cell
from pyrel.measurements.days import CALENDAR, NAMED, Calendar, Stamps
from pyrel.measurements.selection import Selection
from pyrel.measurements.stamps import DAY, HOUR, clock_text

ALL = "all"  # the name of the only period
_LONGEST_PERIOD = 16  # hours
_UNREADABLE = "unreadable date"
_MOST_UNREADABLE = 0.1  # of the rows. More are no stray faults, but a form that is not understood


class Chosen(NamedTuple):
    """For each row of a piece."""

    kept: Flags
    day: Integers
    period: Integers
    moment: Integers


class Chooser:
    """`periods` numbers the names of those so far. With `whole_day`, rows of several hours need no choice."""

    def __init__(self, calendar: Calendar, selection: Selection, account: Account, whole_day: bool = False) -> None:
        if obstacle := _obstacle(calendar, selection, account.source):
            raise InputError(obstacle)
        self.calendar, self.selection, self._account, self._source = calendar, selection, account, account.source
        self.periods = {name: k for k, name in enumerate(selection.periods)}
        self._needs_no_hours = whole_day or bool(selection.hours or selection.periods)
        self._earliest, self._latest = DAY, 0
        self._hours: set[int] = set()  # of each period in a column

    def choose(self, piece: Table, stamps: Stamps) -> Chosen:
        """Leave out the rows of other times, and those whose time cannot be read."""
        selection, account, kept = self.selection, self._account, np.ones(len(piece), bool)
        row, day, second, moment, _ = stamps
        account.rows += len(piece)

        def unreadable(row: int) -> str:
            names = (name for name in ("date", "time_of_day", "minute", "end_time") if name in piece)
            when = " at ".join(cell(piece, name, row) for name in names)
            return f"the date is {when}, and should be like 2019-10-01 or 2019-10-01 16:00, or a day's number"

        account.fault(piece, kept, (day < 0)[row], _UNREADABLE, unreadable)
        day = day - selection.after_midnight(second)
        if selection.dates is not None:
            account.drop(kept, ~selection.dates.hold(day)[row], "other dates")
        if selection.weekdays is not None:
            account.drop(kept, ~selection.weekdays[(day - 1) % 7][row], "other weekdays")
        if selection.hours is not None:
            account.drop(kept, ~selection.hours.hold(second)[row], "other hours")
        if selection.periods:
            within = np.array([hours.hold(second) for hours in selection.periods.values()])
            account.drop(kept, (within.sum(axis=0) == 0)[row], "other hours")
            period = within.argmax(axis=0)[row]
        elif "period" in piece:
            period = by_cell(piece.frame["period"], self._period, int)
            account.fault(piece, kept, period < 0, "no period", lambda _: "the period is blank")
            if not self._needs_no_hours:
                self._refuse_whole_days(period[kept], second[row[kept]])
        else:
            period = np.full(len(piece), self._period(ALL))
            if not self._needs_no_hours and kept.any():
                self._refuse_several_hours(second[row[kept]])
        return Chosen(kept, day[row], period, moment[row])

    def _period(self, name: str) -> int:
        return self.periods.setdefault(name, len(self.periods)) if (name := id_text(name)) else -1

    def _refuse_whole_days(self, periods: Integers, seconds: Integers) -> None:
        self._hours.update(pd.unique(periods * 24 + seconds // HOUR).tolist())
        if (hours := np.bincount(np.array(list(self._hours), int) // 24, minlength=1)).max() > _LONGEST_PERIOD:
            raise InputError(
                f"{self._source}: its period {list(self.periods)[hours.argmax()]} has rows of {hours.max()} hours of "
                "the day; choose those that the model is for with --hours, or with --periods"
            )

    def _refuse_several_hours(self, seconds: Integers) -> None:
        self._earliest, self._latest = min(self._earliest, seconds.min()), max(self._latest, seconds.max())
        if self._latest - self._earliest >= HOUR:
            first, last = self._earliest // HOUR, self._latest // HOUR
            one = 8 if first < 8 < last else first
            raise InputError(
                f"{self._source}: its rows are of several hours, and nothing says which the model is for; choose with "
                f"--hours, such as --hours {one}-{one + 1}, or --hours {first}-{last + 1} to have them all averaged"
            )

    def finish(self) -> None:
        """After the last piece. Refuses a choice that was not made as it was meant."""
        calendar, selection, account, source = self.calendar, self.selection, self._account, self._source
        if account.left_out[_UNREADABLE] > max(1, _MOST_UNREADABLE * account.rows):
            raise InputError(f"{account.of_fault(_UNREADABLE)}. That is too many; write the dates in that format")
        if (selection.hours or selection.periods) and not calendar.has_times:
            option = "--hours" if selection.hours else "--periods"
            raise InputError(
                f"{source}: its dates have no time of day, so {option} cannot apply; name a column that has it with "
                f"--columns time_of_day=NAME, or leave out {option}"
            )
        if calendar.in_utc and (selection.hours or selection.periods or selection.needs_calendar):
            raise InputError(
                f"{source}: its times of day are in UTC, and the roads' own clock is not known; give their zone, such "
                "as --time-zone America/Los_Angeles, or --time-zone UTC if the chosen hours and days are in UTC too"
            )
        account.facts += ["time stamps are taken to be the ends of their intervals"] * calendar.ends
        if calendar.offsets and calendar.has_times:
            offsets = " and ".join(f"UTC{'-+'[k >= 0]}{clock_text(abs(k))}" for k in sorted(calendar.offsets))
            moved = f", and are put in {calendar.zone}" if calendar.zone else ""
            account.facts.append(f"time stamps are in {offsets}{moved}")


def in_period(source: str, name: str) -> str:
    """The place of a message."""
    return source if name == ALL else f"{source}, period {name}"


def _obstacle(calendar: Calendar, selection: Selection, source: str) -> str | None:
    """Why the chosen weekdays or dates cannot be found among such days."""
    if calendar.doubt and selection.needs_calendar:
        return calendar.doubt
    days = "its days are dates" if calendar.kind == CALENDAR else f"its days are {calendar.kind}, and not dates"
    cure = "; write its dates in the format YYYY-MM-DD" * (calendar.kind != CALENDAR)
    if selection.weekdays is not None and calendar.kind != CALENDAR:
        return f"{source}: {days}, so --weekdays cannot apply{cure}"
    if selection.dates and (calendar.kind == NAMED or selection.dates.numbered == (calendar.kind == CALENDAR)):
        return f"{source}: {days}, so these --dates cannot apply{cure}"
    if selection.needs_calendar and calendar.kind == NAMED:
        return f"{source}: {days}, so hours cannot pass midnight{cure}"
    return None

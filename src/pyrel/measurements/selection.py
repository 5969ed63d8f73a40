"""The hours, weekdays and dates that the user chose, and the periods that the day is cut into."""

import numbers
import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from pyrel.arrays import Flags, Integers
from pyrel.errors import InputError
from pyrel.measurements.stamps import DAY, MONTH_FIRST, WEEKDAYS, calendar_day, time_of_day

_NEVER = 1 << 40


def as_text(value: Any) -> str:
    """A list is its items with commas between, and a date or a range of days is written as a user would."""
    if isinstance(value, range) and value.step == 1:
        return f"{value.start}..{value.stop - 1}"
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ",".join(map(as_text, value))
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[D]"))
    return str(value.date() if isinstance(value, datetime) else value).strip()


def hours_text(value: Any) -> str:
    """Two numbers are the start and the end."""
    ends = list(value) if isinstance(value, tuple | list) else []
    if len(ends) == 2 and all(isinstance(end, numbers.Real) for end in ends) and all(0 <= end <= 24 for end in ends):
        return "-".join(f"{round(end * 60) // 60}:{round(end * 60) % 60:02}" for end in ends)
    return as_text(value)


class Hours(NamedTuple):
    """Stretches of the day, each from one second up to another. One that passes midnight ends before it starts."""

    spans: list[tuple[int, int]]

    @classmethod
    def of(cls, text: str, name: str) -> "Hours":
        spans = []
        for item in text.split(","):
            ends = [time_of_day(end) for end in re.split(r"-|–|\.\.|\bto\b", item)]
            if len(ends) != 2 or ends[0] is None or ends[1] is None or ends[0] % DAY == ends[1]:
                raise InputError(f"{name} is {text!r}, and should be from one time to another, as 16-17 or 6:30-9")
            spans.append((ends[0] % DAY, ends[1] or DAY))
        return cls(spans)

    def hold(self, second: Integers) -> Flags:
        within = [
            (start <= second) & (second < end) if start < end else (start <= second) | (second < end)
            for start, end in self.spans
        ]
        return np.asarray(np.any(within, axis=0))

    @property
    def seconds(self) -> int:
        return int(self.hold(np.arange(DAY)).sum())


def weekdays_of(text: str) -> Flags:
    """From Monday."""
    chosen = np.zeros(7, bool)
    for item in re.split(r"[,\s]+", re.sub(r"\s*(?:-|–|\.\.|\bto\b)\s*", "-", text.lower())):
        words = item.split("-")
        ends = [k for word in words for k, name in enumerate(WEEKDAYS) if len(word) > 1 and name.startswith(word)]
        if len(ends) != len(words) or len(ends) > 2:
            raise InputError(f"weekdays is {text!r}, and should name days, as mon-fri or tue,wed")
        chosen[(ends[0] + np.arange((ends[-1] - ends[0]) % 7 + 1)) % 7] = True
    return chosen


class Dates(NamedTuple):
    """Ranges that include both ends, of ordinals or of the numbers of `numbered` days."""

    wanted: list[tuple[int, int]]
    excepted: list[tuple[int, int]]
    numbered: bool

    @classmethod
    def of(cls, text: str) -> "Dates":
        wrong = InputError(
            f"dates is {text!r}, and should be like '2019-10-01..2019-10-31 except 2019-10-14,2019-10-31', "
            "or like 1..100 for numbered days"
        )
        kinds = set()

        def day(word: str, otherwise: int) -> int:
            if not word:
                return otherwise
            ordinal = calendar_day(word, MONTH_FIRST) if re.match(r"\d{4}", word) else None
            if ordinal is None and not word.isdecimal():
                raise wrong
            kinds.add(ordinal is None)
            return ordinal or int(word)

        wanted, *excepted = re.split(r"\b(?:except|not)\b", re.sub(r"\s*(?:\.\.|\bto\b)\s*", "..", text.lower()))
        ranges = [
            [(day(item.partition("..")[0], -1), day(item.rpartition("..")[2], _NEVER)) for item in items]
            for items in (re.findall(r"[^,\s]+", part) for part in (wanted, " ".join(excepted)))
        ]
        if len(kinds) != 1 or text.count("...") or any(last < first for part in ranges for first, last in part):
            raise wrong
        return cls(ranges[0], ranges[1], kinds.pop())

    def hold(self, day: Integers) -> Flags:
        chosen = np.full(len(day), not self.wanted)
        for ranges, value in ((self.wanted, True), (self.excepted, False)):
            for first, last in ranges:
                chosen[(first <= day) & (day <= last)] = value
        return chosen


class Selection(NamedTuple):
    hours: Hours | None
    weekdays: Flags | None
    dates: Dates | None
    periods: dict[str, Hours]

    @classmethod
    def of(
        cls, hours: str | None, weekdays: str | None, dates: str | None, periods: Mapping[str, str] | None
    ) -> "Selection":
        cut = {name: Hours.of(text, f"period {name}") for name, text in (periods or {}).items()}
        for name, own in cut.items():
            starts = np.array([start for start, _ in own.spans])
            if other := next((other for other in cut if other != name and cut[other].hold(starts).any()), None):
                raise InputError(f"periods {other} and {name} overlap, and a reading can be in only one")
        return cls(
            None if hours is None else Hours.of(hours, "hours"),
            None if weekdays is None else weekdays_of(weekdays),
            None if dates is None else Dates.of(dates),
            cut,
        )

    @property
    def needs_calendar(self) -> bool:
        """Whether it matters which day a date is, and not only that it differs from the others."""
        return self.weekdays is not None or self.dates is not None or bool(self.after_midnight(np.zeros(1, int))[0])

    def after_midnight(self, second: Integers) -> Flags:
        """Such readings belong to the day on which their hours began."""
        every = [*self.periods.values(), *([self.hours] if self.hours else [])]
        return second < max((end for hours in every for start, end in hours.spans if end < start), default=0)

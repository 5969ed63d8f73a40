"""Dates and times of day, as people and programs write them.

A stamp is cut into its date, its clock and its zone, and the date is then read by explicit formats. A parser that
guesses, as that of pandas does, takes 13/01/2024 for a date with the month first, gives UTC+2 the wrong sign, and has
no 24:00.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = ORDERS = "day-first", "month-first", "year-first"
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MINUTE, HOUR, DAY = 60, 3600, 86_400  # seconds

_HALF = r"\s*(?:([ap])\.?m\.?)?"
_SECONDS = r"(?:[.,]\d+)?"
_CLOCK = rf"(\d\d?)(?:[:.h](\d\d)(?:[:.](\d\d){_SECONDS})?)?(?:\s*h)?{_HALF}"
_ZONE = r"\s*(z|(?:utc|gmt)?\s*[+-]\d\d?(?::?\d\d)?|utc|[a-z]{1,3}t)?(?:\s*\[.*\]|(?<=\d) [a-z]{3,4})?"
_FULL_DATE = r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){1,2}|(?:19|20)\d{6})"
# Each has the date, the hour, the minute, the second, the half of the day and the zone.
_STAMPS = [
    re.compile(form)
    for form in (
        rf"(.+?)(?:[t\s,_]+|(?<=\d{{4}}):)(?=\d\d?[:h]\d\d|\d\d?\s*[ap]m){_CLOCK}{_ZONE}",
        rf"(.*\d\d)[t\s,_]+(?=\d\d?\.\d\d(?!\d)){_CLOCK}{_ZONE}",
        rf"{_FULL_DATE}[t\s,_]+(\d\d?)(?:-(\d\d)-(\d\d))?(?:\s*h)?(){_ZONE}",
        rf"{_FULL_DATE}(?:[t\s,_-]+|(?<=\d{{8}}))(\d\d)(?:(\d\d)(?:(\d\d){_SECONDS})?)?(){_ZONE}",
    )
]
_TIME_OF_DAY = re.compile(_CLOCK)
_NO_DAY = re.compile(r"^(?:0 days?,?|1899-12-3[01]|19(?:00|04|70)-01-01)[t\s]+")  # before a time, in Excel or pandas
_ORNAMENTS = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[\s.,]+|(?<=\d)(?:st|nd|rd|th)\b")
_IN_NUMBERS = re.compile(r"(\d+)[-/.年] ?(\d+)[-/.月] ?(\d+)[.日]?|((?:19|20)\d\d)(\d\d)(\d\d)")
_IN_WORDS = re.compile(r"(\d+)[-\s./]*([a-z]{3})[a-z]*[-\s.,/]*(\d+)|([a-z]{3})[a-z]*[-\s./]*(\d+)[-\s.,/]+(\d+)")
_WITH_MONTH_NAMES = ("%d %b %Y", "%Y %b %d", "%b %d %Y", "%b %d %y")
_FORMATS = {
    DAY_FIRST: ("%Y %m %d", "%d %m %Y", "%d %m %y", "%d %b %y", *_WITH_MONTH_NAMES),
    MONTH_FIRST: ("%Y %m %d", "%m %d %Y", "%m %d %y", "%d %b %y", *_WITH_MONTH_NAMES),
    YEAR_FIRST: ("%Y %m %d", "%y %m %d", "%y %b %d", *_WITH_MONTH_NAMES),
}
_UNIX_TIME = re.compile(r"(1[0-8]\d{8})(?:\d{3}|\.\d*)?")  # seconds or milliseconds, from 2001 to 2030
IN_UTC = re.compile(r"(?<=\d)\s*(?:z|utc|gmt|\+00(?::?00)?)\s*$", re.IGNORECASE)  # after a time of day


def from_unix_time(text: str) -> str:
    """As a stamp in UTC. Any other text is returned as it is."""
    found = _UNIX_TIME.fullmatch(text)
    return datetime.fromtimestamp(int(found[1]), UTC).isoformat() if found else text


def split_stamp(text: str) -> tuple[str, int | None, int | None]:
    """The date as written, the second of the day, and the seconds ahead of UTC. The last two may be absent."""
    plain = text.strip().lower()
    found = next(filter(None, (form.fullmatch(plain) for form in _STAMPS)), None)
    second = _second(*found.groups()[1:5]) if found else None
    if not found or second is None:
        return text.strip(), None, None
    return found[1], second, offset_of(found[6] or "")


def offset_of(zone: str) -> int | None:
    """The seconds ahead of UTC of Z, +02:00 or UTC-7. A name such as PDT has none, and is of a local clock."""
    if found := re.fullmatch(r"(?:utc|gmt)?\s*([+-])(\d\d?)(?::?([0-5]\d))?", zone):
        return int(f"{found[1]}1") * (min(int(found[2]), 14) * HOUR + int(found[3] or 0) * MINUTE)
    return 0 if zone in ("z", "utc", "gmt") else None


def time_of_day(text: str) -> int | None:
    """The second of the day at 16, 16:30 or 4 pm."""
    found = _TIME_OF_DAY.fullmatch(_NO_DAY.sub("", text.strip().lower()))
    return _second(*found.groups()) if found else None


def clock_text(second: int) -> str:
    """As the option hours takes it."""
    hour, minute = divmod(int(second) // MINUTE, 60)
    return f"{hour}:{minute:02}" if minute else str(hour)


def spans_of_day(cells: Sequence[str]) -> list[tuple[int, int]]:
    """For a column's cells: the second of the day or -1, and the length of one such as 16:00-16:15, or 0.

    What a bare number means depends on the others: 1630 is a time, 16.5 is hours and 0.6875 is a part of the day.
    """
    texts = [IN_UTC.sub("", cell).strip().lower() for cell in cells]
    numbers = {text: float(text.replace(",", ".")) for text in texts if re.fullmatch(r"\d+([.,]\d+)?", text)}
    values = list(numbers.values())
    if all(value < 1 for value in values):
        clocks = {text: round(value * DAY / MINUTE) * MINUTE for text, value in numbers.items()}
    elif all(value <= 24 and (4 * value).is_integer() for value in values):
        clocks = {text: round(value * HOUR) for text, value in numbers.items()}
    else:
        scale = 1 if all(value.is_integer() for value in values) else 100
        parts = {text: divmod(round(value * scale), 100) for text, value in numbers.items()}
        sound = all(minute < 60 and hour <= 24 for hour, minute in parts.values()) and max(values) * scale >= 100
        clocks = {text: hour * HOUR + minute * MINUTE if sound else -1 for text, (hour, minute) in parts.items()}
        if not sound:  # hours, with a stray value among them
            hours = {text: round(value * HOUR) for text, value in numbers.items() if value in range(25)}
            clocks |= hours if len(hours) >= len(numbers) - 1 else {}
    return [(clocks[text], 0) if text in clocks else _span(text) for text in texts]


def _span(text: str) -> tuple[int, int]:
    ends = re.split(r"\s*(?:[-–]|\bto\b)\s*", _NO_DAY.sub("", text))
    seconds = [time_of_day(re.sub(r"^(\d\d?)(\d\d)$", r"\1:\2", end)) for end in ends]
    start, end = seconds[0], seconds[-1]
    if start is None or end is None or len(ends) > 2:
        return -1, 0
    if len(ends) == 2 and "p" in ends[1] and "m" not in ends[0] and start + DAY // 2 < end:  # as in 4-5 pm
        start += DAY // 2
    end += -end % (5 * MINUTE) if end // MINUTE % 5 == 4 else 0  # as in 8:00-8:59
    return start, ((end - start) % DAY or DAY) * (len(ends) == 2)


def _second(hour: str, minute: str | None, second: str | None, half: str | None) -> int | None:
    hours, minutes, seconds = int(hour), int(minute or 0), int(second or 0)
    if minutes > 59 or seconds > 59 or (half and hours > 12):
        return None
    total = (hours % 12 + 12 * (half == "p") if half else hours) * HOUR + minutes * MINUTE + seconds
    return total if total <= DAY else None


@lru_cache(1 << 15)
def calendar_day(text: str, order: str) -> int | None:
    """The ordinal of a date. The `order` is for one such as 01/02/2024 or 24/01/02."""
    text = _ORNAMENTS.sub("", text.strip().lower())
    if found := _IN_NUMBERS.fullmatch(text) or _IN_WORDS.fullmatch(text):
        for form in (form for form in _FORMATS[order] if ("%b" in form) == (found.re is _IN_WORDS)):
            with suppress(ValueError):
                return datetime.strptime(" ".join(filter(None, found.groups())), form).toordinal()
    return None


def is_date(text: str) -> bool:
    """Whether it is a day of the calendar, with or without a time."""
    day = split_stamp(text)[0]
    return any(calendar_day(day, order) for order in ORDERS)

"""The columns that say when a reading or a count was made, and whether it was measured at all."""

import re
from collections.abc import Callable

from pyrel.inputs.stamps import IN_UTC, is_date, offset_of, spans_of_day

_OF = "(?:count|survey|measurement|observation|report|local|interval|period|utc)?"
_START, _END = "(?:start|starting|begin|beginning|from)", "(?:end|ending|to)"
_SPAN = "(?:time|hour|hr|period|interval|timeperiod|timeinterval|datetime|timestamp)"
_HOUR = "(?:hour|hr|hh?|hhmm)"
_ZONE = "(?:local|utc|gmt)?"
# Headings without their underscores. Of a column's forms, the first that any heading has is used.
STAMP_FORMS = {
    "date": [f"{_OF}(?:timestamp|tstamp|date/?time){_ZONE}", f"date{_ZONE}", f"day|{_OF}date|startdate|dateofcount"],
    "period": ["period", "(?:time)?period(?:name|id)?"],
    "time_of_day": ["timeofday|clock", f"{_OF}{_HOUR}{_ZONE}|{_HOUR}(?:ofday|{_START})|{_START}(?:{_HOUR}|time)|tod"],
    "end_time": ["endclock", f"{_END}(?:{_HOUR}|time)|{_HOUR}{_END}"],
    "minute": ["minute|mm|minuteofhour"],
}
QUALITY_FORMS = {
    "observed": ["(?:%|pct|percent|percentage)obs(?:erved)?|obs(?:erved)?(?:%|pct|percent)", "(?:%|pct)score30"],
    "confidence": ["confidence(?:score)?"],
    "imputed": ["(?:is)?(?:imputed|estimated|interpolated)"],
    "samples": ["samples|sample(?:size|count)|probes|probecount"],
    "status": [
        "(?:data|count|speed)?(?:status|quality|flag)|(?:data|speed)type|(?:estimation)?method",
        "(?:data)?source",
    ],
}
DIRECTION_FORMS = {"direction": ["(?:travel|flow|count)?dir(?:ection)?(?:id|name|code|oftravel)?|bound|heading"]}
_VAGUE = re.compile(
    f"{_OF}(?:{_SPAN}|tstamp|when|hours|(?:time)?(?:slot|bin|band)|{_START}{_SPAN}?|{_SPAN}{_START}){_ZONE}|utc|gmt"
)
_ENDING = re.compile(f"{_OF}(?:{_END}{_SPAN}?|{_SPAN}{_END}){_ZONE}")


def bare(heading: str) -> str:
    """Without underscores, or anything in brackets."""
    return re.sub(r"[(\[].*|_", "", heading)


def by_content(heading: str, mostly: Callable[[Callable[[str], object]], bool]) -> str:
    """A plain heading for one such as time or start, whose cells show what it holds. Any other is returned as it is."""
    if heading == "score" and mostly(lambda cell: re.fullmatch(r"[123]0(?:\.0*)?", cell.strip())):  # INRIX's
        return "confidence"
    if _ENDING.fullmatch(bare(heading)) and mostly(lambda cell: is_date(cell) or is_clock(cell)):
        return "end_clock"
    if _VAGUE.fullmatch(bare(heading)) and not re.fullmatch("|".join(STAMP_FORMS["period"]), bare(heading)):
        return "timestamp" if mostly(is_date) else "clock" if mostly(is_clock) else heading
    return heading


def says_utc(heading: str) -> bool:
    return bool(re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z+\d])", heading))


def names_utc(heading: str, mostly: Callable[[Callable[[str], object]], bool]) -> bool:
    """Whether it is a column of time zones, or of times of day, and says UTC."""
    if mostly(lambda cell: IN_UTC.search(cell) and is_clock(cell)):
        return True
    is_zone = re.fullmatch("tz|timezone(?:name)?|utcoffset", bare(heading))
    return bool(is_zone) and mostly(lambda cell: cell.strip() == "0" or offset_of(cell.strip().lower()) == 0)


def is_clock(cell: str) -> bool:
    """Whether it can be nothing but a time of day, or a range of them."""
    return bool(re.search(r":|\dh\d|[ap]\.?m", cell.lower())) and spans_of_day([cell])[0][0] >= 0

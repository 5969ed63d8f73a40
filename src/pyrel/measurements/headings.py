"""Which columns say when a count or a reading was made, in which direction, and whether it was measured at all."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from pyrel.errors import InputError
from pyrel.measurements.stamps import IN_UTC, is_date, offset_of, spans_of_day

SAMPLE = 20  # the cells that show what a column holds

_OF = "(?:count|survey|measurement|observation|report|local|interval|period|utc)?"
_START, _END = "(?:start|starting|begin|beginning|from)", "(?:end|ending|to)"
_SPAN = "(?:time|hour|hr|period|interval|timeperiod|timeinterval|datetime|timestamp)"
_HOUR = "(?:hour|hr|hh?|hhmm)"
_ZONE = "(?:local|utc|gmt)?"
_STAMP = f"{_OF}(?:timestamp|tstamp|date/?time){_ZONE}"
# Headings without their underscores. Of a column's forms, the first that any heading has is used.
STAMP_FORMS = {
    "date": [_STAMP, f"date{_ZONE}", f"{_OF}date|startdate|dateofcount", "day"],
    "period": ["period", "(?:time)?period(?:name)?", "(?:time)?periodid"],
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
FORMS = {
    **STAMP_FORMS,
    **QUALITY_FORMS,
    "direction": ["(?:travel|flow|count)?dir(?:ection)?(?:id|name|code|oftravel)?|bound|heading"],
}
_VAGUE = re.compile(
    f"{_OF}(?:{_SPAN}|tstamp|when|hours|(?:time)?(?:slot|bin|band)|{_START}{_SPAN}?|{_SPAN}{_START}){_ZONE}|utc|gmt"
)
_ENDING = re.compile(f"{_OF}(?:{_END}{_SPAN}?|{_SPAN}{_END}){_ZONE}")
_SAYS_UTC = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z+\d])")


class Headings:
    """Gives a table's columns their meanings: first those that the user has `told`, and then those of `FORMS`.

    Columns go by their positions. `names` has the headings of those that may be taken, and `cells` gives some of one.

    Attributes:
        found: the column that has each meaning.
        free: the headings of the other columns.
    """

    def __init__(
        self, names: Mapping[int, str], cells: Callable[[int], Iterable[str]], told: Mapping[str, int], place: str
    ) -> None:
        self._names, self._cells, self._place, self.found = names, cells, place, dict(told)
        self.free = {k: self._by_content(k) for k in names if k not in told.values()}
        for name, forms in FORMS.items():
            self.match(name, forms, only_one=name in STAMP_FORMS)

    def mostly(self, test: Callable[[str], object], k: int) -> bool:
        cells = list(filter(None, map(str.strip, self._cells(k))))
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    def match(self, name: str, forms: Sequence[str], only_one: bool = False) -> None:
        """Of several columns that have the form, one of that very name comes first, and one in UTC last."""
        alike = self.alike(forms)
        alike = [k for k in alike if not _SAYS_UTC.search(self._names[k])] or alike
        alike = [k for k in alike if self._names[k] == name] or alike
        self.take(name, alike if only_one else alike[:1])

    def alike(self, forms: Sequence[str], stem: Callable[[str], str] = str) -> list[int]:
        """The free columns that have the first of these forms that any has, in the `stem` of their heading."""
        plain = {k: bare(stem(heading)) for k, heading in self.free.items()}
        matches = ([k for k in plain if form.fullmatch(plain[k])] for form in map(re.compile, forms))
        return next(filter(None, matches), [])

    def take(self, name: str, alike: Sequence[int]) -> None:
        """Give a meaning that has no column yet to one of these. Several are refused."""
        if name in self.found or not alike:
            return
        if len(alike) > 1:
            first, second = (self._names[k] for k in alike[:2])
            cause = f"{name} may be {first} or {second}; say which with --columns {name}={first}"
            raise InputError(f"{self._place}: {f'there are two columns named {first!r}' if first == second else cause}")
        self.found[name] = alike[0]
        del self.free[alike[0]]

    @property
    def in_utc(self) -> bool:
        """Whether a heading says so of the stamps, or a column of time zones or of times of day does."""
        stamps = [self._names.get(k, "") for name, k in self.found.items() if name in STAMP_FORMS]
        zones = [k for k, name in self._names.items() if re.fullmatch("tz|timezone(?:name)?|utcoffset", bare(name))]
        return (
            any(map(_SAYS_UTC.search, stamps))
            or any(self.mostly(lambda cell: cell == "0" or offset_of(cell.lower()) == 0, k) for k in zones)
            or any(self.mostly(lambda cell: IN_UTC.search(cell) and is_clock(cell), k) for k in self._names)
        )

    def _by_content(self, k: int) -> str:
        """A plain heading for one such as time or start, whose cells show what it holds. Any other stays as it is."""
        heading = self._names[k]
        if heading == "score" and self.mostly(re.compile(r"[123]0(?:\.0*)?").fullmatch, k):  # INRIX's
            return "confidence"
        if _ENDING.fullmatch(bare(heading)) and self.mostly(lambda cell: is_date(cell) or is_clock(cell), k):
            return "end_clock"
        if _VAGUE.fullmatch(bare(heading)) and not re.fullmatch("|".join(STAMP_FORMS["period"]), bare(heading)):
            return "timestamp" if self.mostly(is_date, k) else "clock" if self.mostly(is_clock, k) else heading
        return heading


def bare(heading: str) -> str:
    """Without underscores, or anything in brackets."""
    return re.sub(r"[(\[].*|_", "", heading)


def is_clock(cell: str) -> bool:
    """Whether it can be nothing but a time of day, or a range of them."""
    return bool(re.search(r":|\dh\d|[ap]\.?m", cell.lower())) and spans_of_day([cell])[0][0] >= 0

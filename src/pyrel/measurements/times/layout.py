"""What the headings of a table of measured times mean, and whether it is long or wide."""

import re
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from pyrel.errors import InputError, first_few
from pyrel.inputs.column_use import record_use
from pyrel.inputs.headings import ADVICE, column_name, meanings
from pyrel.inputs.ids import id_text
from pyrel.measurements.headings import FORMS, STAMP_FORMS, Headings
from pyrel.measurements.stamps import is_date

_UNITS = {
    "time": {"seconds": "s|secs?|seconds?", "minutes": "mins?|minutes?", "hours": "h|hrs?|hours?"},
    "speed": {"mph": "mph|mi(?:les)?/h(?:ou)?r?", "km/h": "km/?p?h(?:ou)?r?|kph", "m/s": "m/s|mps"},
}
_MEAN = "(?:mean|avg|average|measured|observed)?"
_FORMS = {  # without underscores or a unit
    "segment": ["segment", "seg(ment)?(id|no|code)|tmc(code|id)?|xd(id)?|(station|detector|sensor|site)(id)?|vds"],
    "time": [f"{_MEAN}(?:(?:travel|journey)times?|tt)", f"{_MEAN}(?:times?|duration)", "seconds|minutes"],
    "speed": ["speeds?", f"{_MEAN}(?:speed|velocity)"],
}
_COLUMNS = ("link_id", *_FORMS, *FORMS)
_PAIRS = ("link_id", "segment"), ("time", "speed")  # one of each is read: the user's, or else the first
_NEEDED = (
    "It needs date, link_id or segment, and time or speed; or a row for each date with a column for each link; "
    "or a row for each link with a column for each date"
)


class Meaning(NamedTuple):
    """Each is empty if the table does not say."""

    ids: str = ""  # link_id or segment
    measure: str = ""  # time or speed
    unit: str = ""
    date_order: str = ""
    has_periods: bool = False
    in_utc: bool = False


class Layout(NamedTuple):
    meaning: Meaning
    columns: dict[str, int]  # the position of each column of a piece
    across: dict[int, str]  # in a wide table, the positions of the values, with the id or date above each
    facts: tuple[str, ...]


class NoReadingsError(InputError):
    """The table is of something else."""


def layout_of(headings: Sequence[str], rows: Sequence[Sequence[str]], place: str) -> Layout:
    """From the headings as they are written, and the first few rows."""
    names = [column_name(heading) for heading in headings]
    table = _columns(names, rows, place)
    found, utc = table.found, table.in_utc
    ids, measure = (next((name for name in pair if name in found), "") for pair in _PAIRS)
    columns = {name: found[name] for name in STAMP_FORMS if name in found} | ({"id": found[ids]} if ids else {})
    if ids and measure and "date" in found:
        columns |= {name: found[name] for name in FORMS if name in found}
        renamed = {name: names[found[name]] for name in (*columns.keys() - {"id"}, ids, measure)}
        facts = tuple(sorted(f"{old} is read as {new}" for new, old in renamed.items() if old != new))
        meaning = Meaning(ids, measure, _unit(names[found[measure]], measure)[1], "", "period" in found, utc)
        return Layout(meaning, columns | {measure: found[measure]}, {}, facts)

    across = {k: heading.strip() for k, heading in enumerate(headings) if names[k] and k not in found.values()}
    if not (ids or measure or "date" in found) and len(names) > 1 and not names[0]:
        if any(map(is_date, across.values())):
            columns["id"] = 0
        elif table.mostly(is_date, 0):
            columns["date"] = 0
        else:
            raise NoReadingsError(f"{place}: rows may be days or links; name their column date, link_id or segment")
    if "id" in columns:
        days = {k: text for k, text in across.items() if is_date(text)}
        across = days or {k: text for k, text in across.items() if re.fullmatch(r"(?i)(day[ _]?)?\d+", id_text(text))}
    if measure or not across or ("id" in columns) == ("date" in columns):
        has = {"date": "date" in found, "link_id": ids, "time": measure}
        missing = [name for name, there in has.items() if not there]
        raise NoReadingsError(
            f"{place}: no column {', '.join(missing)}. {_NEEDED}. It has "
            f"{first_few([repr(name) for name in names if name], most=12) or 'none'}. "
            f"If one of those is it, say so with --columns {missing[0]}=NAME"
        )
    shape = "link and a column for each date" if "id" in columns else "date and a column for each link"
    return Layout(
        Meaning(ids, has_periods="period" in found, in_utc=utc), columns, across, (f"a row for each {shape}",)
    )


def _columns(names: list[str], rows: Sequence[Sequence[str]], place: str) -> Headings:
    advice = ADVICE.get()
    told = {name: names.index(own) for name, own in advice.columns.items() if name in _COLUMNS and own in names}
    worded = {k: name for k, name in enumerate(names) if re.match("[a-z%]", name) or k in told.values()}
    record_use(_COLUMNS, worded.values(), {name: names[k] for name, k in told.items()})
    usable = {k: name for k, name in worded.items() if name not in advice.unused}
    table = Headings(usable, lambda k: (row[k] for row in rows if k < len(row)), told, place)

    usual, segments = meanings(list(table.free.values()), ["link_id"]).get("link_id", []), _FORMS["segment"]
    links = [k for k, name in table.free.items() if name in usual]
    plain = [k for k in links if names[k] != "id"]
    table.take("link_id", plain if plain or table.alike(segments) else links)  # beside a segment, an id is the row's
    if "link_id" not in table.found:
        table.take("segment", table.alike(segments))
    for measure in _UNITS:
        alike = table.alike(_FORMS[measure], partial(_stem, measure=measure))
        in_several_units = len({_unit(names[k], measure)[1] for k in alike} - {""}) == len(alike)
        if "time" not in table.found:
            table.take(measure, alike[:1] if in_several_units else alike)
    for first, second in _PAIRS:
        if second in told and first not in told:
            table.found.pop(first, None)
    return table


def _stem(heading: str, measure: str) -> str:
    return _unit(heading, measure)[0] or heading


def _unit(heading: str, measure: str) -> tuple[str, str]:
    """The heading without the unit at its end, and that unit."""
    for unit, spellings in _UNITS[measure].items():
        if found := re.fullmatch(rf"(.*?)(?:^|_in_|[_(\[]+)(?:{spellings})[)\]]?", heading):
            return found[1], unit
    return heading, ""

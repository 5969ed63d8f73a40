"""What the headings of a table of measured times mean, and whether it is long or wide."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from pyrel.errors import InputError, first_few
from pyrel.inputs.column_use import record_use
from pyrel.inputs.headings import ADVICE, column_name, meanings
from pyrel.inputs.ids import id_text
from pyrel.inputs.stamp_columns import (
    DIRECTION_FORMS,
    QUALITY_FORMS,
    STAMP_FORMS,
    bare,
    by_content,
    names_utc,
    says_utc,
)
from pyrel.inputs.stamps import is_date

_UNITS = {
    "time": {"seconds": "s|secs?|seconds?", "minutes": "mins?|minutes?", "hours": "h|hrs?|hours?"},
    "speed": {"mph": "mph|mi(?:les)?/h(?:ou)?r?", "km/h": "km/?p?h(?:ou)?r?|kph", "m/s": "m/s|mps"},
}
_MEAN = "(?:mean|avg|average|measured|observed)?"
_OF_A_READING = QUALITY_FORMS | DIRECTION_FORMS
# Without underscores or a unit. Of a column's forms, the first that any heading has is used.
_FORMS = {
    **STAMP_FORMS,
    "segment": ["segment", "seg(ment)?(id|no|code)|tmc(code|id)?|xd(id)?|(station|detector|sensor|site)(id)?|vds"],
    "time": [f"{_MEAN}(?:(?:travel|journey)times?|tt)", f"{_MEAN}(?:times?|duration)", "seconds|minutes"],
    "speed": ["speeds?", f"{_MEAN}(?:speed|velocity)"],
    **_OF_A_READING,
}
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

    def mostly(test: Callable[[str], object], k: int) -> bool:
        cells = [row[k] for row in rows if k < len(row) and row[k].strip()]
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    found = _columns(names, mostly, place)
    ids, measure = _preferred(found, "link_id", "segment"), _preferred(found, "time", "speed")
    columns: dict[str, int] = {name: found[name] for name in STAMP_FORMS if name in found}
    utc = any(says_utc(names[k]) for k in columns.values())
    utc |= any(names_utc(name, partial(mostly, k=k)) for k, name in enumerate(names))
    columns |= {"id": found[ids]} if ids else {}
    if ids and measure and "date" in found:
        columns |= {name: found[name] for name in _OF_A_READING if name in found}
        renamed = {name: names[found[name]] for name in (*columns.keys() - {"id"}, ids, measure)}
        facts = tuple(sorted(f"{old} is read as {new}" for new, old in renamed.items() if old != new))
        meaning = Meaning(ids, measure, _unit(names[found[measure]], measure)[1], "", "period" in found, utc)
        return Layout(meaning, columns | {measure: found[measure]}, {}, facts)

    across = {k: heading.strip() for k, heading in enumerate(headings) if names[k] and k not in found.values()}
    if not (ids or measure or "date" in found) and len(names) > 1 and not names[0]:
        if any(map(is_date, across.values())):
            columns["id"] = 0
        elif mostly(is_date, 0):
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


def _columns(names: list[str], mostly: Callable[..., bool], place: str) -> dict[str, int]:
    """The user's word comes first. A column named time may hold dates or times of day, which its cells show."""
    told = {name: heading for name, heading in ADVICE.get().columns.items() if name in (*_FORMS, "link_id")}
    found = {name: names.index(heading) for name, heading in told.items() if heading in names}
    worded = [name for name in names if re.match("[a-z]", name)]
    record_use((*_FORMS, "link_id"), worded, {name: told[name] for name in found})
    free = {k: name for k, name in enumerate(names) if k not in found.values() and re.match("[a-z%]", name)}
    aside = ADVICE.get().unused
    free = {k: by_content(name, partial(mostly, k=k)) for k, name in free.items() if name not in aside}
    for name in ("link_id", *_FORMS):
        if name in found or (name == "speed" and "time" in found) or (name == "segment" and "link_id" in found):
            continue
        if name == "link_id":
            usual = meanings(list(free.values()), [name]).get(name, [])
            choices = [[k for k in free if free[k] in usual and (free[k] == "id") == vague] for vague in (False, True)]
            if any(re.fullmatch("|".join(_FORMS["segment"]), each.replace("_", "")) for each in free.values()):
                choices.pop()  # beside a segment, an id is the row's
        else:
            choices = [[k for k in free if _has_form(free[k], name, form)] for form in _FORMS[name]]
        alike = next(filter(None, choices), [])
        if name in _UNITS and len({_unit(names[k], name)[1] for k in alike} - {""}) == len(alike):
            alike = alike[:1]  # one quantity in several units
        if name in STAMP_FORMS:
            alike = [k for k in alike if not says_utc(names[k])] or alike
        if len(alike) > 1 and name not in _OF_A_READING:
            first, second = (names[k] for k in alike[:2])
            if first == second:
                raise InputError(f"{place}: there are two columns named {first!r}")
            raise InputError(f"{place}: {name} may be {first} or {second}; say which with --columns {name}={first}")
        if alike:
            found[name] = alike[0]
            del free[alike[0]]
    for pair in (("link_id", "segment"), ("time", "speed")):
        if told.get(pair[1]) in names and told.get(pair[0]) not in names:
            found.pop(pair[0], None)
    return found


def _preferred(found: dict[str, int], *names: str) -> str:
    return next((name for name in names if name in found), "")


def _has_form(heading: str, name: str, form: str) -> bool:
    return bool(re.fullmatch(form, bare(_unit(heading, name)[0] or heading)))


def _unit(heading: str, measure: str) -> tuple[str, str]:
    """The heading without the unit at its end, and that unit."""
    for unit, spellings in _UNITS.get(measure, {}).items():
        if found := re.fullmatch(rf"(.*?)(?:^|_in_|[_(\[]+)(?:{spellings})[)\]]?", heading):
            return found[1], unit
    return heading, ""

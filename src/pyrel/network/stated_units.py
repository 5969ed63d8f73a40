"""The units that a table states in its headings or in a column. No option gives them another name."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from pyrel.errors import InputError
from pyrel.inputs.cells import words_of
from pyrel.inputs.table import Table
from pyrel.network.units import spelt_as, unit_in

# A multiple of a unit, as in (1/100 min), and the units that pyrel cannot convert.
_OTHER = re.compile(
    r"[(\[](?:in_)?([\d./]+_?(?:s|sec|min|h|hr|m|km|mi|ft)[a-z]*|ms|millisec\w*|days?|yds?|yards?|cm|knots?|ft/s)[)\]]$"
)
_MULTIPLES = {
    100: "hundreds",
    1000: r"thousands|[(\[](?:in_|x_?)?(?:1,?|'?)000'?s?[)\]]|_1?000s$",
    1_000_000: "millions",
}
_QUANTITIES = {"free_flow_time": "time_", "free_speed": "speed_", "demand": ""}  # as in time_unit
_RATES = {
    "second": "(?:/|per_)s(?:ec|econd)?",
    "minute": "(?:/|per_)min(?:ute)?",
    "hour": "(?:/|per_)h(?:r|our)?|hourly|[vp]c?ph(?:pl)?",
    "day": "(?:/|per_)(?:d|day|24_?h)|daily|vpd|aadt",
}


class FlowUnit(NamedTuple):
    per: str | None = None  # the length of time, if one is stated
    vehicles: int = 1


def heading_unit(table: Table, name: str, known: Iterable[str]) -> str | None:
    """The unit in the heading of this column: one of those `known`, or else as it is written.

    With none there, a column such as time_unit may name it.
    """
    heading = table.headings.get(name, name)
    if other := _OTHER.search(heading):
        return other[1].replace("_", " ")
    return unit_in(heading, known) or _unit_in_cells(table, name, lambda word: spelt_as(word, known))


def flow_unit(table: Table, name: str) -> FlowUnit:
    """By a heading such as capacity (veh/h), daily_trips or trips (thousands), or by a column such as demand_unit."""
    heading = table.headings.get(name, name)
    vehicles = next((count for count, words in _MULTIPLES.items() if re.search(words, heading)), 1)
    return FlowUnit(_period_in(heading) or _unit_in_cells(table, name, _period_in), vehicles)


def _period_in(text: str) -> str | None:
    return next((period for period, words in _RATES.items() if re.search(rf"(?:{words})(?![a-z])", text)), None)


def _unit_in_cells(table: Table, name: str, read: Callable[[str], str | None]) -> str | None:
    starts = (f"{name}_", f"{table.headings.get(name, name)}_", _QUANTITIES.get(name, f"{name}_"))
    column = next((each for start in starts for end in ("unit", "units") if (each := start + end) in table), None)
    if column is None or name not in table:
        return None
    units = {unit for word in set(words_of(table.frame[column])) if (unit := read(word))}
    if len(units) > 1:
        table.fail(f"by its {column}, {name} has several units ({', '.join(sorted(units))}); convert it to one of them")
    return next(iter(units), None)


def agreed_unit(stated: str | None, told: str | None, known: Iterable[str], source: str, quantity: str) -> str | None:
    """The unit that the file states or that the user tells. `quantity` is time, length or speed."""
    own, other = (each and (spelt_as(each, known) or each) for each in (stated, told))
    if own and other and own != other and (own in known or other in known):
        raise InputError(
            f"{source}: its unit of {quantity} is {own}, but --{quantity}-unit says {other}. That option converts "
            "nothing, so leave it out. If the file names the wrong unit, correct the file"
        )
    return other or own

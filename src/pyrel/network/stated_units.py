"""The units that a table states in its headings. No option gives them another name."""

import re
from collections.abc import Iterable

from pyrel.errors import InputError
from pyrel.inputs.table import Table
from pyrel.network.units import spelt_as, unit_in

# A multiple of a unit, as in (1/100 min), and the units that pyrel cannot convert.
_OTHER = re.compile(
    r"[(\[](?:in_)?([\d./]+_?(?:s|sec|min|h|hr|m|km|mi|ft)[a-z]*|ms|millisec\w*|days?|yds?|yards?|cm|knots?|ft/s)[)\]]$"
)
_RATES = {
    "second": "(?:/|per_)s(?:ec|econd)?",
    "minute": "(?:/|per_)min(?:ute)?",
    "hour": "(?:/|per_)h(?:r|our)?|hourly|[vp]c?ph(?:pl)?",
    "day": "(?:/|per_)(?:d|day|24_?h)|daily|vpd|aadt",
}


def heading_unit(table: Table, name: str, known: Iterable[str]) -> str | None:
    """The unit in the heading of this column: one of those `known`, or else as it is written."""
    heading = table.headings.get(name, name)
    return other[1].replace("_", " ") if (other := _OTHER.search(heading)) else unit_in(heading, known)


def rate_unit(table: Table, name: str) -> str | None:
    """The length of time that a column of flows is for, by a heading such as capacity (veh/h) or daily_trips."""
    heading = table.headings.get(name, name)
    return next((period for period, words in _RATES.items() if re.search(rf"(?:{words})(?![a-z])", heading)), None)


def agreed_unit(stated: str | None, told: str | None, known: Iterable[str], source: str, quantity: str) -> str | None:
    """The unit that the file states or that the user tells. `quantity` is time, length or speed."""
    own, other = (each and (spelt_as(each, known) or each) for each in (stated, told))
    if own and other and own != other and (own in known or other in known):
        raise InputError(
            f"{source}: its unit of {quantity} is {own}, but --{quantity}-unit says {other}. That option converts "
            "nothing, so leave it out. If the file names the wrong unit, correct the file"
        )
    return other or own

"""The units of times, lengths and speeds, and how files and users spell them."""

import re
from collections.abc import Iterable

from pyrel.errors import InputError
from pyrel.inputs.ids import is_readable

SECONDS = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0}
METRES = {"mile": 1609.344, "km": 1000.0, "foot": 0.3048, "metre": 1.0}
METRES_AN_HOUR = {"mph": 1609.344, "km/h": 1000.0, "m/s": 3600.0}
METRES_IN_A_DEGREE = 111_200.0  # of latitude
_SPELLINGS = {
    "seconds": "s|secs?|seconds?",
    "minutes": "mins?|minutes?",
    "hours": "h|hrs?|hours?",
    "mile": "mi|miles?",
    "km": "km|kilomet(er|re)s?",
    "foot": "ft|f(oo|ee)t",
    "metre": "m|met(er|re)s?",
    "mph": "mph|mi/h|miles?[ _]per[ _]hour",
    "km/h": "km/?p?hr?|kph|kilomet(er|re)s?[ _]per[ _]hour",
    "m/s": "m/s|mps",
}
_LONGEST_NAME = 60


def spelt_as(text: str, known: Iterable[str]) -> str | None:
    """The one of these units that some text stands for."""
    return next((name for name in known if re.fullmatch(_SPELLINGS[name], text.strip().lower())), None)


def unit(text: str, known: Iterable[str], place: str) -> str:
    """The same, and it is an error if there is none."""
    if name := spelt_as(str(text), known):
        return name
    raise InputError(f"{place} is {text!r}, and must be one of {', '.join(known)}")


def unit_in(heading: str, known: Iterable[str]) -> str | None:
    """The unit that ends a heading such as speed_mph or length_(km)."""
    return next((name for name in known if re.search(rf"[_(\[]({_SPELLINGS[name]})[)\]]?$", heading)), None)


def seconds_in(time_unit: str | None) -> float | None:
    """Times are minutes unless something says otherwise. None for a unit of the user's own."""
    return SECONDS.get(time_unit or "minutes")


def time_unit_named(text: object) -> str | None:
    """Most models need no clock, so any short name will do, such as "hundredths of an hour"."""
    if text is None:
        return None
    if not (isinstance(text, str) and 0 < len(text.strip()) <= _LONGEST_NAME and is_readable(text)):
        raise InputError(f"time_unit must be a short name, such as minutes, seconds or hours, and not {text!r}")
    return spelt_as(text, SECONDS) or text.strip()

"""The units of a GMNS network's lengths and speeds, checked against its coordinates."""

import contextlib
import importlib
import re

import numpy as np

from pyrel.arrays import Floats
from pyrel.errors import InputError
from pyrel.network.nodes import in_degrees

METRES = {"mile": 1609.344, "km": 1000.0, "foot": 0.3048, "metre": 1.0}
METRES_AN_HOUR = {"mph": 1609.344, "km/h": 1000.0, "m/s": 3600.0}
_SPELLINGS = {
    "mile": "mi|miles?",
    "km": "km|kilomet(er|re)s?",
    "foot": "ft|f(oo|ee)t",
    "metre": "m|met(er|re)s?",
    "mph": "mph|mi/h",
    "km/h": "km/?p?hr?|kph",
    "m/s": "m/s|mps",
}
_WINDING = 0.8, 1.45  # a typical link's length over the straight line
_WIDEST = 5e6  # metres across a network


def unit(text: str, known: dict[str, float], place: str) -> str:
    for name in known:
        if re.fullmatch(_SPELLINGS[name], text.strip().lower()):
            return name
    raise InputError(f"{place} is {text!r}, and must be one of {', '.join(known)}")


def doubt(name: str, length: Floats, starts: Floats, ends: Floats, crs: str | None) -> str | None:
    """The unit that the coordinates show, if they rule this one out."""
    points, step = np.vstack([starts, ends]), ends - starts
    scale = _metres_in(crs)
    if scale is None and in_degrees(points):
        step, scale = step * np.column_stack([np.cos(np.radians(starts[:, 1])), np.ones(len(step))]), 111_200.0
    straight = np.hypot(*step.T)
    known = (straight > 0) & (length > 0)
    if known.sum() < 10:
        return None
    ratio = float(np.median(length[known] / straight[known]))
    if scale is None:  # lengths in the coordinates' unit, which cannot be so large a one
        wide = np.nanmax(np.nanmax(points, axis=0) - np.nanmin(points, axis=0)) * METRES[name] > _WIDEST
        return "foot" if wide and _WINDING[0] < ratio < _WINDING[1] and METRES[name] > 1 else None
    fitting = [other for other, metres in METRES.items() if _WINDING[0] < ratio * metres / scale < _WINDING[1]]
    return fitting[0] if fitting and name not in fitting else None


def _metres_in(crs: str | None) -> float | None:
    """One unit of a projection, if pyproj is there and knows it."""
    with contextlib.suppress(ImportError, RuntimeError):
        if crs and (system := importlib.import_module("pyproj").CRS(crs)).is_projected:
            return float(system.axis_info[0].unit_conversion_factor)
    return None

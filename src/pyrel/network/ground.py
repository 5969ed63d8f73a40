"""Coordinate systems, and distances on the ground."""

from functools import lru_cache
from typing import Any, TypeGuard

import numpy as np

from pyrel.arrays import Floats
from pyrel.errors import InputError
from pyrel.network.lines import Lines
from pyrel.network.nodes import crs_name, in_degrees

WGS84 = "EPSG:4326"
_IN_SPACE = "EPSG:4978"  # metres from the centre of the Earth


@lru_cache(maxsize=16)
def system(crs: str) -> Any:
    import pyproj

    try:
        return pyproj.CRS(crs_name(crs))
    except pyproj.exceptions.ProjError:
        raise InputError(f"crs is {crs[:80]!r}, which is no known coordinate system; one is EPSG:3735") from None


def check_crs(crs: str | None) -> None:
    """Refuse an unknown system."""
    if crs:
        system(crs)


def is_on_earth(crs: str | None) -> TypeGuard[str]:
    """Not so for an unknown system, nor for a site's own grid."""
    try:
        return crs is not None and bool(system(crs).is_projected or system(crs).is_geographic)
    except InputError:
        return False


def title(crs: str) -> str:
    """For messages. A system with no code is known by its whole definition."""
    return crs if len(crs) < 40 else str(system(crs).name)


def converted(xy: Floats, source: str, target: str) -> Floats:
    """A point that has no place in the target is infinite."""
    return xy if source == target else _through(_transformer(source, target), xy)


def in_metres(xy: Floats, crs: str | None) -> Floats:
    """Points in space, whose distances are metres. Those of an unknown system stay, unless they look like degrees."""
    if is_on_earth(crs):
        xy = _degrees(xy, crs)
    elif not in_degrees(xy):
        return xy
    points = converted(np.column_stack([xy, np.zeros(len(xy))]), WGS84, _IN_SPACE)
    return np.where(np.isfinite(points), points, np.nan)


def ground_lengths(lines: Lines, crs: str) -> Floats:
    """In metres, along the ellipsoid. NaN for no line, and for one that the system has no place for."""
    import pyproj

    return lines.sums(np.array(pyproj.Geod(ellps="WGS84").line_lengths(*_degrees(lines.xy, crs).T.tolist())))


def _degrees(xy: Floats, crs: str) -> Floats:
    """Longitudes and latitudes on the system's own datum, since a shift of datum changes no distance that matters."""
    own = system(crs).geodetic_crs
    degrees = _through(_transformer(crs, None), xy) if system(crs).is_projected else xy
    return np.asarray(degrees * np.degrees(own.axis_info[0].unit_conversion_factor))


def _through(transformer: Any, xy: Floats) -> Floats:
    axes = xy.T.tolist() if len(xy) == 1 else xy.T  # pyproj takes an array of one number for a scalar
    return np.column_stack(transformer.transform(*axes))


@lru_cache(maxsize=16)
def _transformer(source: str, target: str | None) -> Any:
    """With no target, to the source's own longitudes and latitudes."""
    import pyproj

    try:
        to = system(target) if target else system(source).geodetic_crs
        return pyproj.Transformer.from_crs(system(source), to, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"coordinates in {title(source)} cannot be converted; name their system with --crs") from None

"""Shapes as well-known text and well-known binary, by shapely. Heights and measures are left out."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, quietly
from pyrel.network.lines import Lines, distances

Geometries: TypeAlias = Any  # an array of shapely's geometries, with None for no shape
_LINE, _MULTI_LINE = 1, 5  # shapely's types
_BLANK = (b"", "", "nan", "null", "none")
_SRID = re.compile(r"(?i)^\s*SRID=\d+;")  # as PostGIS writes it
_DEEPEST = 1000  # collections within collections, which can overflow the parser's stack
# In WKB, or in its hexadecimal.
_COLLECTION = re.compile(rb"\x01[\x04-\x0c]\0\0|\0\0\0\0[\x04-\x0c]|01(?i:0[4-9a-c])0000")
_MOST_PARTS_SORTED = 200


class Parsed(NamedTuple):
    lines: Lines
    shapes: Geometries  # the same lines
    unreadable: Flags  # cells that hold something other than a line
    gaps: Floats  # the widest gap between a line's parts, which is bridged


def geometries(cells: np.ndarray) -> Geometries:
    """From WKT, from WKB that may be in hexadecimal, or from geometries. Any other cell gives None."""
    import shapely

    is_text, is_binary = np.zeros((2, len(cells)), bool)
    unread = ~shapely.is_geometry(cells)
    kinds, shapes = np.fromiter(map(type, cells[unread]), object), np.where(unread, np.array(None), cells)
    is_text[unread], is_binary[unread] = kinds == np.array(str), kinds == np.array(bytes)
    with quietly():
        shapes[is_text] = _parsed(shapely.from_wkt, np.array(list(map(_plain_text, cells[is_text])), object))
        is_binary[is_text] = shapely.is_missing(shapes[is_text])
        shapes[is_binary] = _parsed(shapely.from_wkb, _shallow(cells[is_binary]))
    return shapes


def read_lines(cells: np.ndarray) -> Parsed:
    """The parts of a multi-line are joined end to end."""
    import shapely

    shapes, gaps = geometries(cells), np.zeros(len(cells))
    kinds = shapely.get_type_id(shapes)
    unreadable = (kinds != _LINE) & (kinds != _MULTI_LINE)
    unreadable[kinds < 0] = [not _is_blank(cell) for cell in cells[kinds < 0]]
    shapes[unreadable] = None
    multiple = np.flatnonzero(kinds == _MULTI_LINE)
    for row in multiple[shapely.get_num_geometries(shapes[multiple]) > 1]:
        if parts := [shapely.get_coordinates(part) for part in shapes[row].geoms if not part.is_empty]:
            with quietly():
                points, gaps[row] = _chained(parts)
                shapes[row] = shapely.LineString(points)
    lines = Lines.of_counts(shapely.get_coordinates(shapes), shapely.get_num_coordinates(shapes))
    if not (finite := np.isfinite(lines.xy)).all():
        unreadable[np.arange(len(lines)).repeat(lines.counts)[~finite.all(axis=1)]] = True
        lines, shapes[unreadable] = lines.take(np.where(unreadable, -1, np.arange(len(lines)))), None
    return Parsed(lines, shapes, unreadable, gaps)


def as_geometries(lines: Lines) -> Geometries:
    import shapely

    shapes = np.full(len(lines), None)
    shapely.linestrings(lines.xy, indices=np.arange(len(lines)).repeat(lines.counts), out=shapes)
    return shapes


def as_text(lines: Lines) -> list[str]:
    """With every digit. Blank where there is no line."""
    import shapely

    return [text or "" for text in shapely.to_wkt(as_geometries(lines), rounding_precision=20)]


def _plain_text(cell: str) -> str:
    return _SRID.sub("", cell.replace("\xa0", " ")) if cell.upper().count("COLLECTION") < _DEEPEST else ""


def _shallow(cells: np.ndarray) -> np.ndarray:
    """WKB, with None in place of what has too many collections. Each takes 9 bytes, so only long cells can."""
    for row in np.flatnonzero(np.fromiter(map(len, cells), int) > 9 * _DEEPEST):
        if len(_COLLECTION.findall(cells[row].encode() if isinstance(cells[row], str) else cells[row])) > _DEEPEST:
            cells[row] = None
    return cells


def _parsed(read: Callable[..., Geometries], cells: np.ndarray) -> Geometries:
    """shapely refuses a whole array for one shape with an arc."""
    try:
        return read(cells, on_invalid="ignore")
    except NotImplementedError:
        return np.concatenate([_parsed(read, half) for half in np.array_split(cells, 2)]) if len(cells) > 1 else [None]


def _is_blank(cell: Any) -> bool:
    return pd.isna(cell) is True or (cell.strip().lower() if isinstance(cell, str | bytes) else None) in _BLANK


def _chained(parts: list[Floats]) -> tuple[Floats, float]:
    """One line that runs as the first part does, and its widest gap."""
    chain, rest = parts[:1], parts[1:]
    if len(parts) > _MOST_PARTS_SORTED or all((a[-1] == b[0]).all() for a, b in pairwise(parts)):
        chain, rest = parts, []
    while rest:
        ends = np.array([part[[0, -1]] for part in rest])
        apart = np.stack([distances(ends, chain[-1][-1]), distances(ends[:, ::-1], chain[0][0])])
        before, which, turned = map(int, np.unravel_index(apart.argmin(), apart.shape))
        chain.insert(0 if before else len(chain), rest.pop(which)[:: -1 if turned else 1])
    gaps = [float(distances(a[-1], b[0])) for a, b in pairwise(chain)]
    later = [part[int(gap == 0) :] for part, gap in zip(chain[1:], gaps, strict=True)]
    return np.concatenate([chain[0], *later]), max(gaps, default=0.0)

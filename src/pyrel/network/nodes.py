"""What is known of nodes beyond their ids. It is kept by id, so that it outlives changes to the network."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Ids, frozen
from pyrel.inputs.cells import YES, words_of
from pyrel.inputs.forms import NODES
from pyrel.inputs.ids import locate
from pyrel.inputs.table import Table

_CENTROID_FLAG = re.compile(r"(is_?)?(zone_?)?centroid(_flag)?")
_KIND = re.compile(r"(node_?)?(type|kind|class)")
_CENTROID = re.compile(r"((zone|taz)[ _-]?)?centroid|zone|taz")


def crs_name(crs: str | None) -> str | None:
    """3735 is EPSG:3735."""
    return f"EPSG:{crs}" if crs and crs.isdecimal() else crs


@dataclass(frozen=True)
class Coordinates:
    node_id: Ids
    xy: Floats
    crs: str | None

    @classmethod
    def read(cls, table: Table, crs: str | None) -> "Coordinates":
        table.require(NODES.columns)
        ids, (codes,) = table.ids("node_id")
        table.refuse(pd.Index(codes).duplicated(), lambda row: f"node_id {ids[codes[row]]} is in an earlier row too")
        xy = np.full((len(ids), 2), np.nan)
        xy[codes] = np.column_stack([table.numbers(name, negative=True, blank=True) for name in "xy"])
        return cls(frozen(ids), frozen(xy), crs_name(crs))

    def of(self, nodes: Ids) -> Floats:
        """NaN for a node with no place."""
        return np.vstack([self.xy, [np.nan, np.nan]])[locate(nodes, self.node_id)]


def marked_as_centroids(nodes: Table) -> Flags:
    """The rows of a table of nodes that have a true is_centroid, or a type such as centroid."""
    marked = np.zeros(len(nodes), bool)
    for name in map(str, nodes.frame):
        if _CENTROID_FLAG.fullmatch(name):
            marked |= np.isin(words_of(nodes.frame[name]), [*YES, "x"])
        elif _KIND.fullmatch(name):
            words = words_of(nodes.frame[name])
            marked |= np.isin(words, list(filter(_CENTROID.fullmatch, set(words))))
    return marked


def marked_centroids(nodes: Table) -> Ids:
    """The distinct ids of those rows."""
    ids, (codes,) = nodes.ids("node_id")
    return ids[np.unique(codes[marked_as_centroids(nodes)])]


def in_degrees(xy: Floats) -> bool:
    """Whether coordinates look like the longitudes and latitudes of one region."""
    known = xy[np.isfinite(xy).all(axis=1)]
    return bool(len(known) and np.all(np.abs(known) <= [180, 90]) and np.all(np.ptp(known, axis=0) < 12))


@dataclass(frozen=True)
class Zoning:
    """Zones that have ids of their own, and a node for each. If not `used`, a demand may not seem to mean them."""

    zone_id: Ids
    node_id: Ids
    used: bool

    def __content__(self) -> object:
        return self.zone_id, self.node_id, self.used

"""Columns that hold a row's way back, as those that start with R_ do in Visum's export of undirected links."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pyrel.arrays import Flags
from pyrel.inputs.cells import words_of
from pyrel.inputs.headings import is_set_aside
from pyrel.inputs.table import Table

_MARKED = re.compile(r"(?:r|rev|reverse)_(.+)|(.+)_(?:rev|reverse|back|backward|bwd)")
_CUT_SHORT = re.compile(r"~\d+$")  # ends a heading that a Shapefile had no room for
_LONGEST = 10  # characters in a Shapefile's heading
_NEEDED = ("capacity", "lane_capacity", "speed", "free_speed")  # there is no way back where its value is 0
_TELLING = ("from_node", "to_node", "free_flow_time", "travel_time", "time", *_NEEDED)


def way_back(links: Table) -> tuple[dict[str, str], Flags]:
    """The column of the way back for each that has one, and the rows that have a way back.

    There are none unless they include a node, a capacity, a time or a speed.
    """
    names = {links.headings.get(name, name): name for name in map(str, links.frame) if not is_set_aside(name)}
    columns = {names[own]: names[other] for own, other in columns_of_way_back(names).items()}
    if not (telling := [other for own, other in columns.items() if own in _TELLING]):
        return {}, np.zeros(len(links), bool)
    exists = np.any([words_of(links.frame[name]) != "" for name in telling], axis=0)
    if "tsysset" in columns:
        exists &= words_of(links.frame[columns["tsysset"]]) != ""
    for own in columns.keys() & _NEEDED:
        ahead, back = (pd.to_numeric(links.frame[name].astype(object), errors="coerce") for name in (own, columns[own]))
        exists &= ~((back <= 0) & (ahead > 0)).to_numpy()
    return columns, exists


def columns_of_way_back(headings: Iterable[str]) -> dict[str, str]:
    """For each heading that has one, that of the opposite direction. Where several may be meant, they pair in order."""
    headings, found = list(headings), dict[str, str]()
    marked = {heading: match[1] or match[2] for heading in headings if (match := _MARKED.fullmatch(heading))}
    ahead = [heading for heading in headings if heading not in marked]
    for heading, rest in sorted(marked.items(), key=lambda pair: pair[1] not in ahead):
        stem = _CUT_SHORT.sub("", rest)
        is_cut = stem != rest or len(heading) == _LONGEST
        alike = [rest] if rest in ahead else [each for each in ahead if is_cut and each.startswith(stem)]
        if own := next((each for each in alike if each not in found), None):
            found[own] = heading
    return found

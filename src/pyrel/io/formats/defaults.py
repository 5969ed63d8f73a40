"""Values by road type for the links that lack their own, as those from OpenStreetMap do."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats
from pyrel.errors import counted, first_few
from pyrel.inputs.cells import says_something
from pyrel.inputs.headings import column_name, cure_by_setting_aside, is_set_aside
from pyrel.inputs.table import Table
from pyrel.io.source import open_source
from pyrel.network.columns import link_form
from pyrel.network.two_way import words_in
from pyrel.network.units import METRES_AN_HOUR, unit_in
from pyrel.network.unused_columns import LIKELY_LANE, PLACEHOLDER
from pyrel.runtime import PathLike

BUILT_IN = "built-in"
ROAD_TYPES = ("road_class", "facility_type", "link_type_name", "link_type", "highway", "fclass", "road_type", "type")
SPEEDS = ("free_speed", "speed", "free_speed_mph", "free_speed_kmh", "speed_mph", "speed_kmh", "speed_kph")
# Headings are matched without their underscores, a leading "default" and any unit in brackets. The best come first.
_HEADINGS = {
    "free_speed": (r"(free(flow)?|ff)speed(mph|kmh|kph)?|ffs", r"(max)?speed(limit)?(mph|kmh|kph)?"),
    "lane_capacity": (r"lanecap(acity)?|cap(acity)?((per)?(hour)?(per)?lane(perhour)?|[vp]phpl)", r"cap(acity)?"),
    "lanes": (r"(n|no|num|number)?(of)?lanes",),
    "alpha": (r"alpha", r"vdfalpha1"),
    "beta": (r"beta", r"vdfbeta1"),
}
_TELLING = re.compile(r"speed|cap(?!tion)|lanes|al(ph|f)a|beta|power|vdf|bpr|toll|price|factor")
_ANY = ("default", "*")
# Round figures: km/h, lanes in one direction, and vehicles an hour in a lane, net of junctions.
_BUILT_IN = {
    "motorway freeway": (110, 2, 2000),
    "trunk expressway": (80, 2, 1600),
    "motorway_link trunk_link ramp": (60, 1, 1500),
    "primary arterial": (50, 2, 900),
    "secondary": (50, 1, 800),
    "tertiary collector": (40, 1, 700),
    "unclassified road": (40, 1, 600),
    "residential local": (30, 1, 500),
    "living_street service track": (15, 1, 300),
    "connector centroid_connector": (30, 1, np.inf),
}


class Defaults:
    """A table of road types, matched to some links. `speed_unit` is None if the speeds are in the network's unit."""

    def __init__(self, path: PathLike, links: Table) -> None:
        self._links, self._filled = links, dict[str, Flags]()
        self._lacking = np.zeros(len(links), bool)  # links with no value of their own for some delay parameter
        self._table = table = _built_in() if _is_built_in(path) else _read(path)
        self._headings = _value_headings(map(str, table.frame))
        self.speed_unit = unit_in(self._headings.get("free_speed", ""), METRES_AN_HOUR)
        # The numbers of links after capacity, time and length.
        self.parameters = [name for name in link_form().numbers[3:] if name in table or name in self._headings]
        values = (*self._headings.values(), "delay", *self.parameters)
        others = [name for name in (*ROAD_TYPES, *map(str, table.frame)) if name in table and name not in values]
        if not others:
            table.fail("it needs a column of road types, such as road_class")
        key = others[0]
        known = (key, *values, *ROAD_TYPES, "name", "description")
        for name in (name for name in map(str, table.frame) if name not in known and not is_set_aside(name)):
            if _TELLING.search(name) and says_something(table.frame[name]):
                table.refuse_column(
                    f"the column {name} would not be used. Give it the name of a link column, such as free_speed, "
                    f"lane_capacity or alpha, or {cure_by_setting_aside(name)}"
                )
        self._refuse_whole_capacities()
        types = pd.Index(list(map(column_name, words_in(table, key))))
        table.refuse(types.duplicated(), lambda row: f"{key} {types[row]} is in an earlier row too")
        candidates = [key] if key in links and table.line_of else [name for name in (key, *ROAD_TYPES) if name in links]
        if not candidates and not types.isin(_ANY).any():
            links.fail(f"--defaults needs a column of road types here, such as {key}")
        matches = {name: _rows(words_in(links, name), types) for name in candidates}
        self._by = max(matches, key=lambda name: (matches[name] >= 0).sum(), default="")
        rows = matches.get(self._by, np.full(len(links), -1))
        self._rows = np.where(rows < 0, max(types.get_indexer(pd.Index(_ANY))), rows)
        self._by_default = (rows < 0) & ~types.isin(_ANY).all()

    def fill(self, name: str, wanted: Flags, factor: float = 1.0) -> None:
        """Give a value to those `wanted` links that have none."""
        if (heading := self._headings.get(name, name)) not in self._table:
            return
        own = values_in(self._links, name)
        self._lacking |= np.isnan(own) & (name in self.parameters)
        values = self._table.numbers(heading, blank=True, infinite=name == "lane_capacity", negative=name == "toll")
        values = np.append(values * factor, np.nan)[self._rows]
        self._filled[name] = np.isnan(own) & wanted & ~np.isnan(values)
        self._links.frame[name] = np.where(self._filled[name], values, own)

    def fill_delay_functions(self) -> None:
        if "delay" in self._table:
            links, names = self._links, np.append(words_in(self._table, "delay"), "")[self._rows]
            own = words_in(links, "delay") if "delay" in links else np.full(len(links), "", object)
            self._lacking |= own == ""
            self._filled["delay"] = (own == "") & (names != "")
            links.frame["delay"] = np.where(own == "", names, own)

    def lacks(self, row: int, name: str) -> str:
        """For the message about a link that is still blank."""
        road_type = words_in(self._links, self._by)[row] if self._by else ""
        if self._headings.get(name, name) not in self._table:
            return f"{self._table.source} has no column {name}"
        return f"{self._table.source} has none for the road type {road_type!r}; give --defaults a table that does"

    def report(self) -> None:
        links, filled = self._links, {name: rows for name, rows in self._filled.items() if rows.any()}
        links.notes += self._table.notes
        has_delays = self._by and (self.parameters or "delay" in self._table)
        if has_delays and (absent := sorted(set(words_in(links, self._by)[(self._rows < 0) & self._lacking]) - {""})):
            links.refuse_column(
                f"{self._table.source} has delay parameters, and no row for these road types: {first_few(absent)}. "
                "Add their rows, or a row default, whose cells may be blank"
            )
        parts = ", ".join(f"{name} on {rows.sum():,}" for name, rows in filled.items())
        unsure = not re.search("lane|phpl", self._headings.get("lane_capacity", "lane"))
        each = "; its capacity is taken to be for one lane" * unsure
        any_filled = np.any(list(filled.values()), axis=0)
        if self._by and (others := sorted(set(words_in(links, self._by)[self._by_default & any_filled]) - {""})):
            each += f"; these road types have no row, and take the default one: {first_few(others)}"
        count = counted(int(any_filled.sum()), "link")
        by = f", by {self._by}" * bool(self._by)
        links.note(f"{links.source}: {count} filled from {self._table.source}{by}{f': {parts}' * bool(parts)}{each}")

    def _refuse_whole_capacities(self) -> None:
        heading = self._headings.get("lane_capacity", "lane")
        if not re.search("lane|phpl", heading):
            capacity = values_in(self._table, heading)
            self._table.refuse(
                (capacity > LIKELY_LANE) & (capacity < PLACEHOLDER),
                lambda row: (
                    f"{heading} is {capacity[row]:,.0f}, which is too much for one lane; give each lane's capacity, "
                    "under the heading lane_capacity"
                ),
            )


def values_in(links: Table, name: str) -> Floats:
    """NaN where the cell is blank, or if there is no such column."""
    if name not in links:
        return np.full(len(links), np.nan)
    return links.numbers(name, blank=True, infinite=True, negative=name == "toll")


def _value_headings(headings: Iterable[str]) -> dict[str, str]:
    bare = {heading: re.sub(r"^default|[(\[].*|[_/.]", "", heading) for heading in headings}
    found: dict[str, str] = {}
    for name, forms in _HEADINGS.items():
        alike = [heading for form in forms for heading, word in bare.items() if re.fullmatch(form, word)]
        found |= {name: alike[0]} if alike else {}
    return found


def _rows(words: np.ndarray, types: pd.Index) -> np.ndarray:
    """A slip road such as primary_link with no row of its own takes that of its road."""
    codes, distinct = pd.factorize(words)
    names = pd.Index(list(map(column_name, distinct)), dtype=object)
    own, parent = (types.get_indexer(each) for each in (names, names.str.removesuffix("_link")))
    return np.where(own < 0, parent, own)[codes]


def _is_built_in(path: PathLike) -> bool:
    """A study file puts its folder before the word."""
    return Path(path).name.lower() in (BUILT_IN, "builtin") and not Path(path).is_file()


def _built_in() -> Table:
    rows = [(name, *values) for names, values in _BUILT_IN.items() for name in names.split()]
    return Table(
        pd.DataFrame(rows, columns=["road_class", "speed_kmh", "lanes", "lane_capacity"]), "the built-in table"
    )


def _read(path: PathLike) -> Table:
    source, parameters = open_source(path), link_form().numbers[3:]
    headings = _value_headings(source.headings((*SPEEDS, "capacity", "lanes", *parameters, *ROAD_TYPES)))
    numbers = dict.fromkeys((*headings.values(), "free_speed", "lane_capacity", "lanes", *parameters))
    table = source.table((), list(numbers), ROAD_TYPES)
    table.require([])
    return table

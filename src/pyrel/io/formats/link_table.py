"""A table of links that stands alone, from any kind of file."""

import re

import numpy as np

from pyrel.inputs.headings import ADVICE
from pyrel.inputs.headings import meanings as headings_of
from pyrel.inputs.table import Table
from pyrel.io.formats.column_notes import MEANINGS, note_capacity_of_lanes, report_columns
from pyrel.io.formats.defaults import ROAD_TYPES, SPEEDS, values_in
from pyrel.io.formats.link_values import complete
from pyrel.io.formats.osm_tags import plain_numbers
from pyrel.io.formats.reading import Reading
from pyrel.io.formats.units import SHAPE_METRES, Units
from pyrel.io.source import Source
from pyrel.network import Network
from pyrel.network.columns import REQUIRED_COLUMNS, link_form
from pyrel.network.network import with_node_data
from pyrel.network.nodes import Coordinates
from pyrel.network.shapes import has_shapes, with_shapes
from pyrel.network.two_way import GIVEN_TIMES, direction_column, one_way_rows, sided
from pyrel.network.units import METRES, METRES_AN_HOUR, SECONDS, unit, unit_in
from pyrel.network.uses import GENERAL, USES, names_of, restrict, take_modes, usable

_SPEEDS = (*SPEEDS, "maxspeed", "speed_limit", "speed_(mph)", "speed_(km/h)")
_LENGTH = r"(len(gth)?|dist(ance)?)[_(\[].*"
_OF_GMNS = {"from_node_id", "to_node_id", "free_speed", "lanes", "capacity"}
_SOURCES = ("free_speed", "lane_capacity")  # of a time and a capacity, which `--columns` may name
_TEXTS = ("direction", "oneway", "modes", "geometry")


class LinkTable(Table):
    """The units are those of its headings, and `a_to_b` says that its nodes are headed as AequilibraE's are."""

    time_unit: str | None = None
    length_unit: str | None = None
    length_heading = "length"
    a_to_b = False


def links_in(source: Source) -> LinkTable:
    form = link_form()
    headings = source.headings(form.columns)
    lengths = [name for name in headings if re.fullmatch(_LENGTH, name) and unit_in(name, METRES)]
    numbers = [*form.numbers, *_SOURCES, *(name for name in headings if name.startswith("toll_"))]
    numbers += lengths[:1] if not source.has(["length"]) else []
    numbers += [name for pair in sided(headings).values() for name in pair.values()]
    if not source.has(REQUIRED_COLUMNS):
        numbers += [*GIVEN_TIMES, *_SPEEDS, "lanes"]
    told = ADVICE.get().columns
    numbers += [name for name in told if sided([name]) or name == "lanes" or name.startswith("toll_")]
    read = source.table(form.ids, list(dict.fromkeys(numbers)), texts_told(*_TEXTS))
    links = LinkTable(read.frame, read.source, read.line_of, read.notes, read.facts)
    if lengths and ("length" not in links or lengths[0] not in links):
        links.length_unit = unit_in(lengths[0], METRES)
        if lengths[0] in links:
            links.frame["length"], links.length_heading = links.frame[lengths[0]], lengths[0]
    if set(headings) >= _OF_GMNS and "osm_way_id" not in headings and "lane_capacity" not in links:
        links.frame = links.frame.rename(columns={"capacity": "lane_capacity"})
        links.note(f"{links.source}: it has the headings of GMNS, so its capacity is taken to be that of one lane")
    links.a_to_b = "a_node" in headings
    links.time_unit = unit_in(headings_of(headings, form.columns).get("free_flow_time", [""])[0], SECONDS)
    return links


def texts_told(*more: str) -> list[str]:
    """The columns of text for which the user has named a heading."""
    return [name for name in ("delay", "road_class", USES, *more) if name in ADVICE.get().columns]


def network_of(rows: LinkTable, reading: Reading, crs: str | None = None, places: Coordinates | None = None) -> Network:
    """A column `geometry` has the shapes, and `shape_metres` their lengths."""
    time_unit, length_unit, a_to_b, drawn = rows.time_unit, rows.length_unit, rows.a_to_b, SHAPE_METRES in rows
    links, backwards = one_way_rows(rows, a_to_b)
    if drawn and "length" not in links:
        length_unit = unit(reading.length_unit or "km", METRES, f"{links.source}: the unit of length")
        lengths = values_in(links, SHAPE_METRES) / METRES[length_unit]  # a link with a time may have no line
        links.frame["length"] = np.where(np.isnan(lengths) & ~np.isnan(values_in(links, "free_flow_time")), 0, lengths)
        links.facts.append(f"length is that of the shapes, in {length_unit} units")
    known = {name: MEANINGS.get(name, "a parameter of a delay function or a model") for name in link_form().numbers}
    meanings = MEANINGS | known | {SHAPE_METRES: "the length of the shape, in metres"}
    meanings[rows.length_heading] = MEANINGS["length"]
    if links.frame.columns.is_unique and len(links):
        meanings[take_modes(links, reading.use, a_to_b) or USES] = MEANINGS[USES]
        meanings[direction_column(links)] = "which way a row runs, and here each is one link as written"
        note_capacity_of_lanes(links)
        derived, of_speeds = _derive(links, reading, length_unit, places, a_to_b)
        if not derived:
            meanings = {name: text for name, text in meanings.items() if name not in (*_SOURCES, "lanes")}
        if of_speeds:
            time_unit, length_unit = "minutes", of_speeds
        take_general_toll(links, reading.use)
        if "free_flow_time" in links:
            restrict(links, "free_flow_time", reading.use, "link")
        report_columns(links, meanings)
    cells = _take_shapes(links)
    links.frame = links.frame.drop(columns=SHAPE_METRES, errors="ignore")
    network = with_node_data(Network(links, time_unit=time_unit, length_unit=length_unit), places, None)
    return network if cells is None else with_shapes(network, cells, backwards, crs)


def _take_shapes(links: Table) -> np.ndarray | None:
    """A column of text stays in the table, and holds shapes only if it has WKT."""
    if "geometry" not in links or not links.frame.columns.is_unique:
        return None
    cells = links.frame["geometry"].to_numpy(object)
    if SHAPE_METRES in links or any(isinstance(cell, bytes) for cell in cells):
        del links.frame["geometry"]
        return cells
    return cells if has_shapes(cells) else None


def take_general_toll(links: Table, use: str | None) -> None:
    """Where the only tolls are by use, general traffic pays those of its own."""
    own = next((f"toll_{name}" for name in sorted(names_of(use or GENERAL)) if f"toll_{name}" in links), None)
    if own and not np.nan_to_num(values_in(links, "toll")).any():
        links.frame["toll"] = np.nan_to_num(links.numbers(own, blank=True, negative=True))


def _derive(
    links: Table, reading: Reading, length_unit: str | None, places: Coordinates | None, a_to_b: bool
) -> tuple[bool, str | None]:
    """Find the times and capacities that are not given, if the table or the user has anything to find them from.

    Returns whether it did, and the unit of length if it found any time from a speed.
    """
    if "free_flow_time" not in links and (time := next((name for name in GIVEN_TIMES if name in links), None)):
        links.frame = links.frame.rename(columns={time: "free_flow_time"})
        links.facts.append(f"{time} is read as free_flow_time")
    speed = next((name for name in _SPEEDS if name in links), None)
    sources = {
        "free_flow_time": speed and "length" in links,
        "capacity": "lane_capacity" in links or reading.lane_capacity,
    }
    lacking = [name for name in sources if (np.isnan(values_in(links, name)) & usable(links, reading.use)).any()]
    if reading.defaults is None and not any(sources[name] for name in lacking):
        for name in reading.for_filling():
            links.note(f"{links.source}: {name} has no effect, since no time or capacity is found from it")
        for name in (name for name in lacking if name in links and any(each in links for each in ROAD_TYPES)):
            blank = np.isnan(values_in(links, name)) & usable(links, reading.use)
            links.refuse(blank, lambda _, name=name: f"{name} is missing; --defaults can fill it by road type")  # type: ignore[misc]
        return False, None
    links.require(REQUIRED_COLUMNS[:2])
    if speed and speed != "free_speed":
        links.frame = links.frame.rename(columns={speed: "free_speed"})
        links.facts.append(f"{speed} is read as free_speed")
    speed_unit = unit_in(speed or "", METRES_AN_HOUR)
    speed_unit = plain_numbers(links, "free_speed", reading.speed_unit or speed_unit) or speed_unit
    plain_numbers(links, "lanes")
    usual = "mile" if (reading.speed_unit or speed_unit) == "mph" else "km"
    if "free_flow_time" in lacking and not (reading.length_unit or length_unit or SHAPE_METRES in links):
        usual = _usual_length(links, usual, a_to_b)
    return True, complete(links, reading, Units(usual, length_unit, speed_unit), places)


def _usual_length(links: Table, usual: str, a_to_b: bool) -> str:
    """Long links are in metres in AequilibraE's tables, and are refused in others."""
    lengths = values_in(links, "length")
    if (lengths > 0).any() and (typical := np.median(lengths[lengths > 0])) > 30:
        if a_to_b and usual == "km":
            return "metre"
        links.fail(
            f"lengths would be taken in {usual} units, but a typical one is {typical:,.4g}; give --length-unit metre, "
            "or the unit that you know to be right"
        )
    return usual

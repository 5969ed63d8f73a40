"""A table of links that stands alone, from any kind of file."""

import re

import numpy as np

from pyrel.inputs.headings import ADVICE
from pyrel.inputs.headings import meanings as headings_of
from pyrel.inputs.table import Table
from pyrel.io.formats.column_notes import MEANINGS, report_columns
from pyrel.io.formats.defaults import ROAD_TYPES, SPEEDS, values_in
from pyrel.io.formats.link_values import complete
from pyrel.io.formats.osm_tags import plain_numbers
from pyrel.io.formats.reading import Reading
from pyrel.io.formats.units import SHAPE_METRES, Units
from pyrel.io.source import Source
from pyrel.network import Network
from pyrel.network.columns import REQUIRED_COLUMNS, link_form
from pyrel.network.link_rows import apply_access, is_of_lane
from pyrel.network.nodes import Coordinates
from pyrel.network.shapes import has_shapes, with_shapes
from pyrel.network.stated import with_node_data
from pyrel.network.stated_units import agreed_unit, heading_unit
from pyrel.network.two_way import GIVEN_TIMES, TIME_WITH_UNIT, direction_column, one_way_rows, opposed_share, sided
from pyrel.network.units import METRES, METRES_AN_HOUR, SECONDS, spelt_as, unit, unit_in
from pyrel.network.unused_columns import refuse_capacity_of_lanes
from pyrel.network.uses import USES, take_modes, usable
from pyrel.network.way_back import columns_of_way_back

_SPEEDS = (*SPEEDS, "maxspeed", "speed_limit")
_SPEED = r"(free_(flow_)?|max)?speed(_limit)?_?([(\[].*|mph|kmh|kph|mps)"
_LENGTH = r"(len(gth)?|dist(ance)?)[_(\[].*"
_OF_GMNS = {"from_node_id", "to_node_id", "free_speed", "lanes", "capacity"}
_SOURCES = ("free_speed", "lane_capacity")  # of a time and a capacity, which `--columns` may name
_MANY_LINES = 20
_TEXTS = ("direction", "oneway", "modes", "geometry")


class LinkTable(Table):
    """`length_unit` is that of its format, and `a_to_b` says that its nodes are headed as AequilibraE's are."""

    length_unit: str | None = None
    length_heading = "length"
    a_to_b = False


def links_in(source: Source) -> LinkTable:
    form = link_form()
    headings = source.headings(form.columns)
    capacity = headings_of(headings, form.columns).get("capacity", [""])[0]
    lengths = [name for name in headings if re.fullmatch(_LENGTH, name) and unit_in(name, METRES)]
    numbers = [*form.numbers, *_SOURCES, *(name for name in headings if name.startswith("toll_"))]
    numbers += lengths[:1] if not source.has(["length"]) else []
    numbers += [name for pair in sided(headings).values() for name in pair.values()]
    if not source.has(REQUIRED_COLUMNS):
        numbers += [*GIVEN_TIMES, *_SPEEDS, *filter(TIME_WITH_UNIT.fullmatch, headings)]
    if not source.has(REQUIRED_COLUMNS) or source.has(["lane_capacity"]) or is_of_lane(capacity):
        numbers.append("lanes")
    told = ADVICE.get().columns
    numbers += [name for name in told if sided([name]) or name == "lanes" or name.startswith("toll_")]
    numbers += [name for name in headings if re.fullmatch(_SPEED, name) and name not in told.values()]
    read_from = {heading for each in headings_of(headings, numbers).values() for heading in each}
    numbers += [other for own, other in columns_of_way_back(headings).items() if own in read_from]
    read = source.table(form.ids, list(dict.fromkeys(numbers)), texts_told(*_TEXTS))
    links = LinkTable(read.frame, read.source, read.line_of, read.notes, read.facts, read.headings)
    if lengths and "length" not in links and lengths[0] in links:
        links.frame["length"], links.length_heading = links.frame[lengths[0]], lengths[0]
        links.headings["length"] = lengths[0]
    of_gmns = set(headings) >= _OF_GMNS and "osm_way_id" not in headings and told.get("capacity") != "capacity"
    if (of_gmns or is_of_lane(capacity)) and "lane_capacity" not in links and "capacity" in links:
        links.rename("capacity", "lane_capacity")
        links.facts.append(f"by {'the headings of GMNS' if of_gmns else 'its heading'}, capacity is that of one lane")
    links.a_to_b = "a_node" in headings
    return links


def texts_told(*more: str) -> list[str]:
    """The columns of text for which the user has named a heading."""
    return [name for name in ("delay", "road_class", USES, *more) if name in ADVICE.get().columns]


def network_of(rows: LinkTable, reading: Reading, crs: str | None = None, places: Coordinates | None = None) -> Network:
    """A column `geometry` has the shapes, and `shape_metres` their lengths."""
    a_to_b, drawn, is_undirected = rows.a_to_b, SHAPE_METRES in rows, not direction_column(rows)
    links, backwards = one_way_rows(rows, a_to_b)
    if "geometry" in rows and "from_node" in rows and is_undirected and links is rows and len(rows):
        _refuse_undirected_lines(links, drawn)
    time_unit, length_unit = None, heading_unit(links, "length", METRES) or rows.length_unit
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
        refuse_capacity_of_lanes(links)
        derived, of_speeds, length_unit = _derive(links, reading, length_unit, places, a_to_b)
        if not derived:
            meanings = {name: text for name, text in meanings.items() if name not in (*_SOURCES, "lanes")}
        if of_speeds:
            time_unit = heading_unit(links, "free_flow_time", SECONDS) or "minutes"
        if "free_flow_time" in links:
            meanings |= apply_access(links, reading.use)
        report_columns(links, meanings)
    cells = _take_shapes(links)
    links.frame = links.frame.drop(columns=SHAPE_METRES, errors="ignore")
    network = Network(links, time_unit=time_unit, length_unit=spelt_as(length_unit or "", METRES))
    network = with_node_data(network, places, None)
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


def _derive(
    links: Table, reading: Reading, length_unit: str | None, places: Coordinates | None, a_to_b: bool
) -> tuple[bool, bool, str | None]:
    """Find the times and capacities that are not given, if the table or the user has anything to find them from.

    Returns whether it did, whether it found any time from a speed, and the unit of length if that is known.
    """
    names = list(map(str, links.frame))
    speeds = (*ADVICE.get().columns.keys() & _SPEEDS, *_SPEEDS, *filter(re.compile(_SPEED).fullmatch, names))
    speed = next((name for name in speeds if name in links), None)
    times = (*GIVEN_TIMES, *(() if speed and "length" in links else filter(TIME_WITH_UNIT.fullmatch, names)))
    if "free_flow_time" not in links and (time := next((name for name in times if name in links), None)):
        links.rename(time, "free_flow_time")
        links.facts.append(f"{time} is read as free_flow_time")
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
        return False, False, length_unit
    links.require(REQUIRED_COLUMNS[:2])
    if speed and speed != "free_speed":
        links.frame = links.frame.drop(columns="free_speed", errors="ignore")
        links.rename(speed, "free_speed")
        links.facts.append(f"{speed} is read as free_speed")
    stated = heading_unit(links, "free_speed", METRES_AN_HOUR)
    speed_unit = agreed_unit(stated, reading.speed_unit, METRES_AN_HOUR, links.source, "speed")
    speed_unit = plain_numbers(links, "free_speed", speed_unit) or speed_unit
    plain_numbers(links, "lanes")
    usual = "mile" if speed_unit == "mph" else "km"
    has_length_unit = bool(reading.length_unit or length_unit or SHAPE_METRES in links)
    if "free_flow_time" in lacking and not has_length_unit:
        usual = _usual_length(links, usual, a_to_b)
    units = Units(usual, length_unit, speed_unit, of_a_program=a_to_b or speed == "maxspeed")
    found = complete(links, reading, units, places)
    is_known = has_length_unit or speed_unit or a_to_b or reading.defaults  # else miles and mph give the same times
    return True, bool(found), (found if is_known else None) or length_unit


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


def _refuse_undirected_lines(links: Table, drawn: bool) -> None:
    """A map has one line for a two-way road. A table that names each line's nodes is doubted only if it is large."""
    has_nodes = "from_node" in links.headings
    is_doubted = drawn and len(links) >= _MANY_LINES if has_nodes else len(links) > 1
    if is_doubted and opposed_share(links) < (0.1 if has_nodes else 0.25):
        links.refuse_column(
            "few lines have an opposite, and nothing says which are two-way roads. Give the layer a column direction, "
            "with 0 for both ways, 1 for the way that the line is drawn, and -1 for the other"
        )

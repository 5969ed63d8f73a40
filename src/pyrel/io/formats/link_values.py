"""Each link's time and capacity, from whichever of time, length, speed, lanes and capacity its row has."""

import numpy as np

from pyrel.arrays import Flags, Floats, ratio
from pyrel.inputs.table import Table
from pyrel.io.formats.defaults import Defaults, values_in
from pyrel.io.formats.reading import Reading
from pyrel.io.formats.units import Units
from pyrel.network.columns import link_defaults
from pyrel.network.nodes import Coordinates
from pyrel.network.stated_units import heading_unit
from pyrel.network.units import METRES, METRES_AN_HOUR, SECONDS, unit
from pyrel.network.uses import usable

_BUILT_IN = "--defaults built-in, or --defaults with a table by road type"
_FAR_APART = 20  # as a ratio of times; their units differ by 60


def complete(links: Table, reading: Reading, units: Units, places: Coordinates | None) -> str | None:
    """Fill `free_flow_time` from `length` and `free_speed`, and `capacity` from `lane_capacity` and `lanes`.

    A link that general traffic may not use can stay blank. If any time is found in this way, it is in the unit of the
    heading of the times, or else in minutes, and the unit of length is returned.
    """
    needed = usable(links, reading.use)
    defaults = None if reading.defaults is None else Defaults(reading.defaults, links)
    length_unit = None
    if np.isnan(values_in(links, "free_flow_time")).any():
        length_unit = _fill_times(links, needed, reading, units, places, defaults)
    if np.isnan(values_in(links, "capacity")).any():
        _fill_capacities(links, needed, reading, defaults)
    if defaults:
        for name in defaults.parameters:
            defaults.fill(name, np.ones(len(links), bool))
            links.frame[name] = links.frame[name].fillna(link_defaults()[name])
        defaults.fill_delay_functions()
        defaults.report()
    return length_unit


def _fill_times(
    links: Table, needed: Flags, reading: Reading, units: Units, places: Coordinates | None, defaults: Defaults | None
) -> str | None:
    time, length = values_in(links, "free_flow_time"), values_in(links, "length")
    blank, length_unit = np.isnan(time), None
    links.refuse(
        blank & needed & np.isnan(length), lambda _: "a time needs a free_flow_time, or a length and a free_speed"
    )
    if (blank & ~np.isnan(length)).any():
        length_unit, speed_unit = units.settled(links, reading, places)
        if defaults:
            factor = METRES_AN_HOUR[defaults.speed_unit or speed_unit] / METRES_AN_HOUR[speed_unit]
            defaults.fill("free_speed", blank, factor)
        speed = values_in(links, "free_speed")
        moving = blank & (length > 0)
        links.refuse(
            moving & needed & np.isnan(speed),
            lambda row: (
                "free_speed is blank, and "
                + (defaults.lacks(row, "free_speed") if defaults else f"can be filled by {_BUILT_IN}")
            ),
        )
        links.refuse(moving & needed & (speed == 0), lambda _: "a time needs a length and a free_speed above 0")
        minutes = ratio(60 * length * METRES[length_unit], np.nan_to_num(speed) * METRES_AN_HOUR[speed_unit])
        stated = unit(
            heading_unit(links, "free_flow_time", SECONDS) or "minutes", SECONDS, f"{links.source}: its unit of time"
        )
        found = minutes * (SECONDS["minutes"] / SECONDS[stated])
        _refuse_other_unit(links, time, found, stated)
        time = np.where(blank & ((speed > 0) | (length == 0)), found, time)
    links.frame["free_flow_time"] = np.where(np.isnan(time) & needed, 0, time)  # only `check` gets this far with those
    return length_unit


def _refuse_other_unit(links: Table, given: Floats, found: Floats, name: str) -> None:
    """The times that are given and those that are found from speeds must have one unit."""
    both = np.isfinite(given) & (given > 0) & (found > 0)
    if both.any() and not 1 / _FAR_APART < (typical := np.median(given[both] / found[both])) < _FAR_APART:
        links.refuse_column(
            f"blank times are found from speeds, in {name}, but the times that are given are typically {typical:.3g} "
            "times those. State their unit in the heading, as in free_flow_time (s), and check --length-unit"
        )


def _fill_capacities(links: Table, needed: Flags, reading: Reading, defaults: Defaults | None) -> None:
    capacity = values_in(links, "capacity")
    blank = np.isnan(capacity)
    if defaults:
        defaults.fill("lanes", blank)
        defaults.fill("lane_capacity", blank)
    lanes, each = values_in(links, "lanes"), values_in(links, "lane_capacity")
    each = np.where(np.isnan(each), reading.lane_capacity or np.nan, each)
    if not np.isnan(lanes).all():
        links.refuse(
            blank & needed & np.isnan(lanes) & np.isfinite(each),
            lambda row: (
                "lanes is blank, and the capacity is for one lane; "
                + (defaults.lacks(row, "lanes") if defaults else f"fill it in, or give {_BUILT_IN}")
            ),
        )
    capacity = np.where(blank, each * np.where(np.isinf(each) | np.isnan(lanes), 1, lanes), capacity)
    advice = f"fill it in, or give one for each lane with --lane-capacity, such as 1800, or give {_BUILT_IN}"
    links.refuse(
        np.isnan(capacity) & needed,
        lambda row: (
            f"capacity is blank, and {defaults.lacks(row, 'lane_capacity')}"
            if defaults
            else f"capacity is blank; {advice}"
        ),
    )
    links.frame["capacity"] = np.where(np.isnan(capacity), 1.0 * needed, capacity)  # `check` goes on with 1

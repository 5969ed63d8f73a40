"""From a table of links, or of changes to them, to the checked columns of a network."""

import difflib
import math
import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyrel.arrays import Flags, Floats, Ids
from pyrel.errors import InputError, counted, first_few
from pyrel.inputs.cells import numbers_in
from pyrel.inputs.headings import cure_by_setting_aside, is_set_aside, meanings
from pyrel.inputs.ids import locate
from pyrel.inputs.table import Columns, Table, id_list
from pyrel.network.columns import (
    CONDITION,
    FILLED_PARAMETERS,
    LINK_IDS,
    REQUIRED_COLUMNS,
    USUAL_DEFAULTS,
    filled_parameter,
    link_defaults,
    link_form,
)
from pyrel.network.flags import close_flagged
from pyrel.network.stated_units import heading_unit
from pyrel.network.two_way import GIVEN_TIMES, TIME_WITH_UNIT, one_way_rows
from pyrel.network.units import SECONDS, unit
from pyrel.network.unused_columns import CLASS_TOLL, refuse_capacity_of_lanes, refuse_unused
from pyrel.network.uses import GENERAL, names_of, restrict, take_modes

NO_CAPACITY = "capacity is 0, so the link is closed; write inf for a link with no limit"
_FEW_ROWS = 10


def link_table(links: Columns, accepted: Collection[str] = ()) -> Table:
    """A `Table` is one that a reader has prepared. Others get what a file of links gets, where that needs no option.

    The columns that are `accepted` have been judged before.
    """
    if isinstance(links, Table):
        return links
    headings = set(Table.of(links, link_form()._replace(ids=(), numbers=())).frame.columns)
    table, _ = one_way_rows(_with_headings(links, headings), "a_node" in headings)
    times = [name for name in map(str, table.frame) if name == GIVEN_TIMES[0] or TIME_WITH_UNIT.fullmatch(name)]
    if "free_flow_time" not in table and times:
        table.rename(GIVEN_TIMES[0] if GIVEN_TIMES[0] in times else times[0], "free_flow_time")
    if "free_flow_time" in table and "capacity" in table and len(table):
        if is_of_lane(table.headings.get("capacity", "")) and "lanes" in table:
            table.frame["capacity"] = table.numbers("capacity", infinite=True) * table.numbers("lanes")
        elif not meanings(list(accepted), ["lanes"]):
            refuse_capacity_of_lanes(table)
        take_modes(table, None, "a_node" in headings)
        flags = apply_access(table, None)
        refuse_unused(table, {*link_form().columns, *flags}, "|".join(map(re.escape, accepted)))
    return table


def _with_headings(links: Columns, headings: set[str]) -> Table:
    """A DataFrame in pyrel's own headings has its links numbered, unless it has a `link_id` itself."""
    form = link_form()
    if not headings >= set(REQUIRED_COLUMNS) or "link_id" in headings:
        return Table.of(links, form)
    table = Table.of(links, form._replace(ids=LINK_IDS[1:]))
    for heading in meanings(list(table.frame.columns), ["link_id"]).get("link_id", ()):
        if (numbers_in(table.frame[heading]) != np.arange(1, len(table) + 1)).any():
            table.note(f"{table.source}: links are numbered from 1; if {heading!r} holds their ids, name it link_id")
    return table


def is_of_lane(heading: str) -> bool:
    """Whether a capacity is that of one lane, by a heading such as capacity (veh/h/lane)."""
    return bool(re.search(r"per_?lane|phpl|[(\[].*(?:lane|/ln)", heading))


def apply_access(links: Table, use: str | None, written: Table | None = None) -> dict[str, str]:
    """Give general traffic, of this `use`, its tolls and its closed links. The rest is as for `close_flagged`."""
    _take_general_toll(links, use)
    restrict(links, "free_flow_time", use, "link")
    return close_flagged(links, use, written)


def _take_general_toll(links: Table, use: str | None) -> None:
    """Where the only tolls are by use, general traffic pays those of its own."""
    own = next((CLASS_TOLL + name for name in sorted(names_of(use or GENERAL)) if CLASS_TOLL + name in links), None)
    if own and not ("toll" in links and np.nan_to_num(links.numbers("toll", blank=True, negative=True)).any()):
        links.frame["toll"] = np.nan_to_num(links.numbers(own, blank=True, negative=True))


def link_ids_of(table: Table) -> Ids:
    if "link_id" not in table:
        return np.arange(1, len(table) + 1)
    distinct, (codes,) = table.ids("link_id")
    ids = distinct[codes]
    table.refuse(
        pd.Index(codes).duplicated(),
        lambda row: f"link_id {ids[row]} is repeated; it is also at {table.place(int(np.argmax(ids == ids[row])))}",
        "give each link an id of its own",
    )
    return ids


def _refuse_changes(table: Table, name: str) -> None:
    """A plus sign is somebody's way to add to a value, unless a program has put one on all of a long column."""
    if table.frame[name].dtype.kind in "iuf":
        return
    codes, cells = pd.factorize(table.frame[name])
    signed = np.array([str(cell).lstrip().startswith("+") for cell in cells], bool)
    if not signed.all() or len(table) <= _FEW_ROWS:
        table.refuse(
            np.append(signed, False)[codes],
            lambda row: (
                f"{name} is {cells[codes[row]]!r}, which looks like a change; write the new value, or give a "
                "scheme as a table of changes, with a column change"
            ),
        )


def link_values(table: Table, name: str) -> Floats:
    if name not in table:
        return np.full(len(table), USUAL_DEFAULTS[name])
    _refuse_changes(table, name)
    if name in ("cycle", "green") and (stated := heading_unit(table, name, SECONDS)):
        return table.numbers(name, blank=True) * SECONDS[unit(stated, SECONDS, f"{table.source}: the unit of {name}")]
    if name in FILLED_PARAMETERS:
        return filled_parameter(table, name)
    if name not in ("toll", "background_flow"):
        return table.numbers(name, infinite=name in REQUIRED_COLUMNS, blank=math.isnan(link_defaults().get(name, 0)))
    values = table.numbers(name, negative=name == "toll", blank=True)
    if count := np.isnan(values).sum():
        table.facts.append(f"{name} is blank, and so 0, on {counted(count, 'link')}")
    return np.nan_to_num(values)


def open_links(values: Mapping[str, Floats]) -> tuple[Flags, Flags]:
    """The links that take a finite time, and those that only their want of capacity closes."""
    time, alpha, beta = (values[name] for name in ("free_flow_time", "alpha", "beta"))
    no_capacity = (values["capacity"] == 0) & (time > 0) & (alpha > 0) & (beta > 0) & np.isfinite(time)
    return np.isfinite(time) & ~no_capacity, no_capacity


def changed_values(link_ids: Ids, name: str, value: ArrayLike) -> Floats:
    """A checked number for each of these links, from one for all, one for each, or a Series by link id."""
    if isinstance(value, str) and value.lstrip().startswith("+"):
        raise InputError(f"{name} is {value!r}, which looks like a change; give the new value")
    if isinstance(value, pd.Series):
        if not value.index.is_unique or ((places := locate(link_ids, id_list(value.index))) < 0).any():
            raise InputError(f"the Series for {name} must have these link ids, once each, as its index")
        value = value.to_numpy()[places]
    cells = np.empty(len(link_ids))
    try:
        cells[:] = value
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one number, or one for each of the {len(cells)} links") from None
    if ((cells >= 0) & (cells < np.inf)).all():  # every column takes these
        return cells
    return link_values(changed_links(link_ids, **{name: cells}), name)


def changed_links(link_ids: Ids, **columns: Floats) -> Table:
    """For messages that name a link."""
    return Table(pd.DataFrame(columns, pd.Index(link_ids, name="link")), "the changed network")


def links_in_condition(table: Table, link_id: Ids, given_columns: Collection[str], source: str) -> Ids:
    """The ids in a table of the wear model's columns, which is checked against a network's links and columns."""
    ids, lacking = link_ids_of(table), [name for name in CONDITION.numbers if name not in table]
    table.refuse(locate(ids, link_id) < 0, lambda row: f"link_id {ids[row]} is not in {source}")
    for name in (name for name in map(str, table.frame) if name not in CONDITION.columns and not is_set_aside(name)):
        for meant in difflib.get_close_matches(name, lacking, 1, 0.75):
            table.fail(f"the column {name} would not be used. Name it {meant}, or {cure_by_setting_aside(name)}")
    absent = link_id[locate(link_id, ids) < 0].tolist()
    if absent and (new := [name for name in CONDITION.numbers if name in table and name not in given_columns]):
        if "unit_cost" in new:
            table.fail(f"every link needs a unit_cost, and these have none: {first_few(absent)}")
        table.note(f"{table.source}: {counted(len(absent), 'link')} not in it keep the default {new[0]}")
    return ids

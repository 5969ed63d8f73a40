"""From a table of links to the checked columns of a network."""

import math

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, Ids
from pyrel.inputs.headings import meanings
from pyrel.inputs.table import Columns, Table
from pyrel.network.columns import (
    DESCRIPTIVE_COLUMNS,
    FILLED_PARAMETERS,
    LINK_IDS,
    REQUIRED_COLUMNS,
    USUAL_DEFAULTS,
    filled_parameter,
    link_defaults,
    link_form,
)
from pyrel.network.two_way import GIVEN_TIMES, one_way_rows
from pyrel.network.uses import RESTRICTED_TIME, USES, restrict, take_modes


def link_table(links: Columns) -> Table:
    """A `Table` is one that a reader has prepared. Others get what a file of links gets, where that needs no option."""
    if isinstance(links, Table):
        return links
    headings = set(Table.of(links, link_form()._replace(ids=(), numbers=())).frame.columns)
    table, _ = one_way_rows(_with_headings(links, headings), "a_node" in headings)
    if "free_flow_time" not in table:
        table.frame = table.frame.rename(columns=dict.fromkeys(GIVEN_TIMES[:1], "free_flow_time"))
    if "free_flow_time" in table and table.frame.columns.is_unique:
        take_modes(table, None, "a_node" in headings)
        restrict(table, "free_flow_time", None, "link")
    return table


def _with_headings(links: Columns, headings: set[str]) -> Table:
    """A DataFrame in pyrel's own headings has always had its links numbered, unless it has a `link_id` itself."""
    form = link_form()
    if not headings >= set(REQUIRED_COLUMNS) or "link_id" in headings:
        return Table.of(links, form)
    table = Table.of(links, form._replace(ids=LINK_IDS[1:]))
    for heading in meanings(list(table.frame.columns), ["link_id"]).get("link_id", ()):
        table.note(f"{table.source}: links are numbered from 1; if {heading!r} holds their ids, name it link_id")
    return table


def is_understood(name: str, table: Table) -> bool:
    read = USES, RESTRICTED_TIME, "modes", "free_speed", "lane_capacity", "geometry", "name"
    if "length" in table and table.frame[name].equals(table.frame["length"]):
        return True
    return name in (*DESCRIPTIVE_COLUMNS, *read) or str(name).startswith("toll_")


def link_ids_of(table: Table) -> Ids:
    if "link_id" not in table:
        return np.arange(1, len(table) + 1)
    distinct, (codes,) = table.ids("link_id")
    first = np.unique(codes, return_index=True)[1][codes]
    table.refuse(
        first != np.arange(len(table)),
        lambda row: f"link_id {distinct[codes[row]]} is repeated; it is also at {table.place(first[row])}",
        "give each link an id of its own",
    )
    return distinct[codes]


def refuse_changes(table: Table, name: str) -> None:
    """A plus sign on some cells of a column, and not on all, is somebody's way to add to a value."""
    if table.frame[name].dtype.kind in "iuf":
        return
    codes, cells = pd.factorize(table.frame[name])
    signed = np.array([str(cell).lstrip().startswith("+") for cell in cells], bool)
    if signed.any() and not signed.all():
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
    refuse_changes(table, name)
    if name in FILLED_PARAMETERS:
        return filled_parameter(table, name)
    if name not in ("toll", "background_flow"):
        return table.numbers(name, infinite=name in REQUIRED_COLUMNS, blank=math.isnan(link_defaults().get(name, 0)))
    values = table.numbers(name, negative=name == "toll", blank=True)
    table.note_rows(np.isnan(values), f"{name} is blank, and taken as 0")
    return np.nan_to_num(values)

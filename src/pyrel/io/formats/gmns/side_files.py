"""The tables of a GMNS folder that pyrel does not read into the network, and whether they would change it."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pyrel.arrays import Flags
from pyrel.inputs.column_use import UNUSED, record_use
from pyrel.inputs.headings import ADVICE
from pyrel.inputs.ids import locate
from pyrel.inputs.table import Table
from pyrel.io.formats.defaults import values_in
from pyrel.io.formats.gmns.folder import Folder, has_rows
from pyrel.io.formats.reading import Reading
from pyrel.network.uses import USES, uses_in

_TURN_FILES = ("turn", "turns", "movements", "turn_penalty", "turn_penalties", "turn_restrictions")
# No program reads those of tolls and turns, and they may be a scheme's. pyrel does not support the others.
NAMED_FILES = {
    **dict.fromkeys(("toll", "tolls", "link_toll"), "tolls, which count only in the column toll of the links"),
    **dict.fromkeys(_TURN_FILES, "turns, which count only if --turns names it"),
    "scenario": "changes to links, which count only in the links' own columns",
    "signal_timing_plan": "signal timings, which count only in the columns cycle and green of the links",
}
_NUMBERS = ("capacity", "free_speed", "lanes", "toll")
_BY_TIME = ", so the answer depends on the time of day; put the values for the demand's time into the table of {}"
_ON_A_PART = " on a part of it; split the link there, or give it this value"


def note_side_files(folder: Folder, links: Table, reading: Reading, named: Mapping[str, str]) -> None:
    given = [Path(path).resolve() for path in (reading.turns, reading.defaults) if path]
    for name, what in named.items():
        if (file := _file(folder, name)) and has_rows(file) and file.resolve() not in given:
            links.note(f"{file}: this file is not used; it has {what}")


def refuse_other_values(folder: Folder, links: Table) -> None:
    """Those that the standard gives to a link or a movement for a time of day, or to a part of a link."""
    for name, cure in (("link_tod", _BY_TIME.format("links")), ("segment", _ON_A_PART)):
        table = folder.table(name, ("link_id",), _NUMBERS) if _file(folder, name) else None
        if table and "link_id" in table and "link_id" in links:
            for column, differs in _differences(table, links, is_part=name == "segment").items():
                _refuse(table, name, differs, f"{column} differs from the link's own{cure}")
    for name, columns, target in (
        ("movement_tod", ("penalty", USES), "movements"),
        ("segment_tod", (*_NUMBERS, USES), "links"),
        ("lane_tod", (USES,), "links"),
    ):
        if _file(folder, name) and (table := folder.table(name, ())):
            for column in columns:
                _refuse(table, name, table.texts(column) != "", f"it has its own {column}{_BY_TIME.format(target)}")


def _file(folder: Folder, name: str) -> Path | None:
    """None also if the user has set it aside, as a column is."""
    if file := folder.file(name):
        record_use((), [name])
    return None if name in ADVICE.get().unused else file


def _refuse(table: Table, name: str, rows: Flags, cause: str) -> None:
    table.refuse(rows, lambda _: f"{cause}. Then, or if this file plays no part, give --columns {name}={UNUSED}")


def _differences(table: Table, links: Table, is_part: bool) -> dict[str, Flags]:
    """By column. A blank keeps the link's value, and a part that is wider than its link adds no capacity."""
    ids, first = np.unique(links.texts("link_id"), return_index=True)
    place = locate(table.texts("link_id"), ids)
    known, link = place >= 0, first[place]
    own = {name: values_in(links, name)[link] for name in _NUMBERS}
    own |= {"lanes": np.nan_to_num(own["lanes"], nan=1), "toll": np.nan_to_num(own["toll"])}
    given = {name: np.where(np.isnan(values := values_in(table, name)), own[name], values) for name in _NUMBERS}
    differs = {name: ~np.isclose(given[name], own[name], equal_nan=True) for name in _NUMBERS}
    if is_part:
        narrower = given["lanes"] * np.nan_to_num(given["capacity"], nan=1) < own["lanes"] * np.nan_to_num(
            own["capacity"], nan=1
        )
        differs |= {name: differs[name] & narrower for name in ("capacity", "lanes")}
    pairs = zip(table.texts(USES), links.texts(USES)[link], strict=True)
    differs[USES] = np.array([bool(new) and {*uses_in(new)} != {*uses_in(old or "all")} for new, old in pairs])
    return {name: rows & known for name, rows in differs.items()}

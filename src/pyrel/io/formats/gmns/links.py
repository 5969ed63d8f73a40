"""From the rows of link.csv to pyrel's link table, by a dialect's rules."""

import re

import numpy as np
import pandas as pd

from pyrel.arrays import Ids
from pyrel.inputs.ids import locate
from pyrel.inputs.table import Table
from pyrel.io.formats.column_notes import MEANINGS
from pyrel.io.formats.defaults import ROAD_TYPES, values_in
from pyrel.io.formats.gmns.folder import ENDS, Folder, without_nan
from pyrel.io.formats.gmns.standard import Standard
from pyrel.io.formats.link_table import texts_told
from pyrel.io.formats.link_values import complete
from pyrel.network.columns import USUAL_DEFAULTS, link_defaults
from pyrel.network.link_rows import apply_access
from pyrel.network.nodes import Coordinates
from pyrel.network.two_way import BACK
from pyrel.network.units import METRES, spelt_as
from pyrel.network.unused_columns import refuse_capacity_of_lanes
from pyrel.network.uses import USES, take_modes

_FIRST = ("link_id", "from_node", "to_node", "capacity", "free_flow_time", "length", "alpha", "beta", "toll")
_DESCRIPTIVE = ("name", "facility_type", "link_type", USES, "allowed_use")
_CLASS_TOLL = r"(?:vdf_)?toll_([a-z]\w*)|vdf_toll([a-z]\w*?)1"


def read_rows(folder: Folder, dialect: type[Standard]) -> Table:
    source = folder.link_source
    headings = source.headings(ENDS)
    numbers = [*dialect.sources, *(name for names in dialect.sources.values() for name in names), *dialect.more_numbers]
    numbers += [*link_defaults(), *(name for name in headings if re.fullmatch(_CLASS_TOLL, name))]
    unsure = ["length"] if headings.count("length") > 1 and "vdf_length_mi" in headings else []
    numbers = [name for name in dict.fromkeys(numbers) if name not in unsure]
    speeds = [name for name in headings if re.fullmatch(r"free_speed_?[(\[].*", name)][:1]
    rows = source.table(("link_id", *ENDS), [*numbers, *speeds], texts_told("directed"))
    if speeds and speeds[0] in rows and "free_speed" not in rows:
        rows.rename(speeds[0], "free_speed")
    rows.frame = without_nan(rows).frame.drop(columns=unsure)
    rows.require(ENDS)
    for end in ENDS:
        rows.rename(end, end.removesuffix("_id"))
    return rows


def links_of(dialect: Standard, places: Coordinates | None) -> tuple[Table, Ids, str | None]:
    """A link for each row, its id as it was written, and the unit of length if that is known."""
    rows, reading, values = dialect.links, dialect.reading, dialect.values()
    ids, (tail, head) = rows.ids("from_node", "to_node")
    own, written = _link_ids(dialect, tail, head)
    ends = {"link_id": own, "from_node": ids[tail], "to_node": ids[head]}
    frame = pd.DataFrame(ends | _carried_over(dialect) | values, rows.frame.index)
    links = Table(frame, rows.source, rows.line_of, rows.notes, rows.facts)
    take_modes(links, reading.use)
    is_whole = "capacity" in dialect.sources["capacity"] and dialect.meanings.get("capacity") == MEANINGS["capacity"]
    if is_whole and not reading.dialect:
        refuse_capacity_of_lanes(links)
    for_period = ~np.isnan(values["capacity"])
    units = dialect.units()
    length_unit = complete(links, reading, units, places) or spelt_as(units.length or "", METRES)
    frame["capacity"] *= np.where(for_period, 1, dialect.period_factor())
    length_unit = dialect.finish(links, length_unit)
    dialect.meanings |= apply_access(links, reading.use, rows)
    if np.isinf(frame["free_flow_time"]).all() and USES in frame:
        rows.fail("every link is closed; --use names the use that the links allow")
    for name, usual in (USUAL_DEFAULTS | {"lanes": 1.0}).items():
        frame[name] = frame[name].fillna(usual)
    dialect.meanings |= {name: MEANINGS[name] for name in _FIRST[:3]}
    spare = ("lane_capacity", "free_speed", "lanes", *(name for name in ROAD_TYPES[2:] if name not in _DESCRIPTIVE))
    links.frame = frame[[*_FIRST, *(name for name in frame if name not in (*_FIRST, *spare)), "lanes"]]
    return links, written, length_unit


def shapes_of(dialect: Standard) -> tuple[np.ndarray, np.ndarray] | None:
    """Each row's WKT, and whether it runs against the link."""
    rows = dialect.links
    cells = rows.frame["geometry"].to_numpy(object) if "geometry" in rows else np.full(len(rows), np.nan, object)
    shared = dialect.folder.table("geometry", ("geometry_id",), (), ("geometry",)) if "geometry_id" in rows else None
    if shared is not None and "geometry" in shared and "geometry_id" in shared:
        shapes = shared.frame.dropna(subset="geometry_id").drop_duplicates("geometry_id")
        places = locate(*(each["geometry_id"].astype(str).to_numpy(object) for each in (rows.frame, shapes)))
        cells = np.where(pd.isna(cells), np.append(shapes["geometry"].to_numpy(object), np.nan)[places], cells)
    dialect.meanings |= {"geometry": MEANINGS["geometry"], "geometry_id": "the link's shape, in geometry.csv"}
    if pd.isna(cells).all():
        return None
    flags = pd.to_numeric(rows.frame["dir_flag"].astype(object), errors="coerce") if "dir_flag" in rows else 1
    return cells, np.broadcast_to((flags == -1) & ("dir_flag" not in dialect.meanings), len(rows))


def _carried_over(dialect: Standard) -> dict[str, np.ndarray]:
    """The columns that need no rule: descriptions, uses, tolls by class, and pyrel's own."""
    rows = dialect.links
    own = [name for name in link_defaults() if name not in _FIRST and name in rows]
    texts = [name for name in (*_DESCRIPTIVE, *ROAD_TYPES, "segment", "delay") if name in rows]
    columns = {name: rows.frame[name].to_numpy() for name in dict.fromkeys(texts)}
    if "link_type_name" in rows and "facility_type" not in rows:
        columns["facility_type"] = columns["link_type_name"]
    columns |= {name: values_in(rows, name) for name in own if rows.frame[name].notna().any()}
    dialect.meanings |= {name: MEANINGS.get(name, "a parameter of a delay function or a model") for name in own}
    dialect.meanings |= {name: MEANINGS[name] for name in texts if name in MEANINGS and name != USES}
    lists, by_type = [name for name in dialect.uses if name in rows], dialect.uses_by_type()
    if lists or pd.notna(by_type).any():
        cells = rows.frame[lists].to_numpy(object, copy=True)
        cells[np.char.strip(cells.astype(str)) == ""] = None
        cells = np.column_stack([cells, by_type])
        first = cells[np.arange(len(rows)), pd.notna(cells).argmax(axis=1)]
        columns[USES] = dialect.folder.with_groups(pd.Series(first, dtype=object)).to_numpy()
        dialect.meanings |= dict.fromkeys(lists, MEANINGS[USES])
    for name in map(str, rows.frame):
        if match := re.fullmatch(_CLASS_TOLL, name):
            columns[f"toll_{match[1] or match[2]}"] = rows.frame[name].to_numpy()
            dialect.meanings[name] = f"the toll of a class named {match[1] or match[2]}"
    return columns


def _link_ids(dialect: Standard, tail: np.ndarray, head: np.ndarray) -> tuple[Ids, Ids]:
    """Pyrel's and the file's. Where a road's two directions share an id, the second is told apart."""
    rows = dialect.links
    if "link_id" not in rows or rows.frame["link_id"].isna().all():
        rows.facts.append("links are numbered from 1, in order")
        return (np.arange(1, len(rows) + 1),) * 2
    ids, (codes,) = rows.ids("link_id")
    if len(ids) == len(rows):
        return ids[codes], ids[codes]
    first = np.unique(codes, return_index=True)[1][codes]
    back = (first != np.arange(len(rows))) & (tail[first] == head) & (head[first] == tail)
    if back.any():
        rows.facts.append(f"where opposite links have the same link_id, the second gets {BACK} after it")
    own = pd.Series(ids[codes].astype(str), dtype=object) + np.where(back, BACK, "")
    if not dialect.needs_link_ids:
        earlier = own.groupby(own).cumcount()
        rows.note_rows(earlier.to_numpy() > 0, "link_id is repeated, so it gets a count after it, such as :2")
        own = own.where(earlier == 0, own + ":" + (earlier + 1).astype(str))
    return own.to_numpy(object), ids[codes]

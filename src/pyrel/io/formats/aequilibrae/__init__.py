"""An AequilibraE project: a folder with project_database.sqlite, and its matrices in OMX."""

import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyrel.errors import InputError, counted, first_few
from pyrel.inputs.headings import ADVICE
from pyrel.inputs.table import Table
from pyrel.io import limits, packed
from pyrel.io.formats import omx
from pyrel.io.formats.aequilibrae.modes import Modes
from pyrel.io.formats.aequilibrae.turns import turns_of
from pyrel.io.formats.link_table import links_in, network_of
from pyrel.io.formats.reading import Reading
from pyrel.io.source import SQLITE, Source, open_source
from pyrel.network import Demand, Network
from pyrel.network.modes import with_modes
from pyrel.network.nodes import Coordinates
from pyrel.network.stated import with_crossing_stated, with_fact
from pyrel.network.uses import USES
from pyrel.network.zones import with_centroids

_DATABASE = "project_database.sqlite"
_BOOKKEEPING = ("ogc_fid", "osm_id")
_FIXED_COSTS = ["fixed_cost_ab", "fixed_cost_ba"]
_LINES = (2, 1002, 2002, 3002)  # the SpatiaLite classes of plain lines, whose coordinates are laid out as in WKB
_HEADER = 39  # the bytes before a SpatiaLite geometry's class


def recognises(source: Source) -> bool:
    return (source.path / _DATABASE).is_file() if source.path.is_dir() else (source.data or b"").startswith(SQLITE)


def read_demand(source: Source) -> Demand:
    folder = (source.path if source.path.is_dir() else source.path.parent) / "matrices"
    files = sorted(folder.glob("*.omx"))
    if len(files) != 1:
        found = f"; it has {first_few([str(file) for file in files])}" if files else ", to which AequilibraE exports"
        raise InputError(f"{source.name}: this is a project, where the demand belongs; name an OMX file{found}")
    return omx.read_demand(open_source(files[0]))


def read_network(source: Source, reading: Reading) -> Network:
    name = str(source.path / _DATABASE) if source.path.is_dir() else source.name
    with _opened(name, source) as database:
        frame, nodes = (_table(database, table, required=True) for table in ("links", "nodes"))
        mode_rows, listed, about = (_table(database, table) for table in ("modes", "turn_restrictions", "about"))
    places, crs = _places(Table(nodes, f"{name}, nodes"), reading.crs)
    frame = frame.drop(columns=list(_BOOKKEEPING), errors="ignore")
    if "geometry" in frame:
        frame["geometry"] = frame["geometry"].map(_line)
    frame, facts = _with_tolls(frame, name)
    letters = "".join(map(str, frame["modes"].dropna().unique())) if "modes" in frame else ""
    modes = Modes(Table(mode_rows, f"{name}, modes"), letters or "c")
    if "modes" in frame:
        frame[USES] = modes.spelt(frame.pop("modes"))
    links = links_in(replace(source, name=name, frame=frame, data=None))
    if "link_id" in links:
        links.frame = links.frame.set_axis(pd.Index(links.frame["link_id"], name="link"))
    links.length_unit = "metre"
    links.facts.insert(0, "an AequilibraE project, with lengths in metres")
    links.facts += facts
    network = network_of(links, reading, crs, places)
    marked = Table(nodes[nodes["is_centroid"] == 1] if "is_centroid" in nodes else nodes[:0], name)
    # AequilibraE blocks flows through centroids unless it is told not to, as it must be where every node is one.
    centroids = marked.ids("node_id")[0] if len(marked) else np.empty(0, np.int64)
    network = with_centroids(network, centroids, blocked=len(marked) < len(nodes))
    network = network if len(marked) < len(nodes) else with_crossing_stated(network)

    u_turns = dict(zip(about.get("infoname", ()), about.get("infovalue", ()), strict=False)).get("allow_uturns")
    # Where every other turn is free, no path gains by a U-turn.
    if len(listed) or (reading.turns is not None and u_turns is not None):
        rows = Table(listed.set_axis(pd.RangeIndex(1, len(listed) + 1)), f"{name}, turn_restrictions")
        turns, refusals = turns_of(network, rows, modes, reading.use, str(u_turns) != "1")
        modes.update({letter: replace(modes[letter], refusal=why) for letter, why in refusals.items()})
        fact = f"{counted(len(turns), 'turn')} banned or penalised" + ", with the U-turns" * (str(u_turns) != "1")
        network = with_fact(network.with_turns(turns), fact)
    return with_modes(network, modes.values(), reading.use)


def _with_tolls(frame: pd.DataFrame, name: str) -> tuple[pd.DataFrame, list[str]]:
    """The fixed costs are the tolls, unless the user has said what those are. A blank is no cost."""
    costs = [each for each in _FIXED_COSTS if each in frame]
    frame = frame.assign(**{each: frame[each].where(frame[each].notna(), 0) for each in costs})
    advice = ADVICE.get()
    if advice.columns.keys() & {"toll", "toll_ab", "toll_ba"} or advice.unused & {"fixed_cost", *costs}:
        return frame, []
    if (frame[costs] == 0).all(axis=None):
        return frame.drop(columns=costs), []
    others = [each for each in ("toll", "toll_ab", "toll_ba") if each in frame]
    if (frame[others].notna() & (frame[others] != 0)).any(axis=None):
        raise InputError(
            f"{name}: the tolls may be {costs[0]} or {others[0]}; say which with --columns toll=fixed_cost, or give "
            "--columns " + ",".join(f"{each}=unused" for each in costs)
        )
    tolls = {each.replace("fixed_cost", "toll"): frame.get(each, 0) for each in _FIXED_COSTS}
    return frame.drop(columns=[*costs, *others]).assign(**tolls), ["fixed_cost is read as toll"]


@contextmanager
def _opened(name: str, source: Source) -> Iterator[sqlite3.Connection]:
    """Only to read, and with nothing run that the file itself defines."""
    with packed.reading(name, "an AequilibraE project", sqlite3.Error):
        with Path(name).open("rb") as file:
            is_packed = source.data is not None and file.read(len(SQLITE)) != SQLITE
        address = ":memory:" if is_packed else f"{Path(name).resolve().as_uri()}?mode=ro"
        with closing(sqlite3.connect(address, uri=True)) as database:
            if is_packed:
                database.deserialize(source.data or b"")
            database.text_factory = lambda data: data.decode(errors="replace")
            database.execute("PRAGMA trusted_schema = OFF")
            yield database


def _table(database: sqlite3.Connection, name: str, required: bool = False) -> pd.DataFrame:
    """A stored table only: a view or a virtual table could compute without end, or read another file."""
    stored = "SELECT 1 FROM sqlite_master WHERE type = 'table' AND rootpage > 0 AND name = ? COLLATE NOCASE"
    if not database.execute(stored, (name,)).fetchone():
        if required:
            raise sqlite3.DatabaseError(f"it has no table {name}")
        return pd.DataFrame()
    limits.check_rows(database.execute(f"SELECT count(*) FROM {name}").fetchone()[0])
    rows = database.execute(f"SELECT * FROM {name}")
    return pd.DataFrame(rows.fetchall(), columns=[column[0].lower() for column in rows.description])


def _places(nodes: Table, crs: str | None) -> tuple[Coordinates | None, str | None]:
    nodes.require(["node_id"])
    blobs = nodes.frame["geometry"] if "geometry" in nodes else ()
    points = [struct.unpack_from(f"{_order(blob)}i2d", blob, 2) if _is_geometry(blob) else None for blob in blobs]
    if not (srid := next((point[0] for point in points if point), None)):
        return None, crs
    xy = np.array([point[1:] if point else (np.nan, np.nan) for point in points])
    crs = crs or (f"EPSG:{srid}" if srid > 0 else None)
    return Coordinates.read(Table(nodes.frame[["node_id"]].assign(x=xy[:, 0], y=xy[:, 1]), nodes.source), crs), crs


def _line(blob: Any) -> bytes | None:
    """As WKB."""
    is_line = _is_geometry(blob) and struct.unpack_from(f"{_order(blob)}i", blob, _HEADER)[0] in _LINES
    return blob[1:2] + blob[_HEADER:-1] if is_line else None


def _is_geometry(blob: object) -> bool:
    return isinstance(blob, bytes) and len(blob) > _HEADER + 4 and blob[0] == 0 and blob[_HEADER - 1] == 0x7C


def _order(blob: bytes) -> str:
    return "<" if blob[1] else ">"

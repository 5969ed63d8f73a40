"""GMNS and its dialects: a folder with link.csv, node.csv and perhaps more. Each dialect's rules are one class."""

import numpy as np
import pandas as pd

from pyrel.errors import InputError, counted
from pyrel.inputs.ids import locate
from pyrel.inputs.table import Table
from pyrel.io.formats import plain
from pyrel.io.formats.column_notes import note_unused
from pyrel.io.formats.gmns.dialects import DIALECTS, dialect_of
from pyrel.io.formats.gmns.folder import ENDS, Folder, without_nan
from pyrel.io.formats.gmns.links import links_of, read_rows, report, shapes_of
from pyrel.io.formats.gmns.movements import turns_of
from pyrel.io.formats.gmns.zones import HUB, zoning_of
from pyrel.io.formats.reading import Reading
from pyrel.io.source import Source, open_source, read_table
from pyrel.network import Demand, Network
from pyrel.network.network import with_centroids, with_node_data
from pyrel.network.nodes import Coordinates
from pyrel.network.shapes import with_shapes
from pyrel.network.two_way import BOTH, by_direction, words_in


def recognises(source: Source) -> bool:
    if source.path.is_dir():
        return True
    headings = set(source.headings(ENDS))
    return set(ENDS) <= headings and bool(headings & {"free_speed", "vdf_fftt1", "vdf_fftt"})


def read_demand(source: Source) -> Demand:
    if not source.path.is_dir():
        raise InputError(f"{source.name}: this is a link table, where the demand belongs; the network comes first")
    return plain.read_demand(open_source(Folder(source).needed("demand")))


def read_network(source: Source, reading: Reading) -> Network:
    folder = Folder(source)
    kind = DIALECTS[reading.dialect] if reading.dialect else dialect_of(folder)
    rows = read_rows(folder, kind)
    rows.facts.insert(0, kind.title)
    nodes = without_nan(read_table(folder.needed("node"), ("node_id", "zone_id"), ("x", "y")))
    nodes.require(["node_id"])
    note_unused(nodes, (), r"delay|toll|penalt|capacity")
    crs = reading.crs or folder.config.get("crs")
    places = Coordinates.read(nodes, crs) if "x" in nodes else None
    linked, (tail, head) = rows.ids("from_node", "to_node")
    node_ids, (node,) = nodes.ids("node_id")
    known = locate(linked, node_ids) >= 0
    rows.refuse(~(known[tail] & known[head]), lambda _: f"a node of this link is not in {nodes.source}")

    dialect = kind(folder, rows, reading)
    (links, written_id, length_unit), sides = links_of(dialect, places), dialect.sides()
    links, back = by_direction(links, sides)
    row = np.repeat(np.arange(len(rows)), 1 + (sides == BOTH))
    turns, shapes = turns_of(dialect, links, written_id[row], dialect.bans_u_turns()[row]), shapes_of(dialect)
    links.facts += [f"{counted(len(turns), 'turn')} banned or penalised"] if turns else []
    report(dialect)

    is_zone = dialect.is_zone(words_in(nodes, "zone_id")) if "zone_id" in nodes else np.zeros(len(nodes), bool)
    zoning, connectors = zoning_of(nodes, is_zone, linked, reading.zones, dialect.zones_load)
    hubs = [each for each in connectors.get("from_node", ()) if str(each).startswith(HUB)]
    blocked = node_ids[node][dialect.blocked(nodes, is_zone)]
    blocked = blocked[(locate(blocked, linked) >= 0) & ~np.isin(blocked.astype(str), connectors.get("to_node", ()))]
    tolled = links.frame.filter(regex="^toll").apply(pd.to_numeric, errors="coerce").fillna(0).any(axis=None)
    network = Network(
        _with_connectors(links, connectors, nodes.notes),
        turns=turns,
        blocked_nodes=[*hubs, *blocked],
        toll_factor=(dialect.toll_factor() or None) if tolled else None,
        time_unit="minutes",
        length_unit=length_unit,
    )
    marked = words_in(nodes, "node_type") == "centroid" if "node_type" in nodes else np.zeros(len(nodes), bool)
    marked |= np.isin(words_in(nodes, "is_centroid"), ["1", "true"]) if "is_centroid" in nodes else False
    centroids = zoning.node_id[zoning.zone_id.astype(str) != "0"] if zoning and zoning.used else node_ids[node][marked]
    network = with_centroids(with_node_data(network, places, zoning), centroids, blocked=False)
    if shapes is None:
        return network
    cells = np.append(shapes[0][row], np.full(len(connectors), None))
    return with_shapes(network, cells, np.append(shapes[1][row] ^ back, np.zeros(len(connectors), bool)), crs)


def _with_connectors(links: Table, connectors: pd.DataFrame, notes: list[str]) -> Table:
    frame, line_of, last = links.frame.reset_index(drop=True), links.line_of, len(links) - 1
    if len(connectors):
        more = {"background_flow": 0.0} if "background_flow" in frame else {}
        frame = pd.concat([frame, connectors.assign(**more)], ignore_index=True)
    return Table(
        frame,
        links.source,
        lambda at: line_of(min(at, last)) if line_of else at + 1,
        [*links.notes, *notes],
        links.facts,
    )

"""GMNS and its dialects: a folder with link.csv, node.csv and perhaps more. Each dialect's rules are one class."""

import numpy as np
import pandas as pd

from pyrel.errors import InputError, counted, first_few
from pyrel.inputs.ids import locate
from pyrel.inputs.table import Table
from pyrel.io.formats import plain
from pyrel.io.formats.column_notes import refuse_telling, report_columns
from pyrel.io.formats.defaults import values_in
from pyrel.io.formats.gmns.dialects import DIALECTS, dialect_of
from pyrel.io.formats.gmns.folder import ENDS, Folder, without_nan
from pyrel.io.formats.gmns.links import links_of, read_rows, shapes_of
from pyrel.io.formats.gmns.lists import Lists
from pyrel.io.formats.gmns.movements import turns_of
from pyrel.io.formats.gmns.zones import HUB, zoning_of
from pyrel.io.formats.reading import Reading
from pyrel.io.source import Source, open_source, read_table
from pyrel.network import Demand, Network
from pyrel.network.demand import with_trips
from pyrel.network.modes import with_modes
from pyrel.network.nodes import Coordinates
from pyrel.network.shapes import with_shapes
from pyrel.network.stated import with_crossing_stated, with_node_data
from pyrel.network.two_way import BOTH, by_direction, words_in
from pyrel.network.zones import with_centroids


def recognises(source: Source) -> bool:
    if source.path.is_dir():
        return True
    headings = set(source.headings(ENDS))
    return set(ENDS) <= headings and bool(headings & {"free_speed", "vdf_fftt1", "vdf_fftt"})


def read_demand(source: Source) -> Demand:
    if not source.path.is_dir():
        raise InputError(f"{source.name}: this is a link table, where the demand belongs; the network comes first")
    lists = Lists(folder := Folder(source))
    if len(names := lists.demand_names()) > 1:
        raise InputError(
            f"{source.name}: its settings list several demand files ({first_few(names)}); give one of them, or give "
            "each to a class with --classes or to a period with --periods"
        )
    demand = plain.read_demand(open_source((folder.named(names[0]) if names else None) or folder.needed("demand")))
    factors = values_in(lists.demand_files, "scale_factor")
    if not len(factors) or np.isnan(factors[0]):
        return demand
    if not 0 < factors[0] < np.inf:
        lists.demand_files.fail(f"scale_factor is {factors[0]:g}, and must be finite and above 0")
    return with_trips(demand, demand.trips * factors[0], demand.intrazonal_trips * factors[0])


def read_network(source: Source, reading: Reading) -> Network:
    folder = Folder(source)
    kind = DIALECTS[reading.dialect] if reading.dialect else dialect_of(folder)
    rows = read_rows(folder, kind)
    rows.facts.insert(0, kind.title)
    nodes = without_nan(read_table(folder.needed("node"), ("node_id", "zone_id"), ("x", "y")))
    nodes.require(["node_id"])
    refuse_telling(nodes, (), r"^(node_)?(delay|toll|penalty)$")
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
    report_columns(rows, dialect.meanings, dialect.idle_columns())
    dialect.check_side_files()

    is_zone = dialect.is_zone(words_in(nodes, "zone_id")) if "zone_id" in nodes else np.zeros(len(nodes), bool)
    zoning, connectors = zoning_of(nodes, is_zone, linked, reading.zones, dialect.zones_load)
    hubs = [each for each in connectors.get("from_node", ()) if str(each).startswith(HUB)]
    blocked = node_ids[node][dialect.blocked(nodes, is_zone)]
    blocked = blocked[(locate(blocked, linked) >= 0) & ~np.isin(blocked.astype(str), connectors.get("to_node", ()))]
    links.facts += [fact for fact in nodes.facts if HUB in fact]
    network = Network(
        _with_connectors(links, connectors, nodes.notes),
        turns=turns,
        blocked_nodes=[*hubs, *blocked],
        time_unit="minutes",
        length_unit=length_unit,
    )
    centroids = node_ids[node][dialect.centroids(nodes, is_zone)]
    are_all = (locate(linked, np.unique(centroids)) >= 0).all()  # then they are junctions too
    network = with_modes(with_node_data(network, places, zoning), dialect.modes(length_unit), reading.use)
    network = with_centroids(network, centroids[:0] if are_all else centroids, blocked=False)
    network = with_crossing_stated(network) if are_all or dialect.states_crossing() else network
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

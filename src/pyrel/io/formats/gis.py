"""A layer of lines in a GeoPackage, a Shapefile or GeoJSON."""

from dataclasses import replace

import numpy as np

from pyrel.arrays import Floats, Ids, frozen
from pyrel.errors import InputError, counted, first_few
from pyrel.inputs.table import Table
from pyrel.io.formats import plain
from pyrel.io.formats.link_table import links_in, network_of
from pyrel.io.formats.places import chosen_system, read_nodes
from pyrel.io.formats.reading import Reading
from pyrel.io.formats.units import SHAPE_METRES
from pyrel.io.source import Source
from pyrel.network import Demand, Network
from pyrel.network.ground import WGS84, converted, ground_lengths, in_metres, is_on_earth, system, title
from pyrel.network.junctions import NEAR, SNAP, Junctions, junctions
from pyrel.network.lines import Lines, distances
from pyrel.network.nodes import Coordinates, crs_name, in_degrees, marked_centroids
from pyrel.network.shapes import node_places
from pyrel.network.well_known import Geometries, read_lines
from pyrel.network.zones import with_centroids

_ENDS = ("from_node", "to_node")
_SAMPLE = 500  # lines


def recognises(source: Source) -> bool:
    return source.has_shapes


def read_demand(source: Source) -> Demand:
    assert source.frame is not None
    return plain.read_demand(replace(source, frame=source.frame.drop(columns="geometry")))


def read_network(source: Source, reading: Reading) -> Network:
    links = links_in(source)
    links.require(["geometry", *(_ENDS if any(end in links for end in _ENDS) else ())])
    lines, shapes, unreadable, gaps = read_lines(cells := links.frame["geometry"].to_numpy(object))
    if unreadable.any() and not len(lines.xy):
        links.fail("this layer has no lines, and a network needs them; FILE#LAYER names another layer")
    crs = _system(links, source.crs, crs_name(reading.crs))
    if is_on_earth(crs):
        links.frame[SHAPE_METRES] = _lengths(links, lines, crs)
        links.frame["geometry"] = np.where(unreadable, cells, shapes)  # so that they are parsed only once
    if gaps.any():
        starts = np.nan_to_num(lines.ends()[0])
        wide = distances(*np.split(in_metres(np.vstack([starts, starts + gaps[:, None] * [0, 1]]), crs), 2)) > SNAP
        links.note_rows(wide, "the parts of this line do not meet, and are joined into one link")
    nodes = None if reading.nodes is None else read_nodes(reading.nodes)
    given = nodes and _given_nodes(links, *nodes, crs)
    if "from_node" in links:
        ids, (tail, head) = links.ids(*_ENDS)
        xy = node_places(lines, tail, head, len(ids))
        links.note_rows((lines.counts == 0) & ~unreadable, "this link has no line")
    else:
        ids, xy = _add_nodes(links, lines, shapes, crs, given)
        if given is None and reading.centroids is None:
            links.note(
                f"{links.source}: it has no from_node and to_node, so its {counted(len(ids), 'node')} are numbered "
                "from west to east; give your zones with --centroids, or your node ids with --nodes"
            )
    network = network_of(links, reading, crs, _places(ids, xy, given, crs))
    return with_centroids(network, marked_centroids(nodes[0]), blocked=False) if nodes else network


def _lengths(links: Table, lines: Lines, crs: str) -> Floats:
    """In metres. Given lengths need only a sample to show their unit. The outermost lines test the system."""
    rows = np.flatnonzero(lines.counts)
    if "length" in links and len(rows) > _SAMPLE:
        outermost = [pick(axis) for axis in lines.xy.T for pick in (np.argmin, np.argmax)]
        rows = np.union1d(rows[:: len(rows) // _SAMPLE], np.searchsorted(lines.bounds, outermost, "right") - 1)
    metres = np.full(len(lines), np.nan)
    metres[rows] = ground_lengths(lines.take(rows), crs)
    if len(outside := rows[np.isnan(metres[rows])]):
        raise InputError(
            f"{links.place(outside[0])}: the line has no place in {title(crs)}; "
            "give the system that it is in with --crs"
        )
    return metres


def _system(links: Table, own: str | None, told: str | None) -> str | None:
    if not (crs := chosen_system(links, own, told)):
        if "length" in links:
            links.facts.append("no coordinate system; --crs names one")
        else:
            links.note(f"{links.source}: it names no coordinate system, so its lines give no lengths; --crs names one")
        return None
    links.facts.append(f"coordinates in {title(crs)}")
    return crs


def _given_nodes(links: Table, table: Table, own: str | None, crs: str | None) -> Coordinates:
    """In the system of the lines."""
    nodes = Coordinates.read(table, crs)
    links.notes += table.notes
    if not own and is_on_earth(crs) and system(crs).is_projected and in_degrees(nodes.xy):
        own = WGS84
        links.note(f"{table.source}: its coordinates are taken as longitudes and latitudes")
    if is_on_earth(own) and is_on_earth(crs):
        return replace(nodes, xy=converted(nodes.xy, own, crs))
    return nodes


def _places(ids: Ids, xy: Floats, given: Coordinates | None, crs: str | None) -> Coordinates | None:
    if given is not None:
        xy = np.where(np.isfinite(told := given.of(ids)), told, xy)
    return Coordinates(frozen(ids), frozen(xy), crs) if np.isfinite(xy).any() else None


def _add_nodes(
    links: Table, lines: Lines, shapes: Geometries, crs: str | None, given: Coordinates | None
) -> tuple[Ids, Floats]:
    """Give the links the nodes at which their lines end."""
    links.refuse(
        lines.counts == 0,
        lambda _: "there is no line that can be read, and no from_node and to_node",
        "draw it, or remove the row",
    )
    if not lines.counts.all():  # `check` goes on past those rows
        lines = lines.take(np.where(lines.counts > 0, np.arange(len(lines)), lines.counts.argmax()))
    if not len(lines.xy):
        links.fail("this layer has no lines")
    found = junctions(lines, shapes, crs)
    ids = np.arange(1, len(found.xy) + 1) if given is None else _ids_from(given, found.xy, links)
    links.frame["from_node"], links.frame["to_node"] = ids[found.tail], ids[found.head]
    links.facts.append(f"nodes where lines end within {SNAP:g} m of one another")
    _note_doubts(links, found)
    return ids, found.xy


def _ids_from(given: Coordinates, xy: Floats, links: Table) -> Ids:
    """Each given node names the line end that it is at. The other ends get ids that no given node has."""
    from scipy.spatial import KDTree

    ends, points = np.split(in_metres(np.vstack([xy, given.xy]), given.crs), [len(xy)])
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    apart, end = map(np.asarray, KDTree(ends).query(points[placed]))
    near = np.argsort(apart, kind="stable")[: int((apart <= NEAR).sum())]
    taken, first = np.unique(end[near], return_index=True)
    names = placed[near[first]]
    if not len(names):
        links.fail(f"no line ends within {NEAR:g} m of a point of --nodes; are both in the same coordinate system?")
    if len(unused := np.delete(given.node_id, names)):
        links.note(f"{links.source}: these nodes are not used, as no line end is theirs: {first_few(unused.tolist())}")
    count = np.cumsum(~np.isin(np.arange(len(xy)), taken))
    whole = given.node_id.dtype.kind == "i"
    ids = given.node_id.max() + count if whole else np.array([f"end:{k}" for k in count], object)
    ids[taken] = given.node_id[names]
    return ids


def _note_doubts(links: Table, found: Junctions) -> None:
    def at(node: int) -> str:
        return "({:.10g}, {:.10g})".format(*found.xy[node])

    if len(misses := found.near_misses):
        places = first_few([at(node) for node in misses[:3, 0]], len(misses), 3)
        links.note(f"{links.source}: lines end within {NEAR:g} m of one another, and are not joined, at {places}")
    if len(passed := found.on_lines):
        places = first_few([f"row {line + 1} at {at(node)}" for node, line in passed[:3]], len(passed), 3)
        links.note(
            f"{links.source}: a line ends on the middle of another, and is not joined; if they meet, split {places}"
        )

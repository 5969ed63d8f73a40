"""The true shapes of links. They are kept by link id, so that they outlive changes to the network."""

import re

import numpy as np

from pyrel.arrays import Flags, Floats, Integers, frozen, quietly
from pyrel.errors import first_few, warn
from pyrel.inputs.ids import alike, locate
from pyrel.network.ground import converted, is_on_earth
from pyrel.network.lines import Lines, Shapes, distances
from pyrel.network.network import Network
from pyrel.network.nodes import Coordinates, crs_name
from pyrel.network.well_known import as_text, read_lines


def has_shapes(cells: np.ndarray) -> bool:
    """Whether a column of text is meant as WKT, or as WKB in hexadecimal."""
    return any(isinstance(cell, str) and re.search(r"\(|^[0-9A-Fa-f]{40}", cell) for cell in cells)


def with_shapes(network: Network, cells: np.ndarray, backwards: Flags, crs: str | None) -> Network:
    """A copy whose links have these shapes: WKT, WKB or None. Those that are `backwards` run from head to tail.

    If the nodes have no coordinates, they get those of the lines' ends.
    """
    (lines, _, unreadable, _), notes, places = read_lines(cells), network.notes, network.coordinates
    if unreadable.any():
        ids = first_few(network.link_id[unreadable][:5].tolist(), int(unreadable.sum()))
        notes = (*notes, warn(f"{network.source}: these links' shapes are no lines, so they are drawn straight: {ids}"))
    if not len(lines.xy):
        return network._replaced(notes=notes)
    if backwards.any():
        lines = lines.take(np.arange(len(lines)), backwards)
    crs = crs_name(crs) or (places.crs if places else None)
    if places is None:
        xy = node_places(lines, network.tail, network.head, len(network.node_id))
        places = Coordinates(network.node_id, frozen(xy), crs)
    ends = network.node_id[network.tail], network.node_id[network.head]
    shapes = Shapes(network.link_id, *ends, lines, crs, None if network.coordinates else places)
    return network._replaced(shapes=shapes, coordinates=places, notes=notes)


def link_lines(network: Network) -> Lines:
    """Each link's own shape from tail to head, in the nodes' system. A link whose nodes have changed has none."""
    shapes, places = network.shapes, network.coordinates
    if shapes is None or places is None:
        return Lines.of_counts(np.empty((0, 2)), np.zeros(len(network.link_id), int))
    rows = locate(network.link_id, shapes.link_id)
    tail, head, was_tail, was_head = alike(
        network.node_id[network.tail], network.node_id[network.head], shapes.from_node[rows], shapes.to_node[rows]
    )
    same, turned = (tail == was_tail) & (head == was_head), (tail == was_head) & (head == was_tail)
    lines = shapes.lines.take(np.where(same | turned, rows, -1), ~same)
    if shapes.crs != places.crs and is_on_earth(shapes.crs) and is_on_earth(places.crs):
        lines = Lines(converted(lines.xy, shapes.crs, places.crs), lines.bounds)
    (first, last), xy = lines.ends(), places.of(network.node_id)
    start, end = xy[network.tail], xy[network.head]
    with quietly():
        along, against = (distances(a, start) + distances(b, end) for a, b in ((first, last), (last, first)))
        lengths = lines.sums(distances(lines.xy[1:], lines.xy[:-1]))
        elsewhere = np.minimum(along, against) > 4 * (lengths + distances(start, end))  # as in another system
    return lines.take(np.where(elsewhere | ~np.isfinite(lengths), -1, np.arange(len(lines))), against < along)


def shape_texts(network: Network) -> list[str]:
    return as_text(link_lines(network))


def node_places(lines: Lines, tail: Integers, head: Integers, nodes: int) -> Floats:
    """Where each node is, by the ends of its links' lines. NaN for a node that has no line."""
    has = lines.counts > 0
    node, neighbour = np.append(tail[has], head[has]), np.append(head[has], tail[has])
    first, last = lines.ends() if has.all() else (each[has] for each in lines.ends())
    ends, xy = np.vstack([first, last]), np.full((nodes, 2), np.nan)
    chosen = np.zeros(nodes, int)
    chosen[node] = np.arange(len(node))
    if not np.array_equal(ends.take(chosen[node], axis=0), ends):
        ends = _as_they_meet(ends, node, neighbour, chosen)
    used = np.bincount(node, minlength=nodes) > 0
    xy[used] = ends[chosen[used]]
    return xy


def _as_they_meet(ends: Floats, node: Integers, neighbour: Integers, chosen: Integers) -> Floats:
    """A line may be drawn against its link. Its end at a node is the one nearer to another road at that node.

    `ends` has all first points and then all last ones, and `chosen` one of them for each node.
    """
    far = np.roll(ends, len(ends) // 2, axis=0)
    differs, second = neighbour != neighbour[chosen[node]], np.full(len(chosen), -1)
    second[node[differs]] = np.flatnonzero(differs)
    other = np.where(differs, chosen[node], second[node])
    options = ends.take(other, axis=0), far.take(other, axis=0)
    along, against = (
        np.where(other < 0, 0, np.minimum(*(distances(own, each) for each in options))).reshape(2, -1).sum(axis=0)
        for own in (ends, far)
    )
    return np.where(np.tile(against < along, 2)[:, None], far, ends)

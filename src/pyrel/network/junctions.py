"""Nodes where lines end, and the places where lines look joined and are not."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Integers
from pyrel.network.ground import in_metres
from pyrel.network.lines import Lines, distances
from pyrel.network.topology import are_linked, neighbours, parts
from pyrel.network.well_known import Geometries

SNAP, NEAR = 0.1, 2.0  # metres: ends this close are one node, and ends this close are doubted


class Junctions(NamedTuple):
    """Nodes are numbered from 0 in order of x and then y, so the order of the lines does not matter."""

    tail: Integers
    head: Integers
    xy: Floats
    near_misses: Integers  # pairs of nodes that no line joins
    on_lines: Integers  # pairs of a node and a line that passes it


def junctions(lines: Lines, shapes: Geometries, crs: str | None) -> Junctions:
    """Every line must have points. The `shapes` are the same lines."""
    from scipy.spatial import KDTree

    codes, distinct = pd.factorize(_keys(np.vstack(lines.ends())))
    order = np.argsort(distinct)
    xy, node = distinct[order].view(float).reshape(-1, 2), np.argsort(order)[codes]
    points = in_metres(xy, crs)
    pairs = KDTree(points, balanced_tree=False, compact_nodes=False).query_pairs(NEAR, output_type="ndarray")
    if len(touching := pairs[distances(points[pairs[:, 0]], points[pairs[:, 1]]) <= SNAP]):
        group = pd.factorize(parts(touching[:, 0], touching[:, 1], len(xy), "weak"))[0]
        first = np.unique(group, return_index=True)[1]
        xy, points, node, pairs = xy[first], points[first], group[node], np.sort(group[pairs])
    tail, head = node.reshape(2, -1)
    joined = are_linked(pairs[:, 0], pairs[:, 1], np.minimum(tail, head), np.maximum(tail, head))
    pairs = np.unique(pairs[(pairs[:, 0] != pairs[:, 1]) & ~joined], axis=0)
    dead_ends = np.flatnonzero(neighbours(tail, head, len(xy)) == 1)
    passed = np.vstack([_at_bends(lines, xy), _beside(shapes, xy, dead_ends, _scale(xy, points, crs), tail, head)])
    passed = passed[(tail[passed[:, 1]] != passed[:, 0]) & (head[passed[:, 1]] != passed[:, 0])]
    return Junctions(tail, head, xy, pairs, passed[np.unique(passed[:, 0], return_index=True)[1]])


def _keys(xy: Floats) -> np.ndarray:
    """Each point as one complex number, which can be hashed and sorted."""
    return (np.ascontiguousarray(xy) + 0.0).view(complex).ravel()


def _scale(xy: Floats, points: Floats, crs: str | None) -> Floats:
    """Metres in one unit of x and of y, in the middle of the network."""
    if points.shape[1] == 2:
        return np.ones(2)
    step = 1e-4
    probes = in_metres(xy[len(xy) // 2] + np.array([[0, 0], [step, 0], [0, step]]), crs)
    return distances(probes[1:], probes[0]) / step


def _at_bends(lines: Lines, xy: Floats) -> Integers:
    """Nodes that are an inner point of a line, as where a road was not split at a junction."""
    inner = np.ones(len(lines.xy), bool)
    inner[lines.bounds[:-1]] = inner[lines.bounds[1:] - 1] = False
    at = np.flatnonzero(inner)
    at = at[pd.Index(lines.xy[:, 0][at]).isin(xy[:, 0])]
    node = pd.Index(_keys(xy)).get_indexer(pd.Index(_keys(lines.xy[at]))) if len(at) else at
    return np.column_stack([node, np.searchsorted(lines.bounds, at, "right") - 1])[node >= 0]


def _beside(shapes: Geometries, xy: Floats, nodes: Integers, scale: Floats, tail: Integers, head: Integers) -> Integers:
    """Those of these nodes that are near a line, and not near its ends."""
    import shapely

    near, line = shapely.STRtree(shapes).query(shapely.points(xy[nodes]), "dwithin", NEAR / scale.min())
    node, spots = nodes[near], xy * scale
    apart = np.minimum(*(distances(spots[node], spots[end[line]]) for end in (tail, head))) > NEAR
    node, line = np.unique([node[apart], line[apart]], axis=1)
    flat = shapely.transform(shapes[line], lambda points: points * scale)
    is_near: Flags = shapely.dwithin(flat, shapely.points(spots[node]), NEAR)
    return np.column_stack([node, line])[is_near]

"""Whether trips can use a scheme's new links."""

import re

import numpy as np

from pyrel.arrays import Flags, Integers, ratio
from pyrel.inputs.ids import locate
from pyrel.jobs.appraise.new_links import NewLinks
from pyrel.network import Network
from pyrel.network.nodes import in_degrees
from pyrel.network.topology import neighbours, parts
from pyrel.network.units import METRES_IN_A_DEGREE
from pyrel.network.zones import like_connectors

_NEAR_MISS = 100.0  # metres, or the coordinates' unit: a line that ends this near a road was meant to meet it
_SHORT_OF = 0.1  # of the line's own length: the gap must be within this too, or it is a cul-de-sac in a town


def check_connected(network: Network, new: NewLinks) -> None:
    """A new node must be a zone, or lie on a way from the base's nodes back to them.

    A dead end is let be only where the coordinates show that it is far from every other road.
    """
    ids, nodes, tail, head = network.link_id, network.node_id, network.tail, network.head
    loops, count = new.is_new & (tail == head), len(nodes)
    new.refuse(loops, lambda row: f"new link {ids[row]} starts and ends at node {nodes[tail[row]]}")
    free = (locate(nodes, new.base.node_id) < 0) & ~new.model.zones(network) & ~network.is_blocked
    if not free.any():
        return
    group = np.where(free, np.arange(count), count)  # all other nodes are one
    weak, strong = (parts(group[tail], group[head], count + 1, how) for how in ("weak", "strong"))
    apart, one_way = free & (weak[:-1] != weak[-1]), free & (strong[:-1] != strong[-1])
    at_end = free & ((neighbours(tail, head, count) == 1) | ~_passed(tail, head, count))
    loose = np.flatnonzero(at_end if at_end.any() else one_way)
    bad = apart | np.isin(np.arange(count), loose[~_far_from_roads(network, loose)])
    spelt = {_plain(each): each for each in new.base.node_id.tolist()}

    def cause(row: int) -> str:
        node = tail[row] if bad[tail[row]] else head[row]
        what = "joins no road of the base" if apart[node] else "is a dead end"
        meant = spelt.get(_plain(nodes[node]))
        cure = f"did you mean node {meant}?" if meant is not None else "join it to a node of the base, or remove it"
        return f"new link {ids[row]} {what}, so no trip can use it. The base has no node {nodes[node]}; {cure}"

    new.refuse(new.is_new & (bad[tail] | bad[head]), cause)


def check_centroids(network: Network, new: NewLinks) -> None:
    """A road may serve the trips of a zone that no path may cross. It may not lead through such a node."""
    count, tail, head, model = len(network.node_id), network.tail, network.head, new.model
    blocked = network.is_blocked | (model.zones(network) & model.settings.block_zones)
    blocked &= locate(network.node_id, new.base.node_id) >= 0
    roads = new.is_new & ~like_connectors(network, model.road_classes(network))
    crossed = _passed(tail[roads], head[roads], count) & (neighbours(tail[roads], head[roads], count) > 1)
    bad = blocked & (crossed | ~model.zones_of_demand(network))

    def cause(row: int) -> str:
        node = network.node_id[tail[row] if bad[tail[row]] else head[row]]
        return (
            f"new link {network.link_id[row]} touches node {node}, which no path may cross, so no trip could go "
            "on from there. Join it to a junction. If it is a zone's connector, give it the "
            "road_class connector or a capacity of inf"
        )

    new.refuse(roads & (bad[tail] | bad[head]), cause)


def _passed(tail: Integers, head: Integers, count: int) -> Flags:
    """The nodes that these links both enter and leave."""
    return np.isin(np.arange(count), np.intersect1d(tail, head))


def _far_from_roads(network: Network, nodes: Integers) -> Flags:
    """From the straight line of every link that shares no node with their own links. False for a node with no place."""
    if network.coordinates is None:
        return np.zeros(len(nodes), bool)
    xy = network.coordinates.of(network.node_id)
    if in_degrees(xy):
        xy = xy * METRES_IN_A_DEGREE * [np.cos(np.radians(np.nanmean(xy[:, 1]))), 1]
    start, along = xy[network.tail], xy[network.head] - xy[network.tail]

    def is_far(node: int) -> bool:
        share = np.clip(ratio(((xy[node] - start) * along).sum(axis=1), (along**2).sum(axis=1)), 0, 1)
        own = (network.tail == node) | (network.head == node)
        near = np.append(network.tail[own], network.head[own])
        others = ~(np.isin(network.tail, near) | np.isin(network.head, near))
        reach = min(_NEAR_MISS, _SHORT_OF * np.hypot(*along[own].T).max())
        return not (np.hypot(*(start + share[:, None] * along - xy[node])[others].T) < reach).any()

    return np.array([np.isfinite(xy[node]).all() and is_far(node) for node in nodes], bool)


def _plain(node: object) -> str:
    """An id without what a slip of the hand changes: its case, spaces and zeros in front."""
    return re.sub(r"\s|(?<![0-9])0+(?=[0-9])", "", str(node).lower())

"""The nodes that stand for zones, and which of them paths may cross."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Integers
from pyrel.inputs.ids import locate
from pyrel.network.demand import Demand
from pyrel.network.network import Network, is_crossing_stated, other_columns, text_column, with_blocked_flags

# A "freeway connector" is a ramp, so only the words that belong with a zone may stand beside "connector".
_CONNECTOR = re.compile(r"(((cent(roid)?|zon(e|al)|taz|dummy|virtual) ?)?(conn(ect(or|ion))?|connectors)|centroid|cc)")
_KIND = re.compile(r"(.*_)?(type|class|category|facility|highway)(_name)?|.*(type|class)|ft|fc")
_FLAG = re.compile(r"(is_?)?(centroid_?)?connector|is_?centroid")
_NO_LIMIT = 99_999  # a capacity from here on stands for infinity


def nodes_of_zones(network: Network, demand: Demand) -> Integers:
    """The position of each zone's node, or -1."""
    if (zoning := network.zoning) is None or not zoning.used:
        return locate(demand.zone_id, network.node_id)
    return np.append(locate(zoning.node_id, network.node_id), -1)[locate(demand.zone_id, zoning.zone_id)]


def listed_zones(network: Network) -> Flags:
    """The nodes that the network's own files give as zones, whether or not they have trips."""
    loading = network.zoning.node_id if network.zoning and network.zoning.used else network.centroids
    return (locate(network.node_id, network.centroids) >= 0) | (locate(network.node_id, np.unique(loading)) >= 0)


def with_centroids_blocked(network: Network, demands: Iterable[Demand]) -> Network:
    """A copy in which no path may cross a centroid, unless the network's file says itself which nodes may be crossed.

    A centroid is a node that the files mark as one, or a zone that only connectors touch. Where nearly all nodes are
    marked, they are junctions too.
    """
    if is_crossing_stated(network):
        return network
    marked = locate(network.node_id, network.centroids) >= 0
    zones = listed_zones(network)
    for demand in demands:
        nodes = nodes_of_zones(network, demand)
        zones[nodes[nodes >= 0]] = True
    connectors = _named_connectors(network)
    connectors = connectors if connectors.any() else _unnamed_connectors(network, zones)
    off_road = _touched_by(network, connectors) & ~_touched_by(network, ~connectors)
    centroids = off_road & (zones | _is_idle_zone(network, off_road)) | (marked & (marked.mean() <= 0.9))
    return with_blocked_flags(network, centroids) if (centroids & ~network.is_blocked).any() else network


def _touched_by(network: Network, links: Flags) -> Flags:
    touched = np.zeros(len(network.node_id), bool)
    touched[network.tail[links]] = touched[network.head[links]] = True
    return touched


def _columns(network: Network, heading: re.Pattern[str]) -> list[tuple[Integers, list[str]]]:
    """Of each column with such a heading: the words that occur in it, and which of them each link has."""
    names = (name for name in map(str, other_columns(network)) if heading.fullmatch(name))
    found = (pd.factorize(text_column(network, name)) for name in names)
    return [(codes, [re.sub(r"[\s_-]+", " ", cell.lower()) for cell in cells]) for codes, cells in found]


def _named_connectors(network: Network) -> Flags:
    named = np.zeros(len(network.link_id), bool)
    for codes, words in _columns(network, _KIND):
        named |= np.array([bool(_CONNECTOR.fullmatch(word.removesuffix(" link"))) for word in words])[codes]
    for codes, words in _columns(network, _FLAG):
        named |= np.isin(words, ["1", "true", "yes", "y", "t"])[codes]
    return named


def _unnamed_connectors(network: Network, zones: Flags) -> Flags:
    """The links of a kind that most zones have, and have no others, while the roads are of other kinds.

    A kind is having no limit on capacity or taking no time, or a code of type that hardly any road has.
    """
    ends = zones[network.tail].astype(int) + zones[network.head]
    kinds = [(network.column("capacity") >= _NO_LIMIT) | (network.column("free_flow_time") == 0)]
    for codes, words in _columns(network, _KIND):
        for code in np.flatnonzero(np.bincount(codes[ends == 1]) >= zones.sum() / 2):
            on_roads = _touched_by(network, codes != code)
            roads = (on_roads[network.tail] & on_roads[network.head])[codes == code]
            kinds += [codes == code] if words[code].isdigit() and roads.mean() <= 0.05 else []
    found = np.zeros(len(ends), bool)
    for kind in kinds:
        on_roads = _touched_by(network, ~kind | (ends == 2))
        if (~kind & (ends == 0)).any() and np.sum(zones & ~on_roads) > zones.sum() / 2:
            found |= kind & (ends < 2)
    return found


def _is_idle_zone(network: Network, off_road: Flags) -> Flags:
    """A zone that the demand lacks has connectors both ways, each to a node on the roads.

    That tells it from a node within a ramp, or within a connector of several links.
    """
    count = len(network.node_id)
    tail, head = network.tail.astype(np.int64), network.head.astype(np.int64)
    two_way = np.isin(tail * count + head, head * count + tail)
    unlimited = network.column("capacity") >= _NO_LIMIT
    passing = ~(two_way | unlimited) | (off_road[tail] & off_road[head])
    return ~_touched_by(network, passing)

"""The nodes that stand for zones, and which of them paths may cross."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Ids, Integers
from pyrel.inputs.cells import YES
from pyrel.inputs.ids import locate
from pyrel.inputs.table import Table
from pyrel.network.demand import Demand
from pyrel.network.network import Network, other_columns, text_column
from pyrel.network.stated import is_crossing_stated
from pyrel.network.topology import are_linked, neighbours
from pyrel.uncertainty.road_classes import is_connector

# A "freeway connector" is a ramp, so only the words that belong with a zone may stand beside "connector".
_OF_ZONES = r"cent(roids?)?|zon(e|al)|taz|dummy|virtual|loading"
_CONNECTS = r"conn(ect(ors?|ions?|eur))?|cc|spigot|anbindung"
_CONNECTOR = re.compile(rf"(external ?|({_OF_ZONES}) ?)*({_CONNECTS}|{_OF_ZONES})( ({_OF_ZONES}))?( ?links?)?")
_KIND = re.compile(
    r".*(type?|class|category|facility|kind|hierarchy|function)(_?(name|desc.*|no|id|code))?|highway"
    r"|(ft|fc|funcl|func_?cl.*)(_(name|desc.*|code))?"
)
_LABEL = re.compile(r"((link|road|street)_?)?(name|label|desc.*|notes?|comments?)")
_FLAG = re.compile(r"(is_?)?(((centroid|zone)_?)?conn(ector)?|centroid|cc)(_(flag|link))?\??")
_CODE = re.compile(r"\d+|[a-z]{1,2}|access|feeder")  # a kind of link whose name does not say that it is a road
_MANY_ZONES = 20  # so many do not share a kind of link by chance, whatever it is called
_NO_LIMIT = 99_999  # a capacity from here on stands for infinity
_NINES = 9_999  # so may this one


def nodes_of_zones(network: Network, zones: Ids) -> Integers:
    """The position of each zone's node, or -1."""
    if (zoning := network.zoning) is None or not zoning.used:
        return locate(zones, network.node_id)
    return np.append(locate(zoning.node_id, network.node_id), -1)[locate(zones, zoning.zone_id)]


def listed_zones(network: Network) -> Flags:
    """The nodes that the network's own files give as zones, whether or not they have trips."""
    loading = network.zoning.node_id if network.zoning and network.zoning.used else network.centroids
    return (locate(network.node_id, network.centroids) >= 0) | (locate(network.node_id, np.unique(loading)) >= 0)


def all_zones(network: Network, demands: Iterable[Demand]) -> Flags:
    """Those, and the zones of these demands."""
    zones = listed_zones(network)
    for demand in demands:
        nodes = nodes_of_zones(network, demand.zone_id)
        zones[nodes[nodes >= 0]] = True
    return zones


def with_zones_blocked(network: Network, demands: Sequence[Demand], block_zones: bool | None) -> Network:
    """As the setting `block_zones` has it: no path may cross any zone, or by default no centroid."""
    if block_zones is False:
        return network
    network = with_centroids_blocked(network, demands)
    return with_blocked_flags(network, all_zones(network, demands)) if block_zones else network


def with_centroids_blocked(network: Network, demands: Iterable[Demand]) -> Network:
    """A copy in which no path may cross a centroid, unless the network's file says itself which nodes may be crossed.

    A centroid is a node that the files mark as one, or a zone that only connectors touch. Where nearly all nodes are
    marked, they are junctions too.
    """
    if is_crossing_stated(network):
        return network
    marked = locate(network.node_id, network.centroids) >= 0
    zones = all_zones(network, demands)
    connectors = _named_connectors(network, "")
    off_road = _touched_only_by(network, connectors)
    passed = neighbours(network.tail[connectors], network.head[connectors], len(zones)) == 2
    if not (off_road & (zones | ~passed)).any():  # they may be ramps or streets
        connectors = _named_connectors(network, _OF_ZONES) | _unnamed_connectors(network, zones)
        off_road = _touched_only_by(network, connectors)
    centroids = off_road & (zones | _is_idle_zone(network, off_road)) | (marked & (marked.mean() <= 0.9))
    return with_blocked_flags(network, centroids) if (centroids & ~network.is_blocked).any() else network


def with_blocked_flags(network: Network, nodes: Flags) -> Network:
    """A copy in which no path may cross the nodes that are flagged either."""
    return network._replaced(is_blocked=network.is_blocked | nodes)


def with_blocked(network: Network, nodes: Table) -> Network:
    """A copy in which no path may cross these nodes either."""
    if nodes.lists_nothing(["node_id"]):
        return network
    ids, (codes,) = nodes.ids("node_id")
    places = locate(ids, network.node_id)
    nodes.refuse(places[codes] < 0, lambda row: f"node_id {ids[codes[row]]} is not in {network.source}")
    return with_blocked_flags(network, np.isin(np.arange(len(network.node_id)), places))


def with_centroids(network: Network, centroids: Ids, blocked: bool) -> Network:
    """A copy that knows these nodes as zones. If they are `blocked`, no path may cross them."""
    own = locate(network.node_id, np.unique(centroids)) >= 0
    return network._replaced(centroids=network.node_id[own], is_blocked=network.is_blocked | (own & blocked))


def like_connectors(network: Network, road_classes: Ids) -> Flags:
    """The links that stand for no road, by these classes of theirs or by their own numbers."""
    codes, names = pd.factorize(road_classes)
    return np.asarray(np.array(list(map(is_connector, names)))[codes] | is_unlimited_or_instant(network))


def is_unlimited_or_instant(network: Network) -> Flags:
    """The links that have no limit on capacity or take no time, as connectors often do."""
    return np.asarray((network.column("capacity") >= _NO_LIMIT) | (network.column("free_flow_time") == 0))


def _touched_by(network: Network, links: Flags) -> Flags:
    touched = np.zeros(len(network.node_id), bool)
    touched[network.tail[links]] = touched[network.head[links]] = True
    return touched


def _touched_only_by(network: Network, links: Flags) -> Flags:
    return _touched_by(network, links) & ~_touched_by(network, ~links)


def _columns(network: Network, heading: re.Pattern[str]) -> list[tuple[Integers, list[str]]]:
    """Of each column with such a heading: the words that occur in it, and which of them each link has."""
    names = (name for name in map(str, other_columns(network)) if heading.fullmatch(name))
    found = (pd.factorize(text_column(network, name)) for name in names)
    return [(codes, [re.sub(r"[\W_]+", " ", cell.lower()).strip() for cell in cells]) for codes, cells in found]


def _named_connectors(network: Network, having: str) -> Flags:
    """Those that a flag marks, and those with a connector's name in which the pattern `having` is found."""
    named = np.zeros(len(network.link_id), bool)
    for codes, words in _columns(network, _KIND):
        named |= np.array([_names_connector(word, having) for word in words])[codes]
    for codes, words in _columns(network, _LABEL):
        named |= np.array(
            [("conn" in word or "centroid" in word) and _names_connector(word, having) for word in words]
        )[codes]
    for codes, words in _columns(network, _FLAG):
        named |= np.isin(words, [*YES, "x"])[codes]
    return named


def _names_connector(words: str, having: str) -> bool:
    """It may have a number too, as in 9 - Centroid Connector."""
    return bool(_CONNECTOR.fullmatch(words.strip("0123456789 ")) and re.search(having, words))


def _unnamed_connectors(network: Network, zones: Flags) -> Flags:
    """The links of a kind that most zones have, and have no others, while the roads are of other kinds.

    A kind is having no limit on capacity or taking no time, or a code of type that hardly any road has. Connectors
    reach the roads in one link or two. A kind whose links do not is that of the roads themselves.
    """
    ends = zones[network.tail].astype(int) + zones[network.head]
    kinds = [is_unlimited_or_instant(network) | (network.column("capacity") == _NINES)]
    for codes, words in _columns(network, _KIND):
        for code in np.flatnonzero(np.bincount(codes[ends == 1]) >= zones.sum() / 2):
            on_roads = _touched_by(network, codes != code)
            roads = (on_roads[network.tail] & on_roads[network.head])[codes == code]
            is_code = _CODE.fullmatch(words[code]) or zones.sum() >= _MANY_ZONES
            kinds += [codes == code] if is_code and roads.mean() <= 0.05 else []
    found = np.zeros(len(ends), bool)
    for kind in kinds:
        on_roads = _touched_by(network, ~kind | (ends == 2))
        reaching = np.sum(kind & (on_roads[network.tail] | on_roads[network.head]))
        reach_roads = reaching >= 0.8 * max(np.sum(kind & (ends == 1)), np.sum(kind & (ends == 0)))
        if reach_roads and (~kind & (ends == 0)).any() and np.sum(zones & ~on_roads) > zones.sum() / 2:
            found |= kind & (ends < 2)
    return found


def _is_idle_zone(network: Network, off_road: Flags) -> Flags:
    """A zone that the demand lacks has connectors both ways, each to a node on the roads.

    That tells it from a node within a ramp, or within a connector of several links.
    """
    tail, head = network.tail, network.head
    two_way = are_linked(head, tail, tail, head)
    unlimited = network.column("capacity") >= _NO_LIMIT
    passing = ~(two_way | unlimited) | (off_road[tail] & off_road[head])
    return ~_touched_by(network, passing)

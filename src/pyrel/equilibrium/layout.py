"""A network and its demand in the kernels' terms: arcs, numbered nodes, and pairs by origin."""

import numpy as np

from pyrel._core.graph import Graph, breadth_first_order
from pyrel._core.routes import Routes
from pyrel.arrays import Flags, Ids, Integers
from pyrel.errors import InputError, counted, first_few
from pyrel.network import Demand, Network
from pyrel.network.ids import locate


class Layout:
    """The graph. Nodes are renumbered so that neighbours lie close in memory, and arcs are the open links."""

    def __init__(self, network: Network, blocked: Flags) -> None:
        self.network = network
        links = np.flatnonzero(network._open)
        if not len(links):
            raise InputError(f"{network._source}: every link is closed")
        order = breadth_first_order(network._tail[links], network._head[links], len(blocked))
        self.number = np.argsort(order).astype(np.int32)  # by the network's node
        self.link = links[np.argsort(self.number[network._tail[links]], kind="stable")]  # by arc
        self.graph = Graph(
            self.number[network._tail[self.link]], self.number[network._head[self.link]], ~blocked[order]
        )

    def arc_ids(self) -> tuple[Ids, Ids, Ids]:
        """Each arc's link id, from node and to node."""
        network = self.network
        return (
            network._link_id[self.link],
            network._nodes[network._tail[self.link]],
            network._nodes[network._head[self.link]],
        )


def zone_nodes(network: Network, demand: Demand) -> Integers:
    """The network's node for each zone. A zone with no trips to load need not have one, and then gets -1."""
    nodes = locate(demand._zones, network._nodes)
    loaded = np.zeros(len(nodes), bool)
    loaded[demand._origin] = loaded[demand._destination] = True
    unknown = np.flatnonzero(loaded & (nodes < 0)).tolist()
    if unknown:
        names = demand._zones[unknown].tolist()
        others = f" ({counted(len(names) - 1, 'more zone')} like it: {first_few(names[1:])})" if names[1:] else ""
        raise InputError(f"{demand._places[unknown[0]]}: zone {names[0]} is not a node of {network._source}{others}")
    return nodes


class Pairs:
    """The OD pairs that are loaded, sorted by origin, and their routes."""

    def __init__(self, layout: Layout, demand: Demand, nodes: Integers, scale: float) -> None:
        self.zones, self.origin, self.destination = demand._zones, demand._origin, demand._destination
        self.demand = demand._trips if scale == 1 else demand._trips * scale
        first = np.searchsorted(self.origin, np.arange(len(self.zones) + 1, dtype=self.origin.dtype))
        self.origin_zone = np.flatnonzero(np.diff(first))
        self.first = np.append(first[self.origin_zone], len(self.origin)).astype(np.int64)
        number = layout.number[nodes]
        self.routes = Routes(layout.graph, number[self.origin_zone], self.first, number[self.destination], self.demand)

    @property
    def origins(self) -> Integers:
        return np.arange(len(self.origin_zone), dtype=np.int32)

    def origins_of(self, pairs: Integers) -> Integers:
        return np.flatnonzero(np.diff(np.searchsorted(pairs, self.first))).astype(np.int32)

    def names(self, pairs: Integers) -> list[str]:
        return [f"{self.zones[self.origin[pair]]} → {self.zones[self.destination[pair]]}" for pair in pairs]

"""One class's demand in the kernels' terms."""

import copy

import numpy as np

from pyrel._core.path_store import PathStore
from pyrel.arrays import Integers, same
from pyrel.equilibrium.problem.layout import Layout
from pyrel.errors import AdvisedError, InputError, counted, first_few
from pyrel.inputs.ids import locate
from pyrel.network import Demand, Network
from pyrel.network.alignment import hint
from pyrel.network.demand import place_of_zone
from pyrel.network.zones import nodes_of_zones


def zone_nodes(network: Network, demand: Demand) -> Integers:
    """The network's node for each zone. A zone with no trips to load need not have one, and then gets -1."""
    nodes, zoning = nodes_of_zones(network, demand.zone_id), network.zoning
    if zoning and not zoning.used:
        by_zone = np.append(locate(zoning.node_id, network.node_id), -1)[locate(demand.zone_id, zoning.zone_id)]
        if (by_zone >= 0).all() and (by_zone != nodes).any():
            raise InputError(
                f"{demand.source}: these zones may be the zone_id or the node_id of {network.source}, and those "
                "differ; say which with --zones zone-ids or --zones node-ids"
            )
    loaded = np.zeros(len(nodes), bool)
    loaded[demand.origin] = loaded[demand.destination] = True
    unknown = np.flatnonzero(loaded & (nodes < 0)).tolist()
    if unknown:
        names, what = demand.zone_id[unknown].tolist(), "zone_id" if zoning and zoning.used else "node"
        others = f" ({counted(len(names) - 1, 'more zone')} like it: {first_few(names[1:])})" if names[1:] else ""
        if what == "zone_id" and (locate(demand.zone_id, network.node_id)[loaded] >= 0).all():
            others += "; all its ids are those of nodes, so if it means those, give --zones node-ids"
        raise AdvisedError(
            f"{place_of_zone(demand, unknown[0])}: zone {names[0]} is not a {what} of {network.source}{others}"
            + hint(network, demand),
            "add links to it, or remove its trips",
        )
    return nodes


class ODPairs:
    """The OD pairs that are loaded, sorted by origin.

    `trips` counts vehicles. `pce_demand` is the same in passenger-car equivalents, the unit of all flows in a store.
    """

    def __init__(self, layout: Layout, demand: Demand, scale: float, pce: float) -> None:
        self.zones, self.origin, self.destination = demand.zone_id, demand.origin, demand.destination
        self.nodes = zone_nodes(layout.network, demand)
        first = np.searchsorted(self.origin, np.arange(len(self.zones) + 1, dtype=self.origin.dtype))
        self.origin_zone = np.flatnonzero(np.diff(first))
        self.origins = np.arange(len(self.origin_zone), dtype=np.int32)
        self.first = np.append(first[self.origin_zone], len(self.origin)).astype(np.int64)
        self._layout = layout
        self._take_trips(demand, scale, pce)

    def _take_trips(self, demand: Demand, scale: float, pce: float) -> None:
        self.trips = demand.trips if scale == 1 else demand.trips * scale
        self.pce_demand = self.trips if pce == 1 else self.trips * pce

    def with_trips(self, demand: Demand, scale: float, pce: float) -> "ODPairs":
        """For a demand that has the same pairs."""
        (pairs := copy.copy(self))._take_trips(demand, scale, pce)
        return pairs

    def empty_store(self) -> PathStore:
        start, end = self._layout.start[self.nodes], self._layout.end[self.nodes]
        return PathStore(
            self._layout.graph, start[self.origin_zone], self.first, end[self.destination], self.pce_demand
        )

    def are_those_of(self, other: "ODPairs") -> bool:
        return all(same(getattr(self, name), getattr(other, name)) for name in ("nodes", "origin", "destination"))

    def origins_of(self, pairs: Integers) -> Integers:
        return np.flatnonzero(np.diff(np.searchsorted(pairs, self.first))).astype(np.int32)

    def describe(self, pairs: Integers) -> str:
        """'12 trips in 2 OD pairs: 1 → 2, 1 → 3'."""
        names = [f"{self.zones[self.origin[pair]]} → {self.zones[self.destination[pair]]}" for pair in pairs[:5]]
        trips = counted(self.trips[pairs].sum(), "trip")
        return f"{trips} in {counted(len(pairs), 'OD pair')}: {first_few(names, len(pairs))}"

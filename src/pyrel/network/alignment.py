"""Signs that a demand is transposed, or that its zones are shifted against the network's.

A matrix that is transposed shows only where roads are one-way. One that is shifted shows only at its first or last
zone, or where the network tells its centroids from its other nodes.
"""

import numpy as np

from pyrel.arrays import Flags, Integers, totals
from pyrel.errors import counted, first_few
from pyrel.network.demand import Demand
from pyrel.network.network import Network
from pyrel.network.topology import neighbours
from pyrel.network.zones import nodes_of_zones

TRANSPOSED = "the demand looks transposed, with origins and destinations exchanged"
_LEAST_SPURS = 10  # zones, from which it is no chance that they all lie at the ends of roads


def misalignments(network: Network, demand: Demand) -> list[str]:
    """A sentence for each sign."""
    loaded = np.zeros(len(demand.zone_id), bool)
    loaded[demand.origin] = loaded[demand.destination] = True
    if not loaded.any():
        return []
    nodes = nodes_of_zones(network, demand.zone_id)
    signs = _shift(network, demand, loaded) or _off_centroids(network, demand, loaded), _stuck(network, demand, nodes)
    return [sign for sign in signs if sign]


def hint(network: Network, demand: Demand) -> str:
    """The same, to follow an error's message."""
    return "".join(f". {sign[0].upper()}{sign[1:]}" for sign in misalignments(network, demand))


def _all_on(marked: Flags, nodes: Integers) -> bool:
    return bool(np.append(marked, False)[nodes].all())


def _shift(network: Network, demand: Demand, loaded: Flags) -> str:
    zones = demand.zone_id
    if zones.dtype.kind != "i":
        return ""
    by_zone = bool(network.zoning and network.zoning.used)
    targets = [(network.is_blocked, "a centroid")] if network.is_blocked.any() and not by_zone else []
    if not targets and not by_zone and len(zones) >= _LEAST_SPURS:
        spurs = neighbours(network.tail, network.head, len(network.node_id)) == 1
        targets.append((spurs, "a node at the end of a connector"))
    if by_zone or zones[0] == 0 or int(zones[-1]) - int(zones[0]) == len(zones) - 1 > 1:
        targets.append((np.ones(len(network.node_id), bool), "a zone" if by_zone else "a node"))
    for marked, what in targets:
        if _all_on(marked, nodes_of_zones(network, zones)):
            return ""
        # A zone with no trips is evidence only if it is a 0 at the start of a count.
        if _all_on(marked, nodes_of_zones(network, zones[loaded])) and not (
            zones[0] == 0 and zones[-1] == len(zones) - 1
        ):
            return ""
        for step, word in ((1, "more"), (-1, "less")):
            if _all_on(marked, nodes_of_zones(network, zones + step)):
                cause = ", as when one file counts from 0 and the other from 1" * bool(zones[0] + min(step, 0) == 0)
                return (
                    f"the zones look shifted by one{cause}: they run from {zones[0]} to {zones[-1]}, and with ids "
                    f"1 {word} each would be {what} of {network.source}"
                )
    return ""


def _off_centroids(network: Network, demand: Demand, loaded: Flags) -> str:
    nodes, centroids = nodes_of_zones(network, demand.zone_id[loaded]), network.is_blocked
    nodes = nodes[nodes >= 0]
    if (network.zoning and network.zoning.used) or 2 * centroids.sum() < max(len(nodes), 3):
        return ""
    ordinary, idle = nodes[~centroids[nodes]], np.setdiff1d(np.flatnonzero(centroids), nodes)
    if 2 * len(ordinary) <= len(nodes) or 2 * len(idle) <= centroids.sum():
        return ""
    return (
        f"trips start or end at ordinary nodes ({first_few(network.node_id[ordinary].tolist())}), while centroids of "
        f"{network.source} have none ({first_few(network.node_id[idle].tolist())}), so the zones may be numbered in "
        "another way than the nodes"
    )


def _stuck(network: Network, demand: Demand, nodes: Integers) -> str:
    def lacks(ends: Integers) -> Flags:
        linked = np.bincount(ends[network.is_open], minlength=len(network.node_id)) > 0
        return np.asarray(~np.append(linked, True)[nodes])

    no_exit, no_entry = lacks(network.tail), lacks(network.head)
    if not (no_exit.any() or no_entry.any()):
        return ""
    leaving, arriving = (totals(end, demand.trips, len(nodes)) for end in (demand.origin, demand.destination))
    parts = [
        f"{counted(trips[stuck].sum(), 'trip')} {what} ({first_few(demand.zone_id[stuck].tolist())})"
        for trips, stuck, what in (
            (leaving, no_exit & (leaving > 0), "from zones that have no way out"),
            (arriving, no_entry & (arriving > 0), "to zones that have no way in"),
        )
        if stuck.any()
    ]
    if not parts:
        return ""
    now, exchanged = (
        leaving[no_exit].sum() + arriving[no_entry].sum(),
        arriving[no_exit].sum() + leaving[no_entry].sum(),
    )
    return f"the demand has {', and '.join(parts)}" + f"; {TRANSPOSED}" * bool(exchanged < 0.1 * now)

"""Copies of a network with other cells or ids, or with the rules of another version of it."""

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Ids, Integers
from pyrel.inputs.ids import locate
from pyrel.inputs.table import Table
from pyrel.network.flags import close_flagged
from pyrel.network.network import Network, with_closed
from pyrel.network.nodes import Coordinates, Zoning
from pyrel.network.turns import Turns


def with_cells(network: Network, rows: Integers, name: str, cells: Ids) -> Network:
    """A copy in which these links have these cells in a column that is none of pyrel's numbers."""
    column = np.array(network._other.get(name, np.full(len(network.link_id), None)), object)
    column[rows] = cells
    return network._replaced(_other=network._other.assign(**{name: column}))


def with_flagged_closed(network: Network, rows: Integers, names: list[str]) -> Network:
    """A copy in which those of these links are closed that the columns say are, as one named closed or access does."""
    frame = network._other[names].assign(free_flow_time=network.column("free_flow_time"))
    links = Table(frame.set_axis(pd.Index(network.link_id, name="link")).iloc[rows].copy(), network.source)
    close_flagged(links, network._general_use)
    return with_closed(network, network.link_id[rows[np.isinf(links.frame["free_flow_time"].to_numpy())]])


def with_settings_of(network: Network, other: Network) -> Network:
    """A copy with the other's units, factors and use of general traffic."""
    names = "time_unit", "length_unit", "_toll_factor", "_distance_factor", "_general_use"
    return network._replaced(**{name: getattr(other, name) for name in names})


def with_zones_like(network: Network, is_blocked: Flags, centroids: Ids, zoning: Zoning | None) -> Network:
    """A copy with these blocked nodes, centroids and zones, and no others."""
    marked = network.node_id[locate(network.node_id, centroids) >= 0]
    return network._replaced(is_blocked=is_blocked, centroids=marked, zoning=zoning)


def with_read_turns(network: Network, turns: Turns) -> Network:
    return network._replaced(turns=turns)


def with_link_ids(network: Network, ids: Ids) -> Network:
    """A copy whose links have these distinct ids, also in its turns. Its links are drawn straight."""
    turns, timed = (each and each.renamed(network.link_id, ids) for each in (network.turns, network._turns_in_minutes))
    reserved = ids[locate(network.link_id, network.reserved_links) >= 0]
    return network._replaced(link_id=ids, turns=turns, _turns_in_minutes=timed, reserved_links=reserved, shapes=None)


def with_node_ids(network: Network, ids: Ids) -> Network:
    """The same for its nodes."""
    order, places, zoning = np.argsort(ids), network.coordinates, network.zoning
    position = np.argsort(order).astype(network.tail.dtype)
    if zoning:
        nodes = locate(zoning.node_id, network.node_id)
        zoning = Zoning(zoning.zone_id[nodes >= 0], ids[nodes[nodes >= 0]], zoning.used)
    return network._replaced(
        node_id=ids[order],
        tail=position[network.tail],
        head=position[network.head],
        is_blocked=network.is_blocked[order],
        centroids=np.sort(ids[locate(network.node_id, network.centroids) >= 0]),
        coordinates=places and Coordinates(ids, places.of(network.node_id), places.crs),
        zoning=zoning,
        shapes=None,
    )

"""Which links and nodes of a whole network are those of the base, whatever their ids."""

import numpy as np
import pandas as pd

from pyrel.arrays import Ids, Integers
from pyrel.inputs.ids import alike, as_ids, locate
from pyrel.network import Network
from pyrel.network.edits import with_link_ids, with_node_ids
from pyrel.network.units import METRES_IN_A_DEGREE

_SAME_PLACE = 0.2  # metres, or the coordinates' unit: a node lies at any one of the line ends that make it


def with_ids_of(scheme: Network, base: Network, facts: list[str]) -> Network:
    places = _places(scheme, base)
    other_nodes = places and _is_renumbered(scheme.node_id, base.node_id, *places)
    if places and other_nodes:
        facts.append("its nodes are matched to the base's by their places")
        scheme = with_node_ids(scheme, _ids_in_base(scheme.node_id, base.node_id, *places))
    ends = _ends(scheme, base)
    by_ends_alone = (base_rows(scheme, base) >= 0) & (locate(scheme.link_id, base.link_id) < 0)
    # A connector's id may be its nodes'.
    if other_nodes or by_ends_alone.mean() >= 0.5 or _is_renumbered(scheme.link_id, base.link_id, *ends):
        facts.append("its links are matched to the base's by their nodes")
        scheme = with_link_ids(scheme, _ids_in_base(scheme.link_id, base.link_id, *ends))
    return scheme


def base_rows(scheme: Network, base: Network) -> Integers:
    """For each link, the position of the base's link between the same nodes, or -1. One with its id comes first."""
    (own, usual), rows = _ends(scheme, base), locate(scheme.link_id, base.link_id)
    rows[own != usual[rows]] = -1
    left = np.setdiff1d(np.arange(len(usual)), rows)
    if len(left) and (rows < 0).any():
        rows[rows < 0] = np.append(left, -1)[_in_turn(usual[left]).get_indexer(_in_turn(own[rows < 0]))]
    return rows


def _is_renumbered(ids: Ids, known: Ids, own: Integers, usual: Integers) -> bool:
    """Whether a link or node of the base has in the scheme the id of another. The keys `own` and `usual` tell which."""
    same_id = locate(ids, known)
    agrees = (same_id >= 0) & (own == usual[same_id])
    return bool(np.isin(own[(same_id >= 0) & ~agrees], np.delete(usual, same_id[agrees])).any())


def _ids_in_base(ids: Ids, known: Ids, own: Integers, usual: Integers) -> Ids:
    """Those with the same keys. New ones keep their ids, unless the base has them."""
    is_known = locate(ids, known) >= 0
    rows = _in_turn(usual).get_indexer(_in_turn(own))
    ids, known = alike(ids, known)
    ids = np.where(rows < 0, ids, known[rows])
    taken = (rows < 0) & is_known
    if ids.dtype == object:
        ids[taken] = [f"{each}:new" for each in ids[taken]]
    else:
        ids[taken] = max(ids.max(), known.max()) + 1 + np.arange(taken.sum())
    return as_ids(ids)


def _places(scheme: Network, base: Network) -> tuple[Integers, Integers] | None:
    """One number for each node's place, the same in both networks. A node with no place goes by its id."""
    from scipy.spatial import KDTree

    if not (scheme.coordinates and base.coordinates and scheme.coordinates.crs == base.coordinates.crs):
        return None
    sides = scheme.coordinates.of(scheme.node_id), base.coordinates.of(base.node_id)
    known = np.unique(sides[1][np.isfinite(sides[1]).all(axis=1)], axis=0)
    if not len(known):
        return None
    keys, reach = [], _SAME_PLACE / (METRES_IN_A_DEGREE if np.abs(known).max() <= 180 else 1)
    for network, xy in zip((scheme, base), sides, strict=True):
        keys.append(-2 - locate(network.node_id, base.node_id))
        placed = np.isfinite(xy).all(axis=1)
        keys[-1][placed] = KDTree(known).query(xy[placed], distance_upper_bound=reach)[1]  # len(known) if none is near
    return keys[0], keys[1]


def _ends(*networks: Network) -> list[Integers]:
    """One number for each link's two nodes, the same in every network."""
    ids = alike(*(each.node_id for each in networks))
    nodes = np.unique(np.concatenate(ids))
    places = [np.searchsorted(nodes, each).astype(np.int64) for each in ids]
    return [own[each.tail] * len(nodes) + own[each.head] for own, each in zip(places, networks, strict=True)]


def _in_turn(keys: Integers) -> pd.MultiIndex:
    """Parallel links, and nodes in one place, are told apart by their order."""
    return pd.MultiIndex.from_arrays([keys, pd.Series(keys).groupby(keys).cumcount()])

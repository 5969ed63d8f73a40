"""The zones of a GMNS network."""

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Ids
from pyrel.inputs.ids import alike, as_ids, locate
from pyrel.inputs.table import Table
from pyrel.network.nodes import Zoning

HUB = "zone:"


def zoning_of(
    nodes: Table, is_zone: Flags, linked: Ids, meant: str | None, usual: bool
) -> tuple[Zoning | None, pd.DataFrame]:
    """A zone that several nodes load gets a node of its own, joined to each by links that take no time.

    The demand has zone ids if those are `meant`, or if that is `usual` in the dialect.
    """
    ids, (codes,) = nodes.ids("node_id")
    has = is_zone & (locate(ids, linked) >= 0)[codes]
    if meant == "zone-ids" and not has.any():
        nodes.fail("no node has a zone_id")
    if meant == "node-ids" or not has.any():
        return None, pd.DataFrame()
    zone, node, used = as_ids(nodes.frame["zone_id"].astype(object)[has]), ids[codes][has], meant == "zone-ids" or usual
    own = np.equal(*alike(zone, node))
    order = np.argsort(~own, kind="stable")
    zones, first, number, count = np.unique(zone[order], return_index=True, return_inverse=True, return_counts=True)
    several = (count > 1)[number]
    if not (used and several.any()):
        return Zoning(zones, node[order][first], used), pd.DataFrame()
    hubs = np.array([f"{HUB}{each}" for each in zones], object)
    hub, loaded = hubs[number][several], node[order][several].astype(str)
    ends = {"from_node": np.append(hub, loaded), "to_node": np.append(loaded, hub)}
    names = [f"{tail}>{head}" for tail, head in zip(*ends.values(), strict=True)]
    values = {"capacity": np.inf, "free_flow_time": 0.0, "length": 0.0, "alpha": 0.0, "beta": 4.0, "toll": 0.0}
    nodes.facts.append(f"zones with several nodes ({(count > 1).sum():,}) get links of no time to them, named {HUB}…")
    return Zoning(zones, np.where(count > 1, hubs, node[order][first].astype(str)), True), pd.DataFrame(
        {"link_id": names, **ends, **values}
    )

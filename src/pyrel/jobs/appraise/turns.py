"""The base's turn penalties and bans on a scheme's links."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Integers, frozen
from pyrel.inputs.ids import locate
from pyrel.network import Network
from pyrel.network.edits import with_read_turns


def with_turns_of(base: Network, network: Network, rows: Integers, gone: Flags) -> Network:
    """`rows` has each link's position in the base, or -1. `gone` marks the base's links that are closed or left out.

    New links that join the two nodes of such a link replace it, as when it is cut in two, and so they get its turns.
    """
    if not (turns := base.turns):
        return network
    kept = pd.DataFrame({"old": rows[rows >= 0], "link": np.flatnonzero(rows >= 0)})
    table = pd.DataFrame({"turn": range(len(turns.penalty))})
    for side, ids, backwards in (("before", turns.from_link, False), ("after", turns.to_link, True)):
        old = locate(ids, base.link_id)
        heirs = pd.concat([kept, _heirs(base, network, np.intersect1d(old, np.flatnonzero(gone)), rows < 0, backwards)])
        table = table.assign(old=old[table["turn"]]).merge(heirs).rename(columns={"link": side})
    table = table.sort_values("turn", kind="stable")
    columns = {name: each[table["turn"]] for name, each in vars(turns).items() if each is not None}
    columns |= {"from_link": network.link_id[table["before"]], "to_link": network.link_id[table["after"]]}
    own = replace(turns, **{name: frozen(each) for name, each in columns.items()})
    return with_read_turns(network, own) if len(table) else network


def _heirs(base: Network, network: Network, old: Integers, is_new: Flags, backwards: bool) -> pd.DataFrame:
    """For each `old` link, the last `link` of each chain of new links and nodes between its ends, or the first."""
    step = -1 if backwards else 1
    new, node = np.flatnonzero(is_new), locate(base.node_id, network.node_id)
    (starts, ends), (tail, head) = (base.tail, base.head)[::step], (network.tail[new], network.head[new])[::step]
    to_new_node = locate(network.node_id, base.node_id)[head] < 0
    pairs = []
    for each in old if len(new) else ():
        reached = np.array([node[starts[each]]])
        while len(more := np.setdiff1d(head[np.isin(tail, reached) & to_new_node], reached)):
            reached = np.append(reached, more)
        pairs += [(each, link) for link in new[np.isin(tail, reached) & (head == node[ends[each]])]]
    return pd.DataFrame(np.array(pairs, np.int64).reshape(-1, 2), columns=["old", "link"])

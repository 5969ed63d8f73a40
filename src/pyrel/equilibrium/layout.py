"""A network in the kernels' terms: arcs between numbered nodes."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pyrel._core.graph import Graph, breadth_first_order
from pyrel.arrays import Flags, Floats, Ids, Integers
from pyrel.errors import InputError
from pyrel.network import Network
from pyrel.network.delay import Links
from pyrel.network.ids import locate
from pyrel.network.network import LINK_DEFAULTS


class Layout:
    """The graph. Its arcs are the open links, and the turns at junctions that have a penalty or a ban.

    Such a junction is opened up: each link gets a node of its own there, and an arc joins each pair that may follow
    each other. Trips start at the junction's old node and end at a twin of it. Nodes are renumbered so that neighbours
    lie close in memory.
    """

    def __init__(self, network: Network, blocked: Flags) -> None:
        self.network, self.blocked = network, blocked
        links = np.flatnonzero(network._open)
        if not len(links):
            raise InputError(f"{network._source}: every link is closed")
        count, nodes = len(network._link_id), len(blocked)
        turns = _turn_arcs(network, links, blocked)
        opened = np.isin(np.arange(nodes), turns["node"])
        # Before renumbering: the network's nodes, their twins, each link's own end, and its own start.
        ends = np.where(opened, np.arange(nodes) + nodes, np.arange(nodes))
        own_end, own_start = 2 * nodes + np.arange(count), 2 * nodes + count + np.arange(count)
        before, after, node = (turns[name].to_numpy() for name in ("before", "after", "node"))
        tail = np.where(opened[network._tail], own_start, network._tail)[links]
        head = np.where(opened[network._head], own_end, network._head)[links]
        tail = np.append(tail, np.where(before < 0, node, own_end[before]))
        head = np.append(head, np.where(after < 0, ends[node], own_start[after]))

        used = np.unique(np.concatenate([tail, head, np.arange(nodes), ends]))
        tail, head = np.searchsorted(used, tail), np.searchsorted(used, head)
        order = breadth_first_order(tail, head, len(used))
        number = np.argsort(order).astype(np.int32)
        self.start, self.end = number[:nodes], number[np.searchsorted(used, ends)]  # by the network's node
        arcs = np.argsort(number[tail], kind="stable")
        passable = np.append(~blocked, np.ones(len(used) - nodes, bool))
        self.tail, self.head = number[tail][arcs], number[head][arcs]
        self.graph = Graph(self.tail, self.head, passable[order])
        self.link = np.append(links, np.full(len(turns), -1))[arcs]  # by arc: its row in the network, or -1
        self.turns = turns.iloc[arcs[self.link < 0] - len(links)]  # for the arcs that are no links, in order

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.network, self.blocked)

    def links(self, period: float) -> Links:
        return Links(self.column, self.refuse, self.places, period)

    def column(self, name: str) -> Floats:
        """One of the link table's numbers, by arc. A turn takes its penalty, has no limit, and else the defaults."""
        values = self.network._column(name)[self.link]
        for_turns: dict[str, Any] = {
            **LINK_DEFAULTS,
            "capacity": np.inf,
            "free_flow_time": self.turns["penalty"].to_numpy(),
        }
        values[self.link < 0] = for_turns[name]
        return values

    def on_links(self, by_arc: Floats, if_closed: float = 0.0) -> Floats:
        values = np.full(len(self.network._link_id) + 1, if_closed)
        values[self.link] = by_arc
        return values[:-1]

    def arcs_of(self, rows: Integers) -> Flags:
        """Which arcs are these rows of the link table."""
        chosen = np.zeros(len(self.network._link_id) + 1, bool)
        chosen[rows] = True
        return chosen[self.link]

    def places(self, link_ids: Ids | None = None) -> Integers:
        """The arcs of these links, or of all. A closed link has -1."""
        arc = np.full(len(self.network._link_id) + 1, -1)
        arc[self.link] = np.arange(len(self.link))
        return arc[:-1] if link_ids is None else arc[self.network._rows(link_ids)]

    @cached_property
    def arc_ids(self) -> tuple[Ids, Ids, Ids]:
        """Each arc's link id, from node and to node. A turn's id is made of its links' ids."""
        network, turn = self.network, self.link < 0
        link_id, tail, head = network._link_id[self.link], network._tail[self.link], network._head[self.link]
        if turn.any():
            names = np.append(network._link_id.astype(str), "").astype(object)
            link_id = names[self.link]
            link_id[turn] = names[self.turns["before"]] + "\t" + names[self.turns["after"]]
            tail[turn] = head[turn] = self.turns["node"]
        return link_id, network._nodes[tail], network._nodes[head]

    def refuse(self, arcs: Flags, cause: str) -> None:
        if arcs.any():
            link, tail, head = (ids[arcs.argmax()] for ids in self.arc_ids)
            what = f"link {link} ({tail} → {head})" if self.link[arcs.argmax()] >= 0 else f"a turn at node {tail}"
            raise InputError(f"{self.network._source}: {what} {cause}")


def _turn_arcs(network: Network, links: Integers, blocked: Flags) -> pd.DataFrame:
    """The links `before` and `after` each turn, its `node` and its `penalty`. A trip's start or end is link -1."""
    turns = network._turns
    if turns is None:
        return pd.DataFrame(np.empty((0, 4), int), columns=["before", "after", "node", "penalty"])
    before, after = locate(turns.from_link, network._link_id), locate(turns.to_link, network._link_id)
    listed = pd.DataFrame({"before": before, "after": after, "penalty": turns.penalty})[(before >= 0) & (after >= 0)]
    junctions = np.unique(network._head[listed["before"]])
    junctions = junctions[~blocked[junctions]]

    def sides(name: str, ends: Integers) -> pd.DataFrame:
        own = links[np.isin(ends[links], junctions)]
        return pd.DataFrame(
            {name: np.append(own, np.full(len(junctions), -1)), "node": np.append(ends[own], junctions)}
        )

    every = sides("before", network._head).merge(sides("after", network._tail))
    every = every.merge(listed, how="left").fillna({"penalty": 0.0})
    return every[every["penalty"] < np.inf].reset_index(drop=True)

"""A network in the kernels' terms: arcs between numbered nodes."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyrel._core.graph import Graph, local_order
from pyrel.arrays import Flags, Floats, Ids, Integers
from pyrel.equilibrium.searcher import Searcher
from pyrel.errors import InputError
from pyrel.network import Network
from pyrel.network.delay import Links
from pyrel.network.ids import locate
from pyrel.network.network import LINK_DEFAULTS


class _Turns(NamedTuple):
    """A trip's start or end is link -1."""

    before: Integers
    after: Integers
    node: Integers
    penalty: Floats


class Layout:
    """The graph. Its arcs are the open links, and the turns at junctions that have a penalty or a ban.

    Such a junction is opened up: each link gets a node of its own there, and an arc joins each pair that may follow
    each other. Trips start at the junction's old node and end at a twin of it. Nodes are renumbered so that neighbours
    lie close in memory.
    """

    def __init__(self, network: Network, blocked: Flags) -> None:
        self.network, self.blocked = network, blocked
        self._searchers: dict[int, Searcher] = {}
        links = np.flatnonzero(network._open)
        if not len(links):
            raise InputError(f"{network._source}: every link is closed")
        count, nodes = len(network._link_id), len(blocked)
        turns = _turn_arcs(network, links, blocked)
        opened = np.bincount(turns.node, minlength=nodes) > 0
        # Before renumbering: the network's nodes, their twins, each link's own end, and its own start.
        ends = np.where(opened, np.arange(nodes) + nodes, np.arange(nodes))
        own_end, own_start = 2 * nodes + np.arange(count), 2 * nodes + count + np.arange(count)
        before, after, node = turns.before, turns.after, turns.node
        tail = np.where(opened[network._tail], own_start, network._tail)[links]
        head = np.where(opened[network._head], own_end, network._head)[links]
        tail = np.append(tail, np.where(before < 0, node, own_end[before]))
        head = np.append(head, np.where(after < 0, ends[node], own_start[after]))

        used = np.zeros(2 * (nodes + count), bool)
        used[tail] = used[head] = used[ends] = used[:nodes] = True
        place = np.cumsum(used) - 1
        order, arcs = local_order(place[tail], place[head], place[-1] + 1)
        number = np.empty(len(order), np.int32)
        number[order] = np.arange(len(order))
        tail, head, self.start, self.end = number[place[tail]], number[place[head]], number[:nodes], number[place[ends]]
        passable = np.append(~blocked, np.ones(len(order) - nodes, bool))
        self.tail, self.head = tail[arcs], head[arcs]
        self.graph = Graph(self.tail, self.head, passable[order])
        self.link = np.append(links, np.full(len(node), -1))[arcs]  # by arc: its row in the network, or -1
        # For the arcs that are no links, in order.
        self.turns = _Turns._make(column[arcs[self.link < 0] - len(links)] for column in turns)

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.network, self.blocked)

    def searcher(self, origins: int) -> Searcher:
        if origins not in self._searchers:
            self._searchers[origins] = Searcher(self.graph, origins)
        return self._searchers[origins]

    def links(self, period: float) -> Links:
        return Links(self.column, self.refuse, self.places, period)

    def column(self, name: str) -> Floats:
        """One of the link table's numbers, by arc. A turn takes its penalty, has no limit, and else the defaults."""
        values = self.network._column(name)[self.link]
        for_turns: dict[str, Any] = {
            **LINK_DEFAULTS,
            "capacity": np.inf,
            "free_flow_time": self.turns.penalty,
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
            link_id[turn] = names[self.turns.before] + "\t" + names[self.turns.after]
            tail[turn] = head[turn] = self.turns.node
        return link_id, network._nodes[tail], network._nodes[head]

    def refuse(self, arcs: Flags, cause: str) -> None:
        if arcs.any():
            link, tail, head = (ids[arcs.argmax()] for ids in self.arc_ids)
            what = f"link {link} ({tail} → {head})" if self.link[arcs.argmax()] >= 0 else f"a turn at node {tail}"
            raise InputError(f"{self.network._source}: {what} {cause}")


def _turn_arcs(network: Network, links: Integers, blocked: Flags) -> _Turns:
    turns = network._turns
    if turns is None:
        return _Turns(np.empty(0, int), np.empty(0, int), np.empty(0, int), np.empty(0))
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
    return _Turns(*(every[name][every["penalty"] < np.inf].to_numpy() for name in _Turns._fields))

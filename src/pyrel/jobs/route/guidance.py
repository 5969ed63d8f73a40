"""Flows by destination, and the guidance that they amount to."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyrel._core.destination_flows import flows_by_destination, guided_times, remove_cycles
from pyrel.arrays import Floats, Integers, totals
from pyrel.equilibrium.results import tables
from pyrel.jobs.route.priced_traffic import PricedTraffic

_CELLS_AT_ONCE = 1_000_000

Rows = Callable[[int, int], Floats]  # destinations x arcs of flow, from one destination up to another


class Flows(NamedTuple):
    """A way to route all demand: its flow on each arc, and how to get that by destination."""

    total: Floats
    rows: Callable[[], Rows]

    @classmethod
    def of_matrix(cls, matrix: Floats) -> "Flows":
        return cls(matrix.sum(axis=0), lambda: lambda first, last: matrix[first:last].copy())


Mixture = list[tuple[float, Flows]]  # flows, each with its weight in a sum


class Destinations:
    """The demand, seen from where it goes. `pairs` lists those with a path by destination, from `first_pair` on."""

    def __init__(self, traffic: PricedTraffic) -> None:
        self.traffic, self.layout = traffic, traffic.layout
        pairs = traffic.state.pairs
        self.pairs: Integers = np.argsort(pairs.destination, kind="stable")
        if len(cut_off := traffic.state.stranded):
            self.pairs = self.pairs[~np.isin(self.pairs, cut_off)]
        counts = np.bincount(pairs.destination[self.pairs], minlength=len(pairs.zones))
        self.zones = np.flatnonzero(counts)
        self.first_pair = np.append(0, np.cumsum(counts[self.zones])).astype(np.int64)
        self.node = self.layout.end[pairs.nodes[self.zones]]
        self.origin = self.layout.start[pairs.nodes][pairs.origin[self.pairs]]

    def __len__(self) -> int:
        return len(self.zones)

    def present(self) -> Flows:
        """The traffic's flows, as they are now."""
        kept = self.traffic.equilibrium.solution

        def rows() -> Rows:
            forest, row_of = kept.forest(), np.zeros(self.layout.graph.nodes, np.min_scalar_type(len(self)))
            row_of[self.node] = np.arange(len(self))
            row = row_of[self.layout.head[forest.last_arcs()]]
            paths = np.argsort(row, kind="stable").astype(np.int64)
            start = np.append(0, np.cumsum(np.bincount(row, minlength=len(self)))).astype(np.int64)
            return lambda first, last: flows_by_destination(
                forest, paths[start[first] : start[last]], start[first : last + 1] - start[first]
            )

        return Flows(self.traffic.state.flow, rows)


class Guidance:
    """From a weighted sum of flows. It carries the share `served` of the demand.

    Taking out their loops can only lower a link's flow.
    """

    def __init__(self, destinations: Destinations, mixture: Mixture) -> None:
        self._destinations, graph = destinations, destinations.layout.graph
        self._threads, self.served = destinations.traffic.state.threads, sum(weight for weight, _ in mixture)
        sources = [(weight, flows.rows()) for weight, flows in mixture if weight > 0]
        step, count = max(_CELLS_AT_ONCE // graph.arcs, 4 * self._threads), len(destinations)
        parts = [remove_cycles(graph, np.empty((0, graph.arcs)), destinations.node[:0], 1)]
        for first in range(0, count, step):
            last = min(first + step, count)
            blocks = [rows(first, last) if weight == 1 else weight * rows(first, last) for weight, rows in sources]
            parts.append(remove_cycles(graph, sum(blocks[1:], blocks[0]), destinations.node[first:last], self._threads))
        self._arcs, self._flow, self._share, self._counts = map(np.concatenate, zip(*parts, strict=True))
        self.flow = totals(self._arcs, self._flow, graph.arcs)

    def times(self, time: Floats) -> Floats:
        """Each pair's average time."""
        own, first = self._destinations, np.append(0, np.cumsum(self._counts)).astype(np.int64)
        by_pair = np.zeros(len(own.traffic.state.pairs.pce_demand))
        by_pair[own.pairs] = guided_times(
            own.layout.graph, self._arcs, self._share, first, time, own.origin, own.first_pair, self._threads
        )
        return by_pair

    def rows(self) -> tables.Rows:
        """At a junction with turn rules the choice is a turn's, and depends on the link that a driver comes by."""
        layout, network = self._destinations.layout, self._destinations.layout.network
        link, node, before = layout.link.copy(), network.tail[layout.link], np.full(layout.graph.arcs, -1)
        link[np.isin(node, layout.turns.node)] = -1
        for column, turns in ((link, layout.turns.after), (node, layout.turns.node), (before, layout.turns.before)):
            column[layout.is_turn] = turns
        row = np.repeat(self._destinations.zones.astype(np.int32), self._counts)
        shown = link[self._arcs] >= 0 if len(layout.turns.node) else slice(None)
        arcs = self._arcs[shown]
        rows: tables.Rows = {
            "destination": tables.Labels(self._destinations.traffic.state.pairs.zones, row[shown]),
            "node": tables.Labels(network.node_id[node], arcs),
        }
        if len(layout.turns.node):
            rows["from_link"] = tables.Labels(np.append(network.link_id.astype(str), "").astype(object)[before], arcs)
        return rows | {
            "link_id": tables.Labels(network.link_id[link], arcs),
            "to_node": tables.Labels(network.node_id[network.head[link]], arcs),
            "share": self._share[shown],
            "flow": self._flow[shown],
        }

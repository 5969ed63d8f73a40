"""Which way to search for the paths of a cost that adds over links: on a hierarchy, or by Dijkstra's method.

The choice follows from sizes alone, and never from threads or the clock, since the two can break ties differently.
"""

from functools import cached_property

from pyrel._core.costs import PathCost
from pyrel._core.graph import Graph
from pyrel._core.hierarchy import Hierarchy, Metric, contract

# Rough nanoseconds.
_DIJKSTRA_NODE, _METRIC_TRIANGLE, _METRIC_SHORTCUT, _SCAN_SHORTCUT = 100, 4, 20, 0.5
_FEWEST_ORIGINS = 16  # contracting takes about as long as so many searches


class Searcher:
    """`origins` is how many a sweep has."""

    def __init__(self, graph: Graph, origins: int) -> None:
        self._graph, self._origins = graph, origins

    @cached_property
    def _hierarchy(self) -> Hierarchy | None:
        most = self._origins * self._graph.nodes * _DIJKSTRA_NODE // (2 * _METRIC_TRIANGLE)
        return contract(self._graph, most) if self._origins >= _FEWEST_ORIGINS else None

    def least_batch(self) -> float:
        """The origins that a metric must serve to pay."""
        if not (hierarchy := self._hierarchy):
            return float("inf")
        saved = _DIJKSTRA_NODE * self._graph.nodes - _SCAN_SHORTCUT * hierarchy.shortcuts
        return (_METRIC_TRIANGLE * hierarchy.triangles + _METRIC_SHORTCUT * hierarchy.shortcuts) / max(saved, 1e-9)

    def metric(self, cost: PathCost, origins: int, threads: int) -> Metric | None:
        """For searching from so many origins at this cost. None if Dijkstra's method is faster."""
        if cost.additive and self._hierarchy and origins >= self.least_batch():
            return Metric(self._hierarchy, cost, threads)
        return None

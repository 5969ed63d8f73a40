"""How to find shortest paths for an additive cost: by PHAST on a contraction hierarchy, or by Dijkstra's method.

The choice follows from sizes alone, and never from threads or the clock, since the two can break ties differently.
"""

from functools import cached_property

from pyrel._core.cch import ContractionHierarchy, Metric, contract
from pyrel._core.costs import PathCost
from pyrel._core.graph import Graph

# Rough nanoseconds, of which only the ratios matter: of a search from one origin, and of customizing the hierarchy.
_DIJKSTRA_BY_NODE, _PHAST_BY_SHORTCUT = 100, 0.5
_CUSTOMIZING_BY_TRIANGLE, _CUSTOMIZING_BY_SHORTCUT = 4, 20
_HIERARCHY_ORIGINS = 16  # with fewer none is built, since that takes about as long as so many searches
_LEAST_SPEEDUP = 2  # of customizing it over Dijkstra's method from all origins, or it is given up


class SearchMethod:
    """The choice for one graph, and for a class with so many `origins`."""

    def __init__(self, graph: Graph, origins: int) -> None:
        self._graph, self._origins = graph, origins

    @cached_property
    def _hierarchy(self) -> ContractionHierarchy | None:
        if self._origins < _HIERARCHY_ORIGINS:
            return None
        by_dijkstra = self._origins * self._graph.nodes * _DIJKSTRA_BY_NODE
        most_triangles = by_dijkstra // (_LEAST_SPEEDUP * _CUSTOMIZING_BY_TRIANGLE)
        return contract(self._graph, int(most_triangles))

    def break_even_origins(self) -> float:
        """How many origins must be searched at one cost for PHAST to repay customizing the hierarchy for it."""
        if not (hierarchy := self._hierarchy):
            return float("inf")
        by_dijkstra = _DIJKSTRA_BY_NODE * self._graph.nodes
        by_phast = _PHAST_BY_SHORTCUT * hierarchy.shortcuts
        customization = _CUSTOMIZING_BY_TRIANGLE * hierarchy.triangles + _CUSTOMIZING_BY_SHORTCUT * hierarchy.shortcuts
        return customization / max(by_dijkstra - by_phast, 1e-9)

    def metric(self, cost: PathCost, origins: int, threads: int) -> Metric | None:
        """The hierarchy customized for this cost. None if Dijkstra's method is faster for so many origins."""
        if cost.additive and self._hierarchy and origins >= self.break_even_origins():
            return Metric(self._hierarchy, cost, threads)
        return None

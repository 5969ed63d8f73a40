"""The gap of any solver's link flows, from SciPy's shortest paths."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from bench.cases import Links


def skim(links: Links, cost: np.ndarray) -> np.ndarray:
    """The lowest cost between all zones. A blocked node's links leave from a twin, at which only its trips start."""
    size = links.nodes + links.blocked
    tail = np.where(links.tail < links.blocked, links.tail + links.nodes, links.tail)
    ends, pair = np.unique(tail * size + links.head, return_inverse=True)
    cheapest = np.full(len(ends), np.inf)
    np.minimum.at(cheapest, pair, cost)
    graph = csr_array((np.maximum(cheapest, 1e-300), np.divmod(ends, size)), shape=(size, size))
    starts = [zone + links.nodes if zone < links.blocked else zone for zone in range(links.zones)]
    return np.array([dijkstra(graph, indices=start)[: links.zones] for start in starts])


def judge(links: Links, trips: np.ndarray, flow: np.ndarray) -> float:
    """The relative gap, or NaN if the flows do not carry these trips."""
    surplus = np.bincount(links.head, flow, links.nodes) - np.bincount(links.tail, flow, links.nodes)
    surplus[: links.zones] += trips.sum(axis=1) - trips.sum(axis=0)
    if np.abs(surplus).max() > 1e-9 * trips.sum():
        return np.nan
    cost = links.cost(np.maximum(flow, 0))
    return float(1 - (trips[trips > 0] * skim(links, cost)[trips > 0]).sum() / (flow * cost).sum())

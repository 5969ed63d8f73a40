"""Fitting the two correlations, from how much measured links vary together along shortest paths."""

from collections.abc import Sequence

import numpy as np

from pyrel.arrays import Flags, Floats, ratio, totals
from pyrel.jobs.calibrate.times.samples import Roads, Sample
from pyrel.network import Network
from pyrel.network.corridors import Corridors
from pyrel.uncertainty import Empirical
from pyrel.uncertainty.empirical import USUAL_ADJACENT_CORRELATION

_PATHS_FROM_AN_ORIGIN = 5
_WEIGHT_OF_DEFAULTS = 0.05  # beside about 1 for a path


def shortest_paths(network: Network, usable: Flags, least: int, count: int, rng: np.random.Generator) -> Corridors:
    """Up to `count` different free-flow shortest paths over some links, of `least` links or more.

    Every other one is cut short at random, so that there are short ones too.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    time, nodes = network.column("free_flow_time"), len(network.node_id)
    rows = np.flatnonzero(usable & ~network.is_blocked[network.tail])
    rows = rows[np.argsort(time[rows], kind="stable")]
    keys, first = np.unique(network.tail[rows].astype(np.int64) * nodes + network.head[rows], return_index=True)
    rows = rows[first]  # the quickest of parallel links
    ends = network.tail[rows].astype(np.int32), network.head[rows].astype(np.int32)
    graph = csr_array((time[rows] + 1e-9, ends), shape=(nodes, nodes))
    found: dict[bytes, np.ndarray] = {}
    for origin in rng.choice(ends[0], 2 * count // _PATHS_FROM_AN_ORIGIN) if len(rows) else ():
        before = dijkstra(graph, indices=origin, return_predecessors=True)[1]
        reached = np.flatnonzero(before >= 0)
        for node in rng.choice(reached, _PATHS_FROM_AN_ORIGIN) if len(reached) else ():
            chain = [int(node)]
            while before[chain[-1]] >= 0:
                chain.append(int(before[chain[-1]]))
            if len(chain) > least:
                path = np.array(chain[::-1][: rng.integers(least, len(chain)) + 1] if len(found) % 2 else chain[::-1])
                found[path.tobytes()] = rows[np.searchsorted(keys, path[:-1] * nodes + path[1:])]
        if len(found) >= count:
            break
    paths = list(found.values())[:count]
    corridors = _corridors(paths)
    allowed = np.isfinite(corridors.turn_penalties(network))
    return _corridors([path for path, is_allowed in zip(paths, allowed, strict=True) if is_allowed])


def _corridors(paths: list[np.ndarray]) -> Corridors:
    first, rows = np.cumsum([0, *map(len, paths)]), np.concatenate([np.empty(0, np.int64), *paths])
    return Corridors(np.arange(1, len(paths) + 1), first, rows)


def fit_correlations(paths: Corridors, roads: Roads, links: int, samples: Sequence[Sample]) -> tuple[float, float]:
    """The floor and the adjacent correlation with which paths vary as much as the sums of their measured links do."""
    from scipy.optimize import minimize

    matrix, (before, after) = paths.matrix(links)[:, roads.rows], paths.steps
    equations = []
    for sample in (each for each in samples if len(each.time) > 2):
        sd = np.nan_to_num(sample.sd) * roads.free_time
        # A missing day counts as an average one, and the others for more, so that products keep their mean.
        share = sample.days / len(sample.time)
        departure = np.nan_to_num(sample.time - sample.mean) * ratio(roads.free_time, share)
        products = ((matrix @ departure.T) ** 2).sum(axis=1) - matrix @ (departure**2).sum(axis=0)
        together = products / (len(departure) - 1)
        by_link = np.zeros(links)
        by_link[roads.rows] = sd
        own, adjacent = matrix @ sd**2, by_link[paths.rows[before]] * by_link[paths.rows[after]]
        terms = np.array([together, (matrix @ sd) ** 2 - own, 2 * totals(paths.owner[after], adjacent, len(paths))])
        equations.append(ratio(terms, own)[:, terms[1] > 1e-9 * own])
    measured, by_floor, by_node = np.hstack([np.empty((3, 0)), *equations])
    usual = np.array([Empirical.correlation_floor, USUAL_ADJACENT_CORRELATION])

    def correlations(point: Floats) -> Floats:
        floor, share = point
        return np.array([floor, floor + share * (1 - floor) / 2])

    def loss(point: Floats) -> float:
        """The likelihood of sample variances, which needs no correction for few days."""
        floor, adjacent = correlations(point)
        variance = 1 + floor * by_floor + (adjacent - floor) * by_node
        misfit = np.maximum(1 + measured, 0) / variance + np.log(variance)
        prior = _WEIGHT_OF_DEFAULTS * ((correlations(point) - usual) ** 2).sum()
        return float(misfit.sum() + prior) / max(len(misfit), 1)

    best = minimize(
        loss, [0.05, 0.7], method="L-BFGS-B", bounds=[(0, 0.95), (0, 1)], options={"ftol": 1e-13, "gtol": 1e-9}
    )
    floor, adjacent = correlations(best.x).tolist()
    return floor, adjacent

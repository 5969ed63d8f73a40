"""How the counted flows of an equilibrium respond to the matrix's factors, drivers' changes of route included.

More trips first follow their pairs' present paths. That slows some links, and drivers then shift along paired
alternative segments (PAS) until the two sides of each cost the same again. With `B` the PAS by link, `H` the slopes of
the links' times and `W` how readily each PAS gives way, a first change `d` in the link flows ends as
`d - B (1 / W + B' H B)^-1 B' H d`. No matrix has a row for every pair and a column for every link.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Floats, Integers, Sparse, dot, totals
from pyrel.equilibrium.results.crossings import Crossings
from pyrel.equilibrium.results.path_solution import PathSolution
from pyrel.equilibrium.solver.class_state import ClassState
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.jobs.calibrate.demand.factors import MatrixFactors
from pyrel.measurements.counts.sites import Sites
from pyrel.network import Demand

_ENTRIES_AT_ONCE = 2_000_000
_DENSE_SHARE = 0.05  # of its entries, above which a matrix multiplies faster as a dense one
_LEAST_SHARE = 1e-3  # of its pair's trips, for a path to be taken into account


class _ClassPaths(NamedTuple):
    """The columns are the links and the counted turns."""

    flows: Sparse  # unknowns x columns: the change in the class's vehicles, on the present paths
    pas: Sparse  # PAS x columns: 1 on one side, and -1 on the other
    readiness: Floats  # by PAS: the passenger cars that shift for one unit of difference in time


class Response:
    """The derivatives of the sites' flows, and last of the total trips, by the unknowns."""

    def __init__(
        self,
        traffic: Traffic,
        solution: PathSolution,
        sites: Sites,
        factors: Sequence[MatrixFactors],
        matrices: Sequence[Demand],
        matrix_of: Sequence[int],
    ) -> None:
        """`matrices` are the adjusted ones, and `matrix_of` has the position of each class's."""
        from scipy import linalg, sparse

        links, tuning = len(solution.arc), traffic.tuning
        crossings, (delay, slope) = Crossings(solution, *sites.turns), traffic.times.delay(traffic.flow)[0]
        slope = np.append(traffic.layout.on_links(np.nan_to_num(slope, posinf=0)), np.zeros(len(sites.turns[0])))
        trips = sum(state.pairs.pce_demand.sum() for state in traffic.classes)
        theta = tuning.rerouting_theta * trips / (dot(traffic.flow, traffic.times.least + delay) or np.inf)
        derivatives = [each.derivatives(matrix) for each, matrix in zip(factors, matrices, strict=True)]
        paths = [
            _class_paths(state, crossings, owner, factors[own], derivatives[own], theta, slope)
            for owner, (state, own) in enumerate(zip(traffic.classes, matrix_of, strict=True))
        ]
        counted = [sites.matrix(links, state.settings.name).astype(np.float32) for state in traffic.classes]
        pce = [state.settings.pce for state in traffic.classes]

        pas, readiness = (
            sparse.vstack([each.pas for each in paths], "csr"),
            np.concatenate([p.readiness for p in paths]),
        )
        strongest = np.argsort(-readiness * (abs(pas) @ slope), kind="stable")[: tuning.rerouting_max_pas]
        on_sites = sparse.vstack(
            [p.pas @ own.T / size for p, own, size in zip(paths, counted, pce, strict=True)], "csr"
        )
        pas = pas[strongest].astype(float)
        delays = (pas * slope).T.tocsr()  # columns x PAS
        stiffness = (pas @ delays).toarray() + np.diag(1 / readiness[strongest])
        shifted = on_sites[strongest].toarray()
        self._shifted = (linalg.cho_solve(linalg.cho_factor(stiffness), shifted) if len(strongest) else shifted).astype(
            "f", "C"
        )
        self._delays, self._sites = delays.astype(np.float32), len(sites)
        self._by_matrix = [
            [
                (p.flows, c.T.tocsr(), size)
                for p, c, size, m in zip(paths, counted, pce, matrix_of, strict=True)
                if m == k
            ]
            for k in range(len(factors))
        ]
        scales = totals(np.array(matrix_of), np.array([state.settings.scale for state in traffic.classes]))
        self._total = np.concatenate([scale * own.sum(axis=1) for scale, own in zip(scales, derivatives, strict=True)])

    def matrix(self) -> np.ndarray:
        """Unknowns x (sites + 1), in single precision."""
        result, done = np.empty((len(self._total), self._sites + 1), np.float32), 0
        result[:, -1], rows = self._total, max(_ENTRIES_AT_ONCE // max(self._shifted.shape), 1)
        for classes in self._by_matrix:
            for first in range(0, classes[0][0].shape[0], rows):
                parts = [(flows[first : first + rows], counted, pce) for flows, counted, pce in classes]
                direct: Sparse = sum((flows @ counted).toarray() for flows, counted, _ in parts)
                unbalanced: Sparse = sum(np.float32(pce) * (flows @ self._delays) for flows, _, pce in parts)
                if unbalanced.nnz > _DENSE_SHARE * np.prod(unbalanced.shape):
                    unbalanced = unbalanced.toarray()
                result[done : done + len(direct), :-1] = direct - unbalanced @ self._shifted
                done += len(direct)
        return result


def _class_paths(
    state: ClassState,
    crossings: Crossings,
    owner: int,
    factors: MatrixFactors,
    derivatives: Sparse,
    theta: float,
    slope: Floats,
) -> _ClassPaths:
    """Drivers in user equilibrium give way as those of logit would with this `theta`."""
    from scipy import sparse

    sample, own, columns = factors.sample, state.settings, len(slope)
    theta = theta if own.theta is None else own.theta * own.cost_weights.mean_weight
    keys, nothing = (
        np.random.default_rng(0).integers(1 << 40, size=columns).astype(float),
        np.zeros((len(state.flow), 1)),
    )
    shares, pas = [sparse.csr_array((0, columns), dtype=np.float32)], [sparse.csr_array((0, columns), dtype=np.float32)]
    hashes, readiness = [np.empty(0)], [np.empty(0)]
    for first, last, forest in crossings.forests(owner):
        pair, flow, _ = state.store.path_sums(nothing, first, last, state.threads)
        low, high = np.searchsorted(sample, state.pairs.first[[first, last]])
        place, share = np.searchsorted(sample, pair), flow / state.pairs.pce_demand[pair]
        paths = np.flatnonzero((np.append(sample, -1)[place] == pair) & (share > _LEAST_SHARE))
        place, share, flow, uses = place[paths], share[paths], flow[paths], crossings.of_paths(forest, paths)
        at = (place - low).astype(np.int32), np.arange(len(paths), dtype=np.int32)
        shares.append(sparse.csr_array((share.astype(np.float32), at), shape=(high - low, len(paths))) @ uses)

        main = _busiest(place, share)
        others, by_path = np.flatnonzero(main != np.arange(len(main))), uses @ keys
        distinct, one, which = np.unique(np.abs(by_path - by_path[main])[others], True, True)
        reduced = flow * flow[main] / (flow + flow[main]) * factors.weight[place]
        pas.append(uses[others[one]] - uses[main[others[one]]])
        hashes.append(distinct)
        readiness.append(theta * totals(which, reduced[others], len(one)))
    _, one, which = np.unique(np.concatenate(hashes), True, True)
    flows = np.float32(own.scale) * (derivatives @ sparse.vstack(shares, "csr"))
    return _ClassPaths(flows, sparse.vstack(pas, "csr")[one], totals(which, np.concatenate(readiness), len(one)))


def _busiest(pair: Integers, share: Floats) -> Integers:
    """For each path, the position of its pair's busiest. Paths are sorted by pair."""
    return np.lexsort((-share, pair))[np.searchsorted(pair, pair)]

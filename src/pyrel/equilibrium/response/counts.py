"""The derivatives of many counts by many changes of the trips, all at once.

More trips first follow their pairs' present paths. That slows some links, and drivers then reroute. Here logit drivers
do so on their cycles too, which is only nearly how they answer, so that one factorisation serves all the counts. No
matrix has a row for every pair and a column for every link.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Integers, Sparse, ratio
from pyrel.equilibrium.paths.listing import pairs_and_flows
from pyrel.equilibrium.response.alternatives import cycles_of
from pyrel.equilibrium.response.link_times import LinearTimes
from pyrel.equilibrium.response.rerouting import Rerouting
from pyrel.equilibrium.results.crossings import Crossings, turn_flows
from pyrel.equilibrium.results.path_solution import PathSolution
from pyrel.equilibrium.solver.class_state import ClassState
from pyrel.equilibrium.solver.traffic import Traffic

_ENTRIES_AT_ONCE = 2_000_000
_COUNTS_AT_ONCE = 64  # so many right-hand sides stay in the cache
_DENSE_SHARE = 0.05  # of its entries, above which a matrix multiplies faster as a dense one
_LEAST_SHARE = 1e-3  # of its pair's trips, for a path to be taken into account


class ClassTerms(NamedTuple):
    """One class's part in the counts and in the changes."""

    counted: Sparse  # counts x columns: the weights of its vehicles. The columns are the links, and then some turns.
    pairs: Integers  # those that change, in order
    trips: Sparse  # changes x those pairs: the change in its vehicles


class CountResponse:
    """It keeps nothing of the traffic, whose paths take as much memory as the derivatives."""

    def __init__(
        self,
        traffic: Traffic,
        solution: PathSolution,
        turns: tuple[Integers, Integers],
        terms: Sequence[ClassTerms],
        damping: float,
    ) -> None:
        """`turns` has the rows of each turn's two links. `rerouting.py` says what `damping` is."""
        from scipy.sparse import diags_array, eye_array, hstack

        slope = LinearTimes(traffic).slopes[0, 0]
        cycles = {state: cycles_of(state, traffic, not damping) for state in traffic.classes}
        rerouting = Rerouting(traffic, cycles, slope, damping)
        on_links = rerouting.arcs @ solution.on_arcs(eye_array(len(solution.arc), format="csr")).T
        on_columns = hstack([on_links, _on_turns(on_links, traffic, solution, *turns)], "csr")
        by_column = np.append(traffic.layout.on_links(slope), np.zeros(len(turns[0])))
        self._delays = (on_columns * by_column).T.tocsr().astype(np.float32)  # columns x cycles
        crossings, self._parts, shifts = Crossings(solution, *turns), [], []
        for owner, (state, own) in enumerate(zip(traffic.classes, terms, strict=True)):
            flows = own.trips.astype(np.float32) @ _shares(state, crossings, owner, own.pairs)
            self._parts.append((flows, own.counted.T.astype(np.float32).tocsr(), np.float32(state.pce)))
            shifts.append(diags_array(rerouting.shares(state) / state.pce) @ on_columns @ own.counted.T)
        on_counts = sum(shifts[1:], shifts[0]).tocsc()
        self._moved = np.flatnonzero(np.diff(on_counts.indptr))  # the counts that lie on some cycle
        self._by_excess = np.empty((on_counts.shape[0], len(self._moved)), np.float32)
        for first in range(0, len(self._moved), _COUNTS_AT_ONCE):
            some = slice(first, first + _COUNTS_AT_ONCE)
            self._by_excess[:, some] = rerouting.solve(on_counts[:, self._moved[some]].toarray())

    def write(self, result: np.ndarray) -> None:
        """Fill changes x counts, in single precision."""
        rows = max(_ENTRIES_AT_ONCE // max(len(self._by_excess), result.shape[1]), 1)
        for first in range(0, len(result), rows):
            parts = [(flows[first : first + rows], counted, pce) for flows, counted, pce in self._parts]
            direct: Sparse = sum(flows @ counted for flows, counted, _ in parts)
            excess: Sparse = sum(pce * flows for flows, _, pce in parts) @ self._delays
            if excess.nnz > _DENSE_SHARE * np.prod(excess.shape):
                excess = excess.toarray()
            result[first : first + rows] = direct.toarray()
            result[first : first + rows, self._moved] -= excess @ self._by_excess


def _shares(state: ClassState, crossings: Crossings, owner: int, pairs: Integers) -> Sparse:
    """These pairs x columns: the share of their trips that crosses each."""
    from scipy.sparse import csr_array, vstack

    shares = [csr_array((0, crossings.columns), dtype=np.float32)]
    for first, last, forest in crossings.forests(owner):
        pair, flow = pairs_and_flows(state.store, state.threads, first, last)
        low, high = np.searchsorted(pairs, state.pairs.first[[first, last]])
        place, share = np.searchsorted(pairs, pair), flow / state.pairs.pce_demand[pair]
        paths = np.flatnonzero((np.append(pairs, -1)[place] == pair) & (share > _LEAST_SHARE))
        at = (place[paths] - low).astype(np.int32), np.arange(len(paths), dtype=np.int32)
        by_path = csr_array((share[paths].astype(np.float32), at), shape=(high - low, len(paths)))
        shares.append(by_path @ crossings.of_paths(forest, paths))
    return vstack(shares, "csr")


def _on_turns(cycles: Sparse, traffic: Traffic, solution: PathSolution, before: Integers, after: Integers) -> Sparse:
    """Cycles x turns, from cycles x links. At the ends of a cycle, its drivers turn as all others on its links do."""
    from scipy.sparse import csr_array

    if not len(before):
        return csr_array((cycles.shape[0], 0))
    network, turning = traffic.layout.network, turn_flows(solution, before, after).sum(axis=0)
    vehicles = traffic.layout.on_links(np.sum([state.vehicles for state in traffic.classes], axis=0))
    entering, leaving = (
        csr_array((np.ones(len(ends)), (np.arange(len(ends)), ends)), shape=(len(ends), len(network.node_id)))[
            :, network.head[before]
        ]
        for ends in (network.head, network.tail)
    )

    def on_side(links: Sparse) -> Sparse:
        first, second = links[:, before], links[:, after]
        starts, ends = second - second * (links @ entering).sign(), first - first * (links @ leaving).sign()
        return first * second + starts * ratio(turning, vehicles[after]) + ends * ratio(turning, vehicles[before])

    return on_side(cycles.maximum(0)) - on_side((-cycles).maximum(0))

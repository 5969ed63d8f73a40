"""The changes of path flows that keep every OD total and every link flow."""

from collections.abc import Iterator

import numpy as np

from pyrel.arrays import Floats, Integers, Sparse, ratio, runs_of, totals
from pyrel.equilibrium import Equilibrium
from pyrel.equilibrium.paths.class_flows import ClassFlows
from pyrel.equilibrium.paths.listing import incidence, pairs_and_flows
from pyrel.equilibrium.problem.layout import independent_arcs
from pyrel.linear import Operator, factorised

_PATHS_AT_ONCE = 100_000
_HELD = 1e-11  # of the largest flow: how closely link flows are restored


class FreePaths:
    """The free paths are those of pairs that use several, in user equilibrium. Flows are vehicles.

    `common` has the flow that each two of the `counted` arcs have in common, and `uses` how a free path adds to that.
    """

    def __init__(self, equilibrium: Equilibrium, counted: Integers) -> None:
        from scipy.sparse import block_diag, csr_array, vstack

        on_counted = csr_array(
            (np.ones((counted >= 0).sum()), (counted[counted >= 0], np.flatnonzero(counted >= 0))),
            shape=(len(equilibrium.flow), len(counted)),
        )
        self.common = np.zeros((len(counted), len(counted)))
        flows, pairs, chosen, counted_uses, blocks = [np.empty(0)], [np.empty(0, int)], [np.empty(0, bool)], [], []
        for state in equilibrium.classes:
            differences = [csr_array((0, len(equilibrium.flow)))]
            for pair, flow, arcs in _batches(state):
                on_counted_links = csr_array(arcs @ on_counted)
                self.common += (on_counted_links.T @ on_counted_links.multiply(flow[:, None])).toarray()
                pair = pair - pair.min(initial=pair.max(initial=0))
                used = flow > 0
                free = used & (totals(pair, used.astype(float))[pair] > 1) & (state.path_set is None)
                rows = np.flatnonzero(free)
                _, first, own = np.unique(pair[rows], return_index=True, return_inverse=True)
                differences.append(arcs[rows] - arcs[rows[first[own]]])
                pairs.append(own + max(part.max(initial=-1) for part in pairs) + 1)
                flows.append(flow)
                chosen.append(free)
                counted_uses.append(on_counted_links[rows])
            whole = csr_array(vstack(differences))
            blocks.append(whole[:, np.flatnonzero(independent_arcs(equilibrium.layout, abs(whole).sum(axis=0)))])
        self.all_flows, self.free = np.concatenate(flows), np.concatenate(chosen)
        self.flow, self._pair = self.all_flows[self.free], np.concatenate(pairs)
        self._demand = totals(self._pair, self.flow)
        self._differences: Sparse = csr_array(block_diag(blocks))
        self.uses = _pairs_of_columns(csr_array(vstack([csr_array((0, len(counted))), *counted_uses])))

    @staticmethod
    def none(counted: int) -> "FreePaths":
        """No free paths, beside so many counted arcs."""
        from scipy.sparse import csr_array

        empty = object.__new__(FreePaths)
        empty.flow, empty.uses = np.empty(0), csr_array((0, counted**2))
        return empty

    def projection(self, variance: Floats) -> Operator:
        """The covariance of independent changes with these variances, given that they keep what must be kept."""
        inverse, differences = self._inverse(variance), self._differences

        def centred(values: Floats) -> Floats:
            mean = ratio(totals(self._pair, variance * values), totals(self._pair, variance))
            return np.asarray(variance * (values - mean[self._pair]))

        return lambda values: centred(values - differences @ inverse(differences.T @ centred(values)))

    def restored(self, flow: Floats) -> Floats | None:
        """The nearest flows, in entropy, that keep the totals and the link flows. None if those are far away."""
        for _ in range(12):
            flow = np.maximum(flow, 1e-12 * self.flow)
            flow = flow * (self._demand / totals(self._pair, flow))[self._pair]
            error = self._differences.T @ (flow - self.flow)
            if np.abs(error).max(initial=0) <= _HELD * self.flow.max(initial=0):
                return np.asarray(flow)
            change = self._differences @ self._inverse(flow)(error)
            flow = flow * np.exp(-change / max(np.abs(change).max() / 4, 1))
        return None

    def _inverse(self, variance: Floats) -> Operator:
        from scipy.sparse import csr_array, diags_array

        paths = np.arange(len(variance))
        shares = ratio(variance, totals(self._pair, variance)[self._pair])
        means = csr_array((shares, (self._pair, paths)), shape=(len(self._demand), len(paths))) @ self._differences
        centred = self._differences - csr_array(means)[self._pair]
        matrix = centred.T @ diags_array(variance) @ centred
        return factorised(matrix, 1e-12 * matrix.diagonal() + 1e-300)


def _batches(state: ClassFlows) -> Iterator[tuple[Integers, Floats, Sparse]]:
    """Runs of origins: each path's pair and flow, and a sparse matrix of its arcs."""
    from scipy.sparse import csr_array, vstack

    store = state.store
    for first, last in runs_of(store.sizes()[0], _PATHS_AT_ONCE):
        pair, flow = pairs_and_flows(store, state.threads, first, last)
        trees = [incidence(store, origin) for origin in range(first, last)]
        yield pair, flow / state.settings.pce, csr_array(vstack(trees))


def _pairs_of_columns(matrix: Sparse) -> Sparse:
    """For each row of a matrix of ones, its outer product with itself, flattened."""
    from scipy.sparse import csr_array

    rows, columns = matrix.shape
    length = np.diff(matrix.indptr)
    start = np.append(0, np.cumsum(length**2))
    row = np.repeat(np.arange(rows), length**2)
    first, second = (
        matrix.indices[matrix.indptr[row] + k] for k in divmod(np.arange(len(row)) - start[row], length[row])
    )
    return csr_array((np.ones(len(row)), first.astype(np.int64) * columns + second, start), shape=(rows, columns**2))

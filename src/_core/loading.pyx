"""Network loading, from paths to arcs: one pass up each prefix tree."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport sqrt
from libc.string cimport memset

from pyrel._core.costs cimport CostFunction, PathCost, variance_of
from pyrel._core.path_store cimport PathStore, Workspace, Workspaces, leaf_of, reserve, sum_cost_terms, sum_steps

cdef int BLOCKS_A_THREAD = 6


cdef void load_tree(const Tree* tree, const double* amount, double* branching, double* total) noexcept nogil:
    """Add each path's `amount` (paths,) to its arcs in `total` (arcs,).

    `branching` (steps + 1,) is scratch: the amount of the later paths that branch off at each step.
    """
    cdef double carried
    cdef int path, step
    memset(branching, 0, (tree.steps + 1) * sizeof(double))
    for path in range(tree.paths - 1, -1, -1):
        carried = amount[path]
        for step in range(tree.end[path], tree.end[path - 1], -1):
            carried += branching[step]
            total[tree.arc[step]] += carried
        branching[tree.branch[path]] += carried


cdef void load_pairs(
    const Tree* tree, const double* amount_a, const double* amount_b, double* branching, double* total
) noexcept nogil:
    """Do `load_tree` for two amounts at once. `branching` is (steps + 1, 2), and `total` is (arcs, 2)."""
    cdef const int* arc = tree.arc
    cdef double a, b
    cdef size_t step
    cdef int path
    memset(branching, 0, 2 * (tree.steps + 1) * sizeof(double))
    for path in range(tree.paths - 1, -1, -1):
        a, b, step = amount_a[path], amount_b[path], tree.end[path]
        while step > <size_t>tree.end[path - 1]:
            a, b = a + branching[2 * step], b + branching[2 * step + 1]
            total[2 * arc[step]], total[2 * arc[step] + 1] = total[2 * arc[step]] + a, total[2 * arc[step] + 1] + b
            step -= 1
        branching[2 * tree.branch[path]] += a
        branching[2 * tree.branch[path] + 1] += b


cdef inline bint in_pairs(const CostFunction* cost_fn) noexcept nogil:
    """Return whether the gradient of this cost has just two rows, which are then loaded side by side."""
    return cost_fn != NULL and cost_fn.width == 3 and cost_fn.loading == NULL


cdef void load_joints(
    const Tree* tree, const double* amount, const double* loading, const int* last_link, double* branching,
    double* total, double* by_loading,
) noexcept nogil:
    """Do `load_tree`, and add to `by_loading` (arcs,) the derivatives of Σ amount · joint terms by `loading` (arcs,).

    `last_link` (steps + 1,) is from `sum_with_joints`.
    """
    cdef double carried
    cdef int path, step, arc, before
    memset(branching, 0, (tree.steps + 1) * sizeof(double))
    for path in range(tree.paths - 1, -1, -1):
        carried = amount[path]
        for step in range(tree.end[path], tree.end[path - 1], -1):
            carried += branching[step]
            arc, before = tree.arc[step], last_link[step - 1 if step - 1 > tree.end[path - 1] else tree.branch[path]]
            total[arc] += carried
            if before >= 0 and loading[arc] >= 0:
                by_loading[arc] += 2 * carried * loading[before]
                by_loading[before] += 2 * carried * loading[arc]
        branching[tree.branch[path]] += carried


cdef inline double by_variance(const CostFunction* cost_fn, const double* sums) noexcept nogil:
    """Return the derivative of a path's cost by its variance, from its `sums` (width,)."""
    cdef double variance = variance_of(sums, cost_fn.width)
    return cost_fn.risk_variance + (cost_fn.risk_sd / (2 * sqrt(variance)) if variance > 0 else 0)


cdef void load_gradient(
    const Tree* tree, const double* amount, const CostFunction* cost_fn, Workspace* workspace, double* total,
    size_t arcs,
) noexcept nogil:
    """Add one tree's part of `risk_gradient` to `total` (rows, arcs), or (arcs, 2). Overwrites the workspace."""
    cdef double* branching = workspace.sums + <size_t>(tree.steps + 1) * cost_fn.width
    cdef const double* sums
    cdef int path, k
    sum_cost_terms(tree, cost_fn, workspace)
    for path in range(tree.paths):
        sums = workspace.sums + <size_t>leaf_of(tree, path) * cost_fn.width
        workspace.flow[path] = amount[path] * by_variance(cost_fn, sums)
    if in_pairs(cost_fn):
        for path in range(tree.paths):
            workspace.cost[path] = 2 * workspace.flow[path] * workspace.sums[3 * <size_t>leaf_of(tree, path) + 2]
        load_pairs(tree, workspace.flow, workspace.cost, workspace.sums, total)
        return
    if cost_fn.loading == NULL:
        load_tree(tree, workspace.flow, branching, total)
    else:
        load_joints(
            tree, workspace.flow, cost_fn.loading, workspace.index, branching, total, total + (cost_fn.width - 1) * arcs
        )
    for k in range(2, cost_fn.width):
        for path in range(tree.paths):
            sums = workspace.sums + <size_t>leaf_of(tree, path) * cost_fn.width
            workspace.cost[path] = 2 * workspace.flow[path] * sums[k]
        load_tree(tree, workspace.cost, branching, total + (k - 1) * arcs)


cdef load_in_blocks(
    PathStore store, const int[::1] origins, const CostFunction* cost_fn, const double* amount, int threads
):
    """Load some origins, and return the sum (rows, arcs).

    What is loaded is `amount` (paths,), or the path flows if that is NULL. A `cost_fn` weighs them by its gradient.
    """
    cdef long long count = origins.shape[0]
    cdef int blocks = block_count(count)
    cdef int rows = 1 if cost_fn == NULL else cost_fn.width - 1 + (cost_fn.loading != NULL)
    cdef Workspaces workspaces = Workspaces(threads, 1 if cost_fn == NULL else cost_fn.width + 1)
    # The blocks take turns on a few arrays, since fresh memory takes as long to get as to load.
    cdef int at_once = min(blocks, BLOCKS_A_THREAD * threads)
    summed, of_blocks = np.zeros((rows, store.graph.arcs)), np.empty((at_once, rows, store.graph.arcs))
    cdef double[:, :, ::1] total = of_blocks
    cdef const Tree* tree
    cdef const double* own
    cdef Workspace* workspace
    cdef int first, taken, block, k, failed = 0
    cdef long long[::1] offset = np.zeros(store.origins + 1, np.int64)
    for k in range(store.origins):
        offset[k + 1] = offset[k] + store.trees[k].paths
    for k in range(origins.shape[0]):
        if not 0 <= origins[k] < store.origins:
            raise ValueError("an origin is out of range")
    for first in range(0, blocks if total.shape[2] else 0, at_once):
        taken = min(at_once, blocks - first)
        for block in prange(taken, nogil=True, num_threads=threads, schedule="dynamic"):
            workspace = &workspaces.each[threadid()]
            memset(&total[block, 0, 0], 0, rows * total.shape[2] * sizeof(double))
            for k in range((first + block) * count // blocks, (first + block + 1) * count // blocks):
                tree = &store.trees[origins[k]]
                own = <const double*>tree.flow if amount == NULL else amount + offset[origins[k]]
                if not reserve(workspace, tree.steps, tree.paths):
                    failed += 1
                elif cost_fn == NULL:
                    load_tree(tree, own, workspace.sums, &total[block, 0, 0])
                else:
                    load_gradient(tree, own, cost_fn, workspace, &total[block, 0, 0], total.shape[2])
        for block in range(taken):
            summed += of_blocks[block]
    if failed:
        raise MemoryError
    return np.ascontiguousarray(summed.reshape(-1, 2).T) if in_pairs(cost_fn) else summed


def arc_flows(PathStore store not None, origins, int threads):
    """Return the arc flows (arcs,) of the origins whose numbers are in `origins`."""
    return load_in_blocks(store, origins, NULL, NULL, threads)[0]


cdef const double* by_path(PathStore store, const double[::1] amount) except? NULL:
    """Return the start of `amount` (paths,), after checking its length. NULL if it is None or empty."""
    if amount is not None and amount.shape[0] != store.sizes()[0].sum():
        raise ValueError("one amount is needed for each path")
    return &amount[0] if amount is not None and amount.shape[0] else NULL


def load(PathStore store not None, const double[::1] amount not None, int threads):
    """Return each arc's sum (arcs,) of `amount` (paths,) over the paths that use it."""
    return load_in_blocks(store, np.arange(store.origins, dtype=np.int32), NULL, by_path(store, amount), threads)[0]


def risk_gradient(PathStore store not None, PathCost cost not None, int threads, const double[::1] amount=None):
    """Return the derivatives of Σ amount · path cost, as (1 + factors, arcs). By default `amount` (paths,) is the flow.

    Row 0 is by each arc's own variance, and the later rows are by its shared factors, of which there is at least one.
    A cost with an adjacency has one more row, by each link's loading while its own variance stays as it is.
    """
    if cost.additive or cost.arcs != store.graph.arcs:
        raise ValueError("this cost has no risk, or is for another graph")
    origins = np.arange(store.origins, dtype=np.int32)
    return load_in_blocks(store, origins, &cost.cost_fn, by_path(store, amount), threads)


def cost_rises(PathStore store not None, PathCost cost not None, const double[:, ::1] rise, int threads):
    """Return how much each path's cost (paths,) rises to first order, for a cost that does not add over arcs.

    `rise` (arcs, columns) is that of each arc's additive cost, and then of what the rows of `risk_gradient` are by.
    """
    cdef int o, failed = 0, columns = cost.cost_fn.width + (cost.adjacency is not None)
    if cost.additive or not (cost.arcs == store.graph.arcs == rise.shape[0] and rise.shape[1] == columns):
        raise ValueError("this cost has no risk, or these rises do not fit it")
    cdef Workspaces workspaces = Workspaces(threads, cost.cost_fn.width + columns)
    cdef const long long[::1] offset = np.append(0, np.cumsum(store.sizes()[0])).astype(np.int64)
    cdef double[::1] result = np.empty(offset[store.origins] + 1)
    for o in prange(store.origins, nogil=True, num_threads=threads, schedule="dynamic"):
        if reserve(&workspaces.each[threadid()], store.trees[o].steps, 0):
            sum_rises(
                &store.trees[o], &cost.cost_fn, &rise[0, 0], columns, &workspaces.each[threadid()], &result[offset[o]]
            )
        else:
            failed += 1
    if failed:
        raise MemoryError
    return np.asarray(result[:offset[store.origins]])


cdef void sum_rises(
    const Tree* tree, const CostFunction* cost_fn, const double* rise, size_t columns, Workspace* workspace,
    double* result,
) noexcept nogil:
    """Write one tree's `cost_rises` to `result` (paths,). Overwrites the workspace."""
    cdef size_t k, step, leaf, before, last = columns - 1, width = cost_fn.width
    cdef double* rises = workspace.sums + (tree.steps + 1) * width
    cdef const double* loading = cost_fn.loading
    cdef double variance
    cdef int path, arc, link
    sum_cost_terms(tree, cost_fn, workspace)
    sum_steps(tree, rise, columns, rises)
    for path in range(tree.paths):
        before = tree.branch[path]
        # With joint terms, the last column is written again, as the sum of their rises.
        for step in range(tree.end[path - 1] + 1, tree.end[path] + 1 if loading != NULL else 0):
            arc, link, variance = tree.arc[step], workspace.index[before], rises[columns * before + last]
            if link >= 0 and loading[arc] >= 0:
                variance += 2 * loading[link] * rise[columns * arc + last]
                variance += 2 * loading[arc] * rise[columns * link + last]
            rises[columns * step + last], before = variance, step
        leaf = leaf_of(tree, path)
        variance = rises[columns * leaf + 1] + (rises[columns * leaf + last] if loading != NULL else 0)
        for k in range(2, width):
            variance += 2 * workspace.sums[width * leaf + k] * rises[columns * leaf + k]
        result[path] = rises[columns * leaf] + by_variance(cost_fn, workspace.sums + width * leaf) * variance

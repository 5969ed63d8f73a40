"""From paths to arcs: one pass up each prefix tree."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport sqrt
from libc.string cimport memset

from pyrel._core.costs cimport PathCost, Pricing, variance_of
from pyrel._core.routes cimport Desk, Desks, Routes, leaf_of, reserve, sum_steps


cdef void load_tree(const Tree* tree, const double* amount, double* forking, double* total) noexcept nogil:
    """Add each path's `amount` to its arcs. `forking` is scratch: by step, the later paths that leave there."""
    cdef double carried
    cdef int path, step
    memset(forking, 0, (tree.steps + 1) * sizeof(double))
    for path in range(tree.paths - 1, -1, -1):
        carried = amount[path]
        for step in range(tree.end[path], tree.end[path - 1], -1):
            carried += forking[step]
            total[tree.arc[step]] += carried
        forking[tree.fork[path]] += carried


cdef void load_gradient(
    const Tree* tree, const Pricing* pricing, Desk* desk, double* total, size_t arcs
) noexcept nogil:
    cdef double* forking = desk.sums + <size_t>(tree.steps + 1) * pricing.width
    cdef const double* sums
    cdef double variance
    cdef int path, k
    sum_steps(tree, pricing.terms, pricing.width, desk.sums)
    for path in range(tree.paths):  # flow times the cost's derivative by the variance
        variance = variance_of(desk.sums + <size_t>leaf_of(tree, path) * pricing.width, pricing.width)
        desk.flow[path] = tree.flow[path] * pricing.risk_variance
        if variance > 0:
            desk.flow[path] += tree.flow[path] * pricing.risk_sd / (2 * sqrt(variance))
    load_tree(tree, desk.flow, forking, total)
    for k in range(2, pricing.width):
        for path in range(tree.paths):
            sums = desk.sums + <size_t>leaf_of(tree, path) * pricing.width
            desk.cost[path] = 2 * desk.flow[path] * sums[k]
        load_tree(tree, desk.cost, forking, total + (k - 1) * arcs)


cdef by_lanes(Routes routes, const int[::1] origins, const Pricing* pricing, const double* amount, int threads):
    cdef int lanes = lanes_for(origins.shape[0])
    cdef int rows = 1 if pricing == NULL else pricing.width - 1
    cdef Desks desks = Desks(threads, 1 if pricing == NULL else pricing.width + 1)
    result = np.zeros((lanes, rows, routes.graph.arcs))
    cdef double[:, :, ::1] total = result
    cdef const Tree* tree
    cdef Desk* desk
    cdef int lane, k, failed = 0
    cdef long long[::1] offset = np.zeros(routes.origins + 1, np.int64)
    for k in range(routes.origins):
        offset[k + 1] = offset[k] + routes.trees[k].paths
    for k in range(origins.shape[0]):
        if not 0 <= origins[k] < routes.origins:
            raise ValueError("an origin is out of range")
    for lane in prange(lanes if total.shape[2] else 0, nogil=True, num_threads=threads, schedule="dynamic"):
        desk = &desks.desks[threadid()]
        for k in range(lane * origins.shape[0] // lanes, (lane + 1) * origins.shape[0] // lanes):
            tree = &routes.trees[origins[k]]
            if not reserve(desk, tree.steps, tree.paths):
                failed += 1
            elif pricing == NULL:
                load_tree(tree, tree.flow if amount == NULL else amount + offset[origins[k]], desk.sums,
                          &total[lane, 0, 0])
            else:
                load_gradient(tree, pricing, desk, &total[lane, 0, 0], total.shape[2])
    if failed:
        raise MemoryError
    return result.sum(axis=0)


def arc_flows(Routes routes not None, origins, int threads):
    """The flow on each arc from some origins."""
    return by_lanes(routes, origins, NULL, NULL, threads)[0]


def load(Routes routes not None, const double[::1] amount, int threads):
    """The sum on each arc of an amount for each path. Paths run through all origins in order."""
    cdef long long paths = 0
    for o in range(routes.origins):
        paths += routes.trees[o].paths
    if amount.shape[0] != paths:
        raise ValueError("one amount is needed for each path")
    return by_lanes(routes, np.arange(routes.origins, dtype=np.int32), NULL, &amount[0] if paths else NULL, threads)[0]


def risk_gradient(Routes routes not None, PathCost cost not None, int threads):
    """The derivatives of Σ flow · path cost by each arc's own variance (row 0) and shared factors (later rows)."""
    if cost.additive or cost.arcs != routes.graph.arcs:
        raise ValueError("this cost has no risk, or is for another graph")
    return by_lanes(routes, np.arange(routes.origins, dtype=np.int32), &cost.pricing, NULL, threads)

"""Logit choice among the stored paths: share = exp(-θ (cost + bias)) / Σ, over a pair's paths of finite cost.

Arrays by path run through all origins' trees in order.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, exp, fabs, log, log1p

from pyrel._core.costs cimport PathCost
from pyrel._core.routes cimport Desk, Desks, Routes, Tree, leaf_of, price_paths, reserve, sum_steps

cdef double LEAST_SHARE = 1e-200  # of an open path, so that its logarithm exists
cdef double SMALL_SHARE = 1e-4  # below about this, a path hardly loads the network


cdef class Logit:
    """The routes' paths must stay as they are while this is in use. Their flows may change."""

    cdef Routes routes
    cdef Desks desks
    cdef double theta
    cdef int threads
    cdef const long long[::1] offset
    cdef double[::1] _cost, _bias, _lowest, _wanted, _excess, _amount, _trial
    cdef double[:, ::1] totals  # by origin
    cdef readonly object cost  # by path, from `price`
    cdef readonly object bias  # by path; the caller's to fill
    cdef readonly object lowest  # by pair, from `price`

    def __cinit__(self, Routes routes not None, PathCost like not None, double theta, int threads):
        if not 0 < theta < INFINITY:
            raise ValueError("theta must be positive")
        paths, steps = routes.sizes()
        self.routes, self.theta, self.threads = routes, theta, threads
        self.offset = np.concatenate([[0], np.cumsum(paths)]).astype(np.int64)
        self.desks = Desks(threads, max(like.pricing.width, 2))
        for k in range(threads):
            if not reserve(&self.desks.desks[k], steps.max(initial=0), paths.max(initial=0)):
                raise MemoryError
        self.cost, self.bias, wanted, excess, amount, trial = np.zeros((6, paths.sum()))
        self._cost, self._bias, self._wanted, self._excess = self.cost, self.bias, wanted, excess
        self._amount, self._trial = amount, trial
        self.lowest = self._lowest = np.full(routes.destination.shape[0], np.inf)
        self.totals = np.zeros((routes.origins, 2))

    cdef check(self, int arcs):
        cdef int o
        for o in range(self.routes.origins):
            if self.routes.trees[o].paths != self.offset[o + 1] - self.offset[o]:
                raise ValueError("the paths have changed")
            if self.routes.trees[o].steps >= self.desks.desks[0].room:
                raise ValueError("the paths have changed")
        if arcs != self.routes.graph.arcs:
            raise ValueError("one value is needed for each arc")

    def price(self, PathCost cost not None):
        """Price the paths. Returns Σ |flow - demand · share| and Σ flow · cost."""
        self.check(cost.arcs)
        if cost.pricing.width > self.desks.desks[0].width:
            raise ValueError("this cost does not fit the workspace")
        cdef int o
        for o in prange(self.routes.origins, nogil=True, num_threads=self.threads, schedule="dynamic"):
            price_paths(&self.routes.trees[o], &cost.pricing, &self.desks.desks[threadid()])
            self._price(o, &self.desks.desks[threadid()])
        return np.sum(self.totals, axis=0).tolist()

    cdef void _price(self, int o, const Desk* desk) noexcept nogil:
        cdef const Tree* tree = &self.routes.trees[o]
        cdef long long at = self.offset[o], pair = self.routes.first_pair[o]
        cdef double lowest, best, total, error = 0, paid = 0
        cdef int w, p
        for w in range(self.routes.first_pair[o + 1] - pair):
            lowest, best, total = INFINITY, INFINITY, 0
            for p in range(tree.first_path[w], tree.first_path[w + 1]):
                self._cost[at + p], self._wanted[at + p] = desk.cost[p], 0
                lowest, best = min(lowest, desk.cost[p]), min(best, desk.cost[p] + self._bias[at + p])
            self._lowest[pair + w] = lowest
            if lowest == INFINITY:
                continue
            for p in range(tree.first_path[w], tree.first_path[w + 1]):
                if desk.cost[p] < INFINITY:
                    self._wanted[at + p] = exp(self.theta * (best - desk.cost[p] - self._bias[at + p]))
                    total += self._wanted[at + p]
                    paid += tree.flow[p] * desk.cost[p]
            total = self.routes.demand[pair + w] / total
            for p in range(tree.first_path[w], tree.first_path[w + 1]):
                self._wanted[at + p] *= total
                error += fabs(tree.flow[p] - self._wanted[at + p])
        self.totals[o, 0], self.totals[o, 1] = error, paid

    def average(self, double step):
        """Move this share of the way to the shares last priced. Flow on closed paths, or on none, moves whole."""
        self.check(self.routes.graph.arcs)
        cdef int o
        for o in prange(self.routes.origins, nogil=True, num_threads=self.threads, schedule="dynamic"):
            self._average(o, step)

    cdef void _average(self, int o, double step) noexcept nogil:
        cdef const Tree* tree = &self.routes.trees[o]
        cdef long long at = self.offset[o], pair = self.routes.first_pair[o]
        cdef double kept, free
        cdef int w, p
        for w in range(self.routes.first_pair[o + 1] - pair):
            kept = 0
            for p in range(tree.first_path[w], tree.first_path[w + 1]):
                tree.flow[p] = (1 - step) * tree.flow[p] if self._cost[at + p] < INFINITY else 0
                kept += tree.flow[p]
            free = max(1 - kept / self.routes.demand[pair + w], 0.0) if self.routes.demand[pair + w] > 0 else 0
            for p in range(tree.first_path[w], tree.first_path[w + 1]):
                tree.flow[p] += free * self._wanted[at + p]

    def logsums(self, double scale):
        """For each pair, -ln Σ exp(-scale (cost + bias)) / scale, at the costs last priced."""
        self.check(self.routes.graph.arcs)
        result = np.full(self._lowest.shape[0], np.inf)
        cdef double[::1] logsum = result
        cdef const int* first_path
        cdef long long at, pair
        cdef double best, total
        cdef int o, w, p
        for o in prange(self.routes.origins, nogil=True, num_threads=self.threads, schedule="dynamic"):
            first_path, at, pair = self.routes.trees[o].first_path, self.offset[o], self.routes.first_pair[o]
            for w in range(self.routes.first_pair[o + 1] - pair):
                best, total = INFINITY, 0
                for p in range(first_path[w], first_path[w + 1]):
                    best = min(best, self._cost[at + p] + self._bias[at + p])
                if best < INFINITY:
                    for p in range(first_path[w], first_path[w + 1]):
                        total = total + exp(scale * (best - self._cost[at + p] - self._bias[at + p]))
                    logsum[pair + w] = best - log(total) / scale
        return result

    def linearise(self):
        """Find each path's excess: its cost + bias + ln(flow) / θ, less its pair's average. It is 0 in equilibrium."""
        self.check(self.routes.graph.arcs)
        cdef int o
        for o in prange(self.routes.origins, nogil=True, num_threads=self.threads, schedule="dynamic"):
            self._linearise(o)

    cdef void _linearise(self, int o) noexcept nogil:
        cdef const Tree* tree = &self.routes.trees[o]
        cdef long long at = self.offset[o], pair = self.routes.first_pair[o]
        cdef double demand, mean
        cdef int w, p
        for w in range(self.routes.first_pair[o + 1] - pair):
            demand, mean = self.routes.demand[pair + w], 0
            for p in range(tree.first_path[w], tree.first_path[w + 1]):
                self._excess[at + p] = 0
                if self._cost[at + p] < INFINITY and LEAST_SHARE * demand > 0:
                    tree.flow[p] = max(tree.flow[p], LEAST_SHARE * demand)
                    self._excess[at + p] = (
                        self._cost[at + p] - self._lowest[pair + w] + self._bias[at + p]
                        + log(tree.flow[p] / demand) / self.theta
                    )
                    mean += tree.flow[p] / demand * self._excess[at + p]
            for p in range(tree.first_path[w], tree.first_path[w + 1]):
                self._excess[at + p] -= mean

    def respond(self, const double[::1] rise, double weight):
        """The flow that each path loses, to first order, if its cost rises by its arcs' `rise` + `weight` · excess.

        Returns that, in an array that the next call reuses, and its dot product with the excess.
        """
        self.check(rise.shape[0])
        cdef int o
        for o in prange(self.routes.origins, nogil=True, num_threads=self.threads, schedule="dynamic", chunksize=4):
            sum_steps(&self.routes.trees[o], &rise[0], 1, self.desks.desks[threadid()].sums)
            self._respond(o, &self.desks.desks[threadid()], weight)
        return np.asarray(self._amount), float(np.sum(self.totals[:, 0]))

    cdef void _respond(self, int o, const Desk* desk, double weight) noexcept nogil:
        cdef const Tree* tree = &self.routes.trees[o]
        cdef long long at = self.offset[o], pair = self.routes.first_pair[o]
        cdef double mean, total = 0
        cdef int w, p
        for w in range(self.routes.first_pair[o + 1] - pair):
            mean = 0
            for p in range(tree.first_path[w], tree.first_path[w + 1]):
                desk.cost[p] = desk.sums[leaf_of(tree, p)] + weight * self._excess[at + p]
                mean += tree.flow[p] * desk.cost[p]
            mean = mean / self.routes.demand[pair + w] if mean else 0
            for p in range(tree.first_path[w], tree.first_path[w + 1]):
                self._amount[at + p] = self.theta * tree.flow[p] * (desk.cost[p] - mean)
                total += self._amount[at + p] * self._excess[at + p]
        self.totals[o, 0] = total

    def attempt(self, const double[:, ::1] rises, double weight, double share):
        """Try `share` of the step that answers `respond(rises[:, 0], weight)`, keeping every flow positive.

        That step is fitted to the paths that carry flow. The others answer their own excess, and the rise in arc costs
        that the step is expected to bring, `rises[:, 1]`. Returns each path's change in flow, in an array that the next
        call reuses, and the change in Σ flow · (cost + bias + ln(flow) / θ) at the costs last priced.
        """
        self.check(rises.shape[0] if rises.shape[1] == 2 else -1)
        cdef int o
        for o in prange(self.routes.origins, nogil=True, num_threads=self.threads, schedule="dynamic"):
            sum_steps(&self.routes.trees[o], &rises[0, 0], 2, self.desks.desks[threadid()].sums)
            self._attempt(o, &self.desks.desks[threadid()], weight, share)
        return np.asarray(self._amount), float(np.sum(self.totals[:, 0]))

    cdef void _attempt(self, int o, const Desk* desk, double weight, double share) noexcept nogil:
        cdef const Tree* tree = &self.routes.trees[o]
        cdef long long at = self.offset[o], pair = self.routes.first_pair[o]
        cdef const double* sums
        cdef double demand, fitted, expected, small, growth, flow, trial, total, objective = 0
        cdef int w, p
        for w in range(self.routes.first_pair[o + 1] - pair):
            demand, fitted, expected, total = self.routes.demand[pair + w], 0, 0, 0
            for p in range(tree.first_path[w], tree.first_path[w + 1]):
                sums = desk.sums + 2 * <size_t>leaf_of(tree, p)
                fitted, expected = fitted + tree.flow[p] * sums[0], expected + tree.flow[p] * sums[1]
            for p in range(tree.first_path[w], tree.first_path[w + 1]):
                flow, self._trial[at + p] = tree.flow[p], tree.flow[p]
                if flow > 0:
                    sums = desk.sums + 2 * <size_t>leaf_of(tree, p)
                    small = SMALL_SHARE * demand / (SMALL_SHARE * demand + flow)
                    growth = -share * self.theta * (
                        (1 - small) * (sums[0] - fitted / demand + weight * self._excess[at + p])
                        + small * (sums[1] - expected / demand + self._excess[at + p])
                    )
                    # The exponential is exact for a path too small to change any cost. Else it would overshoot.
                    trial = min(flow * exp(growth), flow * (1 + max(growth, 0.0)) + 10 * share * SMALL_SHARE * demand)
                    self._trial[at + p] = max(trial, LEAST_SHARE * demand)
                    total += self._trial[at + p]
            for p in range(tree.first_path[w], tree.first_path[w + 1]):
                flow, self._amount[at + p] = tree.flow[p], 0
                if flow > 0:
                    trial = self._trial[at + p] * (demand / total)
                    self._trial[at + p], self._amount[at + p] = trial, trial - flow
                    growth = log1p((trial - flow) / flow) if 2 * trial > flow else log(trial / flow)
                    objective += (trial - flow) * self._excess[at + p] + (trial * growth - (trial - flow)) / self.theta
        self.totals[o, 0] = objective

    def accept(self):
        """Take the last attempt."""
        self.check(self.routes.graph.arcs)
        cdef int o, p
        with nogil:
            for o in range(self.routes.origins):
                for p in range(self.routes.trees[o].paths):
                    self.routes.trees[o].flow[p] = self._trial[self.offset[o] + p]

"""Covariances that come from the flow which two arcs have in common, one row at a time.

With `F` that flow, two arcs have the correlation `r = by_flow_a by_flow_b F_ab + common_a common_b + given_ab`, and the
covariance `Σ_j weights_aj weights_bj r^j`, from `j = 1`. The part that `common` alone gives has low rank, and is left
to the caller. What is here is the rest, which is zero for most pairs of arcs, and on the diagonal.
"""

import numpy as np

from cython.parallel cimport prange, threadid

from pyrel._core.forest cimport Forest, Step

from pyrel._core.graph import check_range


cdef struct Cell:
    double joint  # Σ flow · its tree's weight, and then the covariance
    double met  # Σ flow; 0 for a cell that is not in the row


cdef class Overlap:
    """`weight` is by tree: the variance of one unit of its flow. `given` is a CSR matrix."""

    cdef Forest forest
    cdef const double[::1] weight, through, by_flow, common, given
    cdef const double[:, ::1] weights
    cdef const long long[::1] first_given
    cdef const int[::1] given_arc
    cdef int[::1] first_visit, visits  # by arc: the steps that follow it, in order
    cdef double[:, :, ::1] cells  # by thread
    cdef int[:, ::1] touched
    cdef double[::1] rises  # by step: the variance that it adds to its paths

    def __cinit__(self, Forest forest not None, weight, weights, by_flow, common, given):
        cdef int step, arcs = forest.arcs
        given.check_format()
        if not (len(weight) == forest.trees and given.shape == (arcs, arcs) == (len(by_flow), len(common))):
            raise ValueError("one value is needed for each arc")
        self.weights = np.ascontiguousarray(weights).reshape(arcs, -1)
        self.forest, self.weight, self.by_flow, self.common = forest, weight, by_flow, common
        self.given, self.given_arc = given.data, given.indices.astype(np.int32)
        self.first_given = given.indptr.astype(np.int64)
        self.through, self.rises = forest.through(forest.flow), np.empty(0)
        self.cells = np.zeros((forest.threads, arcs, 2))
        self.touched = np.empty((forest.threads, arcs + 1), np.int32)
        self.first_visit, self.visits = np.zeros(arcs + 3, np.int32), np.empty(self.through.shape[0], np.int32)
        with nogil:
            for step in range(self.visits.shape[0]):
                self.first_visit[forest.steps[step].arc + 2] += 1
            for step in range(arcs):
                self.first_visit[step + 2] += self.first_visit[step + 1]
            for step in range(self.visits.shape[0]):
                self.visits[self.first_visit[forest.steps[step].arc + 1]] = step
                self.first_visit[forest.steps[step].arc + 1] += 1

    cdef int _fill(self, int a, Cell* row, int* touched) noexcept nogil:
        """Put arc `a`'s covariances into an empty row. Returns how many cells that touched."""
        cdef const Step* steps = self.forest.steps
        cdef const double* through = &self.through[0] if self.through.shape[0] else NULL
        cdef int k, j, b, at, step, tree = 0, count = 0, total = self.through.shape[0]
        cdef double flow, weight, low, high, low_power, high_power, scale = self.by_flow[a]
        for k in range(self.first_visit[a], self.first_visit[a + 1]):
            at = self.visits[k]
            if not through[at] > 0:
                continue
            while self.forest.first_step[tree + 1] <= at:
                tree += 1
            weight, step = self.weight[tree], steps[at].parent
            while steps[step].parent >= 0:
                count = touch(row, touched, count, steps[step].arc, through[at], weight)
                step = steps[step].parent
            step = at + 1
            while step < total and steps[step].parent >= at:
                if through[step] > 0:
                    count = touch(row, touched, count, steps[step].arc, through[step], weight)
                step += 1
        for k in range(count):
            row[touched[k]].joint *= scale * self.by_flow[touched[k]]
        for k in range(self.first_given[a], self.first_given[a + 1]):
            count = touch(row, touched, count, self.given_arc[k], 1e-300, 0)
            row[self.given_arc[k]].joint += self.given[k]
        for k in range(count):
            b = touched[k]
            low = self.common[a] * self.common[b]
            high, flow, low_power, high_power = low + row[b].joint, 0, 1, 1
            for j in range(self.weights.shape[1]):
                low_power, high_power = low_power * low, high_power * high
                flow += self.weights[a, j] * self.weights[b, j] * (high_power - low_power)
            row[b].joint = flow if b != a else 0
        return count

    def block(self, const int[::1] rows, const int[::1] columns):
        """The covariances between two lists of arcs."""
        check_range(rows, self.forest.arcs, "an arc")
        check_range(columns, self.forest.arcs, "an arc")
        result = np.empty((rows.shape[0], columns.shape[0]))
        cdef double[:, ::1] block = result
        cdef Cell* row
        cdef int k, j, count
        for k in prange(rows.shape[0], nogil=True, num_threads=self.forest.threads, schedule="dynamic"):
            row = <Cell*>&self.cells[threadid(), 0, 0]
            count = self._fill(rows[k], row, &self.touched[threadid(), 0])
            for j in range(columns.shape[0]):
                block[k, j] = row[columns[j]].joint
            for j in range(count):
                row[self.touched[threadid(), j]] = Cell(0, 0)
        return result

    def survey(self, int first, int last):
        """Go through the rows of the arcs `first` up to `last`. Returns for each its Σ common flow · covariance."""
        if not 0 <= first <= last <= self.forest.arcs:
            raise ValueError("there are no such arcs")
        if not self.rises.shape[0]:
            self.rises = np.zeros(self.through.shape[0])
        result = np.zeros(last - first)
        cdef double[::1] met = result, rises = self.rises
        cdef const Step* steps = self.forest.steps
        cdef Cell* row
        cdef double total
        cdef int a, k, b, step, count
        for a in prange(first, last, nogil=True, num_threads=self.forest.threads, schedule="dynamic", chunksize=4):
            row = <Cell*>&self.cells[threadid(), 0, 0]
            count = self._fill(a, row, &self.touched[threadid(), 0])
            for k in range(self.first_visit[a], self.first_visit[a + 1]):
                step, total = steps[self.visits[k]].parent, 0
                while steps[step].parent >= 0:
                    total = total + row[steps[step].arc].joint
                    step = steps[step].parent
                rises[self.visits[k]] = 2 * total
            for k in range(count):
                b = self.touched[threadid(), k]
                met[a - first] += row[b].met * row[b].joint
                row[b] = Cell(0, 0)
        return result

    def variances(self):
        """After a survey of all arcs, which this uses up: each path's sum over its ordered pairs of arcs."""
        cdef double[::1] rises = self.rises
        cdef int step
        self.rises = np.empty(0)
        if rises.shape[0] != self.through.shape[0]:
            raise ValueError("a survey must come first")
        with nogil:
            for step in range(rises.shape[0]):
                if self.forest.steps[step].parent >= 0:
                    rises[step] += rises[self.forest.steps[step].parent]
        return np.asarray(rises)[self.forest._leaf]


cdef inline int touch(Cell* row, int* touched, int count, int arc, double flow, double weight) noexcept nogil:
    touched[count] = arc
    count += row[arc].met == 0
    row[arc].met += flow
    row[arc].joint += flow * weight
    return count

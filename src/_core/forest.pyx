"""The paths of a finished result, for analysis: all classes' prefix trees end to end, each in depth-first order.

So the steps beyond any step follow it in one run, which ends at the first whose parent is earlier.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.stdlib cimport free

from pyrel._core.buffers cimport resize

from pyrel._core.graph import check_range


cdef class Forest:
    """From exported trees, with their counts of `paths` and `steps`. They may come from a file, and are checked."""

    def __cinit__(
        self, int arcs, paths, steps, const double[::1] flow, const int[::1] fork, const int[::1] end, arc,
        int threads,
    ):
        if not (
            len(paths) == len(steps)
            and np.all((paths >= 0) & (steps >= 0))
            and paths.sum() == flow.shape[0] == fork.shape[0] == end.shape[0]
            and steps.sum() == len(arc)
            and threads > 0
        ):
            raise ValueError("these arrays are not trees of paths")
        self.arcs, self.trees, self.threads, self.flow = arcs, len(paths), threads, flow
        self.first_path = np.append(0, np.cumsum(paths)).astype(np.int64)
        self.first_step = np.append(0, np.cumsum(steps + 1)).astype(np.int64)
        if self.first_step[self.trees] >= 1 << 31 or not resize(&self.steps, self.first_step[self.trees], sizeof(Step)):
            raise MemoryError
        self._leaf = np.empty(flow.shape[0], np.int32)
        cdef int[::1] scratch = np.empty(3 * (steps.max(initial=0) + 1), np.int32)
        cdef const int[::1] own
        cdef Py_ssize_t path
        cdef int tree
        cdef bint whole
        for tree in range(self.trees):
            own = np.append(0, arc[self.first_step[tree] - tree:self.first_step[tree + 1] - tree - 1]).astype(np.int32)
            path = self.first_path[tree]
            with nogil:
                if path < flow.shape[0]:
                    whole = self._plant(tree, &fork[path], &end[path], &own[0], &scratch[0])
                else:
                    whole = self._plant(tree, NULL, NULL, &own[0], &scratch[0])
            if not whole:
                raise ValueError("these arrays are not trees of paths")

    def __dealloc__(self):
        free(self.steps)

    cdef bint _plant(self, int tree, const int* fork, const int* end, const int* arc, int* scratch) noexcept nogil:
        cdef int root = self.first_step[tree], steps = self.first_step[tree + 1] - root
        cdef int paths = self.first_path[tree + 1] - self.first_path[tree]
        cdef int* leaf = &self._leaf[self.first_path[tree]] if paths else NULL
        cdef int* parent = scratch
        cdef int* size = scratch + steps  # of a step's run, and then where its next child goes
        cdef int* place = scratch + 2 * steps  # its depth, and then its place
        cdef int path, step, run, last = 0
        place[0], size[0] = 0, 1
        for path in range(paths):
            if not 0 <= fork[path] <= last <= end[path] < steps:
                return False
            leaf[path] = fork[path]
            for step in range(last + 1, end[path] + 1):
                if not 0 <= arc[step] < self.arcs:
                    return False
                parent[step], size[step], place[step] = leaf[path], 1, place[leaf[path]] + 1
                leaf[path] = step
            last, self.depth = end[path], max(self.depth, place[leaf[path]])
        if last != steps - 1:
            return False
        for step in range(last, 0, -1):
            size[parent[step]] += size[step]
        self.steps[root], place[0], size[0] = Step(self.arcs, -1), root, root + 1
        for step in range(1, steps):
            place[step], run = size[parent[step]], size[step]
            size[parent[step]], size[step] = place[step] + run, place[step] + 1
            self.steps[place[step]] = Step(arc[step], place[parent[step]])
        for path in range(paths):
            leaf[path] = place[leaf[path]]
        return True

    def last_arcs(self):
        """By path. For one with no arc, the number of arcs."""
        result = np.empty(self._leaf.shape[0], np.int32)
        cdef int[::1] arcs = result
        cdef Py_ssize_t path
        with nogil:
            for path in range(arcs.shape[0]):
                arcs[path] = self.steps[self._leaf[path]].arc
        return result

    def sums(self, const double[::1] by_arc):
        """Each path's sum of a value by arc."""
        if by_arc.shape[0] != self.arcs:
            raise ValueError("one value is needed for each arc")
        result = np.empty(self._leaf.shape[0])
        cdef double[::1] total = result
        cdef double[:, ::1] running = np.zeros((self.threads, np.diff(self.first_step).max(initial=1)))
        cdef Py_ssize_t path
        cdef int tree, step, root
        for tree in prange(self.trees, nogil=True, num_threads=self.threads, schedule="dynamic"):
            root = self.first_step[tree]
            for step in range(root + 1, self.first_step[tree + 1]):
                running[threadid(), step - root] = (
                    running[threadid(), self.steps[step].parent - root] + by_arc[self.steps[step].arc]
                )
            for path in range(self.first_path[tree], self.first_path[tree + 1]):
                total[path] = running[threadid(), self._leaf[path] - root]
        return result

    def through(self, const double[::1] by_path):
        """Each step's sum of an amount by path."""
        if by_path.shape[0] != self._leaf.shape[0]:
            raise ValueError("one amount is needed for each path")
        result = np.zeros(self.first_step[self.trees])
        cdef double[::1] total = result
        cdef Py_ssize_t path
        cdef int tree, step
        for tree in prange(self.trees, nogil=True, num_threads=self.threads, schedule="dynamic"):
            for path in range(self.first_path[tree], self.first_path[tree + 1]):
                total[self._leaf[path]] += by_path[path]
            for step in range(self.first_step[tree + 1] - 1, self.first_step[tree], -1):
                total[self.steps[step].parent] += total[step]
        return result

    def admit(self, const long long[::1] paths, const double[::1] amount, double[::1] room):
        """In turn, take each path's amount off the room on its arcs, if it fits there. Returns which did."""
        check_range(paths, self._leaf.shape[0], "a path")
        if amount.shape[0] != paths.shape[0] or room.shape[0] != self.arcs:
            raise ValueError("the sizes differ")
        result = np.zeros(paths.shape[0], bool)
        cdef unsigned char[::1] fits = result.view(np.uint8)
        cdef Py_ssize_t k
        cdef int step
        with nogil:
            for k in range(paths.shape[0]):
                step = self._leaf[paths[k]]
                while self.steps[step].parent >= 0 and amount[k] <= room[self.steps[step].arc]:
                    step = self.steps[step].parent
                fits[k], step = self.steps[step].parent < 0, self._leaf[paths[k]]
                while fits[k] and self.steps[step].parent >= 0:
                    room[self.steps[step].arc] -= amount[k]
                    step = self.steps[step].parent
        return result

    def load(self, by_path):
        """Each arc's sum of an amount by path."""
        cdef const double[::1] through = self.through(by_path)
        result = np.zeros(self.arcs + 1)
        cdef double[::1] total = result
        cdef int step
        with nogil:
            for step in range(through.shape[0]):
                total[self.steps[step].arc] += through[step]
        return result[:self.arcs]

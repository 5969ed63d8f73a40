"""A bush's detours: each lesser approach to a node, against the main one, back to where the two part.

Many origins have the same detour. Summed, they are a sparse likeness of the bushes' response, and precondition it.
"""

import numpy as np

from libc.stdlib cimport llabs

from pyrel._core.bushes cimport Bush, Bushes, main_approach


cdef class Detours:
    """The detours at the bushes' present shares and flows. `key` is a hash of a detour's arcs."""

    cdef Bushes bushes
    cdef int[:, ::1] place  # origin, node, approach
    cdef readonly object key, weight

    def __cinit__(self, Bushes bushes not None, const unsigned long long[::1] keys):
        bushes.check(keys.shape[0])
        cdef const Bush* bush
        cdef Py_ssize_t count = 0
        cdef int o, node, k, main
        for o in range(bushes.origins):
            count += bushes.bushes[o].first[bushes.bushes[o].core] - bushes.bushes[o].core + 1
        self.bushes, self.place = bushes, np.empty((count, 3), np.int32)
        self.key, self.weight = np.empty(count, np.int64), np.empty(count)
        cdef long long[::1] key = self.key
        cdef double[::1] weight = self.weight
        cdef unsigned long long[::1] hashes = np.zeros(bushes.routes.graph.nodes, np.uint64)
        count = 0
        with nogil:
            for o in range(bushes.origins):
                bush = &bushes.bushes[o]
                for node in range(1, bush.core):
                    main = main_approach(bush, node)
                    hashes[node] = hashes[bush.tail[main]] + keys[bush.arc[main]]
                    for k in range(bush.first[node], bush.first[node + 1]):
                        if k != main:
                            self.place[count, 0], self.place[count, 1], self.place[count, 2] = o, node, k
                            key[count] = llabs(<long long>(hashes[bush.tail[k]] + keys[bush.arc[k]] - hashes[node]))
                            weight[count] = bush.flow[node] * bush.share[k] * (1 - bush.share[k])
                            count += 1

    def trace(self, const long long[::1] chosen):
        """Some detours as the rows of a sparse matrix, with 1 on one side and -1 on the other: data, arcs, starts."""
        if chosen.shape[0] and not 0 <= np.min(chosen) <= np.max(chosen) < self.place.shape[0]:
            raise ValueError("there is no such detour")
        cdef long long[::1] start = np.zeros(chosen.shape[0] + 1, np.int64)
        cdef Py_ssize_t row
        with nogil:
            for row in range(chosen.shape[0]):
                start[row + 1] = start[row] + self._walk(chosen[row], NULL, NULL)
        cdef int[::1] arcs = np.empty(start[chosen.shape[0]], np.int32)
        cdef signed char[::1] sides = np.empty(arcs.shape[0], np.int8)
        with nogil:
            for row in range(chosen.shape[0]):
                self._walk(chosen[row], &arcs[start[row]], &sides[start[row]])
        return np.asarray(sides), np.asarray(arcs), np.asarray(start)

    cdef int _walk(self, Py_ssize_t detour, int* arcs, signed char* sides) noexcept nogil:
        cdef const Bush* bush = &self.bushes.bushes[self.place[detour, 0]]
        cdef int k = self.place[detour, 2], far = self.place[detour, 1], near = bush.tail[k], count = 0
        cdef signed char side = 1
        while True:
            if arcs != NULL:
                arcs[count], sides[count] = bush.arc[k], side
            count += 1
            if near == far:
                return count
            k, side = main_approach(bush, max(near, far)), 1 if near > far else -1
            if side > 0:
                near = bush.tail[k]
            else:
                far = bush.tail[k]

"""Differential evolution of prices: rand-to-best/1 with binomial crossover. Less overload wins, then more revenue."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.string cimport memcpy, memset

from pyrel._core.chance cimport bits, stream, uniform
from pyrel._core.forest cimport Forest
from pyrel._core.pay cimport Pay

from pyrel._core.graph import check_range

cdef double WEIGHT = 0.7  # of both differences
cdef unsigned int CROSSOVER = 45875  # 0.7 of 2^16


cdef class Evolution:
    """Trip `t` follows the forest's path `path[t]`, whose arcs have this `room`. Prices stay from `low` to `high`."""

    cdef Pay pay
    cdef Forest forest
    cdef const long long[::1] path
    cdef const double[::1] room, low, high
    cdef double[:, ::1] now, then, scratch  # a row is an individual's prices, its overload and its revenue
    cdef unsigned long long seed
    cdef int size, threads
    cdef readonly long long generations

    def __cinit__(
        self, Pay pay not None, Forest forest not None, path, room, low, high, int size, unsigned long long seed,
        int threads,
    ):
        check_range(path, forest._leaf.shape[0], "a path")
        if not (pay.trips == len(path) == len(low) == len(high) > 0 and len(room) == forest.arcs and size > 3):
            raise ValueError("the sizes differ")
        self.pay, self.forest, self.path, self.room, self.low, self.high = pay, forest, path, room, low, high
        self.size, self.seed, self.threads = size, seed, max(threads, 1)
        self.now, self.then = np.empty((2, size, pay.trips + 2))
        self.scratch = np.empty((self.threads, forest.arcs + forest.first_step[forest.trees] + 16))
        cdef unsigned long long state = stream(seed, 0)
        cdef int one, trip
        with nogil:
            for one in range(size):
                for trip in range(pay.trips):
                    self.now[one, trip] = self.low[trip] + uniform(&state) * (self.high[trip] - self.low[trip])
                self._judge(&self.now[one, 0], &self.scratch[0, 0])

    cdef void _judge(self, double* row, double* load) noexcept nogil:
        cdef int trip, step, arcs = self.forest.arcs, steps = self.forest.first_step[self.forest.trees]
        cdef double* through = load + arcs
        cdef double users, revenue = 0, overload = 0
        memset(load, 0, (<size_t>arcs + steps) * sizeof(double))
        for trip in range(self.pay.trips):
            users = self.pay.users_at(trip, row[trip])
            revenue += users * row[trip]
            through[self.forest._leaf[self.path[trip]]] += users
        for step in range(steps - 1, 0, -1):
            if self.forest.steps[step].parent >= 0:
                through[self.forest.steps[step].parent] += through[step]
                load[self.forest.steps[step].arc] += through[step]
        for step in range(arcs):
            overload += max(load[step] - self.room[step], 0.0)
        row[self.pay.trips], row[self.pay.trips + 1] = overload, revenue

    cdef int _best(self) noexcept nogil:
        cdef int one, best = 0
        for one in range(self.size):
            if beats(&self.now[one, self.pay.trips], &self.now[best, self.pay.trips]):
                best = one
        return best

    def advance(self, int generations):
        """A generation is bred from the whole of the last one, so the threads do not matter.

        Returns the best prices, their overload and revenue, and the lowest revenue of any individual.
        """
        cdef int one, best, _
        for _ in range(generations):
            with nogil:
                best = self._best()
                self.generations += 1
                for one in prange(self.size, num_threads=self.threads, schedule="static"):
                    self._breed(one, best, &self.scratch[threadid(), 0])
            self.now, self.then = self.then, self.now
        row = np.array(self.now[self._best()])
        cdef int trips = self.pay.trips
        return row[:trips], row[trips], row[trips + 1], np.min(self.now[:, trips + 1])

    cdef void _breed(self, int one, int best, double* scratch) noexcept nogil:
        cdef unsigned long long draw = 0, state = stream(self.seed, self.generations * self.size + one)
        cdef int trip, trips = self.pay.trips, a = one, b = one, c = one, sure = bits(&state) % trips
        cdef double* child = &self.then[one, 0]
        cdef double price
        while a == one:
            a = bits(&state) % self.size
        while b == one or b == a:
            b = bits(&state) % self.size
        while c == one or c == a or c == b:
            c = bits(&state) % self.size
        for trip in range(trips):
            draw = draw >> 16 if trip & 3 else bits(&state)
            price = self.now[a, trip]
            price += WEIGHT * (self.now[best, trip] - price + self.now[b, trip] - self.now[c, trip])
            price = price if ((draw & 0xffff) < CROSSOVER) | (trip == sure) else self.now[one, trip]
            if not self.low[trip] <= price <= self.high[trip]:
                price = self.low[trip] + uniform(&state) * (self.high[trip] - self.low[trip])
            child[trip] = price
        self._judge(child, scratch)
        if beats(&self.now[one, trips], child + trips):
            memcpy(child, &self.now[one, 0], (trips + 2) * sizeof(double))


cdef inline bint beats(const double* one, const double* other) noexcept nogil:
    return one[0] < other[0] or (one[0] == other[0] and one[1] > other[1])

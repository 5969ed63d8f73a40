from pyrel._core.costs cimport Pricing
from pyrel._core.routes cimport Desk, Tree


cdef struct Move:
    # Flow that one OD pair may split as it likes between a path and the pair's base path.
    long long key  # hash of the arcs that differ. Positive: `path` takes the fork's near side. Negative: `base` does.
    double price  # cost of the near side's path less that of the far side's
    double total
    double near  # how much of `total` is on the near side
    int path, base


cdef struct Source:
    # One origin of one class.
    const Tree* tree
    const Pricing* pricing
    double scale, weight
    int pairs


cdef class Moves:
    cdef list classes
    cdef Source* sources
    cdef int origins
    cdef readonly int forks, arcs
    cdef readonly long long count
    cdef int threads
    cdef bint uniform  # all moves of a fork have one price
    cdef Move* moves
    cdef long long[::1] first_move  # by origin
    cdef int[::1] member  # moves by fork, and there by rising price
    cdef int[::1] first_member
    cdef int** sides  # by fork: the count of near arcs, the count of all arcs, the near arcs, the far arcs
    cdef int** blocks  # by origin: the memory of the sides that were traced in its tree

    cdef void _list(self, int o, Desk* desk, const unsigned long long* keys) noexcept nogil
    cdef bint _trace(
        self, int o, int first, int last, const int* pioneer, Desk* desk, signed char* side
    ) noexcept nogil
    cdef void settle(self, int fork, double near) noexcept nogil

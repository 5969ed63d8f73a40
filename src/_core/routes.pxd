from pyrel._core.costs cimport Pricing
from pyrel._core.graph cimport Graph


cdef struct Tree:
    # The paths from one origin, as a prefix tree. Step 0 is the origin, and every other step follows one arc.
    # Path p shares everything up to step `fork[p]` with earlier paths, and then has the steps
    # `end[p - 1] + 1` to `end[p]` of its own, perhaps none. `end[-1]` exists, and is 0.
    # Paths are sorted by OD pair. All arrays are one allocation, which starts at `flow`.
    int paths, steps
    double* flow
    int* fork
    int* end
    int* first_path  # by pair, and one more
    int* arc  # by step


cdef struct Desk:
    # One thread's room to work on one tree.
    int room, width
    double* sums  # by step: `width` sums over the path that ends there
    int* parent  # by step
    int* arc  # by step, in a draft
    int* index  # by step, for any use
    int* stack
    int paths_room
    double* cost  # by path
    # A draft: the paths that `pack` turns into a tree.
    int* leaf
    double* flow
    int* first_path


cdef class Routes:
    cdef readonly Graph graph
    cdef readonly int origins
    cdef const int[::1] origin, destination
    cdef const long long[::1] first_pair
    cdef const double[::1] demand
    cdef Tree* trees


cdef class Desks:
    cdef Desk* desks
    cdef int count


cdef bint reserve(Desk* desk, long long steps, long long paths) noexcept nogil
cdef bint allocate(Tree* tree, int paths, int steps, int pairs) noexcept nogil
cdef void sum_steps(const Tree* tree, const double* terms, int width, double* sums) noexcept nogil
cdef void price_paths(const Tree* tree, const Pricing* pricing, Desk* desk) noexcept nogil
cdef void find_parents(const Tree* tree, int* parent) noexcept nogil
cdef bint pack(Tree* tree, Desk* desk, int steps, int pairs) noexcept nogil


cdef inline int leaf_of(const Tree* tree, int path) noexcept nogil:
    """The step at which a path ends."""
    return tree.end[path] if tree.end[path] > tree.end[path - 1] else tree.fork[path]

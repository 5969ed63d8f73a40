from pyrel._core.graph cimport Graph


cdef struct Pair:
    double up, down  # the cost of a shortcut from its lower node to its higher, and back


cdef struct Below:
    int node, shortcut


cdef struct Entering:
    int arc, tail


cdef class Hierarchy:
    cdef readonly Graph graph
    cdef readonly long long shortcuts, triangles
    cdef int closed  # the nodes that cannot be crossed; they have the lowest ranks
    cdef int[::1] rank  # by node. All else here names a node by its rank.
    cdef int[::1] first_up, up  # a node's shortcuts, and their higher ends, rising
    cdef int[::1] first_below  # for the same shortcuts from above, without those of closed nodes
    cdef Below* below
    cdef int[::1] place  # by arc: twice its shortcut, plus 1 if it leads down; or -1
    cdef int[::1] first_in
    cdef Entering* entering
    cdef int[::1] first_of_part, by_part  # nodes in parts that can be customised side by side, and last the rest

    cdef void customise(self, Pair* pairs, const int* nodes, int count, int* where) noexcept nogil


cdef class Metric:
    cdef Hierarchy hierarchy
    cdef readonly object cost
    cdef const double* weight  # by arc
    cdef Pair* pairs  # by shortcut
    cdef double* down  # the same again, close together for the scan
    cdef double* entering  # the weights again, as the hierarchy lists the entering arcs

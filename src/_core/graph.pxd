cdef class Graph:
    cdef readonly int nodes, arcs
    cdef const int[::1] first_out, tail, head
    cdef const unsigned char[::1] passable

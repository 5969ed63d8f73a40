from pyrel._core.routes cimport Tree


cdef void load_tree(const Tree* tree, const double* amount, double* forking, double* total) noexcept nogil


cdef inline int lanes_for(int origins) noexcept nogil:
    """Origins are dealt to lanes, and the lanes are added in order. So no bit depends on the number of threads."""
    return min(12, 1 + origins // 8)

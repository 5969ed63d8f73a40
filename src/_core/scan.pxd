from pyrel._core.costs cimport Pricing
from pyrel._core.hierarchy cimport Metric
from pyrel._core.search cimport Search


cdef struct Scan:
    # One thread's workspace, and the last scan's answer.
    double* cost  # by rank and lane
    void* memory
    unsigned char* reached  # by rank, on the way up
    signed char* hint  # by rank and lane: which entering arc is the cheapest, or -1
    bint hinted  # the hints are of this scan
    bint use_hints  # for this lane
    int* visit  # by rank: the walk that last came by, or `known` if its path is
    int* stack
    int known, walk


cdef bint open_scan(Scan* scan, int nodes) noexcept nogil
cdef void close_scan(Scan* scan) noexcept nogil
cdef void scan_from(Scan* scan, Metric metric, const int* origin, int count) noexcept nogil
cdef void read_lane(
    Scan* scan, Metric metric, int lane, Search* search, int origin, const int* destination, int count
) noexcept nogil
cdef void expect(Scan* scan, Metric metric, int paths) noexcept nogil
cdef int trace(Scan* scan, Metric metric, int lane, Search* search, int node) noexcept nogil
cdef void price_lane(
    Scan* scan, Metric metric, int lane, Search* search, const Pricing* pricing, const int* destination, int count
) noexcept nogil

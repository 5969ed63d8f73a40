from libc.math cimport sqrt


cdef struct Pricing:
    # A path is priced from its sums of `width` terms: [additive cost, own variance, shared factors...].
    # Its variance is its own variance plus the squares of its factors. Width 1 is a cost that adds over arcs.
    int width
    const double* terms  # arcs x width
    double risk_sd, risk_variance
    # What holds for every path; the search prunes by it.
    double least_share  # first factor over deviation is at least this
    const double* low  # by term: that factor over the first factor lies between `low` and `high`
    const double* high


cdef class PathCost:
    cdef Pricing pricing
    cdef readonly int arcs
    cdef const double[:, ::1] terms
    cdef const double[::1] low, high


cdef inline double variance_of(const double* sums, int width) noexcept nogil:
    cdef double variance = sums[1]
    cdef int k
    for k in range(2, width):
        variance += sums[k] * sums[k]
    return variance


cdef inline double cost_of(const Pricing* pricing, const double* sums) noexcept nogil:
    if pricing.width == 1:
        return sums[0]
    if pricing.risk_sd > 0:
        return sums[0] + pricing.risk_sd * sqrt(variance_of(sums, pricing.width))
    return sums[0] + pricing.risk_variance * variance_of(sums, pricing.width)

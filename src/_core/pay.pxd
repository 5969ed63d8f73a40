cdef enum:
    NORMAL = 0  # kinds of trip; those from SURVEYED up are that many plus the number of their table
    LOGNORMAL = 1
    SURVEYED = 2


cdef class Pay:
    cdef readonly int trips
    cdef int threads
    cdef double coin
    cdef const int[::1] kind, first
    cdef const double[::1] demand, centre, spread, floor, cap, value, tail

    cdef double users_at(self, int trip, double price) noexcept nogil
    cdef double _price_at(self, int trip, double score) noexcept nogil
    cdef double _score_of(self, int trip, double price) noexcept nogil
    cdef double _offer(self, int trip, int answer) noexcept nogil
    cdef void _smooth(self, int trip, double cost, double guess, double* row) noexcept nogil
    cdef void _lumpy(self, int trip, double cost, double blur, double* row) noexcept nogil
    cdef double _price_for(self, int trip, double users, double price) noexcept nogil
    cdef double _lower(self, int trip, double price) noexcept nogil
    cdef check(self, Py_ssize_t size)

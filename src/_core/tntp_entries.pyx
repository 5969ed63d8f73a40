"""Parsing the entries of a TNTP trips file."""

import numpy as np


cdef extern from "Python.h":
    double PyOS_string_to_double(const char* text, char** end, void* overflow_exception) except? -1
    int PyOS_strnicmp(const char* one, const char* other, Py_ssize_t size)

cdef long long EXACT = 1LL << 53  # a double holds every whole number up to this
cdef double[23] POWERS = [float(10 ** k) for k in range(23)]  # and these powers of ten


cdef inline bint is_blank(char mark) noexcept:
    return mark == c' ' or c'\t' <= mark <= c'\r'


cdef inline const char* after_blanks(const char* at, char also, int* line) noexcept:
    while is_blank(at[0]) or at[0] == also:
        line[0] += at[0] == c'\n'
        at += 1
    return at


cdef inline const char* after_digits(const char* at, long long* value) noexcept:
    """Append the digits at `at` to `value`, which stops growing once it is beyond EXACT."""
    while c'0' <= at[0] <= c'9':
        value[0] = min(10 * value[0] + (at[0] - c'0'), 2 * EXACT)
        at += 1
    return at


cdef inline const char* after_number(const char* first, double* value) noexcept:
    """`first` itself if there is none. Digits over a power of ten are the nearest double where both are exact."""
    cdef long long digits = 0
    cdef const char* at = after_digits(first, &digits)
    cdef Py_ssize_t decimals = 0
    cdef char* end
    if at > first and at[0] == c'.':
        decimals = after_digits(at + 1, &digits) - at - 1
        at += decimals + 1
    if at > first and digits <= EXACT and decimals <= 22 and at[0] | 32 != c'e':
        value[0] = digits / POWERS[decimals] if decimals else digits
        return at
    try:
        value[0] = PyOS_string_to_double(first, &end, NULL)
    except ValueError:
        return first
    return first if value[0] != value[0] else <const char*>end  # nan is no number


cdef inline bint is_zone(double number) noexcept:
    return 0 <= number < EXACT and number == <long long>number


cdef inline bint ends_a_word(char mark) noexcept:
    return is_blank(mark) or mark == c';' or mark == 0


def read_entries(bytes content not None, int line):
    """Read `Origin N` and `destination : trips;`, from text in ASCII whose first line has the number `line`.

    Returns each entry's origin, destination, trips and line (entries,); the number of origins; and the offset of the
    first thing that is neither, which is the length of `content` if all is well. Python's own parser of numbers
    needs the GIL.
    """
    cdef const char* text = content  # it ends in a zero
    cdef const char* at = after_blanks(text, c';', &line)
    cdef const char* first
    cdef const char* end
    cdef double origin = 0, number = 0
    cdef Py_ssize_t origins = 0, entry = 0, most = content.count(b":")
    found = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most), np.empty(most, np.intc)
    cdef long long[::1] origin_of = found[0], destination = found[1]
    cdef double[::1] trips = found[2]
    cdef int[::1] line_of = found[3]
    while at[0]:
        if at[0] | 32 == c'o' and PyOS_strnicmp(at, "origin", 6) == 0:
            first = after_blanks(at + 6, c' ', &line)
            end = after_number(first, &origin)
            if end == first or not is_zone(origin) or not ends_a_word(end[0]):
                break
            origins += 1
        else:
            end = after_number(at, &number)
            first = after_blanks(end, c' ', &line)
            if not origins or end == at or not is_zone(number) or first[0] != c':':
                break
            origin_of[entry], destination[entry], line_of[entry] = <long long>origin, <long long>number, line
            first = after_blanks(first + 1, c' ', &line)
            end = after_number(first, &trips[entry])
            if end == first or not ends_a_word(end[0]):
                break
            entry += 1
        at = after_blanks(end, c';', &line)
    return *found, origins, at - text

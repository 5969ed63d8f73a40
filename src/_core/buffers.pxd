"""Growing C arrays, for kernels that cannot know their sizes in advance."""

from libc.stdlib cimport realloc


cdef inline bint resize(void* pointer, size_t count, size_t item) noexcept nogil:
    """Make the array at address `pointer` hold `count` items. Out of memory, it stays as it was: False."""
    cdef void* moved = realloc((<void**>pointer)[0], (count if count else 1) * item)
    if moved == NULL:
        return False
    (<void**>pointer)[0] = moved
    return True

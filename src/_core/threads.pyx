"""How this build was compiled."""

cdef extern from *:
    """
    #ifdef _OPENMP
    #define PYREL_OPENMP 1
    #else
    #define PYREL_OPENMP 0
    #endif
    """
    const bint PYREL_OPENMP

OPENMP = PYREL_OPENMP

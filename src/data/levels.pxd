cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t

from farsa._kernels.cpu cimport Codes


cdef class Levels:
    cdef Codes codes  # of the factors that have a chosen level
    cdef int64_t n_levels
    cdef readonly cnp.ndarray lines, numbers, positions
    cdef cnp.ndarray starts
    cdef const int64_t* owner
    cdef object arrays


cdef inline const int32_t* codes_of(const Codes* codes, int64_t f) noexcept nogil:
    return codes.codes + codes.factors[f] * codes.stride

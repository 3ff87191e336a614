cimport numpy as cnp
from libc.stdint cimport int64_t

from farsa._kernels.panel cimport Panel


cdef class UnitColumns:
    cdef Panel panel
    cdef const double* means
    cdef object arrays
    cdef cnp.ndarray memory, slot_flags
    cdef int64_t stride     # of a copy, which ends in zeros
    cdef float* first       # slot in the memory
    cdef int64_t* slots     # of each coordinate's copy; -1 until it is made
    cdef int64_t* is_taken  # for each slot
    cdef int64_t next_slot  # All before it are taken.
    cdef double* norms      # of the columns that have a copy
    cdef double* roots      # of the weights
    cdef double* spare

    cdef use(self, cnp.ndarray memory, int64_t n_slots)
    cdef const float* column(self, int64_t j) noexcept nogil
    cdef take_over(self, UnitColumns earlier, const int64_t* places)

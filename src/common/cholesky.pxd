cimport numpy as cnp
from libc.stdint cimport int64_t


cdef class Factor:
    cdef cnp.ndarray memory, indices
    cdef const double* matrix
    cdef double* upper    # U, by rows of `stride` entries
    cdef double* work     # LANES such rows, or lanes
    cdef int64_t* member  # the matrix's row for each row of U
    cdef int64_t size, order, stride

    cdef Factor for_matrix(self, cnp.ndarray matrix, int64_t capacity)
    cdef void factorize(self) noexcept nogil
    cdef void forward(self, double* v) noexcept nogil
    cdef void solve(self, double* v) noexcept nogil
    cdef void forward_lanes(self, double* lanes) noexcept nogil
    cdef void append(self, const int64_t* indices, int64_t count) noexcept nogil
    cdef void remove_marked(self) noexcept nogil
    cdef void remove(self, const int64_t* places, int64_t count) noexcept nogil
    cdef bint update(self, double* v, double sign) noexcept nogil

cimport numpy as cnp
from libc.stdint cimport int64_t


cdef class Factor:
    cdef cnp.ndarray memory, indices
    cdef const double* matrix
    cdef double* upper    # U, by rows of `stride` entries
    cdef double* work
    cdef int64_t* member  # the matrix's row for each row of U
    cdef int64_t size, order, stride

    cdef Factor for_matrix(self, cnp.ndarray matrix, int64_t capacity)
    cdef void factorize(self) noexcept nogil
    cdef void forward(self, double* v) noexcept nogil
    cdef void solve(self, double* v) noexcept nogil
    cdef void append(self, int64_t index) noexcept nogil
    cdef void remove(self, int64_t place) noexcept nogil
    cdef bint update(self, int64_t first, double* v, double sign) noexcept nogil

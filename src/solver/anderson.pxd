from libc.stdint cimport int64_t

from farsa._kernels.cholesky cimport Factor


cdef class Anderson:
    cdef object arrays
    cdef int64_t size, state_size, count
    cdef double* y
    cdef double* state
    cdef const double* metric
    cdef double* before     # y, as the last call left it
    cdef double* history    # for each of the last sweeps: its move in the metric, y, and the state
    cdef double* products   # of those moves
    cdef Factor factor

    cdef void follow(self, double* y, double* state, const double* metric) noexcept nogil
    cdef double* entry(self, int64_t sweep) noexcept nogil
    cdef void mix(self, bint is_first) noexcept nogil

cimport numpy as cnp
from libc.stdint cimport int64_t

from farsa._kernels.cholesky cimport Factor
from farsa._kernels.operators cimport Operator


cdef class DenseHessian(Operator):
    cdef cnp.ndarray memory    # The matrix lies at its start. Fresh pages would cost more than moving it.
    cdef cnp.ndarray vectors
    cdef Factor factor
    cdef double* h
    cdef double* diagonal  # without a ridge

    cdef void use_ridge(self, const double* ridge) noexcept nogil
    cdef void add_rows(self, const int64_t* rows, int64_t count, const double* factors,
                       double* out) noexcept nogil

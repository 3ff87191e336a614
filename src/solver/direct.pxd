cimport numpy as cnp
from libc.stdint cimport int64_t

from farsa._kernels.cholesky cimport Factor
from farsa._kernels.subproblem cimport Subproblem
from farsa._kernels.operators cimport Operator


cdef class DenseHessian(Operator):
    cdef readonly cnp.ndarray matrix
    cdef cnp.ndarray memory
    cdef Factor factor
    cdef double* h
    cdef double* y      # the point
    cdef double* slope  # of the model's smooth part at y
    cdef double* step
    cdef double* mark
    cdef double* trial
    cdef int64_t* stopped

    cdef adopt(self, cnp.ndarray matrix, Factor factor)
    cdef void add_rows(self, const int64_t* rows, int64_t count, const double* factors,
                       double* out) noexcept nogil
    cdef double error(self, Subproblem m) noexcept nogil
    cdef bint sweep(self, Subproblem m) noexcept nogil
    cdef int64_t match_face(self, Subproblem m) noexcept nogil
    cdef void clip_step(self, Subproblem m, double fraction, double* point) noexcept nogil
    cdef double projected_change(self, Subproblem m, double fraction, double gain) noexcept nogil
    cdef bint descend_face(self, Subproblem m) noexcept nogil
    cdef void refresh_slopes(self, Subproblem m) noexcept nogil

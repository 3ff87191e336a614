cimport numpy as cnp
from libc.stdint cimport int64_t

from farsa._kernels.penalty cimport WeightedL1


cdef class SparseGroups(WeightedL1):
    cdef readonly cnp.ndarray units, weights, ids
    cdef readonly tuple partition
    cdef readonly int64_t n_groups, widest
    cdef const double* unit
    cdef double* weight
    cdef const int64_t* id
    cdef const int64_t* member
    cdef const int64_t* start
    cdef cnp.ndarray scratch
    cdef double* by_group  # more of that

    cdef void share_out(self) noexcept nogil
    cdef double length_of(self, int64_t g, const double* x) noexcept nogil
    cdef double term(self, int64_t g, const double* x) noexcept nogil
    cdef double dual_norm_of(self, int64_t g, const double* slope) noexcept nogil
    cdef void dual_norms(self, const double* slope, double* norm) noexcept nogil
    cdef double lean_on_box(self, int64_t g, const double* x, double* slope, bint with_l2) noexcept nogil
    cdef bint is_free(self, int64_t g) noexcept nogil

cimport numpy as cnp
from libc.stdint cimport int64_t

from farsa._kernels.penalty cimport WeightedL1, clip, is_pinned, residual, shrink


cdef class Subproblem:
    cdef readonly cnp.ndarray x, gradient, lam, lower, upper, scale, l2
    cdef public WeightedL1 penalty  # With groups, it has their norms as they are here.
    cdef readonly int64_t size
    cdef double* xs
    cdef double* gradients
    cdef double* lams
    cdef double* lowers
    cdef double* uppers
    cdef double* scales

    cpdef double slope(self, cnp.ndarray direction)


cdef inline double coordinate_minimum(Subproblem m, int64_t j, double y, double slope,
                                      double curvature) noexcept nogil:
    """Where the model is least along coordinate j, from y, where its smooth part has this slope."""
    return clip(shrink(y * curvature - slope, m.lams[j]) / curvature, m.lowers[j], m.uppers[j])


cdef inline bint can_move(Subproblem m, int64_t j) noexcept nogil:
    return m.lowers[j] < m.uppers[j]


cdef inline double residual_at(Subproblem m, int64_t j, double y, double slope) noexcept nogil:
    return residual(y, slope, m.lams[j], m.lowers[j], m.uppers[j])


cdef inline bint is_pinned_at(Subproblem m, int64_t j, double y) noexcept nogil:
    return is_pinned(y, m.lams[j], m.lowers[j], m.uppers[j])

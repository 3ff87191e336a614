cimport numpy as cnp
from libc.stdint cimport int64_t

from farsa._kernels.penalty cimport clip, shrink


cdef class Subproblem:
    cdef readonly cnp.ndarray x, gradient, lam, lower, upper, scale, l2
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

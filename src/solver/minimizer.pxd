from libc.stdint cimport int64_t

from farsa._kernels.subproblem cimport Subproblem
from farsa._kernels.penalty cimport WeightedL1


ctypedef struct Goal:
    # A solve aims at this `gap`. A slope that passes its lam by the share `violation` would take all of that;
    # inf asks for no proof. A solve that gains more than the gap may end with a step of `share` of its gains.
    double violation, gap, share


cdef class Minimizer:
    cdef readonly int64_t size
    cdef Subproblem model
    cdef bint iterative      # whether a better start saves work
    cdef double* y           # the point
    cdef double* slope       # of the model's smooth part at y
    cdef double* diagonal    # of the Hessian, without the ridge

    cdef attach(self, Subproblem model, WeightedL1 penalty)
    cdef void set_ridge(self, const double* ridge) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef void start(self) noexcept nogil
    cdef bint settle(self, Goal goal) except -1 nogil
    cdef void finish(self) noexcept nogil

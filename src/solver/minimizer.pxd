cimport numpy as cnp
from libc.stdint cimport int64_t

from farsa._kernels.operators cimport Operator
from farsa._kernels.subproblem cimport Subproblem


ctypedef struct Goal:
    # A solve aims at this `gap`. A slope that passes its lam by the share `violation` would take all of that;
    # inf asks for no proof. A solve that gains more than the gap may end with a step of `share` of its gains.
    double violation, gap, share


ctypedef struct Batch:
    # Subproblems in lanes. Lane k has factors[k] times the lam of a base, or is left alone if that is 0.
    # Its ridge is l2 + factors[k] * rates, either of which may be NULL. The gradients are those of f.
    const double* x
    const double* gradients
    const double* l2
    const double* rates
    double[8] factors
    Goal[8] goals
    double patience  # the sweeps that another round would cost, if its proofs were left to that


cdef class Minimizer:
    cdef readonly int64_t size
    cdef readonly Operator hessian
    cdef readonly cnp.ndarray ridge  # what `hessian` lacks of H_k
    cdef public cnp.ndarray corner   # its block for the last coordinates, where that is cheap; or None
    cdef public int64_t work, budget  # sweeps or products: so far, and the most for one solve
    cdef public bint ran_out          # whether any solve has needed more
    cdef bint is_exact                # whether `settle` leaves `slope` exact but for rounding error
    cdef double blur                  # what that error has from a point of its own, in the diagonal's roots
    cdef bint has_lanes               # whether it gives `settle_lanes`
    cdef bint lanes_differ            # whether each lane then has a Hessian of its own
    cdef public object deadline       # Once that has passed, the budget is spent.
    cdef double strictness            # the factor on the `rtol` that it is asked for
    cdef double unchecked             # the entries read since the last look for Ctrl-C
    cdef cnp.ndarray state
    cdef Subproblem problem
    cdef double* y
    cdef double* slope     # of the problem's smooth part at y
    cdef double* diagonal  # at least that of `hessian`
    cdef double* extra     # the `ridge`

    cdef void attach(self, Subproblem problem) noexcept
    cdef int spend(self, double entries) except -1 nogil
    cdef int multiply(self, const double* v, double* out) except -1 nogil
    cdef void use_ridge(self, const double* ridge) noexcept nogil
    cdef int start(self) except -1 nogil
    cdef bint settle(self, Goal goal) except -1 nogil
    cdef bint settle_lanes(self, Subproblem base, const Batch* batch, double* y) except -1 nogil
    cdef void follow_lane(self, int64_t lane) noexcept nogil

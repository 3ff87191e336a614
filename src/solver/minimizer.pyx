"""What Algorithm 1 and the lanes of a path ask of a method for their subproblems."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.string cimport memcpy

from farsa._kernels.arrays cimport doubles, empty, zeros
from farsa._kernels.cpu cimport simd
from farsa._kernels.tuning cimport CHECKED_WORK, MOST_PRODUCTS


cdef class Minimizer:
    """It minimizes one subproblem after another, with the matrix H_k = hessian + diag(ridge).

    For a path, it goes on from any point y, or `has_lanes`. One in Python overrides `solve`.
    """

    def __init__(self, Operator hessian):
        self.hessian, self.size, self.strictness, self.budget = hessian, hessian.size, 1, MOST_PRODUCTS
        self.state, self.ridge = zeros(3 * self.size), zeros(self.size)
        self.y, self.extra = doubles(self.state), doubles(self.ridge)
        self.slope, self.diagonal = self.y + self.size, self.y + 2 * self.size

    def set_ridge(self, cnp.ndarray ridge):
        self.use_ridge(doubles(ridge))

    def solve(self, Subproblem problem, double rtol):
        """A step that reduces the problem's residual by about `rtol`."""
        self.attach(problem)
        cdef double* d = doubles(step := empty(self.size))
        with nogil:
            memcpy(self.y, problem.xs, self.size * sizeof(double))
            self.start()
            self.settle(Goal(INFINITY, 0, (self.strictness * rtol) ** 2))
            memcpy(d, self.y, self.size * sizeof(double))
            simd.axpy(self.size, -1, problem.xs, d)
        return step

    def product(self, cnp.ndarray v):
        """H_k v"""
        cdef const double* vector = doubles(v)
        cdef double* out = doubles(image := empty(self.size))
        with nogil:
            self.multiply(vector, out)
        return image

    def take_over(self, Minimizer earlier, cnp.ndarray places):
        """Before any solve, take what is of use from one with the same Hessian, which is then spent.

        `places` has each coordinate's index in that one, or -1.
        """

    cdef void attach(self, Subproblem problem) noexcept:
        """The caller may go on to change it in place."""
        self.problem = problem

    cdef int spend(self, double entries) except -1 nogil:
        """Count some work, and now and then look for Ctrl-C and at the clock."""
        self.unchecked += entries
        if self.unchecked > CHECKED_WORK:
            self.unchecked = 0
            with gil:
                PyErr_CheckSignals()
                if self.deadline is not None and self.deadline.has_passed():
                    self.budget = 0
        return 0

    cdef int multiply(self, const double* v, double* out) except -1 nogil:
        cdef int64_t j
        self.hessian.apply(v, out)
        for j in range(self.size):
            out[j] += self.extra[j] * v[j]
        self.work += 1
        return 0

    cdef void use_ridge(self, const double* ridge) noexcept nogil:
        """In place of the last. `start` must follow."""
        memcpy(self.extra, ridge, self.size * sizeof(double))

    cdef int start(self) except -1 nogil:
        """Take note that y, or the problem's smooth part, has changed."""
        return 0

    cdef bint settle(self, Goal goal) except -1 nogil:
        """Move y towards the minimum. Tells whether y is of use."""
        return False

    cdef bint settle_lanes(self, Subproblem base, const Batch* batch, double* y) except -1 nogil:
        """As `settle`, for several problems at once, each from its x. The lanes `y` may be those x."""
        return False

    cdef void follow_lane(self, int64_t lane) noexcept nogil:
        """From now on, `settle_lanes` takes that lane's Hessian for all."""

"""What a run of points asks of a method for its quadratic models."""


cdef class Minimizer:
    """It holds a Hessian and a point y, and minimizes one model after another from there."""

    #: The `MovingHessian`, if the Hessian is a matrix.
    hessian = None

    cdef attach(self, Subproblem model, WeightedL1 penalty):
        """The caller changes these two in place. The model has the penalty's separable part."""
        self.model = model

    cdef void set_ridge(self, const double* ridge) noexcept nogil:
        """Let the Hessian have this on its diagonal besides, in place of the last. `start` must follow."""

    cdef void forget(self) noexcept nogil:
        """Drop any factor that must agree with the ridge, since that has changed."""

    cdef void start(self) noexcept nogil:
        """Take note that y, or the model's smooth part, has changed."""

    cdef bint settle(self, Goal goal) except -1 nogil:
        """Move y to the minimum. Tells whether y is of use."""
        return False

    cdef void finish(self) noexcept nogil:
        """Make `slope` exact but for the rounding error of one product, and zero in the free coordinates.

        Unless the method is `iterative`, `settle` has done so.
        """

"""The one test of every proof, in a single solve or along a path."""

from libc.math cimport INFINITY, fabs


cdef class Standard:
    """It aims at a relative gap of `aim`, and accepts one of `tol` if rounding error allows no better.

    F is `value`, and lies `excess` above its floor. A point `is_final` if no step can improve it.
    """

    def __init__(self, double tol, double aim):
        self.tol, self.aim = tol, aim

    cdef double most(self, double value, double excess, double rounding, bint is_final) noexcept nogil:
        """A loss's constant term can make |F| far larger than all that a fit can change, or near 0."""
        cdef double size = min(fabs(value), excess)
        if is_final:
            return max(self.tol * max(fabs(value), 1e-6 * excess), rounding)
        return min(self.aim * size + 10 * rounding, self.tol * size)

    cdef bint meets(self, double gap, double value, double excess, double rounding,
                    bint is_final) noexcept nogil:
        return gap <= self.most(value, excess, rounding, is_final) < INFINITY

    def allowance(self, double value, double excess, double rounding, bint is_final=False):
        """The largest gap that it accepts."""
        return self.most(value, excess, rounding, is_final)

    def accepts(self, double gap, double value, double excess, double rounding, bint is_final=False):
        return self.meets(gap, value, excess, rounding, is_final)

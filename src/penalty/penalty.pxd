cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int64_t


ctypedef struct Forecast:
    # Lane k has the penalty over inverses[k]. One more lane, further along the path, has the slopes
    # first * lane 0 + beyond * the `last` lane, in units of its own lam.
    int64_t last, stride
    double first, beyond
    double inverses[8]


cdef class WeightedL1:
    cdef readonly cnp.ndarray l1, lam, scale, l2, lower, upper, l2_rates
    cdef readonly int64_t size
    cdef double* l1s
    cdef double* lams
    cdef const double* scales
    cdef double* l2s           # NULL for none
    cdef const double* lowers  # NULL for none, as are `uppers` then
    cdef const double* uppers
    cdef const double* rates   # NULL for none

    cdef WeightedL1 blank(self)
    cdef void score(self, const double* slopes, const Forecast* f, const int64_t* read, int64_t count,
                    double* out) noexcept nogil
    cdef void scale_to(self, WeightedL1 base, double factor) noexcept nogil
    cdef double value_of(self, const double* x) noexcept nogil
    cdef double gap_of(self, const double* x, const double* g, const double* sizes, double deficit,
                       double headroom, double noise, bint forecast) noexcept nogil


cdef inline double clip(double x, double lower, double upper) noexcept nogil:
    return lower if x < lower else upper if x > upper else x


cdef inline double scaled(double weight, double factor) noexcept nogil:
    """A weight of 0 or inf stays as it is."""
    return weight * factor if 0 < weight < INFINITY else weight


cdef inline double shrink(double x, double threshold) noexcept nogil:
    return x - threshold if x > threshold else x + threshold if x < -threshold else 0


cdef inline double residual(double x, double g, double lam, double lower, double upper) noexcept nogil:
    """The smallest subgradient of g x + lam |x| on [lower, upper]."""
    cdef double rising = g + lam if x >= 0 else g - lam, falling = g - lam if x <= 0 else g + lam
    if rising < 0 and x < upper:
        return rising
    return falling if falling > 0 and x > lower else 0


cdef inline bint is_pinned(double x, double lam, double lower, double upper) noexcept nogil:
    """Whether x is one of the paper's zero variables. A bound counts as a zero, and a free zero does not."""
    return (x == 0 and lam > 0) or x <= lower or x >= upper

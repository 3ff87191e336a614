"""The separable part of F, and all that measures optimality against it: beta, phi and the duality gap."""

cimport numpy as cnp
from libc.math cimport INFINITY, copysign, fabs, pow, sqrt

from farsa._kernels.arrays cimport doubles, empty, integers, length, zeros
from farsa._kernels.cpu cimport LANES


cdef inline double lower_at(WeightedL1 p, int64_t j) noexcept nogil:
    return p.lowers[j] if p.lowers else -INFINITY


cdef inline double upper_at(WeightedL1 p, int64_t j) noexcept nogil:
    return p.uppers[j] if p.uppers else INFINITY


cdef inline double value_at(WeightedL1 p, int64_t j, double x) noexcept nogil:
    if x == 0:  # lam may be infinite
        return 0
    return p.l1s[j] * fabs(x) + (p.l2s[j] * x * x / 2 if p.l2s else 0)


cdef inline double measure_at(WeightedL1 p, int64_t j, double x, double g) noexcept nogil:
    """beta + phi by Lemma A.1, for the variable x * scale. Written so that x never swamps g."""
    cdef double s = p.scales[j], lam = p.lams[j], step
    if s == 0:
        return 0
    if p.l2s:
        g += p.l2s[j] * x
    step = clip(x * s * s, g - lam, g + lam)
    if p.lowers:
        step = clip(step, (x - p.uppers[j]) * s * s, (x - p.lowers[j]) * s * s)
    return step / s


cdef inline double conjugate(WeightedL1 p, int64_t j, double slope) noexcept nogil:
    """The most that slope * y - penalty(y) can be, for a coordinate where that is finite."""
    cdef double excess = max(fabs(slope) - p.lams[j], 0), l2 = p.l2s[j] if p.l2s else 0
    cdef double extent = upper_at(p, j) if slope > 0 else -lower_at(p, j)
    if l2 > 0:
        extent = min(extent, excess / l2)
    return 0 if extent == INFINITY else extent * (excess - l2 * extent / 2)


cdef Forecast forecast_of(cnp.ndarray lams, double ahead):
    """The line through the first and the last lane goes on for `ahead` times their span."""
    cdef double one = 1
    cdef const double* lam = &one if lams is None else doubles(lams)
    cdef int64_t k, last = 0 if lams is None else length(lams) - 1
    cdef double next_lam = lam[last] * pow(lam[last] / lam[0], ahead)
    cdef double beyond = (lam[last] - next_lam) / (lam[0] - lam[last]) if lam[0] > lam[last] else 0
    cdef Forecast f
    f.stride = 1 if lams is None else LANES
    f.last, f.first, f.beyond = last, -beyond / next_lam, (1 + beyond) / next_lam
    for k in range(LANES):
        f.inverses[k] = 1 / lam[k] if k <= last else 0
    return f


cdef class WeightedL1:
    """l1'|x| + l2'(x * x) / 2 on the box [lower, upper]. Each of `l2`, the box and `l2_rates` may be None.

    A zero stays while its slope is within `lam`, which here is `l1`. A coordinate with lam = 0 is free.
    Measures are taken for the variables x * scale. A coordinate of scale 0 is held at zero.
    Along a path, l2 gains `l2_rates` times the factor on the penalty.
    """

    def __init__(self, cnp.ndarray l1, cnp.ndarray scale, cnp.ndarray l2=None, cnp.ndarray lower=None,
                 cnp.ndarray upper=None, cnp.ndarray l2_rates=None):
        self.l1, self.lam, self.scale, self.l2, self.lower, self.upper = l1, l1, scale, l2, lower, upper
        self.l1s, self.lams, self.scales, self.l2s = doubles(l1), doubles(l1), doubles(scale), doubles(l2)
        self.lowers, self.uppers, self.size = doubles(lower), doubles(upper), length(l1)
        self.l2_rates, self.rates = l2_rates, doubles(l2_rates)

    def parts(self, cnp.ndarray index):
        """The first arguments of the constructor, on some coordinates."""
        parts = self.l1, self.scale, self.l2, self.lower, self.upper, self.l2_rates
        return [None if part is None else part.take(index) for part in parts]

    cdef WeightedL1 blank(self):
        """A penalty of the same shape, for `scale_to` to fill."""
        l2 = empty(self.size) if self.rates else self.l2
        return type(self)(empty(self.size), self.scale, l2, self.lower, self.upper)

    cdef void scale_to(self, WeightedL1 base, double factor) noexcept nogil:
        """A coordinate whose l2 overflows is held at zero."""
        cdef int64_t j
        for j in range(self.size):
            self.l1s[j] = scaled(base.l1s[j], factor)
        for j in range(self.size if base.rates else 0):
            self.l2s[j] = scaled(base.rates[j], factor) + (base.l2s[j] if base.l2s else 0)
            if self.l2s[j] == INFINITY:
                self.l1s[j], self.l2s[j] = INFINITY, 0

    def times(self, double factor):
        """The penalty at another point of a path, for which this one has lam = 1."""
        other = self.blank()
        other.scale_to(self, factor)
        return other

    def value(self, cnp.ndarray point):
        return self.value_of(doubles(point))

    cdef double value_of(self, const double* x) noexcept nogil:
        cdef double total = 0
        cdef int64_t j
        for j in range(self.size):
            total += value_at(self, j, x[j])
        return total

    def norms(self, cnp.ndarray point, cnp.ndarray gradient, cnp.ndarray rows=None):
        """The norms of beta, phi and both. Their entries go into `rows`, if given: two rows of zeros."""
        cdef const double* x = doubles(point)
        cdef const double* g = doubles(gradient)
        cdef double* out = doubles(rows)
        cdef double beta = 0, phi = 0, step
        cdef int64_t j
        cdef bint pinned
        for j in range(self.size):
            step = measure_at(self, j, x[j], g[j])
            pinned = is_pinned(x[j], self.lams[j], lower_at(self, j), upper_at(self, j))
            beta, phi = beta + (step * step if pinned else 0), phi + (0 if pinned else step * step)
            if out:
                out[j if pinned else self.size + j] = step
        return sqrt(beta), sqrt(phi), sqrt(beta + phi)

    def measures(self, point, gradient):
        """The vectors beta and phi."""
        both = zeros(2 * self.size)
        self.norms(point, gradient, both)
        return both[: self.size], both[self.size :]

    def support(self, cnp.ndarray point):
        """The coordinates that are nonzero or free."""
        index = empty(self.size, cnp.NPY_INT64)
        cdef const double* x = doubles(point)
        cdef int64_t* found = integers(index)
        cdef int64_t j, count = 0
        with nogil:
            for j in range(self.size):
                if x[j] != 0 or self.lams[j] == 0:
                    found[count] = j
                    count += 1
        return index[:count].copy()

    def ridge(self, double damping):
        """What the diagonal of the Hessian gains from l2, and from `damping` in the scaled variables."""
        result = empty(self.size)
        cdef double* out = doubles(result)
        cdef int64_t j
        for j in range(self.size):
            out[j] = damping * self.scales[j] * self.scales[j] + (self.l2s[j] if self.l2s else 0)
        return result

    def scores(self, cnp.ndarray slopes, cnp.ndarray lams=None, double ahead=0, cnp.ndarray read=None,
               cnp.ndarray out=None):
        """For each coordinate, the size of slope that counts against its lam, were it zero.

        With `lams`, the slopes are lanes for those factors on the penalty, and the worst counts; so does a
        forecast `ahead` of them. With `read`, they cover only those coordinates, and `out` keeps the others.
        """
        cdef Forecast f = forecast_of(lams, ahead)
        cdef const double* g = doubles(slopes)
        cdef const int64_t* index = integers(read)
        cdef double* scores = doubles(out := empty(self.size) if out is None else out)
        cdef int64_t count = length(slopes)
        with nogil:
            self.score(g, &f, index, count, scores)
        return out

    cdef void score(self, const double* slopes, const Forecast* f, const int64_t* read, int64_t count,
                    double* out) noexcept nogil:
        cdef int64_t i, j, k
        cdef double low, high
        if f.stride == 1 and not self.lowers:
            for j in range(count):
                out[j] = fabs(slopes[j]) if self.scales[j] else 0
            return
        for i in range(count):
            j = read[i] if read else i
            low = high = f.first * slopes[0] + f.beyond * slopes[f.last]
            for k in range(LANES if f.stride > 1 else 0):
                low, high = min(slopes[k] * f.inverses[k], low), max(slopes[k] * f.inverses[k], high)
            if self.lowers:
                low, high = low if self.uppers[j] else 0, high if self.lowers[j] else 0
            out[j], slopes = max(-low, high) if self.scales[j] else 0, slopes + f.stride

    def gap(self, cnp.ndarray point, tuple minorant, double headroom, double noise, bint forecast):
        """A bound on F(x) - F*, if f(y) >= f(x) - deficit + slopes'(y - x) and f(y) >= f(x) - headroom.

        The `minorant` is (slopes, deficit, magnitudes). The two bounds on f are mixed, with as much of the
        first as the penalty can bound from below. Slope j has a rounding error of noise * magnitudes[j], or
        none if those are None. A `forecast` assumes that the slopes of free coordinates can be brought to 0.
        """
        cdef double deficit
        slopes, deficit, magnitudes = minorant
        cdef const double* x = doubles(point)
        cdef const double* g = doubles(slopes)
        cdef const double* sizes = doubles(magnitudes)
        cdef double result
        with nogil:
            result = self.gap_of(x, g, sizes, deficit, headroom, noise, forecast)
        return result

    cdef double gap_of(self, const double* x, const double* g, const double* sizes, double deficit,
                       double headroom, double noise, bint forecast) noexcept nogil:
        cdef double mix = 1, strict = 1, best = INFINITY, total, excess, error, size, slope
        cdef int64_t j
        cdef int _
        for j in range(self.size):
            excess = fabs(g[j]) - (noise * sizes[j] if sizes else 0)
            if not excess * (strict if self.l2s and self.l2s[j] > 0 else mix) > self.lams[j]:
                continue
            if self.scales[j] > 0 and not (forecast and self.lams[j] == 0):
                if self.lams[j] > 0 and (lower_at(self, j) if g[j] > 0 else upper_at(self, j)) != 0:
                    strict = min(strict, self.lams[j] / excess)
                if fabs(lower_at(self, j) if g[j] > 0 else upper_at(self, j)) == INFINITY:
                    if not (self.l2s and self.l2s[j] > 0):
                        mix = min(mix, self.lams[j] / excess)
        # A small l2 or a wide box allows any mix, but may give a worse bound than lam alone does.
        for _ in range(1 + (strict < mix)):
            total = mix * deficit + ((1 - mix) * headroom if mix < 1 else 0)
            for j in range(self.size if not total > best else 0):
                if (x[j] != 0 or fabs(g[j]) > self.lams[j]) and self.scales[j] > 0:
                    error, size = noise * sizes[j] if sizes else 0, fabs(g[j])
                    slope = copysign(mix * max(size - error, min(size, self.lams[j])), g[j])
                    total += fabs(value_at(self, j, x[j]) + slope * x[j] + conjugate(self, j, -slope))
                    total += error * fabs(x[j])
            best, mix = min(best, total), strict
        return best

"""The separable part of F, and all that measures optimality against it: beta, phi and the duality gap."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt

from farsa._kernels.arrays cimport doubles, empty, integers, length, zeros


cdef inline double lower_at(WeightedL1 p, int64_t j) noexcept nogil:
    return p.lowers[j] if p.lowers else -INFINITY


cdef inline double upper_at(WeightedL1 p, int64_t j) noexcept nogil:
    return p.uppers[j] if p.uppers else INFINITY


cdef inline double value_at(WeightedL1 p, int64_t j, double x) noexcept nogil:
    if x == 0:  # lam may be infinite
        return 0
    return p.lams[j] * fabs(x) + (p.l2s[j] * x * x / 2 if p.l2s else 0)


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


cdef inline double conjugate(WeightedL1 p, int64_t j, double pull) noexcept nogil:
    """The most that pull * y - penalty(y) can be, for a coordinate where that is finite."""
    cdef double excess = fabs(pull) - p.lams[j], l2 = p.l2s[j] if p.l2s else 0
    cdef double reach = upper_at(p, j) if pull > 0 else -lower_at(p, j)
    if excess <= 0:
        return 0
    if l2 > 0:
        reach = min(reach, excess / l2)
    return 0 if reach == INFINITY else reach * (excess - l2 * reach / 2)


cdef class WeightedL1:
    """lam'|x| + l2'(x * x) / 2 on the box [lower, upper]. Each of `l2` and the box may be None.

    Measures are taken for the variables x * scale. A coordinate of scale 0 is held at zero.
    """

    def __init__(self, cnp.ndarray lam, cnp.ndarray scale, cnp.ndarray l2, cnp.ndarray lower,
                 cnp.ndarray upper):
        self.lam, self.scale, self.l2, self.lower, self.upper = lam, scale, l2, lower, upper
        self.lams, self.scales, self.l2s = doubles(lam), doubles(scale), doubles(l2)
        self.lowers, self.uppers, self.size = doubles(lower), doubles(upper), length(lam)

    def take(self, cnp.ndarray index):
        """The penalty on some coordinates."""
        parts = self.lam, self.scale, self.l2, self.lower, self.upper
        return type(self)(*[None if part is None else part.take(index) for part in parts])

    cdef WeightedL1 blank(self, cnp.ndarray l2):
        """A penalty of the same shape with this l2, for `scale_to` to fill."""
        return WeightedL1(empty(self.size), self.scale, l2, self.lower, self.upper)

    cdef void scale_to(self, WeightedL1 base, double lam) noexcept nogil:
        """Become lam times `base`, but for l2."""
        cdef int64_t j
        for j in range(self.size):
            (<double*>self.lams)[j] = lam * base.lams[j] if base.lams[j] < INFINITY else INFINITY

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

    def screen(self, cnp.ndarray gradient, cnp.ndarray taken, double nearness):
        """The coordinates outside `taken` (rising) whose gradient is past nearness * lam, were they zero.

        Returns them, their scaled excess over lam (that is |beta| where positive), and the norm of beta.
        """
        index = empty(self.size + 1, cnp.NPY_INT64)
        cdef const double* g = doubles(gradient)
        cdef const int64_t* skip = integers(taken)
        cdef int64_t* found = integers(index)
        cdef int64_t i, j, start = 0, near = 0, count = 0, skips = length(taken)
        cdef double squares = 0
        with nogil:
            for i in range(skips + 1):
                for j in range(start, skip[i] if i < skips else self.size):
                    found[near] = j
                    near += fabs(g[j]) > nearness * self.lams[j]
                start = skip[i] + 1 if i < skips else 0
        excess = empty(near)
        cdef double* score = doubles(excess)
        with nogil:
            for i in range(near):
                j = found[i]
                if self.scales[j] > 0 and (lower_at(self, j) if g[j] > 0 else upper_at(self, j)) != 0:
                    found[count], score[count] = j, (fabs(g[j]) - self.lams[j]) / self.scales[j]
                    squares += max(score[count], 0) ** 2
                    count += 1
        return index[:count], excess[:count], sqrt(squares)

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
        cdef double mix = 1, strict = 1, best = INFINITY, total, excess, error, slope
        cdef int64_t j
        cdef int _
        for j in range(self.size):
            if fabs(g[j]) <= self.lams[j]:
                continue
            excess = fabs(g[j]) - (noise * sizes[j] if sizes else 0)
            if excess > self.lams[j] and self.scales[j] > 0 and not (forecast and self.lams[j] == 0):
                if self.lams[j] > 0 and (lower_at(self, j) if g[j] > 0 else upper_at(self, j)) != 0:
                    strict = min(strict, self.lams[j] / excess)
                if fabs(lower_at(self, j) if g[j] > 0 else upper_at(self, j)) == INFINITY:
                    if not (self.l2s and self.l2s[j] > 0):
                        mix = min(mix, self.lams[j] / excess)
        # A small l2 or a wide box allows any mix, but may give a worse bound than lam alone does.
        for _ in range(1 + (strict < mix)):
            total = mix * deficit + ((1 - mix) * headroom if mix < 1 else 0)
            for j in range(self.size):
                if (x[j] != 0 or fabs(g[j]) > self.lams[j]) and self.scales[j] > 0:
                    error = noise * sizes[j] if sizes else 0
                    slope = mix * (g[j] - clip(shrink(g[j], self.lams[j]), -error, error))
                    total += fabs(value_at(self, j, x[j]) + slope * x[j] + conjugate(self, j, -slope))
                    total += error * fabs(x[j])
            best, mix = min(best, total), strict
        return best

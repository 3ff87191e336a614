"""The value, the dual norms and the gap of the sparse group lasso."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt

from farsa._kernels.arrays cimport doubles, empty, integers, length
from farsa._kernels.penalty cimport shrink

cdef enum:
    NEWTON_STEPS = 60  # For a dual norm. They converge from below, and quadratically.


cdef inline bint can_move(WeightedL1 p, int64_t j) noexcept nogil:
    return p.scales[j] > 0 and p.lams[j] < INFINITY


cdef class SparseGroups(WeightedL1):
    """`l1`, which has no box, plus the sum over groups g of weights[g] * |units * x|_g.

    `members` lists the coordinates by group, and `starts` where each group begins and the last ends. Within a
    group, l2 goes with the units' squares. Of the inherited methods, only `value` and `gap` know the norms.
    """

    def __init__(self, WeightedL1 l1, cnp.ndarray units, cnp.ndarray weights, cnp.ndarray members,
                 cnp.ndarray starts):
        super().__init__(l1.lam, l1.scale, l1.l2, None, None)
        self.units, self.weights, self.members, self.starts = units, weights, members, starts
        self.unit, self.weight = doubles(units), doubles(weights)
        self.member, self.start = integers(members), integers(starts)
        self.n_groups, self.scratch = length(weights), empty(self.size)
        cdef int64_t g
        for g in range(self.n_groups):
            self.widest = max(self.widest, self.start[g + 1] - self.start[g])

    cdef WeightedL1 blank(self, cnp.ndarray l2):
        return SparseGroups(WeightedL1.blank(self, l2), self.units, empty(self.n_groups), self.members,
                            self.starts)

    cdef void scale_to(self, WeightedL1 base, double lam) noexcept nogil:
        cdef int64_t g
        WeightedL1.scale_to(self, base, lam)
        for g in range(self.n_groups):
            self.weight[g] = lam * (<SparseGroups>base).weight[g]

    cdef double length_of(self, int64_t g, const double* x) noexcept nogil:
        cdef double squares = 0
        cdef int64_t i
        for i in range(self.start[g], self.start[g + 1]):
            squares += (self.unit[self.member[i]] * x[self.member[i]]) ** 2
        return sqrt(squares)

    cdef double term(self, int64_t g, const double* x) noexcept nogil:
        """A group's part of the value, without l2."""
        cdef double total = self.weight[g] * self.length_of(g, x)
        cdef int64_t i, j
        for i in range(self.start[g], self.start[g + 1]):
            j = self.member[i]
            total += self.lams[j] * fabs(x[j]) if x[j] != 0 else 0
        return total

    cdef bint is_free(self, int64_t g) noexcept nogil:
        return self.weight[g] == 0 and self.lams[self.member[self.start[g]]] == 0

    cdef double value_of(self, const double* x) noexcept nogil:
        cdef double total = WeightedL1.value_of(self, x)
        cdef int64_t g
        for g in range(self.n_groups):
            total += self.weight[g] * self.length_of(g, x)
        return total

    cdef double dual_norm_of(self, int64_t g, const double* slope) noexcept nogil:
        """The least t with |shrink(slope, t lam) / unit| <= t weight, over the coordinates that can move."""
        cdef double t = 0, weight = self.weight[g], squares, fall, part, step
        cdef int64_t i, j
        if weight == 0:
            for i in range(self.start[g], self.start[g + 1]):
                j = self.member[i]
                if slope[j] != 0 and can_move(self, j):
                    part = fabs(slope[j]) / self.lams[j]
                    t = max(t, part) if part < INFINITY else INFINITY
            return t
        for _ in range(NEWTON_STEPS):
            squares = fall = 0
            for i in range(self.start[g], self.start[g + 1]):
                j = self.member[i]
                part = (fabs(slope[j]) - t * self.lams[j]) / self.unit[j]
                if can_move(self, j) and not part <= 0:
                    squares, fall = squares + part * part, fall + part * self.lams[j] / self.unit[j]
            if not squares < INFINITY:
                return INFINITY
            step = (sqrt(squares) - t * weight) / (fall / sqrt(squares) + weight) if squares else 0
            if not step > 1e-16 * t:
                break
            t += step
            if fall == 0:
                break
        return t

    def dual_norms(self, cnp.ndarray slopes):
        """For each group, the least factor on its penalty that holds it at zero. It is inf for a free one."""
        result = empty(self.n_groups)
        cdef const double* slope = doubles(slopes)
        cdef double* out = doubles(result)
        cdef int64_t g
        with nogil:
            for g in range(self.n_groups):
                out[g] = self.dual_norm_of(g, slope)
        return result

    cdef double gap_of(self, const double* x, const double* given, const double* sizes, double deficit,
                       double headroom, double noise, bint forecast) noexcept nogil:
        """A group's dual norm takes the place of |slope| / lam."""
        cdef double* slope = <double*>cnp.PyArray_DATA(self.scratch)
        cdef double mix = 1, strict = 1, best = INFINITY, rounding = 0, error, pull, total
        cdef int64_t g, j, _
        for j in range(self.size):
            if not fabs(given[j]) < INFINITY:
                return INFINITY
            error = noise * sizes[j] if sizes else 0
            slope[j] = shrink(given[j], error) if can_move(self, j) else 0
            rounding += 2 * error * fabs(x[j])
        for g in range(self.n_groups):
            if (pull := self.dual_norm_of(g, slope)) > 1:
                if not self.is_free(g):
                    strict = min(strict, 1 / pull)
                if ridge_of(self, g) == 0 and not (forecast and self.is_free(g)):
                    mix = min(mix, 1 / pull)
        for _ in range(1 + (strict < mix)):  # A small l2 allows any mix, but may give the worse bound.
            total = (mix * deficit if mix else 0) + ((1 - mix) * headroom if mix < 1 else 0)
            for g in range(self.n_groups):
                total += fabs(gap_term(self, g, x, slope, mix))
            best, mix = min(best, total), strict
        return best + rounding


cdef double ridge_of(SparseGroups p, int64_t g) noexcept nogil:
    """A group's l2 in the variables units * x."""
    cdef double ridge = 0
    cdef int64_t i, j
    for i in range(p.start[g], p.start[g + 1] if p.l2s else 0):
        j = p.member[i]
        ridge = max(ridge, p.l2s[j] / p.unit[j] / p.unit[j] if can_move(p, j) else 0)
    return ridge


cdef double gap_term(SparseGroups p, int64_t g, const double* x, const double* slope,
                     double mix) noexcept nogil:
    """A group's penalty at x, plus mix * slope'x, plus the penalty's conjugate at -mix * slope."""
    cdef double total = p.term(g, x), ridge = ridge_of(p, g), squares = 0, excess
    cdef int64_t i, j
    for i in range(p.start[g], p.start[g + 1]):
        j = p.member[i]
        total += mix * slope[j] * x[j]
        squares += (shrink(mix * slope[j], p.lams[j]) / p.unit[j]) ** 2 if ridge else 0
    excess = max(sqrt(squares) - p.weight[g], 0)
    return total + (ridge * p.length_of(g, x) ** 2 + excess * excess / ridge) / 2 if ridge else total

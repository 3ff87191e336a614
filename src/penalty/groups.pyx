"""The value, the dual norms and the gap of the sparse group lasso."""

cimport numpy as cnp
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.string cimport memset

from farsa._kernels.arrays cimport doubles, empty, integers, length, zeros
from farsa._kernels.cpu cimport LANES
from farsa._kernels.penalty cimport Forecast, scaled, shrink

# A coordinate this near to a bound, as a share, lets the bound hold its slope in a proof.
cdef double NEAR_BOUND = 1e-3


cdef inline bint can_move(WeightedL1 p, int64_t j) noexcept nogil:
    return p.scales[j] > 0 and p.l1s[j] < INFINITY and (p.lowers == NULL or p.lowers[j] < p.uppers[j])


cdef inline bint can_follow(WeightedL1 p, int64_t j, double slope) noexcept nogil:
    """Whether a coordinate can leave zero against this slope."""
    return can_move(p, j) and (p.lowers == NULL or (p.lowers[j] if slope > 0 else p.uppers[j]) != 0)


def ratio(cnp.ndarray tops, cnp.ndarray bottoms):
    """It is 0 where the bottom is."""
    cdef const double* top = doubles(tops)
    cdef const double* bottom = doubles(bottoms)
    cdef double* out = doubles(result := empty(length(tops)))
    cdef int64_t j
    for j in range(length(tops)):
        out[j] = top[j] / bottom[j] if bottom[j] else 0
    return result


def partition(cnp.ndarray keys, int64_t n_keys):
    """For coordinates with these keys, or -1 for a group of its own: that of `SparseGroups`.

    The groups are in the order of their keys, with the single ones last.
    """
    cdef int64_t j, key, count = 0, n = length(keys)
    cdef const int64_t* given = integers(keys)
    cdef int64_t* group = integers(_groups := zeros(n_keys, cnp.NPY_INT64))
    cdef int64_t* own = integers(ids := empty(n, cnp.NPY_INT64))
    cdef int64_t* member = integers(members := empty(n, cnp.NPY_INT64))
    cdef int64_t* start = integers(starts := zeros(n + 2, cnp.NPY_INT64))
    for j in range(n):
        if given[j] >= 0:
            group[given[j]] = 1
    for key in range(n_keys):
        group[key], count = count, count + group[key]
    for j in range(n):
        own[j], count = group[given[j]] if given[j] >= 0 else count, count + (given[j] < 0)
        start[own[j] + 2] += 1
    for key in range(count):
        start[key + 2] += start[key + 1]
    for j in range(n):
        member[start[own[j] + 1]] = j
        start[own[j] + 1] += 1
    return ids, members, starts[: count + 1].copy()


cdef class SparseGroups(WeightedL1):
    """A `WeightedL1`, plus the sum over groups g of weights[g] * |units * x|_g.

    `partition` has each coordinate's group, the coordinates by group, and where each group begins among those
    and the last ends.
    """

    def __init__(self, parts, cnp.ndarray units, cnp.ndarray weights, tuple partition):
        super().__init__(*parts)
        self.units, self.weights, self.partition, self.ids = units, weights, partition, partition[0]
        self.unit, self.weight, self.n_groups = doubles(units), doubles(weights), length(weights)
        self.id, self.member, self.start = integers(self.ids), integers(partition[1]), integers(partition[2])
        self.lam, self.scratch = empty(self.size), empty(self.size + self.n_groups)
        self.lams, self.by_group = doubles(self.lam), doubles(self.scratch) + self.size
        self.share_out()

    def sums(self, cnp.ndarray terms):
        """For each coordinate, the sum over its group."""
        cdef const double* term = doubles(terms)
        cdef double* total = doubles(totals := zeros(self.n_groups))
        cdef int64_t j
        for j in range(self.size):
            total[self.id[j]] += term[j]
        return totals.take(self.ids)

    def lengths(self, cnp.ndarray x):
        """For each coordinate, that of its group."""
        cdef double* found = doubles(lengths := empty(self.n_groups))
        cdef int64_t g
        for g in range(self.n_groups):
            found[g] = self.length_of(g, doubles(x))
        return lengths.take(self.ids)

    cdef void share_out(self) noexcept nogil:
        """Each coordinate's lam has an even part of its group's weight. An inf holds the group at zero."""
        cdef double* part = self.by_group
        cdef int64_t g, j, width
        for g in range(self.n_groups):
            width = self.start[g + 1] - self.start[g]
            self.widest, part[g] = max(self.widest, width), self.weight[g] / sqrt(width)
            self.weight[g] = self.weight[g] if part[g] < INFINITY else 0
        for j in range(self.size):
            if not part[self.id[j]] < INFINITY:
                self.l1s[j] = INFINITY
            self.lams[j] = self.l1s[j] + part[self.id[j]] * self.unit[j]

    cdef WeightedL1 blank(self):
        l2 = empty(self.size) if self.rates else self.l2
        parts = zeros(self.size), self.scale, l2, self.lower, self.upper
        return type(self)(parts, self.units, zeros(self.n_groups), self.partition)

    cdef void scale_to(self, WeightedL1 base, double factor) noexcept nogil:
        cdef int64_t g
        WeightedL1.scale_to(self, base, factor)
        for g in range(self.n_groups):
            self.weight[g] = scaled((<SparseGroups>base).weight[g], factor)
        self.share_out()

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
            total += self.l1s[j] * fabs(x[j]) if x[j] != 0 else 0
        return total

    cdef bint is_free(self, int64_t g) noexcept nogil:
        return self.weight[g] == 0 and self.l1s[self.member[self.start[g]]] == 0

    cdef double value_of(self, const double* x) noexcept nogil:
        cdef double total = WeightedL1.value_of(self, x)
        cdef int64_t g
        for g in range(self.n_groups):
            total += self.weight[g] * self.length_of(g, x)
        return total

    cdef double dual_norm_of(self, int64_t g, const double* slope) noexcept nogil:
        """The least t with |shrink(slope, t lam) / unit| <= t weight, over those that can follow."""
        cdef double t = 0, weight = self.weight[g], squares, fall, part, step
        cdef int64_t i, j
        if weight == 0:
            for i in range(self.start[g], self.start[g + 1]):
                j = self.member[i]
                if slope[j] != 0 and can_follow(self, j, slope[j]):
                    part = fabs(slope[j]) / self.l1s[j]
                    t = max(t, part) if part < INFINITY else INFINITY
            return t
        while True:  # Newton's steps converge from below, and quadratically.
            squares = fall = 0
            for i in range(self.start[g], self.start[g + 1]):
                j = self.member[i]
                part = (fabs(slope[j]) - t * self.l1s[j]) / self.unit[j]
                if can_follow(self, j, slope[j]) and not part <= 0:
                    squares, fall = squares + part * part, fall + part * self.l1s[j] / self.unit[j]
            if not squares < INFINITY:
                return INFINITY
            step = (sqrt(squares) - t * weight) / (fall / sqrt(squares) + weight) if squares else 0
            if not t + step > t:
                break
            t += step
            if fall == 0:
                break
        return t

    cdef void dual_norms(self, const double* slope, double* norm) noexcept nogil:
        """Those of all groups. Where they have a closed form, the coordinates are read in their order."""
        cdef int64_t g, j
        memset(norm, 0, self.n_groups * sizeof(double))
        for j in range(self.size):
            if can_follow(self, j, slope[j]):
                norm[self.id[j]] += INFINITY if self.l1s[j] else (slope[j] / self.unit[j]) ** 2
        for g in range(self.n_groups):
            if self.weight[g] and norm[g] < INFINITY:
                norm[g] = sqrt(norm[g]) / self.weight[g]
            else:
                norm[g] = self.dual_norm_of(g, slope)

    cdef double lean_on_box(self, int64_t g, const double* x, double* slope, bint with_l2) noexcept nogil:
        """Where x is about at a bound, take off a slope what the penalty does not balance. Returns the cost.

        In the box, a linear function with the new slopes is at most that much above the old one, if the two
        agree at x.
        """
        cdef double norm = self.length_of(g, x) if self.lowers else 0, cost = 0, end, excess
        cdef int64_t i, j
        for i in range(self.start[g], self.start[g + 1] if self.lowers else 0):
            j = self.member[i]
            end, excess = self.lowers[j] if slope[j] > 0 else self.uppers[j], fabs(slope[j])
            if end and x[j] and fabs(end - x[j]) < NEAR_BOUND * fabs(x[j]):
                excess -= self.l1s[j] + self.weight[g] * self.unit[j] * fabs(self.unit[j] * x[j] / norm)
                excess -= self.l2s[j] * fabs(x[j]) if with_l2 and self.l2s else 0
            elif end:
                continue
            if excess > 0:
                slope[j], cost = slope[j] - copysign(excess, slope[j]), cost + excess * fabs(end - x[j])
        return cost

    cdef void score(self, const double* slopes, const Forecast* f, const int64_t* read, int64_t count,
                    double* out) noexcept nogil:
        """A coordinate's score is its lam times its group's dual norm. Whole groups are `read`."""
        cdef int64_t* place = <int64_t*>cnp.PyArray_DATA(self.scratch)
        cdef const double* row
        cdef int64_t g, i, j, k
        cdef double norm
        if f.stride == 1:
            self.dual_norms(slopes, self.by_group)
            for j in range(self.size):
                out[j] = self.by_group[self.id[j]] * self.lams[j] if 0 < self.lams[j] < INFINITY else 0
            return
        for j in range(self.size):
            place[j] = -1 if read else j
        for i in range(count if read else 0):
            place[read[i]] = i
        for g in range(self.n_groups):
            if place[self.member[self.start[g]]] < 0:
                continue
            norm = plain_score(self, g, slopes, f, place)
            for k in range(0 if norm >= 0 else f.last + 1 + (f.first != 0)):
                for i in range(self.start[g], self.start[g + 1]):  # The scores are scratch for one lane.
                    j = self.member[i]
                    row = slopes + place[j] * f.stride
                    out[j] = (row[k] * f.inverses[k] if k <= f.last
                              else f.first * row[0] + f.beyond * row[f.last])
                norm = max(norm, self.dual_norm_of(g, out))
            for i in range(self.start[g], self.start[g + 1]):
                j = self.member[i]
                out[j] = norm * self.lams[j] if 0 < self.lams[j] < INFINITY else 0

    cdef double gap_of(self, const double* x, const double* given, const double* sizes, double deficit,
                       double headroom, double noise, bint forecast) noexcept nogil:
        """A group's dual norm takes the place of |slope| / lam."""
        cdef double* slope = <double*>cnp.PyArray_DATA(self.scratch)
        cdef double mix = 1, strict = 1, best = INFINITY, rounding = 0, error, norm, total
        cdef int64_t g, j, _
        for j in range(self.size):
            if not fabs(given[j]) < INFINITY:
                return INFINITY
            error = noise * sizes[j] if sizes else 0
            slope[j] = shrink(given[j], error) if can_move(self, j) else 0
            rounding += 2 * error * fabs(x[j])
        for g in range(self.n_groups):
            rounding += self.lean_on_box(g, x, slope, True)
            headroom += even_out_ridge(self, g, x, slope)
        self.dual_norms(slope, self.by_group)
        for g in range(self.n_groups):
            if (norm := self.by_group[g]) > 1:
                if not self.is_free(g):
                    strict = min(strict, 1 / norm)
                if ridge_of(self, g) == 0 and not (forecast and self.is_free(g)):
                    mix = min(mix, 1 / norm)
        for j in range(self.size):
            if x[j]:
                self.by_group[self.id[j]] = INFINITY
        for _ in range(1 + (strict < mix)):  # A small l2 allows any mix, but may give the worse bound.
            total = (mix * deficit if mix else 0) + ((1 - mix) * headroom if mix < 1 else 0)
            for g in range(self.n_groups):
                if self.by_group[g] > 1:  # Else it is zero, and may well be.
                    total += fabs(gap_term(self, g, x, slope, mix))
            best, mix = min(best, total), strict
        return best + rounding


cdef double plain_score(SparseGroups p, int64_t g, const double* slopes, const Forecast* f,
                        const int64_t* place) noexcept nogil:
    """A group's greatest dual norm over the lanes and their forecast, if that has a closed form; else -1."""
    cdef double[LANES] squares
    cdef double most = 0, total = 0, inverse
    cdef const double* row
    cdef int64_t i, j, k
    memset(squares, 0, sizeof(squares))
    for i in range(p.start[g], p.start[g + 1]):
        j = p.member[i]
        if p.l1s[j] or p.lowers or not p.weight[g]:
            return -1
        row, inverse = slopes + place[j] * LANES, 1 / p.unit[j] if p.scales[j] > 0 else 0
        most += ((f.first * row[0] + f.beyond * row[f.last]) * inverse) ** 2
        for k in range(LANES):
            squares[k] += (row[k] * f.inverses[k] * inverse) ** 2
    for k in range(f.last + 1):
        most, total = max(most, squares[k]), total + squares[k]
    return sqrt(most) / p.weight[g] if total < INFINITY else INFINITY


cdef double ridge_of(SparseGroups p, int64_t g) noexcept nogil:
    """The least of a group's l2 in the variables units * x."""
    cdef double ridge = INFINITY
    cdef int64_t i, j
    for i in range(p.start[g], p.start[g + 1] if p.l2s else 0):
        j = p.member[i]
        ridge = min(ridge, p.l2s[j] / p.unit[j] / p.unit[j] if can_move(p, j) else INFINITY)
    return ridge if ridge < INFINITY else 0


cdef double even_out_ridge(SparseGroups p, int64_t g, const double* x, double* slope) noexcept nogil:
    """What l2 has above that least counts as part of f. Adds its slopes at x, and returns its value."""
    cdef double ridge = ridge_of(p, g), value = 0, rest
    cdef int64_t i, j
    for i in range(p.start[g], p.start[g + 1] if p.l2s else 0):
        j = p.member[i]
        rest = p.l2s[j] - ridge * p.unit[j] * p.unit[j]
        if x[j] and rest > 1e-14 * p.l2s[j]:
            slope[j], value = slope[j] + rest * x[j], value + rest * x[j] * x[j] / 2
    return value


cdef double gap_term(SparseGroups p, int64_t g, const double* x, const double* slope,
                     double mix) noexcept nogil:
    """A group's penalty at x, plus mix * slope'x, plus the penalty's conjugate at -mix * slope."""
    cdef double total = p.term(g, x), ridge = ridge_of(p, g), squares = 0, excess
    cdef int64_t i, j
    for i in range(p.start[g], p.start[g + 1]):
        j = p.member[i]
        total += mix * slope[j] * x[j]
        squares += (shrink(mix * slope[j], p.l1s[j]) / p.unit[j]) ** 2 if ridge else 0
    excess = max(sqrt(squares) - p.weight[g], 0)
    return total + (ridge * p.length_of(g, x) ** 2 + excess * excess / ridge) / 2 if ridge else total

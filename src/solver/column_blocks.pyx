"""Block descent on the columns of the data, for groups whose Hessian is too dear as a matrix."""

cimport numpy as cnp
from libc.math cimport fabs, sqrt
from libc.string cimport memset

from farsa._kernels.arrays cimport doubles, empty, integers, zeros
from farsa._kernels.cpu cimport simd
from farsa._kernels.groups cimport SparseGroups
from farsa._kernels.operators cimport Operator
from farsa._kernels.panel cimport column_at
from farsa._kernels.storage cimport Layout, index_at, line_start, value_at


cdef class ColumnBlocks(BlockDescent):
    """The Hessian is A' diag(weights) A, for a panel A by columns. It has centres only with an intercept.

    That is kept at its best value, which centres the columns on their weighted `means`.
    `moments` are the panel's, for these weights.
    """

    def __init__(self, Operator hessian, Panel panel, cnp.ndarray weights, moments, SparseGroups groups,
                 int64_t widest_block):
        super().__init__(hessian, groups, panel.intercept, panel.entries, widest_block)
        cdef int64_t j, n_rows = panel.m.n_rows, most = groups.widest
        self.panel, self.weights = panel, doubles(weights)
        self.total_weight = max(simd.sum(n_rows, self.weights), 1e-280)
        means, squares = moments[0] * (panel.intercept / self.total_weight), moments[1]
        vectors, ends = zeros(3 * n_rows + 1 + most), empty(2 * most, cnp.NPY_INT64)
        self.more_arrays = weights, means, vectors, ends
        self.means, self.ends, self.rows = doubles(means), integers(ends), doubles(vectors)
        self.total, self.spare = self.rows + n_rows, self.rows + n_rows + 1
        self.sums, self.anderson = self.spare + 2 * n_rows, Anderson(self.size, n_rows + 1)
        self.anderson.follow(self.y, self.rows, self.diagonal)
        for j in range(self.size):  # It only scales rounding errors, and so may be too large.
            self.diagonal[j] = doubles(squares)[j] if j < panel.count else self.total_weight

    cdef Lines lines(self, const int64_t* members, int64_t count) noexcept nogil:
        cdef const Layout* m = &self.panel.m
        cdef int64_t i, line
        for i in range(count):
            line = column_at(self.panel.column, members[i])
            self.ends[i], self.ends[count + i] = line_start(m, line), line_start(m, line + 1)
        return Lines(m.values, m.indices, self.ends, self.ends + count, count, m.single, m.wide, False)

    cdef double intercept_term(self, int64_t j) noexcept nogil:
        """What the slope of a column gains when the intercept takes its best value at x."""
        if not self.panel.intercept:
            return 0
        return (self.panel.centre[j] - self.means[j]) * self.problem.gradients[self.n_visited]

    cdef double add(self, const int64_t* members, int64_t count, const double* factors,
                    double* out) noexcept nogil:
        """out += weights * a combination of columns. Returns what its sum gains."""
        cdef Layout m = self.panel.m
        cdef Lines lines = self.lines(members, count)
        cdef const double* weights = self.weights
        cdef double* margins = self.spare + m.n_rows
        cdef double mean = 0, factor
        cdef int64_t a, at, i
        for a in range(count):
            mean += factors[a] * self.means[members[a]]
        if m.indices:
            for a in range(count):
                factor = factors[a]
                for at in range(lines.begin[a], lines.end[a] if factor else 0):
                    i = index_at(&m, at)
                    out[i] += factor * weights[i] * value_at(&m, at)
            return mean * self.total_weight
        for i in range(m.n_rows):
            margins[i] = -mean
        simd.combine(&lines, factors, margins, NULL)
        for i in range(m.n_rows):
            out[i] += weights[i] * margins[i]
        return simd.dot(m.n_rows, weights, margins)

    cdef void dots(self, const int64_t* members, int64_t count, const double* rows, double total,
                   double* out) noexcept nogil:
        """Write the centred columns' products with `rows`, which sum to `total`."""
        cdef Lines lines = self.lines(members, count)
        cdef int64_t i
        for i in range(count):
            out[i] = -self.means[members[i]] * total
        simd.dots(&lines, rows, out, NULL)

    cdef void clear(self) noexcept nogil:
        memset(self.rows, 0, self.panel.m.n_rows * sizeof(double))
        self.total[0], self.has_moved = 0, False

    cdef void read(self, int64_t g) noexcept nogil:
        cdef const int64_t* member = self.groups.member + self.groups.start[g]
        cdef int64_t i, count = self.groups.start[g + 1] - self.groups.start[g]
        if self.has_moved:
            self.dots(member, count, self.rows, self.total[0], self.sums)
        for i in range(count):
            self.image[member[i]] = (self.sums[i] if self.has_moved else 0) + self.intercept_term(member[i])

    cdef void push(self, int64_t g, const double* moves) noexcept nogil:
        cdef const int64_t* start = self.groups.start + g
        self.total[0] += self.add(self.groups.member + start[0], start[1] - start[0], moves, self.rows)
        self.has_moved = True

    cdef void fill(self, const int64_t* members, int64_t count, double* block) noexcept nogil:
        cdef const Layout* m = &self.panel.m
        cdef double one = 1
        cdef int64_t a, b, at, line
        for a in range(count):
            self.dots(members + a, count - a, self.spare, self.add(members + a, 1, &one, self.spare),
                      block + a * (count + 1))
            for b in range(a + 1, count):
                block[b * count + a] = block[a * count + b]
            line = column_at(self.panel.column, members[a])
            for at in range(line_start(m, line), line_start(m, line + 1)):
                self.spare[index_at(m, at) if m.indices else at - line_start(m, line)] = 0

    cdef void majorize(self, const int64_t* members, int64_t count, double* diagonal) noexcept nogil:
        """The sums of the rows of the part's sizes, with columns of equal length. Centring only lowers H."""
        cdef Layout m = self.panel.m
        cdef Lines lines = self.lines(members, count)
        cdef int64_t a, at, i, turn
        cdef double size, norm
        for turn in range(3):  # Sum the rows' sizes, multiply by them, and clear them.
            for a in range(count):
                norm = sqrt(self.diagonal[members[a]]) or 1
                diagonal[a] = diagonal[a] if turn else 0
                for at in range(lines.begin[a], lines.end[a]):
                    i, size = index_at(&m, at) if m.indices else at - lines.begin[a], fabs(value_at(&m, at))
                    if turn == 1:
                        diagonal[a] += size * norm * self.weights[i] * self.spare[i]
                    else:
                        self.spare[i] = 0 if turn else self.spare[i] + size / norm

    cdef double accelerate(self, int64_t sweeps) noexcept nogil:
        self.anderson.mix(sweeps == 1)
        return 0

    cdef void place_intercepts(self) noexcept nogil:
        cdef int64_t j, last = self.n_visited
        if self.panel.intercept:
            self.y[last] = self.problem.xs[last] - self.problem.gradients[last] / self.total_weight
            for j in range(last):
                self.y[last] += (self.panel.centre[j] - self.means[j]) * (self.y[j] - self.problem.xs[j])

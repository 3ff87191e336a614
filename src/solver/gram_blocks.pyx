"""Block descent for several responses, whose Hessian has a Gram matrix for each, or one for all."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from farsa._kernels.anderson cimport Anderson
from farsa._kernels.arrays cimport aligned, doubles, integers, length, padded, square, zeros
from farsa._kernels.blocks cimport BlockDescent
from farsa._kernels.cholesky cimport Factor
from farsa._kernels.cpu cimport Lines, simd
from farsa._kernels.groups cimport SparseGroups
from farsa._kernels.operators cimport Operator
from farsa._kernels.tuning cimport DOUBLE_ERROR, FACTOR_COST, MOST_DENSE, SINGLE_PAIR, VISIT_COST

cdef enum:
    LINES = 24  # Rows handed to a vector kernel at a time.


cdef class BlockDiagonal(Operator):
    """Coordinate j has the row `places[j]` in the Gram matrix of the response `owners[j]`."""

    cdef object arrays
    cdef const double* grams
    cdef const int64_t* owners
    cdef const int64_t* places
    cdef int64_t n_responses
    cdef int64_t order, stride, entries  # of a matrix; from one to the next; and of a table
    cdef double* spare

    def __init__(self, cnp.ndarray grams, cnp.ndarray owners, cnp.ndarray places, int64_t n_responses):
        self.size, self.order = length(owners), cnp.PyArray_DIM(grams, 1)
        self.stride = self.order * self.order * (length(grams) > 1)
        self.n_responses, self.entries = n_responses, n_responses * padded(self.order)
        self.grams, self.owners, self.places = doubles(grams), integers(owners), integers(places)
        self.spare = aligned(spare := zeros(self.entries + 8))
        self.arrays = grams, owners, places, spare

    cdef inline const double* row(self, int64_t j) noexcept nogil:
        return self.grams + self.owners[j] * self.stride + self.places[j] * self.order

    cdef inline double entry(self, int64_t i, int64_t j) noexcept nogil:
        return self.row(i)[self.places[j]] if self.owners[i] == self.owners[j] else 0

    cdef inline int64_t place(self, int64_t j) noexcept nogil:
        """In a table, which has a row for each response."""
        return self.owners[j] * padded(self.order) + self.places[j]

    cdef void multiply(self, const int64_t* members, int64_t count, const double* table,
                       double* out) noexcept nogil:
        """Some entries of the product with a table. Neighbours with the same row read it together."""
        cdef int64_t begin[LINES]
        cdef double sums[LINES]
        cdef int64_t i, end, first = 0
        cdef Lines lines = Lines(table, NULL, &begin[0], &end, 0, False, False, False)
        cdef const double* row
        while first < count:
            row, lines.count = self.row(members[first]), 0
            for i in range(first, min(first + LINES, count)):
                if self.row(members[i]) != row:
                    break
                begin[lines.count], sums[lines.count] = self.owners[members[i]] * padded(self.order), 0
                lines.count += 1
            end = begin[0] + self.order
            simd.dots(&lines, row, sums, NULL)
            for i in range(lines.count):
                out[members[first + i]] = sums[i]
            first += lines.count

    cdef int apply(self, const double* v, double* out) except -1 nogil:
        cdef int64_t j
        for j in range(self.size):
            self.spare[self.place(j)] = v[j]
        for j in range(self.size):
            self.multiply(&j, 1, self.spare, out)
        return 0


cdef class GramBlocks(BlockDescent):
    cdef BlockDiagonal grams
    cdef object memory
    cdef double* table  # of y - x
    cdef Anderson anderson
    cdef double credit  # the nanoseconds of sweeps since the last step in the lengths
    cdef Factor factor  # for that step; None if there are too many groups
    cdef const int64_t* firsts  # each response's first coordinate, and then the first intercept
    cdef double* pulls
    cdef double* most
    cdef double* factors
    cdef double* steps

    def __init__(self, BlockDiagonal hessian, cnp.ndarray firsts, SparseGroups groups, int64_t widest):
        super().__init__(hessian, groups, 0, hessian.size * hessian.order, widest)
        cdef int64_t j, count = groups.n_groups
        floats, crosses = zeros(hessian.entries + 4 * count + 8), square(count * (count <= MOST_DENSE))
        self.grams, self.memory, self.firsts = hessian, (floats, crosses, firsts), integers(firsts)
        self.table, self.anderson = aligned(floats), Anderson(self.size, 0)
        self.factor, self.pulls = Factor(crosses) if length(crosses) else None, self.table + hessian.entries
        self.most, self.factors = self.pulls + count, self.pulls + 2 * count
        self.steps = self.pulls + 3 * count
        self.anderson.follow(self.y, self.y, self.diagonal)
        for j in range(self.size):
            self.diagonal[j] = hessian.entry(j, j)

    cdef void clear(self) noexcept nogil:
        memset(self.table, 0, self.grams.entries * sizeof(double))

    cdef void read(self, int64_t g) noexcept nogil:
        cdef const int64_t* start = self.groups.start + g
        self.grams.multiply(self.groups.member + start[0], start[1] - start[0], self.table, self.image)

    cdef void push(self, int64_t g, const double* moves) noexcept nogil:
        cdef int64_t i, j
        for i in range(self.groups.start[g], self.groups.start[g + 1]):
            j = self.groups.member[i]
            self.table[self.grams.place(j)] = self.y[j] - self.problem.xs[j]

    cdef void fill(self, const int64_t* members, int64_t count, double* block) noexcept nogil:
        cdef int64_t a, b
        for a in range(count):
            for b in range(count):
                block[a * count + b] = self.grams.entry(members[a], members[b])

    cdef void majorize(self, const int64_t* members, int64_t count, double* diagonal) noexcept nogil:
        """By the sums of the rows, with columns of equal length. Members rise, and so do their responses."""
        cdef const int64_t* owner = self.grams.owners
        cdef int64_t a, b, first = 0
        for a in range(count):
            first, diagonal[a] = first if owner[members[a]] == owner[members[first]] else a, 0
            for b in range(first, count):
                if owner[members[b]] != owner[members[a]]:
                    break
                diagonal[a] += (fabs(self.grams.entry(members[a], members[b]))
                                * sqrt(self.diagonal[members[a]] / (self.diagonal[members[b]] or 1)))

    cdef double accelerate(self, int64_t sweeps) noexcept nogil:
        """Anderson's mix; or whenever sweeps have cost as much, the best lengths of all groups."""
        cdef double gain = 0, count = 0, nonzeros = 0
        cdef int64_t g, j
        cdef bint is_due
        for g in range(self.groups.n_groups if self.factor is not None else 0):
            if self.y[self.groups.member[self.groups.start[g]]]:
                count, nonzeros = count + 1, nonzeros + self.groups.start[g + 1] - self.groups.start[g]
        self.credit += self.size * (VISIT_COST / 8 + 2 * SINGLE_PAIR * self.grams.order)
        if is_due := 0 < count * (2 * nonzeros + FACTOR_COST * count * count) < self.credit and sweeps > 1:
            self.pose_lengths()
            gain, self.credit = self.stretch(), 0
        self.anderson.mix(sweeps == 1 or is_due)
        for j in range(self.size):
            self.table[self.grams.place(j)] = self.y[j] - self.problem.xs[j]
        return gain

    cdef void pose_lengths(self) noexcept nogil:
        """The problem in a factor for each nonzero group. Its penalty is linear."""
        cdef const int64_t* start = self.groups.start
        cdef const int64_t* place = self.grams.places
        cdef const int64_t* group = self.groups.id
        cdef const double* y = self.y
        cdef const double* row
        cdef double* crosses
        cdef int64_t g, i, j, k, owner
        cdef double end
        self.factor.size = 0
        for g in range(self.groups.n_groups):
            if self.groups.length_of(g, y) == 0:
                continue
            self.read(g)
            self.factor.member[self.factor.size], self.factor.size = g, self.factor.size + 1
            crosses = <double*>self.factor.matrix + g * self.factor.order
            memset(crosses, 0, self.factor.order * sizeof(double))
            self.pulls[g], self.most[g], self.factors[g] = -self.groups.term(g, y), INFINITY, 1
            for i in range(start[g], start[g + 1]):
                j = self.groups.member[i]
                if y[j] == 0:
                    continue
                row, owner = self.grams.row(j), self.grams.owners[j]
                for k in range(self.firsts[owner], self.firsts[owner + 1]):
                    crosses[group[k]] += y[j] * y[k] * row[place[k]]
                if (k := self.firsts[self.grams.n_responses] + owner) < self.size:  # its intercept
                    crosses[group[k]] += y[j] * y[k] * row[place[k]]
                crosses[g] += self.extra[j] * y[j] * y[j]
                self.pulls[g] -= y[j] * self.slope_at(j)
                end = self.problem.uppers[j] if y[j] > 0 else self.problem.lowers[j]
                self.most[g] = min(self.most[g], end / y[j])
            crosses[g] = max(crosses[g] * (1 + DOUBLE_ERROR), 1e-300)
        self.factor.factorize()

    cdef double stretch(self) noexcept nogil:
        """Newton's steps in those factors. One that reaches an end stays there. Returns the gain."""
        cdef int64_t* member = self.factor.member
        cdef double share, end, gain = 0, wall = 0
        cdef int64_t a, j, blocking = 0
        while blocking >= 0:
            for a in range(self.factor.size):
                self.steps[a] = self.pulls[member[a]]
            self.factor.solve(self.steps)
            share, blocking = 1, -1
            for a in range(self.factor.size):
                end = self.most[member[a]] if self.steps[a] > 0 else 0
                if fabs(end - self.factors[member[a]]) < share * fabs(self.steps[a]):
                    share, blocking, wall = fabs((end - self.factors[member[a]]) / self.steps[a]), a, end
            for a in range(self.factor.size):
                gain += share * (1 - share / 2) * self.steps[a] * self.pulls[member[a]]
                self.factors[member[a]] += share * self.steps[a]
                self.pulls[member[a]] *= 1 - share
            if blocking >= 0:
                self.factors[member[blocking]], member[blocking] = wall, -1
                self.factor.remove_marked()
        for j in range(self.size if 0 < gain < INFINITY else 0):
            self.y[j] *= self.factors[self.groups.id[j]] if self.y[j] else 1
        return gain if 0 < gain < INFINITY else 0

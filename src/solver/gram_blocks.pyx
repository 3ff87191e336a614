"""Block descent for several responses, whose Hessian has a Gram matrix for each, or one for all."""

cimport numpy as cnp
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from farsa._kernels.anderson cimport Anderson
from farsa._kernels.arrays cimport aligned, doubles, integers, length, padded, zeros
from farsa._kernels.blocks cimport BlockDescent
from farsa._kernels.cpu cimport Lines, simd
from farsa._kernels.groups cimport SparseGroups
from farsa._kernels.operators cimport Operator


cdef enum:
    LINES = 24  # Rows handed to a vector kernel at a time.


cdef class BlockDiagonal(Operator):
    """Coordinate j has the row `places[j]` in the Gram matrix of the response `owners[j]`."""

    cdef object arrays
    cdef const double* grams
    cdef const int64_t* owners
    cdef const int64_t* places
    cdef int64_t order, stride, entries  # of a matrix; from one to the next; and of a table
    cdef double* spare

    def __init__(self, cnp.ndarray grams, cnp.ndarray owners, cnp.ndarray places, int64_t n_responses):
        self.size, self.order = length(owners), cnp.PyArray_DIM(grams, 1)
        self.stride = self.order * self.order * (length(grams) > 1)
        self.entries = n_responses * padded(self.order)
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
    cdef cnp.ndarray memory
    cdef double* table  # of y - x
    cdef Anderson anderson

    def __init__(self, BlockDiagonal hessian, SparseGroups groups, int64_t widest_block):
        super().__init__(hessian, groups, 0, hessian.size * hessian.order, widest_block)
        cdef int64_t j
        self.grams, self.memory = hessian, zeros(hessian.entries + 8)
        self.table, self.anderson = aligned(self.memory), Anderson(self.size, 0)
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
        cdef int64_t j
        self.anderson.mix(sweeps == 1)
        for j in range(self.size):
            self.table[self.grams.place(j)] = self.y[j] - self.problem.xs[j]
        return 0

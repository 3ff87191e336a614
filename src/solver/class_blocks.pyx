"""Block descent on the columns of a multinomial model. One reading of a column serves all its classes."""

cimport numpy as cnp
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from farsa._kernels.anderson cimport Anderson
from farsa._kernels.arrays cimport doubles, integers, length, zeros
from farsa._kernels.blocks cimport BlockDescent
from farsa._kernels.cholesky cimport Factor
from farsa._kernels.cpu cimport Lines, simd
from farsa._kernels.groups cimport SparseGroups
from farsa._kernels.operators cimport Operator
from farsa._kernels.panel cimport Panel, column_at
from farsa._kernels.storage cimport index_at, line_start, value_at

cdef enum:
    ROWS = 32  # Rows handed to a vector kernel at a time.


ctypedef struct Entries:
    # Some of a column's, and where their rows begin in an array with a number for each class.
    int64_t count, done, end
    int64_t rows[ROWS]
    int64_t begin[ROWS]
    double values[ROWS]


cdef class ClassBlocks(BlockDescent):
    """A row's Hessian in its margins is its weight times diag(p) - p p', for its row p of `chances`.

    Coordinate j is column `columns[j]` of a panel by columns, in class `classes[j]`. `order` has the places
    among the groups' members, by column within each group. `corner` is the intercepts' block, if any.
    """

    cdef Panel panel
    cdef object more_arrays
    cdef int64_t n_classes
    cdef const int64_t* columns
    cdef const int64_t* classes
    cdef const int64_t* order
    cdef const double* weights
    cdef const double* chances
    cdef double* rows     # each one's Hessian times the change in its margins, without the intercepts
    cdef double* spare    # zeros of the same size
    cdef double* total    # the sum of the `rows`
    cdef double* vector   # Each of these has a number for each class.
    cdef double* shifts
    cdef double* crosses  # for each column, the block that it has with the intercepts
    cdef Factor corner
    cdef Anderson anderson

    def __init__(self, Operator hessian, Panel panel, cnp.ndarray columns, cnp.ndarray classes,
                 cnp.ndarray order, cnp.ndarray weights, cnp.ndarray chances, cnp.ndarray diagonal,
                 cnp.ndarray corner, SparseGroups groups, int64_t widest_block):
        entries = panel.entries * cnp.PyArray_DIM(chances, 1)
        super().__init__(hessian, groups, length(corner), entries, widest_block)
        cdef int64_t k, count = cnp.PyArray_SIZE(chances)
        self.panel, self.n_classes, self.corner = panel, count // length(chances), Factor(corner)
        vectors = zeros(2 * count + 3 * self.n_classes + panel.count * length(corner) ** 2)
        self.more_arrays = columns, classes, order, weights, chances, diagonal, corner, vectors
        self.columns, self.classes, self.order = integers(columns), integers(classes), integers(order)
        self.weights, self.chances, self.diagonal = doubles(weights), doubles(chances), doubles(diagonal)
        self.spare, self.anderson = doubles(vectors), Anderson(self.size, count + self.n_classes)
        self.rows, self.total = self.spare + count, self.spare + 2 * count
        self.anderson.follow(self.y, self.rows, self.diagonal)
        self.vector, self.shifts = self.total + self.n_classes, self.total + 2 * self.n_classes
        self.crosses, self.corner.size = self.shifts + self.n_classes, length(corner)
        with nogil:
            for k in range(self.corner.size):
                self.corner.member[k] = k
            self.corner.factorize()
            for k in range(panel.count if panel.intercept else 0):
                self.form_cross(k)

    cdef bint next_entries(self, int64_t column, Entries* e) noexcept nogil:
        """Those after the ones that are `done`. Tells whether there were any."""
        cdef int64_t i, line = column_at(self.panel.column, column)
        cdef int64_t first = line_start(&self.panel.m, line) + e.done
        e.count = min(<int64_t>ROWS, line_start(&self.panel.m, line + 1) - first)
        for i in range(e.count):
            e.rows[i] = index_at(&self.panel.m, first + i) if self.panel.m.indices else e.done + i
            e.begin[i], e.values[i] = e.rows[i] * self.n_classes, value_at(&self.panel.m, first + i)
        e.done, e.end = e.done + e.count, e.begin[0] + self.n_classes if e.count else 0
        return e.count > 0

    cdef inline double* cross(self, int64_t column, int64_t k) noexcept nogil:
        return self.crosses + (column * self.n_classes + k) * self.n_classes

    cdef void form_cross(self, int64_t column) noexcept nogil:
        cdef double factors[ROWS]
        cdef int64_t i, k
        cdef Entries e
        e.done = 0
        while self.next_entries(column, &e):
            for k in range(self.n_classes):
                for i in range(e.count):
                    factors[i] = -e.values[i] * self.weights[e.rows[i]] * self.chances[e.begin[i] + k]
                combine(&e, self.chances, factors, self.cross(column, k))
        for k in range(self.n_classes):  # A row of the block sums to 0.
            self.cross(column, k)[k] = 0
            self.cross(column, k)[k] = -simd.sum(self.n_classes, self.cross(column, k))

    cdef void gather(self, int64_t column, const double* array) noexcept nogil:
        """Put into `vector` a column's product with an array for the rows, and with the `shifts`."""
        cdef int64_t k
        cdef Entries e
        e.done = 0
        memset(self.vector, 0, self.n_classes * sizeof(double))
        while self.next_entries(column, &e):
            combine(&e, array, e.values, self.vector)
        for k in range(self.corner.size):
            self.vector[k] += simd.dot(self.n_classes, self.cross(column, k), self.shifts)

    cdef void scatter(self, int64_t column, double* array, double* total) noexcept nogil:
        """Add to an array for the rows, and their sum, what a move of a column by `vector` does to them."""
        cdef int64_t i, k, count = self.n_classes
        cdef const double* moves = self.vector
        cdef const double* chance
        cdef double* row
        cdef double means[ROWS]
        cdef double factor, mean
        cdef Entries e
        cdef Lines lines = Lines(self.chances, NULL, &e.begin[0], &e.end, 0, False, False, False)
        e.done = 0
        while self.next_entries(column, &e):
            lines.count = e.count
            memset(means, 0, sizeof(means))
            simd.dots(&lines, moves, means, NULL)
            for i in range(e.count):
                chance, row = self.chances + e.begin[i], array + e.begin[i]
                factor, mean = e.values[i] * self.weights[e.rows[i]], means[i]
                for k in range(count):
                    row[k] += factor * chance[k] * (moves[k] - mean)
        for k in range(self.corner.size):
            total[k] += simd.dot(count, self.cross(column, k), moves)

    cdef void find_shifts(self) noexcept nogil:
        """The best move of the intercepts of the columns as they are stored."""
        cdef int64_t k
        for k in range(self.corner.size):
            self.shifts[k] = -self.total[k] - self.problem.gradients[self.n_visited + k]
        self.corner.solve(self.shifts)

    cdef void clear(self) noexcept nogil:
        memset(self.rows, 0, self.panel.m.n_rows * self.n_classes * sizeof(double))
        memset(self.total, 0, self.n_classes * sizeof(double))

    cdef void read(self, int64_t g) noexcept nogil:
        cdef int64_t i, j, k, column = -1
        self.find_shifts()
        for i in range(self.groups.start[g], self.groups.start[g + 1]):
            j = self.groups.member[self.order[i]]
            if self.columns[j] != column:
                column = self.columns[j]
                self.gather(column, self.rows)
            k = self.classes[j]
            self.image[j] = self.vector[k]
            if self.panel.intercept:
                self.image[j] += self.panel.centre[column] * self.problem.gradients[self.n_visited + k]

    cdef void push(self, int64_t g, const double* moves) noexcept nogil:
        cdef int64_t i, j, first = self.groups.start[g], last = self.groups.start[g + 1]
        memset(self.vector, 0, self.n_classes * sizeof(double))
        for i in range(first, last):
            j = self.groups.member[self.order[i]]
            self.vector[self.classes[j]] = moves[self.order[i] - first]
            if i == last - 1 or self.columns[self.groups.member[self.order[i + 1]]] != self.columns[j]:
                self.scatter(self.columns[j], self.rows, self.total)
                memset(self.vector, 0, self.n_classes * sizeof(double))

    cdef void fill(self, const int64_t* members, int64_t count, double* block) noexcept nogil:
        cdef int64_t a, b, i, column
        cdef Entries e
        for a in range(count):
            memset(self.vector, 0, 2 * self.n_classes * sizeof(double))  # and the shifts
            self.vector[self.classes[members[a]]], column, e.done = 1, -1, 0
            self.scatter(self.columns[members[a]], self.spare, self.shifts)
            for i in range(self.corner.size):
                self.shifts[i] = -self.shifts[i]
            self.corner.solve(self.shifts)
            for b in range(a + 1):
                if self.columns[members[b]] != column:
                    column = self.columns[members[b]]
                    self.gather(column, self.spare)
                block[a * count + b] = block[b * count + a] = self.vector[self.classes[members[b]]]
            while self.next_entries(self.columns[members[a]], &e):
                for i in range(e.count):
                    memset(self.spare + e.begin[i], 0, self.n_classes * sizeof(double))

    cdef void majorize(self, const int64_t* members, int64_t count, double* diagonal) noexcept nogil:
        """As for `ColumnBlocks`, class by class: a row's Hessian is below its weight times diag(p)."""
        cdef int64_t a, i, at, turn
        cdef double size, norm
        cdef Entries e
        for turn in range(3):
            for a in range(count):
                norm, e.done = sqrt(self.diagonal[members[a]]) or 1, 0
                diagonal[a] = diagonal[a] if turn else 0
                while self.next_entries(self.columns[members[a]], &e):
                    for i in range(e.count):
                        at, size = e.begin[i] + self.classes[members[a]], fabs(e.values[i])
                        if turn == 1:
                            size *= norm * self.weights[e.rows[i]] * self.chances[at]
                            diagonal[a] += size * self.spare[at]
                        else:
                            self.spare[at] = 0 if turn else self.spare[at] + size / norm

    cdef double accelerate(self, int64_t sweeps) noexcept nogil:
        self.anderson.mix(sweeps == 1)
        return 0

    cdef void place_intercepts(self) noexcept nogil:
        cdef const double* x = self.problem.xs
        cdef int64_t j
        self.find_shifts()
        for j in range(self.n_visited if self.panel.intercept else 0):
            self.shifts[self.classes[j]] += self.panel.centre[self.columns[j]] * (self.y[j] - x[j])
        for j in range(self.corner.size):
            self.y[self.n_visited + j] = x[self.n_visited + j] + self.shifts[j]


cdef inline void combine(Entries* e, const double* array, const double* factors, double* out) noexcept nogil:
    """Add a combination of the entries' rows of an array to `out`."""
    cdef Lines lines = Lines(array, NULL, &e.begin[0], &e.end, e.count, False, False, False)
    simd.combine(&lines, factors, out, NULL)

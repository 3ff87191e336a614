"""A Hessian as a matrix, with a factor. Both follow BFGS updates, and the working set of a path."""

cimport numpy as cnp
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from farsa._kernels.arrays cimport doubles, empty, integers, length, zeros
from farsa._kernels.cpu cimport Lines, simd

cdef enum:
    ROWS = 32  # Rows of the matrix handed to a vector kernel at a time.


cdef void rearrange(const double* old, int64_t order, const int64_t* place, int64_t n, double* row,
                    double* new) noexcept nogil:
    """new = old[place][:, place], but for the places that are -1. The others rise. `row` is scratch.

    The two may share their memory: the rows that move back go first, and then the others from the last.
    """
    cdef int64_t turn, i, j
    for turn in range(2 * n):
        i = turn if turn < n else 2 * n - 1 - turn
        if place[i] >= 0 and ((i + 1) * n <= (place[i] + 1) * order) == (turn < n):
            memcpy(row, old + place[i] * order, order * sizeof(double))
            for j in range(n):
                new[i * n + j] = row[max(place[j], 0)]


cdef class DenseHessian(Operator):
    """It takes over the symmetric `matrix`. Its minimizer decides on the members of the factor."""

    def __init__(self, cnp.ndarray matrix, Factor factor=None):
        cdef int64_t j, n = length(matrix)
        self.size, self.memory, self.vectors, self.factor = n, matrix, empty(4 * n), factor or Factor(matrix)
        self.h, self.diagonal = doubles(matrix), doubles(self.vectors)
        for j in range(n):
            self.diagonal[j] = self.h[j * (n + 1)] = max(self.h[j * (n + 1)], 1e-300)

    cdef void use_ridge(self, const double* ridge) noexcept nogil:
        cdef int64_t j
        for j in range(self.size):
            self.h[j * (self.size + 1)] = self.diagonal[j] + ridge[j]

    cdef int apply(self, const double* v, double* out) except -1 nogil:
        memset(out, 0, self.size * sizeof(double))
        self.add_rows(NULL, self.size, v, out)
        return 0

    cdef void add_rows(self, const int64_t* rows, int64_t count, const double* factors,
                       double* out) noexcept nogil:
        """Add a combination of some `rows` to `out`. NULL stands for the first ones."""
        cdef int64_t begin[ROWS]
        cdef double chosen[ROWS]
        cdef int64_t j, end
        cdef Lines lines = Lines(self.h, NULL, &begin[0], &end, 0, False, False, False)
        for j in range(count):
            begin[lines.count], chosen[lines.count] = (rows[j] if rows else j) * self.size, factors[j]
            lines.count += factors[j] != 0
            if lines.count == ROWS or (lines.count and j == count - 1):
                end = begin[0] + self.size
                simd.combine(&lines, chosen, out, NULL)
                lines.count = 0

    def moved(self, cnp.ndarray places, cnp.ndarray columns, double error):
        """The Hessian on other coordinates, with this one's factor. This one is spent.

        `places` has each one's place here, or -1. `columns` are the Hessian's columns for the latter. Their
        diagonal entries rise by the share `error`, as in a Gram matrix.
        """
        cdef int64_t i, j, added = 0, n = length(places), width = cnp.PyArray_DIM(columns, 1)
        cdef const int64_t* place = integers(places)
        cdef const double* column = doubles(columns)
        memory = self.memory
        if cnp.PyArray_SIZE(memory) < n * n:
            memory = empty(3 * n * n)  # Pages that are not used cost nothing.
        matrix, indices = memory.ravel()[: n * n].reshape(n, n), zeros(self.size + n, cnp.NPY_INT64)
        cdef double* h = doubles(matrix)
        cdef int64_t* move = integers(indices)  # 1 + the new place of each old coordinate, or 0
        cdef int64_t* new = move + self.size    # the places of the others
        with nogil:
            rearrange(self.h, self.size, place, n, self.diagonal + self.size, h)
            for i in range(n):
                new[added] = i
                added += place[i] < 0
                if place[i] >= 0:
                    h[i * (n + 1)], move[place[i]] = self.diagonal[place[i]], i + 1
            for i in range(n):
                for j in range(added):
                    h[i * n + new[j]] = h[new[j] * n + i] = column[i * width + j]
            for j in range(added):
                h[new[j] * (n + 1)] *= 1 + error
            for i in range(self.factor.size):
                self.factor.member[i] = move[self.factor.member[i]] - 1
            self.factor.remove_marked()
        cdef DenseHessian other = DenseHessian(matrix, self.factor.for_matrix(matrix, n + n // 2))
        other.memory = memory
        return other

    def inflation(self):
        """The mean ratio of a diagonal entry to its pivot. It grows as columns stand in for each other."""
        cdef double total = 0
        cdef int64_t i, step = self.factor.stride + 1
        for i in range(self.factor.size):
            total += self.diagonal[self.factor.member[i]] / self.factor.upper[i * step] ** 2
        return total / max(self.factor.size, 1)

    def learn(self, cnp.ndarray step, cnp.ndarray change):
        """The BFGS update for a step and its change in the gradient."""
        cdef int64_t i, n = self.size
        cdef const double* s = doubles(step)
        cdef const double* y = doubles(change)
        cdef double* hs = self.diagonal + n
        cdef double* up = hs + n
        cdef double* down = up + n
        cdef double true, ours
        with nogil:
            self.apply(s, hs)
            true, ours = simd.dot(n, s, y), simd.dot(n, s, hs)
            if true > 1e-3 * ours > 0:
                for i in range(n):
                    simd.axpy(n, y[i] / true, y, self.h + i * n)
                    simd.axpy(n, -hs[i] / ours, hs, self.h + i * n)
                    self.h[i * (n + 1)] = max(self.h[i * (n + 1)], 1e-300)
                for i in range(self.factor.size):
                    up[i] = y[self.factor.member[i]] / sqrt(true)
                    down[i] = hs[self.factor.member[i]] / sqrt(ours)
                if not (self.factor.update(up, 1) and self.factor.update(down, -1)):
                    self.factor.size = 0

"""Limited-memory BFGS matrices, by their products and those of their inverses.

A pair is a step and its change in the gradient, scaled so that their product is 1. The pairs are rows of two
arrays, whose columns are the coordinates that have been in use.
"""

cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.string cimport memset

from farsa._kernels.arrays cimport aligned, doubles, empty, integers, length, padded, square, zeros
from farsa._kernels.cholesky cimport Factor
from farsa._kernels.cpu cimport Lines, simd
from farsa._kernels.operators cimport Operator

from farsa._kernels.operators import row_products


cdef inline Lines rows_of(const double* values, const int64_t* begin, int64_t count, int64_t width,
                          int64_t* end) noexcept nogil:
    end[0] = begin[0] + width if count else 0
    return Lines(values, NULL, begin, end, count, False, False, False)


def weighted_products(cnp.ndarray rows, cnp.ndarray weights):
    """A diag(weights) A', for A = rows[:, :len(weights)]."""
    cdef int64_t i, j, count = length(rows), width = length(weights), stride = cnp.PyArray_DIM(rows, 1)
    result, weighed = square(count), empty(width)
    cdef double* out = doubles(result)
    cdef double* v = doubles(weighed)
    cdef const double* weight = doubles(weights)
    for i in range(count):
        for j in range(width):
            v[j] = doubles(rows)[i * stride + j] * weight[j]
        products = row_products(rows[: i + 1], weighed)
        for j in range(i + 1):
            out[i * count + j] = out[j * count + i] = doubles(products)[j]
    return result


cdef class SecantMatrix(Operator):
    """The rows and columns `places` of the BFGS matrix that starts from D = diag(diagonal).

    `order` has the pairs' rows, the oldest first. With S and Y those rows of `steps` and `changes`, `cross`
    is S Y' and `assumed` is S D S', both by row; the part L of the first below its diagonal is all that is
    read. In the compact form of Byrd, Nocedal and Schnabel (1994), the matrix is

        D + Y'Y - Z'(S D S' + L L')^-1 Z,  with Z = S D + L Y.
    """

    cdef object arrays
    cdef Factor factor
    cdef int64_t count, width, end
    cdef Lines steps, changes
    cdef const int64_t* place
    cdef const double* diagonal
    cdef double* later  # L
    cdef double* wide   # two vectors on all columns
    cdef double* small  # and two with an entry for each pair

    def __init__(self, cnp.ndarray steps, cnp.ndarray changes, cnp.ndarray order, cnp.ndarray cross,
                 cnp.ndarray assumed, cnp.ndarray diagonal, cnp.ndarray places):
        cdef int64_t i, j, m = length(order), capacity = length(cross)
        cdef const int64_t* row = integers(order)
        self.size, self.count, self.width = length(places), m, length(diagonal)
        starts, middle = order * cnp.PyArray_DIM(steps, 1), square(m)
        memory = zeros(m * m + 2 * self.width + 2 * m)
        self.arrays = steps, changes, diagonal, places, starts, middle, memory
        self.steps = rows_of(doubles(steps), integers(starts), m, self.width, &self.end)
        self.changes = rows_of(doubles(changes), integers(starts), m, self.width, &self.end)
        self.place, self.diagonal, self.later = integers(places), doubles(diagonal), doubles(memory)
        self.wide, self.small = self.later + m * m, self.later + m * m + 2 * self.width
        self.factor = Factor(middle)
        cdef double* t = doubles(middle)
        for i in range(m):
            for j in range(i):
                self.later[i * m + j] = doubles(cross)[row[i] * capacity + row[j]]
            for j in range(i + 1):
                t[j * m + i] = (doubles(assumed)[row[i] * capacity + row[j]]
                                + simd.dot(j, self.later + i * m, self.later + j * m))
            t[i * (m + 1)] *= 1 + 1e-12  # Steps may be parallel.
            self.factor.member[i] = i
        self.factor.size = m
        self.factor.factorize()

    cdef void spread(self, const double* v, double* out) noexcept nogil:
        cdef int64_t j
        memset(out, 0, self.width * sizeof(double))
        for j in range(self.size):
            out[self.place[j]] = v[j]

    cdef int apply(self, const double* v, double* out) except -1 nogil:
        cdef int64_t i, j, m = self.count
        cdef double* x = self.wide
        cdef double* scaled = x + self.width
        cdef double* a = self.small
        cdef double* b = a + m
        self.spread(v, x)
        memset(a, 0, 2 * m * sizeof(double))
        for j in range(self.width):
            scaled[j] = self.diagonal[j] * x[j]
        simd.dots(&self.changes, x, a, NULL)
        simd.dots(&self.steps, scaled, b, NULL)
        for i in range(m):
            b[i] = -b[i] - simd.dot(i, self.later + i * m, a)
        self.factor.solve(b)
        for i in range(m):
            simd.axpy(i, b[i], self.later + i * m, a)
        simd.combine(&self.steps, b, x, NULL)
        for j in range(self.width):
            x[j] *= self.diagonal[j]
        simd.combine(&self.changes, a, x, NULL)
        for j in range(self.size):
            out[j] = x[self.place[j]]
        return 0

    def dense(self):
        cdef int64_t i, j, k, n = self.size, m = self.count, stride = padded(n)
        memory, starts, result = zeros((2 * m + stride) * stride + 8), empty(m + 1, cnp.NPY_INT64), square(n)
        cdef double* gains = aligned(memory)  # Y
        cdef double* losses = gains + m * stride  # Z, and then that over the factor of the middle matrix
        cdef double* sums = losses + m * stride
        cdef double* out = doubles(result)
        cdef int64_t* begin = integers(starts)
        cdef int64_t end, at
        cdef Lines earlier
        with nogil:
            for i in range(m):
                begin[i], at = i * stride, self.steps.begin[i]
                for j in range(n):
                    k = self.place[j]
                    gains[i * stride + j] = (<const double*>self.changes.values)[at + k]
                    losses[i * stride + j] = (<const double*>self.steps.values)[at + k] * self.diagonal[k]
                earlier = rows_of(gains, begin, i, n, &end)
                simd.combine(&earlier, self.later + i * m, losses + i * stride, NULL)
                for k in range(i):
                    self.small[k] = -self.factor.upper[k * self.factor.stride + i]
                earlier.values = losses
                simd.combine(&earlier, self.small, losses + i * stride, NULL)
                for j in range(n):
                    losses[i * stride + j] /= self.factor.upper[i * (self.factor.stride + 1)]
            simd.rank_update(m, n, gains, False, stride, 1, sums)
            simd.rank_update(m, n, losses, False, stride, -1, sums)
            for i in range(n):
                sums[i * (stride + 1)] += self.diagonal[self.place[i]]
                for j in range(i, n):
                    out[i * n + j] = out[j * n + i] = sums[i * stride + j]
        return result

    def inverse(self, cnp.ndarray inverses):
        return SecantInverse(self, inverses)


cdef class SecantInverse(Operator):
    """The two-loop recursion (Nocedal, 1980) from diag(inverses), on the face where those are not zero.

    It is positive definite there. If all steps have stayed on the face, it inverts the matrix's block.
    """

    cdef SecantMatrix matrix
    cdef cnp.ndarray memory
    cdef double* inverses  # on all columns

    def __init__(self, SecantMatrix matrix, cnp.ndarray inverses):
        self.matrix, self.size, self.memory = matrix, matrix.size, empty(matrix.width)
        self.inverses = doubles(self.memory)
        matrix.spread(doubles(inverses), self.inverses)

    cdef int apply(self, const double* v, double* out) except -1 nogil:
        cdef int64_t i, j, width = self.matrix.width
        cdef const int64_t* begin = self.matrix.steps.begin
        cdef const int64_t* place = self.matrix.place
        cdef const double* s = <const double*>self.matrix.steps.values
        cdef const double* y = <const double*>self.matrix.changes.values
        cdef double* q = self.matrix.wide
        cdef double* alpha = self.matrix.small
        self.matrix.spread(v, q)
        for j in range(width):
            q[j] = q[j] if self.inverses[j] else 0
        for i in range(self.matrix.count - 1, -1, -1):
            alpha[i] = simd.dot(width, s + begin[i], q)
            simd.axpy(width, -alpha[i], y + begin[i], q)
        for j in range(width):
            q[j] *= self.inverses[j]
        for i in range(self.matrix.count):
            simd.axpy(width, alpha[i] - simd.dot(width, y + begin[i], q), s + begin[i], q)
        for j in range(self.size):
            out[j] = q[place[j]] if self.inverses[place[j]] else 0
        return 0

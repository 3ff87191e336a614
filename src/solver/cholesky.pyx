"""A Cholesky factor of some rows and columns of a matrix, which follows them as they come and go."""

cimport numpy as cnp
from libc.math cimport sqrt
from libc.string cimport memmove

from farsa._kernels.arrays cimport aligned, doubles, empty, integers, length, padded, zeros
from farsa._kernels.cpu cimport Lines, simd

cdef enum:
    STRIP = 8  # Rows that a triangular solve reads together.
    BLOCK = 32  # Rows finished between two updates of the rest; a multiple of the padding.

# A pivot below this share of its diagonal entry is rounding error, and is raised to it.
cdef double LEAST_PIVOT = 1e-15


cdef inline double pivot(double remainder, double diagonal) noexcept nogil:
    # A remainder that came out negative shows the size of the error.
    return sqrt(max(abs(remainder), LEAST_PIVOT * diagonal))


cdef class Factor:
    """U'U = matrix[member][:, member], for the first `size` members. The diagonal must be positive."""

    def __init__(self, cnp.ndarray matrix, int64_t capacity=0):
        capacity = max(capacity, length(matrix))
        self.order, self.stride, self.size = length(matrix), padded(capacity), 0
        cdef int64_t count = (self.stride + 1) * self.stride + 8
        self.memory = zeros(count) if capacity > BLOCK else empty(count)  # `rank_update` reads padding.
        self.indices = empty(capacity, cnp.NPY_INT64)
        self.matrix, self.upper, self.member = doubles(matrix), aligned(self.memory), integers(self.indices)
        self.work = self.upper + self.stride * self.stride

    cdef Factor for_matrix(self, cnp.ndarray matrix, int64_t capacity):
        """The same, for a matrix that agrees on the members: itself, or a copy with more room."""
        cdef int64_t i
        if length(matrix) <= length(self.indices):
            self.matrix, self.order = doubles(matrix), length(matrix)
            return self
        cdef Factor other = Factor(matrix, capacity)
        other.size = self.size
        for i in range(self.size):
            other.member[i] = self.member[i]
            memmove(other.upper + i * (other.stride + 1), self.upper + i * (self.stride + 1),
                    (self.size - i) * sizeof(double))
        return other

    cdef void factorize(self) noexcept nogil:
        """Start afresh from the members."""
        cdef int64_t i, j, first, last = 0, n = self.size, stride = self.stride
        cdef int64_t begin[BLOCK]
        cdef int64_t end
        cdef double factors[BLOCK]
        cdef double inverse
        cdef double* row
        cdef Lines above = Lines(self.upper, NULL, &begin[0], &end, 0, False, False, False)
        for i in range(n):
            for j in range(i, n):
                self.upper[i * stride + j] = self.matrix[self.member[i] * self.order + self.member[j]]
        while last < n:
            first, last = last, min(last + BLOCK, n)
            for i in range(first, last):
                row = self.upper + i * stride
                for j in range(first, i):
                    begin[j - first], factors[j - first] = j * stride + i, -self.upper[j * stride + i]
                above.count, end = i - first, first * stride + n
                simd.combine(&above, factors, row + i, NULL)
                row[i] = pivot(row[i], self.matrix[self.member[i] * (self.order + 1)])
                inverse = 1 / row[i]
                for j in range(i + 1, n):
                    row[j] *= inverse
            if last < n:
                simd.rank_update(BLOCK, n - last, self.upper + first * stride + last, False, stride, -1,
                                 self.upper + last * stride + last)

    cdef void forward(self, double* v) noexcept nogil:
        """Overwrite v with the solution of U'w = v."""
        cdef int64_t begin[STRIP]
        cdef double factors[STRIP]
        cdef int64_t i, j, end, first, last = 0
        cdef Lines rows = Lines(self.upper, NULL, &begin[0], &end, STRIP, False, False, False)
        while last < self.size:
            first, last = last, min(last + STRIP, self.size)
            for i in range(first, last):
                v[i] /= self.upper[i * (self.stride + 1)]
                begin[i - first], factors[i - first] = i * self.stride + last, -v[i]
                for j in range(i + 1, last):
                    v[j] -= v[i] * self.upper[i * self.stride + j]
            if last < self.size:
                end = first * self.stride + self.size
                simd.combine(&rows, factors, v + last, NULL)

    cdef void solve(self, double* v) noexcept nogil:
        """Overwrite v with the solution of U'U w = v."""
        cdef int64_t begin[STRIP]
        cdef double sums[STRIP]
        cdef int64_t i, j, end, last, first = self.size
        cdef Lines rows = Lines(self.upper, NULL, &begin[0], &end, 0, False, False, False)
        self.forward(v)
        while first > 0:
            first, last = max(first - STRIP, 0), first
            for i in range(first, last):
                begin[i - first], sums[i - first] = i * self.stride + last, 0
            rows.count, end = last - first, first * self.stride + self.size
            if last < self.size:
                simd.dots(&rows, v + last, sums, NULL)
            for i in range(last - 1, first - 1, -1):
                for j in range(i + 1, last):
                    sums[i - first] += self.upper[i * self.stride + j] * v[j]
                v[i] = (v[i] - sums[i - first]) / self.upper[i * (self.stride + 1)]

    cdef void append(self, int64_t index) noexcept nogil:
        cdef int64_t i, n = self.size
        cdef const double* row = self.matrix + index * self.order
        for i in range(n):
            self.work[i] = row[self.member[i]]
        self.forward(self.work)
        for i in range(n):
            self.upper[i * self.stride + n] = self.work[i]
        self.upper[n * self.stride + n] = pivot(row[index] - simd.dot(n, self.work, self.work), row[index])
        self.member[n], self.size = index, n + 1

    cdef void remove(self, int64_t place) noexcept nogil:
        """Drop the member at `place`. Those after it move up."""
        cdef int64_t i, n = self.size, stride = self.stride
        self.update(place + 1, self.upper + place * stride, 1)
        for i in range(place):
            memmove(self.upper + i * stride + place, self.upper + i * stride + place + 1,
                    (n - place - 1) * sizeof(double))
        for i in range(place, n - 1):
            memmove(self.upper + i * (stride + 1), self.upper + (i + 1) * (stride + 1),
                    (n - i - 1) * sizeof(double))
            self.member[i] = self.member[i + 1]
        self.size = n - 1

    cdef bint update(self, int64_t first, double* v, double sign) noexcept nogil:
        """Add sign * v v' from the member `first` on, and spoil v. False if that leaves no safe factor."""
        cdef int64_t i
        cdef double* diagonal
        cdef double squared, c, s
        for i in range(first, self.size):
            diagonal = self.upper + i * (self.stride + 1)
            squared = diagonal[0] * diagonal[0] + sign * v[i] * v[i]
            if not squared > 1e-8 * diagonal[0] * diagonal[0]:
                return False
            c, s, diagonal[0] = diagonal[0] / sqrt(squared), v[i] / sqrt(squared), sqrt(squared)
            simd.rotate(self.size - i - 1, c, sign * s, -s, c, diagonal + 1, v + i + 1)
        return True

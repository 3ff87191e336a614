"""A Cholesky factor of some rows and columns of a matrix, which follows them as they come and go."""

cimport numpy as cnp
from libc.math cimport sqrt
from libc.string cimport memcpy, memmove

from farsa._kernels.arrays cimport aligned, doubles, empty, integers, length, padded, transient
from farsa._kernels.cpu cimport LANES, Lines, simd
from farsa._kernels.tuning cimport LAST_DIGIT

cdef enum:
    STRIP = 8  # Rows that a triangular solve reads together.
    LANE_STRIP = 24  # The same for lanes of right-hand sides: whole groups of `lane_combine`.
    BLOCK = 32  # Rows finished between two updates of the rest; a multiple of the padding.


cdef inline double pivot(double remainder, double diagonal) noexcept nogil:
    # A remainder that came out negative shows the size of the error.
    return sqrt(max(abs(remainder), LAST_DIGIT * diagonal))


cdef inline bint rotate_into(double* row, double* v, int64_t count, double sign) noexcept nogil:
    """Eliminate v[0] against a row of U, from its diagonal on. False if that would cancel the diagonal."""
    cdef double squared = row[0] * row[0] + sign * v[0] * v[0], root = sqrt(max(squared, 0))
    if not squared > 1e-8 * row[0] * row[0]:
        return False
    simd.rotate(count - 1, row[0] / root, sign * v[0] / root, -v[0] / root, row[0] / root, row + 1, v + 1)
    row[0] = root
    return True


cdef class Factor:
    """U'U = matrix[member][:, member], for the first `size` members. The diagonal must be positive."""

    def __init__(self, cnp.ndarray matrix, int64_t capacity=0):
        capacity = max(capacity, length(matrix))
        self.order, self.stride, self.size = length(matrix), padded(capacity), 0
        cdef int64_t count = (self.stride + LANES) * self.stride + 8
        self.memory = transient(count, capacity > BLOCK)  # `rank_update` reads padding.
        self.indices = empty(capacity, cnp.NPY_INT64)
        self.matrix, self.work, self.member = doubles(matrix), aligned(self.memory), integers(self.indices)
        self.upper = self.work + LANES * self.stride

    cdef Factor for_matrix(self, cnp.ndarray matrix, int64_t capacity):
        """The same, for a matrix that agrees on the members: itself, or a copy with more room."""
        cdef int64_t i
        if length(matrix) <= length(self.indices):
            self.matrix, self.order = doubles(matrix), length(matrix)
            return self
        cdef Factor other = Factor(matrix, capacity)
        other.size = self.size
        with nogil:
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

    cdef void forward_lanes(self, double* lanes) noexcept nogil:
        """As `forward`, for LANES vectors in one reading of U."""
        cdef int64_t begin[LANE_STRIP]
        cdef double factors[LANE_STRIP * LANES]
        cdef int64_t i, j, k, end, first, last = 0
        cdef double* factor
        cdef double entry
        cdef Lines rows = Lines(self.upper, NULL, &begin[0], &end, LANE_STRIP, False, False, False)
        while last < self.size:
            first, last = last, min(last + LANE_STRIP, self.size)
            for i in range(first, last):
                begin[i - first], factor = i * self.stride + last, &factors[(i - first) * LANES]
                entry = self.upper[i * (self.stride + 1)]
                for k in range(LANES):
                    lanes[i * LANES + k] /= entry
                    factor[k] = -lanes[i * LANES + k]
                for j in range(i + 1, last):
                    entry = self.upper[i * self.stride + j]
                    for k in range(LANES):
                        lanes[j * LANES + k] += entry * factor[k]
            if last < self.size:
                end = first * self.stride + self.size
                simd.lane_combine(&rows, factors, lanes + last * LANES)

    cdef void append(self, const int64_t* indices, int64_t count) noexcept nogil:
        """Add at most LANES members."""
        cdef int64_t i, j, k, n = self.size
        cdef double* lanes = self.work  # the new columns of U
        cdef double row[LANES]
        cdef double root
        memcpy(self.member + n, indices, count * sizeof(int64_t))
        for i in range(n + count):
            for k in range(LANES):
                lanes[i * LANES + k] = self.matrix[indices[min(k, count - 1)] * self.order + self.member[i]]
        self.forward_lanes(lanes)
        for j in range(count):
            memcpy(row, lanes + (n + j) * LANES, sizeof(row))
            for i in range(n + j):
                for k in range(LANES):
                    row[k] -= lanes[i * LANES + j] * lanes[i * LANES + k]
            root = pivot(row[j], lanes[(n + j) * LANES + j])
            for k in range(LANES):
                lanes[(n + j) * LANES + k] = root if k == j else row[k] / root
        for i in range(n + count):
            for k in range(max(i - n, 0), count):
                self.upper[i * self.stride + n + k] = lanes[i * LANES + k]
        self.size = n + count

    cdef void remove_marked(self) noexcept nogil:
        """Drop the members that are -1. Those after them move up."""
        cdef int64_t places[LANES + 1]
        cdef int64_t i, count = 0
        for i in range(self.size - 1, -1, -1):
            if self.member[i] < 0:
                count += 1
                places[LANES - count] = i
            if count == LANES or (count and i == 0):
                places[LANES] = self.size
                self.remove(&places[LANES - count], count)
                count = 0

    cdef void remove(self, const int64_t* places, int64_t count) noexcept nogil:
        """Drop at most LANES members in one reading of U. `places` rise, and the size follows them.

        Each row takes in what is left of the dropped rows above it, and then closes its gaps.
        """
        cdef int64_t i, k, start, passed = 0, n = self.size, stride = self.stride
        cdef double* row
        for i in range(n):
            row = self.upper + i * stride
            if i == places[passed]:
                memcpy(self.work + passed * stride + i, row + i, (n - i) * sizeof(double))
                passed += 1
                continue
            for k in range(passed):
                rotate_into(row + i, self.work + k * stride + i, n - i, 1)
            start = i
            for k in range(passed, count + 1):
                if k:  # Its entries from `start` on have so many gaps before them.
                    memmove(row - passed * stride + start - k, row + start,
                            (places[k] - start) * sizeof(double))
                start = places[k] + 1
            self.member[i - passed] = self.member[i]
        self.size = n - count

    cdef bint update(self, double* v, double sign) noexcept nogil:
        """Add sign * v v', and spoil v. False if that leaves no safe factor."""
        cdef int64_t i
        for i in range(self.size):
            if not rotate_into(self.upper + i * (self.stride + 1), v + i, self.size - i, sign):
                return False
        return True

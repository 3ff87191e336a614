"""The multinomial loss and its Hessian, in the margins.

Margins have the shape (classes, rows) for one point, and (classes, rows, LANES) for lanes.
"""

cimport numpy as cnp
from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from farsa._kernels.arrays cimport address, doubles, integers, length, zeros
from farsa._kernels.cpu cimport LANES, SOFTMAX_ROWS, ClassRows, SoftmaxRows, simd
from farsa._kernels.ties cimport Ties, padded_rows
from farsa._kernels.tuning cimport SINGLE_ERROR

cdef enum:
    TIDY_ROWS = 256


def softmax(cnp.ndarray margins, cnp.ndarray labels, cnp.ndarray weights, cnp.ndarray chances):
    """The value for each point. The margins become slopes, and `chances` is filled unless it is None."""
    cdef int64_t stride = cnp.PyArray_SIZE(margins) // length(margins), width = stride // length(labels)
    cdef int64_t i, first = 0, shift = 3 * (width == LANES)
    cdef const int64_t* given_label = integers(labels)
    cdef const double* given_weight = doubles(weights)
    cdef double label[SOFTMAX_ROWS]
    cdef double weight[SOFTMAX_ROWS]
    cdef double losses[SOFTMAX_ROWS]
    cdef SoftmaxRows rows = SoftmaxRows(doubles(margins), doubles(chances), &label[0], &weight[0], 0,
                                        length(margins), stride)
    values = zeros(width)
    cdef double* value = doubles(values)
    with nogil:
        memset(losses, 0, sizeof(losses))
        while first < stride:
            rows.count = min(<int64_t>SOFTMAX_ROWS, stride - first)
            for i in range(rows.count):
                label[i], weight[i] = given_label[(first + i) >> shift], given_weight[(first + i) >> shift]
            simd.softmax(&rows, losses)
            first, rows.margins = first + rows.count, rows.margins + rows.count
            if rows.chances:
                rows.chances += rows.count
        for i in range(SOFTMAX_ROWS):
            value[i % width] += losses[i]
    return values


cdef inline void multiply(int64_t classes, int64_t n_rows, int64_t width, const double* chance,
                          const double* weight, double* change) noexcept nogil:
    cdef double origin[SOFTMAX_ROWS]
    cdef double mean[SOFTMAX_ROWS]
    cdef int64_t first = 0, count, c, i, k
    cdef const double* p
    cdef double* u
    while first < n_rows:
        count = min(SOFTMAX_ROWS // width, n_rows - first)
        # Changes count from the first class's. One in all classes alike then has no effect, even by rounding.
        for i in range(count * width):
            origin[i], mean[i] = change[first * width + i], 0
        for c in range(classes):
            p, u = chance + c * n_rows + first, change + (c * n_rows + first) * width
            for i in range(count):
                for k in range(i * width, (i + 1) * width):
                    mean[k] += p[i] * (u[k] - origin[k])
        for c in range(classes):
            p, u = chance + c * n_rows + first, change + (c * n_rows + first) * width
            for i in range(count):
                for k in range(i * width, (i + 1) * width):
                    u[k] = weight[first + i] * p[i] * (u[k] - origin[k] - mean[k])
        first += count


def softmax_product(cnp.ndarray chances, cnp.ndarray weights, cnp.ndarray changes):
    """Multiply changes in the margins, in place, by the Hessian at a point with these chances."""
    cdef int64_t classes = length(chances), n_rows = length(weights)
    cdef bint in_lanes = cnp.PyArray_NDIM(changes) == 3
    cdef const double* chance = doubles(chances)
    cdef const double* weight = doubles(weights)
    cdef double* change = doubles(changes)
    with nogil:
        if in_lanes:
            multiply(classes, n_rows, LANES, chance, weight, change)
        else:
            multiply(classes, n_rows, 1, chance, weight, change)


def add_pair(cnp.ndarray hessian, cnp.ndarray gram, cnp.ndarray sources, cnp.ndarray targets, int64_t split):
    """Add a pair of classes' Gram matrix, on the difference of their coordinates.

    Its row sources[i] is the Hessian's row targets[i]. Those before `split` are the first class's.
    """
    cdef int64_t a, b, count = length(sources), size = length(hessian), order = length(gram)
    cdef const int64_t* source = integers(sources)
    cdef const int64_t* target = integers(targets)
    cdef const double* shared = doubles(gram)
    cdef double* out = doubles(hessian)
    with nogil:
        for a in range(count):
            for b in range(count):
                out[target[a] * size + target[b]] += (shared[source[a] * order + source[b]]
                                                      * (1 if (a < split) == (b < split) else -1))


cdef class SoftmaxTies(Ties):
    """The state has root(weight * p) times each class's change, and then root(weight) times their mean.

    A class's curvatures must be weight * p * `rests`, where those are 1 - p or more.
    """

    cdef cnp.ndarray factors
    cdef int64_t n_classes
    cdef bint cancels

    def __init__(self, cnp.ndarray chances, cnp.ndarray rests):
        self.cancels = rests.min() ** 2 < SINGLE_ERROR
        cdef int64_t _, i, n_rows = cnp.PyArray_DIM(chances, 1)
        self.n_classes, self.n_lost = length(chances), padded_rows(n_rows)
        self.factors = zeros(2 * self.n_classes * self.n_lost, cnp.NPY_FLOAT32)
        cdef float* factor = <float*>address(self.factors)
        cdef const double* chance = doubles(chances)
        cdef const double* rest = doubles(rests)
        with nogil:
            for _ in range(self.n_classes):
                for i in range(n_rows):
                    factor[i] = sqrt(chance[i]) if chance[i] > 1e-20 else 0
                    factor[self.n_lost + i] = 1 / sqrt(rest[i])
                factor, chance, rest = factor + 2 * self.n_lost, chance + n_rows, rest + n_rows

    cdef ClassRows rows_of(self, int64_t output, const float* ones) noexcept nogil:
        cdef const float* factor = <float*>cnp.PyArray_DATA(self.factors) + 2 * output * self.n_lost
        return ClassRows(factor, factor + self.n_lost, ones, self.n_lost)

    cdef void load(self, int64_t output, const float* state, const float* ones, float* image,
                   float* shift) noexcept nogil:
        cdef ClassRows rows = self.rows_of(output, ones)
        cdef int64_t size = rows.count * LANES
        simd.class_image(&rows, state + output * size, state + self.n_classes * size, image, shift)

    cdef void fold(self, int64_t output, float* state, const float* ones, const float* image,
                   const float* shift) noexcept nogil:
        cdef ClassRows rows = self.rows_of(output, ones)
        cdef int64_t size = rows.count * LANES
        simd.fold_class(&rows, state + output * size, state + self.n_classes * size, image, shift)

    cdef void tidy(self, float* state) noexcept nogil:
        """Take the mean off all changes. A nearly certain class differs from it only in the last digits."""
        cdef float[TIDY_ROWS * LANES] taken
        cdef int64_t first = 0, count, j, size = self.n_lost * LANES
        cdef float* means
        cdef float* own
        cdef const float* root
        while first < self.n_lost and self.cancels:
            count = min(<int64_t>TIDY_ROWS, self.n_lost - first)
            means = state + self.n_classes * size + first * LANES
            memcpy(taken, means, count * LANES * sizeof(float))
            memset(means, 0, count * LANES * sizeof(float))
            for j in range(self.n_classes):
                own, root = state + j * size + first * LANES, self.rows_of(j, NULL).chance + first
                simd.centre_class(count, root, taken, own, means)
            first += count

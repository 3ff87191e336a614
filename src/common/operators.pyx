"""Symmetric matrices that are known by their products; and products that stay on one thread."""

cimport numpy as cnp
from libc.math cimport sqrt
from libc.string cimport memcpy

from farsa._kernels.arrays cimport doubles, empty, integers, length, zeros
from farsa._kernels.cpu cimport Lines, simd


cdef class Operator:
    """`function` returns the product with a vector. A compiled subclass overrides `apply` in its place."""

    def __init__(self, int64_t size, function):
        self.size, self.function = size, function

    cdef int apply(self, const double* v, double* out) except -1 nogil:
        with gil:
            vector = empty(self.size)
            memcpy(doubles(vector), v, self.size * sizeof(double))
            vector = self.function(vector)
            memcpy(out, doubles(vector), self.size * sizeof(double))
        return 0

    def product(self, cnp.ndarray vector):
        result = empty(self.size)
        cdef const double* v = doubles(vector)
        cdef double* out = doubles(result)
        with nogil:
            self.apply(v, out)
        return result

    def lane_products(self, cnp.ndarray lanes):
        """Only some take lanes."""
        return self.function(lanes)

    def inverse(self, cnp.ndarray inverses):
        """About its inverse on the face where `inverses`, about its diagonal's, are not 0; or None."""


def dot(a, b):
    """a @ b for two vectors of one length. Unlike NumPy's BLAS, it starts no threads."""
    cdef cnp.ndarray left = cnp.PyArray_FROM_OTF(a, cnp.NPY_FLOAT64, cnp.NPY_ARRAY_IN_ARRAY)
    cdef cnp.ndarray right = cnp.PyArray_FROM_OTF(b, cnp.NPY_FLOAT64, cnp.NPY_ARRAY_IN_ARRAY)
    return simd.dot(length(left), doubles(left), doubles(right))


def total(a):
    cdef cnp.ndarray terms = cnp.PyArray_FROM_OTF(a, cnp.NPY_FLOAT64, cnp.NPY_ARRAY_IN_ARRAY)
    return simd.sum(length(terms), doubles(terms))


def norm(a):
    return sqrt(dot(a, a))


def row_products(cnp.ndarray rows, cnp.ndarray v):
    """rows[:, :len(v)] @ v, also without threads."""
    cdef int64_t i, end = length(v), count = length(rows)
    starts, result = empty(count, cnp.NPY_INT64), zeros(count)
    cdef int64_t* begin = integers(starts)
    for i in range(count):
        begin[i] = i * cnp.PyArray_DIM(rows, 1)
    cdef Lines lines = Lines(doubles(rows), NULL, begin, &end, count, False, False, False)
    cdef const double* factors = doubles(v)
    cdef double* out = doubles(result)
    with nogil:
        simd.dots(&lines, factors, out, NULL)
    return result

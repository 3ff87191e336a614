"""Symmetric matrices that are known by their products."""

cimport numpy as cnp
from libc.string cimport memcpy

from farsa._kernels.arrays cimport doubles, empty
from farsa._kernels.cpu cimport simd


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

    def curvature(self, cnp.ndarray vector):
        """v'Hv"""
        image = self.product(vector)
        return simd.dot(self.size, doubles(vector), doubles(image))

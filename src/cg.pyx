"""Conjugate gradients, on any symmetric operator."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.string cimport memcpy

from farsa._kernels.arrays cimport doubles, empty, zeros
from farsa._kernels.cpu cimport simd

cnp.import_array()


cdef class Operator:
    """A symmetric matrix, known by its products. A subclass in Python defines `product`."""

    def __init__(self, int64_t size):
        self.size = size

    cdef int apply(self, const double* v, double* out) except -1 nogil:
        with gil:
            vector = empty(self.size)
            memcpy(doubles(vector), v, self.size * sizeof(double))
            vector = self.product(vector)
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


def conjugate_gradients(Operator hessian, cnp.ndarray ridge, cnp.ndarray gradient, cnp.ndarray preconditioner,
                        double tolerance, int64_t max_products, cnp.ndarray lower, cnp.ndarray upper,
                        double max_outside=INFINITY, double radius=INFINITY, is_late=None):
    """Approach the solution of (H + diag(ridge)) d = -gradient, on the entries with preconditioner > 0.

    Stops when the residual's preconditioned norm is at most `tolerance`, when `max_outside` entries of d
    lie outside (lower, upper), when |d| reaches `radius`, or when `is_late()`. Returns d,
    (H + diag(ridge)) d on all entries, the number of products, and whether a direction without positive
    curvature ended the solve.
    """
    cdef int64_t j, outside, products = 0, n = hessian.size
    step, image, scratch = zeros(n), zeros(n), zeros(2 * n)
    cdef double* d = doubles(step)
    cdef double* hd = doubles(image)
    cdef double* p = doubles(scratch)
    cdef double* hp = p + n
    cdef const double* g = doubles(gradient)
    cdef const double* inverse = doubles(preconditioner)
    cdef const double* extra = doubles(ridge)
    cdef const double* low = doubles(lower)
    cdef const double* high = doubles(upper)
    cdef double squares, before = INFINITY, curvature = 1
    while products < max_products and not (products and is_late is not None and is_late()):
        PyErr_CheckSignals()
        with nogil:
            squares, outside = 0, 0
            for j in range(n):
                squares += (g[j] + hd[j]) * inverse[j] * (g[j] + hd[j])
                outside += inverse[j] > 0 and not low[j] < d[j] < high[j]
            if not squares > (tolerance * tolerance if products else 0):
                break
            if products and (outside >= max_outside or simd.dot(n, d, d) >= radius * radius):
                break
            for j in range(n):
                p[j] = squares / before * p[j] - inverse[j] * (g[j] + hd[j])
            hessian.apply(p, hp)
            products += 1
            for j in range(n):
                hp[j] += extra[j] * p[j]
            curvature, before = simd.dot(n, p, hp), squares
            if not curvature > 0:
                break
            simd.axpy(n, squares / curvature, p, d)
            simd.axpy(n, squares / curvature, hp, hd)
    return step, image, products, not curvature > 0

"""Conjugate gradients, on any symmetric operator."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from farsa._kernels.arrays cimport doubles, zeros
from farsa._kernels.cpu cimport simd
from farsa._kernels.operators cimport Operator


def conjugate_gradients(Operator hessian, cnp.ndarray ridge, cnp.ndarray gradient, cnp.ndarray preconditioner,
                        double tolerance, int64_t max_products, cnp.ndarray lower, cnp.ndarray upper,
                        double max_outside=INFINITY, double radius=INFINITY, is_late=None,
                        Operator inverse=None):
    """Approach the solution of (H + diag(ridge)) d = -gradient, on the entries with preconditioner > 0.

    Stops when the residual's preconditioned norm is at most `tolerance`, when `max_outside` entries of d
    lie outside (lower, upper), when |d| reaches `radius`, or when `is_late()`. Returns d,
    (H + diag(ridge)) d on all entries, the number of products, and whether a direction without positive
    curvature ended the solve. An `inverse` of H on those entries preconditions the steps instead.
    """
    cdef int64_t j, outside, products = 0, n = hessian.size
    step, image, scratch = zeros(n), zeros(n), zeros(3 * n)
    cdef double* d = doubles(step)
    cdef double* hd = doubles(image)
    cdef double* p = doubles(scratch)
    cdef double* hp = p + n
    cdef double* z = hp + n
    cdef const double* g = doubles(gradient)
    cdef const double* weight = doubles(preconditioner)
    cdef const double* extra = doubles(ridge)
    cdef const double* low = doubles(lower)
    cdef const double* high = doubles(upper)
    cdef double squares, before = INFINITY, curvature = 1
    while products < max_products and not (products and is_late is not None and is_late()):
        PyErr_CheckSignals()
        with nogil:
            squares, outside = 0, 0
            for j in range(n):
                hp[j] = g[j] + hd[j]
                z[j] = weight[j] * hp[j]
                squares += z[j] * hp[j]
                outside += weight[j] > 0 and not low[j] < d[j] < high[j]
            if not squares > (tolerance * tolerance if products else 0):
                break
            if products and (outside >= max_outside or simd.dot(n, d, d) >= radius * radius):
                break
            if inverse is not None:
                inverse.apply(hp, z)
                squares = simd.dot(n, hp, z)
            for j in range(n):
                p[j] = squares / before * p[j] - z[j]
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

"""Calls of a user's C functions, without the GIL."""

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport NAN
from libc.stdint cimport int64_t, uintptr_t

from farsa._kernels.arrays cimport doubles, integers, length, zeros
from farsa._kernels.operators cimport Operator
from farsa.capi cimport farsa_hessp, farsa_value_grad


class FunctionFailed(Exception):
    """A C function returned a code other than 0."""


def open_capsule(capsule):
    """The addresses of a PyCapsule's pointer and of its context."""
    cdef void* pointer = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
    return <uintptr_t>pointer, <uintptr_t>PyCapsule_GetContext(capsule)


def call_value_grad(uintptr_t function, uintptr_t user_data, cnp.ndarray x, bint with_gradient):
    """The value, and the gradient or None."""
    cdef int64_t n = length(x)
    gradient = zeros(n) if with_gradient else None
    cdef const double* point = doubles(x)
    cdef double* out = doubles(gradient)
    cdef double value = NAN
    cdef int code
    with nogil:
        code = (<farsa_value_grad>function)(n, point, &value, out, <void*>user_data)
    if code:
        raise FunctionFailed(f"value_grad returned {code}")
    return value, gradient


cdef class NativeHessian(Operator):
    cdef readonly int64_t calls
    cdef object arrays
    cdef farsa_hessp hessp
    cdef void* user_data
    cdef const double* x
    cdef const int64_t* index
    cdef int64_t n

    def __init__(self, uintptr_t function, uintptr_t user_data, cnp.ndarray x, cnp.ndarray index):
        self.hessp, self.user_data, self.arrays = <farsa_hessp>function, <void*>user_data, (x, index)
        self.n, self.x, self.size, self.index = length(x), doubles(x), length(index), integers(index)

    cdef int apply(self, const double* v, double* out) except -1 nogil:
        cdef int code = self.hessp(self.n, self.x, self.size, self.index, v, out, self.user_data)
        self.calls += 1
        if code:
            with gil:
                raise FunctionFailed(f"hessp returned {code}")
        return 0

from libc.stdint cimport int64_t


cdef class Operator:
    cdef readonly int64_t size
    cdef object function
    cdef int apply(self, const double* v, double* out) except -1 nogil

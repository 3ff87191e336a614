"""Plain vectors of float32, through the kernels for lines."""

from libc.stdint cimport int64_t

from farsa._kernels.cpu cimport Lines, simd


cdef inline double float_dot(int64_t count, const float* a, const float* b) noexcept nogil:
    cdef int64_t[2] ends = [0, count]
    cdef Lines line = Lines(a, NULL, &ends[0], &ends[1], 1, True, False, False)
    return simd.float_dot(&line, NULL, b)


cdef inline void float_axpy(int64_t count, double factor, const float* a, float* out) noexcept nogil:
    cdef int64_t[2] ends = [0, count]
    cdef Lines line = Lines(a, NULL, &ends[0], &ends[1], 1, True, False, False)
    if factor:
        simd.float_axpy(&line, NULL, <float>factor, out)

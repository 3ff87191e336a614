from libc.stdint cimport int64_t


cdef class Ties:
    cdef int64_t n_lost

    cdef void load(self, int64_t output, const float* state, const float* ones, float* image,
                   float* shift) noexcept nogil
    cdef void fold(self, int64_t output, float* state, const float* ones, const float* image,
                   const float* shift) noexcept nogil
    cdef void tidy(self, float* state) noexcept nogil


cdef inline int64_t padded_rows(int64_t n_rows) noexcept nogil:
    return (n_rows + 3) & ~3

from libc.stdint cimport int64_t, uint64_t

from farsa._kernels.groups cimport SparseGroups
from farsa._kernels.minimizer cimport Goal, Minimizer


cdef class BlockDescent(Minimizer):
    cdef SparseGroups groups  # with the weights of the problem in hand
    cdef object arrays
    cdef int64_t n_visited    # The later coordinates are intercepts, which the subclass keeps at their best.
    cdef int64_t widest_block
    cdef double sweep_entries
    cdef double* image        # H (y - x), where it has been read
    cdef double* scratch
    cdef double* blocks       # each group's part of H, once it is `known`
    cdef int64_t* offsets
    cdef int64_t* known
    cdef int64_t* order
    cdef uint64_t random
    cdef int64_t* is_far      # from entering, at its last visit

    # A subclass has the Hessian H, and gives these.
    cdef void clear(self) noexcept nogil
    cdef void read(self, int64_t g) noexcept nogil
    cdef void push(self, int64_t g, const double* moves) noexcept nogil
    cdef void fill(self, const int64_t* members, int64_t count, double* block) noexcept nogil
    cdef void majorize(self, const int64_t* members, int64_t count, double* diagonal) noexcept nogil
    cdef void place_intercepts(self) noexcept nogil
    cdef double accelerate(self, int64_t sweeps) noexcept nogil
    cdef double mend(self, Goal goal) noexcept nogil

    cdef const double* block(self, int64_t g) noexcept nogil
    cdef double slope_at(self, int64_t j) noexcept nogil
    cdef double visit(self, int64_t g) noexcept nogil
    cdef double shortfall(self, Goal goal) noexcept nogil

from libc.stdint cimport int64_t

from farsa._kernels.anderson cimport Anderson
from farsa._kernels.blocks cimport BlockDescent
from farsa._kernels.cpu cimport Lines
from farsa._kernels.panel cimport Panel


cdef class ColumnBlocks(BlockDescent):
    cdef Panel panel
    cdef object more_arrays
    cdef const double* weights
    cdef double total_weight
    cdef double* means
    cdef double* rows   # weights * X (y - x). Dense columns enter it centred.
    cdef double* total  # its sum, which follows it
    cdef bint has_moved
    cdef Anderson anderson
    cdef double* spare  # two vectors for the rows. The first has zeros.
    cdef double* sums
    cdef int64_t* ends  # room for the begin and the end of each of some lines

    cdef Lines lines(self, const int64_t* members, int64_t count) noexcept nogil
    cdef double intercept_term(self, int64_t j) noexcept nogil
    cdef double add(self, const int64_t* members, int64_t count, const double* factors,
                    double* out) noexcept nogil
    cdef void dots(self, const int64_t* members, int64_t count, const double* rows, double total,
                   double* out) noexcept nogil

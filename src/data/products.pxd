cimport numpy as cnp
from libc.stdint cimport int64_t

from farsa._kernels.cpu cimport Codes
from farsa._kernels.levels cimport Levels
from farsa._kernels.storage cimport Layout, Storage


# Turns the products `z` of rows [first, last) into their factors `r`, and returns a term of the pass's sum.
ctypedef double (*Stage)(void* context, int64_t first, int64_t last, double* z, double* r) noexcept nogil


cdef class View:
    cdef Layout m
    cdef readonly Storage storage
    cdef readonly Levels levels
    cdef Codes codes            # without levels, its count is 0
    cdef readonly cnp.ndarray columns, centres
    cdef readonly int64_t size, entries
    cdef readonly int n_threads
    cdef const int64_t* column  # NULL for all columns
    cdef const double* centre   # NULL for none
    cdef readonly bint intercept
    cdef int64_t count          # of columns: `size` less the intercept
    cdef int64_t n_lines        # of those that `column` lists, which are not levels
    # Rows and factors are read whole, and so with vectors of a greater `width`. Column j is at position[j]
    # in those, or at j if that is NULL.
    cdef const int64_t* position
    cdef int64_t width, block, part_size
    cdef int parts
    cdef cnp.ndarray workspace
    cdef double* scratch
    cdef bint splits_columns  # whether a pass gives each thread some columns, and not some rows

    cdef bint in_blocks(self) noexcept nogil
    cdef double traverse(self, const double* x, Stage stage, void* context, double* out) noexcept nogil
    cdef void gather(self, int parts, int64_t offset, double* out) noexcept nogil
    cdef const double* spread(self, const double* x) noexcept nogil
    cdef void centre_sums(self, double total, double* out) noexcept nogil
    cdef double sums(self, const double* r, double* out, double* squares) noexcept nogil


cdef inline int64_t column_at(const int64_t* column, int64_t j) noexcept nogil:
    return j if column == NULL else column[j]

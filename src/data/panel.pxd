cimport numpy as cnp
from libc.stdint cimport int64_t

from farsa._kernels.cpu cimport Codes
from farsa._kernels.levels cimport Levels
from farsa._kernels.storage cimport Layout, Storage


# Turns the products `z` of rows [first, last) into their factors, in place. It may update 2 * LANES `totals`.
ctypedef void (*Stage)(void* context, int64_t first, int64_t last, double* z, double* totals) noexcept nogil


cdef class Panel:
    cdef Layout m
    cdef readonly Storage storage
    cdef readonly Levels levels
    cdef Codes codes            # without levels, its count is 0
    cdef readonly cnp.ndarray columns, centres
    cdef readonly int64_t size, entries, n_rows
    cdef readonly int n_threads
    cdef readonly bint intercept
    cdef const int64_t* column  # NULL for all columns
    cdef const double* centre   # NULL for none
    cdef int64_t count          # of columns: `size` less the intercept
    cdef int64_t n_lines        # of those that `column` lists, which are not levels
    # Rows and factors are read whole, and so with vectors of a greater `width`. Column j is at position[j]
    # in those, or at j if that is NULL.
    cdef const int64_t* position
    cdef int64_t width
    cdef int parts

    cdef int64_t block_for(self, int lanes) noexcept nogil


cdef class Pass:
    cdef Panel panel, back
    cdef int lanes, parts
    cdef bint is_fused, keeps_rows
    cdef int64_t block
    cdef cnp.ndarray totals  # for each part: its stage's, and then the sums of its factors
    cdef object arrays
    cdef double* rows        # z or r: for all rows if it `keeps_rows`, else a block for each part
    cdef double* spread      # x at the panel's full width
    cdef double* sums        # B'r for each part, at the full width; NULL if it goes straight to `out`
    cdef double* squares     # NULL, or for the same products with the entries' squares
    cdef const double* weights
    cdef const double* x
    cdef double* out
    cdef double constant[8]
    cdef Stage stage
    cdef void* context

    cdef void run(self, const double* x, Stage stage, void* context, double* out) noexcept nogil
    cdef tuple call(self, cnp.ndarray x, Stage stage, void* context, cnp.ndarray out=*)
    cdef void by_rows(self, int part) noexcept nogil
    cdef void by_columns(self, int part, int parts) noexcept nogil


cdef inline int64_t column_at(const int64_t* column, int64_t j) noexcept nogil:
    return j if column == NULL else column[j]

"""A matrix's buffers, and the check of its indices."""

cimport numpy as cnp
from libc.math cimport INFINITY

from farsa._kernels.arrays cimport address, doubles, length
from farsa._kernels.cpu cimport Coded, simd


cdef class Storage:
    """Dense or compressed rows or columns, of float32 or float64. `indices` and `starts` share a type.

    With `owners`, the values are `Coded` records instead, one for each column, which point into those arrays.
    """

    def __init__(self, cnp.ndarray values, cnp.ndarray indices, cnp.ndarray starts, shape, bint by_rows,
                 owners=None):
        self.values, self.indices, self.starts, self.shape = values, indices, starts, shape
        self.by_rows, (n_rows, n_cols), self.owners = by_rows, shape, owners
        cdef Coded* coded = NULL if owners is None else <Coded*>address(values)
        self.layout = Layout(
            values=address(values), indices=address(indices), starts=address(starts),
            coded=coded,
            n_rows=n_rows, n_cols=n_cols, n_values=cnp.PyArray_SIZE(values),
            n_lines=n_rows if by_rows else n_cols, line_length=n_cols if by_rows else n_rows,
            by_rows=by_rows, single=cnp.PyArray_ITEMSIZE(values) == 4,
            wide=indices is not None and cnp.PyArray_ITEMSIZE(indices) == 8,
        )


def extremes(cnp.ndarray array):
    """The least and the greatest entry of a float64 vector, with NaN as inf."""
    cdef const double* a = doubles(array)
    cdef double low = INFINITY, high = -INFINITY
    cdef int64_t j
    for j in range(length(array)):
        low, high = min(low, a[j]), max(high, a[j] if a[j] == a[j] else INFINITY)
    return low, high


def largest(cnp.ndarray array):
    """The size of the largest entry of a contiguous float array, or NaN if it has one."""
    cdef const void* values = address(array)
    cdef bint single = cnp.PyArray_ITEMSIZE(array) == 4
    cdef int64_t count = cnp.PyArray_SIZE(array)
    cdef double size
    with nogil:
        size = simd.largest(values, single, count)
    return size


def check_indices(Storage storage):
    """Whether all indices are in range, and whether they rise along each line. Assumes sound `starts`."""
    cdef Layout m = storage.layout
    cdef int64_t end = line_start(&m, m.n_lines), line, at, descents, outside = 0
    with nogil:
        # Counting all descents, less those where a line begins, keeps the long loop free of branches.
        descents = simd.descents(m.indices, m.wide, end)
        for line in range(m.n_lines):
            at = line_start(&m, line)
            if at < line_start(&m, line + 1):
                descents -= at > 0 and index_at(&m, at) <= index_at(&m, at - 1)
                outside += index_at(&m, at) < 0 or index_at(&m, line_start(&m, line + 1) - 1) >= m.line_length
        for at in range(end if descents else 0):
            outside += index_at(&m, at) < 0 or index_at(&m, at) >= m.line_length
    return outside == 0, descents == 0


def count_flat(cnp.ndarray means, cnp.ndarray squares, double part):
    """The number of columns whose variance is below this `part` of their mean square."""
    cdef const double* mean = doubles(means)
    cdef const double* square = doubles(squares)
    cdef int64_t j, count = 0
    for j in range(length(means)):
        count += square[j] - mean[j] * mean[j] < part * square[j]
    return count

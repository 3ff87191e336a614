"""A matrix's buffers, and the check of its indices."""

cimport numpy as cnp
from libc.math cimport INFINITY

from farsa._kernels.arrays cimport address, doubles, integers, length, zeros
from farsa._kernels.cpu cimport parallel, parts_for, share


cdef class Storage:
    """Dense or compressed rows or columns, of float32 or float64. `indices` and `starts` share a type."""

    def __init__(self, cnp.ndarray values, cnp.ndarray indices, cnp.ndarray starts, shape, bint by_rows):
        self.values, self.indices, self.starts, self.shape = values, indices, starts, shape
        self.by_rows, (n_rows, n_cols) = by_rows, shape
        self.layout = Layout(
            values=address(values), indices=address(indices), starts=address(starts),
            n_rows=n_rows, n_cols=n_cols, n_values=cnp.PyArray_SIZE(values),
            n_lines=n_rows if by_rows else n_cols, line_length=n_cols if by_rows else n_rows,
            by_rows=by_rows, single=cnp.PyArray_ITEMSIZE(values) == 4,
            wide=indices is not None and cnp.PyArray_ITEMSIZE(indices) == 8,
        )


ctypedef struct Check:
    Layout m
    int64_t* faults  # for each part: indices out of range, and indices not above the one before


cdef void check_part(void* context, int part, int parts) noexcept nogil:
    cdef Check* job = <Check*>context
    cdef Layout m = job.m
    cdef int64_t first = share(m.n_lines, part, parts), last = share(m.n_lines, part + 1, parts)
    cdef int64_t begin = line_start(&m, first), end = line_start(&m, last), line, at, descents = 0
    cdef int64_t outside = 0
    # Counting all descents, and taking off those where a line begins, keeps the long loop free of branches.
    for at in range(begin + 1, end):
        descents += index_at(&m, at) <= index_at(&m, at - 1)
    for line in range(first, last):
        at = line_start(&m, line)
        if at < line_start(&m, line + 1):
            descents -= at > begin and index_at(&m, at) <= index_at(&m, at - 1)
            outside += index_at(&m, at) < 0 or index_at(&m, line_start(&m, line + 1) - 1) >= m.line_length
    if descents:
        for at in range(begin, end):
            outside += index_at(&m, at) < 0 or index_at(&m, at) >= m.line_length
    job.faults[2 * part] = outside
    job.faults[2 * part + 1] = descents


def extremes(cnp.ndarray array):
    """The least and the greatest entry of a float64 vector, with NaN as inf."""
    cdef const double* a = doubles(array)
    cdef double low = INFINITY, high = -INFINITY
    cdef int64_t j
    for j in range(length(array)):
        low, high = min(low, a[j]), max(high, a[j] if a[j] == a[j] else INFINITY)
    return low, high


def check_indices(Storage storage, int n_threads):
    """Whether all indices are in range, and whether they rise along each line. Assumes sound `starts`."""
    cdef int parts = parts_for(length(storage.indices), n_threads)
    faults = zeros(2 * parts, cnp.NPY_INT64)
    cdef Check job = Check(storage.layout, integers(faults))
    with nogil:
        parallel(check_part, &job, parts)
    return not faults[::2].any(), not faults[1::2].any()


def count_flat(cnp.ndarray means, cnp.ndarray squares, double part):
    """The number of columns whose variance is below this `part` of their mean square."""
    cdef const double* mean = doubles(means)
    cdef const double* square = doubles(squares)
    cdef int64_t j, count = 0
    for j in range(length(means)):
        count += square[j] - mean[j] * mean[j] < part * square[j]
    return count

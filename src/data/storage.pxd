from libc.stdint cimport int32_t, int64_t

from farsa._kernels.cpu cimport Coded


cdef extern from "common/checks.h" nogil:
    void assume_index(int64_t index, int64_t count)


ctypedef struct Layout:
    # A line is a row if `by_rows`, else a column. Dense data has no `indices` or `starts`.
    void* values
    void* indices
    void* starts
    Coded* coded  # Unless it is NULL, it has the columns, and there are no `values`.
    int64_t n_rows, n_cols, n_lines, line_length, n_values
    bint by_rows, single, wide


cdef class Storage:
    cdef Layout layout
    cdef readonly object values, indices, starts, shape, by_rows, owners


# The flags are the same for a whole loop, so the C compiler lifts these branches out of it.

cdef inline double value_at(const Layout* m, int64_t at) noexcept nogil:
    assume_index(at, m.n_values)
    return (<float*>m.values)[at] if m.single else (<double*>m.values)[at]


cdef inline int64_t index_at(const Layout* m, int64_t at) noexcept nogil:
    assume_index(at, m.n_values)
    return (<int64_t*>m.indices)[at] if m.wide else (<int32_t*>m.indices)[at]


cdef inline void put_value(const Layout* m, int64_t at, double value) noexcept nogil:
    assume_index(at, m.n_values)
    if m.single:
        (<float*>m.values)[at] = <float>value
    else:
        (<double*>m.values)[at] = value


cdef inline void put_index(const Layout* m, void* array, int64_t at, int64_t index) noexcept nogil:
    if m.wide:
        (<int64_t*>array)[at] = index
    else:
        (<int32_t*>array)[at] = <int32_t>index


cdef inline int64_t line_start(const Layout* m, int64_t line) noexcept nogil:
    assume_index(line, m.n_lines + 1)
    if m.starts == NULL:
        return line * m.line_length
    return (<int64_t*>m.starts)[line] if m.wide else (<int32_t*>m.starts)[line]


cdef inline int64_t seek(const Layout* m, int64_t line, int64_t index) noexcept nogil:
    """The offset of a line's first entry at or past `index`."""
    cdef int64_t low = line_start(m, line), count, skipped, half
    if m.indices == NULL or index == 0:
        return low + index
    if index == m.line_length:
        return line_start(m, line + 1)
    count = line_start(m, line + 1) - low
    skipped = max(index - (m.line_length - count), 0)  # So many lie before it, wherever the line's gaps are.
    low, count = low + skipped, min(count, index) - skipped
    while count > 1:
        half = count // 2
        low += half if index_at(m, low + half - 1) < index else 0
        count -= half
    return low + (count == 1 and index_at(m, low) < index)

"""A matrix's buffers: checking them, and copying columns or rows out of them."""

cimport numpy as cnp

from farsa._kernels.arrays cimport address, empty, integers, length, zeros
from farsa._kernels.cpu cimport parallel, parts_for, share

cnp.import_array()

cdef enum:
    TILE = 16  # Rows transposed together: two cache lines of each column written.


cdef inline void put_value(const Layout* m, int64_t at, double value) noexcept nogil:
    if m.single:
        (<float*>m.values)[at] = <float>value
    else:
        (<double*>m.values)[at] = value


cdef inline void put_index(const Layout* m, void* array, int64_t at, int64_t index) noexcept nogil:
    if m.wide:
        (<int64_t*>array)[at] = index
    else:
        (<int32_t*>array)[at] = <int32_t>index


cdef class Storage:
    """Dense or compressed rows or columns, of float32 or float64. `indices` and `starts` share a type."""

    def __init__(self, cnp.ndarray values, cnp.ndarray indices, cnp.ndarray starts,
                 int64_t n_rows, int64_t n_cols, bint by_rows):
        self.values, self.indices, self.starts = values, indices, starts
        self.layout = Layout(
            values=address(values), indices=address(indices), starts=address(starts),
            n_rows=n_rows, n_cols=n_cols,
            n_lines=n_rows if by_rows else n_cols, line_length=n_cols if by_rows else n_rows,
            by_rows=by_rows, single=cnp.PyArray_ITEMSIZE(values) == 4,
            wide=indices is not None and cnp.PyArray_ITEMSIZE(indices) == 8,
        )

    def __reduce__(self):
        return Storage, (self.values, self.indices, self.starts, *self.shape, self.by_rows)

    @property
    def shape(self):
        return self.layout.n_rows, self.layout.n_cols

    @property
    def by_rows(self):
        return self.layout.by_rows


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


def check_indices(Storage storage, int n_threads):
    """Whether all indices are in range, and whether they rise along each line. Assumes sound `starts`."""
    cdef int parts = parts_for(length(storage.indices), n_threads)
    faults = zeros(2 * parts, cnp.NPY_INT64)
    cdef Check job = Check(storage.layout, integers(faults))
    with nogil:
        parallel(check_part, &job, parts)
    return not faults[::2].any(), not faults[1::2].any()


ctypedef struct Copy:
    Layout source, target
    const int64_t* chosen  # the source's lines (for `take_lines`) or positions along them (`transpose`)
    int64_t count, first   # how many are chosen, and the target line of the first
    const int32_t* slot    # for each position along a sparse line, 1 + its place in `chosen`, or 0
    int64_t* cursor        # parts x count: where each part writes next in each target line


cdef void count_part(void* context, int part, int parts) noexcept nogil:
    cdef Copy* job = <Copy*>context
    cdef Layout m = job.source
    cdef int64_t at, begin = line_start(&m, share(m.n_lines, part, parts))
    cdef int64_t* counts = job.cursor + part * m.line_length
    for at in range(begin, line_start(&m, share(m.n_lines, part + 1, parts))):
        counts[index_at(&m, at)] += 1


def cross_counts(Storage storage, int n_threads):
    """The entries at each position along the lines (in each column, for CSR), in a row for each thread."""
    cdef int parts = parts_for(length(storage.indices), n_threads)
    counts = zeros(parts * storage.layout.line_length, cnp.NPY_INT64)
    cdef Copy job
    job.source, job.cursor = storage.layout, integers(counts)
    with nogil:
        parallel(count_part, &job, parts)
    return counts.reshape(parts, -1)


cdef void transpose_dense_part(void* context, int part, int parts) noexcept nogil:
    cdef Copy* job = <Copy*>context
    cdef Layout m = job.source, t = job.target
    cdef int64_t tile = share(m.n_lines, part, parts), last = share(m.n_lines, part + 1, parts), line, j, to
    while tile < last:
        for j in range(job.count):
            to = (job.first + j) * m.n_lines
            for line in range(tile, min(tile + TILE, last)):
                put_value(&t, to + line, value_at(&m, line * m.line_length + job.chosen[j]))
        tile += TILE


cdef void transpose_sparse_part(void* context, int part, int parts) noexcept nogil:
    cdef Copy* job = <Copy*>context
    cdef Layout m = job.source, t = job.target
    cdef int64_t line = share(m.n_lines, part, parts), at = line_start(&m, line), stop, found, i, to
    cdef int64_t end = line_start(&m, share(m.n_lines, part + 1, parts))
    cdef int64_t* cursor = job.cursor + part * job.count - 1
    cdef const int32_t* slot = job.slot
    cdef int64_t hits[1024]
    while at < end:
        # Which entries are wanted is unpredictable, so they are first listed without a branch.
        stop, found = min(at + 1024, end), 0
        for i in range(at, stop):
            hits[found] = i
            found += slot[index_at(&m, i)] != 0
        for i in range(found):
            at = hits[i]
            while line_start(&m, line + 1) <= at:
                line += 1
            to = cursor[slot[index_at(&m, at)]]
            cursor[slot[index_at(&m, at)]] = to + 1
            put_value(&t, to, value_at(&m, at))
            put_index(&t, t.indices, to, line)
        at = stop


def transpose(Storage source, cnp.ndarray chosen, cnp.ndarray counts, Storage target, int64_t first,
              int n_threads):
    """Copy the `chosen` columns of a matrix by rows into `target`, from its column `first` on.

    `counts` is `cross_counts(source)`, or None if dense. `target` has the source's types, and room.
    """
    cdef Copy job = Copy(source.layout, target.layout, integers(chosen), length(chosen), first, NULL, NULL)
    cdef int parts = parts_for(job.count * job.source.n_lines, n_threads), part
    cdef int64_t j, at
    if counts is None:
        with nogil:
            parallel(transpose_dense_part, &job, parts)
        return
    parts = length(counts)
    slots, cursors = zeros(job.source.line_length, cnp.NPY_INT32), empty(parts * job.count, cnp.NPY_INT64)
    cdef int32_t* slot = <int32_t*>address(slots)
    cdef const int64_t* count = integers(counts)
    job.slot, job.cursor = slot, integers(cursors)
    with nogil:
        at = line_start(&job.target, first)
        for j in range(job.count):
            slot[job.chosen[j]] = j + 1
            for part in range(parts):
                job.cursor[part * job.count + j] = at
                at += count[part * job.source.line_length + job.chosen[j]]
            put_index(&job.target, job.target.starts, first + j + 1, at)
        parallel(transpose_sparse_part, &job, parts)

"""Copies of some columns or some rows of a matrix, and samples of rows, whose draws have fixed seeds."""

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from farsa._kernels.arrays cimport address, doubles, empty, integers, length, zeros
from farsa._kernels.cpu cimport next_random, parallel, parts_for, prefetch, share
from farsa._kernels.storage cimport Layout, Storage, assume_index, index_at, line_start, value_at

cdef enum:
    TILE = 16  # Dense rows transposed together: two cache lines of each column written.
    CHUNK = 1024  # Sparse entries sifted together.
    AHEAD = 24  # The entries by which a prefetch leads its use.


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


ctypedef struct Copy:
    Layout source, target
    const int64_t* chosen  # columns
    int64_t count, first   # how many are chosen, and the target line of the first
    int32_t* slot          # for each chosen position along a sparse line, its place in `chosen`
    uint32_t* bits         # which are chosen, in a form that fits the cache
    int64_t* cursor        # parts x count: where each part writes next in each target line


cdef cnp.ndarray choose(Copy* job, int64_t size):
    """Fill in the job's slots. The result holds their memory."""
    memory = zeros(size + size // 32 + 1, cnp.NPY_INT32)
    cdef int64_t j
    job.slot = <int32_t*>address(memory)
    job.bits = <uint32_t*>job.slot + size
    for j in range(job.count):
        job.slot[job.chosen[j]] = j
        job.bits[job.chosen[j] >> 5] |= <uint32_t>1 << (job.chosen[j] & 31)
    return memory


cdef inline int64_t is_chosen(const uint32_t* bits, int64_t index) noexcept nogil:
    return (bits[index >> 5] >> (index & 31)) & 1


cdef inline int64_t sift(const Copy* job, int64_t begin, int64_t end, int64_t* hits) noexcept nogil:
    """List the entries of [begin, end) that are chosen. That is unpredictable, so there is no branch."""
    cdef Layout m = job.source
    cdef const uint32_t* bits = job.bits
    cdef int64_t at, found = 0
    for at in range(begin, end):
        hits[found] = at
        found += is_chosen(bits, index_at(&m, at))
    return found


cdef inline int64_t find_rows(const Copy* job, int64_t line, int64_t to) noexcept nogil:
    """Count the chosen entries of a column with few gaps. Unless `to` is -1, copy them to there."""
    cdef Layout m = job.source, t = job.target
    cdef int64_t i, row, found = 0, first = line_start(&m, line), last = line_start(&m, line + 1) - 1
    cdef int64_t at, gaps = 0
    cdef bint full = last + 1 - first == m.n_rows
    for i in range(job.count):
        row = job.chosen[i]
        at = min(first + row - gaps, last)  # It is there, unless there have been further gaps.
        if not full:
            while at > first and index_at(&m, at) > row:
                at -= 1
            gaps = row - (at - first) + (index_at(&m, at) > row)
            if index_at(&m, at) != row:
                continue
        if to >= 0:
            put_value(&t, to + found, value_at(&m, at))
            put_index(&t, t.indices, to + found, i)
        found += 1
    return found


cdef inline bint has_few_gaps(const Layout* m, int64_t line) noexcept nogil:
    return 10 * (line_start(m, line + 1) - line_start(m, line)) > 9 * m.line_length


cdef void count_part(void* context, int part, int parts) noexcept nogil:
    cdef Copy* job = <Copy*>context
    cdef Layout m = job.source
    cdef int64_t at, end = line_start(&m, share(m.n_lines, part + 1, parts))
    cdef int64_t* counts = job.cursor + part * m.line_length
    for at in range(line_start(&m, share(m.n_lines, part, parts)), end):
        prefetch(counts + index_at(&m, min(at + 48, end - 1)))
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
    """Slots and targets lie all over memory. Each has a loop of its own, so that their misses overlap."""
    cdef Copy* job = <Copy*>context
    cdef Layout m = job.source, t = job.target
    cdef int64_t line = share(m.n_lines, part, parts), at = line_start(&m, line), stop, i, found, ahead
    cdef int64_t end = line_start(&m, share(m.n_lines, part + 1, parts))
    cdef int64_t* cursor = job.cursor + part * job.count
    cdef const int32_t* slot = job.slot
    cdef int64_t hits[CHUNK]
    cdef int64_t to[CHUNK]
    while at < end:
        stop = min(at + CHUNK, end)
        found = sift(job, at, stop, hits)
        for i in range(found):
            to[i] = slot[index_at(&m, hits[i])]
        for i in range(found):
            cursor[to[i]] += 1
            to[i] = cursor[to[i]] - 1
        for i in range(found):
            ahead = to[min(i + AHEAD, found - 1)]
            prefetch(<char*>t.values + ahead * (4 if t.single else 8))
            prefetch(<char*>t.indices + ahead * (8 if t.wide else 4))
            while line_start(&m, line + 1) <= hits[i]:
                line += 1
            put_value(&t, to[i], value_at(&m, hits[i]))
            put_index(&t, t.indices, to[i], line)
        at = stop


def transpose(Storage source, cnp.ndarray chosen, cnp.ndarray counts, Storage target, int64_t first,
              int n_threads):
    """Copy the `chosen` columns of a matrix by rows into `target`, from its column `first` on.

    `counts` is `cross_counts(source)`, or None if dense. `target` has room, and may be float32.
    """
    cdef Copy job = Copy(source.layout, target.layout, integers(chosen), length(chosen), first,
                         NULL, NULL, NULL)
    cdef int parts = parts_for(job.count * job.source.n_lines, n_threads), part
    cdef int64_t j, at
    if counts is None:
        with nogil:
            parallel(transpose_dense_part, &job, parts)
        return
    parts = length(counts)
    _slots, cursors = choose(&job, job.source.line_length), empty(parts * job.count, cnp.NPY_INT64)
    cdef const int64_t* count = integers(counts)
    job.cursor = integers(cursors)
    with nogil:
        at = line_start(&job.target, first)
        for j in range(job.count):
            for part in range(parts):
                job.cursor[part * job.count + j] = at
                at += count[part * job.source.line_length + job.chosen[j]]
            put_index(&job.target, job.target.starts, first + j + 1, at)
        if parts <= n_threads:
            parallel(transpose_sparse_part, &job, parts)
        else:
            for part in range(parts):
                transpose_sparse_part(&job, part, parts)


cdef void count_rows_part(void* context, int part, int parts) noexcept nogil:
    cdef Copy* job = <Copy*>context
    cdef Layout m = job.source
    cdef int64_t line, at, count, n_lines = job.count if m.by_rows else m.n_cols
    for line in range(share(n_lines, part, parts), share(n_lines, part + 1, parts)):
        count = 0
        if m.by_rows:
            count = line_start(&m, job.chosen[line] + 1) - line_start(&m, job.chosen[line])
        elif has_few_gaps(&m, line):
            count = find_rows(job, line, -1)
        else:
            for at in range(line_start(&m, line), line_start(&m, line + 1)):
                count += is_chosen(job.bits, index_at(&m, at))
        job.cursor[line] = count


cdef void take_rows_part(void* context, int part, int parts) noexcept nogil:
    cdef Copy* job = <Copy*>context
    cdef Layout m = job.source, t = job.target
    cdef int64_t line, at, to, end, i
    cdef int64_t hits[CHUNK]
    for line in range(share(t.n_lines, part, parts), share(t.n_lines, part + 1, parts)):
        to = line_start(&t, line)
        if m.by_rows:
            at = line_start(&m, job.chosen[line])
            for i in range(line_start(&t, line + 1) - to):
                put_value(&t, to + i, value_at(&m, at + i))
                if m.indices:
                    put_index(&t, t.indices, to + i, index_at(&m, at + i))
        elif m.indices == NULL:
            for i in range(job.count):
                put_value(&t, to + i, value_at(&m, line * m.n_rows + job.chosen[i]))
        elif has_few_gaps(&m, line):
            find_rows(job, line, to)
        else:
            at, end = line_start(&m, line), line_start(&m, line + 1)
            while at < end:
                for i in range(sift(job, at, min(at + CHUNK, end), hits)):
                    put_value(&t, to, value_at(&m, hits[i]))
                    put_index(&t, t.indices, to, job.slot[index_at(&m, hits[i])])
                    to += 1
                at += CHUNK


def take_rows(Storage source, cnp.ndarray rows, int n_threads):
    """A copy of `rows`, which must rise, in the source's layout."""
    cdef Layout m = source.layout
    cdef int64_t count = length(rows), total = count * m.n_cols
    cdef Copy job = Copy(m, m, integers(rows), count, 0, NULL, NULL, NULL)
    cdef int parts = parts_for(4 * count * source.values.size / m.n_rows, n_threads)
    indices = starts = None
    if m.indices:
        _slots = None if m.by_rows else choose(&job, m.n_rows)
        counts = zeros(1 + (count if m.by_rows else m.n_cols), cnp.NPY_INT64)
        job.cursor = integers(counts) + 1
        with nogil:
            parallel(count_rows_part, &job, parts)
        starts = counts.cumsum(dtype=source.starts.dtype)
        total = starts[length(starts) - 1]
        indices = empty(total, cnp.PyArray_TYPE(source.indices))
    values = empty(total, cnp.PyArray_TYPE(source.values))
    cdef Storage target = Storage(values, indices, starts, (count, m.n_cols), m.by_rows)
    job.target = target.layout
    with nogil:
        parallel(take_rows_part, &job, parts)
    return target


def even_rows(int64_t n_rows, int64_t stride):
    """One row of each `stride` in a row: even over sorted data, and out of step with any period."""
    cdef int64_t i, count = n_rows // stride
    rows = empty(count, cnp.NPY_INT64)
    cdef int64_t* row = integers(rows)
    cdef uint64_t state = 1
    with nogil:
        for i in range(count):
            state = next_random(state)
            row[i] = i * stride + <int64_t>(((state >> 32) * <uint64_t>stride) >> 32)
    return rows


def weighted_rows(cnp.ndarray weights, cnp.ndarray leverages, double factor, double floor, uint64_t seed):
    """Keep row i with the chance weights[i] * (factor * leverages[i] + floor). `leverages` may be None.

    Returns the rows, and their weights over their chances.
    """
    cdef int64_t i, kept = 0, count = length(weights)
    rows, boosted = empty(count, cnp.NPY_INT64), empty(count)
    cdef int64_t* row = integers(rows)
    cdef double* out = doubles(boosted)
    cdef const double* weight = doubles(weights)
    cdef const double* leverage = doubles(leverages)
    cdef uint64_t state = seed
    cdef double chance
    with nogil:
        for i in range(count):
            state = next_random(state)
            chance = weight[i] * (factor * leverage[i] + floor if leverage else floor)
            row[kept], out[kept] = i, chance
            kept += <double><int64_t>(state >> 11) < chance * 9007199254740992.0
        for i in range(kept):
            out[i] = weight[row[i]] / min(out[i], 1.0)
    return rows[:kept].copy(), boosted[:kept].copy()

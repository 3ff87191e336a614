"""Copies of some rows of a matrix, and samples of rows, whose draws have fixed seeds."""

cimport numpy as cnp
from libc.stdint cimport int64_t, uint64_t

from farsa._kernels.arrays cimport address, doubles, empty, integers, length, zeros
from farsa._kernels.choice cimport CHUNK, Word, choose, is_chosen, place_of, sift
from farsa._kernels.cpu cimport next_random, parallel, parts_for, share
from farsa._kernels.storage cimport Layout, Storage, index_at, line_start, put_index, put_value, value_at


ctypedef struct Copy:
    Layout source, target
    const int64_t* chosen  # rows
    int64_t count
    const Word* words      # the same, for sparse columns
    int64_t* sizes         # of the target's lines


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
                count += is_chosen(job.words, index_at(&m, at))
        job.sizes[line] = count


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
                for i in range(sift(job.words, &m, at, min(at + CHUNK, end), hits)):
                    put_value(&t, to, value_at(&m, hits[i]))
                    put_index(&t, t.indices, to, place_of(job.words, index_at(&m, hits[i])))
                    to += 1
                at += CHUNK


def take_rows(Storage source, cnp.ndarray rows, int n_threads):
    """A copy of `rows`, which must rise, in the source's layout."""
    cdef Layout m = source.layout
    cdef int64_t count = length(rows), total = count * m.n_cols
    cdef Copy job
    job.source, job.chosen, job.count = m, integers(rows), count
    cdef int parts = parts_for(4 * count * source.values.size / m.n_rows, n_threads)
    indices = starts = None
    if m.indices:
        words = None if m.by_rows else choose(rows, m.n_rows)
        job.words = <Word*>address(words)
        counts = zeros(1 + (count if m.by_rows else m.n_cols), cnp.NPY_INT64)
        job.sizes = integers(counts) + 1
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

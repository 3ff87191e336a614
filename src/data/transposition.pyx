"""Copies of some columns of a matrix by rows, as a matrix by columns.

Sparse entries that went straight to their columns would each miss the cache. So they go first to a bucket:
the part of the copy that belongs to some neighbouring columns. Each bucket is then sorted within the cache.
"""

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.string cimport memcpy

from farsa._kernels.arrays cimport address, empty, integers, length, zeros
from farsa._kernels.cpu cimport parallel, parts_for, prefetch, share
from farsa._kernels.storage cimport Layout, Storage, index_at, line_start, put_index, put_value, value_at
from farsa._kernels.tuning cimport AHEAD, BLOCK_ENTRIES, BUCKETS, TILE

cdef enum:
    CHUNK = 1024  # Entries sifted together.


ctypedef struct Word:
    # 32 positions. A table with an entry for each would not fit the cache.
    uint32_t chosen  # a bit for each
    uint32_t before  # how many are chosen in earlier words


ctypedef struct Counts:
    Layout m
    void* out  # parts x columns, of the indices' type


ctypedef struct Copy:
    Layout source, target
    const int64_t* chosen  # columns
    const Word* words      # the same
    int64_t count, first   # how many are chosen, and the target line of the first
    # A column's label is its bucket, followed by so many bits for its place there. Until the bucket is
    # sorted, those bits also follow each entry's row.
    uint32_t* label
    int bits
    int64_t n_buckets, capacity
    int64_t* bounds  # where each bucket starts in `chosen`, and the last ends
    int64_t* cursor  # parts x buckets: where each part writes next; and then, one for each column
    char* scratch    # for each part, room for the values and the indices of a bucket


cdef inline cnp.ndarray choose(cnp.ndarray positions, int64_t size):
    """The words for these `positions`, which must rise."""
    cdef cnp.ndarray memory = zeros(size // 32 + 1, cnp.NPY_INT64)
    cdef Word* words = <Word*>address(memory)
    cdef const int64_t* position = integers(positions)
    cdef int64_t j
    for j in range(length(positions) - 1, -1, -1):
        words[position[j] >> 5].chosen |= <uint32_t>1 << (position[j] & 31)
        words[position[j] >> 5].before = j
    return memory


cdef inline int64_t place_of(const Word* words, int64_t index) noexcept nogil:
    """Among the chosen positions. The bits are counted by arithmetic: not every x86 has an instruction."""
    cdef uint32_t bits = words[index >> 5].chosen & ((<uint32_t>1 << (index & 31)) - 1)
    bits -= bits >> 1 & 0x55555555U
    bits = (bits & 0x33333333U) + (bits >> 2 & 0x33333333U)
    return words[index >> 5].before + (<uint32_t>((bits + (bits >> 4) & 0x0f0f0f0fU) * 0x01010101U) >> 24)


cdef void count_part(void* context, int part, int parts) noexcept nogil:
    cdef Layout m = (<Counts*>context).m
    cdef int64_t at, end = line_start(&m, share(m.n_lines, part + 1, parts)), size = 8 if m.wide else 4
    cdef char* counts = <char*>(<Counts*>context).out + part * m.line_length * size
    for at in range(line_start(&m, share(m.n_lines, part, parts)), end):
        prefetch(counts + index_at(&m, min(at + AHEAD, end - 1)) * size)
        if m.wide:
            (<int64_t*>counts)[index_at(&m, at)] += 1
        else:
            (<int32_t*>counts)[index_at(&m, at)] += 1


def cross_counts(Storage storage, int n_threads):
    """The entries at each position along the lines (in each column, for CSR), in a row for each thread."""
    cdef int parts = parts_for(length(storage.indices), n_threads)
    counts = zeros(parts * storage.layout.line_length, cnp.PyArray_TYPE(storage.indices))
    cdef Counts job = Counts(storage.layout, address(counts))
    with nogil:
        parallel(count_part, &job, parts)
    return counts.reshape(parts, -1)


cdef void dense_part(void* context, int part, int parts) noexcept nogil:
    cdef Copy* job = <Copy*>context
    cdef Layout m = job.source, t = job.target
    cdef int64_t tile = share(m.n_lines, part, parts), last = share(m.n_lines, part + 1, parts), line, j, to
    while tile < last:
        for j in range(job.count):
            to = (job.first + j) * m.n_lines
            for line in range(tile, min(tile + TILE, last)):
                put_value(&t, to + line, value_at(&m, line * m.line_length + job.chosen[j]))
        tile += TILE


cdef void fill_buckets(void* context, int part, int parts) noexcept nogil:
    """Labels have a loop of their own, so that their cache misses overlap."""
    cdef Copy* job = <Copy*>context
    cdef Layout m = job.source, t = job.target
    cdef int64_t line = share(m.n_lines, part, parts), at = line_start(&m, line), stop, i, found, to
    cdef int64_t end = line_start(&m, share(m.n_lines, part + 1, parts)), bits = job.bits
    cdef int64_t* cursor = job.cursor + part * job.n_buckets
    cdef const Word* words = job.words
    cdef int64_t hits[CHUNK]
    cdef uint32_t labels[CHUNK]
    while at < end:
        stop, found = min(at + CHUNK, end), 0
        for i in range(at, stop):  # Which are chosen is unpredictable, so there is no branch.
            hits[found] = i
            found += words[index_at(&m, i) >> 5].chosen >> (index_at(&m, i) & 31) & 1
        for i in range(found):
            labels[i] = job.label[place_of(words, index_at(&m, hits[i]))]
        for i in range(found):
            to = cursor[labels[i] >> bits]
            cursor[labels[i] >> bits] = to + 1
            prefetch(<char*>t.values + to * (4 if t.single else 8) + 64)
            prefetch(<char*>t.indices + to * (8 if t.wide else 4) + 64)
            while line_start(&m, line + 1) <= hits[i]:
                line += 1
            put_value(&t, to, value_at(&m, hits[i]))
            put_index(&t, t.indices, to, line << bits | labels[i] & ((1 << bits) - 1))
        at = stop


cdef void sort_bucket(const Copy* job, int64_t first, int64_t last, char* scratch) noexcept nogil:
    """That of the columns chosen[first:last]. It keeps the order of the rows."""
    cdef Layout t = job.target, held = job.target
    cdef int64_t begin = line_start(&t, job.first + first), size = line_start(&t, job.first + last) - begin
    cdef int64_t at, code, to, bits = job.bits
    cdef int64_t value_size = 4 if t.single else 8, index_size = 8 if t.wide else 4
    cdef int64_t* cursor = job.cursor + first
    if last - first == 1:
        for at in range(begin, begin + size if bits else 0):
            put_index(&t, t.indices, at, index_at(&t, at) >> bits)
        return
    held.values, held.indices = scratch, scratch + 8 * job.capacity
    memcpy(held.values, <char*>t.values + begin * value_size, size * value_size)
    memcpy(held.indices, <char*>t.indices + begin * index_size, size * index_size)
    for at in range(last - first):
        cursor[at] = line_start(&t, job.first + first + at)
    for at in range(size):
        code = index_at(&held, at)
        to = cursor[code & ((1 << bits) - 1)]
        cursor[code & ((1 << bits) - 1)] = to + 1
        put_value(&t, to, value_at(&held, at))
        put_index(&t, t.indices, to, code >> bits)


cdef void sort_buckets(void* context, int part, int parts) noexcept nogil:
    cdef Copy* job = <Copy*>context
    cdef int64_t b
    for b in range(share(job.n_buckets, part, parts), share(job.n_buckets, part + 1, parts)):
        sort_bucket(job, job.bounds[b], job.bounds[b + 1], job.scratch + 16 * part * job.capacity)


cdef void plan_buckets(Copy* job, const int64_t* counts, int parts) noexcept nogil:
    """From each part's entries in each chosen column: the target's starts, the buckets and their cursors."""
    cdef int64_t j, b = -1, size, at = line_start(&job.target, job.first), left = 0
    cdef int part
    for j in range(job.count):
        size = 0
        for part in range(parts):
            size += counts[part * job.count + j]
        if b < 0 or size > left or (j - job.bounds[b]) >> job.bits:
            b, left = b + 1, job.capacity
            job.bounds[b] = j
        job.label[j] = b << job.bits | j - job.bounds[b]
        at, left = at + size, left - size
        put_index(&job.target, job.target.starts, job.first + j + 1, at)
    job.n_buckets, job.bounds[b + 1] = b + 1, job.count
    at = line_start(&job.target, job.first)
    for b in range(job.n_buckets):
        for part in range(parts):
            job.cursor[part * job.n_buckets + b] = at
            for j in range(job.bounds[b], job.bounds[b + 1]):
                at += counts[part * job.count + j]


def transpose(Storage source, cnp.ndarray chosen, cnp.ndarray counts, Storage target, int64_t first,
              int n_threads):
    """Copy the `chosen` columns of a matrix by rows into `target`, from its column `first` on.

    `counts` is `cross_counts(source)`, or None if dense. `target` has room, and may be float32.
    """
    cdef Copy job
    job.source, job.target, job.first = source.layout, target.layout, first
    job.chosen, job.count = integers(chosen), length(chosen)
    cdef int part, parts = parts_for(job.count * job.source.n_lines, n_threads)
    if counts is None:
        with nogil:
            parallel(dense_part, &job, parts)
        return
    parts, counts = length(counts), counts.take(chosen, axis=1).astype("i8", copy=False)
    job.capacity = max(BLOCK_ENTRIES, counts.sum() // BUCKETS)  # of a bucket of several columns
    # With few columns, each is its own bucket.
    job.bits = 0 if job.count <= BUCKETS else min(max(31 - source.shape[0].bit_length(), 0), 16)
    cdef int sorters = min(parts, n_threads)
    words, labels = choose(chosen, job.source.line_length), empty(job.count, cnp.NPY_UINT32)
    job.words, job.label = <Word*>address(words), <uint32_t*>address(labels)
    memory, scratch = empty((parts + 1) * job.count + 1, cnp.NPY_INT64), empty(2 * sorters * job.capacity)
    job.cursor, job.scratch = integers(memory), <char*>address(scratch)
    job.bounds = job.cursor + parts * job.count
    cdef const int64_t* count = integers(counts)
    with nogil:
        plan_buckets(&job, count, parts)
        if parts <= n_threads:
            parallel(fill_buckets, &job, parts)
        else:
            for part in range(parts):
                fill_buckets(&job, part, parts)
        parallel(sort_buckets, &job, sorters)

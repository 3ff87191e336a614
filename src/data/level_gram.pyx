"""The blocks of a Gram matrix that levels take part in: with each other, and with numeric columns."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from farsa._kernels.arrays cimport (
    address, aligned, doubles, empty, integers, length, square, transient, zeros,
)
from farsa._kernels.cpu cimport LANES, Codes, parallel, parts_for, share, simd
from farsa._kernels.levels cimport codes_of
from farsa._kernels.panel cimport Panel, column_at
from farsa._kernels.storage cimport Layout, index_at, line_start, value_at
from farsa._kernels.tuning cimport CHECKED_WORK

cdef enum:
    BLOCK = 232  # Rows handled together. Their lanes fit the L1 cache, and factors' lists share no sets.
    ROUND = 8 * BLOCK  # The least rows summed apart. In one long sum, equal terms all round the same way.


ctypedef struct Job:
    # Each chosen level has a slot. After those, each factor has a spare one, which takes its other levels.
    Layout m
    Codes codes
    const int64_t* column
    const double* centre   # of each numeric column
    const int32_t* slot    # of each level
    int64_t n_lines, n_slots, n_strips
    const int64_t* rows    # NULL for all
    const double* weights  # of those
    int64_t first, count   # the rows of this turn
    # A part has `size` sums. First come strips with a row for each slot, whose columns are the ones and then
    # the numeric columns; then a row for each slot, with the later slots. Those of one round lie after them.
    double* sums
    int64_t size, part_size, round_rows
    const int64_t* in_order  # 0, 1, 2, ...


cdef inline double* cross_of(const Job* job, double* sums, int64_t line) noexcept nogil:
    """Where the sums of a numeric column start, or of the ones for -1. They lie LANES apart."""
    return sums + (line + 1) // LANES * job.n_slots * LANES + (line + 1) % LANES


cdef inline double* pairs_of(const Job* job, double* sums) noexcept nogil:
    return sums + job.n_strips * job.n_slots * LANES


cdef void add_block(const Job* job, int64_t first, int64_t count, int32_t* slots, double* out) noexcept nogil:
    cdef Layout m = job.m
    cdef const int64_t* rows = job.rows
    cdef const double* weight = job.weights + first
    cdef const int32_t* code
    cdef int64_t i, f, g, j, k, t, start, n_factors = job.codes.count, n_slots = job.n_slots
    cdef Codes listed = Codes(slots, job.in_order, n_factors, BLOCK, n_slots)
    cdef double lanes[BLOCK * LANES]
    cdef double* pairs = pairs_of(job, out)
    cdef double* row
    cdef double centre
    for f in range(n_factors):
        code = codes_of(&job.codes, f)
        for i in range(count):
            slots[f * BLOCK + i] = job.slot[code[column_at(rows, first + i)]]
    for i in range(count):
        for f in range(n_factors - 1):
            row = pairs + slots[f * BLOCK + i] * n_slots
            for g in range(f + 1, n_factors):
                row[slots[g * BLOCK + i]] += weight[i]
    memset(lanes, 0, sizeof(lanes))
    for i in range(count):
        lanes[i * LANES] = weight[i]
    for t in range(1 if m.indices else job.n_strips):
        for k in range(t == 0, 0 if m.indices else min(<int64_t>LANES, job.n_lines + 1 - t * LANES)):
            j = t * LANES + k - 1
            start, centre = column_at(job.column, j) * m.n_rows, job.centre[j]
            for i in range(count):
                lanes[i * LANES + k] = (value_at(&m, start + column_at(rows, first + i)) - centre) * weight[i]
        simd.lane_tally(&listed, 0, count, lanes, out + t * n_slots * LANES)


cdef void blocks_part(void* context, int part, int parts) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef int64_t at = job.first + share(job.count, part, parts), end
    cdef int64_t stop = job.first + share(job.count, part + 1, parts)
    cdef double* sums = job.sums + part * job.part_size
    cdef double* out = sums + job.size if job.round_rows else sums
    while at < stop:
        end = min(at + job.round_rows, stop) if job.round_rows else stop
        while at < end:
            add_block(job, at, min(<int64_t>BLOCK, end - at), <int32_t*>(out + job.size), out)
            at += min(<int64_t>BLOCK, end - at)
        if job.round_rows:
            simd.axpy(job.size, 1, out, sums)
            memset(out, 0, job.size * sizeof(double))


cdef void sparse_part(void* context, int part, int parts) noexcept nogil:
    """The strips' columns for sparse numeric columns. All rows have `weights`, and the ones are summed."""
    cdef Job* job = <Job*>context
    cdef Layout m = job.m
    cdef int64_t j, at, f, i, line
    cdef double* cross
    for j in range(share(job.n_lines, part, parts), share(job.n_lines, part + 1, parts)):
        line, cross = column_at(job.column, j), cross_of(job, job.sums, j)
        for at in range(line_start(&m, line), line_start(&m, line + 1)):
            i = index_at(&m, at)
            for f in range(job.codes.count):
                cross[job.slot[codes_of(&job.codes, f)[i]] * LANES] += job.weights[i] * value_at(&m, at)
        for i in range(job.n_slots):
            cross[i * LANES] -= job.centre[j] * job.sums[i * LANES]


cdef void assemble(const Job* job, Panel panel, const int64_t* index, const double* corner, double ridge,
                   double* totals, double* out) noexcept nogil:
    """Centre the levels, and put all blocks in the panel's order. Levels have centres only with an intercept.

    index[j] is column j's slot, or for the k-th numeric column, -1 - k. `totals` has each column's sum.
    """
    cdef int64_t a, b, low, high, n = panel.count, size = panel.size
    cdef const double* pairs = pairs_of(job, job.sums)
    cdef double total = 0, entry, mean_a, mean_b
    cdef double* cross
    for b in range(job.n_slots):
        total += job.sums[b * LANES] / job.codes.count
    for a in range(n):
        totals[a] = job.sums[index[a] * LANES] if index[a] >= 0 else 0
        cross = cross_of(job, job.sums, -1 - index[a]) if index[a] < 0 else NULL
        for b in range(job.n_slots if cross else 0):
            totals[a] += cross[b * LANES] / job.codes.count
    for a in range(n):
        mean_a = panel.centre[a] if panel.intercept and index[a] >= 0 else 0
        for b in range(a, n):
            mean_b = panel.centre[b] if panel.intercept and index[b] >= 0 else 0
            low, high = min(index[a], index[b]), max(index[a], index[b])
            if high < 0:
                entry = corner[(-1 - index[a]) * job.n_lines - 1 - index[b]]
            elif low < 0:
                entry = cross_of(job, job.sums, -1 - low)[high * LANES]
            else:
                entry = pairs[low * job.n_slots + high] if a < b else totals[a] * (1 + ridge)
            entry -= mean_a * totals[b] + (totals[a] - mean_a * total) * mean_b
            out[a * size + b] = out[b * size + a] = entry
        if panel.intercept:
            out[a * size + n] = out[n * size + a] = totals[a] - mean_a * total
    if panel.intercept:
        out[n * size + n] = total


cdef tuple give_slots(Panel panel):
    """Each level's slot, and the `index` of `assemble`."""
    cdef int64_t j, f, level, count = 0, n_chosen = panel.count - panel.n_lines
    slots, indices = empty(panel.levels.n_levels, cnp.NPY_INT32), empty(panel.count, cnp.NPY_INT64)
    cdef int32_t* slot = <int32_t*>address(slots)
    cdef int64_t* index = integers(indices)
    cdef const int64_t* starts = integers(panel.levels.starts)
    for f in range(panel.codes.count):
        for level in range(starts[panel.codes.factors[f]], starts[panel.codes.factors[f] + 1]):
            slot[level] = n_chosen + f
    for j in range(panel.count):
        index[j] = -1 - panel.position[j]
        if panel.position[j] >= panel.n_lines:
            slot[panel.position[j] - panel.n_lines] = index[j] = count
            count += 1
    return slots, indices


def level_gram(Panel panel, cnp.ndarray rows, cnp.ndarray weights, cnp.ndarray corner, double ridge):
    """`gram` for a panel with levels. `corner` is that of its numeric columns, without an intercept.

    Every row must have a level of every factor. The levels' diagonal is raised by the share `ridge`.
    """
    cdef Job job
    cdef int64_t total = length(weights), n_factors = panel.codes.count
    slots, index = give_slots(panel)
    centres = zeros(panel.n_lines) if panel.centres is None else panel.centres.take(panel.levels.numbers)
    in_order = cnp.PyArray_Arange(0, n_factors, 1, cnp.NPY_INT64)
    job.m, job.codes, job.column, job.centre = panel.m, panel.codes, panel.column, doubles(centres)
    job.slot, job.in_order = <int32_t*>address(slots), integers(in_order)
    job.n_lines, job.n_slots = panel.n_lines, panel.count - panel.n_lines + n_factors
    job.n_strips, job.rows, job.weights = panel.n_lines // LANES + 1, integers(rows), doubles(weights)
    job.size = (job.n_slots * (job.n_strips * LANES + job.n_slots) + 7) // 8 * 8
    cdef double row_work = n_factors * (n_factors / 2 + job.n_strips) + job.n_lines
    cdef int part, parts = parts_for(total * min(row_work, 50000.0 / job.size), panel.n_threads)
    job.round_rows = max(<int64_t>ROUND, job.size // 4)
    if total <= job.round_rows * parts:
        job.round_rows = 0
    job.part_size = job.size * (2 if job.round_rows else 1) + n_factors * BLOCK
    scratch, result = transient(parts * job.part_size + 8, True), square(panel.size)
    totals = empty(panel.count)
    job.sums, job.first = aligned(scratch), 0
    while job.first < total:
        PyErr_CheckSignals()
        job.count = min(total - job.first, <int64_t>(CHECKED_WORK / row_work) + BLOCK * parts)
        with nogil:
            parallel(blocks_part, &job, parts)
        job.first += job.count
    if panel.m.indices and rows is not None:
        weights, given = zeros(panel.m.n_rows), weights
        weights[rows] = given
        job.weights = doubles(weights)
    cdef const int64_t* indices = integers(index)
    cdef const double* numeric = doubles(corner)
    cdef double* sums = doubles(totals)
    cdef double* out = doubles(result)
    with nogil:
        for part in range(1, parts):
            simd.axpy(job.size, 1, job.sums + part * job.part_size, job.sums)
        if panel.m.indices:
            parallel(sparse_part, &job, panel.parts)
        assemble(&job, panel, indices, numeric, ridge, sums, out)
    return result

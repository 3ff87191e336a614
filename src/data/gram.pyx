"""Weighted Gram matrices of a panel, from all rows or from a sample."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cython cimport floating
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from farsa._kernels.arrays cimport (
    address, aligned, doubles, empty, integers, length, padded, reciprocals, square, zeros,
)
from farsa._kernels.cpu cimport Coded, Lines, parallel, parts_for, share, simd
from farsa._kernels.panel cimport Panel, column_at
from farsa._kernels.storage cimport Layout, index_at, line_start, seek, value_at
from farsa._kernels.tuning cimport CHECKED_WORK, DOUBLE_ERROR, FEW_COORDINATES, L1_ENTRIES, SINGLE_ERROR

from farsa._kernels.level_gram import level_gram

cdef enum:
    STRIP = 192  # Rows handled together: 1,000 columns of float32 then fit a 1 MB L2 cache.
    SPAN = 512  # Rows of a coded column that are decoded together, whichever of them are chosen.


cpdef enum:
    OUTER = 0  # Outer products of sparse rows.
    DOUBLE = 1  # Dense strips.
    SINGLE = 2  # Dense strips of float32, summed in float64.

# For each of those, the rounding error of a Gram matrix, as a share of its diagonal.
ERRORS = DOUBLE_ERROR, DOUBLE_ERROR, SINGLE_ERROR


ctypedef struct Job:
    # The sum is over the rows of [(X - centre) * unit, 1], where a strip is used, or of [X, 1].
    Layout m
    const int64_t* column
    const int32_t* slot  # for CSR: 1 + a column's place in the panel, or 0
    int64_t count, stride, part_size, list_size
    int64_t first, n_chosen  # the chosen rows of this round
    const int64_t* rows  # NULL for all
    const double* weights  # of the chosen rows
    const double* centre
    const double* unit
    double weight_unit
    int method, narrow
    double* scratch


ctypedef struct Block:
    # Up to STRIP rows. If they are sparse, row i has sizes[i] entries from i * job.list_size on.
    int64_t count
    int64_t rows[STRIP]
    int64_t sizes[STRIP]
    double roots[STRIP]
    int32_t* places
    double* values


cdef void list_rows(const Job* job, Block* block) noexcept nogil:
    cdef Layout m = job.m
    cdef int64_t i, at, to, slot
    for i in range(block.count):
        to = i * job.list_size
        for at in range(line_start(&m, block.rows[i]), line_start(&m, block.rows[i] + 1)):
            slot = job.slot[index_at(&m, at)]
            block.places[to], block.values[to] = slot - 1, value_at(&m, at)
            to += slot != 0
        block.sizes[i] = to - i * job.list_size


cdef void list_columns(const Job* job, Block* block, int64_t* cursor, int32_t* place) noexcept nogil:
    """`place` is zero for each row of the matrix, and is left so."""
    cdef Layout m = job.m
    cdef int64_t hits[STRIP + 1]
    cdef int64_t i, j, at, end, to, hit, found, last = block.rows[block.count - 1]
    for i in range(block.count):
        place[block.rows[i]], block.sizes[i] = i + 1, 0
    for j in range(job.count):
        at, end = cursor[j], line_start(&m, column_at(job.column, j) + 1)
        found = 0
        while at < end and index_at(&m, at) <= last:
            hits[found] = at
            found += place[index_at(&m, at)] != 0
            at += 1
        cursor[j] = at
        for hit in range(found):
            i = place[index_at(&m, hits[hit])] - 1
            to = i * job.list_size + block.sizes[i]
            block.places[to], block.values[to] = j, value_at(&m, hits[hit])
            block.sizes[i] += 1
    for i in range(block.count):
        place[block.rows[i]] = 0


cdef void add_outer_products(const Job* job, const Block* block, double* out) noexcept nogil:
    """Two rows of `out` at a time, which halves the loads and the mispredicted loop ends."""
    cdef int64_t i, a, b, size
    cdef int32_t* places
    cdef double* values
    cdef double* upper
    cdef double* lower
    cdef double weight, p, q, value
    for i in range(block.count):
        places, values = block.places + i * job.list_size, block.values + i * job.list_size
        size, weight = block.sizes[i] + 1, block.roots[i] * block.roots[i]
        places[size - 1], values[size - 1] = job.count, 1
        for a in range(0, size - 1, 2):
            upper, lower = out + places[a] * job.stride, out + places[a + 1] * job.stride
            p, q = weight * values[a], weight * values[a + 1]
            upper[places[a]] += p * values[a]
            for b in range(a + 1, size):
                value = values[b]
                upper[places[b]] += p * value
                lower[places[b]] += q * value
        if size % 2:
            out[job.count * job.stride + job.count] += weight


ctypedef fused stored:
    float
    double


cdef inline void fill_column(const Block* block, const stored* values, double centre, double unit,
                             int64_t stride, floating* out) noexcept nogil:
    cdef int64_t i
    for i in range(block.count):
        out[i * stride] = (values[block.rows[i]] - centre) * unit * block.roots[i]


cdef inline void decode_block(const Coded* column, const Block* block, double* out) noexcept nogil:
    cdef double span[SPAN]
    cdef int64_t first, count, i = 0
    while i < block.count:
        first, count = block.rows[i], min(<int64_t>SPAN, block.rows[block.count - 1] + 1 - block.rows[i])
        simd.decode(column, first, count, span)
        while i < block.count and block.rows[i] < first + count:
            out[i], i = span[block.rows[i] - first], i + 1


cdef inline void fill_columns(const Job* job, const Block* block, int64_t row_step, int64_t column_step,
                              floating* strip) noexcept nogil:
    """From dense columns."""
    cdef double decoded[STRIP]
    cdef int64_t j, at
    for j in range(job.count):
        at = column_at(job.column, j) * job.m.n_rows
        if job.m.coded:
            decode_block(job.m.coded + column_at(job.column, j), block, decoded)
            for at in range(block.count):
                strip[at * row_step] = (decoded[at] - job.centre[j]) * job.unit[j] * block.roots[at]
        elif job.m.single:
            fill_column(block, <const float*>job.m.values + at, job.centre[j], job.unit[j], row_step, strip)
        else:
            fill_column(block, <const double*>job.m.values + at, job.centre[j], job.unit[j], row_step, strip)
        strip += column_step


cdef void add_column_products(const Job* job, const Block* block, double* strip, double* out) noexcept nogil:
    cdef int64_t j, begin, end
    cdef Lines line = Lines(job.m.values, NULL, &begin, &end, 1, job.m.single, False, False)
    if block.rows[block.count - 1] - block.rows[0] >= block.count or job.m.coded:  # The rows have gaps.
        fill_columns(job, block, 1, STRIP, strip)
    else:
        for j in range(job.count):
            begin = column_at(job.column, j) * job.m.n_rows + block.rows[0]
            end = begin + block.count
            simd.standardize(&line, job.centre[j], job.unit[j], block.roots, strip + j * STRIP)
    memcpy(strip + job.count * STRIP, block.roots, block.count * sizeof(double))
    simd.column_gram(block.count, job.count + 1, strip, STRIP, job.stride, out)


cdef void fill_strip(const Job* job, const Block* block, floating* strip) noexcept nogil:
    cdef Layout m = job.m
    cdef const double* centre = job.centre
    cdef const double* unit = job.unit
    cdef const int64_t* column = job.column
    cdef int64_t i, j, at, stride = job.stride, count = job.count
    cdef floating* row
    cdef double root
    for i in range(block.count):
        row, root = strip + i * stride, block.roots[i]
        row[count] = root
        if m.indices:
            for j in range(count):
                row[j] = -centre[j] * unit[j] * root
            for at in range(i * job.list_size, i * job.list_size + block.sizes[i]):
                j = block.places[at]
                row[j] = (block.values[at] - centre[j]) * unit[j] * root
        elif m.by_rows:
            at = block.rows[i] * m.n_cols
            for j in range(count):
                row[j] = (value_at(&m, at + column_at(column, j)) - centre[j]) * unit[j] * root
    if not m.indices and not m.by_rows:
        fill_columns(job, block, stride, 1, strip)


cdef void gram_part(void* context, int part, int parts) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef int64_t at = job.first + share(job.n_chosen, part, parts), i
    cdef int64_t stop = job.first + share(job.n_chosen, part + 1, parts)
    cdef double* out = job.scratch + part * job.part_size
    cdef double* strip = out + job.stride * job.stride
    cdef int64_t* cursor = <int64_t*>(strip + STRIP * job.stride)
    cdef Block block
    block.values = <double*>(cursor + job.stride)
    block.places = <int32_t*>(block.values + STRIP * job.list_size)
    if job.m.indices and not job.m.by_rows and at < stop:
        for i in range(job.count):
            cursor[i] = seek(&job.m, column_at(job.column, i), column_at(job.rows, at))
    while at < stop:
        block.count = min(<int64_t>STRIP, stop - at)
        for i in range(block.count):
            block.rows[i] = column_at(job.rows, at + i)
        for i in range(block.count):
            block.roots[i] = sqrt(job.weights[at + i] * job.weight_unit)
        if job.m.indices and job.m.by_rows:
            list_rows(job, &block)
        elif job.m.indices:
            list_columns(job, &block, cursor, <int32_t*>job.slot)
        if job.method == OUTER:
            add_outer_products(job, &block, out)
        elif job.narrow:
            add_column_products(job, &block, strip, out)
        else:
            if job.method == SINGLE:
                fill_strip(job, &block, <float*>strip)
            else:
                fill_strip(job, &block, strip)
            simd.rank_update(block.count, job.count + 1, strip, job.method == SINGLE, job.stride, 1, out)
        at += STRIP


cdef void finish(const Job* job, const double* centre, int64_t size, double ridge, double* shift,
                 double* out) noexcept nogil:
    """Undo the job's units, and move from its centres to `centre`, which is NULL for zero."""
    cdef int64_t i, j, k = job.count, stride = job.stride
    cdef const double* sums = job.scratch
    cdef double* size_of = shift + k + 1
    cdef double* cross = size_of + k + 1
    cdef double total = sums[k * stride + k] / job.weight_unit, entry
    for j in range(k):
        size_of[j] = 1 if job.method == OUTER else 1 / job.unit[j]
        shift[j] = (0 if job.method == OUTER else job.centre[j]) - (centre[j] if centre else 0)
        cross[j] = sums[j * stride + k] * size_of[j] / job.weight_unit
    for i in range(k):
        for j in range(i, k):
            entry = sums[i * stride + j] * size_of[i] * size_of[j] / job.weight_unit
            if i == j:
                entry *= 1 + ridge
            entry += shift[i] * cross[j] + (cross[i] + shift[i] * total) * shift[j]
            out[i * size + j] = out[j * size + i] = entry
        if size > k:
            out[i * size + k] = out[k * size + i] = cross[i] + shift[i] * total
    if size > k:
        out[k * size + k] = total


def gram(Panel panel, cnp.ndarray rows, cnp.ndarray weights, cnp.ndarray means, cnp.ndarray scales,
         int method):
    """The sum of weights[i] a a' over the panel's `rows` a (rising; None for all).

    Strips hold (X - means) / scales, so that neither offsets nor scales cost them precision. The diagonal
    is raised by the rounding error, which keeps the result positive semidefinite. Columns must rise.
    """
    if panel.levels is not None:
        kept = panel.levels.numbers
        centres = None if panel.centres is None else panel.centres[kept]
        numbers = Panel(panel.storage, panel.columns, centres, False, panel.entries, panel.n_threads)
        corner = gram(numbers, rows, weights, means[kept], scales[kept], method) if len(kept) else None
        return level_gram(panel, rows, weights, corner, ERRORS[DOUBLE])
    cdef Job job
    cdef int64_t j, stride = padded(panel.count + 1), total = length(weights)
    cdef double row_work = stride + stride * stride / 64
    cdef double error = ERRORS[method]
    cdef int part, parts = parts_for(total * row_work, panel.n_threads)
    job.m, job.column, job.count, job.stride, job.method = panel.m, panel.column, panel.count, stride, method
    job.rows, job.weights, job.first = integers(rows), doubles(weights), 0
    units = reciprocals(scales, panel.count)
    job.centre, job.unit = doubles(means), doubles(units)
    job.list_size = stride + 8 if panel.m.indices else 0
    job.narrow = panel.count * (1 + (method == SINGLE)) < FEW_COORDINATES  # A transposition would not pay.
    job.narrow &= not (panel.m.indices or panel.m.by_rows)
    job.part_size = stride * (stride + STRIP + 1) + 2 * STRIP * job.list_size
    cdef int64_t cleared = stride * stride if job.narrow or method == OUTER else job.part_size
    cdef int64_t most = <int64_t>(CHECKED_WORK / row_work) + STRIP * parts
    # Outer products are summed in rounds. In one long sum, equal terms all round the same way.
    cdef bint in_rounds = method == OUTER and total > max(L1_ENTRIES, stride * stride // 8) * parts
    if in_rounds:
        most, earlier = min(most, max(L1_ENTRIES, stride * stride // 8) * parts), zeros(stride * stride)
    cdef double* sums = doubles(earlier) if in_rounds else NULL
    scratch, result = empty(parts * job.part_size + 8), square(panel.size)
    slots = zeros(panel.m.line_length if panel.m.indices else 0, cnp.NPY_INT32)
    cdef int32_t* slot = <int32_t*>address(slots)
    cdef double* out = doubles(result)
    job.scratch, job.slot = aligned(scratch), slot
    with nogil:
        for part in range(parts):  # Clearing a strip would flush the cache, and only tiles read its padding.
            memset(job.scratch + part * job.part_size, 0, cleared * sizeof(double))
        job.weight_unit = 1 / max(simd.sum(total, job.weights), 1e-280)
        if panel.m.indices and panel.m.by_rows:
            for j in range(panel.count):
                slot[column_at(panel.column, j)] = j + 1
        while job.first < total:
            if job.first:
                with gil:
                    PyErr_CheckSignals()
            job.n_chosen = min(total - job.first, most)
            parallel(gram_part, &job, parts)
            job.first += job.n_chosen
            for part in range(parts if in_rounds else 0):
                simd.axpy(stride * stride, 1, job.scratch + part * job.part_size, sums)
                memset(job.scratch + part * job.part_size, 0, stride * stride * sizeof(double))
        if in_rounds:
            memcpy(job.scratch, sums, stride * stride * sizeof(double))
        for part in range(1, parts):
            simd.axpy(stride * stride, 1, job.scratch + part * job.part_size, job.scratch)
        finish(&job, panel.centre, panel.size, error, job.scratch + stride * stride, out)
    return result

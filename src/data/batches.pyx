"""Products of a view with BATCH vectors at once, which cost little more than one does.

A table has a row for each coordinate, or for each row of the data, and a column for each vector.
"""

cimport numpy as cnp
from libc.string cimport memcpy, memset

from farsa._kernels.arrays cimport doubles, length, table_of
from farsa._kernels.cpu cimport BATCH, Codes, Lines, parallel, parts_for, share, simd
from farsa._kernels.products cimport column_at
from farsa._kernels.storage cimport Layout, line_start, seek

cdef enum:
    LINES = 96  # Lines handed to a vector kernel at a time.
    CACHED = 16384  # Entries in a block of rows, so that its second product finds it in the L2 cache.
    COLUMN_ROWS = 2048  # Rows of columns that are read together: their table takes 128 KB.
    STACK_ROWS = 256  # The same for a stack of tables, or for factors: a table stays in the L1 cache.
    SPARSE_ROWS = 32768  # The same for sparse columns, which lose more by being cut: 2 MB.
    SPARSE_RUN = 4096  # The least entries of a sparse column worth two binary searches.

SIZE = BATCH


ctypedef struct Side:
    # One of the two products of a pass.
    Layout m
    Codes codes
    const int64_t* column
    int64_t count, width, block


ctypedef struct Pass:
    Side forward, backward
    const double* x  # NULL to take `rows` as they are
    double constant[BATCH]
    const double* weights  # Sparse rows of weight 0 are skipped. It may be NULL.
    BatchStage stage
    void* context
    double* rows     # a table for all rows if they are `kept`, else a block's for each part
    bint kept
    double* totals   # for each part: the stage's, and after all of those, the sums of its factors
    double* sums     # the backward product; if it is in blocks, of the full width and for each part


cdef Side side_of(View view) noexcept:
    cdef double rows_per_entry = view.m.n_rows / (view.entries + 1.0), block = COLUMN_ROWS
    if view.m.by_rows:
        block = max(min(CACHED * rows_per_entry, LINES), 24) // 24 * 24  # whole groups of dense lines
    elif view.m.indices:
        block = max(<double>SPARSE_ROWS, SPARSE_RUN * view.n_lines * rows_per_entry)
    elif view.codes.count:
        block = STACK_ROWS
    return Side(view.m, view.codes, view.column, view.n_lines, view.width, <int64_t>min(block, view.m.n_rows))


cdef void multiply_rows(const Layout* m, const double* weights, int64_t first, int64_t last, bint transposed,
                        const double* v, double* out) noexcept nogil:
    """out += B v, or B'v, for the block B of rows [first, last). Tables over rows start at `first`."""
    cdef int64_t begin[LINES]
    cdef int64_t end[LINES]
    cdef Lines lines = Lines(m.values, m.indices, &begin[0], &end[0], 0, m.single, m.wide, False)
    cdef int64_t at = 0, i
    while at < last - first:
        lines.count = min(<int64_t>LINES, last - first - at)
        for i in range(lines.count):
            begin[i], end[i] = line_start(m, first + at + i), line_start(m, first + at + i + 1)
        for i in range(lines.count if weights and m.indices else 0):
            end[i] = end[i] if weights[first + at + i] else begin[i]
        if transposed:
            simd.batch_combine(&lines, v + at * BATCH, out)
        else:
            simd.batch_dots(&lines, v, out + at * BATCH)
        at += LINES


cdef inline bint is_zero(const double* row) noexcept nogil:
    cdef int k
    for k in range(BATCH):
        if row[k] != 0:
            return False
    return True


cdef void multiply_columns(const Side* s, int64_t at, int64_t first, int64_t last, bint transposed,
                           const double* v, double* out) noexcept nogil:
    """The same for LINES columns from `at` on."""
    cdef int64_t begin[LINES]
    cdef int64_t end[LINES]
    cdef double factors[LINES * BATCH]
    cdef Layout m = s.m
    cdef Lines lines = Lines(m.values, m.indices, &begin[0], &end[0], 0, m.single, m.wide, False)
    cdef int64_t j, origin = first * BATCH if m.indices else 0
    for j in range(at, min(at + LINES, s.count)):
        if transposed or not is_zero(v + j * BATCH):
            begin[lines.count] = seek(&m, column_at(s.column, j), first)
            end[lines.count] = seek(&m, column_at(s.column, j), last)
            if not transposed:
                memcpy(factors + lines.count * BATCH, v + j * BATCH, BATCH * sizeof(double))
            lines.count += 1
    if transposed:
        simd.batch_dots(&lines, v - origin, out + at * BATCH)
    else:
        simd.batch_combine(&lines, factors, out - origin)


cdef void multiply_block(const Side* s, const double* weights, int64_t first, int64_t last, bint transposed,
                         const double* v, double* out) noexcept nogil:
    """The same for all columns, in any layout."""
    cdef int64_t i
    if s.m.by_rows:
        multiply_rows(&s.m, weights, first, last, transposed, v, out)
        return
    for i in range((s.count + LINES - 1) // LINES):
        multiply_columns(s, i * LINES, first, last, transposed, v, out)
    if s.codes.count and transposed:
        simd.batch_tally(&s.codes, first, last - first, v, out + s.count * BATCH)
    elif s.codes.count:
        simd.batch_look_up(&s.codes, first, last - first, v + s.count * BATCH, out)


cdef void add_rows(int64_t count, const double* rows, const double* factors, double* out) noexcept nogil:
    """out += factors'rows, where NULL stands for ones."""
    cdef double sums[BATCH]
    cdef int64_t i
    cdef int k
    memset(sums, 0, sizeof(sums))
    for i in range(count):
        for k in range(BATCH):
            sums[k] += rows[i * BATCH + k] * factors[i] if factors else rows[i * BATCH + k]
    for k in range(BATCH):
        out[k] += sums[k]


cdef void rows_part(void* context, int part, int parts) noexcept nogil:
    cdef Pass* p = <Pass*>context
    cdef const Side* s = &p.forward
    cdef int64_t first = share(s.m.n_rows, part, parts), stop = share(s.m.n_rows, part + 1, parts), last, i
    cdef int64_t size = p.backward.width * BATCH if p.sums else 0
    cdef double* z
    while first < stop:
        last, z = min(first + s.block, stop), p.rows + (first if p.kept else part * s.block) * BATCH
        if p.x:
            for i in range(last - first):
                memcpy(z + i * BATCH, p.constant, BATCH * sizeof(double))
            multiply_block(s, p.weights, first, last, False, p.x, z)
        if p.stage:
            p.stage(p.context, first, last, z, p.totals + part * BATCH)
        if p.sums:
            add_rows(last - first, z, NULL, p.totals + (parts + part) * BATCH)
            if p.backward.m.by_rows or p.backward.codes.count:
                multiply_block(&p.backward, p.weights, first, last, True, z, p.sums + part * size)
        first = last


cdef void columns_part(void* context, int part, int parts) noexcept nogil:
    """The parts take turns, since neighbouring columns tend to be alike in length."""
    cdef Pass* p = <Pass*>context
    cdef const Side* s = &p.backward
    cdef int64_t first = 0, last, at
    while first < s.m.n_rows:
        last, at = min(first + s.block, s.m.n_rows), part * LINES
        while at < s.count:
            multiply_columns(s, at, first, last, True, p.rows + first * BATCH, p.sums)
            at += parts * LINES
        first = last


cdef int parts_of(View view) noexcept:
    return parts_for(view.entries + 16 * view.m.n_rows, view.n_threads)


cdef cnp.ndarray plan_forward(Pass* p, View view, cnp.ndarray table):
    """The result holds the coefficients, at the view's full width."""
    cdef const double* x = doubles(table)
    cdef int64_t j
    cdef int k
    p.forward = side_of(view)
    memset(p.constant, 0, BATCH * sizeof(double))
    if view.centre:
        add_rows(view.count, x, view.centre, p.constant)
        for k in range(BATCH):
            p.constant[k] = (x[view.count * BATCH + k] if view.intercept else 0) - p.constant[k]
    if view.position:
        whole = table_of(view.width, True)
        for j in range(view.count):
            memcpy(doubles(whole) + view.position[j] * BATCH, x + j * BATCH, BATCH * sizeof(double))
        table = whole
    p.x = doubles(table)
    return table


cdef void centre_sums(View view, const double* total, double* out) noexcept nogil:
    """Turn X'r into A'r, given the sum of r."""
    cdef int64_t j, k
    for j in range(view.count if view.centre else 0):
        for k in range(BATCH):
            out[j * BATCH + k] -= view.centre[j] * total[k]
    if view.intercept:
        memcpy(out + view.count * BATCH, total, BATCH * sizeof(double))


cdef cnp.ndarray run(Pass* p, int parts, View back, cnp.ndarray result):
    """Put A'r for the view `back` into `result`, unless both are None. Returns a row of totals a part."""
    cdef int64_t j, size = 0 if back is None else back.width * BATCH
    cdef int part, back_parts = 1 if back is None else parts_of(back)
    totals = table_of(2 * parts, True)
    cdef double* out = doubles(result)
    p.totals, p.sums = doubles(totals), out
    cdef double* total = p.totals + parts * BATCH
    if back is not None:
        p.backward = side_of(back)
        if back.in_blocks() and (parts > 1 or back.position):
            sums = table_of(parts * back.width, True)
            p.sums = doubles(sums)
    with nogil:
        if out:
            memset(out, 0, back.size * BATCH * sizeof(double))
        parallel(rows_part, p, parts)
        if out and not back.in_blocks():
            parallel(columns_part, p, back_parts)
        for part in range(1, parts):
            simd.axpy(BATCH, 1, total + part * BATCH, total)
            if p.sums != out:
                simd.axpy(size, 1, p.sums + part * size, p.sums)
        for j in range(back.count if p.sums != out else 0):
            memcpy(out + j * BATCH, p.sums + column_at(back.position, j) * BATCH, BATCH * sizeof(double))
        if out:
            centre_sums(back, total, out)
    return totals[:parts]


cdef cnp.ndarray traverse(View view, cnp.ndarray table, BatchStage stage, void* context, View back,
                          cnp.ndarray out, const double* weights):
    """Block by block: z = A x for `view`, and r = stage(z). The rest is as in `run`.

    Without `back`, r goes into `out` unless that is None. The stage must make r zero, whatever z is, where
    the `weights` are zero.
    """
    cdef Pass p
    cdef bint in_blocks = back is not None and back.in_blocks()
    cdef int parts = parts_of(back if in_blocks else view)
    _coefficients = plan_forward(&p, view, table)
    p.stage, p.context, p.kept = stage, context, out is not None and not in_blocks
    if p.kept and back is None:
        rows, out = out, None
    else:
        rows = table_of(view.m.n_rows if p.kept else parts * p.forward.block, False)
    p.rows, p.weights = doubles(rows), weights
    return run(&p, parts, back, out)


def products(View view, cnp.ndarray table, cnp.ndarray out):
    """Put A table into `out`."""
    cdef Pass p
    _coefficients = plan_forward(&p, view, table)
    p.stage, p.weights, p.rows, p.kept = NULL, NULL, doubles(out), True
    run(&p, parts_of(view), None, None)


def transposed_products(View view, cnp.ndarray rows, cnp.ndarray out):
    """Put A'rows into `out`."""
    cdef Pass p
    p.forward, p.x, p.stage, p.rows, p.kept = side_of(view), NULL, NULL, doubles(rows), True
    p.weights = NULL
    run(&p, parts_of(view), view, out)


ctypedef struct Stack:
    Side side
    int64_t depth, size
    const double* rows
    double* out


cdef void stack_part(void* context, int part, int parts) noexcept nogil:
    cdef Stack* p = <Stack*>context
    cdef int64_t first = 0, last, at, t, n_rows = p.side.m.n_rows
    while first < n_rows:
        last, at = min(first + STACK_ROWS, n_rows), part * LINES
        while at < p.side.count:
            for t in range(p.depth):
                multiply_columns(&p.side, at, first, last, True, p.rows + (t * n_rows + first) * BATCH,
                                 p.out + t * p.size * BATCH)
            at += parts * LINES
        first = last


def stacked_products(View view, cnp.ndarray stack):
    """A' times each of a stack of tables, side by side, in one reading of dense columns."""
    cdef int64_t t, depth = length(stack), n_rows = view.m.n_rows
    sums = table_of(depth * view.size, True)
    cdef Stack p = Stack(side_of(view), depth, view.size, doubles(stack), doubles(sums))
    cdef int parts = parts_for(view.entries * depth, view.n_threads)
    cdef double total[BATCH]
    with nogil:
        parallel(stack_part, &p, parts)
        for t in range(depth):
            memset(total, 0, sizeof(total))
            add_rows(n_rows, p.rows + t * n_rows * BATCH, NULL, total)
            centre_sums(view, total, p.out + t * p.size * BATCH)
    return sums.reshape(depth, view.size, BATCH).transpose(1, 0, 2).reshape(view.size, depth * BATCH)


def table(int64_t count):
    """One that is not cleared, and starts on a cache line."""
    return table_of(count, False)

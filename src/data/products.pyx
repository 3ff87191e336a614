"""Products with some columns of a matrix, in one blocked pass over the rows."""

cimport numpy as cnp
from libc.string cimport memcpy, memset

from farsa._kernels.arrays cimport aligned, doubles, empty, integers, length, zeros
from farsa._kernels.cpu cimport Codes, Lines, parallel, parts_for, share, simd
from farsa._kernels.levels cimport Levels
from farsa._kernels.operators cimport Operator
from farsa._kernels.storage cimport line_start, seek

cdef enum:
    LINES = 256  # Lines handed to a vector kernel at a time.
    CACHED = 16384  # Entries in a block of rows, so that its second product finds it in the L2 cache.
    LONG_VECTOR = 200000  # Entries of a vector that no longer fit the L2 cache.
    RUN = 512  # The least rows of a dense column worth streaming.
    FACTOR_RUN = 4096  # The same beside factors, whose slow sums let the prefetcher lose the columns.
    SPARSE_RUN = 4096  # The least entries of a sparse column worth two binary searches.


ctypedef struct Pass:
    Layout m
    Codes codes
    const int64_t* column
    int64_t count, width, block, part_size
    double* scratch  # for each part: its total, its sum of r, z, r, its sums and its squares
    bint centred     # whether the sum of r is needed
    const double* x
    double constant  # is added to z; without x and r, it stands for each entry of r
    Stage stage
    void* context
    const double* r
    double* out
    double* squares


cdef inline void multiply_levels(const Pass* p, int64_t first, int64_t last, bint transposed, const double* v,
                                 double* out) noexcept nogil:
    if transposed:
        simd.tally(&p.codes, first, last - first, v, out + p.count)
    else:
        simd.look_up(&p.codes, first, last - first, v + p.count, out)


cdef void multiply(const Pass* p, int64_t first, int64_t last, bint transposed, const double* v,
                   double* out, double* squares) noexcept nogil:
    """out += B v, or B'v, for the block B of rows [first, last). Vectors over rows start at `first`."""
    cdef int64_t begin[LINES + 1]
    cdef int64_t end[LINES]
    cdef double factor[LINES]
    cdef Layout m = p.m
    cdef Lines lines = Lines(m.values, m.indices, &begin[0], &end[0], 0, m.single, m.wide, False)
    cdef int64_t at = 0, i, j, origin = 0 if m.indices == NULL else first
    if m.by_rows:
        lines.end, lines.scattered = begin + 1, m.n_cols > LONG_VECTOR
        while at < last - first:
            lines.count = min(<int64_t>LINES, last - first - at)
            for i in range(lines.count + 1):
                begin[i] = line_start(&m, first + at + i)
            if transposed:
                simd.combine(&lines, v + at, out, squares)
            else:
                simd.dots(&lines, v, out + at, squares + at if squares else NULL)
            at += LINES
        return
    while at < p.count:
        lines.count = 0
        if transposed and m.indices == NULL:
            lines.count = min(<int64_t>LINES, p.count - at)
            for j in range(lines.count):
                begin[j] = column_at(p.column, at + j) * m.n_rows + first
            end[0] = begin[0] + last - first
        for j in range(at + lines.count, min(at + LINES, p.count)):
            if transposed or v[j] != 0:
                begin[lines.count] = seek(&m, column_at(p.column, j), first)
                end[lines.count] = seek(&m, column_at(p.column, j), last)
                factor[lines.count] = 0 if transposed else v[j]
                lines.count += 1
        if transposed:
            simd.dots(&lines, v - origin, out + at, squares + at if squares else NULL)
        else:
            simd.combine(&lines, factor, out - origin, squares - origin if squares else NULL)
        at += LINES
    if p.codes.count:
        multiply_levels(p, first, last, transposed, v, out)
        if squares:  # Their entries are 0 and 1.
            multiply_levels(p, first, last, transposed, v, squares)


cdef void traverse_part(void* context, int part, int parts) noexcept nogil:
    cdef Pass* p = <Pass*>context
    cdef double* totals = p.scratch + part * p.part_size
    cdef double* z = totals + 8
    cdef double* r = z + p.block
    cdef double* sums = r + p.block
    cdef double* squares = sums + p.width if p.squares else NULL
    cdef int64_t first = share(p.m.n_rows, part, parts), stop = share(p.m.n_rows, part + 1, parts), last, i
    cdef double constant = p.constant
    cdef const double* factors = r
    totals[0] = totals[1] = 0
    if p.out:
        memset(sums, 0, (2 if squares else 1) * p.width * sizeof(double))
    for i in range(0 if p.x or p.r else p.block):
        r[i] = constant
    while first < stop:
        last = min(first + p.block, stop)
        if p.x:
            for i in range(last - first):
                z[i] = constant
            multiply(p, first, last, False, p.x, z, NULL)
            totals[0] += p.stage(p.context, first, last, z, r)
        elif p.r:
            factors = p.r + first
        if p.out:
            totals[1] += simd.sum(last - first, factors) if p.centred else 0
            multiply(p, first, last, True, factors, sums, squares)
        first = last


cdef void squares_part(void* context, int part, int parts) noexcept nogil:
    cdef Pass* p = <Pass*>context
    cdef double* unused = p.scratch + part * p.part_size
    cdef int64_t first = share(p.m.n_rows, part, parts), stop = share(p.m.n_rows, part + 1, parts)
    while first < stop:
        memset(unused, 0, p.block * sizeof(double))
        multiply(p, first, min(first + p.block, stop), False, p.x, unused, p.out + first)
        first += p.block


cdef void multiply_turns(const Pass* whole, int part, int parts, bint transposed, const double* v,
                         double* out) noexcept nogil:
    """A part's share of whole sparse columns, which need no search. Neighbours tend to be alike in length."""
    cdef Pass p = whole[0]
    cdef int64_t turn = min(max(whole.count // (16 * parts), 1), LINES), first = part * turn
    while first < whole.count:
        p.count = min(turn, whole.count - first)
        if p.column:
            p.column = whole.column + first
        else:
            p.m.starts = <char*>whole.m.starts + first * (8 if p.m.wide else 4)
        if transposed:
            multiply(&p, 0, p.m.n_rows, True, v, out + first, p.squares + first if p.squares else NULL)
        else:
            multiply(&p, 0, p.m.n_rows, False, v + first, out, NULL)
        first += parts * turn


cdef void columns_part(void* context, int part, int parts) noexcept nogil:
    cdef Pass* p = <Pass*>context
    multiply_turns(p, part, parts, True, p.r, p.out)


cdef void margins_part(void* context, int part, int parts) noexcept nogil:
    """The first of three steps for short sparse columns: each part's columns give a z for all rows."""
    cdef Pass* p = <Pass*>context
    cdef double* z = p.scratch + part * p.part_size + 8
    memset(z, 0, p.m.n_rows * sizeof(double))
    multiply_turns(p, part, parts, False, p.x, z)


cdef void stage_part(void* context, int part, int parts) noexcept nogil:
    """The second: for a part's rows, the sum of those, and their stage. r follows the first part's z."""
    cdef Pass* p = <Pass*>context
    cdef int64_t first = share(p.m.n_rows, part, parts), last = share(p.m.n_rows, part + 1, parts), i
    cdef double* totals = p.scratch + part * p.part_size
    cdef double* z = p.scratch + 8 + first
    cdef int other
    for i in range(last - first):
        z[i] += p.constant
    for other in range(1, parts):
        simd.axpy(last - first, 1, z + other * p.part_size, z)
    totals[0] = p.stage(p.context, first, last, z, z + p.block)
    totals[1] = simd.sum(last - first, z + p.block) if p.out else 0


cdef void powers_part(void* context, int part, int parts) noexcept nogil:
    """With equal weights, the moments of a column need no indices."""
    cdef Pass* p = <Pass*>context
    cdef int64_t j, line
    for j in range(share(p.count, part, parts), share(p.count, part + 1, parts)):
        line = column_at(p.column, j)
        simd.powers(p.m.values, p.m.single, line_start(&p.m, line), line_start(&p.m, line + 1), p.out + j,
                    p.squares + j)
        p.out[j], p.squares[j] = p.out[j] * p.constant, p.squares[j] * p.constant


cdef inline Pass plan(View view) noexcept nogil:
    return Pass(view.m, view.codes, view.column, view.n_lines, view.width, view.block, view.part_size,
                view.scratch, view.centre != NULL or view.intercept, NULL, 0, NULL, NULL, NULL, NULL, NULL)


cdef double keep_products(void* out, int64_t first, int64_t last, double* z, double* r) noexcept nogil:
    memcpy(<double*>out + first, z, (last - first) * sizeof(double))
    return 0


cdef double weigh_products(void* weights, int64_t first, int64_t last, double* z, double* r) noexcept nogil:
    cdef int64_t i
    for i in range(last - first):
        r[i] = z[i] * (<double*>weights)[first + i]
    return 0


cdef class View:
    """A = X[:, columns] - centres, or with an `intercept`, A = [X[:, columns] - centres, 1].

    `columns` is None for all, and `centres` may be None without an intercept. `entries` is how many stored
    entries a pass reads. A view holds scratch memory, so it serves one caller at a time.

    With `levels`, those say what the columns are: the storage is by columns, and `columns` are their lines.
    """

    def __init__(self, Storage storage, cnp.ndarray columns, cnp.ndarray centres, bint intercept,
                 int64_t entries, int n_threads, Levels levels=None):
        self.storage, self.m, self.entries, self.n_threads = storage, storage.layout, entries, n_threads
        self.columns, self.column = columns, integers(columns)
        self.centres, self.centre = centres, doubles(centres)
        self.count = self.n_lines = self.width = self.m.n_cols if columns is None else length(columns)
        if self.m.by_rows:
            self.position, self.width = self.column, self.m.n_cols
        elif levels is not None:
            self.levels, self.codes, self.position = levels, levels.codes, integers(levels.positions)
            self.count, self.width = length(levels.positions), self.n_lines + levels.n_levels + 1
        self.intercept, self.size = intercept, self.count + intercept
        self.parts = parts_for(entries + 4 * self.m.n_rows, n_threads)
        cdef double rows_per_entry = self.m.n_rows / (entries + 1.0)
        cdef double block = min(CACHED * rows_per_entry, 1024)
        if not self.m.by_rows:
            block = max(block, RUN if self.m.indices == NULL else SPARSE_RUN * self.n_lines * rows_per_entry)
        if levels is not None:
            block = max(block, FACTOR_RUN)
        # Threads that split the rows of short columns would each pay for every column.
        self.splits_columns = (self.parts > 1 and self.m.indices != NULL and not self.in_blocks()
                               and block >= self.m.n_rows and entries > 2 * self.parts * self.m.n_rows)
        block = self.m.n_rows if self.splits_columns else min(block, self.m.n_rows // self.parts)
        self.block = (<int64_t>block // 8 + 1) * 8
        self.part_size = (8 + 2 * self.block + 2 * self.width + 7) // 8 * 8
        self.workspace = empty(self.parts * self.part_size + self.width + 8)
        self.scratch = aligned(self.workspace)

    cdef bint in_blocks(self) noexcept nogil:
        """Whether its sums can only be formed by blocks of rows, and not a column at a time."""
        return self.m.by_rows or self.codes.count > 0

    cdef const double* spread(self, const double* x) noexcept nogil:
        """x as a vector of the full width."""
        cdef double* whole = self.scratch + self.parts * self.part_size
        cdef int64_t j
        if self.position == NULL:
            return x
        memset(whole, 0, self.width * sizeof(double))
        for j in range(self.count):
            whole[self.position[j]] = x[j]
        return whole

    cdef void gather(self, int parts, int64_t offset, double* out) noexcept nogil:
        """Add up the parts' sums, in a fixed order."""
        cdef double* sums = self.scratch + 8 + 2 * self.block + offset
        cdef int64_t j
        cdef int part
        for part in range(1, parts):
            simd.axpy(self.width, 1, sums + part * self.part_size, sums)
        for j in range(self.count):
            out[j] = sums[column_at(self.position, j)]

    cdef void centre_sums(self, double total, double* out) noexcept nogil:
        """Turn X'r into A'r, given the sum of r."""
        if self.centre:
            simd.axpy(self.count, -total, self.centre, out)
        if self.intercept:
            out[self.count] = total

    cdef double traverse(self, const double* x, Stage stage, void* context, double* out) noexcept nogil:
        """Block by block: z = A x, r = stage(z), and unless `out` is NULL, out = A'r. Sums the stages."""
        cdef Pass p = plan(self)
        cdef double total = 0, total_r = 0
        cdef int part
        p.x, p.stage, p.context, p.out = self.spread(x), stage, context, out
        if self.centre:
            p.constant = (x[self.count] if self.intercept else 0) - simd.dot(self.count, self.centre, x)
        if self.splits_columns:
            parallel(margins_part, &p, self.parts)
        parallel(stage_part if self.splits_columns else traverse_part, &p, self.parts)
        for part in range(self.parts):
            total += self.scratch[part * self.part_size]
            total_r += self.scratch[part * self.part_size + 1]
        if out and self.splits_columns:
            memset(out, 0, self.count * sizeof(double))
            p.r = self.scratch + 8 + self.block
            parallel(columns_part, &p, self.parts)
        elif out:
            self.gather(self.parts, 0, out)
        if out:
            self.centre_sums(total_r, out)
        return total

    cdef double sums(self, const double* r, double* out, double* squares) noexcept nogil:
        """Put X'r into `out`, and (X * X)'r into `squares` unless it is NULL. Both start at zero.

        With `squares`, r may be NULL for equal weights that sum to 1.
        """
        cdef Pass p = plan(self)
        p.r, p.out, p.squares, p.constant = r, out, squares, 1.0 / self.m.n_rows
        if r == NULL and not self.in_blocks():
            parallel(powers_part, &p, self.parts)
        elif self.m.indices and not self.in_blocks():
            parallel(columns_part, &p, self.parts)
        else:
            parallel(traverse_part, &p, self.parts)
            self.gather(self.parts, 0, out)
            if squares:
                self.gather(self.parts, self.width, squares)
        return simd.sum(self.m.n_rows, r) if self.centre and r else 0

    def product(self, cnp.ndarray x):
        """A x"""
        result = empty(self.m.n_rows)
        cdef double* out = doubles(result)
        cdef const double* coefficients = doubles(x)
        with nogil:
            self.traverse(coefficients, keep_products, out, NULL)
        return result

    def transposed_product(self, cnp.ndarray r):
        """A'r"""
        result = zeros(self.size)
        cdef double* out = doubles(result)
        cdef const double* factors = doubles(r)
        with nogil:
            self.centre_sums(self.sums(factors, out, NULL), out)
        return result

    def moments(self, cnp.ndarray weights):
        """X'weights and (X * X)'weights, of the columns as they are stored. None gives their means."""
        sums, squares = zeros(self.count), zeros(self.count)
        cdef double* first = doubles(sums)
        cdef double* second = doubles(squares)
        cdef const double* factors = doubles(weights)
        with nogil:
            self.sums(factors, first, second)
        return sums, squares

    def squared_product(self, cnp.ndarray x):
        """(X * X) x, of the columns as they are stored."""
        result = zeros(self.m.n_rows)
        cdef Pass p = plan(self)
        p.x, p.out = self.spread(doubles(x)), doubles(result)
        with nogil:
            parallel(squares_part, &p, self.parts)
        return result


cdef class WeightedGram(Operator):
    """The operator A' diag(weights) A."""

    cdef View view
    cdef cnp.ndarray weights
    cdef double* weight

    def __init__(self, View view, cnp.ndarray weights):
        self.size, self.view, self.weights, self.weight = view.size, view, weights, doubles(weights)

    cdef int apply(self, const double* v, double* out) except -1 nogil:
        self.view.traverse(v, weigh_products, self.weight, out)
        return 0

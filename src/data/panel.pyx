"""Products with some columns of a matrix, in one blocked pass over the rows.

A pass takes one vector, or LANES of them for about the price of two: an array with a column for each lane.
"""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from farsa._kernels.arrays cimport doubles, empty, integers, lanes_of, length, zeros
from farsa._kernels.cpu cimport LANES, Lines, parallel, parts_for, share, simd
from farsa._kernels.operators cimport Operator
from farsa._kernels.storage cimport line_start, seek
from farsa._kernels.tuning cimport BLOCK_ENTRIES, L1_ENTRIES, LEAST_RUN

cdef enum:
    LINES = 96  # Lines handed to a vector kernel at a time: whole groups of 24.
    TILE_COLUMNS = 8  # Coded columns are decoded so many at a time,
    TILE_ROWS = 512   # and in so many rows; or in half as many beside lanes.

globals()["LANES"] = LANES


cdef inline void apply(const Lines* lines, int lanes, bint dots, const double* v, double* out,
                       double* squares) noexcept nogil:
    """Add to `out` each line's product with v, or else the lines' combination by v."""
    if lanes > 1 and dots:
        simd.lane_dots(lines, v, out)
    elif lanes > 1:
        simd.lane_combine(lines, v, out)
    elif dots:
        simd.dots(lines, v, out, squares)
    else:
        simd.combine(lines, v, out, squares)


cdef inline double* past(double* optional, int64_t count) noexcept nogil:
    return optional + count if optional else NULL


cdef void multiply_rows(Pass p, const Layout* m, int64_t first, int64_t last, bint transposed,
                        const double* v, double* out, double* squares) noexcept nogil:
    """out += B v, or B'v, for the block B of rows [first, last). What goes by rows starts at `first`."""
    cdef int64_t begin[LINES]
    cdef int64_t end[LINES]
    cdef Lines lines = Lines(m.values, m.indices, &begin[0], &end[0], 0, m.single, m.wide,
                             m.n_cols > 12 * BLOCK_ENTRIES)
    cdef int64_t at = 0, i
    while at < last - first:
        lines.count = min(<int64_t>LINES, last - first - at)
        for i in range(lines.count):
            begin[i], end[i] = line_start(m, first + at + i), line_start(m, first + at + i + 1)
        for i in range(lines.count if p.weights and m.indices else 0):
            end[i] = end[i] if p.weights[first + at + i] else begin[i]
        if transposed:
            apply(&lines, p.lanes, False, v + at * p.lanes, out, squares)
        else:
            apply(&lines, p.lanes, True, v, out + at * p.lanes, past(squares, at))
        at += LINES


cdef void apply_coded(const Layout* m, const int64_t* columns, int64_t count, int64_t first, int64_t last,
                      int lanes, bint dots, const double* v, double* out, double* squares) noexcept nogil:
    """As `apply`, for rows [first, last) of some columns."""
    cdef double memory[TILE_COLUMNS * TILE_ROWS + 8]
    cdef double* tile = <double*>((<size_t>memory + 63) & ~<size_t>63)
    cdef int64_t begin[TILE_COLUMNS]
    cdef int64_t end, j, k, at = 0, run = TILE_ROWS // (1 + (lanes > 1))
    cdef Lines lines = Lines(tile, NULL, &begin[0], &end, 0, False, False, False)
    while at < last - first:
        end, j = min(run, last - first - at), 0
        while j < count:
            lines.count = min(<int64_t>TILE_COLUMNS, count - j)
            for k in range(lines.count):
                begin[k] = k * run
                simd.decode(m.coded + columns[j + k], first + at, end, tile + k * run)
            if dots:
                apply(&lines, lanes, True, v + at * lanes, out + j * lanes, past(squares, j))
            else:
                apply(&lines, lanes, False, v + j * lanes, out + at * lanes, past(squares, at))
            j += TILE_COLUMNS
        at += run


cdef inline void multiply_columns(Panel panel, int lanes, int64_t at, int64_t stop, int64_t first,
                                  int64_t last, bint transposed, const double* v, double* out,
                                  double* squares) noexcept nogil:
    """The same for at most LINES columns, from `at` to `stop`."""
    cdef int64_t begin[LINES]
    cdef int64_t end[LINES]
    cdef double factors[LINES * LANES]
    cdef Layout m = panel.m
    cdef const int64_t* column = panel.column
    cdef Lines lines = Lines(m.values, m.indices, &begin[0], &end[0], 0, m.single, m.wide, False)
    cdef int64_t j, k, count = 0, origin = first if m.indices else 0
    cdef bint counts = True
    for j in range(at, min(stop, panel.n_lines)):
        for k in range(0 if transposed else lanes):
            factors[count * lanes + k] = v[j * lanes + k]
            counts = (k > 0 and counts) | (v[j * lanes + k] != 0)
        if counts and m.indices:
            begin[count] = seek(&m, column_at(column, j), first)
            end[count] = seek(&m, column_at(column, j), last)
        elif m.coded:
            begin[count] = column_at(column, j)
        elif counts:
            begin[count] = column_at(column, j) * m.n_rows + first
            end[count] = begin[count] + last - first
        count += counts
    lines.count = count
    if m.coded:
        apply_coded(&m, begin, count, first, last, lanes, transposed, v if transposed else factors,
                    out + at * lanes * transposed, past(squares, at * transposed))
    elif transposed:
        apply(&lines, lanes, True, v - origin * lanes, out + at * lanes, past(squares, at))
    else:
        apply(&lines, lanes, False, factors, out - origin * lanes, past(squares, -origin))


cdef void multiply_levels(Panel panel, int lanes, int64_t first, int64_t last, bint transposed,
                          const double* v, double* out) noexcept nogil:
    if lanes > 1 and transposed:
        simd.lane_tally(&panel.codes, first, last - first, v, out + panel.n_lines * LANES)
    elif lanes > 1:
        simd.lane_look_up(&panel.codes, first, last - first, v + panel.n_lines * LANES, out)
    elif transposed:
        simd.tally(&panel.codes, first, last - first, v, out + panel.n_lines)
    else:
        simd.look_up(&panel.codes, first, last - first, v + panel.n_lines, out)


cdef void multiply(Pass p, Panel panel, int64_t first, int64_t last, bint transposed, const double* v,
                   double* out, double* squares) noexcept nogil:
    """The same for all columns, in any layout."""
    cdef int64_t i
    if panel.m.by_rows:
        multiply_rows(p, &panel.m, first, last, transposed, v, out, squares)
        return
    for i in range((panel.n_lines + LINES - 1) // LINES):
        multiply_columns(panel, p.lanes, i * LINES, (i + 1) * LINES, first, last, transposed, v, out, squares)
    if panel.codes.count:
        multiply_levels(panel, p.lanes, first, last, transposed, v, out)
        if squares:  # Their entries are 0 and 1.
            multiply_levels(panel, 1, first, last, transposed, v, squares)


cdef void add_rows(int64_t count, int lanes, const double* rows, const double* factors,
                   double* out) noexcept nogil:
    """out += factors'rows, where NULL stands for ones."""
    cdef double sums[LANES]
    cdef int64_t i, k
    if lanes == 1:
        out[0] += simd.dot(count, rows, factors) if factors else simd.sum(count, rows)
        return
    memset(sums, 0, sizeof(sums))
    for i in range(count):
        for k in range(LANES):
            sums[k] += rows[i * LANES + k] * factors[i] if factors else rows[i * LANES + k]
    simd.axpy(LANES, 1, sums, out)


cdef void rows_part(void* context, int part, int parts) noexcept nogil:
    (<Pass>context).by_rows(part)


cdef void columns_part(void* context, int part, int parts) noexcept nogil:
    (<Pass>context).by_columns(part, parts)


cdef inline cnp.ndarray vectors(int64_t count, int lanes):
    return lanes_of(count, False) if lanes > 1 else empty(count)


cdef class Pass:
    """Block by block: z = A x for the `panel` A, r = stage(z), and then B'r for the panel B that is `back`.

    Either may be None. `rows` may take r, or without a `panel` gives it. The lanes skip sparse rows whose
    `weights` are 0, and the stage must make r zero there.
    """

    def __init__(self, Panel panel, Panel back, int lanes, cnp.ndarray rows, cnp.ndarray weights=None):
        self.panel, self.back, self.lanes = panel, back, lanes
        cdef bint by_rows = back is not None and (back.m.by_rows or back.codes.count)
        cdef Panel lead = back if by_rows or panel is None else panel
        self.parts, self.block = lead.parts, min(lead.block_for(lanes), lead.m.n_rows)
        if panel is not None and panel.m.indices and not panel.m.by_rows:  # Each block searches each column.
            self.block = max(self.block, min(panel.block_for(lanes), lead.m.n_rows))
        # Threads that split the rows of short columns would each pay for every column.
        cdef bint splits_well = self.parts == 1 or self.block < lead.m.n_rows or not lead.m.indices
        self.is_fused = by_rows or (back is panel and lanes == 1 and splits_well)
        self.keeps_rows = rows is not None or (back is not None and not self.is_fused)
        if rows is None:
            rows = vectors(lead.m.n_rows if self.keeps_rows else self.parts * self.block, lanes)
        spread = vectors(panel.width, lanes) if panel is not None and panel.position else None
        has_sums = self.is_fused and (self.parts > 1 or back.position != NULL)
        sums = vectors(self.parts * back.width, lanes) if has_sums else None
        self.totals, self.arrays = zeros(3 * self.parts * LANES), (rows, spread, sums, weights)
        self.rows, self.spread, self.sums = doubles(rows), doubles(spread), doubles(sums)
        self.weights = doubles(weights) if lanes > 1 else NULL

    cdef void by_rows(self, int part) noexcept nogil:
        cdef int64_t n_rows = self.panel.m.n_rows if self.x else self.back.m.n_rows, lanes = self.lanes, i
        cdef int64_t first = share(n_rows, part, self.parts), stop = share(n_rows, part + 1, self.parts), last
        cdef double* totals = <double*>cnp.PyArray_DATA(self.totals) + 3 * part * LANES
        cdef double* sums = self.sums + part * self.back.width * lanes if self.sums else self.out
        cdef double constant = self.constant[0]
        cdef double* z
        memset(totals + 2 * LANES, 0, LANES * sizeof(double))
        if self.sums:
            memset(sums, 0, self.back.width * lanes * sizeof(double))
        while first < stop:
            last = min(first + self.block, stop)
            z = self.rows + (first if self.keeps_rows else part * self.block) * lanes
            for i in range(last - first if self.x and lanes == 1 else 0):
                z[i] = constant
            for i in range(last - first if self.x and lanes > 1 else 0):
                memcpy(z + i * LANES, self.constant, LANES * sizeof(double))
            if self.x:
                multiply(self, self.panel, first, last, False, self.x, z, past(self.squares, first))
            if self.stage:
                self.stage(self.context, first, last, z, totals)
            if self.out and self.back.centre:
                add_rows(last - first, lanes, z, NULL, totals + 2 * LANES)
            if self.is_fused:
                multiply(self, self.back, first, last, True, z, sums,
                         past(self.squares, part * self.back.width))
            first = last

    cdef void by_columns(self, int part, int parts) noexcept nogil:
        """The parts take turns, since neighbouring columns tend to be alike in length."""
        cdef int64_t first = 0, last, at, count = self.back.n_lines, block = self.back.block_for(self.lanes)
        cdef int64_t turn = LINES if parts == 1 else min(count // (8 * parts) + 1, LINES)
        while first < self.back.m.n_rows:
            last, at = min(first + block, self.back.m.n_rows), part * turn
            while at < count:
                multiply_columns(self.back, self.lanes, at, at + turn, first, last, True,
                                 self.rows + first * self.lanes, self.out, self.squares)
                at += parts * turn
            first = last

    cdef void run(self, const double* x, Stage stage, void* context, double* out) noexcept nogil:
        """The parts' sums are added in a fixed order."""
        cdef int64_t j, k, lanes = self.lanes
        cdef double intercept
        cdef double* totals = <double*>cnp.PyArray_DATA(self.totals)
        self.x, self.stage, self.context, self.out = x, stage, context, out
        memset(self.constant, 0, sizeof(self.constant))
        if x and self.panel.centre:
            add_rows(self.panel.count, lanes, x, self.panel.centre, self.constant)
            for k in range(lanes):
                intercept = x[self.panel.count * lanes + k] if self.panel.intercept else 0
                self.constant[k] = intercept - self.constant[k]
        if self.spread:
            self.x = self.spread
            memset(self.spread, 0, self.panel.width * lanes * sizeof(double))
            for j in range(self.panel.count):
                for k in range(lanes):
                    self.spread[self.panel.position[j] * lanes + k] = x[j * lanes + k]
        if out:
            memset(out, 0, self.back.size * lanes * sizeof(double))
        parallel(rows_part, <void*>self, self.parts)
        if out == NULL:
            return
        if not self.is_fused:
            parallel(columns_part, <void*>self, self.back.parts)
        for k in range(1, self.parts):
            simd.axpy(LANES, 1, totals + (3 * k + 2) * LANES, totals + 2 * LANES)
            if self.sums:
                simd.axpy(self.back.width * lanes, 1, self.sums + k * self.back.width * lanes, self.sums)
        for j in range(self.back.count if self.sums else 0):
            for k in range(lanes):
                out[j * lanes + k] = self.sums[column_at(self.back.position, j) * lanes + k]
        if self.back.centre and lanes == 1:
            simd.axpy(self.back.count, -totals[2 * LANES], self.back.centre, out)
        for j in range(self.back.count if self.back.centre and lanes > 1 else 0):
            for k in range(LANES):
                out[j * LANES + k] -= self.back.centre[j] * totals[2 * LANES + k]
        if self.back.intercept:
            memcpy(out + self.back.count * lanes, totals + 2 * LANES, lanes * sizeof(double))

    cdef tuple call(self, cnp.ndarray x, Stage stage, void* context, cnp.ndarray out=None):
        """`run` on arrays. Returns the sum of the stage's first total for each lane, and B'r."""
        out = vectors(self.back.size, self.lanes) if out is None and self.back is not None else out
        cdef const double* point = doubles(x)
        cdef double* result = doubles(out)
        cdef double* totals = doubles(self.totals)
        cdef int part
        with nogil:
            self.run(point, stage, context, result)
        for part in range(1, self.parts):
            simd.axpy(LANES, 1, totals + 3 * part * LANES, totals)
        return totals[0] if self.lanes == 1 else self.totals[:LANES], out


cdef inline int lanes_in(cnp.ndarray v) noexcept:
    return 1 if cnp.PyArray_NDIM(v) == 1 else LANES


cdef void extend_ranges(void* weights, int64_t first, int64_t last, double* z, double* totals) noexcept nogil:
    simd.lane_ranges(last - first, z, past(<double*>weights, first), totals)


ctypedef struct Rough:
    Layout m
    const double* lanes
    double* out


cdef void rough_part(void* context, int part, int parts) noexcept nogil:
    cdef Rough* job = <Rough*>context
    cdef int64_t first = share(job.m.n_cols, part, parts), last = share(job.m.n_cols, part + 1, parts)
    simd.rough_dots(job.m.coded + first, last - first, job.m.n_rows, job.lanes, job.out + first * LANES)


ctypedef struct Powers:
    Layout m
    const int64_t* column
    int64_t count
    double* means
    double* squares


cdef void powers_part(void* context, int part, int parts) noexcept nogil:
    cdef Powers* job = <Powers*>context
    cdef int64_t j, line
    for j in range(share(job.count, part, parts), share(job.count, part + 1, parts)):
        line = column_at(job.column, j)
        simd.powers(job.m.values, job.m.single, line_start(&job.m, line), line_start(&job.m, line + 1),
                    job.means + j, job.squares + j)
        job.means[j], job.squares[j] = job.means[j] / job.m.n_rows, job.squares[j] / job.m.n_rows


cdef class Panel:
    """A = X[:, columns] - centres, or with an `intercept`, A = [X[:, columns] - centres, 1].

    `columns` is None for all, and `centres` may be None without an intercept. `entries` is how many stored
    entries a pass reads.

    With `levels`, those say what the columns are: the storage is by columns, and `columns` are their lines.
    """

    def __init__(self, Storage storage, cnp.ndarray columns, cnp.ndarray centres, bint intercept,
                 int64_t entries, int n_threads, Levels levels=None):
        self.storage, self.m, self.entries, self.n_threads = storage, storage.layout, entries, n_threads
        self.columns, self.column, self.n_rows = columns, integers(columns), self.m.n_rows
        self.centres, self.centre = centres, doubles(centres)
        self.count = self.n_lines = self.width = self.m.n_cols if columns is None else length(columns)
        if self.m.by_rows:
            self.position, self.width = self.column, self.m.n_cols
        elif levels is not None:
            self.levels, self.codes, self.position = levels, levels.codes, integers(levels.positions)
            self.count, self.width = length(levels.positions), self.n_lines + levels.n_levels + 1
        self.intercept, self.size = intercept, self.count + intercept
        self.parts = parts_for(entries + 8 * self.m.n_rows, n_threads)

    cdef int64_t block_for(self, int lanes) noexcept nogil:
        """The rows that are read together. Beside factors, lanes must stay in the L1 cache."""
        cdef double rows_per_entry = self.m.n_rows / (self.entries + 1.0)
        cdef double block = min(BLOCK_ENTRIES * rows_per_entry, 2 * LEAST_RUN if lanes == 1 else LINES)
        if self.m.by_rows:
            return <int64_t>block // 8 * 8 + 8 if lanes == 1 else max(<int64_t>block // 24, 1) * 24
        if self.m.indices:
            block = max(block if lanes == 1 else LANES * L1_ENTRIES,
                        L1_ENTRIES * self.n_lines * rows_per_entry)
        elif self.m.coded:
            block = 8 * LEAST_RUN
        elif self.codes.count:
            block = L1_ENTRIES if lanes == 1 else LEAST_RUN // 2
        else:
            block = max(block, LEAST_RUN) if lanes == 1 else 4 * LEAST_RUN
        return <int64_t>block // 8 * 8

    def product(self, cnp.ndarray x, cnp.ndarray out=None):
        """A x"""
        out = vectors(self.m.n_rows, lanes_in(x)) if out is None else out
        Pass(self, None, lanes_in(x), out).call(x, NULL, NULL)
        return out

    def transposed_product(self, cnp.ndarray r, cnp.ndarray out=None):
        """A'r"""
        return Pass(None, self, lanes_in(r), r).call(None, NULL, NULL, out)[1]

    def rough_products(self, cnp.ndarray r):
        """X'r in float32, for lanes and all columns of a storage of calls. r is at most 1 in size."""
        cdef Rough job = Rough(self.m, doubles(r), doubles(out := lanes_of(self.count, False)))
        with nogil:
            parallel(rough_part, &job, self.parts)
        return out

    def extremes(self, cnp.ndarray x, cnp.ndarray weights):
        """For each lane, the greatest entry of A x and that of -A x, in the rows that have weight."""
        cdef Pass p = Pass(self, None, LANES, None, weights)
        cdef const double* point = doubles(x)
        p.totals.fill(-INFINITY)
        with nogil:
            p.run(point, extend_ranges, <void*>p.weights, NULL)
        found = p.totals.reshape(-1, 3, LANES)
        return (found[0] if p.parts == 1 else found.max(axis=0))[:2]

    def moments(self, cnp.ndarray weights):
        """X'weights and (X * X)'weights, of the columns as they are stored. None gives their means."""
        cdef int64_t n_rows = self.m.n_rows
        cdef Powers job
        if weights is None and not (self.m.by_rows or self.codes.count or self.m.coded):
            sums, squares = zeros(self.count), zeros(self.count)  # These need no indices.
            job = Powers(self.m, self.column, self.count, doubles(sums), doubles(squares))
            with nogil:
                parallel(powers_part, &job, self.parts)
            return sums, squares
        if weights is None:
            (weights := empty(n_rows)).fill(1.0 / n_rows)
        cdef Pass p = Pass(None, self.uncentred(), 1, weights)
        squares = zeros(self.width * (p.parts if p.is_fused else 1))
        p.squares = doubles(squares)
        sums = p.call(None, NULL, NULL)[1]
        squares = squares.reshape(p.parts, -1).sum(axis=0) if length(squares) > self.width else squares
        if self.position:
            squares = squares[self.columns if self.levels is None else self.levels.positions]
        return sums, squares

    def squared_product(self, cnp.ndarray x):
        """(X * X) x, of the columns as they are stored."""
        cdef Pass p = Pass(self.uncentred(), None, 1, None)
        p.squares = doubles(result := zeros(self.m.n_rows))
        p.call(x, NULL, NULL)
        return result

    def uncentred(self):
        return Panel(self.storage, self.columns, None, False, self.entries, self.n_threads, self.levels)


cdef void weigh(void* weights, int64_t first, int64_t last, double* z, double* _) noexcept nogil:
    cdef int64_t i
    for i in range(last - first):
        z[i] *= (<double*>weights)[first + i]


cdef void weigh_lanes(void* weights, int64_t first, int64_t last, double* z, double* _) noexcept nogil:
    cdef int64_t i, k
    for i in range(last - first):
        for k in range(LANES):
            z[i * LANES + k] *= (<double*>weights)[first + i]


cdef class WeightedGram(Operator):
    """The operator A' diag(weights) A."""

    cdef Pass single
    cdef cnp.ndarray weights

    def __init__(self, Panel panel, cnp.ndarray weights):
        self.size, self.single, self.weights = panel.size, Pass(panel, panel, 1, None), weights

    cdef int apply(self, const double* v, double* out) except -1 nogil:
        self.single.run(v, weigh, cnp.PyArray_DATA(self.weights), out)
        return 0

    def lane_products(self, cnp.ndarray v):
        panel = self.single.panel
        return Pass(panel, panel, LANES, None, self.weights).call(v, weigh_lanes, doubles(self.weights))[1]


def empty_lanes(int64_t count):
    """They start on a cache line."""
    return lanes_of(count, False)


def unlace(const double[:, ::1] lanes, double[:, ::1] rows):
    """Copy the first lanes into rows. NumPy would read all of them once for each."""
    cdef int64_t first, j, k, count = lanes.shape[0]
    with nogil:
        for first in range(0, count, 64):
            for k in range(rows.shape[0]):
                for j in range(first, min(first + 64, count)):
                    rows[k, j] = lanes[j, k]

"""Hessians of sparse columns, a row of the result at a time, so that the sums stay in the L1 cache."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from farsa._kernels.arrays cimport address, doubles, empty, integers, length, transient
from farsa._kernels.cpu cimport parallel, parts_for, prefetch, simd
from farsa._kernels.panel cimport Panel, column_at
from farsa._kernels.storage cimport Layout, index_at, line_start, seek, value_at
from farsa._kernels.tuning cimport L2_ENTRIES


ctypedef struct Job:
    Layout m
    const int64_t* lines    # each coordinate's column in the storage
    const int64_t* outputs  # and its output
    const int64_t* ends     # for each output, where its coordinates end
    int64_t count, n_outputs, size, wanted
    const double* weights
    const double* chances   # a row for each row of the data; NULL for one output
    int64_t first, last     # the rows that are listed
    int64_t* begin          # where each coordinate's entries in those rows begin, and after all, end
    int64_t* offsets        # and how many entries come before them
    int32_t* row_ends
    int32_t* places         # in the rows' lists: an entry's coordinate
    double* values          # and its value, times its output's chance
    int32_t* spots          # for the entries by columns, their places in the lists
    double* sums            # a row for each part
    double* out


cdef cnp.ndarray make_lists(Job* job, int64_t entries):
    """The result holds their memory."""
    memory = empty(2 * entries + 1)
    job.values = doubles(memory)
    job.places = <int32_t*>(job.values + entries)
    job.spots = job.places + entries
    return memory


cdef void list_rows(Job* job) noexcept nogil:
    cdef Layout m = job.m
    cdef int64_t a, at, i, total = 0, count
    cdef int32_t* cursor = job.row_ends - job.first
    cdef int32_t* spot = job.spots
    memset(job.row_ends, 0, (job.last - job.first) * sizeof(int32_t))
    for a in range(job.count):
        for at in range(job.begin[a], job.begin[job.count + a]):
            cursor[index_at(&m, at)] += 1
    for i in range(job.first, job.last):
        count = cursor[i]
        cursor[i], total = total, total + count
    for a in range(job.count):
        for at in range(job.begin[a], job.begin[job.count + a]):
            i = index_at(&m, at)
            spot[0], cursor[i] = cursor[i], cursor[i] + 1
            job.places[spot[0]], job.values[spot[0]] = a, value_at(&m, at)
            if job.chances:
                job.values[spot[0]] *= job.chances[i * job.n_outputs + job.outputs[a]]
            spot += 1


cdef void rows_part(void* context, int part, int parts) noexcept nogil:
    """Add the listed rows' terms to the upper triangle. The intercepts' columns come last."""
    cdef Job* job = <Job*>context
    cdef Layout m = job.m
    cdef int64_t a = part, at, i, b, k, stop, end, width = job.count + job.n_outputs
    cdef double* sums = job.sums + part * width
    cdef const int32_t* places = job.places
    cdef const double* values = job.values
    cdef const int32_t* spots
    cdef const double* chances
    cdef double own, other, kept
    while a < job.count:
        k, stop, spots = job.outputs[a], job.begin[job.count + a], job.spots + job.offsets[a] - job.begin[a]
        if a >= job.wanted:  # Centring still needs its entry for the intercept.
            for at in range(job.begin[a], stop if job.size > job.count else 0):
                job.out[a * job.size + job.count] += job.weights[index_at(&m, at)] * value_at(&m, at)
            a += parts
            continue
        memset(sums + a, 0, (width - a) * sizeof(double))
        for at in range(job.begin[a], stop):
            b = spots[min(at + 8, stop - 1)]  # Each entry brings a row's work.
            prefetch(places + b)
            prefetch(values + b)
            i = index_at(&m, at)
            own, b, end = job.weights[i] * value_at(&m, at), spots[at], job.row_ends[i - job.first]
            if own == 0:
                continue
            if job.chances == NULL:
                sums[job.count] += own
                for b in range(spots[at], end):
                    sums[places[b]] += own * values[b]
                continue
            chances, kept = job.chances + i * job.n_outputs, sums[job.count + k]
            own, other = own * (1 - chances[k]), -own * chances[k]
            while b < end and places[b] < job.ends[k]:
                sums[places[b]] += own * values[b]
                b += 1
            for b in range(b, end):
                sums[places[b]] += other * values[b]
            simd.axpy(job.n_outputs, other, chances, sums + job.count)
            sums[job.count + k] = kept + own * chances[k]
        simd.axpy(job.size - a, 1, sums + a, job.out + a * (job.size + 1))
        a += parts


cdef void finish(const Job* job, const double* centres, double ridge) noexcept nogil:
    """Centre the columns, raise the diagonal, and fill the lower triangle."""
    cdef int64_t a, b, k, n = job.count, size = job.size
    cdef double* out = job.out
    cdef const double* corner = out + n * size + n
    cdef double* row
    for a in range(n):
        row, k = out + a * size, job.outputs[a]
        row[a] *= 1 + ridge
        if centres:
            # Its own cross terms are centred first, while those of the later rows are not yet.
            for b in range(job.n_outputs):
                job.sums[b] = row[n + b] - centres[a] * corner[k * size + b]
            for b in range(a, n):
                row[b] -= centres[b] * job.sums[job.outputs[b]] + centres[a] * out[b * size + n + k]
            for b in range(job.n_outputs):
                row[n + b] = job.sums[b]
    for k in range(size // 8 + 1):  # in strips of a cache line
        for b in range(8 * k, size):
            for a in range(8 * k, min(8 * k + 8, b, n)):
                out[b * size + a] = out[a * size + b]


def sparse_gram(Panel panel, cnp.ndarray places, cnp.ndarray ends, cnp.ndarray weights, cnp.ndarray chances,
                object corner, double ridge, int64_t wanted=2**62):
    """The Hessian of a linear model on the columns at `places` in a CSC panel, and on its intercepts.

    Output k has the places before ends[k]. A row's Hessian in its margins is its weight; or with `chances` p,
    which has a row for each, that times diag(p) - p p'. `corner` is the sum of those. A panel with centres
    must have an intercept. The diagonal is raised by the share `ridge`. Of one output, only the first
    `wanted` rows need be right.
    """
    cdef Job job
    cdef int64_t a, entries = 0, n = length(places), n_outputs = length(ends), n_rows = panel.m.n_rows
    job.m, job.count, job.n_outputs, job.size = panel.m, n, n_outputs, n + n_outputs * panel.intercept
    indices, result = empty(5 * n, cnp.NPY_INT64), transient(job.size**2, True).reshape(job.size, job.size)
    cdef int64_t* lines = integers(indices)
    cdef int64_t* outputs = lines + n
    cdef const int64_t* end = integers(ends)
    for a in range(n):
        lines[a], outputs[a] = column_at(panel.column, integers(places)[a]), outputs[a - 1] if a else 0
        while a >= end[outputs[a]]:
            outputs[a] += 1
        entries += line_start(&job.m, lines[a] + 1) - line_start(&job.m, lines[a])
    job.lines, job.outputs, job.ends = lines, outputs, end
    job.offsets, job.begin, job.wanted = lines + 2 * n, lines + 3 * n, wanted
    cdef int64_t block = min(max(<int64_t>L2_ENTRIES, n * n // 8) * n_rows // (entries + 1) + 1, n_rows)
    cdef int parts = parts_for(4 * entries * block / n_rows, panel.n_threads)
    row_ends, sums = empty(block, cnp.NPY_INT32), empty(parts * (n + n_outputs))
    job.weights, job.chances = doubles(weights), doubles(chances)
    job.out, job.sums = doubles(result), doubles(sums)
    job.row_ends, job.last, capacity = <int32_t*>address(row_ends), 0, -1
    while job.last < n_rows:
        PyErr_CheckSignals()
        job.first, job.last, entries = job.last, min(job.last + block, n_rows), 0
        with nogil:
            for a in range(n):
                job.begin[a] = job.begin[n + a] if job.first else line_start(&job.m, lines[a])
                job.begin[n + a], job.offsets[a] = seek(&job.m, lines[a], job.last), entries
                entries += job.begin[n + a] - job.begin[a]
        if entries > capacity:
            _lists = make_lists(&job, capacity := entries + entries // 8)
        with nogil:
            list_rows(&job)
            parallel(rows_part, &job, parts)
    if panel.intercept:
        result[n:, n:] = corner
    centred = None if panel.centres is None else panel.centres.take(places)
    cdef const double* centres = doubles(centred)
    with nogil:
        finish(&job, centres, ridge)
    return result

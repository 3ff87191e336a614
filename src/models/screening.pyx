"""Bounds on the slopes of columns that are not read. docs/algorithm.md derives them."""

cimport numpy as cnp
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from farsa._kernels.arrays cimport doubles, empty, integers, length, transient
from farsa._kernels.cpu cimport LANES, parallel, parts_for, prefetch, share
from farsa._kernels.storage cimport Layout, Storage, index_at, line_start, value_at
from farsa._kernels.tuning cimport AHEAD, SCREEN_SLACK


ctypedef struct Split:
    # Each point's slopes of the rows, as a multiple of the reference and a remainder of this norm.
    double multiple[LANES]
    double remainder[LANES]


cdef Split split(int64_t n_rows, const double* slopes, const double* weights, double* reference,
                 int middle) noexcept nogil:
    """Norms divide by the rows' weights. Afterwards the `middle` point is the reference."""
    cdef double squares[LANES]
    cdef double cross[LANES]
    cdef double own = 0, inverse = n_rows, old
    cdef int64_t i
    cdef int k
    cdef Split result
    for k in range(LANES):
        squares[k] = cross[k] = 0
    for i in range(n_rows):
        if weights:
            inverse = 1 / weights[i] if weights[i] > 0 else 0
        old, reference[i] = reference[i], slopes[middle]
        own += old * inverse * old
        for k in range(LANES):
            squares[k] += slopes[k] * inverse * slopes[k]
            cross[k] += slopes[k] * inverse * old
        slopes += LANES
    for k in range(LANES):
        old = cross[k] / own if own > 1e-280 else 0
        result.multiple[k] = fabs(old)
        result.remainder[k] = sqrt(fabs(squares[k] - old * cross[k])) + SCREEN_SLACK * sqrt(squares[k])
        if not 1e-280 < squares[k] < INFINITY or not result.remainder[k] < INFINITY:
            result.multiple[k], result.remainder[k] = 0, INFINITY
    return result


def move_bounds(cnp.ndarray bounds, cnp.ndarray reference, cnp.ndarray slopes, cnp.ndarray weights,
                cnp.ndarray norms, cnp.ndarray lams, int middle):
    """Move `bounds` and `reference` to the `middle` lane. Returns bounds on slope / lam in all lanes.

    `slopes` has lanes for each output. Coordinates after those of the columns' `norms` get inf.
    """
    cdef int64_t output, j, n = length(norms), n_outputs = length(reference), size = length(bounds)
    cdef int64_t n_rows = cnp.PyArray_DIM(reference, 1), count = length(lams)
    result = empty(size)
    cdef const double* slope = doubles(slopes)
    cdef const double* weight = doubles(weights)
    cdef const double* norm = doubles(norms)
    cdef const double* lam = doubles(lams)
    cdef double* old = doubles(reference)
    cdef double* bound = doubles(bounds)
    cdef double* out = doubles(result)
    cdef double multiple, remainder
    cdef Split s
    with nogil:
        for output in range(n_outputs):
            s = split(n_rows, slope + output * n_rows * LANES, weight, old + output * n_rows, middle)
            multiple = remainder = 0
            for j in range(count):
                multiple = max(multiple, s.multiple[j] / lam[j])
                remainder = max(remainder, s.remainder[j] / lam[j])
            for j in range(n):
                out[j] = multiple * bound[j] + remainder * norm[j]
                bound[j] = s.multiple[middle] * bound[j] + s.remainder[middle] * norm[j]
            bound, out = bound + n, out + n
        for j in range(size - n_outputs * n):
            out[j] = INFINITY
    return result


ctypedef struct Totals:
    Layout m
    const double* weights
    double* out


cdef void totals_part(void* context, int part, int parts) noexcept nogil:
    """Each column's weighted l1 norm, made positive unless it is empty. A matrix by rows wants one part."""
    cdef Layout m = (<Totals*>context).m
    cdef const double* weight = (<Totals*>context).weights
    cdef double* total = (<Totals*>context).out
    cdef int64_t line, at
    cdef double own
    for line in range(share(m.n_lines, part, parts), share(m.n_lines, part + 1, parts)):
        if m.by_rows:
            own = weight[line] if weight else 1
            for at in range(line_start(&m, line), line_start(&m, line + 1)):
                prefetch(total + index_at(&m, min(at + AHEAD, m.n_values - 1)))
                total[index_at(&m, at)] += own * fabs(value_at(&m, at)) + DBL_MIN
        else:
            own = 0
            for at in range(line_start(&m, line), line_start(&m, line + 1)):
                own += (weight[index_at(&m, at)] if weight else 1) * fabs(value_at(&m, at)) + DBL_MIN
            total[line] = own


def live_columns(Storage storage, cnp.ndarray weights, double steepest, cnp.ndarray lams, int n_threads):
    """The columns of a sparse matrix that are not empty, and have steepest * mean(|column|) >= lam.

    The mean has the rows' `weights`, or even ones for None. `lams` has one entry for all, or one for each.
    """
    cdef int64_t j, found = 0, step = length(lams) > 1, n_cols = storage.layout.n_cols
    totals, result = transient(n_cols, True), empty(n_cols, cnp.NPY_INT64)
    cdef Totals job = Totals(storage.layout, doubles(weights), doubles(totals))
    cdef const double* lam = doubles(lams)
    cdef int64_t* live = integers(result)
    cdef double factor = (1 + SCREEN_SLACK) * steepest / (1 if job.weights else job.m.n_rows)
    with nogil:
        parallel(totals_part, &job, 1 if job.m.by_rows else parts_for(job.m.n_values, n_threads))
        for j in range(n_cols):
            if job.out[j] and not job.out[j] * factor < lam[j * step]:
                live[found], found = j, found + 1
    return result[:found].copy()

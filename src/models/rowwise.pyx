"""A loss that is a weighted sum over rows: its value, its derivatives and its minorants."""

cimport numpy as cnp
from libc.math cimport INFINITY, copysign
from libc.stdint cimport int64_t
from libc.string cimport memcpy, strcmp

from farsa._kernels.arrays cimport doubles, empty, lanes_of, length
from farsa._kernels.cpu cimport LANES, Loss, LossRows, parallel, parts_for, share, simd
from farsa._kernels.panel cimport Panel, Pass
from farsa._kernels.tuning cimport FIRST_SPAN, SLOW_STEPS, SPAN_GROWTH

cdef enum:
    BLOCK = 512  # Rows whose derivatives are kept on the stack.


ctypedef struct Job:
    const Loss* loss
    LossRows rows
    const double* offset
    double* margins
    const double* given  # the rows' weights in the Hessian
    void (*derivative)(const LossRows*, double*) noexcept nogil
    double* out


cdef inline LossRows rows_of(const Job* job, int64_t first, int64_t last, const double* z) noexcept nogil:
    cdef LossRows rows = job.rows
    rows.margin, rows.count = z, last - first
    rows.response += first
    if rows.weight:
        rows.weight += first
    return rows


cdef void loss_stage(void* context, int64_t first, int64_t last, double* z, double* value) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef LossRows rows = rows_of(job, first, last, job.margins + first)
    if job.offset:
        simd.axpy(last - first, 1, job.offset + first, z)
    memcpy(job.margins + first, z, (last - first) * sizeof(double))
    value[0] += job.loss.value(&rows, z)


cdef void lanes_stage(void* context, int64_t first, int64_t last, double* z, double* values) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef LossRows rows = rows_of(job, first, last, NULL)
    cdef int64_t i, k
    for i in range(rows.count if job.offset else 0):
        for k in range(LANES):
            z[i * LANES + k] += job.offset[first + i]
    job.loss.lanes(&rows, z, values)


cdef void minorant_stage(void* context, int64_t first, int64_t last, double* z, double* total) noexcept nogil:
    """Change each row's slope by weight * z, and sum how far the tangents must sink to stay below the loss.

    If the loss has the new slope within `span` of the margin, then by convexity sinking by
    change * span is enough. A row that never gets there takes the slope that it does have at `span`.
    """
    cdef Job* job = <Job*>context
    cdef double slope[BLOCK]
    cdef double span[BLOCK]
    cdef double probe[BLOCK]
    cdef double r[BLOCK]
    cdef LossRows rows, probed
    cdef int64_t i, short
    cdef int attempt
    while first < last:
        rows = probed = rows_of(job, first, min(first + BLOCK, last), job.margins + first)
        probed.margin = &probe[0]
        job.loss.slope(&rows, slope)
        job.loss.curvature(&rows, span)
        for i in range(rows.count):
            z[i] *= job.given[first + i]
            if span[i] > 0:  # A probe must differ from the margin, however small the change.
                span[i] = FIRST_SPAN * z[i] / span[i] + copysign(4e-16 * rows.margin[i], z[i])
            probe[i] = rows.margin[i] + span[i]
        for attempt in range(SLOW_STEPS):
            job.loss.slope(&probed, r)
            short = 0
            for i in range(rows.count):
                r[i] -= slope[i]
                if abs(z[i]) <= abs(r[i]) + 1e-15 * abs(slope[i]):
                    r[i] = z[i]
                elif attempt + 1 < SLOW_STEPS and span[i] != 0:
                    span[i] *= SPAN_GROWTH
                    probe[i] = rows.margin[i] + span[i]
                    short += 1
            if short == 0:
                break
        total[0] += simd.dot(rows.count, r, span)
        memcpy(z, r, rows.count * sizeof(double))
        first, z = first + BLOCK, z + BLOCK


cdef void derivative_part(void* context, int part, int parts) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef int64_t first = share(job.rows.count, part, parts), last = share(job.rows.count, part + 1, parts)
    cdef LossRows rows = rows_of(job, first, last, job.margins + first)
    job.derivative(&rows, job.out + first)


cdef class CompiledLoss:
    """The sum of weights[i] * loss(margins[i], response[i]), with margins = A x + offset.

    `name` is a loss of simd/losses.h. Without `weights` the sum is a mean.
    """

    cdef Job job
    cdef object arrays, weights
    cdef int parts

    def __init__(self, str name, double parameter, cnp.ndarray response, cnp.ndarray weights,
                 cnp.ndarray offset, int n_threads):
        cdef int64_t count = length(response)
        self.arrays, self.weights = (response, offset), weights
        self.parts = parts_for(4 * count, n_threads)
        self.job.rows = LossRows(NULL, doubles(response), doubles(weights), 1.0 / count, parameter, count)
        self.job.offset = doubles(offset)
        self.job.loss, wanted = simd.losses, name.encode()
        while strcmp(self.job.loss.name, wanted):
            self.job.loss += 1
            if self.job.loss.name == NULL:
                raise LookupError(f"no loss is named {name!r}")

    def evaluate(self, Panel panel, cnp.ndarray x, Panel back, bint keeps_slopes):
        """In one pass: the value at x and its margins, or the value in each lane and None; the rows' slopes,
        if they are kept; and the gradient on `back`, unless that is None.
        """
        cdef int64_t count = self.job.rows.count
        if cnp.PyArray_NDIM(x) == 1:
            margins, slopes = empty(count), empty(count) if keeps_slopes else None
            self.job.margins = doubles(margins)
            value, gradient = Pass(panel, back, 1, slopes).call(x, loss_stage, &self.job)
        else:
            margins, slopes = None, lanes_of(count, False) if keeps_slopes else None
            value, gradient = Pass(panel, back, LANES, slopes, self.weights).call(x, lanes_stage, &self.job)
        return value, margins, slopes, gradient

    def derivative(self, cnp.ndarray margins, int order):
        """Each row's weighted first or second derivative."""
        result = empty(length(margins))
        self.job.margins, self.job.out = doubles(margins), doubles(result)
        self.job.derivative = self.job.loss.slope if order == 1 else self.job.loss.curvature
        with nogil:
            parallel(derivative_part, &self.job, self.parts)
        return result

    def minorant(self, Panel panel, cnp.ndarray margins, cnp.ndarray weights, cnp.ndarray d, rows):
        """(deficit, change) with f(y) >= f(x) - deficit + (gradient + change)'(y - x) for all y.

        `margins` are those of x. The change is A' diag(weights) A d, as far as the rows' slopes can follow.
        Each row's own goes into `rows`, unless that is None.
        """
        self.job.margins, self.job.given = doubles(margins), doubles(weights)
        return Pass(panel, panel, 1, rows).call(d, minorant_stage, &self.job)

    def turn(self, cnp.ndarray margins, cnp.ndarray weights, cnp.ndarray moves):
        """The deficit of such a minorant, from its step's `moves` of the margins. They become the changes."""
        cdef double deficit = 0
        cdef double* z = doubles(moves)
        self.job.margins, self.job.given = doubles(margins), doubles(weights)
        with nogil:
            minorant_stage(&self.job, 0, self.job.rows.count, z, &deficit)
        return deficit


def row_ratios(cnp.ndarray falls, cnp.ndarray moves, cnp.ndarray weights):
    """As `Hessian.deficit_ratios`, from lanes of `moves` of the margins, times the curvature's rate.

    A row's part in d'Hd is its move squared times its weight, which may be one for each lane. That weight
    is at most its fall times its true curvature.
    """
    cdef double[LANES] deficits, curvatures, spreads
    cdef const double* fall = doubles(falls)
    cdef const double* move = doubles(moves)
    cdef const double* weight = doubles(weights)
    cdef int64_t _, k, count = length(weights), each = cnp.PyArray_NDIM(weights) > 1
    cdef double spread, part
    with nogil:
        for k in range(LANES):
            deficits[k] = curvatures[k] = spreads[k] = 0
        for _ in range(count):
            for k in range(LANES if weight[0] else 0):
                spread, part = fall[k] * abs(move[k]), weight[k * each] * move[k] * move[k]
                deficits[k], curvatures[k] = deficits[k] + fall[k] * (1 + spread) * part, curvatures[k] + part
                spreads[k] = max(spread, spreads[k])
            fall, move, weight = fall + LANES, move + LANES, weight + (LANES if each else 1)
    return [deficits[k] / curvatures[k] / 2 if spreads[k] <= 1 and curvatures[k] else INFINITY
            for k in range(LANES)]


def two_classes(cnp.ndarray labels):
    """1 for the larger label and -1 for the smaller, and those labels; or None unless two, both finite."""
    cdef int64_t i = 0, strays = 0, count = length(labels)
    signs = empty(count)
    cdef const double* y = doubles(labels)
    cdef double* sign = doubles(signs)
    cdef double low, high
    with nogil:
        for i in range(count):
            if y[i] != y[0]:
                break
        low, high = y[0], y[i]
        if high < low:
            low, high = high, low
        for i in range(count):
            sign[i] = 1.0 if y[i] == high else -1.0
        for i in range(count):
            strays += (y[i] != high) & (y[i] != low)
    return (signs, low, high) if strays == 0 and -INFINITY < low < high < INFINITY else None

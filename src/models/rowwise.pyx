"""A loss that is a weighted sum over rows: its value, its derivatives and its minorants."""

cimport numpy as cnp
from libc.math cimport INFINITY, copysign, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy, strcmp

from farsa._kernels.arrays cimport doubles, empty, length, table_of
from farsa._kernels.batches cimport traverse
from farsa._kernels.cpu cimport BATCH, Loss, LossRows, parallel, parts_for, share, simd
from farsa._kernels.products cimport View

cdef enum:
    BLOCK = 512  # Rows whose derivatives are kept on the stack.
    ATTEMPTS = 4  # Probes of one margin, each three times as far as the last.

# A margin is probed for the slope that is wanted of it at this multiple of the linear prediction.
cdef double FIRST_REACH = 1.1


ctypedef struct Job:
    const Loss* loss
    LossRows rows
    const double* offset
    double* margins
    const double* given  # the model's row weights, or the margins that a step started from
    double fraction
    void (*derivative)(const LossRows*, double*) noexcept nogil
    double* out


cdef inline LossRows rows_of(const Job* job, int64_t first, int64_t last, const double* z) noexcept nogil:
    cdef LossRows rows = job.rows
    rows.margin, rows.count = z, last - first
    rows.response += first
    if rows.weight:
        rows.weight += first
    return rows


cdef double loss_stage(void* context, int64_t first, int64_t last, double* z, double* r) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef LossRows rows = rows_of(job, first, last, z)
    if job.offset:
        simd.axpy(last - first, 1, job.offset + first, z)
    memcpy(job.margins + first, z, (last - first) * sizeof(double))
    return job.loss.value(&rows, r)


cdef double minorant_stage(void* context, int64_t first, int64_t last, double* z, double* r) noexcept nogil:
    """Tilt each row's tangent by weight * z, and sum how far the tangents must sink to stay below the loss.

    If the loss has the new slope within `reach` of the margin, then by convexity sinking by
    tilt * reach is enough. A row that never gets there takes the slope that it does have at `reach`.
    """
    cdef Job* job = <Job*>context
    cdef double slope[BLOCK]
    cdef double reach[BLOCK]
    cdef double probe[BLOCK]
    cdef double deficit = 0
    cdef LossRows rows, probed
    cdef int64_t i, short
    cdef int attempt
    while first < last:
        rows = probed = rows_of(job, first, min(first + BLOCK, last), job.margins + first)
        probed.margin = &probe[0]
        job.loss.slope(&rows, slope)
        job.loss.curvature(&rows, reach)
        for i in range(rows.count):
            z[i] *= job.given[first + i]
            if reach[i] > 0:  # A probe must differ from the margin, however small the tilt.
                reach[i] = FIRST_REACH * z[i] / reach[i] + copysign(4e-16 * rows.margin[i], z[i])
            probe[i] = rows.margin[i] + reach[i]
        for attempt in range(ATTEMPTS):
            job.loss.slope(&probed, r)
            short = 0
            for i in range(rows.count):
                r[i] -= slope[i]
                if abs(z[i]) <= abs(r[i]) + 1e-15 * abs(slope[i]):
                    r[i] = z[i]
                elif attempt + 1 < ATTEMPTS and reach[i] != 0:
                    reach[i] *= 3
                    probe[i] = rows.margin[i] + reach[i]
                    short += 1
            if short == 0:
                break
        deficit += simd.dot(rows.count, r, reach)
        if job.out:
            memcpy(job.out + first, r, rows.count * sizeof(double))
        first, z, r = first + BLOCK, z + BLOCK, r + BLOCK
    return deficit


cdef void batch_loss_stage(void* context, int64_t first, int64_t last, double* z,
                           double* sums) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef LossRows rows = rows_of(job, first, last, NULL)
    cdef int64_t i
    cdef int k
    for i in range(rows.count if job.offset else 0):
        for k in range(BATCH):
            z[i * BATCH + k] += job.offset[first + i]
    job.loss.batch(&rows, z, sums)


cdef void batch_weight_stage(void* context, int64_t first, int64_t last, double* z, double* _) noexcept nogil:
    cdef const double* weight = (<Job*>context).given + first
    cdef int64_t i
    cdef int k
    for i in range(last - first):
        for k in range(BATCH):
            z[i * BATCH + k] *= weight[i]


cdef void batch_reach_stage(void* context, int64_t first, int64_t last, double* z,
                            double* most) noexcept nogil:
    cdef LossRows rows = rows_of(<Job*>context, first, last, NULL)
    cdef int64_t i
    cdef int k
    cdef double reach[BATCH]
    memcpy(reach, most, sizeof(reach))
    for i in range(rows.count):
        if rows.weight == NULL or rows.weight[i] > 0:
            for k in range(BATCH):
                reach[k] = max(fabs(z[i * BATCH + k]), reach[k])
    memcpy(most, reach, sizeof(reach))


cdef void derivative_part(void* context, int part, int parts) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef int64_t first = share(job.rows.count, part, parts), last = share(job.rows.count, part + 1, parts)
    cdef LossRows rows = rows_of(job, first, last, job.margins + first)
    job.derivative(&rows, job.out + first)


cdef void shorten_part(void* context, int part, int parts) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef int64_t first = share(job.rows.count, part, parts), last = share(job.rows.count, part + 1, parts), i
    cdef double unused[BLOCK]
    cdef LossRows rows
    job.out[part] = 0
    while first < last:
        rows = rows_of(job, first, min(first + BLOCK, last), job.margins + first)
        for i in range(first, first + rows.count):
            job.margins[i] = job.given[i] + job.fraction * (job.margins[i] - job.given[i])
        job.out[part] += job.loss.value(&rows, unused)
        first += BLOCK


cdef class RowLoss:
    """The sum of weights[i] * loss(margins[i], response[i]), with margins = A x + offset.

    `name` is a loss of simd/losses.h. Without `weights` the sum is a mean.
    """

    cdef Job job
    cdef object arrays
    cdef int parts

    def __init__(self, str name, double parameter, cnp.ndarray response, cnp.ndarray weights,
                 cnp.ndarray offset, int n_threads):
        cdef int64_t count = length(response)
        self.arrays = response, weights, offset
        self.parts = parts_for(4 * count, n_threads)
        self.job.rows = LossRows(NULL, doubles(response), doubles(weights), 1.0 / count, parameter, count)
        self.job.offset = doubles(offset)
        self.job.loss, wanted = simd.losses, name.encode()
        while strcmp(self.job.loss.name, wanted):
            self.job.loss += 1
            if self.job.loss.name == NULL:
                raise LookupError(f"no loss is named {name!r}")

    def evaluate(self, View view, cnp.ndarray x, cnp.ndarray margins):
        """The value and the gradient at x, in one pass. Fills `margins`."""
        gradient = empty(view.size)
        cdef double* out = doubles(gradient)
        cdef const double* point = doubles(x)
        cdef double value
        self.job.margins = doubles(margins)
        with nogil:
            value = view.traverse(point, loss_stage, &self.job, out)
        return value, gradient

    def shorten(self, cnp.ndarray start, cnp.ndarray margins, double fraction):
        """Move `margins` to `fraction` of their way from `start`, and return the value there."""
        totals = empty(self.parts)
        self.job.given, self.job.margins, self.job.out = doubles(start), doubles(margins), doubles(totals)
        self.job.fraction = fraction
        with nogil:
            parallel(shorten_part, &self.job, self.parts)
        return simd.sum(self.parts, self.job.out)

    def derivative(self, cnp.ndarray margins, int order):
        """Each row's weighted first or second derivative."""
        result = empty(length(margins))
        self.job.margins, self.job.out = doubles(margins), doubles(result)
        self.job.derivative = self.job.loss.slope if order == 1 else self.job.loss.curvature
        with nogil:
            parallel(derivative_part, &self.job, self.parts)
        return result

    def minorant(self, View view, cnp.ndarray margins, cnp.ndarray weights, cnp.ndarray d, cnp.ndarray tilts):
        """(tilt, deficit) with f(y) >= f(x) - deficit + (gradient + tilt)'(y - x) for all y.

        `margins` are those of x. The tilt is A' diag(weights) A d, as far as the rows' slopes can follow.
        Each row's own tilt goes into `tilts`, unless that is None.
        """
        tilt = empty(view.size)
        cdef double* out = doubles(tilt)
        cdef const double* step = doubles(d)
        cdef double deficit
        self.job.margins, self.job.given, self.job.out = doubles(margins), doubles(weights), doubles(tilts)
        with nogil:
            deficit = view.traverse(step, minorant_stage, &self.job, out)
        return tilt, deficit

    def evaluate_batch(self, View view, cnp.ndarray points, View back, cnp.ndarray out):
        """The values at a table of points. `out` gets the gradients on `back`, or else the rows' slopes."""
        sums = traverse(view, points, batch_loss_stage, &self.job, back, out, self.job.rows.weight)
        return sums[0] if length(sums) == 1 else sums.sum(axis=0)

    def hessian_products(self, View view, cnp.ndarray weights, cnp.ndarray table):
        """A' diag(weights) A table"""
        self.job.given, result = doubles(weights), table_of(view.size, False)
        traverse(view, table, batch_weight_stage, &self.job, view, result, self.job.given)
        return result

    def reaches(self, View view, cnp.ndarray steps):
        """The most that each of a table of steps changes the margin of a row that counts."""
        most = traverse(view, steps, batch_reach_stage, &self.job, None, None, self.job.rows.weight)
        return most[0] if length(most) == 1 else most.max(axis=0)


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

"""A user's loss over all rows and lanes, in calls that are long enough to repay Python and stay in cache."""

cimport numpy as cnp
from libc.math cimport INFINITY, copysign, fabs
from libc.stdint cimport int64_t

from farsa._kernels.arrays cimport doubles, empty, integers, lanes_of, length, zeros
from farsa._kernels.cpu cimport LANES, simd
from farsa._kernels.tuning cimport BLOCK_ENTRIES, FIRST_SPAN, LAST_DIGIT, SLOW_STEPS, SPAN_GROWTH


cdef inline double curvature_beside(const double* z, const double* slopes, int64_t k,
                                    double guess) noexcept nogil:
    """A row's in lane k, from its slope in the lane beside it, if that is near the `guess`."""
    cdef int64_t other = k - 1 if k else 1
    cdef double secant = (slopes[k] - slopes[other]) / (z[k] - z[other]) if z[k] != z[other] else 0
    return secant if guess < 10 * secant < 100 * guess else guess


cdef class Batches:
    """`call(rows, margins)` gives the values, slopes and curvatures of those rows; the last may be None.

    Where a value is not finite it is inf, and its slope is 0. Rows without weight are in no call.
    Without `weights` the sum is a mean. All margins and slopes are vectors, or have a column for each lane.
    """

    cdef object call, given
    cdef const double* weights
    cdef int64_t n_rows
    cdef double uniform

    def __init__(self, call, cnp.ndarray weights, int64_t n_rows):
        self.call, self.given, self.weights, self.n_rows = call, weights, doubles(weights), n_rows
        self.uniform = 1.0 / n_rows

    cdef inline double weight(self, int64_t row) noexcept nogil:
        return self.weights[row] if self.weights else self.uniform

    cdef int64_t next_rows(self, int64_t* first, int64_t most, int64_t* rows) noexcept nogil:
        """Write at most so many, from the `first` on, which moves past them. Returns their number."""
        cdef int64_t count = 0
        while count < most and first[0] < self.n_rows:
            rows[count] = first[0]
            count, first[0] = count + (self.weight(first[0]) > 0), first[0] + 1
        return count

    def evaluate(self, cnp.ndarray margins, cnp.ndarray is_new):
        """Each lane's value, the weighted slopes, and for one lane the weighted curvatures, if there are any.

        A lane is the same as the one before it unless it `is_new`.
        """
        cdef int64_t i, k, count, first = 0, width = length(is_new), distinct = 0
        cdef int64_t[LANES] lanes, places
        for k in range(width):
            lanes[distinct], distinct = k, distinct + (integers(is_new)[k] != 0)
            places[k] = distinct - 1
        cdef int64_t most = min(BLOCK_ENTRIES // distinct, self.n_rows)
        cdef int64_t* row = integers(rows := empty(most * distinct, cnp.NPY_INT64))
        cdef double* z = doubles(some := empty(most * distinct))
        cdef double* weight = doubles(_weights := empty(most))
        cdef double* total = doubles(totals := zeros(width))
        slopes = zeros(self.n_rows) if width == 1 else lanes_of(self.n_rows, self.weights != NULL)
        cdef double* out = doubles(slopes)
        cdef const double* margin = doubles(margins)
        cdef const double* found
        curvatures = None
        while count := self.next_rows(&first, most, row):
            for i in range(count):
                weight[i] = self.weight(row[i])
            for k in range(distinct):
                for i in range(count):
                    row[k * count + i], z[k * count + i] = row[i], margin[row[i] * width + lanes[k]]
            values, own, bends = self.call(rows[: count * distinct], some[: count * distinct])
            for k in range(width):
                total[k] += simd.dot(count, weight, doubles(values) + places[k] * count)
            found = doubles(own)
            for i in range(count):
                for k in range(width):
                    out[row[i] * width + k] = weight[i] * found[places[k] * count + i]
            if width == 1 and bends is not None:
                curvatures = zeros(self.n_rows) if curvatures is None else curvatures
                curvatures[rows[:count]] = _weights[:count] * bends
        return totals, slopes, curvatures

    def turn(self, cnp.ndarray margins, cnp.ndarray slopes, cnp.ndarray weights, cnp.ndarray guesses,
             cnp.ndarray moves, cnp.ndarray lanes):
        """As `CompiledLoss.turn`, for some `lanes`. `guesses` are about the rows' weighted curvatures.

        Returns for each lane the deficit, d'Hd, and the number of rows that could not take their change.
        """
        cdef int64_t width = 1 if cnp.PyArray_NDIM(margins) == 1 else LANES, n_lanes = length(lanes)
        cdef int64_t i, k, at, count, left, first = 0, most = min(BLOCK_ENTRIES // n_lanes, self.n_rows)
        cdef int64_t* row = integers(rows := empty(most * n_lanes, cnp.NPY_INT64))
        cdef int64_t* entry = integers(_entries := empty(most * n_lanes, cnp.NPY_INT64))
        cdef int64_t* chosen = integers(_chosen := empty(most, cnp.NPY_INT64))
        cdef double* probe = doubles(probes := empty(most * n_lanes))
        cdef double* deficit = doubles(sums := zeros(3 * width))
        cdef double* change = doubles(moves)
        cdef const double* z = doubles(margins)
        cdef const double* slope = doubles(slopes)
        cdef const double* given = doubles(weights)
        cdef const double* guess = doubles(guesses)
        cdef const int64_t* lane = integers(lanes)
        cdef const double* value
        cdef const double* found
        cdef double curvature, span, share, noise = 0  # A smaller change is the slopes' rounding error.
        cdef int attempt
        for i in range(self.n_rows):
            noise += LAST_DIGIT * fabs(slope[i * width + lane[0]]) / 2
            for k in range(0 if self.weight(i) else width):
                change[i * width + k] = 0
        while count := self.next_rows(&first, most, chosen):
            left = 0
            for i in range(count):
                for k in range(n_lanes):
                    at, curvature = chosen[i] * width, guess[chosen[i]]
                    if width > 1:
                        curvature = curvature_beside(z + at, slope + at, lane[k], curvature)
                    at += lane[k]
                    deficit[width + lane[k]] += given[chosen[i]] * change[at] * change[at]
                    change[at] *= given[chosen[i]]
                    if fabs(change[at]) <= noise * self.weight(chosen[i]):
                        continue
                    span = FIRST_SPAN * change[at] / curvature if curvature > 0 else 0
                    row[left], entry[left] = chosen[i], at
                    probe[left], left = z[at] + (span + copysign(4e-16 * z[at], change[at])), left + 1
            for attempt in range(SLOW_STEPS):
                if not left:
                    break
                values, own, _ = self.call(rows[:left], probes[:left])
                value, found, count, left = doubles(values), doubles(own), left, 0
                for i in range(count):
                    at, span = entry[i], probe[i] - z[entry[i]]
                    share = (self.weight(row[i]) * found[i] - slope[at]) / change[at]
                    share = max(share, 0) if value[i] < INFINITY else 0
                    if (1 - share) * fabs(change[at]) > LAST_DIGIT * fabs(slope[at]):
                        if attempt + 1 < SLOW_STEPS and guess[row[i]] > 0:
                            span *= next_span(share, attempt) if value[i] < INFINITY else 1.0 / SPAN_GROWTH
                            row[left], entry[left], probe[left], left = row[i], at, z[at] + span, left + 1
                            continue
                        change[at] *= share
                        deficit[2 * width + at - row[i] * width] += 1
                    deficit[at - row[i] * width] += change[at] * span if change[at] else 0
        return sums.reshape(3, width)


cdef inline double next_span(double share, int attempt) noexcept nogil:
    """Over the last one, at which a row's slope had made this `share` of its change."""
    cdef double wanted = FIRST_SPAN ** (attempt + 1)
    return wanted / share if wanted < SPAN_GROWTH * share else SPAN_GROWTH

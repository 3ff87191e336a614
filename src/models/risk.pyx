"""Sums over the risk sets of the Cox model, in time linear in the rows.

Every quantity is kept as a share of its own risk set's total, so no range of margins can overflow.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, exp, log, log1p
from libc.stdint cimport int64_t
from libc.string cimport memset

from farsa._kernels.arrays cimport doubles, empty, integers, length, zeros
from farsa._kernels.cpu cimport BATCH, simd

# Efron's terms are summed one by one while there are only FEW, or a remainder is below STEEP times their
# spacing. For the others the Euler-Maclaurin formula is then good to rounding error.
cdef double FEW = 8, STEEP = 100
# With a smaller share of the risk set, the terms are as good as linear in their fraction.
cdef double LEAST_TIED = 1e-8


ctypedef struct Group:
    # Rows with one time. Efron's term l divides by the risk set less l / terms of the events' share.
    double value        # what Efron's terms add to the loss
    double top          # the greatest log risk in the risk set
    double later        # the share of the risk set that has later times
    double first        # the sum over terms of weight / remainder
    double first_tied   # the same, times l / terms
    double second[3]    # the sums of weight / remainder^2, times 1, l / terms and its square


cdef inline void add(int64_t width, double factor, const double* a, double* out) noexcept nogil:
    cdef int64_t k
    for k in range(width):
        out[k] += factor * a[k]


cdef class RiskSets:
    """The negative log partial likelihood, and its Hessian at the one point that it was last evaluated at.

    `order` lists the rows of positive weight by rising time, `starts` the places where each time begins, and
    `terms` how many terms each time's events have: 1 for Breslow's ties. `events` are weights, or 0.
    Margins are one vector or a table.
    """

    cdef readonly cnp.ndarray exposures
    cdef object arrays, memory
    cdef const int64_t* order
    cdef const int64_t* starts
    cdef const int64_t* terms
    cdef const double* log_weights
    cdef const double* events
    cdef double* exposure
    cdef double* shares  # in `order`: each row's share of the risk set at its own time, for each point
    cdef Group* groups
    cdef int64_t n_groups, n_rows

    def __init__(self, cnp.ndarray order, cnp.ndarray starts, cnp.ndarray terms, cnp.ndarray log_weights,
                 cnp.ndarray events):
        self.n_rows, self.n_groups = length(events), length(terms)
        self.arrays = order, starts, terms, log_weights, events
        self.order, self.starts, self.terms = integers(order), integers(starts), integers(terms)
        self.log_weights, self.events = doubles(log_weights), doubles(events)

    def evaluate(self, cnp.ndarray margins):
        """The value for each point. The margins become slopes."""
        cdef int64_t width = cnp.PyArray_SIZE(margins) // self.n_rows
        values, shares = zeros(width), empty(self.n_rows * width)
        groups = zeros(self.n_groups * width * sizeof(Group) // sizeof(double))
        self.memory, self.exposures = (shares, groups), zeros(self.n_rows) if width == 1 else None
        self.shares, self.groups = doubles(shares), <Group*>doubles(groups)
        self.exposure = doubles(self.exposures)
        cdef double* value = doubles(values)
        cdef double* z = doubles(margins)
        with nogil:
            if width == BATCH:
                evaluate(self, BATCH, z, value)
            else:
                evaluate(self, 1, z, value)
        return values

    cdef void add_terms(self, Group* group, int64_t count, double weight, double tied) noexcept nogil:
        """`count` terms that share `weight`, for events that have the share `tied` of their risk set."""
        cdef int64_t left = count
        cdef double rest = max(1 - tied, 0), spacing = tied / count
        if count > FEW and tied < LEAST_TIED:
            self.add_term(group, weight, (count - 1) / (2.0 * count), 1 - (count - 1) * spacing / 2)
            return
        while left and (left <= FEW or rest + (count - left) * spacing < STEEP * spacing):
            left -= 1
            self.add_term(group, weight / count, <double>left / count, rest + (count - left) * spacing)
        if left:
            rest += (count - left + 0.5) * spacing
            self.add_even_terms(group, weight / count, left, tied, spacing, rest)

    cdef void add_term(self, Group* group, double weight, double fraction, double remainder) noexcept nogil:
        cdef double part = weight / remainder
        if fraction:
            group.value += weight * log(remainder)
        group.first += part
        group.first_tied += part * fraction
        group.second[0] += part / remainder
        group.second[1] += part / remainder * fraction
        group.second[2] += part / remainder * fraction * fraction

    cdef void add_even_terms(self, Group* group, double weight, double count, double tied, double h,
                             double low) noexcept nogil:
        """The terms whose remainders u are the midpoints of `count` steps of h, from `low` up to 1 + h / 2.

        A term's fraction is (1 - u) / tied, so the sums of log u, 1 / u and 1 / u^2 give all that is needed.
        """
        cdef double a = 1 / low, b = 1 / (1 + h / 2), span = log1p(count * h * a)
        cdef double logs = low * span / h + count * (log1p(h / 2) - 1)
        cdef double first = span / h - h / 24 * (a**2 - b**2) + 7 * h**3 / 960 * (a**4 - b**4)
        cdef double second = count * a * b - h / 12 * (a**3 - b**3) + 7 * h**3 / 240 * (a**5 - b**5)
        group.value += weight * (logs + h / 24 * (a - b) - 7 * h**3 / 2880 * (a**3 - b**3))
        group.first += weight * first
        group.first_tied += weight * (first - count) / tied
        group.second[0] += weight * second
        group.second[1] += weight * (second - first) / tied
        group.second[2] += weight * (second - 2 * first + count) / (tied * tied)

    def multiply(self, cnp.ndarray changes):
        """Multiply changes in the margins by the Hessian, in place."""
        cdef int64_t width = cnp.PyArray_SIZE(changes) // self.n_rows
        sums = zeros(2 * (self.n_groups + 1) * width)
        cdef double* v = doubles(changes)
        cdef double* means = doubles(sums)
        with nogil:
            if width == BATCH:
                multiply(self, BATCH, v, means)
            else:
                multiply(self, 1, v, means)

    def spreads(self, cnp.ndarray changes):
        """The range of each column of a table, over the rows that count."""
        cdef int64_t at, k
        cdef double low[BATCH]
        cdef double high[BATCH]
        cdef const double* v = doubles(changes)
        result = empty(BATCH)
        with nogil:
            for k in range(BATCH):
                low[k], high[k] = INFINITY, -INFINITY
            for at in range(self.starts[self.n_groups]):
                for k in range(BATCH):
                    low[k] = min(v[self.order[at] * BATCH + k], low[k])
                    high[k] = max(v[self.order[at] * BATCH + k], high[k])
        for k in range(BATCH):
            doubles(result)[k] = high[k] - low[k]
        return result


cdef inline void take_risks(RiskSets sets, int64_t width, const double* z) noexcept nogil:
    """Each row's risk over the greatest in its risk set."""
    cdef int64_t g, at, i, k
    cdef double top[BATCH]
    cdef double* shares = sets.shares
    for k in range(width):
        top[k] = -INFINITY
    for g in range(sets.n_groups - 1, -1, -1):
        for at in range(sets.starts[g], sets.starts[g + 1]):
            i = sets.order[at]
            for k in range(width):
                shares[at * width + k] = z[i * width + k] + sets.log_weights[i]
                top[k] = max(shares[at * width + k], top[k])
        for at in range(sets.starts[g], sets.starts[g + 1]):
            add(width, -1, top, shares + at * width)
        for k in range(width):
            sets.groups[g * width + k].top = top[k]
    simd.exponentials(sets.starts[sets.n_groups] * width, shares)


cdef inline void take_shares(RiskSets sets, int64_t width, const double* z, double* values) noexcept nogil:
    """From the risks. Adds the loss to `values`."""
    cdef int64_t g, at, i, k
    cdef double total[BATCH]
    cdef double inverse[BATCH]
    cdef double tied[BATCH]
    cdef double weight
    cdef Group* group
    memset(total, 0, sizeof(total))
    for g in range(sets.n_groups - 1, -1, -1):
        group, weight = sets.groups + g * width, 0
        for k in range(width):
            if g < sets.n_groups - 1 and group[k].top != group[width + k].top:
                total[k] *= exp(group[width + k].top - group[k].top)
            group[k].later, tied[k] = total[k], 0
        for at in range(sets.starts[g], sets.starts[g + 1]):
            add(width, 1, sets.shares + at * width, total)
            i = sets.order[at]
            if sets.events[i] > 0:
                weight += sets.events[i]
                for k in range(width):
                    tied[k] += sets.shares[at * width + k]
                    values[k] += sets.events[i] * (group[k].top - z[i * width + k])
        for k in range(width):
            inverse[k] = 1 / total[k]
            group[k].later *= inverse[k]
            if sets.terms[g]:
                sets.add_terms(group + k, sets.terms[g], weight, tied[k] * inverse[k])
                values[k] += weight * log(total[k]) + group[k].value
        for at in range(sets.starts[g], sets.starts[g + 1]):
            for k in range(width):
                sets.shares[at * width + k] *= inverse[k]


cdef inline void evaluate(RiskSets sets, int64_t width, double* z, double* values) noexcept nogil:
    cdef int64_t g, at, i, k
    cdef double hazard[BATCH]
    cdef const Group* group
    take_risks(sets, width, z)
    take_shares(sets, width, z, values)
    memset(z, 0, sets.n_rows * width * sizeof(double))
    memset(hazard, 0, sizeof(hazard))
    for g in range(sets.n_groups):
        group = sets.groups + g * width
        for k in range(width):
            hazard[k] += group[k].first
        for at in range(sets.starts[g], sets.starts[g + 1]):
            i = sets.order[at]
            for k in range(width):
                z[i * width + k] = sets.shares[at * width + k] * hazard[k]
            for k in range(width if sets.events[i] > 0 else 0):
                z[i * width + k] -= sets.shares[at * width + k] * group[k].first_tied
            if width == 1:
                sets.exposure[i] = z[i]
            for k in range(width if sets.events[i] > 0 else 0):
                z[i * width + k] -= sets.events[i]
        for k in range(width):
            hazard[k] *= group[k].later


cdef inline void multiply(RiskSets sets, int64_t width, double* v, double* means) noexcept nogil:
    """`means` has two rows of zeros a time: for the risk set's mean of v, and the events' part in it."""
    cdef int64_t g, at, i, k
    cdef double carried[BATCH]
    cdef double* mean
    cdef double* tied
    cdef const Group* group
    for g in range(sets.n_groups - 1, -1, -1):
        mean, tied = means + 2 * g * width, means + (2 * g + 1) * width
        add(width, sets.groups[g].later, mean + 2 * width, mean)
        for at in range(sets.starts[g], sets.starts[g + 1]):
            i = sets.order[at]
            add(width, sets.shares[at], v + i * width, mean)
            if sets.terms[g] > 1 and sets.events[i] > 0:
                add(width, sets.shares[at], v + i * width, tied)
    for k in range(width):
        carried[k] = 0
    for g in range(sets.n_groups):
        group, mean, tied = sets.groups + g, means + 2 * g * width, means + (2 * g + 1) * width
        for k in range(width):
            carried[k] += group.second[0] * mean[k] - group.second[1] * tied[k]
            tied[k] = group.second[1] * mean[k] - group.second[2] * tied[k]
        for at in range(sets.starts[g], sets.starts[g + 1]):
            i = sets.order[at]
            for k in range(width):
                v[i * width + k] = sets.exposure[i] * v[i * width + k] - sets.shares[at] * carried[k]
            if sets.terms[g] > 1 and sets.events[i] > 0:
                add(width, sets.shares[at], tied, v + i * width)
        for k in range(width):
            carried[k] *= group.later
    for i in range(sets.n_rows if sets.starts[sets.n_groups] < sets.n_rows else 0):
        for k in range(width if sets.log_weights[i] == -INFINITY else 0):
            v[i * width + k] = 0

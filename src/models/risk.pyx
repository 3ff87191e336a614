"""Sums over the risk sets of the Cox model, in time linear in the rows and the nodes of `Chains`.

Each sum is kept in units of its own greatest risk, and nothing is subtracted from it. So no range of margins
can overflow or cancel.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, log, log1p
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from farsa._kernels.arrays cimport doubles, empty, integers, length, zeros
from farsa._kernels.cpu cimport BATCH, simd

# Efron's terms are summed one by one while there are only FEW, or a remainder is below STEEP times their
# spacing. For the others the Euler-Maclaurin formula is then good to rounding error.
cdef double FEW = 8, STEEP = 100
# With a smaller share of the risk set, the terms are as good as linear in their fraction.
cdef double LEAST_TIED = 1e-8


ctypedef struct Group:
    # The events at one time. Efron's term l divides by the risk set less l / terms of the events' share.
    double value        # what Efron's terms add to the loss
    double first        # the sum over terms of weight / remainder
    double first_tied   # the same, times l / terms
    double second[3]    # the sums of weight / remainder^2, times 1, l / terms and its square


cdef class RiskSets:
    """The negative log partial likelihood, and its Hessian at the one point that it was last evaluated at.

    `chains` are the fields of `Chains`. `happened` lists the events' rows by group, `firsts` where each
    group begins, and `terms` how many terms each has: 1 for Breslow's ties. `events` has each row's weight,
    or 0. Margins are one vector or a table.
    """

    cdef readonly cnp.ndarray exposures
    cdef object arrays, memory
    cdef const int64_t* rows
    cdef const int64_t* starts
    cdef const int64_t* group_of
    cdef const int64_t* follows
    cdef const int64_t* happened
    cdef const int64_t* firsts
    cdef const int64_t* terms
    cdef const double* log_weights
    cdef const double* events
    cdef int64_t n_rows, n_nodes, n_groups
    # What follows has an entry for each point. A node's unit is the greatest risk on its chain so far.
    cdef double* exposure
    cdef double* risks   # of each piece, in its node's unit
    cdef double* decays  # for each node: the last node's unit in its own, or 0 where a chain begins
    cdef double* lifts   # and its own in its group's
    cdef double* shares  # each event's share of its risk set
    cdef double* tops    # for each group: the logarithm of its unit,
    cdef double* totals  # and the risk of its set
    cdef Group* groups

    def __init__(self, chains, cnp.ndarray happened, cnp.ndarray firsts, cnp.ndarray terms,
                 cnp.ndarray log_weights, cnp.ndarray events):
        rows, starts, groups, follows = chains
        self.arrays = chains, happened, firsts, terms, log_weights, events
        self.n_rows, self.n_nodes, self.n_groups = length(events), length(groups), length(terms)
        self.rows, self.starts = integers(rows), integers(starts)
        self.group_of, self.follows = integers(groups), integers(follows)
        self.happened, self.firsts, self.terms = integers(happened), integers(firsts), integers(terms)
        self.log_weights, self.events = doubles(log_weights), doubles(events)

    def evaluate(self, cnp.ndarray margins):
        """The value for each point. The margins become slopes."""
        cdef int64_t width = cnp.PyArray_SIZE(margins) // self.n_rows, sums = self.n_groups * width
        factors = empty((self.starts[self.n_nodes] + 2 * self.n_nodes + self.firsts[self.n_groups]) * width)
        values, groups = zeros(width), zeros(sums * (3 + sizeof(Group) // sizeof(double)))
        self.memory, self.exposures = (factors, groups), empty(self.n_rows) if width == 1 else None
        self.exposure, self.risks = doubles(self.exposures), doubles(factors)
        self.decays = self.risks + self.starts[self.n_nodes] * width
        self.lifts, self.shares = self.decays + self.n_nodes * width, self.decays + 2 * self.n_nodes * width
        self.tops, self.totals = doubles(groups), doubles(groups) + sums
        self.groups = <Group*>(self.tops + 3 * sums)
        cdef double* value = doubles(values)
        cdef double* z = doubles(margins)
        with nogil:
            if width == BATCH:
                evaluate(self, BATCH, z, self.totals + sums, value)
            else:
                evaluate(self, 1, z, self.totals + sums, value)
        return values

    def log_hazards(self):
        """The logarithm of each group's step in the baseline hazard, in the units of `events`."""
        result = empty(self.n_groups)
        cdef int64_t g
        for g in range(self.n_groups):
            doubles(result)[g] = log(self.groups[g].first / self.totals[g]) - self.tops[g]
        return result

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
        sums = zeros(2 * self.n_groups * width)
        cdef double* v = doubles(changes)
        cdef double* means = doubles(sums)
        with nogil:
            if width == BATCH:
                multiply(self, BATCH, v, means)
            else:
                multiply(self, 1, v, means)

    def spreads(self, cnp.ndarray changes):
        """The range of each column of a table, over the rows that count."""
        cdef int64_t i, k
        cdef double low[BATCH]
        cdef double high[BATCH]
        cdef const double* v = doubles(changes)
        result = empty(BATCH)
        with nogil:
            for k in range(BATCH):
                low[k], high[k] = INFINITY, -INFINITY
            for i in range(self.n_rows):
                for k in range(BATCH if self.log_weights[i] > -INFINITY else 0):
                    low[k], high[k] = min(v[i * BATCH + k], low[k]), max(v[i * BATCH + k], high[k])
        for k in range(BATCH):
            doubles(result)[k] = high[k] - low[k]
        return result


cdef inline void take_risks(RiskSets sets, int64_t width, const double* z) noexcept nogil:
    """Fill in `tops`, and all from `risks` to `shares`, which are not yet divided by the totals."""
    cdef int64_t node, g, at, i, k
    cdef double top[BATCH]
    cdef double* risks = sets.risks
    cdef double* tops = sets.tops
    for k in range(sets.n_groups * width):
        tops[k] = -INFINITY
    for node in range(sets.n_nodes):
        g = sets.group_of[node]
        for k in range(width):
            sets.decays[node * width + k] = top[k] = top[k] if sets.follows[node] else -INFINITY
        for at in range(sets.starts[node], sets.starts[node + 1]):
            i = sets.rows[at]
            for k in range(width):
                risks[at * width + k] = z[i * width + k] + sets.log_weights[i]
                top[k] = max(risks[at * width + k], top[k])
        for at in range(sets.starts[node], sets.starts[node + 1]):
            for k in range(width):
                risks[at * width + k] -= top[k]
        for k in range(width):
            sets.decays[node * width + k] -= top[k]
            sets.lifts[node * width + k], tops[g * width + k] = top[k], max(top[k], tops[g * width + k])
    for node in range(sets.n_nodes):
        for k in range(width):
            sets.lifts[node * width + k] -= tops[sets.group_of[node] * width + k]
    for g in range(sets.n_groups):
        for at in range(sets.firsts[g], sets.firsts[g + 1]):
            i = sets.happened[at]
            for k in range(width):
                sets.shares[at * width + k] = z[i * width + k] + sets.log_weights[i] - tops[g * width + k]
    simd.exponentials(sets.shares + sets.firsts[sets.n_groups] * width - risks, risks)


cdef inline double factor(const double* factors, int64_t points, int64_t at, int64_t k) noexcept nogil:
    """For column k of a table, from factors that were taken at one point, or at one for each column."""
    return factors[at] if points == 1 else factors[at * points + k]


cdef inline void sum_sets(RiskSets sets, int64_t width, int64_t points, const double* v,
                          double* out) noexcept nogil:
    """Add to each group's entry the sum of risk * v over its set. NULL stands for ones."""
    cdef int64_t node, at, k
    cdef double run[BATCH]
    cdef const double* risks = sets.risks
    cdef const int64_t* rows = sets.rows
    for node in range(sets.n_nodes):
        for k in range(width):
            run[k] = run[k] * factor(sets.decays, points, node, k) if sets.follows[node] else 0
        for at in range(sets.starts[node], sets.starts[node + 1]):
            for k in range(width):
                run[k] += factor(risks, points, at, k) * (v[rows[at] * width + k] if v else 1)
        for k in range(width):
            out[sets.group_of[node] * width + k] += run[k] * factor(sets.lifts, points, node, k)


cdef inline void sum_spans(RiskSets sets, int64_t width, int64_t points, const double* h,
                           double* out) noexcept nogil:
    """The transpose: add to each row's entry the sum of risk * h over the groups of its span."""
    cdef int64_t node, at, k
    cdef double run[BATCH]
    cdef const double* risks = sets.risks
    cdef const int64_t* rows = sets.rows
    memset(run, 0, sizeof(run))
    for node in range(sets.n_nodes - 1, -1, -1):
        for k in range(width):
            run[k] += h[sets.group_of[node] * width + k] * factor(sets.lifts, points, node, k)
        for at in range(sets.starts[node], sets.starts[node + 1]):
            for k in range(width):
                out[rows[at] * width + k] += factor(risks, points, at, k) * run[k]
        for k in range(width):
            run[k] *= factor(sets.decays, points, node, k)


cdef inline void evaluate(RiskSets sets, int64_t width, double* z, double* hazards,
                          double* values) noexcept nogil:
    cdef int64_t g, at, i, k
    cdef double tied[BATCH]
    cdef double weight
    cdef double* total
    cdef Group* group
    take_risks(sets, width, z)
    sum_sets(sets, width, width, NULL, sets.totals)
    for g in range(sets.n_groups):
        group, total, weight = sets.groups + g * width, sets.totals + g * width, 0
        memset(tied, 0, sizeof(tied))
        for at in range(sets.firsts[g], sets.firsts[g + 1]):
            i = sets.happened[at]
            weight += sets.events[i]
            for k in range(width):
                sets.shares[at * width + k] /= total[k]
                tied[k] += sets.shares[at * width + k]
                values[k] += sets.events[i] * (sets.tops[g * width + k] - z[i * width + k])
        for k in range(width):
            sets.add_terms(group + k, sets.terms[g], weight, tied[k])
            values[k] += weight * log(total[k]) + group[k].value
            hazards[g * width + k] = group[k].first / total[k]
    memset(z, 0, sets.n_rows * width * sizeof(double))
    sum_spans(sets, width, width, hazards, z)
    if width == 1:
        memcpy(sets.exposure, z, sets.n_rows * sizeof(double))
    for g in range(sets.n_groups):
        for at in range(sets.firsts[g], sets.firsts[g + 1]):
            i = sets.happened[at]
            for k in range(width):
                z[i * width + k] -= sets.shares[at * width + k] * sets.groups[g * width + k].first_tied
                if width == 1:
                    sets.exposure[i] = z[i]
                z[i * width + k] -= sets.events[i]


cdef inline void multiply(RiskSets sets, int64_t width, double* v, double* means) noexcept nogil:
    """`means` has two rows of zeros a group: for its set's mean of v, and then the events' part in that."""
    cdef int64_t g, at, i, k
    cdef double* tied = means + sets.n_groups * width
    cdef double mean, inverse
    cdef const Group* group
    sum_sets(sets, width, 1, v, means)
    for g in range(sets.n_groups):
        group, inverse = sets.groups + g, 1 / sets.totals[g]
        for at in range(sets.firsts[g], sets.firsts[g + 1] if sets.terms[g] > 1 else 0):
            for k in range(width):
                tied[g * width + k] += sets.shares[at] * v[sets.happened[at] * width + k]
        for k in range(g * width, (g + 1) * width):
            mean = means[k] * inverse
            means[k] = (group.second[1] * tied[k] - group.second[0] * mean) * inverse
            tied[k] = group.second[1] * mean - group.second[2] * tied[k]
    for i in range(sets.n_rows):
        for k in range(width):  # A row without weight may hold anything.
            v[i * width + k] = sets.exposure[i] * v[i * width + k] if sets.exposure[i] else 0
    sum_spans(sets, width, 1, means, v)
    for g in range(sets.n_groups):
        for at in range(sets.firsts[g], sets.firsts[g + 1] if sets.terms[g] > 1 else 0):
            for k in range(width):
                v[sets.happened[at] * width + k] += sets.shares[at] * tied[g * width + k]

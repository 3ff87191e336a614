"""Sums over the risk sets of the Cox model, in time linear in the rows and the nodes of `Chains`.

Each sum is kept in units of its own greatest risk, and nothing is subtracted from it. So no range of margins
can overflow or cancel.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, log, log1p, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from farsa._kernels.arrays cimport aligned, doubles, empty, integers, lanes_of, length, zeros
from farsa._kernels.cpu cimport LANES, Chains, prefetch, simd
from farsa._kernels.ties cimport Ties, padded_rows
from farsa._kernels.tuning cimport AHEAD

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
    or 0. Margins are one vector or lanes.
    """

    cdef readonly cnp.ndarray exposures
    cdef object arrays, memory
    cdef Chains chains
    cdef const int64_t* happened
    cdef const int64_t* firsts
    cdef const int64_t* terms
    cdef const double* log_weights
    cdef const double* events
    cdef double* weights  # of each group's events
    cdef int64_t n_rows, n_groups
    cdef bint has_terms  # of Efron's
    # What follows has an entry for each point. Lanes, which have no Hessian, keep only what they must.
    cdef double* exposure
    cdef double* shares  # each event's share of its risk set
    cdef double* tops    # for each group: the logarithm of its unit,
    cdef double* totals  # the risk of its set,
    cdef double* hazards  # and its step in the baseline hazard
    cdef Group* groups

    def __init__(self, chains, cnp.ndarray happened, cnp.ndarray firsts, cnp.ndarray terms,
                 cnp.ndarray log_weights, cnp.ndarray events):
        rows, nodes, groups, follows = chains
        self.weights = doubles(weights := zeros(length(terms)))
        self.arrays = chains, happened, firsts, terms, log_weights, events, weights
        self.chains = Chains(integers(rows), integers(nodes), integers(groups), integers(follows),
                             length(rows), length(groups), 0, NULL, NULL, NULL, NULL)
        self.n_rows, self.n_groups = length(events), length(terms)
        self.happened, self.firsts, self.terms = integers(happened), integers(firsts), integers(terms)
        self.log_weights, self.events = doubles(log_weights), doubles(events)
        self.has_terms = terms.max() > 1
        cdef int64_t g, at
        for g in range(self.n_groups):
            for at in range(self.firsts[g], self.firsts[g + 1]):
                self.weights[g] += self.events[self.happened[at]]

    cdef make_room(self, int points):
        """The factors from `risks` to `shares` lie end to end, so that one call takes their exponentials."""
        cdef Chains* c = &self.chains
        cdef bint keeps_all = points == 1 or self.has_terms
        cdef int64_t factors = c.n_pieces + 2 * c.n_nodes + self.firsts[self.n_groups] * keeps_all
        cdef int64_t apart = self.n_groups * (points == 1), rest = apart * (2 + sizeof(Group) // 8)
        self.memory = empty(c.n_nodes * LANES + (factors + self.n_groups) * points + rest + 8)
        self.exposures = empty(self.n_rows) if points == 1 else None
        c.points, c.sums, self.exposure = points, aligned(self.memory), doubles(self.exposures)
        c.risks = c.sums + c.n_nodes * LANES
        c.decays, c.rescales = c.risks + c.n_pieces * points, c.risks + (c.n_pieces + c.n_nodes) * points
        self.shares = c.rescales + c.n_nodes * points if keeps_all else NULL
        self.tops = c.risks + factors * points
        self.totals, self.hazards = self.tops + apart, self.tops + 2 * apart  # Lanes use one after another.
        self.groups = <Group*>(self.tops + 3 * apart) if points == 1 else NULL

    def evaluate(self, cnp.ndarray margins):
        """The value for each point. The margins become slopes."""
        cdef int width = cnp.PyArray_SIZE(margins) // self.n_rows
        if width != self.chains.points:
            self.make_room(width)
        values = zeros(width)
        cdef double* value = doubles(values)
        cdef double* z = doubles(margins)
        with nogil:
            if width == LANES:
                evaluate(self, LANES, z, value)
            else:
                evaluate(self, 1, z, value)
        return values

    def own_parts(self):
        """At most what an event's part in the means of its own risk set takes off the Hessian's diagonal."""
        cdef double* part = doubles(parts := zeros(self.n_rows))
        cdef int64_t g, at
        for g in range(self.n_groups):
            for at in range(self.firsts[g], self.firsts[g + 1] if self.terms[g] == 1 else 0):
                part[self.happened[at]] = self.groups[g].first * self.shares[at] ** 2
        return parts

    def log_hazards(self):
        """The logarithm of each group's step in the baseline hazard, in the units of `events`."""
        result = empty(self.n_groups)
        cdef int64_t g
        for g in range(self.n_groups):
            doubles(result)[g] = log(self.hazards[g]) - self.tops[g]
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
        sums = zeros((1 + self.has_terms) * self.n_groups * width)
        cdef double* v = doubles(changes)
        cdef double* means = doubles(sums)
        with nogil:
            if width == LANES:
                multiply(self, LANES, v, means)
            else:
                multiply(self, 1, v, means)


cdef class RiskTies(Ties):
    """Sweeps take the Hessian for its diagonal `curvatures`, and each one starts from the true image.

    The state has half the sum, and then half the difference, of that and the margins' change times the roots.
    """

    cdef RiskSets sets
    cdef object arrays
    cdef double* changes
    cdef double* means
    cdef double* inverses  # of those roots

    def __init__(self, RiskSets sets, cnp.ndarray curvatures):
        cdef int64_t i
        self.sets, self.n_lost = sets, padded_rows(sets.n_rows)
        self.arrays = lanes_of(sets.n_rows, False), lanes_of(2 * sets.n_groups, False), empty(sets.n_rows)
        self.changes, self.means = doubles(self.arrays[0]), doubles(self.arrays[1])
        self.inverses = doubles(self.arrays[2])
        for i in range(sets.n_rows):
            self.inverses[i] = 1 / sqrt(doubles(curvatures)[i]) if doubles(curvatures)[i] > 1e-30 else 0

    cdef void load(self, int64_t output, const float* state, const float* ones, float* image,
                   float* shift) noexcept nogil:
        """The true image has no part along `ones`."""
        cdef int64_t k, count = self.n_lost * LANES
        for k in range(count):
            image[k] = state[k] - state[count + k]

    cdef void fold(self, int64_t output, float* state, const float* ones, const float* image,
                   const float* shift) noexcept nogil:
        cdef float* lost = state + self.n_lost * LANES
        cdef double* changes = self.changes
        cdef float[LANES] taken, row, own
        cdef double inverse
        cdef int64_t i, k
        memcpy(taken, shift, sizeof(taken))
        for i in range(self.sets.n_rows):
            inverse = self.inverses[i]
            for k in range(LANES):
                row[k] = 2 * lost[i * LANES + k] + image[i * LANES + k] - ones[i] * taken[k]
                changes[i * LANES + k] = row[k] * inverse
            memcpy(state + i * LANES, row, sizeof(row))
        memset(self.means, 0, (1 + self.sets.has_terms) * self.sets.n_groups * LANES * sizeof(double))
        multiply(self.sets, LANES, changes, self.means)
        for i in range(self.sets.n_rows):
            inverse = self.inverses[i] / 2
            for k in range(LANES):
                own[k] = changes[i * LANES + k] * inverse
                row[k], own[k] = state[i * LANES + k] / 2 + own[k], state[i * LANES + k] / 2 - own[k]
            memcpy(state + i * LANES, row, sizeof(row))
            memcpy(lost + i * LANES, own, sizeof(own))


cdef inline void take_risks(RiskSets sets, int64_t width, const double* z, double* values) noexcept nogil:
    """Fill in `totals` and the factors, and begin the values with the events' margins.

    `tops` may then be lost. The `shares` are not yet divided by the totals.
    """
    cdef int64_t g, at, i, k, later, last = sets.firsts[sets.n_groups] - 1
    cdef double* tops = sets.tops
    cdef double[LANES] sums
    memset(sums, 0, sizeof(sums))
    for k in range(sets.n_groups * width):
        tops[k] = -INFINITY
    simd.log_risks(&sets.chains, z, sets.log_weights, tops)
    for g in range(sets.n_groups):
        for at in range(sets.firsts[g], sets.firsts[g + 1]):
            i, later = sets.happened[at], sets.happened[min(at + AHEAD, last)]
            prefetch(z + later * width)
            prefetch(sets.events + later)
            for k in range(width):
                sums[k] += sets.events[i] * (tops[g * width + k] - z[i * width + k])
            for k in range(width if sets.shares else 0):
                sets.shares[at * width + k] = z[i * width + k] + sets.log_weights[i] - tops[g * width + k]
    memcpy(values, sums, width * sizeof(double))
    simd.exponentials(tops - sets.chains.risks, sets.chains.risks)
    memset(sets.totals, 0, sets.n_groups * width * sizeof(double))
    simd.sum_sets(&sets.chains, width, NULL, sets.totals)


cdef inline void evaluate(RiskSets sets, int64_t width, double* z, double* values) noexcept nogil:
    """In lanes, a share becomes its part in the slope."""
    cdef int64_t g, at, i, k
    cdef double[LANES] tied, total
    cdef double weight
    cdef Group group
    take_risks(sets, width, z, values)
    if not sets.shares:
        simd.breslow(sets.n_groups, sets.weights, sets.totals, values)
    for g in range(sets.n_groups if sets.shares else 0):
        weight = sets.weights[g]
        for k in range(width):
            tied[k], total[k] = 0, sets.totals[g * width + k]
        for at in range(sets.firsts[g], sets.firsts[g + 1]):
            for k in range(width):
                sets.shares[at * width + k] /= total[k]
                tied[k] += sets.shares[at * width + k]
        for k in range(width):
            memset(&group, 0, sizeof(Group))
            if sets.terms[g] == 1:
                group.first = group.second[0] = weight
            else:
                sets.add_terms(&group, sets.terms[g], weight, tied[k])
            values[k] += weight * log(total[k]) + group.value
            sets.hazards[g * width + k] = group.first / total[k]
            if width == 1:
                sets.groups[g] = group
            for at in range(sets.firsts[g], sets.firsts[g + 1] if width > 1 else 0):
                sets.shares[at * width + k] *= group.first_tied
    memset(z, 0, sets.n_rows * width * sizeof(double))
    simd.sum_spans(&sets.chains, width, sets.hazards, z)
    for g in range(sets.n_groups if sets.shares else 0):
        weight = sets.groups[g].first_tied if width == 1 else 1
        for at in range(sets.firsts[g], sets.firsts[g + 1] if sets.terms[g] > 1 else 0):
            for k in range(width):
                z[sets.happened[at] * width + k] -= sets.shares[at * width + k] * weight
    if width == 1:
        memcpy(sets.exposure, z, sets.n_rows * sizeof(double))
    for i in range(sets.n_rows):
        weight = sets.events[i]
        for k in range(width):
            z[i * width + k] -= weight


cdef inline void multiply(RiskSets sets, int64_t width, double* v, double* means) noexcept nogil:
    """`means` has zeros for each set's mean of v; and with Efron's terms, for the events' part in it."""
    cdef int64_t g, at, i, k
    cdef double* tied = means + sets.n_groups * width
    cdef double mean, inverse
    cdef const Group* group
    simd.sum_sets(&sets.chains, width, v, means)
    for g in range(sets.n_groups):
        group, inverse = sets.groups + g, 1 / sets.totals[g]
        for at in range(sets.firsts[g], sets.firsts[g + 1] if sets.terms[g] > 1 else 0):
            for k in range(width):
                tied[g * width + k] += sets.shares[at] * v[sets.happened[at] * width + k]
        for k in range(g * width, (g + 1) * width):
            mean = means[k] * inverse
            means[k] = -group.second[0] * mean * inverse
            if sets.terms[g] > 1:
                means[k] += group.second[1] * tied[k] * inverse
                tied[k] = group.second[1] * mean - group.second[2] * tied[k]
    for i in range(sets.n_rows):
        for k in range(width):  # A row without weight may hold anything.
            v[i * width + k] = sets.exposure[i] * v[i * width + k] if sets.exposure[i] else 0
    simd.sum_spans(&sets.chains, width, means, v)
    for g in range(sets.n_groups):
        for at in range(sets.firsts[g], sets.firsts[g + 1] if sets.terms[g] > 1 else 0):
            for k in range(width):
                v[sets.happened[at] * width + k] += sets.shares[at] * tied[g * width + k]

"""Sums over the risk sets of the Cox model, in time linear in the rows.

Every quantity is kept as a share of its own risk set's total, so no range of margins can overflow.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, exp, log, log1p
from libc.stdint cimport int64_t

from farsa._kernels.arrays cimport doubles, empty, integers, length, zeros
from farsa._kernels.cpu cimport simd

# Efron's terms are summed one by one while there are only FEW, or a remainder is below STEEP times their
# spacing. For the others the Euler-Maclaurin formula is then good to rounding error.
cdef double FEW = 8, STEEP = 100
# With a smaller share of the risk set, the terms are as good as linear in their fraction.
cdef double LEAST_TIED = 1e-8


ctypedef struct Group:
    # Rows with one time. Efron's term l divides by the risk set less l / terms of the events' share.
    double later        # the share of the risk set that has later times
    double first        # the sum over terms of weight / remainder
    double first_tied   # the same, times l / terms
    double second[3]    # the sums of weight / remainder^2, times 1, l / terms and its square


cdef class RiskSets:
    """The negative log partial likelihood at some margins, with its derivatives.

    `order` lists the rows of positive weight by rising time, `starts` the places where each time begins, and
    `terms` how many terms each time's events have: 1 for Breslow's ties. `events` are weights, or 0.
    """

    cdef readonly double value
    cdef readonly cnp.ndarray slopes, exposures
    cdef object arrays
    cdef const int64_t* order
    cdef const int64_t* starts
    cdef const double* events
    cdef double* shares  # each row's share of the risk set at its own time
    cdef Group* groups
    cdef int64_t n_groups, n_rows

    def __init__(self, cnp.ndarray margins, cnp.ndarray order, cnp.ndarray starts, cnp.ndarray terms,
                 cnp.ndarray log_weights, cnp.ndarray events):
        cdef int64_t g, at, i
        cdef const double* z = doubles(margins)
        cdef const double* log_weight = doubles(log_weights)
        cdef const int64_t* term_count = integers(terms)
        self.n_rows, self.n_groups = length(events), length(terms)
        shares, groups = zeros(self.n_rows), zeros(self.n_groups * sizeof(Group) // sizeof(double))
        self.arrays = order, starts, events, shares, groups
        self.order, self.starts, self.events = integers(order), integers(starts), doubles(events)
        self.shares, self.groups = doubles(shares), <Group*>doubles(groups)
        self.exposures = zeros(self.n_rows)
        slopes = empty(self.n_rows)
        cdef double* exposure = doubles(self.exposures)
        cdef double* slope = doubles(slopes)
        cdef double top = -INFINITY, total = 0, later, tied, weight, hazard = 0
        with nogil:
            for g in range(self.n_groups - 1, -1, -1):
                later = top
                for at in range(self.starts[g], self.starts[g + 1]):
                    top = max(top, z[self.order[at]] + log_weight[self.order[at]])
                total = later = total * exp(later - top)
                for at in range(self.starts[g], self.starts[g + 1]):
                    i = self.order[at]
                    self.shares[i] = exp(z[i] + log_weight[i] - top)
                    total += self.shares[i]
                self.groups[g].later, tied, weight = later / total, 0, 0
                for at in range(self.starts[g], self.starts[g + 1]):
                    i = self.order[at]
                    self.shares[i] /= total
                    if self.events[i] > 0:
                        tied, weight = tied + self.shares[i], weight + self.events[i]
                        self.value += self.events[i] * (top - z[i] + log(total))
                self.add_terms(self.groups + g, term_count[g], weight, tied)
            for g in range(self.n_groups):
                hazard += self.groups[g].first
                for at in range(self.starts[g], self.starts[g + 1]):
                    i = self.order[at]
                    exposure[i] = self.shares[i] * (hazard - self.groups[g].first_tied * (self.events[i] > 0))
                hazard *= self.groups[g].later
            for i in range(self.n_rows):
                slope[i] = exposure[i] - self.events[i]
        self.slopes = slopes.reshape(1, -1)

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
            self.value += weight * log(remainder)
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
        self.value += weight * (logs + h / 24 * (a - b) - 7 * h**3 / 2880 * (a**3 - b**3))
        group.first += weight * first
        group.first_tied += weight * (first - count) / tied
        group.second[0] += weight * second
        group.second[1] += weight * (second - first) / tied
        group.second[2] += weight * (second - 2 * first + count) / (tied * tied)

    def product(self, cnp.ndarray changes):
        """The Hessian in the margins times `changes`, which has a row for each row, in C order."""
        cdef int64_t g, at, i, j, width = cnp.PyArray_SIZE(changes) // self.n_rows
        result, sums = zeros(self.n_rows * width), zeros((2 * self.n_groups + 3) * width)
        cdef const double* v = doubles(changes)
        cdef const double* exposure = doubles(self.exposures)
        cdef double* out = doubles(result)
        cdef double* carried = doubles(sums) + (2 * self.n_groups + 2) * width
        cdef double* mean  # of the changes over a risk set
        cdef double* tied  # their part from the events at its time
        cdef const Group* group
        with nogil:
            for g in range(self.n_groups - 1, -1, -1):
                mean = carried - (2 * (self.n_groups - g) + 2) * width
                tied = mean + width
                simd.axpy(width, self.groups[g].later, mean + 2 * width, mean)
                for at in range(self.starts[g], self.starts[g + 1]):
                    i = self.order[at]
                    simd.axpy(width, self.shares[i], v + i * width, mean)
                    if self.events[i] > 0:
                        simd.axpy(width, self.shares[i], v + i * width, tied)
            for g in range(self.n_groups):
                group, mean = self.groups + g, carried - (2 * (self.n_groups - g) + 2) * width
                tied = mean + width
                for j in range(width):
                    carried[j] += group.second[0] * mean[j] - group.second[1] * tied[j]
                    tied[j] = group.second[1] * mean[j] - group.second[2] * tied[j]
                for at in range(self.starts[g], self.starts[g + 1]):
                    i = self.order[at]
                    simd.axpy(width, exposure[i], v + i * width, out + i * width)
                    simd.axpy(width, -self.shares[i], carried, out + i * width)
                    if self.events[i] > 0:
                        simd.axpy(width, self.shares[i], tied, out + i * width)
                for j in range(width):
                    carried[j] *= group.later
        return result.reshape((<object>changes).shape)

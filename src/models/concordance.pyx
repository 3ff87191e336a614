"""Counts of the pairs that a risk score puts in the right order, with a Fenwick tree over its ranks."""

cimport numpy as cnp
from libc.stdint cimport int64_t

from farsa._kernels.arrays cimport doubles, integers, length, zeros


cdef inline double weight_below(const double* tree, int64_t rank) noexcept nogil:
    cdef double total = 0
    while rank:
        total, rank = total + tree[rank], rank & (rank - 1)
    return total


def count_pairs(cnp.ndarray ranks, cnp.ndarray weights, cnp.ndarray asks, int64_t n_ranks):
    """The weight of the concordant pairs, in which a tie counts half, and that of all pairs.

    Step i adds weights[i], which may be negative, to the risk set at ranks[i]. If asks[i] is 1, it is an
    event instead, which pairs with all that is in the set.
    """
    memory = zeros(n_ranks + 1)
    cdef double* tree = doubles(memory)
    cdef const int64_t* rank = integers(ranks)
    cdef const int64_t* ask = integers(asks)
    cdef const double* weight = doubles(weights)
    cdef int64_t i, at, count = length(ranks)
    cdef double concordant = 0, pairs = 0
    with nogil:
        for i in range(count):
            if ask[i]:
                concordant += weight[i] * (weight_below(tree, rank[i]) + weight_below(tree, rank[i] + 1)) / 2
                pairs += weight[i] * weight_below(tree, n_ranks)
                continue
            at = rank[i] + 1
            while at <= n_ranks:
                tree[at] += weight[i]
                at += at & -at
    return concordant, pairs

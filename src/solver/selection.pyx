"""The choice of the coordinates with the best scores."""

cimport numpy as cnp
from libc.stdint cimport int64_t

from farsa._kernels.arrays cimport doubles, empty, integers, length


cdef double ranked(double* scores, int64_t count, int64_t rank) noexcept nogil:
    """The score that has `rank` greater ones before it, by Hoare's selection. It reorders them."""
    cdef int64_t low = 0, high = count - 1, i, j
    cdef double pivot
    while low < high:
        i, j, pivot = low, high, scores[(low + high) // 2]
        while i <= j:
            while scores[i] > pivot:
                i += 1
            while scores[j] < pivot:
                j -= 1
            if i <= j:
                scores[i], scores[j] = scores[j], scores[i]
                i, j = i + 1, j - 1
        low, high = i if j < rank else low, j if rank < i else high
    return scores[rank]


def best_candidates(cnp.ndarray candidates, cnp.ndarray support, tuple inside, tuple outside, int64_t most,
                    int64_t spare):
    """The `support`, and at most `most` others: those with positive scores, and `spare` more.

    `inside` and `outside` each begin with an index and its scores. `support` and the first index are places
    among the `candidates`, and all rise. Returns the coordinates, or None if none is from outside; and
    whether a positive score was left out.
    """
    cdef int64_t n_inside = length(inside[0]), n_outside = length(outside[0]), total = n_inside + n_outside
    cdef const int64_t* old = integers(candidates)
    cdef const int64_t* kept = integers(support)
    cdef const int64_t* places = integers(inside[0])
    cdef const int64_t* others = integers(outside[0])
    cdef const double* inside_score = doubles(inside[1])
    cdef const double* outside_score = doubles(outside[1])
    cdef int64_t i, count, ties, positive = 0, size = length(support), before
    scores = empty(total)
    cdef double* score = doubles(scores)
    for i in range(total):
        score[i] = outside_score[i] if i < n_outside else inside_score[i - n_outside]
        positive += score[i] > 0
    ties = count = min(most, positive + spare, total)
    cdef double least = ranked(score, total, count - 1)
    for i in range(count):
        ties -= score[i] > least
    result = empty(size + count, cnp.NPY_INT64)
    cdef int64_t* chosen = integers(result)
    for i in range(size):
        chosen[i] = old[kept[i]]
    for i in range(n_inside):
        if inside_score[i] > least or (inside_score[i] == least and ties):
            chosen[size], size, ties = old[places[i]], size + 1, ties - (inside_score[i] == least)
    before = size
    for i in range(n_outside):
        if outside_score[i] > least or (outside_score[i] == least and ties):
            chosen[size], size, ties = others[i], size + 1, ties - (outside_score[i] == least)
    result = result[:size]
    cnp.PyArray_Sort(result, 0, cnp.NPY_MERGESORT)
    return result if size > before else None, positive > most

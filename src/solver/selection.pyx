"""The choice of a working set, from the penalty's `scores` on all coordinates. All indices rise."""

cimport numpy as cnp
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from farsa._kernels.arrays cimport doubles, empty, integers, length
from farsa._kernels.penalty cimport WeightedL1


cdef inline double excess(WeightedL1 p, const double* score, int64_t j) noexcept nogil:
    """Where it is positive, it is an entry of the paper's beta."""
    return (score[j] - p.lams[j]) / p.scales[j]


def survey(WeightedL1 penalty, cnp.ndarray working, cnp.ndarray scores, double near):
    """Outside `working`: the coordinates whose scores are over near * lam, and the norm of beta."""
    index = empty(penalty.size + 1, cnp.NPY_INT64)
    cdef const double* score = doubles(scores)
    cdef const double* lam = penalty.lams
    cdef const int64_t* skip = integers(working)
    cdef int64_t* found = integers(index)
    cdef int64_t i, j, passed = 0, count = 0, skips = length(working)
    cdef double squares = 0
    with nogil:
        for i in range(skips + 1):
            for j in range(skip[i - 1] + 1 if i else 0, skip[i] if i < skips else penalty.size):
                found[passed] = j
                passed += not score[j] <= near * lam[j]
        for i in range(passed):
            j = found[i]
            if penalty.scales[j] > 0:
                found[count], count = j, count + 1
                squares += max(excess(penalty, score, j), 0) ** 2
    return index[:count], sqrt(squares)


def clearance(WeightedL1 penalty, cnp.ndarray working, cnp.ndarray scores, cnp.ndarray sizes):
    """By how many `sizes` all scores outside `working` can grow within lam."""
    cdef const double* score = doubles(scores)
    cdef const double* size = doubles(sizes)
    cdef const double* lam = penalty.lams
    cdef const int64_t* skip = integers(working)
    cdef int64_t i, j, skips = length(working)
    cdef double least = INFINITY, gap
    with nogil:
        for i in range(skips + 1):
            for j in range(skip[i - 1] + 1 if i else 0, skip[i] if i < skips else penalty.size):
                if not (gap := lam[j] - score[j]) >= least * size[j] and penalty.scales[j] > 0:
                    least = gap / size[j] if gap == gap else -INFINITY
    return least


def select(WeightedL1 penalty, cnp.ndarray working, cnp.ndarray kept, cnp.ndarray outside, cnp.ndarray scores,
           double far, int64_t most, int64_t spare):
    """The `working` coordinates that are `kept`, which are places among them, and at most `most` others.

    Those are the best of the ones `outside` and the working ones over far * lam: all that are past lam, and
    `spare` more. Returns them, or None if none is from outside; and whether one past lam was left out.
    """
    cdef int64_t i, j, at = 0, violators = 0, n_kept = length(kept), count = n_kept
    cdef int64_t n_working = length(working)
    chosen = empty(n_working + length(outside), cnp.NPY_INT64)
    cdef int64_t* new = integers(chosen)
    cdef const int64_t* old = integers(working)
    cdef const int64_t* place = integers(kept)
    cdef const double* score = doubles(scores)
    cdef double* rank = doubles(ranks := empty(length(chosen)))
    for i in range(length(chosen)):
        j = old[i] if i < n_working else integers(outside)[i - n_working]
        if at < n_kept and place[at] == i:
            new[at], rank[at], at = j, -INFINITY, at + 1
        elif i >= n_working or (score[j] > far * penalty.lams[j] and penalty.scales[j] > 0):
            new[count], rank[count] = j, -excess(penalty, score, j)
            violators, count = violators + (rank[count] < 0), count + 1
    cdef int64_t capacity = n_kept + min(most, violators + spare)
    if count <= capacity:
        chosen = chosen[:count] if length(outside) else None
    else:
        best = ranks[:count].argpartition(capacity - 1)[:capacity]
        chosen = chosen.take(best) if best.max() >= count - length(outside) else None
    if chosen is not None:
        cnp.PyArray_Sort(chosen, 0, cnp.NPY_MERGESORT)
    return chosen, violators > most

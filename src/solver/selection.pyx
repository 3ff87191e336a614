"""The choice of the coordinates with the best scores."""

cimport numpy as cnp
from libc.math cimport INFINITY, pow
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from farsa._kernels.arrays cimport doubles, empty, integers, length, lanes_of
from farsa._kernels.cpu cimport LANES
from farsa._kernels.groups cimport SparseGroups
from farsa._kernels.penalty cimport WeightedL1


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


def in_doubt(WeightedL1 penalty, cnp.ndarray scores, cnp.ndarray working, double near):
    """Turn bounds on |slope| / lam into bounds on `pulls`. Returns the `working` ones and all over `near`."""
    cdef int64_t j, count = 0, n_working = length(working)
    result = empty(penalty.size + 1, cnp.NPY_INT64)
    cdef const int64_t* kept = integers(working)
    cdef int64_t* found = integers(result)
    cdef double* score = doubles(scores)
    with nogil:
        for j in range(penalty.size):
            score[j] = score[j] / penalty.lams[j] if penalty.scales[j] else 0
        for j in range(n_working):
            score[kept[j]] = INFINITY
        for j in range(penalty.size):
            found[count] = j
            count += not score[j] <= near
    return result[:count]


ctypedef struct Forecast:
    # The line through a run's first and `last` slopes goes on `beyond` times as far, to the next lam.
    int64_t last
    double beyond, next_inverse
    double inverses[LANES]  # of the run's lams, and 0 after them


cdef Forecast forecast_of(cnp.ndarray lams, double ahead):
    cdef const double* lam = doubles(lams)
    cdef int64_t k, last = length(lams) - 1
    cdef double next_lam = lam[last] * pow(lam[last] / lam[0], ahead)
    cdef Forecast f
    f.last, f.next_inverse = last, 1 / next_lam
    f.beyond = (lam[last] - next_lam) / (lam[0] - lam[last]) if lam[0] > lam[last] else 0
    for k in range(LANES):
        f.inverses[k] = 1 / lam[k] if k <= last else 0
    return f


cdef inline double next_ratio(const Forecast* f, const double* slopes) noexcept nogil:
    return (slopes[f.last] + f.beyond * (slopes[f.last] - slopes[0])) * f.next_inverse


def pulls(WeightedL1 penalty, cnp.ndarray gradients, cnp.ndarray lams, double ahead, cnp.ndarray index,
          cnp.ndarray scores):
    """How near each coordinate is to leaving zero along a run: the most that its slope is of its lam.

    It goes into `scores`. `gradients` is a table for `lams` on the coordinates `index`, or on all if None.
    The line through its ends goes on for `ahead` times the run's length. The penalty is that of lam = 1.
    A free coordinate gets inf, and one that is held gets 0.
    """
    cdef int64_t i, j, k, count = length(gradients)
    cdef const int64_t* read = integers(index)
    cdef const double* g = doubles(gradients)
    cdef double* out = doubles(scores)
    cdef Forecast f = forecast_of(lams, ahead)
    cdef double low, high
    with nogil:
        for i in range(count):
            j = read[i] if read else i
            high = low = next_ratio(&f, g)
            for k in range(LANES):
                low, high = min(g[k] * f.inverses[k], low), max(g[k] * f.inverses[k], high)
            if penalty.lowers:
                low, high = low if penalty.uppers[j] else 0, high if penalty.lowers[j] else 0
            out[j] = max(-low, high) / penalty.lams[j] if penalty.lams[j] else INFINITY
            if penalty.scales[j] == 0:
                out[j] = 0
            g += LANES


def group_pulls(SparseGroups penalty, cnp.ndarray gradients, cnp.ndarray lams, double ahead,
                cnp.ndarray places, cnp.ndarray scores):
    """As `pulls`, but all of a group's coordinates get its dual norm.

    `places` has each coordinate's row in `gradients`, or -1 in a group that was not read; or it is None.
    """
    cdef const int64_t* place = integers(places)
    cdef const int64_t* member = penalty.member
    cdef const double* table = doubles(gradients)
    cdef const double* row
    cdef double* out = doubles(scores)
    cdef Forecast f = forecast_of(lams, ahead)
    cdef int64_t g, i, k, first, last
    cdef double score
    with nogil:
        for g in range(penalty.n_groups):
            first, last = penalty.start[g], penalty.start[g + 1]
            if place and place[member[first]] < 0:
                continue
            score = INFINITY if penalty.is_free(g) and penalty.scales[member[first]] > 0 else 0
            for k in range(f.last + 2):
                for i in range(first, last):  # The scores serve as room for one point's slopes.
                    row = table + (place[member[i]] if place else member[i]) * LANES
                    out[member[i]] = row[k] * f.inverses[k] if k <= f.last else next_ratio(&f, row)
                score = max(score, penalty.dual_norm_of(g, out))
            for i in range(first, last):
                out[member[i]] = score


def working_set(cnp.ndarray working, cnp.ndarray points, cnp.ndarray scores, double near, double far,
                int64_t most):
    """Admit at most `most` coordinates that score over `near`, and drop zeros that score below `far`.

    `points` is a table on the `working` coordinates. Returns the new ones, each one's old place or -1, and
    the table on them; or None if none is admitted.
    """
    cdef int64_t j, k, at = 0, count = 0, n_working = length(working), size = length(scores)
    cdef const int64_t* old = integers(working)
    cdef const double* score = doubles(scores)
    cdef const double* x = doubles(points)
    cdef bint keep
    waiting = empty(size)
    cdef double* best = doubles(waiting)
    for j in range(size):
        if at < n_working and old[at] == j:
            at += 1
        elif score[j] > near:
            best[count], count = score[j], count + 1
    if count == 0:
        return None
    cdef double least = ranked(best, count, min(count, most) - 1)
    chosen, places = empty(n_working + count, cnp.NPY_INT64), empty(n_working + count, cnp.NPY_INT64)
    cdef int64_t* new = integers(chosen)
    cdef int64_t* place = integers(places)
    at = count = 0
    for j in range(size):
        new[count], place[count], keep = j, -1, score[j] >= least
        if at < n_working and old[at] == j:
            place[count], keep = at, score[j] > far
            for k in range(LANES):
                keep |= x[at * LANES + k] != 0
            at += 1
        count += keep
        if count == length(chosen):
            break
    table = lanes_of(count, True)
    for j in range(count):
        if place[j] >= 0:
            memcpy(doubles(table) + j * LANES, x + place[j] * LANES, LANES * sizeof(double))
    return chosen[:count], places[:count], table


def clearance(WeightedL1 penalty, cnp.ndarray working, cnp.ndarray scores, cnp.ndarray magnitudes):
    """How many magnitudes all slopes outside `working` can move within lam = 1, given their `pulls`."""
    cdef int64_t j, at = 0, n_working = length(working)
    cdef const int64_t* skipped = integers(working)
    cdef const double* score = doubles(scores)
    cdef const double* magnitude = doubles(magnitudes)
    cdef double least = INFINITY, room
    for j in range(penalty.size):
        room = (1 - score[j]) * penalty.lams[j]
        if at < n_working and skipped[at] == j:
            at += 1
        elif penalty.scales[j] > 0 and not room >= least * magnitude[j]:
            least = room / magnitude[j] if room == room else -INFINITY
    return least

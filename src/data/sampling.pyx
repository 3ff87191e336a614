"""Samples of rows, whose draws have fixed seeds."""

cimport numpy as cnp
from libc.stdint cimport int64_t, uint64_t

from farsa._kernels.arrays cimport doubles, empty, integers, length
from farsa._kernels.cpu cimport next_random


def even_rows(int64_t n_rows, int64_t stride):
    """One row of each `stride` in a row: even over sorted data, and out of step with any period."""
    cdef int64_t i, count = n_rows // stride
    rows = empty(count, cnp.NPY_INT64)
    cdef int64_t* row = integers(rows)
    cdef uint64_t state = 1
    with nogil:
        for i in range(count):
            state = next_random(state)
            row[i] = i * stride + <int64_t>(((state >> 32) * <uint64_t>stride) >> 32)
    return rows


def weighted_rows(cnp.ndarray weights, cnp.ndarray leverages, double factor, double floor, uint64_t seed):
    """Keep row i with the chance weights[i] * (factor * leverages[i] + floor). `leverages` may be None.

    Returns the rows, and their weights over their chances.
    """
    cdef int64_t i, kept = 0, count = length(weights)
    rows, boosted = empty(count, cnp.NPY_INT64), empty(count)
    cdef int64_t* row = integers(rows)
    cdef double* out = doubles(boosted)
    cdef const double* weight = doubles(weights)
    cdef const double* leverage = doubles(leverages)
    cdef uint64_t state = seed
    cdef double chance
    with nogil:
        for i in range(count):
            state = next_random(state)
            chance = weight[i] * (factor * leverage[i] + floor if leverage else floor)
            row[kept], out[kept] = i, chance
            kept += <double><int64_t>(state >> 11) < chance * 9007199254740992.0
        for i in range(kept):
            out[i] = weight[row[i]] / min(out[i], 1.0)
    return rows[:kept].copy(), boosted[:kept].copy()

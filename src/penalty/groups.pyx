"""Kernels of the group penalty. `members` lists the coordinates by group, and `starts` where each begins."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from farsa._kernels.arrays cimport doubles, empty, integers, length
from farsa._kernels.cpu cimport simd
from farsa._kernels.model cimport Model
from farsa._kernels.penalty cimport shrink

cdef enum:
    NEWTON_STEPS = 60  # For a dual norm. They converge from below, and quadratically.
    PASSES = 3  # Over one group's coordinates, in each sweep.


ctypedef struct Group:
    const int64_t* member
    int64_t size
    double weight
    const double* lam   # These two have all coordinates.
    const double* unit


cdef double dual_norm(const Group* g, const double* slope) noexcept nogil:
    """The least t with |shrink(slope, t lam) / unit| <= t weight."""
    cdef double t = 0, squares, fall, part, step
    cdef int64_t i, j
    if g.weight == 0:
        for i in range(g.size):
            j = g.member[i]
            if slope[j] != 0:
                t = max(t, fabs(slope[j]) / g.lam[j] if g.lam[j] > 0 else INFINITY)
        return t
    for _ in range(NEWTON_STEPS):
        squares = fall = 0
        for i in range(g.size):
            j = g.member[i]
            if slope[j] != 0 and (part := (fabs(slope[j]) - t * g.lam[j]) / g.unit[j]) > 0:
                squares, fall = squares + part * part, fall + part * g.lam[j] / g.unit[j]
        step = (sqrt(squares) - t * g.weight) / (fall / sqrt(squares) + g.weight) if squares else 0
        if not step > 1e-16 * t:
            break
        t += step
    return t


def dual_norms(cnp.ndarray slopes, cnp.ndarray lam, cnp.ndarray units, cnp.ndarray weights,
               cnp.ndarray members, cnp.ndarray starts):
    """For each group. A slope must be 0 where lam is inf."""
    cdef int64_t k, count = length(weights)
    result = empty(count)
    cdef double* out = doubles(result)
    cdef const double* slope = doubles(slopes)
    cdef const double* weight = doubles(weights)
    cdef const int64_t* member = integers(members)
    cdef const int64_t* start = integers(starts)
    cdef Group g = Group(NULL, 0, 0, doubles(lam), doubles(units))
    with nogil:
        for k in range(count):
            g.member, g.size, g.weight = member + start[k], start[k + 1] - start[k], weight[k]
            out[k] = dual_norm(&g, slope)
    return result


ctypedef struct Block:
    # The model as a function of one group z: b'z + z'Az / 2 and the penalty. A is part of the matrix h.
    const double* h
    int64_t n
    double* b
    double* z
    double* image  # A z


cdef inline void move(const Group* g, Block* block, int64_t i, double to) noexcept nogil:
    cdef const double* row = block.h + g.member[i] * block.n
    cdef double change = to - block.z[i]
    cdef int64_t k
    for k in range(g.size if change else 0):
        block.image[k] += change * row[g.member[k]]
    block.z[i] = to


cdef double rescale(const Group* g, Block* block) noexcept nogil:
    """Minimize along the ray of z, unless that leads to zero. Returns the norm of z."""
    cdef double squares = 0, slope = 0, curvature = 0, z, factor
    cdef int64_t i
    for i in range(g.size):
        z = block.z[i]
        squares, curvature = squares + (g.unit[g.member[i]] * z) ** 2, curvature + z * block.image[i]
        slope += block.b[i] * z + g.lam[g.member[i]] * fabs(z)
    slope += g.weight * sqrt(squares)
    factor = -slope / curvature if slope < 0 < curvature else 0
    for i in range(g.size):
        block.z[i], block.image[i] = factor * block.z[i], factor * block.image[i]
    return factor * sqrt(squares)


cdef void descend(const Group* g, Block* block) noexcept nogil:
    """Lower the block's model. Each pass takes the norm's tangent parabola, which lies above it."""
    cdef double pull = 0, size, curvature, own
    cdef int64_t i, j
    for i in range(g.size):
        j = g.member[i]
        pull += (shrink(block.b[i], g.lam[j]) / g.unit[j]) ** 2
    if sqrt(pull) <= g.weight:
        for i in range(g.size):
            block.z[i] = 0
        return
    if (size := rescale(g, block)) == 0:
        for i in range(g.size):
            j = g.member[i]
            move(g, block, i, -shrink(block.b[i], g.lam[j]) / g.unit[j] / g.unit[j] / sqrt(pull))
        size = rescale(g, block)
    for _ in range(PASSES if g.size > 1 else 0):
        for i in range(g.size if size else 0):
            j = g.member[i]
            own = block.h[j * (block.n + 1)]
            curvature = own + g.weight / size * g.unit[j] * g.unit[j]
            move(g, block, i, shrink(own * block.z[i] - block.image[i] - block.b[i], g.lam[j]) / curvature)
        size = rescale(g, block)


def sweep(Model model, cnp.ndarray matrix, cnp.ndarray units, cnp.ndarray weights, cnp.ndarray members,
          cnp.ndarray starts, double share, int most):
    """Block coordinate descent from the model's x. Returns the point and its slopes.

    It ends after the `most` sweeps, or one whose scaled, squared moves are a `share` of the first's.
    A group's fixed coordinates must be zero, unless all of them are fixed.
    """
    cdef int64_t n = model.size, n_groups = length(weights), k, i, j
    point, slopes = model.x.copy(), model.gradient.copy()
    scratch, listed = empty(3 * n), empty(n, cnp.NPY_INT64)
    cdef double* room = doubles(scratch)
    cdef double* y = doubles(point)
    cdef double* slope = doubles(slopes)
    cdef int64_t* free = integers(listed)
    cdef const double* weight = doubles(weights)
    cdef const int64_t* member = integers(members)
    cdef const int64_t* start = integers(starts)
    cdef Group g = Group(free, 0, 0, model.lams, doubles(units))
    cdef Block block = Block(doubles(matrix), n, room, room + n, room + 2 * n)
    cdef double moved = 0, first = 0
    with nogil:
        for k in range(most * n_groups):
            if k and k % n_groups == 0:
                first = moved if k == n_groups else first
                if moved <= share * first:
                    break
                moved = 0
            g.size, g.weight = 0, weight[k % n_groups]
            for i in range(start[k % n_groups], start[k % n_groups + 1]):
                if model.lowers[member[i]] < model.uppers[member[i]]:
                    free[g.size], block.z[g.size], block.image[g.size] = member[i], 0, 0
                    g.size += 1
            for i in range(g.size):
                move(&g, &block, i, y[free[i]])
            for i in range(g.size):
                block.b[i] = slope[free[i]] - block.image[i]
            descend(&g, &block)
            for i in range(g.size):
                j = free[i]
                if block.z[i] != y[j]:
                    simd.axpy(n, block.z[i] - y[j], block.h + j * n, slope)
                    moved, y[j] = moved + (block.z[i] - y[j]) ** 2 * block.h[j * (n + 1)], block.z[i]
    return point, slopes


def subtract_blocks(cnp.ndarray matrix, cnp.ndarray axes, cnp.ndarray members, cnp.ndarray starts):
    """Take the outer product of `axes` off each group's block."""
    cdef int64_t k, a, b, n = length(axes)
    cdef double* h = doubles(matrix)
    cdef const double* axis = doubles(axes)
    cdef const int64_t* member = integers(members)
    cdef const int64_t* start = integers(starts)
    for k in range(length(starts) - 1):
        for a in range(start[k], start[k + 1]):
            for b in range(start[k], start[k + 1]):
                h[member[a] * n + member[b]] -= axis[member[a]] * axis[member[b]]

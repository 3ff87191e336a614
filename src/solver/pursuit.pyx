"""The l1 subproblem on a dense Hessian of which few coordinates will be used: they enter one at a time."""

cimport numpy as cnp  # no-cython-lint: see arrays.pxd
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from farsa._kernels.arrays cimport aligned, integers, zeros
from farsa._kernels.cpu cimport LANES, simd
from farsa._kernels.dense cimport DenseHessian
from farsa._kernels.minimizer cimport Goal, Minimizer
from farsa._kernels.subproblem cimport is_pinned_at, residual_at
from farsa._kernels.tuning cimport DOUBLE_ERROR, FEW_STEPS, HARMLESS, LAST_DIGIT, MOST_STEPS, NEARNESS

cdef enum:
    POOL = 32   # candidates, whose slopes are followed between two products with the whole matrix
    FACE = 256  # With more members, sweeps and a new factor cost less than so many steps.
    STRIDE = FACE + LANES


ctypedef struct Member:
    int64_t index
    double low, high  # the piece of its range on which the penalty is linear
    double rise       # and the penalty's slope there


ctypedef struct Zeros:
    # Coordinates off the face. Each stays where it is while its slope is in [low, high].
    double* slope
    double* low
    double* high
    double* factor  # the inverse of the root of its curvature
    double* score


cdef inline Zeros zeros_in(double* memory, int64_t count) noexcept:
    return Zeros(memory, memory + count, memory + 2 * count, memory + 3 * count, memory + 4 * count)


cdef class Pursuit(Minimizer):
    """It is exact, or else gives up. The face's matrix is kept as an inverse, so that no step has to wait."""

    cdef object memory
    cdef double* h
    cdef double share        # of its lam, by which a slope may be off
    cdef Zeros all, pool
    cdef int64_t* chosen     # the coordinates of the pool
    cdef int64_t count       # of the members. The one that is entering comes after them.
    cdef Member members[STRIDE]
    cdef double* inverse     # of their part of H
    cdef double* crosses     # their rows of H, in the pool's columns
    cdef double* column      # that of the one that is entering; or the negative slopes of all
    cdef double* step
    cdef double* spare

    def __init__(self, DenseHessian hessian):
        super().__init__(hessian)
        cdef int64_t j, n = self.size, rows = min(n, FACE) + 1
        floats = zeros(rows * (STRIDE + POOL) + 3 * STRIDE + 5 * (POOL + n) + 8)
        self.memory = floats, zeros(n, cnp.NPY_INT64)
        self.h, self.diagonal, self.is_exact = hessian.h, hessian.diagonal, True
        self.inverse, self.chosen = aligned(floats), integers(self.memory[1])
        self.crosses = self.inverse + rows * STRIDE
        self.column = self.crosses + rows * POOL
        self.step, self.spare = self.column + STRIDE, self.column + 2 * STRIDE
        self.pool = zeros_in(self.spare + STRIDE, POOL)
        self.all = zeros_in(self.pool.score + POOL, n)
        self.slope = self.all.slope
        for j in range(n):
            self.all.factor[j] = 1 / sqrt(self.diagonal[j])

    cdef void use_ridge(self, const double* ridge) noexcept nogil:
        (<DenseHessian>self.hessian).use_ridge(ridge)

    cdef inline void release(self, int64_t j) noexcept nogil:
        """Take note that a coordinate is off the face."""
        cdef double y = self.y[j], lam = self.problem.lams[j], slack = self.share * lam
        self.all.low[j] = (-lam if y >= 0 else lam) - slack if y < self.problem.uppers[j] else -INFINITY
        self.all.high[j] = (lam if y <= 0 else -lam) + slack if y > self.problem.lowers[j] else INFINITY

    cdef inline void admit(self, int64_t j, double side) noexcept nogil:
        """Put a coordinate after the members."""
        cdef Member* new = self.members + self.count
        cdef double lam = self.problem.lams[j]
        new.index, new.rise = j, copysign(lam, side)
        new.low = 0 if new.rise > 0 else self.problem.lowers[j]
        new.high = 0 if new.rise < 0 else self.problem.uppers[j]
        self.all.low[j], self.all.high[j] = -INFINITY, INFINITY

    cdef inline double aim(self) noexcept nogil:
        """A `step` of -1 for the entering one, which keeps the others' slopes. Returns its curvature."""
        cdef int64_t k = self.count
        cdef double own = self.h[self.members[k].index * (self.size + 1)]
        simd.mix_rows(k, k, STRIDE, self.inverse, self.column, self.step)
        self.step[k] = -1
        return max(fabs(own - simd.dot(k, self.column, self.step)), LAST_DIGIT * own)

    cdef inline void extend(self, double curvature) noexcept nogil:
        """After `aim`, make it a member."""
        cdef int64_t i, k = self.count
        cdef double factor = 1 / curvature
        simd.add_outer(k, STRIDE, self.inverse, self.step, factor)
        for i in range(k + 1):
            self.inverse[i * STRIDE + k] = self.inverse[k * STRIDE + i] = -factor * self.step[i]
        self.count += 1

    cdef void drop(self, int64_t place) noexcept nogil:
        """The last member takes its place, and the one that is entering the last's."""
        cdef int64_t i, last = self.count - 1
        cdef double* inverse = self.inverse
        memcpy(self.spare, inverse + place * STRIDE, self.count * sizeof(double))
        simd.add_outer(self.count, STRIDE, inverse, self.spare, -1 / self.spare[place])
        inverse[last * STRIDE + place] = inverse[last * STRIDE + last]
        for i in range(last):
            inverse[i * STRIDE + place] = inverse[place * STRIDE + i] = inverse[last * STRIDE + i]
        for i in range(last + (place == last), last + 2):
            self.members[place], self.column[place] = self.members[i], self.column[i]
            memcpy(self.crosses + place * POOL, self.crosses + i * POOL, POOL * sizeof(double))
            place = i
        self.count = last

    cdef int64_t advance(self, int64_t count, double* length) noexcept nogil:
        """Move so many by `length` times the step, or less. Returns the one that is then at an end, or -1."""
        cdef const Member* member = self.members
        cdef const double* step = self.step
        cdef double* y = self.y
        cdef double taken = length[0], to, wall = 0
        cdef int64_t i, blocking = -1
        for i in range(count):
            to = y[member[i].index] + taken * step[i]
            if (to < member[i].low) | (to > member[i].high) and step[i]:
                wall = member[i].low if to < member[i].low else member[i].high
                taken, blocking = (wall - y[member[i].index]) / step[i], i
        for i in range(count):
            y[member[i].index] += taken * step[i]
        simd.mix_rows(count, POOL, POOL, self.crosses, step, self.spare)
        simd.axpy(POOL, taken, self.spare, self.pool.slope)
        if blocking >= 0:
            y[member[blocking].index] = wall
            self.release(member[blocking].index)
        length[0] = taken
        return blocking

    cdef inline void read_row(self, int64_t place, int64_t width) noexcept nogil:
        cdef const double* row = self.h + self.members[place].index * self.size
        cdef double* out = self.crosses + place * POOL
        cdef int64_t c
        for c in range(width):
            out[c] = row[self.chosen[c]]

    cdef void enter(self, int64_t c, int64_t width) noexcept nogil:
        """Move a candidate until its slope is 0. Members leave first, so that the face stays regular."""
        cdef int64_t i, blocking, j = self.chosen[c]
        cdef double curvature, length, slope = residual_at(self.problem, j, self.y[j], self.pool.slope[c])
        self.admit(j, self.y[j] or -slope)
        self.read_row(self.count, width)
        self.pool.low[c], self.pool.high[c] = -INFINITY, INFINITY
        for i in range(self.count):
            self.column[i] = self.crosses[i * POOL + c]
        while True:
            length = slope / (curvature := self.aim())
            if (blocking := self.advance(self.count + 1, &length)) < 0:
                self.extend(curvature)
                return
            if blocking == self.count:
                return
            slope -= length * curvature
            self.drop(blocking)

    cdef void descend(self) noexcept nogil:
        """Take Newton's steps on the face, and drop each member that stops one, until one is whole."""
        cdef int64_t i, blocking
        cdef double length
        while True:
            simd.mix_rows(self.count, self.count, STRIDE, self.inverse, self.column, self.step)
            length = 1
            if (blocking := self.advance(self.count, &length)) < 0:
                return
            for i in range(self.count):
                self.column[i] *= 1 - length
            self.drop(blocking)

    cdef int start(self) except -1 nogil:
        cdef int64_t i, j, count = 0
        for j in range(self.size):
            self.chosen[count] = j
            count += not is_pinned_at(self.problem, j, self.y[j])
        self.count = FACE if count >= FACE else 0
        while self.count < count < FACE:
            self.admit(j := self.chosen[self.count], self.y[j])
            for i in range(self.count):
                self.column[i] = self.h[j * self.size + self.chosen[i]]
            self.extend(self.aim())
        return 0

    cdef bint refresh(self) noexcept nogil:
        """Find all slopes anew. Tells whether those of the members are as good as zero."""
        cdef const double* x = self.problem.xs
        cdef const double* y = self.y
        cdef double* moves = self.all.score
        cdef int64_t* moved = self.chosen
        cdef int64_t i, j, count = 0
        cdef double error = 0
        cdef bint is_level = True
        for j in range(self.size):
            moved[count] = j
            count += y[j] != x[j]
        for i in range(count):
            moves[i] = y[moved[i]] - x[moved[i]]
            error += DOUBLE_ERROR * fabs(moves[i]) / self.all.factor[moved[i]]
        memcpy(self.slope, self.problem.gradients, self.size * sizeof(double))
        (<DenseHessian>self.hessian).add_rows(moved, count, moves, self.slope)
        for i in range(self.count if self.count < FACE else 0):
            j = self.members[i].index
            self.column[i] = -self.slope[j] - self.members[i].rise
            is_level &= fabs(self.column[i]) <= self.share * self.problem.lams[j] + error / self.all.factor[j]
        return is_level

    cdef int64_t narrow(self, double* cut) noexcept nogil:
        """Fill the pool with the best, and return their number. No other is over the `cut`."""
        cdef const double* lam = self.problem.lams
        cdef const double* factor = self.all.factor
        cdef double* score = self.all.score
        cdef int64_t* chosen = self.chosen
        cdef int64_t i, j, kept, count = 0
        cdef double own, mean = 0
        for j in range(self.size):
            own = score[j]
            chosen[count], score[count] = j, own
            count += own > (NEARNESS - 1) * lam[j] * factor[j]
        while count > POOL:
            mean, kept = simd.sum(count, score) / count, 0
            for i in range(count):
                own = score[i]
                chosen[kept], score[kept] = chosen[i], own
                kept += own >= mean
            count = kept if 0 < kept < count else POOL
        for i in range(count):
            j = chosen[i]
            self.pool.slope[i], self.pool.factor[i] = self.slope[j], factor[j]
            self.pool.low[i], self.pool.high[i] = self.all.low[j], self.all.high[j]
        for i in range(self.count):
            self.read_row(i, count)
        cut[0] = mean
        return count

    cdef bint settle(self, Goal goal) except -1 nogil:
        cdef int64_t j, best, width, polished = 0
        cdef double cut
        cdef bint is_level
        self.share = HARMLESS * goal.violation if goal.violation < INFINITY else 0
        for j in range(self.size):
            self.release(j)
        for j in range(self.count if self.count < FACE else 0):
            self.all.low[self.members[j].index], self.all.high[self.members[j].index] = -INFINITY, INFINITY
            self.members[j].rise = copysign(self.problem.lams[self.members[j].index], self.members[j].rise)
        for _ in range(MOST_STEPS):
            is_level = self.refresh()
            self.spend(self.size * (self.count + 1))
            if not self.budget or self.count == FACE:
                return False
            if best_of(self.all, self.size) < 0:
                polished += 1
                if is_level or polished == FEW_STEPS:
                    return True
            width = self.narrow(&cut)
            if not is_level:
                self.descend()
            while self.count < FACE and (best := best_of(self.pool, width)) >= 0:
                if self.pool.score[best] < cut / 2:
                    break
                self.enter(best, width)
        self.refresh()
        return False


cdef inline int64_t best_of(Zeros some, int64_t count) noexcept nogil:
    return simd.steepest(count, some.slope, some.low, some.high, some.factor, some.score)

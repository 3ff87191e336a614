"""Block descent on a dense Hessian, with Newton's steps on the nonzero groups, whose norms are smooth."""

cimport numpy as cnp
from libc.math cimport copysign, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from farsa._kernels.arrays cimport doubles, empty
from farsa._kernels.blocks cimport BlockDescent
from farsa._kernels.cpu cimport simd
from farsa._kernels.dense cimport DenseHessian
from farsa._kernels.groups cimport SparseGroups
from farsa._kernels.penalty cimport clip
from farsa._kernels.subproblem cimport is_pinned_at
from farsa._kernels.tuning cimport FEW_STEPS, LANE_SWEEPS, LEAST_CURVATURE, NONZEROS_PER_SWEEP, SMALL_FACE


cdef class DenseBlocks(BlockDescent):
    """The Hessian's factor includes the norms' Hessian at an earlier point, and so serves as a guide."""

    cdef DenseHessian dense
    cdef cnp.ndarray memory
    cdef int64_t* is_smooth  # whether the penalty is, in each coordinate, and that can move
    cdef double* descents
    cdef double* direction
    cdef double* trial
    cdef double* trial_image
    cdef double* lengths  # of the groups at y
    cdef double* speeds   # the shares of those that the direction takes off
    cdef double wasted    # the sweeps that a new factor might have saved

    def __init__(self, DenseHessian hessian, SparseGroups groups):
        super().__init__(hessian, groups, 0, hessian.size * hessian.size, hessian.size)
        cdef int64_t n = self.size
        self.dense, self.memory, self.diagonal = hessian, empty(7 * n), hessian.diagonal
        self.strictness = 1e-6 if n <= SMALL_FACE else 0.05
        self.direction = doubles(self.memory)
        self.trial, self.trial_image = self.direction + n, self.direction + 2 * n
        self.lengths, self.speeds = self.direction + 3 * n, self.direction + 4 * n
        self.descents, self.is_smooth = self.direction + 5 * n, <int64_t*>(self.direction + 6 * n)

    cdef void use_ridge(self, const double* ridge) noexcept nogil:
        self.dense.use_ridge(ridge)

    cdef void clear(self) noexcept nogil:
        """The matrix may have changed too."""
        memset(self.image, 0, self.size * sizeof(double))
        memset(self.known, 0, self.groups.n_groups * sizeof(int64_t))

    cdef void push(self, int64_t g, const double* moves) noexcept nogil:
        cdef const int64_t* start = self.groups.start + g
        self.dense.add_rows(self.groups.member + start[0], start[1] - start[0], moves, self.image)

    cdef void fill(self, const int64_t* members, int64_t count, double* block) noexcept nogil:
        cdef int64_t a, b
        for a in range(count):
            for b in range(count):
                block[a * count + b] = self.dense.h[members[a] * self.size + members[b]]

    cdef void bend(self, bint bent) noexcept nogil:
        """Add the norms' Hessian, weight * (I - u u') / length, to H; or take it off."""
        cdef const double* unit = self.groups.unit
        cdef const double* block
        cdef const int64_t* member
        cdef double* row
        cdef double stiffness, axis
        cdef int64_t g, a, b, j, count
        for g in range(self.groups.n_groups):
            member = self.groups.member + self.groups.start[g]
            count, block = self.groups.start[g + 1] - self.groups.start[g], self.block(g)
            stiffness = self.groups.weight[g] / self.lengths[g] if bent and self.lengths[g] else 0
            for a in range(count):
                j = member[a]
                self.trial[a] = unit[j] * (unit[j] * self.y[j] / self.lengths[g]) if stiffness else 0
            for a in range(count):
                j = member[a]
                row, axis = self.dense.h + j * self.size, stiffness * self.trial[a]
                for b in range(count):
                    row[member[b]] = block[a * count + b] - axis * self.trial[b]
                row[j] += (1 + LEAST_CURVATURE) * stiffness * unit[j] * unit[j]

    cdef void factorize(self) noexcept nogil:
        cdef int64_t j
        self.dense.factor.size, self.wasted = 0, 0
        for j in range(self.size):
            if self.is_smooth[j]:
                self.dense.factor.member[self.dense.factor.size] = j
                self.dense.factor.size += 1
        self.bend(True)
        self.dense.factor.factorize()
        self.bend(False)

    cdef int64_t find_descents(self) noexcept nogil:
        """The negative gradient where the penalty is smooth. Returns the number of those coordinates."""
        cdef const double* unit = self.groups.unit
        cdef double stiffness
        cdef int64_t g, i, j, count = 0
        for g in range(self.groups.n_groups):
            self.lengths[g] = self.groups.length_of(g, self.y)
            stiffness = self.groups.weight[g] / self.lengths[g] if self.lengths[g] else 0
            for i in range(self.groups.start[g], self.groups.start[g + 1]):
                j = self.groups.member[i]
                self.is_smooth[j] = ((self.lengths[g] > 0 or self.groups.weight[g] == 0)
                                     and not is_pinned_at(self.problem, j, self.y[j]))
                self.descents[j] = (-self.slope_at(j) - copysign(self.problem.lams[j], self.y[j])
                                    - stiffness * unit[j] * unit[j] * self.y[j])
                count += self.is_smooth[j]
        return count

    cdef void find_direction(self) noexcept nogil:
        """Newton's, on those of the factor's members where the penalty is still smooth."""
        cdef int64_t* member = self.dense.factor.member
        cdef int64_t i
        for i in range(self.dense.factor.size):
            member[i] = member[i] if self.is_smooth[member[i]] else -1
        self.dense.factor.remove_marked()
        for i in range(self.dense.factor.size):
            self.trial[i] = self.descents[member[i]]
        self.dense.factor.solve(self.trial)
        memset(self.direction, 0, self.size * sizeof(double))
        for i in range(self.dense.factor.size):
            self.direction[member[i]] = self.trial[i]

    cdef double accelerate(self, int64_t sweeps) noexcept nogil:
        """After a step to a kink, the others settle first. Else a sweep would often undo it."""
        cdef int64_t count = self.find_descents(), before = count + 1
        cdef double total = 0
        self.wasted += sweeps > LANE_SWEEPS
        if self.wasted * NONZEROS_PER_SWEEP >= count or count < NONZEROS_PER_SWEEP:
            self.factorize()
        while count < before and self.dense.factor.size:
            self.find_direction()
            total += self.search()
            before, count = count, self.find_descents()
        return total

    cdef double search(self) noexcept nogil:
        """Try the whole step, then the one to the first kink, and then shorter ones. Returns the gain."""
        cdef double fastest = 1, step, gain
        cdef int64_t g, i, j
        for g in range(self.groups.n_groups):
            self.speeds[g] = 0
            for i in range(self.groups.start[g], self.groups.start[g + 1] if self.lengths[g] else 0):
                j = self.groups.member[i]
                if self.groups.weight[g]:
                    self.speeds[g] -= ((self.groups.unit[j] * self.y[j] / self.lengths[g])
                                       * (self.groups.unit[j] * self.direction[j] / self.lengths[g]))
                if self.problem.lams[j] and self.y[j]:
                    fastest = max(fastest, -self.direction[j] / self.y[j])
            fastest = max(fastest, self.speeds[g])
        step = 1
        for _ in range(FEW_STEPS):
            if (gain := self.gain_of(step)) > 0:
                simd.axpy(self.size, 1, self.trial, self.y)
                simd.axpy(self.size, 1, self.trial_image, self.image)
                return gain
            step, self.wasted = 1 / fastest if step == 1 < fastest else step / 2, self.wasted + 1
        return 0

    cdef double gain_of(self, double step) noexcept nogil:
        """That of a move, which it leaves in `trial`. What comes level with its origin ends there."""
        cdef const double* unit = self.groups.unit
        cdef double* move = self.trial
        cdef double change = 0, growth, squares, y, end
        cdef int64_t g, i, j
        for g in range(self.groups.n_groups):
            growth = squares = 0
            for i in range(self.groups.start[g], self.groups.start[g + 1]):
                j = self.groups.member[i]
                y, move[j] = self.y[j], step * self.direction[j]
                end = y + move[j]
                if step * self.speeds[g] > 1 - 1e-12 or (self.problem.lams[j] and y and end / y < 1e-12):
                    move[j], end = -y, 0
                elif not self.problem.lowers[j] <= end <= self.problem.uppers[j]:
                    end = clip(end, self.problem.lowers[j], self.problem.uppers[j])
                    move[j] = end - y
                change += move[j] * (self.slope_at(j) + copysign(self.problem.lams[j], y))
                growth += (unit[j] * move[j]) * (unit[j] * (y + end))
                squares += (unit[j] * end) ** 2
            if growth:  # The difference of the norms, in a form that does not cancel.
                change += self.groups.weight[g] * growth / (sqrt(squares) + self.lengths[g])
        memset(self.trial_image, 0, self.size * sizeof(double))
        self.dense.add_rows(NULL, self.size, move, self.trial_image)
        return -change - simd.dot(self.size, move, self.trial_image) / 2

"""The l1 subproblem on a dense Hessian: sweeps find the face, and an active-set method finishes."""

cimport numpy as cnp  # no-cython-lint: see arrays.pxd
from libc.math cimport INFINITY, copysign, sqrt
from libc.stdint cimport int64_t

from farsa._kernels.arrays cimport doubles, empty
from farsa._kernels.cholesky cimport Factor
from farsa._kernels.cpu cimport LANES, simd
from farsa._kernels.dense cimport DenseHessian
from farsa._kernels.minimizer cimport Goal, Minimizer
from farsa._kernels.penalty cimport clip
from farsa._kernels.subproblem cimport Subproblem, coordinate_minimum, is_pinned_at, residual_at
from farsa._kernels.tuning cimport HARMLESS, MANY_STEPS, MOST_WORK, SMALL_FACE, UPDATES_PER_FACTOR


cdef class ActiveSet(Minimizer):
    """It is exact, and keeps the ridge in the matrix."""

    cdef object memory
    cdef Factor factor
    cdef double* h
    cdef double* step
    cdef double* mark
    cdef double* trial
    cdef int64_t* stopped
    cdef double gain  # of the steps on faces, in this solve

    def __init__(self, DenseHessian hessian):
        super().__init__(hessian)
        cdef int64_t n = self.size
        self.factor, self.h, self.diagonal = hessian.factor, hessian.h, hessian.diagonal
        self.is_exact, self.strictness, self.memory = True, 0 if n <= SMALL_FACE else 1.0 / 200, empty(4 * n)
        self.step = doubles(self.memory)
        self.mark, self.trial, self.stopped = self.step + n, self.step + 2 * n, <int64_t*>(self.step + 3 * n)

    cdef void use_ridge(self, const double* ridge) noexcept nogil:
        cdef int64_t i, j
        for i in range(self.factor.size):
            j = self.factor.member[i]
            if self.h[j * (self.size + 1)] != self.diagonal[j] + ridge[j]:
                self.factor.size = 0
        (<DenseHessian>self.hessian).use_ridge(ridge)

    cdef double error(self, Subproblem m) noexcept nogil:
        """The scaled norm of the problem's residual."""
        cdef double squares = 0, r
        cdef int64_t j
        for j in range(self.size):
            r = residual_at(m, j, self.y[j], self.slope[j])
            if r != 0:
                squares += (r / m.scales[j]) ** 2
        return sqrt(squares)

    cdef bint sweep(self, Subproblem m, double share) noexcept nogil:
        """Coordinate descent where the residual is over this `share` of lam. Tells if it changed the face."""
        cdef int64_t j, n = self.size
        cdef double old, new
        cdef bint changed = False
        for j in range(n):
            old = self.y[j]
            if abs(residual_at(m, j, old, self.slope[j])) > share * m.lams[j]:
                new = self.y[j] = coordinate_minimum(m, j, old, self.slope[j], self.h[j * (n + 1)])
                simd.axpy(n, new - old, self.h + j * n, self.slope)
                changed |= is_pinned_at(m, j, old) or is_pinned_at(m, j, new) or old * new < 0 < m.lams[j]
        return changed

    cdef int64_t match_face(self, Subproblem m) noexcept nogil:
        """Make the factor's members the variables that are free to move. Returns the cost, in updates."""
        cdef int64_t entering[LANES]
        cdef int64_t i, j, wanted = 0, count = 0, changes
        for j in range(self.size):
            self.mark[j] = not is_pinned_at(m, j, self.y[j])
            wanted += self.mark[j] != 0
        changes = wanted
        for i in range(self.factor.size):
            changes += -1 if self.mark[self.factor.member[i]] else 1
        if changes > 2 + wanted // UPDATES_PER_FACTOR:
            self.factor.size = 0
            for j in range(self.size):
                if self.mark[j]:
                    self.factor.member[self.factor.size] = j
                    self.factor.size += 1
            self.factor.factorize()
            return wanted // UPDATES_PER_FACTOR
        for i in range(self.factor.size):
            j = self.factor.member[i]
            self.factor.member[i], self.mark[j] = j if self.mark[j] else -1, 0
        self.factor.remove_marked()
        for j in range(self.size):
            entering[count] = j
            count += self.mark[j] != 0
            if count == LANES or (count and j == self.size - 1):
                self.factor.append(entering, count)
                count = 0
        return changes

    cdef void clip_step(self, Subproblem m, double fraction, double* point) noexcept nogil:
        """The members' values after a share of the step, each stopped at zero or at its bound."""
        cdef int64_t i, j
        cdef double end
        for i in range(self.factor.size):
            j = self.factor.member[i]
            end = self.y[j] + fraction * self.step[i]
            point[i] = 0 if end * self.y[j] < 0 < m.lams[j] else clip(end, m.lowers[j], m.uppers[j])

    cdef double projected_change(self, Subproblem m, double fraction, double gain) noexcept nogil:
        """The problem's change over a projected step. Only the stopped variables need the matrix."""
        cdef int64_t i, a, b, count = 0
        cdef int64_t* member = self.factor.member
        cdef double change = -gain * fraction * (1 - fraction / 2), cut
        self.clip_step(m, fraction, self.trial)
        for i in range(self.factor.size):
            cut = self.trial[i] - (self.y[member[i]] + fraction * self.step[i])
            if cut != 0:
                change -= cut * (1 - fraction) * self.mark[i]
                self.trial[count], self.stopped[count] = cut, member[i]
                count += 1
        for a in range(count):
            for b in range(count):
                cut = self.trial[a] * self.trial[b]
                change += cut * self.h[self.stopped[a] * self.size + self.stopped[b]] / 2
        return change

    cdef bint descend_face(self, Subproblem m) noexcept nogil:
        """Take Newton's step on the face, or the best of its projections. Tells whether it was whole."""
        cdef int64_t i, j, blocking = -1, count = self.factor.size
        cdef int64_t* member = self.factor.member
        cdef double* descent = self.mark
        cdef double fraction = 1, wall = 0, end, gain, least, change
        for i in range(count):
            j = member[i]
            self.step[i] = descent[i] = -self.slope[j] - copysign(m.lams[j], self.y[j])
        self.factor.solve(self.step)
        for i in range(count):
            j = member[i]
            end = m.uppers[j] if self.step[i] > 0 else m.lowers[j]
            if m.lams[j] > 0 and end * self.y[j] < 0:
                end = 0
            if abs(end - self.y[j]) < fraction * abs(self.step[i]):
                fraction, blocking, wall = abs((end - self.y[j]) / self.step[i]), i, end
        gain, end = simd.dot(count, descent, self.step), fraction
        least = -gain * fraction * (1 - fraction / 2)
        while end < 1 and count > SMALL_FACE:
            end = min(max(2 * end, 1e-6), 1.0)
            change = self.projected_change(m, end, gain)
            if not change < least:
                break
            fraction, least = end, change
        self.clip_step(m, fraction, self.trial)
        self.gain -= least
        if blocking >= 0:
            self.trial[blocking] = wall
        # On the face the step takes the same share off every slope, so only the cuts need the matrix.
        for i in range(count):
            j = member[i]
            self.slope[j] += fraction * descent[i]
            change = self.trial[i] - (self.y[j] + fraction * self.step[i])
            self.y[j] = self.trial[i]
            if change != 0:
                simd.axpy(self.size, change, self.h + j * self.size, self.slope)
        return blocking < 0

    cdef int start(self) except -1 nogil:
        cdef int64_t j
        for j in range(self.size):
            self.step[j] = self.y[j] - self.problem.xs[j]
        self.hessian.apply(self.step, self.slope)
        simd.axpy(self.size, 1, self.problem.gradients, self.slope)
        return 0

    cdef bint settle(self, Goal goal) except -1 nogil:
        """A rough solve begins with sweeps, for about the work of a factor, and may need nothing else."""
        cdef int64_t _, work, n = self.size, faces = 0
        cdef bint is_rough = goal.violation == INFINITY
        cdef double target = sqrt(goal.share) * self.error(self.problem) if is_rough else 0
        cdef double share = 0 if is_rough else HARMLESS * goal.violation
        cdef double budget = max(n, MOST_WORK / (n * n + 1.0))
        for _ in range(2 + min(n // 16, 30) if target and not self.factor.size else is_rough):
            self.sweep(self.problem, 0)
            if target and not self.factor.size and self.error(self.problem) <= target:
                return True
        self.gain = 0
        while budget > 0 and self.budget and faces < MANY_STEPS:
            if not is_rough and self.gain * goal.violation > 1000 * goal.gap:
                break  # That is far more than F has above its floor: the problem has no minimum.
            work = 1 + self.match_face(self.problem)
            budget -= work
            self.spend(work * n * n)
            if self.descend_face(self.problem):
                self.start()
                if not self.sweep(self.problem, share) or (target and self.error(self.problem) <= target):
                    return True
                faces += 1
        return False

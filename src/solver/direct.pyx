"""The subproblem on a dense Hessian: sweeps find the face, and an active-set method finishes."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport copysign, sqrt
from libc.string cimport memcpy, memset

from farsa._kernels.arrays cimport doubles, empty, length
from farsa._kernels.cpu cimport LANES, Lines, simd
from farsa._kernels.subproblem cimport coordinate_minimum
from farsa._kernels.penalty cimport clip, is_pinned, residual

cdef enum:
    ROWS = 32  # Rows of the matrix handed to a vector kernel at a time.
    MAX_FACES = 40  # Minima of faces in one solve. By then rounding error is in charge.
    FEW = 60  # On a face this small, variables are dropped one at a time.
    UPDATES_PER_FACTOR = 6  # A new factor costs as much as one update for each so many variables.
    UPDATES_PER_STEP = 4  # A step on a face costs as much as so many.

# A solve returns what it has after this many updates of the factor, or this much work if that allows more.
cdef double LEAST_UPDATES = 1200, WORK = 4e9


cdef class DenseHessian(Operator):
    """A symmetric matrix plus diag(ridge), with a factor that lasts from one solve to the next."""

    def __init__(self, cnp.ndarray matrix, cnp.ndarray ridge):
        cdef int64_t j, n = length(matrix)
        matrix = cnp.PyArray_NewCopy(matrix, cnp.NPY_CORDER)
        self.adopt(matrix, Factor(matrix))
        for j in range(n):
            self.h[j * (n + 1)] = max(self.h[j * (n + 1)] + doubles(ridge)[j], 1e-300)

    cdef adopt(self, cnp.ndarray matrix, Factor factor):
        cdef int64_t n = length(matrix)
        self.size, self.matrix, self.memory, self.factor = n, matrix, empty(6 * n), factor
        self.h, self.y = doubles(matrix), doubles(self.memory)
        self.slope, self.step, self.mark = self.y + n, self.y + 2 * n, self.y + 3 * n
        self.trial, self.stopped = self.y + 4 * n, <int64_t*>(self.y + 5 * n)

    cdef int apply(self, const double* v, double* out) except -1 nogil:
        memset(out, 0, self.size * sizeof(double))
        self.add_rows(NULL, self.size, v, out)
        return 0

    cdef void add_rows(self, const int64_t* rows, int64_t count, const double* factors,
                       double* out) noexcept nogil:
        """Add a combination of some `rows` to `out`. NULL stands for the first ones."""
        cdef int64_t begin[ROWS]
        cdef double chosen[ROWS]
        cdef int64_t j, end
        cdef Lines lines = Lines(self.h, NULL, &begin[0], &end, 0, False, False, False)
        for j in range(count):
            begin[lines.count], chosen[lines.count] = (rows[j] if rows else j) * self.size, factors[j]
            lines.count += factors[j] != 0
            if lines.count == ROWS or (lines.count and j == count - 1):
                end = begin[0] + self.size
                simd.combine(&lines, chosen, out, NULL)
                lines.count = 0

    cdef double error(self, Subproblem m) noexcept nogil:
        """The scaled norm of the model's residual."""
        cdef double squares = 0, r
        cdef int64_t j
        for j in range(self.size):
            r = residual(self.y[j], self.slope[j], m.lams[j], m.lowers[j], m.uppers[j])
            if r != 0:
                squares += (r / m.scales[j]) ** 2
        return sqrt(squares)

    cdef bint sweep(self, Subproblem m) noexcept nogil:
        """One pass of coordinate descent. Tells whether it changed the face."""
        cdef int64_t j, n = self.size
        cdef double old, new
        cdef bint changed = False
        for j in range(n):
            old = self.y[j]
            if residual(old, self.slope[j], m.lams[j], m.lowers[j], m.uppers[j]) != 0:
                new = self.y[j] = coordinate_minimum(m, j, old, self.slope[j], self.h[j * (n + 1)])
                simd.axpy(n, new - old, self.h + j * n, self.slope)
                changed |= (is_pinned(old, m.lams[j], m.lowers[j], m.uppers[j])
                            or is_pinned(new, m.lams[j], m.lowers[j], m.uppers[j])
                            or (old * new < 0 and m.lams[j] > 0))
        return changed

    cdef int64_t match_face(self, Subproblem m) noexcept nogil:
        """Make the factor's members the variables that are free to move. Returns the cost, in updates."""
        cdef int64_t entering[LANES]
        cdef int64_t i, j, wanted = 0, count = 0, changes
        for j in range(self.size):
            self.mark[j] = not is_pinned(self.y[j], m.lams[j], m.lowers[j], m.uppers[j])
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
        """The model's change over a projected step. Only the stopped variables need the matrix."""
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
        cdef double* pull = self.mark
        cdef double fraction = 1, wall = 0, end, gain, least, change
        for i in range(count):
            self.step[i] = pull[i] = -self.slope[member[i]] - copysign(m.lams[member[i]], self.y[member[i]])
        self.factor.solve(self.step)
        for i in range(count):
            j = member[i]
            end = m.uppers[j] if self.step[i] > 0 else m.lowers[j]
            if m.lams[j] > 0 and end * self.y[j] < 0:
                end = 0
            if abs(end - self.y[j]) < fraction * abs(self.step[i]):
                fraction, blocking, wall = abs((end - self.y[j]) / self.step[i]), i, end
        gain, end = simd.dot(count, pull, self.step), fraction
        least = -gain * fraction * (1 - fraction / 2)
        while end < 1 and count > FEW:
            end = min(max(2 * end, 1e-6), 1.0)
            change = self.projected_change(m, end, gain)
            if not change < least:
                break
            fraction, least = end, change
        self.clip_step(m, fraction, self.trial)
        if blocking >= 0:
            self.trial[blocking] = wall
        # On the face the step takes the same share off every slope, so only the cuts need the matrix.
        for i in range(count):
            j = member[i]
            self.slope[j] += fraction * pull[i]
            change = self.trial[i] - (self.y[j] + fraction * self.step[i])
            self.y[j] = self.trial[i]
            if change != 0:
                simd.axpy(self.size, change, self.h + j * self.size, self.slope)
        return blocking < 0

    cdef void refresh_slopes(self, Subproblem m) noexcept nogil:
        cdef int64_t j
        for j in range(self.size):
            self.step[j] = self.y[j] - m.xs[j]
        self.apply(self.step, self.slope)
        simd.axpy(self.size, 1, m.gradients, self.slope)

    def solve(self, Subproblem model, double accuracy, int64_t max_sweeps):
        """The step to the model's minimum.

        Sweeps go first, for as long as there is no factor, and may end the solve by reducing the
        residual by `accuracy`.
        """
        cdef int64_t j, n = self.size, sweeps = 0, faces = 0
        cdef double target
        cdef bint done = False
        result = empty(n)
        cdef double* d = doubles(result)
        with nogil:
            memcpy(self.y, model.xs, n * sizeof(double))
            memcpy(self.slope, model.gradients, n * sizeof(double))
            target = accuracy * self.error(model)
            while not done and sweeps < (1 if self.factor.size else max_sweeps):
                self.sweep(model)
                sweeps += 1
                done = max_sweeps > 1 and not self.factor.size and self.error(model) <= target
        cdef double budget = max(LEAST_UPDATES, WORK / (n * n + 1.0))
        while not done and budget > 0 and faces < MAX_FACES:
            PyErr_CheckSignals()
            with nogil:
                budget -= UPDATES_PER_STEP + self.match_face(model)
                if self.descend_face(model):
                    self.refresh_slopes(model)
                    done = not self.sweep(model) or (max_sweeps > 1 and self.error(model) <= target)
                    faces += 1
        for j in range(n):
            d[j] = self.y[j] - model.xs[j]
        return result

    def learn(self, cnp.ndarray step, cnp.ndarray change):
        """The BFGS update for a step and its change in the gradient."""
        cdef int64_t i, n = self.size
        cdef const double* s = doubles(step)
        cdef const double* y = doubles(change)
        cdef double* hs = self.slope
        cdef double true, ours
        with nogil:
            self.apply(s, hs)
            true, ours = simd.dot(n, s, y), simd.dot(n, s, hs)
            if true > 1e-3 * ours > 0:
                for i in range(n):
                    simd.axpy(n, y[i] / true, y, self.h + i * n)
                    simd.axpy(n, -hs[i] / ours, hs, self.h + i * n)
                    self.h[i * (n + 1)] = max(self.h[i * (n + 1)], 1e-300)
                for i in range(self.factor.size):
                    self.step[i] = y[self.factor.member[i]] / sqrt(true)
                    self.mark[i] = hs[self.factor.member[i]] / sqrt(ours)
                if not (self.factor.update(self.step, 1) and self.factor.update(self.mark, -1)):
                    self.factor.size = 0

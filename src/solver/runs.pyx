"""The quadratic model of f, minimized and tested for a run of values of lam with one Cholesky factor.

Tables have a column for each point of the run. docs/algorithm.md derives the gaps.
"""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from farsa._kernels.arrays cimport doubles, empty, integers, length, table_of, zeros
from farsa._kernels.cholesky cimport Factor
from farsa._kernels.cpu cimport BATCH, simd
from farsa._kernels.direct cimport DenseHessian
from farsa._kernels.model cimport Model, coordinate_minimum
from farsa._kernels.penalty cimport WeightedL1, clip, is_pinned, residual

# A solve gives up after so many changes of its face, and one more for each variable.
cdef int64_t MOST_FACES = 50


ctypedef struct Standard:
    # What a proof must meet, and may rely on. `matrix_error` is a share of the diagonal.
    double aim, tol, floor, noise, matrix_error


ctypedef struct Proof:
    double value  # F
    double gap    # but for the minorant's deficit
    double slack  # the deficit that the standard still allows; negative or NaN if none


cdef void extrapolate(const double* lams, int64_t count, int64_t nodes, double lam,
                      double* weights) noexcept nogil:
    """Lagrange's weights at log(lam), for so many of the falling `lams`, if they are distinct."""
    cdef int64_t chosen[BATCH]
    cdef int64_t i, j, k, found = 0
    for i in range(nodes):
        chosen[found] = k = count - 1 - (count - 1) * i // max(nodes - 1, 1)
        found += found == 0 or lams[k] > 1.001 * lams[chosen[found - 1]]
    for k in range(BATCH):
        weights[k] = 0
    for i in range(found):
        weights[chosen[i]] = 1
        for j in range(found):
            if j != i:
                weights[chosen[i]] *= log(lam / lams[chosen[j]]) / log(lams[chosen[i]] / lams[chosen[j]])


cdef void rearrange(const double* old, int64_t order, const int64_t* place, int64_t n, double* row,
                    double* new) noexcept nogil:
    """new = old[place][:, place], but for the places that are -1. The others rise. `row` is scratch.

    The two may share their memory: the rows that move back go first, and then the others from the last.
    """
    cdef int64_t turn, i, j
    for turn in range(2 * n):
        i = turn if turn < n else 2 * n - 1 - turn
        if place[i] >= 0 and ((i + 1) * n <= (place[i] + 1) * order) == (turn < n):
            memcpy(row, old + place[i] * order, order * sizeof(double))
            for j in range(n):
                new[i * n + j] = row[max(place[j], 0)]


cdef class RunModel(DenseHessian):
    """It takes over `matrix`, a Hessian on the `working` coordinates. The other arguments have all.

    The penalty is that of lam = 1. A slope's rounding error is in proportion to its magnitude.
    """

    cdef readonly cnp.ndarray working
    cdef object arguments, arrays
    cdef cnp.ndarray room  # The matrix lies at its start. Fresh pages would cost more than moving it does.
    cdef Standard standard
    cdef WeightedL1 base, penalty
    cdef Model model
    cdef double* l2_factors  # NULL for none
    cdef double* magnitudes
    cdef double* diagonal    # of the matrix, without l2
    cdef double* roots       # of that
    cdef double* gradient    # of f, at the model's x
    cdef double* errors

    def __init__(self, cnp.ndarray matrix, cnp.ndarray working, WeightedL1 penalty, cnp.ndarray l2_factors,
                 cnp.ndarray magnitudes, Standard standard, Factor factor=None):
        cdef int64_t j, n = length(working)
        self.adopt(matrix, factor or Factor(matrix))
        self.arguments, self.working, self.standard = (penalty, l2_factors, magnitudes), working, standard
        self.base = base = penalty.take(working)
        l2 = base.l2 if l2_factors is None else zeros(n)
        self.penalty = WeightedL1(empty(n), base.scale, l2, base.lower, base.upper)
        self.model = Model(base, zeros(n), zeros(n), False)
        self.arrays = vectors = empty(6 * n)
        self.magnitudes = doubles(vectors)
        self.diagonal, self.roots = self.magnitudes + n, self.magnitudes + 2 * n
        self.gradient, self.errors = self.magnitudes + 3 * n, self.magnitudes + 4 * n
        self.l2_factors = NULL if l2_factors is None else self.magnitudes + 5 * n
        cdef const int64_t* index = integers(working)
        for j in range(n):
            self.magnitudes[j] = doubles(magnitudes)[index[j]]
            self.diagonal[j] = max(self.h[j * (n + 1)], 1e-300)
            self.roots[j] = sqrt(self.diagonal[j])
            self.h[j * (n + 1)] = self.diagonal[j] + (self.penalty.l2s[j] if self.penalty.l2s else 0)
            if self.l2_factors:
                self.l2_factors[j] = doubles(l2_factors)[index[j]]

    def moved(self, cnp.ndarray working, cnp.ndarray places, cnp.ndarray columns):
        """The model on other coordinates, with this one's factor. This one is spent.

        `places` has each one's place here, or -1. `columns` are the Hessian's columns for the latter.
        """
        cdef int64_t i, j, added = 0, n = length(working), width = cnp.PyArray_DIM(columns, 1)
        cdef const int64_t* place = integers(places)
        cdef const double* column = doubles(columns)
        memory = self.room
        if memory is None or length(memory) < n * n:
            memory = empty(3 * n * n)  # Pages that are not used cost nothing.
        matrix, indices = memory[: n * n].reshape(n, n), zeros(self.size + n, cnp.NPY_INT64)
        cdef double* h = doubles(matrix)
        cdef int64_t* move = integers(indices)  # 1 + the new place of each old coordinate, or 0
        cdef int64_t* new = move + self.size    # the places of the others
        with nogil:
            rearrange(self.h, self.size, place, n, self.step, h)
            for i in range(n):
                new[added] = i
                added += place[i] < 0
                if place[i] >= 0:
                    h[i * (n + 1)], move[place[i]] = self.diagonal[place[i]], i + 1
            for i in range(n):
                for j in range(added):
                    h[i * n + new[j]] = h[new[j] * n + i] = column[i * width + j]
            for j in range(added):
                h[new[j] * (n + 1)] *= 1 + self.standard.matrix_error / 2  # as in a Gram matrix
            for i in range(self.factor.size):
                self.factor.member[i] = move[self.factor.member[i]] - 1
            self.factor.remove_marked()
        factor = self.factor.for_matrix(matrix, n + n // 2)
        cdef RunModel other = RunModel(matrix, working, *self.arguments, self.standard, factor)
        other.room = memory
        return other

    cdef void set_lam(self, double lam) noexcept nogil:
        """Complete the model, from its x and the gradient of f there."""
        cdef double* lams = <double*>self.penalty.lams
        cdef double* l2 = <double*>self.penalty.l2s
        cdef int64_t j
        for j in range(self.size):
            lams[j] = lam * self.base.lams[j] if self.base.lams[j] < INFINITY else INFINITY
            self.model.lams[j] = lams[j] if self.model.lowers[j] < self.model.uppers[j] else 0
            if self.l2_factors:
                l2[j] = self.model.lams[j] * self.l2_factors[j] + (self.base.l2s[j] if self.base.l2s else 0)
                self.h[j * (self.size + 1)] = self.diagonal[j] + l2[j]
                self.factor.size = 0
            self.model.gradients[j] = self.gradient[j] + (l2[j] * self.model.xs[j] if l2 else 0)

    cdef void mix(self, const double* points, const double* gradients, const double* weights) noexcept nogil:
        """Put the model at a combination of the run's points."""
        cdef int64_t j
        cdef int k
        cdef double* x = self.model.xs
        for j in range(self.size):
            x[j] = self.gradient[j] = 0
        for k in range(BATCH):
            for j in range(self.size if weights[k] else 0):
                x[j] += weights[k] * points[j * BATCH + k]
                self.gradient[j] += weights[k] * gradients[j * BATCH + k]

    cdef bint admit(self, Model m) noexcept nogil:
        """Move the variables off zero, or off a bound, that gain by it. Tells whether there were any."""
        cdef int64_t j, n = self.size
        cdef double old, error
        cdef bint changed = False
        for j in range(n):
            old = self.y[j]
            if is_pinned(old, m.lams[j], m.lowers[j], m.uppers[j]):
                error = residual(old, self.slope[j], m.lams[j], m.lowers[j], m.uppers[j])
                if fabs(error) > self.standard.aim / 100 * m.lams[j]:  # Less is no hindrance to a proof.
                    self.y[j] = coordinate_minimum(m, j, old, self.slope[j], self.h[j * (n + 1)])
                    simd.axpy(n, self.y[j] - old, self.h + j * n, self.slope)
                    changed |= self.y[j] != old
        return changed

    cdef bint settle(self) noexcept nogil:
        """From y and its slopes, to the model's minimum and the slopes there. Tells whether it got there."""
        cdef int64_t _
        for _ in range(MOST_FACES + self.size):
            self.match_face(self.model)
            if self.descend_face(self.model):
                self.refresh_slopes(self.model)
                if not self.admit(self.model):
                    return True
        return False

    cdef double take_step(self) noexcept nogil:
        """Leave y - x in `step`, and f's slopes in `trial`. Returns the step's l1 norm in column scale."""
        cdef double total = 0
        cdef int64_t j
        for j in range(self.size):
            self.step[j] = self.y[j] - self.model.xs[j]
            self.trial[j] = self.slope[j] - (self.penalty.l2s[j] * self.y[j] if self.penalty.l2s else 0)
            total += fabs(self.step[j]) * self.roots[j]
        return total

    cdef Proof prove(self, const double* x, double smooth, const double* slopes, double headroom,
                     double reach, double error) noexcept nogil:
        """The gap at x of a minorant with these slopes.

        They come from a gradient where f was `headroom` above its floor, and the Hessian times a step whose
        l1 norm is `reach`. `error` is that of f. A slope's error counts times the most that |x*| can be.
        """
        cdef Standard s = self.standard
        cdef const double* lams = self.penalty.lams
        cdef const double* l2 = self.penalty.l2s
        cdef double value = smooth + self.penalty.value_of(x), excess = fabs(value - s.floor)
        cdef double worst = 0, ridged
        cdef double noise = s.noise * sqrt(fabs(headroom)), size = min(fabs(value), excess), gap
        cdef double shift = s.matrix_error * reach  # of a slope, in its root
        cdef int64_t j
        for j in range(self.size):  # A smaller step than the last digits of x is lost.
            shift += DBL_EPSILON * fabs(x[j]) * self.roots[j]
        for j in range(self.size):
            self.errors[j] = noise * self.magnitudes[j] + shift * self.roots[j]
            ridged = sqrt(2 * excess / l2[j]) if l2 and l2[j] > 0 else INFINITY
            if ridged * lams[j] * self.size < excess:
                error += self.errors[j] * ridged
            elif self.base.lams[j] > 0 and self.errors[j] > 0:  # The caller vouches only for the free ones.
                worst = max(worst, self.errors[j] / lams[j])
        error += worst * excess + s.noise * fabs(value)
        gap = self.penalty.gap_of(x, slopes, self.errors, 0, fabs(smooth - s.floor), 1, False)
        # The gap has part of the rounding error, which only the tolerance has to cover.
        return Proof(value, gap + error, min(s.aim * size + 3 * error, s.tol * size - error) - gap)

    def test(self, cnp.ndarray points, cnp.ndarray values, cnp.ndarray gradients, cnp.ndarray lams):
        """Newton's step at each point, or 0 where the tangent is proof enough.

        Returns the steps, and rows of F, the gaps, their slacks, and the steps' curvatures d'Hd.
        """
        cdef int64_t j, k, n = self.size, count = length(lams)
        steps, report = table_of(n, True), empty(4 * count)
        cdef const double* x = doubles(points)
        cdef const double* g = doubles(gradients)
        cdef const double* f = doubles(values)
        cdef const double* lam = doubles(lams)
        cdef double* d = doubles(steps)
        cdef double* out = doubles(report)
        cdef double unit[2 * BATCH]
        cdef double curvature, reach, headroom
        cdef Proof proof
        cdef bint fresh = True
        for k in range(2 * BATCH):
            unit[k] = k == BATCH
        with nogil:
            for k in range(count):
                self.mix(x, g, unit + BATCH - k)
                self.set_lam(lam[k])
                headroom, curvature = f[k] - self.standard.floor, 0
                proof = self.prove(self.model.xs, f[k], self.gradient, headroom, 0, 0)
                if not proof.slack >= 0:
                    if fresh:
                        memcpy(self.y, self.model.xs, n * sizeof(double))
                    self.refresh_slopes(self.model)
                    fresh, reach = not self.settle(), self.take_step()
                    proof = self.prove(self.model.xs, f[k], self.trial, headroom, reach, 0)
                    for j in range(n):
                        d[j * BATCH + k] = self.step[j]
                        curvature += self.step[j] * (self.trial[j] - self.gradient[j])
                    curvature = INFINITY if fresh else fabs(curvature) + self.standard.matrix_error * reach**2
                out[k], out[count + k], out[2 * count + k] = proof.value, proof.gap, proof.slack
                out[3 * count + k] = curvature
        return steps, report.reshape(4, count)

    def advance(self, cnp.ndarray points, cnp.ndarray gradients, cnp.ndarray lams, cnp.ndarray steps,
                list left, cnp.ndarray new_lams, int64_t nodes):
        """The next run: the points that are `left` after their steps, and then predictions for `new_lams`.

        A prediction minimizes the model at a mix of so many of the points, with that mix of their gradients.
        So only the part of the gradient that the Hessian does not explain is extrapolated.
        """
        cdef int64_t j, k, column, n = self.size, known = length(lams), count = length(new_lams)
        cdef const double* x = doubles(points)
        cdef const double* g = doubles(gradients)
        cdef const double* d = doubles(steps)
        cdef const double* old = doubles(lams)
        cdef const double* lam = doubles(new_lams)
        cdef double weights[BATCH]
        result = table_of(n, True)
        cdef double* out = doubles(result)
        for column in left:
            for j in range(n):
                out[j * BATCH] = clip(x[j * BATCH + column] + d[j * BATCH + column], self.model.lowers[j],
                                      self.model.uppers[j])
            out += 1
        with nogil:
            for j in range(n):
                self.y[j] = clip(x[j * BATCH + known - 1] + d[j * BATCH + known - 1], self.model.lowers[j],
                                 self.model.uppers[j])
            for k in range(count):
                extrapolate(old, known, nodes, lam[k], weights)
                self.mix(x, g, weights)
                self.set_lam(lam[k])
                if k == 0 or nodes > 1 or self.l2_factors:
                    self.refresh_slopes(self.model)
                self.settle()
                for j in range(n):
                    out[j * BATCH + k] = self.y[j]
        return result

    def trace(self, cnp.ndarray x, double value, cnp.ndarray gradient, cnp.ndarray lams):
        """The minimizers, if the model at x is f itself and all coordinates are working.

        Returns a row for each lam, and rows of F, the gaps and their slacks.
        """
        cdef int64_t k, n = self.size, count = length(lams)
        rows, report = empty(count * n), empty(3 * count)
        cdef const double* lam = doubles(lams)
        cdef double* y = doubles(rows)
        cdef double* out = doubles(report)
        cdef double reach, smooth, error, headroom = value - self.standard.floor
        cdef bint settled = False
        cdef Proof proof
        memcpy(self.model.xs, doubles(x), n * sizeof(double))
        memcpy(self.gradient, doubles(gradient), n * sizeof(double))
        memcpy(self.y, self.model.xs, n * sizeof(double))
        for k in range(count):
            PyErr_CheckSignals()
            with nogil:
                self.set_lam(lam[k])
                if self.l2_factors or not settled:
                    self.refresh_slopes(self.model)
                settled, reach = self.settle(), self.take_step()
                smooth = simd.dot(n, self.step, self.gradient) + simd.dot(n, self.step, self.trial)
                smooth = value + smooth / 2
                error = self.standard.noise * fabs(value) + self.standard.matrix_error * reach**2
                proof = self.prove(self.y, smooth, self.trial, headroom, reach, error)
                out[k], out[count + k] = proof.value, proof.gap
                out[2 * count + k] = proof.slack if settled else -1
                memcpy(y + k * n, self.y, n * sizeof(double))
        return rows.reshape(count, n), report.reshape(3, count)

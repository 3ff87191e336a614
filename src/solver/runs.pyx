"""The quadratic model of f, minimized and tested for a run of values of lam with one Hessian.

Tables have a column for each point of the run. docs/algorithm.md derives the gaps.
"""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from farsa._kernels.arrays cimport doubles, empty, length, lanes_of, zeros
from farsa._kernels.cpu cimport LANES, simd
from farsa._kernels.minimizer cimport Goal, Minimizer
from farsa._kernels.subproblem cimport Subproblem
from farsa._kernels.penalty cimport WeightedL1, clip

# A model's minimum may take this share of the gap that is aimed at.
cdef double SOLVE_SHARE = 0.6
# If f is not its own model, a step that is too long for a proof needs no more than this share of its gain.
cdef double ROUGH_SHARE = 1e-3


ctypedef struct Standard:
    # What a proof must meet, and may rely on. `matrix_error` is a share of the diagonal.
    double aim, tol, floor, noise, matrix_error
    bint is_quadratic


ctypedef struct Proof:
    double value  # F
    double gap    # but for the minorant's deficit
    double slack  # the deficit that the standard still allows; negative or NaN if none


cdef void extrapolate(const double* lams, int64_t count, int64_t nodes, double lam,
                      double* weights) noexcept nogil:
    """Lagrange's weights at log(lam), for so many of the falling `lams`, if they are distinct."""
    cdef int64_t chosen[LANES]
    cdef int64_t i, j, k, found = 0
    for i in range(nodes):
        chosen[found] = k = count - 1 - (count - 1) * i // max(nodes - 1, 1)
        found += found == 0 or lams[k] > 1.001 * lams[chosen[found - 1]]
    for k in range(LANES):
        weights[k] = 0
    for i in range(found):
        weights[chosen[i]] = 1
        for j in range(found):
            if j != i:
                weights[chosen[i]] *= log(lam / lams[chosen[j]]) / log(lams[chosen[i]] / lams[chosen[j]])


cdef void continue_path(int64_t n, const double* lams, const double* solutions, double lam,
                        double* y) noexcept nogil:
    """Extrapolate three solutions. A coordinate that is zero in some of them goes by the later ones."""
    cdef double weights[3 * LANES]
    cdef const double* own
    cdef int64_t j, first
    for first in range(3):
        extrapolate(lams + first, 3 - first, 3 - first, lam, weights + first * LANES)
    for j in range(n):
        first = 2 if solutions[2 * n + j] == 0 else 1 if solutions[n + j] == 0 or solutions[j] == 0 else 0
        own, y[j] = weights + first * (LANES - 1), 0
        for first in range(first, 3):
            y[j] += own[first] * solutions[first * n + j]


cdef class RunModel:
    """`base` is the penalty for lam = 1, which is at least strengths'|x|. Its l2 gains lam * `l2_rates`.

    Those may be None. A slope's rounding error is in proportion to its magnitude.
    """

    cdef readonly Minimizer solver
    cdef int64_t size
    cdef object arrays
    cdef Standard standard
    cdef Goal goal
    cdef WeightedL1 base, penalty
    cdef Subproblem model
    cdef double lam
    cdef const double* strengths
    cdef const double* l2_rates
    cdef const double* magnitudes
    cdef double* y         # the solver's
    cdef double* roots     # of the Hessian's diagonal
    cdef double* gradient  # of f, at the model's x
    cdef double* errors
    cdef double* step
    cdef double* trial

    def __init__(self, Minimizer solver, WeightedL1 base, cnp.ndarray strengths, cnp.ndarray l2_rates,
                 cnp.ndarray magnitudes, Standard standard):
        cdef int64_t j, n = solver.size
        self.solver, self.size, self.y, self.base, self.standard = solver, n, solver.y, base, standard
        self.penalty = base.blank(base.l2 if l2_rates is None else zeros(n))
        self.model, vectors = Subproblem(base, zeros(n), zeros(n), False), empty(5 * n)
        self.arrays = strengths, l2_rates, magnitudes, vectors
        self.strengths, self.l2_rates = doubles(strengths), doubles(l2_rates)
        self.magnitudes, self.roots = doubles(magnitudes), doubles(vectors)
        self.gradient, self.errors = self.roots + n, self.roots + 2 * n
        self.step, self.trial = self.roots + 3 * n, self.roots + 4 * n
        for j in range(n):
            self.roots[j] = sqrt(solver.diagonal[j])
        solver.attach(self.model, self.penalty)
        if base.l2s:
            solver.set_ridge(base.l2s)

    cdef void set_lam(self, double lam) noexcept nogil:
        """Complete the model, from its x and the gradient of f there."""
        cdef double* l2 = <double*>self.penalty.l2s
        cdef int64_t j
        self.penalty.scale_to(self.base, lam)
        self.lam = lam
        for j in range(self.size):
            self.model.lams[j] = self.penalty.lams[j] if self.model.lowers[j] < self.model.uppers[j] else 0
            if self.l2_rates:
                l2[j] = lam * self.l2_rates[j] + (self.base.l2s[j] if self.base.l2s else 0)
            self.model.gradients[j] = self.gradient[j] + (l2[j] * self.model.xs[j] if l2 else 0)
        if self.l2_rates:
            self.solver.set_ridge(l2)
            self.solver.forget()

    cdef void aim_at(self, double value) noexcept nogil:
        """Set the solver's goal, for a point where F is about this."""
        cdef double excess = fabs(value - self.standard.floor), aim = SOLVE_SHARE * self.standard.aim
        cdef double size = min(fabs(value), excess)
        self.goal = Goal(aim * size / excess if size < excess else aim, aim * size,
                         0 if self.standard.is_quadratic else ROUGH_SHARE)

    cdef void mix(self, const double* points, const double* gradients, const double* weights) noexcept nogil:
        """Put the model at a combination of the run's points."""
        cdef int64_t j
        cdef int k
        cdef double* x = self.model.xs
        for j in range(self.size):
            x[j] = self.gradient[j] = 0
        for k in range(LANES):
            for j in range(self.size if weights[k] else 0):
                x[j] += weights[k] * points[j * LANES + k]
                self.gradient[j] += weights[k] * gradients[j * LANES + k]

    cdef bint settle(self) except -1 nogil:
        """From y, to the model's minimum and the slopes there. Tells whether it got there."""
        cdef bint settled = self.solver.settle(self.goal)
        self.solver.finish()
        return settled

    cdef double take_step(self) noexcept nogil:
        """Leave y - x in `step`, and f's slopes in `trial`. Returns the step's l1 norm in column scale."""
        cdef const double* l2 = self.penalty.l2s
        cdef double total = 0
        cdef int64_t j
        for j in range(self.size):
            self.step[j] = self.y[j] - self.model.xs[j]
            self.trial[j] = self.solver.slope[j] - (l2[j] * self.y[j] if l2 else 0)
            total += fabs(self.step[j]) * self.roots[j]
        return total

    cdef Proof prove(self, const double* x, double smooth, const double* slopes, double headroom,
                     double reach, double error) noexcept nogil:
        """The gap at x of a minorant with these slopes.

        They come from a gradient where f was `headroom` above its floor, and the Hessian times a step whose
        l1 norm is `reach`. `error` is that of f. A slope's error counts times the most that |x*| can be.
        """
        cdef Standard s = self.standard
        cdef const double* l2 = self.penalty.l2s
        cdef double value = smooth + self.penalty.value_of(x), excess = fabs(value - s.floor)
        cdef double worst = 0, ridged, lam
        cdef double noise = s.noise * sqrt(fabs(headroom)), size = min(fabs(value), excess), gap
        cdef double shift = s.matrix_error * reach  # of a slope, in its root
        cdef int64_t j
        for j in range(self.size):  # A smaller step than the last digits of x is lost.
            shift += DBL_EPSILON * fabs(x[j]) * self.roots[j]
        for j in range(self.size):
            self.errors[j] = noise * self.magnitudes[j] + shift * self.roots[j]
            ridged = sqrt(2 * excess / l2[j]) if l2 and l2[j] > 0 else INFINITY
            lam = self.lam * self.strengths[j] if self.strengths[j] < INFINITY else INFINITY
            if ridged * lam * self.size < excess:
                error += self.errors[j] * ridged
            elif self.strengths[j] > 0 and self.errors[j] > 0:  # The caller vouches only for the free ones.
                worst = max(worst, self.errors[j] / lam)
        error += worst * excess + s.noise * fabs(value)
        gap = self.penalty.gap_of(x, slopes, self.errors, 0, fabs(smooth - s.floor), 1, False)
        # The gap has part of the rounding error, which only the tolerance has to cover.
        return Proof(value, gap + error, min(s.aim * size + 3 * error, s.tol * size - error) - gap)

    cdef Proof prove_step(self, double smooth, double* curvature) noexcept nogil:
        """The proof at x, where f is `smooth`, from the slopes at y. It gives the step's curvature too."""
        cdef double reach = self.take_step(), total = 0
        cdef int64_t j
        for j in range(self.size):
            total += self.step[j] * (self.trial[j] - self.gradient[j])
        curvature[0] = fabs(total) + self.standard.matrix_error * reach**2
        return self.prove(self.model.xs, smooth, self.trial, smooth - self.standard.floor, reach, 0)

    def test(self, cnp.ndarray points, cnp.ndarray values, cnp.ndarray gradients, cnp.ndarray lams):
        """Newton's step at each point, or 0 where the tangent is proof enough.

        Returns the steps, and rows of F, the gaps, their slacks, and the steps' curvatures d'Hd.
        """
        cdef int64_t j, k, n = self.size, count = length(lams)
        steps, report = lanes_of(n, True), empty(4 * count)
        cdef const double* x = doubles(points)
        cdef const double* g = doubles(gradients)
        cdef const double* f = doubles(values)
        cdef const double* lam = doubles(lams)
        cdef double* d = doubles(steps)
        cdef double* out = doubles(report)
        cdef double unit[2 * LANES]
        cdef double curvature
        cdef Proof proof
        cdef bint fresh = True
        for k in range(2 * LANES):
            unit[k] = k == LANES
        with nogil:
            for k in range(count):
                self.mix(x, g, unit + LANES - k)
                self.set_lam(lam[k])
                proof = self.prove(self.model.xs, f[k], self.gradient, f[k] - self.standard.floor, 0, 0)
                curvature = 0
                self.aim_at(proof.value)
                if not proof.slack >= 0 and self.solver.iterative and self.standard.is_quadratic:
                    # Often all that is amiss is the last digit of a free coordinate.
                    memcpy(self.y, self.model.xs, n * sizeof(double))
                    self.solver.finish()
                    proof = self.prove_step(f[k], &curvature)
                if not proof.slack >= curvature:
                    if fresh or self.solver.iterative:
                        memcpy(self.y, self.model.xs, n * sizeof(double))
                    self.solver.start()
                    fresh, proof = not self.settle(), self.prove_step(f[k], &curvature)
                    curvature = INFINITY if fresh else curvature
                for j in range(n if curvature else 0):
                    d[j * LANES + k] = self.step[j]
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
        cdef double weights[LANES]
        result = lanes_of(n, True)
        cdef double* out = doubles(result)
        for column in left:
            for j in range(n):
                out[j * LANES] = clip(x[j * LANES + column] + d[j * LANES + column], self.model.lowers[j],
                                      self.model.uppers[j])
            out += 1
        cdef Goal goal = self.goal
        cdef double last_lams[3]
        earlier = empty(3 * n)  # the last three solutions
        cdef double* last = doubles(earlier)
        if self.solver.iterative and not self.standard.is_quadratic:  # No proof will rest on these solves.
            goal.violation = INFINITY
        with nogil:
            for k in range(3):
                column = max(known - 3 + k, 0)
                last_lams[k] = old[column]
                for j in range(n):
                    last[k * n + j] = clip(x[j * LANES + column] + d[j * LANES + column],
                                           self.model.lowers[j], self.model.uppers[j])
            memcpy(self.y, last + 2 * n, n * sizeof(double))
            for k in range(count):
                extrapolate(old, known, nodes, lam[k], weights)
                self.mix(x, g, weights)
                self.set_lam(lam[k])
                if self.solver.iterative:
                    continue_path(n, last_lams, last, lam[k], self.y)
                if k == 0 or nodes > 1 or self.l2_rates or self.solver.iterative:
                    self.solver.start()
                self.solver.settle(goal)
                for j in range(n):
                    out[j * LANES + k] = self.y[j]
                    last[j], last[n + j], last[2 * n + j] = last[n + j], last[2 * n + j], self.y[j]
                last_lams[0], last_lams[1], last_lams[2] = last_lams[1], last_lams[2], lam[k]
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
        self.aim_at(value)
        for k in range(count):
            PyErr_CheckSignals()
            with nogil:
                self.set_lam(lam[k])
                if self.l2_rates or not settled:
                    self.solver.start()
                settled, reach = self.settle(), self.take_step()
                smooth = simd.dot(n, self.step, self.gradient) + simd.dot(n, self.step, self.trial)
                smooth = value + smooth / 2
                error = self.standard.noise * fabs(value) + self.standard.matrix_error * reach**2
                proof = self.prove(self.y, smooth, self.trial, headroom, reach, error)
                self.aim_at(proof.value)
                out[k], out[count + k] = proof.value, proof.gap
                out[2 * count + k] = proof.slack if settled else -1
                memcpy(y + k * n, self.y, n * sizeof(double))
        return rows.reshape(count, n), report.reshape(3, count)

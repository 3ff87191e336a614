"""The subproblems of a path's lanes, which share one Hessian: their steps, gaps and predictions.

docs/algorithm.md derives the gaps.
"""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from farsa._kernels.arrays cimport doubles, empty, integers, lanes_of, length, square, zeros
from farsa._kernels.cholesky cimport Factor
from farsa._kernels.cpu cimport LANES, simd
from farsa._kernels.minimizer cimport Batch, Goal, Minimizer
from farsa._kernels.penalty cimport WeightedL1, clip
from farsa._kernels.standard cimport Standard
from farsa._kernels.subproblem cimport Subproblem, can_move, residual_at
from farsa._kernels.tuning cimport LANE_DISCOUNT, NOISE, ROUGH_SHARE, SOLVE_SHARE


ctypedef struct Proof:
    double value      # F
    double gap        # but for the minorant's deficit
    double rounding   # the part of that which is rounding error
    double curvature  # d'Hd, for the step that gave the minorant

VALUE, CURVATURE = 0, 3  # their columns in an array of proofs


cdef void extrapolate(const double* lams, int64_t count, int64_t nodes, double lam,
                      double* weights) noexcept nogil:
    """Weights for so many of the falling `lams`, if distinct, that give 1, log(lam) and lam at this `lam`.

    Where f is quadratic, x is linear in lam. Where rows are separated, it is linear in the logarithm.
    """
    cdef int64_t chosen[3]
    cdef double[3] logs, bend
    cdef double miss = lam, whole = 0
    cdef int64_t i, k, found = 0
    for i in range(nodes):
        chosen[found] = k = count - 1 - (count - 1) * i // max(nodes - 1, 1)
        logs[found] = log(lams[k] / lam)
        found += found == 0 or lams[k] > 1.001 * lams[chosen[found - 1]]
    memset(weights, 0, LANES * sizeof(double))
    weights[chosen[0]] = logs[1] / (logs[1] - logs[0]) if found > 1 else 1
    if found > 1:
        weights[chosen[1]] = 1 - weights[chosen[0]]
    for i in range(3 if found == 3 else 0):  # The bend is a mix that gives 0 for a line in the logarithm.
        bend[i] = logs[(i + 1) % 3] - logs[(i + 2) % 3]
        miss, whole = miss - weights[chosen[i]] * lams[chosen[i]], whole + bend[i] * lams[chosen[i]]
    for i in range(3 if found == 3 else 0):
        weights[chosen[i]] += bend[i] * miss / whole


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


cdef inline void copy_lane(int64_t n, const double* source, int64_t stride, double* target,
                           int64_t target_stride) noexcept nogil:
    cdef int64_t j
    for j in range(n):
        target[j * target_stride] = source[j * stride]


cdef class LaneSolver:
    """`base` is the penalty for lam = 1. A slope's rounding error is in proportion to its magnitude.

    The Hessian's rounding error is the share `matrix_error` of its diagonal. `free_blocks` has its part for
    the coordinates without any penalty: once, or for each lane if those differ.
    """

    cdef readonly cnp.ndarray free_blocks
    cdef Minimizer minimizer
    cdef Standard standard
    cdef WeightedL1 base, penalty
    cdef Subproblem problem, base_problem
    cdef Factor free_factor
    cdef object arrays
    cdef int64_t size
    cdef double floor, relevant, matrix_error
    cdef bint is_quadratic
    cdef Goal goal
    cdef const double* corner  # the minimizer's, if that is the free block. There are then no free columns.
    cdef const double* magnitudes
    cdef int64_t* free
    cdef double* free_columns  # of the Hessian
    cdef double* free_block
    cdef int64_t own       # which set of free columns the posed lane has
    cdef double* y         # the minimizer's
    cdef double* roots     # of the Hessian's diagonal
    cdef double* gradient  # of f, at the problem's x
    cdef double* errors
    cdef double* step      # from x to y
    cdef double* slopes    # of f's quadratic model at y

    def __init__(self, Minimizer minimizer, WeightedL1 base, cnp.ndarray magnitudes, Standard standard,
                 floor, double matrix_error, bint is_quadratic):
        cdef int64_t j, n = minimizer.size, n_free = 0, sets = LANES if minimizer.lanes_differ else 1
        self.free = integers(free := empty(n + 1, cnp.NPY_INT64))
        for j in range(n):
            self.free[n_free] = j
            has_ridge = (base.l2s != NULL and base.l2s[j] > 0) or (base.rates != NULL and base.rates[j] > 0)
            n_free += base.lams[j] == 0 and base.scales[j] > 0 and not has_ridge
        self.minimizer, self.size, self.y = minimizer, n, minimizer.y
        self.base, self.standard = base, standard
        self.floor, self.relevant = floor.value, floor.relevant
        self.matrix_error, self.is_quadratic = matrix_error, is_quadratic
        cdef bint has_corner = minimizer.corner is not None and length(minimizer.corner) == n_free
        vectors = zeros((5 + (0 if has_corner else sets * n_free)) * n)
        self.problem = Subproblem(base, zeros(n), zeros(n), False)
        self.problem.penalty = self.penalty = base.blank()
        self.roots, self.free_block = doubles(vectors), doubles(block := square(n_free))
        self.arrays, self.magnitudes = (magnitudes, free, vectors, block), doubles(magnitudes)
        self.gradient, self.errors, self.step = self.roots + n, self.roots + 2 * n, self.roots + 3 * n
        self.slopes, self.free_columns = self.roots + 4 * n, self.roots + 5 * n
        self.free_factor = None if minimizer.is_exact else Factor(block)
        if minimizer.has_lanes:
            self.base_problem = Subproblem(base, self.problem.x, self.problem.x, False)
        minimizer.attach(self.problem)
        if base.l2s:
            minimizer.use_ridge(base.l2s)
        for j in range(n):
            self.roots[j] = sqrt(minimizer.diagonal[j])
        if has_corner:
            self.free_blocks = minimizer.corner.reshape(1, n_free, n_free)
            self.corner = doubles(minimizer.corner)
            return
        self.find_free_columns(n_free)
        if n_free > 1:
            self.free_blocks = vectors[5 * n :].reshape(sets, n_free, n).take(free[:n_free], axis=2)

    cdef find_free_columns(self, int64_t count):
        cdef int64_t i, j, n = self.size
        cdef double* column = self.free_columns
        for i in range(count):
            if self.minimizer.lanes_differ:
                units = lanes_of(n, True)
                units[self.free[i]] = 1
                images = self.minimizer.hessian.lane_products(units)
                for j in range(LANES):
                    copy_lane(n, doubles(images) + j, LANES, column + j * count * n, 1)
            elif self.minimizer.has_lanes and count > 1:
                if i % LANES == 0:
                    units = lanes_of(n, True)
                    for j in range(i, min(i + LANES, count)):
                        doubles(units)[self.free[j] * LANES + j - i] = 1
                    images = self.minimizer.hessian.lane_products(units)
                copy_lane(n, doubles(images) + i % LANES, LANES, column, 1)
            else:
                self.step[self.free[i]] = 1
                self.minimizer.multiply(self.step, column)
                self.step[self.free[i]] = 0
            column += n

    cdef void pose(self, const double* points, const double* gradients, const double* weights,
                   double lam) noexcept nogil:
        """The subproblem for `lam`, at a combination of the lanes; or where it is, if those are NULL."""
        cdef double* x = self.problem.xs
        cdef const double* l2 = self.penalty.l2s
        cdef int64_t j, k
        for j in range(self.size if weights else 0):
            x[j] = self.gradient[j] = 0
        for k in range(LANES if weights else 0):
            for j in range(self.size if weights[k] else 0):
                x[j] += weights[k] * points[j * LANES + k]
                self.gradient[j] += weights[k] * gradients[j * LANES + k]
        self.penalty.scale_to(self.base, lam)
        for j in range(self.size):
            self.problem.lams[j] = self.penalty.l1s[j] if can_move(self.problem, j) else 0
            self.problem.gradients[j] = self.gradient[j] + (l2[j] * x[j] if l2 else 0)
        if self.base.rates:
            self.minimizer.use_ridge(l2)

    cdef void aim_at(self, double value) noexcept nogil:
        """Set the minimizer's goal, for a point where F is about this."""
        cdef double excess = min(fabs(value - self.floor), self.relevant)
        cdef double gap = SOLVE_SHARE * self.standard.most(value, excess, 0, False)
        self.goal = Goal(gap / excess if gap else SOLVE_SHARE * self.standard.aim, gap,
                         0 if self.is_quadratic else ROUGH_SHARE)

    cdef int level(self, double* slope) except -1 nogil:
        """Newton's step in the free coordinates. It adds to y, the step and its `slope`."""
        cdef int64_t i, j, k, n = self.size, count = self.free_factor.order
        cdef const double* columns = self.free_columns + self.own * count * n
        cdef double* moves = self.errors
        self.free_factor.size = 0
        for i in range(count):
            for j in range(count):
                k = i * count + j
                self.free_block[k] = self.corner[k] if self.corner else columns[i * n + self.free[j]]
            j = self.free[i]
            self.free_factor.member[self.free_factor.size], moves[self.free_factor.size] = i, -slope[j]
            if self.free_block[i * count + i] > 0:  # A loss with kinks may have no curved row.
                self.free_factor.size += self.problem.lowers[j] < self.y[j] < self.problem.uppers[j]
        self.free_factor.factorize()
        self.free_factor.solve(moves)
        memset(self.slopes, 0, n * sizeof(double) if self.corner else 0)
        for i in range(self.free_factor.size):
            j = self.free[self.free_factor.member[i]]
            self.y[j], self.step[j], self.slopes[j] = self.y[j] + moves[i], self.step[j] + moves[i], moves[i]
            simd.axpy(0 if self.corner else n, moves[i], columns + self.free_factor.member[i] * n, slope)
        if self.corner:
            self.minimizer.multiply(self.slopes, self.errors)
            simd.axpy(n, 1, self.errors, slope)
        return 0

    cdef double take_step(self, const double* image) except -1 nogil:
        """Fill in `step` and `slopes`. Returns the step's l1 norm in column scale.

        A proof needs exact slopes, and those of 0 in the free coordinates. If the minimizer cannot give them,
        a product and a Newton step in those coordinates do. `image` may have that product, as a lane.
        """
        cdef const double* l2 = self.penalty.l2s
        cdef double* slope = self.minimizer.slope
        cdef double total = 0
        cdef int64_t j, n = self.size
        for j in range(n):
            self.step[j] = self.y[j] - self.problem.xs[j]
            total += fabs(self.step[j])
        if not self.minimizer.is_exact:
            memcpy(slope, self.step, n * sizeof(double))
            if total and not image:
                self.minimizer.multiply(self.step, slope)
            for j in range(n if image else 0):
                slope[j] = image[j * LANES] + self.minimizer.extra[j] * self.step[j]
            simd.axpy(n, 1, self.problem.gradients, slope)
            self.level(slope)
        total = 0
        for j in range(n):
            self.slopes[j] = slope[j] - (l2[j] * self.y[j] if l2 else 0)
            total += fabs(self.step[j]) * self.roots[j]
        return total

    cdef Proof prove(self, const double* x, double smooth, const double* slopes, double headroom,
                     double step_norm, double error) noexcept nogil:
        """The gap at x of a minorant with these slopes.

        They come from a gradient where f was `headroom` above its floor, and the Hessian times a step with
        this norm. `error` is that of f. A slope's error counts times the most that |x*| can be.
        """
        cdef const double* l2 = self.penalty.l2s
        cdef const double* lam = self.penalty.lams
        cdef double value = smooth + self.penalty.value_of(x), excess = fabs(value - self.floor)
        cdef double worst = 0, largest, noise = NOISE * sqrt(fabs(headroom))
        cdef double shift = self.matrix_error * step_norm + self.minimizer.blur  # of a slope, in its root
        cdef int64_t j
        for j in range(self.size):  # A smaller step than the last digits of x is lost.
            shift += DBL_EPSILON * fabs(x[j]) * self.roots[j]
        for j in range(self.size):
            self.errors[j] = noise * self.magnitudes[j] + shift * self.roots[j]
            largest = sqrt(2 * excess / l2[j]) if l2 and l2[j] > 0 else INFINITY
            if largest * lam[j] * self.size < excess:
                error += self.errors[j] * largest
            elif self.base.lams[j] > 0 and self.errors[j] > 0:  # The caller vouches only for the free ones.
                worst = max(worst, self.errors[j] / lam[j])
        error += worst * excess + NOISE * fabs(value)
        cdef double gap = self.penalty.gap_of(x, slopes, self.errors, 0, fabs(smooth - self.floor), 1, False)
        return Proof(value, gap + error, error, 0)

    cdef int prove_step(self, double smooth, const double* image, Proof* proof) except -1 nogil:
        """The proof at x, where f is `smooth`, from the slopes at y."""
        cdef double norm = self.take_step(image)
        cdef int64_t j
        proof[0] = self.prove(self.problem.xs, smooth, self.slopes, smooth - self.floor, norm, 0)
        for j in range(self.size):
            proof.curvature += self.step[j] * (self.slopes[j] - self.gradient[j])
        proof.curvature = fabs(proof.curvature) + self.matrix_error * norm * norm
        return 0

    cdef bint will_do(self, Proof p, double ratio) noexcept nogil:
        cdef double gap = p.gap + ratio * p.curvature, excess = min(fabs(p.value - self.floor), self.relevant)
        return self.standard.meets(gap, p.value, excess, p.rounding, False)

    def proven(self, cnp.ndarray proofs, dict ratios):
        """The gaps that hold, of some `proofs` whose deficits are at most their `ratios` times d'Hd."""
        cdef const Proof* proof = <Proof*>doubles(proofs)
        cdef int64_t k
        gaps = {}
        for k, ratio in ratios.items():
            if self.will_do(proof[k], ratio):
                gaps[k] = proof[k].gap + ratio * proof[k].curvature
        return gaps

    cdef void pose_lane(self, const double* points, const double* gradients, int64_t k,
                        double lam) noexcept nogil:
        copy_lane(self.size, points + k, LANES, self.problem.xs, 1)
        copy_lane(self.size, gradients + k, LANES, self.gradient, 1)
        self.own = k * self.minimizer.lanes_differ
        self.pose(NULL, NULL, NULL, lam)

    cdef Batch empty_batch(self, const double* points, const double* gradients) noexcept nogil:
        cdef Batch batch
        memset(&batch, 0, sizeof(batch))
        batch.x, batch.gradients, batch.l2, batch.rates = points, gradients, self.base.l2s, self.base.rates
        return batch

    cdef bint is_proven(self, double smooth, Proof* proof) except -1 nogil:
        """Whether x is, without a solve. Most points show at a glance that they are not."""
        cdef const double* l2 = self.penalty.l2s
        cdef const double* x = self.problem.xs
        cdef double gap = 0, error
        cdef int64_t j
        cdef bint has_groups = self.penalty.lams != self.penalty.l1s
        if has_groups and self.minimizer.has_lanes and self.penalty.value_of(x):
            return False  # Their predictions are rough.
        for j in range(0 if has_groups else self.size):
            error = residual_at(self.problem, j, x[j], self.problem.gradients[j])
            if self.problem.lams[j]:
                gap += min(fabs(error * x[j]), error * error / l2[j] / 2 if l2 and l2[j] else INFINITY)
            if gap > 10 * self.goal.gap:
                return False
        if self.minimizer.is_exact:
            proof[0] = self.prove(x, smooth, self.gradient, smooth - self.floor, 0, 0)
        else:  # Often all that is amiss is the last digit of a free coordinate.
            self.prove_step(smooth, NULL, proof)
        return self.will_do(proof[0], 1)

    cdef bint is_shared(self, const double* points, int64_t k) noexcept nogil:
        """Whether lane k is where the one before it is."""
        cdef int64_t j
        for j in range(self.size):
            if points[j * LANES + k] != points[j * LANES + k - 1]:
                return False
        return True

    cdef void keep_step(self, const Proof* proof, double* steps, double* slopes) noexcept nogil:
        if proof.curvature:
            copy_lane(self.size, self.step, 1, steps, LANES)
            copy_lane(self.size, self.slopes, 1, slopes, LANES)

    def steps(self, cnp.ndarray points, cnp.ndarray values, cnp.ndarray gradients, cnp.ndarray lams,
              double patience=INFINITY):
        """Newton's step in each lane, or 0 where the tangent is proof enough; the model's slopes after it;
        and a row for each `Proof`. `Batch` explains the `patience`.
        """
        cdef int64_t k, n = self.size, count = length(lams)
        steps, slopes, proofs = lanes_of(n, True), gradients.copy(), empty(4 * count)
        cdef const double* x = doubles(points)
        cdef const double* g = doubles(gradients)
        cdef const double* f = doubles(values)
        cdef const double* lam = doubles(lams)
        cdef double* d = doubles(steps)
        cdef double* ends = doubles(slopes)
        cdef Proof* proof = <Proof*>doubles(proofs)
        cdef Batch batch = self.empty_batch(x, g)
        cdef double penalty, discount
        cdef bint is_sound = False, is_lost = False
        cdef bint is_warm = False  # An exact minimizer goes on from the last lane's face.
        batch.patience = patience
        with nogil:
            for k in range(count):
                if is_lost:  # The later lanes lie further out, and a solve that fails takes long.
                    proof[k] = Proof(INFINITY, INFINITY, 0, INFINITY)
                    continue
                self.pose_lane(x, g, k, lam[k])
                penalty = self.penalty.value_of(self.problem.xs)
                self.aim_at(f[k] + penalty)
                if not (is_warm and self.is_shared(x, k)):
                    memcpy(self.y, self.problem.xs, n * sizeof(double))
                if not self.is_proven(f[k], proof + k):
                    if self.minimizer.has_lanes:
                        # A smaller lam leaves the slopes room for error, and costs its share of the penalty.
                        discount = min(LANE_DISCOUNT * self.goal.gap / (penalty or 1e-300), 0.01)
                        batch.factors[k], batch.goals[k] = lam[k] * (1 - discount), self.goal
                        batch.goals[k].violation += discount
                        proof[k], is_sound = Proof(INFINITY, INFINITY, 0, INFINITY), True
                        continue
                    self.minimizer.start()
                    is_warm = self.minimizer.settle(self.goal)
                    self.prove_step(f[k], NULL, proof + k)
                    proof[k].curvature = proof[k].curvature if is_warm else INFINITY
                    is_lost = self.minimizer.is_exact and not (is_warm or self.is_quadratic)
                    is_warm &= self.minimizer.is_exact
                self.keep_step(proof + k, d + k, ends + k)
        if not is_sound:
            return steps, slopes, proofs.reshape(count, 4)
        cdef double* y = doubles(solutions := lanes_of(n, False))
        with nogil:
            is_sound = self.minimizer.settle_lanes(self.base_problem, &batch, y)
        images = self.minimizer.hessian.lane_products(solutions - points) if is_sound else None
        cdef const double* image = doubles(images)
        with nogil:
            for k in range(count if is_sound else 0):
                if batch.factors[k]:
                    self.pose_lane(x, g, k, lam[k])
                    copy_lane(n, y + k, LANES, self.y, 1)
                    self.prove_step(f[k], image + k, proof + k)
                    self.keep_step(proof + k, d + k, ends + k)
        return steps, slopes, proofs.reshape(count, 4)

    def advance(self, cnp.ndarray points, cnp.ndarray steps, cnp.ndarray slopes, cnp.ndarray lams, list left,
                cnp.ndarray new_lams):
        """The next lanes: those that are `left` after their steps, and then predictions for `new_lams`.

        A prediction minimizes the subproblem at a mix of three lanes, with that mix of their `slopes`. So
        only the part of the gradient that the Hessian does not explain is extrapolated.
        """
        cdef int64_t j, k, lane, n = self.size, known = length(lams), count = length(new_lams)
        cdef const double* x = doubles(points)
        cdef const double* g = doubles(slopes)
        cdef const double* old = doubles(lams)
        cdef const double* lam = doubles(new_lams)
        cdef double* moved = doubles(steps)  # They are spent.
        cdef double* out = doubles(result := lanes_of(n, True))
        cdef double* last = doubles(_earlier := empty(3 * n))  # the last three solutions
        cdef double weights[LANES]
        cdef double last_lams[3]
        cdef Goal goal = self.goal
        cdef Minimizer minimizer = self.minimizer
        cdef int64_t nodes = 1 if self.is_quadratic else 3
        for j in range(n):
            for k in range(j * LANES, (j + 1) * LANES):
                moved[k] = clip(x[k] + moved[k], self.problem.lowers[j], self.problem.uppers[j])
        for lane in left:
            copy_lane(n, moved + lane, LANES, out, LANES)
            out += 1
        if minimizer.has_lanes:
            self.predict_at_once(moved, g, lams, new_lams, out)
            return result
        if not (minimizer.is_exact or self.is_quadratic):  # No proof will rest on these solves.
            goal.violation = INFINITY
        with nogil:
            for k in range(3):
                lane = max(known - 3 + k, 0)
                last_lams[k] = old[lane]
                copy_lane(n, moved + lane, LANES, last + k * n, 1)
            memcpy(self.y, last + 2 * n, n * sizeof(double))
            for k in range(count):
                extrapolate(old, known, nodes, lam[k], weights)
                self.pose(moved, g, weights, lam[k])
                if not minimizer.is_exact:
                    continue_path(n, last_lams, last, lam[k], self.y)
                    for j in range(n):
                        self.y[j] = clip(self.y[j], self.problem.lowers[j], self.problem.uppers[j])
                if k == 0 or nodes > 1 or self.base.rates or not minimizer.is_exact:
                    minimizer.start()
                minimizer.settle(goal)
                for j in range(n):
                    out[j * LANES + k] = self.y[j]
                    last[j], last[n + j], last[2 * n + j] = last[n + j], last[2 * n + j], self.y[j]
                last_lams[0], last_lams[1], last_lams[2] = last_lams[1], last_lams[2], lam[k]
        return result

    cdef predict_at_once(self, const double* points, const double* gradients, cnp.ndarray lams,
                         cnp.ndarray new_lams, double* out):
        cdef int64_t j, k, i, n = self.size, known = length(lams), count = length(new_lams)
        cdef double* x = doubles(_mixes := lanes_of(2 * n, True))
        cdef double* g = x + n * LANES
        cdef Batch batch = self.empty_batch(x, g)
        cdef double[LANES * LANES] mix
        cdef double[LANES] weights
        memset(mix, 0, sizeof(mix))
        for k in range(count):
            extrapolate(doubles(lams), known, 3, doubles(new_lams)[k], weights)
            copy_lane(LANES, weights, 1, mix + k, LANES)
            batch.factors[k], batch.goals[k] = doubles(new_lams)[k], self.goal
            batch.goals[k].violation = INFINITY  # No proof will rest on these solves.
        with nogil:
            for i in range(known if count else 0):
                for j in range(n if simd.dot(LANES, mix + i * LANES, mix + i * LANES) else 0):
                    for k in range(LANES):
                        x[j * LANES + k] += points[j * LANES + i] * mix[i * LANES + k]
                        g[j * LANES + k] += gradients[j * LANES + i] * mix[i * LANES + k]
            if count:
                self.minimizer.follow_lane(known - 1)
                self.minimizer.settle_lanes(self.base_problem, &batch, x)
            for j in range(n):
                for k in range(j * LANES, j * LANES + count):
                    out[k] = clip(x[k], self.problem.lowers[j], self.problem.uppers[j])

    def trace(self, cnp.ndarray x, cnp.ndarray values, cnp.ndarray gradients, cnp.ndarray lams,
              cnp.ndarray l1s=None, cnp.ndarray starts=None):
        """The minimizers and their proofs, in rows, if f is quadratic and all coordinates are working.

        There are several such f, each with its value at x, a row of `gradients`, and perhaps a row of `l1s`
        in place of the penalty's own, and one of `starts`. All lams of one come before those of the next.
        """
        cdef int64_t i, n = self.size, count = length(lams), n_functions = length(values)
        cdef const double* lam = doubles(lams)
        cdef const double* value = doubles(values)
        cdef const double* gradient = doubles(gradients)
        cdef const double* l1 = doubles(l1s)
        cdef const double* start = doubles(starts)
        cdef double* y = doubles(rows := empty(n_functions * count * n))
        cdef Proof* proof = <Proof*>doubles(proofs := empty(4 * n_functions * count))
        memcpy(self.problem.xs, doubles(x), n * sizeof(double))
        with nogil:
            for i in range(n_functions):
                memcpy(self.gradient, gradient + i * n, n * sizeof(double))
                if l1:
                    memcpy(self.base.l1s, l1 + i * n, n * sizeof(double))
                memcpy(self.y, start + i * n if start else self.problem.xs, n * sizeof(double))
                self.follow(value[i], lam, count, y + i * count * n, proof + i * count)
        return rows.reshape(-1, n), proofs.reshape(-1, 4)

    cdef int follow(self, double value, const double* lams, int64_t count, double* rows,
                    Proof* proofs) except -1 nogil:
        cdef int64_t k, n = self.size
        cdef double norm, smooth, error
        cdef bint settled = False
        self.aim_at(value)
        for k in range(count):
            self.pose(NULL, NULL, NULL, lams[k])
            if self.base.rates or not (settled and self.minimizer.is_exact):
                self.minimizer.start()
            settled, norm = self.minimizer.settle(self.goal), self.take_step(NULL)
            smooth = simd.dot(n, self.step, self.gradient) + simd.dot(n, self.step, self.slopes)
            smooth, error = value + smooth / 2, NOISE * fabs(value) + self.matrix_error * norm * norm
            proofs[k] = self.prove(self.y, smooth, self.slopes, value - self.floor, norm, error)
            proofs[k].gap = proofs[k].gap if settled else INFINITY
            self.aim_at(proofs[k].value)
            memcpy(rows + k * n, self.y, n * sizeof(double))
        return 0

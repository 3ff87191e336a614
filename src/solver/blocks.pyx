"""Subproblems with a group penalty, by block coordinate descent. Subclasses hold the Hessian."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt

from farsa._kernels.arrays cimport doubles, empty, integers, zeros
from farsa._kernels.cpu cimport LANES, shuffle, simd
from farsa._kernels.operators cimport Operator
from farsa._kernels.penalty cimport clip
from farsa._kernels.subproblem cimport Subproblem, can_move
from farsa._kernels.tuning cimport (
    FEW_STEPS, FIRST_LOOK, GROUP_PASSES, LEAST_CURVATURE, NEAR_GROUP, SLOW_STEPS,
)


ctypedef struct Block:
    # The problem as a function of one group z in a box: b'z + z'Az / 2 + lam'|z| + weight |unit * z|.
    int64_t size
    double weight
    const double* a  # A, but for its `ridge`; or NULL if that is all
    double* ridge
    double* lam      # inf where z is held at zero
    double* unit
    double* b
    double* z
    double* image    # A z
    double* lower    # NULL for no box, as is `upper` then
    double* upper


cdef inline double shrunk(double x, double threshold) noexcept nogil:
    """As `shrink`, without a branch that no processor could foresee."""
    return x - min(max(x, -threshold), threshold)


cdef inline void move(Block* block, int64_t i, double to) noexcept nogil:
    cdef const double* row = block.a + i * block.size if block.a else NULL
    cdef double* image = block.image
    cdef double change = to - block.z[i]
    cdef int64_t k
    if row != NULL and change != 0 and block.size > 2 * LANES:
        simd.axpy(block.size, change, row, image)
    else:
        for k in range(block.size if row != NULL and change != 0 else 0):
            image[k] += change * row[k]
    image[i], block.z[i] = image[i] + change * block.ridge[i], to


cdef double rescale(Block* block) noexcept nogil:
    """Minimize along the ray of z. Returns the norm of z."""
    cdef double squares = 0, slope = 0, curvature = 0, z, factor, end
    cdef int64_t i, blocking = -1
    for i in range(block.size):
        if (z := block.z[i]) != 0:
            squares, curvature = squares + (block.unit[i] * z) ** 2, curvature + z * block.image[i]
            slope += block.b[i] * z + block.lam[i] * fabs(z)
    slope += block.weight * sqrt(squares)
    factor = -slope / curvature if slope < 0 < curvature else 0
    for i in range(block.size if block.lower else 0):
        z = block.upper[i] if block.z[i] > 0 else block.lower[i]
        if fabs(z) < factor * fabs(block.z[i]):
            factor, blocking, end = z / block.z[i], i, z
    for i in range(block.size):
        block.z[i], block.image[i] = factor * block.z[i], factor * block.image[i]
    if blocking >= 0:
        block.z[blocking] = end
    return factor * sqrt(squares)


cdef inline double pull_at_zero(const Block* block, int64_t i) noexcept nogil:
    cdef double pull = shrunk(-block.b[i], block.lam[i])
    return 0 if block.lower != NULL and (block.upper[i] if pull > 0 else block.lower[i]) == 0 else pull


cdef double dual_length(const Block* block) noexcept nogil:
    """Zero is the minimizer if this is at most the weight."""
    cdef double squares = 0
    cdef int64_t i
    for i in range(block.size):
        squares += (pull_at_zero(block, i) / block.unit[i]) ** 2
    return sqrt(squares)


cdef void descend(Block* block) noexcept nogil:
    """Lower the block's problem. Each pass takes the norm's tangent parabola, which lies above it."""
    cdef double norm = dual_length(block), size, stiffness, own, inverse, to
    cdef int64_t i
    if norm <= block.weight:
        for i in range(block.size):
            block.z[i] = block.image[i] = 0
        return
    if (size := rescale(block)) == 0:
        for i in range(block.size):
            move(block, i, pull_at_zero(block, i) / block.unit[i] / block.unit[i] / norm)
        size = rescale(block)
    for _ in range(GROUP_PASSES if block.size > 1 else 0):
        stiffness = block.weight / size
        for i in range(block.size if size else 0):
            own = block.ridge[i] + (block.a[i * (block.size + 1)] if block.a else 0)
            inverse = 1 / (own + stiffness * block.unit[i] * block.unit[i])
            to = shrunk(own * block.z[i] - block.b[i] - block.image[i], block.lam[i]) * inverse
            move(block, i, clip(to, block.lower[i], block.upper[i]) if block.lower else to)
        size = rescale(block)


cdef double descend_from(Block* block, const double* y, double* start) noexcept nogil:
    """As `descend`, where `b` has the slopes at y. Returns the gain. `start` is scratch."""
    cdef double gain = 0
    cdef int64_t i
    for i in range(block.size):
        block.z[i] = block.image[i] = 0
    for i in range(block.size):
        move(block, i, y[i])
    for i in range(block.size):
        block.b[i], start[i] = block.b[i] - block.image[i], block.image[i]
    descend(block)
    for i in range(block.size):
        gain += (block.z[i] - y[i]) * (block.image[i] - start[i]) / 2
    return gain


cdef bint solve_round(Block* block, const double* y, double* gain) noexcept nogil:
    """If the block's problem has the same curvature in all directions, and no l1 norm: its minimum.

    `b` has the slopes at y. Tells whether it does, and whether that is in the box.
    """
    cdef double curvature = block.ridge[0], squares = 0, factor
    cdef int64_t i
    for i in range(block.size):
        if block.ridge[i] != curvature or block.unit[i] != 1 or block.lam[i] != 0:
            return False
        block.z[i] = curvature * y[i] - block.b[i]
        squares += block.z[i] * block.z[i]
    factor, squares = max(1 - block.weight / sqrt(squares), 0) / curvature if squares else 0, 0
    for i in range(block.size):
        block.z[i] *= factor
        if block.lower and not block.lower[i] <= block.z[i] <= block.upper[i]:
            return False
        squares += (block.z[i] - y[i]) ** 2
    gain[0] = curvature * squares / 2
    return True


cdef class BlockDescent(Minimizer):
    """`groups` gives the groups. One of over `widest_block` members has a diagonal above its part of H."""

    def __init__(self, Operator hessian, SparseGroups groups, int64_t n_intercepts, double sweep_entries,
                 int64_t widest_block):
        super().__init__(hessian)
        cdef int64_t g, width, count = groups.n_groups
        self.groups, self.n_visited, self.strictness = groups, self.size - n_intercepts, 0.25
        self.sweep_entries, indices = sweep_entries, zeros(4 * count + 1, cnp.NPY_INT64)
        self.known, self.widest_block = integers(indices), widest_block
        self.is_far, self.order = self.known + count, self.known + 2 * count
        self.offsets = self.known + 3 * count
        for g in range(count):
            self.order[g], width = g, groups.start[g + 1] - groups.start[g]
            self.offsets[g + 1] = self.offsets[g] + (width * width if width <= widest_block else width)
        vectors, blocks = zeros(self.size + 10 * groups.widest), empty(self.offsets[count])
        self.image, self.blocks, self.arrays = doubles(vectors), doubles(blocks), (indices, vectors, blocks)
        self.scratch = self.image + self.size

    cdef void clear(self) noexcept nogil:
        """Forget all moves, as if y were x."""

    cdef void read(self, int64_t g) noexcept nogil:
        """Bring a group's `image` up to date."""

    cdef void push(self, int64_t g, const double* moves) noexcept nogil:
        """Take note that a group's members have made these moves."""

    cdef void fill(self, const int64_t* members, int64_t count, double* block) noexcept nogil:
        """Write the part of H that some coordinates have."""

    cdef void majorize(self, const int64_t* members, int64_t count, double* diagonal) noexcept nogil:
        """Write a diagonal matrix that is at least that part."""

    cdef void place_intercepts(self) noexcept nogil:
        """Put the best values of those that are not visited into y."""

    cdef double accelerate(self, int64_t sweeps) noexcept nogil:
        """Move the nonzero groups together, after so many sweeps in one order. Returns the gain."""
        return 0

    cdef double mend(self, Goal goal) noexcept nogil:
        """Given the slopes, bring the groups' dual norms to 1 and return 0, if that meets the goal.

        Else returns the factor by which a sweep's gain has to fall before it may.
        """
        return INFINITY

    cdef const double* block(self, int64_t g) noexcept nogil:
        cdef const int64_t* start = self.groups.start + g
        cdef double* block = self.blocks + self.offsets[g]
        cdef int64_t a, count = start[1] - start[0]
        cdef int64_t stride = count + 1 if count <= self.widest_block else 1
        cdef double least
        if not self.known[g]:
            if stride == 1:
                self.majorize(self.groups.member + start[0], count, block)
            else:
                self.fill(self.groups.member + start[0], count, block)
            for a in range(count):
                least = LEAST_CURVATURE * self.diagonal[self.groups.member[start[0] + a]]
                block[a * stride] = max(block[a * stride], least, 1e-300)
            self.known[g] = True
        return block

    cdef inline double slope_at(self, int64_t j) noexcept nogil:
        return self.problem.gradients[j] + self.image[j] + self.extra[j] * (self.y[j] - self.problem.xs[j])

    cdef double visit(self, int64_t g) noexcept nogil:
        """Lower the problem in one group. Returns the gain, or less if the visit is inexact."""
        cdef const int64_t* member = self.groups.member + self.groups.start[g]
        cdef int64_t i, j, n = self.groups.start[g + 1] - self.groups.start[g]
        cdef double* scratch = self.scratch
        cdef Block block = Block(n, self.groups.weight[g], NULL, scratch, scratch + n, scratch + 2 * n,
                                 scratch + 3 * n, scratch + 4 * n, scratch + 5 * n, NULL, NULL)
        cdef double* before = scratch + 6 * n
        cdef double gain = 0, norm
        cdef bint is_zero = True
        self.read(g)
        for i in range(n):
            j = member[i]
            block.lam[i] = self.problem.lams[j] if can_move(self.problem, j) else INFINITY
            block.ridge[i], block.unit[i], block.b[i] = self.extra[j], self.groups.unit[j], self.slope_at(j)
            before[i] = self.y[j]
            is_zero &= self.y[j] == 0
        if self.groups.lowers:
            block.lower, block.upper = scratch + 7 * n, scratch + 8 * n
            for i in range(n):
                j = member[i]
                block.lower[i], block.upper[i] = self.problem.lowers[j], self.problem.uppers[j]
        self.is_far[g] = False
        if is_zero and (norm := dual_length(&block)) <= block.weight:
            self.is_far[g] = norm < NEAR_GROUP * block.weight
            return 0
        block.a = self.block(g)
        if n > self.widest_block:
            simd.axpy(n, 1, block.a, block.ridge)
            block.a = NULL
        if block.a or not solve_round(&block, before, &gain):
            gain = descend_from(&block, before, scratch + 9 * n)
        for i in range(n):
            before[i], self.y[member[i]] = block.z[i] - before[i], block.z[i]
        self.push(g, before)
        return fabs(gain)

    cdef double shortfall(self, Goal goal) noexcept nogil:
        """The problem's gap at y, over the goal's."""
        cdef double worst = 1, total = 0, term
        cdef int64_t g, i
        for g in reversed(range(self.groups.n_groups)):  # The cache holds the end of the last sweep.
            if not self.groups.is_free(g):
                self.read(g)
                for i in range(self.groups.start[g], self.groups.start[g + 1]):
                    self.slope[self.groups.member[i]] = self.slope_at(self.groups.member[i])
                total += self.groups.lean_on_box(g, self.y, self.slope, False)
                term, worst = self.groups.term(g, self.y), max(worst, self.groups.dual_norm_of(g, self.slope))
                for i in range(self.groups.start[g], self.groups.start[g + 1]):
                    term += self.slope[self.groups.member[i]] * self.y[self.groups.member[i]]
                total += fabs(term)
        return total / goal.gap + (worst - 1) / goal.violation

    cdef void attach(self, Subproblem problem) noexcept:
        self.problem, self.groups = problem, problem.penalty

    cdef int start(self) except -1 nogil:
        cdef const int64_t* member
        cdef int64_t g, i
        cdef bint has_moved
        self.clear()
        for g in range(self.groups.n_groups):
            member, has_moved = self.groups.member + self.groups.start[g], False
            for i in range(self.groups.start[g + 1] - self.groups.start[g]):
                self.scratch[i] = self.y[member[i]] - self.problem.xs[member[i]]
                has_moved |= self.scratch[i] != 0
            if has_moved and member[0] < self.n_visited:
                self.push(g, self.scratch)
        return 0

    cdef bint settle(self, Goal goal) except -1 nogil:
        cdef double gain, total = 0, least = INFINITY, due = FIRST_LOOK * goal.gap, shortfall, fall
        cdef int64_t g, age, sweeps, idle = 0, next_all = 1
        cdef bint visits_all
        for sweeps in range(1, self.budget + 1):
            self.spend(self.sweep_entries)
            if not self.budget:
                break
            if visits_all := sweeps == next_all:
                next_all += FEW_STEPS
            gain, self.work = 0, self.work + 1
            # Anderson's mix needs one order, but one order crawls where groups are alike.
            if (age := (sweeps - 1) % FEW_STEPS + 1) == 1:
                self.random = shuffle(self.order, self.groups.n_groups, 1, self.random)
            for g in self.order[: self.groups.n_groups]:
                if visits_all or not self.is_far[g]:
                    gain += self.visit(g) if self.groups.member[self.groups.start[g]] < self.n_visited else 0
            gain += self.accelerate(age)
            total += gain
            if not total < INFINITY:
                return False
            if gain <= goal.share * total and total >= goal.gap:
                if visits_all or goal.gap:  # The lanes' next round looks at all groups.
                    break
                next_all = sweeps + 1
            elif gain <= due:
                if goal.violation == INFINITY:
                    break
                if not (shortfall := self.shortfall(goal)) > 1 or (fall := self.mend(goal)) == 0:
                    break  # A look at a mended point would cost a sweep, and the proof catches a rare miss.
                idle, due, next_all = idle + 1, gain / min(shortfall, 10), sweeps + 1
                if shortfall < least / 2:
                    least, idle, due = shortfall, 0, max(due, gain / fall)
                if idle == SLOW_STEPS:
                    break
        else:
            self.ran_out = True
        for g in range(self.size if self.groups.lowers else 0):  # A mix of points may have left the box.
            self.y[g] = clip(self.y[g], self.problem.lowers[g], self.problem.uppers[g])
        self.place_intercepts()
        return True

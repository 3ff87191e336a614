"""Models with a group penalty, by block coordinate descent. Subclasses hold the Hessian, and speed it up."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from farsa._kernels.arrays cimport doubles, empty, integers, square, zeros
from farsa._kernels.subproblem cimport Subproblem
from farsa._kernels.penalty cimport WeightedL1, shrink

# A solve first looks at its gap when a sweep gains this share of the goal's.
cdef double FIRST_LOOK = 0.3
# A zero group whose slopes are below this share of its weight is visited only by a solve's first sweep, by
# one in so many, and by the one after a look.
cdef double NEAR = 0.99
cdef int64_t ALL_GROUPS = 8
# A solve ends after so many sweeps, or when so many looks in a row have not found the gap halved.
cdef int64_t MOST_SWEEPS = 300, PATIENCE = 4
# So many coordinates are visited between two checks for Ctrl-C.
cdef int64_t QUIET_VISITS = 20000


ctypedef struct Block:
    # The model as a function of one group z: b'z + z'Az / 2 + lam'|z| + weight |unit * z|.
    int64_t size
    double weight
    const double* a  # A, but for its `ridge`
    double* ridge
    double* lam      # inf where z is held at zero
    double* unit
    double* b
    double* z
    double* image    # A z


cdef inline void move(Block* block, int64_t i, double to) noexcept nogil:
    cdef const double* row = block.a + i * block.size
    cdef double* image = block.image
    cdef double change = to - block.z[i]
    cdef int64_t k
    for k in range(block.size if change else 0):
        image[k] += change * row[k]
    image[i], block.z[i] = image[i] + change * block.ridge[i], to


cdef double rescale(Block* block) noexcept nogil:
    """Minimize along the ray of z. Returns the norm of z."""
    cdef double squares = 0, slope = 0, curvature = 0, z, factor
    cdef int64_t i
    for i in range(block.size):
        if (z := block.z[i]) != 0:
            squares, curvature = squares + (block.unit[i] * z) ** 2, curvature + z * block.image[i]
            slope += block.b[i] * z + block.lam[i] * fabs(z)
    slope += block.weight * sqrt(squares)
    factor = -slope / curvature if slope < 0 < curvature else 0
    for i in range(block.size):
        block.z[i], block.image[i] = factor * block.z[i], factor * block.image[i]
    return factor * sqrt(squares)


cdef double pull_of(const Block* block) noexcept nogil:
    """Zero is the minimizer if this is at most the weight."""
    cdef double squares = 0
    cdef int64_t i
    for i in range(block.size):
        squares += (shrink(block.b[i], block.lam[i]) / block.unit[i]) ** 2
    return sqrt(squares)


cdef void descend(Block* block, int passes) noexcept nogil:
    """Lower the block's model. Each pass takes the norm's tangent parabola, which lies above it."""
    cdef double pull = pull_of(block), size, stiffness, own
    cdef int64_t i
    if pull <= block.weight:
        for i in range(block.size):
            block.z[i] = block.image[i] = 0
        return
    if (size := rescale(block)) == 0:
        for i in range(block.size):
            move(block, i, -shrink(block.b[i], block.lam[i]) / block.unit[i] / block.unit[i] / pull)
        size = rescale(block)
    for _ in range(passes if block.size > 1 else 0):
        stiffness = block.weight / size
        for i in range(block.size if size else 0):
            own = block.a[i * (block.size + 1)] + block.ridge[i]
            move(block, i, shrink(own * block.z[i] - block.image[i] - block.b[i], block.lam[i])
                 / (own + stiffness * block.unit[i] * block.unit[i]))
        size = rescale(block)


cdef class BlockDescent(Minimizer):
    """`groups` gives the groups. A model must hold a coordinate at zero, or leave it without bounds."""

    def __init__(self, SparseGroups groups, int passes, int64_t n_intercepts):
        cdef int64_t g, j, width, n = groups.size, count = groups.n_groups
        self.groups, self.size, self.passes, self.n_visited = groups, n, passes, n - n_intercepts
        self.iterative, indices = True, zeros(6 * count + 1, cnp.NPY_INT64)
        self.known = integers(indices)
        self.is_far, self.is_free = self.known + count, self.known + 2 * count
        self.free, self.free_members = self.known + 3 * count, self.known + 4 * count
        self.offsets = self.known + 5 * count
        for g in range(count):
            j, width = groups.member[groups.start[g]], groups.start[g + 1] - groups.start[g]
            self.offsets[g + 1] = self.offsets[g] + width * width
            self.is_free[g] = width == 1 and groups.is_free(g) and groups.scales[j] > 0
            if j >= self.n_visited:
                self.is_free[g] = True
            elif self.is_free[g]:
                self.free[self.n_free], self.free_members[self.n_free], self.n_free = g, j, self.n_free + 1
        vectors, blocks = zeros(5 * n + 8 * max(groups.widest, self.n_free)), empty(self.offsets[count])
        self.y, self.blocks, free_block = doubles(vectors), doubles(blocks), square(self.n_free)
        self.slope, self.diagonal, self.image = self.y + n, self.y + 2 * n, self.y + 3 * n
        self.ridge, self.scratch = self.y + 4 * n, self.y + 5 * n
        self.arrays, self.free_factor = (indices, vectors, blocks, free_block), Factor(free_block)

    def take_over(self, BlockDescent earlier, cnp.ndarray places):
        """Before any solve, take what is of use from one with the same Hessian, which is then spent.

        `places` has each coordinate's index in that one, or -1.
        """

    cdef void clear(self) noexcept nogil:
        """Forget all moves, as if y were x."""

    cdef void read(self, int64_t g) noexcept nogil:
        """Bring a group's `image` up to date."""

    cdef void push(self, int64_t g, const double* moves) noexcept nogil:
        """Take note that a group's members have made these moves."""

    cdef void fill(self, const int64_t* members, int64_t count, double* block) noexcept nogil:
        """Write the part of H that some coordinates have."""

    cdef void place_intercepts(self) noexcept nogil:
        """Put the best values of those that are not visited into y."""

    cdef double accelerate(self, int64_t sweeps) noexcept nogil:
        """Move the nonzero groups together, after so many sweeps of this solve. Returns the gain."""
        return 0

    cdef double mend(self, Goal goal) noexcept nogil:
        """Given the slopes, bring the groups' dual norms to 1 and return 0, if that meets the goal.

        Else returns the factor by which a sweep's gain has to fall before it may.
        """
        return INFINITY

    cdef const double* block(self, int64_t g) noexcept nogil:
        cdef const int64_t* start = self.groups.start + g
        if not self.known[g]:
            self.fill(self.groups.member + start[0], start[1] - start[0], self.blocks + self.offsets[g])
            self.known[g] = True
        return self.blocks + self.offsets[g]

    cdef inline double slope_at(self, int64_t j) noexcept nogil:
        return self.model.gradients[j] + self.image[j] + self.ridge[j] * (self.y[j] - self.model.xs[j])

    cdef double visit(self, int64_t g) noexcept nogil:
        """Lower the model in one group. Returns at least the gain, but for the error of an inexact visit."""
        cdef const int64_t* member = self.groups.member + self.groups.start[g]
        cdef int64_t i, j, n = self.groups.start[g + 1] - self.groups.start[g]
        cdef double* room = self.scratch
        cdef Block block = Block(n, self.groups.weight[g], NULL, room, room + n, room + 2 * n, room + 3 * n,
                                 room + 4 * n, room + 5 * n)
        cdef double* before = room + 6 * n
        cdef double gain = 0, pull
        cdef bint is_zero = True
        self.read(g)
        for i in range(n):
            j = member[i]
            block.lam[i] = self.model.lams[j] if self.model.lowers[j] < self.model.uppers[j] else INFINITY
            block.ridge[i], block.unit[i], block.b[i] = self.ridge[j], self.groups.unit[j], self.slope_at(j)
            block.z[i] = block.image[i] = 0
            is_zero &= self.y[j] == 0
        self.is_far[g] = False
        if is_zero and (pull := pull_of(&block)) <= block.weight:
            self.is_far[g] = pull < NEAR * block.weight
            return 0
        block.a = self.block(g)
        for i in range(n):
            move(&block, i, self.y[member[i]])
        for i in range(n):
            block.b[i], before[i] = block.b[i] - block.image[i], block.image[i]
        descend(&block, self.passes)
        for i in range(n):
            j = member[i]
            gain += (block.z[i] - self.y[j]) * (block.image[i] - before[i]) / 2
            before[i], self.y[j] = block.z[i] - self.y[j], block.z[i]
        self.push(g, before)
        return fabs(gain)

    def free_block(self):
        """The part of H that the free coordinates have, once the intercepts are eliminated."""
        result = square(self.n_free)
        self.fill(self.free_members, self.n_free, doubles(result))
        return result

    cdef double level(self) noexcept nogil:
        """Minimize in all free coordinates at once: a proof needs slopes of 0 there. Returns the gain."""
        cdef int64_t i, count = self.n_free
        cdef const int64_t* member = self.free_members
        cdef double* matrix = <double*>self.free_factor.matrix
        cdef double* step = self.scratch
        cdef double gain = 0
        if self.free_factor.size < count:
            self.fill(member, count, matrix)
            for i in range(count):
                matrix[i * (count + 1)] += self.ridge[member[i]]
                self.free_factor.member[i] = i
            self.free_factor.size = count
            self.free_factor.factorize()
        for i in range(count):
            self.read(self.free[i])
            step[i] = step[count + i] = -self.slope_at(member[i])
        self.free_factor.solve(step)
        for i in range(count):
            self.y[member[i]], gain = self.y[member[i]] + step[i], gain + step[i] * step[count + i] / 2
            self.push(self.free[i], step + i)
        return fabs(gain)

    cdef void read_slopes(self) noexcept nogil:
        cdef int64_t g, j
        self.level()
        for g in reversed(range(self.groups.n_groups)):  # The cache holds the end of the last sweep.
            if self.groups.member[self.groups.start[g]] < self.n_visited:
                self.read(g)
        for j in range(self.size):
            self.slope[j] = self.slope_at(j) if j < self.n_visited else 0

    cdef double shortfall(self, Goal goal) noexcept nogil:
        """The model's gap at y, over the goal's."""
        cdef double worst = 1, total = 0, term
        cdef int64_t g, i
        self.read_slopes()
        for g in range(self.groups.n_groups):
            if not self.is_free[g]:
                term, worst = self.groups.term(g, self.y), max(worst, self.groups.dual_norm_of(g, self.slope))
                for i in range(self.groups.start[g], self.groups.start[g + 1]):
                    term += self.slope[self.groups.member[i]] * self.y[self.groups.member[i]]
                total += fabs(term)
        return total / goal.gap + (worst - 1) / goal.violation

    cdef attach(self, Subproblem model, WeightedL1 penalty):
        self.model, self.groups = model, penalty

    def solve(self, Subproblem model, SparseGroups penalty, cnp.ndarray ridge, double share):
        """The step to the model's minimum. The last sweep gains at most this `share` of what all gain.

        The `ridge` is added to the Hessian, unless it is None.
        """
        result = empty(self.size)
        self.attach(model, penalty)
        memcpy(self.y, model.xs, self.size * sizeof(double))
        if ridge is not None:
            self.set_ridge(doubles(ridge))
        with nogil:
            self.start()
            self.settle(Goal(INFINITY, 0, share))
        memcpy(doubles(result), self.y, self.size * sizeof(double))
        return result - model.x

    cdef void set_ridge(self, const double* ridge) noexcept nogil:
        memcpy(self.ridge, ridge, self.size * sizeof(double))
        self.free_factor.size = 0

    cdef void start(self) noexcept nogil:
        cdef const int64_t* member
        cdef int64_t g, i
        cdef bint has_moved
        self.clear()
        for g in range(self.groups.n_groups):
            member, has_moved = self.groups.member + self.groups.start[g], False
            for i in range(self.groups.start[g + 1] - self.groups.start[g]):
                self.scratch[i] = self.y[member[i]] - self.model.xs[member[i]]
                has_moved |= self.scratch[i] != 0
            if has_moved and member[0] < self.n_visited:
                self.push(g, self.scratch)

    cdef double sweep(self, bint visits_all) noexcept nogil:
        cdef double gain = 0
        cdef int64_t g
        for g in range(self.groups.n_groups):
            if not self.is_free[g] and (visits_all or not self.is_far[g]):
                gain += self.visit(g)
        return gain + self.level() + self.accelerate(self.sweeps)

    cdef bint settle(self, Goal goal) except -1 nogil:
        cdef double gain, total = 0, least = INFINITY, due = FIRST_LOOK * goal.gap, shortfall, fall
        cdef int64_t idle = 0, next_all = 1
        cdef bint visits_all
        for self.sweeps in range(1, MOST_SWEEPS + 1):
            self.all_sweeps += 1
            if self.all_sweeps % (QUIET_VISITS // (self.size + 1) + 1) == 0:
                with gil:
                    PyErr_CheckSignals()
            if visits_all := self.sweeps == next_all:
                next_all += ALL_GROUPS
            total += (gain := self.sweep(visits_all))
            if not total < INFINITY:
                return False
            if gain <= goal.share * total and total >= goal.gap:
                if visits_all or goal.gap:  # A run's next round looks at all groups.
                    break
                next_all = self.sweeps + 1
            elif gain <= due:
                if goal.violation == INFINITY:
                    break
                if not (shortfall := self.shortfall(goal)) > 1 or (fall := self.mend(goal)) == 0:
                    break  # A look at a mended point would cost a sweep, and the proof catches a rare miss.
                idle, due, next_all = idle + 1, gain / min(shortfall, 10), self.sweeps + 1
                if shortfall < least / 2:
                    least, idle, due = shortfall, 0, max(due, gain / fall)
                if idle == PATIENCE:
                    break
        self.place_intercepts()
        return True

    cdef void finish(self) noexcept nogil:
        self.start()
        self.read_slopes()
        self.place_intercepts()

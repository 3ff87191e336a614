"""Block descent on dense columns, in float32, with Newton's steps in the groups' lengths.

Sweeps crawl where groups can stand in for each other. That is mostly along their own rays, where the penalty
has no curvature; and it is only along those that a proof needs many digits.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from farsa._kernels.arrays cimport address, aligned, doubles, empty, integers, square, transient, zeros
from farsa._kernels.cholesky cimport Factor
from farsa._kernels.column_blocks cimport ColumnBlocks
from farsa._kernels.cpu cimport LANES, simd
from farsa._kernels.floats cimport float_dot
from farsa._kernels.minimizer cimport Goal, Minimizer
from farsa._kernels.subproblem cimport can_move
from farsa._kernels.tuning cimport FEW_STEPS, RAY_STEPS, SINGLE_ERROR, SLOW_RATE
from farsa._kernels.unit_columns cimport UnitColumns


cdef class RayBlocks(ColumnBlocks):
    """B is the panel's columns, centred and weighed. There must be no box, and each group must have a block.

    Vectors for the rows are in units that suit float32. A group's ray is B y on its coordinates alone.
    """

    cdef UnitColumns copies
    cdef object memory
    cdef int64_t n_rows
    cdef int64_t stride    # of the vectors in float32, which end in zeros
    cdef double* norms     # of B's columns
    cdef float* moved       # B (y - x) over `step_unit`
    cdef double* moved_exactly      # with `recent`, the same, without the error that so many additions give
    cdef float* recent     # what `moved` has gained since they were rounded from `moved_exactly`
    cdef double step_unit
    cdef float* combined
    cdef float* rays       # each over its `units`
    cdef double* units
    cdef double* sizes     # the roots of the problem's curvatures along them; 0 where there is no ray
    cdef double* biases    # how far each group's slope along its ray is to fall short of its lam, as a share
    cdef double* descents
    cdef double* steps
    cdef double* direction  # of the last step, by group and in the rays' sizes
    cdef double promise     # twice the gain that the factor foresaw for it; 0 if the next is to start anew
    cdef double* products
    cdef const float** chosen
    cdef int64_t* is_member
    cdef Factor factor     # of the rays' cosines, each as it was when the later of its two joined
    cdef bint is_stale, was_blocked

    def __init__(self, *arguments):
        super().__init__(*arguments)
        cdef int64_t n = self.size, count = self.groups.n_groups, n_rows = self.panel.m.n_rows
        self.copies = UnitColumns(self)
        self.n_rows, self.stride, self.norms = n_rows, self.copies.stride, self.copies.norms
        floats = transient((count + 4) * self.stride // 2, False)
        vectors, indices = zeros(6 * count + n_rows), zeros(count, cnp.NPY_INT64)
        products, chosen = empty(max(n, count * LANES)), empty(n, cnp.NPY_INTP)
        cosines = square(count)
        self.memory, self.factor = (floats, vectors, indices, products, chosen, cosines), Factor(cosines)
        self.products, self.chosen = doubles(products), <const float**>address(chosen)
        self.moved = <float*>aligned(floats)
        self.recent, self.combined = self.moved + self.stride, self.moved + 2 * self.stride
        self.rays = self.moved + 3 * self.stride
        self.units, self.is_member = doubles(vectors), integers(indices)
        self.sizes, self.biases = self.units + count, self.units + 2 * count
        self.descents, self.steps = self.units + 3 * count, self.units + 4 * count
        self.direction, self.moved_exactly = self.units + 5 * count, self.units + 6 * count

    def take_over(self, Minimizer earlier, cnp.ndarray places):
        if isinstance(earlier, RayBlocks):
            self.copies.take_over((<RayBlocks>earlier).copies, integers(places))

    cdef void choose_group(self, int64_t g, const double* factors, double unit) noexcept nogil:
        """Its columns, and in `products` their factors over `unit`. NULL stands for y."""
        cdef const int64_t* member = self.groups.member + self.groups.start[g]
        cdef int64_t i, count = self.groups.start[g + 1] - self.groups.start[g]
        for i in range(count):
            self.products[i] = (factors[i] if factors else self.y[member[i]]) * self.norms[member[i]] / unit
        self.choose_columns(member, count)

    cdef void combine(self, int64_t count, float* out) noexcept nogil:
        """Write the combination of the `chosen` vectors, whose factors are in `products`."""
        cdef float one = 1
        memset(out, 0, self.stride * sizeof(float))
        simd.float_combine(self.stride, self.chosen, count, self.products, &out, &one, 1)

    cdef void take_spare(self, double factor) noexcept nogil:
        cdef int64_t i
        for i in range(self.n_rows):
            self.moved_exactly[i] += self.recent[i] + factor * self.combined[i]
            self.moved[i], self.recent[i] = <float>self.moved_exactly[i], 0

    cdef void clear(self) noexcept nogil:
        cdef int64_t at, j
        memset(self.moved, 0, 2 * self.stride * sizeof(float))
        memset(self.moved_exactly, 0, self.n_rows * sizeof(double))
        memset(self.sizes, 0, self.groups.n_groups * sizeof(double))
        self.step_unit, self.is_stale = 1e-300, self.factor.size > 0
        for at in range(self.size):  # New copies lie in the order of the sweeps.
            if (j := self.groups.member[at]) >= self.n_visited:
                continue
            self.copies.column(j)
            if self.norms[j] and can_move(self.problem, j):
                self.step_unit = max(self.step_unit, fabs(self.y[j] - self.problem.xs[j]) * self.norms[j],
                                     fabs(self.problem.gradients[j]) / self.norms[j])

    cdef void choose_columns(self, const int64_t* members, int64_t count) noexcept nogil:
        cdef int64_t i
        for i in range(count):
            self.chosen[i] = self.copies.column(members[i])

    cdef void choose_rays(self, int64_t count) noexcept nogil:
        """Those of the factor's first members."""
        cdef int64_t i
        for i in range(count):
            self.chosen[i] = self.rays + self.factor.member[i] * self.stride

    cdef void multiply_rows(self, int64_t count) noexcept nogil:
        simd.float_products(self.stride, self.chosen, count, <const float**>&self.moved, 1, self.products)

    cdef void read(self, int64_t g) noexcept nogil:
        cdef const int64_t* member = self.groups.member + self.groups.start[g]
        cdef int64_t i, j, count = self.groups.start[g + 1] - self.groups.start[g]
        self.choose_columns(member, count)
        self.multiply_rows(count)
        for i in range(count):
            j = member[i]
            self.image[j] = self.products[i] * self.step_unit * self.norms[j] + self.intercept_term(j)

    cdef void push(self, int64_t g, const double* moves) noexcept nogil:
        """The group's columns are in the cache, and so its ray costs little."""
        cdef const int64_t* member = self.groups.member + self.groups.start[g]
        cdef int64_t a, count = self.groups.start[g + 1] - self.groups.start[g]
        cdef const double* block = self.block(g)
        cdef float* ray = self.rays + g * self.stride
        cdef float* outs[3]
        cdef double size = 0
        for a in range(count):
            self.products[a] = self.y[member[a]]
        for a in range(count):
            size += self.products[a] * (self.extra[member[a]] * self.products[a]
                                        + simd.dot(count, block + a * count, self.products))
        size = sqrt(fabs(size))
        cdef bint keeps_ray = self.sizes[g] / 2 < size < 2 * self.sizes[g] and 1e20 * size > self.step_unit
        cdef float[3] shares = [1, 1, self.step_unit / self.units[g] if keeps_ray else 0]
        outs[0], outs[1], outs[2] = self.moved, self.recent, ray
        self.choose_group(g, moves, self.step_unit)
        simd.float_combine(self.stride, self.chosen, count, self.products, outs, shares, 2 + keeps_ray)
        if size and not keeps_ray:
            self.units[g] = size
            self.choose_group(g, NULL, size)
            self.combine(count, ray)
        self.sizes[g] = size

    cdef void fill(self, const int64_t* members, int64_t count, double* block) noexcept nogil:
        cdef int64_t a, b
        self.choose_columns(members, count)
        simd.float_products(self.stride, self.chosen, count, self.chosen, count, block)
        for a in range(count):
            for b in range(count):
                block[a * count + b] *= self.norms[members[a]] * self.norms[members[b]]
            block[a * (count + 1)] = (1 + SINGLE_ERROR) * self.norms[members[a]] ** 2

    cdef void join(self, const int64_t* joining, int64_t count) noexcept nogil:
        """Add at most LANES rays to the factor."""
        cdef int64_t i, k, g, h, old = self.factor.size, order = self.groups.n_groups
        cdef double* cosines = <double*>self.factor.matrix
        for k in range(count):
            self.factor.member[old + k], self.is_member[joining[k]] = joining[k], True
        self.choose_rays(old + count)
        simd.float_products(self.stride, self.chosen, old + count, self.chosen + old, count, self.products)
        for i in range(old + count):
            for k in range(count):
                g, h = self.factor.member[i], joining[k]
                cosines[g * order + h] = cosines[h * order + g] = 1 + SINGLE_ERROR if g == h else (
                    self.products[i * count + k] * (self.units[g] / self.sizes[g])
                    * (self.units[h] / self.sizes[h]))
        self.factor.append(joining, count)

    cdef void match_rays(self) noexcept nogil:
        cdef int64_t joining[LANES]
        cdef int64_t g, i, count = 0
        for i in range(self.factor.size):
            g = self.factor.member[i]
            if self.sizes[g] == 0:
                self.factor.member[i], self.is_member[g] = -1, False
        self.factor.remove_marked()
        for g in range(self.groups.n_groups):
            joining[count] = g
            count += self.sizes[g] > 0 and not self.is_member[g]
            if count == LANES or (count and g == self.groups.n_groups - 1):
                self.join(joining, count)
                count = 0

    cdef bint find_descents(self, double tolerance) noexcept nogil:
        """The problem's slopes along the factor's rays. Tells if any is off by this share of its penalty."""
        cdef double term
        cdef int64_t a, g, i, j
        cdef bint is_due = False
        self.choose_rays(self.factor.size)
        self.multiply_rows(self.factor.size)
        for a in range(self.factor.size):
            g = self.factor.member[a]
            term = self.groups.term(g, self.y)
            self.descents[a] = self.products[a] * self.step_unit * self.units[g] + term * (1 - self.biases[g])
            for i in range(self.groups.start[g], self.groups.start[g + 1]):
                j = self.groups.member[i]
                self.image[j] = self.intercept_term(j)
                self.descents[a] += self.y[j] * self.slope_at(j)
            is_due |= term > 0 and fabs(self.descents[a]) > tolerance * term
        return is_due

    cdef double find_direction(self) noexcept nogil:
        """Newton's, made conjugate to the last, as the factor is out of date. Returns its largest entry."""
        cdef int64_t a, g, count = self.factor.size
        cdef double most = 1e-300, promise, kept
        for a in range(count):
            self.steps[a] = self.products[a] = -self.descents[a] / self.sizes[self.factor.member[a]]
        self.factor.solve(self.steps)
        promise = simd.dot(count, self.steps, self.products)
        kept, self.promise = promise / self.promise if self.promise else 0, promise
        for a in range(count):
            g = self.factor.member[a]
            self.direction[g] = self.steps[a] + (kept * self.direction[g] if kept else 0)
            most = max(most, fabs(self.direction[g]))
        return most

    cdef double stretch(self) noexcept nogil:
        """A step in the lengths, with an exact search up to the first origin. Returns its gain."""
        cdef int64_t a, i, j, g, count = self.factor.size, blocking = -1
        cdef double slope = 0, curvature = 0, most = self.find_direction(), length, share
        for a in range(count):
            g = self.factor.member[a]
            self.steps[a] = self.direction[g] / (most * self.sizes[g])
            slope += self.steps[a] * self.descents[a]
            self.products[a] = self.steps[a] * self.units[g]
            for i in range(self.groups.start[g], self.groups.start[g + 1]):
                j = self.groups.member[i]
                curvature += self.extra[j] * (self.steps[a] * self.y[j]) ** 2
        self.choose_rays(count)
        self.combine(count, self.combined)
        curvature += float_dot(self.n_rows, self.combined, self.combined)
        if not slope < 0 < curvature:
            return 0
        length = -slope / curvature
        for a in range(count):
            if length * self.steps[a] < -1 and not self.groups.is_free(self.factor.member[a]):
                length, blocking = -1 / self.steps[a], a
        self.take_spare(length / self.step_unit)
        for a in range(count):
            g, share = self.factor.member[a], 0 if a == blocking else 1 + length * self.steps[a]
            self.units[g], self.sizes[g] = share * self.units[g], fabs(share) * self.sizes[g]
            self.direction[g] *= copysign(1, share)  # A free coordinate may pass its origin.
            for i in range(self.groups.start[g], self.groups.start[g + 1]):
                self.y[self.groups.member[i]] *= share
        self.was_blocked = blocking >= 0
        self.promise = 0 if self.was_blocked else self.promise
        return -length * (slope + length * curvature / 2)

    cdef double stretch_on(self, int64_t steps, double tolerance) noexcept nogil:
        """Take so many steps that no origin cuts short, or until the descents are small. Returns the gain."""
        cdef double gain = 1, last = INFINITY, total = 0
        self.promise = 0
        while steps and gain > 0:
            self.match_rays()
            if not self.find_descents(tolerance):
                break
            total += (gain := self.stretch())
            if not self.was_blocked:
                if gain > SLOW_RATE * last and self.is_stale:
                    memset(self.is_member, 0, self.groups.n_groups * sizeof(int64_t))
                    self.factor.size, self.is_stale, self.promise = 0, False, 0
                steps, last = steps - 1, gain
        return total

    cdef double accelerate(self, int64_t sweeps) noexcept nogil:
        return self.stretch_on(RAY_STEPS, 0)

    cdef double mend(self, Goal goal) noexcept nogil:
        """A slope that points a little aside of its group is too long. A longer ray makes up for that."""
        cdef double term, total = 0, worst = 1
        cdef int64_t g, i, j
        for g in range(self.groups.n_groups):
            if (term := self.groups.term(g, self.y)) > 0:
                self.biases[g] = self.groups.dual_norm_of(g, self.slope)
                for i in range(self.groups.start[g], self.groups.start[g + 1]):
                    j = self.groups.member[i]
                    self.biases[g] += self.slope[j] * self.y[j] / term
                total += term * self.biases[g]
            elif not self.groups.is_free(g):
                worst = max(worst, self.groups.dual_norm_of(g, self.slope))
        cdef bint will_do = total / goal.gap + (worst - 1) / goal.violation < 1
        if will_do:
            self.stretch_on(FEW_STEPS, goal.violation / 2)
        memset(self.biases, 0, self.groups.n_groups * sizeof(double))
        return 0 if will_do else 1 + fabs(total) / goal.gap  # One sweep lets the zero groups enter.

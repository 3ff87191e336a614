"""Coordinate descent on the columns of a panel, for one subproblem with the l1 norm."""

cimport numpy as cnp
from libc.math cimport INFINITY, ceil, copysign, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset

from farsa._kernels.arrays cimport address, doubles, empty, integers, reciprocals, zeros
from farsa._kernels.cpu cimport Lines, parallel, prefetch, share, shuffle, simd
from farsa._kernels.floats cimport float_axpy, float_dot
from farsa._kernels.levels cimport codes_of
from farsa._kernels.minimizer cimport Goal, Minimizer
from farsa._kernels.operators cimport Operator
from farsa._kernels.panel cimport Panel, column_at
from farsa._kernels.penalty cimport clip
from farsa._kernels.storage cimport Layout, line_start
from farsa._kernels.subproblem cimport Subproblem, can_move, coordinate_minimum, is_pinned_at, residual_at
from farsa._kernels.tuning cimport (
    HOT, L2_ENTRIES, LEAST_CURVATURE, LONGEST_MOVE, NEIGHBOURS, SINGLE_ERROR, SLOW_STEPS, VISIT_COST,
)


ctypedef struct Image:
    # A step's effect on the rows: B times it, over `step_unit`; and root'B step, for the intercept.
    float* rows
    double shift


ctypedef struct Visits:
    # Those of order[first:last], on an image; and what they saw.
    int64_t first, last
    Image image
    double squares, gain  # of the scaled residuals, and at least what the moves took off the problem


def in_range(cnp.ndarray scales):
    """Whether float32 has room for the products of columns of these sizes."""
    return bool(((scales < 1e15) & ((scales > 1e-15) | (scales == 0))).all())


cdef void weigh_part(void* context, int part, int parts) noexcept nogil:
    (<ColumnSweeps>context).weigh(part, parts)


cdef void visits_part(void* context, int part, int parts) noexcept nogil:
    (<ColumnSweeps>context).run_apart(part)


cdef class ColumnSweeps(Minimizer):
    """The Hessian is A' diag(weights) A, for a panel A by columns, which have these `scales`.

    An intercept is kept at its best value throughout, which centres the columns without touching their zeros.
    A panel without an intercept must have no centres. Sweeps read B = diag(root) X diag(unit), a copy in
    float32; or X itself, if that is float32 and `in_range`.
    """

    cdef Panel panel
    cdef Layout m
    cdef object arrays
    cdef int64_t count
    cdef double total       # of the weights
    cdef const double* root
    cdef const double* unit
    cdef float* values      # B; or `root`, if X is read in place
    cdef bint in_place
    cdef int64_t* lines     # each column's in the storage, or -1 for a level
    cdef int64_t* starts    # of B's columns
    cdef double* moments    # for each column: B'root and its squared norm
    # The state of one solve:
    cdef Visits own         # It has the step's image, and what the present sweep has seen.
    cdef double step_unit   # the size of the step, which keeps its image in float32's range
    cdef double* squares    # each column's squared residual at its last visit
    cdef uint64_t random
    cdef int64_t* order
    cdef double* marked     # y before the last sweep and the one before,
    cdef Image marks[2]     # and its images
    cdef Visits* workers    # one for each of the panel's parts
    cdef double* earlier    # each column's y before a worker's visit
    cdef int64_t clashes
    cdef double* by_level   # its move, until `flush` puts that into an image; then scratch

    def __init__(self, Operator hessian, Panel panel, cnp.ndarray weights, cnp.ndarray scales):
        super().__init__(hessian)
        cdef int64_t j, line, n = panel.count, stride = panel.n_rows + 16
        cdef int part, parts = panel.parts if panel.parts > 1 else 0
        self.panel, self.m, self.count, self.in_place = panel, panel.m, n, panel.m.single and in_range(scales)
        self.total = max(simd.sum(panel.n_rows, doubles(weights)), 1e-280)
        self.order = integers(indices := zeros(3 * n + 1, cnp.NPY_INT64))
        self.lines, self.starts = self.order + n, self.order + 2 * n
        for j in range(n):
            line = column_at(panel.position, j)
            self.lines[j] = line = column_at(panel.column, line) if line < panel.n_lines else -1
            self.starts[j + 1] = self.starts[j]
            if line >= 0:
                self.starts[j + 1] += line_start(&self.m, line + 1) - line_start(&self.m, line)
        roots, units = (weights / self.total) ** 0.5, reciprocals(scales, n)
        values = roots.astype("f4") if self.in_place else empty(self.starts[n], cnp.NPY_FLOAT32)
        images, workers = empty((3 + parts) * stride, cnp.NPY_FLOAT32), empty(parts * sizeof(Visits) // 8)
        self.moments = doubles(vectors := zeros(6 * n + 2 * (panel.width - panel.n_lines)))
        self.arrays = indices, roots, units, vectors, values, images, workers
        self.root, self.unit, self.values = doubles(roots), doubles(units), <float*>address(values)
        self.workers, self.own.image.rows = <Visits*>address(workers), <float*>address(images)
        self.squares, self.earlier = self.moments + 2 * n, self.moments + 3 * n
        self.marked, self.by_level = self.moments + 4 * n, self.moments + 6 * n
        for part in range(2):
            self.marks[part].rows = self.own.image.rows + (1 + part) * stride
        for part in range(parts):
            self.workers[part].image.rows = self.own.image.rows + (3 + part) * stride
        if not self.in_place:
            with nogil:
                parallel(weigh_part, <void*>self, panel.parts)
        if self.in_place or panel.codes.count:
            sums, squares = panel.moments(roots * roots)
            vectors[: 2 * n : 2], vectors[1 : 2 * n : 2] = sums * units, squares * units * units
        for j in range(self.size):
            self.diagonal[j] = self.total * (self.moments[2 * j + 1] / self.unit[j] ** 2 if j < n else 1)

    cdef inline Lines line(self, int64_t j, bint weighed, int64_t* ends) noexcept nogil:
        """Column j of X, or of B."""
        ends[0] = line_start(&self.m, self.lines[j])
        ends[1] = ends[0] + self.starts[j + 1] - self.starts[j]
        cdef const Layout* m = &self.m
        cdef Lines line = Lines(m.values, m.indices, ends, ends + 1, 1, m.single, m.wide, False)
        if weighed and not self.in_place:
            line.values, line.single = self.values + self.starts[j] - ends[0], True
        return line

    cdef void weigh(self, int part, int parts) noexcept nogil:
        cdef int64_t j, total = self.starts[self.count] + 1
        cdef int64_t ends[2]
        cdef Lines line
        cdef int64_t first = share(total, part, parts), last = share(total, part + 1, parts)
        for j in range(self.count):
            if first <= self.starts[j] < last and self.lines[j] >= 0:
                line = self.line(j, False, ends)
                simd.weigh(&line, self.root, self.unit[j], self.values + self.starts[j], self.moments + 2 * j)

    cdef inline double cost(self, int64_t j) noexcept nogil:
        return self.starts[j + 1] - self.starts[j] + VISIT_COST

    cdef inline void preload(self, int64_t j) noexcept nogil:
        """Start loading column j: in a random order, the processor cannot guess it."""
        cdef int64_t ends[2]
        cdef Lines line = self.line(j, True, ends)
        cdef int64_t at
        for at in range(ends[0], min(ends[1], ends[0] + 128), 16):
            prefetch(<float*>line.values + at)
            if line.indices:
                prefetch(<char*>line.indices + at * (8 if line.wide else 4))

    cdef inline double mean(self, int64_t j) noexcept nogil:
        return self.moments[2 * j] / self.unit[j] if self.panel.centre else 0

    cdef inline double first_slope(self, Subproblem p, int64_t j) noexcept nogil:
        """The slope along column j at x, once the intercept is at its best."""
        if self.panel.centre == NULL:
            return p.gradients[j]
        return p.gradients[j] - (self.mean(j) - self.panel.centre[j]) * p.gradients[self.count]

    cdef void push(self, int64_t j, double move, Image* image) noexcept nogil:
        """Account for a move of coordinate j in an image. A level's then awaits `flush`."""
        cdef int64_t ends[2]
        cdef Lines line
        image.shift += move * self.mean(j)
        if self.lines[j] < 0:
            self.by_level[self.panel.position[j] - self.panel.n_lines] += move / self.step_unit
            return
        line, move = self.line(j, True, ends), move / self.step_unit / (1 if self.in_place else self.unit[j])
        simd.float_axpy(&line, self.values if self.in_place else NULL, <float>move, image.rows)

    cdef void flush(self, int64_t first, int64_t last, Image* image) noexcept nogil:
        """Put the moves of the levels of some factors into an image."""
        cdef const int32_t* code
        cdef int64_t f, i
        for f in range(first, last):
            code = codes_of(&self.panel.codes, f)
            for i in range(self.m.n_rows):
                image.rows[i] += <float>(self.root[i] * self.by_level[code[i]])
        memset(self.by_level, 0, (self.panel.width - self.panel.n_lines) * sizeof(double))

    cdef void sweep_levels(self) noexcept nogil:
        """A factor's levels share no row, so one pass gives their products, and one takes up their moves."""
        cdef const int32_t* code
        cdef int64_t f, i, j = 0
        cdef double* dots = self.by_level + self.panel.width - self.panel.n_lines
        for f in range(self.panel.codes.count):
            code = codes_of(&self.panel.codes, f)
            memset(dots, 0, (dots - self.by_level) * sizeof(double))
            for i in range(self.m.n_rows):
                dots[code[i]] += self.root[i] * self.own.image.rows[i]
            while j < self.count and self.panel.levels.owner[j] <= self.panel.codes.factors[f]:
                if self.lines[j] < 0 and can_move(self.problem, j):
                    self.visit(self.problem, j, dots[self.panel.position[j] - self.panel.n_lines], &self.own)
                j += 1
            self.flush(f, f + 1, &self.own.image)

    cdef void visit(self, Subproblem p, int64_t j, double dot, Visits* visits) noexcept nogil:
        """Minimize along column j, whose product with the image is `dot`."""
        cdef double old = self.y[j], mean = self.mean(j), slope, error, curvature
        slope = (dot * self.step_unit - mean * visits.image.shift) * self.total + self.first_slope(p, j)
        slope += self.extra[j] * (old - p.xs[j])
        self.squares[j] = error = residual_at(p, j, old, slope)
        if error == 0:
            return
        curvature = max(self.diagonal[j] - mean * mean * self.total, LEAST_CURVATURE * self.diagonal[j])
        curvature += self.extra[j]
        self.y[j] = coordinate_minimum(p, j, old, slope, curvature)
        self.squares[j] = (error / p.scales[j]) ** 2
        self.push(j, self.y[j] - old, &visits.image)
        visits.squares += self.squares[j]
        visits.gain += curvature * (self.y[j] - old) ** 2 / 2

    cdef void run(self, Visits* given, int64_t first, int64_t last) noexcept nogil:
        cdef Visits visits = given[0]  # Workers share a cache line.
        cdef int64_t i, j
        cdef int64_t ends[2]
        cdef Lines line
        cdef double dot
        for i in range(first, last):
            self.preload(self.order[min(i + 1, last - 1)])
            line = self.line(j := self.order[i], True, ends)
            dot = simd.float_dot(&line, self.values if self.in_place else NULL, visits.image.rows)
            self.visit(self.problem, j, dot / (1 if self.in_place else self.unit[j]), &visits)
        given[0] = visits

    cdef void run_apart(self, int part) noexcept nogil:
        """It leaves the worker with the image of its own moves alone."""
        cdef Visits* worker = self.workers + part
        cdef int64_t i
        for i in range(worker.first, worker.last):
            self.earlier[i] = self.y[self.order[i]]
        worker.image.shift = self.own.image.shift
        worker.squares = worker.gain = 0
        memcpy(worker.image.rows, self.own.image.rows, self.m.n_rows * sizeof(float))
        self.run(worker, worker.first, worker.last)
        self.add(&worker.image, -1, &self.own.image)

    cdef inline void add(self, Image* image, double factor, const Image* other) noexcept nogil:
        float_axpy(self.m.n_rows, factor, other.rows, image.rows)
        image.shift += factor * other.shift

    cdef void join(self, Visits* visits, const Visits* other, double loss) noexcept nogil:
        self.add(&visits.image, 1, &other.image)
        visits.squares, visits.gain = visits.squares + other.squares, visits.gain + other.gain - loss

    cdef void merge(self) noexcept nogil:
        """Take up the workers' moves. One clashes, and is run again, if it loses half the gain of both."""
        cdef Visits* worker
        cdef int64_t i, part
        cdef double loss
        for part in range(1, self.panel.parts):
            worker = self.workers + part
            loss = self.inner(&self.workers.image, &worker.image)
            if loss <= (self.workers.gain + worker.gain) / 2:
                self.join(self.workers, worker, loss)
                worker.last, self.clashes = worker.first, max(self.clashes - 1, 0)
        self.join(&self.own, self.workers, 0)
        for part in range(1, self.panel.parts):
            worker = self.workers + part
            for i in range(worker.first, worker.last):
                self.y[self.order[i]] = self.earlier[i]
            self.clashes += worker.first < worker.last
            self.run(&self.own, worker.first, worker.last)

    cdef Visits sweep(self, int64_t count, double cost) noexcept nogil:
        """Visit columns in a fresh order, since a fixed one crawls where they are alike.

        Threads take turns of it side by side, if its `cost` is enough. That is 0 for a revisit.
        """
        cdef int64_t* order = self.order
        cdef int64_t i, at = 0, parts = self.panel.parts
        cdef double done = 0, least = max(2.0 * parts * self.m.n_rows, L2_ENTRIES)
        cdef int64_t turn = 0, turns = <int64_t>(cost / least) // parts * parts if parts > 1 else 0
        self.random = shuffle(order, count, NEIGHBOURS if self.m.indices and cost else 1, self.random)
        self.own = Visits(0, 0, self.own.image, 0, 0)
        if cost:
            self.sweep_levels()
        while turn < turns and self.clashes < SLOW_STEPS:
            for i in range(parts):
                self.workers[i].first, turn = at, turn + 1
                while at < count and done < cost * turn / turns:
                    done, at = done + self.cost(order[at]), at + 1
                self.workers[i].last = at
            parallel(visits_part, <void*>self, parts)
            self.merge()
        self.run(&self.own, at, count)
        return self.own

    cdef double revisit(self, int64_t count, double squares, double cost, double target) noexcept nogil:
        """Sweep again over the columns with the most residual for their cost. Returns the work done.

        A few columns that are nearly parallel often hold all the error, and need a hundred visits.
        """
        cdef int64_t* order = self.order
        cdef int64_t i, hot = 0
        cdef double hot_cost = 0, work = 0, cold = squares
        for i in range(count):
            if self.squares[order[i]] * cost > HOT * squares * self.cost(order[i]):
                hot_cost, cold = hot_cost + self.cost(order[i]), cold - self.squares[order[i]]
                order[i], order[hot] = order[hot], order[i]
                hot += 1
        while hot and work < cost / 2 and squares > 0.1 * max(cold, target):
            squares, work = self.sweep(hot, 0).squares, work + hot_cost
        return work

    cdef double inner(self, const Image* a, const Image* b) noexcept nogil:
        """u'Hv, without the ridge, for two steps with these images."""
        return (float_dot(self.m.n_rows, a.rows, b.rows) * self.step_unit**2 - a.shift * b.shift) * self.total

    cdef double value(self, Subproblem p, const double* y, const Image* image) noexcept nogil:
        """That of the problem at y, but for a constant."""
        cdef double d, result = self.inner(image, image) / 2
        cdef int64_t j
        for j in range(self.count):
            d = y[j] - p.xs[j]
            result += (self.first_slope(p, j) + self.extra[j] * d / 2) * d
            result += p.lams[j] * (abs(y[j]) - abs(p.xs[j]))
        return result

    cdef void extrapolate(self, Subproblem p, double* d, Image* image) noexcept nogil:
        """Go on along the line from a mark two sweeps back, as conjugate gradients would. Spoils the mark.

        A variable at zero or at a bound stays there, and one that gets there stops.
        """
        cdef int64_t i, j, n_rows = self.m.n_rows
        cdef float* rows = self.own.image.rows
        cdef double slope = 0, curvature = 0, length, end
        cdef bint clipped = False
        for i in range(n_rows):
            image.rows[i] = rows[i] - image.rows[i]
        image.shift = self.own.image.shift - image.shift
        if not float_dot(n_rows, image.rows, image.rows) > SINGLE_ERROR * float_dot(n_rows, rows, rows):
            return
        for j in range(self.count):
            d[j] = self.y[j] - d[j]
            if d[j] != 0 and is_pinned_at(p, j, self.y[j]):
                self.push(j, -d[j], image)
                d[j] = 0
            slope += d[j] * (self.first_slope(p, j) + self.extra[j] * (self.y[j] - p.xs[j])
                             + copysign(p.lams[j], self.y[j]))
            curvature += self.extra[j] * d[j] * d[j]
        self.flush(0, self.panel.codes.count, image)
        slope, curvature = slope + self.inner(&self.own.image, image), curvature + self.inner(image, image)
        if not (slope < 0 < curvature):
            return
        length = min(-slope / curvature, LONGEST_MOVE)
        image.shift = self.own.image.shift + length * image.shift
        for i in range(n_rows):
            image.rows[i] = rows[i] + <float>length * image.rows[i]
        for j in range(self.count):
            end = self.y[j] + length * d[j]
            d[j] = 0 if end * self.y[j] < 0 < p.lams[j] else clip(end, p.lowers[j], p.uppers[j])
            if d[j] != end:
                self.push(j, d[j] - end, image)
                clipped = True
        if clipped:  # Then the problem may have risen. Its values are good to float32's precision.
            self.flush(0, self.panel.codes.count, image)
            end = self.value(p, self.y, &self.own.image)
            if not self.value(p, d, image) < end - 1e-7 * abs(end):
                return
        memcpy(self.y, d, self.count * sizeof(double))
        self.own.image, image[0] = image[0], self.own.image

    cdef int start(self) except -1 nogil:
        """y must be x."""
        cdef const double* scale = self.problem.scales
        cdef double squares = 1e-300, error
        cdef int64_t j
        for j in range(self.size):
            error = residual_at(self.problem, j, self.y[j], self.problem.gradients[j])
            squares += (error / scale[j]) ** 2 if error else 0
        self.step_unit, self.own.image.shift, self.random, self.clashes = sqrt(squares), 0, 1, 0
        memset(self.own.image.rows, 0, self.m.n_rows * sizeof(float))
        return 0

    cdef bint settle(self, Goal goal) except -1 nogil:
        """It sweeps until the goal's share is met, or the residual has fallen as far as float32 can show."""
        cdef int64_t i, j, visited, count = 0, n = self.count, rounds = 0
        cdef double cost = self.panel.codes.count * self.m.n_rows, active_cost
        cdef double work = 0, target = 0, before, left, gain = 0
        cdef bint done = False, is_rough = goal.share > 1e-6
        cdef Visits seen = self.own
        for j in range(n):
            if can_move(self.problem, j):
                self.order[count], count, cost = j, count + (self.lines[j] >= 0), cost + self.cost(j)
        active_cost = cost
        while not done and work < self.budget * cost:
            self.spend(active_cost)
            memcpy(self.marked + rounds % 2 * n, self.y, n * sizeof(double))
            memcpy(self.marks[rounds % 2].rows, self.own.image.rows, self.m.n_rows * sizeof(float))
            self.marks[rounds % 2].shift, rounds = self.own.image.shift, rounds + 1
            before, seen = seen.squares, self.sweep(count, active_cost)
            if rounds == 1:
                before, target = seen.squares, seen.squares
            gain += seen.gain
            # A sweep sees each residual before it mends it, so what is left is forecast.
            left = seen.squares / before if before and is_rough else 1
            done = seen.squares * left <= max(goal.share, 1e-12) * target
            work += active_cost + self.revisit(count, seen.squares, active_cost, goal.share * target)
            if rounds > 1:
                self.extrapolate(self.problem, self.marked + rounds % 2 * n, &self.marks[rounds % 2])
            visited, count = count, 0 if is_rough else count
            for i in range(visited if is_rough else 0):  # Idle zeros are left to the next solve.
                self.order[count] = j = self.order[i]
                count += self.y[j] != 0 or self.squares[j] != 0
                active_cost -= 0 if self.y[j] != 0 or self.squares[j] != 0 else self.cost(j)
        if self.panel.centre:
            self.y[n] = self.problem.xs[n] - self.own.image.shift
            self.y[n] -= self.problem.gradients[n] / (self.total + self.extra[n])
            for j in range(n):
                self.y[n] += self.panel.centre[j] * (self.y[j] - self.problem.xs[j])
        self.work += <int64_t>ceil(work / max(cost, 1))
        self.ran_out |= cost > 0 and not done
        return gain < INFINITY

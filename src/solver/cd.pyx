"""Coordinate descent on the columns of the data."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport ceil, copysign, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset

from farsa._kernels.arrays cimport address, doubles, empty, integers, reciprocals, zeros
from farsa._kernels.cpu cimport Lines, next_random, parallel, prefetch, share, simd
from farsa._kernels.floats cimport float_axpy, float_dot
from farsa._kernels.levels cimport codes_of
from farsa._kernels.subproblem cimport Subproblem, coordinate_minimum
from farsa._kernels.penalty cimport clip, is_pinned, residual
from farsa._kernels.panel cimport Panel, column_at
from farsa._kernels.storage cimport Layout, line_start

cdef double VISIT_COST = 50  # A visit's overhead, in entries.
# Extrapolation magnifies float32's error, so it is at most LONGEST moves long, and a move must be at least
# LEAST_MOVE of the whole step.
cdef double LONGEST = 20, LEAST_MOVE = 1e-3
cdef double HOT = 3  # A column is revisited if its residual for its cost is this many times the average.
cdef double REVISITS = 0.5  # The most work, in sweeps, that revisits take after each sweep.
# Between two merges, a thread reads so many entries for each row and each thread, and this many at least.
cdef double ENTRIES_PER_ROW = 2, LEAST_ENTRIES = 100000
# Sparse columns are visited in runs of so many neighbours. Alone, a short one would mostly wait for memory.
cdef int64_t NEIGHBOURS = 16
cdef int64_t MOST_CLASHES = 3  # Threads give up after so many clashes more than merges.


ctypedef struct Weighed:
    # B = diag(root) X diag(unit) in float32: a sweep then reads half the bytes, and no weights.
    Layout m
    const int64_t* column  # -1 for a level, which has no line
    int64_t count
    const double* root
    const double* unit
    int64_t* starts
    float* values
    double* moments  # for each column: B'root and its squared norm


ctypedef struct Mark:
    # An earlier state of a solve.
    double* y
    float* image
    double lift


ctypedef struct Lane:
    # One thread's visits: those of order[first:last], with an image and a lift of its own.
    int64_t first, last
    float* image
    double lift
    double squares, gain  # of the residuals that it saw, and at least what its moves took off the model


cdef inline Lines line_of(const Layout* m, int64_t line, int64_t* ends) noexcept nogil:
    ends[0], ends[1] = line_start(m, line), line_start(m, line + 1)
    return Lines(m.values, m.indices, ends, ends + 1, 1, m.single, m.wide, False)


cdef inline bint is_level(const Weighed* b, int64_t j) noexcept nogil:
    return column_at(b.column, j) < 0


cdef void weigh_part(void* context, int part, int parts) noexcept nogil:
    cdef Weighed* b = <Weighed*>context
    cdef int64_t j, total = b.starts[b.count] + 1
    cdef int64_t ends[2]
    cdef Lines line
    for j in range(b.count):
        if share(total, part, parts) <= b.starts[j] < share(total, part + 1, parts) and not is_level(b, j):
            line = line_of(&b.m, column_at(b.column, j), ends)
            simd.weigh(&line, b.root, b.unit[j], b.values + b.starts[j], b.moments + 2 * j)


def in_range(cnp.ndarray scales):
    """Whether float32 has room for the products of columns of these sizes."""
    return bool(((scales < 1e15) & ((scales > 1e-15) | (scales == 0))).all())


cdef void lane_part(void* context, int part, int parts) noexcept nogil:
    (<ColumnSweeps>context).run_apart(part)


cdef class ColumnSweeps:
    """Minimizes models whose Hessian is A' diag(weights) A plus a ridge, for a panel A that is by columns.

    `scales` are the columns' sizes. An intercept is kept at its best value throughout, which
    centres the columns without touching their zeros. A panel without an intercept must have no centres.
    Columns of float32 are read in place if they are `in_range`.
    """

    cdef Panel panel
    cdef Weighed b
    cdef object arrays
    cdef double total  # of the weights
    cdef const float* roots  # `b.root`, if the columns are read in place; else NULL
    # The state of one solve:
    cdef const double* ridge
    cdef double* y
    cdef float* image     # B times the step, over `reach`
    cdef double reach     # the size of the step, which keeps `image` in float32's range
    cdef double* squares  # each column's squared residual at its last visit
    cdef double lift      # root'B step, which the intercept takes up
    cdef uint64_t state   # of the random order
    cdef Subproblem model
    cdef int64_t* order
    cdef Lane* lanes      # one for each of the panel's parts
    cdef double* earlier  # each column's y before a lane's visit
    cdef int64_t clashes
    cdef double* dots     # for each level: its product with the image
    cdef double* moves    # and its move over `reach`, until `settle` puts that into an image

    def __init__(self, Panel panel, cnp.ndarray weights, cnp.ndarray scales):
        cdef int64_t j, line
        cdef const double* weight = doubles(weights)
        roots, moments = empty(panel.m.n_rows), zeros(2 * panel.count)
        starts, units = zeros(panel.count + 1, cnp.NPY_INT64), reciprocals(scales, panel.count)
        cdef double* root = doubles(roots)
        cdef int64_t* start = integers(starts)
        columns, by_level = panel.columns, None
        if panel.levels is not None:
            columns, by_level = zeros(panel.count, cnp.NPY_INT64) - 1, zeros(2 * panel.levels.n_levels)
            columns[panel.levels.numbers] = panel.columns
            self.dots, self.moves = doubles(by_level), doubles(by_level) + panel.levels.n_levels
        for j in range(panel.count):
            line, start[j + 1] = column_at(integers(columns), j), start[j]
            if line >= 0:
                start[j + 1] += line_start(&panel.m, line + 1) - line_start(&panel.m, line)
        cdef bint in_place = panel.m.single and in_range(scales)
        values = empty(panel.m.n_rows if in_place else start[panel.count], cnp.NPY_FLOAT32)
        self.panel, self.total = panel, max(simd.sum(panel.m.n_rows, weight), 1e-280)
        self.arrays = roots, starts, moments, values, units, columns, by_level
        self.b = Weighed(panel.m, integers(columns), panel.count, root, doubles(units), start,
                         <float*>address(values), doubles(moments))
        cdef double inverse = 1 / self.total
        with nogil:
            for j in range(panel.m.n_rows):
                root[j] = sqrt(weight[j] * inverse)
            if not in_place:
                parallel(weigh_part, &self.b, panel.parts)
        if in_place:
            values[:], self.roots = roots, self.b.values
        if in_place or panel.levels is not None:
            sums, squares = panel.moments(roots * roots)
            moments[::2], moments[1::2] = sums * units, squares * units * units

    cdef inline double cost(self, int64_t j) noexcept nogil:
        return self.b.starts[j + 1] - self.b.starts[j] + VISIT_COST

    cdef inline void fetch(self, int64_t j) noexcept nogil:
        """Start loading column j: in a random order, the processor cannot guess it."""
        cdef const Layout* m = &self.b.m
        cdef int64_t at = line_start(m, column_at(self.b.column, j)), ahead
        cdef const float* values = (<const float*>m.values + at if self.roots
                                    else self.b.values + self.b.starts[j])
        for ahead in range(0, min(self.b.starts[j + 1] - self.b.starts[j], 128), 16):
            prefetch(values + ahead)
            if m.indices:
                prefetch(<char*>m.indices + (at + ahead) * (8 if m.wide else 4))

    cdef inline Lines weighed(self, int64_t j, int64_t* ends) noexcept nogil:
        cdef Lines line = line_of(&self.b.m, column_at(self.b.column, j), ends)
        if not self.roots:
            line.values, line.single = self.b.values + self.b.starts[j] - ends[0], True
        return line

    cdef inline double line_unit(self, int64_t j) noexcept nogil:
        """The factor that `weighed` has given column j."""
        return 1 if self.roots else self.b.unit[j]

    cdef inline double mean(self, int64_t j) noexcept nogil:
        return self.b.moments[2 * j] if self.panel.centre else 0

    cdef inline double first_slope(self, Subproblem model, int64_t j) noexcept nogil:
        """The model's slope along column j at x, once the intercept is at its best."""
        if self.panel.centre == NULL:
            return model.gradients[j]
        cdef double off_centre = self.mean(j) / self.b.unit[j] - self.panel.centre[j]
        return model.gradients[j] - off_centre * model.gradients[self.b.count]

    cdef void shift(self, int64_t j, double move, float* image, double* lift) noexcept nogil:
        """Account for a move of coordinate j in an image and its lift. A level's then awaits `settle`."""
        cdef int64_t ends[2]
        cdef Lines line
        if is_level(&self.b, j):
            self.moves[self.panel.position[j] - self.panel.n_lines] += move / self.reach
        else:
            line = self.weighed(j, ends)
            simd.float_axpy(&line, self.roots, <float>(move / self.line_unit(j) / self.reach), image)
        lift[0] += move / self.b.unit[j] * self.mean(j)

    cdef void settle(self, int64_t first, int64_t last, float* image) noexcept nogil:
        """Put the moves of the levels of some factors into an image."""
        cdef const int32_t* code
        cdef int64_t f, i
        for f in range(first, last):
            code = codes_of(&self.panel.codes, f)
            for i in range(self.b.m.n_rows):
                image[i] += <float>(self.b.root[i] * self.moves[code[i]])
        if first < last:
            memset(self.moves, 0, self.panel.levels.n_levels * sizeof(double))

    cdef inline double dot(self, int64_t j, const float* image) noexcept nogil:
        cdef int64_t ends[2]
        cdef Lines line = self.weighed(j, ends)
        return simd.float_dot(&line, self.roots, image) / self.line_unit(j)

    cdef double visit(self, Subproblem model, int64_t j, double dot, Lane* lane) noexcept nogil:
        """Minimize along column j, given its `dot`. Returns its scaled residual from before, squared."""
        cdef double size = 1 / self.b.unit[j], norm = self.b.moments[2 * j + 1], mean = self.mean(j)
        cdef double slope, old = self.y[j], error, curvature
        slope = (dot * self.reach - mean * lane.lift * size) * self.total
        slope += self.first_slope(model, j) + self.ridge[j] * (old - model.xs[j])
        error = residual(old, slope, model.lams[j], model.lowers[j], model.uppers[j])
        if error == 0:
            return 0
        curvature = max(norm - mean * mean, 1e-14 * norm) * size * size * self.total + self.ridge[j]
        self.y[j] = coordinate_minimum(model, j, old, slope, curvature)
        self.shift(j, self.y[j] - old, lane.image, &lane.lift)
        lane.gain += curvature * (self.y[j] - old) ** 2 / 2
        return (error / model.scales[j]) ** 2

    cdef void run(self, Lane* lane) noexcept nogil:
        cdef Lane own = lane[0]  # Lanes share a cache line.
        cdef int64_t i, j
        for i in range(own.first, own.last):
            j = self.order[i]
            self.fetch(self.order[min(i + 1, own.last - 1)])
            self.squares[j] = self.visit(self.model, j, self.dot(j, own.image), &own)
            own.squares += self.squares[j]
        lane[0] = own

    cdef double sweep_levels(self) noexcept nogil:
        """A factor's levels share no row, so one pass gives their dots, and one takes up their moves."""
        cdef Lane lane = Lane(0, 0, self.image, self.lift, 0, 0)
        cdef const int32_t* code
        cdef int64_t f, i, j = 0
        for f in range(self.panel.codes.count):
            code = codes_of(&self.panel.codes, f)
            memset(self.dots, 0, self.panel.levels.n_levels * sizeof(double))
            for i in range(self.b.m.n_rows):
                self.dots[code[i]] += self.b.root[i] * lane.image[i]
            while j < self.b.count and self.panel.levels.owner[j] <= self.panel.codes.factors[f]:
                if is_level(&self.b, j) and self.model.lowers[j] < self.model.uppers[j]:
                    i = self.panel.position[j] - self.panel.n_lines
                    lane.squares += self.visit(self.model, j, self.dots[i], &lane)
                j += 1
            self.settle(f, f + 1, lane.image)
        self.lift = lane.lift
        return lane.squares

    cdef double run_alone(self, int64_t first, int64_t last) noexcept nogil:
        cdef Lane lane = Lane(first, last, self.image, self.lift, 0, 0)
        self.run(&lane)
        self.lift = lane.lift
        return lane.squares

    cdef void run_apart(self, int part) noexcept nogil:
        """It leaves the lane with the image and the lift of its own moves alone."""
        cdef Lane* lane = self.lanes + part
        cdef int64_t i
        for i in range(lane.first, lane.last):
            self.earlier[i] = self.y[self.order[i]]
        memcpy(lane.image, self.image, self.b.m.n_rows * sizeof(float))
        lane.lift, lane.squares, lane.gain = self.lift, 0, 0
        self.run(lane)
        float_axpy(self.b.m.n_rows, -1, self.image, lane.image)
        lane.lift -= self.lift

    cdef double merge(self) noexcept nogil:
        """Take up the lanes' moves. Returns their squared residuals.

        A lane clashes if its moves and the others' lose half their gain together. It is then run again.
        """
        cdef Lane* taken = self.lanes
        cdef Lane* lane
        cdef int64_t i, n_rows = self.b.m.n_rows
        cdef double loss
        cdef int part
        for part in range(1, self.panel.parts):
            lane = self.lanes + part
            loss = self.product(taken.image, taken.lift, lane.image, lane.lift)
            if loss <= (taken.gain + lane.gain) / 2:
                taken.gain += lane.gain - loss
                float_axpy(n_rows, 1, lane.image, taken.image)
                taken.lift, taken.squares = taken.lift + lane.lift, taken.squares + lane.squares
                lane.last, self.clashes = lane.first, max(self.clashes - 1, 0)
        float_axpy(n_rows, 1, taken.image, self.image)
        self.lift += taken.lift
        for part in range(1, self.panel.parts):
            lane = self.lanes + part
            for i in range(lane.first, lane.last):
                self.y[self.order[i]] = self.earlier[i]
            self.clashes += lane.first < lane.last
            taken.squares += self.run_alone(lane.first, lane.last)
        return taken.squares

    cdef void shuffle(self, int64_t count, int64_t run) noexcept nogil:
        """Each `run` of columns stays together."""
        cdef int64_t* order = self.order
        cdef int64_t i, j, k, runs = count // run
        for i in range(runs):
            self.state = next_random(self.state)
            j = i + <int64_t>(((self.state >> 32) * <uint64_t>(runs - i)) >> 32)
            for k in range(run):
                order[i * run + k], order[j * run + k] = order[j * run + k], order[i * run + k]

    cdef double sweep(self, int64_t count, double cost) noexcept nogil:
        """Visit columns in a fresh order, since a fixed one crawls where they are alike.

        Threads take turns of it side by side, if its `cost` is enough. That is 0 for a revisit.
        """
        cdef int64_t* order = self.order
        cdef int64_t i, at = 0, parts = self.panel.parts
        cdef double squares = 0, done = 0
        cdef double least = max(ENTRIES_PER_ROW * parts * self.b.m.n_rows, LEAST_ENTRIES)
        cdef int64_t turn = 0, turns = <int64_t>(cost / least) // parts * parts if parts > 1 else 0
        self.shuffle(count, NEIGHBOURS if self.b.m.indices and cost else 1)
        while turn < turns and self.clashes < MOST_CLASHES:
            for i in range(parts):
                self.lanes[i].first, turn = at, turn + 1
                while at < count and done < cost * turn / turns:
                    done, at = done + self.cost(order[at]), at + 1
                self.lanes[i].last = at
            parallel(lane_part, <void*>self, parts)
            squares += self.merge()
        return squares + self.run_alone(at, count)

    cdef tuple make_lanes(self):
        """The result holds their memory."""
        cdef int part, parts = self.panel.parts if self.panel.parts > 1 else 0
        cdef int64_t stride = self.b.m.n_rows + 16
        lanes, images = empty(parts * sizeof(Lane) // 8), empty(parts * stride, cnp.NPY_FLOAT32)
        earlier = empty(self.b.count if parts else 0)
        self.lanes, self.earlier, self.clashes = <Lane*>address(lanes), doubles(earlier), 0
        for part in range(parts):
            self.lanes[part].image = <float*>address(images) + part * stride
        return lanes, images, earlier

    cdef double revisit(self, int64_t count, double squares, double cost, double target) noexcept nogil:
        """Sweep again over the columns with the most residual for their cost. Returns the work done.

        A few columns that are nearly parallel often hold all the error, and need a hundred visits.
        """
        cdef int64_t* order = self.order
        cdef int64_t i, hot = 0
        cdef double hot_cost = 0, work = 0, cold = squares
        for i in range(count):
            if self.squares[order[i]] * cost > HOT * squares * self.cost(order[i]):
                hot_cost += self.cost(order[i])
                cold -= self.squares[order[i]]
                order[i], order[hot] = order[hot], order[i]
                hot += 1
        while hot and work < REVISITS * cost and squares > 0.1 * max(cold, target):
            squares = self.sweep(hot, 0)
            work += hot_cost
        return work

    cdef double product(self, const float* a, double a_lift, const float* b, double b_lift) noexcept nogil:
        """u'Hv, without the ridge, for two steps with these images and lifts."""
        return (float_dot(self.b.m.n_rows, a, b) * self.reach**2 - a_lift * b_lift) * self.total

    cdef double value(self, Subproblem model, double* y, const float* image, double lift) noexcept nogil:
        """The model at y, but for a constant."""
        cdef double result = self.product(image, lift, image, lift) / 2
        cdef double d
        cdef int64_t j
        for j in range(self.b.count):
            d = y[j] - model.xs[j]
            result += (self.first_slope(model, j) + self.ridge[j] * d / 2) * d
            result += model.lams[j] * (abs(y[j]) - abs(model.xs[j]))
        return result

    cdef void extrapolate(self, Subproblem model, Mark* mark) noexcept nogil:
        """Go on along the line from `mark`, two sweeps back, as conjugate gradients would. Spoils `mark`.

        A variable at zero or at a bound stays there, and one that gets there stops.
        """
        cdef int64_t i, j, n_rows = self.b.m.n_rows
        cdef double* p = mark.y
        cdef float* image = mark.image
        cdef double lift = self.lift - mark.lift, slope = 0, curvature = 0, length, end
        cdef float factor
        cdef bint clipped = False
        for i in range(n_rows):
            image[i] = self.image[i] - image[i]
        if not float_dot(n_rows, image, image) > LEAST_MOVE**2 * float_dot(n_rows, self.image, self.image):
            return
        for j in range(self.b.count):
            p[j] = self.y[j] - p[j]
            if p[j] != 0 and is_pinned(self.y[j], model.lams[j], model.lowers[j], model.uppers[j]):
                self.shift(j, -p[j], image, &lift)
                p[j] = 0
            slope += p[j] * (self.first_slope(model, j) + self.ridge[j] * (self.y[j] - model.xs[j])
                             + copysign(model.lams[j], self.y[j]))
            curvature += self.ridge[j] * p[j] * p[j]
        self.settle(0, self.panel.codes.count, image)
        slope += self.product(self.image, self.lift, image, lift)
        curvature += self.product(image, lift, image, lift)
        if not (slope < 0 < curvature):
            return
        length = min(-slope / curvature, LONGEST)
        lift, factor = self.lift + length * lift, <float>length
        for i in range(n_rows):
            image[i] = self.image[i] + factor * image[i]
        for j in range(self.b.count):
            end = self.y[j] + length * p[j]
            p[j] = 0 if end * self.y[j] < 0 < model.lams[j] else clip(end, model.lowers[j], model.uppers[j])
            if p[j] != end:
                self.shift(j, p[j] - end, image, &lift)
                clipped = True
        if clipped:  # Then the model may have risen. Its values are good to float32's precision.
            self.settle(0, self.panel.codes.count, image)
            end = self.value(model, self.y, self.image, self.lift)
            if not self.value(model, p, image, lift) < end - 1e-7 * abs(end):
                return
        memcpy(self.y, p, self.b.count * sizeof(double))
        memcpy(self.image, image, n_rows * sizeof(float))
        self.lift = lift

    cdef int64_t drop_idle(self, int64_t* order, int64_t count, double* cost) noexcept nogil:
        """Leave out the columns that are zero and had no reason to move. The next iteration sees them."""
        cdef int64_t i, kept = 0
        for i in range(count):
            if self.y[order[i]] != 0 or self.squares[order[i]] != 0:
                order[kept] = order[i]
                kept += 1
            else:
                cost[0] -= self.cost(order[i])
        return kept

    def solve(self, Subproblem model, cnp.ndarray ridge, double accuracy, int64_t max_sweeps):
        """Sweep until the residual is about `accuracy` times that of the first sweep.

        Returns the step, the work in sweeps, and whether that was enough.
        """
        cdef int64_t j, count = 0, n = self.b.count
        point, image, errors = model.x.copy(), zeros(self.b.m.n_rows, cnp.NPY_FLOAT32), empty(n)
        orders = empty(n, cnp.NPY_INT64)
        cdef int64_t* order = integers(orders)
        cdef double cost = 0, work = 0, target = 0, squares = 0, before
        cdef bint done = False
        self.ridge, self.y, self.squares = doubles(ridge), doubles(point), doubles(errors)
        self.image, self.reach = <float*>address(image), max(sqrt(model.steepest()[1]), 1e-150)
        self.lift, self.state, self.model, self.order = 0, 1, model, order
        _lanes = self.make_lanes()
        for j in range(n):
            if model.lowers[j] < model.uppers[j] and not is_level(&self.b, j):
                order[count] = j
                count, cost = count + 1, cost + self.cost(j)
        marked_points, marked_images = empty(2 * n), empty(2 * self.b.m.n_rows, cnp.NPY_FLOAT32)
        cdef Mark marks[2]
        for j in range(2):
            marks[j].y = doubles(marked_points) + j * n
            marks[j].image = <float*>address(marked_images) + j * self.b.m.n_rows
        cdef Mark* mark
        cdef int64_t rounds = 0
        cdef double active_cost = cost, level_squares, line_squares
        cdef double level_cost = self.panel.codes.count * self.b.m.n_rows
        level_cost += (n - self.panel.n_lines) * VISIT_COST
        cost += level_cost
        cdef bint rough = accuracy > 1e-3
        while not done and work < max_sweeps * cost:
            PyErr_CheckSignals()
            with nogil:
                mark = &marks[rounds % 2]
                memcpy(mark.y, self.y, n * sizeof(double))
                memcpy(mark.image, self.image, self.b.m.n_rows * sizeof(float))
                mark.lift, rounds = self.lift, rounds + 1
                level_squares = self.sweep_levels()
                line_squares = self.sweep(count, active_cost)
                before, squares = squares, level_squares + line_squares
                if work == 0:
                    before, target = squares, accuracy * accuracy * squares
                # A sweep sees each residual before it mends it, so what is left is forecast.
                done = squares <= target or (rough and squares * squares <= target * before)
                work += level_cost + active_cost + self.revisit(count, line_squares, active_cost, target)
                if rounds > 1:
                    self.extrapolate(model, &marks[rounds % 2])
                if rough:
                    count = self.drop_idle(order, count, &active_cost)
        for j in range(n):
            self.y[j] -= model.xs[j]
        if self.panel.centre:
            self.y[n] = (simd.dot(n, self.panel.centre, self.y) - self.lift
                         - model.gradients[n] / (self.total + self.ridge[n]))
        return point, <int64_t>ceil(work / max(cost, 1)), done or count + level_cost == 0

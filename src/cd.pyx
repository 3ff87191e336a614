"""Coordinate descent on the columns of the data."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport ceil, sqrt
from libc.stdint cimport int64_t, uint64_t

from farsa._kernels.arrays cimport address, doubles, empty, integers, reciprocals, zeros
from farsa._kernels.cpu cimport Lines, next_random, parallel, share, simd
from farsa._kernels.model cimport Model, coordinate_minimum
from farsa._kernels.penalty cimport residual
from farsa._kernels.products cimport View, column_at
from farsa._kernels.storage cimport Layout, line_start

cnp.import_array()

cdef extern from * nogil:
    void __builtin_prefetch(const void*)

cdef double VISIT_COST = 50  # A visit's overhead, in entries.
cdef double HOT = 3  # A column is revisited if its residual for its cost is this many times the average.
cdef double REVISITS = 0.5  # The most work, in sweeps, that revisits take after each sweep.


ctypedef struct Weighed:
    # B = diag(root) X diag(unit) in float32: a sweep then reads half the bytes, and no weights.
    Layout m
    const int64_t* column
    int64_t count
    const double* root
    const double* unit
    int64_t* starts
    float* values
    double* moments  # for each column: B'root and its squared norm


cdef inline Lines line_of(const Layout* m, int64_t line, int64_t* ends) noexcept nogil:
    ends[0], ends[1] = line_start(m, line), line_start(m, line + 1)
    return Lines(m.values, m.indices, ends, ends + 1, 1, m.single, m.wide)


cdef void weigh_part(void* context, int part, int parts) noexcept nogil:
    cdef Weighed* b = <Weighed*>context
    cdef int64_t j, total = b.starts[b.count] + 1
    cdef int64_t ends[2]
    cdef Lines line
    for j in range(b.count):
        if share(total, part, parts) <= b.starts[j] < share(total, part + 1, parts):
            line = line_of(&b.m, column_at(b.column, j), ends)
            simd.weigh(&line, b.root, b.unit[j], b.values + b.starts[j], b.moments + 2 * j)


cdef class ColumnSweeps:
    """Minimizes models whose Hessian is A' diag(weights) A plus a ridge, for a view A that is by columns.

    `scales` are the columns' sizes. An intercept is kept at its best value throughout, which
    centres the columns without touching their zeros.
    """

    cdef View view
    cdef Weighed b
    cdef object arrays
    cdef double total  # of the weights
    # The state of one solve:
    cdef const double* ridge
    cdef double* y
    cdef float* image     # B times the step, over `reach`
    cdef double reach     # the size of the step, which keeps `image` in float32's range
    cdef double* squares  # each column's squared residual at its last visit
    cdef double lift      # root'B step, which the intercept takes up
    cdef uint64_t state   # of the random order

    def __init__(self, View view, cnp.ndarray weights, cnp.ndarray scales):
        cdef int64_t j, line
        cdef const double* weight = doubles(weights)
        roots, moments = empty(view.m.n_rows), zeros(2 * view.count)
        starts, units = zeros(view.count + 1, cnp.NPY_INT64), reciprocals(scales, view.count)
        cdef double* root = doubles(roots)
        cdef int64_t* start = integers(starts)
        for j in range(view.count):
            line = column_at(view.column, j)
            start[j + 1] = start[j] + line_start(&view.m, line + 1) - line_start(&view.m, line)
        values = empty(start[view.count], cnp.NPY_FLOAT32)
        self.view, self.total = view, max(simd.sum(view.m.n_rows, weight), 1e-280)
        self.arrays = roots, starts, moments, values, units
        self.b = Weighed(view.m, view.column, view.count, root, doubles(units), start,
                         <float*>address(values), doubles(moments))
        cdef double inverse = 1 / self.total
        with nogil:
            for j in range(view.m.n_rows):
                root[j] = sqrt(weight[j] * inverse)
            parallel(weigh_part, &self.b, view.parts)

    cdef inline double cost(self, int64_t j) noexcept nogil:
        return self.b.starts[j + 1] - self.b.starts[j] + VISIT_COST

    cdef inline void fetch(self, int64_t j) noexcept nogil:
        """Start loading column j: in a random order, the processor cannot guess it."""
        cdef const Layout* m = &self.b.m
        cdef int64_t at = line_start(m, column_at(self.b.column, j)), ahead
        for ahead in range(0, min(self.b.starts[j + 1] - self.b.starts[j], 128), 16):
            __builtin_prefetch(self.b.values + self.b.starts[j] + ahead)
            if m.indices:
                __builtin_prefetch(<char*>m.indices + (at + ahead) * (8 if m.wide else 4))

    cdef double visit(self, Model model, int64_t j) noexcept nogil:
        """Minimize along column j. Returns its scaled residual from before, squared."""
        cdef Weighed* b = &self.b
        cdef const double* centre = self.view.centre
        cdef double size = 1 / b.unit[j], norm = b.moments[2 * j + 1]
        cdef double mean = b.moments[2 * j] if centre else 0
        cdef double slope, old = self.y[j], error, curvature, move
        cdef int64_t ends[2]
        cdef Lines line = line_of(&b.m, column_at(b.column, j), ends)
        line.values, line.single = b.values + b.starts[j] - ends[0], True
        slope = (simd.float_dot(&line, self.image) * self.reach - mean * self.lift) * size * self.total
        slope += model.gradients[j] + self.ridge[j] * (old - model.xs[j])
        if centre:
            slope -= (mean * size - centre[j]) * model.gradients[b.count]
        error = residual(old, slope, model.lams[j], model.lowers[j], model.uppers[j])
        if error == 0:
            return 0
        curvature = max(norm - mean * mean, 1e-14 * norm) * size * size * self.total + self.ridge[j]
        self.y[j] = coordinate_minimum(model, j, old, slope, curvature)
        move = (self.y[j] - old) * size
        simd.float_axpy(&line, <float>(move / self.reach), self.image)
        self.lift += move * mean
        return (error / model.scales[j]) ** 2

    cdef double sweep(self, Model model, int64_t* order, int64_t count) noexcept nogil:
        """Visit columns in a fresh order, since a fixed one crawls where they are alike."""
        cdef int64_t i, j
        cdef double squares = 0
        for i in range(count):
            self.state = next_random(self.state)
            j = i + <int64_t>(((self.state >> 32) * <uint64_t>(count - i)) >> 32)
            order[i], order[j] = order[j], order[i]
        for i in range(count):
            self.fetch(order[min(i + 1, count - 1)])
            self.squares[order[i]] = self.visit(model, order[i])
            squares += self.squares[order[i]]
        return squares

    cdef double revisit(self, Model model, int64_t* order, int64_t count, double squares, double cost,
                        double target) noexcept nogil:
        """Sweep again over the columns with the most residual for their cost. Returns the work done.

        A few columns that are nearly parallel often hold all the error, and need a hundred visits.
        """
        cdef int64_t i, hot = 0
        cdef double hot_cost = 0, work = 0, cold = squares
        for i in range(count):
            if self.squares[order[i]] * cost > HOT * squares * self.cost(order[i]):
                hot_cost += self.cost(order[i])
                cold -= self.squares[order[i]]
                order[i], order[hot] = order[hot], order[i]
                hot += 1
        while hot and work < REVISITS * cost and squares > 0.1 * max(cold, target):
            squares = self.sweep(model, order, hot)
            work += hot_cost
        return work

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

    def solve(self, Model model, cnp.ndarray ridge, double accuracy, int64_t max_sweeps):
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
        self.lift, self.state = 0, 1
        for j in range(n):
            if model.lowers[j] < model.uppers[j]:
                order[count] = j
                count, cost = count + 1, cost + self.cost(j)
        cdef double active_cost = cost
        cdef bint dropping = accuracy > 1e-3
        while not done and work < max_sweeps * cost:
            PyErr_CheckSignals()
            with nogil:
                before, squares = squares, self.sweep(model, order, count)
                if work == 0:
                    before, target = squares, accuracy * accuracy * squares
                # A sweep sees each residual before it mends it, so what is left is forecast.
                done = squares * squares <= target * before or squares <= target
                work += active_cost + self.revisit(model, order, count, squares, active_cost, target)
                if dropping:
                    count = self.drop_idle(order, count, &active_cost)
        for j in range(n):
            self.y[j] -= model.xs[j]
        if self.view.centre:
            self.y[n] = (simd.dot(n, self.view.centre, self.y) - self.lift
                         - model.gradients[n] / (self.total + self.ridge[n]))
        return point, <int64_t>ceil(work / max(cost, 1)), done or count == 0

"""Coordinate descent on the columns of the data."""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint64_t

from farsa._kernels.arrays cimport address, doubles, empty, integers, zeros
from farsa._kernels.cpu cimport Lines, parallel, share, simd
from farsa._kernels.model cimport Model, coordinate_minimum
from farsa._kernels.penalty cimport residual
from farsa._kernels.products cimport View, column_at
from farsa._kernels.storage cimport Layout, line_start

cnp.import_array()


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

    `units` bring the columns to a size near 1. An intercept is kept at its best value throughout, which
    centres the columns without touching their zeros.
    """

    cdef View view
    cdef Weighed b
    cdef object arrays
    cdef double total  # of the weights

    def __init__(self, View view, cnp.ndarray weights, cnp.ndarray units):
        cdef int64_t j, line
        cdef const double* weight = doubles(weights)
        roots, starts, moments = empty(view.m.n_rows), zeros(view.count + 1, cnp.NPY_INT64), zeros(2 * view.count)
        cdef double* root = doubles(roots)
        self.view, self.total = view, max(simd.sum(view.m.n_rows, weight), 1e-280)
        self.b = Weighed(view.m, view.column, view.count, root, doubles(units), integers(starts), NULL,
                         doubles(moments))
        for j in range(view.count):
            line = column_at(view.column, j)
            self.b.starts[j + 1] = self.b.starts[j] + line_start(&view.m, line + 1) - line_start(&view.m, line)
        values = empty(self.b.starts[view.count], cnp.NPY_FLOAT32)
        self.b.values = <float*>address(values)
        self.arrays = roots, starts, moments, values, units
        cdef double inverse = 1 / self.total
        with nogil:
            for j in range(view.m.n_rows):
                root[j] = sqrt(weight[j] * inverse)
            parallel(weigh_part, &self.b, view.parts)

    def solve(self, Model model, cnp.ndarray ridge, double accuracy, int64_t max_sweeps):
        """Sweep until the model's residual has fallen by `accuracy`.

        Returns the step, the number of sweeps, and whether they were enough.
        """
        cdef Weighed b = self.b
        cdef const double* centre = self.view.centre
        cdef int64_t i, j, sweeps = 0, count = 0
        point, image, orders = model.x.copy(), zeros(b.m.n_rows), empty(b.count, cnp.NPY_INT64)
        cdef double* y = doubles(point)
        cdef double* u = doubles(image)  # B times the step
        cdef int64_t* order = integers(orders)
        cdef const double* extra = doubles(ridge)
        cdef double lift = 0  # root'u: what the intercept takes up
        cdef double pull = model.gradients[b.count] if centre else 0
        cdef double squares = 0, target = 0, slope, mean, curvature, move, size, error
        cdef uint64_t state = 1
        cdef int64_t ends[2]
        cdef Lines line
        for j in range(b.count):
            if model.lowers[j] < model.uppers[j]:
                order[count] = j
                count += 1
                error = residual(y[j], model.gradients[j], model.lams[j], model.lowers[j], model.uppers[j])
                target += (accuracy * error / model.scales[j]) ** 2
        if centre:
            target += (accuracy * pull / model.scales[b.count]) ** 2
        while sweeps < max_sweeps and (sweeps == 0 or squares > target):
            PyErr_CheckSignals()
            with nogil:
                squares = 0
                for i in range(count):
                    # A fresh order in each sweep: a fixed one crawls on columns that are alike.
                    state = state * 6364136223846793005ULL + 1442695040888963407ULL
                    j = i + <int64_t>(((state >> 32) * <uint64_t>(count - i)) >> 32)
                    order[i], order[j] = order[j], order[i]
                    j, size = order[i], 1 / b.unit[order[i]]
                    line = line_of(&b.m, column_at(b.column, j), ends)
                    line.values, line.single = b.values + b.starts[j] - ends[0], True
                    slope = 0
                    simd.dots(&line, u, &slope, NULL)
                    mean = b.moments[2 * j] if centre else 0
                    slope = (slope - mean * lift) * size * self.total + model.gradients[j]
                    slope += extra[j] * (y[j] - model.xs[j])
                    if centre:
                        slope -= (mean * size - centre[j]) * pull
                    curvature = max(b.moments[2 * j + 1] - mean * mean, 1e-14 * b.moments[2 * j + 1])
                    curvature = curvature * size * size * self.total + extra[j]
                    error = residual(y[j], slope, model.lams[j], model.lowers[j], model.uppers[j])
                    if error != 0:
                        squares += (error / model.scales[j]) ** 2
                        move = y[j]
                        y[j] = coordinate_minimum(model, j, y[j], slope, curvature)
                        move = (y[j] - move) * size
                        simd.combine(&line, &move, u, NULL)
                        lift += move * mean
            sweeps += 1
        for j in range(b.count):
            y[j] -= model.xs[j]
        if centre:
            y[b.count] = simd.dot(b.count, centre, y) - lift - pull / (self.total + extra[b.count])
        return point, sweeps, squares <= target

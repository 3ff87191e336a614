"""The l1 subproblem of a loss that is quadratic between kinks, with a slack variable for each row near one.

Such a row's loss is the least of c (r - s)^2 / 2 + lam |s| over a slack s in some range, for its residual r.
"""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from farsa._kernels.arrays cimport doubles, integers, length, square, zeros
from farsa._kernels.cpu cimport simd
from farsa._kernels.dense cimport DenseHessian
from farsa._kernels.minimizer cimport Goal, Minimizer
from farsa._kernels.panel cimport Panel, column_at
from farsa._kernels.penalty cimport WeightedL1
from farsa._kernels.storage cimport Layout, index_at, line_start, value_at
from farsa._kernels.subproblem cimport Subproblem, coordinate_minimum

from farsa._kernels.active_set import ActiveSet


cdef class SlackSet(Minimizer):
    """`matrix` includes some `rows` of the `panel`, which is by columns, with their `curvatures` c.

    They have the `residuals` at the point `x`. `limits` has the least slope of each, and then the greatest:
    one is 0 and the other infinite, or they are opposite. `settle` leaves the slopes that they truly have.
    """

    cdef Minimizer inner
    cdef Subproblem whole  # with the slacks after the coordinates
    cdef object arrays
    cdef int64_t count
    cdef double* h         # its matrix
    cdef const double* residuals
    cdef const double* x

    def __init__(self, cnp.ndarray matrix, Panel panel, cnp.ndarray rows, cnp.ndarray curvatures,
                 cnp.ndarray x, cnp.ndarray residuals, cnp.ndarray limits):
        super().__init__(DenseHessian(matrix))
        cdef int64_t i, n = self.size, count = length(rows), order = n + count
        self.count, self.is_exact, self.arrays = count, True, (x, residuals)
        self.x, self.residuals, self.h = doubles(x), doubles(residuals), doubles(whole := square(order))
        cdef const double* given = doubles(matrix)
        cdef const double* c = doubles(curvatures)
        cdef const int64_t* row = integers(rows)
        cdef double* scratch = doubles(_scratch := zeros(panel.n_rows))
        with nogil:
            self.fill(given, panel, row, c, scratch)
        penalty = WeightedL1(zeros(order), zeros(order) + 1, None, None, None)
        self.whole = Subproblem(penalty, zeros(order), zeros(order), False)
        cdef const double* least = doubles(limits)
        for i in range(count):
            if least[i] == -INFINITY:
                self.whole.lowers[n + i] = 0
            elif least[count + i] == INFINITY:
                self.whole.uppers[n + i] = 0
            else:
                self.whole.lams[n + i] = -least[i]
        self.inner = ActiveSet(DenseHessian(whole))
        self.inner.attach(self.whole)
        self.diagonal = self.inner.diagonal
        for i in range(n):
            self.blur += DBL_EPSILON * fabs(self.x[i]) * sqrt(self.diagonal[i])

    cdef void fill(self, const double* matrix, Panel panel, const int64_t* rows, const double* curvatures,
                   double* scratch) noexcept nogil:
        """`scratch` has a zero for each row."""
        cdef int64_t i, j, at, line, n = self.size, order = n + self.count
        cdef Layout m = panel.m
        cdef double* out
        for j in range(n):
            out = self.h + j * order + n
            memcpy(out - n, matrix + j * n, n * sizeof(double))
            if j == panel.count:
                for i in range(self.count):
                    out[i] = -curvatures[i]
                break
            line = column_at(panel.column, j)
            for at in range(line_start(&m, line), line_start(&m, line + 1) if m.indices else 0):
                scratch[index_at(&m, at)] += value_at(&m, at)
            for i in range(self.count):
                out[i] = scratch[rows[i]] if m.indices else value_at(&m, line * panel.n_rows + rows[i])
                out[i] = curvatures[i] * ((panel.centre[j] if panel.intercept else 0) - out[i])
            for at in range(line_start(&m, line), line_start(&m, line + 1) if m.indices else 0):
                scratch[index_at(&m, at)] = 0
        for i in range(n, order):
            for j in range(order):
                self.h[i * order + j] = self.h[j * order + i] if j < n else curvatures[i - n] * (i == j)

    cdef void attach(self, Subproblem problem) noexcept:
        self.problem = problem
        memcpy(self.whole.lowers, problem.lowers, self.size * sizeof(double))
        memcpy(self.whole.uppers, problem.uppers, self.size * sizeof(double))

    cdef void use_ridge(self, const double* ridge) noexcept nogil:
        memcpy(self.inner.extra, ridge, self.size * sizeof(double))
        self.inner.use_ridge(self.inner.extra)

    cdef void take_slacks(self, const double* point, double* whole, double* slopes) noexcept nogil:
        """Write a point with its best slacks, and then their slopes."""
        cdef int64_t j, n = self.size
        cdef double residual, c
        cdef const double* row
        for j in range(n):
            whole[j] = point[j] - self.x[j]
        for j in range(n, n + self.count):
            row = self.h + j * (n + self.count)
            residual, c = self.residuals[j - n] - simd.dot(n, row, whole) / row[j], row[j]
            whole[j] = coordinate_minimum(self.whole, j, residual, 0, c)
            slopes[j] = c * (whole[j] - residual)
        memcpy(whole, point, n * sizeof(double))

    cdef int start(self) except -1 nogil:
        self.take_slacks(self.problem.xs, self.whole.xs, self.whole.gradients)
        self.take_slacks(self.y, self.inner.y, self.inner.slope)
        memcpy(self.whole.gradients, self.problem.gradients, self.size * sizeof(double))
        return self.inner.start()

    cdef bint settle(self, Goal goal) except -1 nogil:
        """The goal may leave a slack's slope just past its limit, which no minorant can have."""
        memcpy(self.whole.lams, self.problem.lams, self.size * sizeof(double))
        cdef bint is_settled = self.inner.settle(goal)
        memcpy(self.y, self.inner.y, self.size * sizeof(double))
        self.take_slacks(self.y, self.inner.y, self.inner.slope)
        self.inner.start()
        memcpy(self.slope, self.inner.slope, self.size * sizeof(double))
        return is_settled

"""MCP and SCAD: their values, their tangents, and a stationary point of a quadratic model beside them."""

cimport numpy as cnp
from libc.math cimport INFINITY, copysign, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from farsa._kernels.arrays cimport doubles, empty, length, zeros
from farsa._kernels.cpu cimport simd
from farsa._kernels.minimizer cimport Goal, Minimizer
from farsa._kernels.penalty cimport clip
from farsa._kernels.subproblem cimport Subproblem, is_pinned_at
from farsa._kernels.tuning cimport FEW_STEPS, MOST_STEPS


ctypedef struct Move:
    double* step
    double* image  # H times that


cdef class Concave:
    """A penalty on t = unit * |x|, whose slope is lam = l1 / unit at first.

    From t = `knee` * lam on, the slope falls at this `rate` until it is 0. Units must be positive.
    """

    cdef object arrays
    cdef const double* l1
    cdef const double* unit
    cdef double knee, rate
    cdef int64_t size

    def __init__(self, cnp.ndarray l1, cnp.ndarray units, double knee, double rate):
        self.arrays, self.l1, self.unit, self.size = (l1, units), doubles(l1), doubles(units), length(l1)
        self.knee, self.rate = knee, rate

    cdef inline double fall(self, int64_t j, double x) noexcept nogil:
        """Of the slope in x."""
        if x == 0:  # l1 may be infinite
            return 0
        cdef double beyond = self.unit[j] * (self.unit[j] * fabs(x)) - self.knee * self.l1[j]
        return clip(self.rate * beyond, 0, self.l1[j])

    cdef inline double term(self, int64_t j, double x) noexcept nogil:
        """The tangent's value, and what the penalty has above that."""
        if x == 0:
            return 0
        cdef double fall = self.fall(j, x), unit = self.unit[j]
        cdef double middle = (self.knee * self.l1[j] + fall / self.rate / 2) / unit  # t, halfway through it
        return (self.l1[j] - fall) * fabs(x) + fall / unit * middle

    def value(self, cnp.ndarray point):
        cdef const double* x = doubles(point)
        cdef double total = 0
        cdef int64_t j
        for j in range(self.size):
            total += self.term(j, x[j])
        return total

    def weights(self, cnp.ndarray point):
        """Those of the l1 norm that touches it there, but for a constant, and lies above it."""
        cdef const double* x = doubles(point)
        cdef double* out = doubles(weights := empty(self.size))
        cdef int64_t j
        for j in range(self.size):
            out[j] = self.l1[j] - self.fall(j, x[j])
        return weights

    def descend(self, Minimizer minimizer, Subproblem problem, double least):
        """The step to the end of a sequence of weighted problems, each with the tangent at the last solution.

        It ends when the scaled weights change by a squared norm of at most `least`. The `minimizer` must be
        exact, and `problem` must have the tangent at its x.
        """
        cdef int64_t j, _, n = self.size
        cdef double* memory = doubles(_memory := zeros(6 * n))
        cdef Move last = Move(memory, memory + n), before = Move(memory + 2 * n, memory + 3 * n)
        cdef Move both = Move(memory + 4 * n, memory + 5 * n)
        cdef double* y = minimizer.y
        cdef double* d = doubles(step := empty(n))
        minimizer.attach(problem)
        with nogil:
            memcpy(y, problem.xs, n * sizeof(double))
            minimizer.start()
            for _ in range(MOST_STEPS):
                for j in range(n):
                    last.step[j], last.image[j] = -y[j], -minimizer.slope[j]
                if not minimizer.settle(Goal(1e-300, INFINITY, 0)) or not self.reweigh(problem, y) > least:
                    break
                simd.axpy(n, 1, y, last.step)
                simd.axpy(n, 1, minimizer.slope, last.image)
                self.extrapolate(minimizer, last, before, both)
                self.reweigh(problem, y)
                last, before = before, last
            for j in range(n):
                d[j] = y[j] - problem.xs[j]
        return step

    cdef double reweigh(self, Subproblem problem, const double* y) noexcept nogil:
        cdef double weight, change = 0
        cdef int64_t j
        for j in range(self.size):
            if problem.lowers[j] < problem.uppers[j]:
                weight = self.l1[j] - self.fall(j, y[j])
                change += ((weight - problem.lams[j]) / problem.scales[j]) ** 2
                problem.lams[j] = weight
        return change

    cdef void extrapolate(self, Minimizer minimizer, Move last, Move before, Move both) noexcept nogil:
        """Go on in the plane of the last two moves, as conjugate gradients would. `last` gains that move."""
        cdef const double* y = minimizer.y
        cdef double a = 0, b = 0, aa = 0, ab = 0, bb = 0  # the model's slopes and curvatures in that plane
        cdef double weight, slope, bend, determinant, first, second = 0, share
        cdef bint has_plane = True
        cdef int64_t j, n = self.size
        for j in range(n):
            if is_pinned_at(minimizer.problem, j, y[j]):
                if last.step[j]:
                    return
                has_plane &= before.step[j] == 0
                continue
            weight = minimizer.problem.lams[j]
            slope = minimizer.slope[j] + copysign(weight, y[j])
            bend = self.rate * self.unit[j] * self.unit[j] if 0 < weight < self.l1[j] else 0
            a, b = a + slope * last.step[j], b + slope * before.step[j]
            aa += last.step[j] * (last.image[j] - bend * last.step[j])
            ab += before.step[j] * (last.image[j] - bend * last.step[j])
            bb += before.step[j] * (before.image[j] - bend * before.step[j])
        first, determinant = -a / aa if aa > 0 else FEW_STEPS, aa * bb - ab * ab
        if has_plane and aa > 0 and determinant > 1e-9 * aa * bb > 0:
            first, second = (b * ab - a * bb) / determinant, (a * ab - b * aa) / determinant
        memset(both.step, 0, 2 * n * sizeof(double))
        simd.axpy(2 * n, first, last.step, both.step)
        simd.axpy(2 * n, second, before.step, both.step)
        if share := self.share_of(minimizer, both):
            simd.axpy(2 * n, share, both.step, last.step)
            simd.axpy(n, share, both.step, minimizer.y)
            simd.axpy(n, share, both.image, minimizer.slope)

    cdef double share_of(self, Minimizer minimizer, Move move) noexcept nogil:
        """One that lowers the model, and ends short of any zero or bound; or else 0."""
        cdef const double* y = minimizer.y
        cdef double end, change, share = 1
        cdef double slope = simd.dot(self.size, minimizer.slope, move.step)
        cdef double curvature = simd.dot(self.size, move.step, move.image)
        cdef int64_t j, _
        for j in range(self.size):
            end = minimizer.problem.uppers[j] if move.step[j] > 0 else minimizer.problem.lowers[j]
            end = 0 if y[j] * move.step[j] < 0 < self.l1[j] else end
            if fabs(end - y[j]) < share * fabs(move.step[j]):
                share = 0.99 * fabs((end - y[j]) / move.step[j])
        for _ in range(FEW_STEPS // 2):
            change = share * (slope + share * curvature / 2)
            for j in range(self.size):
                if move.step[j]:
                    change += self.term(j, y[j] + share * move.step[j]) - self.term(j, y[j])
            if change < 0:
                return share
            share /= 2
        return 0

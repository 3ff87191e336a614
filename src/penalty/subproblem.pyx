"""The subproblem of one iteration, but for its Hessian; and the projection onto its orthant."""

cimport numpy as cnp
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, copysign, fabs

from farsa._kernels.arrays cimport doubles, empty
from farsa._kernels.penalty cimport WeightedL1, is_pinned


cdef class Subproblem:
    """Minimize gradient'd + d'Hd / 2 + lam'|x + d| with x + d in [lower, upper].

    With `orthant`, the box is the orthant of x: zero variables stay zero and no sign changes. Without
    it, the box is the penalty's. `gradient` includes the l2 term, and `lam` is multiplied by `lam_factor`.
    """

    def __init__(self, WeightedL1 penalty, cnp.ndarray x, cnp.ndarray gradient, bint orthant,
                 double lam_factor=1):
        cdef int64_t j, size = penalty.size
        cdef const double* g = doubles(gradient)
        cdef double lower, upper
        self.size, self.x, self.scale, self.l2, self.penalty = size, x, penalty.scale, penalty.l2, penalty
        self.gradient, self.lam, self.lower, self.upper = empty(size), empty(size), empty(size), empty(size)
        self.xs, self.gradients, self.lams = doubles(x), doubles(self.gradient), doubles(self.lam)
        self.lowers, self.uppers, self.scales = doubles(self.lower), doubles(self.upper), doubles(self.scale)
        for j in range(size):
            lower = penalty.lowers[j] if penalty.lowers else -INFINITY
            upper = penalty.uppers[j] if penalty.uppers else INFINITY
            self.gradients[j] = g[j] + (penalty.l2s[j] * self.xs[j] if penalty.l2s else 0)
            self.lams[j] = min(penalty.l1s[j] * lam_factor, DBL_MAX)
            if self.scales[j] == 0 or penalty.l1s[j] == INFINITY:
                lower = upper = self.lams[j] = 0
            elif orthant and is_pinned(self.xs[j], self.lams[j], lower, upper):
                lower = upper = self.xs[j]
            elif orthant and self.lams[j] > 0:
                lower, upper = (0.0, upper) if self.xs[j] > 0 else (lower, 0.0)
            self.lowers[j], self.uppers[j] = lower, upper

    def adjusted(self, double factor):
        """The subproblem as it is for the Hessian H / factor."""
        cdef int64_t j
        penalty = WeightedL1(self.lam, self.scale, None, self.lower, self.upper)
        other = Subproblem(penalty, self.x, self.gradient, False, factor)
        for j in range(self.size):
            other.gradients[j] *= factor
        return other

    def secant(self, cnp.ndarray point, cnp.ndarray gradient):
        """The move to a point, the change in the gradient, and the share of the move's slope left there."""
        move, change = empty(self.size), empty(self.size)
        cdef double* s = doubles(move)
        cdef double* y = doubles(change)
        cdef const double* x = doubles(point)
        cdef const double* g = doubles(gradient)
        cdef const double* l2 = doubles(self.l2)
        cdef double curvature = 0, slope
        cdef int64_t j
        for j in range(self.size):
            s[j] = x[j] - self.xs[j]
            y[j] = g[j] + (l2[j] * x[j] if l2 else 0) - self.gradients[j]
            curvature += s[j] * y[j]
        slope = self.slope(move)
        return move, change, 1 + curvature / slope if slope < 0 else 0.0

    def residuals(self, cnp.ndarray point, cnp.ndarray slopes):
        """The model's smallest subgradient at a point where its smooth part has these slopes."""
        result = empty(self.size)
        cdef double* out = doubles(result)
        cdef const double* y = doubles(point)
        cdef const double* g = doubles(slopes)
        cdef int64_t j
        for j in range(self.size):
            out[j] = residual_at(self, j, y[j], g[j])
        return result

    def steepest(self):
        """The steepest descent direction in the scaled variables, and its squared length in them."""
        result = empty(self.size)
        cdef double* d = doubles(result)
        cdef double squares = 0, g
        cdef int64_t j
        for j in range(self.size):
            g = residual_at(self, j, self.xs[j], self.gradients[j])
            d[j] = -g / self.scales[j] / self.scales[j] if g != 0 else 0
            squares -= g * d[j]
        return result, squares

    cpdef double slope(self, cnp.ndarray direction):
        """gradient'd + lam'(|x + d| - |x|): the derivative of F along d, plus the cost of any sign change."""
        cdef const double* d = doubles(direction)
        cdef double derivative = 0, kinks = 0, x, sign
        cdef int64_t j
        for j in range(self.size):
            x = self.xs[j]
            sign = copysign(1, x if x != 0 else d[j])
            derivative += (self.gradients[j] + sign * self.lams[j]) * d[j]
            if sign * (x + d[j]) < 0:
                kinks += 2 * self.lams[j] * fabs(x + d[j])
        return derivative + kinks

    def derivative(self, cnp.ndarray direction):
        """The derivative of F along d, for a model on an orthant."""
        cdef const double* d = doubles(direction)
        cdef double total = 0
        cdef int64_t j
        for j in range(self.size):
            total += (self.gradients[j] + copysign(self.lams[j], self.xs[j])) * d[j]
        return total

    def project(self, cnp.ndarray direction, double step):
        """Proj(x + step * d; x), and whether a variable has reached the box: sgn(y) != sgn(x)."""
        result = empty(self.size)
        cdef const double* d = doubles(direction)
        cdef double* y = doubles(result)
        cdef bint blocked = False
        cdef int64_t j
        for j in range(self.size):
            y[j] = clip(self.xs[j] + step * d[j], self.lowers[j], self.uppers[j])
            if d[j] != 0 and (y[j] == self.lowers[j] or y[j] == self.uppers[j]):
                blocked = True
        return result, blocked

    def boundary(self, cnp.ndarray direction):
        """Lines 8 and 9 of Algorithm 2: the longest step within the box, and its end, exactly on the box."""
        cdef const double* d = doubles(direction)
        cdef double step = INFINITY, wall = 0, end
        cdef int64_t j, blocking = 0
        for j in range(self.size):
            end = self.uppers[j] if d[j] > 0 else self.lowers[j]
            if d[j] != 0 and (end - self.xs[j]) / d[j] < step:
                step, blocking, wall = (end - self.xs[j]) / d[j], j, end
        y = self.project(direction, step)[0]
        doubles(y)[blocking] = wall
        return step, y

"""A dense Hessian that follows a path's working set, and the l1 models' minima from its Cholesky factor."""

cimport numpy as cnp
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from farsa._kernels.arrays cimport doubles, empty, integers, length, zeros
from farsa._kernels.cholesky cimport Factor
from farsa._kernels.cpu cimport simd
from farsa._kernels.minimizer cimport Goal, Minimizer
from farsa._kernels.subproblem cimport Subproblem, coordinate_minimum
from farsa._kernels.penalty cimport is_pinned, residual

# A solve gives up after so many changes of its face, and one more for each variable.
cdef int64_t MOST_FACES = 50
# Or after as many updates of the factor as it has variables, which is the cost of a few new factors; unless
# those are less work than this. A nearly singular Hessian can ask for a new factor at each change.
cdef double CHEAP_WORK = 1e9
# A zero stays while its slope's excess is below this share of what a proof can bear.
cdef double HARMLESS = 0.02


cdef void rearrange(const double* old, int64_t order, const int64_t* place, int64_t n, double* row,
                    double* new) noexcept nogil:
    """new = old[place][:, place], but for the places that are -1. The others rise. `row` is scratch.

    The two may share their memory: the rows that move back go first, and then the others from the last.
    """
    cdef int64_t turn, i, j
    for turn in range(2 * n):
        i = turn if turn < n else 2 * n - 1 - turn
        if place[i] >= 0 and ((i + 1) * n <= (place[i] + 1) * order) == (turn < n):
            memcpy(row, old + place[i] * order, order * sizeof(double))
            for j in range(n):
                new[i * n + j] = row[max(place[j], 0)]


cdef class MovingHessian(DenseHessian):
    """It takes over `matrix`."""

    def __init__(self, cnp.ndarray matrix, Factor factor=None):
        self.adopt(matrix, factor or Factor(matrix))
        self.diagonal = empty(self.size)
        cdef double* diagonal = doubles(self.diagonal)
        cdef int64_t j
        for j in range(self.size):
            diagonal[j] = self.h[j * (self.size + 1)] = max(self.h[j * (self.size + 1)], 1e-300)

    def moved(self, cnp.ndarray places, cnp.ndarray columns, double error):
        """The Hessian on other coordinates, with this one's factor. This one is spent.

        `places` has each one's place here, or -1. `columns` are the Hessian's columns for the latter. Their
        diagonal entries rise by the share `error`, as in a Gram matrix.
        """
        cdef int64_t i, j, added = 0, n = length(places), width = cnp.PyArray_DIM(columns, 1)
        cdef const int64_t* place = integers(places)
        cdef const double* column = doubles(columns)
        cdef const double* diagonal = doubles(self.diagonal)
        memory = self.room
        if memory is None or length(memory) < n * n:
            memory = empty(3 * n * n)  # Pages that are not used cost nothing.
        matrix, indices = memory[: n * n].reshape(n, n), zeros(self.size + n, cnp.NPY_INT64)
        cdef double* h = doubles(matrix)
        cdef int64_t* move = integers(indices)  # 1 + the new place of each old coordinate, or 0
        cdef int64_t* new = move + self.size    # the places of the others
        with nogil:
            rearrange(self.h, self.size, place, n, self.step, h)
            for i in range(n):
                new[added] = i
                added += place[i] < 0
                if place[i] >= 0:
                    h[i * (n + 1)], move[place[i]] = diagonal[place[i]], i + 1
            for i in range(n):
                for j in range(added):
                    h[i * n + new[j]] = h[new[j] * n + i] = column[i * width + j]
            for j in range(added):
                h[new[j] * (n + 1)] *= 1 + error
            for i in range(self.factor.size):
                self.factor.member[i] = move[self.factor.member[i]] - 1
            self.factor.remove_marked()
        cdef MovingHessian other = MovingHessian(matrix, self.factor.for_matrix(matrix, n + n // 2))
        other.room = memory
        return other


cdef class FaceSearch(Minimizer):
    """An active-set method, which is exact. It keeps the ridge in the matrix."""

    cdef readonly MovingHessian hessian

    def __init__(self, MovingHessian hessian):
        self.hessian, self.size, self.y, self.slope = hessian, hessian.size, hessian.y, hessian.slope
        self.diagonal = doubles(hessian.diagonal)

    cdef void set_ridge(self, const double* ridge) noexcept nogil:
        cdef int64_t j
        for j in range(self.size):
            self.hessian.h[j * (self.size + 1)] = self.diagonal[j] + ridge[j]

    cdef void forget(self) noexcept nogil:
        self.hessian.factor.size = 0

    cdef void start(self) noexcept nogil:
        self.hessian.refresh_slopes(self.model)

    cdef bint admit(self, Subproblem m, double share) noexcept nogil:
        """Move the variables off zero, or off a bound, that gain by it. Tells whether there were any."""
        cdef const double* h = self.hessian.h
        cdef int64_t j, n = self.size
        cdef double old, error
        cdef bint changed = False
        for j in range(n):
            old = self.y[j]
            if is_pinned(old, m.lams[j], m.lowers[j], m.uppers[j]):
                error = residual(old, self.slope[j], m.lams[j], m.lowers[j], m.uppers[j])
                if fabs(error) > share * m.lams[j]:
                    self.y[j] = coordinate_minimum(m, j, old, self.slope[j], h[j * (n + 1)])
                    simd.axpy(n, self.y[j] - old, h + j * n, self.slope)
                    changed |= self.y[j] != old
        return changed

    cdef bint settle(self, Goal goal) except -1 nogil:
        cdef int64_t _
        cdef double budget = max(self.size, CHEAP_WORK / (self.size * self.size + 1.0))
        for _ in range(MOST_FACES + self.size):
            budget -= self.hessian.match_face(self.model)
            if budget < 0:
                return False
            if self.hessian.descend_face(self.model):
                self.hessian.refresh_slopes(self.model)
                if not self.admit(self.model, HARMLESS * goal.violation):
                    return True
        return False

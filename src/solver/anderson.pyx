"""Anderson's acceleration of sweeps: the mix of the last few points whose moves cancel best."""

cimport numpy as cnp  # no-cython-lint: see arrays.pxd
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from farsa._kernels.arrays cimport doubles, empty, square
from farsa._kernels.cpu cimport simd
from farsa._kernels.tuning cimport MIX_DAMPING, SETBACK

cdef enum:
    DEPTH = 10


cdef class Anderson:
    """For a point of `size` numbers, and a state of `state_size` that is an affine function of it."""

    def __init__(self, int64_t size, int64_t state_size):
        memory, products = empty(size + DEPTH * (2 * size + state_size)), square(DEPTH)
        self.size, self.state_size, self.arrays = size, state_size, (memory, products)
        self.before, self.products, self.factor = doubles(memory), doubles(products), Factor(products)
        self.history = self.before + size

    cdef void follow(self, double* y, double* state, const double* metric) noexcept nogil:
        """Moves are measured in the `metric`, a diagonal matrix."""
        self.y, self.state, self.metric = y, state, metric

    cdef inline double* entry(self, int64_t sweep) noexcept nogil:
        return self.history + sweep % DEPTH * (2 * self.size + self.state_size)

    cdef void mix(self, bint is_first) noexcept nogil:
        """After a sweep. It starts anew if that has changed the zeros, which a mix thus keeps."""
        cdef int64_t j, k, n = self.size, own = self.count % DEPTH, last = (self.count + DEPTH - 1) % DEPTH
        cdef double* move = self.entry(own)
        cdef double weights[DEPTH]
        cdef double total = 0
        for j in range(0 if is_first else n):
            move[j] = (self.y[j] - self.before[j]) * sqrt(self.metric[j])
            is_first |= (self.y[j] == 0) != (self.before[j] == 0)
        if is_first or (self.count and simd.dot(n, move, move) > SETBACK * self.products[last * (DEPTH + 1)]):
            self.count = 0
        else:
            memcpy(move + n, self.y, n * sizeof(double))
            memcpy(move + 2 * n, self.state, self.state_size * sizeof(double))
            self.count += 1
            self.factor.size = min(self.count, DEPTH)
            for k in range(self.factor.size):
                self.products[own * DEPTH + k] = simd.dot(n, move, self.entry(k))
                self.products[k * DEPTH + own] = self.products[own * DEPTH + k]
                self.factor.member[k], weights[k] = k, 1
            self.products[own * (DEPTH + 1)] *= 1 + MIX_DAMPING
            self.factor.factorize()
            self.factor.solve(weights)
            total = simd.sum(self.factor.size, weights)
        if self.count > 1 and 0 < fabs(total) < INFINITY:
            memset(self.y, 0, n * sizeof(double))
            memset(self.state, 0, self.state_size * sizeof(double))
            for k in range(self.factor.size):
                simd.axpy(n, weights[k] / total, self.entry(k) + n, self.y)
                simd.axpy(self.state_size, weights[k] / total, self.entry(k) + 2 * n, self.state)
        memcpy(self.before, self.y, n * sizeof(double))

"""Copies of dense columns in float32: centred, weighed, and then divided by their norms."""

cimport numpy as cnp
from libc.math cimport sqrt
from libc.string cimport memset

from farsa._kernels.arrays cimport aligned, doubles, empty, integers, length, transient, zeros
from farsa._kernels.cpu cimport Lines, simd
from farsa._kernels.column_blocks cimport ColumnBlocks
from farsa._kernels.panel cimport column_at


cdef class UnitColumns:
    """Those of a block descent. Each is copied when it is first asked for."""

    def __init__(self, ColumnBlocks owner):
        cdef int64_t i, n = owner.n_visited, n_rows = owner.panel.m.n_rows
        self.panel, self.means, self.stride = owner.panel, owner.means, (n_rows + 15) & ~15
        vectors, slots = zeros(n + 2 * n_rows), empty(n, cnp.NPY_INT64)
        self.arrays, self.norms, self.slots = (vectors, slots), doubles(vectors), integers(slots)
        self.roots, self.spare = self.norms + n, self.norms + n + n_rows
        for i in range(n_rows):
            self.roots[i] = sqrt(owner.weights[i])
        self.use(transient(n * self.stride + 8, False), 2 * n)  # Only a successor touches the second half.

    cdef use(self, cnp.ndarray memory, int64_t n_slots):
        """Begin anew, without any copy."""
        self.memory, self.slot_flags = memory, zeros(n_slots, cnp.NPY_INT64)
        self.first, self.is_taken, self.next_slot = <float*>aligned(memory), integers(self.slot_flags), 0
        memset(self.slots, -1, self.panel.count * sizeof(int64_t))

    cdef take_over(self, UnitColumns earlier, const int64_t* places):
        """Go on with the copies and the memory of `earlier`, if all columns fit into that."""
        cdef int64_t j
        if self.panel.count > length(earlier.slot_flags):
            return
        self.use(earlier.memory, length(earlier.slot_flags))
        for j in range(self.panel.count):
            if places[j] >= 0 and earlier.slots[places[j]] >= 0:
                self.slots[j], self.norms[j] = earlier.slots[places[j]], earlier.norms[places[j]]
                self.is_taken[self.slots[j]] = True

    cdef const float* column(self, int64_t j) noexcept nogil:
        cdef int64_t i, n_rows = self.panel.m.n_rows
        if self.slots[j] >= 0:
            return self.first + self.slots[j] * self.stride
        while self.is_taken[self.next_slot]:
            self.next_slot += 1
        self.slots[j], self.is_taken[self.next_slot] = self.next_slot, True
        cdef float* out = self.first + self.slots[j] * self.stride
        cdef double* column = self.spare
        cdef int64_t begin = column_at(self.panel.column, j) * n_rows, end = begin + n_rows
        cdef Lines line = Lines(self.panel.m.values, NULL, &begin, &end, 1, self.panel.m.single, False, False)
        simd.standardize(&line, self.means[j], 1, self.roots, column)
        self.norms[j] = sqrt(simd.dot(n_rows, column, column))
        cdef double unit = 1 / self.norms[j] if self.norms[j] else 0
        for i in range(n_rows):
            out[i] = <float>(column[i] * unit)
        memset(out + n_rows, 0, (self.stride - n_rows) * sizeof(float))
        return out

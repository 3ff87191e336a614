"""The working columns of a multinomial model as sweeps in lanes read them, if groups span all classes."""

cimport numpy as cnp
from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint8_t

from farsa._kernels.arrays cimport address, aligned, doubles, integers, length, transient, zeros
from farsa._kernels.cpu cimport LANES, Entry, LaneGroup, Variable, simd
from farsa._kernels.groups cimport SparseGroups
from farsa._kernels.lane_copy cimport LaneCopy
from farsa._kernels.panel cimport Panel, column_at
from farsa._kernels.storage cimport Layout, index_at, line_start, value_at
from farsa._kernels.ties cimport padded_rows


cdef class ClassCopy(LaneCopy):
    """To the sweeps, all classes are one output, and the intercepts are a column of ones among the others.

    Each class has all columns of the `panel`. The rows have `weights`, and `chances` by class.
    """

    def __init__(self, Panel panel, cnp.ndarray weights, const double[:, ::1] chances, cnp.ndarray scales,
                 cnp.ndarray diagonal, SparseGroups groups):
        cdef int64_t n_classes = chances.shape[0], n_rows = panel.n_rows, size = length(diagonal)
        self.size, self.count, self.n_variables = size, n_classes * panel.count, size + 1
        self.n_outputs, self.n_groups, self.width = 1, groups.n_groups, n_classes
        self.columns.n_classes, self.columns.n_rows = n_classes, padded_rows(n_classes * n_rows)
        self.places = integers(indices := zeros(2 * size + 2, cnp.NPY_INT64))
        self.outputs, self.firsts = self.places + size, self.places + 2 * size
        self.firsts[1] = self.n_variables
        self.scales = doubles(vectors := zeros(3 * size + self.n_groups + 2 * n_rows))
        self.inverses, self.offsets = self.scales + size, self.scales + 2 * size
        self.reaches, self.diagonal = self.scales + 3 * size, doubles(diagonal)
        self.groups = <LaneGroup*>address(group_memory := zeros(self.n_groups * sizeof(LaneGroup) // 8))
        variables = zeros(self.n_variables * sizeof(Variable) // 8 + 8)
        self.columns.variables = <Variable*>aligned(variables)
        self.columns.values = aligned(entries := transient(panel.entries + n_rows + 8, False))
        n_floats = (LANES + 2 * n_rows + size) * n_classes + self.columns.n_rows + n_rows
        self.columns.moves = <float*>address(floats := zeros(n_floats, cnp.NPY_FLOAT32))
        self.columns.chances = self.columns.moves + LANES * n_classes
        self.columns.crosses = self.columns.chances + 2 * n_rows * n_classes
        self.ones = self.columns.crosses + size * n_classes  # They stay zero.
        self.columns.is_read = <uint8_t*>(self.ones + self.columns.n_rows)
        cdef const double* weight = doubles(weights)
        cdef const double* scale = doubles(scales)
        with nogil:
            self.take_rows(weight, chances, self.reaches + self.n_groups)
            self.take_columns(panel, groups, scale, self.reaches + self.n_groups)
        scratch = self.take_groups(groups)
        self.arrays = indices, vectors, diagonal, group_memory, variables, entries, floats, scratch

    cdef void take_rows(self, const double* weights, const double[:, ::1] chances,
                        double* rows) noexcept nogil:
        """`rows` gets the roots of their weights, and then their curvatures in all classes together."""
        cdef int64_t i, k, n_classes = chances.shape[0], n_rows = chances.shape[1]
        cdef float* own
        cdef double chance
        for i in range(n_rows):
            rows[i], own = sqrt(weights[i]), self.columns.chances + 2 * i * n_classes
            for k in range(n_classes):
                chance = chances[k, i] if chances[k, i] > 1e-12 else 0  # Products would be subnormal.
                own[k], own[n_classes + k] = chance, sqrt(chance)
                rows[n_rows + i] += weights[i] * chance * (1 - chance)

    cdef void take_columns(self, Panel panel, SparseGroups groups, const double* scales,
                           const double* rows) noexcept nogil:
        """Group by group. Those of the first class stand for all."""
        cdef int64_t g, i, j, place = 0
        for g in range(self.n_groups):
            self.groups[g].first = place
            for i in range(groups.start[g], groups.start[g + 1]):
                if (j := groups.member[i]) < panel.count:
                    self.take_column(panel, j, scales[j] or 1, rows, place)
                elif j == self.count:
                    self.take_column(panel, -1, 1, rows, place)
                place += self.width * (j < panel.count or j == self.count)
            self.groups[g].end = place

    cdef void take_column(self, Panel panel, int64_t column, double scale, const double* rows,
                          int64_t place) noexcept nogil:
        """The column -1 is the intercepts'. A dense one is centred, to keep it apart from that."""
        cdef Layout m = panel.m
        cdef Variable* v = self.columns.variables + place
        cdef Entry* entries = <Entry*>self.columns.values
        cdef int64_t at, i, j, k, first = 0, last = panel.n_rows, end = v.begin
        cdef double mean = 0, value
        if column >= 0:
            first = line_start(&m, column_at(panel.column, column))
            last = line_start(&m, column_at(panel.column, column) + 1)
        if column >= 0 and panel.intercept and m.indices == NULL:
            for at in range(first, last):
                mean += rows[panel.n_rows + at - first] * value_at(&m, at)
            mean /= simd.sum(panel.n_rows, rows + panel.n_rows) or 1
        for at in range(first, last):
            i = index_at(&m, at) if column >= 0 and m.indices else at - first
            value = rows[i] * (value_at(&m, at) - mean if column >= 0 else 1) / scale
            entries[end].row, entries[end].value = i, value
            end += value * value > 1e-24
        for k in range(self.width):
            j = k * panel.count + column if column >= 0 else self.count + k
            self.places[j], self.outputs[j], v[k + 1].begin = place + k, k, end
            self.scales[j], self.inverses[j] = scale, 1 / scale
            self.offsets[j] = panel.centre[column] - mean if column >= 0 and panel.intercept else 0
        simd.cross_classes(&self.columns, place)

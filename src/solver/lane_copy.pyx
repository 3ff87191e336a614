"""The working columns of all outputs as sweeps in lanes read them: in float32, weighed and scaled."""

cimport numpy as cnp
from libc.math cimport fabs, sqrt
from libc.string cimport memset

from farsa._kernels.arrays cimport address, aligned, doubles, empty, integers, length, transient, zeros
from farsa._kernels.cpu cimport BUNDLE, Entry, Lines, simd
from farsa._kernels.floats cimport float_dot
from farsa._kernels.panel cimport column_at
from farsa._kernels.storage cimport Layout, index_at, line_start, value_at
from farsa._kernels.ties cimport padded_rows
from farsa._kernels.tuning cimport SINGLE_ERROR

# A row with a smaller share of the weight is left out. Its products would be subnormal, and so slow.
cdef double LEAST_SHARE = 1e-24


cdef class LaneCopy:
    """Each output has one of `panels`, which are by columns, and a row of `weights`.

    `means` and `scales` are those of the coefficients' columns. If they are `centred`, an intercept or the
    loss itself takes up a shift of the margins.
    """

    def __init__(self, list panels, cnp.ndarray weights, cnp.ndarray means, cnp.ndarray scales, bint centred):
        cdef Panel panel = panels[0]
        cdef int64_t k, j, filled, first = 0, entries = 0, n_rows = panel.n_rows, n_outputs = len(panels)
        cdef bint is_sparse = panel.m.indices != NULL
        cdef int64_t stride = padded_rows(n_rows)
        self.count, self.n_outputs, self.width = length(means), n_outputs, 1 if is_sparse else BUNDLE
        self.size = self.count + n_outputs * panel.intercept
        self.places = integers(indices := zeros(2 * self.size + n_outputs + 1, cnp.NPY_INT64))
        self.outputs, self.firsts = self.places + self.size, self.places + 2 * self.size
        for k, panel in enumerate(panels):
            filled = (panel.count + self.width - 1) // self.width * self.width
            self.firsts[k + 1] = self.firsts[k] + filled + 1
            entries += panel.entries if is_sparse else filled * stride // 2
        self.n_variables = self.firsts[n_outputs]
        variables = zeros(self.n_variables * sizeof(Variable) // 8 + 8)
        values, ones = transient(entries + 8, False), zeros(n_outputs * stride, cnp.NPY_FLOAT32)
        self.columns = LaneColumns(<Variable*>aligned(variables), aligned(values), stride, is_sparse)
        self.scales = doubles(vectors := zeros(4 * self.size))
        self.offsets, self.diagonal = self.scales + self.size, self.scales + 2 * self.size
        self.inverses = self.scales + 3 * self.size
        self.arrays, self.ones = (indices, variables, values, ones, vectors), <float*>address(ones)
        for j in range(self.count):
            self.scales[j] = doubles(scales)[j] or 1
        cdef double* scratch = doubles(_scratch := empty(2 * n_rows))
        cdef const double* weight = doubles(weights)
        cdef const double* mean = doubles(means)
        for k, panel in enumerate(panels):
            with nogil:
                self.copy_output(panel, k, first, weight + k * n_rows, mean, centred, scratch)
            first += panel.count
        for j in range(self.size):
            self.inverses[j] = 1 / self.scales[j]

    cdef void copy_output(self, Panel panel, int64_t output, int64_t first, const double* weights,
                          const double* means, bint is_centred, double* scratch) noexcept nogil:
        """Its coordinates begin at `first`. Variables that fill up a bundle have columns of zeros."""
        cdef int64_t i, j, line, n_rows = panel.n_rows
        cdef Variable* variables = self.columns.variables
        cdef Variable* v = variables + self.firsts[output]
        cdef double total = max(simd.sum(n_rows, weights), 1e-280), root = sqrt(total), mean, unit, centre
        cdef double* roots = scratch + n_rows
        cdef double[2] moments
        for i in range(n_rows):
            roots[i] = sqrt(weights[i]) / root if weights[i] > LEAST_SHARE * total else 0
            self.ones[output * self.columns.n_rows + i] = roots[i] if is_centred else 0
        v.begin = (v - 1).begin if output else 0
        for i in range(panel.count):
            j, line = first + i, column_at(panel.column, i)
            mean, unit = means[j] if is_centred and not self.columns.is_sparse else 0, root / self.scales[j]
            if self.columns.is_sparse:
                v[1].begin = self.copy_sparse(panel, line, roots, unit, v, moments)
            else:
                v[1].begin = self.copy_dense(panel, line, roots, mean, unit, v, scratch, moments)
                self.find_crosses(v, i % BUNDLE)
            v.mean = moments[0] if is_centred else 0
            v.curvature = max(moments[1] - v.mean * v.mean, 0) + SINGLE_ERROR * moments[1] + 1e-20
            self.offsets[j] = panel.centre[i] - mean if panel.intercept else 0
            centre = self.offsets[j] * unit
            self.diagonal[j] = fabs((1 + SINGLE_ERROR) * moments[1] + centre * (centre - 2 * moments[0]))
            self.diagonal[j] *= self.scales[j] ** 2
            self.places[j], self.outputs[j], v = v - variables, output, v + 1
        while v - variables < self.firsts[output + 1] - 1:
            memset(<float*>self.columns.values + v.begin, 0, self.columns.n_rows * sizeof(float))
            v.curvature, v[1].begin, v = 1, v.begin + self.columns.n_rows, v + 1
        if panel.intercept:
            j = self.count + output
            self.places[j], self.outputs[j], self.scales[j] = v - variables, output, root
            self.diagonal[j] = 2 * total  # with room for the anchor of a multinomial model

    cdef void find_crosses(self, Variable* v, int64_t count) noexcept nogil:
        """With so many columns before it."""
        cdef const float* values = <float*>self.columns.values
        cdef int64_t i
        for i in range(count):
            v.crosses[i] = float_dot(self.columns.n_rows, values + v.begin, values + (v - count + i).begin)

    cdef int64_t copy_sparse(self, Panel panel, int64_t line, const double* roots, double unit, Variable* v,
                             double* moments) noexcept nogil:
        """Returns where it ends. `moments` get its products with `roots` and with itself."""
        cdef Layout m = panel.m
        cdef Entry* entries = <Entry*>self.columns.values
        cdef int64_t at, i, end = v.begin
        cdef double total = 0, squares = 0, value
        for at in range(line_start(&m, line), line_start(&m, line + 1)):
            i = index_at(&m, at)
            value = roots[i] * unit * value_at(&m, at)
            entries[end].row, entries[end].value = i, value
            end, total, squares = end + (value != 0), total + value * roots[i], squares + value * value
        moments[0], moments[1] = total, squares
        return end

    cdef int64_t copy_dense(self, Panel panel, int64_t line, const double* roots, double mean, double unit,
                            Variable* v, double* scratch, double* moments) noexcept nogil:
        """The same for a dense column, less its `mean`."""
        cdef int64_t i, n_rows = panel.n_rows, begin = line * n_rows, end = begin + n_rows
        cdef Lines column = Lines(panel.m.values, NULL, &begin, &end, 1, panel.m.single, False, False)
        cdef float* out = <float*>self.columns.values + v.begin
        simd.standardize(&column, mean, unit, roots, scratch)
        moments[0], moments[1] = simd.dot(n_rows, scratch, roots), simd.dot(n_rows, scratch, scratch)
        for i in range(n_rows):
            out[i] = scratch[i]
        memset(out + n_rows, 0, (self.columns.n_rows - n_rows) * sizeof(float))
        return v.begin + self.columns.n_rows

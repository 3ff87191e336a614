"""The working columns of all outputs as sweeps in lanes read them: in float32, weighed and scaled."""

cimport numpy as cnp
from libc.math cimport fabs, sqrt
from libc.string cimport memset

from farsa._kernels.arrays cimport address, aligned, doubles, empty, integers, length, transient, zeros
from farsa._kernels.cpu cimport (
    BUNDLE, CALLS, LANES, MOST_PARTS, WIDE_BUNDLE, Coded, Entry, Lines, Moments, parallel, parts_for, share,
    simd,
)
from farsa._kernels.floats cimport float_dot
from farsa._kernels.panel cimport column_at
from farsa._kernels.storage cimport Layout, index_at, line_start, value_at
from farsa._kernels.ties cimport padded_rows
from farsa._kernels.tuning cimport SINGLE_ERROR

# A row with a smaller share of the weight is left out. Its products would be subnormal, and so slow.
cdef double LEAST_SHARE = 1e-24


cdef void measure_part(void* context, int part, int parts) noexcept nogil:
    (<LaneCopy>context).measure(part, parts)


cdef class LaneCopy:
    """Each output has one of `panels`, which are by columns, and a row of `weights`.

    `means` and `scales` are those of the coefficients' columns. If they are `centred`, an intercept or the
    loss itself takes up a shift of the margins. There may be `groups` if there is one output, unless
    the panel is coded. Such columns are not copied.
    """

    def __init__(self, list panels, cnp.ndarray weights, cnp.ndarray means, cnp.ndarray scales, bint centred,
                 SparseGroups groups=None):
        cdef Panel panel = panels[0]
        cdef int64_t k, j, first = 0, entries = 0, n_rows = panel.n_rows, stride = padded_rows(n_rows)
        cdef bint is_sparse = panel.m.indices != NULL
        self.count, self.n_outputs = length(means), len(panels)
        self.width = 1 if is_sparse else WIDE_BUNDLE if panel.m.coded else BUNDLE
        self.size = self.count + self.n_outputs * panel.intercept
        self.n_groups = 0 if groups is None else groups.n_groups - panel.intercept
        padding = (self.n_outputs + self.n_groups + 1) * (self.width + 1)
        indices = zeros(3 * self.size + padding, cnp.NPY_INT64)
        self.places, self.outputs = integers(indices), integers(indices) + self.size
        self.firsts, self.owners = self.outputs + self.size, self.outputs + self.size + self.n_outputs + 1
        group_memory = zeros(self.n_groups * sizeof(LaneGroup) // 8)
        self.groups = NULL if groups is None else <LaneGroup*>address(group_memory)
        for k, panel in enumerate(panels):
            self.lay_out(k, first, panel.count, groups)
            first, entries = first + panel.count, entries + panel.entries
        self.n_variables = self.firsts[self.n_outputs]
        variables = zeros(self.n_variables * sizeof(Variable) // 8 + 8)
        if coded := panels if panel.m.coded else None:
            values = self.take_coded(panel)
        else:
            values = transient((entries if is_sparse else self.n_variables * stride // 2) + 8, False)
        self.columns.variables, self.columns.values = <Variable*>aligned(variables), aligned(values)
        self.columns.n_rows, self.columns.is_sparse = stride, is_sparse
        self.ones = <float*>address(ones := zeros(self.n_outputs * stride, cnp.NPY_FLOAT32))
        self.scales = doubles(vectors := zeros(4 * self.size + self.n_groups))
        self.inverses, self.offsets = self.scales + self.size, self.scales + 2 * self.size
        self.diagonal, self.reaches = self.scales + 3 * self.size, self.scales + 4 * self.size
        for j in range(self.count):
            self.scales[j] = doubles(scales)[j] or 1
        cdef double* scratch = doubles(_scratch := empty(2 * n_rows))
        cdef const double* weight = doubles(weights)
        cdef const double* mean = doubles(means)
        first = 0
        for k, panel in enumerate(panels):
            with nogil:
                self.copy_output(panel, k, first, weight + k * n_rows, mean, centred, scratch)
            first += panel.count
        for j in range(self.size):
            self.inverses[j] = 1 / self.scales[j]
        rays = None if groups is None else self.take_groups(groups)
        self.arrays = indices, variables, values, ones, vectors, group_memory, rays, coded
        for k in range(LANES):
            self.levers[k] = 1

    cdef cnp.ndarray take_coded(self, Panel panel):
        """Returns the memory. It begins with the scratch."""
        cdef int64_t stride = padded_rows(panel.n_rows), floats = (1 + LANES + self.n_outputs) * stride
        memory = zeros((floats + self.n_variables * (sizeof(Coded) // 4 + WIDE_BUNDLE)) // 2 + 8)
        self.roots = <float*>aligned(memory) + (1 + LANES) * stride
        self.columns.coded = <Coded*>(self.roots + self.n_outputs * stride)
        self.columns.crosses = <float*>(self.columns.coded + self.n_variables)
        self.columns.n_coded, self.columns.parallel = panel.n_rows, parallel
        self.columns.parts = min(parts_for(WIDE_BUNDLE * panel.n_rows, panel.n_threads), <int>MOST_PARTS)
        return memory

    def keep_rays(self):
        """Make room for the images of the groups' rays. The columns must be dense."""
        memory = transient(self.n_groups * self.columns.n_rows * LANES // 2 + 8, False)
        self.arrays, self.columns.rays = (self.arrays, memory), <float*>aligned(memory)

    def weigh(self, const double[:, ::1] shares):
        """In each lane, a row keeps only its share of its weight. There must be one output."""
        cdef int64_t i, rows = self.columns.n_rows + self.n_variables * WIDE_BUNDLE * (self.roots != NULL)
        memory = zeros((rows * LANES * sizeof(float) + self.n_variables * sizeof(Moments)) // 8 + 8)
        self.arrays, self.columns.weights = (self.arrays, memory), <float*>aligned(memory)
        self.columns.crosses = self.columns.weights + self.columns.n_rows * LANES
        self.columns.moments = <Moments*>(self.columns.weights + rows * LANES)
        with nogil:
            for i in range(shares.shape[0] * LANES):
                self.columns.weights[i] = (&shares[0, 0])[i] if (&shares[0, 0])[i] > SINGLE_ERROR**2 else 0
            self.take_moments()

    cdef void take_moments(self) noexcept nogil:
        cdef double[LANES] squares
        cdef Moments* own
        cdef float whole
        cdef int64_t i, k
        memset(squares, 0, sizeof(squares))
        for i in range(self.columns.n_rows):
            for k in range(LANES):
                squares[k] += self.ones[i] * self.ones[i] * self.columns.weights[i * LANES + k]
        for k in range(LANES):
            self.levers[k] = 1 / sqrt(squares[k]) if squares[k] else 0
        weigh_all = simd.weigh_coded if self.roots else simd.weigh_columns
        weigh_all(&self.columns, self.n_variables - 1, self.ones)
        for i in range(self.n_variables - 1):
            own, whole = self.columns.moments + i, self.columns.variables[i].curvature
            for k in range(LANES):
                own.mean[k] *= self.levers[k]
                own.curvature[k] = max(1.0001 * own.curvature[k] - own.mean[k] ** 2, SINGLE_ERROR * whole)

    cdef void follow_lane(self, int64_t lane) noexcept nogil:
        """Give all lanes the weights of this one."""
        cdef float* row = self.columns.weights
        cdef float value
        cdef int64_t k
        while row and row < <float*>(self.columns.moments + self.n_variables):
            value = row[lane]
            for k in range(LANES):
                row[k] = value
            row += LANES
        for k in range(LANES):
            self.levers[k] = self.levers[lane]

    cdef void lay_out(self, int64_t output, int64_t first, int64_t count, SparseGroups groups) noexcept:
        """An output's coordinates, or each group's, begin a bundle. Then comes the intercept's variable."""
        cdef int64_t g, i, place = self.firsts[output]
        for g in range(1 if groups is None else self.n_groups):
            if groups is not None:
                first, self.groups[g].first = groups.start[g], place
                count = groups.start[g + 1] - first
            for i in range((count + self.width - 1) // self.width * self.width):
                self.owners[place] = first + i if i < count else -1
                if groups is not None and i < count:
                    self.owners[place] = groups.member[first + i]
                place += 1
            if groups is not None:
                self.groups[g].end = place
        self.firsts[output + 1] = place + 1

    cdef object take_groups(self, SparseGroups groups):
        """Give the variables their units. Returns the memory of the scratch."""
        cdef int64_t g, i, j, most = 0
        cdef Variable* v = self.columns.variables
        for g in range(self.n_groups):
            for i in range(groups.start[g], groups.start[g + 1]):
                j = groups.member[i]
                self.reaches[g] = max(self.reaches[g], groups.unit[j] * self.inverses[j])
            for i in range(groups.start[g], groups.start[g + 1]):
                j = groups.member[i]
                v[self.places[j]].unit = (groups.unit[j] * self.inverses[j] / self.reaches[g]) ** 2 + 1e-30
            most = max(most, v[self.groups[g].end].begin - v[self.groups[g].first].begin)
        memory = zeros((self.columns.n_rows + most * self.columns.is_sparse + 2) * LANES // 2)
        self.columns.scratch = <float*>aligned(memory)
        return memory

    cdef void copy_output(self, Panel panel, int64_t output, int64_t first, const double* weights,
                          const double* means, bint is_centred, double* scratch) noexcept nogil:
        """Its coordinates begin at `first`. Variables that fill up a bundle have columns of zeros."""
        cdef int64_t i, j, line, n_rows = panel.n_rows, last = self.firsts[output + 1] - 1
        cdef Variable* v = self.columns.variables + self.firsts[output]
        cdef double total = max(simd.sum(n_rows, weights), 1e-280), root = sqrt(total), mean, unit, centre
        cdef double* roots = scratch + n_rows
        cdef double[2] moments
        for i in range(n_rows):
            roots[i] = sqrt(weights[i]) / root if weights[i] > LEAST_SHARE * total else 0
            self.ones[output * self.columns.n_rows + i] = roots[i] if is_centred else 0
        if self.roots:
            self.recode(panel, output, first, roots, means if is_centred else NULL, root)
        v.begin = (v - 1).begin if output else 0
        for i in range(self.firsts[output], last):
            v, j = self.columns.variables + i, self.owners[i]
            v.curvature = v.unit = 1
            if j < 0:
                if not self.roots:
                    memset(<float*>self.columns.values + v.begin, 0, self.columns.n_rows * sizeof(float))
                v[1].begin = v.begin + self.columns.n_rows
                continue
            mean, unit = means[j] if is_centred and not self.columns.is_sparse else 0, root / self.scales[j]
            line, self.places[j], self.outputs[j] = column_at(panel.column, j - first), i, output
            if self.columns.is_sparse:
                v[1].begin = self.copy_sparse(panel, line, roots, unit, v, moments)
            elif self.roots:
                v[1].begin, moments[0] = v.begin + self.columns.n_rows, v.mean
                moments[1] = self.columns.crosses[i * WIDE_BUNDLE + (i - self.firsts[output]) % WIDE_BUNDLE]
            else:
                v[1].begin = self.copy_dense(panel, line, roots, mean, unit, v, scratch, moments)
                self.find_crosses(v, (i - self.firsts[output]) % BUNDLE)
            v.mean = moments[0] if is_centred else 0
            v.curvature = max(moments[1] - v.mean * v.mean, 0) + SINGLE_ERROR * moments[1] + 1e-20
            self.offsets[j] = panel.centre[j - first] - mean if panel.intercept else 0
            centre = self.offsets[j] * unit
            self.diagonal[j] = fabs((1 + SINGLE_ERROR) * moments[1] + centre * (centre - 2 * moments[0]))
            self.diagonal[j] *= self.scales[j] ** 2
        if panel.intercept:
            j = self.count + output
            self.places[j], self.outputs[j], self.scales[j] = last, output, root
            self.diagonal[j] = 2 * total  # with room for the anchor of a multinomial model

    cdef void turn_to(self, int64_t output) noexcept nogil:
        self.output = output
        self.columns.roots = self.roots + output * self.columns.n_rows if self.roots else NULL

    cdef void recode(self, Panel panel, int64_t output, int64_t first, const double* roots,
                     const double* means, double root) noexcept nogil:
        """Centre and scale the coded columns of an output, and find their means and their cross products."""
        cdef Coded* own
        cdef double mean, unit
        cdef int64_t i, j, k
        for i in range(panel.n_rows):
            self.roots[output * self.columns.n_rows + i] = roots[i]
        for i in range(self.firsts[output], self.firsts[output + 1] - 1):
            j, own = max(self.owners[i], first), self.columns.coded + i
            mean, unit = means[j] if means else 0, root / self.scales[j] if self.owners[i] >= 0 else 0
            own[0] = panel.m.coded[column_at(panel.column, j - first)]
            if own.kind == CALLS:
                for k in range(4):
                    own.values[k] = (own.values[k] - mean) * unit
            else:
                own.values[0], own.values[1] = own.values[0] + mean / own.values[1], own.values[1] * unit
        self.turn_to(output)
        parallel(measure_part, <void*>self, self.columns.parts)

    cdef void measure(self, int part, int parts) noexcept nogil:
        cdef double products[WIDE_BUNDLE * (WIDE_BUNDLE + 1)]
        cdef int64_t bundle, i, b, c, first = self.firsts[self.output]
        cdef int64_t count = (self.firsts[self.output + 1] - first) // WIDE_BUNDLE
        for bundle in range(share(count, part, parts), share(count, part + 1, parts)):
            simd.measure_coded(&self.columns, first + bundle * WIDE_BUNDLE, products)
            for b in range(WIDE_BUNDLE):
                i = first + bundle * WIDE_BUNDLE + b
                self.columns.variables[i].mean = products[b * (WIDE_BUNDLE + 1) + WIDE_BUNDLE]
                for c in range(WIDE_BUNDLE):
                    self.columns.crosses[i * WIDE_BUNDLE + c] = products[b * (WIDE_BUNDLE + 1) + c]

    cdef void sweep(self, const int64_t* order, int64_t count, float* image, Seen* seen,
                    int mode) noexcept nogil:
        (simd.sweep_coded if self.roots else simd.sweep_lanes)(&self.columns, order, count, image, seen, mode)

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

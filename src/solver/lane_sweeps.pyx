"""Coordinate descent in all lanes at once: one reading of a column serves eight problems."""

cimport numpy as cnp
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, ceil, fabs, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from farsa._kernels.arrays cimport aligned, doubles, empty, integers, lanes_of, length, transient
from farsa._kernels.cpu cimport (
    IN_BOX, LANES, MOVES, NO_BOX, ONLY_LOOK, LaneGroup, Seen, Span, Variable, shuffle, simd,
)
from farsa._kernels.groups cimport SparseGroups
from farsa._kernels.lane_copy cimport LaneCopy
from farsa._kernels.minimizer cimport Batch, Goal, Minimizer
from farsa._kernels.operators cimport Operator
from farsa._kernels.penalty cimport clip
from farsa._kernels.subproblem cimport Subproblem, can_move
from farsa._kernels.ties cimport Ties
from farsa._kernels.tuning cimport (
    FEW_STEPS, HOT, LANE_VISIT, LONG_ROW, LONGEST_MOVE, MANY_STEPS, MOST_PRODUCTS, NEAR_GROUP, NEIGHBOURS,
    SINGLE_ERROR,
)

# It stands for inf, and its square is still a float32.
cdef double HUGE = 1e18


ctypedef struct Lane:
    bint is_used, is_open
    Goal goal
    double unit                # of its variables, which keeps them in float32's range
    double first, last, total  # gains: of its first sweep, of its last, and in all
    double size                # the most that its steps' squares have been
    double first_error         # as its first sweep saw it. That was too much, however small it looked.
    bint is_near               # enough to its minimum for any use but a proof


cdef inline float rounded(double value) noexcept nogil:
    return min(max(value, -HUGE), HUGE)


cdef inline double ridge_of(const Batch* batch, int64_t j, int64_t k) noexcept nogil:
    cdef double fixed = batch.l2[j] if batch.l2 else 0
    return min(fixed + batch.rates[j] * batch.factors[k], DBL_MAX) if batch.rates else fixed


cdef inline bint is_rough(const Lane* lane) noexcept nogil:
    """Whether no proof can rest on its step."""
    return lane.is_used and (lane.goal.violation == INFINITY or lane.total >= lane.goal.gap)


cdef void judge(Lane* lane, const Seen* seen, int k, int64_t sweeps) noexcept nogil:
    """A sweep sees each residual before it mends it, so what is left is forecast.

    Gains that have taken long to fall will go on for about as long again. A prediction may ignore that.
    """
    cdef double square = lane.unit * lane.unit, gain = seen.gain[k] * square
    cdef double rate = min(gain / lane.last, 0.9) if lane.last else 0.9
    cdef bint is_prediction = lane.goal.violation == INFINITY
    cdef double tail = 0 if is_prediction else sweeps - FEW_STEPS
    cdef double left = gain * max(rate / (1 - rate), tail)
    cdef double error = seen.gap[k] * square / lane.goal.gap + seen.worst[k] / lane.goal.violation
    lane.last, lane.total, lane.size = gain, lane.total + gain, max(lane.size, seen.size[k])
    lane.first, lane.first_error = lane.first or gain, lane.first_error or error
    cdef double scale = lane.first if is_prediction else lane.total
    lane.is_near = left < lane.goal.gap / 10 or gain * max(rate, tail / 10) <= lane.goal.share * scale
    lane.is_open = not (lane.is_near if is_rough(lane) else error * sqrt(rate) < min(1, lane.first_error / 2))
    lane.is_open &= seen.gain[k] > (SINGLE_ERROR / 10) ** 2 * lane.size


cdef bint are_near(const Lane* lanes) noexcept nogil:
    cdef int k
    for k in range(LANES):
        if lanes[k].is_open and not lanes[k].is_near:
            return False
    return True


cdef bint should_wait(const Lane* lanes, int64_t sweeps, double patience) noexcept nogil:
    """The digits of a proof take twice as many sweeps again. The rough lanes would need them once more."""
    cdef double balance = 0
    cdef int k
    for k in range(LANES):
        balance += 2 * sweeps if is_rough(lanes + k) else -patience if lanes[k].is_used else 0
    return balance > 0


cdef double minimize_span(const Span* span, int k, float* lengths) noexcept nogil:
    """In lane k, by elimination. Returns about the gain.

    A move that adds only rounding error to the later ones is left out.
    """
    cdef double matrix[MOVES][MOVES]
    cdef double[MOVES] found
    cdef double longest = LONGEST_MOVE, gain = 0
    cdef int a, b, c
    for a in range(MOVES):
        found[a] = -span.slopes[a][k]
        for b in range(a + 1):
            matrix[a][b] = span.curvatures[a][b][k]
            for c in range(b):
                matrix[a][b] -= matrix[a][c] * matrix[b][c] / matrix[c][c]
            found[a] -= matrix[a][b] * found[b] / matrix[b][b] if b < a else 0
        if not matrix[a][a] > 10 * SINGLE_ERROR * fabs(span.curvatures[a][a][k]):
            matrix[a][a] = INFINITY
        gain += found[a] * found[a] / matrix[a][a] / 2
    for a in reversed(range(MOVES)):
        for b in range(a + 1, MOVES):
            found[a] -= matrix[b][a] * found[b]
        found[a] /= matrix[a][a]
        longest = max(longest, fabs(found[a]))
    for a in range(MOVES if fabs(found[0]) < INFINITY else 0):
        lengths[a * LANES + k] = found[a] * (LONGEST_MOVE / longest)
    return gain * (LONGEST_MOVE / longest) if gain < INFINITY else 0


cdef class LaneSweeps(Minimizer):
    """It sweeps one output after another, each with its intercept at its best. Solves start at x.

    Without `ties` there is one output. The state is then its image.
    Each row of `alike` has a coordinate of each output, and f does not change if all of those move alike.
    """

    cdef LaneCopy copy
    cdef Ties ties
    cdef Variable* variables
    cdef object arrays
    cdef int64_t n_kept, n_state  # rows of the state
    cdef float* moved             # the state
    cdef float* image
    cdef float* marks[MOVES]      # the state and then the steps, before the last sweep and earlier ones
    cdef float* taken             # the steps before the last `rebase`
    cdef double* norms            # the gradients of the groups' norms at x, or NULL
    cdef int64_t* order           # of the bundles, whatever their groups
    cdef int64_t* hot             # those that are revisited; or the groups, for sweeps over their rays
    cdef LaneGroup** group_of     # each variable
    cdef const int64_t* alike
    cdef int64_t n_alike
    cdef uint64_t random
    cdef double cost, revisited
    cdef Lane lanes[LANES]
    cdef int mode
    cdef bint keeps_order, shuffles  # as a rule; and in this sweep

    def __init__(self, Operator hessian, LaneCopy copy, Ties ties, cnp.ndarray alike=None):
        super().__init__(hessian)
        cdef int64_t k, i, n_rows = copy.columns.n_rows, count = copy.n_variables
        self.copy, self.ties, self.variables, self.has_lanes = copy, ties, copy.columns.variables, True
        self.alike, self.n_alike = integers(alike), 0 if alike is None else length(alike)
        self.lanes_differ = copy.columns.weights != NULL
        self.diagonal, self.n_kept, self.mode = copy.diagonal, copy.n_outputs * n_rows, NO_BOX
        self.n_state = self.n_kept + (0 if ties is None else ties.n_lost)
        floats = transient(((MOVES + 1) * (self.n_state + count) + n_rows + 2) * LANES // 2, False)
        self.order = integers(indices := empty(3 * count, cnp.NPY_INT64))
        self.group_of = <LaneGroup**>(self.order + 2 * count)
        self.norms = doubles(norms := lanes_of(self.size, True) if copy.groups else None)
        self.arrays, self.moved = (floats, indices, norms, alike), <float*>aligned(floats)
        self.taken, self.hot = self.moved + self.n_state * LANES, self.order + count
        for k in range(MOVES):
            self.marks[k] = self.moved + (k + 1) * (self.n_state + count) * LANES
        self.image = self.moved + (0 if ties is None else (MOVES + 1) * (self.n_state + count) * LANES)
        memset(self.image, 0, n_rows * LANES * sizeof(float))
        for k in range(copy.n_outputs):
            for i in range(self.n_bundles(k)):
                self.order[copy.firsts[k] + i] = copy.firsts[k] + i * copy.width
                self.cost += self.cost_of(copy.firsts[k] + i * copy.width)
        for i in range(copy.n_groups):
            self.hot[i] = i
            for k in range(copy.groups[i].first, copy.groups[i].end):
                self.group_of[k] = copy.groups + i
        # One order suits extrapolation. But it crawls where many columns are alike, as long rows allow.
        self.keeps_order = self.variables[count - 1].begin < LONG_ROW * self.n_kept

    cdef inline int64_t n_bundles(self, int64_t output) noexcept nogil:
        return (self.copy.firsts[output + 1] - 1 - self.copy.firsts[output]) // self.copy.width

    cdef inline double cost_of(self, int64_t place) noexcept nogil:
        cdef const Variable* v = self.variables + place
        cdef double entries = v[self.copy.width].begin - v.begin
        return entries * max(self.copy.columns.n_classes, 1) + LANE_VISIT * self.copy.width

    cdef inline Variable* intercept(self, int64_t output) noexcept nogil:
        return self.variables + self.copy.firsts[output + 1] - 1

    cdef inline const float* ones(self, int64_t output) noexcept nogil:
        return self.copy.ones + output * self.copy.columns.n_rows

    cdef void take_units(self, Subproblem base, const Batch* batch, double* inverses) noexcept nogil:
        """A lane's unit is the size of its slopes. A lane that is left alone has an inverse of 0."""
        cdef double[LANES] squares
        cdef double x, size
        cdef bint is_used
        cdef int64_t j, k
        memset(squares, 0, sizeof(squares))
        self.mode = NO_BOX
        for j in range(self.size):
            if not can_move(base, j) and base.lowers[j] == 0:
                continue
            for k in range(LANES):
                x, size = fabs(batch.x[j * LANES + k]), fabs(batch.gradients[j * LANES + k])
                size += ridge_of(batch, j, k) * x + base.lams[j] * batch.factors[k] if x else 0
                squares[k] += (size * self.copy.inverses[j]) ** 2
            if base.lowers[j] > -INFINITY or base.uppers[j] < INFINITY:
                self.mode = IN_BOX
        for k in range(LANES):
            is_used = batch.factors[k] > 0
            size = sqrt(squares[k] + 1e-300)
            self.lanes[k] = Lane(is_used, is_used, batch.goals[k], size, 0, 0, 0, 0, 0, False)
            inverses[k] = 1 / size if is_used else 0

    cdef void pose(self, Subproblem base, const Batch* batch) noexcept nogil:
        cdef double[LANES] inverses, slopes
        cdef const double* x
        cdef const double* intercept
        cdef double inverse, ridge, lam
        cdef Variable* v
        cdef int64_t j, k, count = self.copy.count
        self.take_units(base, batch, inverses)
        if self.copy.groups:
            self.pose_groups(<SparseGroups>base.penalty, batch, inverses)
        for j in range(self.copy.n_outputs):  # It is there even where the model has none.
            memset(self.intercept(j), 0, sizeof(v.step) + sizeof(v.origin) + sizeof(v.rising))
        for j in range(self.size):
            v, x, inverse = self.variables + self.copy.places[j], batch.x + j * LANES, self.copy.inverses[j]
            intercept = batch.gradients + (count + self.copy.outputs[j] if count < self.size else j) * LANES
            lam = base.lams[j] if can_move(base, j) else DBL_MAX
            for k in range(LANES):
                ridge = ridge_of(batch, j, k)
                slopes[k] = batch.gradients[j * LANES + k] + ridge * x[k]
                slopes[k] += self.copy.offsets[j] * intercept[k]
                slopes[k] += self.norms[j * LANES + k] if self.norms else 0
                v.ridge[k] = rounded(ridge * inverse * inverse) * (j < count)
            for k in range(LANES):
                ridge = min(lam * batch.factors[k], DBL_MAX)
                v.rising[k] = rounded((slopes[k] + ridge) * inverses[k] * inverse)
                v.falling[k] = rounded((slopes[k] - ridge) * inverses[k] * inverse)
                v.step[k], v.origin[k] = 0, rounded(-x[k] * inverses[k] * self.copy.scales[j])
            for k in range(LANES if self.mode == IN_BOX else 0):
                v.lower[k] = rounded(max(base.lowers[j] - x[k], -DBL_MAX) * inverses[k] * self.copy.scales[j])
                v.upper[k] = rounded(min(base.uppers[j] - x[k], DBL_MAX) * inverses[k] * self.copy.scales[j])

    cdef void pose_groups(self, SparseGroups groups, const Batch* batch, double* inverses) noexcept nogil:
        """It leaves the gradients of their `norms`."""
        cdef double[LANES] lengths, stiffnesses
        cdef LaneGroup* group
        cdef int64_t g, i, j, k
        cdef double reach, unit
        for g in range(self.copy.n_groups):
            group, reach = self.copy.groups + g, self.copy.reaches[g]
            group.has_norm = groups.weight[g] > 0
            memset(lengths, 0, sizeof(lengths))
            for i in range(groups.start[g], groups.start[g + 1]):
                j = groups.member[i]
                for k in range(LANES):
                    lengths[k] += (groups.unit[j] * batch.x[j * LANES + k]) ** 2
            for k in range(LANES):
                lengths[k], stiffnesses[k] = sqrt(lengths[k]), groups.weight[g] * batch.factors[k]
                group.weight[k] = rounded(stiffnesses[k] * reach * inverses[k])
                group.length[k] = rounded(lengths[k] / reach * inverses[k])
                stiffnesses[k] = stiffnesses[k] / lengths[k] if group.length[k] else 0
                group.stiffness[k] = rounded(stiffnesses[k] * reach * reach)
            for i in range(groups.start[g], groups.start[g + 1]):
                j = groups.member[i]
                unit = groups.unit[j]
                for k in range(LANES):
                    self.norms[j * LANES + k] = stiffnesses[k] * unit * unit * batch.x[j * LANES + k]

    cdef void visit_all(self, int64_t output, Seen* seen, int mode) noexcept nogil:
        cdef int64_t* order = self.order + self.copy.firsts[output]
        cdef int64_t count = self.n_bundles(output)
        cdef bint in_runs = self.copy.columns.is_sparse and count > NEIGHBOURS**2
        self.copy.turn_to(output)
        if self.shuffles:
            self.random = shuffle(order, count, NEIGHBOURS if in_runs else 1, self.random)
        if self.copy.groups:
            simd.sweep_groups(&self.copy.columns, self.group_of, order, count, self.image, seen, mode)
        else:
            self.copy.sweep(order, count, self.image, seen, mode)

    cdef void fetch(self, Subproblem base, const double* x, double* y) noexcept nogil:
        """A variable at zero or at a bound is put there exactly."""
        cdef double[LANES] ends, units
        cdef const Variable* v
        cdef double* intercept
        cdef int64_t j, k, place, count = self.copy.count
        for k in range(LANES):
            units[k] = self.lanes[k].unit if self.lanes[k].unit < INFINITY else 0
        for j in reversed(range(self.size)):
            place = self.copy.places[j]
            v, intercept = self.variables + place, y + (count + self.copy.outputs[j]) * LANES
            for k in range(LANES):
                ends[k] = (<double>self.taken[place * LANES + k] + v.step[k]) * units[k]
                ends[k] = x[j * LANES + k] + ends[k] * self.copy.inverses[j]
                ends[k] = ends[k] if v.step[k] != v.origin[k] or j >= count else 0
            for k in range(LANES if self.mode == IN_BOX and j < count else 0):
                if (v.step[k] == v.lower[k] or v.step[k] == v.upper[k]) and fabs(v.step[k]) < HUGE / 2:
                    ends[k] = -INFINITY if v.step[k] == v.lower[k] else INFINITY
                ends[k] = clip(ends[k], base.lowers[j], base.uppers[j])
            for k in range(LANES):
                ends[k] = ends[k] if self.lanes[k].is_used else x[j * LANES + k]
            for k in range(LANES if j < count < self.size else 0):
                intercept[k] += self.copy.offsets[j] * (ends[k] - x[j * LANES + k])
            memcpy(y + j * LANES, ends, sizeof(ends))

    cdef double heat_of(self, int64_t place, const float* urgencies) noexcept nogil:
        cdef float heat = 0
        cdef int64_t i, k
        for i in range(place, place + self.copy.width):
            for k in range(LANES):
                heat += self.variables[i].gain[k] * urgencies[k]
        return heat

    cdef void revisit(self, int64_t output, const float* earlier, Seen* seen) noexcept nogil:
        """Sweep again over an output's columns with the most gain for their cost.

        A few columns that are nearly parallel often hold all the error, and need a hundred visits.
        `earlier` has the gains of the outputs before it.
        """
        cdef float[LANES] urgencies
        cdef double heat, cold = 0, total = 0, cost = 0, work = 0, whole = self.cost / self.copy.n_outputs
        cdef const int64_t* order = self.order + self.copy.firsts[output]
        cdef int64_t i, k, hot = 0
        cdef Seen again = seen[0]
        for k in range(LANES):
            heat = seen.gain[k] - earlier[k]
            urgencies[k] = 1 / heat if self.lanes[k].is_open and heat > 1e-30 else 0
            total += urgencies[k] * heat
        for i in range(self.n_bundles(output)):
            heat = self.heat_of(order[i], urgencies)
            if heat * whole > HOT * total * self.cost_of(order[i]):
                self.hot[hot], hot, cost = order[i], hot + 1, cost + self.cost_of(order[i])
            else:
                cold += heat
        heat = total - cold
        while hot and work < whole / 2 and 2 * HOT * heat > cold:
            memset(again.gain, 0, sizeof(again.gain))
            self.random, heat, work = shuffle(self.hot, hot, 1, self.random), 0, work + cost
            self.copy.sweep(self.hot, hot, self.image, &again, self.mode)
            for k in range(LANES):
                heat += urgencies[k] * again.gain[k]
        memcpy(seen.shift, again.shift, sizeof(again.shift))
        self.revisited += work

    cdef void centre(self, const float* shift) noexcept nogil:
        """Move the only intercept to its best. In the image, later sweeps need not cancel its share."""
        cdef float[LANES] moves
        cdef Variable* intercept = self.intercept(0)
        cdef int k
        for k in range(LANES):
            moves[k] = -shift[k] * self.copy.levers[k]
            intercept.step[k], intercept.pull[k] = intercept.step[k] + moves[k], intercept.rising[k]
        simd.add_column(self.n_kept, self.ones(0), moves, self.image)

    cdef void sweep(self, Seen* seen, int64_t age) noexcept nogil:
        """After so many others."""
        cdef float[LANES] earlier
        cdef int64_t output, k
        cdef Variable* intercept
        memset(seen, 0, sizeof(Seen))
        memset(earlier, 0, sizeof(earlier))
        if self.ties is None:
            self.visit_all(0, seen, self.mode)
            if age > 1 and self.copy.groups == NULL:
                self.revisit(0, earlier, seen)
            self.centre(seen.shift)
            return
        for output in range(self.copy.n_outputs):
            intercept = self.intercept(output)
            memcpy(seen.shift, intercept.rising, sizeof(seen.shift))
            self.ties.load(output, self.moved, self.ones(output), self.image, seen.shift)
            self.visit_all(output, seen, self.mode)
            if age > MANY_STEPS and self.copy.groups == NULL:
                self.revisit(output, earlier, seen)
            memcpy(earlier, seen.gain, sizeof(earlier))
            self.ties.fold(output, self.moved, self.ones(output), self.image, seen.shift)
            for k in range(LANES):
                intercept.step[k], intercept.pull[k] = intercept.step[k] - seen.shift[k], intercept.rising[k]
        self.ties.tidy(self.moved)

    cdef void stretch(self) noexcept nogil:
        """A proof needs many digits only along the groups' rays, and sweeps over those alone cost little."""
        cdef float[LANES] aims, shift
        cdef LaneGroup* groups = self.copy.groups
        cdef int64_t _, k, count = self.copy.n_groups
        cdef bint is_due = False
        for k in range(LANES):
            aims[k], shift[k] = INFINITY, 0
            if self.lanes[k].is_used and not is_rough(self.lanes + k):
                aims[k] = self.lanes[k].goal.violation / 10
            is_due |= aims[k] < INFINITY
        if not is_due:
            return
        simd.take_rays(&self.copy.columns, groups, count, self.image)
        for _ in range(MOST_PRODUCTS):
            self.random = shuffle(self.hot, count, 1, self.random)
            if not simd.sweep_rays(&self.copy.columns, groups, self.hot, count, aims, self.image, shift):
                break
        simd.end_rays(groups, count, self.variables)
        self.centre(shift)

    cdef void level(self, const int64_t* coordinates) noexcept nogil:
        """Move these alike towards their least penalty, as far as the next zero. Sweeps would crawl there."""
        cdef float[LANES] rising, falling, ridge, up, down, moves
        cdef float slope, way
        cdef Variable* v
        cdef int64_t i, k
        for k in range(LANES):
            rising[k] = falling[k] = ridge[k] = 0
            up[k] = down[k] = HUGE
        for i in range(self.copy.n_outputs):
            v = self.variables + self.copy.places[coordinates[i]]
            for k in range(LANES):
                slope, way = v.ridge[k] * v.step[k], v.origin[k] - v.step[k]
                rising[k] += slope + (v.rising[k] if way <= 0 else v.falling[k])
                falling[k] += slope + (v.rising[k] if way < 0 else v.falling[k])
                ridge[k] += v.ridge[k]
                up[k], down[k] = min(up[k], way if way > 0 else HUGE), min(down[k], -way if way < 0 else HUGE)
        for k in range(LANES):
            slope = SINGLE_ERROR * self.copy.n_outputs * (v.rising[k] - v.falling[k])  # Less is noise.
            if ridge[k] > 0:
                moves[k] = clip(-clip(0, falling[k], rising[k]) / ridge[k], -down[k], up[k])
            else:
                moves[k] = up[k] if rising[k] < -slope else -down[k] if falling[k] > slope else 0
            moves[k] = moves[k] if fabs(moves[k]) < HUGE / 2 else 0
        for i in range(self.copy.n_outputs):
            v = self.variables + self.copy.places[coordinates[i]]
            for k in range(LANES):
                v.step[k] = v.origin[k] if moves[k] == v.origin[k] - v.step[k] else v.step[k] + moves[k]

    cdef void rebase(self) noexcept nogil:
        """Pose the problems anew at the end of the steps, so that float32 has digits for further moves."""
        cdef int64_t output, j, k
        cdef Variable* v
        cdef float step, change
        cdef Seen seen
        for output in range(self.copy.n_outputs):
            v = self.intercept(output)
            memset(&seen, 0, sizeof(seen))
            if self.ties is not None:
                self.ties.load(output, self.moved, self.ones(output), self.image, v.rising)
                memset(v.pull, 0, sizeof(v.pull))
            self.visit_all(output, &seen, ONLY_LOOK)
        for j in range(self.copy.n_variables):
            v = self.variables + j
            for k in range(LANES):
                step, v.step[k] = v.step[k], 0
                change = v.ridge[k] * step - v.pull[k]
                v.rising[k], v.falling[k] = v.rising[k] + change, v.falling[k] + change
                v.origin[k], v.lower[k], v.upper[k] = v.origin[k] - step, v.lower[k] - step, v.upper[k] - step
                self.taken[j * LANES + k] += step
        memset(self.moved, 0, self.n_state * LANES * sizeof(float))

    cdef void mark(self, float* mark) noexcept nogil:
        cdef int64_t j
        memcpy(mark, self.moved, self.n_state * LANES * sizeof(float))
        for j in range(self.copy.n_variables):
            memcpy(mark + (self.n_state + j) * LANES, self.variables[j].step, LANES * sizeof(float))

    cdef void extrapolate(self) noexcept nogil:
        """Go to the best point in the span of the last moves, as conjugate gradients would, and mark it.

        That may lie beyond a zero or a bound. The next sweep puts such a variable back.
        """
        cdef float[MOVES * LANES] lengths
        cdef float* steps[MOVES]
        cdef int64_t k, count = self.copy.n_variables
        cdef Span span
        memset(&span, 0, sizeof(span))
        memset(lengths, 0, sizeof(lengths))
        for k in range(MOVES):
            steps[k] = self.marks[k] + self.n_state * LANES
        simd.span_rows(self.n_kept, self.n_state, self.moved, self.marks, self.copy.columns.weights, &span)
        simd.span_variables(count, self.variables, steps, self.mode, &span)
        simd.span_groups(self.copy.n_groups, self.copy.groups, self.variables, steps, &span)
        for k in range(LANES):
            if self.lanes[k].is_open:
                self.lanes[k].total += minimize_span(&span, k, lengths) * self.lanes[k].unit ** 2
        simd.lengthen(self.n_state, LANES, lengths, self.moved, self.marks)
        simd.lengthen(count, sizeof(Variable) // sizeof(float), lengths, self.variables.step, steps)

    cdef void prepare(self, int64_t age) noexcept nogil:
        """For a sweep after so many others. The first mark is then where it begins."""
        cdef float* mark = self.marks[MOVES - 1]
        cdef int64_t k
        if age < 2:
            self.mark(mark)
        else:
            if age == 2:  # There is no third move yet.
                memcpy(mark, self.marks[1], (self.n_state + self.copy.n_variables) * LANES * sizeof(float))
            self.extrapolate()
        for k in reversed(range(MOVES)):
            self.marks[k] = self.marks[k - 1] if k else mark

    cdef bint settle_lanes(self, Subproblem base, const Batch* batch, double* y) except -1 nogil:
        cdef int64_t k, sweeps = 0, age = 0
        cdef bint is_open = True, is_blurred = False, were_near = False, waits = False
        cdef Seen seen
        memset(&seen, 0, sizeof(seen))
        self.pose(base, batch)
        memset(self.moved, 0, (self.n_state + self.copy.n_variables) * LANES * sizeof(float))
        if self.ties is None:
            for k in range(LANES):
                seen.shift[k] = self.intercept(0).rising[k] * self.copy.levers[k]
            self.centre(seen.shift)
        self.revisited = 0
        while is_open and sweeps < self.budget:
            if is_blurred:
                self.rebase()
                age = 0
            self.prepare(age)
            self.spend(self.cost)
            for k in range(self.n_alike if self.mode == NO_BOX else 0):
                self.level(self.alike + k * self.copy.n_outputs)
            self.shuffles = not self.keeps_order or (sweeps + 1) % FEW_STEPS == 0
            self.copy.columns.far = NEAR_GROUP if sweeps % FEW_STEPS > 1 else 0
            self.sweep(&seen, sweeps)
            sweeps, age, is_open, is_blurred = sweeps + 1, age + 1, False, False
            for k in range(LANES):
                if self.lanes[k].is_open:
                    judge(self.lanes + k, &seen, k, sweeps)
                is_open |= self.lanes[k].is_open
                is_blurred |= self.lanes[k].is_open and seen.gain[k] < SINGLE_ERROR * seen.size[k]
            if is_open and not were_near and are_near(self.lanes):
                were_near, waits = True, should_wait(self.lanes, sweeps, batch.patience)
                is_open = not waits
        if self.copy.columns.rays and not waits:
            self.stretch()
        self.work += LANES * <int64_t>ceil(sweeps + self.revisited / max(self.cost, 1))
        self.ran_out |= is_open
        for k in range(LANES):
            if self.lanes[k].is_used and not self.lanes[k].total + seen.size[k] < INFINITY:
                return False
        self.fetch(base, batch.x, y)
        return True

    cdef void follow_lane(self, int64_t lane) noexcept nogil:
        self.copy.follow_lane(lane)

    def solve(self, Subproblem problem, double rtol):
        """In the first lane alone."""
        cdef int64_t before = self.work
        points, gradients = lanes_of(self.size, True), lanes_of(self.size, True)
        points[:, 0], gradients[:, 0] = problem.x, problem.gradient - self.ridge * problem.x
        cdef Batch batch
        memset(&batch, 0, sizeof(batch))
        batch.x, batch.gradients, batch.l2 = doubles(points), doubles(gradients), self.extra
        batch.factors[0], batch.goals[0] = 1, Goal(INFINITY, 0, rtol * rtol)
        with nogil:
            self.settle_lanes(problem, &batch, <double*>batch.x)
        self.work = before + (self.work - before) // LANES
        return points[:, 0] - problem.x

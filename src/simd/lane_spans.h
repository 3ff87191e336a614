/* The subproblems of the lanes on the span of their last moves, which builds on lane_sweeps.h.
 *
 * Move a leads from mark a to the one before it in the list, or from the first mark to where the steps are now. */

#define EACH_MOVE(a) UNROLL for (int a = 0; a < MOVES; a++)
#define EACH_PAIR(a, b) EACH_MOVE(a) UNROLL for (int b = 0; b <= a; b++)

/* So many terms are summed in float32. */
enum { FLOAT_TERMS = 256 };

/* A `Span` for one slice. */
typedef struct {
    slice slopes[MOVES], curvatures[MOVES][MOVES];
} Terms;

INLINE void take_moves(slice now, float *const *marks, int64_t row, int p, slice *moves)
{
    EACH_MOVE(a) moves[a] = now - SLICE(marks[a], row), now = SLICE(marks[a], row);
}

INLINE void add_terms(Terms *terms, const slice *moves, slice slope, slice curvature)
{
    EACH_MOVE(a) terms->slopes[a] += slope * moves[a];
    EACH_PAIR(a, b) terms->curvatures[a][b] += curvature * moves[a] * moves[b];
}

INLINE void add_to_span(const Terms *terms, int p, double sign, Span *span)
{
    const int width = LANES / SLICES;
    for (int k = 0; k < width; k++) {
        EACH_MOVE(a) span->slopes[a][p * width + k] += sign * terms->slopes[a][k];
        EACH_PAIR(a, b) span->curvatures[a][b][p * width + k] += sign * terms->curvatures[a][b][k];
    }
}

INLINE void add_rows(int64_t first, int64_t end, const float *now, float *const *marks, const float *weights,
                     double sign, Span *span)
{
    for (; first < end; first += FLOAT_TERMS) EACH_SLICE {
        Terms terms = {{{0}}};
        for (int64_t i = first; i < end && i < first + FLOAT_TERMS; i++) {
            slice moves[MOVES];
            take_moves(SLICE(now, i), marks, i, p, moves);
            add_terms(&terms, moves, WEIGHED(now, i), weighed(weights, i, p, (slice){0} + 1));
        }
        add_to_span(&terms, p, sign, span);
    }
}

static void span_rows(int64_t kept, int64_t rows, const float *now, float *const *marks, const float *weights,
                      Span *span)
{
    if (weights)
        add_rows(0, kept, now, marks, weights, 1, span);
    else
        add_rows(0, kept, now, marks, NULL, 1, span);
    add_rows(kept, rows, now, marks, NULL, -1, span);
}

/* A variable that is at a kink, or about to reach one, would be put back by the next sweep. So its own curvature
 * counts again. Its pull leaves it no slope in all. */
static void span_variables(int64_t count, const Variable *variables, float *const *marks, int mode, Span *span)
{
    for (int64_t first = 0; first < count; first += FLOAT_TERMS) EACH_SLICE {
        Terms terms = {{{0}}};
        for (int64_t j = first; j < count && j < first + FLOAT_TERMS; j++) {
            const Variable *v = variables + j;
            const slice step = SLICE(v->step, 0), y = step - SLICE(v->origin, 0);
            const slice way = step - SLICE(marks[MOVES - 1], j), has_kink = SLICE(v->rising, 0) - SLICE(v->falling, 0);
            slice moves[MOVES];
            take_moves(step, marks, j, p, moves);
            __auto_type is_held = (y == 0) | ((has_kink > 0) & (y * moves[0] < 0) & (y * y < way * way));
            if (mode == IN_BOX) is_held |= (step == SLICE(v->lower, 0)) | (step == SLICE(v->upper, 0));
            const slice held = (slice)(is_held & (__typeof__(is_held))((slice){0} + v->curvature));
            add_terms(&terms, moves, SLICE(v->pull, 0), SLICE(v->ridge, 0) + held);
        }
        add_to_span(&terms, p, 1, span);
    }
}

/* A norm is curved only at a right angle to its group, if that is clear of its origin. Else it counts as its tangent
 * parabola, or the kink would look like an endless descent. At zero the parabola has the moves' width. */
static void span_groups(int64_t count, const LaneGroup *groups, const Variable *variables, float *const *marks,
                        Span *span)
{
    EACH_SLICE {
        Terms total = {{{0}}};
        for (const LaneGroup *group = groups; group < groups + count; group++) {
            Terms own = {{{0}}};
            slice squares = {0}, way = {0}, inverse, moves[MOVES];
            for (int64_t j = group->first; j < group->end; j++) {
                const Variable *v = variables + j;
                const slice y = SLICE(v->step, 0) - SLICE(v->origin, 0);
                take_moves(SLICE(v->step, 0), marks, j, p, moves);
                add_terms(&own, moves, v->unit * y, (slice){0} + v->unit);
                squares += v->unit * y * y;
            }
            for (int k = 0; k < LANES / SLICES; k++) {
                float size = squares[k];
                EACH_MOVE(a) size += squares[k] > 0 ? 0 : own.curvatures[a][a][k];
                inverse[k] = size > 0 ? 1 / sqrtf(size) : 0;
            }
            EACH_MOVE(a) own.slopes[a] *= inverse, way += own.slopes[a] * own.slopes[a];
            const __auto_type is_clear = way < squares;
            EACH_MOVE(a) own.slopes[a] = (slice)(is_clear & (__typeof__(is_clear))own.slopes[a]);
            EACH_PAIR(a, b)
                total.curvatures[a][b] +=
                    SLICE(group->weight, 0) * inverse * (own.curvatures[a][b] - own.slopes[a] * own.slopes[b]);
        }
        add_to_span(&total, p, 1, span);
    }
}

static void lengthen(int64_t rows, int64_t stride, const float *lengths, float *now, float *const *given)
{
    slice length[MOVES][SLICES], moves[MOVES];
    float *marks[MOVES];
    EACH_MOVE(a) {
        marks[a] = given[a];
        EACH_SLICE length[a][p] = SLICE(lengths, a);
    }
    for (int64_t i = 0; i < rows; i++, now += stride) EACH_SLICE {
        slice change = {0};
        take_moves(SLICE(now, 0), marks, i, p, moves);
        EACH_MOVE(a) change += length[a][p] * moves[a];
        SLICE(marks[MOVES - 1], i) = SLICE(now, 0) += change;
    }
}

/* Visits in lanes to a column of a multinomial model in all its classes. They build on lane_sweeps.h.
 *
 * For each row and class, the image has the change in the margin less its mean over the classes, times the root of
 * the class's chance. Its squares thus add up to d'Hd without cancelling. */

/* Runs the statement for a column's entries `e`, `count` at a time. That is a constant in it. */
#define EACH_FEW_ENTRIES(columns, v, statement)                                       \
    do {                                                                              \
        const Entry *e = (const Entry *)(columns)->values + (v)->begin;               \
        const Entry *const end_ = (const Entry *)(columns)->values + (v)[1].begin;    \
        for (const int count = BUNDLE; e + count <= end_; e += count) statement;      \
        for (const int count = 1; e < end_; e += count) statement;                    \
    } while (0)

INLINE void add_class_dots(int64_t n, const Entry *e, int count, const float *chances, const float *image, float *dots)
{
    Entry own[BUNDLE];
    UNROLL for (int i = 0; i < count; i++) own[i] = e[i];
    for (int64_t c = 0; c < n; c++) EACH_SLICE {
        slice sum = SLICE(dots, c);
        UNROLL for (int i = 0; i < count; i++)
            sum += own[i].value * (chances[2 * n * own[i].row + n + c] * SLICE(image, own[i].row * n + c));
        SLICE(dots, c) = sum;
    }
}

INLINE void add_class_moves(int64_t n, const Entry *e, int count, const float *chances, const float *moves, float *image)
{
    Entry own[BUNDLE];
    UNROLL for (int i = 0; i < count; i++) own[i] = e[i];
    EACH_SLICE {
        slice means[BUNDLE] = {{0}};
        for (int64_t c = 0; c < n; c++)
            UNROLL for (int i = 0; i < count; i++) means[i] += chances[2 * n * own[i].row + c] * SLICE(moves, c);
        for (int64_t c = 0; c < n; c++) {
            const slice move = SLICE(moves, c);
            UNROLL for (int i = 0; i < count; i++)
                SLICE(image, own[i].row * n + c) +=
                    own[i].value * (chances[2 * n * own[i].row + n + c] * (move - means[i]));
        }
    }
}

static void add_classes(const LaneColumns *columns, const Variable *v, float *image)
{
    const int64_t n = columns->n_classes;
    const float *chances = columns->chances, *moves = columns->moves;
    int moved = 0;
    for (int64_t c = 0; c < n; c++) moved |= any_moves(moves + c * LANES, 1);
    if (moved) EACH_FEW_ENTRIES(columns, v, add_class_moves(n, e, count, chances, moves, image));
}

/* Moving a column alike in all classes changes only the penalty, so visits would crawl there. This goes to the
 * least of the `norm`'s parabola, in the lanes without an l1 part. */
INLINE void level_classes(int64_t n, Variable *first, const Norm *norm)
{
    float slopes[LANES] = {0}, bends[LANES] = {0}, kinks[LANES] = {0};
    for (const Variable *v = first; v < first + n; v++)
        EACH_LANE {
            const float bend = v->ridge[k] + v->unit * norm->stiffness[k];
            slopes[k] += v->rising[k] + bend * v->step[k] - v->unit * norm->change[k] * v->origin[k];
            bends[k] += bend, kinks[k] += v->rising[k] - v->falling[k];
        }
    EACH_LANE slopes[k] = norm->stiffness[k] > 0 && kinks[k] == 0 ? slopes[k] / bends[k] : 0;
    for (Variable *v = first; v < first + n; v++) EACH_LANE v->step[k] -= slopes[k];
}

INLINE void visit_classes(const LaneColumns *columns, Variable *v, float *image, Seen *seen, Norm *norm, int mode)
{
    const int64_t n = columns->n_classes;
    const float *chances = columns->chances, *crosses = columns->crosses + (v - columns->variables) * n;
    float *moves = columns->moves;
    memset(moves, 0, n * LANES * sizeof *moves);
    EACH_FEW_ENTRIES(columns, v, add_class_dots(n, e, count, chances, image, moves));
    for (int64_t c = 0; c < n; c++, crosses += n) {
        visit(v + c, moments_of(columns, v + c, NULL), moves + c * LANES, seen, norm, mode);
        if (any_moves(moves + c * LANES, 1)) EACH_SLICE {
            const slice move = SLICE(moves, c);
            for (int64_t later = c + 1; later < n; later++) SLICE(moves, later) += crosses[later] * move;
        }
    }
    add_classes(columns, v, image);
    if (norm) level_classes(n, v, norm);
}

/* Runs the statement once for each row `i` of the image that some columns touch, if `is_read` is not yet `mark`. */
#define EACH_CLASS_ROW(columns, first, end, mark, statement)                                                   \
    for (int64_t at = (first)->begin, n = (columns)->n_classes; at < (end)->begin; at++) {                    \
        const int64_t row = ((const Entry *)(columns)->values)[at].row;                                        \
        if ((columns)->is_read[row] == (mark)) continue;                                                       \
        (columns)->is_read[row] = (mark);                                                                      \
        for (int64_t i = row * n; i < (row + 1) * n; i++) EACH_SLICE statement;                                \
    }

/* A row of the block sums to 0, which gives the diagonal without cancelling. */
static void cross_classes(const LaneColumns *columns, int64_t first)
{
    const int64_t n = columns->n_classes;
    const Entry *entries = columns->values;
    Variable *v = columns->variables + first;
    float *restrict crosses = columns->crosses + first * n;
    for (const Entry *e = entries + v->begin; e < entries + v[1].begin; e++) {
        const float *restrict chance = columns->chances + 2 * n * e->row;
        for (int64_t a = 0; a < n; a++) {
            const float factor = e->value * e->value * chance[a];
            _Pragma("omp simd") for (int64_t b = 0; b < n; b++) crosses[a * n + b] -= factor * chance[b];
        }
    }
    for (int64_t a = 0; a < n; a++, crosses += n) {
        v[a].curvature = -1e-6f * crosses[a] + 1e-20f;
        for (int64_t b = 0; b < n; b++) v[a].curvature -= b == a ? 0 : 1.00001f * crosses[b];
    }
}

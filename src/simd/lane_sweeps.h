/* Coordinate descent in all lanes at once, in float32. simd.h says what each computes. */
#include <math.h>

#include "vec.h"

/* A row of lanes is SLICES vectors of float32. */
enum { SLICES = VECTOR == 2 ? 2 : 1 };
typedef float slice __attribute__((vector_size(4 * LANES / SLICES), aligned(4), may_alias));

#define EACH_SLICE UNROLL for (int p = 0; p < SLICES; p++)
#define SLICE(lanes, row) ((slice *)(lanes) + (row) * SLICES)[p]
#define EACH_LANE ACROSS for (int k = 0; k < LANES; k++)

/* Minimize along a variable whose column has the products `dot` with the image. They become its moves. */
INLINE void visit(Variable *restrict v, float *restrict dot, Seen *restrict seen, int mode)
{
    const float curvature = v->curvature, mean = v->mean;
    if (mode == ONLY_LOOK) {
        EACH_LANE v->pull[k] = mean * seen->shift[k] - dot[k], dot[k] = 0;
        return;
    }
    EACH_LANE {
        const float old = v->step[k], ridge = v->ridge[k], stiffness = curvature + ridge, inverse = 1 / stiffness;
        const float image = dot[k] - mean * seen->shift[k], slope = image + ridge * old, origin = v->origin[k];
        const float positive = old - (slope + v->rising[k]) * inverse;
        const float negative = old - (slope + v->falling[k]) * inverse;
        float step = positive > origin ? positive : origin;
        step = negative < step ? negative : step;
        if (mode == IN_BOX) {
            step = v->lower[k] > step ? v->lower[k] : step;
            step = v->upper[k] < step ? v->upper[k] : step;
        }
        const float move = step - old, error = fabsf(move * stiffness), width = v->rising[k] - v->falling[k];
        const float share = error / (ridge > 0 ? ridge : width > 0 ? width : INFINITY);
        const float violation = ridge > 0 ? 0 : 2 * share;
        v->step[k] = step, v->pull[k] = -image - curvature * move, dot[k] = move;
        seen->shift[k] += mean * move;
        seen->gain[k] += v->gain[k] = fabsf(move) * error / 2;
        seen->size[k] += stiffness * step * step;
        seen->gap[k] += error * (ridge > 0 ? share / 2 : fabsf(step - origin));
        seen->worst[k] = violation > seen->worst[k] ? violation : seen->worst[k];
    }
}

INLINE int any_moves(const float *moves, int count)
{
    uint64_t words[BUNDLE * LANES / 2], any = 0;
    memcpy(words, moves, count * LANES * sizeof *moves);
    UNROLL for (int i = 0; i < count * LANES / 2; i++) any |= words[i];
    return any != 0;
}

INLINE void visit_sparse(const LaneColumns *columns, Variable *v, float *image, Seen *seen, int mode)
{
    const Entry *begin = (const Entry *)columns->values + v->begin, *end = begin + (v[1].begin - v->begin), *e;
    slice sums[4][SLICES] = {{{0}}};
    float moves[LANES];
    for (e = begin; e + 4 <= end; e += 4) {
        __builtin_prefetch(e + 64);
        UNROLL for (int i = 0; i < 4; i++) EACH_SLICE sums[i][p] += e[i].value * SLICE(image, (int64_t)e[i].row);
    }
    for (; e < end; e++) EACH_SLICE sums[0][p] += e->value * SLICE(image, (int64_t)e->row);
    EACH_SLICE SLICE(moves, 0) = (sums[0][p] + sums[1][p]) + (sums[2][p] + sums[3][p]);
    visit(v, moves, seen, mode);
    if (!any_moves(moves, 1)) return;
    EACH_SLICE sums[0][p] = SLICE(moves, 0);
    _Pragma("GCC unroll 2") for (e = begin; e < end; e++) {
        const Entry own = *e;
        EACH_SLICE SLICE(image, (int64_t)own.row) += own.value * sums[0][p];
    }
}

/* The columns of a bundle share the loads of the image. Their cross products pass on each move to the later ones. */
INLINE void visit_dense(const LaneColumns *columns, Variable *v, const Variable *next, float *image, Seen *seen,
                        int mode)
{
    const int64_t rows = columns->n_rows;
    const float *a = (const float *)columns->values + v->begin, *ahead = (const float *)columns->values + next->begin;
    slice sums[2][BUNDLE][SLICES] = {{{{0}}}};
    float moves[BUNDLE * LANES];
    for (int64_t i = 0; i < rows; i += 4) {
        __builtin_prefetch(ahead + BUNDLE * i, 0, 2);
        UNROLL for (int r = 0; r < 4; r++)
            UNROLL for (int b = 0; b < BUNDLE; b++)
                EACH_SLICE sums[r % 2 / SLICES][b][p] += a[b * rows + i + r] * SLICE(image, i + r);
    }
    UNROLL for (int b = 0; b < BUNDLE; b++) {
        EACH_SLICE {
            slice dot = sums[0][b][p] + sums[1][b][p];
            UNROLL for (int c = 0; c < b; c++) dot += v[b].crosses[c] * SLICE(moves, c);
            SLICE(moves, b) = dot;
        }
        visit(v + b, moves + b * LANES, seen, mode);
    }
    if (!any_moves(moves, BUNDLE)) return;
    UNROLL for (int b = 0; b < BUNDLE; b++) EACH_SLICE sums[0][b][p] = SLICE(moves, b);
    for (int64_t i = 0; i < rows; i += 4)
        UNROLL for (int r = 0; r < 4; r++) EACH_SLICE {
            slice row = SLICE(image, i + r);
            UNROLL for (int b = 0; b < BUNDLE; b++) row += a[b * rows + i + r] * sums[0][b][p];
            SLICE(image, i + r) = row;
        }
}

INLINE void visit_all(const LaneColumns *columns, const int64_t *order, int64_t count, float *image, Seen *given,
                      int mode)
{
    Variable *variables = columns->variables;
    Seen seen = *given;
    for (int64_t i = 0; i < count; i++) {
        const Variable *next = variables + order[i + 1 < count ? i + 1 : i];
        const char *later = (const char *)(variables + order[i + 3 < count ? i + 3 : i]);
        UNROLL for (int line = 0; line < 4; line++) __builtin_prefetch(later + 64 * line);
        if (columns->is_sparse) {
            __builtin_prefetch((const Entry *)columns->values + next->begin);
            visit_sparse(columns, variables + order[i], image, &seen, mode);
        } else
            visit_dense(columns, variables + order[i], next, image, &seen, mode);
    }
    *given = seen;
}

static void sweep_lanes(const LaneColumns *columns, const int64_t *order, int64_t count, float *image, Seen *seen,
                        int mode)
{
    if (mode == NO_BOX)
        visit_all(columns, order, count, image, seen, NO_BOX);
    else
        visit_all(columns, order, count, image, seen, mode);
}

/* The sums of so many rows are taken in float32. */
enum { FLOAT_ROWS = 256 };

static void line_of_rows(int64_t rows, const float *now, const float *mark, double sign, double *slopes,
                         double *curvatures)
{
    for (int64_t first = 0; first < rows; first += FLOAT_ROWS) {
        slice slope[2][SLICES] = {{{0}}}, curvature[2][SLICES] = {{{0}}};
        for (int64_t i = first; i < rows && i < first + FLOAT_ROWS; i += 2)
            UNROLL for (int r = 0; r < 2; r++) EACH_SLICE {
                const slice move = SLICE(now, i + r) - SLICE(mark, i + r);
                slope[r][p] += move * SLICE(now, i + r), curvature[r][p] += move * move;
            }
        for (int k = 0; k < 2 * LANES; k++) {
            slopes[k % LANES] += sign * ((float *)slope)[k];
            curvatures[k % LANES] += sign * ((float *)curvature)[k];
        }
    }
}

/* So a variable that has just come to zero or to a bound has no slope in all. */
static void line_of_variables(int64_t count, const Variable *v, const float *mark, double *slopes, double *curvatures)
{
    float slope[LANES] = {0}, curvature[LANES] = {0};
    for (const Variable *end = v + count; v < end; v++, mark += LANES)
        EACH_LANE {
            const float move = v->step[k] - mark[k];
            slope[k] += move * v->pull[k], curvature[k] += move * v->ridge[k] * move;
        }
    EACH_LANE slopes[k] += slope[k], curvatures[k] += curvature[k];
}

static void lengthen(int64_t rows, int64_t stride, const float *lengths, float *now, float *mark)
{
    slice length[SLICES];
    EACH_SLICE length[p] = SLICE(lengths, 0);
    for (int64_t i = 0; i < rows; i++, now += stride)
        EACH_SLICE SLICE(mark, i) = SLICE(now, 0) += length[p] * (SLICE(now, 0) - SLICE(mark, i));
}

static void class_image(const ClassRows *rows, const float *own, const float *means, float *image, float *shift)
{
    const ClassRows r = *rows;
    slice sums[2][SLICES] = {{{0}}};
    for (int64_t first = 0; first < r.count; first += 2)
        UNROLL for (int64_t i = first; i < first + 2; i++) EACH_SLICE {
            const slice row = SLICE(image, i) = (SLICE(own, i) - r.chance[i] * SLICE(means, i)) * r.gain[i];
            sums[i - first][p] += r.ones[i] * row;
        }
    EACH_SLICE SLICE(shift, 0) += sums[0][p] + sums[1][p];
}

static void fold_class(const ClassRows *rows, float *own, float *means, const float *image, const float *shift)
{
    const ClassRows r = *rows;
    slice taken[SLICES];
    EACH_SLICE taken[p] = SLICE(shift, 0);
    for (int64_t i = 0; i < r.count; i++) {
        const float chance = r.chance[i], gain = r.gain[i], one = r.ones[i];
        EACH_SLICE {
            const slice old = SLICE(own, i), mean = SLICE(means, i);
            const slice change = (SLICE(image, i) - (old - chance * mean) * gain - one * taken[p]) * gain;
            SLICE(own, i) = old + change, SLICE(means, i) = mean + chance * change;
        }
    }
}

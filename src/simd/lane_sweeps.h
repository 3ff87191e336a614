/* Coordinate descent in all lanes at once, in float32. simd.h says what each computes. */
#include <math.h>

#include "vec.h"

/* A row of lanes is SLICES vectors of float32. */
enum { SLICES = VECTOR == 2 ? 2 : 1 };
typedef float slice __attribute__((vector_size(4 * LANES / SLICES), aligned(4), may_alias));

#define EACH_SLICE UNROLL for (int p = 0; p < SLICES; p++)
#define SLICE(lanes, row) ((slice *)(lanes) + (row) * SLICES)[p]
#define EACH_LANE ACROSS for (int k = 0; k < LANES; k++)
#define WEIGHED(lanes, row) weighed(weights, row, p, SLICE(lanes, row))

INLINE slice weighed(const float *weights, int64_t row, int p, slice value)
{
    if (weights) value *= SLICE(weights, row);
    return value;
}

/* Only the first two, for the lanes' own `weights`, or for none. */
INLINE Moments moments_of(const LaneColumns *columns, const Variable *v, const float *weights)
{
    Moments own;
    if (weights)
        memcpy(&own, columns->moments + (v - columns->variables), sizeof own.curvature + sizeof own.mean);
    else
        EACH_LANE own.curvature[k] = v->curvature, own.mean[k] = v->mean;
    return own;
}

/* Minimize along a variable whose column has the products `dot` with the image. They become its moves.
 * The `norm` of its group, unless that is NULL, counts as its tangent parabola; or if it is zero, stays so. */
INLINE void visit(Variable *restrict v, Moments own, float *restrict dot, Seen *restrict seen, Norm *restrict norm,
                  int mode)
{
    const float unit = v->unit;
    if (mode == ONLY_LOOK) {
        EACH_LANE v->pull[k] = own.mean[k] * seen->shift[k] - dot[k], dot[k] = 0;
        return;
    }
    EACH_LANE {
        const float curvature = own.curvature[k], mean = own.mean[k];
        const float old = v->step[k], origin = v->origin[k], ridge = v->ridge[k];
        const float bend = norm ? ridge + unit * norm->stiffness[k] : ridge;
        const float stiffness = curvature + bend, inverse = 1 / stiffness, image = dot[k] - mean * seen->shift[k];
        const float slope = image + (norm ? bend * old - unit * norm->change[k] * origin : bend * old);
        const float positive = old - (slope + v->rising[k]) * inverse;
        const float negative = old - (slope + v->falling[k]) * inverse;
        float step = positive > origin ? positive : origin;
        step = negative < step ? negative : step;
        if (mode == IN_BOX) {
            step = v->lower[k] > step ? v->lower[k] : step;
            step = v->upper[k] < step ? v->upper[k] : step;
        }
        if (norm) step = norm->length[k] > 0 ? step : origin;
        const float move = step - old, error = fabsf(move * stiffness), width = v->rising[k] - v->falling[k];
        v->step[k] = step, v->pull[k] = -image - curvature * move, dot[k] = move;
        seen->shift[k] += mean * move;
        seen->gain[k] += v->gain[k] = fabsf(move) * error / 2;
        seen->size[k] += stiffness * step * step;
        if (norm) {
            norm->radial[k] += move * stiffness * (step - origin);
            norm->squares[k] += error * error * (1 / unit);
        } else {
            const float share = error / (ridge > 0 ? ridge : width > 0 ? width : INFINITY);
            const float violation = ridge > 0 ? 0 : 2 * share;
            seen->gap[k] += error * (ridge > 0 ? share / 2 : fabsf(step - origin));
            seen->worst[k] = violation > seen->worst[k] ? violation : seen->worst[k];
        }
    }
}

INLINE int any_moves(const float *moves, int count)
{
    uint64_t words[BUNDLE * LANES / 2], any = 0;
    memcpy(words, moves, count * LANES * sizeof *moves);
    UNROLL for (int i = 0; i < count * LANES / 2; i++) any |= words[i];
    return any != 0;
}

INLINE void add_entries(const Entry *e, const Entry *end, const float *moves, float *image)
{
    slice move[SLICES];
    EACH_SLICE move[p] = SLICE(moves, 0);
    _Pragma("GCC unroll 2") for (; e < end; e++) {
        const Entry own = *e;
        EACH_SLICE SLICE(image, (int64_t)own.row) += own.value * move[p];
    }
}

INLINE void add_bundle(const float *a, int64_t stride, int64_t rows, const float *moves, float *image)
{
    slice move[BUNDLE][SLICES];
    UNROLL for (int b = 0; b < BUNDLE; b++) EACH_SLICE move[b][p] = SLICE(moves, b);
    for (int64_t i = 0; i < rows; i += 4)
        UNROLL for (int r = 0; r < 4; r++) EACH_SLICE {
            slice row = SLICE(image, i + r);
            UNROLL for (int b = 0; b < BUNDLE; b++) row += a[b * stride + i + r] * move[b][p];
            SLICE(image, i + r) = row;
        }
}

INLINE void visit_sparse(const LaneColumns *columns, Variable *v, const float *weights, float *image, Seen *seen,
                         Norm *norm, int mode)
{
    const Entry *begin = (const Entry *)columns->values + v->begin, *end = begin + (v[1].begin - v->begin), *e;
    slice sums[4][SLICES] = {{{0}}};
    float moves[LANES];
    for (e = begin; e + 4 <= end; e += 4) {
        __builtin_prefetch(e + 64);
        UNROLL for (int i = 0; i < 4; i++) EACH_SLICE sums[i][p] += e[i].value * WEIGHED(image, (int64_t)e[i].row);
    }
    for (; e < end; e++) EACH_SLICE sums[0][p] += e->value * WEIGHED(image, (int64_t)e->row);
    EACH_SLICE SLICE(moves, 0) = (sums[0][p] + sums[1][p]) + (sums[2][p] + sums[3][p]);
    visit(v, moments_of(columns, v, weights), moves, seen, norm, mode);
    if (any_moves(moves, 1)) add_entries(begin, end, moves, image);
}

/* The products of a bundle's columns with the image. It fetches the bundle `ahead`, unless that is NULL. */
INLINE void bundle_dots(const float *a, int64_t stride, int64_t rows, const float *ahead, const float *weights,
                        const float *image, float *dots)
{
    slice sums[2][BUNDLE][SLICES] = {{{{0}}}};
    for (int64_t i = 0; i < rows; i += 4) {
        if (ahead) __builtin_prefetch(ahead + BUNDLE * i, 0, 2);
        UNROLL for (int r = 0; r < 4; r++)
            UNROLL for (int b = 0; b < BUNDLE; b++)
                EACH_SLICE sums[r % 2 / SLICES][b][p] += a[b * stride + i + r] * WEIGHED(image, i + r);
    }
    UNROLL for (int b = 0; b < BUNDLE; b++) EACH_SLICE SLICE(dots, b) = sums[0][b][p] + sums[1][b][p];
}

/* The columns of a bundle share the loads of the image. Their cross products pass on each move to the later ones. */
INLINE void visit_dense(const LaneColumns *columns, Variable *v, const Variable *next, const float *weights,
                        float *image, Seen *seen, Norm *norm, int mode)
{
    const int64_t rows = columns->n_rows;
    const float *a = (const float *)columns->values + v->begin, *ahead = (const float *)columns->values + next->begin;
    float moves[BUNDLE * LANES];
    bundle_dots(a, rows, rows, ahead, weights, image, moves);
    UNROLL for (int b = 0; b < BUNDLE; b++) {
        EACH_SLICE {
            slice dot = SLICE(moves, b);
            UNROLL for (int c = 0; c < b; c++) {
                if (weights)
                    dot += SLICE(columns->moments[v + b - columns->variables].crosses, c) * SLICE(moves, c);
                else
                    dot += v[b].crosses[c] * SLICE(moves, c);
            }
            SLICE(moves, b) = dot;
        }
        visit(v + b, moments_of(columns, v + b, weights), moves + b * LANES, seen, norm, mode);
    }
    if (any_moves(moves, BUNDLE)) add_bundle(a, rows, rows, moves, image);
}

INLINE void visit_all(const LaneColumns *columns, const int64_t *order, int64_t count, const float *weights,
                      float *image, Seen *given, int mode)
{
    Variable *variables = columns->variables;
    Seen seen = *given;
    for (int64_t i = 0; i < count; i++) {
        const Variable *next = variables + order[i + 1 < count ? i + 1 : i];
        const char *later = (const char *)(variables + order[i + 3 < count ? i + 3 : i]);
        UNROLL for (int line = 0; line < 4; line++) __builtin_prefetch(later + 64 * line);
        if (columns->is_sparse) {
            __builtin_prefetch((const Entry *)columns->values + next->begin);
            visit_sparse(columns, variables + order[i], weights, image, &seen, NULL, mode);
        } else
            visit_dense(columns, variables + order[i], next, weights, image, &seen, NULL, mode);
    }
    *given = seen;
}

static void sweep_lanes(const LaneColumns *columns, const int64_t *order, int64_t count, float *image, Seen *seen,
                        int mode)
{
    if (columns->weights)
        visit_all(columns, order, count, columns->weights, image, seen, mode);
    else if (mode == NO_BOX)
        visit_all(columns, order, count, NULL, image, seen, NO_BOX);
    else
        visit_all(columns, order, count, NULL, image, seen, mode);
}

static void weigh_columns(const LaneColumns *columns, int64_t count, const float *ones)
{
    const float *weights = columns->weights;
    const int64_t rows = columns->n_rows;
    for (int64_t j = 0; j < count; j++) EACH_SLICE {
        const Variable *v = columns->variables + j;
        const float *a = (const float *)columns->values + v->begin;
        const Entry *entries = columns->values;
        slice squares = {0}, mean = {0}, crosses[BUNDLE - 1] = {{0}};
        int64_t earlier[BUNDLE - 1];
        UNROLL for (int c = 0; c < BUNDLE - 1; c++) earlier[c] = c < j % BUNDLE ? (c - j % BUNDLE) * rows : 0;
        if (columns->is_sparse)
            for (const Entry *e = entries + v->begin; e < entries + v[1].begin; e++) {
                const slice term = e->value * SLICE(weights, (int64_t)e->row);
                squares += e->value * term, mean += ones[e->row] * term;
            }
        else
            for (int64_t i = 0; i < rows; i++) {
                const slice term = a[i] * SLICE(weights, i);
                squares += a[i] * term, mean += ones[i] * term;
                UNROLL for (int c = 0; c < BUNDLE - 1; c++) crosses[c] += a[earlier[c] + i] * term;
            }
        SLICE(columns->moments[j].curvature, 0) = squares, SLICE(columns->moments[j].mean, 0) = mean;
        UNROLL for (int c = 0; c < BUNDLE - 1; c++) SLICE(columns->moments[j].crosses, c) = crosses[c];
    }
}

static void add_column(int64_t rows, const float *column, const float *moves, float *image)
{
    slice move[SLICES];
    EACH_SLICE move[p] = SLICE(moves, 0);
    for (int64_t i = 0; i < rows; i++) EACH_SLICE SLICE(image, i) += column[i] * move[p];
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

static void centre_class(int64_t rows, const float *roots, const float *taken, float *own, float *means)
{
    for (int64_t i = 0; i < rows; i++) {
        const float root = roots[i];
        EACH_SLICE {
            const slice left = SLICE(own, i) = SLICE(own, i) - root * SLICE(taken, i);
            SLICE(means, i) += root * left;
        }
    }
}

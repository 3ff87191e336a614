/* Products and combinations of float32 vectors, a few at a time. */
#include "vec.h"

/* SIDE x SIDE sums, with their operands, fill the registers. A sum in float32 has at most SPAN terms. */
enum { SIDE = LANES == 8 ? 4 : 3, SPAN = 2048 };

INLINE void float_tile(int64_t from, int64_t to, const float *const *left, int tall, const float *const *right,
                       int wide, int64_t stride, double *out)
{
    floats sums[SIDE][SIDE] = {{{0}}}, a[SIDE], b;
    for (int64_t at = from; at < to; at += 2 * LANES) {
        UNROLL for (int i = 0; i < tall; i++) memcpy(a + i, left[i] + at, sizeof b);
        UNROLL for (int k = 0; k < wide; k++) {
            memcpy(&b, right[k] + at, sizeof b);
            UNROLL for (int i = 0; i < tall; i++) sums[i][k] += a[i] * b;
        }
    }
    UNROLL for (int i = 0; i < tall; i++)
        UNROLL for (int k = 0; k < wide; k++) {
            const floats sum = sums[i][k];
            out[i * stride + k] += total(load(&sum, 0, LANES, 1) + load(&sum, LANES, LANES, 1));
        }
}

INLINE void float_tiles(int64_t length, const float *const *left, int tall, const float *const *right,
                        int64_t count, double *out)
{
    for (int64_t from = 0; from < length; from += SPAN) {
        const int64_t to = from + SPAN < length ? from + SPAN : length;
        int64_t k = 0;
        for (; k + SIDE <= count; k += SIDE) float_tile(from, to, left, tall, right + k, SIDE, count, out + k);
        for (; k < count; k++) float_tile(from, to, left, tall, right + k, 1, count, out + k);
    }
}

static void float_products(int64_t length, const float *const *left, int64_t n_left, const float *const *right,
                           int64_t n_right, double *out)
{
    int64_t i = 0;
    memset(out, 0, n_left * n_right * sizeof *out);
    for (; i + SIDE <= n_left; i += SIDE) float_tiles(length, left + i, SIDE, right, n_right, out + i * n_right);
    for (; i + 2 <= n_left; i += 2) float_tiles(length, left + i, 2, right, n_right, out + i * n_right);
    if (i < n_left) float_tiles(length, left + i, 1, right, n_right, out + i * n_right);
}

INLINE void add_floats(int64_t length, const float *const *vectors, int count, const double *factors, float *out)
{
    float c[SIDE];
    const float *v[SIDE];
    floats sum, a;
    UNROLL for (int i = 0; i < count; i++) c[i] = (float)factors[i], v[i] = vectors[i];
    for (int64_t at = 0; at < length; at += 2 * LANES) {
        memcpy(&sum, out + at, sizeof sum);
        UNROLL for (int i = 0; i < count; i++) {
            memcpy(&a, v[i] + at, sizeof a);
            sum += c[i] * a;
        }
        memcpy(out + at, &sum, sizeof sum);
    }
}

static void float_combine(int64_t length, const float *const *vectors, int64_t count, const double *factors,
                          float *out)
{
    int64_t i = 0;
    memset(out, 0, length * sizeof *out);
    for (; i + SIDE <= count; i += SIDE) add_floats(length, vectors + i, SIDE, factors + i, out);
    for (; i + 2 <= count; i += 2) add_floats(length, vectors + i, 2, factors + i, out);
    if (i < count) add_floats(length, vectors + i, 1, factors + i, out);
}

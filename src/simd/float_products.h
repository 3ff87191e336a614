/* Products and combinations of float32 vectors, a few at a time. */
#include "vec.h"

/* SIDE x SIDE sums, with their operands, fill the registers. A sum in float32 has at most SPAN terms. */
enum { SIDE = VECTOR == 8 ? 4 : 3, SPAN = 2048 };
/* With one vector on the right, it takes so many on the left to hide the latency of a multiply-add. */
enum { ALONE = 5 };
/* A combination keeps STRIP sums in flight, and reads STREAMS vectors at once, which a prefetcher can follow. */
enum { STRIP = 8, STREAMS = 12 };

INLINE void float_tile(int64_t from, int64_t to, const float *const *left, int tall, const float *const *right,
                       int wide, int64_t stride, double *out)
{
    floats sums[ALONE][SIDE] = {{{0}}}, a[ALONE], b;
    for (int64_t at = from; at < to; at += 2 * VECTOR) {
        UNROLL for (int i = 0; i < tall; i++) memcpy(a + i, left[i] + at, sizeof b);
        UNROLL for (int k = 0; k < wide; k++) {
            memcpy(&b, right[k] + at, sizeof b);
            UNROLL for (int i = 0; i < tall; i++) sums[i][k] += a[i] * b;
        }
    }
    UNROLL for (int i = 0; i < tall; i++)
        UNROLL for (int k = 0; k < wide; k++) {
            const floats sum = sums[i][k];
            out[i * stride + k] += total(load(&sum, 0, VECTOR, 1) + load(&sum, VECTOR, VECTOR, 1));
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
    if (n_right == 1)
        for (; i + ALONE <= n_left; i += ALONE) float_tiles(length, left + i, ALONE, right, 1, out + i);
    for (; i + SIDE <= n_left; i += SIDE) float_tiles(length, left + i, SIDE, right, n_right, out + i * n_right);
    for (; i + 2 <= n_left; i += 2) float_tiles(length, left + i, 2, right, n_right, out + i * n_right);
    if (i < n_left) float_tiles(length, left + i, 1, right, n_right, out + i * n_right);
}

INLINE void add_floats(int64_t from, int64_t to, int strip, const float *const *vectors, const float *factors,
                       int count, float *const *outs, const float *shares, int n_outs)
{
    for (int64_t at = from; at < to; at += strip * 2 * VECTOR) {
        floats sums[STRIP] = {{0}}, a;
        for (int i = 0; i < count; i++)
            UNROLL for (int k = 0; k < strip; k++) {
                memcpy(&a, vectors[i] + at + k * 2 * VECTOR, sizeof a);
                sums[k] += factors[i] * a;
            }
        for (int i = 0; i < n_outs; i++) {
            float *const out = outs[i] + at;
            const float share = shares[i];
            UNROLL for (int k = 0; k < strip; k++) {
                memcpy(&a, out + k * 2 * VECTOR, sizeof a);
                a += share * sums[k];
                memcpy(out + k * 2 * VECTOR, &a, sizeof a);
            }
        }
    }
}

static void float_combine(int64_t length, const float *const *vectors, int64_t count, const double *factors,
                          float *const *outs, const float *shares, int n_outs)
{
    const int64_t whole = length - length % (STRIP * 2 * VECTOR);
    float rounded[STREAMS];
    for (int64_t first = 0; first < count; first += STREAMS) {
        const int some = count - first < STREAMS ? count - first : STREAMS;
        for (int i = 0; i < some; i++) rounded[i] = (float)factors[first + i];
        add_floats(0, whole, STRIP, vectors + first, rounded, some, outs, shares, n_outs);
        add_floats(whole, length, 1, vectors + first, rounded, some, outs, shares, n_outs);
    }
}

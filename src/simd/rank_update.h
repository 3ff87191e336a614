/* out += sign * panel' panel, in register tiles: the core of Gram matrices and of Cholesky factors. */
#include "vec.h"

/* A tile of HEIGHT x WIDTH vectors leaves just enough registers for its operands. */
enum { HEIGHT = VECTOR == 8 ? 8 : 4, WIDTH = 3 };

/* The most rows of a strip, which then stays in the L1 cache. */
enum { STRIP_ROWS = 192 };

/* A tile multiplies HEIGHT columns of the panel by a strip: a copy of `width` vectors of each of its rows. */
#define DEFINE_STRIP(name, scalar, vector)                                                        \
    INLINE void name(int64_t rows, const scalar *panel, int64_t stride, int64_t j, int width, int64_t stop, \
                     double sign, double *out)                                                    \
    {                                                                                             \
        enum { N = sizeof(vector) / sizeof(scalar) };                                             \
        vector strip[STRIP_ROWS * WIDTH];                                                         \
        for (int64_t r = 0; r < rows; r++) memcpy(strip + r * width, panel + r * stride + j, width * sizeof(vector)); \
        for (out += j; stop > 0; stop -= HEIGHT, panel += HEIGHT, out += HEIGHT * stride) {       \
            vector sums[HEIGHT][WIDTH];                                                           \
            UNROLL for (int i = 0; i < HEIGHT; i++)                                               \
                UNROLL for (int k = 0; k < width; k++) {                                          \
                    sums[i][k] = (vector){0};                                                     \
                    __builtin_prefetch(out + i * stride + k * N, 1);                              \
                }                                                                                 \
            const scalar *left = panel;                                                           \
            _Pragma("GCC unroll 2") for (int64_t r = 0; r < rows; r++, left += stride)            \
                UNROLL for (int i = 0; i < HEIGHT; i++)                                           \
                    UNROLL for (int k = 0; k < width; k++) sums[i][k] += left[i] * strip[r * width + k]; \
            UNROLL for (int i = 0; i < HEIGHT; i++)                                               \
                UNROLL for (int k = 0; k < width; k++) {                                          \
                    scalar lanes[N];                                                              \
                    memcpy(lanes, &sums[i][k], sizeof lanes);                                     \
                    UNROLL for (int at = 0; at < N; at += VECTOR)                                  \
                        add_to(out + i * stride + k * N + at, sign * load(lanes, at, VECTOR, N > VECTOR), VECTOR); \
                }                                                                                 \
        }                                                                                         \
    }

DEFINE_STRIP(float_strip, float, floats)
DEFINE_STRIP(double_strip, double, vec)

#define STRIP(width)                                                             \
    (single ? float_strip(rows, panel, stride, j, width, stop, sign, out)        \
            : double_strip(rows, panel, stride, j, width, stop, sign, out))

static void rank_update(int64_t rows, int64_t columns, const void *panel, int single, int64_t stride,
                        double sign, double *out)
{
    const int64_t lanes = single ? 2 * VECTOR : VECTOR;
    /* The first strip is the narrow one, since it has the fewest tiles above the diagonal. */
    int64_t width = ((columns + lanes - 1) / lanes + WIDTH - 1) % WIDTH + 1;
    for (int64_t j = 0; j < columns; j += width * lanes, width = WIDTH) {
        const int64_t stop = j + width * lanes < columns ? j + width * lanes : columns;
        width == 3 ? STRIP(3) : width == 2 ? STRIP(2) : STRIP(1);
    }
}

/* out += sign * panel' panel, in register tiles: the core of Gram matrices and of Cholesky factors. */
#include "vec.h"

/* A tile of HEIGHT x WIDTH vectors leaves just enough registers for its operands. */
enum { HEIGHT = LANES == 8 ? 8 : 4, WIDTH = 3 };

#define DEFINE_TILE(name, scalar, vector)                                                         \
    INLINE void name(int64_t rows, const scalar *left, const scalar *right, int64_t stride, int width, \
                     double sign, double *out)                                                    \
    {                                                                                             \
        enum { N = sizeof(vector) / sizeof(scalar) };                                             \
        vector sums[HEIGHT][WIDTH], b[WIDTH];                                                     \
        UNROLL for (int i = 0; i < HEIGHT; i++)                                                   \
            UNROLL for (int j = 0; j < width; j++) sums[i][j] = (vector){0};                      \
        for (int64_t r = 0; r < rows; r++, left += stride, right += stride) {                     \
            UNROLL for (int j = 0; j < width; j++) memcpy(&b[j], right + j * N, sizeof(vector));  \
            UNROLL for (int i = 0; i < HEIGHT; i++)                                               \
                UNROLL for (int j = 0; j < width; j++) sums[i][j] += left[i] * b[j];              \
        }                                                                                         \
        UNROLL for (int i = 0; i < HEIGHT; i++)                                                   \
            UNROLL for (int j = 0; j < width; j++) {                                              \
                scalar lanes[N];                                                                  \
                memcpy(lanes, &sums[i][j], sizeof lanes);                                         \
                UNROLL for (int at = 0; at < N; at += LANES)                                      \
                    add_to(out + i * stride + j * N + at, sign * load(lanes, at, LANES, N > LANES), LANES); \
            }                                                                                     \
    }

DEFINE_TILE(float_tile, float, floats)
DEFINE_TILE(double_tile, double, vec)

INLINE void tile(int64_t rows, const void *panel, int single, int64_t stride, int64_t i, int64_t j, int width,
                 double sign, double *out)
{
    out += i * stride + j;
    if (single)
        float_tile(rows, (const float *)panel + i, (const float *)panel + j, stride, width, sign, out);
    else
        double_tile(rows, (const double *)panel + i, (const double *)panel + j, stride, width, sign, out);
}

static void rank_update(int64_t rows, int64_t columns, const void *panel, int single, int64_t stride,
                        double sign, double *out)
{
    const int64_t lanes = single ? 2 * LANES : LANES;
    for (int64_t i = 0; i < columns; i += HEIGHT) {
        int64_t j = i - i % lanes;
        for (; j + 2 * lanes < columns; j += WIDTH * lanes)
            tile(rows, panel, single, stride, i, j, WIDTH, sign, out);
        if (j + lanes < columns)
            tile(rows, panel, single, stride, i, j, 2, sign, out);
        else if (j < columns)
            tile(rows, panel, single, stride, i, j, 1, sign, out);
    }
}

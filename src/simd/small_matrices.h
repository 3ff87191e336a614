/* Matrices that stay in the cache, and whose rows are padded to whole lanes. simd.h says what each computes. */
#include "vec.h"

/* Two sums for each vector, since an addition takes longer than a row's loads. */
INLINE void mix_strip(int64_t rows, int width, int64_t stride, const double *matrix, const double *factors, double *out)
{
    vec even[4] = {{0}}, odd[4] = {{0}};
    for (int64_t i = 0; i < rows; i += 2) {
        const int64_t next = i + 1 < rows ? i + 1 : i;
        const double second = next > i ? factors[next] : 0;
        UNROLL for (int k = 0; k < width; k++) {
            even[k] += factors[i] * load(matrix, i * stride + k * VECTOR, VECTOR, 0);
            odd[k] += second * load(matrix, next * stride + k * VECTOR, VECTOR, 0);
        }
    }
    UNROLL for (int k = 0; k < width; k++) even[k] += odd[k], memcpy(out + k * VECTOR, even + k, sizeof(vec));
}

INLINE void outer_strip(int64_t rows, int width, int64_t stride, double *matrix, const double *u, int64_t at,
                        double factor)
{
    vec right[4];
    UNROLL for (int k = 0; k < width; k++) right[k] = factor * load(u, at + k * VECTOR, VECTOR, 0);
    for (int64_t i = 0; i < rows; i++) {
        const double left = u[i];
        UNROLL for (int k = 0; k < width; k++) add_to(matrix + i * stride + at + k * VECTOR, left * right[k], VECTOR);
    }
}

/* Runs the statement for strips of `width` vectors from `at` on, which cover so many columns. */
#define EACH_STRIP(columns, ...)                                    \
    for (int64_t at = 0; at < (columns); at += 4 * VECTOR)          \
        switch (((columns) - at - 1) / VECTOR) {                    \
        case 0: { const int width = 1; __VA_ARGS__; } break;        \
        case 1: { const int width = 2; __VA_ARGS__; } break;        \
        case 2: { const int width = 3; __VA_ARGS__; } break;        \
        default: { const int width = 4; __VA_ARGS__; }              \
        }

static void mix_rows(int64_t rows, int64_t columns, int64_t stride, const double *matrix, const double *factors,
                     double *out)
{
    EACH_STRIP(columns, mix_strip(rows, width, stride, matrix + at, factors, out + at))
}

static void add_outer(int64_t order, int64_t stride, double *matrix, const double *u, double factor)
{
    EACH_STRIP(order, outer_strip(order, width, stride, matrix, u, at, factor))
}

static int64_t steepest(int64_t count, const double *slope, const double *low, const double *high,
                        const double *factor, double *restrict score)
{
    double most = 0;
    _Pragma("omp simd reduction(max : most)") for (int64_t j = 0; j < count; j++) {
        const double below = low[j] - slope[j], above = slope[j] - high[j];
        score[j] = (below > above ? below : above) * factor[j];
        most = score[j] > most ? score[j] : most;
    }
    int64_t best = -1;
    _Pragma("omp simd reduction(max : best)") for (int64_t j = 0; j < count; j++)
        best = score[j] == most && j > best ? j : best;
    return most > 0 ? best : -1;
}

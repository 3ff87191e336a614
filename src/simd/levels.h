/* Products with the levels of categorical columns, read from their codes. simd.h says what each computes. */
#include "vec.h"

/* Factors are taken FACTORS at a time, which shares the loads of a row. */
enum { FACTORS = 4 };
/* With FEW levels, a sum would mostly wait for its own last store. Rows then take turns among COPIES of the sums. */
enum { FEW = 96, COPIES = 4 };

/* Each body serves a group of factors, for vectors (a `width` of 1) or for lanes. */

INLINE void look_up_group(const int32_t **code, int group, int width, int64_t rows, const double *x,
                          double *restrict z)
{
    if (width == 1)
#pragma omp simd safelen(1) /* Gather instructions are slower than plain loads on most processors. */
        for (int64_t i = 0; i < rows; i++) {
            double s = z[i];
            UNROLL for (int g = 0; g < group; g++) s += x[code[g][i]];
            z[i] = s;
        }
    else
        for (int64_t i = 0; i < rows; i++)
            EACH_PIECE {
                vec s = load(PIECE(z, i), 0, VECTOR, 0);
                UNROLL for (int g = 0; g < group; g++) s += load(PIECE(x, (int64_t)code[g][i]), 0, VECTOR, 0);
                store(PIECE(z, i), s, VECTOR);
            }
}

INLINE void tally_group(const int32_t **code, int group, int width, int64_t rows, const double *r,
                        double *restrict copies, int64_t apart)
{
    for (int64_t i = 0; i < rows; i++) {
        double *sums = copies + (i & (COPIES - 1)) * apart;
        if (width == 1)
            UNROLL for (int g = 0; g < group; g++) sums[code[g][i]] += r[i];
        else
            EACH_PIECE {
                const vec term = load(PIECE(r, i), 0, VECTOR, 0);
                UNROLL for (int g = 0; g < group; g++) add_to(PIECE(sums, (int64_t)code[g][i]), term, VECTOR);
            }
    }
}

#define IN_FACTOR_GROUPS(body, codes, first, ...)                                          \
    for (int64_t f = 0; f < codes->count; f += FACTORS) {                                  \
        const int32_t *code[FACTORS];                                                      \
        const int group = codes->count - f < FACTORS ? (int)(codes->count - f) : FACTORS;  \
        for (int g = 0; g < group; g++)                                                    \
            code[g] = codes->codes + codes->factors[f + g] * codes->stride + first;        \
        switch (group) {                                                                   \
        case 1: body(code, 1, __VA_ARGS__); break;                                         \
        case 2: body(code, 2, __VA_ARGS__); break;                                         \
        case 3: body(code, 3, __VA_ARGS__); break;                                         \
        default: body(code, FACTORS, __VA_ARGS__);                                         \
        }                                                                                  \
    }

INLINE void any_tally(const Codes *codes, int64_t first, int width, int64_t rows, const double *r, double *sums)
{
    _Alignas(64) double copies[COPIES * FEW * LANES];
    const int64_t apart = codes->limit <= FEW ? codes->limit * width : 0;
    memset(copies, 0, COPIES * apart * sizeof(double));
    IN_FACTOR_GROUPS(tally_group, codes, first, width, rows, r, apart ? copies : sums, apart)
    for (int k = 0; k < COPIES; k++) axpy(apart, 1, copies + k * apart, sums);
}

static void look_up(const Codes *codes, int64_t first, int64_t rows, const double *x, double *z)
{
    IN_FACTOR_GROUPS(look_up_group, codes, first, 1, rows, x, z)
}

static void lane_look_up(const Codes *codes, int64_t first, int64_t rows, const double *x, double *z)
{
    IN_FACTOR_GROUPS(look_up_group, codes, first, LANES, rows, x, z)
}

static void tally(const Codes *codes, int64_t first, int64_t rows, const double *r, double *sums)
{
    any_tally(codes, first, 1, rows, r, sums);
}

static void lane_tally(const Codes *codes, int64_t first, int64_t rows, const double *r, double *sums)
{
    any_tally(codes, first, LANES, rows, r, sums);
}

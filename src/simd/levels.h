/* Products with the levels of categorical columns, read from their codes. simd.h says what each computes. */
#include "vec.h"

/* Factors are taken FACTORS at a time. Rows often repeat a level, and its sum then waits for its own last
 * store: that wait is shared by the group. */
enum { FACTORS = 4 };

INLINE void look_up_group(const int32_t **code, int group, int64_t rows, const double *x, double *restrict z)
{
#pragma omp simd safelen(1) /* Gather instructions are slower than plain loads on most processors. */
    for (int64_t i = 0; i < rows; i++) {
        double s = z[i];
        UNROLL for (int g = 0; g < group; g++) s += x[code[g][i]];
        z[i] = s;
    }
}

INLINE void tally_group(const int32_t **code, int group, int64_t rows, const double *r, double *restrict sums)
{
    for (int64_t i = 0; i < rows; i++) {
        const double term = r[i];
        UNROLL for (int g = 0; g < group; g++) sums[code[g][i]] += term;
    }
}

INLINE void batch_look_up_group(const int32_t **code, int group, int64_t rows, const double *x, double *restrict z)
{
    for (int64_t i = 0; i < rows; i++)
        EACH_PIECE {
            vec s = load(PIECE(z, i), 0, LANES, 0);
            UNROLL for (int g = 0; g < group; g++) s += load(PIECE(x, (int64_t)code[g][i]), 0, LANES, 0);
            store(PIECE(z, i), s, LANES);
        }
}

INLINE void batch_tally_group(const int32_t **code, int group, int64_t rows, const double *r, double *restrict sums)
{
    for (int64_t i = 0; i < rows; i++)
        EACH_PIECE {
            const vec term = load(PIECE(r, i), 0, LANES, 0);
            UNROLL for (int g = 0; g < group; g++) add_to(PIECE(sums, (int64_t)code[g][i]), term, LANES);
        }
}

#define DEFINE_BY_FACTORS(name)                                                                       \
    static void name(const Codes *codes, int64_t first, int64_t rows, const double *in, double *out)  \
    {                                                                                                 \
        const int32_t *code[FACTORS];                                                                 \
        for (int64_t f = 0; f < codes->count; f += FACTORS) {                                         \
            const int group = codes->count - f < FACTORS ? (int)(codes->count - f) : FACTORS;         \
            for (int g = 0; g < group; g++)                                                           \
                code[g] = codes->codes + codes->factors[f + g] * codes->stride + first;               \
            switch (group) {                                                                          \
            case 1: name##_group(code, 1, rows, in, out); break;                                      \
            case 2: name##_group(code, 2, rows, in, out); break;                                      \
            case 3: name##_group(code, 3, rows, in, out); break;                                      \
            default: name##_group(code, FACTORS, rows, in, out);                                      \
            }                                                                                         \
        }                                                                                             \
    }

DEFINE_BY_FACTORS(look_up)
DEFINE_BY_FACTORS(tally)
DEFINE_BY_FACTORS(batch_look_up)
DEFINE_BY_FACTORS(batch_tally)

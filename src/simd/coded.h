/* Columns that are stored in fewer bits than a float has. simd.h says what each computes. */
#include "vec.h"

INLINE double call_at(const Coded *c, int64_t i) { return c->values[c->bytes[i >> 2] >> 2 * (i & 3) & 3]; }

/* The values of the VECTOR calls from row i on, which is a multiple of that; and of twice as many, as floats. */
#define FOUR(c) _mm256_loadu_pd(c->values)
#if VECTOR == 8
INLINE vec table_of(const Coded *c) { return _mm512_broadcast_f64x4(FOUR(c)); }
INLINE floats float_table(const Coded *c) { return _mm512_broadcast_f32x4(_mm256_cvtpd_ps(FOUR(c))); }

INLINE vec calls_at(const Coded *c, vec table, int64_t i)
{
    uint16_t word;
    memcpy(&word, c->bytes + (i >> 2), sizeof word);
    return _mm512_permutexvar_pd(_mm512_set1_epi16(word) >> (__m512i){0, 2, 4, 6, 8, 10, 12, 14}, table);
}

INLINE floats float_calls_at(const Coded *c, floats table, int64_t i)
{
    int32_t word;
    memcpy(&word, c->bytes + (i >> 2), sizeof word);
    const __v16si shifts = {0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30};
    return _mm512_permutevar_ps(table, (__m512i)((__v16si)_mm512_set1_epi32(word) >> shifts));
}
#elif VECTOR == 4
INLINE vec table_of(const Coded *c) { return FOUR(c); }
INLINE floats float_table(const Coded *c) { return _mm256_set_m128(_mm256_cvtpd_ps(FOUR(c)), _mm256_cvtpd_ps(FOUR(c))); }

INLINE vec calls_at(const Coded *c, vec table, int64_t i)
{
    const __v8si twice = (__v8si)_mm256_set1_epi32(2 * c->bytes[i >> 2]) >> (__v8si){0, 0, 2, 2, 4, 4, 6, 6};
    return (vec)_mm256_permutevar8x32_ps((floats)table, (__m256i)((twice & 6) | (__v8si){0, 1, 0, 1, 0, 1, 0, 1}));
}

INLINE floats float_calls_at(const Coded *c, floats table, int64_t i)
{
    uint16_t word;
    memcpy(&word, c->bytes + (i >> 2), sizeof word);
    const __v8si shifts = {0, 2, 4, 6, 8, 10, 12, 14};
    return _mm256_permutevar_ps(table, (__m256i)((__v8si)_mm256_set1_epi16(word) >> shifts));
}
#else
INLINE vec table_of(const Coded *c) { return (vec){0}; }
INLINE floats float_table(const Coded *c) { return (floats){c->values[0], c->values[1], c->values[2], c->values[3]}; }

INLINE vec calls_at(const Coded *c, vec table, int64_t i) { return (vec){call_at(c, i), call_at(c, i + 1)}; }

INLINE floats float_calls_at(const Coded *c, floats table, int64_t i)
{
    const int byte = c->bytes[i >> 2];
    return (floats){table[byte & 3], table[byte >> 2 & 3], table[byte >> 4 & 3], table[byte >> 6]};
}
#endif

/* Runs the statement with each `value` of a column that holds numbers, and its place i from `first` on. */
#define EACH_NUMBER_OF(type, c, first, count, statement)                                         \
    for (int64_t i = 0; i < (count); i++) {                                                      \
        const double value = (((const type *)bytes)[(first) + i] - shift) * factor;              \
        statement;                                                                               \
    }
#define EACH_NUMBER(c, ...)                                                                      \
    do {                                                                                         \
        const double shift = c->values[0], factor = c->values[1];                                \
        const void *bytes = c->bytes;                                                            \
        if (c->kind == DOUBLES) EACH_NUMBER_OF(double, c, __VA_ARGS__)                           \
        else if (c->kind == SIGNED_BYTES) EACH_NUMBER_OF(int8_t, c, __VA_ARGS__)                 \
        else EACH_NUMBER_OF(uint8_t, c, __VA_ARGS__)                                             \
    } while (0)

static void decode(const Coded *restrict c, int64_t first, int64_t count, double *restrict out)
{
    if (c->kind != CALLS) {
        EACH_NUMBER(c, first, count, out[i] = value);
        return;
    }
    const vec table = table_of(c);
    int64_t i = 0;
    __builtin_prefetch(c->bytes + (first + 2 * count) / 4);
    for (; i < count && (first + i) % VECTOR; i++) out[i] = call_at(c, first + i);
    for (; i + VECTOR <= count; i += VECTOR) store(out + i, calls_at(c, table, first + i), VECTOR);
    for (; i < count; i++) out[i] = call_at(c, first + i);
}

/* From a row that is a multiple of 16, and times `roots` unless those are NULL. */
INLINE void decode_floats(const Coded *restrict c, int64_t first, int64_t count, const float *roots,
                          float *restrict out)
{
    enum { N = 2 * VECTOR };
    if (c->kind != CALLS) {
        EACH_NUMBER(c, first, count, out[i] = roots ? value * roots[first + i] : value);
        return;
    }
    const floats table = float_table(c);
    int64_t i = 0;
    __builtin_prefetch(c->bytes + (first + 2 * count) / 4);
    for (; i + N <= count; i += N) {
        floats row = float_calls_at(c, table, first + i), factors;
        if (roots) memcpy(&factors, roots + first + i, sizeof factors), row *= factors;
        memcpy(out + i, &row, sizeof row);
    }
    for (; i < count; i++) out[i] = (float)call_at(c, first + i) * (roots ? roots[first + i] : 1);
}

static void count_calls(const uint8_t *bytes, int64_t n_bytes, const uint64_t *mask, double *counts)
{
    int64_t lows = 0, highs = 0, both = 0;
    for (int64_t at = 0; at < n_bytes; at += 8) {
        uint64_t word = 0;
        if (at + 8 <= n_bytes)
            memcpy(&word, bytes + at, 8);
        else
            memcpy(&word, bytes + at, n_bytes - at);
        const uint64_t low = word & mask[at >> 3], high = word >> 1 & mask[at >> 3];
        lows += __builtin_popcountll(low), highs += __builtin_popcountll(high);
        both += __builtin_popcountll(low & high);
    }
    counts[0] += lows - both, counts[1] += highs - both, counts[2] += both;
}

/* Adds a column's products with the `tile`, which has a vector of rows for each lane in turn. Rows of zeros fill
 * up its last vector, and no call is read for those. */
INLINE void add_rough_dots(const Coded *c, int64_t first, int64_t count, const floats *tile, double *out)
{
    enum { N = 2 * VECTOR };
    const floats table = float_table(c);
    const int64_t whole = count / N * N;
    floats sums[LANES], last = {0};
    for (int r = 0; whole + r < count; r++) last[r] = call_at(c, first + whole + r);
    UNROLL for (int k = 0; k < LANES; k++) sums[k] = last * tile[whole / N * LANES + k];
    _Pragma("GCC unroll 4") for (int64_t i = 0; i < whole; i += N, tile += LANES) {
        const floats entries = float_calls_at(c, table, first + i);
        UNROLL for (int k = 0; k < LANES; k++) sums[k] += entries * tile[k];
    }
    UNROLL for (int k = 0; k < LANES; k++) {
        float terms[N];
        memcpy(terms, sums + k, sizeof terms);
        UNROLL for (int half = N / 2; half; half /= 2) UNROLL for (int r = 0; r < half; r++) terms[r] += terms[r + half];
        out[k] += terms[0];
    }
}

static void rough_dots(const Coded *coded, int64_t count, int64_t n_rows, const double *lanes, double *out)
{
    enum { N = 2 * VECTOR, ROWS = 768, COLUMNS = 2048 }; /* ROWS / N must stay below the 256 of simd.h. */
    floats tile[(ROWS / N + 1) * LANES];
    memset(out, 0, count * LANES * sizeof *out);
    for (int64_t begin = 0; begin < count; begin += COLUMNS)
        for (int64_t first = 0; first < n_rows; first += ROWS) {
            const int64_t rows = n_rows - first < ROWS ? n_rows - first : ROWS;
            memset(tile, 0, sizeof tile);
            for (int64_t i = 0; i < rows; i++)
                for (int k = 0; k < LANES; k++) {
                    const double value = lanes[(first + i) * LANES + k];
                    tile[i / N * LANES + k][i % N] = value * value > 1e-60 ? value : 0;
                }
            for (int64_t j = begin; j < count && j < begin + COLUMNS; j++) {
                UNROLL for (int line = 0; line <= ROWS / 256; line++)
                    __builtin_prefetch(coded[j + 4 < count ? j + 4 : j].bytes + first / 4 + 64 * line);
                add_rough_dots(coded + j, first, rows, tile, out + j * LANES);
            }
        }
}

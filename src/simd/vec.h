/* A vector of doubles as wide as the instruction set, with loads from any storage type.
 * `single` is a constant wherever these are inlined, and `n` is at most VECTOR. */
#ifndef FARSA_VEC_H
#define FARSA_VEC_H

#include <string.h>

#include "simd.h"

#if defined(__AVX512F__)
#define VECTOR 8
#elif defined(__AVX2__)
#define VECTOR 4
#else
#define VECTOR 2
#endif
#if VECTOR > 2
#include <immintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
/* UNROLL is for a short loop inside a vector loop, and ACROSS for one over a row of lanes, which is to be the
 * vector loop. With GCC's words, Clang would unroll the first too late, and the second too soon. */
#ifdef __clang__
#define UNROLL _Pragma("clang loop unroll(full)")
#define ACROSS _Pragma("clang loop vectorize(assume_safety) unroll(disable)")
#else
#define UNROLL _Pragma("GCC unroll 16")
#define ACROSS _Pragma("omp simd")
#endif

typedef double vec __attribute__((vector_size(8 * VECTOR)));
typedef float floats __attribute__((vector_size(8 * VECTOR)));
typedef float narrow __attribute__((vector_size(4 * VECTOR))); /* as many floats as a vec has doubles */

INLINE double value_at(const void *values, int64_t at, int single)
{
    return single ? ((const float *)values)[at] : ((const double *)values)[at];
}

INLINE int64_t index_at(const void *indices, int64_t at, int wide)
{
    return wide ? ((const int64_t *)indices)[at] : ((const int32_t *)indices)[at];
}

#if VECTOR == 8

INLINE __mmask8 first(int n) { return (__mmask8)((1u << n) - 1); }

INLINE vec load(const void *values, int64_t at, int n, int single)
{
    return single ? _mm512_cvtps_pd(_mm256_maskz_loadu_ps(first(n), (const float *)values + at))
                  : _mm512_maskz_loadu_pd(first(n), (const double *)values + at);
}

INLINE void store(double *out, vec a, int n) { _mm512_mask_storeu_pd(out, first(n), a); }
INLINE void store_narrow(float *out, narrow a, int n) { _mm256_mask_storeu_ps(out, first(n), a); }
INLINE vec widen(narrow a) { return _mm512_cvtps_pd(a); }
INLINE double total(vec a) { return _mm512_reduce_add_pd(a); }

#else

INLINE vec widen(narrow a) { return __builtin_convertvector(a, vec); }

INLINE vec load(const void *values, int64_t at, int n, int single)
{
    vec a = {0};
#if VECTOR == 4 && !defined(__SANITIZE_ADDRESS__) /* It does not see masked loads. */
    if (n < VECTOR && !single)
        return _mm256_maskload_pd((const double *)values + at, (__m256i)((__m256i){0, 1, 2, 3} < (long long)n));
    if (n < VECTOR)
        return widen(_mm_maskload_ps((const float *)values + at, (__m128i)((__v4si){0, 1, 2, 3} < n)));
#endif
    if (n < VECTOR) {
        UNROLL for (int i = 0; i < VECTOR - 1; i++) a[i] = i < n ? value_at(values, at + i, single) : 0;
    } else if (single) {
        narrow floats;
        memcpy(&floats, (const float *)values + at, sizeof floats);
        a = widen(floats);
    } else
        memcpy(&a, (const double *)values + at, sizeof a);
    return a;
}

INLINE void store(double *out, vec a, int n)
{
    if (n == VECTOR)
        memcpy(out, &a, sizeof a);
    else
        UNROLL for (int i = 0; i < VECTOR - 1; i++) if (i < n) out[i] = a[i];
}

INLINE void store_narrow(float *out, narrow a, int n)
{
    UNROLL for (int i = 0; i < VECTOR; i++) if (i < n) out[i] = a[i];
}

INLINE double total(vec a) { return VECTOR == 2 ? a[0] + a[1] : (a[0] + a[VECTOR - 2]) + (a[1] + a[VECTOR - 1]); }

#endif

INLINE void add_to(double *out, vec a, int n) { store(out, load(out, 0, n, 0) + a, n); }

/* Runs the statements for each vector of [from, to), with `at` its start and `n` its number of lanes. */
#define EACH_VECTOR(from, to, ...)              \
    do {                                        \
        int64_t at = (from);                    \
        const int64_t stop_ = (to);             \
        for (; at + VECTOR <= stop_; at += VECTOR) { \
            const int n = VECTOR;                \
            __VA_ARGS__                         \
        }                                       \
        if (at < stop_) {                       \
            const int n = (int)(stop_ - at);    \
            __VA_ARGS__                         \
        }                                       \
    } while (0)

#endif

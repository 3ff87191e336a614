/* The first look at the user's arrays. Each loop should be as fast as memory. simd.h says what they compute. */
#include "vec.h"

INLINE void typed_powers(const void *values, int64_t begin, int64_t end, double *sum, double *square, int single)
{
    vec s[2] = {{0}}, q[2] = {{0}};
    for (; begin + 2 * VECTOR <= end; begin += 2 * VECTOR)
        UNROLL for (int k = 0; k < 2; k++) {
            __builtin_prefetch((const char *)values + begin * (single ? 4 : 8) + 2048);
            const vec a = load(values, begin + k * VECTOR, VECTOR, single);
            s[k] += a, q[k] += a * a;
        }
    EACH_VECTOR(begin, end,
        const vec a = load(values, at, n, single);
        s[0] += a, q[0] += a * a;);
    *sum = total(s[0] + s[1]), *square = total(q[0] + q[1]);
}

static void powers(const void *values, int single, int64_t begin, int64_t end, double *sum, double *square)
{
    single ? typed_powers(values, begin, end, sum, square, 1) : typed_powers(values, begin, end, sum, square, 0);
}

/* Without their sign, doubles are in the order of their bits, and NaN comes after inf. */
typedef int64_t bit_patterns __attribute__((vector_size(sizeof(vec))));

INLINE bit_patterns greater_size(bit_patterns most, vec a)
{
    const bit_patterns size = (bit_patterns)a & INT64_MAX, is_more = (bit_patterns)(size > most);
    return (size & is_more) | (most & ~is_more);
}

INLINE double typed_largest(const void *values, int64_t count, int single)
{
    bit_patterns most[4] = {{0}};
    int64_t done = 0, top = 0;
    double result;
    for (; done + 4 * VECTOR <= count; done += 4 * VECTOR)
        UNROLL for (int k = 0; k < 4; k++)
            most[k] = greater_size(most[k], load(values, done + k * VECTOR, VECTOR, single));
    EACH_VECTOR(done, count, most[0] = greater_size(most[0], load(values, at, n, single)););
    UNROLL for (int k = 0; k < 4; k++)
        UNROLL for (int i = 0; i < VECTOR; i++) top = most[k][i] > top ? most[k][i] : top;
    memcpy(&result, &top, sizeof top);
    return result;
}

static double largest(const void *values, int single, int64_t count)
{
    return single ? typed_largest(values, count, 1) : typed_largest(values, count, 0);
}

static int64_t descents(const void *indices, int wide, int64_t count)
{
    int64_t found = 0;
    if (wide)
        for (int64_t at = 1; at < count; at++) found += index_at(indices, at, 1) <= index_at(indices, at - 1, 1);
    else {
        int32_t few = 0; /* Narrow indices are fewer than 2^31. */
        for (int64_t at = 1; at < count; at++) few += ((const int32_t *)indices)[at] <= ((const int32_t *)indices)[at - 1];
        found = few;
    }
    return found;
}

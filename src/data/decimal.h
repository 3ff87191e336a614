/* Decimal digits as correctly rounded doubles. strtod is not used: it follows the host's locale, and both
 * Microsoft's and mingw's round some numbers wrongly. */
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

static int is_digit(char c) { return (unsigned)(c - '0') < 10; }

/* digits * 10^exponent, correctly rounded, if one operation on exact operands settles it. */
static int quick_value(uint64_t digits, int64_t exponent, double *value)
{
    static const double powers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                    1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    if (exponent < -22 || exponent > 22)
        return 0;
    const double power = powers[exponent < 0 ? -exponent : exponent];
    if (digits >> 53 == 0) {
        *value = exponent < 0 ? (int64_t)digits / power : (int64_t)digits * power;
        return 1;
    }
#if LDBL_MANT_DIG == 64
    /* Rounding to 64 bits and then to 53 is right unless the first lands on a tie of the second. A host may have
     * the x87 unit round to 53 bits at once, as on Windows; even then a signed integer is loaded exactly. */
    if (digits >> 63)
        return 0;
    const long double exact = (int64_t)digits, wide = exponent < 0 ? exact / power : exact * power;
    uint64_t bits;
    memcpy(&bits, &wide, sizeof bits);
    *value = (double)wide;
    return (bits & 0x7ff) != 0x400;
#else
    return 0;
#endif
}

/* No tie between doubles has more digits, so of the rest it only counts whether any is not 0. */
enum { MOST_DIGITS = 770 };
/* The greatest power of 5 in 31 bits. The least double that is written with MOST_DIGITS takes 85 divisions by it. */
enum { FIVES = 13, POWER_OF_FIVE = 1220703125, MOST_WORDS = 90 };

/* words * 2^scale, and a little more if it is inexact. The lowest word is first, and the highest is not 0. */
typedef struct {
    int count, scale, is_inexact;
    uint32_t words[MOST_WORDS];
} Long;

static void multiply_and_add(Long *n, uint32_t factor, uint64_t carry)
{
    for (int i = 0; i < n->count; i++, carry >>= 32)
        n->words[i] = (uint32_t)(carry += (uint64_t)n->words[i] * factor);
    if (carry)
        n->words[n->count++] = (uint32_t)carry;
}

static void divide_by_fives(Long *n)
{
    uint64_t rest = 0;
    for (int i = n->count - 1; i >= 0; i--, rest %= POWER_OF_FIVE)
        n->words[i] = (uint32_t)((rest = rest << 32 | n->words[i]) / POWER_OF_FIVE);
    n->count -= n->words[n->count - 1] == 0;
    n->is_inexact |= rest != 0;
}

/* Appends zeros, until there are at least so many words. The value stays. */
static void lengthen(Long *n, int count)
{
    const int added = count - n->count;
    if (added <= 0)
        return;
    memmove(n->words + added, n->words, n->count * sizeof *n->words);
    memset(n->words, 0, added * sizeof *n->words);
    n->count = count, n->scale -= 32 * added;
}

/* To the nearest double, or the even one of two. It needs three words. */
static double rounded(const Long *n)
{
    const uint32_t *top = n->words + n->count - 3;
    const int zeros = __builtin_clz(top[2]), scale = n->scale + 32 * (n->count - 2) - zeros;
    const uint64_t third = (uint64_t)top[0] << zeros, bits = ((uint64_t)top[2] << 32 | top[1]) << zeros | third >> 32;
    const int dropped = scale + 11 > -1074 ? 11 : -1074 - scale; /* of those 64 bits; a subnormal number loses more */
    if (dropped > 64)
        return 0;
    int is_above_half = n->is_inexact || (uint32_t)third || bits << (65 - dropped);
    for (const uint32_t *word = n->words; word < top; word++)
        is_above_half |= *word != 0;
    const uint64_t halves = bits >> (dropped - 1), kept = halves / 2 + (halves & 1 && (is_above_half || halves & 2));
    /* The leading bit, and any carry out of it, add to the exponent's field. */
    const uint64_t code = ((uint64_t)(scale + dropped + 1074) << 52) + kept;
    double value;
    memcpy(&value, &code, sizeof value);
    return code >> 52 < 0x7ff ? value : INFINITY;
}

/* The digits at `p`, less their point, times 10^exponent, in integer arithmetic. */
static double exact_value(const char *p, int64_t exponent)
{
    Long n;
    uint32_t pending = 0, factor = 1;
    int count = n.count = n.is_inexact = 0;
    for (; is_digit(*p) || *p == '.'; p++) {
        if (*p == '.' || (count == 0 && *p == '0'))
            continue;
        if (count == MOST_DIGITS) {
            n.is_inexact |= *p != '0', exponent++;
            continue;
        }
        pending = 10 * pending + (*p - '0'), factor *= 10;
        if (++count % 9 == 0)
            multiply_and_add(&n, factor, pending), pending = 0, factor = 1;
    }
    multiply_and_add(&n, factor, pending);
    if (count == 0 || count + exponent < -323)
        return 0;
    if (count + exponent > 309)
        return INFINITY;
    int fives = n.scale = (int)exponent; /* 10^exponent is so many fives, and as many twos. */
    for (factor = 1; fives % FIVES; fives--)
        factor *= 5;
    multiply_and_add(&n, factor, 0);
    for (; fives > 0; fives -= FIVES)
        multiply_and_add(&n, POWER_OF_FIVE, 0);
    lengthen(&n, 3 - fives / FIVES); /* A division takes less than a word. */
    for (; fives < 0; fives += FIVES)
        divide_by_fives(&n);
    return rounded(&n);
}

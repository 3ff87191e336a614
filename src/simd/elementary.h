/* exp and log1p without branches or tables, so that a loop over them vectorizes. Both are good to 3 ulp. */
#include <math.h>

#include "vec.h"

/* The polynomial with these coefficients, lowest first. Two chains of multiplications run side by side. */
INLINE double polynomial(const double *coefficients, int pairs, double t)
{
    double even = coefficients[2 * pairs - 2], odd = coefficients[2 * pairs - 1];
    UNROLL for (int i = pairs - 2; i >= 0; i--) {
        even = even * (t * t) + coefficients[2 * i];
        odd = odd * (t * t) + coefficients[2 * i + 1];
    }
    return even + odd * t;
}

/* exp(t) for t <= 709. It is 0 below -500, which keeps slow subnormal numbers out of later products. */
INLINE double exponential(double t)
{
    static const double series[] = {
        1, 1, 1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040, 1. / 40320, 1. / 362880,
        1. / 3628800, 1. / 39916800, 1. / 479001600, 1. / 6227020800,
    };
    const double ln2_high = 0x1.62e42feep-1, ln2_low = 0x1.a39ef35793c76p-33;
    const double rounder = 0x1.8p52 + 1023; /* leaves the biased exponent in the low bits of the sum */
    double shifted = t * M_LOG2E + rounder, power;
    const double k = shifted - rounder;
    uint64_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    bits <<= 52;
    memcpy(&power, &bits, sizeof bits);
    const double result = power * polynomial(series, 7, t - k * ln2_high - k * ln2_low);
    return t < -500 ? 0 : result;
}

/* log(1 + t) for 0 <= t <= 1, as 2 atanh(s) with |s| < 0.172. */
INLINE double log_one_plus(double t)
{
    static const double series[] = {
        2, 2. / 3, 2. / 5, 2. / 7, 2. / 9, 2. / 11, 2. / 13, 2. / 15, 2. / 17, 2. / 19,
    };
    const double halved = (t + (1.5 - M_SQRT2) + 0x1.8p52) - 0x1.8p52; /* 1 past sqrt(2) - 1, else 0 */
    const double s = (t - halved) / (t + halved + 2);
    return halved * M_LN2 + s * polynomial(series, 5, s * s);
}

/* log(1 + t) for any t >= 0 */
INLINE double any_log_one_plus(double t)
{
    double sum = 1 + t, biased, mantissa;
    uint64_t bits, exponent_bits;
    memcpy(&bits, &sum, sizeof bits);
    exponent_bits = bits >> 52 | 0x4330000000000000; /* 2^52 plus the biased exponent */
    bits = (bits & 0x000fffffffffffff) | 0x3ff0000000000000;
    memcpy(&biased, &exponent_bits, sizeof bits);
    memcpy(&mantissa, &bits, sizeof bits);
    return (biased - (0x1p52 + 1023)) * M_LN2 + log_one_plus(sum >= 2 ? mantissa - 1 : t);
}

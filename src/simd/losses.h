/* The losses. Each is one scalar function of a row's margin z and response y, named in EACH_LOSS. */
#include "elementary.h"

typedef struct {
    double value, slope, curvature;
} Taylor;

/* log(1 + exp(-y z)) for y = -1 or 1 */
INLINE Taylor logistic(double z, double y, double parameter)
{
    const double t = y * z, e = exponential(-fabs(t)), larger = 1 / (1 + e), smaller = e * larger;
    return (Taylor){(t > 0 ? 0 : -t) + log_one_plus(e), -y * (t > 0 ? smaller : larger), smaller * larger};
}

/* `up` log(1 + exp(t)) + `down` log(1 + exp(-t)). No term is negative, so nothing cancels. */
INLINE Taylor two_ramps(double t, double up, double down)
{
    const double e = exponential(-fabs(t)), larger = 1 / (1 + e), smaller = e * larger;
    const double slope = t > 0 ? up * larger - down * smaller : up * smaller - down * larger;
    return (Taylor){(t > 0 ? up : -down) * t + (up + down) * log_one_plus(e), slope, (up + down) * smaller * larger};
}

/* log(1 + exp(z)) - y z for y in [0, 1] */
INLINE Taylor binomial(double z, double y, double parameter) { return two_ramps(z, 1 - y, y); }

/* (y + 1 / d) log(1 + d exp(z)) - y (z + log d), for the dispersion d */
INLINE Taylor negative_binomial(double z, double y, double log_dispersion)
{
    return two_ramps(z + log_dispersion, exponential(-log_dispersion), y);
}

/* (z - y)^2 / 2 */
INLINE Taylor squared_error(double z, double y, double parameter)
{
    return (Taylor){(z - y) * (z - y) / 2, z - y, 1};
}

/* max(0, 1 - y z)^2 for y = -1 or 1 */
INLINE Taylor squared_hinge(double z, double y, double parameter)
{
    const double lack = 1 - y * z, part = lack < 0 ? 0 : lack;
    return (Taylor){part * part, -2 * y * part, lack > 0 ? 2 : 0};
}

/* (z - y)^2 / 2 within delta of y, and its tangents beyond */
INLINE Taylor huber(double z, double y, double delta)
{
    const double r = z - y, slope = r < -delta ? -delta : r > delta ? delta : r;
    return (Taylor){slope * (r - slope / 2), slope, fabs(r) <= delta ? 1 : 0};
}

/* exp(z) - y z */
INLINE Taylor poisson(double z, double y, double parameter)
{
    const double mean = z > 700 ? INFINITY : exponential(z);
    return (Taylor){mean - y * z, mean - y, mean};
}

/* z + y exp(-z) */
INLINE Taylor log_gamma(double z, double y, double parameter)
{
    const double ratio = z < -700 ? INFINITY : y * exponential(-z);
    return (Taylor){z + ratio, 1 - ratio, ratio};
}

/* exp((2 - p) z) / (2 - p) + y exp((1 - p) z) / (p - 1) for 1 < p < 2 */
INLINE Taylor tweedie(double z, double y, double power)
{
    const double up = 2 - power, down = power - 1;
    const double rising = up * z > 700 ? INFINITY : exponential(up * z);
    const double falling = down * z >= -700 ? y * exponential(-down * z) : y > 0 ? INFINITY : 0;
    return (Taylor){rising * (1 / up) + falling * (1 / down), rising - falling, up * rising + down * falling};
}

#define EACH_LOSS(DO)                                                       \
    DO(logistic) DO(binomial) DO(squared_error) DO(squared_hinge) DO(huber) \
    DO(poisson) DO(log_gamma) DO(tweedie) DO(negative_binomial)

/* The loop over rows. What a caller does not use, the compiler drops. A row of weight 0 does not
 * count, even where its loss overflows. */
#define OVER_ROWS(loss, field, weight_of_row)                                    \
    _Pragma("omp simd reduction(+ : sum)") for (int64_t i = 0; i < r.count; i++) { \
        const Taylor t = loss(r.margin[i], r.response[i], r.parameter);          \
        const double w = weight_of_row;                                          \
        sum += r.weight && w == 0 ? 0 : w * t.value;                             \
        out[i] = r.weight && w == 0 ? 0 : w * t.field;                           \
    }

#define DEFINE_ROWS(type, name, loss, field, result)   \
    static type name(const LossRows *rows, double *out) \
    {                                                  \
        const LossRows r = *rows;                      \
        double sum = 0;                                \
        if (r.weight) {                                \
            OVER_ROWS(loss, field, r.weight[i])        \
        } else {                                       \
            OVER_ROWS(loss, field, r.uniform)          \
        }                                              \
        return result;                                 \
    }

#define DEFINE_LANE(loss)                                                                     \
    static void loss##_lanes(const LossRows *rows, double *restrict lanes, double *values)    \
    {                                                                                         \
        const LossRows r = *rows;                                                             \
        double sums[LANES] = {0};                                                             \
        for (int64_t i = 0; i < r.count; i++, lanes += LANES) {                               \
            const double w = r.weight ? r.weight[i] : r.uniform, y = r.response[i];           \
            if (w == 0)                                                                       \
                memset(lanes, 0, sizeof sums);                                                \
            else                                                                              \
                ACROSS for (int k = 0; k < LANES; k++) {                                      \
                    const Taylor t = loss(lanes[k], y, r.parameter);                          \
                    sums[k] += w * t.value;                                                   \
                    lanes[k] = w * t.slope;                                                   \
                }                                                                             \
        }                                                                                     \
        for (int k = 0; k < LANES; k++) values[k] += sums[k];                                 \
    }

#define DEFINE_LOSS(loss)                              \
    DEFINE_LANE(loss)                                  \
    DEFINE_ROWS(double, loss##_value, loss, slope, sum) \
    DEFINE_ROWS(void, loss##_slope, loss, slope, )     \
    DEFINE_ROWS(void, loss##_curvature, loss, curvature, )
#define LIST_LOSS(loss) {#loss, loss##_value, loss##_slope, loss##_curvature, loss##_lanes},

EACH_LOSS(DEFINE_LOSS)
static const Loss losses[] = {EACH_LOSS(LIST_LOSS){0}};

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

#define EACH_LOSS(DO) DO(logistic)

/* The one loop over rows. What a caller does not use, the compiler drops. A row of weight 0 does not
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

#define DEFINE_LOSS(loss)                              \
    DEFINE_ROWS(double, loss##_value, loss, slope, sum) \
    DEFINE_ROWS(void, loss##_slope, loss, slope, )     \
    DEFINE_ROWS(void, loss##_curvature, loss, curvature, )
#define LIST_LOSS(loss) {#loss, loss##_value, loss##_slope, loss##_curvature},

EACH_LOSS(DEFINE_LOSS)
static const Loss losses[] = {EACH_LOSS(LIST_LOSS){0}};

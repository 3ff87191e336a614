/* The multinomial loss, and the exponentials and logarithms of the Cox model. simd.h says what each computes. */

static void exponentials(int64_t count, double *values)
{
#pragma omp simd
    for (int64_t i = 0; i < count; i++) values[i] = exponential(values[i]);
}

static void breslow(int64_t count, const double *weights, double *totals, double *values)
{
    double sums[LANES] = {0};
    for (int64_t g = 0; g < count; g++, totals += LANES)
        ACROSS for (int k = 0; k < LANES; k++) {
            sums[k] += weights[g] * any_log_one_plus(totals[k] - 1);
            totals[k] = weights[g] / totals[k];
        }
    for (int k = 0; k < LANES; k++) values[k] += sums[k];
}

/* The other classes are summed apart from a row's own, so that a small loss keeps its digits. */
static void softmax(const SoftmaxRows *rows, double *restrict losses)
{
    const SoftmaxRows r = *rows;
    double top[SOFTMAX_ROWS], own[SOFTMAX_ROWS], rest[SOFTMAX_ROWS], inverse[SOFTMAX_ROWS];
#define OVER_ENTRIES _Pragma("omp simd") for (int64_t i = 0; i < r.count; i++)
    OVER_ENTRIES top[i] = own[i] = r.margins[i], rest[i] = 0;
    for (int64_t k = 1; k < r.classes; k++)
        OVER_ENTRIES {
            const double z = r.margins[k * r.stride + i];
            top[i] = z > top[i] ? z : top[i];
            own[i] = r.label[i] == (double)k ? z : own[i];
        }
    for (int64_t k = 0; k < r.classes; k++)
        OVER_ENTRIES {
            const double e = r.margins[k * r.stride + i] = exponential(r.margins[k * r.stride + i] - top[i]);
            rest[i] += r.label[i] == (double)k ? 0 : e;
        }
    OVER_ENTRIES {
        const double e = exponential(own[i] - top[i]), loss = any_log_one_plus(e - 1 + rest[i]) + (top[i] - own[i]);
        inverse[i] = 1 / (e + rest[i]);
        losses[i] += r.weight[i] == 0 ? 0 : r.weight[i] * loss;
    }
    for (int64_t k = 0; k < r.classes; k++) {
        if (r.chances)
            OVER_ENTRIES r.chances[k * r.stride + i] = r.margins[k * r.stride + i] * inverse[i];
        OVER_ENTRIES {
            const double part = r.label[i] == (double)k ? -rest[i] : r.margins[k * r.stride + i];
            r.margins[k * r.stride + i] = r.weight[i] == 0 ? 0 : part * inverse[i] * r.weight[i];
        }
    }
#undef OVER_ENTRIES
}

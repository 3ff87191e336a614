/* Sums over the risk sets of the Cox model. simd.h says what each computes. No loop has a branch: the pieces go
 * to their nodes in one pass, and the running sums along the chains in another. */
#include <math.h>

#include "vec.h"

#define EACH_COLUMN ACROSS for (int k = 0; k < width; k++)
/* For lane k, from factors that were taken at one point, or at one for each lane. */
#define FACTOR(factors, at) (factors)[points == 1 ? (at) : (at) * points + k]

/* The pieces come by rows, so their nodes lie anywhere. */
INLINE void fetch_node(const Chains *c, int64_t at, int width, const double *rows)
{
    if (width > 1 && at + 24 < c->n_pieces) __builtin_prefetch(rows + c->nodes[at + 24] * width);
}

INLINE double greater(double a, double b) { return a > b ? a : b; }

INLINE void typed_log_risks(const Chains *chains, int width, const double *restrict z,
                            const double *restrict log_weights, double *restrict tops)
{
    const Chains c = *chains;
    double *restrict risks = c.risks, *restrict decays = c.decays, *restrict units = c.rescales, run[LANES] = {0};
    for (int64_t at = 0; at < c.n_nodes * width; at++) units[at] = -INFINITY;
    for (int64_t at = 0; at < c.n_pieces; at++) {
        fetch_node(&c, at, width, units);
        double *unit = units + c.nodes[at] * width;
        const int64_t i = c.rows[at];
        EACH_COLUMN unit[k] = greater(z[i * width + k] + log_weights[i], unit[k]);
    }
    for (int64_t node = 0; node < c.n_nodes; node++) {
        double *unit = units + node * width, *top = tops + c.groups[node] * width;
        const double ceiling = c.follows[node] ? INFINITY : -INFINITY;
        EACH_COLUMN {
            const double last = run[k] < ceiling ? run[k] : ceiling;
            run[k] = unit[k] = greater(last, unit[k]);
            decays[node * width + k] = last - run[k];
            top[k] = greater(run[k], top[k]);
        }
    }
    for (int64_t at = 0; at < c.n_pieces; at++) {
        const int64_t i = c.rows[at], node = c.nodes[at];
        fetch_node(&c, at, width, units);
        EACH_COLUMN risks[at * width + k] = z[i * width + k] + log_weights[i] - units[node * width + k];
    }
    for (int64_t node = 0; node < c.n_nodes; node++) {
        const double *top = tops + c.groups[node] * width;
        EACH_COLUMN units[node * width + k] -= top[k];
    }
}

INLINE void typed_sum_sets(const Chains *chains, int width, int points, const double *restrict v,
                           double *restrict out)
{
    const Chains c = *chains;
    double *restrict sums = c.sums, run[LANES] = {0};
    memset(sums, 0, c.n_nodes * width * sizeof(double));
    for (int64_t at = 0; at < c.n_pieces; at++) {
        const int64_t i = c.rows[at], node = c.nodes[at];
        fetch_node(&c, at, width, sums);
        EACH_COLUMN sums[node * width + k] += FACTOR(c.risks, at) * (v ? v[i * width + k] : 1);
    }
    for (int64_t node = 0; node < c.n_nodes; node++) {
        const int64_t g = c.groups[node];
        EACH_COLUMN {
            run[k] = run[k] * FACTOR(c.decays, node) + sums[node * width + k];
            out[g * width + k] += run[k] * FACTOR(c.rescales, node);
        }
    }
}

INLINE void typed_sum_spans(const Chains *chains, int width, int points, const double *restrict h,
                            double *restrict out)
{
    const Chains c = *chains;
    double *restrict sums = c.sums, run[LANES] = {0};
    for (int64_t node = c.n_nodes - 1; node >= 0; node--) {
        const int64_t g = c.groups[node];
        EACH_COLUMN {
            sums[node * width + k] = run[k] + h[g * width + k] * FACTOR(c.rescales, node);
            run[k] = sums[node * width + k] * FACTOR(c.decays, node);
        }
    }
    for (int64_t at = 0; at < c.n_pieces; at++) {
        const int64_t i = c.rows[at], node = c.nodes[at];
        fetch_node(&c, at, width, sums);
        EACH_COLUMN out[i * width + k] += FACTOR(c.risks, at) * sums[node * width + k];
    }
}

static void log_risks(const Chains *c, const double *z, const double *log_weights, double *tops)
{
    c->points == 1 ? typed_log_risks(c, 1, z, log_weights, tops) : typed_log_risks(c, LANES, z, log_weights, tops);
}

static void sum_sets(const Chains *c, int width, const double *v, double *out)
{
    if (v)
        width == 1 ? typed_sum_sets(c, 1, 1, v, out) : typed_sum_sets(c, LANES, 1, v, out);
    else
        width == 1 ? typed_sum_sets(c, 1, 1, NULL, out) : typed_sum_sets(c, LANES, LANES, NULL, out);
}

static void sum_spans(const Chains *c, int width, const double *h, double *out)
{
    if (width == 1)
        typed_sum_spans(c, 1, 1, h, out);
    else
        c->points == 1 ? typed_sum_spans(c, LANES, 1, h, out) : typed_sum_spans(c, LANES, LANES, h, out);
}

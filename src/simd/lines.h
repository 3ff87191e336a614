/* Products with the rows or columns of a matrix, and with plain vectors. simd.h says what each computes. */
#include "vec.h"

/* Dense lines are taken GROUP at a time, which shares the loads of the vector and keeps memory busy. */
enum { GROUP = 8 };
/* The entries by which a prefetch leads its use. */
enum { AHEAD = 48 };

/* Calls body(arguments..., single, wide, squared) with the three as constants. */
#define WITH_TYPES(body, lines, squared, ...)                                       \
    ((lines)->single ? ((lines)->wide ? body(__VA_ARGS__, 1, 1, squared) : body(__VA_ARGS__, 1, 0, squared)) \
                     : ((lines)->wide ? body(__VA_ARGS__, 0, 1, squared) : body(__VA_ARGS__, 0, 0, squared)))

/* The same for dense lines, which have no indices: body(arguments..., single, squared). */
#define WITH_VALUES(body, lines, squared, ...) \
    ((lines)->single ? body(__VA_ARGS__, 1, squared) : body(__VA_ARGS__, 0, squared))

INLINE void dense_dots(const Lines *lines, int64_t l, int group, const double *v, double *sums,
                       double *squares, int single, int squared)
{
    const void *values = lines->values;
    const int64_t *begin = lines->begin + l;
    vec s[GROUP], q[GROUP];
    UNROLL for (int g = 0; g < group; g++) s[g] = q[g] = (vec){0};
    EACH_VECTOR(0, lines->end[0] - lines->begin[0],
        const vec b = load(v, at, n, 0);
        UNROLL for (int g = 0; g < group; g++) {
            const vec a = load(values, begin[g] + at, n, single);
            s[g] += a * b;
            if (squared) q[g] += a * b * a;
        });
    UNROLL for (int g = 0; g < group; g++) {
        sums[l + g] += total(s[g]);
        if (squared) squares[l + g] += total(q[g]);
    }
}

INLINE void dense_combine(const Lines *lines, int64_t l, int group, const double *c, double *sums,
                          double *squares, int single, int squared)
{
    const void *values = lines->values;
    int64_t begin[GROUP];
    double factor[GROUP];
    UNROLL for (int g = 0; g < group; g++) begin[g] = lines->begin[l + g], factor[g] = c[l + g];
    EACH_VECTOR(0, lines->end[0] - lines->begin[0],
        vec s = {0}, q = {0};
        UNROLL for (int g = 0; g < group; g++) {
            const vec a = load(values, begin[g] + at, n, single);
            s += a * factor[g];
            if (squared) q += a * factor[g] * a;
        }
        add_to(sums + at, s, n);
        if (squared) add_to(squares + at, q, n););
}

/* Lines shorter than a vector, of a length that is a constant wherever these are inlined. */
INLINE void short_dots(const Lines *lines, int length, const double *v, double *restrict sums, int single)
{
    for (int64_t l = 0; l < lines->count; l++) {
        double s = sums[l];
        UNROLL for (int i = 0; i < length; i++) s += value_at(lines->values, lines->begin[l] + i, single) * v[i];
        sums[l] = s;
    }
}

INLINE void short_combine(const Lines *lines, int length, const double *c, double *restrict sums, int single)
{
    double s[4] = {0};
    for (int64_t l = 0; l < lines->count; l++)
        UNROLL for (int i = 0; i < length; i++) s[i] += value_at(lines->values, lines->begin[l] + i, single) * c[l];
    UNROLL for (int i = 0; i < length; i++) sums[i] += s[i];
}

#define IF_SHORT(body, lines, ...)                                    \
    switch (lines->count ? lines->end[0] - lines->begin[0] : 0) {     \
    case 1: body(lines, 1, __VA_ARGS__); return;                      \
    case 2: body(lines, 2, __VA_ARGS__); return;                      \
    case 3: body(lines, 3, __VA_ARGS__); return;                      \
    case 4: body(lines, 4, __VA_ARGS__); return;                      \
    }

#define IN_GROUPS(body, lines, ...)                                                \
    do {                                                                           \
        int64_t l = 0;                                                             \
        for (; l + GROUP <= lines->count; l += GROUP) body(lines, l, GROUP, __VA_ARGS__); \
        for (; l + 4 == lines->count; l += 4) body(lines, l, 4, __VA_ARGS__);      \
        for (; l + 3 <= lines->count; l += 3) body(lines, l, 3, __VA_ARGS__);      \
        for (; l < lines->count; l++) body(lines, l, 1, __VA_ARGS__);              \
    } while (0)

INLINE void all_dense_dots(const Lines *lines, const double *v, double *sums, double *squares, int single,
                           int squared)
{
    if (!squared) IF_SHORT(short_dots, lines, v, sums, single)
    IN_GROUPS(dense_dots, lines, v, sums, squares, single, squared);
}

INLINE void all_dense_combine(const Lines *lines, const double *c, double *restrict sums,
                              double *restrict squares, int single, int squared)
{
    if (!squared) IF_SHORT(short_combine, lines, c, sums, single)
    IN_GROUPS(dense_combine, lines, c, sums, squares, single, squared);
}

/* Runs the statements for each sparse entry `a` of [from, to), at index `i`; `k` counts them modulo 4.
 * The loop is scalar: gather instructions are slower than plain loads on most processors. */
#define EACH_ENTRY(lines, l, ...) EACH_ENTRY_IN(lines->begin[l], lines->end[l], __VA_ARGS__)
#define EACH_ENTRY_IN(from, to, ...)                            \
    do {                                                        \
        int64_t at = (from);                                    \
        const int64_t end = (to);                               \
        for (; at + 4 <= end; at += 4) {                        \
            __builtin_prefetch((const char *)values + at * (single ? 4 : 8) + 1024); \
            __builtin_prefetch((const char *)indices + at * (wide ? 8 : 4) + 512); \
            UNROLL for (int k = 0; k < 4; k++) {                \
                const double a = value_at(values, at + k, single); \
                const int64_t i = index_at(indices, at + k, wide); \
                __VA_ARGS__                                     \
            }                                                   \
        }                                                       \
        UNROLL for (int k = 0; k < 3; k++) {                    \
            if (at + k == end) break;                           \
            const double a = value_at(values, at + k, single);  \
            const int64_t i = index_at(indices, at + k, wide);  \
            __VA_ARGS__                                         \
        }                                                       \
    } while (0)

/* A table's numeric columns have few gaps, even if it is stored as sparse. Such a line has runs of consecutive
 * indices, which are read as dense. They are looked for in pieces of this many entries. */
enum { PIECE = 16 };

INLINE int64_t gaps_in(const void *indices, int64_t begin, int64_t end, int wide)
{
    return index_at(indices, end - 1, wide) - index_at(indices, begin, wide) - (end - 1 - begin);
}

INLINE int has_runs(const Lines *lines, int64_t l, int wide)
{
    const int64_t count = lines->end[l] - lines->begin[l];
    return count >= 16 * PIECE && gaps_in(lines->indices, lines->begin[l], lines->end[l], wide) * PIECE < count;
}

/* Where the run that starts at `begin` ends, in whole pieces. That may be `begin`. */
INLINE int64_t run_end(const void *indices, int64_t begin, int64_t end, int wide)
{
    int64_t at = gaps_in(indices, begin, end, wide) ? begin : end;
    while (at + PIECE <= end && !gaps_in(indices, begin, at + PIECE, wide)) at += PIECE;
    return at;
}

/* Runs `dense` on each run [from, to), whose entry `at` has the index at + shift, and `sparse` on the rest. */
#define EACH_RUN(lines, l, dense, sparse)                                        \
    for (int64_t from = lines->begin[l], to, last = lines->end[l]; from < last; from = to) { \
        const int64_t shift = index_at(indices, from, wide) - from;              \
        if ((to = run_end(indices, from, last, wide)) > from)                    \
            EACH_VECTOR(from, to, __builtin_prefetch((const char *)values + at * (single ? 4 : 8) + 1024); dense;); \
        else                                                                     \
            EACH_ENTRY_IN(from, to = from + PIECE < last ? from + PIECE : last, sparse;); \
    }

INLINE void sparse_dots(const Lines *lines, const double *v, double *sums, double *squares, int single,
                        int wide, int squared)
{
    const void *values = lines->values, *indices = lines->indices;
    for (int64_t l = 0; l < lines->count; l++) {
        double s[2] = {0}, q[2] = {0};
        if (!squared && has_runs(lines, l, wide)) {
            vec runs = {0};
            EACH_RUN(lines, l, runs += load(values, at, n, single) * load(v, at + shift, n, 0), s[k % 2] += a * v[i])
            sums[l] += s[0] + s[1] + total(runs);
            continue;
        }
        EACH_ENTRY(lines, l,
            s[k % 2] += a * v[i];
            if (squared) q[k % 2] += a * v[i] * a;);
        sums[l] += s[0] + s[1];
        if (squared) squares[l] += q[0] + q[1];
    }
}

INLINE void sparse_combine(const Lines *lines, const double *c, double *restrict sums,
                           double *restrict squares, int single, int wide, int squared)
{
    const void *values = lines->values, *indices = lines->indices;
    if (lines->scattered && lines->count) {
        const int64_t last = lines->end[lines->count - 1] - 1;
        for (int64_t l = 0; l < lines->count; l++)
            EACH_ENTRY(lines, l,
                const int64_t ahead = index_at(indices, at + k + AHEAD < last ? at + k + AHEAD : last, wide);
                __builtin_prefetch(sums + ahead, 1, 2);
                if (squared) __builtin_prefetch(squares + ahead, 1, 2);
                sums[i] += a * c[l];
                if (squared) squares[i] += a * c[l] * a;);
        return;
    }
    for (int64_t l = 0; l < lines->count; l++) {
        const double factor = c[l];
        if (factor == 0) continue;
        if (!squared && has_runs(lines, l, wide))
            EACH_RUN(lines, l, add_to(sums + at + shift, load(values, at, n, single) * factor, n), sums[i] += a * factor)
        else
            EACH_ENTRY(lines, l,
                sums[i] += a * factor;
                if (squared) squares[i] += a * factor * a;);
    }
}

INLINE void typed_weigh(const Lines *line, const double *root, double factor, float *out, double *moments,
                        int single, int wide, int sparse)
{
    const void *values = line->values, *indices = line->indices;
    const int64_t begin = line->begin[0];
    if (sparse) {
        double s[2] = {0}, q[2] = {0};
        EACH_ENTRY(line, 0,
            const double r = root[i], b = a * factor * r;
            out[at + k - begin] = (float)b;
            s[k % 2] += b * r;
            q[k % 2] += b * b;);
        moments[0] += s[0] + s[1];
        moments[1] += q[0] + q[1];
        return;
    }
    vec s = {0}, q = {0};
    EACH_VECTOR(0, line->end[0] - begin,
        __builtin_prefetch((const char *)values + (begin + at) * (single ? 4 : 8) + 2048);
        const vec r = load(root, at, n, 0);
        const narrow rounded = __builtin_convertvector(load(values, begin + at, n, single) * r * factor, narrow);
        const vec a = widen(rounded);
        store_narrow(out + at, rounded, n);
        s += a * r;
        q += a * a;);
    moments[0] += total(s);
    moments[1] += total(q);
}

static void dots(const Lines *lines, const double *v, double *sums, double *squares)
{
    if (lines->indices)
        squares ? WITH_TYPES(sparse_dots, lines, 1, lines, v, sums, squares)
                : WITH_TYPES(sparse_dots, lines, 0, lines, v, sums, squares);
    else
        squares ? WITH_VALUES(all_dense_dots, lines, 1, lines, v, sums, squares)
                : WITH_VALUES(all_dense_dots, lines, 0, lines, v, sums, squares);
}

static void combine(const Lines *lines, const double *c, double *sums, double *squares)
{
    if (lines->indices)
        squares ? WITH_TYPES(sparse_combine, lines, 1, lines, c, sums, squares)
                : WITH_TYPES(sparse_combine, lines, 0, lines, c, sums, squares);
    else
        squares ? WITH_VALUES(all_dense_combine, lines, 1, lines, c, sums, squares)
                : WITH_VALUES(all_dense_combine, lines, 0, lines, c, sums, squares);
}

static void weigh(const Lines *line, const double *root, double factor, float *out, double *moments)
{
    line->indices ? WITH_TYPES(typed_weigh, line, 1, line, root, factor, out, moments)
                  : WITH_TYPES(typed_weigh, line, 0, line, root, factor, out, moments);
}

INLINE float sparse_float_dot(const Lines *line, const float *root, const float *v, int wide)
{
    const void *values = line->values, *indices = line->indices;
    const int single = 1;
    float s[4] = {0};
    EACH_ENTRY(line, 0, s[k] += (root ? (float)a * root[i] : (float)a) * v[i];);
    return (s[0] + s[1]) + (s[2] + s[3]);
}

INLINE void sparse_float_axpy(const Lines *line, const float *root, float factor, float *v, int wide)
{
    const void *values = line->values, *indices = line->indices;
    const int single = 1;
    EACH_ENTRY(line, 0, v[i] += factor * (root ? (float)a * root[i] : (float)a););
}

INLINE float any_float_dot(const Lines *line, const float *root, const float *v)
{
    if (line->indices)
        return line->wide ? sparse_float_dot(line, root, v, 1) : sparse_float_dot(line, root, v, 0);
    enum { N = 2 * VECTOR };
    const float *a = (const float *)line->values + line->begin[0];
    const int64_t count = line->end[0] - line->begin[0];
    floats s[2] = {{0}}, left, right;
    float result = 0;
    int64_t at = 0;
    for (; at + 2 * N <= count; at += 2 * N)
        UNROLL for (int k = 0; k < 2; k++) {
            __builtin_prefetch(a + at + k * N + 512);
            memcpy(&left, a + at + k * N, sizeof left);
            if (root) {
                memcpy(&right, root + at + k * N, sizeof right);
                left *= right;
            }
            memcpy(&right, v + at + k * N, sizeof right);
            s[k] += left * right;
        }
    for (; at < count; at++)
        result += (root ? a[at] * root[at] : a[at]) * v[at];
    s[0] += s[1];
    UNROLL for (int i = 0; i < N; i++) result += s[0][i];
    return result;
}

INLINE void any_float_axpy(const Lines *line, const float *root, float factor, float *restrict v)
{
    const float *a = (const float *)line->values + line->begin[0];
    const int64_t count = line->end[0] - line->begin[0];
    if (line->indices)
        line->wide ? sparse_float_axpy(line, root, factor, v, 1) : sparse_float_axpy(line, root, factor, v, 0);
    else
        for (int64_t i = 0; i < count; i++)
            v[i] += factor * (root ? a[i] * root[i] : a[i]);
}

/* Each is compiled twice, so that no loop tests `root`. */
static float float_dot(const Lines *line, const float *root, const float *v)
{
    return root ? any_float_dot(line, root, v) : any_float_dot(line, NULL, v);
}

static void float_axpy(const Lines *line, const float *root, float factor, float *restrict v)
{
    root ? any_float_axpy(line, root, factor, v) : any_float_axpy(line, NULL, factor, v);
}

/* Adds up `term`, a vector of the entries from `at` on. Four sums run side by side. */
#define TOTAL_OF(count, term)                                                         \
    vec s[4] = {{0}};                                                                 \
    int64_t done = 0;                                                                 \
    for (; done + 4 * VECTOR <= count; done += 4 * VECTOR)                              \
        UNROLL for (int k = 0; k < 4; k++) {                                          \
            const int64_t at = done + k * VECTOR, n = VECTOR;                           \
            s[k] += term;                                                             \
        }                                                                             \
    EACH_VECTOR(done, count, s[0] += term;);                                          \
    return total((s[0] + s[1]) + (s[2] + s[3]));

static double sum(int64_t count, const double *a) { TOTAL_OF(count, load(a, at, n, 0)) }

static double dot(int64_t count, const double *a, const double *b)
{
    TOTAL_OF(count, load(a, at, n, 0) * load(b, at, n, 0))
}

static void axpy(int64_t count, double factor, const double *a, double *out)
{
    EACH_VECTOR(0, count, add_to(out + at, factor * load(a, at, n, 0), n););
}

static void rotate(int64_t count, double p, double q, double r, double s, double *a, double *b)
{
    EACH_VECTOR(0, count,
        const vec u = load(a, at, n, 0), v = load(b, at, n, 0);
        store(a + at, p * u + q * v, n);
        store(b + at, r * u + s * v, n););
}

/* The Gram matrix of a few dense columns, as sums along them: it needs no transposed copy, and no padding. */
#include "vec.h"

/* TALL x WIDE sums, with their operands, fill the registers of AVX2. */
enum { TALL = 3, WIDE = 4 };

INLINE void typed_standardize(const Lines *line, double centre, double unit, const double *root, double *out,
                              int single)
{
    const int64_t begin = line->begin[0], end = line->end[0];
    const void *values = line->values;
    EACH_VECTOR(0, end - begin,
        __builtin_prefetch((const char *)values + (end + at) * (single ? 4 : 8), 0, 2); /* for the next panel */
        store(out + at, (load(values, begin + at, n, single) - centre) * unit * load(root, at, n, 0), n););
}

static void standardize(const Lines *line, double centre, double unit, const double *root, double *out)
{
    line->single ? typed_standardize(line, centre, unit, root, out, 1)
                 : typed_standardize(line, centre, unit, root, out, 0);
}

INLINE void column_tile(int64_t rows, const double *left, int tall, const double *right, int wide, int64_t step,
                        int64_t stride, double *out)
{
    vec sums[TALL][WIDE] = {{{0}}}, a[TALL];
    EACH_VECTOR(0, rows,
        UNROLL for (int i = 0; i < tall; i++) a[i] = load(left + i * step, at, n, 0);
        UNROLL for (int j = 0; j < wide; j++) {
            const vec b = load(right + j * step, at, n, 0);
            UNROLL for (int i = 0; i < tall; i++) sums[i][j] += a[i] * b;
        });
    UNROLL for (int i = 0; i < tall; i++)
        UNROLL for (int j = 0; j < wide; j++) out[i * stride + j] += total(sums[i][j]);
}

INLINE void column_strip(int64_t rows, int64_t columns, const double *panel, int tall, int64_t step,
                         int64_t stride, double *out)
{
    int64_t j = 0;
    for (; j + WIDE <= columns; j += WIDE) column_tile(rows, panel, tall, panel + j * step, WIDE, step, stride, out + j);
    for (; j + 2 <= columns; j += 2) column_tile(rows, panel, tall, panel + j * step, 2, step, stride, out + j);
    if (j < columns) column_tile(rows, panel, tall, panel + j * step, 1, step, stride, out + j);
}

static void column_gram(int64_t rows, int64_t columns, const double *panel, int64_t step, int64_t stride, double *out)
{
    int64_t i = 0;
    for (; i + TALL <= columns; i += TALL)
        column_strip(rows, columns - i, panel + i * step, TALL, step, stride, out + i * (stride + 1));
    for (; i < columns; i++)
        column_strip(rows, columns - i, panel + i * step, 1, step, stride, out + i * (stride + 1));
}

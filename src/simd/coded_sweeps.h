/* Sweeps in lanes over coded columns, which are decoded as they are read. simd.h says what each computes. */

/* So many rows of a bundle are decoded at a time. They are its tile. */
enum { RUN = 256 };

#if VECTOR == 8
/* A vector holds two rows of lanes, interleaved. Then one load of a column's two entries serves both. */
INLINE floats two_rows(const float *lanes)
{
    const __v16si order = {0, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15};
    return _mm512_permutexvar_ps((__m512i)order, _mm512_loadu_ps(lanes));
}

INLINE floats apart(floats both)
{
    return _mm512_permutexvar_ps((__m512i)(__v16si){0, 2, 4, 6, 8, 10, 12, 14, 1, 3, 5, 7, 9, 11, 13, 15}, both);
}

INLINE floats two_entries(const float *a)
{
    double both;
    memcpy(&both, a, sizeof both);
    return (floats)_mm512_set1_pd(both);
}

INLINE void tile_dots(const float *a, int64_t rows, const float *weights, const float *image, float *dots)
{
    floats sums[WIDE_BUNDLE] = {{0}};
    for (int64_t i = 0; i < rows; i += 2) {
        floats row = two_rows(image + i * LANES);
        if (weights) row *= two_rows(weights + i * LANES);
        UNROLL for (int b = 0; b < WIDE_BUNDLE; b++) sums[b] += two_entries(a + b * RUN + i) * row;
    }
    UNROLL for (int b = 0; b < WIDE_BUNDLE; b++) {
        const floats both = apart(sums[b]);
        ((slice *)dots)[b] = _mm512_extractf32x8_ps(both, 0) + _mm512_extractf32x8_ps(both, 1);
    }
}

INLINE void add_tile(const float *a, int count, int64_t rows, const float *moves, float *image)
{
    const __v16si twice = {0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7};
    floats move[WIDE_BUNDLE];
    UNROLL for (int b = 0; b < count; b++)
        move[b] = _mm512_permutexvar_ps((__m512i)twice, _mm512_maskz_loadu_ps(0xff, moves + b * LANES));
    for (int64_t i = 0; i < rows; i += 2) {
        floats sums[2] = {{0}};
        UNROLL for (int b = 0; b < count; b++) sums[b % 2] += two_entries(a + b * RUN + i) * move[b];
        _mm512_storeu_ps(image + i * LANES, _mm512_loadu_ps(image + i * LANES) + apart(sums[0] + sums[1]));
    }
}
#else
INLINE void tile_dots(const float *a, int64_t rows, const float *weights, const float *image, float *dots)
{
    for (int b = 0; b < WIDE_BUNDLE; b += BUNDLE)
        bundle_dots(a + b * RUN, RUN, rows, NULL, weights, image, dots + b * LANES);
}

INLINE void add_tile(const float *a, int count, int64_t rows, const float *moves, float *image)
{
    for (int b = 0; b < count; b += BUNDLE) add_bundle(a + b * RUN, RUN, rows, moves + b * LANES, image);
}
#endif

/* Returns the number of rows, with the zeros that fill them up to a multiple of `multiple`. */
INLINE int64_t decode_tile(const Coded *coded, int width, int64_t n_rows, int64_t first, const float *roots,
                           int multiple, float *a)
{
    const int64_t count = n_rows - first < RUN ? n_rows - first : RUN;
    for (int b = 0; b < width; b++) {
        if (count == RUN)
            decode_floats(coded + b, first, RUN, roots, a + b * RUN);
        else {
            memset(a + b * RUN, 0, RUN * sizeof *a);
            decode_floats(coded + b, first, count, roots, a + b * RUN);
        }
    }
    return (count + multiple - 1) / multiple * multiple;
}

/* Adds the products of WIDE_BUNDLE columns with the image in some rows, which begin and end with a run. */
static void coded_dots(const Coded *coded, int64_t first, int64_t last, const float *roots, const float *weights,
                       const float *image, double *out)
{
    float a[WIDE_BUNDLE * RUN] __attribute__((aligned(64))), dots[WIDE_BUNDLE * LANES];
    for (; first < last; first += RUN) {
        const int64_t rows = decode_tile(coded, WIDE_BUNDLE, last, first, roots, 4, a);
        if (weights)
            tile_dots(a, rows, weights + first * LANES, image + first * LANES, dots);
        else
            tile_dots(a, rows, NULL, image + first * LANES, dots);
        for (int i = 0; i < WIDE_BUNDLE * LANES; i++) out[i] += dots[i];
    }
}

/* Each part adds the `moves` of the last bundle to its rows of the image, and then reads the `next`, if any. */
typedef struct {
    const LaneColumns *columns;
    float *image;
    const Coded *next;
    int count; /* of the columns that have `moved`: a multiple of BUNDLE */
    Coded moved[WIDE_BUNDLE];
    float moves[WIDE_BUNDLE * LANES];
    double dots[MOST_PARTS][WIDE_BUNDLE * LANES];
} Relay;

INLINE int64_t first_row(const LaneColumns *c, int part, int parts)
{
    return part < parts ? (c->n_coded + RUN - 1) / RUN * part / parts * RUN : c->n_coded;
}

INLINE int are_calls(const Coded *coded, int count)
{
    int all = 1;
    for (int b = 0; b < count; b++) all &= coded[b].kind == CALLS;
    return all;
}

static void relay_rows(void *context, int part, int parts)
{
    Relay *job = context;
    const LaneColumns *c = job->columns;
    const int64_t begin = first_row(c, part, parts), end = first_row(c, part + 1, parts);
    double *dots = memset(job->dots[part], 0, sizeof job->dots[part]);
    if (job->next && end - begin > 2 * PATTERNS && are_calls(job->next, WIDE_BUNDLE) && are_calls(job->moved, job->count)) {
        relay_calls(c, job->moved, job->count / BUNDLE, job->moves, job->next, begin / 4, (end + 3) / 4, job->image, dots);
        return;
    }
    float a[WIDE_BUNDLE * RUN] __attribute__((aligned(64)));
    for (int64_t first = begin; first < end && job->count; first += RUN) {
        const int64_t rows = decode_tile(job->moved, job->count, end, first, c->roots, 4, a);
        UNROLL for (int count = BUNDLE; count <= WIDE_BUNDLE; count += BUNDLE)
            if (count == job->count) add_tile(a, count, rows, job->moves, job->image + first * LANES);
    }
    if (job->next) coded_dots(job->next, begin, end, c->roots, c->weights, job->image, dots);
}

static void read_bundle(Relay *job, const Coded *next, float *dots)
{
    job->next = next;
    job->columns->parallel(relay_rows, job, job->columns->parts);
    for (int part = 1; part < job->columns->parts; part++)
        for (int i = 0; i < WIDE_BUNDLE * LANES; i++) job->dots[0][i] += job->dots[part][i];
    for (int i = 0; i < WIDE_BUNDLE * LANES; i++) dots[i] = job->dots[0][i];
}

/* Only the columns that have moved will be read again. */
static void hand_on(Relay *job, const float *moves)
{
    job->count = 0;
    memset(job->moves, 0, sizeof job->moves);
    for (int b = 0; b < WIDE_BUNDLE; b++)
        if (any_moves(moves + b * LANES, 1)) {
            memcpy(job->moves + job->count * LANES, moves + b * LANES, LANES * sizeof *moves);
            job->moved[job->count++] = job->next[b];
        }
    while (job->count % BUNDLE) job->moved[job->count++] = job->next[0];
}

/* One pass over a bundle's variables, which keeps their `dots` up to date and adds to their `moves`. */
INLINE void visit_bundle(const LaneColumns *columns, int64_t first, float *dots, float *moves, Seen *seen, int mode)
{
    for (int b = 0; b < WIDE_BUNDLE; b++) {
        Variable *v = columns->variables + first + b;
        const float *crosses = columns->crosses + (first + b) * WIDE_BUNDLE * (columns->weights ? LANES : 1);
        float move[LANES];
        memcpy(move, dots + b * LANES, sizeof move);
        visit(v, moments_of(columns, v, columns->weights), move, seen, NULL, mode);
        if (!any_moves(move, 1)) continue;
        EACH_SLICE {
            SLICE(moves, b) += SLICE(move, 0);
            if (columns->weights)
                for (int c = 0; c < WIDE_BUNDLE; c++) SLICE(dots, c) += SLICE(crosses, c) * SLICE(move, 0);
            else
                for (int c = 0; c < WIDE_BUNDLE; c++) SLICE(dots, c) += crosses[c] * SLICE(move, 0);
        }
    }
}

/* Neighbouring variants are often nearly equal. So a bundle is swept by itself, for at most a share of what its
 * rows cost, until it gains little more. Only the first pass tells how far the whole problem is from its minimum. */
static void sweep_coded(const LaneColumns *columns, const int64_t *order, int64_t count, float *image, Seen *seen,
                        int mode)
{
    Relay job = {columns, image};
    float dots[WIDE_BUNDLE * LANES];
    for (int64_t i = 0; i < count; i++) {
        float moves[WIDE_BUNDLE * LANES] = {0}, gains[WIDE_BUNDLE][LANES], enough[LANES] = {0};
        Variable *v = columns->variables + order[i];
        read_bundle(&job, columns->coded + order[i], dots);
        visit_bundle(columns, order[i], dots, moves, seen, mode);
        for (int b = 0; b < WIDE_BUNDLE; b++) EACH_LANE gains[b][k] = v[b].gain[k], enough[k] += 1e-3f * v[b].gain[k];
        for (int passes = 0, goes_on = mode != ONLY_LOOK; goes_on && passes < columns->n_coded / (2 * RUN); passes++) {
            Seen again = {.gain = {0}};
            memcpy(again.shift, seen->shift, sizeof again.shift);
            visit_bundle(columns, order[i], dots, moves, &again, mode);
            goes_on = 0;
            for (int k = 0; k < LANES; k++) {
                seen->shift[k] = again.shift[k], seen->gain[k] += again.gain[k];
                goes_on |= again.gain[k] > enough[k];
            }
        }
        for (int b = 0; b < WIDE_BUNDLE; b++) memcpy(v[b].gain, gains[b], sizeof gains[b]);
        hand_on(&job, moves);
    }
    read_bundle(&job, NULL, dots);
}

static void measure_coded(const LaneColumns *columns, int64_t first, double *products)
{
    enum { COUNT = WIDE_BUNDLE * (WIDE_BUNDLE + 1) };
    float a[(WIDE_BUNDLE + 1) * RUN] __attribute__((aligned(64)));
    const int64_t n_rows = columns->n_coded;
    const float *lines[WIDE_BUNDLE + 1];
    double own[COUNT];
    for (int b = 0; b <= WIDE_BUNDLE; b++) lines[b] = a + b * RUN;
    memset(products, 0, sizeof own);
    for (int64_t row = 0; row < n_rows; row += RUN) {
        const int64_t rows = decode_tile(columns->coded + first, WIDE_BUNDLE, n_rows, row, columns->roots, 16, a);
        for (int64_t i = 0; i < rows; i++) a[WIDE_BUNDLE * RUN + i] = row + i < n_rows ? columns->roots[row + i] : 0;
        float_products(rows, lines, WIDE_BUNDLE, lines, WIDE_BUNDLE + 1, own);
        for (int i = 0; i < COUNT; i++) products[i] += own[i];
    }
}

/* Each column in turn, and then the `ones`, is the image. */
static void weigh_coded(const LaneColumns *columns, int64_t count, const float *ones)
{
    float *column = columns->values, *image = column + columns->n_rows, dots[WIDE_BUNDLE * LANES];
    Relay job = {columns, image};
    for (int64_t first = 0; first < count; first += WIDE_BUNDLE)
        for (int64_t j = first; j <= first + WIDE_BUNDLE; j++) {
            const int is_column = j < first + WIDE_BUNDLE;
            float *out = is_column ? columns->crosses + j * WIDE_BUNDLE * LANES : dots;
            if (is_column) decode_floats(columns->coded + j, 0, columns->n_coded, columns->roots, column);
            for (int64_t i = 0; i < columns->n_coded; i++)
                EACH_LANE image[i * LANES + k] = (is_column ? column : ones)[i];
            read_bundle(&job, columns->coded + first, out);
            if (is_column) memcpy(columns->moments[j].curvature, out + (j - first) * LANES, LANES * sizeof *out);
            for (int b = 0; b < WIDE_BUNDLE && !is_column; b++)
                memcpy(columns->moments[first + b].mean, dots + b * LANES, LANES * sizeof *dots);
        }
}

/* Products of lanes with columns of calls, which multiply next to nothing. They build on lane_sweeps.h.
 *
 * A row's calls in a bundle of four columns are one byte, its pattern. So a row looks up what those add to it, in a
 * table of 256 rows of lanes; and their products with all rows follow from the sum of the rows with each pattern. */

enum { PATTERNS = 256, TABLES = WIDE_BUNDLE / BUNDLE };
/* The patterns of so many bytes of a column are found at a time. Row 4 i + r has its own at [r][i]. */
enum { PATTERN_RUN = 64 };
/* So many runs are summed in float32. */
enum { TALLIED_RUNS = 32 };

typedef uint8_t Patterns[4][PATTERN_RUN];
/* The rows that are too many keep two tables' equal patterns from seeming to be at one address. */
typedef float Table[(PATTERNS + 34) * LANES] __attribute__((aligned(64)));
typedef uint64_t words __attribute__((vector_size(8 * VECTOR)));

/* Exchanges the upper of each two fields of `bits` in a with the lower in b. The `mask` has the lower ones. */
INLINE void exchange(words *a, words *b, int bits, uint64_t mask)
{
    const words change = (*a >> bits ^ *b) & mask;
    *a ^= change << bits, *b ^= change;
}

/* Of a bundle, in so many bytes from `first` on. */
INLINE void find_patterns(const Coded *coded, int64_t first, int64_t count, Patterns out)
{
    for (int b = 0; b < BUNDLE; b++) {
        __builtin_prefetch(coded[b].bytes + first + 2 * PATTERN_RUN);
        if (count < PATTERN_RUN)
            memcpy(memset(out[b], 0, PATTERN_RUN), coded[b].bytes + first, count);
        else
            memcpy(out[b], coded[b].bytes + first, PATTERN_RUN);
    }
    for (int at = 0; at < PATTERN_RUN; at += sizeof(words)) {
        words w[4];
        UNROLL for (int b = 0; b < 4; b++) memcpy(w + b, out[b] + at, sizeof *w);
        UNROLL for (int b = 0; b < 4; b += 2) exchange(w + b, w + b + 1, 2, 0x3333333333333333);
        UNROLL for (int b = 0; b < 2; b++) exchange(w + b, w + b + 2, 4, 0x0f0f0f0f0f0f0f0f);
        UNROLL for (int b = 0; b < 4; b++) memcpy(out[b] + at, w + b, sizeof *w);
    }
}

/* Two columns have 16 patterns, which are the halves of a bundle's. */
INLINE void fill_table(const Coded *coded, const float *moves, float *table)
{
    EACH_SLICE {
        slice halves[2][16];
        for (int h = 0; h < 2; h++)
            UNROLL for (int i = 0; i < 16; i++)
                halves[h][i] = (float)coded[2 * h].values[i % 4] * SLICE(moves, 2 * h) +
                               (float)coded[2 * h + 1].values[i / 4] * SLICE(moves, 2 * h + 1);
        for (int high = 0; high < 16; high++)
            UNROLL for (int low = 0; low < 16; low++) SLICE(table, 16 * high + low) = halves[0][low] + halves[1][high];
    }
}

/* Adds a bundle's products to `out`, and leaves zeros in its table of sums. */
INLINE void empty_table(const Coded *coded, float *table, double *out)
{
    float dots[BUNDLE * LANES] = {0};
    EACH_SLICE {
        slice halves[2][16] = {{{0}}};
        for (int high = 0; high < 16; high++)
            UNROLL for (int low = 0; low < 16; low++) {
                const slice sum = SLICE(table, 16 * high + low);
                halves[0][low] += sum, halves[1][high] += sum, SLICE(table, 16 * high + low) = (slice){0};
            }
        for (int b = 0; b < BUNDLE; b++)
            UNROLL for (int i = 0; i < 16; i++)
                SLICE(dots, b) += (float)coded[b].values[b % 2 ? i / 4 : i % 4] * halves[b / 2][i];
    }
    for (int i = 0; i < BUNDLE * LANES; i++) out[i] += dots[i];
}

/* What a visit does to the rows: it adds the moves of the last bundles, and then sums the rows for the next. */
typedef struct {
    Table moves[TABLES], sums[TABLES];
    Patterns last[TABLES], next[TABLES];
} Tally;

INLINE void tally_run(Tally *restrict tally, int n_moved, int64_t count, const float *restrict roots,
                      const float *restrict weights, float *restrict image)
{
    for (int64_t i = 0; i < count; i++)
        UNROLL for (int r = 0; r < 4; r++) EACH_SLICE {
            const int64_t row = 4 * i + r;
            slice value = SLICE(image, row);
            if (n_moved) {
                slice sum = SLICE(tally->moves[0], (int64_t)tally->last[0][r][i]);
                UNROLL for (int t = 1; t < n_moved; t++) sum += SLICE(tally->moves[t], (int64_t)tally->last[t][r][i]);
                SLICE(image, row) = value += roots[row] * sum;
            }
            value = roots[row] * weighed(weights, row, p, value);
            UNROLL for (int t = 0; t < TABLES; t++) SLICE(tally->sums[t], (int64_t)tally->next[t][r][i]) += value;
        }
}

/* In the rows from 4 `first` to 4 `end`: adds the `moves` of so many bundles to the image, and then the products
 * of the WIDE_BUNDLE `next` columns with that to `dots`. */
static void relay_calls(const LaneColumns *columns, const Coded *moved, int n_moved, const float *moves,
                        const Coded *next, int64_t first, int64_t end, float *image, double *dots)
{
    Tally tally;
    memset(tally.sums, 0, sizeof tally.sums);
    for (int t = 0; t < n_moved; t++) fill_table(moved + t * BUNDLE, moves + t * BUNDLE * LANES, tally.moves[t]);
    for (int64_t at = first, runs = 1; at < end; at += PATTERN_RUN, runs++) {
        const int64_t count = end - at < PATTERN_RUN ? end - at : PATTERN_RUN;
        const float *roots = columns->roots + 4 * at;
        for (int t = 0; t < n_moved; t++) find_patterns(moved + t * BUNDLE, at, count, tally.last[t]);
        for (int t = 0; t < TABLES; t++) find_patterns(next + t * BUNDLE, at, count, tally.next[t]);
        UNROLL for (int n = 0; n <= TABLES; n++) {
            if (n == n_moved && columns->weights)
                tally_run(&tally, n, count, roots, columns->weights + 4 * at * LANES, image + 4 * at * LANES);
            else if (n == n_moved)
                tally_run(&tally, n, count, roots, NULL, image + 4 * at * LANES);
        }
        if (runs % TALLIED_RUNS == 0 || at + count == end)
            for (int t = 0; t < TABLES; t++) empty_table(next + t * BUNDLE, tally.sums[t], dots + t * BUNDLE * LANES);
    }
}

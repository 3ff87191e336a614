/* Products of a matrix's lines with BATCH vectors at once. A table holds those side by side, so that one entry of
 * the matrix meets all of them in one or two vector operations, even where it is sparse. */

/* A row of a table is PIECES vectors. The sums of TOGETHER dense lines then fill the registers. */
enum { PIECES = BATCH / LANES, TOGETHER = LANES == 8 ? 8 : LANES == 4 ? 6 : 2 };

#define EACH_PIECE UNROLL for (int p = 0; p < PIECES; p++)
#define PIECE(table, row) ((table) + (row) * BATCH + p * LANES)

/* Runs the statements for each index i of a group of dense lines, which are line[g], and fetches the next group's. */
#define EACH_INDEX(lines, l, group, ...)                                                             \
    do {                                                                                             \
        const int64_t length = lines->end[0] - lines->begin[0], size = single ? 4 : 8;               \
        const int64_t next = l + 2 * group <= lines->count ? l + group : lines->count - group;       \
        const char *line[TOGETHER], *ahead[TOGETHER];                                                \
        UNROLL for (int g = 0; g < group; g++) {                                                     \
            line[g] = (const char *)lines->values + lines->begin[l + g] * size;                      \
            ahead[g] = (const char *)lines->values + lines->begin[next + g] * size;                  \
        }                                                                                            \
        int64_t first = 0;                                                                           \
        for (; first + 8 <= length; first += 8) {                                                    \
            UNROLL for (int g = 0; g < group; g++) __builtin_prefetch(ahead[g] + first * size, 0, 2); \
            UNROLL for (int step = 0; step < 8; step++) {                                            \
                const int64_t i = first + step;                                                      \
                __VA_ARGS__                                                                          \
            }                                                                                        \
        }                                                                                            \
        for (int64_t i = first; i < length; i++) {                                                   \
            __VA_ARGS__                                                                              \
        }                                                                                            \
    } while (0)

INLINE void dense_batch_dots(const Lines *lines, int64_t l, int group, const double *table, double *sums, int single)
{
    vec s[TOGETHER][PIECES], b[PIECES];
    UNROLL for (int g = 0; g < group; g++) EACH_PIECE s[g][p] = load(PIECE(sums, l + g), 0, LANES, 0);
    EACH_INDEX(lines, l, group,
        EACH_PIECE b[p] = load(PIECE(table, i), 0, LANES, 0);
        UNROLL for (int g = 0; g < group; g++) EACH_PIECE s[g][p] += value_at(line[g], i, single) * b[p];);
    UNROLL for (int g = 0; g < group; g++) EACH_PIECE store(PIECE(sums, l + g), s[g][p], LANES);
}

INLINE void dense_batch_combine(const Lines *lines, int64_t l, int group, const double *table, double *sums,
                                int single)
{
    vec c[TOGETHER][PIECES], s[PIECES];
    UNROLL for (int g = 0; g < group; g++) EACH_PIECE c[g][p] = load(PIECE(table, l + g), 0, LANES, 0);
    EACH_INDEX(lines, l, group,
        EACH_PIECE s[p] = load(PIECE(sums, i), 0, LANES, 0);
        UNROLL for (int g = 0; g < group; g++) EACH_PIECE s[p] += value_at(line[g], i, single) * c[g][p];
        EACH_PIECE store(PIECE(sums, i), s[p], LANES););
}

#define IN_BATCH_GROUPS(body, lines, ...)                                                          \
    do {                                                                                           \
        int64_t l = 0;                                                                             \
        for (; l + TOGETHER <= lines->count; l += TOGETHER) body(lines, l, TOGETHER, __VA_ARGS__); \
        for (; l + 2 <= lines->count; l += 2) body(lines, l, 2, __VA_ARGS__);                      \
        if (l < lines->count) body(lines, l, 1, __VA_ARGS__);                                      \
    } while (0)

INLINE void dense_batch_product(const Lines *lines, const double *table, double *restrict sums, int single,
                                int combining)
{
    if (combining)
        IN_BATCH_GROUPS(dense_batch_combine, lines, table, sums, single);
    else
        IN_BATCH_GROUPS(dense_batch_dots, lines, table, sums, single);
}

INLINE void sparse_batch_product(const Lines *lines, const double *table, double *restrict sums, int single,
                                 int wide, int combining)
{
    const void *values = lines->values, *indices = lines->indices;
    if (combining)
        for (int64_t l = 0; l < lines->count; l++) {
            vec c[PIECES];
            EACH_PIECE c[p] = load(PIECE(table, l), 0, LANES, 0);
            EACH_ENTRY(lines, l, EACH_PIECE add_to(PIECE(sums, i), a * c[p], LANES););
        }
    else
        for (int64_t l = 0; l < lines->count; l++) {
            vec s[2][PIECES] = {{{0}}};
            EACH_ENTRY(lines, l, EACH_PIECE s[k % 2][p] += a * load(PIECE(table, i), 0, LANES, 0););
            EACH_PIECE add_to(PIECE(sums, l), s[0][p] + s[1][p], LANES);
        }
}

static void batch_dots(const Lines *lines, const double *table, double *sums)
{
    lines->indices ? WITH_TYPES(sparse_batch_product, lines, 0, lines, table, sums)
                   : WITH_VALUES(dense_batch_product, lines, 0, lines, table, sums);
}

static void batch_combine(const Lines *lines, const double *table, double *sums)
{
    lines->indices ? WITH_TYPES(sparse_batch_product, lines, 1, lines, table, sums)
                   : WITH_VALUES(dense_batch_product, lines, 1, lines, table, sums);
}

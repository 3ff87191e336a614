/* Products of a matrix's lines with LANES vectors at once. `lanes` has those side by side, so that one entry of
 * the matrix meets all of them in one or two vector operations, even where it is sparse. */

/* A row of lanes is PIECES vectors. The sums of TOGETHER dense lines then fill the registers. */
enum { PIECES = LANES / VECTOR, TOGETHER = VECTOR == 8 ? 8 : VECTOR == 4 ? 6 : 2 };

#define EACH_PIECE UNROLL for (int p = 0; p < PIECES; p++)
#define PIECE(lanes, row) ((lanes) + (row) * LANES + p * VECTOR)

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

INLINE void dense_lane_dots(const Lines *lines, int64_t l, int group, const double *lanes, double *sums, int single)
{
    vec s[TOGETHER][PIECES], b[PIECES];
    UNROLL for (int g = 0; g < group; g++) EACH_PIECE s[g][p] = load(PIECE(sums, l + g), 0, VECTOR, 0);
    EACH_INDEX(lines, l, group,
        EACH_PIECE b[p] = load(PIECE(lanes, i), 0, VECTOR, 0);
        UNROLL for (int g = 0; g < group; g++) EACH_PIECE s[g][p] += value_at(line[g], i, single) * b[p];);
    UNROLL for (int g = 0; g < group; g++) EACH_PIECE store(PIECE(sums, l + g), s[g][p], VECTOR);
}

INLINE void dense_lane_combine(const Lines *lines, int64_t l, int group, const double *lanes, double *sums,
                                int single)
{
    vec c[TOGETHER][PIECES], s[PIECES];
    UNROLL for (int g = 0; g < group; g++) EACH_PIECE c[g][p] = load(PIECE(lanes, l + g), 0, VECTOR, 0);
    EACH_INDEX(lines, l, group,
        EACH_PIECE s[p] = load(PIECE(sums, i), 0, VECTOR, 0);
        UNROLL for (int g = 0; g < group; g++) EACH_PIECE s[p] += value_at(line[g], i, single) * c[g][p];
        EACH_PIECE store(PIECE(sums, i), s[p], VECTOR););
}

#define IN_LANE_GROUPS(body, lines, ...)                                                          \
    do {                                                                                           \
        int64_t l = 0;                                                                             \
        for (; l + TOGETHER <= lines->count; l += TOGETHER) body(lines, l, TOGETHER, __VA_ARGS__); \
        for (; l + 2 <= lines->count; l += 2) body(lines, l, 2, __VA_ARGS__);                      \
        if (l < lines->count) body(lines, l, 1, __VA_ARGS__);                                      \
    } while (0)

INLINE void dense_lane_product(const Lines *lines, const double *lanes, double *restrict sums, int single,
                                int combining)
{
    if (combining)
        IN_LANE_GROUPS(dense_lane_combine, lines, lanes, sums, single);
    else
        IN_LANE_GROUPS(dense_lane_dots, lines, lanes, sums, single);
}

INLINE void sparse_lane_product(const Lines *lines, const double *lanes, double *restrict sums, int single,
                                 int wide, int combining)
{
    const void *values = lines->values, *indices = lines->indices;
    if (combining)
        for (int64_t l = 0; l < lines->count; l++) {
            vec c[PIECES];
            EACH_PIECE c[p] = load(PIECE(lanes, l), 0, VECTOR, 0);
            EACH_ENTRY(lines, l, EACH_PIECE add_to(PIECE(sums, i), a * c[p], VECTOR););
        }
    else
        for (int64_t l = 0; l < lines->count; l++) {
            vec s[2][PIECES] = {{{0}}};
            EACH_ENTRY(lines, l, EACH_PIECE s[k % 2][p] += a * load(PIECE(lanes, i), 0, VECTOR, 0););
            EACH_PIECE add_to(PIECE(sums, l), s[0][p] + s[1][p], VECTOR);
        }
}

static void lane_dots(const Lines *lines, const double *lanes, double *sums)
{
    lines->indices ? WITH_TYPES(sparse_lane_product, lines, 0, lines, lanes, sums)
                   : WITH_VALUES(dense_lane_product, lines, 0, lines, lanes, sums);
}

static void lane_combine(const Lines *lines, const double *lanes, double *sums)
{
    lines->indices ? WITH_TYPES(sparse_lane_product, lines, 1, lines, lanes, sums)
                   : WITH_VALUES(dense_lane_product, lines, 1, lines, lanes, sums);
}

static void lane_ranges(int64_t rows, const double *lanes, const double *weights, double *ends)
{
    double high[LANES], low[LANES];
    ACROSS for (int k = 0; k < LANES; k++) high[k] = ends[k], low[k] = -ends[LANES + k];
    for (int64_t i = 0; i < rows; i++, lanes += LANES)
        if (!weights || weights[i] > 0)
            ACROSS for (int k = 0; k < LANES; k++) {
                high[k] = high[k] > lanes[k] ? high[k] : lanes[k];
                low[k] = low[k] < lanes[k] ? low[k] : lanes[k];
            }
    ACROSS for (int k = 0; k < LANES; k++) ends[k] = high[k], ends[LANES + k] = -low[k];
}

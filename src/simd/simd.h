/* The vector kernels, as a table of functions. There is one table for each instruction set. */
#ifndef FARSA_SIMD_H
#define FARSA_SIMD_H

#include <stdint.h>

/* Rows or columns of a matrix. Line l is values[begin[l]:end[l]]. */
typedef struct {
    const void *values;  /* float if `single`, else double */
    const void *indices; /* beside values: int64 if `wide`, else int32; NULL for dense lines of one length */
    const int64_t *begin, *end;
    int64_t count;
    int single, wide;
    int scattered;       /* whether the lines lie end to end, and index a vector too long for the cache */
} Lines;

/* Categorical columns, or factors. In row i, the f-th has the level codes[factors[f] * stride + i]. */
typedef struct {
    const int32_t *codes;
    const int64_t *factors;
    int64_t count, stride;
    int64_t limit; /* All codes are below it. */
} Codes;

/* A dense column wherever it lies. CALLS have two bits a row, from the lowest on, which pick one of the `values`.
 * A number of the other kinds stands for (number - values[0]) * values[1]. */
enum { DOUBLES, SIGNED_BYTES, BYTES, CALLS };
typedef struct {
    const uint8_t *bytes;
    int64_t kind;
    double values[4];
} Coded;

/* An array of lanes holds so many vectors side by side, so that one of its rows is a cache line. */
enum { LANES = 8 };

/* Rows of a loss. Row i has the weight weight[i], or `uniform` where `weight` is NULL. */
typedef struct {
    const double *margin, *response, *weight;
    double uniform, parameter;
    int64_t count;
} LossRows;

typedef struct {
    const char *name;
    double (*value)(const LossRows *rows, double *slope); /* the weighted sum, and each row's slope */
    void (*slope)(const LossRows *rows, double *slope);
    void (*curvature)(const LossRows *rows, double *curvature);
    /* Turns lanes of margins into slopes, and adds each lane's weighted sum to `values`. */
    void (*lanes)(const LossRows *rows, double *lanes, double *values);
} Loss;

/* At most SOFTMAX_ROWS rows of the multinomial loss. Class k has its margins from k * stride on. */
enum { SOFTMAX_ROWS = 128 };
typedef struct {
    double *margins, *chances; /* The margins become slopes. `chances` may be NULL. */
    const double *label, *weight;
    int64_t count, classes, stride;
} SoftmaxRows;

/* The risk sets of a Cox model, as `Chains` in farsa/_models/risk_sets.py has them, at 1 or LANES `points`.
 * A node's unit is the greatest risk on its chain so far, and a group's is the greatest in its set. */
typedef struct {
    const int64_t *rows, *nodes, *groups, *follows;
    int64_t n_pieces, n_nodes;
    int points;
    double *risks;  /* of each piece, in its node's unit */
    double *decays; /* for each node: the last node's unit in its own, or 0 where a chain begins */
    double *rescales;  /* and its own in its group's */
    double *sums;   /* room for a row for each node */
} Chains;

/* A coordinate of eight subproblems, with a step d from x. Its column is `begin` entries into the values. */
enum { BUNDLE = 4, WIDE_BUNDLE = 16, MOST_PARTS = 16 };
typedef struct {
    float step[LANES], origin[LANES];    /* d, and -x */
    float rising[LANES], falling[LANES]; /* the slopes at x, for a positive and a negative coordinate */
    float ridge[LANES];
    int64_t begin;
    float curvature, mean;
    float crosses[BUNDLE - 1];              /* with the earlier columns of its bundle */
    float unit;                             /* its square's factor in its group's squared norm */
    float gain[LANES], pull[LANES];         /* at its last visit: the second is the slope that balanced Hd */
    float lower[LANES], upper[LANES];       /* for d */
} Variable;

/* The problem along a group's ray, which has grown by the share `length`. `term` is the group's penalty. */
typedef struct {
    float slope[LANES], ridge[LANES], mean[LANES], inverse[LANES], term[LANES], length[LANES];
} KeptRay;

/* A group's norm where the steps end. Its gradient has gained unit * (stiffness * d + change * x) since x.
 * Visits add up their errors: times the variables, and squared over the units. */
typedef struct {
    float length[LANES], stiffness[LANES], change[LANES], radial[LANES], squares[LANES];
} Norm;

/* The variables from `first` to `end`, and the weight of their norm. At x, that has this length; and its gradient,
 * which their slopes include, is stiffness * unit * x. */
typedef struct {
    float weight[LANES], length[LANES], stiffness[LANES];
    int64_t first, end;
    int64_t visited; /* so many of those, in a visit that has begun with this norm */
    Norm norm;
    int has_norm;
    float nearness; /* at its last visit: in any lane, the most that its slopes were of its weight; 1 unless zero */
    KeptRay ray;
} LaneGroup;

typedef struct {
    int32_t row;
    float value;
} Entry;

/* They replace a variable's where each lane has weights of its own. */
typedef struct {
    float curvature[LANES], mean[LANES], crosses[BUNDLE - 1][LANES];
} Moments;

/* A sparse column has entries, and ends where the next begins. Dense ones have floats, and come in bundles. */
typedef struct {
    Variable *variables;
    void *values;
    int64_t n_rows; /* a multiple of 4 */
    int is_sparse;
    float *scratch; /* for groups: lanes of zeros for the rows, and then room for the entries of any group */
    float far;      /* A sweep leaves out the groups whose `nearness` is below this. */
    float *rays;    /* NULL, or lanes for the rows for each group */
    float *weights; /* NULL, or lanes with the share of each row that counts */
    Moments *moments;
    /* Unless it is NULL, each variable's column is decoded as it is read, in its first `n_coded` rows and times their
     * `roots`. Bundles are then wide, and their rows are shared out among so many `parts`. `values` is scratch. */
    Coded *coded;
    float *crosses; /* of each variable with all of its bundle; in lanes if there are `weights` */
    const float *roots;
    int64_t n_coded;
    int parts;
    void (*parallel)(void (*task)(void *, int, int), void *context, int parts);
    /* Unless it is 0, a bundle is one column in so many classes. Its first variable has the entries, and each has
     * `crosses` with all. A row of the data has a row of the image for each class. */
    int64_t n_classes;
    float *chances;   /* for each row of the data: those of the classes, and then their roots */
    float *moves;     /* room for the lanes of a bundle */
    uint8_t *is_read; /* a zero for each row of the data */
} LaneColumns;

/* The modes of a sweep. The last moves nothing, and so leaves -Hd as each pull. */
enum { NO_BOX, IN_BOX, ONLY_LOOK };

/* What a sweep has seen in each lane: at least what it gained, the residuals' part in a gap, and their greatest
 * share of lam; and the squares of the steps. A column's slope falls by its mean times `shift`, which follows
 * the intercept. */
typedef struct {
    float shift[LANES], gain[LANES], gap[LANES], worst[LANES], size[LANES];
} Seen;

/* A quadratic in the lengths of the last moves, in each lane. It has the lower triangle of its matrix. */
enum { MOVES = 3 };
typedef struct {
    double slopes[MOVES][LANES], curvatures[MOVES][MOVES][LANES];
} Span;

/* For a class with the chances p: their roots, the inverse roots of 1 - p, and the intercept's column. */
typedef struct {
    const float *chance, *gain, *ones;
    int64_t count; /* an even one */
} ClassRows;

/* Panels and their products have rows of a multiple of PADDING entries, so that no tile has a ragged edge. */
enum { PADDING = 16 };

typedef struct {
    const char *name;
    /* sums[l] += line_l . v, and unless it is NULL, squares[l] += line_l^2 . v */
    void (*dots)(const Lines *lines, const double *v, double *sums, double *squares);
    /* sums += sum of c[l] line_l, and unless it is NULL, squares += sum of c[l] line_l^2 */
    void (*combine)(const Lines *lines, const double *c, double *sums, double *squares);
    /* out = factor * (the first line, times root at its indices). Adds out . root and out . out to moments. */
    void (*weigh)(const Lines *line, const double *root, double factor, float *out, double *moments);
    /* line . v, and v += factor * line, in float32 throughout. Unless `root` is NULL, it multiplies the line. */
    float (*float_dot)(const Lines *line, const float *root, const float *v);
    void (*float_axpy)(const Lines *line, const float *root, float factor, float *v);
    /* out[i * n_right + k] = left[i] . right[k]. The length is a multiple of 16. */
    void (*float_products)(int64_t length, const float *const *left, int64_t n_left, const float *const *right,
                           int64_t n_right, double *out);
    /* outs[k] += shares[k] * the sum of factors[i] * vectors[i], for such a length */
    void (*float_combine)(int64_t length, const float *const *vectors, int64_t count, const double *factors,
                          float *const *outs, const float *shares, int n_outs);
    /* The sum of values[begin:end], and that of their squares. */
    void (*powers)(const void *values, int single, int64_t begin, int64_t end, double *sum, double *square);
    /* The size of the largest value, or NaN if there is one. */
    double (*largest)(const void *values, int single, int64_t n);
    /* How many indices are not above the one before. */
    int64_t (*descents)(const void *indices, int wide, int64_t n);
    double (*sum)(int64_t n, const double *a);
    double (*dot)(int64_t n, const double *a, const double *b);
    void (*axpy)(int64_t n, double factor, const double *a, double *out);
    /* (a, b) = (p a + q b, r a + s b) */
    void (*rotate)(int64_t n, double p, double q, double r, double s, double *a, double *b);
    /* Adds sign * panel' panel to the upper triangle of out, and spoils entries below the diagonal.
     * The panel has at most 192 rows. */
    void (*rank_update)(int64_t rows, int64_t columns, const void *panel, int single, int64_t stride,
                        double sign, double *out);
    /* out = (the first line - centre) * unit * root, for a dense line */
    void (*standardize)(const Lines *line, double centre, double unit, const double *root, double *out);
    /* As rank_update, for a panel whose columns are contiguous and lie `step` apart. */
    void (*column_gram)(int64_t rows, int64_t columns, const double *panel, int64_t step, int64_t stride,
                        double *out);
    /* As dots and combine, with lanes in place of v, c and sums. */
    void (*lane_dots)(const Lines *lines, const double *lanes, double *sums);
    void (*lane_combine)(const Lines *lines, const double *lanes, double *sums);
    /* Raises `ends` to each lane's greatest entry, and then to that of its negative, in the rows with weight. */
    void (*lane_ranges)(int64_t rows, const double *lanes, const double *weights, double *ends);
    /* Visits the variables, or their bundles, in `order`. `image` is the columns' combination by the steps. */
    void (*sweep_lanes)(const LaneColumns *columns, const int64_t *order, int64_t count, float *image, Seen *seen,
                        int mode);
    /* Writes the `moments` of so many variables: their weighted squares, and products with `ones` and each other. */
    void (*weigh_columns)(const LaneColumns *columns, int64_t count, const float *ones);
    /* Writes the `crosses` and curvatures of a column's classes, whose variables begin at `first`. */
    void (*cross_classes)(const LaneColumns *columns, int64_t first);
    /* image += column * moves */
    void (*add_column)(int64_t rows, const float *column, const float *moves, float *image);
    /* As sweep_lanes for groups, without a box. To only look makes the end of the steps their x. */
    void (*sweep_groups)(const LaneColumns *columns, LaneGroup *const *group_of, const int64_t *order, int64_t count,
                         float *image, Seen *seen, int mode);
    /* Sweeps over the groups' rays alone. The first forms them, and the last moves the variables. A sweep tells
     * whether a slope was above the share `aims` of its group's term. */
    void (*take_rays)(const LaneColumns *columns, LaneGroup *groups, int64_t count, const float *image);
    int (*sweep_rays)(const LaneColumns *columns, LaneGroup *groups, const int64_t *order, int64_t count,
                      const float *aims, float *image, float *shift);
    void (*end_rays)(const LaneGroup *groups, int64_t count, Variable *variables);
    /* They add to a `Span` of the moves between `marks` and now: half the squares of the rows that are `kept`, which
     * may have `weights`, less those of the others; the variables' own terms; and the curvature of the groups' norms. */
    void (*span_rows)(int64_t kept, int64_t rows, const float *now, float *const *marks, const float *weights,
                      Span *span);
    void (*span_variables)(int64_t count, const Variable *now, float *const *marks, int mode, Span *span);
    void (*span_groups)(int64_t count, const LaneGroup *groups, const Variable *now, float *const *marks, Span *span);
    /* Adds those moves times their `lengths` to `now`, whose rows lie `stride` floats apart. The last mark goes there. */
    void (*lengthen)(int64_t rows, int64_t stride, const float *lengths, float *now, float *const *marks);
    /* As `Ties.load` and `Ties.fold`, for a class of `SoftmaxTies`. */
    void (*class_image)(const ClassRows *rows, const float *own, const float *means, float *image, float *shift);
    void (*fold_class)(const ClassRows *rows, float *own, float *means, const float *image, const float *shift);
    /* For `SoftmaxTies.tidy`: own -= roots * taken, and then means += roots * own. */
    void (*centre_class)(int64_t rows, const float *roots, const float *taken, float *own, float *means);
    /* For so many rows from `first` on: z += x at each of a row's levels, and sums there += r. */
    void (*look_up)(const Codes *codes, int64_t first, int64_t rows, const double *x, double *z);
    void (*tally)(const Codes *codes, int64_t first, int64_t rows, const double *r, double *sums);
    /* The same with lanes. */
    void (*lane_look_up)(const Codes *codes, int64_t first, int64_t rows, const double *x, double *z);
    void (*lane_tally)(const Codes *codes, int64_t first, int64_t rows, const double *r, double *sums);
    /* exp of values that are at most 709, in place */
    void (*exponentials)(int64_t n, double *values);
    /* Adds weight * log(total) for lanes of totals, which are at least 1 and become weight / total. */
    void (*breslow)(int64_t count, const double *weights, double *totals, double *values);
    /* Adds each row's weighted loss to its entry of `losses`. */
    void (*softmax)(const SoftmaxRows *rows, double *losses);
    /* The logarithms of risks, decays and rescales, for the margins z. `tops`, from -inf, become the groups' units'. */
    void (*log_risks)(const Chains *chains, const double *z, const double *log_weights, double *tops);
    /* Adds to each group's row the sum of risk * v over its set. v has `width` columns, and NULL is ones. */
    void (*sum_sets)(const Chains *chains, int width, const double *v, double *out);
    /* The transpose: adds to each row the sum of risk * h over the groups of its span. */
    void (*sum_spans)(const Chains *chains, int width, const double *h, double *out);
    /* out = factors' matrix; and matrix += factor * u u'. Both go on to the end of a row's last lanes. */
    void (*mix_rows)(int64_t rows, int64_t columns, int64_t stride, const double *matrix, const double *factors,
                     double *out);
    void (*add_outer)(int64_t order, int64_t stride, double *matrix, const double *u, double factor);
    /* score = factor * (how far slope is outside [low, high]). Returns the place of the best, or -1 if none is. */
    int64_t (*steepest)(int64_t count, const double *slope, const double *low, const double *high,
                        const double *factor, double *score);
    void (*decode)(const Coded *column, int64_t first, int64_t count, double *out);
    /* Adds how often the codes 1, 2 and 3 occur in the rows whose lower bit is set in `mask`. */
    void (*count_calls)(const uint8_t *bytes, int64_t n_bytes, const uint64_t *mask, double *counts);
    /* The products of columns of calls with lanes of at most 1 in size. Float32 takes 256 sums in a row at most. */
    void (*rough_dots)(const Coded *columns, int64_t count, int64_t n_rows, const double *lanes, double *out);
    /* `sweep_lanes` and `weigh_columns` for coded columns. And for each column of the bundle from `first` on, its
     * products with all of those and then with the roots. */
    void (*sweep_coded)(const LaneColumns *columns, const int64_t *order, int64_t count, float *image, Seen *seen,
                        int mode);
    void (*measure_coded)(const LaneColumns *columns, int64_t first, double *products);
    void (*weigh_coded)(const LaneColumns *columns, int64_t count, const float *ones);
    const Loss *losses; /* ends with a NULL name */
} Simd;

/* The rank-th fastest table that this processor can run, or NULL past the last. */
const Simd *farsa_simd(int rank);

#endif

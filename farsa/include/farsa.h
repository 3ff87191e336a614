/* farsa: minimize f(x) + lam * |x|_1 from C or C++.
 *
 * Build with the flags that `farsa config --cflags --libs` prints. The solver runs in CPython: the first call
 * starts an interpreter unless the process has one. All functions may be called from any thread, and at once.
 * They never exit, print or install a signal handler, and they keep no pointer after they return.
 *
 * Each struct begins with its own size, so that later versions can add fields. Zero it, set struct_size,
 * and then set what you need; a zero field asks for the default.
 *
 *     farsa_options options = {.struct_size = sizeof options, .lam = 0.01};
 */
#ifndef FARSA_H
#define FARSA_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* What a call returns. After FARSA_OK, result.status says how the solve ended. */
enum {
    FARSA_OK = 0,
    FARSA_ERROR_NULL = 1,     /* a pointer that is needed is NULL */
    FARSA_ERROR_SIZE = 2,     /* a size or a struct_size is wrong */
    FARSA_ERROR_INDEX = 3,    /* a sparse matrix has an index or a start out of range */
    FARSA_ERROR_VALUE = 4,    /* any other bad argument: NaN, a negative lam, one class, ... */
    FARSA_ERROR_CALLBACK = 5, /* value_grad or hessp returned nonzero; x is the best point so far */
    FARSA_ERROR_MEMORY = 6,
    FARSA_ERROR_PYTHON = 7 /* the interpreter or the package could not be loaded, or was interrupted */
};

/* result.status */
enum {
    FARSA_SUCCESS = 0,
    FARSA_ITERATION_LIMIT = 1,
    FARSA_TIME_LIMIT = 2,
    FARSA_STALLED = 3,
    FARSA_NO_MINIMIZER = 4,
    FARSA_STOPPED = 5,
    FARSA_WRONG_GRADIENT = 6,
    FARSA_NOT_CONVEX = 7,
    FARSA_FUNCTION_FAILED = 8
};

enum { FARSA_ROW_MAJOR = 0, FARSA_COLUMN_MAJOR = 1, FARSA_CSR = 2, FARSA_CSC = 3 };
enum { FARSA_FLOAT64 = 0, FARSA_FLOAT32 = 1 };
enum { FARSA_INT32 = 0, FARSA_INT64 = 1 };

typedef struct {
    size_t struct_size;
    int64_t n_rows, n_cols;
    const void *values;
    const void *indices; /* sparse only: the zero-based column (CSR) or row (CSC) of each value */
    const void *starts;  /* sparse only: where each row (CSR) or column (CSC) begins, and one past the last */
    int64_t format, value_type, index_type; /* index_type is that of both indices and starts */
} farsa_matrix;

enum {
    FARSA_LOGISTIC = 0,
    FARSA_LEAST_SQUARES = 1,
    FARSA_SQUARED_HINGE = 2,
    FARSA_HUBER = 3,
    FARSA_POISSON = 4,
    FARSA_GAMMA = 5,
    FARSA_MULTINOMIAL = 6,
    FARSA_COX = 7,
    FARSA_COX_EFRON = 8,
    FARSA_BINOMIAL = 9,
    FARSA_TWEEDIE = 10,
    FARSA_NEGATIVE_BINOMIAL = 11
};

/* A built-in loss. The arrays have an entry a row. */
typedef struct {
    size_t struct_size;
    int64_t loss;
    const farsa_matrix *X;
    const double *y;             /* the labels, the responses, or for Cox the times */
    const double *event;         /* Cox only */
    const double *sample_weight; /* or NULL */
    const double *offset;        /* or NULL; multinomial: a row of one entry a class for each row */
    int64_t intercept, standardize;
    double delta;      /* Huber only; 1 by default */
    double power;      /* Tweedie only; 1.5 by default */
    double dispersion; /* negative binomial only; 1 by default */
    const double *start;   /* Cox only: a row is at risk in (start, y]; or NULL */
    const int64_t *strata; /* Cox only: any labels; or NULL */
} farsa_model;

/* Both return 0, or anything else to end the solve. `grad` is NULL when only the value is wanted.
 * `v` and `out` hold the k entries that `index` names; out is the Hessian's product with v on them. */
typedef int (*farsa_value_grad)(int64_t n, const double *x, double *value, double *grad, void *user_data);
typedef int (*farsa_hessp)(int64_t n, const double *x, int64_t k, const int64_t *index, const double *v,
                           double *out, void *user_data);

/* A smooth convex function of your own. */
typedef struct {
    size_t struct_size;
    farsa_value_grad value_grad;
    farsa_hessp hessp; /* or NULL for a quasi-Newton matrix */
    void *user_data;
} farsa_function;

/* Called after each iteration with the norms of beta and phi. Nonzero stops the solve. */
typedef int (*farsa_progress)(int64_t iteration, int64_t n, const double *x, double fun, double beta, double phi,
                              void *user_data);

enum { FARSA_AUTO = 0, FARSA_CG = 1, FARSA_CD = 2, FARSA_DIRECT = 3 };

/* The arrays have as many entries as x. */
typedef struct {
    size_t struct_size;
    double lam;
    const double *lams; /* one for each coordinate, in place of lam; or NULL */
    double l2;
    const double *lower, *upper; /* a box that contains 0; either may be NULL */
    double tol;                  /* 1e-6 by default */
    double max_time;             /* seconds; none by default */
    int64_t max_iter;            /* 1000 by default */
    int64_t n_threads;           /* the cores that the process may use by default */
    int64_t subproblem;
    int64_t paper;      /* nonzero for the choices of the paper's section 4.2 */
    int64_t warm_start; /* nonzero to start from x, and not from zeros */
    farsa_progress progress;
    void *progress_data;
    const int64_t *groups; /* a label for each coordinate, for the group lasso; or NULL. Not with a box. */
    double l1_ratio;       /* with groups, the share of the l1 norm */
} farsa_options;

typedef struct {
    size_t struct_size;
    char message[512]; /* the error, or else the status, in words */
    int64_t status;    /* -1 if no solve took place */
    double fun;
    double gap; /* a proven bound on fun - F*, or NaN */
    double optimality;
    int64_t nit, n_phi, n_beta, nfev, njev, nhev;
} farsa_result;

/* Each writes the n entries of x, and *result. For a model, n is the number of columns, plus 1 with an
 * intercept; for a multinomial model, that times the number of classes. */
int farsa_fit(const farsa_model *model, const farsa_options *options, int64_t n, double *x, farsa_result *result);
int farsa_minimize(const farsa_function *function, const farsa_options *options, int64_t n, double *x,
                   farsa_result *result);

#ifdef __cplusplus
}
#endif

#endif

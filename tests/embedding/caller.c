/* A C caller that tests the interface. `caller NAME` runs one test and prints what it saw. */
#define _POSIX_C_SOURCE 200809L
#include <math.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <farsa.h>

enum { ROWS = 40, COLUMNS = 5, ENTRIES = ROWS * COLUMNS };

static double by_rows[ENTRIES], by_columns[ENTRIES], labels[ROWS];
static float singles[ENTRIES];
static int32_t columns[ENTRIES], row_starts[ROWS + 1];
static int64_t rows[ENTRIES], column_starts[COLUMNS + 1];

static farsa_matrix csr = {.struct_size = sizeof csr, .format = FARSA_CSR, .n_rows = ROWS, .n_cols = COLUMNS,
                           .values = by_rows, .indices = columns, .starts = row_starts};
static farsa_model model = {.struct_size = sizeof model, .X = &csr, .y = labels};
static farsa_options options = {.struct_size = sizeof options, .lam = 0.02};

static void fill(void)
{
    for (int i = 0; i < ROWS; i++) {
        for (int j = 0; j < COLUMNS; j++) {
            by_rows[i * COLUMNS + j] = by_columns[j * ROWS + i] = singles[i * COLUMNS + j] = (i * i * (j + 2) + j) % 7 - 3;
            columns[i * COLUMNS + j] = j;
            rows[j * ROWS + i] = i;
            column_starts[j + 1] = (j + 1) * ROWS;
        }
        row_starts[i + 1] = (i + 1) * COLUMNS;
        labels[i] = 1 + (i % 3 == 0);
    }
}

static void show(const char *name, const farsa_model *m, const farsa_options *o, int64_t n, double *x)
{
    farsa_result result = {.struct_size = sizeof result};
    const int code = farsa_fit(m, o, n, x, &result);
    printf("%s|%d|%d|%.17g|%d|%s\n", name, code, (int)result.status, result.fun, (int)result.nit, result.message);
}

static int stop(int64_t iteration, int64_t n, const double *x, double fun, double beta, double phi, void *data)
{
    (void)n, (void)x, (void)fun, (void)beta, (void)phi;
    return iteration == *(int *)data;
}

static int fails_later(int64_t n, const double *x, double *value, double *grad, void *calls_left)
{
    (void)n;
    *value = cosh(x[0] - 5);
    if (grad)
        grad[0] = sinh(x[0] - 5);
    return --*(int *)calls_left < 0 ? 42 : 0;
}

static void calls(void)
{
    double x[2 * COLUMNS], events[ROWS], zeros[COLUMNS] = {0};
    farsa_matrix X = csr;
    farsa_model m = model;
    farsa_options o = options;
    int one = 1;
    m.X = &X;

    show("csr", &m, &o, COLUMNS, x);
    o.warm_start = 1, o.tol = 1e-4, show("warm", &m, &o, COLUMNS, x), o = options;
    o.progress = stop, o.progress_data = &one, show("stopped", &m, &o, COLUMNS, x), o = options;
    o.lower = zeros, o.l2 = 0.1, show("bounded", &m, &o, COLUMNS, x), o = options;
    int64_t groups[COLUMNS];
    for (int j = 0; j < COLUMNS; j++)
        groups[j] = j % 2 ? 7 : -1;
    o.groups = groups, o.l1_ratio = 0.25, show("groups", &m, &o, COLUMNS, x), o = options;
    o.max_iter = 1, o.struct_size = offsetof(farsa_options, lams), show("older struct", &m, &o, COLUMNS, x), o = options;
    X.format = FARSA_ROW_MAJOR, X.values = singles, X.value_type = FARSA_FLOAT32, show("rows", &m, &o, COLUMNS, x), X = csr;
    X.format = FARSA_COLUMN_MAJOR, X.values = by_columns, show("columns", &m, &o, COLUMNS, x);
    X.format = FARSA_CSC, X.indices = rows, X.starts = column_starts, X.index_type = FARSA_INT64;
    show("csc", &m, &o, COLUMNS, x), X = csr;
    for (int i = 0; i < ROWS; i++)
        events[i] = i % 2;
    for (m.event = events; m.loss <= FARSA_NEGATIVE_BINOMIAL; m.loss++) {
        char name[] = {'a' + m.loss, 0};
        m.y = m.loss == FARSA_BINOMIAL ? events : labels;
        show(name, &m, &o, m.loss == FARSA_MULTINOMIAL ? 2 * COLUMNS : COLUMNS, x);
    }
    double starts_of_rows[ROWS];
    int64_t strata[ROWS];
    for (int i = 0; i < ROWS; i++)
        starts_of_rows[i] = labels[i] - 0.5 - i % 5 / 4.0, strata[i] = i % 7 < 3 ? -5 : 9;
    farsa_model late = m;
    late.start = starts_of_rows, late.strata = strata, late.loss = FARSA_COX, show("intervals", &late, &o, COLUMNS, x);
    late.loss = FARSA_POISSON, show("bad strata", &late, &o, COLUMNS, x);
    show("bad loss", &m, &o, COLUMNS, x), m.loss = 0;

    show("null model", NULL, &o, COLUMNS, x);
    show("null options", &m, NULL, COLUMNS, x);
    show("null x", &m, &o, COLUMNS, NULL);
    m.y = NULL, show("null y", &m, &o, COLUMNS, x), m.y = labels;
    X.indices = NULL, show("null indices", &m, &o, COLUMNS, x), X = csr;
    printf("null result|%d|-1|nan|0|\n", farsa_fit(&m, &o, COLUMNS, x, NULL));
    show("size n", &m, &o, -1, x);
    show("size mismatch", &m, &o, COLUMNS + 1, x);
    X.n_rows = -3, show("size rows", &m, &o, COLUMNS, x), X = csr;
    o.struct_size = 0, show("size struct", &m, &o, COLUMNS, x), o = options;
    columns[7] = COLUMNS, show("index column", &m, &o, COLUMNS, x), columns[7] = 2;
    row_starts[3] = -1, show("index start", &m, &o, COLUMNS, x), row_starts[3] = 3 * COLUMNS;
    o.lam = -1, show("bad lam", &m, &o, COLUMNS, x), o = options;
    by_rows[0] = NAN, show("bad entry", &m, &o, COLUMNS, x);

    for (int allowed = 0; allowed <= 5; allowed += 5) {
        int left = allowed;
        const farsa_function f = {.struct_size = sizeof f, .value_grad = fails_later, .user_data = &left};
        farsa_result result = {.struct_size = sizeof result};
        const int code = farsa_minimize(&f, &o, 1, x, &result);
        printf("fails after %d|%d|%d|%.17g|%d|%s\n", allowed, code, (int)result.status, result.fun, (int)result.nit, result.message);
    }
    struct sigaction interrupt, pipe;
    sigaction(SIGINT, NULL, &interrupt), sigaction(SIGPIPE, NULL, &pipe);
    printf("signals|%d|-1|nan|0|\n", interrupt.sa_handler != SIG_DFL || pipe.sa_handler != SIG_DFL);
}

static void *solve_many(void *answer)
{
    for (int i = 0; i < 250; i++) {
        double x[COLUMNS];
        farsa_result result = {.struct_size = sizeof result};
        if (farsa_fit(&model, &options, COLUMNS, x, &result) != FARSA_OK || (i && memcmp(x, answer, sizeof x)))
            return answer;
        memcpy(answer, x, sizeof x);
    }
    return NULL;
}

/* Solves 1,000 times from four threads, and returns the number of threads that saw a difference. */
int threads(void)
{
    pthread_t thread[4];
    double answers[4][COLUMNS];
    int differences = 0;
    fill();
    for (int t = 0; t < 4; t++)
        pthread_create(&thread[t], NULL, solve_many, answers[t]);
    for (int t = 0; t < 4; t++) {
        void *failed;
        pthread_join(thread[t], &failed);
        differences += failed || memcmp(answers[t], answers[0], sizeof answers[0]);
    }
    return differences;
}

static long resident_pages(void)
{
    long size, resident = -1;
    FILE *file = fopen("/proc/self/statm", "r");
    if (!file || fscanf(file, "%ld %ld", &size, &resident) != 2)
        exit(1);
    fclose(file);
    return resident;
}

int main(int count, char **arguments)
{
    signal(SIGINT, SIG_DFL);
    if (count == 2 && !strcmp(arguments[1], "threads"))
        for (int round = 0; round < 4; round++) {
            const int differences = threads();
            printf("%d %ld\n", differences, resident_pages());
        }
    else
        fill(), calls();
    return 0;
}

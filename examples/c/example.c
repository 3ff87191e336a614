/* Fits a sparse logistic model, and then minimizes a function of its own. */
#include <math.h>
#include <stdio.h>

#include <farsa.h>

static int report(const char *title, int code, const farsa_result *result, int64_t n, const double *x)
{
    if (code != FARSA_OK) {
        fprintf(stderr, "%s: error %d: %s\n", title, code, result->message);
        return 1;
    }
    printf("%s: %s\nF = %.12g\nx =", title, result->message, result->fun);
    for (int64_t j = 0; j < n; j++)
        printf(" %.9g", x[j]);
    printf("\n");
    return result->status != FARSA_SUCCESS;
}

static int show(int64_t iteration, int64_t n, const double *x, double fun, double beta, double phi, void *data)
{
    (void)n, (void)x, (void)data;
    printf("  iteration %d: F %.9f, |beta| %.1e, |phi| %.1e\n", (int)iteration, fun, beta, phi);
    return 0;
}

static int fit_logistic(void)
{
    /* Six rows and four columns, as CSR. */
    static const double values[] = {1, 2, -1, 1, 3, -2, 1, 1, -1, 2, 1};
    static const int32_t columns[] = {0, 2, 1, 3, 0, 0, 1, 2, 3, 1, 2};
    static const int32_t starts[] = {0, 2, 4, 5, 7, 9, 11};
    static const double labels[] = {1, 0, 1, 0, 1, 0};

    const farsa_matrix X = {.struct_size = sizeof X, .format = FARSA_CSR, .n_rows = 6, .n_cols = 4,
                            .values = values, .indices = columns, .starts = starts};
    const farsa_model model = {.struct_size = sizeof model, .loss = FARSA_LOGISTIC, .X = &X, .y = labels,
                               .intercept = 1};
    const farsa_options options = {.struct_size = sizeof options, .lam = 0.05, .progress = show};
    farsa_result result = {.struct_size = sizeof result};
    double x[5];
    return report("logistic", farsa_fit(&model, &options, 5, x, &result), &result, 5, x);
}

/* f(x) is the sum of cosh(x[j] - centre[j]). */
static int value_grad(int64_t n, const double *x, double *value, double *grad, void *user_data)
{
    const double *centre = user_data;
    *value = 0;
    for (int64_t j = 0; j < n; j++) {
        *value += cosh(x[j] - centre[j]);
        if (grad)
            grad[j] = sinh(x[j] - centre[j]);
    }
    return 0;
}

static int hessp(int64_t n, const double *x, int64_t k, const int64_t *index, const double *v, double *out,
                 void *user_data)
{
    const double *centre = user_data;
    (void)n;
    for (int64_t i = 0; i < k; i++)
        out[i] = cosh(x[index[i]] - centre[index[i]]) * v[i];
    return 0;
}

static int minimize_own_function(void)
{
    double centre[] = {2, -0.3, -3}, x[3];
    const farsa_function f = {.struct_size = sizeof f, .value_grad = value_grad, .hessp = hessp,
                              .user_data = centre};
    const farsa_options options = {.struct_size = sizeof options, .lam = 0.5, .tol = 1e-10};
    farsa_result result = {.struct_size = sizeof result};
    return report("own function", farsa_minimize(&f, &options, 3, x, &result), &result, 3, x);
}

int main(void) { return fit_logistic() || minimize_own_function(); }

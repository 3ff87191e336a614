"""farsa.h for Cython: `from farsa.capi cimport ...`. The header says what each name means."""

from libc.stdint cimport int64_t


cdef extern from "farsa.h" nogil:
    enum:
        FARSA_OK, FARSA_ERROR_NULL, FARSA_ERROR_SIZE, FARSA_ERROR_INDEX, FARSA_ERROR_VALUE
        FARSA_ERROR_CALLBACK, FARSA_ERROR_MEMORY, FARSA_ERROR_PYTHON
        FARSA_SUCCESS, FARSA_ITERATION_LIMIT, FARSA_TIME_LIMIT, FARSA_STALLED, FARSA_NO_MINIMIZER
        FARSA_STOPPED, FARSA_WRONG_GRADIENT, FARSA_NOT_CONVEX, FARSA_FUNCTION_FAILED
        FARSA_ROW_MAJOR, FARSA_COLUMN_MAJOR, FARSA_CSR, FARSA_CSC
        FARSA_FLOAT64, FARSA_FLOAT32, FARSA_INT32, FARSA_INT64
        FARSA_LOGISTIC, FARSA_LEAST_SQUARES, FARSA_SQUARED_HINGE, FARSA_HUBER, FARSA_POISSON, FARSA_GAMMA
        FARSA_MULTINOMIAL, FARSA_COX, FARSA_COX_EFRON, FARSA_BINOMIAL, FARSA_TWEEDIE
        FARSA_NEGATIVE_BINOMIAL
        FARSA_AUTO, FARSA_CG, FARSA_CD, FARSA_DIRECT

    ctypedef struct farsa_matrix:
        size_t struct_size
        int64_t n_rows, n_cols
        const void* values
        const void* indices
        const void* starts
        int64_t format, value_type, index_type

    ctypedef struct farsa_model:
        size_t struct_size
        int64_t loss
        const farsa_matrix* X
        const double* y
        const double* event
        const double* sample_weight
        const double* offset
        int64_t intercept, standardize
        double delta, power, dispersion
        const double* start
        const int64_t* strata

    ctypedef int (*farsa_value_grad)(int64_t, const double*, double*, double*, void*) noexcept nogil
    ctypedef int (*farsa_hessp)(
        int64_t, const double*, int64_t, const int64_t*, const double*, double*, void*
    ) noexcept nogil
    ctypedef int (*farsa_progress)(
        int64_t, int64_t, const double*, double, double, double, void*
    ) noexcept nogil

    ctypedef struct farsa_function:
        size_t struct_size
        farsa_value_grad value_grad
        farsa_hessp hessp
        void* user_data

    ctypedef struct farsa_options:
        size_t struct_size
        double lam
        const double* lams
        double l2
        const double* lower
        const double* upper
        double tol, max_time
        int64_t max_iter, n_threads, subproblem, paper, warm_start
        farsa_progress progress
        void* progress_data
        const int64_t* groups
        double l1_ratio

    ctypedef struct farsa_result:
        size_t struct_size
        char message[512]
        int64_t status
        double fun, gap, optimality
        int64_t nit, n_phi, n_beta, nfev, njev, nhev

    int farsa_fit(const farsa_model*, const farsa_options*, int64_t n, double* x, farsa_result*)
    int farsa_minimize(const farsa_function*, const farsa_options*, int64_t n, double* x, farsa_result*)

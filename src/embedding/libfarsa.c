/* libfarsa: hands each call of farsa.h to farsa._bridge. */
#include "interpreter.h"

#include <fenv.h>
#include <math.h>

#include "farsa.h"

#define EXPORT __attribute__((visibility("default")))
#define ADDRESS(pointer) ((unsigned long long)(uintptr_t)(pointer))

static int solve(const char *name, const void *objective, const farsa_options *options, int64_t n, double *x,
                 farsa_result *result)
{
    int code = FARSA_ERROR_PYTHON;
    const char *problem = farsa_start_python();
    if (problem) {
        snprintf(result->message, sizeof result->message, "%s", problem);
        return code;
    }
    PyGILState_STATE state = farsa_take_gil();
    PyObject *bridge = py.PyImport_ImportModule("farsa._bridge"), *answer = NULL;
    if (bridge)
        answer = py.PyObject_CallMethod(bridge, "solve", "sKKLKK", name, ADDRESS(objective), ADDRESS(options),
                                        (long long)n, ADDRESS(x), ADDRESS(result));
    if (answer)
        code = (int)py.PyLong_AsLong(answer);
    else
        farsa_take_exception(result->message, sizeof result->message);
    py.Py_DecRef(answer);
    py.Py_DecRef(bridge);
    py.PyGILState_Release(state);
    return code;
}

static int call(const char *name, const void *objective, const farsa_options *options, int64_t n, double *x,
                farsa_result *result)
{
    farsa_result whole = {.struct_size = sizeof whole, .status = -1, .fun = NAN, .gap = NAN, .optimality = NAN};
    fenv_t hosts; /* It may round another way, or trap the overflow of a trial point. */
    if (!result)
        return FARSA_ERROR_NULL;
    if (result->struct_size < offsetof(farsa_result, status))
        return FARSA_ERROR_SIZE;
    fegetenv(&hosts);
    fesetenv(FE_DFL_ENV);
    const int code = solve(name, objective, options, n, x, &whole);
    fesetenv(&hosts);
    whole.struct_size = result->struct_size;
    memcpy(result, &whole, whole.struct_size < sizeof whole ? whole.struct_size : sizeof whole);
    return code;
}

EXPORT int farsa_fit(const farsa_model *model, const farsa_options *options, int64_t n, double *x,
                     farsa_result *result)
{
    return call("model", model, options, n, x, result);
}

EXPORT int farsa_minimize(const farsa_function *function, const farsa_options *options, int64_t n, double *x,
                          farsa_result *result)
{
    return call("function", function, options, n, x, result);
}

/* libfarsa: finds or starts CPython, and hands each call to farsa._bridge. */
#include <Python.h>

#include <dlfcn.h>
#include <math.h>
#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#include "farsa.h"

#define EXPORT __attribute__((visibility("default")))

static char start_error[400];

/* Cuts the last `levels` names off a path. */
static void ascend(char *path, int levels)
{
    for (char *slash; levels-- && (slash = strrchr(path, '/'));)
        *slash = '\0';
}

/* Clears the pending exception, and leaves its text in `message`. */
static void take_exception(char *message, size_t size)
{
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    PyErr_NormalizeException(&type, &value, &traceback);
    PyObject *text = value ? PyObject_Repr(value) : NULL;
    const char *bytes = text ? PyUnicode_AsUTF8(text) : NULL;
    snprintf(message, size, "%s", bytes ? bytes : "unknown error in Python");
    Py_XDECREF(text);
    Py_XDECREF(type);
    Py_XDECREF(value);
    Py_XDECREF(traceback);
    PyErr_Clear();
}

/* This file is SITE/farsa/lib/libfarsa.so, and SITE is usually PREFIX/lib/pythonX.Y/site-packages. */
static void locate(char *site, char *python)
{
    Dl_info self;
    char prefix[PATH_MAX];
    if (!dladdr((void *)locate, &self) || !realpath(self.dli_fname, site))
        site[0] = '\0';
    ascend(site, 3);
    strcpy(prefix, site);
    ascend(prefix, 3);
    if (snprintf(python, PATH_MAX, "%s/bin/python%d.%d", prefix, PY_MAJOR_VERSION, PY_MINOR_VERSION) >= PATH_MAX ||
        access(python, X_OK) != 0)
        python[0] = '\0';
    const char *chosen = getenv("FARSA_PYTHON");
    if (chosen)
        snprintf(python, PATH_MAX, "%s", chosen);
}

/* The interpreter leaves the host's locale, streams and signals alone, and is never shut down. */
static void start_python(void)
{
    char site[PATH_MAX], python[PATH_MAX];
    struct sigaction interrupt;
    PyConfig config;
    if (Py_IsInitialized())
        return;
    locate(site, python);
    sigaction(SIGINT, NULL, &interrupt);
    PyPreConfig preconfig;
    PyPreConfig_InitIsolatedConfig(&preconfig);
    preconfig.utf8_mode = 1;
    PyStatus status = Py_PreInitialize(&preconfig);
    PyConfig_InitIsolatedConfig(&config);
    if (!PyStatus_Exception(status))
        status = PyWideStringList_Append(&config.warnoptions, L"ignore");
    if (!PyStatus_Exception(status) && python[0])
        status = PyConfig_SetBytesString(&config, &config.executable, python);
    if (!PyStatus_Exception(status))
        status = Py_InitializeFromConfig(&config);
    PyConfig_Clear(&config);
    if (PyStatus_Exception(status)) {
        snprintf(start_error, sizeof start_error, "CPython did not start: %s", status.err_msg ? status.err_msg : "");
        return;
    }
    PyObject *module = PyImport_ImportModule("site");
    PyObject *added = module ? PyObject_CallMethod(module, "addsitedir", "s", site) : NULL;
    /* Importing `signal` takes SIGINT whatever the configuration says, so that is done now and undone. */
    PyObject *signals = added ? PyImport_ImportModule("signal") : NULL;
    if (!signals)
        take_exception(start_error, sizeof start_error);
    sigaction(SIGINT, &interrupt, NULL);
    Py_XDECREF(module);
    Py_XDECREF(added);
    Py_XDECREF(signals);
    PyEval_SaveThread();
}

static int call(const char *name, const void *objective, const farsa_options *options, int64_t n, double *x,
                farsa_result *result)
{
    static pthread_once_t started = PTHREAD_ONCE_INIT;
    farsa_result whole = {.struct_size = sizeof whole, .status = -1, .fun = NAN, .gap = NAN, .optimality = NAN};
    int code = FARSA_ERROR_PYTHON;
    if (!result)
        return FARSA_ERROR_NULL;
    if (result->struct_size < offsetof(farsa_result, status))
        return FARSA_ERROR_SIZE;

    pthread_once(&started, start_python);
    if (start_error[0] || !Py_IsInitialized()) {
        snprintf(whole.message, sizeof whole.message, "%s", start_error[0] ? start_error : "CPython has shut down");
    } else {
        PyGILState_STATE state = PyGILState_Ensure();
        PyObject *bridge = PyImport_ImportModule("farsa._bridge");
        PyObject *answer = bridge ? PyObject_CallMethod(bridge, "solve", "sKKLKK", name, (unsigned long long)(uintptr_t)objective,
                                                        (unsigned long long)(uintptr_t)options, (long long)n,
                                                        (unsigned long long)(uintptr_t)x,
                                                        (unsigned long long)(uintptr_t)&whole)
                                  : NULL;
        if (answer)
            code = (int)PyLong_AsLong(answer);
        else
            take_exception(whole.message, sizeof whole.message);
        Py_XDECREF(answer);
        Py_XDECREF(bridge);
        PyGILState_Release(state);
    }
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

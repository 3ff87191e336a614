#include "interpreter.h"

#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#define VERSION Py_STRINGIFY(PY_MAJOR_VERSION) "." Py_STRINGIFY(PY_MINOR_VERSION)
#ifdef __APPLE__
#define LIBRARY "libpython" VERSION ".dylib"
#else
#define LIBRARY "libpython" VERSION ".so.1.0"
#endif

struct PythonFunctions py;
static char start_error[400];

void farsa_take_exception(char *message, size_t size)
{
    PyObject *type, *value, *traceback;
    py.PyErr_Fetch(&type, &value, &traceback);
    py.PyErr_NormalizeException(&type, &value, &traceback);
    PyObject *text = value ? py.PyObject_Repr(value) : NULL;
    const char *bytes = text ? py.PyUnicode_AsUTF8(text) : NULL;
    snprintf(message, size, "%s", bytes ? bytes : "unknown error in Python");
    py.Py_DecRef(text);
    py.Py_DecRef(type);
    py.Py_DecRef(value);
    py.Py_DecRef(traceback);
    py.PyErr_Clear();
}

/* Finding the files. A path has room for PATH_MAX bytes, and is empty where there is none. */

/* The real path of the library or program that holds `symbol`. */
static void file_of(const void *symbol, char *path)
{
    Dl_info info;
    if (!dladdr(symbol, &info) || !realpath(info.dli_fname, path))
        path[0] = '\0';
}

/* `start` less its last `levels` names, and then `rest`. Tells whether there is such a file. */
static int relative(const char *start, int levels, const char *rest, char *path)
{
    strcpy(path, start);
    for (char *slash; levels-- && (slash = strrchr(path, '/'));)
        *slash = '\0';
    strncat(path, rest, PATH_MAX - 1 - strlen(path));
    if (!start[0] || access(path, F_OK) != 0)
        path[0] = '\0';
    return path[0] != '\0';
}

/* CPython's library, with its symbols made global: extension modules, NumPy's among them, look for them there.
 * It is the one in this process, or else that of the executable `python`, or else the system's. */
static void *open_library(const char *python)
{
    char real[PATH_MAX], path[PATH_MAX];
    void *library = dlopen(NULL, RTLD_NOW), *symbol = dlsym(RTLD_DEFAULT, "Py_IsInitialized");
    if (dlsym(library, "Py_IsInitialized"))
        return library;
    if (symbol && (file_of(symbol, path), library = dlopen(path, RTLD_NOW | RTLD_GLOBAL)))
        return library;
    if ((library = dlopen(LIBRARY, RTLD_NOW | RTLD_GLOBAL | RTLD_NOLOAD)))
        return library;
    const int found = realpath(python, real) && relative(real, 2, "/lib/" LIBRARY, path);
    return dlopen(found ? path : LIBRARY, RTLD_NOW | RTLD_GLOBAL);
}

static int bind_functions(void *library)
{
#define BIND(name) (py.name = (__typeof__(py.name))dlsym(library, #name)) &&
    return library && EACH_PYTHON_FUNCTION(BIND) 1;
}

/* A thread that is new to CPython joins its list of threads before it has the GIL, under a lock that the child of
 * a fork would wait for. So no fork happens while a thread is `joining`. That is never taken with the GIL held. */
static pthread_mutex_t joining = PTHREAD_MUTEX_INITIALIZER;

PyGILState_STATE farsa_take_gil(void)
{
    if (py.PyGILState_GetThisThreadState())
        return py.PyGILState_Ensure();
    pthread_mutex_lock(&joining);
    const PyGILState_STATE state = py.PyGILState_Ensure();
    pthread_mutex_unlock(&joining);
    return state;
}

/* Forks. A child has only the forking thread, so that thread takes the GIL and CPython's locks along. If it holds
 * the GIL already, Python itself is forking, and does the same. */

static _Thread_local int took_gil;
static _Thread_local PyGILState_STATE gil_before_fork;

static void before_fork(void)
{
    if ((took_gil = py.Py_IsInitialized() && !py.PyGILState_Check())) {
        pthread_mutex_lock(&joining);
        gil_before_fork = py.PyGILState_Ensure();
        py.PyOS_BeforeFork();
    }
}

static void after_fork_in_parent(void)
{
    if (took_gil) {
        py.PyOS_AfterFork_Parent();
        py.PyGILState_Release(gil_before_fork);
        pthread_mutex_unlock(&joining);
    }
}

/* The child keeps this thread's state: CPython cannot make a new one once it has lost its last. */
static void after_fork_in_child(void)
{
    pthread_mutex_init(&joining, NULL);
    if (took_gil) {
        py.PyOS_AfterFork_Child();
        py.PyEval_SaveThread();
    }
}

/* Starting. The interpreter leaves the host's locale, streams and signals alone, and is never shut down. */

static void initialize(const char *python)
{
    PyPreConfig preconfig;
    PyConfig config;
    py.PyPreConfig_InitIsolatedConfig(&preconfig);
    preconfig.utf8_mode = 1;
    PyStatus status = py.Py_PreInitialize(&preconfig);
    py.PyConfig_InitIsolatedConfig(&config);
    if (!py.PyStatus_Exception(status))
        status = py.PyWideStringList_Append(&config.warnoptions, L"ignore");
    if (!py.PyStatus_Exception(status))
        status = py.PyConfig_SetBytesString(&config, &config.executable, python);
    if (!py.PyStatus_Exception(status))
        status = py.Py_InitializeFromConfig(&config);
    py.PyConfig_Clear(&config);
    if (py.PyStatus_Exception(status))
        snprintf(start_error, sizeof start_error, "CPython did not start: %s", status.err_msg ? status.err_msg : "");
}

/* All imports happen here, so that no fork finds another thread in the middle of one. */
static void import_farsa(const char *site)
{
    PyObject *module = py.PyImport_ImportModule("site");
    PyObject *added = module ? py.PyObject_CallMethod(module, "addsitedir", "s", site) : NULL;
    /* Importing `signal` takes SIGINT whatever the configuration says. The caller undoes that. */
    PyObject *signals = added ? py.PyImport_ImportModule("signal") : NULL;
    PyObject *bridge = signals ? py.PyImport_ImportModule("farsa._bridge") : NULL;
    if (!bridge)
        farsa_take_exception(start_error, sizeof start_error);
    py.Py_DecRef(module);
    py.Py_DecRef(added);
    py.Py_DecRef(signals);
    py.Py_DecRef(bridge);
}

static void start(void)
{
    char own[PATH_MAX], site[PATH_MAX], python[PATH_MAX], library[PATH_MAX];
    struct sigaction interrupt;
    /* This file is SITE/farsa/lib/libfarsa.so, and SITE is usually PREFIX/lib/pythonX.Y/site-packages. */
    file_of((void *)start, own);
    relative(own, 3, "", site);
    relative(own, 6, "/bin/python" VERSION, python);
    if (getenv("FARSA_PYTHON"))
        snprintf(python, sizeof python, "%s", getenv("FARSA_PYTHON"));
    if (!bind_functions(open_library(python))) {
        snprintf(start_error, sizeof start_error, "%s was not found; link it, or set FARSA_PYTHON", LIBRARY);
        return;
    }
    if (py.Py_IsInitialized())
        return;
    /* Given no executable, CPython would take the first on the PATH, and that one's packages. The library is in
     * PREFIX/lib, or in a folder there. */
    file_of((void *)py.Py_IsInitialized, library);
    if (!python[0] && !relative(library, 2, "/bin/python" VERSION, python) &&
        !relative(library, 3, "/bin/python" VERSION, python))
        strcpy(python, library);
    sigaction(SIGINT, NULL, &interrupt);
    initialize(python);
    if (start_error[0])
        return;
    import_farsa(site);
    sigaction(SIGINT, &interrupt, NULL);
    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
    py.PyEval_SaveThread();
}

const char *farsa_start_python(void)
{
    static pthread_once_t started = PTHREAD_ONCE_INIT;
    pthread_once(&started, start);
    return start_error[0] ? start_error : py.Py_IsInitialized() ? NULL : "CPython has shut down";
}

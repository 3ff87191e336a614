/* The CPython that libfarsa runs in.
 *
 * libfarsa names no symbol of CPython, and so loads in any host. It calls CPython through the table `py`.
 */
#ifndef FARSA_INTERPRETER_H
#define FARSA_INTERPRETER_H

#include <Python.h>

#define EACH_PYTHON_FUNCTION(DO)                                                                            \
    DO(Py_IsInitialized) DO(Py_PreInitialize) DO(Py_InitializeFromConfig) DO(PyPreConfig_InitIsolatedConfig) \
    DO(PyConfig_InitIsolatedConfig) DO(PyConfig_SetBytesString) DO(PyConfig_Clear) DO(PyStatus_Exception)   \
    DO(PyWideStringList_Append) DO(PyEval_SaveThread) DO(PyGILState_Ensure) DO(PyGILState_Release)          \
    DO(PyGILState_Check) DO(PyOS_BeforeFork) DO(PyOS_AfterFork_Parent) DO(PyOS_AfterFork_Child)             \
    DO(PyImport_ImportModule) DO(PyObject_CallMethod) DO(PyObject_Repr) DO(PyUnicode_AsUTF8)                \
    DO(PyLong_AsLong) DO(PyErr_Fetch) DO(PyErr_NormalizeException) DO(PyErr_Clear) DO(Py_DecRef)       \
    DO(PyGILState_GetThisThreadState)

#define DECLARE_POINTER(name) __typeof__(name) *name;
extern struct PythonFunctions {
    EACH_PYTHON_FUNCTION(DECLARE_POINTER)
} py;

/* Finds the host's interpreter, or starts one. Returns NULL, or why that failed. Any thread may call it. */
const char *farsa_start_python(void);

/* PyGILState_Ensure, made safe against a fork by another thread. */
PyGILState_STATE farsa_take_gil(void);

/* Clears the pending exception, and leaves its text in `message`. The caller holds the GIL. */
void farsa_take_exception(char *message, size_t size);

#endif

/* What kernels assume of their arguments. A build without NDEBUG checks it; see tests/sanitize. */
#include <assert.h>

#define assume_index(index, count) assert(0 <= (index) && (index) < (count))
#define assume_array(array, holds) assert((PyObject *)(array) == Py_None || (holds))

#define assume_contiguous(array) assume_array(array, PyArray_ISONESEGMENT(array) && PyArray_ISALIGNED(array))
#define assume_doubles(array) assume_array(array, PyArray_TYPE(array) == NPY_FLOAT64)
#define assume_integers(array) assume_array(array, PyArray_ISSIGNED(array) && PyArray_ITEMSIZE(array) == 8)

"""NumPy arrays as C pointers. A typed memoryview costs as much to acquire as a small kernel takes to run.

Every array that a kernel is given is contiguous and of the type that the kernel reads.
A .pyx must itself cimport numpy, for Cython to call NumPy's import_array in it.
"""

cimport numpy as cnp
from libc.stdint cimport int64_t

from farsa._kernels.cpu cimport LANES, release_free_pages


cdef extern from "common/checks.h":
    void assume_contiguous(cnp.ndarray)
    void assume_doubles(cnp.ndarray)
    void assume_integers(cnp.ndarray)


cdef inline void* address(cnp.ndarray array) noexcept:
    assume_contiguous(array)
    return NULL if array is None else cnp.PyArray_DATA(array)


cdef inline double* doubles(cnp.ndarray array) noexcept:
    assume_doubles(array)
    return <double*>address(array)


cdef inline int64_t* integers(cnp.ndarray array) noexcept:
    assume_integers(array)
    return <int64_t*>address(array)


cdef inline int64_t length(cnp.ndarray array) noexcept:
    return cnp.PyArray_DIM(array, 0)


cdef inline cnp.ndarray empty(cnp.npy_intp size, int kind=cnp.NPY_FLOAT64):
    return cnp.PyArray_EMPTY(1, &size, kind, 0)


cdef inline cnp.ndarray zeros(cnp.npy_intp size, int kind=cnp.NPY_FLOAT64):
    return cnp.PyArray_ZEROS(1, &size, kind, 0)


cdef inline cnp.ndarray transient(cnp.npy_intp size, bint cleared):
    """Doubles that soon make way for others of another size. Freed in the heap, they would leave a hole.

    glibc maps a request for 32 MB by itself, and unmaps it when it is freed. Unused pages cost nothing.
    Such an array cannot use the heap's holes either, so their pages are given back first.
    """
    if size < 2**20:
        return zeros(size) if cleared else empty(size)
    with nogil:
        release_free_pages()
    return (zeros(max(size, 2**22)) if cleared else empty(max(size, 2**22)))[:size]


cdef inline cnp.ndarray square(cnp.npy_intp order):
    cdef cnp.npy_intp[2] shape = [order, order]
    return cnp.PyArray_EMPTY(2, shape, cnp.NPY_FLOAT64, 0)


cdef inline cnp.ndarray reciprocals(cnp.ndarray scales, int64_t count):
    """1 / scale for the first `count` scales, and 1 for a scale of 0."""
    cdef cnp.ndarray result = empty(count)
    cdef int64_t j
    for j in range(count):
        doubles(result)[j] = 1 / doubles(scales)[j] if doubles(scales)[j] > 0 else 1
    return result


cdef inline double* aligned(cnp.ndarray array) noexcept:
    """The first cache line that starts in `array`, which must have 8 doubles to spare."""
    return <double*>((<size_t>address(array) + 63) & ~<size_t>63)


cdef inline cnp.ndarray lanes_of(cnp.npy_intp count, bint cleared):
    """`count` rows of LANES entries, each of them one cache line."""
    cdef cnp.npy_intp[2] shape = [count, LANES]
    cdef cnp.ndarray memory = transient((count + 1) * LANES, cleared)
    cdef cnp.ndarray lanes = cnp.PyArray_SimpleNewFromData(2, shape, cnp.NPY_FLOAT64, aligned(memory))
    cnp.set_array_base(lanes, memory)
    return lanes


cdef inline int64_t padded(int64_t size) noexcept nogil:
    """A row length for `rank_update`. An odd multiple of its padding spreads rows over the cache's sets."""
    return (((size + 15) // 16) | 1) * 16

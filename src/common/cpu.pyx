"""The processor: the table of vector kernels, chosen at import, the threads, and the rounding mode."""

import os


cdef extern from "simd/simd.h":
    const Simd* farsa_simd(int rank)

cdef extern from "<fenv.h>":
    int FE_TONEAREST
    int fegetround()
    int fesetround(int mode)

cdef extern from "common/pool.h" nogil:
    void farsa_parallel(Task task, void* context, int parts)

cdef extern from "common/portable.h" nogil:
    void farsa_release_free_pages()


cdef void release_free_pages() noexcept nogil:
    farsa_release_free_pages()


cdef void parallel(Task task, void* context, int parts) noexcept nogil:
    farsa_parallel(task, context, parts)


def available():
    """The instruction sets that this processor can run, fastest first."""
    names = []
    while farsa_simd(len(names)) != NULL:
        names.append(farsa_simd(len(names)).name.decode())
    return names


instruction_set = os.environ.get("FARSA_CPU") or available()[0]
if instruction_set not in available():
    raise ImportError(f"FARSA_CPU is {instruction_set!r}, but this processor runs only {available()}")
simd = farsa_simd(available().index(instruction_set))


def round_to_nearest():
    """Set this thread's rounding mode, which exp, log and the parser rely on. Returns the old one."""
    cdef int mode = fegetround()
    fesetround(FE_TONEAREST)
    return mode


def restore_rounding(int mode):
    fesetround(mode)

cimport numpy as cnp
from libc.stdint cimport int64_t

from farsa._kernels.products cimport View


# Turns the products `z` of rows [first, last) into their factors in place, and updates BATCH `totals`.
ctypedef void (*BatchStage)(void* context, int64_t first, int64_t last, double* z,
                            double* totals) noexcept nogil


cdef cnp.ndarray traverse(View view, cnp.ndarray table, BatchStage stage, void* context, View back,
                          cnp.ndarray out, const double* weights)

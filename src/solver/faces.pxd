cimport numpy as cnp

from farsa._kernels.direct cimport DenseHessian


cdef class MovingHessian(DenseHessian):
    cdef cnp.ndarray room  # The matrix lies at its start. Fresh pages would cost more than moving it does.
    cdef cnp.ndarray diagonal  # without a ridge

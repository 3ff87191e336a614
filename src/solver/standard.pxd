cdef class Standard:
    cdef readonly double tol, aim

    cdef double most(self, double value, double excess, double rounding, bint is_final) noexcept nogil
    cdef bint meets(self, double gap, double value, double excess, double rounding,
                    bint is_final) noexcept nogil

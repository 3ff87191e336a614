"""Some columns of a matrix that has numeric columns and factors. A factor has a column for each level."""

cimport numpy as cnp

from farsa._kernels.arrays cimport address, empty, integers, length


cdef class Levels:
    """`codes` has a row for each factor. Factor f has the levels from starts[f] to starts[f + 1].

    The code starts[-1] stands for no level. Chosen column j is level places[j] of factor owners[j], or if
    that is -1, numeric column places[j]. Both kinds must rise. Kernels lay out a vector as the chosen numeric
    columns, then all levels, and then one spare entry.

    `numbers` are the chosen columns that are numeric, and `lines` are their `places`.
    """

    def __init__(self, cnp.ndarray codes, cnp.ndarray starts, cnp.ndarray owners, cnp.ndarray places):
        cdef int64_t j, n_lines = 0, count = 0
        self.numbers = (owners < 0).nonzero()[0]
        self.lines, self.owner, self.starts = places.take(self.numbers), integers(owners), starts
        self.n_levels = integers(starts)[length(codes)]
        self.positions, factors = empty(length(owners), cnp.NPY_INT64), empty(length(codes), cnp.NPY_INT64)
        cdef const int64_t* owner = self.owner
        cdef const int64_t* place = integers(places)
        cdef int64_t* position = integers(self.positions)
        cdef int64_t* factor = integers(factors)
        for j in range(length(owners)):
            if owner[j] < 0:
                position[j], n_lines = n_lines, n_lines + 1
                continue
            position[j] = length(self.lines) + place[j]
            if count == 0 or factor[count - 1] != owner[j]:
                factor[count], count = owner[j], count + 1
        self.arrays = codes, factors, owners
        self.codes = Codes(<const int32_t*>address(codes), factor, count, cnp.PyArray_DIM(codes, 1),
                           self.n_levels + 1)

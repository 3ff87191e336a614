cimport numpy as cnp
from libc.stdint cimport int64_t

from farsa._kernels.cpu cimport LANES, LaneColumns, LaneGroup, Seen, Variable
from farsa._kernels.groups cimport SparseGroups
from farsa._kernels.panel cimport Panel


cdef class LaneCopy:
    cdef LaneColumns columns
    cdef object arrays
    cdef int64_t size, count, n_outputs, n_variables, width  # `count` leaves out the intercepts
    cdef int64_t* firsts    # of each output's variables. Its last stands for its intercept.
    cdef int64_t* places    # of each coordinate's variable
    cdef int64_t* outputs   # of each coordinate
    cdef int64_t* owners    # each variable's coordinate; or -1 for one that fills up a bundle
    cdef int64_t n_groups   # without the intercept's
    cdef LaneGroup* groups  # NULL for the l1 norm
    cdef double* reaches    # A group's norm is this times that of its variables.
    cdef double* scales     # A variable is its coordinate times this.
    cdef double* inverses   # of those
    cdef double* offsets    # what a coordinate's column has lost of the panel's centre
    cdef double* diagonal   # at least the Hessian's
    cdef float* ones        # for each output
    cdef float* roots       # of the rows' weights, for each output; NULL unless the columns are coded
    cdef int64_t output     # whose roots the columns have
    cdef float[LANES] levers  # the inverse length of that column under each lane's own weights

    cdef void take_moments(self) noexcept nogil
    cdef void follow_lane(self, int64_t lane) noexcept nogil
    cdef void lay_out(self, int64_t output, int64_t first, int64_t count, SparseGroups groups) noexcept
    cdef object take_groups(self, SparseGroups groups)
    cdef void copy_output(self, Panel panel, int64_t output, int64_t first, const double* weights,
                          const double* means, bint is_centred, double* scratch) noexcept nogil
    cdef cnp.ndarray take_coded(self, Panel panel)
    cdef void turn_to(self, int64_t output) noexcept nogil
    cdef void recode(self, Panel panel, int64_t output, int64_t first, const double* roots,
                     const double* means, double root) noexcept nogil
    cdef void measure(self, int part, int parts) noexcept nogil
    cdef void sweep(self, const int64_t* order, int64_t count, float* image, Seen* seen,
                    int mode) noexcept nogil
    cdef void find_crosses(self, Variable* v, int64_t count) noexcept nogil
    cdef int64_t copy_sparse(self, Panel panel, int64_t line, const double* roots, double unit, Variable* v,
                             double* moments) noexcept nogil
    cdef int64_t copy_dense(self, Panel panel, int64_t line, const double* roots, double mean, double unit,
                            Variable* v, double* scratch, double* moments) noexcept nogil

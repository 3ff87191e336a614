"""How sweeps in lanes follow a loss that ties margins together."""


cdef class Ties:
    """A step's `state` has `padded_rows` of lanes for each output, and then `n_lost` more. It is linear in d.

    The squares of the first, less those of the others, add up to d'Hd or a little more. An output's `image`
    is the Hessian times the change in the margins, over the roots of that output's curvatures. `ones` is the
    column of its intercept, of length 1.
    """

    cdef void load(self, int64_t output, const float* state, const float* ones, float* image,
                   float* shift) noexcept nogil:
        """Write the image, and add its product with `ones` to `shift`."""

    cdef void fold(self, int64_t output, float* state, const float* ones, const float* image,
                   const float* shift) noexcept nogil:
        """Take up what the image, less `shift` times `ones`, has gained since it was loaded."""

    cdef void tidy(self, float* state) noexcept nogil:
        """After a sweep: change the state to one for the same step that loses fewer digits."""

DOUBLE_ERROR = 1e-13
# The relative rounding error of f. That of a slope is this, times its magnitude and the root of f - floor.
NOISE = 4e-15

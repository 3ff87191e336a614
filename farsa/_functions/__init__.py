"""Functions that show no rows of data: a user's own, C pointers, quadratics and operators."""

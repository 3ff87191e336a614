"""Measures the scales of a function's coordinates, by products with its Hessian."""

from math import sqrt

import numpy as np

from .._common.checks import Vector
from .._protocol import Hessian

# The products of each round of equilibration. A round halves the logarithm of a scale's error, and the last
# ones average out the noise.
PROBES = 1, 1, 1, 1, 1, 1, 2, 4, 8


def equilibrate(scale: Vector, hessian: Hessian, gradient: Vector, sides: Vector, size: float) -> None:
    """`ScaleGuess.measure_scale` by Ruiz's method: give each row of the scaled Hessian the norm 1."""
    random, guess = np.random.default_rng(0), scale.copy()
    # Where f is flat, its Hessian says nothing. At this scale, a gradient step would gain 1e4 times f.
    least = np.clip(abs(gradient) / (100 * sqrt(size)), 1e-140, scale)
    ignored = gradient == 0  # for as long as no probe has shown that f depends on it
    for count in PROBES:
        squares = np.zeros(len(scale))
        for _ in range(count):
            v = random.standard_normal(len(scale))
            v = np.where(sides == 0, v, np.nan_to_num(sides) * abs(v))
            squares += (hessian.product(v / scale) / scale) ** 2 / count
        ignored &= squares == 0
        # A change that is lost in the last digit of a gradient comes out as 0.
        scale[:] = np.maximum(scale * np.clip(squares, 1e-16, 1e100) ** 0.25, np.where(ignored, guess, least))

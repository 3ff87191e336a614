"""Objectives whose scales are not known, and have to be guessed or measured."""

from math import log, sqrt

import numpy as np

from .._common.checks import Vector
from .._kernels.operators import Operator
from .._protocol import NOISE
from .evaluator import TangentEvaluator

# What a call is taken to cost, for want of a count: enough to make calls dearer than our own arithmetic.
CALL_COST = 1e6
# The products of each round of equilibration. A round halves the logarithm of a scale's error, and the last
# ones average out the noise.
PROBES = 1, 1, 1, 1, 1, 1, 2, 4, 8
# A guess was far off if the measurement changes the ratio of two scales by this factor.
FAR_OFF = 1e4


class GuessingEvaluator(TangentEvaluator):
    """f is behind calls that show nothing of its columns."""

    scale_is_guess = True
    cost, full_cost = CALL_COST, 0

    def measure_scale(self, sides: Vector, size: float) -> bool:
        return self.equilibrate(self.hessian().operator(), sides, size)

    def equilibrate(self, hessian: Operator, sides: Vector, size: float) -> bool:
        """Ruiz's method: give each row of the scaled Hessian the norm 1, as random probes measure it."""
        random, scale, guess = np.random.default_rng(0), self.scale, self.scale.copy()
        # Where f is flat, its Hessian says nothing. At this scale, a gradient step would gain 1e4 times f.
        least = np.clip(abs(self.full_gradient()) / (100 * sqrt(size)), 1e-140, scale)
        ignored = self.full_gradient() == 0  # for as long as no probe has shown that f depends on it
        for count in PROBES:
            squares = np.zeros(len(scale))
            for _ in range(count):
                v = random.standard_normal(len(scale))
                v = np.where(sides == 0, v, np.nan_to_num(sides) * abs(v))
                squares += (hessian.product(v / scale) / scale) ** 2 / count
            ignored &= squares == 0
            # A change that is lost in the last digit of a gradient comes out as 0.
            scale[:] = np.maximum(
                scale * np.clip(squares, 1e-16, 1e100) ** 0.25, np.where(ignored, guess, least)
            )
        return bool(np.ptp(np.log(scale / guess)) > log(FAR_OFF))

    def rounding_error(self, x: Vector) -> float:
        """As if f were a loss of margins. This guess can only widen a gap."""
        height = abs(self.current.value - max(self.floor, 0))
        return NOISE * sqrt(height) * float(abs(x) @ self.restrict(self.scale))

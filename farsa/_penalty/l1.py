"""The l1 norm with an optional l2 term and a box. The methods that each iteration calls are compiled."""

from math import inf
from typing import Any

import numpy as np

from .._common.checks import Index, Vector
from .._kernels.penalty import WeightedL1
from .._kernels.subproblem import Subproblem


class L1Penalty(WeightedL1):
    """Along a path, l2 gains lam times `l2_factors`."""

    l2_factors: Vector | None = None
    is_separable = True
    inert: Any = WeightedL1.lam

    @classmethod
    def of(
        cls, lam: Vector, scale: Vector, l2: Vector | None, lower: Vector | None, upper: Vector | None
    ) -> "L1Penalty":
        """A coordinate whose l2 has overflowed is held at zero."""
        if l2 is None or not l2.any():
            return cls(lam, scale, None, lower, upper)
        return cls(np.where(l2 < inf, lam, inf), scale, np.where(l2 < inf, l2, 0.0), lower, upper)

    def model(self, x: Vector, gradient: Vector, orthant: bool, lam_factor: float = 1.0) -> Subproblem:
        return Subproblem(self, x, gradient, orthant, lam_factor)

    def times(self, factor: float) -> "L1Penalty":
        """A lam of 0 or inf stays as it is."""
        lam, l2 = self.lam, self.l2
        with np.errstate(over="ignore"):
            lam = lam * factor if 0 < factor < inf else np.where((lam > 0) & (lam < inf), factor, lam)
            if self.l2_factors is not None and factor < inf:
                l2 = np.where(lam < inf, lam, 0) * self.l2_factors + (0 if l2 is None else l2)
        return self.of(lam, self.scale, l2, self.lower, self.upper)

    def completed(self, index: Index) -> Index:
        return index

    def unscaled(self) -> "L1Penalty":
        return L1Penalty(self.lam, np.ones(self.size), self.l2, self.lower, self.upper)

    def dual_norm(self, gradient: Vector) -> float:
        movable = (self.lam > 0) & (self.scale > 0)
        if self.lower is not None and self.upper is not None:
            movable &= np.where(gradient < 0, self.upper, self.lower) != 0
        return float((abs(gradient[movable]) / self.lam[movable]).max(initial=0))

    def probe_sides(self, x: Vector) -> Vector:
        if self.lower is None or self.upper is None:
            return np.zeros(len(x))
        above, below = self.upper - x, x - self.lower
        return np.where(self.lower == self.upper, np.nan, 1.0 * (above > below) - (above < below))

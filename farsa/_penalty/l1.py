"""The l1 norm with an optional l2 term and a box. The methods that each iteration calls are compiled."""

import numpy as np

from .._common.checks import Index, Vector
from .._kernels.penalty import WeightedL1
from .._kernels.subproblem import Subproblem

#: (slope, deficit, magnitudes) with f(y) >= f(x) - deficit + slope'(y - x) for all y. The vectors have all
#: coordinates, and the magnitudes are those of the slopes' terms, as far as they are known.
Minorant = tuple[Vector, float, Vector | None]


class Penalty(WeightedL1):
    """It covers all coordinates, or a working set. The solver may overwrite a `scale` that is a guess."""

    is_separable = True

    def subproblem(self, x: Vector, gradient: Vector, orthant: bool, factor: float = 1.0) -> Subproblem:
        """That at x, with a `factor` on lam. With `orthant` it keeps to where the penalty is smooth."""
        return Subproblem(self, x, gradient, orthant, factor)

    def take(self, index: Index) -> "Penalty":
        return Penalty(*self.parts(index))

    def completed(self, index: Index) -> Index:
        """Some coordinates, and all that must be working together with them."""
        return index

    def score_bounds(self, sizes: Vector) -> Vector:
        """On the `scores` of any slopes that are at most these."""
        return sizes

    def dual_norm(self, scores: Vector) -> float:
        """The least factor for `times` at which these `scores` move no penalized coordinate from zero."""
        return float(np.divide(scores, self.lam, np.zeros(self.size), where=self.lam > 0).max(initial=0))

    def probe_sides(self, x: Vector) -> Vector:
        """For `Evaluator.measure_scale`: the side on which each coordinate can go further."""
        if self.lower is None or self.upper is None:
            return np.zeros(len(x))
        above, below = self.upper - x, x - self.lower
        return np.where(self.lower == self.upper, np.nan, 1.0 * (above > below) - (above < below))

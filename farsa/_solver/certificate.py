"""Proofs of optimality. An affine minorant of f gives a lower bound on F*; docs/algorithm.md has the details."""

from collections.abc import Callable
from math import inf, sqrt

import numpy as np

from .._checks import Vector
from .._kernels.model import Model
from .._objectives.protocol import Hessian
from .iterate import Iterate
from .newton_cg import NewtonCG

# The rounding error of a gradient entry, relative to its column's scale and the root of f - floor.
NOISE = 4e-15
# Corrections that one certificate may take: each gains the digits that its solver is good to.
MAX_CORRECTIONS = 5


class Certifier:
    """Bounds F(x) - F* for an f that is at least `floor`."""

    def __init__(self, floor: float) -> None:
        self.floor = floor

    def _bound(self, point: Iterate, slope: Vector, deficit: float, *, forecast: bool = False) -> float:
        headroom = max(point.smooth - self.floor, 0.0)
        noise = NOISE * point.evaluator.cancellation * sqrt(headroom if headroom < inf else abs(point.smooth))
        if forecast:
            return point.penalty.gap(point.x, slope, deficit, headroom, noise, True)
        gap = point.full_penalty.gap(point.expand(point.x), slope, deficit, headroom, noise)
        return gap + NOISE * abs(point.value)

    def forecast(self, point: Iterate) -> float:
        """What `quick_gap` will give, if no coordinate outside the candidates has to move."""
        return self._bound(point, point.gradient, 0.0, forecast=True)

    def quick_gap(self, point: Iterate) -> float:
        """The gap from the tangent at x, with its slope in the free coordinates corrected to zero."""
        gap = self._bound(point, point.evaluator.full_gradient(), 0.0)
        free = point.penalty.lam == 0
        if not free.any():
            return gap
        hessian = point.evaluator.hessian()
        if hessian.looseness == inf:
            return gap
        solver = NewtonCG(point, hessian, np.zeros(len(free)) if point.penalty.l2 is None else point.penalty.l2)

        def solve(model: Model) -> Vector:
            np.copyto(model.lower, model.x, where=~free)
            np.copyto(model.upper, model.x, where=~free)
            return solver.solve(model, 1e-8)

        return min(gap, self.corrected_gap(point, hessian, solve, 2 * self.forecast(point)))

    def corrected_gap(self, point: Iterate, hessian: Hessian, solve: Callable[[Model], Vector], target: float) -> float:
        """The gap from a minorant whose slope is that of the quadratic model at its minimum.

        The tangent's gap is of first order in the distance to the optimum, and this one is of second order.
        """
        # Aiming at a slightly smaller lam leaves room for the solver's error, and costs a tenth of the target.
        lam_factor = 1 - min(0.01, 0.1 * target / max(point.value - point.smooth, 1e-300))
        y, gradient, best = point.x, point.gradient, inf
        for _ in range(MAX_CORRECTIONS):
            model = Model(point.penalty, y, gradient, False, lam_factor)
            y = model.project(solve(model), 1.0)[0]
            slope, deficit = hessian.minorant(y - point.x)
            point.njev += 1
            gradient = slope if point.candidates is None else slope[point.candidates]
            best = min(best, self._bound(point, slope, deficit))
            if best <= target or not deficit <= target or self._bound(point, gradient, deficit, forecast=True) < 0:
                break
        return best

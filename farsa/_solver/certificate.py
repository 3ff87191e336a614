"""Bounds on F(x) - F*. An affine minorant of f gives one; docs/algorithm.md has the derivation."""

from collections.abc import Callable
from math import inf, sqrt

import numpy as np

from .._checks import Vector
from .._kernels.model import Model
from .._objectives.protocol import Hessian
from .iterate import Iterate
from .newton_cg import NewtonCG

# The rounding error of F, relative to it; and of a slope, relative to its scale and the root of f - floor.
NOISE = 4e-15
# Corrections that one proof may take: each gains the digits that its solver is good to.
MAX_CORRECTIONS = 5


def limits(point: Iterate) -> tuple[float, float]:
    """How far f can fall, and the rounding error of a scaled slope."""
    headroom = abs(point.smooth - point.evaluator.floor)
    return headroom, NOISE * point.evaluator.cancellation * sqrt(
        headroom if headroom < inf else abs(point.smooth)
    )


def bound(point: Iterate, slope: Vector, deficit: float) -> float:
    """The gap of the minorant f(x) - deficit + slope'(y - x). The slope has all coordinates."""
    gap = point.full_penalty.gap(point.evaluator.expand(point.x), slope, deficit, *limits(point))
    return min(abs(point.value - point.evaluator.floor), gap) + NOISE * abs(point.value)


def forecast_gap(point: Iterate) -> float:
    """About what `tangent_gap` will give, if no coordinate outside the candidates has to move.

    An f without a floor is presumed not to fall by more than its own size and the penalty's.
    """
    headroom, noise = limits(point)
    if headroom == inf:
        headroom = abs(point.smooth) + point.value - point.smooth
    return point.penalty.gap(point.x, point.gradient, 0.0, headroom, noise, True)


def tangent_gap(point: Iterate) -> float:
    """The gap of the tangent at x, with its slope in the free coordinates corrected to zero."""
    gap = bound(point, point.evaluator.full_gradient(), 0.0)
    target = 2 * (forecast_gap(point) + NOISE * abs(point.value))
    if gap <= target or not (free := point.penalty.lam == 0).any():
        return gap
    hessian = point.evaluator.hessian()
    if hessian.looseness == inf:
        return gap
    solver = NewtonCG(point, hessian, point.penalty.ridge(0.0))

    def solve(point: Iterate, model: Model) -> Vector:
        np.copyto(model.lower, model.x, where=~free)
        np.copyto(model.upper, model.x, where=~free)
        return solver.solve(model, 1e-8)

    return min(gap, corrected_gap(point, hessian, solve, target))


def corrected_gap(
    point: Iterate, hessian: Hessian, solve: Callable[[Iterate, Model], Vector], target: float
) -> float:
    """The gap of a minorant whose slope is that of the quadratic model at its minimum.

    The tangent's gap is of first order in the distance to the optimum, and this one is of second order.
    """
    # Aiming at a slightly smaller lam leaves room for the solver's error, and costs a tenth of the target.
    lam_factor = 1 - min(0.01, 0.1 * target / max(point.value - point.smooth, 1e-300))
    y, gradient, best = point.x, point.gradient, inf
    for _ in range(MAX_CORRECTIONS if hessian.looseness < inf else 0):
        model = Model(point.penalty, y, gradient, False, lam_factor)
        d = solve(point, model)
        if not -inf < model.slope(d) <= 0:
            break
        y = model.project(d, 1.0)[0]
        tilt, deficit = hessian.minorant(y - point.x, point.full_penalty.lam)
        point.njev += 1
        slope = point.evaluator.full_gradient() + tilt
        gap = bound(point, slope, deficit)
        # A gap that is all headroom may yet fall at once, when a free coordinate's slope reaches zero.
        stagnant = best / 2 < gap < 0.99 * limits(point)[0]
        best = min(best, gap)
        if best <= target or stagnant or not deficit <= target:
            break
        gradient = slope if point.candidates is None else slope[point.candidates]
    return best

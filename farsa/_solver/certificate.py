"""Bounds on F(x) - F*. An affine minorant of f gives one; docs/algorithm.md has the derivation."""

from collections.abc import Callable, Iterator
from itertools import islice
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from .._checks import Mask, Vector
from .._kernels.model import Model
from .._objectives.protocol import NOISE, Hessian
from .iterate import Iterate
from .newton_cg import NewtonCG

# Corrections that one proof may take: each gains the digits that its solver is good to.
MAX_CORRECTIONS = 8
# A correction is magnified until it would gain REACH of F: well above rounding error, and well within the
# range of the quadratic model. But its weight is at least LEAST_WEIGHT.
REACH, LEAST_WEIGHT = 1e-6, 1e-20

#: Finds the step of a model accurately.
Solver = Callable[[Iterate, Model], Vector]


class Minorant(NamedTuple):
    """f(y) >= f(x) - deficit + slope'(y - x) for all y. The vectors have all coordinates."""

    slope: Vector
    deficit: float
    magnitudes: Vector | None  # of the slopes' terms, as far as they are known
    residual: float  # the scaled distance from the slope that it aims at


def limits(point: Iterate, presume: bool = False) -> tuple[float, float]:
    """How far f can fall, and the rounding error of a slope of magnitude 1.

    One may `presume` that an f without a floor falls by no more than its own size and the penalty's.
    """
    headroom = abs(point.smooth - point.evaluator.floor)
    if headroom < inf:
        return headroom, NOISE * sqrt(headroom)
    size = abs(point.smooth)
    return size + point.value - point.smooth if presume else inf, NOISE * sqrt(size)


def bound(point: Iterate, minorant: Minorant | None = None, presume: bool = False) -> float:
    """The gap of a minorant; by default, of the tangent at x."""
    evaluator = point.evaluator
    slope, deficit, magnitudes, _ = minorant or (evaluator.full_gradient(), 0.0, evaluator.magnitudes, inf)
    gap = point.full_penalty.gap(
        evaluator.expand(point.x), slope, deficit, *limits(point, presume), magnitudes
    )
    rounding = NOISE * abs(point.value) + evaluator.rounding_error(point.x)
    return min(abs(point.value - evaluator.floor), gap) + rounding


def forecast_gap(point: Iterate) -> float:
    """About what `tangent_gap` will give, if no coordinate outside the candidates has to move."""
    penalty = point.penalty
    return penalty.gap(point.x, point.gradient, 0.0, *limits(point, True), penalty.scale, True)


def tangent_gap(point: Iterate, presume: bool = False) -> float:
    """The gap of the tangent at x, with its slope in the free coordinates corrected to zero."""
    gap = bound(point, None, presume)
    target = 2 * (forecast_gap(point) + NOISE * abs(point.value) + point.evaluator.rounding_error(point.x))
    if gap <= target or not (free := point.penalty.lam == 0).any() or point.deadline.has_passed():
        return gap
    if limits(point, presume)[0] == inf and not free.all():  # No other slope may then pass its lam at all.
        return gap
    hessian = point.evaluator.hessian().measured()
    solver = NewtonCG(point, hessian, point.penalty.ridge(0.0))

    def solve(point: Iterate, model: Model) -> Vector:
        return solver.solve(model, max(1e-8, 1000 * hessian.error))

    return min(gap, least_gap(point, minorants(point, hessian, solve, target, ~free), target, presume))


def corrected_gap(point: Iterate, hessian: Hessian, solve: Solver, target: float) -> float:
    """The gap of a minorant whose slope is that of the quadratic model at its minimum.

    The tangent's gap is of first order in the distance to the optimum, and this one is of second order.
    """
    return least_gap(point, minorants(point, hessian, solve, target), target, False)


def least_gap(point: Iterate, found: Iterator[Minorant], target: float, presume: bool) -> float:
    """Go through ever better minorants, until one meets the target or they cease to improve."""
    best = last_residual = inf
    for minorant in islice(found, MAX_CORRECTIONS):
        gap = bound(point, minorant, presume)
        # A gap that is mostly headroom may yet fall at once, when the last slope comes within its lam.
        stagnant = best / 2 < gap < limits(point, presume)[0] / 2 or minorant.residual >= last_residual / 2
        best, last_residual = min(best, gap), minorant.residual
        if best <= target or stagnant or not minorant.deficit <= target or point.deadline.has_passed():
            break
    return best


def minorants(
    point: Iterate, hessian: Hessian, solve: Solver, target: float, held: Mask | None = None
) -> Iterator[Minorant]:
    """Minorants whose slopes tend to that of the model's minimum, with the `held` candidates fixed.

    A correction soon falls below the last digit of x, or of a margin. So each but the first is magnified,
    and its minorant is mixed in with a weight that undoes that. The deficit grows by gain / weight.
    """
    if hessian.looseness == inf:
        return
    evaluator, penalty = point.evaluator, point.penalty
    # Aiming at a slightly smaller lam leaves room for the solver's error, and costs a tenth of the target.
    lam_factor = 1 - min(0.01, 0.1 * target / max(point.value - point.smooth, 1e-300))
    reach, affordable = REACH * point.size(), max(target / 10, NOISE * point.size())

    def weight_for(gain: float) -> float:
        return min(max(sqrt(gain / reach), gain / affordable, LEAST_WEIGHT), 1.0)

    def correction(model: Model, weight: float) -> tuple[Vector, float]:
        """The model's step over `weight`, and what the step itself gains."""
        magnified = model if weight == 1 else model.adjusted(1 / weight, None)
        d = solve(point, magnified)
        return d, -magnified.slope(d) * weight * weight

    def model_at(y: Vector, slope: Vector) -> tuple[Model, float]:
        model = Model(penalty, y, slope, False, lam_factor)
        if held is not None:
            np.copyto(model.lower, y, where=held)
            np.copyto(model.upper, y, where=held)
        return model, sqrt(model.steepest()[1])

    gradient, magnitudes = evaluator.full_gradient(), evaluator.magnitudes
    (model, residual), slope, deficit, weight = model_at(point.x, point.gradient), gradient, 0.0, 1.0
    while True:
        d, gain = correction(model, weight)
        if weight_for(max(gain, 0)) > 10 * weight:  # It is far larger than was foreseen.
            d, gain = correction(model, weight := weight_for(gain))
        if not 0 <= gain < inf:
            return
        step = model.project(d, 1.0)[0] - point.x
        tilt, far_deficit = hessian.minorant(step, point.full_penalty.lam)
        point.njev += 1
        if weight == 1:
            slope, deficit = gradient + tilt, far_deficit
        else:
            slope = slope + weight * (gradient + tilt - slope)
            deficit += weight * (far_deficit - deficit)
        if evaluator.magnitudes is None:
            magnitudes = measured_magnitudes(magnitudes, evaluator.expand(step), tilt, point.size())
        before, inside = residual, slope if point.candidates is None else slope[point.candidates]
        model, residual = model_at(model.project(d, weight)[0], inside)
        yield Minorant(slope, deficit, magnitudes, residual)
        weight = weight_for(max(residual * residual, gain * min(residual / (before or inf), 1) ** 2))


def measured_magnitudes(known: Vector | None, step: Vector, change: Vector, size: float) -> Vector | None:
    """Lower bounds on the roots of the Hessian's diagonal, from a step and its change in the gradient.

    By Cauchy and Schwarz, change[j]^2 <= H[j, j] * step'change. A guess of scale gives no such bound.
    """
    if not (curvature := float(step @ change)) > NOISE * size:
        return known
    least = abs(change) / sqrt(curvature)
    return least if known is None else np.maximum(known, least)

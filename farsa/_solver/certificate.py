"""Bounds on F(x) - F*. An affine minorant of f gives one; docs/algorithm.md has the derivation."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from math import inf, sqrt

import numpy as np

from .._common.checks import ROUNDOFF, Mask, Vector
from .._kernels.operators import dot
from .._kernels.subproblem import Subproblem
from .._penalty.l1 import Minorant
from .._protocol import Hessian
from .._tuning import FEW_STEPS, LEAST_GAIN, LEAST_WEIGHT, MOST_GAIN, NOISE
from .choice import DENSE
from .curvature import by_products
from .iterate import Iterate
from .newton import Newton

#: Finds the step of a problem accurately.
Solver = Callable[[Subproblem], Vector]
#: A point on the working set, and a minorant that has about its slopes.
Tangent = tuple[Vector, Minorant]


def limits(point: Iterate, presume: bool = False) -> tuple[float, float]:
    """How far f can fall, and the rounding error of a slope of magnitude 1.

    One may `presume` that an f without a floor falls by no more than its own size and the penalty's.
    """
    headroom = abs(point.smooth - point.floor)
    if headroom < inf:
        return headroom, NOISE * sqrt(headroom)
    size = abs(point.smooth)
    return size + point.value - point.smooth if presume else inf, NOISE * sqrt(size)


def bound(
    point: Iterate, minorant: Minorant | None = None, presume: bool = False, forecast: bool = False
) -> float:
    """The gap of a minorant; by default, of the tangent at x. A `forecast` ignores the free slopes."""
    evaluator = point.evaluator
    minorant = minorant or (point.full_gradient(), 0.0, evaluator.magnitudes)
    gap = point.working.full_penalty.gap(
        point.working.expand(point.x), minorant, *limits(point, presume), forecast
    )
    rounding = NOISE * abs(point.value) + point.rounding
    return min(abs(point.value - point.floor), gap) + rounding


def forecast_gap(point: Iterate, presume: bool = True) -> float:
    """About what `tangent_gap` will give, if no coordinate outside the working set has to move."""
    tangent = point.gradient, 0.0, point.working.penalty.scale
    return point.working.penalty.gap(point.x, tangent, *limits(point, presume), True)


def tangent_gap(point: Iterate, presume: bool = False) -> float:
    """The gap of the tangent at x, with its slope in the free coordinates corrected to zero."""
    gap = bound(point, None, presume)
    target = 2 * (forecast_gap(point) + NOISE * abs(point.value) + point.rounding)
    if gap <= target or point.working.penalty.lam.all() or point.deadline.has_passed():
        return gap
    if forecast_gap(point, presume) == inf:  # Without a floor, a slope may pass its lam only if l2 stops it.
        return gap
    return min(gap, levelled_gap(point, target, presume))


def levelled_gap(point: Iterate, target: float, presume: bool, start: Tangent | None = None) -> float:
    """The gap of a tangent, by default at x, once corrections have brought its free slopes to zero."""
    hessian = point.evaluator.hessian(point.x, point.state)
    minimizer = by_products(hessian := hessian.true or hessian, point.working, point.deadline)
    minimizer.set_ridge(point.working.penalty.ridge(0.0))
    solve = partial(minimizer.solve, rtol=2 * max(1e-8, 1000 * hessian.error))
    found = minorants(point, hessian, solve, target, point.working.penalty.lam != 0, start)
    gap, point.nhev = least_gap(point, found, target, presume), point.nhev + minimizer.work
    return gap


def corrected_gap(point: Iterate, newton: Newton, target: float, *, at_any_cost: bool = False) -> float:
    """The gap of a minorant whose slope is that of the quadratic model at its minimum.

    The tangent's gap is of first order in the distance to the optimum, and this one is of second order.
    A quasi-Newton matrix has no minorants; `at_any_cost`, a true Hessian gives them for its steps.
    """
    if newton.hessian.true and not at_any_cost:
        return inf
    found = minorants(point, newton.hessian.true or newton.hessian, newton.solve_closely, target)
    return least_gap(point, found, target, False, levels=newton.method != DENSE)


def corrected_slope(point: Iterate, newton: Newton) -> Vector:
    """The slopes, on all coordinates, by which those outside the working set are to be judged.

    Where columns are nearly parallel, the last digit of x moves the gradient by more than lam.
    The slope at the model's minimum is free of that.
    """
    if newton.experience.refining and newton.lasts():
        hessian = newton.for_proofs().hessian
        found = minorants(point, hessian.true or hessian, newton.solve_closely, 1e-6 * point.size())
        if first_two := list(islice(found, 2)):
            return first_two[-1][1][0]
    return point.full_gradient()


def least_gap(
    point: Iterate, found: Iterator[Tangent], target: float, presume: bool, *, levels: bool = False
) -> float:
    """Go through ever better minorants, until one meets the target or they cease to improve.

    If it `levels`, free slopes that alone are amiss get their last digits by themselves, at much less cost.
    """
    best = inf
    for y, minorant in found:
        gap = bound(point, minorant, presume)
        if levels and gap > target >= bound(point, minorant, presume, forecast=True):
            gap = min(gap, levelled_gap(point, target, presume, (y, minorant)))
        if gap <= target:
            return gap
        # A gap that is mostly headroom may yet fall at once, when the last slope comes within its lam.
        stagnant, best = best / 2 < gap < limits(point, presume)[0] / 2, min(best, gap)
        if stagnant or not minorant[1] <= target or point.deadline.has_passed():
            break
    return best


def minorants(
    point: Iterate,
    hessian: Hessian,
    solve: Solver,
    target: float,
    held: Mask | None = None,
    start: Tangent | None = None,
) -> Iterator[Tangent]:
    """Minorants whose slopes tend to that of the model's minimum, with the `held` coordinates fixed.

    A correction soon falls below the last digit of x, or of a margin. So each but the first is magnified,
    and its minorant is mixed in with a weight that undoes that. The deficit grows by gain / weight.
    """
    evaluator, size = point.evaluator, point.size()
    lam_factor = 1 - lam_discount(point, target / 10)
    gradient, weight, residual = point.full_gradient(), 1.0, inf
    y, (slope, deficit, magnitudes) = start or (point.x, (gradient, 0.0, evaluator.magnitudes))
    problem = subproblem_at(
        point, y, point.working.restrict(slope) if start else point.gradient, lam_factor, held
    )
    for _ in range(FEW_STEPS):
        d, gain = correction(problem, solve, weight)
        if weight < 0.1 and (needed := weight_for(point, gain, target)) > 10 * weight:  # It was underrated.
            d, gain = correction(problem, solve, weight := needed)
        if not -NOISE * size <= gain < inf:  # A step in the last digit of x may lose a little.
            return
        step = problem.project(d, 1.0)[0] - point.x
        far_deficit, change = hessian.minorant(point.x, point.state, step, point.working.full_penalty.l1)
        point.njev += 1
        if weight == 1:
            slope, deficit = gradient + change, far_deficit
        else:
            slope = slope + weight * (gradient + change - slope)
            deficit += weight * (far_deficit - deficit)
        if evaluator.magnitudes is None:
            magnitudes = measured_magnitudes(magnitudes, point.working.expand(step), change, size)
        yield (y := problem.project(d, weight)[0]), (slope, deficit, magnitudes)

        before, inside = problem.steepest()[1], point.working.restrict(slope)
        problem = subproblem_at(point, y, inside, lam_factor, held)
        # The first correction need not lower the residual, since it cannot be finer than x.
        if (squares := problem.steepest()[1]) >= residual / 4:
            return
        expected_gain = max(squares, gain * min(squares / (before or inf), 1))
        residual, weight = squares, weight_for(point, expected_gain, target)


def lam_discount(point: Iterate, gap: float) -> float:
    """Aiming at a lam that is smaller by this share leaves room for a solver's error, and costs this gap.

    The cost is that share of the penalty; and for a variable that then enters, its excess slope squared.
    """
    discount = min(0.01, gap / (point.value - point.smooth or 1e-300))
    size = point.size()  # A scaled slope's square is at most about this.
    if discount * discount * size <= gap:
        return discount
    slopes = point.gradient / np.where(scale := point.working.penalty.scale, scale, inf)
    square = min(float((slopes * slopes).max(initial=0)), size)
    return discount if discount * discount * square <= gap else sqrt(gap / square)


def subproblem_at(
    point: Iterate, y: Vector, slope: Vector, lam_factor: float, held: Mask | None
) -> Subproblem:
    problem = point.working.penalty.subproblem(y, slope, False, lam_factor)
    if held is not None:
        np.copyto(problem.lower, y, where=held)
        np.copyto(problem.upper, y, where=held)
    return problem


def correction(problem: Subproblem, solve: Solver, weight: float) -> tuple[Vector, float]:
    """The problem's step over `weight`, and what the step itself gains."""
    magnified = problem if weight == 1 else problem.adjusted(1 / weight)
    d = solve(magnified)
    return d, -magnified.slope(d) * weight * weight


def weight_for(point: Iterate, gain: float, target: float) -> float:
    """The weight of a correction with this gain."""
    size = point.size()
    digit = 100 * ROUNDOFF * float(abs(point.x * point.working.penalty.scale).max(initial=0))
    wanted = min(max(digit * digit, LEAST_GAIN * size), MOST_GAIN * size)
    return min(max(sqrt(abs(gain) / wanted), gain / max(target / 10, NOISE * size), LEAST_WEIGHT), 1.0)


def measured_magnitudes(known: Vector | None, step: Vector, change: Vector, size: float) -> Vector | None:
    """Lower bounds on the roots of the Hessian's diagonal, from a step and its change in the gradient.

    By Cauchy and Schwarz, change[j]^2 <= H[j, j] * step'change. A guess of scale gives no such bound.
    """
    if not (curvature := dot(step, change)) > NOISE * size:
        return known
    least = abs(change) / sqrt(curvature)
    return least if known is None else np.maximum(known, least)

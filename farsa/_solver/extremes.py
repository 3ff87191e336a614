"""The two ways in which F can have no relative error to speak of: it reaches its floor, or has no minimum."""

from math import inf

from .._kernels.subproblem import Subproblem
from .iterate import Iterate

# Shares of F's first excess over its floor. With no penalty left, F counts as at its floor below NEGLIGIBLE,
# or below AT_FLOOR if no step lowers it. Below TOWARDS_FLOOR it may be tending to a floor it cannot reach.
NEGLIGIBLE, AT_FLOOR, TOWARDS_FLOOR = 1e-60, 1e-24, 1e-12
# A step lies on an endless ray if it ends STEEP times as steep as it began, and either gains ENDLESS times
# measure^2 with F below -DEEP times its first size, or takes F below -BOTTOMLESS too.
STEEP, ENDLESS, DEEP, BOTTOMLESS = 0.99, 1e12, 1e3, 1e140


def unit(point: Iterate) -> float:
    """The first excess, for a test made on the way. From a far start it is huge, and says nothing of F*."""
    return min(point.reference, 1.0)


def is_exact_fit(point: Iterate, excess: float) -> bool:
    """Whether F is within `excess` of its floor, and the penalty has no part in that: a tiny lam is not 0."""
    return point.excess <= excess and point.working.penalty.value(point.x) == 0


def has_vanished(point: Iterate) -> bool:
    """Whether F and its slope are both as good as gone. Steps could go on from there until they underflow."""
    negligible = NEGLIGIBLE * unit(point)
    return point.measure * point.measure <= negligible and is_exact_fit(point, negligible)


def is_diverging(point: Iterate, problem: Subproblem, gain: float, shortfall: float) -> bool:
    """Whether the step from `problem.x` shows x running off to infinity."""
    if point.floor == -inf and shortfall > STEEP:
        deep = point.value < -DEEP * point.reference
        return deep and (gain > ENDLESS * point.measure**2 > 0 or point.value < -BOTTOMLESS)
    if point.excess > TOWARDS_FLOOR or not is_exact_fit(point, TOWARDS_FLOOR * unit(point)):
        return False
    grows = abs(point.x * problem.scale).sum() > abs(problem.x * problem.scale).sum()
    if (attainable := point.evaluator.floor.attainable) is None:
        attainable = point.excess >= AT_FLOOR * unit(point)
    return bool(not attainable and grows and (point.x * point.gradient).sum() < 0)


def may_only_seem_to_diverge(point: Iterate) -> bool:
    """A guess of scale can make a long valley look endless."""
    return point.evaluator.measure_scale is not None and point.floor == -inf and point.value > -BOTTOMLESS

"""Algorithms 2 and 3 of the paper. Each moves the point and returns the step length, or 0 for none."""

from .._common.checks import Vector
from .._kernels.subproblem import Subproblem
from .._tuning import RESOLUTION
from .iterate import Iterate


def search_phi(point: Iterate, problem: Subproblem, d: Vector, eta: float, xi: float) -> float:
    """Algorithm 2: a projected search within the orthant of x, which is the box of `problem`."""
    slope, step = problem.derivative(d), 1.0
    y, left_orthant = problem.project(d, step)  # line 2
    while left_orthant:  # line 3
        if point.trial(y) <= point.value:  # line 4
            return point.accept(step)  # line 5
        step *= xi
        if not -slope * step > RESOLUTION * abs(point.value):
            return 0.0
        y, left_orthant = problem.project(d, step)  # line 6
    if step != 1:  # line 7
        longest, boundary = problem.boundary(d)  # lines 8 and 9
        if point.trial(boundary) <= point.value + eta * longest * slope:  # line 10
            return point.accept(longest)  # line 11
    return backtrack(point, problem, d, y, step, eta * slope, xi)  # lines 12 to 15


def search_beta(point: Iterate, problem: Subproblem, d: Vector, eta: float, xi: float) -> float:
    """Algorithm 3. For d = -beta the slope is the paper's -|d|^2."""
    return backtrack(point, problem, d, problem.project(d, 1.0)[0], 1.0, eta * problem.slope(d), xi)


def backtrack(
    point: Iterate, problem: Subproblem, d: Vector, y: Vector, step: float, slope: float, xi: float
) -> float:
    """Shorten the step from y = x + step * d until F falls by step * -slope. Inf and NaN fail that test."""
    value = point.trial(y)
    while not value <= point.value + step * min(slope, 0):
        step *= xi
        if not RESOLUTION * abs(point.value) < -slope * step < float("inf"):
            return 0.0
        value = point.trial(problem.project(d, step)[0])
    return point.accept(step)

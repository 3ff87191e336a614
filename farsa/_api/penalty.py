"""The arguments `lam`, `l2` and `bounds`, checked and turned into a penalty on all coordinates."""

from functools import partial
from typing import Any

import numpy as np

from .._common.bounds import ends_of
from .._common.checks import Vector, nonnegative, real_array
from .._models.model import Model
from .._penalty.l1 import Penalty
from .._problem import Coordinates, Problem
from .groups import Grouping
from .names import in_order


def make_penalty(
    problem: Problem,
    scale: Vector,
    coordinates: Coordinates,
    lam: Any,
    l2: Any,
    bounds: Any,
    lam_name: str,
    grouping: Grouping | None,
    l2_ratio: float,
) -> Penalty:
    """The penalty on the evaluator's coordinates. Along a path, l2 gains `l2_ratio` times lam.

    With a ratio of inf, lam is the weight of l2 alone.
    """
    lams = strengths(lam_name, lam, problem)
    l2s = None if isinstance(l2, float) and l2 == 0 else strengths("l2", l2, problem)
    if l2s is not None and not np.isfinite(l2s).all():
        raise ValueError("l2 must be finite")
    lams = grouping.applied(lam_name, lams, l2s) if grouping else lams
    if isinstance(problem, Model) and problem._schema:
        lams[problem._base_levels] = np.inf
    if (units := coordinates.penalty_units) is not None:
        # A constant column has no standardized form. It is dropped, unless lam leaves it free: then it is
        # the user's own intercept.
        with np.errstate(over="ignore", invalid="ignore"):
            lams = np.where((units == 0) & (lams > 0), np.inf, lams * units)
            l2s = None if l2s is None else l2s * units * units
    lower, upper = (None, None) if bounds is None else box(bounds, problem)
    if lower is not None and upper is not None and coordinates.units is not None:
        lower, upper = lower / coordinates.units, upper / coordinates.units
    rates = None
    if l2_ratio:  # lam has the factors times the columns' units; l2 wants the units' squares.
        with np.errstate(over="ignore"):
            rates = np.where(lams < np.inf, lams, 0) * (1 if units is None else units)
            rates *= l2_ratio if l2_ratio < np.inf else 1
        lams = lams if l2_ratio < np.inf else np.where(lams < np.inf, 0, lams)
    if l2s is not None and (is_huge := l2s == np.inf).any():  # Such a coordinate is held at zero.
        lams[is_huge], l2s[is_huge] = np.inf, 0
    penalty = Penalty(lams, scale, l2s if l2s is not None and l2s.any() else None, lower, upper, rates)
    return grouping.penalty(penalty, units) if grouping and l2_ratio < np.inf else penalty


def each_coordinate(name: str, value: Any, problem: Problem, for_intercepts: float) -> Vector:
    """One value a coordinate, from one for all, or one for each, with or without the intercepts."""
    count = problem._size - problem._n_intercepts
    result = np.empty(problem._size)
    if isinstance(value, float):
        result.fill(value)
    else:
        array = real_array(name, value)
        if isinstance(problem, Model) and ((outputs := problem._loss.n_outputs) > 1 or array.ndim == 2):
            array = np.broadcast_to(by_output(name, array, problem), (outputs, count // outputs)).ravel()
        if array.shape not in ((), (1,), (count,), (problem._size,)):
            raise ValueError(f"{name} must be a number or have length {count}, but has shape {array.shape}")
        result[:count] = array[:count] if array.ndim else array
    if problem._n_intercepts:
        result[count:] = for_intercepts
    return result


def by_output(name: str, value: Any, model: Model) -> Vector:
    """It has a row for each output or one for all, and a column for each of X or one for all."""
    array, outputs, n = real_array(name, value), model._loss.n_outputs, model._matrix.n_cols
    if array.shape in ((outputs * n,), (model._size,)):
        return array[: outputs * n].reshape(outputs, n)
    if array.shape not in ((), (1,), (n,), (1, 1), (1, n), (outputs, 1), (outputs, n)):
        raise ValueError(
            f"{name} must be a number or have length {outputs * n}, or the shape ({n},), ({outputs}, 1) or "
            f"({outputs}, {n}), but has shape {array.shape}"
        )
    return np.atleast_2d(array)


def strengths(name: str, value: Any, problem: Problem) -> Vector:
    if value is None:
        raise TypeError(f"{name} must be a number or an array, not None")
    result = each_coordinate(name, value, problem, 0.0)
    nonnegative(name, value if isinstance(value, float) else result.min())
    return result


def box(bounds: Any, problem: Problem) -> tuple[Vector, Vector] | tuple[None, None]:
    """The ends on all coordinates, checked, or None for both if there are none."""
    ends = ends_of(bounds, partial(in_order, problem))
    lower = each_coordinate("bounds", ends[0], problem, -np.inf)
    upper = each_coordinate("bounds", ends[1], problem, np.inf)
    if not (contains := (lower <= 0) & (upper >= 0)).all():
        j = contains.argmin()
        raise ValueError(f"bounds must contain 0, but those of x[{j}] are ({lower[j]}, {upper[j]})")
    return (lower, upper) if np.isfinite(lower).any() or np.isfinite(upper).any() else (None, None)


def nearest_start(x0: Vector, penalty: Penalty, coordinates: Coordinates) -> Vector:
    """The evaluator's coordinates of the user's x0, once that is moved into the penalty's domain."""
    x = np.where(penalty.lam == np.inf, 0.0, x0)
    if penalty.lower is not None and penalty.upper is not None:
        units = 1.0 if coordinates.units is None else coordinates.units
        x = np.clip(x, penalty.lower * units, penalty.upper * units)
    return coordinates.from_user(x)

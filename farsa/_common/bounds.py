"""The forms in which people write `bounds`."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from .checks import Vector, real_array


def ends_of(bounds: Any, ordered: Callable[[str, Any, Any], Any]) -> tuple[Any, Any]:
    """The lower and the upper ends, from any form of `bounds`. `ordered` is as `Schema.in_order`."""
    if isinstance(bounds, Bounds):
        return bounds.lb, bounds.ub
    bounds = ordered("bounds", bounds, (None, None))
    items = list(bounds) if isinstance(bounds, Iterable) else []
    are_pairs = items and all(np.shape(item) == (2,) and not hasattr(item, "keys") for item in items)
    if are_pairs and not (len(items) == 2 and are_vectors(items, isinstance(bounds, tuple))):
        return end_of([item[0] for item in items], -1), end_of([item[1] for item in items], 1)
    if len(items) != 2:
        raise ValueError(
            "bounds must be a scipy.optimize.Bounds, a (min, max) pair of numbers or of vectors, or a pair "
            "for each entry of x"
        )
    return end_of(ordered("bounds", items[0], -np.inf), -1), end_of(ordered("bounds", items[1], np.inf), 1)


def are_vectors(items: list[Any], in_tuple: bool) -> bool:
    """Whether two pairs are meant as (lower, upper). Their signs tell, unless None or 0 leaves both open."""
    upper_or_lower, lower_or_upper = items[0][1], items[1][0]
    if side := float(lower_or_upper or 0) - float(upper_or_lower or 0):
        return side > 0
    return in_tuple and not isinstance(items[0], tuple)


def end_of(value: Any, sign: int) -> Vector:
    """None is no bound."""
    entries = np.asarray(value, object)
    return real_array("bounds", np.where(np.equal(entries, np.array(None)), sign * np.inf, entries))

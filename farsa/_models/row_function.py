"""A user's loss of one margin a row. Nothing that it returns is trusted."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Vector, real_array

#: A function of (z, y), as `RowLoss` takes it.
Function = Callable[[Any, Any], Any]
PARTS = "values", "slopes", "curvatures"
CURVATURE_STEP = 1e-6  # of a difference of slopes, in units of a margin


class Taylor(NamedTuple):
    values: Any
    slopes: Vector
    curvatures: Vector | None


@dataclass(frozen=True)
class RowFunction:
    """A typical row's loss is `size` above its least, and its margin a `unit` from its best.

    A `response` has the fields of `row_minima.described`.
    """

    function: Function
    size: float = 1.0
    unit: float = 1.0

    @property
    def curvature(self) -> float:
        return 2 * self.size / self.unit / self.unit

    def as_given(self, z: Vector, y: Any) -> list[Vector]:
        """It may change the y that it gets, and overflow: we choose the margins."""
        with np.errstate(all="ignore"):
            found = self.function(z.copy(), y)
        if not isinstance(found, (tuple, list)) or len(found) not in (2, 3):
            what = f"{len(found)} things" if isinstance(found, (tuple, list)) else type(found).__name__
            raise TypeError(f"loss must return (values, slopes) or (values, slopes, curvatures), not {what}")
        found = found[:2] if found[-1] is None else found
        parts = [real_array(f"the loss's {name}", part) for name, part in zip(PARTS, found, strict=False)]
        if parts[2:] and parts[2].ndim == 0:
            parts[2] = np.full(len(z), parts[2])
        for name, part in zip(PARTS, parts, strict=False):
            if part.shape != z.shape:
                raise ValueError(
                    f"the loss's {name} must have an entry for each row's margin, and so the shape "
                    f"{z.shape} of z, not {part.shape}"
                )
        return list(map(np.ascontiguousarray, parts))

    def __call__(self, z: Vector, y: Any) -> Taylor:
        """Where a value or a slope is not finite, the value is inf and its derivatives are 0."""
        values, *others = self.as_given(z, y)
        if not (is_finite := np.isfinite(values) & np.isfinite(others[0])).all():
            values, others = np.where(is_finite, values, inf), [np.where(is_finite, v, 0) for v in others]
        return Taylor(values, others[0], others[1] if others[1:] else None)

    def account_of(self, response: Any, z: Vector, i: int) -> tuple[str, bool]:
        """What it gives for one entry, in words; and whether that is the inf of a domain's edge."""
        value, slope, *_ = (float(part[0]) for part in self.as_given(z[[i]], response["y"][[i]]))
        is_outside = value == inf or (np.isfinite(value) and np.isinf(slope))
        return (
            f"the loss gives the value {value:g} and the slope {slope:g} {place(response, z, i)}",
            is_outside,
        )

    def steps(self, response: Any, z: Vector) -> Vector:
        """For differences of the slopes. They shrink near a row's best margin, where a kink may be."""
        distances = np.clip(abs(z - response["best"]), CURVATURE_STEP * self.unit, self.unit)
        return CURVATURE_STEP * distances + 1e-13 * abs(z)


def place(response: Any, z: Vector, i: int) -> str:
    return f"in row {response['row'][i]} (y = {response['y'][i]}) at the margin {z[i]:.6g}"

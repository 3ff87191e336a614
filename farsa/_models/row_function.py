"""A user's loss of one margin a row. Nothing that it returns is trusted."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Vector, real_array
from .._tuning import DIP

#: A function of (z, y), as `RowLoss` takes it.
Function = Callable[[Any, Any], Any]
PARTS = "values", "slopes", "curvatures"
# In units of a margin: the step of a difference that gives a curvature, and of one that tests a tangent.
# A longer one would miss slopes that are wrong by enough to matter, and a shorter one too, in the noise.
CURVATURE_STEP, TANGENT_STEP = 1e-6, 1e-3
# No one step suits every scale, so `errors` takes the best of these.
STEPS = np.geomspace(1e-1, 1e-9, 9)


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

    def require_tangents(self, response: Any, z: Vector, others: Vector | None = None) -> None:
        """That each row's slope rises, and that its values lie above its tangents: by default, near z."""
        ends = np.array([z, z + (TANGENT_STEP * self.unit + 1e-12 * abs(z)) if others is None else others])
        found, move = self(ends.ravel(), np.tile(response["y"], 2)), ends[1] - z
        (value, next_value), (slope, next_slope) = found.values.reshape(2, -1), found.slopes.reshape(2, -1)
        with np.errstate(invalid="ignore", over="ignore"):
            chord = (next_value - value) / move
            noise = DIP * (abs(value) + abs(next_value) + abs(slope * z) + self.size) / abs(move)
            is_off = (chord < np.minimum(slope, next_slope) - noise) | (
                chord > np.maximum(slope, next_slope) + noise
            )
            falls = ((slope - next_slope) * np.sign(move) > DIP * (abs(slope) + self.size / self.unit)) & (
                noise < inf
            )
        if is_off.any() or falls.any():
            i = int((is_off if is_off.any() else falls).argmax())
            slopes = f"{place(response, z, i)}: its slope is {slope[i]:.6g} there, "
            slopes += f"and {next_slope[i]:.6g} at {ends[1, i]:.6g}"
            raise ValueError(
                f"the loss's slope seems wrong {slopes}, but its values change at a rate of {chord[i]:.4g}"
                if is_off.any()
                else f"the loss is not convex {slopes}"
            )

    def errors(self, response: Any, z: Vector, tol: float) -> list[float]:
        """The greatest relative error of a slope, and of any curvature, against central differences."""
        at = self(z, response["y"].copy())
        if not (at.values < inf).all():
            raise ValueError(self.account_of(response, z, int(at.values.argmax()))[0])
        self.require_tangents(response, z)
        claims = np.array([claim for claim in at[1:] if claim is not None])
        errors, nearest = np.full(claims.shape, inf), np.full(claims.shape, np.nan)
        sizes = abs(claims) + abs(claims).mean(axis=1, keepdims=True)
        for step in STEPS * self.unit:
            up, down = (self(z + side, response["y"].copy()) for side in (step, -step))
            with np.errstate(all="ignore"):
                estimates = np.array([up.values - down.values, up.slopes - down.slopes][: len(claims)])
                estimates /= (z + step) - (z - step)
                found = abs(estimates - claims) / np.where(sizes, sizes, 1)
            errors, nearest = np.fmin(errors, found), np.where(found < errors, estimates, nearest)
        for name, claim, estimate, error in zip(
            ("slope", "curvature"), claims, nearest, errors, strict=False
        ):
            if not error[i := int(error.argmax())] <= tol:
                raise ValueError(
                    f"the loss's {name} seems wrong {place(response, z, i)}: it is {claim[i]:.6g}, but "
                    f"finite differences give {estimate[i]:.6g}"
                )
        return errors.max(axis=1).tolist()


def place(response: Any, z: Vector, i: int) -> str:
    return f"in row {response['row'][i]} (y = {response['y'][i]}) at the margin {z[i]:.6g}"

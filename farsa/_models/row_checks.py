"""Tests of a user's loss against what a proof assumes. Each raises an error that names a row and a margin."""

from itertools import combinations
from math import inf
from typing import Any

import numpy as np

from .._common.checks import Mask, Vector
from .._tuning import AUDITED_ROWS, DIP, DOUBLE_ERROR, FEW_STEPS
from .row_function import RowFunction, place

# In units of a margin. A longer step would miss slopes that are wrong by enough to matter.
TANGENT_STEP = 1e-3
# No one step suits every scale, so `errors` takes the best of these.
STEPS = np.geomspace(1e-1, 1e-9, 9)
DIGITS = "If the formulas are right, they lose their digits there: see log1p, logaddexp, log_ndtr and xlogy"


class Chords:
    """Each row's loss between its margin z and an `other`. Both tangents must lie below it."""

    def __init__(self, function: RowFunction, response: Any, z: Vector, other: Vector) -> None:
        self.function, self.response, self.ends = function, response, np.array([z, other])
        found = function(self.ends.ravel(), np.tile(response["y"], 2))
        self.values, self.slopes = found.values.reshape(2, -1), found.slopes.reshape(2, -1)
        with np.errstate(all="ignore"):
            self.rates = (self.values[1] - self.values[0]) / (other - z)
            outside = np.maximum(self.slopes.min(axis=0) - self.rates, self.rates - self.slopes.max(axis=0))
            #: How far the values miss the tangents, the slope falls, and the terms go; NaN outside a domain.
            self.misses = (outside - TANGENT_STEP / 10 * abs(self.slopes[0])) * abs(other - z)
            self.falls = (self.slopes[0] - self.slopes[1]) * np.sign(other - z) + 0 * self.rates
            self.sizes = abs(self.values).sum(axis=0) + abs(self.slopes[0] * z) + 0 * self.rates
        self.falls -= DIP * (abs(self.slopes[0]) + function.size / function.unit)

    def require(self, is_off: Mask, falls: Mask) -> None:
        if not (is_off.any() or falls.any()):
            return
        i = int((is_off if is_off.any() else falls).argmax())
        slopes = f"{place(self.response, self.ends[0], i)}: its slope is {self.slopes[0, i]:.6g} there, "
        slopes += f"and {self.slopes[1, i]:.6g} at {self.ends[1, i]:.6g}"
        if is_off.any():
            rate = f"but its values change at a rate of {self.rates[i]:.4g}"
            raise ValueError(f"the loss's slope seems wrong, or it is not convex, {slopes}, {rate}. {DIGITS}")
        raise ValueError(f"the loss is not convex {slopes}. {DIGITS}")

    def require_roughly(self) -> None:
        """With room for the rounding error of float32."""
        self.require(self.misses > DIP * (self.sizes + self.function.size), self.falls > 0)

    def require_closely(self) -> None:
        """With room for the noise that the worst rows have: their fourth differences along short chords."""
        excess = self.misses - DOUBLE_ERROR * self.sizes - DIP * self.function.size
        if not len(suspects := np.flatnonzero((excess > 0) | (self.falls > 0))):
            return
        worst = suspects[
            np.argsort(-np.maximum(excess, self.falls * self.function.unit)[suspects])[:FEW_STEPS]
        ]
        points = np.linspace(self.ends[0, worst], self.ends[1, worst], 17)
        found = self.function(points.ravel(), np.tile(self.response["y"][worst], len(points)))
        noises = np.full((2, len(excess)), inf)
        with np.errstate(invalid="ignore"):
            noises[:, worst] = abs(np.diff(np.reshape(found[:2], (2, *points.shape)), 4, axis=1)).max(axis=1)
        coarse = DIP * self.sizes + TANGENT_STEP * self.function.size / 100  # Values may not change at all.
        noises[0] = np.where(self.rates == 0, coarse, noises[0])
        self.require(excess > noises[0], self.falls > noises[1])


def require_tangents(function: RowFunction, response: Any, z: Vector) -> None:
    """Near z, and at the rows' best margins."""
    near = Chords(function, response, z, z + (TANGENT_STEP * function.unit + 1e-12 * abs(z)))
    near.require_closely()
    with np.errstate(all="ignore"):
        heights = near.values[0] + near.slopes[0] * (response["best"] - z) - response["least"]
    if (is_above := (heights > DIP * near.sizes + TANGENT_STEP * function.size) & (heights < inf)).any():
        Chords(function, response[is_above], z[is_above], response["best"][is_above]).require_roughly()


def require_entrywise(function: RowFunction, response: Any, z: Vector) -> None:
    """That the first row gets the same alone as among others."""
    rows = np.resize(np.arange(len(z)), FEW_STEPS)
    margins = z[rows] + function.unit * np.arange(FEW_STEPS) / FEW_STEPS
    alone, among = (
        np.array(function(margins[:n], response["y"][rows[:n]])[:2])[:, 0] for n in (1, FEW_STEPS)
    )
    if not np.allclose(alone, among, TANGENT_STEP, 0):
        raise ValueError(
            f"the loss must treat each entry by itself, but {place(response, z, 0)} its value and slope are "
            f"{alone} alone, and {among} beside other rows. Do not divide by len(z): farsa takes the mean."
        )


def require_no_kink(function: RowFunction, response: Any) -> None:
    """At some rows' best margins, which is where an absolute value or a hinge has one."""
    if len(response := response[np.isfinite(response["best"])][:AUDITED_ROWS]):
        best, step = response["best"], 1e-14 * (abs(response["best"]) + function.unit)
        chords = Chords(function, response, best - step, best + step)
        if (jumps := chords.falls < -function.size / function.unit / 2).any():
            before, after = chords.slopes[:, i := int(jumps.argmax())]
            raise ValueError(
                f"the loss is not smooth {place(response, best, i)}: its slope jumps from {before:.6g} to "
                f"{after:.6g}. Round the kink off, as Huber's loss does."
            )


def errors(function: RowFunction, response: Any, z: Vector, tol: float) -> list[float]:
    """The greatest relative error of a slope, and of any curvature, against differences to either side.

    Curvatures are tested near the rows' best margins too: at z they may all be next to nothing.
    """
    at = function(z, response["y"].copy())
    if not (at.values < inf).all():
        account = function.account_of(response, z, int(at.values.argmax()))[0]
        raise ValueError(f"{account}; choose an x at which all rows are in its domain")
    require_tangents(function, response, z)
    if (count := len(z)) and at.curvatures is not None:
        near = np.where(np.isfinite(response["best"]), response["best"], 0)
        near += function.unit * np.resize(np.outer(STEPS[:3], [3, -3]), count)
        near = np.where(function(near, response["y"].copy()).values < inf, near, z)
        response, z = np.tile(response, 2), np.append(z, near)
        at = function(z, response["y"].copy())
    claims = np.array([claim for claim in at[1:] if claim is not None])
    least, nearest = np.full(claims.shape, inf), np.full(claims.shape, np.nan)
    typical = np.array([[function.size / function.unit], [function.curvature]])[: len(claims)]
    sizes = abs(claims) + abs(claims).mean(axis=1, keepdims=True) + TANGENT_STEP * typical
    for step in STEPS * function.unit:
        ends = [
            (end, np.array(function(end, response["y"].copy())[: len(claims)]))
            for end in (z - step, z + step)
        ]
        ends.insert(1, (z, np.array(at[: len(claims)])))
        for (first, low), (last, high) in combinations(ends, 2):
            with np.errstate(all="ignore"):
                found = abs((estimates := (high - low) / (last - first)) - claims) / sizes
            least, nearest = np.fmin(least, found), np.where(found < least, estimates, nearest)
    least[0, count:] = 0  # The values lose their digits there.
    for name, claim, estimate, error in zip(("slope", "curvature"), claims, nearest, least, strict=False):
        if not error[i := int(error.argmax())] <= tol:
            raise ValueError(
                f"the loss's {name} seems wrong {place(response, z, i)}: it is {claim[i]:.6g}, but finite "
                f"differences give {estimate[i]:.6g}"
            )
    return least.max(axis=1).tolist()

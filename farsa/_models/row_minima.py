"""What a user's loss shows before a solve: each row's least value, an intercept, and its scales."""

from collections.abc import Callable
from dataclasses import replace
from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Index, Mask, Vector
from .._tuning import BLOCK_ENTRIES, LAST_DIGIT, MOST_STEPS, OUTLYING
from .row_checks import DIGITS, Chords, require_entrywise, require_no_kink, require_tangents
from .row_function import CURVATURE_STEP, RowFunction, Taylor

# A search starts at the first of these that lies in the domain, and goes downhill by these distances.
STARTS = np.append(0, np.outer(np.c_[2.0 ** np.arange(0, 40, 2), 0.5 ** np.arange(1, 40, 2)], [1, -1]))
DISTANCES = 2.0 ** np.unique(np.geomspace(0.4, 600, 44).round())
# A slope has faded if it would gain less than this share of the fall so far, by going as far again.
FADED_SHARE = 1e-12


class Minima(NamedTuple):
    """Of some convex functions of one variable."""

    best: (
        Vector  # about where each is least; infinite if it only tends to that, and NaN if it is never finite
    )
    least: Vector  # a lower bound, which may be -inf
    start: Vector  # where each is finite


def minima(
    function: Callable[[Index, Vector], Taylor], count: int, test: Callable[[int, float, float], None]
) -> Minima:
    """`function(which, z)` evaluates some of them. `test` gets one that seems not convex between two points.

    Each has its minimum between its last point and a `far` one, and there it lies above its last tangent.
    """
    start, value, slope = np.full(count, np.nan), np.full(count, inf), np.zeros(count)
    for guess in STARTS:
        if len(which := np.flatnonzero(value == inf)):
            start[which] = guess
            value[which], slope[which], _ = function(which, start[which])
    start[value == inf] = np.nan
    first, z, far = value.copy(), start.copy(), np.copysign(inf, -slope)
    best, least, secant = start.copy(), np.where(slope == 0, value, -inf), np.full(count, np.nan)
    which = np.flatnonzero(slope)
    for step in range(MOST_STEPS):
        which = which if step < len(DISTANCES) else which[np.isfinite(far[which])]
        if not len(which):
            break
        near, end, before = z[which], far[which], slope[which]
        with np.errstate(all="ignore"):
            # Secants converge fast, but crawl beside a steep wall: after a while, every other step bisects.
            is_inside = ((secant[which] - near) * (end - secant[which]) > 0) & (step < 20 or step % 2 == 0)
            probes = np.where(is_inside, secant[which], near / 2 + end / 2)
            is_open = np.isinf(end)
            probes[is_open] = (start[which] + np.sign(end) * DISTANCES[step % len(DISTANCES)])[is_open]
        values, slopes, _ = function(which, probes)
        is_finite, has_turned = values < inf, np.sign(slopes) != np.sign(before)
        if (
            is_odd := is_open & ~has_turned & ((values > value[which]) | (abs(slopes) / 1.01 > abs(before)))
        ).any():
            test(which[i := int(is_odd.argmax())], near[i], probes[i])
        with np.errstate(all="ignore"):
            far[which] = np.where(is_finite, np.where(has_turned, near, end), probes)
            secant[which] = np.where(
                is_finite, probes - slopes * ((probes - near) / (slopes - before)), np.nan
            )
            for known, new in (z, probes), (value, values), (slope, slopes):
                known[which[is_finite]] = new[is_finite]
            here, fall, size = z[which], first[which] - value[which], abs(slope[which])
            gap = np.where(size > 0, size * abs(far[which] - here), 0)
            least[which] = np.fmax(least[which], value[which] - gap)
            has_faded = np.isinf(far[which]) & (size * abs(here - start[which]) < FADED_SHARE * fall)
            has_faded |= np.isinf(best[which]) & (np.sign(slopes) != -np.sign(before))
            has_settled = abs(secant[which] - here) + 1e-9 * abs(probes - near) <= LAST_DIGIT * abs(here)
        best[which] = np.where(has_faded, np.copysign(inf, here - start[which]), here)
        is_done = (gap <= LAST_DIGIT * abs(value[which])) | has_settled | (probes == near) | (probes == end)
        which = which[~is_done]
    least[least < -1e100] = -inf  # It ended only where the function overflowed.
    return Minima(np.where(least > -inf, best, np.copysign(inf, -slope)), least, start)


def distinct(y: Any) -> tuple[Index, Index]:
    """The first row with each value, and each row's place among those. Records are not compared."""
    if y.dtype.names:
        return np.arange(len(y)), np.arange(len(y))
    return np.unique(y, return_index=True, return_inverse=True)[1:]


def described(function: RowFunction, y: Any, counted: Mask) -> Any:
    """A record for each row: its `y`, its number `row`, its `best` margin and its `least` loss.

    The rows that are not `counted` get that of one that is.
    """
    firsts, places = distinct(y[counted])
    kinds = np.empty(len(firsts), [("y", y.dtype), ("row", np.int64), ("best", float), ("least", float)])
    kinds["row"] = np.flatnonzero(counted)[firsts]
    kinds["y"] = y[kinds["row"]]
    for some in np.split(kinds, range(BLOCK_ENTRIES, len(kinds), BLOCK_ENTRIES)):
        find_minima(function, some)
    response = kinds[:1].repeat(len(y))
    response[counted] = kinds[places]
    response["row"] = np.arange(len(y))
    return response


def find_minima(function: RowFunction, response: Any) -> None:
    """Fill in `best` and `least`."""
    y, left = response["y"], np.arange(len(response))
    if not y.dtype.names:  # A loss of residuals needs no search.
        values, slopes, _ = function(y.copy(), y.copy())
        response["best"], response["least"], left = y, values, np.flatnonzero((slopes != 0) | (values == inf))
    found = minima(
        lambda which, z: function(z, y[left[which]]),
        len(left),
        lambda i, *ends: Chords(function, response[left[[i]]], *np.array(ends)[:, None]).require_roughly(),
    )
    if np.isnan(found.start).any():
        account = function.account_of(response, np.zeros(len(y)), left[np.isnan(found.start).argmax()])[0]
        raise ValueError(f"{account}, and is not finite at any other margin that was tried. {DIGITS}")
    response["best"][left], response["least"][left] = found.best, found.least


class NullModel:
    """The rows of a `response` that have weight, with an intercept and the offset for margins."""

    def __init__(self, response: Any, weights: Vector, offset: Vector | None) -> None:
        rows = np.flatnonzero(weights)
        self.weights, self.offset = weights[rows], np.zeros(1) if offset is None else offset[rows]
        if offset is None:  # Then rows with one y are one row.
            firsts, places = distinct(response["y"][rows])
            rows, self.weights = rows[firsts], np.bincount(places, self.weights).astype(float)
        self.response, self.offset = response[rows], np.broadcast_to(self.offset, len(rows))
        self.batches = [slice(first, first + BLOCK_ENTRIES) for first in range(0, len(rows), BLOCK_ENTRIES)]

    def at(self, function: RowFunction, intercept: float) -> tuple[Vector, Vector]:
        """The rows' values and slopes."""
        y = self.response["y"]
        return tuple(np.hstack([function(intercept + self.offset[s], y[s].copy())[:2] for s in self.batches]))

    def intercept(self, function: RowFunction) -> float:
        """About the best one. If there is none, as for rows of one class, one at which all are finite."""

        def mean(_: Index, intercept: Vector) -> Taylor:
            values, slopes = self.at(function, intercept[0])
            with np.errstate(over="ignore", invalid="ignore"):
                means = (self.weights * values).sum(keepdims=True), (self.weights * slopes).sum(keepdims=True)
            return Taylor(means[0], np.where(means[0] < inf, means[1], 0), None)

        def test(_: int, first: float, second: float) -> None:
            Chords(function, self.response, first + self.offset, second + self.offset).require_roughly()

        (best,), _, (start,) = minima(mean, 1, test)
        if np.isnan(start):
            account = function.account_of(self.response, self.offset, int(self.at(function, 0)[0].argmax()))[
                0
            ]
            raise ValueError(f"{account}, and no intercept that was tried makes it finite in all rows")
        return float(best if np.isfinite(best) else start)

    def measured(self, function: RowFunction, intercept: float) -> tuple[RowFunction, float]:
        """It with its `size` and `unit`, once it has passed a test; and the `relevant` part of its mean."""
        require_entrywise(function, self.response, intercept + self.offset)
        values, slopes = self.at(function, intercept)
        excesses, steepest, relevant = values - self.response["least"], abs(slopes).max() or 1.0, inf
        size, root = float((self.weights * excesses).sum()), float(steepest) * self._root(slopes / steepest)
        if 0 < size < inf and root:
            relevant = self._typical(excesses, abs(slopes))
            size, relevant = min(size, relevant), relevant if relevant < size else inf
            unit = 2 * size / root
        else:  # Without a floor, or at one, only the curvature has a scale to give.
            step = CURVATURE_STEP * max(abs(intercept), 1)
            curvature = (
                abs(float((self.weights * (self.at(function, intercept + step)[1] - slopes)).sum())) / step
            )
            unit = root / curvature if root and curvature else 1.0
            size = (root * unit or curvature or 1.0) / 2
        function = replace(function, size=size, unit=unit)
        require_no_kink(function, self.response)
        for some in self.batches:
            require_tangents(function, self.response[some], intercept + self.offset[some])
        return function, relevant

    def _root(self, values: Vector) -> float:
        return sqrt((self.weights * values * values).sum())

    def _typical(self, excesses: Vector, slopes: Vector) -> float:
        """A cap on the mean excess: what it would be if all rows were some times as far out as most are."""
        pulls = self.weights * slopes
        order = (distances := excesses / np.where(slopes, slopes, inf)).argsort()
        most = distances[order[pulls[order].cumsum().searchsorted(0.6 * pulls.sum())]]
        return float(2 * OUTLYING * most * pulls.sum()) if most > 0 else inf

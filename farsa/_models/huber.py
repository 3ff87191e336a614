"""The Huber loss, and curvature for its rows beyond delta, which have none: often, nearly all of them."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from .._common.checks import Vector, gathered, nonnegative
from .._data.rows import Rows
from .._protocol import Floor
from .._tuning import HUBER_KEPT, LEAST_SAMPLE, OUTLYING, STRIDE
from .glossary import documented
from .loss import Loss, Null
from .model import Model
from .row_sums import RowSum


@documented
class Huber(Model):
    """Robust regression: the mean of Huber's loss of the residuals ``r = z - y``, for the rows' margins z.

    The loss is ``r**2 / 2`` where ``|r| <= delta``, and ``delta * (|r| - delta / 2)`` elsewhere.

    Parameters
    ----------
    delta : float
        The size of residual, in the units of y, from which a row's influence on the fit no longer grows.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.Huber([[1.0]] * 4, [2, 2, 2, 1000])
    >>> print(farsa.minimize(model, lam=0.25).x.round(3))
    [2.]
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        delta: float = 1.0,
        sample_weight: Any = None,
        offset: Any = None,
        intercept: bool = False,
        standardize: bool = False,
    ) -> None:
        if (size := nonnegative("delta", delta)) == 0:
            raise ValueError("delta must be positive")
        options = {"delta": delta}
        loss = Loss(
            "huber", median_null, parameter=size, steepest=size, is_of_residuals=True, is_clipped=True
        )
        self._loss = replace(loss, guided_sum=HuberSum, options=options)
        super().__init__(
            X, y, sample_weight=sample_weight, offset=offset, intercept=intercept, standardize=standardize
        )


def median_null(loss: Loss, rows: Rows) -> Null:
    residuals = rows.response if rows.offset is None else rows.response - rows.offset
    sample, delta = gathered(residuals[:: 1 + len(residuals) // (STRIDE * LEAST_SAMPLE)]), loss.parameter
    distances = abs(sample - (median := float(np.median(sample))))
    far = OUTLYING * max(float(np.median(distances)), delta)
    return Null(median, 1.0, Floor(0.0, relevant=delta * far if abs(residuals).max() > far else inf))


class HuberSum(RowSum):
    """Newton's method on x and on each row's slope u together, for u * max(delta, |r|) = delta * r.

    Eliminating u leaves a row beyond delta the curvature (delta - u * sign(r)) / |r|, its `bend`. That starts
    as in reweighted least squares, and falls to 0 while the row stays on its side.
    """

    margins_seen: Vector | None = None
    slopes: Any = 0.0
    residuals: Vector
    bends: Vector

    def curvatures(self, margins: Vector) -> Vector:
        if (delta := self.loss.parameter) == inf:
            return super().curvatures(margins)
        if margins is not self.margins_seen:
            after = margins - self.rows.response
            if self.margins_seen is not None:
                newton = np.clip(self.residuals, -delta, delta) + self.bends * (after - self.residuals)
                middle, most = HUBER_KEPT * self.slopes, (1 - HUBER_KEPT) * delta
                self.slopes = np.clip(newton, middle - most, middle + most)
            chords = np.maximum(delta - self.slopes * np.sign(after), 0) / np.maximum(abs(after), delta)
            self.margins_seen, self.residuals = margins, after
            self.bends = np.where(abs(after) <= delta, 1.0, chords)
        return self.bends / len(margins) if self.rows.weights is None else self.bends * self.rows.weights

    def improve(self) -> bool:
        """Drop the bends beyond delta at once: a slope at its limit cannot follow a proof's change."""
        if self.margins_seen is None:
            return False
        delta = self.loss.parameter
        beyond = abs(self.residuals) > delta
        slopes = self.slopes
        self.slopes = np.where(beyond, np.clip(self.residuals, -delta, delta), self.slopes)
        self.bends[beyond] = 0
        return not np.allclose(slopes, self.slopes, rtol=1e-12, atol=0)

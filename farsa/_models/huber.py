"""The Huber loss, and curvature for its rows beyond delta, which have none: often, nearly all of them."""

from math import inf
from typing import Any

import numpy as np

from .._common.checks import Vector, gathered, nonnegative
from .._data.rows import Dataset
from .._protocol import Evaluator, Floor
from .curvature import CurvatureEvaluator
from .design import Design
from .evaluator import Loss
from .glossary import documented
from .linear import LinearModel, NullModel
from .sample import Sample

# A median of so many evenly spaced rows is good enough for a start.
MEDIAN_ROWS = 20_000
# Beyond this multiple of the median residual, an outlier of the Huber loss adds only a constant.
OUTLYING = 5
# A row's slope keeps this share of its distance to either limit, so that its curvature fades by steps.
KEPT = 0.1


@documented
class Huber(LinearModel):
    """Robust regression: the mean of Huber's loss of the residuals ``r = z - y``, for the rows' margins z.

    The loss is ``r**2 / 2`` where ``|r| <= delta``, and ``delta * (|r| - delta / 2)`` elsewhere.

    Parameters
    ----------
    delta : float
        The size of residual, in the units of y, from which a row's pull on the fit no longer grows.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.Huber([[1.0]] * 4, [2, 2, 2, 1000])
    >>> print(farsa.minimize(model, lam=0.25).x.round(3))
    [2.]
    """

    _name = "huber"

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
        self._parameter = nonnegative("delta", delta)
        if delta == 0:
            raise ValueError("delta must be positive")
        super().__init__(
            X, y, sample_weight=sample_weight, offset=offset, intercept=intercept, standardize=standardize
        )
        self._recipe[1]["delta"] = delta

    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel:
        residuals = response if offset is None else response - offset
        sample, delta = gathered(residuals[:: 1 + len(residuals) // MEDIAN_ROWS]), self._parameter
        distances = abs(sample - (median := float(np.median(sample))))
        reach = OUTLYING * max(float(np.median(distances)), delta)
        relevant = delta * reach if abs(residuals).max() > reach else inf
        return NullModel(median, 1.0, Floor(0.0, relevant=relevant))

    def _dispersion(self, deviance: float) -> float:
        return min(deviance, self._parameter**2)

    def _open(self, n_threads: int, *, plain: bool = False) -> Evaluator:
        if plain or self._summed is not None:  # A cluster's workers must not need a memory of earlier points.
            return super()._open(n_threads, plain=plain)
        return HuberEvaluator(self._loss, self._data, self._design, n_threads)


class HuberEvaluator(CurvatureEvaluator):
    """Newton's method on x and on each row's slope u together, for u * max(delta, |r|) = delta * r.

    Eliminating u leaves a row beyond delta the curvature (delta - u * sign(r)) / |r|, its `bend`. That starts
    as in reweighted least squares, and falls to 0 while the row stays on its side.
    """

    def __init__(self, loss: Loss, data: Dataset, design: Design, n_threads: int) -> None:
        super().__init__(loss, data, design, n_threads)
        self.slopes = np.zeros(len(self.margins))
        self.residuals: Vector | None = None
        self.bends: Vector

    def accept(self) -> Vector:
        gradient, delta = super().accept(), self.loss.parameter
        if delta == np.inf:
            self.bends = np.ones(len(self.margins))
            return gradient
        before, after = self.residuals, self.margins - self.data.response
        if before is not None:
            newton = np.clip(before, -delta, delta) + self.bends * (after - before)
            middle, reach = KEPT * self.slopes, (1 - KEPT) * delta
            self.slopes = np.clip(newton, middle - reach, middle + reach)
        chords = np.maximum(delta - self.slopes * np.sign(after), 0) / np.maximum(abs(after), delta)
        self.residuals, self.bends = after, np.where(abs(after) <= delta, 1.0, chords)
        return gradient

    def improve_hessians(self) -> bool:
        """Drop the bends beyond delta at once: a slope at its limit cannot follow a proof's tilt."""
        if self.residuals is None:
            return False
        delta = self.loss.parameter
        limits, beyond = np.clip(self.residuals, -delta, delta), abs(self.residuals) > delta
        is_new = not np.allclose(self.slopes[beyond], limits[beyond], rtol=1e-12, atol=0)
        self.slopes[beyond], self.bends[beyond] = limits[beyond], 0
        return is_new

    def curvatures(self, sample: Sample | None = None) -> Vector:
        bends, data = (self.bends[sample.rows], sample.estimate) if sample else (self.bends, self.data)
        return bends / len(bends) if data.weights is None else bends * data.weights

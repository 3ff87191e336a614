"""Curvature for the Huber loss, which has none in the rows beyond delta: often, nearly all of them."""

import numpy as np

from .._common.checks import Vector
from .curvature import Sample
from .design import Design
from .evaluator import Terms
from .margins import MarginEvaluator

# A row's slope keeps this share of its distance to either limit, so that its curvature fades by steps.
KEPT = 0.1


class HuberEvaluator(MarginEvaluator):
    """Newton's method on x and on each row's slope u together, for u * max(delta, |r|) = delta * r.

    Eliminating u leaves a row beyond delta the curvature (delta - u * sign(r)) / |r|, its `bend`. That starts
    as in reweighted least squares, and falls to 0 while the row stays on its side.
    """

    def __init__(self, terms: Terms, design: Design, n_threads: int) -> None:
        super().__init__(terms, design, n_threads)
        self.slopes = np.zeros(len(self.margins))
        self.residuals: Vector | None = None
        self.bends: Vector

    def accept(self) -> Vector:
        gradient, delta = super().accept(), self.terms.loss.parameter
        if delta == np.inf:
            self.bends = np.ones(len(self.margins))
            return gradient
        before, after = self.residuals, self.margins - self.terms.response
        if before is not None:
            newton = np.clip(before, -delta, delta) + self.bends * (after - before)
            middle, reach = KEPT * self.slopes, (1 - KEPT) * delta
            self.slopes = np.clip(newton, middle - reach, middle + reach)
        chords = np.maximum(delta - self.slopes * np.sign(after), 0) / np.maximum(abs(after), delta)
        self.residuals, self.bends = after, np.where(abs(after) <= delta, 1.0, chords)
        return gradient

    def curvatures(self, sample: Sample | None = None) -> Vector:
        bends, terms = (
            (self.bends, self.terms) if sample is None else (self.bends[sample.rows], sample.estimate)
        )
        return bends / len(bends) if terms.weights is None else bends * terms.weights

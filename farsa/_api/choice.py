"""From the folds' losses to their mean, its standard error, and the values of lam that they recommend."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Vector
from .._data.folds import Fold


class Pooling(NamedTuple):
    """How folds count together: each by the weight that it holds out, as in glmnet."""

    weights: Vector  # They sum to 1, unless all are 0.
    n_independent: float  # the number of folds that count, over how often they hold out the same rows

    @classmethod
    def of(cls, folds: list[Fold], row_weights: Vector, counts: Any = True) -> "Pooling":
        """`counts` may mark the folds that do."""
        weights = np.array([row_weights[fold.held_out()].sum() for fold in folds]) * counts
        folds, repeats = list(compress(folds, weights)), 1.0
        if any(fold.numbers is None for fold in folds):
            times = sum(fold.counts(held_out=True) > 0 for fold in folds)
            repeats = (times * row_weights).sum() / ((times > 0) * row_weights).sum()
        return cls(weights / (weights.sum() or 1), len(folds) / repeats)

    def means(self, losses: Vector) -> Vector:
        """Over the folds, which are the first axis. They are NaN if none counts."""
        if not (counts := self.weights > 0).any():
            return np.full(losses.shape[1:], np.nan)
        return np.average(losses[counts], axis=0, weights=self.weights[counts])

    def standard_errors(self, losses: Vector) -> Vector:
        """Those of the means. They are NaN with one fold, or where a loss is infinite."""
        with np.errstate(invalid="ignore", over="ignore"):
            variances = self.means((losses - self.means(losses)) ** 2)
        return np.sqrt(variances / (self.n_independent - 1 if self.n_independent > 1 + 1e-9 else np.nan))


def recommended(means: Vector, errors: Vector, lams: Vector) -> tuple[float, float]:
    """The largest lam with the least mean loss, and the largest within a standard error of that; or NaN."""
    if np.isnan(means).all():
        return np.nan, np.nan
    best = int(np.where(means == np.nanmin(means), lams, -1).argmax())
    is_near = means <= means[best] + errors[best] if np.isfinite(errors[best]) else lams == lams[best]
    return float(lams[best]), float(lams[is_near].max())

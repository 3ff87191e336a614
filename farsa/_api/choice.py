"""From the folds' losses to their mean, its standard error, and the values of lam that they recommend."""

from typing import NamedTuple

import numpy as np

from .._common.checks import Vector
from .._data.folds import Fold


class Pooling(NamedTuple):
    """How folds count together: each by the weight that it holds out, as in glmnet."""

    weights: Vector
    n_independent: float  # the number of folds, over how often they hold out the same rows

    @classmethod
    def of(cls, folds: list[Fold], row_weights: Vector) -> "Pooling":
        weights = np.array([row_weights[fold.held_out()].sum() for fold in folds])
        repeats = 1.0
        if any(fold.pair for fold in folds):
            times = sum(fold.counts(held_out=True) > 0 for fold in folds)
            repeats = (times * row_weights).sum() / ((times > 0) * row_weights).sum()
        return cls(weights / weights.sum(), len(folds) / repeats)

    def means(self, losses: Vector) -> Vector:
        """Over the folds, which are the first axis."""
        return np.average(losses, axis=0, weights=self.weights)

    def standard_errors(self, losses: Vector) -> Vector:
        """Those of the means. They are NaN with one fold, or where a loss is infinite."""
        with np.errstate(invalid="ignore", over="ignore"):
            variances = self.means((losses - self.means(losses)) ** 2)
        return np.sqrt(variances / (self.n_independent - 1 if self.n_independent > 1 + 1e-9 else np.nan))


def best_of(means: Vector, strengths: Vector) -> int:
    """The place of the strongest penalty with the least mean loss."""
    return int(np.where(means == np.nanmin(means), strengths, -1).argmax())


def within_one_error(means: Vector, errors: Vector, best: int, strengths: Vector) -> int:
    """That of the strongest whose mean is within a standard error of the `best`'s."""
    if not np.isfinite(errors[best]):
        return best
    return int(np.where(means <= means[best] + errors[best], strengths, -1).argmax())

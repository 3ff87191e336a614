"""`cross_validate`: a path for each fold, judged on the rows that it holds out."""

import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common.checks import Vector, gathered
from .._common.process import rounding_to_nearest
from .._common.progress import Progress
from .._common.result import CVResult, PathResult
from .._models.linear import DataModel, LinearModel
from .folds import Fold, as_folds, held_out_losses, solve_folds
from .job import PathJob
from .path import path


@rounding_to_nearest
def cross_validate(
    f_obj: Any, lams: ArrayLike | None = None, *, folds: Any = 5, **path_arguments: Any
) -> CVResult:
    """Choose lam by the loss on held-out rows.

    Parameters
    ----------
    f_obj : objective
        A built-in model of rows of data, such as `Logistic` or `Cox`.
    lams : array_like, optional
        As for `path`. The default grid comes from all rows, and all folds share it.
    folds : int, array_like of shape (N,), or iterable of (train, test) pairs
        A count deals out the rows with a fixed seed, and gives each fold its share of each class, or of the
        events. An array has each row's fold number. A pair has two arrays of row indices.
    **path_arguments
        Those of `path`. `max_time`, `n_threads` and `verbose` apply to the whole job.

    Returns
    -------
    CVResult
        The held-out losses, the values of lam that they recommend, and the path on all rows.

    Notes
    -----
    With ``standardize=True``, a fold's scales come from its training rows alone.

    For `Cox`, a fold's loss is the negative log partial likelihood of its training and held-out rows
    together, less that of the training rows, over the number or weight of the held-out rows.

    Examples
    --------
    >>> import numpy as np, farsa
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 10))
    >>> y = X[:, 0] - X[:, 1] + random.normal(size=200)
    >>> found = farsa.cross_validate(farsa.LeastSquares(X, y, intercept=True))
    >>> found.losses.shape, bool(found.lam_best <= found.lam_1se)
    ((5, 100), True)
    >>> found.path.coefs[found.lams == found.lam_best][0, :2].round().tolist()
    [1.0, -1.0]
    """
    if not isinstance(f_obj, DataModel):
        raise TypeError(
            f"f_obj must be a built-in model, which has rows to hold out, not {type(f_obj).__name__}"
        )
    chosen = as_folds(folds, f_obj)
    require_weight(chosen, f_obj)
    job = PathJob.of(path, f_obj, lams, **path_arguments)

    def judge(fold: Fold, trained: DataModel, found: PathResult) -> tuple[Vector, bool]:
        return held_out_losses(job, fold, trained, found), found.success

    with Progress(sys.stderr if job.verbose else None, (1 + len(chosen)) * len(job.lams)) as progress:
        whole, outcomes = solve_folds(job, [(fold, job.lams) for fold in chosen], judge, progress)
    losses, successes = zip(*outcomes, strict=True)
    result = CVResult(lams=job.lams, losses=np.array(losses), path=whole)
    # A part of the loss that depends on y alone differs between the folds, but says nothing about a fit.
    deviances = result.losses - least_held_out_losses(f_obj, chosen)[:, None]
    result.standard_errors = standard_errors(deviances)
    result.lam_best, result.lam_1se = choose(job.lams, deviances)
    result.success = result.path.success and all(successes)
    return result


def require_weight(folds: list[Fold], model: DataModel) -> None:
    counted, strata = model._given_weights() > 0, model._strata()
    for number, fold in enumerate(folds):
        training = counted & (fold.counts(held_out=False) > 0)
        if not training.any():
            raise ValueError(f"fold {number} has no training row with a positive weight")
        if not fold.counts(held_out=True)[counted].any():
            raise ValueError(f"fold {number} holds out no row with a positive weight")
        if not model._has_classes and strata is not None and not strata[training].any():
            raise ValueError(f"fold {number} holds out all the events")


def least_held_out_losses(model: DataModel, folds: list[Fold]) -> Vector:
    """For each fold, what f on its held-out rows would be if each had a margin of its own."""
    if not isinstance(model, LinearModel) or (least := model._least_losses(model._recipe[0][1])) is None:
        return np.zeros(len(folds))
    least, weights = gathered(least), model._given_weights()
    return np.array([np.average(least[rows], weights=weights[rows]) for rows in map(Fold.held_out, folds)])


def standard_errors(losses: Vector) -> Vector:
    """Those of the columns' means. They are NaN with one fold, or where a loss is infinite."""
    if len(losses) == 1:
        return np.full(losses.shape[1], np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        return losses.std(axis=0, ddof=1) / np.sqrt(len(losses))


def choose(lams: Vector, losses: Vector) -> tuple[float, float]:
    """The largest lam with the least mean loss, and the largest within one standard error of that."""
    means = losses.mean(axis=0)
    best = int(np.where(means == means.min(), lams, -1).argmax())
    return float(lams[best]), float(lams[within_one_error(losses, best, lams)])


def within_one_error(losses: Vector, best: int, strengths: Vector) -> int:
    """The column of the strongest penalty whose mean loss is within a standard error of the `best`'s."""
    means = losses.mean(axis=0)
    if len(losses) == 1 or not np.isfinite(means[best]):
        return best
    error = standard_errors(losses)[best]
    return int(np.where(means <= means[best] + error, strengths, -1).argmax())


def saturated_loss(model: DataModel) -> float:
    """f if each row had a margin of its own. The mean deviance is twice what f has above that."""
    return model._loss.floor.value

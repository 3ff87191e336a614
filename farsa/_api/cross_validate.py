"""`cross_validate`: a path for each fold, judged on the rows that it holds out."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common.process import rounding_to_nearest
from .._common.result import CVResult
from .._models.cox import Cox
from .._models.model import Model
from .choice import Pooling, best_of, within_one_error
from .folds import Fold, as_folds
from .job import PathJob
from .path import path
from .search import End, Search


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
        As for `path`. The default grid comes from all rows, and all folds share it. Unless you set
        `min_ratio`, it goes on while the held-out loss still falls, or while the penalty holds back a column
        that stands out from noise, as one in small units may. If you set `n_lams`, so many are kept.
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
    if not isinstance(f_obj, Model):
        raise TypeError(
            f"f_obj must be a built-in model, which has rows to hold out, not {type(f_obj).__name__}"
        )
    chosen = as_folds(folds, f_obj)
    require_weight(chosen, f_obj)
    job = PathJob.of(path, f_obj, lams, **path_arguments)
    end = End.of(lams is None and path_arguments.get("min_ratio") is None, "n_lams" not in path_arguments)
    (paths,) = Search(f_obj, chosen, end).run([job], job.verbose)
    lams, losses = paths.lams, np.array([fold.losses for fold in paths.folds])
    pooling = Pooling.of(chosen, f_obj._given_weights())
    means, errors = pooling.means(losses), pooling.standard_errors(paths.deviances())
    result = CVResult(lams=lams, losses=losses, mean_losses=means, standard_errors=errors, path=paths.whole)
    best = best_of(means, lams)
    result.lam_best, result.lam_1se = lams[[best, within_one_error(means, errors, best, lams)]].tolist()
    result.success = result.path.success and all(fold.path.success for fold in paths.folds)
    return result


def require_weight(folds: list[Fold], model: Model) -> None:
    counted, events = model._given_weights() > 0, model._strata() if isinstance(model, Cox) else None
    if events is None and counted.all() and not any(fold.pair for fold in folds):
        return  # Each fold has a number, and so a row.
    for number, fold in enumerate(folds):
        training = counted & (fold.counts(held_out=False) > 0)
        if not training.any():
            raise ValueError(f"fold {number} has no training row with a positive weight")
        if not fold.counts(held_out=True)[counted].any():
            raise ValueError(f"fold {number} holds out no row with a positive weight")
        if events is not None and not events[training].any():
            raise ValueError(f"fold {number} holds out all the events")


def saturated_loss(model: Model) -> float:
    """f if each row had a margin of its own. The mean deviance is twice what f has above that."""
    return model._null.floor.value

"""`cross_validate`: a path for each fold, judged on the rows that it holds out."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common.checks import Index, Vector, can_go_on, gathered, real_vector, whole_number
from .._common.process import rounding_to_nearest
from .._common.result import CVResult, PathResult
from .._data.folds import Fold
from .._data.rows import checked_weights
from .._models.cox import Cox
from .._models.model import Model
from .choice import Pooling, recommended
from .folds import as_folds
from .path import job_of
from .relax import Relaxation
from .search import Search, summed
from .separate_terms import are_separate


@rounding_to_nearest
def cross_validate(
    f_obj: Any,
    lams: ArrayLike | None = None,
    *,
    folds: Any = 5,
    seed: Any = 0,
    row_groups: Any = None,
    relax: bool = False,
    scorer: Callable[[PathResult, Index, Index], ArrayLike] | None = None,
    score_weight: ArrayLike | None = None,
    keep: bool = False,
    extend: bool | None = None,
    against_sum: bool = False,
    **path_arguments: Any,
) -> CVResult:
    """Choose lam by the loss on held-out rows, or by a score of your own.

    Parameters
    ----------
    f_obj : objective
        A built-in model of rows of data, such as `Logistic` or `Cox`.
    lams : array_like, optional
        As for `path`. The default grid comes from all rows, and all folds share it.
    folds : int, array_like of shape (N,), or iterable of (train, test) pairs
        A count deals out the rows at random, and gives each fold its share of each class, or of the
        events. An array has each row's fold number. A pair has two arrays of row indices, or masks; a row may
        be repeated or left out.
    seed : int or numpy.random.Generator
        For a count of folds.
    row_groups : array_like or table, optional
        For a count of folds: a label for each row, such as its subject. Rows with one label stay together.
    relax : bool
        Whether to choose gamma too, in ``gamma * solution + (1 - gamma) * refit``, from 0, 0.25, 0.5, 0.75
        and 1. The `refit` keeps any bounds. Mixes are tried down to the first lam at which some fold's refit
        has no minimizer, or its nonzeros come within three of the number of its rows. Not for separate
        responses.
    scorer : callable, optional
        ``scorer(path, train, test)`` gets a fold's `PathResult` and the indices of its two sets of rows, and
        returns a score for each lam. The highest mean then wins. A fold whose scores are all NaN is left out.
        If no lam has a mean, `lam_best` is NaN, and the result is no success.
    score_weight : array_like, shape (N,), optional
        A fold's scores count by the sum of these over its held-out rows. By default the model's weights.
    keep : bool
        Whether the result keeps the folds' solutions.
    extend : bool, optional
        Whether the grid goes on while the held-out loss still falls, or while the penalty holds back a column
        that stands out from noise, as one in small units may. It does unless you set `lams` or `min_ratio`.
        If you set `n_lams`, a grid that has gone on is thinned to so many values.
    against_sum : bool
        Whether the penalty is set against the summed loss, as the C of scikit-learn and LIBLINEAR is. A
        fold's lam is then divided by its training rows' share of the weight.
    **path_arguments
        Those of `path`. `max_time`, `n_threads` and `verbose` apply to the whole job.

    Returns
    -------
    CVResult
        The held-out losses, the values of lam that they recommend, and the path on all rows.

    Notes
    -----
    With ``standardize=True``, a fold's scales come from its training rows alone. X is not copied for a fold,
    which only gives its held-out rows no weight; but each of the `n_threads` needs its own working memory.

    A grid goes on until it spans at most 23 powers of ten, and ends before any stretch that does not
    converge. A class that a fold's training rows lack gets a probability of about 1e-12. A held-out
    prediction that overflows has the loss inf. A fold that holds out no weight, all of it, or all events is
    an error.

    For `Cox`, a fold's loss is the negative log partial likelihood of its training and held-out rows
    together, less that of the training rows, over the number or weight of the held-out rows. That is
    defined even for a fold without events.

    Examples
    --------
    >>> import numpy as np, farsa
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 10))
    >>> y = X[:, 0] - X[:, 1] + random.normal(size=200)
    >>> found = farsa.cross_validate(farsa.LeastSquares(X, y, intercept=True))
    >>> found.losses.shape, bool(found.lam_best <= found.lam_1se)
    ((5, 100), True)
    >>> found.result().coef[:2].round().tolist()
    [1.0, -1.0]
    """
    if not isinstance(f_obj, Model):
        raise TypeError(
            f"f_obj must be a built-in model, which has rows to hold out, not {type(f_obj).__name__}"
        )
    if scorer is not None and (not callable(scorer) or hasattr(scorer, "_score_func")):
        raise TypeError(f"scorer must be a function of (path, train, test), not {scorer!r}")
    chosen, weights = as_folds(folds, f_obj, row_groups, seed), f_obj._given_weights()
    score_weights = checked_weights(gathered(score_weight), len(weights), "score_weight")
    if score_weights is not None and scorer is None:
        raise ValueError("score_weight needs a scorer")
    require_weight(chosen, f_obj, weights if score_weights is None else score_weights)
    job = job_of(f_obj, lams, **path_arguments)
    count = whole_number("n_lams", path_arguments["n_lams"], 1) if "n_lams" in path_arguments else None
    if extend and not can_go_on(job.lams):
        raise ValueError(
            "extend needs two or more lams that are positive and fall, to go on from the last two"
        )
    if extend is None:
        extend = lams is None and path_arguments.get("min_ratio") is None and can_go_on(job.lams)
    pooling = Pooling.of(chosen, weights)
    if relax and are_separate(f_obj, path_arguments.get("groups")):
        raise ValueError("relax cannot serve several responses without groups; refit the result instead")
    needs_coefs = keep or relax or scorer is not None
    found = Search(f_obj, chosen, pooling, needs_coefs, against_sum, extend).run(job, count)

    whole, *fold_paths = found.paths
    result = CVResult(lams=whole.lams, path=whole, fold_paths=fold_paths, fold_weights=pooling.weights)
    if found.losses.ndim == 3:
        means, errors = pooling.means(found.losses), pooling.standard_errors(found.deviances / 2)
        each = np.array([recommended(*own, whole.lams) for own in zip(means.T, errors.T, strict=True)]).T
        result.update(response_losses=found.losses, response_lam_best=each[0], response_lam_1se=each[1])
    losses, deviances = map(summed, (found.losses, found.deviances))
    if relaxed := Relaxation(job, chosen, found.paths) if relax else None:
        losses, deviances = relaxed.losses(losses, deviances)
    means, errors = pooling.means(losses), pooling.standard_errors(deviances / 2)
    curves = {"losses": losses, "deviances": deviances, "mean_losses": means}
    if scorer is not None:
        score = partial(scores_of, scorer, keep)
        scores = np.array(list(map(score, fold_paths, chosen)))
        is_scored = ~np.isnan(scores).all(axis=1)
        scores = relaxed.scores(scores, score) if relaxed else scores
        pooling = Pooling.of(chosen, weights if score_weights is None else score_weights, is_scored)
        curves |= {"scores": scores, "mean_scores": pooling.means(scores)}
        means, errors = -curves["mean_scores"], pooling.standard_errors(scores)
    curves["standard_errors"] = errors
    if relaxed:
        result.update(relaxed.choice(curves, means, errors))
    else:
        result.update(curves)
        result.lam_best, result.lam_1se = recommended(means, errors, whole.lams)
    for own in fold_paths if needs_coefs and not keep else ():
        del own["sparse_coefs"]
    result.success = all(own.success for own in found.paths) and not np.isnan(result.lam_best)
    result.success &= relaxed is None or relaxed.success
    return result


def scores_of(scorer: Callable[..., ArrayLike], keep: bool, found: PathResult, fold: Fold) -> Vector:
    given = scorer(found if keep else PathResult(found), fold.training(), fold.held_out())
    return real_vector("the scorer's result", given, len(found.lams), "there are {} values of lam")


def require_weight(folds: list[Fold], model: Model, judged: Vector) -> None:
    """Held-out rows count by the weights with which they are `judged`."""
    counted, events = model._given_weights() > 0, model._strata() if isinstance(model, Cox) else None
    for number, fold in enumerate(folds):
        training = counted & fold.trains()
        if not training.any():
            raise ValueError(f"fold {number} has no training row with a positive weight")
        if not judged[fold.held_out()].any():
            raise ValueError(f"fold {number} holds out no row with a positive weight")
        if events is not None and not events[training].any():
            raise ValueError(f"fold {number} holds out all the events")

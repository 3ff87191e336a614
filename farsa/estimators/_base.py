"""What all estimators share: input checks, one fit, and cross-validation along paths."""

import copy
import warnings
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import Vector, gathered, nonnegative
from .._matrix import as_matrix
from .._minimize import minimize
from .._path import path
from .._result import MESSAGES, Result, Status
from .._rows import by_rows, checked_weights, on_cluster, with_rows

Weights = tuple[Vector | None, Vector | None]  # for fitting, and for scoring
DATA = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}


def share(name: str, value: Any) -> float:
    if nonnegative(name, value) > 1:
        raise ValueError(f"{name} must lie in [0, 1], but is {value}")
    return float(value)


def constant(value: Any, vector: Any, n_rows: int) -> Any:
    return np.full(n_rows, value)


def sound(X: Any) -> Any:
    """X in this process. SciPy trusts a sparse matrix's indices, so they are checked before it sees them."""
    X = gathered(X)
    return as_matrix(X).as_scipy() if sp.issparse(X) else X


def warn_unless_converged(statuses: Any, gaps: Any, funs: Any) -> None:
    """A stall is no failure where only a tolerance near rounding error was missed."""
    for status, gap, fun in np.broadcast(statuses, gaps, funs):
        if status != Status.SUCCESS and not (status == Status.STALLED and gap <= 1e-6 * abs(fun)):
            warnings.warn(f"The fit did not converge. {MESSAGES[status]}", ConvergenceWarning, stacklevel=4)
            return


class LinearEstimator(BaseEstimator):
    """A subclass defines `_objective`, and `_store`, which turns an x into coef_ and intercept_."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's arguments under their own names, as scikit-learn requires."""
        self.__dict__.update({name: arguments[name] for name in self._get_param_names()})

    def _objective(self, X: Any, y: Any, weights: Vector | None) -> Any:
        raise NotImplementedError

    def _store(self, x: Vector) -> None:
        raise NotImplementedError

    def _validate(self, X: Any, y: Any, sample_weight: Any, **checks: Any) -> tuple[Any, Any, Vector | None]:
        """X, y and the weights. On a cluster they stay there, and the objective checks their values."""
        is_scalar = np.isscalar(sample_weight)
        weights = None if is_scalar else sample_weight
        if on_cluster(X) and y is not None and not isinstance(self, CrossValidated):
            X, (y, weights) = self._distribute(X, reset=True, y=y, sample_weight=weights)
        else:
            X, y = validate_data(self, sound(X), gathered(y), **checks, **DATA)
            weights = gathered(weights)
        if is_scalar:
            weights = by_rows(partial(constant, sample_weight), y if y.ndim == 1 else y[:, 0], len(y))
        return X, y, checked_weights(weights, len(y))

    def _distribute(self, X: Any, *, reset: bool, **vectors: Any) -> tuple[Any, list[Any]]:
        """`with_rows`. scikit-learn notes or checks the columns' number and names on a table without rows."""
        matrix, aligned = with_rows(X, **vectors)
        outline = X._meta if hasattr(X, "columns") else np.empty((0, matrix.n_cols))
        validate_data(self, outline, "no_validation", reset=reset, skip_check_array=True)
        return matrix, aligned

    def _controls(self) -> dict[str, Any]:
        bounds = (0, None) if getattr(self, "positive", False) else None
        return {"bounds": bounds, "tol": self.tol, "max_iter": self.max_iter}

    def _solve(self, objective: Any, strength: float, l1_ratio: float, x0: Vector | None = None) -> Result:
        if x0 is not None and len(x0) != objective._size:
            x0 = None
        result = minimize(
            objective, x0, strength * l1_ratio, l2=strength * (1 - l1_ratio), **self._controls()
        )
        warn_unless_converged(result.status, np.inf if result.gap is None else result.gap, result.fun)
        return result

    def _margins(self, X: Any) -> Any:
        check_is_fitted(self)
        if not on_cluster(X):
            return validate_data(self, sound(X), reset=False, **DATA) @ self.coef_.T + self.intercept_
        return self._distribute(X, reset=False)[0].product(self.coef_.T) + self.intercept_


class CrossValidated(LinearEstimator):
    """A subclass also has `_default_label`, which names its default score."""

    def _strengths(self, values: Vector, weights: Vector | None, n_rows: int) -> Vector:
        """lam + l2 for these values of the estimator's own parameter."""
        return values

    def _fold(
        self, X: Any, y: Any, weights: Weights, split: Any, values: Vector, l1_ratio: float
    ) -> tuple[Any, Any]:
        """The path on one training set, and its scores on the test set."""
        train, test = split
        fitting, scoring = (None if w is None else w[rows] for w, rows in zip(weights, split, strict=True))
        objective, strengths = (
            self._objective(X[train], y[train], fitting),
            self._strengths(values, fitting, len(y[train])),
        )
        threads = None if self.n_jobs in (None, 1) else 1
        # A path's l2 follows its lam, so a pure ridge takes a lam too small to matter.
        ratio = max(l1_ratio, 1e-30)
        found = path(
            objective, strengths * ratio, l2_ratio=(1 - ratio) / ratio, n_threads=threads, **self._controls()
        )
        return found, self._scores(X[test], y[test], scoring, found.coefs)

    def _scores(self, X: Any, y: Any, weights: Vector | None, coefs: Vector) -> Any:
        """The score of each row of `coefs`."""
        model, scorer, scores = copy.copy(self), check_scoring(self, self.scoring or self._default_label), []
        model.__dict__.pop("feature_names_in_", None)
        for x in coefs:
            model._store(x)
            scores.append(scorer(model, X, y, **({} if weights is None else {"sample_weight": weights})))
        return scores

    def _cross_validate(
        self, X: Any, y: Any, weights: Weights, groups: Any, grids: Vector, l1_ratios: list[float], name: str
    ) -> tuple[float, float, Vector, list[Any]]:
        """Returns the chosen value and l1_ratio, the scores by (fold, l1_ratio, value), and all paths."""
        if self.rule not in ("best", "1se"):
            raise ValueError(f"rule must be 'best' or '1se', not {self.rule!r}")
        splits = list(check_cv(self.cv, y, classifier=is_classifier(self)).split(X, y, groups))
        tasks = [
            (split, grid, ratio) for split in splits for grid, ratio in zip(grids, l1_ratios, strict=True)
        ]
        parallel = Parallel(self.n_jobs, prefer="threads", verbose=self.verbose)
        paths, flat = zip(*parallel(delayed(self._fold)(X, y, weights, *task) for task in tasks), strict=True)
        warn_unless_converged(
            *(np.concatenate([p[key] for p in paths]) for key in ("statuses", "gaps", "funs"))
        )

        scores = np.reshape(flat, (len(splits), *grids.shape))
        means = scores.mean(axis=0)
        if np.isnan(means).all():
            raise ValueError("the scorer gave NaN for every value")
        row, column = np.unravel_index(np.nanargmax(means), means.shape)
        if self.rule == "1se" and len(splits) > 1:
            error = scores[:, row, column].std(ddof=1) / np.sqrt(len(splits))
            strengths = self._strengths(grids[row], weights[0], len(y))
            column = np.where(means[row] >= means[row, column] - error, strengths, -1).argmax()
        label = "score" if callable(self.scoring) else self.scoring or self._default_label
        chosen = float(grids[row, column])
        self._curve = name, grids[row], scores[:, row], chosen, label  # what `plot.cv_curve` draws
        return chosen, l1_ratios[row], scores, list(paths)

"""Least squares for several responses, which use a column together or not at all."""

from typing import Any

import numpy as np
from sklearn.base import MultiOutputMixin

from .. import CVResult, Groups
from .._common.checks import Vector
from .._common.result import Result
from ._glossary import documented
from ._regressors import PlainRegressor, Regressor, RegressorCV
from ._rows import Rows


class MultiTask(MultiOutputMixin, Regressor):
    bounds = feature_groups = concave = concavity = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = False
        return tags

    def _read_rows(self, X: Any, y: Any, sample_weight: Any, **beside: Any) -> Rows:
        if (rows := super()._read_rows(X, y, sample_weight, **beside)).y.ndim == 1:
            raise ValueError(f"For mono-task outputs, use {type(self).__name__.removeprefix('MultiTask')}")
        return rows

    def _groups(self) -> Groups:
        """A column's weight is 1, or the root of its number of levels, without one that is held at zero."""
        widths = self._widths()
        return Groups("columns", np.sqrt(widths - ((widths == 2) & bool(self.fit_intercept))))

    def _store(self, x: Any) -> None:
        super()._store(x)
        self.coef_, self.intercept_ = np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)

    def _fit(self, X: Any, y: Any, result: Result) -> None:
        super()._fit(X, y, result)
        self.eps_ = (1e-6 if self.tol is None else self.tol) * abs(result.fun)


class MultiTaskCV(MultiTask, RegressorCV):
    def _metric(self) -> None:
        """Scorers know how to average over the responses."""

    def _scores_from_losses(self, found: CVResult) -> tuple[Vector, Vector]:
        scores, errors = super()._scores_from_losses(found)
        return scores / self._n_responses, errors / self._n_responses


@documented
class MultiTaskElasticNet(MultiTask, PlainRegressor):
    """The elastic net for several responses, as `sklearn.linear_model.MultiTaskElasticNet`.

    The l1 norm gives way to the sum over the columns of X of the Euclidean norm of their coefficients.

    Attributes
    ----------
    coef_ : ndarray, shape (responses, columns)
        The coefficients, in the units of X.
    intercept_
    feature_names_
    n_iter_
    dual_gap_
    eps_

    Examples
    --------
    >>> import numpy as np
    >>> from farsa.estimators import MultiTaskElasticNet
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 5))
    >>> Y = X[:, [1, 3]] @ [[2, 1, -1], [-1, 1, 2]] + random.normal(size=(200, 3))
    >>> model = MultiTaskElasticNet(alpha=0.5).fit(X, Y)
    >>> model.coef_.shape, np.flatnonzero(abs(model.coef_).max(axis=0) > 0.1).tolist()
    ((3, 5), [1, 3])
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float | None = None,
        warm_start: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        standardize: bool = False,
        penalty_factor: Any = None,
        offset_column: Any = None,
        relax: float = False,
    ) -> None:
        self._keep(locals())


@documented
class MultiTaskLasso(MultiTask, PlainRegressor):
    """The lasso for several responses, as `sklearn.linear_model.MultiTaskLasso`.

    The l1 norm gives way to the sum over the columns of X of the Euclidean norm of their coefficients.

    Attributes
    ----------
    coef_ : ndarray, shape (responses, columns)
        The coefficients, in the units of X.
    intercept_
    feature_names_
    n_iter_
    dual_gap_
    eps_

    Examples
    --------
    >>> import numpy as np
    >>> from farsa.estimators import MultiTaskLasso
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 5))
    >>> Y = X[:, [1, 3]] @ [[2, 1, -1], [-1, 1, 2]] + random.normal(size=(200, 3))
    >>> model = MultiTaskLasso(alpha=0.5).fit(X, Y)
    >>> model.coef_.shape, np.flatnonzero(abs(model.coef_).max(axis=0) > 0.1).tolist()
    ((3, 5), [1, 3])
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float | None = None,
        warm_start: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        standardize: bool = False,
        penalty_factor: Any = None,
        offset_column: Any = None,
        relax: float = False,
    ) -> None:
        self._keep(locals())


@documented
class MultiTaskElasticNetCV(MultiTaskCV):
    """`MultiTaskElasticNet` by cross-validation, as `sklearn.linear_model.MultiTaskElasticNetCV`.

    The default score is the negative of the held-out mean squared error, over all responses.

    Attributes
    ----------
    alpha_
    l1_ratio_
    gamma_
    alphas_
    score_path_
    mse_path_
    coef_ : ndarray, shape (responses, columns)
        The coefficients, in the units of X.
    intercept_
    feature_names_
    n_iter_
    dual_gap_
    eps_

    Examples
    --------
    >>> import numpy as np
    >>> from farsa.estimators import MultiTaskElasticNetCV
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 5))
    >>> Y = X[:, [1, 3]] @ [[2, 1, -1], [-1, 1, 2]] + random.normal(size=(200, 3))
    >>> model = MultiTaskElasticNetCV(l1_ratio=0.9, rule="1se").fit(X, Y)
    >>> model.coef_.shape, np.flatnonzero(abs(model.coef_).max(axis=0) > 0.1).tolist()
    ((3, 5), [1, 3])
    """

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float | None = None,
        cv: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
        scoring: Any = None,
        rule: str = "best",
        random_state: Any = None,
        selection: str = "cyclic",
        standardize: bool = False,
        penalty_factor: Any = None,
        offset_column: Any = None,
        relax: bool = False,
        max_nonzero: int | None = None,
        seed: int = 0,
    ) -> None:
        self._keep(locals())


@documented
class MultiTaskLassoCV(MultiTaskCV):
    """`MultiTaskLasso` by cross-validation, as `sklearn.linear_model.MultiTaskLassoCV`.

    The default score is the negative of the held-out mean squared error, over all responses.

    Attributes
    ----------
    alpha_
    l1_ratio_
    gamma_
    alphas_
    score_path_
    mse_path_
    coef_ : ndarray, shape (responses, columns)
        The coefficients, in the units of X.
    intercept_
    feature_names_
    n_iter_
    dual_gap_
    eps_

    Examples
    --------
    >>> import numpy as np
    >>> from farsa.estimators import MultiTaskLassoCV
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 5))
    >>> Y = X[:, [1, 3]] @ [[2, 1, -1], [-1, 1, 2]] + random.normal(size=(200, 3))
    >>> model = MultiTaskLassoCV(rule="1se").fit(X, Y)
    >>> model.coef_.shape, np.flatnonzero(abs(model.coef_).max(axis=0) > 0.1).tolist()
    ((3, 5), [1, 3])
    """

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float | None = None,
        cv: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
        scoring: Any = None,
        rule: str = "best",
        random_state: Any = None,
        selection: str = "cyclic",
        standardize: bool = False,
        penalty_factor: Any = None,
        offset_column: Any = None,
        relax: bool = False,
        max_nonzero: int | None = None,
        seed: int = 0,
    ) -> None:
        self._keep(locals())

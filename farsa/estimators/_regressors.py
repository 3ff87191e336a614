"""Regressors that minimize the mean loss + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)."""

from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import xlogy
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.metadata_routing import UNUSED

from .._api.job import grid
from .._api.least_squares import LeastSquares
from .._api.path import lam_max
from .._common.checks import Vector, finite_vector, gathered, is_dask, nonnegative
from .._common.result import Result
from .._data.location import with_client_of_x
from .._models.huber import Huber
from .._models.log_link import Gamma, Poisson
from ._base import LinearEstimator, share
from ._metrics import ERROR_METRICS, Metric, mean
from ._search import CrossValidated, Rows

LOSSES = {"squared_error": LeastSquares, "huber": Huber, "poisson": Poisson, "gamma": Gamma}
# Of margins z, so that they stay defined where the mean underflows.
DEVIANCES = {
    "poisson": lambda z, y: 2 * (np.exp(z) - y * z - y + xlogy(y, y)),
    "gamma": lambda z, y: 2 * (z + y * np.exp(-z) - 1 - np.log(y)),
}


class Regressor(RegressorMixin, LinearEstimator):
    loss, l1_ratio = "squared_error", 1.0

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss in ("poisson", "gamma")
        return tags

    def _objective(self, X: Any, y: Any, weights: Vector | None) -> Any:
        if self.loss not in list(LOSSES):
            raise ValueError(f"loss must be one of {list(LOSSES)}, not {self.loss!r}")
        extra = {"delta": self.delta} if self.loss == "huber" else {}
        return LOSSES[self.loss](X, y, sample_weight=weights, intercept=self.fit_intercept, **extra)

    def _store(self, x: Any) -> None:
        count = self._n_coefficients()
        self.coef_, self.intercept_ = x[..., :count].copy(), x[..., count:].sum(axis=-1)

    def _fit(self, X: Any, y: Any, results: list[Result]) -> None:
        """Store a result for each column of y."""
        counts, gaps = [result.nit for result in results], [result.gap for result in results]
        self._store(np.array([result.x for result in results]))
        if not is_dask(y):
            unit = 1.0 if self.loss in DEVIANCES else y.std(axis=0, dtype=float).min() or np.inf
            self._match_precision(X, unit)
        if len(results) == 1:
            self.coef_, self.intercept_ = (
                self.coef_[0],
                self.intercept_[0] if y.ndim == 1 else self.intercept_,
            )
        self.n_iter_ = counts[0] if len(results) == 1 else counts
        self.dual_gap_ = gaps[0] if len(results) == 1 else np.array(gaps)

    def _mean(self, margins: Any) -> Any:
        return np.exp(margins) if self.loss in DEVIANCES else margins

    def predict(self, X: Any) -> Any:
        """The fitted mean for each row of X."""
        return self._mean(self._margins(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        """The coefficient of determination of the predictions."""
        return super().score(X, gathered(y), gathered(sample_weight))

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse matrix."""
        return sp.csr_matrix(np.atleast_2d(self.coef_))


class PlainRegressor(Regressor):
    __metadata_request__fit = {"check_input": UNUSED}  # noqa: RUF012

    @with_client_of_x
    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Any:
        """Fit to X and y. For least squares, each column of a two-dimensional y gets its own model.

        The input is checked whatever `check_input` says.
        """
        several = isinstance(self, MultiOutputMixin)
        X, y, weights = self._validate(X, y, sample_weight, y_numeric=True, multi_output=several)
        if y.shape[1:] > (1,) and not several:
            raise ValueError(f"y must be one-dimensional, but has shape {y.shape}")
        alpha, l1_ratio = nonnegative("alpha", self.alpha), share("l1_ratio", self.l1_ratio)
        columns = [y] if y.ndim == 1 else list(y.T)
        start = self._start(len(columns))
        starts: Any = [None] * len(columns) if start is None else np.hstack(start)
        objectives = (self._objective(X, column, weights) for column in columns)
        self._fit(
            X,
            y,
            [self._solve(f, alpha, l1_ratio, x0, None) for f, x0 in zip(objectives, starts, strict=True)],
        )
        return self


class RegressorCV(Regressor, CrossValidated):
    @property
    def _default_label(self) -> str:
        return "negative mean " + {"squared_error": "squared error", "huber": "Huber loss"}.get(
            self.loss, "deviance"
        )

    def _metric(self) -> Metric | None:
        if self.scoring is None:
            return self._negative_deviance
        if (metric := self._named_metric(ERROR_METRICS)) is None:
            return None
        return lambda margins, y, weights: metric(self._mean(margins[:, 0]) - y, y, weights)

    def _loss_factor(self) -> float | None:
        return {"squared_error": -2.0, "huber": -1.0}.get(self.loss) if self.scoring is None else None

    def _negative_deviance(self, margins: Vector, y: Vector, weights: Vector) -> Vector:
        losses = DEVIANCES[self.loss](margins[:, 0], y)
        return -np.nan_to_num(mean(losses, weights), nan=np.inf, posinf=np.inf)

    def _score_instead(self, X: Any, y: Any) -> float | None:
        """A prediction that overflows, or a mean that underflows, scores worst."""
        means = self.predict(X)
        return None if np.isfinite(means).all() and (self.loss not in DEVIANCES or means.all()) else -np.inf

    def _grids(self, objective: Any, y: Any, l1_ratios: list[float]) -> Vector:
        if not isinstance(self.alphas, Integral):
            alphas = np.sort(finite_vector("alphas", self.alphas, None))[::-1]
            nonnegative("alphas", alphas.min())
            return np.tile(alphas, (len(l1_ratios), 1))
        if min(l1_ratios) == 0:
            raise ValueError("with l1_ratio=0 no alpha makes all coefficients zero; pass the alphas yourself")
        largest = lam_max(objective, bounds=self._controls()["bounds"], n_threads=self._threads())
        grids = np.array([grid(largest / ratio, int(self.alphas), self.eps) for ratio in l1_ratios])
        if largest == 0 or (self.fit_intercept and y.min() == y.max()):  # All alphas give one fit.
            grids[:] = np.finfo(float).resolution  # as in scikit-learn
        return grids

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, **params: Any) -> Any:
        """Choose alpha by cross-validation, and fit to all rows.

        `groups` goes to the splitter. With metadata routing, `params` go to the splitter and the scorer.
        """
        given, (X, y, weights) = X, self._validate(X, y, sample_weight, y_numeric=True)
        l1_ratios = [share("l1_ratio", ratio) for ratio in np.atleast_1d(self.l1_ratio)]
        objective, rows = (
            self._objective(X, y, weights),
            Rows(given if self._has_levels() else X, y, weights, weights, params),
        )
        grids = self._grids(objective, y, l1_ratios)
        choice = self._cross_validate(objective, rows, groups, grids, l1_ratios, "alpha")
        self.alpha_, self.l1_ratio_, scores, _, refitted = choice
        one = 0 if len(l1_ratios) == 1 else slice(None)
        self.alphas_ = grids[one if isinstance(self.alphas, Integral) else 0]
        self.score_path_ = np.moveaxis(scores, 0, -1)[one]
        if self.scoring is None and self.loss == "squared_error":
            self.mse_path_ = -self.score_path_
        self._fit(X, y, [self._solve(objective, self.alpha_, self.l1_ratio_, None, refitted)])
        return self


class ElasticNet(MultiOutputMixin, PlainRegressor):
    """Least squares with an l1 and an l2 penalty, as `sklearn.linear_model.ElasticNet`.

    `tol` bounds the relative error in the objective. `precompute`, `copy_X`, `random_state` and
    `selection` are accepted and have no effect.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        max_iter: int = 1000,
        copy_X: bool = True,
        tol: float | None = None,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._keep(locals())


class Lasso(MultiOutputMixin, PlainRegressor):
    """Least squares with an l1 penalty, as `sklearn.linear_model.Lasso`. See `ElasticNet`."""

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float | None = None,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._keep(locals())


class NamedPenalty:
    l1_ratio: Any

    @property
    def penalty(self) -> str:
        """Which of "l1", "l2" and "elasticnet" it is. `SelectFromModel` picks its threshold by this."""
        ratio = getattr(self, "l1_ratio_", self.l1_ratio)
        return "l1" if np.all(np.equal(ratio, 1)) else "elasticnet" if np.any(ratio) else "l2"


class GeneralizedLinearRegressor(NamedPenalty, PlainRegressor):
    """`ElasticNet` for another `loss`: "poisson" or "gamma" with a log link, "huber", or "squared_error".

    `delta` is the Huber loss's threshold, in the units of y.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        loss: str = "poisson",
        l1_ratio: float = 1.0,
        delta: float = 1.0,
        fit_intercept: bool = True,
        max_iter: int = 1000,
        tol: float | None = None,
        warm_start: bool = False,
        positive: bool = False,
    ) -> None:
        self._keep(locals())


class ElasticNetCV(RegressorCV):
    """`ElasticNet` with alpha and `l1_ratio` by cross-validation, as `sklearn.linear_model.ElasticNetCV`.

    Besides, `scoring` takes any scorer, and ``rule="1se"`` chooses the largest alpha whose mean score is
    within one standard error of the best. `score_path_` has the scores, in the shape of `mse_path_`.
    """

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int = 1000,
        tol: float | None = None,
        cv: Any = None,
        copy_X: bool = True,
        verbose: int = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        scoring: Any = None,
        rule: str = "best",
    ) -> None:
        self._keep(locals())


class LassoCV(RegressorCV):
    """`Lasso` with alpha by cross-validation, as `sklearn.linear_model.LassoCV`. See `ElasticNetCV`."""

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int = 1000,
        tol: float | None = None,
        copy_X: bool = True,
        cv: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        scoring: Any = None,
        rule: str = "best",
    ) -> None:
        self._keep(locals())


class GeneralizedLinearRegressorCV(NamedPenalty, RegressorCV):
    """`GeneralizedLinearRegressor` with alpha by cross-validation. See `ElasticNetCV`.

    The default score is the negative of the held-out deviance, Huber loss or squared error.
    """

    def __init__(
        self,
        *,
        loss: str = "poisson",
        l1_ratio: Any = 1.0,
        delta: float = 1.0,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        max_iter: int = 1000,
        tol: float | None = None,
        cv: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        scoring: Any = None,
        rule: str = "best",
    ) -> None:
        self._keep(locals())

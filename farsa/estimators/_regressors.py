"""Regressors that minimize the mean loss + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import expit
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.metadata_routing import UNUSED

from .. import (
    Binomial,
    CVResult,
    Gamma,
    Huber,
    LeastSquares,
    NegativeBinomial,
    Poisson,
    RowLoss,
    Tweedie,
    minimize,
)
from .._common.checks import Vector, is_dask, nonnegative, share
from .._common.result import Result, split
from .._data.location import with_client_of_x
from .._data.responses import n_responses
from ._alphas import AlphaSearch
from ._base import FINEST_AIM, LinearEstimator, with_offset
from ._glossary import documented
from ._metrics import ERROR_METRICS, Metric
from ._rows import Rows
from ._selection import NamedPenalty

WITHOUT_LINK: dict[str, Any] = {"squared_error": LeastSquares, "huber": Huber}
WITH_LINK: dict[str, Any] = {
    "poisson": Poisson,
    "gamma": Gamma,
    "binomial": Binomial,
    "tweedie": Tweedie,
    "negative_binomial": NegativeBinomial,
}
LOSSES = WITHOUT_LINK | WITH_LINK
PARAMETERS = {"huber": "delta", "tweedie": "power", "negative_binomial": "dispersion"}


class Regressor(RegressorMixin, LinearEstimator):
    loss: Any = "squared_error"
    l1_ratio, power, dispersion, mean = 1.0, 1.5, 1.0, None
    _n_responses = 1

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss in list(WITH_LINK)
        return tags

    def _objective(self, X: Any, y: Any, weights: Vector | None, offset: Any) -> Any:
        if callable(self.loss):
            return RowLoss(X, y, self.loss, mean=self.mean, **self._options(weights, offset))
        if self.loss not in list(LOSSES):
            raise ValueError(f"loss must be a function or one of {list(LOSSES)}, not {self.loss!r}")
        if self.mean is not None:
            raise ValueError(f"mean goes with a function as the loss; {self.loss!r} has its own")
        own = {name: getattr(self, name)} if (name := PARAMETERS.get(self.loss)) else {}
        return LOSSES[self.loss](X, y, **self._options(weights, offset), **own)

    def _objective_of(self, X: Any, y: Any, sample_weight: Any, offset: Any = None) -> Any:
        rows = self._read_rows(X, y, sample_weight, offset=offset)
        return self._objective(rows.X, rows.y, rows.weights, rows.beside.get("offset"))

    def _without_columns(self, y: Any, weights: Vector | None, offset: Any) -> Any:
        """The objective whose margins are the offset, and an intercept if the model has one."""
        return self._objective(np.zeros((len(y), 1)), y, weights, offset)

    def _store(self, x: Any) -> None:
        self.coef_, intercept = split(x, count := self._n_responses, count * bool(self.fit_intercept))
        self.coef_, self.intercept_ = self.coef_.copy(), np.array(intercept)[()]

    def _fit(self, X: Any, y: Any, result: Result) -> None:
        self._store(result.x)
        if not is_dask(y):
            self._match_precision(X, self._unit(y))
        if y.ndim == 2:
            self.intercept_ = np.atleast_1d(self.intercept_)
        self.n_iter_, self.dual_gap_ = result.nit, result.gap
        if "response_nits" in result:
            self.n_iter_ = np.maximum(result.response_nits, min(result.nit, 1)).tolist()
            self.dual_gap_ = None if result.gap is None else result.response_gaps

    def _read_rows(self, X: Any, y: Any, sample_weight: Any, **beside: Any) -> Rows:
        several = isinstance(self, MultiOutputMixin)
        rows = self._training_rows(
            X, y, sample_weight, {"y_numeric": True, "multi_output": several}, **beside
        )
        if rows.y.shape[1:] > (1,) and not several:
            raise ValueError(f"y must be one-dimensional, but has shape {rows.y.shape}")
        self._n_responses = n_responses(rows.y)
        return rows

    def _unit(self, y: Any) -> float:
        """Of a margin. That of a user's loss is not known, so no digit may be lost."""
        if callable(self.loss):
            return 0.0
        return 1.0 if self.loss in WITH_LINK else y.std(axis=0, dtype=float).min() or np.inf

    def _mean(self, margins: Any) -> Any:
        if callable(self.loss):
            return margins if self.mean is None else self.mean(margins)
        if self.loss in WITHOUT_LINK:
            return margins
        return expit(margins) if self.loss == "binomial" else np.exp(margins)

    @documented
    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """Predict the mean response. The offset is added to the margins, before the link.

        Returns
        -------
        ndarray
            A prediction for each row.
        """
        return self._mean(self._margins(X, offset))

    @documented
    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> Any:
        """Judge the predictions by their squared error, for all built-in losses. See `deviance_explained`.

        Returns
        -------
        float
            The coefficient of determination, R²; or for your own loss, `deviance_explained`.
        """
        if callable(self.loss):
            return self.deviance_explained(X, y, sample_weight, offset=offset)
        model, X, y, weights = self._for_scoring(X, y, sample_weight, offset)
        return r2_score(y, model.predict(X), sample_weight=weights)

    @documented
    def deviance_explained(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Judge the predictions by the model's own loss, summed over the responses.

        The null model is fitted to these rows: the offset, and an intercept if the estimator has one.

        Returns
        -------
        float
            One minus the deviance of the predictions over that of the null model.
        """
        model, X, y, weights = self._for_scoring(X, y, sample_weight, offset)
        products, offset = model._margin_parts(X, offset=None)
        margins = with_offset(products, offset)
        if len(y) != len(margins):
            raise ValueError(f"y has length {len(y)}, but X has {len(margins)} rows")
        fitted, null = (self._without_columns(y, weights, part) for part in (margins, offset))
        left = fitted.deviance(np.zeros(fitted.size))
        best = minimize(null, lam=0.0, tol=FINEST_AIM, n_threads=1)
        # A constant y has no deviance; R^2 then gives 1 or 0 too. For all zeros, that is a limit.
        rounding = FINEST_AIM * abs(2 * best.fun - (total := null.deviance(best.x)))
        return float(1 - left / total if total > rounding and best.success else left <= rounding)

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse matrix."""
        return sp.csr_array(np.atleast_2d(self.coef_))


class PlainRegressor(Regressor):
    __metadata_request__fit = {"check_input": UNUSED}  # noqa: RUF012

    @documented
    @with_client_of_x
    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True, *, offset: Any = None
    ) -> Any:
        """Fit to X and y. For least squares, y may have a column for each of several responses.

        Returns
        -------
        self
            The fitted estimator.
        """
        X, y, weights, beside, _ = self._read_rows(X, y, sample_weight, offset=offset)
        alpha, l1_ratio = nonnegative("alpha", self.alpha), share("l1_ratio", self.l1_ratio)
        start = self._start(self._n_responses)
        objective = self._objective(X, y, weights, beside.get("offset"))
        self._fit(X, y, self._solve(objective, alpha, l1_ratio, start and np.append(*start), None))
        return self


class RegressorCV(Regressor, AlphaSearch):
    @property
    def _default_label(self) -> str:
        names = {"squared_error": "squared error", "huber": "Huber loss"}
        return "negative mean " + ("deviance" if callable(self.loss) else names.get(self.loss, "deviance"))

    def _metric(self) -> Metric | None:
        if (metric := self._named_metric(ERROR_METRICS)) is None:
            return None
        return lambda margins, y, weights: metric(self._mean(margins[:, 0]) - y, y, weights)

    def _scores_from_losses(self, found: CVResult) -> tuple[Vector, Vector]:
        factor = 0.5 if self.loss == "huber" else 1.0
        return -factor * found.deviances, 2 * factor * found.standard_errors

    def _score_instead(self, X: Any, y: Any) -> float | None:
        """A prediction that overflows, or a mean that underflows, scores worst."""
        means = self.predict(X)
        return (
            None
            if np.isfinite(means).all() and (self.loss not in list(WITH_LINK) or means.all())
            else -np.inf
        )

    @documented
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        *,
        offset: Any = None,
        **params: Any,
    ) -> Any:
        """Choose alpha by cross-validation, and fit to all rows.

        Returns
        -------
        self
            The fitted estimator.
        """
        rows = self._read_rows(X, y, sample_weight, offset=offset, groups=groups)
        objective = self._objective(rows.X, rows.y, rows.weights, rows.beside.get("offset"))
        self._fit(rows.X, rows.y, self._solve_at_best_alpha(objective, rows, params))
        if self.scoring is None and self.loss == "squared_error":
            self.mse_path_ = -self.score_path_
        return self


@documented
class ElasticNet(MultiOutputMixin, PlainRegressor):
    """Least squares with an l1 and an l2 penalty, as `sklearn.linear_model.ElasticNet`.

    Attributes
    ----------
    coef_
    intercept_
    feature_names_
    n_iter_
    dual_gap_

    Examples
    --------
    >>> import numpy as np
    >>> from farsa.estimators import ElasticNet
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 5))
    >>> y = 2 * X[:, 1] - X[:, 3] + random.normal(size=200)
    >>> model = ElasticNet(alpha=0.5).fit(X, y)
    >>> np.flatnonzero(model.coef_).tolist()
    [1, 3]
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
        standardize: bool = False,
        penalty_factor: Any = None,
        bounds: Any = None,
        feature_groups: Any = None,
        offset_column: Any = None,
        concave: str | None = None,
        concavity: float | None = None,
        relax: float = False,
    ) -> None:
        self._keep(locals())


@documented
class Lasso(MultiOutputMixin, PlainRegressor):
    """Least squares with an l1 penalty, as `sklearn.linear_model.Lasso`.

    Parameters
    ----------
    alpha : float
        The strength of the penalty: ``lam``.

    Attributes
    ----------
    coef_
    intercept_
    feature_names_
    n_iter_
    dual_gap_

    Examples
    --------
    >>> import numpy as np
    >>> from farsa.estimators import Lasso
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 5))
    >>> y = 2 * X[:, 1] - X[:, 3] + random.normal(size=200)
    >>> model = Lasso(alpha=0.3).fit(X, y)
    >>> np.flatnonzero(model.coef_).tolist()
    [1, 3]
    """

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
        standardize: bool = False,
        penalty_factor: Any = None,
        bounds: Any = None,
        feature_groups: Any = None,
        offset_column: Any = None,
        concave: str | None = None,
        concavity: float | None = None,
        relax: float = False,
    ) -> None:
        self._keep(locals())


@documented
class GeneralizedLinearRegressor(NamedPenalty, PlainRegressor):
    """A model of counts, amounts or rates, a robust one or your own, with the penalty of `ElasticNet`.

    Attributes
    ----------
    coef_
    intercept_
    feature_names_
    n_iter_
    dual_gap_

    Examples
    --------
    >>> import numpy as np
    >>> from farsa.estimators import GeneralizedLinearRegressor
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 5))
    >>> y = random.poisson(np.exp(X[:, 1] - X[:, 3] / 2))
    >>> model = GeneralizedLinearRegressor(alpha=0.3, loss="poisson").fit(X, y)
    >>> np.flatnonzero(model.coef_).tolist()
    [1, 3]
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        loss: Any = "poisson",
        mean: Any = None,
        l1_ratio: float = 1.0,
        delta: float = 1.0,
        power: float = 1.5,
        dispersion: float = 1.0,
        fit_intercept: bool = True,
        max_iter: int = 1000,
        tol: float | None = None,
        warm_start: bool = False,
        positive: bool = False,
        standardize: bool = False,
        penalty_factor: Any = None,
        bounds: Any = None,
        feature_groups: Any = None,
        offset_column: Any = None,
        concave: str | None = None,
        concavity: float | None = None,
        relax: float = False,
    ) -> None:
        self._keep(locals())


@documented
class ElasticNetCV(RegressorCV):
    """`ElasticNet` with alpha and `l1_ratio` by cross-validation, as `sklearn.linear_model.ElasticNetCV`.

    The default score is the negative of the held-out mean squared error.

    Attributes
    ----------
    alpha_
    l1_ratio_
    gamma_
    alphas_
    score_path_
    mse_path_
    coef_
    intercept_
    feature_names_
    n_iter_
    dual_gap_

    Examples
    --------
    >>> import numpy as np
    >>> from farsa.estimators import ElasticNetCV
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 5))
    >>> y = 2 * X[:, 1] - X[:, 3] + random.normal(size=200)
    >>> model = ElasticNetCV(l1_ratio=[0.5, 1], alphas=20).fit(X, y)
    >>> model.mse_path_.shape
    (2, 20, 5)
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
        standardize: bool = False,
        penalty_factor: Any = None,
        bounds: Any = None,
        feature_groups: Any = None,
        offset_column: Any = None,
        concave: str | None = None,
        concavity: float | None = None,
        relax: bool = False,
        max_nonzero: int | None = None,
        seed: int = 0,
    ) -> None:
        self._keep(locals())


@documented
class LassoCV(RegressorCV):
    """`Lasso` with alpha by cross-validation, as `sklearn.linear_model.LassoCV`.

    The default score is the negative of the held-out mean squared error.

    Attributes
    ----------
    alpha_
    l1_ratio_
    gamma_
    alphas_
    score_path_
    mse_path_
    coef_
    intercept_
    feature_names_
    n_iter_
    dual_gap_

    Examples
    --------
    >>> import numpy as np
    >>> from farsa.estimators import LassoCV
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 5))
    >>> y = 2 * X[:, 1] - X[:, 3] + random.normal(size=200)
    >>> model = LassoCV(rule="1se").fit(X, y)
    >>> np.flatnonzero(model.coef_).tolist()
    [1, 3]
    """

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
        standardize: bool = False,
        penalty_factor: Any = None,
        bounds: Any = None,
        feature_groups: Any = None,
        offset_column: Any = None,
        concave: str | None = None,
        concavity: float | None = None,
        relax: bool = False,
        max_nonzero: int | None = None,
        seed: int = 0,
    ) -> None:
        self._keep(locals())


@documented
class GeneralizedLinearRegressorCV(NamedPenalty, RegressorCV):
    """`GeneralizedLinearRegressor` with alpha by cross-validation.

    The default score is the negative of the held-out deviance, Huber loss or squared error.

    Attributes
    ----------
    alpha_
    l1_ratio_
    gamma_
    alphas_
    score_path_
    coef_
    intercept_
    feature_names_
    n_iter_
    dual_gap_

    Examples
    --------
    >>> import numpy as np
    >>> from farsa.estimators import GeneralizedLinearRegressorCV
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 5))
    >>> y = random.poisson(np.exp(X[:, 1] - X[:, 3] / 2))
    >>> model = GeneralizedLinearRegressorCV(loss="poisson", rule="1se").fit(X, y)
    >>> np.flatnonzero(model.coef_).tolist()
    [1, 3, 4]
    """

    def __init__(
        self,
        *,
        loss: Any = "poisson",
        mean: Any = None,
        l1_ratio: Any = 1.0,
        delta: float = 1.0,
        power: float = 1.5,
        dispersion: float = 1.0,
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
        standardize: bool = False,
        penalty_factor: Any = None,
        bounds: Any = None,
        feature_groups: Any = None,
        offset_column: Any = None,
        concave: str | None = None,
        concavity: float | None = None,
        relax: bool = False,
        max_nonzero: int | None = None,
        seed: int = 0,
    ) -> None:
        self._keep(locals())

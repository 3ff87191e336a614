"""Cox models that minimize the mean negative log partial likelihood + the penalty of `ElasticNet`."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from sklearn import model_selection
from sklearn.utils import RegressorTags
from sklearn.utils.validation import check_is_fitted

from .. import Cox, baseline_hazards, concordance
from .._common.checks import Index, Vector, gathered, nonnegative, one_dimensional, real_array, share
from .._common.migrations import END_OF_BASELINE
from .._common.result import Result
from .._data.frames import columns_at, is_table, names_of, native
from .._data.labels import as_strata, by_appearance
from .._data.rows import ignoring_weightless
from .._data.tables import places_of
from ._alphas import AlphaSearch
from ._base import LinearEstimator, with_offset
from ._glossary import documented
from ._rows import Rows, rows_that_count
from ._search import DEFAULT_EPS
from ._selection import NamedPenalty

STRATIFIED = tuple(getattr(model_selection, name) for name in dir(model_selection) if "Stratified" in name)
# Risks this close, as a share of the largest, are tied: a product may round equal rows differently.
TIED_RISKS = 1e-13
FORMS_OF_Y = "y must be a structured array of (event, time), or two columns (time, event)"


def time_and_event(y: Any) -> Vector:
    """As two columns."""
    if y is None:
        raise ValueError(f"a Cox model requires y to be passed, but the target y is None; {FORMS_OF_Y}")
    if (fields := getattr(getattr(y, "dtype", None), "names", None)) and len(fields) == 2:
        # Only an event can be boolean, so the other order is understood too.
        event, time = fields[::-1] if y.dtype[1].kind == "b" else fields
        return np.column_stack((real_array("the time in y", y[time]), real_array("the event in y", y[event])))
    if fields or np.ndim(y) != 2 or np.shape(y)[1] != 2:
        has_start = len(fields) == 3 if fields else np.shape(y)[1:] == (3,)
        raise ValueError(
            f"{FORMS_OF_Y}, but has "
            + (f"the fields {fields}" if fields else f"shape {np.shape(y)}")
            + ". Pass entry times as start, or keep them in X and name them in start_column" * has_start
        )
    return real_array("y", y)


def log_hazards_at(when: Vector, times: Vector, log_hazards: Vector, end: float = END_OF_BASELINE) -> Vector:
    """Of one of the `baseline_hazards`, which is not known past its end."""
    return np.where(when <= end, np.append(-np.inf, log_hazards)[times.searchsorted(when, "right")], np.nan)


def ranks_of(risks: Vector) -> Vector:
    order, ranks = risks.argsort(), np.zeros(len(risks))
    tie = TIED_RISKS * abs(risks).max(initial=0, where=np.isfinite(risks))
    ranks[order[1:]] = (risks[order[1:]] > risks[order[:-1]] + tie).cumsum()
    return np.where(np.isnan(risks), np.nan, ranks)  # for `concordance` to refuse


def has_names(strata: Any) -> bool:
    return not isinstance(strata, np.ndarray) and is_table(strata)


class CoxEstimator(NamedPenalty, LinearEstimator):
    fit_intercept, intercept_, _distributes, _is_relative = False, 0.0, False, True
    start_column = strata_columns = None  # as in `RowReader`
    _strata_labels: list[Any] | None
    _strata_names: list[Any] | None = None  # of their columns, if they were a table
    #: The `baseline_hazards`, as plain tuples; or in a fold's model, what gives those.
    _baselines: Any

    def __sklearn_tags__(self) -> Any:
        """It is a regressor of the risk score, for the tools that take only regressors and classifiers."""
        tags = super().__sklearn_tags__()
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        tags.target_tags.required = True
        return tags

    def _responses(self, y: Any) -> Any:
        return time_and_event(y)

    def _prepare(self, X: Any, y: Any, sample_weight: Any, **beside: Any) -> tuple[Cox, Rows]:
        rows = self._training_rows(X, y, sample_weight, {"multi_output": True}, **beside)
        objective, self._strata_labels = self._objective(rows, rows.weights)
        strata = rows.beside.get("strata")
        self._strata_names = names_of(native(strata)) if has_names(strata) else None
        # A scorer gets a structured y as it was given, since scikit-survival's want that.
        return objective, rows._replace(y=y) if isinstance(y, np.ndarray) else rows

    def _objective(self, rows: Rows, weights: Vector | None) -> tuple[Cox, list[Any] | None]:
        """With the labels of its strata, in the order of its `baseline_hazards`."""
        start, strata, labels, codes = rows.beside.get("start"), rows.beside.get("strata"), None, None
        if strata is not None:
            labels, codes = ignoring_weightless(partial(as_strata, n_rows=len(rows.y)), rows.weights, strata)
            labels = [labels[k] for k in by_appearance(codes)]
        options = {"sample_weight": weights, "offset": rows.beside.get("offset"), "ties": self.ties}
        time, event = time_and_event(rows.y).T
        start = None if start is None else real_array("start", start)
        return Cox(rows.X, time, event, start, codes, standardize=self.standardize, **options), labels

    def _objective_of(
        self, X: Any, y: Any, sample_weight: Any, offset: Any = None, start: Any = None, strata: Any = None
    ) -> Cox:
        return self._prepare(X, y, sample_weight, offset=offset, start=start, strata=strata)[0]

    def _finish(self, objective: Cox, result: Result) -> Any:
        self.coef_, self.n_iter_, self.dual_gap_ = result.x.copy(), result.nit, result.gap
        self._baselines = list(map(tuple, baseline_hazards(objective, result.x)))
        return self

    @documented
    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """Compute the linear risk scores ``X @ coef_ + offset``.

        Returns
        -------
        ndarray
            A score for each row. A higher one means an earlier event.
        """
        return self._margins(X, offset)

    @documented
    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        start: Any = None,
        strata: Any = None,
    ) -> float:
        """Judge the order of the risk scores. Only rows that are at risk together are compared.

        With no such pair it raises an error, and `CoxRegressionCV` leaves that fold out.

        Parameters
        ----------
        y : array_like
            Two columns (time, event), or a structured array of (event, time) as in scikit-survival.

        Returns
        -------
        float
            Harrell's concordance: the share of pairs in the right order, where 0.5 is chance.
        """
        vectors = {"y": y, "sample_weight": sample_weight, "offset": offset, "start": start, "strata": strata}
        X, y, weights, offset, start, strata = rows_that_count(X, **vectors)
        products, offset, start, strata = self._margin_parts(X, offset=offset, start=start, strata=strata)
        (time, event), risks = time_and_event(y).T, np.asarray(with_offset(products, offset), float)
        return concordance(ranks_of(risks), time, event, start, strata, sample_weight=weights)

    @documented
    def predict_survival(self, X: Any, times: Any, strata: Any = None, *, offset: Any = None) -> Vector:
        """Compute survival curves. A curve is NaN past the last time at risk in its stratum.

        Parameters
        ----------
        times : array_like
            The times at which to read the curves.
        strata : array_like or table, optional
            For a model with strata that are not columns of X: one for each row, or one for all. Each must
            have been in the fit.

        Returns
        -------
        ndarray, shape (N, len(times))
            The probability of no event up to and at each time.
        """
        products, offset, strata = self._margin_parts(X, offset=offset, strata=strata)
        risks = with_offset(products, offset)
        times = one_dimensional("times", np.atleast_1d(real_array("times", times)), None, "")
        if np.isnan(times).any():
            raise ValueError("times contains NaN")
        places, codes = self._places_of(strata, len(risks))
        all_strata = self._baselines() if callable(self._baselines) else self._baselines
        logs = np.array([log_hazards_at(times, *all_strata[place]) for place in places])
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(logs[codes] + risks[:, None]))

    def _places_of(self, strata: Any, n_rows: int) -> tuple[list[int], Any]:
        """Of the distinct `strata` among those of the fit, and of each row among the distinct ones."""
        if strata is not None and self._strata_labels is None:
            raise ValueError("the model was fitted without strata, and must predict without them")
        known = {label: k for k, label in enumerate(self._strata_labels or [None])}
        names, strata = self._strata_names or [], native(gathered(strata))
        if len(names) > 1 and has_names(strata):
            strata = columns_at(strata, places_of(names, names_of(strata), "strata"))
        is_one = np.isscalar(strata) or (isinstance(strata, tuple) and strata in known)
        labels, codes = ([strata], np.zeros(n_rows, int)) if is_one else as_strata(strata, n_rows)
        for label in labels:
            if label not in known:
                raise ValueError(f"strata has the unknown stratum {label!r}, which was not there in fitting")
        return [known[label] for label in labels], codes

    def _event_times(self) -> Vector:
        check_is_fitted(self)
        return np.unique(np.concatenate([times for times, *_ in self._baselines]))


@documented
class CoxRegression(CoxEstimator):
    """The proportional hazards model of `farsa.Cox`, with the penalty of `ElasticNet`.

    Times must be numbers. ``start >= time``, no event at all, and an event that is not 0 or 1 are errors. A
    stratum without events adds nothing to the fit, and its curves stay at 1. A column that is constant within
    each stratum has the coefficient 0, since the baselines have its effect.

    Attributes
    ----------
    coef_
    feature_names_
    n_iter_
    dual_gap_

    Examples
    --------
    >>> from farsa.estimators import CoxRegression
    >>> X, y = [[1], [1], [0], [1], [0]], [[2, 1], [3, 1], [4, 1], [5, 0], [6, 1]]
    >>> model = CoxRegression(0.01).fit(X, y)
    >>> model.predict_survival([[0], [1]], [1, 4]).round(2).tolist()
    [[1.0, 0.59], [1.0, 0.33]]
    """

    def __init__(
        self,
        alpha: float = 1.0,
        l1_ratio: float = 1.0,
        ties: str = "breslow",
        *,
        max_iter: int = 1000,
        tol: float | None = None,
        warm_start: bool = False,
        standardize: bool = False,
        penalty_factor: Any = None,
        bounds: Any = None,
        feature_groups: Any = None,
        offset_column: Any = None,
        start_column: Any = None,
        strata_columns: Any = None,
        concave: str | None = None,
        concavity: float | None = None,
        relax: float = False,
    ) -> None:
        self._keep(locals())

    @documented
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        start: Any = None,
        strata: Any = None,
    ) -> Any:
        """Fit to the rows X and their times.

        Parameters
        ----------
        y : array_like
            Two columns (time, event), or a structured array of (event, time) as in scikit-survival.

        Returns
        -------
        self
            The fitted estimator.
        """
        objective = self._prepare(X, y, sample_weight, offset=offset, start=start, strata=strata)[0]
        first = self._start(1)
        alpha, l1_ratio = nonnegative("alpha", self.alpha), share("l1_ratio", self.l1_ratio)
        return self._finish(objective, self._solve(objective, alpha, l1_ratio, first and first[0][0], None))


@documented
class CoxRegressionCV(CoxEstimator, AlphaSearch):
    """`CoxRegression` with alpha by cross-validation.

    Parameters
    ----------
    eps : float, optional
        The grid's last value over its first. By default 1e-3, or 1e-2 with more coefficients than rows, and
        the grid then goes on as that of `farsa.cross_validate` does.
    scoring : str or callable, optional
        "concordance", or any scorer. The default is the log partial likelihood of `farsa.cross_validate`.

    Attributes
    ----------
    alpha_
    l1_ratio_
    gamma_
    alphas_
    score_path_
    coef_
    feature_names_
    n_iter_
    dual_gap_

    Examples
    --------
    >>> import numpy as np
    >>> from farsa.estimators import CoxRegressionCV
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 5))
    >>> y = np.c_[random.exponential(np.exp(X[:, 3] - X[:, 1])), random.random(200) < 0.8]
    >>> model = CoxRegressionCV(rule="1se").fit(X, y)
    >>> np.flatnonzero(model.coef_).tolist()
    [1, 3]
    """

    _default_label = "log partial likelihood"

    def __init__(
        self,
        *,
        l1_ratio: Any = 1.0,
        ties: str = "breslow",
        eps: float | None = None,
        alphas: Any = 100,
        max_iter: int = 1000,
        tol: float | None = None,
        cv: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
        scoring: Any = None,
        rule: str = "best",
        standardize: bool = False,
        penalty_factor: Any = None,
        bounds: Any = None,
        feature_groups: Any = None,
        offset_column: Any = None,
        start_column: Any = None,
        strata_columns: Any = None,
        concave: str | None = None,
        concavity: float | None = None,
        relax: bool = False,
        max_nonzero: int | None = None,
        seed: int = 0,
    ) -> None:
        self._keep(locals())

    @documented
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        *,
        offset: Any = None,
        start: Any = None,
        strata: Any = None,
        **params: Any,
    ) -> Any:
        """Choose alpha by cross-validation, and fit to all rows.

        Parameters
        ----------
        y : array_like
            Two columns (time, event), or a structured array of (event, time) as in scikit-survival.

        Returns
        -------
        self
            The fitted estimator.
        """
        beside = {"offset": offset, "start": start, "strata": strata, "groups": groups}
        objective, rows = self._prepare(X, y, sample_weight, **beside)
        return self._finish(objective, self._solve_at_best_alpha(objective, rows, params))

    def _end_of_grid(self, rows: Rows) -> tuple[float, bool]:
        default = 1e-2 if self._n_coefficients() > len(rows.y) else DEFAULT_EPS
        return default if self.eps is None else self.eps, self.eps is None

    def _y_to_split(self, y: Any) -> Any:
        """A stratified splitter shares out the events."""
        return time_and_event(y)[:, 1] == 1 if isinstance(self.cv, STRATIFIED) else y

    def _scorer(self) -> Any:
        return type(self).score if self.scoring == "concordance" else super()._scorer()

    def _fold_model(self, rows: Rows, train: Index) -> tuple[Any, Callable[[Vector], None]]:
        """Its baseline hazards are computed only if the scorer reads a curve."""
        weights: Any = np.bincount(train, minlength=len(rows.y)) * (
            1.0 if rows.weights is None else rows.weights
        )
        model, trained = self._plain_copy(), cache(lambda: self._objective(rows, weights)[0])

        def store(x: Vector) -> None:
            model.coef_, model._baselines = x, cache(lambda: baseline_hazards(trained(), x))

        return model, store

    def _score_instead(self, X: Any, y: Any) -> float | None:
        """Rows without a pair to compare have no score."""
        try:
            self.score(X, y)
        except ValueError:
            return np.nan
        return None

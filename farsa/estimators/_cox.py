"""Cox models that minimize the mean negative log partial likelihood + the penalty of `ElasticNet`."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import PredefinedSplit, check_cv
from sklearn.utils.validation import check_is_fitted

from .._api.folds import dealt
from .._api.survival import baselines, concordance
from .._common.checks import Vector, gathered, nonnegative, one_dimensional, real_array, share, whole_number
from .._common.result import Result
from .._data.labels import as_strata
from .._models.cox import Cox
from ._alphas import AlphaSearch
from ._base import LinearEstimator, NamedPenalty
from ._glossary import documented
from ._search import Rows

FORMS_OF_Y = "y must be a structured array of (event, time), or two columns (time, event)"


def time_and_event(y: Any) -> Vector:
    """As two columns."""
    if y is None:
        raise ValueError(f"a Cox model requires y to be passed, but the target y is None; {FORMS_OF_Y}")
    if (fields := getattr(getattr(y := gathered(y), "dtype", None), "names", None)) and len(fields) == 2:
        # Only an event can be boolean, so the other order is understood too.
        event, time = fields[::-1] if y.dtype[1].kind == "b" else fields
        return np.column_stack((real_array("the time in y", y[time]), real_array("the event in y", y[event])))
    if fields or np.ndim(y) != 2 or np.shape(y)[1] != 2:
        raise ValueError(
            f"{FORMS_OF_Y}, but has " + (f"the fields {fields}" if fields else f"shape {np.shape(y)}")
        )
    return real_array("y", y)


class CoxEstimator(NamedPenalty, LinearEstimator):
    fit_intercept, intercept_, _distributes = False, 0.0, False
    _baselines: Any
    _held_risk_sets = None, None  # start and strata for a `score` that is given none, as with `_held_offset`

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _prepare(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, start: Any, strata: Any
    ) -> tuple[Cox, Rows]:
        given, (X, pairs, weights) = X, self._validate(X, time_and_event(y), sample_weight, multi_output=True)
        start = None if start is None else real_array("start", gathered(start))
        options = {"sample_weight": weights, "offset": offset, "standardize": self.standardize}
        labels, codes = (None, None) if strata is None else as_strata(strata, len(pairs))
        objective = Cox(X, pairs[:, 0], pairs[:, 1], start, codes, ties=self.ties, **options)
        self._strata_labels = labels
        # A scorer gets a structured y as it was given, since scikit-survival's want that.
        y, offset = y if isinstance(y, np.ndarray) else pairs, self._checked_offset(offset, len(pairs))
        return objective, Rows(
            given if self._has_levels() else X, y, weights, weights, offset, {}, (start, strata)
        )

    def _store(self, x: Any) -> None:
        self.coef_, self._baselines = x.copy(), None

    def _finish(self, objective: Cox, result: Result) -> Any:
        self.coef_, self.n_iter_, self.dual_gap_ = result.x.copy(), result.nit, result.gap
        self._baselines = baselines(objective, result.x)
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

        Parameters
        ----------
        y : array_like
            Two columns (time, event), or a structured array of (event, time) as in scikit-survival.

        Returns
        -------
        float
            Harrell's concordance: the share of pairs in the right order, where 0.5 is chance.
        """
        risks, (time, event) = self._with_offset(offset).predict(X), time_and_event(y).T
        start = self._held_risk_sets[0] if start is None else start
        strata = self._held_risk_sets[1] if strata is None else strata
        return concordance(np.asarray(risks, float), time, event, start, strata, sample_weight)

    @documented
    def predict_survival(self, X: Any, times: Any, strata: Any = None, *, offset: Any = None) -> Vector:
        """Compute survival curves. A curve is flat after the last event.

        Parameters
        ----------
        times : array_like
            The times at which to read the curves.
        strata : array_like, optional
            For a model with strata: one for each row, or one for all.

        Returns
        -------
        ndarray, shape (N, len(times))
            The probability of no event up to and at each time.
        """
        risks = self._margins(X, offset)
        if self._baselines is None:
            raise ValueError("the models of a search's folds have no baseline hazard")
        times = one_dimensional("times", np.atleast_1d(real_array("times", times)), None, "")
        if np.isnan(times).any():
            raise ValueError("times contains NaN")
        places, codes = self._places_of(strata, len(risks))
        steps = (self._baselines[place] for place in places)
        logs = np.array(
            [np.append(-np.inf, hazards)[at.searchsorted(times, "right")] for at, hazards in steps]
        )
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(logs[codes] + risks[:, None]))

    def _places_of(self, strata: Any, n_rows: int) -> tuple[list[int], Any]:
        """Of the distinct `strata` among those of the fit, and of each row among the distinct ones."""
        if (strata is None) != (self._strata_labels is None):
            fitted = "without" if self._strata_labels is None else "with"
            raise ValueError(f"the model was fitted {fitted} strata, and must predict {fitted} them")
        labels, codes = as_strata([strata] * n_rows if np.isscalar(strata) else strata, n_rows)
        known = {label: k for k, label in enumerate(self._strata_labels or [None])}
        for label in labels:
            if label not in known:
                raise ValueError(f"strata has the unknown stratum {label!r}, which was not there in fitting")
        return [known[label] for label in labels], codes

    def _event_times(self) -> Vector:
        check_is_fitted(self)
        return np.unique(np.concatenate([times for times, _ in self._baselines]))


@documented
class CoxRegression(CoxEstimator):
    """The proportional hazards model of `farsa.Cox`, with the penalty of `ElasticNet`.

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
        objective, first = self._prepare(X, y, sample_weight, offset, start, strata)[0], self._start(1)
        alpha, l1_ratio = nonnegative("alpha", self.alpha), share("l1_ratio", self.l1_ratio)
        return self._finish(objective, self._solve(objective, alpha, l1_ratio, first and first[0][0], None))


@documented
class CoxRegressionCV(CoxEstimator, AlphaSearch):
    """`CoxRegression` with alpha by cross-validation.

    Parameters
    ----------
    eps : float, optional
        The grid's last value over its first: by default 1e-3, or 1e-2 with more coefficients than rows.
    cv : int, splitter or iterable of (train, test) pairs, optional
        The folds. A count, by default five, deals out the events evenly, with a fixed seed.
    scoring : str or callable, optional
        "concordance", or any scorer. The default is the log partial likelihood of `farsa.cross_validate`.

    Attributes
    ----------
    alpha_
    l1_ratio_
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
        groups : array_like, shape (N,), optional
            For the splitter. If `cv` is a count, the rows of one group are held out together.

        Returns
        -------
        self
            The fitted estimator.
        """
        objective, rows = self._prepare(X, y, sample_weight, offset, start, strata)
        return self._finish(
            objective, self._solve_at_best_alpha(objective, rows._replace(metadata=params), groups)
        )

    def _least_share(self, rows: Rows) -> float:
        return (1e-2 if self._n_coefficients() > len(rows.y) else 1e-3) if self.eps is None else self.eps

    def _splitter(self, y: Any, groups: Any) -> Any:
        if not (self.cv is None or isinstance(self.cv, Integral)):
            return super()._splitter(y, groups)
        count, happened = whole_number("cv", 5 if self.cv is None else self.cv, 2), time_and_event(y)[:, 1]
        subjects = np.arange(len(y)) if groups is None else as_strata(groups, len(y), "groups")[1]
        if count > subjects.max() + 1:
            raise ValueError(f"cv is {count}, but there are only {subjects.max() + 1} rows or groups")
        return check_cv(PredefinedSplit(dealt(count, np.bincount(subjects, happened) > 0)[subjects]).split())

    def _scorer(self) -> Any:
        return type(self).score if self.scoring == "concordance" else super()._scorer()

    def _metric(self) -> None:
        return None

    def _score_from_loss(self, losses: Vector, y: Any, weights: Vector | None) -> Vector:
        return -losses

    def _score_instead(self, X: Any, y: Any) -> float | None:
        """Rows without a pair to compare have no score."""
        try:
            self.score(X, y)
        except ValueError:
            return np.nan
        return None

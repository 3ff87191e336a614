"""Classifiers that minimize C * the summed loss + l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2."""

from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from .._common.checks import Vector, gathered, is_dask, nonnegative, one_dimensional, real_array, share
from .._common.lazy import lazy
from .._common.result import Result, split
from .._data.location import by_rows, with_client_of_x
from .._data.rows import class_codes, class_totals, look_up
from .._data.storage import as_returned
from .._models.losses import Logistic
from .._models.multinomial import Multinomial
from ._base import LinearEstimator, dense
from ._glossary import documented
from ._metrics import BINARY_METRICS, CLASS_METRICS, Metric
from ._scoring import routed, scorer_for, takes_weights
from ._search import Choice, CrossValidated, Rows

PENALTIES: dict[Any, Any] = {"l1": 1.0, "l2": 0.0}
DEFAULT_RATIOS = (1.0,)


class Classifier(ClassifierMixin, LinearEstimator):
    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Vector | None, Vector | None]:
        """The checked data, the weights for fitting, and those for scoring, which lack `class_weight`."""
        if self.penalty not in ("deprecated", "elasticnet", "l1", "l2", None):
            raise ValueError(f"penalty must be 'l1', 'l2', 'elasticnet' or None, not {self.penalty!r}")
        X, y, weights = self._validate(X, y, sample_weight)
        if not is_dask(y):
            check_classification_targets(y)
        self.classes_, codes = class_codes(y, len(y))
        if is_dask(y):
            check_classification_targets(self.classes_.repeat(2))  # It warns if most labels are unique.
        if self.class_weight is None:
            return X, y, weights, weights
        by_class = compute_class_weight(self.class_weight, classes=self.classes_, y=self.classes_)
        if self.class_weight == "balanced":
            totals = class_totals(codes, weights, len(self.classes_))
            by_class = totals.mean() / np.where(totals > 0, totals, np.inf)
        factors = by_rows(partial(look_up, by_class), codes, len(y))
        return X, y, factors if weights is None else factors * weights, weights

    def _l1_ratios(self, name: str, given: Any) -> list[float]:
        """`penalty` goes first. None stands for l2, as in scikit-learn."""
        if given is None and self.penalty == "elasticnet":
            raise ValueError(f"{name} must be given when penalty is 'elasticnet'")
        ratios = PENALTIES.get(self.penalty, 0.0 if given is None else given)
        return [share(name, ratio) for ratio in np.atleast_1d(ratios)]

    def _objective(self, X: Any, y: Any, weights: Vector | None, offset: Any) -> Any:
        loss = Logistic if self._n_outputs() == 1 else Multinomial
        return loss(X, y, **self._options(weights, offset))

    def _n_outputs(self) -> int:
        return 1 if len(self.classes_) <= 2 else len(self.classes_)

    def _fit(
        self, X: Any, objective: Any, strength: float, l1_ratio: float, known: Result | None = None
    ) -> int:
        """Returns the number of iterations."""
        start = self._start(self._n_outputs())
        result = self._solve(
            objective, strength, l1_ratio, None if start is None else np.append(*start), known
        )
        if self._n_outputs() > 1 and strength * l1_ratio == 0 and self.bounds is None:
            # Only differences between classes count. scikit-learn has them sum to zero.
            coefficients = result.x[: self._n_outputs() * self._n_coefficients()].reshape(
                self._n_outputs(), -1
            )
            coefficients -= coefficients.mean(axis=0)
        self._store(result.x)
        self._match_precision(X, 1.0)
        return int(result.nit)

    def _strengths(self, values: Any, weights: Vector | None, n_rows: int) -> Any:
        return 1 / (values * (n_rows if weights is None else float(weights.sum())))

    def _store(self, x: Any) -> None:
        outputs = self._n_outputs()
        parts = split(x, outputs, outputs if self.fit_intercept else 0)
        self.coef_, self.intercept_ = np.array(parts[0], ndmin=2), np.array(parts[1], ndmin=1)

    def sparsify(self) -> Any:
        """Store `coef_` as a sparse matrix, and return the estimator."""
        check_is_fitted(self)
        self.coef_ = as_returned(self.coef_)
        return self

    def densify(self) -> Any:
        """Store `coef_` as an array again, and return the estimator."""
        check_is_fitted(self)
        self.coef_ = dense(self.coef_)
        return self

    @documented
    def decision_function(self, X: Any, *, offset: Any = None) -> Any:
        """Compute the margins.

        Returns
        -------
        ndarray
            For each row, the margin of the second class, or one for each of three or more.
        """
        margins = self._margins(X, offset)
        return margins.ravel() if margins.shape[1] == 1 else margins

    def _class_margins(self, X: Any, offset: Any) -> Any:
        margins = self._margins(X, offset)
        return np.c_[np.zeros_like(margins), margins] if margins.shape[1] == 1 else margins

    @documented
    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """Classify the rows.

        Returns
        -------
        ndarray
            The most likely class of each.
        """
        best = self._class_margins(X, offset).argmax(axis=1)
        return self.classes_[best]

    @documented
    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> Any:
        """Judge the predicted classes.

        Returns
        -------
        float
            The accuracy.
        """
        return super(Classifier, self._with_offset(offset)).score(X, gathered(y), gathered(sample_weight))

    @documented
    def predict_proba(self, X: Any, *, offset: Any = None) -> Any:
        """Compute the probabilities of the classes.

        Returns
        -------
        ndarray
            A row for each row of X, in the order of ``classes_``.
        """
        return softmax(self._class_margins(X, offset), axis=1)

    @documented
    def predict_log_proba(self, X: Any, *, offset: Any = None) -> Any:
        """Compute the logarithm of `predict_proba`.

        Returns
        -------
        ndarray
            A row for each row of X, in the order of ``classes_``.
        """
        return log_softmax(self._class_margins(X, offset), axis=1)


def positive(name: str, value: Any) -> float:
    if nonnegative(name, value) == 0:
        raise ValueError(f"{name} must be positive")
    return float(value)


@documented
class LogisticRegression(Classifier):
    """Binary or multinomial logistic regression, as `sklearn.linear_model.LogisticRegression`.

    Parameters
    ----------
    C : float
        The inverse strength of the penalty. For N rows, ``lam = l1_ratio / (C * N)``.
    l1_ratio : float
        The l1 norm's share of the penalty. The default is 1, where scikit-learn has 0.
    verbose
        Accepted as in scikit-learn, and without effect.
    n_jobs
        Accepted as in scikit-learn, and without effect.

    Attributes
    ----------
    coef_
    intercept_
    classes_
    feature_names_
    n_iter_

    Examples
    --------
    >>> import numpy as np
    >>> from farsa.estimators import LogisticRegression
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 5))
    >>> y = 2 * X[:, 1] - 2 * X[:, 3] > random.logistic(size=200)
    >>> model = LogisticRegression(C=0.05).fit(X, y)
    >>> np.flatnonzero(model.coef_).tolist()
    [1, 3]
    """

    def __init__(
        self,
        penalty: str | None = "deprecated",
        *,
        C: float = 1.0,
        l1_ratio: float | None = 1.0,
        dual: bool = False,
        tol: float | None = None,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        random_state: Any = None,
        solver: str = "farsa",
        max_iter: int = 1000,
        verbose: int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
        standardize: bool = False,
        penalty_factor: Any = None,
        bounds: Any = None,
        feature_groups: Any = None,
    ) -> None:
        self._keep(locals())

    @documented
    @with_client_of_x
    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> Any:
        """Fit to the rows X and their labels y.

        Returns
        -------
        self
            The fitted estimator.
        """
        X, y, weights, _ = self._prepare(X, y, sample_weight)
        strength = 0.0 if self.penalty is None else self._strengths(positive("C", self.C), weights, len(y))
        if np.ndim(self.l1_ratio):
            raise TypeError(f"l1_ratio must be a number, not {self.l1_ratio!r}")
        (l1_ratio,) = self._l1_ratios("l1_ratio", self.l1_ratio)
        self.n_iter_ = np.array([self._fit(X, self._objective(X, y, weights, offset), strength, l1_ratio)])
        return self


def in_old_shape(array: Any, ratios_given: bool) -> Any:
    """scikit-learn's old attributes have an axis for l1_ratios only if the user chose them."""
    return array.swapaxes(1, 2) if ratios_given else array[:, 0]


@documented
class LogisticRegressionCV(Classifier, CrossValidated):
    """`LogisticRegression` with C by cross-validation, as `sklearn.linear_model.LogisticRegressionCV`.

    Three or more classes get one joint, multinomial model. The default score is the held-out accuracy.

    Parameters
    ----------
    Cs : int or array_like
        The values of C to try; or how many, on a log grid from 1e-4 to 1e4.
    l1_ratios : array_like
        The l1 norm's shares of the penalty to try. The default is 1 alone.
    refit : bool
        Whether the model is fitted to all rows. If not, it is the mean of the folds' models at the chosen C.
    use_legacy_attributes : bool
        Whether the attributes of the search have scikit-learn's old shapes, with an entry for each class.

    Attributes
    ----------
    C_ : ndarray or float
        The chosen C. With `use_legacy_attributes`, it is repeated for each row of `coef_`.
    l1_ratio_ : ndarray or float
        The chosen l1 share.
    Cs_ : ndarray
        The values of C that were tried.
    scores_ : dict or ndarray
        The held-out scores, by fold and value.
    coef_
    intercept_
    classes_
    feature_names_
    n_iter_

    Examples
    --------
    >>> import numpy as np
    >>> from farsa.estimators import LogisticRegressionCV
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(200, 5))
    >>> y = 2 * X[:, 1] - 2 * X[:, 3] > random.logistic(size=200)
    >>> model = LogisticRegressionCV(Cs=30, scoring="neg_log_loss", rule="1se").fit(X, y)
    >>> np.flatnonzero(model.coef_).tolist()
    [0, 1, 3]
    """

    _default_label = "accuracy"
    C_: Any
    l1_ratio_: Any
    scores_: Any

    def __init__(
        self,
        *,
        Cs: Any = 10,
        l1_ratios: Any = DEFAULT_RATIOS,
        fit_intercept: bool = True,
        cv: Any = None,
        dual: bool = False,
        penalty: str = "deprecated",
        scoring: Any = None,
        solver: str = "farsa",
        tol: float | None = None,
        max_iter: int = 1000,
        class_weight: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        refit: bool = True,
        intercept_scaling: float = 1.0,
        random_state: Any = None,
        use_legacy_attributes: bool = True,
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
        **params: Any,
    ) -> Any:
        """Choose C by cross-validation, and fit to all rows.

        Returns
        -------
        self
            The fitted estimator.
        """
        given, (X, y, weights, held_out) = X, self._prepare(X, y, sample_weight)
        objective, ratios = (
            self._objective(X, y, weights, offset),
            self._l1_ratios("l1_ratios", self.l1_ratios),
        )
        if isinstance(self.Cs, Integral):
            self.Cs_ = np.logspace(-4, 4, int(self.Cs))
        else:
            self.Cs_ = one_dimensional("Cs", real_array("Cs", self.Cs), None, "")
        positive("Cs", self.Cs_.min())
        self.l1_ratios_, grids = np.array(ratios), np.tile(self.Cs_, (len(ratios), 1))
        rows = Rows(
            given if self._has_levels() else X,
            y,
            weights,
            held_out,
            self._checked_offset(offset, len(y)),
            params,
        )
        choice = self._cross_validate(objective, rows, groups, grids, ratios, "C", bool(self.refit))
        C, ratio, _, paths, refitted = choice
        if self.refit:
            self._fit(X, objective, self._strengths(C, weights, len(y)), ratio, refitted)
        else:
            place, chosen = self.Cs_.tolist().index(C), paths[ratios.index(ratio) :: len(ratios)]
            self._store(
                np.mean([found.sparse_coefs[[place]].toarray()[0] for found in chosen if found], axis=0)
            )
            self._match_precision(X, 1.0)
        self._describe(choice)
        return self

    def _default_folds(self, y: Any) -> int:
        """Stratified folds need a class with a row for each."""
        return int(np.clip(np.unique(y, return_counts=True)[1].max(), 2, super()._default_folds(y)))

    def _metric(self) -> Metric | None:
        return self._named_metric(BINARY_METRICS if self._n_outputs() == 1 else CLASS_METRICS)

    def _targets(self, y: Any) -> Any:
        return np.searchsorted(self.classes_, y)

    def _score_instead(self, X: Any, y: Any) -> float | None:
        """Some metrics are not defined for rows that lack a class."""
        return np.nan if len(np.unique(y)) < len(self.classes_) else None

    def _describe(self, choice: Choice) -> None:
        """Set the attributes of the search, in scikit-learn's new shapes or in its old ones."""
        C, ratio, scores, paths, _ = choice
        counts = [np.maximum(found.nits, 1) if found else np.zeros(len(self.Cs_), int) for found in paths]
        self.n_iter_ = np.reshape(counts, scores.shape)
        labels = self.classes_[-len(self.coef_) :] if self.use_legacy_attributes else None
        given = self.l1_ratios is not None and tuple(np.ravel(self.l1_ratios)) != DEFAULT_RATIOS
        self.__dict__.pop("coefs_paths_", None)
        self._fold_paths = [found and found.sparse_coefs for found in paths], scores.shape, labels, given
        if labels is None:
            self.C_, self.l1_ratio_, self.scores_ = C, ratio, scores
            return
        self.C_, self.l1_ratio_ = np.full(len(labels), C), np.full(len(labels), ratio)
        self.scores_ = {label: in_old_shape(scores, given) for label in labels}
        self.n_iter_ = in_old_shape(self.n_iter_, given)[None]

    @lazy
    def coefs_paths_(self) -> Any:
        """The folds' coefficients, as in scikit-learn. They are made dense when they are first asked for."""
        paths, shape, labels, given = self._fold_paths
        outputs, n = self._n_outputs(), self._n_coefficients()
        width = next(found.shape[1] for found in paths if found is not None) // outputs
        coefs = np.full((len(paths), shape[-1], outputs, width), np.nan)
        for table, found in zip(coefs, paths, strict=True):
            if found is not None:
                rows = found.toarray()
                table[..., :n] = rows[:, : outputs * n].reshape(len(rows), outputs, n)
                table[..., n:] = rows[:, outputs * n :].reshape(len(rows), outputs, width - n)
        coefs = coefs.reshape(*shape, outputs, width)
        return (
            coefs
            if labels is None
            else {label: in_old_shape(coefs[..., k, :], given) for k, label in enumerate(labels)}
        )

    @documented
    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, **score_params: Any
    ) -> Any:
        """Judge the predictions by `scoring`.

        Returns
        -------
        float
            The score; by default the accuracy.
        """
        arguments = routed(self, "score", score_params)[1]
        if sample_weight is not None:
            if not takes_weights(self.scoring):
                raise TypeError("score got sample_weight, which its scorer has not requested")
            arguments["sample_weight"] = sample_weight
        return scorer_for(self)(self._plain_copy()._with_offset(offset), X, y, **arguments)

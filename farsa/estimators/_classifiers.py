"""Classifiers that minimize C * the summed loss + l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2."""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from .. import Logistic, Multinomial
from .._common.checks import Vector, is_dask, nonnegative, share
from .._common.result import Result, split
from .._data.labels import plain_labels
from .._data.location import by_rows, with_client_of_x
from .._data.rows import class_codes, class_totals, filled, ignoring_weightless, look_up, require_no_rates
from ._base import LinearEstimator, dense
from ._glossary import documented
from ._rows import Rows
from ._selection import InEffect

PENALTIES: dict[str | None, float] = {"l1": 1.0, "l2": 0.0, None: 0.0}


def is_default(value: Any, default: float) -> bool:
    """scikit-learn has a word for a parameter that is not set."""
    return isinstance(value, (str, Real)) and value in (default, "deprecated")


def classes_of(y: Any) -> tuple[Any, Any]:
    """As `class_codes`, with scikit-learn's check that they are classes."""
    classes, codes = class_codes(y, len(y))
    if len(classes) == 2:
        require_no_rates(*classes.tolist())
    # It warns if most labels are unique.
    check_classification_targets(classes.repeat(2) if is_dask(y) else y)
    return classes, codes


class Classifier(ClassifierMixin, LinearEstimator):
    _stronger = "a smaller C (a larger alpha)"

    @InEffect
    def penalty(self) -> Any:
        """As given, or "l1" if it is not and the l1 share is 1."""
        given, ratio = self.__dict__["penalty"], getattr(self, "l1_ratio_", getattr(self, "l1_ratio", 0))
        is_unset = isinstance(given, str) and given == "deprecated"
        return "l1" if is_unset and np.array_equiv(ratio, 1) else given

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters as they were given."""
        given = {name: self.__dict__[name] for name in ("penalty", "l1_ratio") if name in self.__dict__}
        return {name: given.get(name, value) for name, value in super().get_params(deep).items()}

    def _responses(self, y: Any) -> Any:
        return super()._responses(plain_labels("y", y))

    def _prepare(self, X: Any, y: Any, sample_weight: Any, **beside: Any) -> tuple[Any, Rows, Vector | None]:
        """The objective, the rows, and the objective's weights, which have `class_weight` too.

        A label that only rows without weight have is no class.
        """
        if self.__dict__["penalty"] not in ("deprecated", "elasticnet", *PENALTIES):
            raise ValueError(f"penalty must be 'l1', 'l2', 'elasticnet' or None, not {self.penalty!r}")
        rows = self._training_rows(X, y, sample_weight, {}, **beside)
        y, weights = rows.y, rows.weights
        classes, codes = ignoring_weightless(classes_of, weights, y)
        totals = class_totals(codes, weights, len(classes))
        if weights is not None and not weights.all():
            has_weight = by_rows(partial(look_up, totals > 0), codes, len(y), bool)
            y = by_rows(partial(look_up, classes), filled(codes, has_weight), len(y), classes.dtype)
            (classes, codes), totals = class_codes(y, len(y)), totals[totals > 0]
        self.classes_ = classes
        if self.class_weight is not None:
            if self.class_weight == "balanced":
                by_class = totals.mean() / totals
            else:
                by_class = compute_class_weight(self.class_weight, classes=classes, y=classes)
            factors = by_rows(partial(look_up, by_class), codes, len(y))
            weights = factors if weights is None else factors * weights
        loss = Logistic if self._n_outputs() == 1 else Multinomial
        objective = loss(rows.X, y, **self._options(weights, rows.beside.get("offset")))
        return objective, rows._replace(y=y), weights

    def _objective_of(self, X: Any, y: Any, sample_weight: Any, offset: Any = None) -> Any:
        return self._prepare(X, y, sample_weight, offset=offset)[0]

    def _l1_ratios(self, name: str, given: Any) -> list[float]:
        """`penalty` goes first. None stands for l2, as in scikit-learn."""
        if given is None and self.penalty == "elasticnet":
            raise ValueError(f"{name} must be given when penalty is 'elasticnet'")
        ratios = PENALTIES.get(self.__dict__["penalty"], 0.0 if given is None else given)
        return [share(name, ratio) for ratio in np.atleast_1d(ratios)]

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

    def _store(self, x: Any) -> None:
        outputs = self._n_outputs()
        parts = split(x, outputs, outputs if self.fit_intercept else 0)
        self.coef_, self.intercept_ = np.array(parts[0], ndmin=2), np.array(parts[1], ndmin=1)

    def sparsify(self) -> Any:
        """Store `coef_` as a sparse matrix, and return the estimator."""
        check_is_fitted(self)
        self.coef_ = sp.csr_array(self.coef_)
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
        model, X, y, weights = self._for_scoring(X, y, sample_weight, offset)
        return accuracy_score(y, model.predict(X), sample_weight=weights)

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


def total(weights: Vector | None, rows: Rows) -> float:
    return len(rows.y) if weights is None else float(weights.sum())


@documented
class LogisticRegression(Classifier):
    """Binary or multinomial logistic regression, as `sklearn.linear_model.LogisticRegression`.

    Parameters
    ----------
    C : float
        The inverse strength of the penalty. For N rows, ``lam = l1_ratio / (C * N)``.
    alpha : float
        ``1 / C``, as in scikit-learn 1.10: unlike a regressor's, it is set against the summed loss.
        Give only one of the two.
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

    @InEffect
    def l1_ratio(self) -> Any:
        """As given, unless `penalty` sets it, or there is no penalty."""
        if np.array_equal(self.C, np.inf) or np.array_equal(self.alpha, 0):
            return 0.0
        given, penalty = self.__dict__["l1_ratio"], self.__dict__["penalty"]
        return PENALTIES.get(penalty, given) if isinstance(penalty, str | None) else given

    def __init__(
        self,
        penalty: str | None = "deprecated",
        *,
        C: float = 1.0,
        alpha: float = 1.0,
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
        offset_column: Any = None,
        concave: str | None = None,
        concavity: float | None = None,
        relax: float = False,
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
        if not (is_default(self.C, 1) or is_default(self.alpha, 1)):
            raise ValueError(f"give either alpha or C, not both: they are {self.alpha!r} and {self.C!r}")
        alpha = nonnegative("alpha", self.alpha) if is_default(self.C, 1) else 1 / positive("C", self.C)
        if np.ndim(self.__dict__["l1_ratio"]):
            raise TypeError(f"l1_ratio must be a number, not {self.l1_ratio!r}")
        objective, rows, weights = self._prepare(X, y, sample_weight, offset=offset)
        (l1_ratio,) = self._l1_ratios("l1_ratio", self.l1_ratio)
        strength = 0.0 if self.penalty is None else alpha / total(weights, rows)
        self.n_iter_ = np.array([self._fit(rows.X, objective, strength, l1_ratio)])
        return self

"""Classifiers that minimize C * the summed loss + l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2."""

from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import check_scoring
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._checks import Vector, finite_vector, gathered, is_dask, nonnegative
from .._objectives.losses import Logistic
from .._objectives.multinomial import Multinomial
from .._rows import by_rows, class_codes, class_totals, look_up
from ._base import CrossValidated, LinearEstimator, Weights, share

PENALTIES: dict[Any, Any] = {"l1": 1.0, "l2": 0.0}


class Classifier(ClassifierMixin, LinearEstimator):
    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Weights]:
        """Check the data. The weights for fitting include `class_weight`, and those for scoring do not."""
        if self.penalty not in ("deprecated", "elasticnet", "l1", "l2", None):
            raise ValueError(f"penalty must be 'l1', 'l2', 'elasticnet' or None, not {self.penalty!r}")
        X, y, weights = self._validate(X, y, sample_weight)
        if not is_dask(y):
            check_classification_targets(y)
        self.classes_, codes = class_codes(y, len(y))
        if is_dask(y):
            check_classification_targets(self.classes_.repeat(2))  # It warns if most labels are unique.
        if self.class_weight is None:
            return X, y, (weights, weights)
        by_class = compute_class_weight(self.class_weight, classes=self.classes_, y=self.classes_)
        if self.class_weight == "balanced":
            totals = class_totals(codes, weights, len(self.classes_))
            by_class = totals.mean() / np.where(totals > 0, totals, np.inf)
        factors = by_rows(partial(look_up, by_class), codes, len(y))
        return X, y, (factors if weights is None else factors * weights, weights)

    def _objective(self, X: Any, y: Any, weights: Vector | None) -> Any:
        if len(self.classes_) <= 2:
            return Logistic(X, y, sample_weight=weights, intercept=self.fit_intercept)
        objective = Multinomial(X, y, sample_weight=weights, intercept=self.fit_intercept)
        if missing := np.setdiff1d(self.classes_, objective.classes).tolist():
            raise ValueError(
                f"a training fold lacks the classes {missing}; use a stratified splitter with fewer folds"
            )
        return objective

    def _strengths(self, values: Any, weights: Vector | None, n_rows: int) -> Any:
        return 1 / (values * (n_rows if weights is None else float(weights.sum())))

    def _split(self, x: Vector) -> tuple[Vector, Vector]:
        outputs = 1 if len(self.classes_) <= 2 else len(self.classes_)
        count = outputs * self.n_features_in_
        return x[:count].reshape(outputs, -1).copy(), x[count:].copy() if self.fit_intercept else np.zeros(
            outputs
        )

    def _store(self, x: Vector) -> None:
        self.coef_, self.intercept_ = self._split(x)

    def decision_function(self, X: Any) -> Any:
        """The margins: one for the second class, or one for each of three or more."""
        margins = self._margins(X)
        return margins.ravel() if margins.shape[1] == 1 else margins

    def _class_margins(self, X: Any) -> Any:
        margins = self._margins(X)
        return np.c_[np.zeros(len(margins)), margins] if margins.shape[1] == 1 else margins

    def predict(self, X: Any) -> Any:
        """The most likely class of each row."""
        best = self._class_margins(X).argmax(axis=1)
        return self.classes_[best]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        """The accuracy of the predictions."""
        return super().score(X, gathered(y), gathered(sample_weight))

    def predict_proba(self, X: Any) -> Any:
        """The probability of each class, in the order of `classes_`."""
        return softmax(self._class_margins(X), axis=1)

    def predict_log_proba(self, X: Any) -> Any:
        """The logarithm of `predict_proba`."""
        return log_softmax(self._class_margins(X), axis=1)


def positive(name: str, value: Any) -> float:
    if nonnegative(name, value) == 0:
        raise ValueError(f"{name} must be positive")
    return float(value)


class LogisticRegression(Classifier):
    """Binary or multinomial logistic regression, as `sklearn.linear_model.LogisticRegression`.

    `l1_ratio` is 1 by default, and the intercept is never penalized. `tol` is farsa's: the relative error in
    the objective. `dual`, `intercept_scaling`, `random_state`, `solver`, `verbose` and `n_jobs` are accepted
    and have no effect.
    """

    def __init__(
        self,
        penalty: str | None = "deprecated",
        *,
        C: float = 1.0,
        l1_ratio: float = 1.0,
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
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        """Fit to the rows X and their labels y."""
        X, y, (weights, _) = self._prepare(X, y, sample_weight)
        strength = 0.0 if self.penalty is None else self._strengths(positive("C", self.C), weights, len(y))
        l1_ratio = share("l1_ratio", PENALTIES.get(self.penalty, self.l1_ratio))
        x0 = None
        if self.warm_start and hasattr(self, "coef_"):
            x0 = np.append(self.coef_, self.intercept_ if self.fit_intercept else [])
        result = self._solve(self._objective(X, y, weights), strength, l1_ratio, x0)
        self._store(result.x)
        self.n_iter_ = np.array([max(result.nit, 1)])
        return self


class LogisticRegressionCV(Classifier, CrossValidated):
    """`LogisticRegression` with C by cross-validation, as `sklearn.linear_model.LogisticRegressionCV`.

    Besides, ``rule="1se"`` chooses the smallest C whose mean score is within one standard error of the best.
    With ``refit=False`` the model is the mean of the folds' models at the chosen C.
    """

    _default_label = "accuracy"
    C_: Any
    l1_ratio_: Any
    scores_: Any
    coefs_paths_: Any

    def __init__(
        self,
        *,
        Cs: Any = 10,
        l1_ratios: Any = (1.0,),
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
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Any:
        """Choose C by cross-validation, and fit to all rows. `groups` goes to the splitter."""
        X, y, (weights, held_out) = self._prepare(X, y, sample_weight)
        objective = self._objective(X, y, weights)
        self.Cs_ = (
            np.logspace(-4, 4, int(self.Cs))
            if isinstance(self.Cs, Integral)
            else finite_vector("Cs", self.Cs, None)
        )
        positive("Cs", self.Cs_.min())
        given: Any = PENALTIES.get(self.penalty, self.l1_ratios)
        ratios = [share("l1_ratios", ratio) for ratio in np.atleast_1d(given)]
        self.l1_ratios_, grids = np.array(ratios), np.tile(self.Cs_, (len(ratios), 1))
        C, ratio, scores, paths = self._cross_validate(X, y, (weights, held_out), groups, grids, ratios, "C")
        coefs = np.reshape([found.coefs for found in paths], (*scores.shape, -1))
        if self.refit:
            self._store(self._solve(objective, self._strengths(C, weights, len(y)), ratio).x)
        else:
            self._store(coefs[:, ratios.index(ratio), self.Cs_.tolist().index(C)].mean(axis=0))
        counts = np.maximum(np.reshape([found.nits for found in paths], scores.shape), 1)
        rows = [
            np.column_stack(self._split(x)[: 1 + self.fit_intercept])
            for x in coefs.reshape(-1, coefs.shape[-1])
        ]
        self._describe(C, ratio, scores, np.reshape(rows, (*scores.shape, *rows[0].shape)), counts)
        return self

    def _describe(self, C: float, ratio: float, scores: Vector, coefs: Vector, counts: Any) -> None:
        """Set the attributes of the search, in scikit-learn's new shapes or in its old ones."""
        if not self.use_legacy_attributes:
            self.C_, self.l1_ratio_, self.scores_, self.coefs_paths_, self.n_iter_ = (
                C,
                ratio,
                scores,
                coefs,
                counts,
            )
            return

        def old(array: Any) -> Any:
            return array[:, 0] if array.shape[1] == 1 else array.swapaxes(1, 2)

        labels = self.classes_[-len(self.coef_) :]
        self.C_, self.l1_ratio_ = np.full(len(labels), C), np.full(len(labels), ratio)
        self.scores_ = {label: old(scores) for label in labels}
        self.coefs_paths_ = {label: old(coefs[..., k, :]) for k, label in enumerate(labels)}
        self.n_iter_ = old(counts)[None]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        """The score by `scoring`; by default the accuracy."""
        options = {} if sample_weight is None else {"sample_weight": sample_weight}
        return check_scoring(self, self.scoring or "accuracy")(self, X, y, **options)

"""`LogisticRegressionCV`: its grid of C, and the attributes of its search."""

from numbers import Integral
from typing import Any

import numpy as np

from .._common.checks import Vector, log_grid, nonnegative, one_dimensional, real_array, whole_number
from .._common.lazy import lazy
from ._classifiers import Classifier, is_default, positive, total
from ._glossary import documented
from ._metrics import BINARY_METRICS, CLASS_METRICS, Metric
from ._scoring import routed, scorer_for, takes_weights
from ._search import DEFAULT_EPS, Choice, CrossValidated, Grid

DEFAULT_RATIOS = (1.0,)
# No ridge makes a coefficient zero. As in glmnet, its grid begins as that of this l1 share does.
LEAST_RATIO = 1e-3


def inverse(values: Any) -> Any:
    """Of alpha and C, either of which may be 0 or inf."""
    with np.errstate(divide="ignore"):
        return 1 / np.asarray(values, float)


def in_old_shape(array: Any, ratios_given: bool) -> Any:
    """scikit-learn's old attributes have an axis for l1_ratios only if the user chose them."""
    return array.swapaxes(1, 2) if ratios_given else array[:, 0]


@documented
class LogisticRegressionCV(Classifier, CrossValidated):
    """`LogisticRegression` with C by cross-validation, as `sklearn.linear_model.LogisticRegressionCV`.

    Three or more classes get one joint, multinomial model. C is chosen by the held-out log loss, with
    any `class_weight`, unless `scoring` names another score.

    Parameters
    ----------
    Cs : int or array_like
        The values of C to try; or how many, on a log grid from the largest that makes all coefficients zero
        to 1000 times that. Such a grid goes on as that of `farsa.cross_validate` does.
    alphas : int or array_like
        The same for ``1 / C``, as in scikit-learn 1.10. Give only one of the two.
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
    gamma_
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
    >>> model = LogisticRegressionCV(Cs=30, rule="1se").fit(X, y)
    >>> np.flatnonzero(model.coef_).tolist()
    [0, 1, 3]
    """

    _default_label, _against_sum, _shows_folds = "neg_log_loss", True, True
    C_: Any
    l1_ratio_: Any
    scores_: Any

    def __init__(
        self,
        *,
        Cs: Any = 10,
        alphas: Any = 10,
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
        offset_column: Any = None,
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
        **params: Any,
    ) -> Any:
        """Choose C by cross-validation, and fit to all rows.

        Returns
        -------
        self
            The fitted estimator.
        """
        if self.penalty is None:
            raise ValueError("penalty must not be None: without one, there is no C to choose")
        if self.relax and not self.refit:
            raise ValueError("relax needs refit=True")
        objective, rows, weights = self._prepare(X, y, sample_weight, offset=offset, groups=groups)
        if self.scoring is None:  # Without `class_weight`, the log loss would reward a fit for undoing it.
            rows = rows._replace(weights=weights)
        Cs, given = self._grid(objective, total(weights, rows))
        choice = self._cross_validate(objective, rows, weights, params, given, bool(self.refit))
        self.Cs_ = Cs if choice.shares is None else Cs[0] / choice.shares
        self.l1_ratios_ = np.array(given.l1_ratios)
        self._keep_curve("C", self.Cs_, choice)
        if self.refit:
            strength = float(inverse(self.Cs_[choice.column])) / total(weights, rows)
            self._fit(rows.X, objective, strength, given.l1_ratios[choice.row], choice.refitted)
        else:
            paths = filter(None, choice.paths[choice.row :: len(given.l1_ratios)])
            self._store(
                np.mean([found.sparse_coefs[[choice.column]].toarray()[0] for found in paths], axis=0)
            )
            self._match_precision(rows.X, 1.0)
        self._describe(choice)
        return self

    def _grid(self, objective: Any, weight: float) -> tuple[Vector, Grid]:
        """The values of C, which all l1 shares have in common, and their strengths for this total weight."""
        if not (is_default(self.Cs, 10) or is_default(self.alphas, 10)):
            raise ValueError("give either alphas or Cs, not both")
        name, given = ("alphas", self.alphas) if is_default(self.Cs, 10) else ("Cs", self.Cs)
        ratios = self._l1_ratios("l1_ratios", self.l1_ratios)
        if isinstance(given, Integral):
            least, most = np.maximum([min(ratios), max(ratios)], LEAST_RATIO)
            count, eps = whole_number(name, given, 1), DEFAULT_EPS * least / most
            Cs = inverse(weight * log_grid(self._lam_max(objective) / least, count, eps, "eps"))
        else:
            values = one_dimensional(name, real_array(name, given), None, "")
            (positive if name == "Cs" else nonnegative)(name, values.min())
            Cs = values if name == "Cs" else inverse(values)
        strengths = np.tile(inverse(Cs * weight), (len(ratios), 1))
        return Cs, Grid(strengths, ratios, isinstance(given, Integral), not is_default(given, 10))

    @property
    def alpha_(self) -> float:
        """One over the chosen C."""
        return float(inverse(np.ravel(self.C_)[0]))

    @property
    def alphas_(self) -> Vector:
        """One over each of `Cs_`."""
        return inverse(self.Cs_)

    def _scores_by_loss(self) -> bool:
        return self.scoring is None and self._predicts_as_usual()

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
        C, ratio = float(self.Cs_[choice.column]), float(self.l1_ratios_[choice.row])
        scores, paths = choice.scores, choice.paths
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
                rows[np.isnan(rows[:, 0])] = np.nan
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
            The score; without `scoring`, the accuracy.
        """
        arguments = routed(self, "score", score_params)[1]
        if self.scoring is None:
            return super().score(X, y, sample_weight, offset=offset)
        model, X, y, sample_weight = self._plain_copy()._for_scoring(X, y, sample_weight, offset)
        if sample_weight is not None:
            if not takes_weights(self.scoring):
                raise TypeError("score got sample_weight, which its scorer has not requested")
            arguments["sample_weight"] = sample_weight
        return scorer_for(self)(model, X, y, **arguments)

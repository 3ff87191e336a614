"""Cross-validation along paths: the folds, their scores, and the choice."""

import copy
import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping
from sklearn.utils.parallel import Parallel, delayed

from .._api.path import path
from .._common.checks import Vector
from .._common.deadline import Deadline
from .._common.result import PathResult
from ._base import LinearEstimator, warn_unless_converged
from ._metrics import Metric, path_margins
from ._scoring import requests_of, routed, scorer_for, takes_weights


class Rows(NamedTuple):
    """The data of a search. `metadata` are further arguments of the scorer."""

    X: Any
    y: Any
    fitting_weights: Vector | None
    scoring_weights: Vector | None
    metadata: dict[str, Any]

    def take(self, rows: Any) -> "Rows":
        def part(value: Any) -> Any:
            return np.asarray(value)[rows] if np.shape(value)[:1] == self.y.shape[:1] else value

        metadata = {name: part(value) for name, value in self.metadata.items()}
        weights = part(self.fitting_weights), part(self.scoring_weights)
        return Rows(self.X[rows], self.y[rows], *weights, metadata)


class Choice(NamedTuple):
    value: float
    l1_ratio: float
    scores: Vector  # by fold, l1_ratio and value; NaN for a fold that was left out
    paths: list[PathResult | None]  # by fold and l1_ratio; None for a fold without weight


class CrossValidated(LinearEstimator):
    """A subclass also has `_default_label`, which names its default score."""

    _distributes = False
    __metadata_request__fit = {"groups": False}  # noqa: RUF012  # It is the splitter that asks for them.

    def get_metadata_routing(self) -> Any:
        """Where scikit-learn's routing sends metadata: to this estimator, its splitter and its scorer."""
        splitting = MethodMapping().add(caller="fit", callee="split")
        scoring = MethodMapping().add(caller="fit", callee="score")
        if is_classifier(self):
            scoring.add(caller="score", callee="score")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        router.add(splitter=self.cv if hasattr(self.cv, "split") else None, method_mapping=splitting)
        return router.add(scorer=requests_of(self.scoring), method_mapping=scoring)

    def _strengths(self, values: Vector, weights: Vector | None, n_rows: int) -> Vector:
        """lam + l2 for these values of the estimator's own parameter."""
        return values

    def _default_folds(self, y: Any) -> int:
        return 5

    def _training_objective(self, rows: Rows) -> Any:
        return self._objective(rows.X, rows.y, rows.fitting_weights)

    def _fold(
        self, rows: Rows, split: Any, values: Vector, l1_ratio: float, deadline: Deadline
    ) -> tuple[PathResult | None, Any]:
        """The path on one training set, and its scores on the test set."""
        (train, test), unscored = map(rows.take, split), np.full(len(values), np.nan)
        if not has_weight(train.y, train.fitting_weights):
            return None, unscored
        strengths = self._strengths(values, train.fitting_weights, len(train.y))
        # A path's l2 follows its lam, so a pure ridge takes a lam too small to matter.
        ratio = max(l1_ratio, 1e-30)
        found = path(
            self._training_objective(train),
            strengths * ratio,
            l2_ratio=(1 - ratio) / ratio,
            max_time=deadline,  # type: ignore[arg-type]
            n_threads=None if self.n_jobs in (None, 1) else 1,
            **self._controls(),
        )
        if not has_weight(test.y, test.scoring_weights):
            return found, unscored
        with np.errstate(all="ignore"):
            scores = self._scores_at_once(test, found.sparse_coefs)
            return found, self._scores(test, found.sparse_coefs, deadline) if scores is None else scores

    def _metric(self) -> Metric | None:
        """What `scoring` computes, if that is one of the usual scores. It takes y as `_targets` gives it."""
        raise NotImplementedError

    def _named_metric(self, metrics: dict[str, Metric]) -> Metric | None:
        """None if a user's subclass has predictions of its own, which only a scorer would call."""
        name = self._default_label if self.scoring is None else self.scoring
        methods = (
            getattr(type(self), key, None) for key in ("predict", "predict_proba", "decision_function")
        )
        ours = all(method is None or method.__module__.startswith("farsa.") for method in methods)
        return metrics.get(name) if ours and isinstance(name, str) else None

    def _targets(self, y: Any) -> Any:
        return y.astype(float)

    def _scores_at_once(self, rows: Rows, coefs: Any) -> Vector | None:
        """None leaves them to the scorer: it knows what to do where a metric is not defined."""
        if rows.metadata or (metric := self._metric()) is None:
            return None
        weights = np.ones(len(rows.y)) if rows.scoring_weights is None else rows.scoring_weights
        if not weights.all():  # A row without weight may overflow.
            rows, weights = rows.take(np.flatnonzero(weights)), weights[weights > 0]
        targets, weights = self._targets(rows.y), weights / weights.max()
        batches = path_margins(rows.X, coefs, self._n_outputs())
        scores = np.concatenate([metric(margins, targets, weights) for margins in batches])
        return scores if self.scoring is None or np.isfinite(scores).all() else None

    def _scores(self, rows: Rows, coefs: Any, deadline: Deadline) -> Vector:
        """The scorer's result for each row of the sparse `coefs`."""
        model, scorer, scores = self._plain_copy(), scorer_for(self), np.full(coefs.shape[0], np.nan)
        model.__dict__.pop("feature_names_in_", None)
        weights = {} if rows.scoring_weights is None else {"sample_weight": rows.scoring_weights}
        for i in range(len(scores)):
            if deadline.has_passed():
                break
            model._store(coefs[[i]].toarray()[0])
            try:
                scores[i] = scorer(model, rows.X, rows.y, **weights | rows.metadata)
            except ValueError:
                if (excuse := model._score_instead(rows.X, rows.y)) is None:
                    raise
                scores[i] = excuse
        return scores

    def _plain_copy(self) -> Any:
        """What a scorer gets. Its `score` is the default one, so that the scorer can call that."""
        model = copy.copy(self)
        model.scoring = None
        return model

    def _score_instead(self, X: Any, y: Any) -> float | None:
        """The score of rows that a scorer has refused, if it is no fault of the scorer's."""
        raise NotImplementedError

    def _cross_validate(
        self, rows: Rows, groups: Any, grids: Vector, l1_ratios: list[float], name: str
    ) -> Choice:
        """`rows.metadata` are those that `fit` was given."""
        if self.rule not in ("best", "1se"):
            raise ValueError(f"rule must be 'best' or '1se', not {self.rule!r}")
        for_splitter, for_scorer = routed(self, "fit", rows.metadata)
        rows = rows._replace(metadata=for_scorer)
        if not takes_weights(self.scoring):
            rows = rows._replace(scoring_weights=None)
        folds = self._default_folds(rows.y) if self.cv is None else self.cv
        splitter = check_cv(folds, rows.y, classifier=is_classifier(self))
        extra = {key: value for key, value in for_splitter.items() if key != "groups"}
        splits = list(splitter.split(rows.X, rows.y, for_splitter.get("groups", groups), **extra))

        parallel, deadline = Parallel(self.n_jobs, prefer="threads", verbose=self.verbose), Deadline()
        tasks = [(split, *pair) for split in splits for pair in zip(grids, l1_ratios, strict=True)]
        try:
            paths, flat = zip(*parallel(delayed(self._fold)(rows, *t, deadline) for t in tasks), strict=True)
        finally:
            deadline.cancel()  # Ctrl-C reaches only this thread.
        scores = np.reshape(flat, (len(splits), *grids.shape))
        counted = scored_folds(scores)
        outcomes = (np.concatenate([p[key] for p in paths if p]) for key in ("statuses", "gaps", "funs"))
        warn_unless_converged(self.tol, *outcomes)

        means = counted.mean(axis=0)
        if np.isnan(means).all():
            raise ValueError("the scorer gave NaN for every value")
        row, column = np.unravel_index(np.nanargmax(means), means.shape)
        if self.rule == "1se" and len(counted) > 1 and np.isfinite(means[row, column]):
            error = counted[:, row, column].std(ddof=1) / np.sqrt(len(counted))
            strengths = self._strengths(grids[row], rows.fitting_weights, len(rows.y))
            column = np.where(means[row] >= means[row, column] - error, strengths, -1).argmax()
        label = "score" if callable(self.scoring) else self.scoring or self._default_label
        chosen = float(grids[row, column])
        self._curve = name, grids[row], counted[:, row], chosen, label  # what `plot.cv_curve` draws
        return Choice(chosen, l1_ratios[row], scores, list(paths))


def has_weight(y: Any, weights: Vector | None) -> bool:
    return len(y) > 0 and (weights is None or bool(weights.any()))


def scored_folds(scores: Vector) -> Vector:
    """The scores of the folds that have any."""
    unscored = np.isnan(scores).all(axis=(1, 2))
    cause = "its training or test rows have no weight, or the scorer gave NaN for every value"
    if unscored.all():
        raise ValueError(f"no fold has a score: {cause}")
    for fold in np.flatnonzero(unscored):
        warnings.warn(f"Fold {fold} is left out: {cause}.", stacklevel=4)
    return scores[~unscored]

"""Cross-validation along paths: the folds, their scores, and the choice."""

import copy
import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping
from sklearn.utils.parallel import Parallel, delayed

from .._api.cross_validate import within_one_error
from .._api.folds import Fold, as_fold, held_out_losses, solve_folds
from .._api.job import PathJob
from .._api.path import path
from .._common.checks import Index, Vector
from .._common.deadline import Deadline
from .._common.progress import Progress
from .._common.result import PathResult, Result, Status
from .._data.frames import is_table, rows_of
from ._base import LinearEstimator, warn_unless_converged
from ._metrics import Metric, path_margins
from ._scoring import requests_of, routed, scorer_for, takes_weights


class Rows(NamedTuple):
    """The data of a search. X is the user's table if that has levels. `metadata` go to the scorer."""

    X: Any
    y: Any
    fitting_weights: Vector | None
    scoring_weights: Vector | None
    offset: Vector | None
    metadata: dict[str, Any]
    risk_sets: tuple[Any, Any] = None, None  # a Cox model's start and strata

    def take(self, rows: Any) -> "Rows":
        def part(value: Any) -> Any:
            return np.asarray(value)[rows] if np.shape(value)[:1] == self.y.shape[:1] else value

        metadata = {name: part(value) for name, value in self.metadata.items()}
        X = rows_of(self.X, rows) if is_table(self.X) else self.X[rows]
        weights, (start, strata) = (part(self.fitting_weights), part(self.scoring_weights)), self.risk_sets
        return Rows(X, self.y[rows], *weights, part(self.offset), metadata, (part(start), part(strata)))


class Choice(NamedTuple):
    value: float
    l1_ratio: float
    scores: Vector  # by fold, l1_ratio and value; NaN for a fold that was left out
    paths: list[PathResult | None]  # by fold and l1_ratio; None for a fold without weight
    refitted: Result | None  # the solution for all rows at the chosen value, if it converged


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

    def _threads(self) -> int | None:
        return super()._threads() if self.n_jobs in (None, 1) else int(effective_n_jobs(self.n_jobs))

    def _strengths(self, values: Vector, weights: Vector | None, n_rows: int) -> Vector:
        """lam + l2 for these values of the estimator's own parameter."""
        return values

    def _default_folds(self, y: Any) -> int:
        return 5

    def _splitter(self, y: Any, groups: Any) -> Any:
        cv = self._default_folds(y) if self.cv is None else self.cv
        return check_cv(cv, y, classifier=is_classifier(self))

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

    def _scores_at_once(self, rows: Rows, held_out: Index, coefs: Any) -> Vector | None:
        """None leaves them to the scorer: it knows what to do where a metric is not defined."""
        if rows.metadata or (metric := self._metric()) is None:
            return None
        if rows.scoring_weights is not None:  # A row without weight may overflow.
            held_out = held_out[rows.scoring_weights[held_out] > 0]
        rows = rows.take(held_out)
        weights = np.ones(len(rows.y)) if rows.scoring_weights is None else rows.scoring_weights
        targets, weights = self._targets(rows.y), weights / weights.max()
        X = self._new_rows(rows.X) if self._has_levels() else rows.X
        batches = path_margins(X, coefs, self._n_outputs())
        offset = 0.0 if rows.offset is None else rows.offset.T
        scores = np.concatenate([metric(margins + offset, targets, weights) for margins in batches])
        return scores if self.scoring is None or np.isfinite(scores).all() else None

    def _scores(self, rows: Rows, fold: Fold, coefs: Any, deadline: Deadline) -> Vector:
        """The scorer's result for each row of the sparse `coefs`, on the rows that `fold` holds out."""
        rows = rows.take(fold.held_out())
        model, scorer, scores = self._plain_copy(), self._scorer(), np.full(coefs.shape[0], np.nan)
        model._held_offset, model._held_risk_sets = rows.offset, rows.risk_sets
        if not self._has_levels():
            model.__dict__.pop("feature_names_in_", None)
        weights = {} if rows.scoring_weights is None else {"sample_weight": rows.scoring_weights}
        for i in range(len(scores)):
            if deadline.has_passed():
                break
            model._store(coefs[[i]].toarray()[0])
            try:
                with np.errstate(all="ignore"):
                    scores[i] = scorer(model, rows.X, rows.y, **weights | rows.metadata)
            except ValueError:
                with np.errstate(all="ignore"):
                    excuse = model._score_instead(rows.X, rows.y)
                if excuse is None:
                    raise
                scores[i] = excuse
        return scores

    def _scorer(self) -> Any:
        return scorer_for(self)

    def _plain_copy(self) -> Any:
        """What a scorer gets. Its `score` is the default one, so that the scorer can call that."""
        model = copy.copy(self)
        model.scoring = None
        return model

    def _score_instead(self, X: Any, y: Any) -> float | None:
        """The score of rows that a scorer has refused, if it is no fault of the scorer's."""
        raise NotImplementedError

    def _scores_by_loss(self) -> bool:
        """Whether the score follows from the objective's own loss on the held-out rows."""
        return False

    def _score_from_loss(self, losses: Vector, y: Any, weights: Vector | None) -> Vector:
        raise NotImplementedError

    def _search(
        self,
        objective: Any,
        rows: Rows,
        folds: list[Fold],
        values: Vector,
        l1_ratio: float,
        refit: bool,
        progress: Progress,
    ) -> tuple[PathResult | None, list[PathResult | None], list[Vector]]:
        """For one l1_ratio: the path on all rows if it is to `refit`, and each fold's path and scores."""
        # A path's l2 follows its lam, so a pure ridge takes a lam too small to matter.
        ratio = max(l1_ratio, 1e-30)
        weights = 1.0 if rows.fitting_weights is None else rows.fitting_weights
        lams = ratio * self._strengths(values, rows.fitting_weights, len(rows.y))
        tasks: dict[int, tuple[Fold, Vector]] = {}
        for k, fold in enumerate(folds):
            if (training := fold.counts(held_out=False) * weights).any():
                tasks[k] = fold, ratio * self._strengths(values, training, 0)
        penalty = {"penalty_factor": self._factors(), "l2_ratio": (1 - ratio) / ratio}
        job = PathJob.of(path, objective, lams, **penalty, **self._controls())
        unscored = np.full(len(values), np.nan)

        def scores_of(fold: Fold, trained: Any, found: PathResult) -> Vector | None:
            held_out = fold.held_out()
            if not (len(held_out) if rows.scoring_weights is None else rows.scoring_weights[held_out].any()):
                return unscored
            if self._scores_by_loss():
                losses, shares = held_out_losses(job, fold, trained, found), rows.scoring_weights
                return self._score_from_loss(
                    losses, rows.y[held_out], None if shares is None else shares[held_out]
                )
            with np.errstate(all="ignore"):
                return self._scores_at_once(rows, held_out, job.widened(found.sparse_coefs))

        def judge(fold: Fold, trained: Any, found: PathResult) -> tuple[PathResult | None, Vector | None]:
            scores = scores_of(fold, trained, found)
            return job.present(found), scores

        whole, judged = solve_folds(job, list(tasks.values()), judge, progress, all_rows=refit)
        solved = dict(zip(tasks, judged, strict=True))
        outcomes = [solved.get(k, (None, unscored)) for k in range(len(folds))]
        paths, scores = [found for found, _ in outcomes], [score for _, score in outcomes]
        return whole, paths, self._completed(scores, rows, folds, paths)

    def _completed(self, scores: list[Any], rows: Rows, folds: list[Fold], paths: list[Any]) -> list[Vector]:
        """Have the scorer fill in each fold's scores that are None."""
        left, deadline = [k for k, found in enumerate(scores) if found is None], Deadline()
        calls = [delayed(self._scores)(rows, folds[k], paths[k].sparse_coefs, deadline) for k in left]
        try:
            found = dict(
                zip(left, Parallel(self.n_jobs, prefer="threads")(calls) if left else [], strict=True)
            )
        finally:
            deadline.cancel()  # Ctrl-C reaches only this thread.
        return [found.get(k, score) for k, score in enumerate(scores)]

    def _cross_validate(
        self,
        objective: Any,
        rows: Rows,
        groups: Any,
        grids: Vector,
        l1_ratios: list[float],
        name: str,
        refit: bool = True,
    ) -> Choice:
        """`rows.metadata` are those that `fit` was given."""
        if self.rule not in ("best", "1se"):
            raise ValueError(f"rule must be 'best' or '1se', not {self.rule!r}")
        for_splitter, for_scorer = routed(self, "fit", rows.metadata)
        rows = rows._replace(metadata=for_scorer)
        if not takes_weights(self.scoring):
            rows = rows._replace(scoring_weights=None)
        splitter = self._splitter(rows.y, groups := for_splitter.get("groups", groups))
        extra = {key: value for key, value in for_splitter.items() if key != "groups"}
        splits = splitter.split(rows.X, rows.y, groups, **extra)
        if not (folds := [as_fold(split, len(rows.y)) for split in splits]):
            raise ValueError("cv gave no folds")

        with Progress(sys.stderr if self.verbose else None, grids.size * (len(folds) + refit)) as progress:
            pairs = zip(grids, l1_ratios, strict=True)
            wholes, *searches = zip(
                *(self._search(objective, rows, folds, *pair, refit, progress) for pair in pairs), strict=True
            )
        paths, flat = ([by_ratio[k] for k in range(len(folds)) for by_ratio in part] for part in searches)
        scores = np.reshape(flat, (len(folds), *grids.shape))
        counted = scored_folds(scores)
        outcomes = (np.concatenate([p[key] for p in paths if p]) for key in ("statuses", "gaps", "funs"))
        warn_unless_converged(self.tol, *outcomes)

        means = counted.mean(axis=0)
        if np.isnan(means).all():
            raise ValueError("the scorer gave NaN for every value")
        row, column = divmod(int(np.nanargmax(means)), means.shape[1])
        if self.rule == "1se":
            strengths = self._strengths(grids[row], rows.fitting_weights, len(rows.y))
            column = within_one_error(-counted[:, row], column, strengths)
        label = "score" if callable(self.scoring) else self.scoring or self._default_label
        chosen = float(grids[row, column])
        self._curve = name, grids[row], counted[:, row], chosen, label  # what `plot.cv_curve` draws
        self._path = wholes[row]  # and `plot.coefficient_path`
        return Choice(chosen, l1_ratios[row], scores, paths, point_of(wholes[row], column))


def point_of(found: PathResult | None, i: int) -> Result | None:
    if found is None or found.statuses[i] != Status.SUCCESS:
        return None
    x, gap = found.sparse_coefs[[i]].toarray()[0], None if np.isnan(found.gaps[i]) else float(found.gaps[i])
    return Result(x=x, fun=found.funs[i], gap=gap, status=Status.SUCCESS, nit=int(found.nits[i]))


def scored_folds(scores: Vector) -> Vector:
    """The scores of the folds that have any."""
    unscored = np.isnan(scores).all(axis=(1, 2))
    cause = "its training or test rows have no weight, or the scorer gave NaN for every value"
    if unscored.all():
        raise ValueError(f"no fold has a score: {cause}")
    for fold in np.flatnonzero(unscored):
        warnings.warn(f"Fold {fold} is left out: {cause}.", stacklevel=4)
    return scores[~unscored]

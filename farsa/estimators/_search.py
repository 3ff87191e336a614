"""Cross-validation along paths: the folds, the search, and the choice."""

import inspect
import warnings
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import is_classifier
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping
from sklearn.utils.parallel import Parallel, delayed

from .._api.choice import Pooling, within_one_error
from .._api.folds import Fold, as_fold, counted_folds
from .._api.job import PathJob
from .._api.path import lam_max, path
from .._api.search import End, Paths, Search
from .._common.checks import Index, Vector
from .._common.deadline import Deadline
from .._common.result import PathResult, Result, Status
from .._data.labels import as_strata
from ._fold_scores import FoldScorer, counted_rows
from ._rows import Rows
from ._scoring import requests_of, routed, takes_weights

# The last value of a default grid over its first, before it goes on.
DEFAULT_EPS = 1e-3


class Grid(NamedTuple):
    strengths: Vector  # lam + l2, with a row for each l1 ratio
    l1_ratios: list[float]
    end: End


class Choice(NamedTuple):
    row: int
    column: int
    shares: Vector | None  # if the grid has gone on, its strengths over the first
    scores: Vector  # by fold, l1 ratio and value; NaN for a fold that was left out
    paths: list[PathResult | None]  # by fold and l1 ratio; None for a fold without weight
    refitted: Result | None  # the solution for all rows at the chosen value, if it converged


class CrossValidated(FoldScorer):
    _distributes = False
    _against_sum = False  # as in `Search`
    _shows_folds = False  # whether the folds' coefficients are among the attributes
    __metadata_request__fit = {"groups": False}  # noqa: RUF012  # It is the splitter that asks for them.

    def get_metadata_routing(self) -> Any:
        """Where scikit-learn's routing sends metadata: to this estimator, its splitter and its scorer."""
        splitting = MethodMapping().add(caller="fit", callee="split")
        scoring = MethodMapping().add(caller="fit", callee="score")
        if is_classifier(self):
            scoring.add(caller="score", callee="score")
        # A count of folds asks for groups, as that splitter does.
        splitter = GroupKFold() if self._counts_folds() else self.cv if hasattr(self.cv, "split") else None
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        router.add(splitter=splitter, method_mapping=splitting)
        return router.add(scorer=requests_of(self.scoring), method_mapping=scoring)

    def _threads(self) -> int | None:
        return super()._threads() if self.n_jobs in (None, 1) else int(effective_n_jobs(self.n_jobs))

    def _lam_max(self, objective: Any) -> float:
        return lam_max(objective, penalty_factor=self._factors(), **self._penalty())

    # The folds.

    def _counts_folds(self) -> bool:
        return self.cv is None or isinstance(self.cv, Integral)

    def _default_folds(self, y: Any) -> int:
        return 5

    def _y_to_split(self, y: Any) -> Any:
        return y

    def _folds(self, objective: Any, rows: Rows, metadata: dict[str, Any]) -> list[Fold]:
        """`metadata` are those that are routed to the splitter."""
        metadata, n_rows = dict(metadata), len(rows.y)
        groups = metadata.pop("groups", rows.beside.get("groups"))
        if self._counts_folds():
            subjects = None if groups is None else as_strata(groups, n_rows, "groups")[1]
            count = self._default_folds(rows.y) if self.cv is None else self.cv
            return counted_folds("cv", count, objective, subjects)
        split, arguments = check_cv(self.cv).split, [rows.shown, self._y_to_split(rows.y)]
        try:
            inspect.signature(split).bind(*arguments, groups, **metadata)
            arguments.append(groups)
        except TypeError:
            if groups is not None:
                raise TypeError(
                    "cv takes no groups; pass a count of folds, or a splitter that does"
                ) from None
        if not (folds := [as_fold(pair, n_rows) for pair in split(*arguments, **metadata)]):
            raise ValueError("cv gave no folds")
        return folds

    # The search.

    def _job(self, objective: Any, strengths: Vector, l1_ratio: float) -> PathJob:
        penalty = {
            "penalty_factor": self._factors(),
            "l2_ratio": (1 - l1_ratio) / l1_ratio if l1_ratio else np.inf,
        }
        return PathJob.of(path, objective, (l1_ratio or 1) * strengths, **penalty, **self._controls())

    def _search(
        self, objective: Any, rows: Rows, metadata: dict[str, Any], folds: list[Fold], grid: Grid, refit: bool
    ) -> list[Paths]:
        """For each l1 ratio. A fold's scores are None if it holds out no weight."""
        by_loss, metric = self._scores_by_loss() and not metadata, None if metadata else self._metric()

        def score(fold: Fold, coefs: Any) -> Vector | None:
            if by_loss or metric is None or not len(held_out := counted_rows(fold, rows)):
                return None
            return self._scores_at_once(rows.take(held_out, to_show=False), metric, coefs)

        search = Search(objective, folds, grid.end, refit, self._against_sum, needs_losses=by_loss)
        search.score = None if by_loss and not self._shows_folds else score
        jobs = [self._job(objective, *pair) for pair in zip(grid.strengths, grid.l1_ratios, strict=True)]
        found, deadline = search.run(jobs, bool(self.verbose)), Deadline()
        left = [
            (fold, own)
            for paths in found
            for fold, own in zip(folds, paths.folds, strict=True)
            if own.scores is None and len(counted_rows(fold, rows))
        ]
        calls = (
            delayed(self._scores)(objective, rows, metadata, fold, own.path.sparse_coefs, deadline)
            for fold, own in left
        )
        try:
            if by_loss or not left:
                scores = [self._score_from_loss(own) for _, own in left]
            else:
                scores = Parallel(self.n_jobs, prefer="threads")(calls)
        finally:
            deadline.cancel()  # Ctrl-C reaches only this thread.
        for (_, own), own_scores in zip(left, scores, strict=True):
            own.scores = own_scores
        return found

    def _cross_validate(
        self,
        objective: Any,
        rows: Rows,
        weights: Vector | None,
        params: dict[str, Any],
        grid: Grid,
        refit: bool = True,
    ) -> Choice:
        """`weights` are those of the objective, and `params` the metadata that `fit` was given."""
        if self.rule not in ("best", "1se"):
            raise ValueError(f"rule must be 'best' or '1se', not {self.rule!r}")
        for_splitter, for_scorer = routed(self, "fit", params)
        folds = self._folds(objective, rows, for_splitter)
        rows = rows if takes_weights(self.scoring) else rows._replace(weights=None)
        counts = 1 if weights is None else weights
        trained = [k for k, fold in enumerate(folds) if (fold.counts(held_out=False) * counts).any()]
        found = self._search(objective, rows, for_scorer, [folds[k] for k in trained], grid, refit)

        scores = np.full((len(folds), len(found), len(found[0].lams)), np.nan)
        paths, least = np.full(scores.shape[:2], None), np.zeros(len(folds))
        for row, by_ratio in enumerate(found):
            for k, own in zip(trained, by_ratio.folds, strict=True):
                scores[k, row], paths[k, row] = np.nan if own.scores is None else own.scores, own.path
                least[k] = self._least_in_score(own)
        counted = scored_folds(scores)
        self._warn_unless_converged(
            *(np.concatenate([p[key] for p in paths.flat if p]) for key in ("statuses", "gaps", "funs"))
        )
        pooling = Pooling.of(
            [folds[k] for k in counted], np.ones(len(rows.y)) if rows.weights is None else rows.weights
        )
        if np.isnan(means := pooling.means(scores[counted])).all():
            raise ValueError("the scorer gave NaN for every value")
        row, column = divmod(int(np.nanargmax(means)), means.shape[1])
        errors, lams = pooling.standard_errors(scores[counted, row] + least[counted, None]), found[row].lams
        if self.rule == "1se":
            column = within_one_error(-means[row], errors, column, lams)
        # What `plot.cv_curve` and `plot.coefficient_path` draw.
        self._summary, self._path = (means[row], errors), found[row].whole if refit else None
        shares = lams / lams[0] if found[row].has_gone_on else None
        return Choice(row, column, shares, scores, paths.ravel().tolist(), point_of(self._path, column))

    def _keep_curve(self, name: str, values: Vector, choice: Choice) -> None:
        """For the plots. `values` are those of the parameter `name`, at the chosen l1 ratio."""
        label = "score" if callable(self.scoring) else self.scoring or self._default_label
        scores = choice.scores[~np.isnan(choice.scores).all(axis=(1, 2)), choice.row]
        self._curve = name, values, scores, float(values[choice.column]), label


def point_of(found: PathResult | None, i: int) -> Result | None:
    if found is None or found.statuses[i] != Status.SUCCESS:
        return None
    x, gap = found.sparse_coefs[[i]].toarray()[0], None if np.isnan(found.gaps[i]) else float(found.gaps[i])
    return Result(x=x, fun=found.funs[i], gap=gap, status=Status.SUCCESS, nit=int(found.nits[i]))


def scored_folds(scores: Vector) -> Index:
    """Those that have any score."""
    unscored = np.isnan(scores).all(axis=(1, 2))
    cause = "its training or test rows have no weight, or the scorer gave NaN for every value"
    if unscored.all():
        raise ValueError(f"no fold has a score: {cause}")
    for fold in np.flatnonzero(unscored):
        warnings.warn(f"Fold {fold} is left out: {cause}.", stacklevel=4)
    return np.flatnonzero(~unscored)

"""What the CV estimators share: scikit-learn's `cv`, l1 ratios and `rule`, put to `cross_validate`."""

import inspect
import warnings
from functools import partial
from itertools import compress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import is_classifier
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

from .. import CVResult, cross_validate, lam_max
from .._common.checks import Mask, Vector, can_go_on, spread_places, whole_number
from .._common.result import PathResult, Result, Status
from .._data.folds import as_fold
from .._data.labels import as_strata
from ._fold_scores import FoldScorer
from ._rows import Rows
from ._scoring import requests_of, routed, takes_weights

# The last value of a default grid over its first, before it goes on.
DEFAULT_EPS = 1e-3
NO_SCORE = "its training or test rows have no weight, or the scorer gave NaN for every value"


class Grid(NamedTuple):
    strengths: Vector  # lam + l2, with a row for each l1 ratio
    l1_ratios: list[float]
    may_go_on: bool = False
    is_counted: bool = False  # whether it keeps its number of values if it does


class Choice(NamedTuple):
    row: int
    column: int
    shares: Vector | None  # if the grid has gone on, its strengths over the first
    scores: Vector  # by fold, l1 ratio and value; NaN for a fold that was left out
    paths: list[PathResult | None]  # by fold and l1 ratio; None for a fold without weight
    refitted: Result | None  # the solution for all rows at the chosen value, if it converged


class CrossValidated(FoldScorer):
    _distributes = False
    _against_sum = False  # as in `cross_validate`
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

    def _folds(
        self, rows: Rows, fitted: Vector, judged: Vector, metadata: dict[str, Any]
    ) -> tuple[dict[str, Any], Mask]:
        """The arguments of `cross_validate`, and which folds it gets: those with weight on both sides.

        Rows are `fitted` and `judged` with these weights. `metadata` are routed to the splitter.
        """
        metadata, n_rows = dict(metadata), len(rows.y)
        groups = metadata.pop("groups", rows.beside.get("groups"))
        if self._counts_folds():
            count = self._default_folds(rows.y) if self.cv is None else whole_number("cv", self.cv, 2)
            subjects = None if groups is None else as_strata(groups, n_rows, "groups")[1]
            return {"folds": count, "row_groups": subjects}, np.ones(count, bool)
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
        pairs = [(fold.training(), fold.held_out()) for fold in folds]
        used = np.array([fitted[train].any() and judged[test].any() for train, test in pairs])
        if not used.any():
            raise ValueError(f"no fold has a score: {NO_SCORE}")
        return {"folds": list(compress(pairs, used))}, used

    # The search.

    def _search(self, objective: Any, grid: Grid, arguments: dict[str, Any]) -> list[CVResult]:
        """For each l1 ratio. All get as far as the grid that goes furthest."""

        def run(row: int, shares: Vector | None, **more: Any) -> CVResult:
            ratio, strengths = grid.l1_ratios[row], grid.strengths[row]
            lams = (ratio or 1) * (strengths if shares is None else strengths[0] * shares)
            l2_ratio = (1 - ratio) / ratio if ratio else np.inf
            return cross_validate(objective, lams, l2_ratio=l2_ratio, **more, **arguments)

        (n_ratios, count), shares = grid.strengths.shape, None
        found: dict[int, CVResult] = {}
        if not (grid.may_go_on and can_go_on(grid.strengths[0])):
            return [run(row, None) for row in range(n_ratios)]
        if n_ratios == 1 and grid.is_counted:
            return [run(0, None, extend=True, n_lams=count)]
        for row in np.argsort(grid.l1_ratios).tolist():  # The least begins highest, and has furthest to go.
            last = run(row, shares, extend=True)
            if len(last.lams) > (count if shares is None else len(shares)):
                shares, found = last.lams / last.lams[0], {}
            found[row] = last
        if shares is not None and grid.is_counted:
            shares, found = shares[spread_places(len(shares), count)], {}
        return [found.get(row) or run(row, shares) for row in range(n_ratios)]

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
        by_loss, ones = self._scores_by_loss() and not for_scorer, np.ones(len(rows.y))
        judged = rows.weights if rows.weights is not None and takes_weights(self.scoring) else ones
        arguments, used = self._folds(rows, ones if weights is None else weights, judged, for_splitter)
        arguments |= self._controls() | {"penalty_factor": self._factors(), "verbose": bool(self.verbose)}
        arguments |= {"against_sum": self._against_sum, "keep": self._shows_folds}
        if not by_loss:
            arguments |= {"scorer": partial(self._fold_scores, rows, for_scorer), "score_weight": judged}
        found = self._search(objective, grid, arguments)

        scores = np.full((len(used), len(found), len(found[0].lams)), np.nan)
        paths, (means, errors) = np.full(scores.shape[:2], None), np.empty((2, *scores.shape[1:]))
        for row, own in enumerate(found):
            paths[used, row] = np.fromiter(own.fold_paths, object)
            if by_loss:
                scores[used, row], errors[row] = self._scores_from_losses(own)
                means[row] = np.average(scores[used, row], axis=0, weights=own.fold_weights)
            else:
                scores[used, row], means[row], errors[row] = own.scores, own.mean_scores, own.standard_errors
        self._warn_unless_converged(
            *([p[key] for p in paths[used].flat] for key in ("statuses", "gaps", "funs"))
        )
        best = found[row := best_ratio(scores, means)]
        column = int((best.lams == best[f"lam_{self.rule}"]).argmax())
        # What `plot.cv_curve` and `plot.coefficient_path` draw.
        self._summary, self._path = (means[row], errors[row]), best.path if refit else None
        has_gone_on = best.lams[-1] < (grid.l1_ratios[row] or 1) * grid.strengths[row, -1]
        shares = best.lams / best.lams[0] if has_gone_on else None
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


def best_ratio(scores: Vector, means: Vector) -> int:
    """Of those that have a score in each fold in which any has one."""
    is_scored: Any = ~np.isnan(scores).all(axis=2)
    if not is_scored.any():
        raise ValueError(f"no fold has a score: {NO_SCORE}")
    for fold in np.flatnonzero(~is_scored.any(axis=1)):
        warnings.warn(f"Fold {fold} is left out: {NO_SCORE}.", stacklevel=4)
    means = np.where(is_scored[is_scored.any(axis=1)].all(axis=0)[:, None], means, np.nan)
    if np.isnan(means).all():
        raise ValueError("the scorer gave NaN for every value")
    return int(np.nanargmax(means)) // means.shape[1]

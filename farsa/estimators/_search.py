"""What the CV estimators share: scikit-learn's `cv`, l1 ratios and `rule`, put to `cross_validate`."""

import inspect
import warnings
from functools import partial
from itertools import compress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from joblib import effective_n_jobs
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

from .. import CVResult, cross_validate, lam_max
from .._common.checks import Index, Mask, Vector, can_go_on, spread_places, whole_number
from .._common.result import PathResult, Result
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

    def lams(self, row: int, shares: Vector | None) -> Vector:
        strengths = self.strengths[row]
        return (self.l1_ratios[row] or 1) * (strengths if shares is None else strengths[0] * shares)


class Choice(NamedTuple):
    row: int
    column: int
    shares: Vector | None  # if the grid has gone on, its strengths over the first
    scores: Vector  # by fold, l1 ratio and value; NaN for a fold that was left out
    places: Index  # the values that the chosen l1 ratio has got to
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

    def _refit_share(self) -> float:
        return 1 - self.gamma_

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
            return {"folds": count, "row_groups": subjects, "seed": self.seed}, np.ones(count, bool)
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

    def _search(self, objective: Any, grid: Grid, arguments: dict[str, Any]) -> tuple[list[CVResult], Any]:
        """For each l1 ratio; and the `shares` of a grid that has gone on, which it then has for all."""

        def run(row: int, shares: Vector | None, **more: Any) -> CVResult:
            l2_ratio = (1 - ratio) / ratio if (ratio := grid.l1_ratios[row]) else np.inf
            return cross_validate(objective, grid.lams(row, shares), l2_ratio=l2_ratio, **more, **arguments)

        (n_ratios, count), shares = grid.strengths.shape, None
        found: dict[int, CVResult] = {}
        may_go_on = grid.may_go_on and can_go_on(grid.strengths[0])
        thinning = {"n_lams": count} if n_ratios == 1 and grid.is_counted else {}
        # The least ratio begins highest, and has furthest to go.
        for row in np.argsort(grid.l1_ratios).tolist() if may_go_on else ():
            last = run(row, shares, extend=True, **thinning)
            if last.lams[-1] < grid.lams(row, shares)[-1]:
                shares, found = last.lams / last.lams[0], {}
            found[row] = last
        if shares is not None and grid.is_counted and not thinning:
            shares, found = shares[spread_places(len(shares), count)], {}
        return [found.get(row) or run(row, shares) for row in range(n_ratios)], shares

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
        arguments |= {"relax": self.relax, "max_nonzero": self.max_nonzero}
        if not by_loss:
            arguments |= {"scorer": partial(self._fold_scores, rows, for_scorer), "score_weight": judged}
        found, shares = self._search(objective, grid, arguments)

        scores = np.full((len(used), len(found), width := len(grid.lams(0, shares))), np.nan)
        paths, (means, errors) = np.full(scores.shape[:2], None), np.full((2, *scores.shape[1:]), np.nan)
        places = [
            np.flatnonzero(grid.lams(row, shares) >= own.lams.min() * (1 - 1e-12))
            for row, own in enumerate(found)
        ]
        for row, (own, some) in enumerate(zip(found, places, strict=True)):
            paths[used, row] = np.fromiter((padded(path, some, width) for path in own.fold_paths), object)
            if by_loss:
                own_scores, errors[row, some] = self._scores_from_losses(own)
                means[row, some] = np.average(own_scores, axis=0, weights=own.fold_weights)
            else:
                own_scores = own.scores
                means[row, some] = own.mean_scores
                errors[row, some] = own.standard_errors
            scores[np.flatnonzero(used)[:, None], row, some] = own_scores
        keys = "statuses", "gaps", "funs"
        self._warn_unless_converged(*(np.concatenate([p[key] for p in paths[used].flat]) for key in keys))
        warn_if_cut_short(found, best := found[row := best_ratio(scores, means)])
        column = int((some := places[row])[(best.lams == best[f"lam_{self.rule}"]).argmax()])
        self.gamma_, chosen = best.get(f"gamma_{self.rule}", 1.0), best.result(self.rule)
        # What `plot.cv_curve` and `plot.coefficient_path` draw.
        self._summary, self._path = (means[row, some], errors[row, some]), best.path if refit else None
        return Choice(
            row, column, shares, scores, some, paths.ravel().tolist(), chosen if chosen.success else None
        )

    def _keep_curve(self, name: str, values: Vector, choice: Choice) -> None:
        """For the plots. `values` are those of the parameter `name`, at the chosen l1 ratio."""
        label = "score" if callable(self.scoring) else self.scoring or self._default_label
        scores = choice.scores[~np.isnan(choice.scores).all(axis=(1, 2)), choice.row][:, choice.places]
        self._curve = name, values[choice.places], scores, float(values[choice.column]), label


def warn_if_cut_short(found: list[CVResult], best: CVResult) -> None:
    if any(not own.refits.success for own in found if "refits" in own):
        words = "A refit did not converge, so the relaxed models were tried only for larger penalties."
        warnings.warn(words, ConvergenceWarning, stacklevel=5)
    counts = np.diff(best.path.sparse_coefs.indptr)
    if "separated_at" in best.path and counts[best.lams == best.lam_best][0] == counts.max():
        words = "The best fit is the last before the nonzeros separate the rows. Lower the l1 share."
        warnings.warn(words, ConvergenceWarning, stacklevel=5)


def padded(found: PathResult, places: Index, width: int) -> PathResult:
    """A fold's counts and coefficients on the whole grid. A value that it has not got to begins with NaN."""
    if len(places) == width:
        return found
    sources = np.full(width, len(places))
    sources[places] = np.arange(len(places))
    found = PathResult(found, nits=np.append(found.nits, 0)[sources])
    if "sparse_coefs" in found:
        unknown = sp.csr_array(([np.nan], ([0], [0])), (1, found.sparse_coefs.shape[1]))
        found.sparse_coefs = sp.csr_array(sp.vstack((found.sparse_coefs, unknown)))[sources]
    return found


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

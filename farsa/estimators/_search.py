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
from .._common.checks import Mask, Vector, nonnegative, whole_number
from .._common.result import PathResult, Result, Status
from .._data.folds import as_fold
from ._fold_scores import FoldScorer
from ._rows import Rows
from ._scoring import requests_of, routed

# The last value of a default grid over its first, before it goes on.
DEFAULT_EPS = 1e-3
NO_SCORE = "its training or test rows have no weight, or the scorer gave NaN for every value"


class Grid(NamedTuple):
    strengths: Vector  # lam + l2, with a row for each l1 ratio
    l1_ratios: list[float]
    may_go_on: bool = False
    is_counted: bool = False  # whether it keeps its number of values if it does


def log_grid(largest: float, count: int, eps: float) -> Vector:
    if not 0 < nonnegative("eps", eps) <= 1:
        raise ValueError(f"eps must lie in (0, 1], but is {eps}")
    return (largest or 1.0) * np.geomspace(1, eps, count)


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
        self, rows: Rows, weights: Vector | None, metadata: dict[str, Any]
    ) -> tuple[dict[str, Any], Mask]:
        """The arguments of `cross_validate`, and which folds it gets: those with weight on both sides.

        `metadata` are those that are routed to the splitter.
        """
        metadata, n_rows = dict(metadata), len(rows.y)
        groups = metadata.pop("groups", rows.beside.get("groups"))
        if self._counts_folds():
            count = self._default_folds(rows.y) if self.cv is None else whole_number("cv", self.cv, 2)
            return {"folds": count, "row_groups": groups}, np.ones(count, bool)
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
        pairs, counts = (
            [(f.training(), f.held_out()) for f in folds],
            np.ones(n_rows) if weights is None else weights,
        )
        if not (
            used := np.array([counts[train].any() and counts[test].any() for train, test in pairs])
        ).any():
            raise ValueError(f"no fold has a score: {NO_SCORE}")
        return {"folds": list(compress(pairs, used))}, used

    # The search.

    def _search(self, objective: Any, grid: Grid, arguments: dict[str, Any]) -> list[CVResult]:
        """For each l1 ratio. All get as far as the grid that goes furthest."""

        def run(strengths: Vector, ratio: float, extend: bool) -> CVResult:
            more: Any = {"extend": extend, "l2_ratio": (1 - ratio) / ratio if ratio else np.inf}
            return cross_validate(objective, (ratio or 1) * strengths, **more, **arguments)

        if not grid.may_go_on:
            return [run(*pair, False) for pair in zip(grid.strengths, grid.l1_ratios, strict=True)]
        arguments, shares = (
            arguments | {"n_lams": grid.strengths.shape[1]} if grid.is_counted else arguments,
            None,
        )
        found: list[CVResult] = []
        for strengths, ratio in zip(grid.strengths, grid.l1_ratios, strict=True):
            given = strengths if shares is None else strengths[0] * shares
            if (last := run(given, ratio, True)).lams[-1] < (ratio or 1) * given[-1]:
                shares, found = last.lams / last.lams[0], [CVResult()] * len(found)
            found.append(last)
        rows = zip(found, grid.strengths, grid.l1_ratios, strict=True)
        return [own or run(strengths[0] * shares, ratio, False) for own, strengths, ratio in rows]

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
        arguments, used = self._folds(rows, weights, for_splitter)
        arguments |= {
            "against_sum": self._against_sum,
            "keep": self._shows_folds,
            "verbose": bool(self.verbose),
        }
        if for_scorer or not self._scores_by_loss():
            arguments["scorer"] = partial(self._fold_scores, rows, for_scorer)
        found = self._search(
            objective, grid, arguments | {"penalty_factor": self._factors()} | self._controls()
        )

        scores = np.full((len(used), len(found), len(found[0].lams)), np.nan)
        paths, summaries = np.full(scores.shape[:2], None), []
        for row, own in enumerate(found):
            paths[used, row] = np.fromiter(own.fold_paths, object)
            if "scores" in own:
                scores[used, row], means, errors = own.scores, own.mean_scores, own.standard_errors
            else:
                scores[used, row], errors = self._scores_from_losses(own)
                means = np.average(scores[used, row], axis=0, weights=own.fold_weights)
            summaries.append((means, errors))
        for fold in np.flatnonzero(np.isnan(scores).all(axis=(1, 2))):
            warnings.warn(f"Fold {fold} is left out: {NO_SCORE}.", stacklevel=3)
        self._warn_unless_converged(
            *([p[key] for p in paths[used].flat] for key in ("statuses", "gaps", "funs"))
        )
        best = found[row := int(np.argmax([np.nanmax(means) for means, _ in summaries]))]
        column = int((best.lams == best[f"lam_{self.rule}"]).argmax())
        # What `plot.cv_curve` and `plot.coefficient_path` draw.
        self._summary, self._path = summaries[row], best.path if refit else None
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

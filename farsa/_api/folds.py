"""The folds of a cross-validation, and their paths."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import numpy as np

from .._common.checks import Index, Vector, gathered, whole_number
from .._common.process import in_threads
from .._common.progress import Progress
from .._common.result import PathResult
from .._data.folds import Fold, as_fold, dealt, numbered, packed
from .._data.labels import as_strata
from .._data.matrix import BaseMatrix
from .._data.rows import normalized
from .._data.together import require_fixed_order
from .._kernels.operators import dot
from .._models.model import Model
from .._models.shared_gram import can_share, gram_of, n_columns, with_gram
from .._tuning import MOST_DENSE
from .job import PathJob

Outcome = TypeVar("Outcome")


def counted_folds(count: Any, model: Model, groups: Index | None, seed: Any) -> list[Fold]:
    """Rows without weight change no other row's fold.

    `groups` has a number for each row. A group is dealt out whole, as of the rarest stratum in it.
    """
    counted, strata = model._given_weights() > 0, model._strata()
    strata = np.zeros(np.count_nonzero(counted), np.int8) if strata is None else strata[counted]
    if groups is not None:
        members, rarities = np.unique(groups[counted], return_inverse=True)[1], np.bincount(strata).argsort()
        rarest = np.full(members.max() + 1, len(rarities))
        np.minimum.at(rarest, members, rarities.argsort()[strata])
        strata = rarest
    if whole_number("folds", count, 2) > len(strata):
        units = f"rows count (n_samples={len(strata)})" if groups is None else "groups count"
        raise ValueError(f"there are to be {count} folds, but only {len(strata)} {units}")
    numbers = np.zeros(len(counted), np.min_scalar_type(count))
    if groups is None:
        numbers[counted] = dealt(count, strata, seed)
    else:
        numbers[counted] = packed(count, strata, np.bincount(members), seed)[members]
    return [Fold(len(numbers), numbers, number) for number in range(count)]


def as_folds(folds: Any, model: Model, row_groups: Any = None, seed: Any = 0) -> list[Fold]:
    """The arguments of `cross_validate`, checked."""
    require_fixed_order({"folds": folds, "row_groups": row_groups}, "the model")
    n_rows, folds = len(model._given_weights()), gathered(folds)
    folds = folds[()] if isinstance(folds, np.ndarray) else folds
    if isinstance(folds, (str, bool)) or not isinstance(folds, (int, np.integer, Iterable)):
        raise TypeError(
            f"folds must be a count, a fold number for each row, or (train, test) pairs, not {folds!r}"
        )
    if isinstance(folds, (int, np.integer)):
        groups = None if row_groups is None else as_strata(row_groups, n_rows, "row_groups")[1]
        return counted_folds(folds, model, groups, seed)
    if row_groups is not None:
        raise ValueError("row_groups needs a count of folds: these folds say where each row goes")
    items = np.asarray(folds) if hasattr(folds, "__array__") else list(folds)
    if len(items) and isinstance(items[0], (tuple, list, np.ndarray)) and len(items[0]) == 2:
        return numbered([as_fold(pair, n_rows) for pair in items])
    numbers = np.asarray(items)
    if numbers.shape != (n_rows,):
        raise ValueError(
            f"folds must have a number for each of the {n_rows} rows, but has shape {numbers.shape}"
        )
    if numbers.dtype.kind not in "biuf" or (numbers.dtype.kind == "f" and not np.isfinite(numbers).all()):
        raise ValueError(
            "folds must hold finite numbers; for labels of rows that belong together, use row_groups"
        )
    if len(distinct := np.unique(numbers)) < 2:
        raise ValueError("folds has only one fold; it needs two")
    return [Fold(n_rows, numbers, number) for number in distinct]


def threads_for(job: PathJob) -> int:
    """For its folds. A cluster has threads of its own, and a user's operator may not allow any."""
    matrix = cast(Model, job.problem)._matrix
    return job.request.n_threads if isinstance(matrix, BaseMatrix) and matrix.is_local else 1


def solve_folds(
    job: PathJob,
    tasks: list[tuple[Fold | None, Vector]],
    judge: Callable[[Fold, Model, PathResult], Outcome],
    progress: Progress,
    starts: list[Any] | None,
) -> list[Outcome | PathResult]:
    """For each fold with its lams, what `judge` keeps of its path; and for None, the path on all rows.

    The judge gets the model on the training rows, and the path in its coordinates: those of `job.problem`.
    `starts` are as for `PathJob.solve`.
    """
    weights = cast(Vector, normalized(cast(Model, job.problem)._given_weights()))
    if job.can_narrow():  # A slope on a share of the weight can be larger by the inverse of that share.
        shares = [1.0 if fold is None else training_share(fold, weights) for fold, _ in tasks]
        job.narrow(min(share * float(lams.min()) for share, (_, lams) in zip(shares, tasks, strict=True)))
    model = cast(Model, job.problem)
    at_once = threads_for(job)
    folds, grams = [fold for fold, _ in tasks if fold], None
    if folds and folds[0].numbers is not None and can_share(model, len(folds), len(job.lams)):
        grams = SharedGrams(job, folds, weights, at_once)
    del weights

    def solve(number: int, n_threads: int) -> Any:
        fold, lams = tasks[number]
        trained = model if fold is None else model._on_rows(fold.counts(held_out=False))
        trained = grams.given_to(trained, fold, n_threads) if grams else trained
        start = starts[number] if starts else None
        found = job.solve(
            trained, lams, n_threads, fold is None, lambda lam, count: progress.advance("", count), start
        )
        return job.finish(found) if fold is None else judge(fold, trained, found)

    return in_threads(solve, len(tasks), at_once, job.deadline)


class SharedGrams:
    """For least squares on `folds` that hold out each row once.

    If there is memory for all folds' parts, the whole is their sum. Else each is made when it is needed.
    """

    def __init__(self, job: PathJob, folds: list[Fold], weights: Vector, n_threads: int) -> None:
        self.model, self.weights = cast(Model, job.problem), weights
        self.parts: dict[int, Vector] = {}
        if len(folds) * n_columns(self.model) ** 2 <= MOST_DENSE**2 / 2:
            parts = in_threads(
                lambda k, threads: self.part(folds[k], threads), len(folds), n_threads, job.deadline
            )
            self.parts = {fold.number: part for fold, part in zip(folds, parts, strict=True)}
        self.whole: Any = (
            sum(self.parts.values()) if self.parts else gram_of(self.model, None, weights, n_threads)
        )

    def part(self, fold: Fold, n_threads: int) -> Vector:
        known = self.parts.get(fold.number)
        return (
            gram_of(self.model, np.sort(fold.held_out()), self.weights, n_threads) if known is None else known
        )

    def given_to(self, trained: Model, fold: Fold | None, n_threads: int) -> Model:
        if fold is None:
            return with_gram(self.model, trained, self.whole, 0.0, 1.0)
        share = float(dot(self.weights, fold.counts(held_out=False)))
        whole, part = self.whole, self.part(fold, n_threads)
        if self.parts and (2 * part.diagonal() > whole.diagonal()).any():  # The difference would lose digits.
            whole = sum(other for number, other in self.parts.items() if number != fold.number)
            part = 0 * part
        return with_gram(self.model, trained, whole, part, share)


def training_share(fold: Fold, weights: Vector) -> float:
    """The least ratio of a row's part in all the weight, which is 1, to its part in the training weight."""
    counts = fold.counts(held_out=False)
    return float((counts * weights).sum() / counts.max())

"""A fold is a count for each row, among the training rows and among those held out: X is never split."""

from dataclasses import dataclass
from heapq import heapreplace
from typing import Any

import numpy as np

from .._common.checks import Index, Mask, Vector, gathered


@dataclass(frozen=True)
class Fold:
    """It holds out the rows whose entry of `numbers` is `number`, and trains on all others.

    If the user gave its two sets of rows, `pair` has them; and it has `numbers` only as one of a partition.
    """

    n_rows: int
    numbers: Index | None = None
    number: int = 0
    pair: tuple[Index, Index] | None = None

    def held_out(self) -> Index:
        return np.flatnonzero(self.numbers == self.number) if self.pair is None else self.pair[1]

    def training(self) -> Index:
        return np.flatnonzero(self.numbers != self.number) if self.pair is None else self.pair[0]

    def trains(self) -> Mask:
        return self.counts(held_out=False) > 0 if self.numbers is None else self.numbers != self.number

    def counts(self, *, held_out: bool) -> Vector:
        """How often each row is among the training rows, or among those held out."""
        if self.numbers is None and self.pair:
            return np.bincount(self.pair[held_out], minlength=self.n_rows).astype(float)
        return np.asarray(self.numbers == self.number if held_out else self.numbers != self.number, float)


def numbered(folds: list[Fold]) -> list[Fold]:
    """With `numbers`, if each row is held out by one fold, and trains each of the others once."""
    n_rows = folds[0].n_rows
    numbers = np.full(n_rows, len(folds), np.min_scalar_type(len(folds)))
    for number, fold in enumerate(folds):
        train, test, is_seen = fold.training(), fold.held_out(), np.zeros(n_rows, bool)
        is_seen[train] = is_seen[test] = True
        if not (len(train) + len(test) == n_rows and is_seen.all() and (numbers[test] == len(folds)).all()):
            return folds
        numbers[test] = number
    if numbers.max() == len(folds):
        return folds
    return [Fold(n_rows, numbers, number, fold.pair) for number, fold in enumerate(folds)]


def dealt(count: int, strata: Any, seed: Any = 0) -> Index:
    """Fold numbers: the rows are shuffled, and each stratum is dealt out in turn."""
    numbers, shuffled = np.empty(len(strata), np.int64), np.random.default_rng(seed).permutation(len(strata))
    numbers[shuffled[strata[shuffled].argsort(kind="stable")]] = np.arange(len(strata)) % count
    return numbers


def packed(count: int, strata: Index, sizes: Index, seed: Any) -> Index:
    """The same for groups of rows: each goes to the smallest fold, and a stratum's large ones go early."""
    numbers, loads = np.empty(len(sizes), np.int64), [(0, number) for number in range(count)]
    for group in np.lexsort((-sizes * np.random.default_rng(seed).random(len(sizes)), strata)).tolist():
        load, number = loads[0]
        numbers[group] = number
        heapreplace(loads, (load + int(sizes[group]), number))
    return numbers


def as_fold(pair: Any, n_rows: int) -> Fold:
    """From the training rows and the held-out ones, each as indices or as a mask."""
    if not hasattr(pair, "__len__") or len(pair) != 2:
        raise ValueError("each of folds must be a (train, test) pair")
    train, test = (as_indices(np.asarray(gathered(rows)), n_rows) for rows in pair)
    return Fold(n_rows, pair=(train, test))


def as_indices(rows: Any, n_rows: int) -> Index:
    if rows.dtype == bool and rows.shape == (n_rows,):
        return np.flatnonzero(rows)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
        raise ValueError(f"a fold's rows must be a vector of integers, or a mask of length {n_rows}")
    if rows.size and not -n_rows <= rows.min() <= rows.max() < n_rows:
        raise ValueError(f"a fold has rows from {rows.min()} to {rows.max()}, but X has {n_rows} rows")
    return np.asarray(rows % n_rows if rows.min(initial=0) < 0 else rows, np.int64)

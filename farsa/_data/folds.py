"""A fold is a count for each row, among the training rows and among those held out: X is never split."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.checks import Index, Vector, gathered


@dataclass(frozen=True)
class Fold:
    """It holds out the rows whose entry of `numbers` is `number`; or `pair` has the two sets of rows."""

    n_rows: int
    numbers: Index | None = None
    number: int = 0
    pair: tuple[Index, Index] | None = None

    def held_out(self) -> Index:
        return np.flatnonzero(self.numbers == self.number) if self.pair is None else self.pair[1]

    def training(self) -> Index:
        return np.flatnonzero(self.numbers != self.number) if self.pair is None else self.pair[0]

    def counts(self, *, held_out: bool) -> Vector:
        """How often each row is among the training rows, or among those held out."""
        if self.pair is not None:
            return np.bincount(self.pair[held_out], minlength=self.n_rows).astype(float)
        return np.asarray(self.numbers == self.number if held_out else self.numbers != self.number, float)


def dealt(count: int, strata: Any) -> Index:
    """Fold numbers: the rows are shuffled with a fixed seed, and each stratum is dealt out in turn."""
    numbers, shuffled = np.empty(len(strata), np.int64), np.random.default_rng(0).permutation(len(strata))
    numbers[shuffled[strata[shuffled].argsort(kind="stable")]] = np.arange(len(strata)) % count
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

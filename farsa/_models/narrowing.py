"""A sparse model by columns, without those that cannot enter, which saves reading most of wide data."""

from collections.abc import Callable
from math import inf

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import Matrix
from .._kernels.panel import LANES
from .._kernels.screening import live_columns
from .._tuning import COPY_ENTRIES, FULL_GRADIENTS, L1_ENTRIES, LONG_ROW, MOST_DENSE
from .model import Model


def is_worth_narrowing(model: Model, *, for_path: bool) -> bool:
    """Whether it may be. Least squares on few columns reads them only once."""
    matrix = model._matrix
    if not (isinstance(matrix, Matrix) and matrix.sparse) or matrix.n_factors:
        return False
    if not for_path:  # Finding the columns takes a pass, which only short ones are sure to repay.
        return matrix.n_cols > max(L1_ENTRIES, matrix.entries / COPY_ENTRIES)
    long_rows = matrix.entries > LONG_ROW * matrix.n_rows
    if long_rows:
        return model._loss.curvature_rate > 0 or matrix.n_cols > MOST_DENSE
    return matrix.n_cols > L1_ENTRIES / LANES


def narrowed(
    model: Model,
    lams: float | Vector,
    whole: Callable[[Index, int], Index] | None,
    n_threads: int,
    *,
    for_path: bool,
) -> tuple[Model, Index] | None:
    """The model on a CSC copy of the columns that can enter, and its coordinates; or None if that is no gain.

    A column whose slope can never reach its weight in the penalty, which `lams` has, is zero at some
    minimizer. So the minimum stays the same, and a gap on the other columns holds for all. With groups,
    `whole` adds to some of so many columns all that share a group with them.
    """
    matrix = Matrix(model._matrix.storage)  # Its counts of all columns go with it, once the copy is made.
    n, outputs = matrix.n_cols, model._loss.n_outputs
    least = (
        np.array([lams]) if isinstance(lams, float) else lams[: outputs * n].reshape(outputs, n).min(axis=0)
    )
    steepest = inf if model._standardize else model._loss.steepest
    kept = live_columns(matrix.storage, model._rows.weights, steepest, least, n_threads)
    kept = whole(kept, n) if whole else kept
    matrix.row_block_counts(n_threads)
    if for_path:
        pays = matrix.storage.by_rows or len(kept) < n / 2
    else:
        entries = matrix.count(kept)
        spared = matrix.entries - entries + COPY_ENTRIES * (n - len(kept))
        pays = FULL_GRADIENTS * spared > COPY_ENTRIES * entries
    if not (pays and len(kept)):
        return None
    coordinates = np.append(n * np.arange(outputs)[:, None] + kept, np.arange(outputs * n, model._size))
    kind = np.int32 if model._size < 2**31 else np.int64  # They are kept for the whole job.
    return model._with(matrix.take_columns(kept, n_threads)), coordinates.astype(kind)

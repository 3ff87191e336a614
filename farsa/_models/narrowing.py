"""A sparse model by columns, without those that cannot enter, which saves a path most of its reading."""

from math import inf

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import Matrix
from .linear import DataModel

# With more columns, the gradients of a run of points outgrow the L2 cache, and rows are slow to read.
CACHED_COLUMNS = 4096
# In longer rows, most entries are in columns that a path leaves at zero for most of its way.
SHORT_ROWS = 30


def is_worth_narrowing(model: DataModel) -> bool:
    """Least squares on few columns reads them only once."""
    matrix = model._recipe[0][0]
    if not (isinstance(matrix, Matrix) and matrix.sparse):
        return False
    long_rows = matrix.entries > SHORT_ROWS * matrix.n_rows
    return matrix.n_cols > CACHED_COLUMNS or (long_rows and not model._loss.is_quadratic)


def narrowed(model: DataModel, factors: Vector, lam: float, n_threads: int) -> tuple[DataModel, Index] | None:
    """The model on a CSC copy of the columns that can enter, and its coordinates; or None if that is no gain.

    A column whose slope can never reach its weight in the penalty, `lam` times its factor, is zero at some
    minimizer. So the minimum stays the same, and a gap on the other columns holds for all.
    """
    (matrix, *_), options = model._recipe
    n, outputs, weights = matrix.n_cols, model._loss.n_outputs, model._data.weights
    matrix.row_block_counts(n_threads)
    reach = matrix.counts(np.arange(n)).astype(float)
    if model._steepest < inf and lam > 1e-300 and matrix is model._data.matrix and not options["standardize"]:
        # By Cauchy and Schwarz, this is at least the mean of a column's absolute values.
        reach *= model._design.squares
        reach *= 1 / matrix.n_rows if weights is None else weights.max()
        np.sqrt(reach, out=reach)
        with np.errstate(over="ignore"):
            reach[
                reach * (model._steepest / lam) < factors[: outputs * n].reshape(outputs, n).min(axis=0)
            ] = 0
    kept = np.flatnonzero(reach)
    if not len(kept) or not (matrix.storage.by_rows or len(kept) < n / 2):
        return None
    coordinates = np.append(n * np.arange(outputs)[:, None] + kept, np.arange(outputs * n, model._size))
    return model._varied(matrix.take_columns(kept, n_threads)), coordinates

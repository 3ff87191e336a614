"""A fixed sample of a tall matrix's rows. It gives a solve its start, and cheap estimates of the Hessian."""

import numpy as np

from .._common.checks import Index, Vector
from .._data.columns import Columns
from .._data.matrix import Matrix, uniform
from .._data.rows import Dataset
from .._kernels.packing import even_rows, weighted_rows
from .evaluator import Loss

# The sample has one row in this many. It is drawn if that leaves enough rows, and enough a column.
STRIDE = 12
LEAST_ROWS, LEAST_ROWS_PER_COLUMN = 1500, 12


def is_mostly_full(matrix: Matrix) -> bool:
    return 2 * matrix.entries > matrix.n_rows * matrix.n_cols


class Sample:
    """A copy of some rows. With `weights` (even ones by default) their sum estimates that of all rows."""

    def __init__(
        self, loss: Loss, data: Dataset, columns: Columns, rows: Index, weights: Vector | None
    ) -> None:
        n_threads = columns.n_threads
        self.rows, taken = rows, data.take(rows, n_threads)
        if is_mostly_full(data.matrix):
            taken = taken._replace(matrix=taken.matrix.densified())
        if weights is None and data.weights is not None:
            weights = data.weights.take(rows) * (len(data.weights) / len(rows))
        self.estimate = taken._replace(weights=weights)
        #: The loss of these rows, with the weights that they have among all rows, and with the estimate's.
        self.kernel = loss.kernel(taken, n_threads)
        self.estimate_kernel = loss.kernel(self.estimate, n_threads)
        self.columns = Columns(taken.matrix, n_threads, columns.centres, columns.intercept)

    def is_typical(self, squares: Vector) -> bool:
        """Whether each column has about the mean square that it has in all rows. A rare one has not."""
        return bool((abs(self.columns.all.moments(self.estimate.weights)[1] - squares) <= squares / 3).all())


def draw_sample(loss: Loss, data: Dataset, columns: Columns, squares: Vector) -> Sample | None:
    """None if there are too few rows. `squares` are the columns' mean squares."""
    matrix, n_rows, size = data.matrix, data.matrix.n_rows, columns.all.size
    if n_rows < STRIDE * max(LEAST_ROWS, LEAST_ROWS_PER_COLUMN * size):
        return None
    if is_mostly_full(matrix):
        sample = Sample(loss, data, columns, even_rows(n_rows, STRIDE), None)
        if sample.is_typical(squares):
            return sample
    # Each row's chance grows with its leverage, which keeps enough rows of each rare column.
    weights = uniform(n_rows) if data.weights is None else data.weights
    leverages = columns.all.squared_product(1 / np.maximum(squares, 1e-280))
    drawn = weighted_rows(weights, leverages, LEAST_ROWS_PER_COLUMN, n_rows / STRIDE, 0)
    return Sample(loss, data, columns, *drawn)

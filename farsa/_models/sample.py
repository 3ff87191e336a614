"""A fixed sample of a tall matrix's rows. It gives a solve its start, and cheap estimates of the Hessian."""

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import Matrix, uniform
from .._data.panels import Panels
from .._data.rows import Dataset
from .._kernels.packing import even_rows, weighted_rows
from .design import Design
from .evaluator import Loss

# The sample has one row in this many. It is drawn if that leaves enough rows, and enough a column.
STRIDE = 12
LEAST_ROWS, LEAST_ROWS_PER_COLUMN = 1500, 12


def is_mostly_full(matrix: Matrix) -> bool:
    return 2 * matrix.entries > matrix.n_rows * matrix.n_cols


class Sample:
    """A copy of some rows. With `weights` (even ones by default) their sum estimates that of all rows."""

    def __init__(
        self, loss: Loss, data: Dataset, columns: Panels, rows: Index, weights: Vector | None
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
        self.columns = Panels(taken.matrix, n_threads, columns.centres, columns.intercept)

    def is_typical(self, squares: Vector) -> bool:
        """Whether each column has about the mean square that it has in all rows. A rare one has not."""
        return bool((abs(self.columns.all.moments(self.estimate.weights)[1] - squares) <= squares / 3).all())


def draw_sample(loss: Loss, data: Dataset, columns: Panels, design: Design) -> Sample | None:
    """None if there are too few rows."""
    matrix, n_rows, size = data.matrix, data.matrix.n_rows, columns.all.size
    if n_rows < STRIDE * max(LEAST_ROWS, LEAST_ROWS_PER_COLUMN * size):
        return None
    if is_mostly_full(matrix) and not loss.has_heavy_rows:
        sample = Sample(loss, data, columns, even_rows(n_rows, STRIDE), None)
        if sample.is_typical(design.squares):
            return sample
    # Each row's chance grows with its leverage, which keeps enough rows of each rare column.
    weights = uniform(n_rows) if data.weights is None else data.weights
    shares = with_heavy_rows(weights, loss, data, design) if loss.has_heavy_rows else weights
    leverages = columns.all.squared_product(1 / np.maximum(design.squares, 1e-280))
    rows, boosted = weighted_rows(shares, leverages, LEAST_ROWS_PER_COLUMN, n_rows / STRIDE, 0)
    return Sample(
        loss, data, columns, rows, boosted if shares is weights else boosted * (weights[rows] / shares[rows])
    )


def with_heavy_rows(weights: Vector, loss: Loss, data: Dataset, design: Design) -> Vector:
    """The mean of the rows' shares of the weight, and of the null model's curvature."""
    margins = np.full(len(weights), design.null_intercept)
    if data.offset is not None:
        margins += data.offset
    curvatures = loss.kernel(data, 1).derivative(margins, 2)
    if not 1e-280 < (total := curvatures.sum()) < np.inf:
        return weights
    curvatures *= 1 / total
    curvatures += weights
    return np.multiply(curvatures, 0.5, curvatures)

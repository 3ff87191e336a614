"""A fixed sample of a tall matrix's rows. It gives a solve its start, and cheap estimates of the Hessian."""

from typing import Any

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import Matrix, uniform
from .._data.panels import Panels
from .._kernels.sampling import even_rows, weighted_rows
from .._tuning import ROWS_PER_COLUMN, STRIDE


def is_mostly_full(matrix: Matrix) -> bool:
    return 2 * matrix.entries > matrix.n_rows * matrix.n_cols


class Sample:
    """A copy of some rows. With their weights times `boosts`, they give an `estimate` of all."""

    def __init__(self, evaluator: Any, rows: Index, boosts: Vector | float) -> None:
        n_threads, design, taken = evaluator.n_threads, evaluator.design, evaluator.rows.take(rows)
        self.rows, self.boosts, matrix = rows, boosts, evaluator.matrix.take_rows(rows)
        is_even = evaluator.rows.weights is None and isinstance(boosts, float)
        self.estimate = taken._replace(weights=None if is_even else taken.weights * boosts)
        self.sum = type(evaluator.sum)(evaluator.loss, taken, n_threads)
        matrix = matrix.densified() if is_mostly_full(evaluator.matrix) else matrix
        self.panels = Panels(matrix, n_threads, design.centres, design.intercept)


def draw_sample(evaluator: Any) -> Sample | None:
    """None if the rows cannot be copied."""
    matrix, design, n_rows = evaluator.matrix, evaluator.design, evaluator.matrix.n_rows
    if not isinstance(matrix, Matrix):
        return None
    if is_mostly_full(matrix) and not evaluator.loss.has_heavy_rows:
        sample = Sample(evaluator, rows := even_rows(n_rows, STRIDE), n_rows / len(rows))
        squares = sample.panels.all.moments(sample.estimate.weights)[1]
        if (abs(squares - design.squares) <= design.squares / 3).all():  # That fails for a rare column.
            return sample
    # Each row's chance grows with its leverage, which keeps enough rows of each rare column.
    shares = uniform(n_rows) if evaluator.rows.weights is None else evaluator.rows.weights
    if evaluator.loss.has_heavy_rows:  # Half goes by the null model's curvature.
        offset = 0 if evaluator.rows.offset is None else evaluator.rows.offset
        curvatures = evaluator.sum.kernel.derivative(np.full(n_rows, design.null_intercept) + offset, 2)
        if 1e-280 < (total := curvatures.sum()) < np.inf:
            shares = (shares + curvatures / total) / 2
    leverages = evaluator.all.squared_product(1 / np.maximum(design.squares, 1e-280))
    rows, boosted = weighted_rows(shares, leverages, ROWS_PER_COLUMN, n_rows / STRIDE, 0)
    return Sample(evaluator, rows, boosted / shares[rows])

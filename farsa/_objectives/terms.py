"""The data of a linear model: what belongs to its rows, and what belongs to its columns."""

from typing import NamedTuple

import numpy as np

from .._checks import Index, Vector
from .._kernels.rowwise import RowLoss
from .._matrix import Matrix


class Terms(NamedTuple):
    """The sum of weights * loss(matrix @ x + offset, response). Without weights it is a mean."""

    loss: str
    parameter: float
    matrix: Matrix
    response: Vector
    weights: Vector | None
    offset: Vector | None
    reaches_floor: bool  # whether the loss is ever 0, below which it never is

    def kernel(self, n_threads: int) -> RowLoss:
        return RowLoss(self.loss, self.parameter, self.response, self.weights, self.offset, n_threads)

    def take(self, rows: Index, n_threads: int) -> "Terms":
        """The terms of some rows, which must rise, each with the weight that it has here."""
        uniform = 1 / len(self.response)
        return self._replace(
            matrix=self.matrix.take_rows(rows, n_threads),
            response=self.response.take(rows),
            weights=np.full(len(rows), uniform) if self.weights is None else self.weights.take(rows),
            offset=None if self.offset is None else self.offset.take(rows),
        )


class Design(NamedTuple):
    """The columns' statistics. The intercept is that of the columns less `centres`, or None if absent."""

    means: Vector
    squares: Vector  # mean squares
    scale: Vector
    centres: Vector | None
    null_intercept: float
    cancellation: float

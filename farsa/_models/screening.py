"""Bounds on all slopes along a path, from how far the rows' slopes have moved since a column was read."""

from collections.abc import Callable

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import Matrix
from .._data.panels import Panels
from .._kernels.screening import move_bounds, reset_bounds
from .._protocol import Screen
from .outputs import Outputs

# With fewer entries for each row, or in all, keeping the bounds costs more than it can save.
LEAST_ROW, LEAST_ENTRIES = 40, 100_000


def is_worth_screening(matrix: Matrix) -> bool:
    """A matrix by rows is read whole in any case."""
    return not matrix.storage.by_rows and matrix.entries > max(LEAST_ROW * matrix.n_rows, LEAST_ENTRIES)


class ModelScreen(Screen):
    """For a table of points, `slopes` gives the values, and the rows' slopes by output, row and point.

    `bounds` hold at one earlier point, at which the rows had the slopes `reference`.
    """

    def __init__(
        self,
        slopes: Callable[[Vector], tuple[Vector, Vector]],
        columns: Panels,
        norms: Vector,
        weights: Vector | None,
        n_outputs: int,
    ) -> None:
        self.slopes, self.columns, self.norms, self.weights = slopes, columns, norms, weights
        self.reference = np.zeros((n_outputs, columns.matrix.n_rows))
        self.bounds = np.zeros(n_outputs * columns.all.size)

    def evaluate(self, points: Vector, lams: Vector) -> tuple[Vector, Vector]:
        values, self.rows = self.slopes(points)
        self.middle = len(lams) // 2
        return values, move_bounds(
            self.bounds, self.reference, self.rows, self.weights, self.norms, lams, self.middle
        )

    def gradients(self, index: Index) -> Vector:
        gradients = Outputs(self.columns, len(self.reference), index).transposed_products(self.rows)
        del self.rows
        reset_bounds(self.bounds, index, gradients, self.middle)
        return gradients

"""Bounds on all slopes along a path, from how far the rows' slopes have moved since a column was read."""

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import BaseMatrix
from .._kernels.screening import move_bounds
from .._tuning import L2_ENTRIES, LONG_ROW
from .design import Design


class Screen:
    """`bounds` hold in the `middle` one of the last lanes, where the rows had the slopes `reference`."""

    def __init__(self, design: Design, weights: Vector | None, n_outputs: int, n_rows: int) -> None:
        self.norms, self.weights, self.reference = design.norms, weights, np.zeros((n_outputs, n_rows))
        self.bounds, self.middle = np.zeros(n_outputs * len(design.scale)), 0

    @classmethod
    def of(
        cls, matrix: BaseMatrix, design: Design, weights: Vector | None, n_outputs: int
    ) -> "Screen | None":
        """A matrix by rows is read whole in any case."""
        pays = not matrix.by_rows and matrix.entries > max(LONG_ROW * matrix.n_rows, L2_ENTRIES)
        return cls(design, weights, n_outputs, matrix.n_rows) if pays else None

    def bounds_at(self, slopes: Vector, lams: Vector) -> Vector:
        self.middle = len(lams) // 2
        return move_bounds(self.bounds, self.reference, slopes, self.weights, self.norms, lams, self.middle)

    def reset(self, index: Index, gradients: Vector) -> None:
        self.bounds[index] = abs(gradients[:, self.middle])

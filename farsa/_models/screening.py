"""Bounds on all slopes along a path, from how far the rows' slopes have moved since a column was read."""

import numpy as np

from .._common.checks import Index, Vector
from .._data.calls import Calls
from .._data.matrix import BaseMatrix
from .._kernels.screening import move_bounds
from .._tuning import L2_ENTRIES, LONG_ROW, ROUGH_SLACK
from .design import Design


class Screen:
    """`bounds` hold in the `middle` one of the last lanes, where the rows had the slopes `reference`."""

    def __init__(self, design: Design, weights: Vector | None, n_outputs: int, n_rows: int) -> None:
        self.norms, self.weights, self.reference = design.norms, weights, np.zeros((n_outputs, n_rows))
        self.bounds, self.middle = np.zeros(n_outputs * len(design.scale)), 0

    @classmethod
    def of(
        cls, matrix: BaseMatrix, design: Design, weights: Vector | None, n_outputs: int, n_threads: int
    ) -> "Screen | RoughScreen | None":
        """A matrix by rows is read whole in any case."""
        if isinstance(matrix, Calls):
            return RoughScreen(matrix, design, n_threads)
        pays = not matrix.by_rows and matrix.entries > max(LONG_ROW * matrix.n_rows, L2_ENTRIES)
        return cls(design, weights, n_outputs, matrix.n_rows) if pays else None

    def bounds_at(self, slopes: Vector, lams: Vector) -> Vector:
        self.middle = len(lams) // 2
        return move_bounds(self.bounds, self.reference, slopes, self.weights, self.norms, lams, self.middle)

    def reset(self, index: Index, gradients: Vector) -> None:
        self.bounds[index] = abs(gradients[:, self.middle])


class RoughScreen:
    """Among very many columns of noise, slopes are too near to lam for those. These read all, in float32."""

    def __init__(self, matrix: Calls, design: Design, n_threads: int) -> None:
        self.matrix, self.design, self.n_threads = matrix, design, n_threads

    def bounds_at(self, slopes: Vector, lams: Vector) -> Vector:
        centres, found = self.design.centres, []
        for r in slopes.reshape(-1, *slopes.shape[-2:]):
            products, errors = self.matrix.rough_products(r, self.n_threads)
            if centres is not None:
                products -= np.multiply.outer(centres, np.einsum("ik->k", r))
            found.append(
                np.maximum.reduce([(abs(products[:, k]) + errors[k]) / lam for k, lam in enumerate(lams)])
            )
        return ROUGH_SLACK * np.concatenate([*found, np.full(len(found) * self.design.intercept, np.inf)])

    def reset(self, index: Index, gradients: Vector) -> None:
        pass

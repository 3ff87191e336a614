"""The data of a linear model: what belongs to its rows, and what belongs to its columns."""

from math import sqrt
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
    floor: float  # a lower bound on the sum
    reaches_floor: bool
    fades: bool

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
    deviations: Vector | None  # standard deviations, if the penalty is to use them


def describe(
    matrix: Matrix, weights: Vector | None, curvature: float, intercept: float | None, standardize: bool
) -> Design:
    """The design for a loss of this typical curvature, and with this first guess at its intercept, if any."""
    means, squares = matrix.moments(weights)
    if intercept is None and not standardize:
        return Design(means, squares, np.sqrt(squares) * sqrt(curvature), None, 0.0, 1.0, None)
    variances = matrix.variances(weights, means, squares)
    deviations = np.sqrt(variances) if standardize else None
    if intercept is None:
        return Design(means, squares, np.sqrt(squares) * sqrt(curvature), None, 0.0, 1.0, deviations)
    scale = np.sqrt(np.append(variances, 1)) * sqrt(curvature)
    cancellation = sqrt((squares / np.where(variances > 0, variances, np.inf)).max(initial=1))
    return Design(means, squares, scale, means, intercept, cancellation, deviations)


def min_ratio(shape: tuple[int, int]) -> float:
    """With more columns than rows, a small lam only interpolates the data, so a path ends sooner."""
    return 1e-2 if shape[1] > shape[0] else 1e-3


def move_intercepts(design: Design, x: Vector, sign: int) -> Vector:
    """From the user's intercepts to those of the centred columns (sign 1), or back (sign -1)."""
    if design.centres is None:
        return x
    count = len(x) // (len(design.centres) + 1)
    shifts = (x[:-count].reshape(count, -1) * design.centres).sum(axis=1)
    return np.append(x[:-count], x[-count:] + sign * shifts)


def uncentred(design: Design) -> Design:
    """The same design, with the intercept that the user knows."""
    return design if design.centres is None else design._replace(centres=np.zeros_like(design.centres))

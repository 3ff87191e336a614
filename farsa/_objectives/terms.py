"""The data of a linear model: what belongs to its rows, and what belongs to its columns."""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple, TypeVar

import numpy as np

from .._checks import Index, Vector
from .._kernels.rowwise import RowLoss
from .._matrix import BaseMatrix, Matrix
from .protocol import Evaluator

# Rows for each coordinate freed at once: with fewer, most of those freed only fit noise.
ROWS_PER_FREED = 14
# A column with fewer than this share of the rows moves a typical margin by at most so much in one step.
RARE, RARE_REACH = 0.05, 3.0
# Centring a column within each product loses as many digits as its size is times its deviation. Past this
# ratio too few are left for a proof, and the column is shifted in a copy of X.
MOST_CANCELLATION = 1e6

AnyMatrix = TypeVar("AnyMatrix", bound=BaseMatrix)


class Loss(NamedTuple):
    """A loss of each row's margins. `name` and `parameter` are those of its function in src/simd/losses.h."""

    name: str
    parameter: float
    floor: float  # a lower bound on its mean
    reaches_floor: bool  # whether margins that are finite can reach it
    fades: bool  # whether its curvature changes by a factor of up to e for each unit of the margin
    n_outputs: int = 1  # the margins of a row


class Terms(NamedTuple):
    """The sum of weights * loss(matrix @ x + offset, response). Without weights it is a mean."""

    loss: Loss
    matrix: Matrix
    response: Vector
    weights: Vector | None
    offset: Vector | None

    def kernel(self, n_threads: int) -> RowLoss:
        return RowLoss(
            self.loss.name, self.loss.parameter, self.response, self.weights, self.offset, n_threads
        )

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
    null_intercept: float | Vector  # one for each output
    cancellation: float
    deviations: Vector | None  # standard deviations, if the penalty is to use them
    shifts: Vector | float = 0.0  # what was taken off the user's columns before all this


def describe(
    matrix: AnyMatrix,
    weights: Vector | None,
    curvature: float,
    intercept: float | Vector | None,
    standardize: bool,
) -> tuple[AnyMatrix, Design]:
    """The matrix to work on and its design, for a loss's typical curvature and guess at an intercept."""
    shifts: Vector | float = 0.0
    means, squares = matrix.moments(weights)
    if intercept is None:
        deviations = np.sqrt(matrix.variances(weights, means, squares)) if standardize else None
        return matrix, Design(means, squares, np.sqrt(squares) * sqrt(curvature), None, 0.0, 1.0, deviations)
    variances = matrix.variances(weights, means, squares)
    divisors = np.where(variances > 0, variances, np.inf)
    if isinstance(matrix, Matrix) and (remote := squares / divisors > MOST_CANCELLATION**2).any():
        matrix, shifts = matrix.shifted(np.flatnonzero(remote), weights)
        means, squares = matrix.moments(weights)
    scale = np.sqrt(np.append(variances, 1)) * sqrt(curvature)
    cancellation = sqrt((squares / divisors).max(initial=1))
    deviations = np.sqrt(variances) if standardize else None
    return matrix, Design(means, squares, scale, means, intercept, cancellation, deviations, shifts)


def min_ratio(shape: tuple[int, int]) -> float:
    """With more columns than rows, a small lam only interpolates the data, so a path ends sooner."""
    return 1e-2 if shape[1] > shape[0] else 1e-3


def design_for(design: Design, plain: bool) -> Design:
    """The design; or for a `plain` solve, that of the user's own columns, and so of the user's intercept."""
    if not plain or design.centres is None:
        return design
    return design._replace(centres=np.zeros_like(design.centres) - design.shifts)


class DesignEvaluator(Evaluator):
    """What follows from the loss and the design alone.

    x holds `n_outputs` rows of coefficients, one after another, and then an intercept for each or none.
    """

    #: The samples of rows drawn so far. Each is new, so that no direction is misjudged twice in a row.
    draws = 0

    def __init__(self, loss: Loss, design: Design, n_rows: int) -> None:
        self.floor, self.reaches_floor = loss.floor, loss.reaches_floor
        self.fades, self.n_outputs = loss.fades, loss.n_outputs
        self.design, self.scale, self.cancellation = design, design.scale, design.cancellation
        if self.n_outputs > 1:
            parts = np.split(design.scale, [len(design.means)])
            self.scale = np.concatenate([np.tile(part, self.n_outputs) for part in parts])
        self.room = n_rows // ROWS_PER_FREED

    def limit_rare_columns(self, matrix: BaseMatrix, features: Index, size: int) -> None:
        """A rare column's few rows can lose all their curvature, and its Newton step is then boundless.

        `features` are the columns of the first of `size` candidates.
        """
        if self.fades and matrix.sparse:
            shares, self.radii = matrix.counts(features) / matrix.n_rows, np.full(size, np.inf)
            squares, radii = np.maximum(self.design.squares[features], 1e-280), self.radii[: len(features)]
            np.multiply(np.sqrt(shares / squares), RARE_REACH, out=radii, where=shares < RARE)

    def origin(self) -> Vector:
        x = np.zeros(len(self.scale))
        if self.design.centres is not None:
            x[-self.n_outputs :] = self.design.null_intercept
        return x

    def from_user(self, x: Vector) -> Vector:
        return self._move_intercepts(x, 1)

    def to_user(self, x: Vector) -> Vector:
        x = self._move_intercepts(x, -1)
        if self.n_outputs > 1 and self.design.centres is not None:
            x[-self.n_outputs :] -= x[-self.n_outputs :].mean()  # Only their differences count.
        return x

    def _move_intercepts(self, x: Vector, sign: int) -> Vector:
        """From the user's intercepts to those of the centred columns (sign 1), or back (sign -1)."""
        if self.design.centres is None:
            return x
        count = self.n_outputs
        moves = (x[:-count].reshape(count, -1) * (self.design.centres + self.design.shifts)).sum(axis=1)
        return np.append(x[:-count], x[-count:] + sign * moves)


#: A class of evaluators, called with the terms, the design and the number of threads.
Kind = Callable[[Terms, Design, int], DesignEvaluator]

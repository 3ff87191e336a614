"""The data of a linear model: what belongs to its rows, and what follows from that and the design."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from .._common.checks import ROUNDOFF, Index, Vector
from .._data.matrix import BaseMatrix, Matrix
from .._kernels.rowwise import RowLoss
from .._protocol import Evaluator
from .design import Design

# Rows for each coordinate freed at once: with fewer, most of those freed only fit noise.
ROWS_PER_FREED = 14
# A column with fewer than this share of the rows moves a typical margin by at most so much in one step.
RARE, RARE_REACH = 0.05, 3.0


class Loss(NamedTuple):
    """A loss of each row's margins. `name` and `parameter` are those of its function in src/simd/losses.h."""

    name: str
    parameter: float
    floor: float  # a lower bound on its mean
    reaches_floor: bool  # whether margins that are finite can reach it
    fades: bool  # whether its curvature changes by a factor of up to e for each unit of the margin
    n_outputs: int = 1  # the margins of a row
    stake: float = inf  # the part of its mean that a fit is about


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


def min_ratio(shape: tuple[int, int]) -> float:
    """With more columns than rows, a small lam only interpolates the data, so a path ends sooner."""
    return 1e-2 if shape[1] > shape[0] else 1e-3


class DesignEvaluator(Evaluator):
    """What follows from the loss and the design alone.

    x holds `n_outputs` rows of coefficients, one after another, and then an intercept for each or none.
    """

    #: The samples of rows drawn so far. Each is new, so that no direction is misjudged twice in a row.
    draws = 0

    def __init__(self, loss: Loss, design: Design, n_rows: int) -> None:
        self.floor, self.reaches_floor = loss.floor, loss.reaches_floor
        self.fades, self.n_outputs, self.stake = loss.fades, loss.n_outputs, loss.stake
        self.design, self.scale, self.cancellation = design, design.scale, design.cancellation
        self.magnitudes, self.condition = design.magnitudes, design.condition
        if self.n_outputs > 1:
            self.scale, self.magnitudes = (
                self._for_all_outputs(self.scale),
                self._for_all_outputs(self.magnitudes),
            )
        if design.units is not None:
            self.units = self._for_all_outputs(np.append(design.units, [1.0] * design.intercept))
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
        if self.design.intercept:
            x[-self.n_outputs :] = self.design.null_intercept
        return x

    def rounding_error(self, x: Vector) -> float:
        """The shifts' part in the margins is one number for all rows, with one rounding error."""
        if (shifts := self.design.shifts) is None:
            return 0.0
        error = ROUNDOFF * float((abs(self._coefficients(self.expand(x))) @ abs(shifts)).sum())
        return self.design.curvature * error * error / 2

    def from_user(self, x: Vector) -> Vector:
        return self._move_intercepts(x if self.units is None else x / self.units, 1)

    def to_user(self, x: Vector) -> Vector:
        x = self._move_intercepts(x, -1)
        if self.n_outputs > 1 and self.design.intercept:
            x[-self.n_outputs :] -= x[-self.n_outputs :].mean()  # Only their differences count.
        if self.units is None:
            return x
        if (abs(x) > np.finfo(float).max / self.units).any():
            raise ValueError("X has a column so small that its coefficient overflows; rescale it")
        return x * self.units

    def _coefficients(self, x: Vector) -> Vector:
        """A row for each output."""
        return x[: self.n_outputs * len(self.design.means)].reshape(self.n_outputs, -1)

    def _for_all_outputs(self, one: Vector) -> Vector:
        """A value for each coordinate, from those of one output's coefficients and intercept."""
        return np.concatenate(
            [np.tile(part, self.n_outputs) for part in np.split(one, [len(self.design.means)])]
        )

    def _move_intercepts(self, x: Vector, sign: int) -> Vector:
        """From the user's intercepts to those of the centred columns (sign 1), or back (sign -1)."""
        design, count = self.design, self.n_outputs
        if not design.intercept or design.centres is None:
            return x
        centres = design.centres if design.shifts is None else design.centres + design.shifts
        return np.append(x[:-count], x[-count:] + sign * (self._coefficients(x) * centres).sum(axis=1))


#: A class of evaluators, called with the terms, the design and the number of threads.
Kind = Callable[[Terms, Design, int], DesignEvaluator]

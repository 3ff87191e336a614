"""The columns of a linear model as the solver sees them: their statistics, centres and units."""

from math import sqrt
from typing import NamedTuple, TypeVar

import numpy as np

from .._checks import Index, Vector
from .._kernels.storage import extremes
from .._matrix import BaseMatrix, Columns, Matrix

# A product with a column loses as many digits as its mean is times its deviation. Past this ratio too few are
# left for a proof, and the column is shifted in a copy of X.
MOST_CANCELLATION = 1e6
# Beside shifted columns, a constant one's slope may lack these digits: a correction cannot reach them.
CONSTANT_SLACK = 1e4
# A mean square below TINY is about to underflow. Its column is magnified in a copy of X, by a power of two
# that brings the smallest float into range.
TINY, MAGNIFICATION = 1e-280, 2.0**615

AnyMatrix = TypeVar("AnyMatrix", bound=BaseMatrix)


class Design(NamedTuple):
    """The stored matrix is X * units - shifts, and margins are taken from it less `centres`.

    Each of the three may be None. `scale` and `magnitudes` are the evaluator's, for one output.
    """

    means: Vector  # of the stored columns
    squares: Vector  # their mean squares
    norms: Vector  # their root mean squares about the centres
    scale: Vector
    magnitudes: Vector
    curvature: float  # a typical second derivative of the loss
    centres: Vector | None
    intercept: bool
    null_intercept: float | Vector  # one for each output
    cancellation: float
    condition: float
    deviations: Vector | None  # standard deviations, if the penalty is to use them
    shifts: Vector | None
    units: Vector | None

    def columns(self, matrix: Matrix, n_threads: int) -> Columns:
        return Columns(matrix, n_threads, self.centres, self.intercept)

    def plain(self) -> "Design":
        """The design of the user's own columns, and so of the user's intercept."""
        if not self.intercept:
            return self
        return self._replace(centres=np.zeros(len(self.means)) if self.shifts is None else -self.shifts)


def describe(
    matrix: AnyMatrix,
    weights: Vector | None,
    curvature: float,
    null_intercept: float | Vector | None,
    standardize: bool,
) -> tuple[AnyMatrix, Design]:
    """The matrix to work on and its design, for a loss's typical curvature and guess at an intercept."""
    intercept, shifts, units = null_intercept is not None, None, None
    means, squares = matrix.moments(weights)
    if extremes(squares)[0] < TINY and matrix.holds_any(np.flatnonzero(squares < TINY), weights):
        units = np.where(squares < TINY, MAGNIFICATION, 1.0)
        matrix = matrix.transformed(np.zeros(len(units)), units, weights)
        means, squares = matrix.moments(weights)
    variances = matrix.variances(weights, means, squares) if intercept or standardize else squares - means**2
    norms = np.sqrt(variances if intercept else squares)
    if len(remote := remote_columns(matrix, squares, variances, intercept)):
        shifts = np.zeros(len(means))
        shifts[remote] = matrix.heaviest_row(remote, weights)
        matrix = matrix.transformed(shifts, np.ones(len(shifts)), weights)
        means, squares = matrix.moments(weights)

    root = sqrt(curvature)
    if intercept:
        scale, magnitudes = root * np.append(norms, 1), root * np.sqrt(np.append(squares, 1))
        centres: Vector | None = means
        cancellation = sqrt((squares / np.where(variances > 0, variances, np.inf)).max(initial=1))
    else:
        scale = magnitudes = root * norms
        centres, cancellation = None, 1.0
        if shifts is not None:
            # Of a constant column nothing is left. Its slope must have the digits that the others need of it.
            left = np.sqrt(squares)
            share = CONSTANT_SLACK * (left[left > 0] / norms[left > 0]).min(initial=1 / CONSTANT_SLACK)
            centres, magnitudes = -shifts, root * np.where(left > 0, left, share * norms)
    return matrix, Design(
        means,
        squares,
        norms,
        scale,
        magnitudes,
        curvature,
        centres,
        intercept,
        0.0 if null_intercept is None else null_intercept,
        cancellation,
        1.0 if intercept else condition(norms, variances),
        np.sqrt(variances) if standardize else None,
        shifts,
        units,
    )


def condition(norms: Vector, variances: Vector) -> float:
    """Without an intercept, k columns whose variance is s times their mean square make it about k / s."""
    (flat,) = (variances < 0.01 * norms * norms).nonzero()
    if len(flat) < 2:
        return 1.0
    shares = np.sort(variances[flat] / norms[flat] ** 2)[1:]
    return float((np.arange(2, len(flat) + 1) / np.maximum(shares, 1e-30)).max())


def remote_columns(matrix: BaseMatrix, squares: Vector, variances: Vector, intercept: bool) -> Index:
    """The columns to shift: those so nearly constant that they cancel against an intercept, or each other."""
    (remote,) = (MOST_CANCELLATION**2 * variances < squares).nonzero()
    if len(remote) + intercept < 2:
        return remote[:0]
    if intercept:
        remote = remote[variances[remote] > 0]  # A constant column is then held at zero.
    return remote[matrix.counts(remote) == matrix.n_rows] if matrix.sparse else remote

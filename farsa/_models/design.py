"""The columns of a linear model as the solver sees them: their statistics, centres and units."""

from math import sqrt
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import BaseMatrix, Matrix
from .._data.panels import Panels
from .._kernels.storage import count_flat, extremes
from .._protocol import Conditioning

# A column is flat if its variance is below this share of its mean square.
FLAT = 0.01
# A product with a column loses as many digits as its mean is times its deviation. Past this ratio too few are
# left for a proof, and the column is shifted in a copy of X.
MOST_CANCELLATION = 1e6
# A proof allows a constant column's slope this many times the rounding error that shifted columns imply.
CONSTANT_SLACK = 1e4
# A mean square below TINY is about to underflow. Its column is magnified in a copy of X, by a power of two
# that brings the smallest float into range.
TINY, MAGNIFICATION = 1e-280, 2.0**615

AnyMatrix = TypeVar("AnyMatrix", bound=BaseMatrix)


class Design(NamedTuple):
    """The stored matrix is X * units - shifts, and margins are taken from it less `centres`.

    Each of the three may be None. `scale` and `conditioning` are the evaluator's, for one output.
    """

    means: Vector  # of the stored columns
    squares: Vector  # their mean squares
    norms: Vector  # their root mean squares about the centres
    scale: Vector
    conditioning: Conditioning
    curvature: float  # a typical second derivative of the loss
    centres: Vector | None
    intercept: bool
    null_intercept: float | Vector  # one for each output
    deviations: Vector | None  # standard deviations, if the penalty is to use them
    shifts: Vector | None
    units: Vector | None
    gram: Vector | None = None  # the Hessian of least squares on all coordinates, if that is at hand

    def columns(self, matrix: Matrix, n_threads: int) -> Panels:
        return Panels(matrix, n_threads, self.centres, self.intercept)

    def plain(self) -> "Design":
        """The design of the user's own columns, and so of the user's intercept."""
        if not self.intercept:
            return self
        return self._replace(centres=np.zeros(len(self.means)) if self.shifts is None else -self.shifts)

    def without_intercept(self) -> "Design":
        conditioning = self.conditioning._replace(magnitudes=cast(Vector, self.conditioning.magnitudes)[:-1])
        dropped = self._replace(centres=None, intercept=False, shifts=None)
        return dropped._replace(scale=self.scale[:-1], conditioning=conditioning)


def describe(
    matrix: AnyMatrix, weights: Vector | None, curvature: float, null_intercept: Any, standardize: bool
) -> tuple[AnyMatrix, Design]:
    """The matrix to work on and its design, for a loss's typical curvature and guess at an intercept."""
    intercept, shifts, units = null_intercept is not None, None, None
    means, squares = matrix.moments(weights)
    if extremes(squares)[0] < TINY and matrix.holds_any(np.flatnonzero(squares < TINY), weights):
        units = np.where(squares < TINY, MAGNIFICATION, 1.0)
        matrix = matrix.transformed(np.zeros(len(units)), units, weights)
        means, squares = matrix.moments(weights)
    flat = count_flat(means, squares, FLAT) + intercept > 1  # Two such columns are nearly parallel.
    variances = matrix.variances(weights, means, squares) if flat or standardize else None
    norms = np.sqrt(squares if not intercept else squares - means * means if variances is None else variances)
    cancellation = condition = 1.0
    if flat and variances is not None:
        if len(chosen := nearly_constant(matrix, squares, variances, intercept)):
            shifts = np.zeros(len(means))
            shifts[chosen] = matrix.heaviest_row(chosen, weights)
            matrix = matrix.transformed(shifts, np.ones(len(shifts)), weights)
            means, squares = matrix.moments(weights)
        if intercept:
            cancellation = sqrt((squares / np.where(variances > 0, variances, np.inf)).max(initial=1))
        else:
            condition = least_condition(variances[norms > 0] / norms[norms > 0] ** 2)

    root, centres = sqrt(curvature), means if intercept else None if shifts is None else -shifts
    if intercept:
        scale, magnitudes = root * np.append(norms, 1), root * np.sqrt(np.append(squares, 1))
    else:
        scale = root * norms
        magnitudes = scale if shifts is None else root * shifted_magnitudes(np.sqrt(squares), norms)
    deviations = np.sqrt(variances) if standardize and variances is not None else None
    statistics = means, squares, norms, scale, Conditioning(magnitudes, cancellation, condition), curvature
    null_intercept = 0.0 if null_intercept is None else null_intercept
    return matrix, Design(*statistics, centres, intercept, null_intercept, deviations, shifts, units)


def least_condition(shares: Vector) -> float:
    """Of the scaled Hessian: about k / s, if k columns have a variance of s times their mean square."""
    shares = np.maximum(np.sort(shares[shares < FLAT])[1:], 1e-30)
    return float((np.arange(2, len(shares) + 2) / shares).max(initial=1))


def shifted_magnitudes(left: Vector, norms: Vector) -> Vector:
    """What is `left` of each column. A constant one's slope needs the digits that the others do."""
    share = CONSTANT_SLACK * (left[left > 0] / norms[left > 0]).min(initial=1 / CONSTANT_SLACK)
    return np.where(left > 0, left, share * norms)


def nearly_constant(matrix: BaseMatrix, squares: Vector, variances: Vector, intercept: bool) -> Index:
    """The columns to shift: those so nearly constant that they cancel against an intercept, or each other."""
    (chosen,) = (MOST_CANCELLATION**2 * variances < squares).nonzero()
    if len(chosen) + intercept < 2:
        return chosen[:0]
    if intercept:
        chosen = chosen[variances[chosen] > 0]  # A constant column is then held at zero.
    return chosen[matrix.counts(chosen) == matrix.n_rows] if matrix.sparse else chosen

"""The columns of a linear model as the solver sees them: their statistics, centres and units."""

from math import sqrt
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import BaseMatrix
from .._kernels.storage import count_flat, extremes
from .._problem import Coordinates
from .._protocol import restricted
from .._tuning import (
    CONSTANT_SLACK,
    FEW_COORDINATES,
    FLAT,
    ILL_CONDITIONED,
    LEAST_SAMPLE,
    MOST_CANCELLATION,
    MOST_UNCENTRED,
)
from .loss import Loss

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
    cancellation: float  # the greatest ratio of the two, beside an intercept
    is_ill_conditioned: bool
    curvature: float  # a typical second derivative of the loss
    centres: Vector | None
    intercept: bool
    null_intercept: float | Vector  # one for each output
    deviations: Vector | None  # standard deviations, if the penalty is to use them
    shifts: Vector | None
    units: Vector | None
    gram: Vector | None = None  # the Hessian of least squares on all coordinates, if that is at hand
    level: Any = None  # what the intercept leaves to the offset; or the responses, for residuals

    @property
    def can_centre_late(self) -> bool:
        """Whether a kernel may read the stored columns, and centre them by way of an intercept."""
        return self.intercept or self.centres is None

    def for_outputs(self, one: Vector, n_outputs: int) -> Vector:
        """A value for each coordinate, from those of one output. Its intercept's is 1 if it is left out."""
        if n_outputs == 1 and len(one) == len(self.scale):
            return one
        intercept = one[len(self.means) :] if len(one) == len(self.scale) else np.ones(1)
        return np.append(np.tile(one[: len(self.means)], n_outputs), intercept.repeat(n_outputs))

    def plain(self) -> "Design":
        """The design of the user's own columns, and so of the user's intercept."""
        if not self.intercept:
            return self
        centres = np.zeros(len(self.means)) if self.shifts is None else -self.shifts
        level = 0 if self.level is None else self.level
        return self._replace(centres=centres, level=None, null_intercept=self.null_intercept + level)

    def for_loss(self, curvature: float, null_intercept: float) -> "Design":
        """The same columns under another loss."""
        root = sqrt(curvature / self.curvature)
        scaled: Any = {} if root == 1 else {"scale": root * self.scale, "magnitudes": root * self.magnitudes}
        return self._replace(curvature=curvature, null_intercept=null_intercept, level=None, **scaled)


class ModelCoordinates(Coordinates):
    """The evaluator's intercepts are those of the centred columns, and its tiny columns are magnified.

    x holds `n_outputs` rows of coefficients, one after another, and then an intercept for each or none.
    """

    def __init__(self, design: Design, loss: Loss) -> None:
        self.design, self.n_outputs = design, (n_outputs := loss.n_outputs)
        self.are_classes = n_outputs > 1 and not loss.each
        if design.units is not None:
            self.units = self.penalty_units = design.for_outputs(design.units, n_outputs)
        if design.deviations is not None:
            self.penalty_units = design.for_outputs(design.deviations, n_outputs)

    def from_user(self, x: Vector, index: Index | None = None) -> Vector:
        return self._with_intercepts(x if self.units is None else x / restricted(self.units, index), index, 1)

    def to_user(self, x: Vector, index: Index | None = None) -> Vector:
        x, count = self._with_intercepts(x, index, -1), self.n_outputs
        if self.are_classes and self.design.intercept:  # Only their differences count.
            x[..., -count:] -= x[..., -count:].mean(axis=-1, keepdims=True)
        if self.units is not None and (abs(x) > np.finfo(float).max / restricted(self.units, index)).any():
            raise ValueError("X has a column so small that its coefficient overflows; rescale it")
        return x if self.units is None else x * restricted(self.units, index)

    def _with_intercepts(self, x: Vector, index: Index | None, sign: int) -> Vector:
        """From the user's intercepts to those of the centred columns (sign 1), or back (sign -1)."""
        design, count, n = self.design, self.n_outputs, len(self.design.means)
        if not design.intercept or design.centres is None:
            return x
        centres, x = design.centres if design.shifts is None else design.centres + design.shifts, x.copy()
        levels = [0] * count if design.level is None else np.ravel(design.level)
        for k, level in enumerate(levels):
            first, end = (k * n, k * n + n) if index is None else index.searchsorted([k * n, k * n + n])
            own = centres if index is None else centres[index[first:end] - k * n]
            x[..., k - count] += sign * ((x[..., first:end] * own).sum(axis=-1) - level)
        return x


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
    statistics = means, squares, norms, scale, magnitudes, cancellation, condition > ILL_CONDITIONED
    null_intercept = 0.0 if null_intercept is None else null_intercept
    return matrix, Design(
        *statistics, curvature, centres, intercept, null_intercept, deviations, shifts, units
    )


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
    is_chosen = MOST_CANCELLATION**2 * variances < squares
    flat = np.flatnonzero((MOST_UNCENTRED**2 * variances < squares) & (variances > 0))
    if intercept and matrix.is_local and 1 < len(flat) < min(FEW_COORDINATES, matrix.n_rows):
        # Columns that are also nearly parallel, such as two timestamps, get large coefficients that cancel.
        step = 1 + matrix.n_rows // LEAST_SAMPLE
        columns = np.array([column[::step] for column in matrix.each_column(flat)])
        columns = (columns - columns.mean(axis=1, keepdims=True)) / np.sqrt(
            squares[flat, None] * columns.shape[1]
        )
        is_chosen[flat] |= MOST_CANCELLATION**2 * np.linalg.eigvalsh(columns @ columns.T)[0] < 1
    chosen = np.flatnonzero(is_chosen)
    if len(chosen) + intercept < 2:
        return chosen[:0]
    if intercept:
        chosen = chosen[variances[chosen] > 0]  # A constant column is then held at zero.
    return chosen[matrix.counts(chosen) == matrix.n_rows] if matrix.sparse else chosen

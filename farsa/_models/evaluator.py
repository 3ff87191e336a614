"""What the evaluators of all built-in models share: all that follows from the loss and the design alone."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from .._common.checks import ROUNDOFF, Index, Vector
from .._data.matrix import BaseMatrix
from .._data.rows import Dataset
from .._kernels.rowwise import CompiledLoss
from .._protocol import Batches, Coordinates, Evaluator, Floor, StepLimits
from .design import Design

# Rows for each coordinate freed at once: with fewer, most of those freed only fit noise.
ROWS_PER_FREED = 14
# In one step, a column with under this share of the rows may change their margins by about so much.
RARE, RARE_REACH = 0.05, 3.0
# Curvature that decays along a step leaves Newton's step short: by at most the first factor, and by about the
# second from the origin of a bounded loss, where the curvature is greatest.
MOST_RELAXATION, FIRST_RELAXATION = 1.5, 1.3


@dataclass(slots=True)
class Loss:
    """A loss of each row's margins. `name` and `parameter` are those of its function in src/simd/losses.h."""

    name: str
    parameter: float
    floor: Floor
    decays: bool  # whether its curvature changes by a factor of up to e for each unit of the margin
    n_outputs: int = 1  # the margins of a row
    is_quadratic: bool = False
    #: Whether its curvature changes at most e-fold for each unit of a margin, or of a difference of two.
    has_tame_curvature: bool = True
    #: Whether a row's curvature grows with its response, so that a few rows may hold most of it.
    has_heavy_rows: bool = False

    def kernel(self, data: Dataset, n_threads: int) -> CompiledLoss:
        return CompiledLoss(self.name, self.parameter, data.response, data.weights, data.offset, n_threads)


class ModelCoordinates(Coordinates):
    """The evaluator's intercepts are those of the centred columns, and its tiny columns are magnified.

    x holds `n_outputs` rows of coefficients, one after another, and then an intercept for each or none.
    """

    def __init__(self, design: Design, n_outputs: int) -> None:
        self.design, self.n_outputs = design, n_outputs
        if design.units is not None:
            self.units = self.penalty_units = self.for_all_outputs(design.units)
        if design.deviations is not None:
            self.penalty_units = self.for_all_outputs(design.deviations)

    def for_all_outputs(self, one: Vector) -> Vector:
        """A value for each coordinate, from those of one output. Its intercept's is 1 if it is left out."""
        n_cols = len(self.design.means)
        intercept = one[n_cols:] if len(one) > n_cols else np.ones(int(self.design.intercept))
        return np.append(np.tile(one[:n_cols], self.n_outputs), intercept.repeat(self.n_outputs))

    def coefficients(self, x: Vector) -> Vector:
        """A row for each output."""
        return x[: self.n_outputs * len(self.design.means)].reshape(self.n_outputs, -1)

    def from_user(self, x: Vector) -> Vector:
        return self._move_intercepts(x if self.units is None else x / self.units, 1)

    def to_user(self, x: Vector) -> Vector:
        x = self._move_intercepts(x, -1)
        if self.n_outputs > 1 and self.design.intercept:
            x[-self.n_outputs :] -= x[-self.n_outputs :].mean()  # Only their differences count.
        return x if self.units is None else magnified(x, self.units)

    def rows_from_user(self, rows: Vector, index: Index) -> None:
        if self.units is not None:
            rows /= self.units[index]
        self._move_row_intercepts(rows, index, 1)

    def rows_to_user(self, rows: Vector, index: Index) -> None:
        self._move_row_intercepts(rows, index, -1)
        if (count := self.n_outputs) > 1 and self.design.intercept:
            rows[:, -count:] -= rows[:, -count:].mean(axis=1, keepdims=True)
        if self.units is not None:
            rows[:] = magnified(rows, self.units[index])

    def _move_row_intercepts(self, rows: Vector, index: Index, sign: int) -> None:
        design, count = self.design, self.n_outputs
        if design.intercept and design.centres is not None:
            outputs, features = np.divmod(index[:-count], len(design.centres))
            centres = design.centres[features] + (0 if design.shifts is None else design.shifts[features])
            terms, starts = rows[:, :-count] * centres, outputs.searchsorted(np.arange(count + 1))
            for k in range(count):
                rows[:, k - count] += sign * terms[:, starts[k] : starts[k + 1]].sum(axis=1)

    def _move_intercepts(self, x: Vector, sign: int) -> Vector:
        """From the user's intercepts to those of the centred columns (sign 1), or back (sign -1)."""
        design, count = self.design, self.n_outputs
        if not design.intercept or design.centres is None:
            return x
        centres = design.centres if design.shifts is None else design.centres + design.shifts
        return np.append(x[:-count], x[-count:] + sign * (self.coefficients(x) * centres).sum(axis=1))


def magnified(x: Vector, units: Vector) -> Vector:
    if (abs(x) > np.finfo(float).max / units).any():
        raise ValueError("X has a column so small that its coefficient overflows; rescale it")
    return x * units


class ModelEvaluator(Evaluator):
    coordinates: ModelCoordinates
    #: The samples of rows drawn so far. Each is new, so that no direction is misjudged twice in a row.
    draws = 0

    def __init__(self, loss: Loss, design: Design, n_rows: int) -> None:
        self.loss, self.floor, self.design, self.n_outputs = loss, loss.floor, design, loss.n_outputs
        self.coordinates = ModelCoordinates(design, loss.n_outputs)
        self.scale, self.conditioning = design.scale, design.conditioning
        most, first = (MOST_RELAXATION, FIRST_RELAXATION) if loss.decays else (1.0, 1.0)
        self.limits = StepLimits(n_rows // ROWS_PER_FREED, most, first if loss.floor.value == 0 else 1.0)
        if loss.n_outputs > 1:
            self.scale = self.coordinates.for_all_outputs(design.scale)
            magnitudes = self.coordinates.for_all_outputs(cast(Vector, design.conditioning.magnitudes))
            self.conditioning = design.conditioning._replace(magnitudes=magnitudes)

    def limit_rare_columns(self, matrix: BaseMatrix, features: Index, size: int) -> None:
        """A rare column's rows can lose all curvature. `features` are the first of `size` candidates."""
        if self.loss.decays and matrix.sparse:
            shares, radii = matrix.counts(features) / matrix.n_rows, np.full(size, np.inf)
            squares, self.limits.radii = np.maximum(self.design.squares[features], 1e-280), radii
            np.multiply(np.sqrt(shares / squares), RARE_REACH, radii[: len(features)], where=shares < RARE)

    @abstractmethod
    def for_tables(self) -> Batches:
        """The model at several points at once. All losses give values so, but not all give proofs."""

    def batches(self) -> Batches | None:
        return self.for_tables() if self.loss.has_tame_curvature and self.design.shifts is None else None

    def origin(self) -> Vector:
        x = np.zeros(len(self.scale))
        if self.design.intercept:
            x[-self.n_outputs :] = self.design.null_intercept
        return x

    def rounding_error(self, x: Vector) -> float:
        """The shifts' part in the margins is one number for all rows, with one rounding error."""
        if (shifts := self.design.shifts) is None:
            return 0.0
        error = ROUNDOFF * float((abs(self.coordinates.coefficients(self.expand(x))) @ abs(shifts)).sum())
        return self.design.curvature * error * error / 2


#: A class of evaluators. Its last argument is the number of threads.
Kind = Callable[[Loss, Dataset, Design, int], ModelEvaluator]

"""A user's loss, summed over the rows. Its proofs rest on its slopes alone; docs/algorithm.md has them."""

from math import inf
from typing import Any

import numpy as np

from .._common.checks import Vector
from .._data.rows import Rows
from .._kernels.batches import Batches
from .._tuning import AUDITED_ROWS, FEW_STEPS, HUBER_KEPT, STRIDE
from .loss import Loss
from .row_checks import DIGITS, require_tangents
from .row_function import RowFunction, Taylor, place
from .row_sums import RowHessian, RowSum
from .sums import LossSum, State

ONE_LANE, FIRST_LANE = np.ones(1, np.int64), np.zeros(1, np.int64)


class FunctionLoss:
    """What `CompiledLoss` gives, from calls of the function. It keeps those of the last margins."""

    margins: Vector | None = None

    def __init__(self, function: RowFunction, rows: Rows) -> None:
        self.function, self.rows, y = function, rows, rows.response["y"]
        self.batches = Batches(lambda some, z: function(z, y[some]), rows.weights, len(y))

    def at(self, margins: Vector) -> Taylor:
        """The sum, and the rows' weighted derivatives."""
        if margins is not self.margins:
            (value,), slopes, curvatures = self.batches.evaluate(margins, ONE_LANE)
            self.margins = margins
            self.last = Taylor(float(value), slopes, curvatures)
            self.is_checked = False
        return self.last

    def derivative(self, margins: Vector, order: int) -> Any:
        value, slopes, given = self.at(margins)
        curvatures: Any = given
        if order == 1 or self.is_checked:
            return self.last[order]
        response = self.rows.response
        if curvatures is not None and (is_nan := np.isnan(curvatures)).any():
            where = place(response, margins, int(is_nan.argmax()))
            raise ValueError(
                f"the loss's curvature is NaN {where}. Mend it, or return only values and slopes."
            )
        is_sound = False if curvatures is None else (curvatures >= 0) & (curvatures < inf)
        if not np.all(is_sound):  # The step goes downhill, and so away from the edge of a domain.
            near = margins - np.copysign(self.function.steps(response, margins), slopes)
            rates = (self.batches.evaluate(near, ONE_LANE)[1] - slopes) / (near - margins)
            curvatures = rates if curvatures is None else np.where(is_sound, curvatures, rates)
        self.last, self.is_checked = Taylor(value, slopes, curvatures.clip(0)), True
        return self.last[2]

    def minorant(
        self, panel: Any, margins: Vector, weights: Vector, d: Vector, rows: Vector | None
    ) -> tuple[float, Vector]:
        slopes, curvatures = (self.derivative(margins, order) for order in (1, 2))
        changes = panel.product(d, rows)
        deficit = self.batches.turn(margins, slopes, weights, curvatures, changes, FIRST_LANE)[0, 0]
        return float(deficit), panel.transposed_product(changes)


class FunctionHessian(RowHessian):
    def curvatures(self) -> Vector:
        """Lanes need the true ones."""
        if self.weights is None and not self.is_at_state:
            self.weights = self.evaluator.sum.kernel.derivative(self.detail, 2)
        return super().curvatures()

    def deficit_ratios(self, drifts: Vector, steps: Vector) -> tuple[list[float], float]:
        """For all lanes of the last evaluation. Each row's slope must be able to take its whole change."""
        own, weights, moves = self.evaluator.sum, self.curvatures(), self.evaluator.panel.product(steps)
        sums = own.kernel.batches.turn(*own.lanes, weights, weights, moves, np.flatnonzero(steps.any(axis=0)))
        return [
            inf if short else deficit / (whole or inf) for deficit, whole, short in sums.T.tolist()
        ], self.peak


class FunctionSum(RowSum):
    """Wherever the solver moves, it tests the tangents of some rows, and of others the next time."""

    hessian, has_kinks = FunctionHessian, False
    lane_row_cost = 600
    lanes: Any = None  # the margins and the slopes of the last ones
    audits = failures = 0
    is_troubled = False  # whether a value was not finite since the solver last moved

    def __init__(self, loss: Loss, rows: Rows, n_threads: int) -> None:
        LossSum.__init__(self, loss, rows, n_threads)
        self.kernel = FunctionLoss(loss.function, rows)

    def evaluate(self, panel: Any, x: Vector, back: Any, keeps_slopes: bool) -> State:
        self.lanes = None  # Their memory is free for the next.
        margins = self.margins(panel, x)
        if x.ndim > 1:
            is_new = np.append(1, (x[:, 1:] != x[:, :-1]).any(axis=0))
            values, slopes, _ = self.kernel.batches.evaluate(margins, is_new)
            self.lanes = margins, slopes
            return State(values, margins[:, 0], slopes)
        value, slopes, _ = self.kernel.at(margins)
        if value < inf:
            self.failures = 0
        else:
            self._note_failure(margins)
        return State(value, margins, slopes)

    def _note_failure(self, margins: Vector) -> None:
        """A shorter step gets round a NaN, unless the solution lies beyond it."""
        function, response, self.is_troubled = self.loss.function, self.rows.response, True
        suspects = np.flatnonzero((self.kernel.last.slopes == 0) & self._counts(slice(None)))
        if len(suspects):
            worst = function(margins[suspects], response["y"][suspects]).values.argmax()
            self.trouble, is_outside = function.account_of(response, margins, suspects[worst])
            self.failures += not is_outside
        if self.failures > 2 * FEW_STEPS:
            raise ValueError(f"{self.trouble}. Outside its domain, a loss must give inf. {DIGITS}")

    def _counts(self, rows: slice) -> Any:
        return np.True_ if self.rows.weights is None else self.rows.weights[rows] > 0

    def slopes_at(self, state: State) -> Vector:
        if state.gradient is None:
            self.trouble, self.is_troubled = self.trouble * self.is_troubled, False
            stride, self.audits = min(len(state.detail) // AUDITED_ROWS + 1, STRIDE), self.audits + 1
            some = slice(self.audits % stride, None, stride)
            response, margins = (
                v[some][self._counts(some)].ravel() for v in (self.rows.response, state.detail)
            )
            if len(margins):
                require_tangents(self.loss.function, response, margins)
        return super().slopes_at(state)


class GuidedFunctionSum(FunctionSum):
    """As `HuberSum`, for rows that are much flatter than the chord of their slope from their best margin."""

    margins_seen: Vector | None = None
    slopes: Any = 0.0
    slopes_seen: Vector
    bends: Vector

    def curvatures(self, margins: Vector) -> Vector:
        if margins is not self.margins_seen:
            slopes, true = (self.kernel.derivative(margins, order) for order in (1, 2))
            if self.margins_seen is not None:
                newton = self.slopes_seen + self.bends * (margins - self.margins_seen)
                middle, most = HUBER_KEPT * self.slopes, (1 - HUBER_KEPT) * abs(slopes)
                self.slopes = np.clip(newton, middle - most, middle + most)
            residuals = self._residuals(margins)
            chords = slopes / residuals
            lacking = np.minimum(chords - self.slopes / residuals, 2 * chords)
            self.margins_seen, self.slopes_seen = margins, slopes
            self.bends = np.where(2 * true < chords, np.maximum(lacking, true), true)
        return self.bends

    def _residuals(self, margins: Vector) -> Vector:
        """From the best margins; inf where a row has no chord."""
        residuals: Vector = margins - self.rows.response["best"]
        residuals[residuals == 0] = inf
        return residuals

    def improve(self) -> bool:
        if self.margins_seen is None:
            return False
        bends, self.bends = self.bends, self.kernel.derivative(self.margins_seen, 2)
        self.slopes = np.where(bends > self.bends, self.slopes_seen, self.slopes)
        return bool(
            (bends - self.bends > 1e-12 * abs(self.slopes_seen / self._residuals(self.margins_seen))).any()
        )

"""The Hessians of a path's lanes, for a loss whose curvature can jump. docs/algorithm.md has the proofs."""

from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Index, Vector
from .._common.lazy import lazy
from .._kernels.minimizer import Minimizer
from .._kernels.operators import Operator, dot, total
from .._kernels.slack_set import SlackSet
from .._tuning import FEW_STEPS, ROWS_PER_COLUMN, SAFE_SHARE
from .row_sums import RowHessian
from .sums import ModelHessian


class Shared(NamedTuple):
    """The rows of a matrix that serves all lanes."""

    weights: Vector  # of those that are curved in every lane, and some way beyond
    slack: Index | None  # those that get a slack variable. Without any, the weights make up for them.


class LaneHessian(RowHessian):
    """Sweeps give each lane its own Hessian. `detail` has each lane's margins in a row."""

    @lazy
    def detail(self) -> Vector:
        return self.evaluator.sum.margins(self.evaluator.panel, self.x).T.copy()

    def _at(self, margins: Vector, order: int = 2) -> Vector:
        return self.evaluator.sum.kernel.derivative(margins, order)

    @lazy
    def shared(self) -> Shared:
        """Rows near a kink are left out, if the others are plenty."""
        evaluator, lows, highs = self.evaluator, self.detail.min(axis=0), self.detail.max(axis=0)
        whole, room = total(self._at(self.detail[-1])), float((spans := highs - lows).max())
        needed, matrix = ROWS_PER_COLUMN * evaluator.size, evaluator.matrix
        if matrix.sparse:  # The rarest column must have so many.
            features = np.arange(matrix.n_cols) if evaluator.features is None else evaluator.features
            needed *= len(lows) / max(matrix.counts(features).min(initial=len(lows)), 1)
        for _ in range(FEW_STEPS if needed < len(lows) else 0):
            weights = np.minimum(self._at(lows - room), self._at(highs + room))
            if (kept := total(weights)) >= SAFE_SHARE * whole and np.count_nonzero(weights) > needed:
                return Shared(weights * (whole / kept), None)
            room /= 3
        room, next_ends = sqrt(dot(spans, spans) / len(spans)), 2 * self.detail[-1] - self.detail[0]
        lows, highs = np.minimum(lows, next_ends) - room, np.maximum(highs, next_ends) + room
        weights = np.minimum(self._at(lows), self._at(highs))
        return Shared(weights, np.flatnonzero((weights == 0) & (self._at(lows, 1) != self._at(highs, 1))))

    @property
    def n_slacks(self) -> int:  # type: ignore[override]
        return 0 if self.shared.slack is None else len(self.shared.slack)

    def matrix_cost(self, effort: float) -> float:
        return super().matrix_cost(effort) if self.evaluator.loss.is_clipped or not self.n_slacks else inf

    def _with_slacks(self, matrix: Vector, slack: Index) -> Minimizer:
        evaluator, margins = self.evaluator, self.detail[0]
        limits = np.array([self._at(np.full(len(margins), end), 1)[slack] for end in (-inf, inf)])
        panel = evaluator.panels.by_columns(evaluator.features)
        residuals = (margins - evaluator.rows.response)[slack]
        return SlackSet(matrix, panel, slack, self.weights[slack], self.x[:, 0].copy(), residuals, limits)

    def matrix(self, effort: float) -> Any:
        self.firm, slack = self.shared
        self.weights, shares = self.firm.copy(), self.evaluator.rows.weights
        if slack is not None:
            self.weights[slack] = 1 / len(self.firm) if shares is None else shares[slack]
            self.weights[slack] *= self.evaluator.design.curvature
        matrix = super().matrix(effort)
        return matrix if slack is None or not len(slack) else self._with_slacks(matrix, slack)

    def sweep_cost(self, penalty: Any, in_lanes: bool) -> float:
        return ModelHessian.sweep_cost(self, penalty, in_lanes)

    def sweeps(self, penalty: Any, in_lanes: bool) -> Minimizer:
        self.firm = self.weights = np.stack(list(map(self._at, self.detail)), axis=1)
        return self.lane_sweeps(penalty, [self.by_columns(penalty, in_lanes)], self.weights, None)

    def multiply_margins(self, changes: Vector) -> None:
        changes *= self.weights.reshape(len(changes), -1)

    def operator(self) -> Operator:
        return super().operator() if self.weights.ndim == 1 else ModelHessian.operator(self)

    @property
    def has_slacks(self) -> bool:
        return self.weights.ndim == 1 and self.n_slacks > 0

    def beyond(self, steps: Vector, index: Index, budget: float) -> Vector | None:
        return None if self.has_slacks else super().beyond(steps, index, budget)

    def deficit_ratios(self, drifts: Vector, steps: Vector) -> tuple[list[float], float]:
        """For all lanes. Each firm row's slope must be able to take its whole change."""
        panel, kernel = self.evaluator.panel, self.evaluator.sum.kernel
        margins = self.detail + panel.product(drifts).T if drifts.any() else self.detail
        ratios, moves = [1.0] * len(margins), panel.product(steps)
        for k in np.flatnonzero(steps.any(axis=0)):
            weights = self.firm if self.firm.ndim == 1 else self.firm[:, k].copy()
            wanted = weights * (changes := moves[:, k].copy())
            curvature = dot(wanted, changes)
            deficit = kernel.turn(np.ascontiguousarray(margins[k]), weights, changes)
            ratios[k] = max(deficit / (curvature or inf), 1) if np.array_equal(changes, wanted) else inf
        return ratios, self.peak_of(self.weights if self.weights.ndim == 1 else self.weights.max(axis=1))

"""A compiled loss of one margin a row. Its Hessian is A' diag(weights) A, or an estimate from some rows."""

from math import inf
from typing import Any

import numpy as np

from .._common.checks import Index, Vector
from .._data.rows import Rows
from .._kernels.column_blocks import ColumnBlocks
from .._kernels.gram import ERRORS, OUTER, SINGLE, gram
from .._kernels.minimizer import Minimizer
from .._kernels.operators import Operator
from .._kernels.panel import LANES, Panel, WeightedGram
from .._kernels.ray_blocks import RayBlocks
from .._kernels.rowwise import CompiledLoss
from .._kernels.sampling import weighted_rows
from .._kernels.sparse_gram import sparse_gram
from .._kernels.sweeps import ColumnSweeps, in_range
from .._protocol import expanded, restricted
from .._tuning import (
    AMPLE_ROWS_PER_COLUMN,
    DENSE_ENTRY,
    EVEN_SHARE,
    EXACT_SHARE,
    FADING,
    FAINT_ROW,
    LEAST_SAMPLE,
    LISTING_PASSES,
    MOST_DENSE,
    OVERHEAD,
    ROWS_PER_COLUMN,
    SAMPLE_GROWTH,
    SPARSE_ENTRY,
    VISIT_COST,
)
from .gram import EXACT, block_cost, can_sweep, centred_squares, gram_method, has_wide_groups, widest_block
from .loss import Loss
from .sums import LossSum, ModelHessian, State


def leverages(panel: Panel, weights: Vector, factors: Any = 1) -> Vector:
    """For each unit of a row's weight: the sum of its shares of the diagonal entries, times `factors`."""
    return panel.squared_product(factors / np.maximum(panel.moments(weights)[1], 1e-250))


class RowHessian(ModelHessian):
    """The sum of weight * a a' over the rows a of the evaluator's panel."""

    ties_margins = False
    deficit_ratio = 2.2  # Twice the first span of `CompiledLoss.minorant`.
    weights: Any = None  # the `curvatures`, once they are known
    sample: Any = None  # the evaluator's, if its rows gave the matrix. The weights then serve only minorants.

    def curvatures(self) -> Vector:
        if self.weights is None:
            self.weights = self.evaluator.sum.curvatures(self.detail)
        return self.weights

    def multiply_margins(self, changes: Vector) -> None:
        changes *= self.curvatures()[:, None]

    def by_rows(self, drifts: Vector, moves: Vector) -> tuple[Vector, Vector, Vector]:
        weights = self.curvatures()
        for lane in drifts.T:
            lane[:] = weights / np.maximum(self.evaluator.sum.curvatures(self.detail + lane), 1e-280)
        return drifts, moves, weights

    def operator(self) -> Operator:
        return WeightedGram(self.evaluator.panel, self.curvatures())

    def diagonal(self) -> Vector:
        return centred_squares(self.evaluator.panel, self.curvatures())

    def _plan(self, effort: float) -> tuple[float, int, float, float]:
        """The cost of a Gram matrix, its method, its cost for a row, and the rows of a first sample."""
        evaluator, matrix, size = self.evaluator, self.evaluator.matrix, self.evaluator.size
        method, row_cost = gram_method(matrix, size, evaluator.entries, evaluator.design, effort < EXACT)
        affordable = min(2 * evaluator.cost / row_cost, AMPLE_ROWS_PER_COLUMN * size)
        count = max(ROWS_PER_COLUMN * size, affordable, LEAST_SAMPLE)
        sampled = count * row_cost + matrix.sparse * (1.2 * evaluator.cost + OVERHEAD)
        cost = min(matrix.n_rows * row_cost, sampled if effort < inf else inf) + 8 * size**2
        return cost if evaluator.design.gram is None else 0, method, row_cost, count

    def _is_most(self) -> bool:
        matrix = self.evaluator.matrix
        return matrix.by_rows and self.evaluator.entries > EXACT_SHARE * matrix.entries

    def matrix(self, effort: float) -> Vector:
        evaluator, design, working = self.evaluator, self.evaluator.design, self.evaluator.working
        if design.gram is not None:
            return design.gram.copy() if working is None else design.gram.take(working, 0).take(working, 1)
        if (matrix := evaluator.matrix).by_rows and self._is_most() and not matrix.has_many_columns:
            evaluator.panels.drop_copy()  # Only sweeps need it, and with dense matrices it would outgrow X.
            evaluator.use_panel(evaluator.panels.panel)
        _, method, row_cost, count = self.plan(effort)
        self.error, self.is_exact = ERRORS[method], method != SINGLE
        if (
            effort < inf
            and matrix.n_rows * row_cost > 3 * OVERHEAD
            and (some := self._some(effort, row_cost, count))
        ):
            panel, rows, weights = some
            self.is_exact = False
            self.deficit_ratio = self.deficit_ratio * matrix.n_rows / max(len(weights), 1)
        else:
            panel, rows, weights = evaluator.panel, None, self.curvatures()
            if method == OUTER and self._goes_by_columns():
                return self._sparse_gram(np.arange(panel.size - design.intercept), panel.size)
            if evaluator.rows.weights is not None and (matrix.sparse or panel.storage.by_rows):
                weights = weights[rows := np.flatnonzero(weights)]
        if (features := evaluator.features) is None:
            return gram(panel, rows, weights, design.means, design.scale, method)
        return gram(panel, rows, weights, design.means[features], design.scale[features], method)

    def _goes_by_columns(self) -> bool:
        panel = self.evaluator.panel
        is_plain = not (panel.storage.by_rows or panel.levels) and self.evaluator.design.can_centre_late
        return self.plan(inf)[1] == OUTER and is_plain

    def _sparse_gram(self, places: Index, wanted: int) -> Vector:
        panel, weights, ends = self.evaluator.panel, self.curvatures(), np.array([len(places)])
        return sparse_gram(panel, places, ends, weights, None, weights.sum(), self.error, wanted)

    def columns(self, chosen: Index) -> Vector | None:
        if len(chosen) < LISTING_PASSES * LANES or not self._goes_by_columns():
            return super().columns(chosen)
        places = np.append(chosen, np.delete(np.arange(self.evaluator.size), chosen))
        rows = self._sparse_gram(places[: len(places) - self.evaluator.n_intercepts], len(chosen))
        return rows[: len(chosen)].T[places.argsort()].copy()

    def _some(
        self, effort: float, row_cost: float, count: float
    ) -> tuple[Panel, Index | None, Vector] | None:
        """Some rows of a panel, with weights that make up for the others; unless that would take most."""
        evaluator, sample = self.evaluator, self.evaluator.sample
        fixed = len(sample.rows) if sample else 0
        if effort == 0 and fixed > AMPLE_ROWS_PER_COLUMN * evaluator.size:
            self.sample = sample
            self.weights = sample.sum.curvatures(self.detail.take(sample.rows)) * sample.boosts
            return sample.panels.panel(evaluator.features), None, self.weights
        panel, weights = evaluator.panel, self.curvatures()
        count = max(count, fixed / SAMPLE_GROWTH) * SAMPLE_GROWTH**effort
        evaluator.draws += 1
        per_weight = count / max(weights.sum(), 1e-250)
        if effort == 0 and not evaluator.matrix.sparse:
            drawn = weighted_rows(weights, None, 0.0, per_weight, evaluator.draws)
        elif count * row_cost + 1.2 * evaluator.cost + OVERHEAD < 0.8 * len(weights) * row_cost:
            # Leverage makes sure of the few rows that carry a rare column.
            own, factor = leverages(panel, weights), (1 - EVEN_SHARE) * count / panel.size
            drawn = weighted_rows(weights, own, factor, EVEN_SHARE * per_weight, evaluator.draws)
        else:
            return None
        if len(drawn[0]) >= 0.8 * len(weights):
            return None
        self.weights = np.bincount(*drawn, len(weights)).astype(float, copy=False)
        return panel, *drawn

    def _sweeps_in_lanes(self, penalty: Any, in_lanes: bool) -> bool:
        """Wide groups always do, to mix their columns. Narrow dense ones gain more from their rays."""
        if not self.has_lane_sweeps(penalty):
            return False
        if penalty.is_separable:
            return in_lanes or self.sweeps_coded(penalty)
        needs_no_rays = self.evaluator.matrix.sparse or penalty.l2_rates is not None
        return has_wide_groups(penalty) or (in_lanes and needs_no_rays)

    def sweep_cost(self, penalty: Any, in_lanes: bool) -> float:
        evaluator, matrix, entries = self.evaluator, self.evaluator.matrix, self.evaluator.entries
        if not can_sweep(evaluator, penalty):
            return inf
        uses_lanes = self._sweeps_in_lanes(penalty, in_lanes)
        if not (penalty.is_separable or uses_lanes):
            return (
                entries * (SPARSE_ENTRY if matrix.sparse else DENSE_ENTRY / 4)
                + matrix.n_rows
                + block_cost(evaluator, penalty)
            )
        # A copy of nearly all of an X in float32 would double it. Dense matrices may be smaller.
        is_nearly_all = matrix.by_rows and matrix.dtype.itemsize == 4 and entries > 0.8 * matrix.entries
        if is_nearly_all and entries * (1 + matrix.sparse) > 6 * evaluator.size**2:
            return inf
        if uses_lanes:
            return super().sweep_cost(penalty, in_lanes)
        entry_cost = SPARSE_ENTRY if matrix.sparse else DENSE_ENTRY / 2
        return entries * entry_cost + VISIT_COST * evaluator.size + matrix.n_rows

    def by_columns(self, penalty: Any, in_lanes: bool) -> Panel:
        """The working columns, for sweeps."""
        evaluator, matrix, features = self.evaluator, self.evaluator.matrix, self.evaluator.features
        fits = self._is_most() and in_range(restricted(evaluator.design.scale, features))
        # The scales say nothing of rows without weight.
        if penalty.is_separable and fits and (evaluator.rows.weights is None or matrix.largest < 1e38):
            return evaluator.panels.rounded(features)
        if matrix.by_rows:
            evaluator.use_panel(evaluator.panels.by_columns)
        keeps_codes = penalty.is_separable and (not in_lanes or self.sweeps_coded(penalty))
        return evaluator.panel if keeps_codes else evaluator.panels.by_columns(features)

    def sweeps(self, penalty: Any, in_lanes: bool) -> Minimizer:
        evaluator, design, features = self.evaluator, self.evaluator.design, self.evaluator.features
        weights, panel, matrix = self.curvatures(), self.by_columns(penalty, in_lanes), evaluator.matrix
        if self._sweeps_in_lanes(penalty, in_lanes):
            if in_lanes and matrix.sparse and 0 < evaluator.curvature_rate < inf:
                self._drop_faint_rows()
            return self.lane_sweeps(penalty, [panel], weights, None)
        if penalty.is_separable:
            self.weights = self._faded()
            return ColumnSweeps(self.operator(), panel, self.weights, restricted(design.scale, features))
        # The curvatures of least squares are the rows' own weights.
        known = restricted(design.means, features), restricted(design.squares, features)
        moments = known if evaluator.curvature_rate == 0 else panel.moments(weights)
        widest = widest_block(evaluator)
        has_rays = not matrix.sparse and penalty.lower is None and penalty.n_groups <= MOST_DENSE
        kind = RayBlocks if has_rays and penalty.widest <= widest else ColumnBlocks
        return kind(self.operator(), panel, weights, moments, penalty, widest)

    def _drop_faint_rows(self) -> None:
        """Those that matter to no column fade fastest along a path, and a proof must not lean on them."""
        evaluator, weights = self.evaluator, self.weights
        if ((weights > 0) & (weights < FAINT_ROW * weights.mean())).any():
            matrix, features = evaluator.matrix, evaluator.features
            counts = matrix.counts(np.arange(matrix.n_cols) if features is None else features)
            weights[weights * leverages(evaluator.panel, weights, counts) < FAINT_ROW] = 0

    def _faded(self) -> Vector:
        """What to expect along the next step. The first from the origin is no guide: there all rows fade."""
        evaluator, weights = self.evaluator, self.weights
        fades = self.is_at_state and evaluator.curvature_rate == 1 and evaluator.matrix.sparse
        fades = fades and np.ptp(self.detail) > 0
        last, evaluator.sum.swept = evaluator.sum.swept, weights if fades else None
        if last is None or not fades:
            return weights
        factors = np.maximum(FADING * last, 1e-280)
        np.divide(np.minimum(weights, factors), factors, factors)
        return np.multiply(weights, np.maximum(factors, FADING, out=factors), factors)

    def minorant(self, x: Vector, state: State, d: Vector, l1: Vector) -> tuple[float, Vector]:
        evaluator, panels, sample, size = self.evaluator, self.evaluator.panels, self.sample, len(l1)
        kernel, working, margins = evaluator.sum.kernel, evaluator.working, state.detail
        weights = self.curvatures()
        if sample:
            kernel, margins = sample.sum.kernel, margins.take(sample.rows)
        if sample or evaluator.full_cost == 0:
            panel = sample.panels.all if sample else evaluator.panel if working is None else panels.all
            return kernel.minorant(panel, margins, weights, expanded(d, working, size), None)
        deficit, change = kernel.minorant(
            evaluator.panel, margins, weights, d, rows := np.empty(len(margins))
        )
        # By Cauchy and Schwarz, few columns outside the working set can have their slopes taken past l1.
        shares = 1 / len(rows) if (given := evaluator.rows.weights) is None else np.maximum(given, 1e-280)
        most = evaluator.design.norms * np.sqrt((rows * rows / shares).sum())
        at_risk = abs(evaluator.gradient(state, None)[: len(most)]) + most > l1[: len(most)]
        at_risk[evaluator.features] = False
        change, outside = expanded(change, working, size), np.flatnonzero(at_risk)
        if len(outside):
            change[outside] = panels.view(outside).transposed_product(rows)[: len(outside)]
        return deficit, change


class RowSum(LossSum):
    """One pass gives the margins, the value and the gradient. A state's detail is its margins."""

    hessian = RowHessian
    lane_row_cost = 25
    swept: Vector | None = None  # the curvatures at the last sweeps

    def __init__(self, loss: Loss, rows: Rows, n_threads: int) -> None:
        super().__init__(loss, rows, n_threads)
        self.kernel: Any = CompiledLoss(
            loss.name, loss.parameter, rows.response, rows.weights, rows.offset, n_threads
        )

    def evaluate(self, panel: Any, x: Vector, back: Any, keeps_slopes: bool) -> State:
        if back is None or isinstance(back, Panel):
            return State(*self.kernel.evaluate(panel, x, back, keeps_slopes))
        return State(*self.kernel.evaluate(panel, x, None, True))  # It is a source's.

    def detail(self, panel: Any, x: Vector) -> Vector:
        return self.rows.response if self.loss.curvature_rate == 0 else self.margins(panel, x)

    def gradient(self, panel: Any, state: State) -> Vector:
        return panel.transposed_product(self.slopes_at(state))

    def slopes_at(self, state: State) -> Vector:
        """At a point that the solver has moved to."""
        return self.kernel.derivative(state.detail, 1) if state.slopes is None else state.slopes

    def curvatures(self, margins: Vector) -> Vector:
        """Each row's weight in the Hessian."""
        return self.kernel.derivative(margins, 2)

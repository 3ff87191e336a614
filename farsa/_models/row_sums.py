"""A compiled loss of one margin a row. Its Hessian is A' diag(weights) A, or an estimate from some rows."""

from math import inf
from typing import Any

import numpy as np

from .._common.checks import Index, Vector
from .._common.lazy import lazy
from .._data.matrix import DENSE_ENTRY, SPARSE_ENTRY
from .._data.rows import Rows
from .._kernels.column_blocks import ColumnBlocks
from .._kernels.gram import ERRORS, OUTER, SINGLE, gram
from .._kernels.minimizer import Minimizer
from .._kernels.operators import Operator
from .._kernels.packing import weighted_rows
from .._kernels.panel import Panel, WeightedGram, empty_lanes
from .._kernels.ray_blocks import RayBlocks
from .._kernels.rowwise import CompiledLoss
from .._kernels.sparse_gram import sparse_gram
from .._kernels.sweeps import ColumnSweeps, in_range
from .._protocol import expanded, restricted
from .gram import EXACT, can_sweep_groups, centred_squares, gram_method
from .loss import Loss
from .sums import LossSum, ModelHessian, State

# Nanoseconds of Python in drawing a sample.
SAMPLE_OVERHEAD = 30_000
# The first sample has this many rows a column, or as many as cost two passes if that is more.
SAMPLE_ROWS_PER_COLUMN = 12
# With this many rows a column, an estimate is good to about a tenth however they are drawn.
AMPLE_ROWS_PER_COLUMN = 100
LEAST_SAMPLE, SAMPLE_GROWTH = 1000, 3
# The share of a sample with leverage that is drawn by weight alone.
EVEN_SHARE = 0.3
# Sweeps on more than this share of a matrix by rows get a copy in float32. An exact one, which would speed up
# evaluations too, and their own weighted one would together be larger than X.
EXACT_SHARE = 0.45
# The rows of a sparse column that separates them lose curvature with each step, and Newton's steps crawl. A
# row that has kept less than this share since the last sweeps is expected to lose up to that share again.
FADING = 0.5
# The most groups for steps along their rays: that matrix and its factor then take 140 MB.
MOST_RAYS = 3000


class RowSum(LossSum):
    """One pass gives the margins, the value and the gradient. A state's detail is its margins."""

    lane_row_cost = 25
    swept: Vector | None = None  # the curvatures at the last sweeps

    def __init__(self, loss: Loss, rows: Rows, n_threads: int) -> None:
        super().__init__(loss, rows, n_threads)
        self.kernel = CompiledLoss(
            loss.name, loss.parameter, rows.response, rows.weights, rows.offset, n_threads
        )

    def evaluate(self, panel: Any, x: Vector, back: Any, keeps_slopes: bool) -> State:
        n_rows = len(self.rows.response)
        if back is not None and not isinstance(back, Panel):  # It is a source's.
            back, keeps_slopes = None, True
        margins = np.empty(n_rows) if x.ndim == 1 else None
        slopes = (np.empty if x.ndim == 1 else empty_lanes)(n_rows) if keeps_slopes else None
        value, gradient = self.kernel.evaluate(panel, x, back, margins, slopes)
        return State(value, margins, slopes, gradient)

    def detail(self, panel: Any, x: Vector) -> Vector:
        return self.rows.response if self.loss.curvature_rate == 0 else self.margins(panel, x)

    def gradient(self, panel: Any, state: State) -> Vector:
        slopes = self.kernel.derivative(state.detail, 1) if state.slopes is None else state.slopes
        return panel.transposed_product(slopes)

    def curvatures(self, margins: Vector) -> Vector:
        """Each row's weight in the Hessian."""
        return self.kernel.derivative(margins, 2)

    def hessian(self, evaluator: Any, x: Vector, state: State | None) -> "RowHessian":
        return RowHessian(evaluator, x, state)


class RowHessian(ModelHessian):
    """The sum of weight * a a' over the rows a of the evaluator's panel."""

    deficit_ratio = 2.2  # Twice the first span of `CompiledLoss.minorant`.
    sample: Any = None  # the evaluator's, if the weights are for its rows alone

    @lazy
    def weights(self) -> Vector:
        return self.evaluator.sum.curvatures(self.detail)

    def curvatures(self) -> Vector:
        return self.weights

    def operator(self) -> Operator:
        return WeightedGram(self.evaluator.panel, self.weights)

    def diagonal(self) -> Vector:
        return centred_squares(self.evaluator.panel, self.weights)

    def spreads(self, steps: Vector) -> Vector:
        return self.evaluator.panel.extremes(steps, self.evaluator.rows.weights).max(axis=0)

    def _plan(self, effort: float) -> tuple[int, float, float]:
        """The method of a Gram matrix, its cost for a row, and the rows of a first sample."""
        evaluator, size = self.evaluator, self.evaluator.size
        method, row_cost = gram_method(
            evaluator.matrix, size, evaluator.entries, evaluator.design, effort < EXACT
        )
        affordable = min(2 * evaluator.cost / row_cost, AMPLE_ROWS_PER_COLUMN * size)
        return method, row_cost, max(SAMPLE_ROWS_PER_COLUMN * size, affordable, LEAST_SAMPLE)

    def matrix_cost(self, effort: float) -> float:
        evaluator, (_, row_cost, count) = self.evaluator, self._plan(effort)
        if evaluator.design.gram is not None:
            return 0
        sampled = count * row_cost + evaluator.matrix.sparse * (1.2 * evaluator.cost + SAMPLE_OVERHEAD)
        return (
            min(evaluator.matrix.n_rows * row_cost, sampled if effort < inf else inf) + 8 * evaluator.size**2
        )

    def _is_most(self) -> bool:
        matrix = self.evaluator.matrix
        return matrix.by_rows and self.evaluator.entries > EXACT_SHARE * matrix.entries

    def matrix(self, effort: float) -> Vector:
        evaluator, design, working = self.evaluator, self.evaluator.design, self.evaluator.working
        if design.gram is not None:
            return design.gram.copy() if working is None else design.gram.take(working, 0).take(working, 1)
        if self._is_most() and not evaluator.matrix.has_many_columns:
            evaluator.panels.drop_copy()  # Only sweeps need it, and with dense matrices it would outgrow X.
            evaluator.use_panel(evaluator.panels.panel)
        (method, row_cost, count), panel, weights = self._plan(effort), evaluator.panel, self.weights
        rows, self.error, self.is_exact = None, ERRORS[method], method != SINGLE
        if (
            effort < inf
            and len(weights) * row_cost > 3 * SAMPLE_OVERHEAD
            and (drawn := self._draw(effort, row_cost, count))
        ):
            (rows, weights), self.is_exact, self.weights = drawn, False, np.zeros(len(weights))
            self.weights[rows], self.deficit_ratio = (
                weights,
                self.deficit_ratio * len(self.weights) / max(len(rows), 1),
            )
            if self.sample:
                panel, rows = self.sample.panels.panel(evaluator.features), None
        elif method == OUTER and not (panel.storage.by_rows or panel.levels) and design.can_centre_late:
            count = panel.size - design.intercept
            return sparse_gram(
                panel, np.arange(count), np.array([count]), weights, None, weights.sum(), self.error
            )
        elif evaluator.rows.weights is not None and (evaluator.matrix.sparse or panel.storage.by_rows):
            weights = weights[rows := np.flatnonzero(weights)]
        means, scale = (
            restricted(design.means, evaluator.features),
            restricted(design.scale, evaluator.features),
        )
        return gram(panel, rows, weights, means, scale, method)

    def _draw(self, effort: float, row_cost: float, count: float) -> tuple[Index, Vector] | None:
        """Some rows, with weights that make up for the others; unless an estimate would need most of them."""
        evaluator, panel, weights = self.evaluator, self.evaluator.panel, self.weights
        count *= SAMPLE_GROWTH**effort
        if sample := evaluator.sample:
            if effort == 0 and len(sample.rows) > AMPLE_ROWS_PER_COLUMN * panel.size:
                self.sample = sample
                return sample.rows, weights.take(sample.rows) * sample.boosts
            count = max(count, len(sample.rows) * SAMPLE_GROWTH ** (effort - 1))
        evaluator.draws += 1
        per_weight = count / max(weights.sum(), 1e-250)
        if effort == 0 and not evaluator.matrix.sparse:
            drawn = weighted_rows(weights, None, 0.0, per_weight, evaluator.draws)
        elif count * row_cost + 1.2 * evaluator.cost + SAMPLE_OVERHEAD < 0.8 * len(weights) * row_cost:
            # Leverage makes sure of the few rows that carry a rare column.
            leverages = panel.squared_product(1 / np.maximum(panel.moments(weights)[1], 1e-250))
            factor = (1 - EVEN_SHARE) * count / panel.size
            drawn = weighted_rows(weights, leverages, factor, EVEN_SHARE * per_weight, evaluator.draws)
        else:
            return None
        return drawn if len(drawn[0]) < 0.8 * len(weights) else None

    def sweep_cost(self, penalty: Any) -> float:
        evaluator, matrix, entries = self.evaluator, self.evaluator.matrix, self.evaluator.entries
        if not (
            evaluator.design.can_centre_late
            and (penalty.is_separable or can_sweep_groups(evaluator, penalty))
        ):
            return inf
        if not penalty.is_separable:
            return entries * (SPARSE_ENTRY if matrix.sparse else DENSE_ENTRY / 4) + matrix.n_rows
        # A copy of nearly all of an X in float32 would double it. Dense matrices may be smaller.
        is_nearly_all = matrix.by_rows and matrix.dtype.itemsize == 4 and entries > 0.8 * matrix.entries
        if is_nearly_all and entries * (1 + matrix.sparse) > 6 * evaluator.size**2:
            return inf
        return (
            entries * (SPARSE_ENTRY if matrix.sparse else DENSE_ENTRY / 2)
            + 50 * evaluator.size
            + matrix.n_rows
        )

    def sweeps(self, penalty: Any) -> Minimizer:
        evaluator, design, features = self.evaluator, self.evaluator.design, self.evaluator.features
        matrix, scales = evaluator.matrix, restricted(design.scale, features)
        # The scales say nothing of rows without weight.
        fits = (
            self._is_most() and in_range(scales) and (evaluator.rows.weights is None or matrix.largest < 1e38)
        )
        if penalty.is_separable and fits:
            panel = evaluator.panels.rounded(features)
        else:
            if matrix.by_rows:
                evaluator.use_panel(evaluator.panels.by_columns)
            panel = evaluator.panel if penalty.is_separable else evaluator.panels.by_columns(features)
        if penalty.is_separable:
            self.weights = self._faded()
            return ColumnSweeps(self.operator(), panel, self.weights, scales)
        # The curvatures of least squares are the rows' own weights.
        known = restricted(design.means, features), restricted(design.squares, features)
        moments = known if evaluator.curvature_rate == 0 else panel.moments(self.weights)
        kind = RayBlocks if not matrix.sparse and penalty.n_groups <= MOST_RAYS else ColumnBlocks
        return kind(self.operator(), panel, self.weights, moments, penalty)

    def _faded(self) -> Vector:
        """What to expect along the next step. The first from the origin is no guide: there all rows fade."""
        evaluator, weights = self.evaluator, self.weights
        fades = (
            self.is_at_state
            and evaluator.curvature_rate == 1
            and evaluator.matrix.sparse
            and np.ptp(self.detail) > 0
        )
        last, evaluator.sum.swept = evaluator.sum.swept, weights if fades else None
        if last is None or not fades:
            return weights
        factors = np.maximum(FADING * last, 1e-280)
        np.divide(np.minimum(weights, factors), factors, factors)
        return np.multiply(weights, np.maximum(factors, FADING, out=factors), factors)

    def minorant(self, x: Vector, state: State, d: Vector, l1: Vector) -> tuple[float, Vector]:
        evaluator, panels, sample, size = self.evaluator, self.evaluator.panels, self.sample, len(l1)
        kernel, working, margins = evaluator.sum.kernel, evaluator.working, state.detail
        if sample:
            margins, weights = margins.take(sample.rows), self.weights.take(sample.rows)
            return sample.kernel.minorant(
                sample.panels.all, margins, weights, expanded(d, working, size), None
            )
        if evaluator.full_cost == 0:
            panel = evaluator.panel if working is None else panels.all
            return kernel.minorant(panel, margins, self.weights, expanded(d, working, size), None)
        deficit, change = kernel.minorant(
            evaluator.panel, margins, self.weights, d, rows := np.empty(len(margins))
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

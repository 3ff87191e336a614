"""The Hessian of a loss of one margin a row, A' diag(weights) A, and estimates of it from some rows."""

import numpy as np

from .._common.checks import Index, Vector
from .._common.lazy import lazy
from .._data.matrix import DENSE_ENTRY, SPARSE_ENTRY
from .._kernels.blocks import BlockDescent
from .._kernels.cd import ColumnSweeps, in_range
from .._kernels.gram import ERRORS, SINGLE, gram
from .._kernels.groups import SparseGroups
from .._kernels.operators import Operator
from .._kernels.packing import weighted_rows
from .._kernels.panel import WeightedGram
from .._protocol import Batches, Block, Evaluator, Hessian, ProofHessian, Sweeps
from .batches import RowBatches
from .blocks import block_sweep_cost, column_blocks
from .gram import centred_squares, gram_method, precision
from .margins import MarginEvaluator
from .sample import LEAST_ROWS, STRIDE, Sample, draw_sample

# Nanoseconds of Python in drawing a sample.
SAMPLE_OVERHEAD = 30_000
# The first sample has this many rows a column, or as many as cost this many passes if that is more.
SAMPLE_ROWS_PER_COLUMN, SAMPLE_PASSES = 12, 2
# With this many rows a column, an estimate is good to about a tenth however they are drawn.
AMPLE_ROWS_PER_COLUMN = 100
LEAST_SAMPLE, SAMPLE_GROWTH = 1000, 3
# The share of a sample with leverage that is drawn by weight alone.
EVEN_SHARE = 0.3
# Sweeps on more than this share of a matrix by rows get a copy in float32. An exact one, which would speed up
# evaluations too, and their own weighted one would together be larger than X.
EXACT_SHARE = 0.45
# If X is float32 already, the copy of this share would double it. Dense matrices, with so many bytes for each
# pair of candidates, then take the place of sweeps if they are smaller.
WHOLE_SHARE, DENSE_BYTES = 0.8, 24
# The rows of a sparse column that separates them lose curvature with each step, and Newton's steps crawl. A
# row that has kept less than this share since the last sweeps is expected to lose up to that share again.
FADING = 0.5


class CurvatureEvaluator(MarginEvaluator):
    _swept: Vector | None = None  # the curvatures at the last sweeps

    def focus(self, candidates: Index | None) -> None:
        super().focus(candidates)
        self.costs, design, features = Costs(self), self.design, self.features
        self.statistics = design.means, design.scale  # of the candidates' columns
        if features is not None:
            self.statistics = design.means[features], design.scale[features]

    def hessian(self) -> Hessian:
        return RowHessian(self)

    def for_tables(self) -> Batches:
        return RowBatches(self)

    def curvatures(self, sample: Sample | None = None) -> Vector:
        """Each row's weight in the Hessian, or in its estimate from a `sample`."""
        if sample is None:
            return self.kernel.derivative(self.margins, 2)
        return sample.estimate_kernel.derivative(self.margins.take(sample.rows), 2)

    def faded(self, curvatures: Vector) -> Vector:
        """What to expect along the next step. The first from the origin is no guide: there all rows fade."""
        fades = self.loss.decays and self.data.matrix.sparse and np.ptp(self.margins) > 0
        last, self._swept = self._swept, curvatures if fades else None
        if last is None:
            return curvatures
        factors = np.maximum(FADING * last, 1e-280)
        np.divide(np.minimum(curvatures, factors), factors, factors)
        return np.multiply(curvatures, np.maximum(factors, FADING, out=factors), factors)

    @lazy
    def sample(self) -> Sample | None:
        return draw_sample(self.loss, self.data, self.columns, self.design)

    def coarse(self) -> Evaluator | None:
        if len(self.margins) < STRIDE * LEAST_ROWS or self.sample is None:
            return None
        return type(self)(self.loss, self.sample.estimate, self.design, self.columns.n_threads)


class Costs:
    """What a Gram matrix of an evaluator's candidates costs, from all rows and from a sample."""

    def __init__(self, evaluator: MarginEvaluator) -> None:
        matrix, features, size = evaluator.data.matrix, evaluator.features, evaluator.view.size
        self.entries = matrix.entries if features is None else matrix.count(features)
        self.is_most = matrix.storage.by_rows and self.entries > EXACT_SHARE * matrix.entries
        self.method, self.row = gram_method(matrix, size, self.entries, evaluator.design)
        affordable = min(SAMPLE_PASSES * evaluator.cost / self.row, AMPLE_ROWS_PER_COLUMN * size)
        self.sample_rows = max(SAMPLE_ROWS_PER_COLUMN * size, affordable, LEAST_SAMPLE)
        self.all_rows, self.leverages = matrix.n_rows * self.row, 1.2 * evaluator.cost + SAMPLE_OVERHEAD
        sampled = self.sample_rows * self.row + matrix.sparse * self.leverages
        self.block = min(self.all_rows, sampled) + 8 * size * size


class RowHessian(ProofHessian):
    """The sum of weight * a a' over the rows a of the evaluator's view."""

    deficit_ratio = 2.2  # Twice the first reach of `CompiledLoss.minorant`.
    _weights: Vector | None = None

    def __init__(self, evaluator: CurvatureEvaluator) -> None:
        self.evaluator, self.size = evaluator, evaluator.view.size
        self.product_cost, self.block_cost = evaluator.cost, evaluator.costs.block

    def weights(self) -> Vector:
        if self._weights is None:
            self._weights = self.evaluator.curvatures()
        return self._weights

    def operator(self) -> Operator:
        return WeightedGram(self.evaluator.view, self.weights())

    def product(self, v: Vector) -> Vector:
        return self.operator().product(v)

    def diagonal(self) -> Vector:
        return centred_squares(self.evaluator.view, self.weights())

    def block(self, effort: int) -> Block:
        evaluator, statistics = self.evaluator, self.evaluator.statistics
        if evaluator.costs.is_most and not evaluator.data.matrix.has_many_columns:
            evaluator.columns.drop_copy()  # Only sweeps need it, and with dense matrices it would outgrow X.
            evaluator.set_view(by_columns=False)
        method = precision(evaluator.costs.method, effort) if effort else evaluator.costs.method
        if evaluator.costs.all_rows < 3 * SAMPLE_OVERHEAD or not (estimate := self._sampled(effort)):
            matrix = gram(evaluator.view, None, self.weights(), *statistics, method)
            return Block(matrix, self, ERRORS[method], method != SINGLE)
        if estimate.sample is None:
            matrix = gram(evaluator.view, estimate.rows, estimate.row_weights, *statistics, method)
        else:
            view = estimate.sample.columns.view(evaluator.features)
            matrix = gram(view, None, estimate.row_weights, *statistics, method)
        return Block(matrix, estimate, ERRORS[method], exact=False)

    def _sampled(self, effort: int) -> "SampledHessian | None":
        """An estimate from some rows, unless it would need most of them."""
        evaluator, costs, view = self.evaluator, self.evaluator.costs, self.evaluator.view
        count = costs.sample_rows * SAMPLE_GROWTH**effort
        if sample := evaluator.sample:
            if effort == 0 and len(sample.rows) > AMPLE_ROWS_PER_COLUMN * view.size:
                return SampledHessian(evaluator, sample.rows, evaluator.curvatures(sample), sample)
            count = max(count, len(sample.rows) * SAMPLE_GROWTH ** (effort - 1))
        evaluator.draws += 1
        weights = self.weights()
        per_weight = count / max(weights.sum(), 1e-250)
        if effort == 0 and not evaluator.data.matrix.sparse:
            rows, boosted = weighted_rows(weights, None, 0.0, per_weight, evaluator.draws)
        elif count * costs.row + costs.leverages < 0.8 * costs.all_rows:
            # Leverage makes sure of the few rows that carry a rare column.
            leverages = view.squared_product(1 / np.maximum(view.moments(weights)[1], 1e-250))
            factor = (1 - EVEN_SHARE) * count / view.size
            per_weight *= EVEN_SHARE
            rows, boosted = weighted_rows(weights, leverages, factor, per_weight, evaluator.draws)
        else:
            return None
        return SampledHessian(evaluator, rows, boosted, None) if len(rows) < 0.8 * len(weights) else None

    def sweeps(self) -> Sweeps | None:
        evaluator, matrix = self.evaluator, self.evaluator.data.matrix
        if evaluator.design.centres is not None and not evaluator.design.intercept:
            return None  # Sweeps centre the columns by way of an intercept.
        if matrix.storage.by_rows and matrix.storage.values.itemsize == 4:
            copy = evaluator.costs.entries * (8 if matrix.sparse else 4)
            if evaluator.costs.entries > WHOLE_SHARE * matrix.entries and copy > DENSE_BYTES * self.size**2:
                return None
        entry = SPARSE_ENTRY if matrix.sparse else DENSE_ENTRY / 2
        cost = evaluator.costs.entries * entry + 50 * self.size + matrix.n_rows
        return Sweeps(cost, self._sweeps)

    def _sweeps(self) -> ColumnSweeps:
        evaluator, scales = self.evaluator, self.evaluator.statistics[1]
        self._weights = evaluator.faded(self.weights())
        if evaluator.view.storage.by_rows:
            matrix, weights = evaluator.data.matrix, evaluator.data.weights
            # The scales say nothing of rows without weight.
            if evaluator.costs.is_most and in_range(scales) and (weights is None or matrix.largest < 1e38):
                return ColumnSweeps(evaluator.columns.rounded(evaluator.features), self.weights(), scales)
            evaluator.set_view(by_columns=True)
        return ColumnSweeps(evaluator.view, self.weights(), scales)

    def block_sweep_cost(self, groups: SparseGroups) -> float:
        evaluator = self.evaluator
        return block_sweep_cost(evaluator.data.matrix, evaluator.design, evaluator.costs.entries, groups)

    def blocks(self, groups: SparseGroups) -> BlockDescent:
        self.evaluator.set_view(by_columns=True)
        return column_blocks(self.evaluator.view, self.weights(), groups)

    def minorant(self, d: Vector, lam: Vector) -> tuple[Vector, float]:
        evaluator, columns = self.evaluator, self.evaluator.columns
        kernel, margins, weights = evaluator.kernel, evaluator.margins, self.weights()
        if evaluator.full_cost == 0:
            return kernel.minorant(columns.all, margins, weights, evaluator.expand(d), None)[::-1]
        tilts = np.empty(len(margins))
        deficit, tilt = kernel.minorant(evaluator.view, margins, weights, d, tilts)
        # By Cauchy and Schwarz, few columns outside the candidates can be tilted past their lam.
        given = evaluator.data.weights
        shares = 1 / len(tilts) if given is None else np.maximum(given, 1e-280)
        reach = evaluator.design.norms * np.sqrt((tilts * tilts / shares).sum())
        at_risk = abs(evaluator.full_gradient()[: len(reach)]) + reach > lam[: len(reach)]
        at_risk[evaluator.features] = False
        tilt, outside = evaluator.expand(tilt), np.flatnonzero(at_risk)
        if len(outside) and columns.all.storage.by_rows:
            return columns.all.transposed_product(tilts), deficit
        if len(outside):
            tilt[outside] = columns.view(outside).transposed_product(tilts)[: len(outside)]
        return tilt, deficit


class SampledHessian(RowHessian):
    """The same sum over some `rows`, with weights that make up for the others. `sample` is their copy."""

    def __init__(
        self, evaluator: CurvatureEvaluator, rows: Index, weights: Vector, sample: Sample | None
    ) -> None:
        super().__init__(evaluator)
        self.rows, self.row_weights, self.sample = rows, weights, sample
        self.deficit_ratio *= len(evaluator.margins) / max(len(rows), 1)

    def weights(self) -> Vector:
        if self._weights is None:
            self._weights = np.zeros(len(self.evaluator.margins))
            self._weights[self.rows] = self.row_weights
        return self._weights

    def minorant(self, d: Vector, lam: Vector) -> tuple[Vector, float]:
        if self.sample is None:
            return super().minorant(d, lam)
        margins, step = self.evaluator.margins.take(self.rows), self.evaluator.expand(d)
        return self.sample.kernel.minorant(self.sample.columns.all, margins, self.row_weights, step, None)[
            ::-1
        ]

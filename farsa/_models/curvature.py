"""The Hessian of a linear model, A' diag(weights) A, and estimates of it from a sample of the rows."""

from typing import TYPE_CHECKING

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import DENSE_ENTRY, SPARSE_ENTRY, BaseMatrix, uniform
from .._kernels.cd import ColumnSweeps
from .._kernels.gram import DOUBLE, OUTER, SINGLE, gram
from .._kernels.operators import Operator
from .._kernels.products import View, WeightedGram
from .._kernels.sampling import weighted_rows
from .._protocol import Hessian, Sweeps

if TYPE_CHECKING:
    from .margins import MarginEvaluator

# Nanoseconds on one AVX-512 core: in a pass, and in a Gram matrix.
OUTER_PAIR, SINGLE_PAIR, PANEL_ENTRY = 2.0, 0.035, 2.0
SAMPLE_OVERHEAD = 30_000

# The first sample has this many rows a column, or as many as cost this many passes if that is more.
SAMPLE_ROWS_PER_COLUMN, SAMPLE_PASSES = 12, 2
# With this many rows a column, an estimate is good to about a tenth however they are drawn.
AMPLE_ROWS_PER_COLUMN = 100
LEAST_SAMPLE, SAMPLE_GROWTH = 1000, 3
# The share of a sample with leverage that is drawn by weight alone.
EVEN_SHARE = 0.3
# Fewer columns than this gain nothing from float32.
SINGLE_LEAST_COLUMNS = 24


def gram_method(matrix: BaseMatrix, size: int, entries: float, cancellation: float) -> tuple[int, float]:
    """The cheapest way to the Gram matrix of `size` columns with these many entries, and its cost a row."""
    single = size >= SINGLE_LEAST_COLUMNS
    panel = (size + 4) * PANEL_ENTRY + (size + 16) * size * SINGLE_PAIR / (1 + single)
    # Outer products cannot centre the columns before they multiply them.
    if matrix.sparse and cancellation < 100:
        outer = 20 + (entries / matrix.n_rows + 3) ** 2 / 2 * OUTER_PAIR
        if outer < panel:
            return OUTER, outer
    return SINGLE if single else DOUBLE, panel


def precision(method: int, effort: int) -> tuple[int, bool]:
    """The method that `effort` calls for, and whether it is exact."""
    return (DOUBLE, True) if method == SINGLE and effort > 1 else (method, method != SINGLE)


def centred_squares(view: View, weights: Vector, centres: Vector | None = None) -> Vector:
    """The diagonal of A' diag(weights) A, with A less `centres` if the view has none of its own."""
    sums, squares = view.moments(weights)
    centres = view.centres if centres is None else centres
    if centres is None:
        return squares
    total = weights.sum()
    centred = np.maximum(squares - centres * (2 * sums - centres * total), 1e-15 * squares)
    return np.append(centred, total) if view.intercept else centred


class Costs:
    """What the Hessian's forms cost on an evaluator's candidates, and the cheapest way to its block."""

    def __init__(self, evaluator: "MarginEvaluator") -> None:
        matrix, features, size = evaluator.terms.matrix, evaluator.features, evaluator.view.size
        entries = matrix.entries if features is None else matrix.count(features)
        self.sweep = (
            entries * (SPARSE_ENTRY if matrix.sparse else DENSE_ENTRY / 2) + 50 * size + matrix.n_rows
        )
        if evaluator.design.centres is not None and not evaluator.design.intercept:
            self.sweep = np.inf  # Sweeps centre the columns by way of an intercept.
        self.method, self.row = gram_method(matrix, size, entries, evaluator.cancellation)
        self.count = max(
            SAMPLE_ROWS_PER_COLUMN * size,
            min(SAMPLE_PASSES * evaluator.cost / self.row, AMPLE_ROWS_PER_COLUMN * size),
            LEAST_SAMPLE,
        )
        self.all_rows = matrix.n_rows * self.row
        self.leverage = 1.2 * evaluator.cost + SAMPLE_OVERHEAD
        self.block = (
            min(self.all_rows, self.count * self.row + matrix.sparse * self.leverage) + 8 * size * size
        )


class Sample:
    """A copy of some rows. With `weights` (even ones by default) their sum estimates that of all rows."""

    def __init__(self, evaluator: "MarginEvaluator", rows: Index, weights: Vector | None) -> None:
        self.rows, self.design, n_threads = rows, evaluator.design, evaluator.n_threads
        self.terms = terms = evaluator.terms.take(rows, n_threads)
        if weights is None and evaluator.terms.weights is not None:
            weights = evaluator.terms.weights.take(rows) * (len(evaluator.margins) / len(rows))
        self.estimate = terms._replace(weights=weights)
        self.loss, self.estimate_loss = terms.kernel(n_threads), self.estimate.kernel(n_threads)
        self.columns = self.design.columns(terms.matrix, n_threads)

    def is_typical(self) -> bool:
        """Whether each column has about the mean square that it has in all rows. A rare one has not."""
        weights, squares = self.estimate.weights, self.design.squares
        if weights is None:
            weights = uniform(len(self.rows))
        return bool((abs(self.columns.all.moments(weights)[1] - squares) <= squares / 3).all())


class RowHessian(Hessian):
    """The sum of weight * a a' over the rows a of the evaluator's view."""

    looseness = 2.2  # Twice the first reach of `RowLoss.minorant`.

    def __init__(self, evaluator: "MarginEvaluator") -> None:
        self.evaluator, costs = evaluator, evaluator.costs
        self.sweep_cost, self.block_cost, self.method = costs.sweep, costs.block, costs.method
        self.product_cost = evaluator.cost
        self._weights: Vector | None = None

    def weights(self) -> Vector:
        if self._weights is None:
            self._weights = self.evaluator.curvatures()
        return self._weights

    def operator(self) -> Operator:
        return WeightedGram(self.evaluator.view, self.weights())

    def diagonal(self) -> Vector:
        return centred_squares(self.evaluator.view, self.weights())

    def approximate(self, effort: int) -> Hessian:
        if self.evaluator.costs.all_rows > 3 * SAMPLE_OVERHEAD and (estimate := self._sampled(effort)):
            estimate.method = precision(self.method, effort)[0]
            return estimate
        self.method, self.exact = precision(self.method, effort)
        return self

    def _sampled(self, effort: int) -> "SampledHessian | None":
        evaluator, costs, view = self.evaluator, self.evaluator.costs, self.evaluator.view
        if (
            effort == 0
            and (sample := evaluator.sample)
            and len(sample.rows) > AMPLE_ROWS_PER_COLUMN * view.size
        ):
            return SampledHessian(evaluator, sample.rows, evaluator.curvatures(sample), sample)
        count = costs.count * SAMPLE_GROWTH**effort
        if evaluator.sample:
            count = max(count, len(evaluator.sample.rows) * SAMPLE_GROWTH ** (effort - 1))
        evaluator.draws += 1
        weights = self.weights()
        per_weight = count / max(weights.sum(), 1e-250)
        if effort == 0 and not evaluator.terms.matrix.sparse:
            rows, weights = weighted_rows(weights, None, 0.0, per_weight, evaluator.draws)
        elif count * costs.row + costs.leverage < 0.8 * costs.all_rows:
            # Leverage makes sure of the few rows that carry a rare column.
            leverages = view.squared_product(1 / np.maximum(view.moments(weights)[1], 1e-250))
            factor = (1 - EVEN_SHARE) * count / view.size
            rows, weights = weighted_rows(
                weights, leverages, factor, EVEN_SHARE * per_weight, evaluator.draws
            )
        else:
            return None
        return (
            SampledHessian(evaluator, rows, weights, None)
            if len(rows) < 0.8 * len(evaluator.margins)
            else None
        )

    def _statistics(self) -> tuple[Vector, Vector]:
        """The means and the scales of the view's columns."""
        design, features = self.evaluator.design, self.evaluator.features
        return (
            (design.means, design.scale)
            if features is None
            else (design.means[features], design.scale[features])
        )

    def block(self) -> Vector:
        return gram(self.evaluator.view, None, self.weights(), *self._statistics(), self.method)

    def sweeps(self) -> Sweeps:
        self.evaluator.pack()
        return ColumnSweeps(self.evaluator.view, self.weights(), self._statistics()[1])

    def minorant(self, d: Vector, lam: Vector) -> tuple[Vector, float]:
        evaluator, columns = self.evaluator, self.evaluator.columns
        loss, margins, weights = evaluator.loss, evaluator.margins, self.weights()
        if evaluator.full_cost == 0:
            return loss.minorant(columns.all, margins, weights, evaluator.expand(d), None)
        tilts = np.empty(len(margins))
        tilt, deficit = loss.minorant(evaluator.view, margins, weights, d, tilts)
        # By Cauchy and Schwarz, few columns outside the candidates can be tilted past their lam.
        shares = (
            1 / len(tilts) if evaluator.terms.weights is None else np.maximum(evaluator.terms.weights, 1e-280)
        )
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

    exact = False

    def __init__(
        self, evaluator: "MarginEvaluator", rows: Index, weights: Vector, sample: Sample | None
    ) -> None:
        super().__init__(evaluator)
        self.rows, self.row_weights, self.sample = rows, weights, sample
        self.looseness *= len(evaluator.margins) / max(len(rows), 1)

    def weights(self) -> Vector:
        if self._weights is None:
            self._weights = np.zeros(len(self.evaluator.margins))
            self._weights[self.rows] = self.row_weights
        return self._weights

    def block(self) -> Vector:
        if self.sample is None:
            view, rows = self.evaluator.view, self.rows
        else:
            view, rows = self.sample.columns.view(self.evaluator.features), None
        return gram(view, rows, self.row_weights, *self._statistics(), self.method)

    def minorant(self, d: Vector, lam: Vector) -> tuple[Vector, float]:
        if self.sample is None:
            return super().minorant(d, lam)
        margins, step = self.evaluator.margins.take(self.rows), self.evaluator.expand(d)
        return self.sample.loss.minorant(self.sample.columns.all, margins, self.row_weights, step, None)

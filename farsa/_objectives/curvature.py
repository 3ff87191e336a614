"""The Hessian of a linear model, A' diag(weights) A, and estimates of it from a sample of the rows."""

import copy
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._checks import Index, Vector
from .._kernels.cd import ColumnSweeps
from .._kernels.cg import Operator
from .._kernels.gram import Method, gram, sample_rows
from .._kernels.products import View, WeightedGram
from .protocol import Hessian, Sweeps

if TYPE_CHECKING:
    from .linear import LinearEvaluator

# Nanoseconds, as measured on one AVX-512 core.
DENSE_ENTRY, SPARSE_ENTRY, LOSS_ROW = 0.8, 1.8, 3.0
OUTER_PAIR, SINGLE_PAIR, PANEL_ENTRY = 0.9, 0.025, 1.0

# The first sample has this many rows for each column, or as many as cost one pass if that is more.
SAMPLE_ROWS_PER_COLUMN = 8
SAMPLE_GROWTH = 4
# The share of a sample that is drawn by weight alone, without regard to rare columns.
EVEN_SHARE = 0.3
# Fewer columns than this gain nothing from float32.
SINGLE_LEAST_COLUMNS = 48


def pass_cost(view: View) -> float:
    entry = DENSE_ENTRY if view.storage.indices is None else SPARSE_ENTRY
    return view.entries * entry + view.storage.shape[0] * LOSS_ROW


class RowHessian(Hessian):
    """The sum over `rows` (None for all) of weight * a a', for the rows a of the evaluator's view."""

    looseness = 2.5  # A minorant's deficit is twice OVERSHOOT times its least possible value.
    rows: Index | None = None
    effort = 0

    def __init__(self, evaluator: "LinearEvaluator") -> None:
        self.evaluator = evaluator
        matrix, size = evaluator.problem._matrix, evaluator.view.size
        self.n_rows = matrix.n_rows
        entries = matrix.entries if evaluator.features is None else matrix.count(evaluator.features)
        self.product_cost = evaluator.cost
        self.sweep_cost = entries * (SPARSE_ENTRY if matrix.sparse else DENSE_ENTRY / 2) + 30 * size

        self.method = Method.SINGLE if size >= SINGLE_LEAST_COLUMNS else Method.DOUBLE
        self.row_cost = (size + 16) * (PANEL_ENTRY + size / 2 * SINGLE_PAIR * (1 + (self.method == Method.DOUBLE)))
        if matrix.sparse and evaluator.cancellation < 100:
            outer_cost = 10 + (entries / self.n_rows + 2) ** 2 / 2 * OUTER_PAIR
            if outer_cost < self.row_cost:
                self.method, self.row_cost = Method.OUTER, outer_cost
        self.first_sample = max(SAMPLE_ROWS_PER_COLUMN * size, self.product_cost / self.row_cost, 1000)
        self.block_cost = min(self.n_rows * self.row_cost, self._sampled_cost(self.first_sample)) + 4 * size * size

    def _sampled_cost(self, count: float) -> float:
        return count * self.row_cost + 1.5 * self.product_cost + 20_000

    @cached_property
    def weights(self) -> Vector:
        return self.evaluator.loss.derivative(self.evaluator.margins, 2)

    def _of_features(self, values: Vector) -> Vector:
        return values if self.evaluator.features is None else values[self.evaluator.features]

    def _units(self) -> Vector:
        return 1 / np.maximum(self._of_features(self.evaluator.scale), 1e-150)

    def operator(self) -> Operator:
        return WeightedGram(self.evaluator.view, self.weights)

    def diagonal(self) -> Vector:
        view = self.evaluator.view
        sums, squares = view.moments(self.weights)
        if view.centres is None:
            return squares
        total = self.weights.sum()
        return np.append(np.maximum(squares - view.centres * (2 * sums - view.centres * total), 1e-15 * squares), total)

    def approximate(self, effort: int) -> Hessian:
        count = self.first_sample * SAMPLE_GROWTH**effort
        estimate = copy.copy(self) if self._sampled_cost(count) < self.n_rows * self.row_cost else self
        if estimate is not self:
            # Leverage makes sure of the few rows that carry a rare column.
            view, weights = self.evaluator.view, self.weights
            leverages = view.squared_product(1 / np.maximum(view.moments(weights)[1], 1e-250))
            factor, floor = (1 - EVEN_SHARE) * count / view.size, EVEN_SHARE * count / max(weights.sum(), 1e-250)
            estimate.rows, estimate.weights = sample_rows(weights, leverages, factor, floor)
            estimate.looseness *= self.n_rows / count
        elif self.method == Method.SINGLE and effort > 0 and self._sampled_cost(count / SAMPLE_GROWTH) >= self.n_rows * self.row_cost:
            self.method = Method.DOUBLE
        estimate.exact = estimate.rows is None and self.method != Method.SINGLE
        return estimate

    def block(self) -> Vector:
        means = self._of_features(self.evaluator.problem._means)
        return gram(self.evaluator.view, self.rows, self.weights, means, self._units(), self.method)

    def sweeps(self) -> Sweeps:
        self.evaluator.pack()
        return ColumnSweeps(self.evaluator.view, self.weights, self._units())

    def minorant(self, d: Vector) -> tuple[Vector, float]:
        evaluator, weights = self.evaluator, self.weights
        if self.rows is not None:
            weights = np.zeros(self.n_rows)
            weights[self.rows] = self.weights
        return evaluator.loss.minorant(evaluator.columns.all, evaluator.margins, weights, evaluator.expand(d))

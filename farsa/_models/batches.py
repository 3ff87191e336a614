"""The built-in models at several points at once, for paths."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from math import exp, inf
from typing import Any

import numpy as np

from .._common.checks import Index, Vector
from .._data.panels import Panels
from .._data.rows import Dataset
from .._kernels.blocks import BlockDescent
from .._kernels.gram import ERRORS, OUTER, gram
from .._kernels.groups import SparseGroups
from .._kernels.panel import LANES, WeightedGram, empty_lanes
from .._kernels.sparse_gram import sparse_gram
from .._protocol import Batches, Screen
from .blocks import block_sweep_cost, column_blocks
from .design import Design
from .evaluator import ModelEvaluator
from .gram import gram_method
from .margins import MarginEvaluator
from .screening import ModelScreen, is_worth_screening


class ModelBatches(Batches):
    """For a loss whose curvature changes by at most a factor of e for each unit by which a step spreads."""

    working: Index

    def __init__(self, evaluator: ModelEvaluator) -> None:
        self.design, self.is_quadratic = evaluator.design, evaluator.loss.is_quadratic
        self.n_outputs, self.size = evaluator.n_outputs, len(evaluator.scale)

    @abstractmethod
    def spreads(self, steps: Vector) -> Vector:
        """For each of a table of steps, the most that it changes a margin, or a difference of tied ones."""

    def move_anchor(self, x: Vector) -> None:
        """Note the point where the Hessian is taken."""
        self._anchor = self.working[x != 0], x[x != 0]

    def anchor(self) -> Vector:
        """That point, on the coordinates that are working by now."""
        x = np.zeros(len(self.working))
        x[self.working.searchsorted(self._anchor[0])] = self._anchor[1]
        return x

    def products_pay(self, places: Index, cost: float) -> bool:
        """Whether these columns cost less than a new Hessian, if its product with a table has this cost."""
        return len(places) / LANES * cost < self.hessian_cost()

    def deficit_ratios(self, points: Vector, steps: Vector, chosen: list[int]) -> list[float]:
        both, spreads = np.concatenate((points - self.anchor()[:, None], steps), axis=1), []
        columns = chosen + [LANES + k for k in chosen]
        for first in range(0, len(columns), LANES):
            spreads += self.spreads(both.take((columns[first:] * LANES)[:LANES], axis=1)).tolist()
        return [deficit_ratio(spreads[k], spreads[len(chosen) + k]) for k in range(len(chosen))]


def unit_tables(places: Index, size: int) -> Iterator[Vector]:
    """The identity's columns at `places`."""
    for first in range(0, len(places), LANES):
        units, chosen = np.zeros((size, LANES)), places[first : first + LANES]
        units[chosen, np.arange(len(chosen))] = 1
        yield units


def columns_at(places: Index, product: Callable[[Vector], Vector], size: int) -> Vector:
    """Those of a matrix of this size, from its `product` with a table."""
    return np.concatenate(list(map(product, unit_tables(places, size))), axis=1)


def deficit_ratio(drift: float, step: float) -> float:
    """For the spreads of the way from the Hessian's point, and of the step. docs/algorithm.md derives it."""
    staleness = exp(min(drift, 700))
    return staleness * (1 + tilt) / 2 if (tilt := staleness * step) <= 1 else inf


def peak(curvatures: Vector, data: Dataset, design: Design) -> float:
    """`Batches.peak`, if the rows have these weighted curvatures."""
    if data.weights is None:
        return float(curvatures.max()) * data.matrix.n_rows / design.curvature
    return float((curvatures / np.maximum(data.weights, 1e-300)).max()) / design.curvature


def values_at(evaluator: ModelEvaluator, coefs: Any) -> Vector:
    """f at each row of the user's sparse `coefs`; inf where it overflows."""
    used, count = np.zeros(coefs.shape[1], bool), coefs.shape[0]
    used[coefs.indices] = used[len(used) - evaluator.n_outputs * evaluator.design.intercept :] = True
    index, batches = np.flatnonzero(used), evaluator.for_tables()
    rows = np.zeros((count + -count % LANES, len(index)))
    rows[np.arange(count).repeat(np.diff(coefs.indptr)), index.searchsorted(coefs.indices)] = coefs.data
    evaluator.coordinates.rows_from_user(rows, index)
    batches.focus(index)
    values = np.concatenate([batches.values(rows[k : k + LANES].T.copy()) for k in range(0, count, LANES)])
    return np.where(np.isnan(values), inf, values)[:count]


class LocalBatches(ModelBatches):
    """The rows are in this process."""

    data: Dataset
    columns: Panels

    @abstractmethod
    def slopes(self, points: Vector) -> tuple[Vector, Vector]:
        """The values, and the rows' weighted slopes by output, row and point."""

    def screen(self) -> Screen | None:
        if not is_worth_screening(self.data.matrix):
            return None
        return ModelScreen(self.slopes, self.columns, self.design.norms, self.data.weights, self.n_outputs)


class RowBatches(LocalBatches):
    """A loss of one margin a row."""

    def __init__(self, evaluator: MarginEvaluator) -> None:
        super().__init__(evaluator)
        self.data, self.kernel, self.columns = evaluator.data, evaluator.kernel, evaluator.columns
        matrix = self.data.matrix
        self.cost = matrix.pass_cost(matrix.entries) / 2 + 25 * matrix.n_rows

    def focus(self, working: Index) -> None:
        self.working, self.features = working, working[:-1] if self.design.intercept else working
        self.view = self.columns.all  # An outgrown copy of some columns goes before the next is made.
        if len(working) < self.view.size:
            self.view = self.columns.view(self.features)
        matrix = self.data.matrix
        self.method, self.row_cost = gram_method(
            matrix, len(working), matrix.count(self.features), self.design, False
        )

    def values(self, points: Vector) -> Vector:
        return self.kernel.evaluate(self.view, points, None, None, None)[0]

    def slopes(self, points: Vector) -> tuple[Vector, Vector]:
        slopes = empty_lanes(self.data.matrix.n_rows)
        return self.kernel.evaluate(self.view, points, None, None, slopes)[0], slopes[None]

    def evaluate(self, points: Vector) -> tuple[Vector, Vector]:
        return self.kernel.evaluate(self.view, points, self.columns.all, None, None)

    def hessian_cost(self, *, whole: bool = False) -> float:
        matrix, size = self.data.matrix, self.columns.all.size
        if self.design.gram is not None:
            return 0
        return matrix.n_rows * (
            gram_method(matrix, size, matrix.entries, self.design, False)[1] if whole else self.row_cost
        )

    def _is_sparse_by_columns(self) -> bool:
        return self.method == OUTER and not self.view.storage.by_rows and self.view.levels is None

    def _curvatures(self, x: Vector) -> Vector:
        """Take the Hessian at x, and return the rows' weights in it."""
        data = self.data
        margins = data.response if self.is_quadratic else self.view.product(x)
        self.weights = self.kernel.derivative(margins if data.offset is None else margins + data.offset, 2)
        self.move_anchor(x)
        self.peak = peak(self.weights, data, self.design)
        return self.weights

    def block_sweep_cost(self, groups: SparseGroups) -> float:
        return block_sweep_cost(self.data.matrix, self.design, self.data.matrix.count(self.features), groups)

    def blocks(self, x: Vector, groups: SparseGroups) -> BlockDescent:
        design, features = self.design, self.features
        self.view = self.columns.view(features, by_columns=True)
        # The curvatures of least squares are the rows' own weights.
        moments = (design.means[features], design.squares[features]) if self.is_quadratic else None
        return column_blocks(self.view, self._curvatures(x), groups, moments)

    def hessian(self, x: Vector) -> Vector:
        data, design, features, rows = self.data, self.design, self.features, None
        if design.gram is not None:
            self.peak = 1.0
            return design.gram.take(self.working, axis=0).take(self.working, axis=1)
        weights = self._curvatures(x)
        if self._is_sparse_by_columns():
            places, ends, error = np.arange(len(features)), np.array([len(features)]), ERRORS[OUTER]
            return sparse_gram(self.view, places, ends, weights, None, weights.sum(), error)
        if data.weights is not None and (data.matrix.sparse or self.view.storage.by_rows):
            weights = weights[rows := np.flatnonzero(weights)]
        return gram(self.view, rows, weights, design.means[features], design.scale[features], self.method)

    def hessian_columns(self, places: Index) -> Vector | None:
        matrix, view = self.data.matrix, self.view
        if self.design.gram is not None:
            return None
        if not self.products_pay(places, matrix.pass_cost(view.entries) / 2):
            return None
        return columns_at(places, WeightedGram(view, self.weights).lane_products, view.size)

    def spreads(self, steps: Vector) -> Vector:
        return self.view.extremes(steps, self.data.weights).max(axis=0)

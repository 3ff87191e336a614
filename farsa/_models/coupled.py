"""Linear models whose loss ties margins together: across classes, or across rows."""

from abc import abstractmethod
from math import inf
from typing import Any

import numpy as np

from .._common.checks import Index, Vector
from .._data.rows import Dataset
from .._kernels.products import View
from .._protocol import ProofHessian
from .design import Design
from .evaluator import Loss, ModelEvaluator


class CoupledEvaluator(ModelEvaluator):
    """Each output reads only its own candidates. `detail` is what `at_margins` gave for the current point."""

    def __init__(self, loss: Loss, data: Dataset, design: Design, n_threads: int) -> None:
        super().__init__(loss, design, data.matrix.n_rows)
        self.matrix, matrix, n_outputs = data.matrix, data.matrix, loss.n_outputs
        self.offset = None if data.offset is None else data.offset.T.copy()
        self.columns = design.columns(matrix, n_threads)
        n, count = matrix.n_cols, n_outputs * matrix.n_cols
        #: For each output, the coordinates of its coefficients and its intercept.
        self.places = np.arange(count).reshape(n_outputs, n)
        if design.intercept:
            self.places = np.c_[self.places, count + np.arange(n_outputs)]
        self.full_cost = n_outputs * matrix.pass_cost(matrix.entries) / 2
        self.focus(None)

    @abstractmethod
    def at_margins(self, margins: Vector) -> tuple[float, Any]:
        """The value for margins of shape (n_outputs, n_rows), and details with `slopes` of that shape."""

    def focus(self, candidates: Index | None) -> None:
        self.candidates, chosen = candidates, np.zeros(self.places.size, bool)
        chosen[slice(None) if candidates is None else candidates] = True
        #: For each output: its candidate columns, their view, and their places among the candidates.
        self.features = [np.flatnonzero(chosen[places[: self.matrix.n_cols]]) for places in self.places]
        self.views: list[View] = [self.columns.view(features) for features in self.features]
        ranks = chosen.cumsum() - 1
        self.parts = [ranks[places[chosen[places]]] for places in self.places]
        self.cost = sum(self.matrix.pass_cost(view.entries) for view in self.views)

    def products(self, v: Vector) -> Vector:
        return np.array([view.product(v[part]) for view, part in zip(self.views, self.parts, strict=True)])

    def transposed_products(self, factors: Vector) -> Vector:
        result = np.empty(sum(map(len, self.parts)))
        for view, part, row in zip(self.views, self.parts, factors, strict=True):
            result[part] = view.transposed_product(row)
        return result

    def at(self, x: Vector) -> tuple[float, Any]:
        margins = self.products(x)
        if not np.isfinite(margins).all():
            return inf, None
        return self.at_margins(margins if self.offset is None else margins + self.offset)

    def evaluate(self, y: Vector, fraction: float | None = None) -> float:
        self._trial = self.expand(y), *self.at(y)
        return self._trial[1]

    def accept(self) -> Vector:
        self.x, self.value, self.detail = self._trial
        self._full_gradient: Vector | None = None
        if self.candidates is None:
            return self.full_gradient()
        return self.transposed_products(self.detail.slopes)

    def gradient(self, detail: Any) -> Vector:
        """On all coordinates."""
        result = np.empty(self.places.size)
        result[self.places] = [self.columns.all.transposed_product(row) for row in detail.slopes]
        return result

    def full_gradient(self) -> Vector:
        if self._full_gradient is None:
            self._full_gradient = self.gradient(self.detail)
        return self._full_gradient


class CoupledHessian(ProofHessian):
    """A subclass gives the Hessian of the loss in the margins, and a block."""

    def __init__(self, evaluator: CoupledEvaluator) -> None:
        self.evaluator, self.detail = evaluator, evaluator.detail
        self.size, self.product_cost = sum(map(len, evaluator.parts)), evaluator.cost

    @abstractmethod
    def margin_product(self, changes: Vector) -> Vector:
        """The loss's Hessian times changes in the margins."""

    def product(self, v: Vector) -> Vector:
        return self.evaluator.transposed_products(self.margin_product(self.evaluator.products(v)))

    def minorant(self, d: Vector, lam: Vector) -> tuple[Vector, float]:
        """The tangent at x + d."""
        evaluator = self.evaluator
        value, detail = evaluator.at(evaluator.restrict(evaluator.x) + d)
        if not value < inf:
            return np.zeros(len(lam)), inf
        slope = evaluator.gradient(detail)
        deficit = evaluator.value - value + float((slope * evaluator.expand(d)).sum())
        return slope - evaluator.full_gradient(), abs(deficit)

"""Linear models whose loss ties margins together: across classes, or across rows."""

from abc import abstractmethod
from typing import Any

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import Matrix
from .._functions.evaluator import State, TangentEvaluator, TangentHessian
from .._kernels.products import View
from .design import Design
from .evaluator import DesignEvaluator, Loss

# Nanoseconds for the NumPy calls of one evaluation.
OVERHEAD = 30_000


class CoupledEvaluator(TangentEvaluator, DesignEvaluator):
    """Each output reads only its own candidates. A state's detail is what `loss` gave beside the value."""

    def __init__(self, loss: Loss, matrix: Matrix, design: Design, offset: Any, n_threads: int) -> None:
        super().__init__(loss, design, matrix.n_rows)
        self.matrix, self.offset, n_outputs = matrix, offset, loss.n_outputs
        self.columns = design.columns(matrix, n_threads)
        n, count = matrix.n_cols, n_outputs * matrix.n_cols
        #: For each output, the coordinates of its coefficients and its intercept.
        self.places = np.arange(count).reshape(n_outputs, n)
        if design.intercept:
            self.places = np.c_[self.places, count + np.arange(n_outputs)]
        self.full_cost = n_outputs * matrix.pass_cost(matrix.entries) / 2
        self.focus(None)

    @abstractmethod
    def loss(self, margins: Vector) -> tuple[float, Any]:
        """The value for margins of shape (n_outputs, n_rows), and details with `slopes` of that shape."""

    def scatter(self, parts: list[Vector]) -> Vector:
        """A vector on all coordinates, from one for each output."""
        result = np.empty(self.places.size)
        result[self.places] = parts
        return result

    def focus(self, candidates: Index | None) -> None:
        self.candidates, chosen = candidates, np.zeros(self.places.size, bool)
        chosen[slice(None) if candidates is None else candidates] = True
        #: For each output: its candidate columns, their view, and their places among the candidates.
        self.features = [np.flatnonzero(chosen[places[: self.matrix.n_cols]]) for places in self.places]
        self.views: list[View] = [self.columns.view(features) for features in self.features]
        ranks = chosen.cumsum() - 1
        self.parts = [ranks[places[chosen[places]]] for places in self.places]
        self.cost = sum(self.matrix.pass_cost(view.entries) for view in self.views) + OVERHEAD

    def products(self, v: Vector) -> Vector:
        return np.array([view.product(v[part]) for view, part in zip(self.views, self.parts, strict=True)])

    def transposed_products(self, factors: Vector) -> Vector:
        result = np.empty(sum(map(len, self.parts)))
        for view, part, row in zip(self.views, self.parts, factors, strict=True):
            result[part] = view.transposed_product(row)
        return result

    def state(self, x: Vector) -> State:
        margins = self.products(self.restrict(x))
        if not np.isfinite(margins).all():
            return State(x, np.inf, None)
        return State(x, *self.loss(margins if self.offset is None else margins + self.offset))

    def gradient(self, state: State) -> Vector:
        return self.scatter([self.columns.all.transposed_product(row) for row in state.detail.slopes])

    def candidates_gradient(self) -> Vector:
        if self.candidates is None:
            return self.full_gradient()
        return self.transposed_products(self.current.detail.slopes)

    def origin_value(self) -> float:
        margins = np.zeros((self.n_outputs, self.matrix.n_rows))
        if self.design.intercept:
            margins += self.origin()[-self.n_outputs :, None]
        return self.loss(margins if self.offset is None else margins + self.offset)[0]


class CoupledHessian(TangentHessian):
    """A subclass gives the Hessian of the loss in the margins."""

    def __init__(self, evaluator: CoupledEvaluator) -> None:
        super().__init__(evaluator)
        self.model, self.detail = evaluator, evaluator.current.detail

    @abstractmethod
    def margin_product(self, changes: Vector) -> Vector:
        """The loss's Hessian times changes in the margins."""

    def product(self, v: Vector) -> Vector:
        return self.model.transposed_products(self.margin_product(self.model.products(v)))

"""Linear models whose loss ties margins together: across classes, or across rows.

Margins have the shape (outputs, rows), or for a table of points, one more axis.
"""

from abc import abstractmethod
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Index, Vector
from .._data.rows import Dataset
from .._kernels.blocks import BlockDescent
from .._kernels.groups import SparseGroups
from .._protocol import Batches, ProofHessian
from .batches import LocalBatches, columns_at, peak
from .design import Design
from .evaluator import Loss, ModelEvaluator
from .gram import EXACT
from .outputs import Outputs


class State(NamedTuple):
    """The loss at one point."""

    value: float
    slopes: Vector
    detail: Any  # what its Hessian needs


class CoupledEvaluator(ModelEvaluator):
    def __init__(self, loss: Loss, data: Dataset, design: Design, n_threads: int) -> None:
        super().__init__(loss, design, data.matrix.n_rows)
        self.data, self.columns = data, design.columns(data.matrix, n_threads)
        self.offset = None if data.offset is None else np.atleast_2d(data.offset.T).copy()
        self.outputs = self.all = Outputs(self.columns, loss.n_outputs, None)
        self.cost, self.full_cost = self.all.cost, self.all.cost / 2

    @abstractmethod
    def at_margins(self, margins: Vector) -> State:
        """It may overwrite them."""

    @abstractmethod
    def at_table(self, margins: Vector) -> Vector:
        """The values for a table of points. Their margins become slopes."""

    @abstractmethod
    def hessian_at(self, outputs: Outputs, state: State) -> "CoupledHessian": ...

    @abstractmethod
    def spreads(self, outputs: Outputs, steps: Vector) -> Vector:
        """As in `ModelBatches`."""

    def focus(self, candidates: Index | None) -> None:
        self.candidates = candidates
        self.outputs = self.all if candidates is None else Outputs(self.columns, self.n_outputs, candidates)
        self.cost = self.outputs.cost

    def release(self) -> None:
        self.focus(None)
        for name in ("state", "_trial", "_x", "_full_gradient"):
            vars(self).pop(name, None)

    def margins(self, outputs: Outputs, x: Vector) -> Vector:
        margins = outputs.products(x)
        if self.offset is not None:
            margins += self.offset if x.ndim == 1 else self.offset[..., None]
        return margins

    def at(self, outputs: Outputs, x: Vector) -> State:
        margins = self.margins(outputs, x)
        return self.at_margins(margins) if np.isfinite(margins).all() else State(inf, margins, None)

    def evaluate(self, y: Vector, fraction: float | None = None) -> float:
        self._trial = self.candidates, y, self.at(self.outputs, y)
        return self._trial[2].value

    def accept(self) -> Vector:
        self._x_candidates, self._x, self.state = self._trial
        self._full_gradient: Vector | None = None
        if self.candidates is None:
            return self.full_gradient()
        return self.outputs.transposed_products(self.state.slopes)

    def current(self) -> Vector:
        """The current point, on the present candidates."""
        if self._x_candidates is self.candidates:
            return self._x
        x = np.zeros(self.all.size)
        x[slice(None) if self._x_candidates is None else self._x_candidates] = self._x
        return self.restrict(x)

    def gradient(self, state: State) -> Vector:
        """On all coordinates."""
        return self.all.transposed_products(state.slopes)

    def full_gradient(self) -> Vector:
        if self._full_gradient is None:
            self._full_gradient = self.gradient(self.state)
        return self._full_gradient

    def hessian(self) -> "CoupledHessian":
        return self.hessian_at(self.outputs, self.state)

    def for_tables(self) -> Batches:
        return CoupledBatches(self)


class CoupledHessian(ProofHessian):
    """A subclass gives the Hessian of the loss in the margins, and a block."""

    def __init__(self, evaluator: CoupledEvaluator, outputs: Outputs, state: State) -> None:
        self.evaluator, self.outputs, self.detail = evaluator, outputs, state.detail
        self.size, self.product_cost = outputs.size, outputs.cost

    @abstractmethod
    def multiply_margins(self, changes: Vector) -> None:
        """Multiply changes in the margins by the loss's Hessian, in place."""

    @abstractmethod
    def curvatures(self) -> Vector:
        """For each output, weights of the rows whose Gram matrix has at least the Hessian's diagonal."""

    def product(self, v: Vector) -> Vector:
        """It takes a table too."""
        self.multiply_margins(changes := self.outputs.products(v))
        return self.outputs.transposed_products(changes)

    def minorant(self, d: Vector, lam: Vector) -> tuple[Vector, float]:
        """The tangent at x + d."""
        evaluator = self.evaluator
        state = evaluator.at(evaluator.outputs, evaluator.current() + d)
        if not state.value < inf:
            return np.zeros(len(lam)), inf
        slope = evaluator.gradient(state)
        deficit = evaluator.state.value - state.value + float((evaluator.restrict(slope) * d).sum())
        return slope - evaluator.full_gradient(), abs(deficit)


class CoupledBatches(LocalBatches):
    def __init__(self, evaluator: CoupledEvaluator) -> None:
        super().__init__(evaluator)
        self.evaluator, self.data, self.columns = evaluator, evaluator.data, evaluator.columns
        self.cost = evaluator.all.cost / 2 + 50 * evaluator.n_outputs * evaluator.data.matrix.n_rows

    def focus(self, working: Index) -> None:
        evaluator = self.evaluator
        self.working, self.outputs = working, Outputs(evaluator.columns, evaluator.n_outputs, working)

    def values(self, points: Vector) -> Vector:
        return self.evaluator.at_table(self.evaluator.margins(self.outputs, points))

    def slopes(self, points: Vector) -> tuple[Vector, Vector]:
        return self.evaluator.at_table(slopes := self.evaluator.margins(self.outputs, points)), slopes

    def evaluate(self, points: Vector) -> tuple[Vector, Vector]:
        values, slopes = self.slopes(points)
        return values, self.evaluator.all.transposed_products(slopes)

    def _blank(self, outputs: Outputs) -> CoupledHessian:
        """A Hessian that knows only its costs."""
        return self.evaluator.hessian_at(outputs, State(inf, np.empty(0), None))

    def hessian_cost(self, *, whole: bool = False) -> float:
        return self._blank(self.evaluator.all if whole else self.outputs).block_cost

    def block_sweep_cost(self, groups: SparseGroups) -> float:
        return self._blank(self.outputs).block_sweep_cost(groups)

    def _hessian_at(self, x: Vector) -> CoupledHessian:
        """It holds a number for each margin, and so is not kept beside the dense matrix."""
        return self.evaluator.hessian_at(self.outputs, self.evaluator.at(self.outputs, x))

    def _take(self, x: Vector) -> CoupledHessian:
        self.move_anchor(x)
        hessian = self._hessian_at(x)
        self.peak = peak(hessian.curvatures(), self.evaluator.data, self.design)
        return hessian

    def hessian(self, x: Vector) -> Vector:
        return self._take(x).block(EXACT).matrix

    def blocks(self, x: Vector, groups: SparseGroups) -> BlockDescent:
        return self._take(x).blocks(groups)

    def hessian_columns(self, places: Index) -> Vector | None:
        if not self.products_pay(places, self.outputs.cost):
            return None
        return columns_at(places, self._hessian_at(self.anchor()).product, len(self.working))

    def spreads(self, steps: Vector) -> Vector:
        return self.evaluator.spreads(self.outputs, steps)

"""The common part of objectives whose minorants are plain tangents, taken at a nearby point."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Index, Vector
from .._kernels.operators import Operator
from .._protocol import Evaluator, Hessian


class State(NamedTuple):
    x: Vector  # on all coordinates
    value: float
    detail: Any  # what the gradient and the Hessian need


class TangentEvaluator(Evaluator):
    """A subclass gives f and its gradient as functions of all coordinates."""

    current: State

    @abstractmethod
    def state(self, x: Vector) -> State:
        """f at x, which is zero outside the candidates."""

    @abstractmethod
    def gradient(self, state: State) -> Vector:
        """The gradient on all coordinates."""

    def focus(self, candidates: Index | None) -> None:
        self.candidates = candidates

    def restrict(self, v: Vector) -> Vector:
        return v if self.candidates is None else v[self.candidates]

    def evaluate(self, y: Vector) -> float:
        self._trial = self.state(self.expand(y))
        return self._trial.value

    def accept(self) -> Vector:
        self.current = self._trial
        self._gradient: Vector | None = None
        return self.candidates_gradient()

    def candidates_gradient(self) -> Vector:
        """The gradient on the candidates. A subclass may have a cheaper way to it."""
        return self.restrict(self.full_gradient())

    def full_gradient(self) -> Vector:
        if self._gradient is None:
            self._gradient = self.gradient(self.current)
        return self._gradient


class TangentHessian(Hessian):
    """A subclass gives products. Its block comes from them, unless it has a better way."""

    looseness = 1.5

    def __init__(self, evaluator: TangentEvaluator) -> None:
        self.evaluator, self.size = evaluator, len(evaluator.restrict(evaluator.scale))
        self.product_cost = evaluator.cost
        self.block_cost = self.size * evaluator.cost

    @abstractmethod
    def product(self, v: Vector) -> Vector:
        """H v, as a contiguous float64 vector."""

    def operator(self) -> Operator:
        return Operator(self.size, self.product)

    def block(self) -> Vector:
        matrix = np.array([self.product(unit) for unit in np.eye(self.size)]).reshape(self.size, self.size)
        return (matrix + matrix.T) / 2

    def minorant(self, d: Vector, lam: Vector) -> tuple[Vector, float]:
        evaluator, step = self.evaluator, self.evaluator.expand(d)
        there = evaluator.state(evaluator.current.x + step)
        slope = evaluator.gradient(there) if np.isfinite(there.value) else None
        if slope is None or not np.isfinite(slope).all():
            return np.zeros(len(step)), np.inf
        deficit = evaluator.current.value - there.value + float((slope * step).sum())
        return slope - evaluator.full_gradient(), abs(deficit)

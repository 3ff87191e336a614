"""The common part of functions that are known only by their calls, each on all coordinates."""

from abc import abstractmethod
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Vector
from .._protocol import NOISE, Evaluator, ProofHessian, ScaleGuess
from .scaling import equilibrate

# What a call is taken to cost, for want of a count: enough to make calls dearer than our own arithmetic.
CALL_COST = 1e6


class State(NamedTuple):
    x: Vector  # on all coordinates
    value: float
    detail: Any  # what the gradient needs


class FunctionEvaluator(Evaluator):
    """A subclass gives f and its gradient, and a first guess of `scale`."""

    cost, full_cost = CALL_COST, 0
    current: State

    @abstractmethod
    def state(self, x: Vector) -> State:
        """f at x, which has all coordinates."""

    @abstractmethod
    def gradient(self, state: State) -> Vector:
        """The gradient on all coordinates."""

    def evaluate(self, y: Vector, fraction: float | None = None) -> float:
        self._trial = self.state(self.expand(y))
        return self._trial.value

    def accept(self) -> Vector:
        self.current, self._gradient = self._trial, self.gradient(self._trial)
        return self.restrict(self._gradient)

    def full_gradient(self) -> Vector:
        return self._gradient

    def scale_guess(self) -> ScaleGuess | None:
        return self

    def measure_scale(self, sides: Vector, size: float) -> None:
        equilibrate(self.scale, self.hessian(), self._gradient, sides, size)

    def rounding_error(self, x: Vector) -> float:
        """As if f were a loss of margins. This guess can only widen a gap."""
        height = abs(self.current.value - max(self.floor.value, 0))
        return NOISE * sqrt(height) * float(abs(x) @ self.restrict(self.scale))


class FunctionHessian(ProofHessian):
    """A subclass gives products."""

    def __init__(self, evaluator: FunctionEvaluator) -> None:
        self.evaluator, self.size = evaluator, len(evaluator.restrict(evaluator.scale))
        self.product_cost, self.block_cost = evaluator.cost, self.size * evaluator.cost

    def minorant(self, d: Vector, lam: Vector) -> tuple[Vector, float]:
        """The tangent at x + d."""
        evaluator, step = self.evaluator, self.evaluator.expand(d)
        there = evaluator.state(evaluator.current.x + step)
        slope = evaluator.gradient(there) if np.isfinite(there.value) else None
        if slope is None or not np.isfinite(slope).all():
            return np.zeros(len(step)), np.inf
        deficit = evaluator.current.value - there.value + float((slope * step).sum())
        return slope - evaluator.full_gradient(), abs(deficit)

"""The common part of functions that are known only by their calls, each on all coordinates."""

from abc import abstractmethod
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Index, Vector
from .._kernels.operators import dot
from .._protocol import NOISE, Evaluator, Hessian, ProofHessian, ScaleGuess
from .quasi_newton import QuasiNewton, Secants

# What a call is taken to cost, for want of a count: enough to make calls dearer than our own arithmetic.
CALL_COST = 1e6
# The products of each round of equilibration. A round halves the logarithm of a scale's error, and the last
# ones average out the noise.
PROBES = 1, 1, 1, 1, 1, 1, 2, 4, 8


class State(NamedTuple):
    x: Vector  # on all coordinates
    value: float
    detail: Any  # what the gradient needs


class FunctionEvaluator(Evaluator):
    """A subclass gives f and its gradient, and a first guess of `scale`."""

    cost, full_cost = CALL_COST, 0
    current: State
    secants: Secants | None = None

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
        equilibrate(self.scale, self.hessian().for_proofs(), self._gradient, sides, size)
        if self.secants is not None:
            self.secants.start_from(self.scale**2)

    def index(self) -> Index:
        return np.arange(len(self.scale)) if self.candidates is None else self.candidates.copy()

    def estimate_of(self, true: ProofHessian) -> Hessian:
        """A quasi-Newton matrix, for as long as there are secants."""
        return true if self.secants is None else QuasiNewton(self.secants, self.index(), true)

    def improve_hessians(self) -> bool:
        had_secants, self.secants = self.secants is not None, None
        return had_secants

    def rounding_error(self, x: Vector) -> float:
        """As if f were a loss of margins. This guess can only widen a gap."""
        height = abs(self.current.value - max(self.floor.value, 0))
        return NOISE * sqrt(height) * dot(abs(x), self.restrict(self.scale))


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


def equilibrate(scale: Vector, hessian: Hessian, gradient: Vector, sides: Vector, size: float) -> None:
    """`ScaleGuess.measure_scale` by Ruiz's method: give each row of the scaled Hessian the norm 1."""
    random, guess = np.random.default_rng(0), scale.copy()
    # Where f is flat, its Hessian says nothing. At this scale, a gradient step would gain 1e4 times f.
    least = np.clip(abs(gradient) / (100 * sqrt(size)), 1e-140, scale)
    ignored = gradient == 0  # for as long as no probe has shown that f depends on it
    for count in PROBES:
        squares = np.zeros(len(scale))
        for _ in range(count):
            v = random.standard_normal(len(scale))
            v = np.where(sides == 0, v, np.nan_to_num(sides) * abs(v))
            squares += (hessian.product(v / scale) / scale) ** 2 / count
        ignored &= squares == 0
        # A change that is lost in the last digit of a gradient comes out as 0.
        scale[:] = np.maximum(scale * np.clip(squares, 1e-16, 1e100) ** 0.25, np.where(ignored, guess, least))

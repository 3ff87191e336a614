"""The common part of functions that are known only by their calls, each on all coordinates."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Index, Vector
from .._common.result import Status
from .._kernels.operators import Operator, dot
from .._protocol import Evaluator, Hessian, expanded, restricted
from .._tuning import CALL_COST, NOISE
from .quasi_newton import QuasiNewton, Secants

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
    current: State  # the solver's point
    current_gradient: Vector
    secants: Secants | None = None
    found_fault: Status | None = None

    @abstractmethod
    def state(self, x: Vector) -> State:
        """f at x, which has all coordinates."""

    @abstractmethod
    def gradient_at(self, state: State) -> Vector:
        """On all coordinates."""

    def expand(self, v: Vector) -> Vector:
        return expanded(v, self.working, len(self.scale))

    def restrict(self, v: Vector) -> Vector:
        return restricted(v, self.working)

    def evaluate(self, x: Vector) -> tuple[float, State]:
        return (state := self.state(self.expand(x))).value, state

    def gradient(self, state: State, index: Index | None) -> Vector:
        if state is not getattr(self, "current", None):
            self.move_to(state)
        return restricted(self.current_gradient, index)

    def move_to(self, state: State) -> None:
        self.current, self.current_gradient = state, self.gradient_at(state)

    def fault(self, probes: Iterable[tuple[Vector, Vector, float]] = ()) -> Status | None:
        return self.found_fault

    @property
    def learn(self) -> Callable[[Vector, Vector], None] | None:  # type: ignore[override]
        return None if self.secants is None else self.secants.add

    def measure_scale(self, sides: Vector, size: float) -> None:
        hessian = self.hessian(self.current.x, self.current)
        equilibrate(self.scale, (hessian.true or hessian).operator(), self.current_gradient, sides, size)
        if self.secants is not None:
            self.secants.start_from(self.scale**2)

    def index(self) -> Index:
        return np.arange(len(self.scale)) if self.working is None else self.working.copy()

    def estimate_of(self, true: Hessian) -> Hessian:
        """A quasi-Newton matrix, for as long as there are secants."""
        return true if self.secants is None else QuasiNewton(self.secants, self.index(), true)

    def improve_hessians(self) -> bool:
        had_secants, self.secants = self.secants is not None, None
        return had_secants

    def rounding_error(self, x: Vector) -> float:
        """As if f were a loss of margins. This guess can only widen a gap."""
        height = abs(self.current.value - max(self.floor.value, 0))
        return NOISE * sqrt(height) * dot(abs(x), self.restrict(self.scale))


class FunctionHessian(Hessian):
    """A subclass gives products."""

    def __init__(self, evaluator: FunctionEvaluator) -> None:
        self.evaluator, self.size = evaluator, len(evaluator.restrict(evaluator.scale))
        self.product_cost, self.dense_cost = evaluator.cost, self.size * evaluator.cost

    @abstractmethod
    def product(self, v: Vector) -> Vector: ...

    def operator(self) -> Operator:
        return Operator(self.size, self.product)

    def matrix_cost(self, effort: float) -> float:
        return self.dense_cost

    def matrix(self, effort: float) -> Vector:
        matrix = np.array([self.product(unit) for unit in np.eye(self.size)]).reshape(self.size, self.size)
        return (matrix + matrix.T) / 2

    def minorant(self, x: Vector, state: State, d: Vector, l1: Vector) -> tuple[float, Vector]:
        """The tangent at x + d."""
        evaluator, step = self.evaluator, self.evaluator.expand(d)
        there = evaluator.state(evaluator.current.x + step)
        slope = evaluator.gradient_at(there) if np.isfinite(there.value) else None
        if slope is None or not np.isfinite(slope).all():
            return np.inf, np.zeros(len(step))
        deficit = evaluator.current.value - there.value + float((slope * step).sum())
        return abs(deficit), slope - evaluator.current_gradient


def equilibrate(scale: Vector, hessian: Operator, gradient: Vector, sides: Vector, size: float) -> None:
    """`Evaluator.measure_scale` by Ruiz's method: give each row of the scaled Hessian the norm 1."""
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

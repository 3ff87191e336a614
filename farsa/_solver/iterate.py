"""The current point, with its value, its gradient and its measures of optimality."""

from math import inf
from typing import Any

import numpy as np

from .._common.checks import Index, Vector
from .._common.deadline import Deadline
from .._kernels.subproblem import Subproblem
from .._penalty.l1 import Penalty
from .._protocol import Evaluator, State
from .working_set import WorkingSet


class Iterate:
    """`x` and `gradient` cover the `working` set."""

    x: Vector
    state: State
    gradient: Vector
    value: float  # F
    smooth: float  # f
    excess: float  # F above its floor, or |F| if it has none: the size against which decreases are judged
    beta: float  # the norm of beta
    phi: float
    measure: float  # the norm of both
    relative_measure: float  # its square over the `size`: about the relative error in F, and free of units
    rounding: float  # the evaluator's `rounding_error`
    reference: float  # the excess at the origin, or the first that was not 0: a tiny one is judged against it

    def __init__(self, evaluator: Evaluator, penalty: Penalty, deadline: Deadline) -> None:
        self.evaluator, self.deadline, self.working = evaluator, deadline, WorkingSet(evaluator, penalty)
        self.floor, _, self.relevant = evaluator.floor
        self.nfev = self.njev = self.nhev = 0
        self.reference = 0.0

    def place(self, x: Vector, index: Index | None) -> None:
        """Jump to x, which has all coordinates, with this working set."""
        self.working.focus(index)
        self.value = self.trial(self.working.restrict(x))
        self.measure, self.reference = inf, 0.0
        if self.value < inf:
            self.accept(0.0)

    def smooth_at(self, x: Vector) -> float:
        """f at a very sparse x, which has all coordinates. The point must be placed anew afterwards."""
        self.working.focus(self.working.support(x))
        return self.evaluator.evaluate(self.working.restrict(x))[0]

    def trial(self, y: Vector) -> float:
        """F at y."""
        self.nfev += 1
        self._trial: Any = None  # The last one's memory is free for this one.
        smooth, state = self.evaluator.evaluate(y)
        self._trial = y, state, smooth, (value := smooth + self.working.penalty.value(y))
        return value

    def accept(self, step: float) -> float:
        """Move to the last trial, and hand `step` back."""
        evaluator, working, self.njev = self.evaluator, self.working, self.njev + 1
        self.x, self.state, self.smooth, self.value = self._trial
        self.gradient = evaluator.gradient(self.state, working.index)
        if evaluator.measure_scale and working.index is not None:  # It may have guessed anew.
            working.penalty.scale[:] = working.full_penalty.scale[working.index]
        self.take_measures()
        self.reference = self.reference or self.excess
        return step

    def full_gradient(self) -> Vector:
        return self.evaluator.gradient(self.state, None)

    def take_measures(self) -> None:
        self.beta, self.phi, self.measure = self.working.penalty.norms(self.x, self.gradient)
        excess = abs(self.value - self.floor if self.floor > -inf else self.value)
        self.excess = excess = excess if excess < self.relevant else self.relevant
        self.rounding = self.evaluator.rounding_error(self.x)
        ratio = self.measure * self.measure / (excess or self.size())
        self.relative_measure = ratio if ratio < 1e100 else 1e100

    def repenalize(self, penalty: Penalty) -> None:
        """Stay at x under a new penalty on all coordinates."""
        self.working.repenalize(penalty)
        self.value = self.smooth + self.working.penalty.value(self.x)
        self.take_measures()

    def size(self) -> float:
        """The excess, or where that happens to be 0, the next best idea of how much there is to gain."""
        return self.excess or self.reference or self.measure * self.measure or 1e-300

    def rescale(self, diagonal: Vector | None) -> None:
        """Take the working set's scales from the diagonal of a Hessian, where that is known and positive."""
        if diagonal is not None:
            np.sqrt(diagonal, out=self.working.penalty.scale, where=diagonal > 1e-280)
            if self.working.index is not None:
                self.working.full_penalty.scale[self.working.index] = self.working.penalty.scale
            self.take_measures()

    def refocus(self, index: Index | None) -> None:
        """Change the working set. It must include the nonzeros of x."""
        x, gradient = self.working.expand(self.x), self.full_gradient()
        self.working.focus(index)
        self.x, self.gradient = self.working.restrict(x), self.working.restrict(gradient)
        self.take_measures()

    def subproblem(self, *, orthant: bool) -> Subproblem:
        return self.working.penalty.subproblem(self.x, self.gradient, orthant)

    def solution(self) -> Vector:
        """A new array of x, on all coordinates."""
        return self.working.expand(self.x.copy())

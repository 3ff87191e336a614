"""The current point, with its value, its gradient and its measures of optimality."""

from math import inf

import numpy as np

from .._common.checks import Index, Vector
from .._common.deadline import Deadline
from .._kernels.subproblem import Subproblem
from .._penalty.interface import Penalty
from .._protocol import Evaluator


class Iterate:
    """`x`, `gradient` and `penalty` cover the `candidates` (None for all). All other coordinates are zero."""

    x: Vector
    gradient: Vector
    value: float  # F
    smooth: float  # f
    excess: float  # F above its floor, or |F| if it has none: the size against which decreases are judged
    beta: float  # the norm of beta
    phi: float
    measure: float  # the norm of both
    reference = 0.0  # the excess at the origin, or the first that was not 0: a tiny one is judged against it

    def __init__(self, evaluator: Evaluator, penalty: Penalty, deadline: Deadline) -> None:
        self.evaluator, self.deadline = evaluator, deadline
        self.floor, _, self.relevant = evaluator.floor
        self.scale_guess, self.audit = evaluator.scale_guess(), evaluator.audit()
        self.full_penalty = self.penalty = penalty
        self.candidates: Index | None = None
        self.nfev = self.njev = self.nhev = 0

    def place(self, x: Vector, candidates: Index | None) -> None:
        """Jump to x, which has all coordinates."""
        self._focus(candidates)
        self.value = self.trial(x if candidates is None else x[candidates])
        self.measure, self.reference = inf, 0.0
        if self.value < inf:
            self.accept(0.0)

    def smooth_at(self, x: Vector) -> float:
        """f at a very sparse x, which has all coordinates. The point must be placed anew afterwards."""
        self._focus(support := self.full_penalty.support(x))
        return self.evaluator.evaluate(x[support])

    def trial(self, y: Vector, fraction: float | None = None) -> float:
        """F at y. If y lies a `fraction` of the way from x to the last trial, that is cheaper."""
        self.nfev += 1
        if fraction is not None and not self._trial_value < inf:
            fraction = None
        self._trial_smooth = self.evaluator.evaluate(y, fraction)
        self._trial = y
        self._trial_value: float = self._trial_smooth + self.penalty.value(y)
        return self._trial_value

    def accept(self, step: float) -> float:
        """Move to the last trial, and hand `step` back."""
        self.njev += 1
        self.x, self.smooth, self.value = self._trial, self._trial_smooth, self._trial_value
        self.gradient = self.evaluator.accept()
        if self.scale_guess and self.candidates is not None:  # It may have guessed anew.
            self.penalty.scale[:] = self.full_penalty.scale[self.candidates]
        self.take_measures()
        self.reference = self.reference or self.excess
        return step

    def take_measures(self) -> None:
        self.beta, self.phi, self.measure = self.penalty.norms(self.x, self.gradient)
        excess = abs(self.value - self.floor if self.floor > -inf else self.value)
        self.excess = excess if excess < self.relevant else self.relevant

    def repenalize(self, penalty: Penalty) -> None:
        """Stay at x under a new penalty on all coordinates."""
        self.full_penalty = penalty
        self.penalty = penalty if self.candidates is None else penalty.take(self.candidates)
        self.value = self.smooth + self.penalty.value(self.x)
        self.take_measures()

    def size(self) -> float:
        """The excess, or where that happens to be 0, the next best idea of how much there is to gain."""
        return self.excess or self.reference or self.measure * self.measure or 1e-300

    def relative_measure(self) -> float:
        """The squared measure over the size: about the relative error in F, and free of all units."""
        ratio = self.measure * self.measure / (self.excess or self.size())
        return ratio if ratio < 1e100 else 1e100

    def rescale(self, diagonal: Vector) -> None:
        """Take the candidates' scales from the diagonal of a Hessian, where that is positive."""
        np.sqrt(diagonal, out=self.penalty.scale, where=diagonal > 1e-280)
        if self.candidates is not None:
            self.full_penalty.scale[self.candidates] = self.penalty.scale
        self.take_measures()

    def refocus(self, candidates: Index | None) -> None:
        """Change the candidates. They must include the nonzeros of x."""
        x, gradient = self.evaluator.expand(self.x), self.evaluator.full_gradient()
        self._focus(candidates)
        self.x, self.gradient = (x, gradient) if candidates is None else (x[candidates], gradient[candidates])
        self.take_measures()

    def _focus(self, candidates: Index | None) -> None:
        if candidates is not self.candidates:
            self.candidates = candidates
            self.penalty = self.full_penalty if candidates is None else self.full_penalty.take(candidates)
            self.evaluator.focus(candidates)

    def model(self, *, orthant: bool) -> Subproblem:
        return self.penalty.model(self.x, self.gradient, orthant)

    def solution(self) -> Vector:
        """A new array of x, as the user counts it."""
        return self.evaluator.coordinates.to_user(self.evaluator.expand(self.x.copy()))

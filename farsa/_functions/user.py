"""The state of a user's function in one solve. Nothing that the function returns is trusted."""

from collections.abc import Callable, Iterable
from functools import partial
from math import inf, isfinite, sqrt
from typing import Any

import numpy as np

from .._common.checks import Vector, is_operator, real_array, user_vector
from .._common.result import Status
from .._kernels.native import NativeHessian
from .._kernels.operators import dot, norm
from .._protocol import Floor, Hessian
from .._tuning import DIP, OUTDATED
from .evaluator import FunctionEvaluator, State
from .hessians import CompiledHessian, DifferenceHessian, GivenMatrix, GivenProducts
from .objective import Objective
from .quasi_newton import Secants


class UserEvaluator(FunctionEvaluator):
    def __init__(self, objective: Objective, size: int) -> None:
        self.objective, self.scale = objective, np.ones(size)
        self.floor = Floor(float(objective.lower_bound), attainable=None)
        self.counts = [0, 0, 0]
        self.native: NativeHessian | None = None  # It counts its own calls.
        self.secants = Secants(size)  # until the objective gives a Hessian
        self.first_value: float | None = None
        self.size_at_guess = 0.0
        self.gives_matrices = False

    def state(self, x: Vector) -> State:
        self.counts[0] += 1
        value = real_array("the value of f_obj", self.objective.value(x.copy()))
        if value.size != 1:
            raise ValueError(f"f_obj must return one number, not an array of shape {value.shape}")
        return State(x, value.item() if value.item() > -inf else np.nan, None)

    def gradient_at(self, state: State) -> Vector:
        self.counts[1] += 1
        return user_vector("the gradient", self.objective.gradient(state.x.copy()), len(state.x))

    def move_to(self, state: State) -> None:
        if self.first_value is None:
            super().move_to(state)
            self.first_value = self.current.value
            if not (isfinite(self.first_value) and np.isfinite(self.current_gradient).all()):
                raise ValueError(f"f or its gradient is not finite at x0: f is {self.first_value}")
            self._guess_curvature()
            return
        before, slope = self.current, self.current_gradient
        super().move_to(state)
        step, change = self.current.x - before.x, self.current_gradient - slope
        curvature, rise = dot(step, change), self.current.value - before.value - dot(step, slope)
        # For a convex f, 0 <= rise <= curvature.
        noise = DIP * (abs(before.value) + abs(self.current.value)) + 1e-12 * abs(self.first_value)
        excess = max(-rise, rise - curvature)
        is_real = excess > noise and excess > self.noise_between(before.x, self.current.x)
        if is_real or not isfinite(curvature):
            self.found_fault = Status.NOT_CONVEX if curvature < rise < 0 else Status.WRONG_GRADIENT
        elif abs(self.current.value) < OUTDATED * self.size_at_guess:
            self._guess_curvature()
        elif self.secants is not None:
            self.secants.add(step, change)

    def fault(self, probes: Iterable[tuple[Vector, Vector, float]] = ()) -> Status | None:
        for ahead, behind, size in probes:
            points, here = (self.expand(ahead), self.expand(behind)), self.current
            rises = [
                self.state(y).value - here.value - dot(y - here.x, self.current_gradient) for y in points
            ]
            if min(rises) < -DIP * size and -min(rises) > self.noise_between(*points):
                return Status.NOT_CONVEX if max(rises) < 0 else Status.WRONG_GRADIENT
        return self.found_fault

    def noise_between(self, start: Vector, end: Vector) -> float:
        """About ten times the rounding error of f between two points: its largest fourth difference.

        The size of f says nothing of that where its terms cancel. If f does not change at all, this is inf.
        """
        values = np.array([self.state(start + t * (end - start)).value for t in np.linspace(0, 1, 9)])
        return float(abs(np.diff(values, 4)).max()) if np.ptp(values) else inf

    def measure_scale(self, sides: Vector, size: float) -> None:
        if not self.gives_matrices:  # A matrix has a diagonal, and may not fit for all coordinates.
            super().measure_scale(sides, size)

    def _guess_curvature(self) -> None:
        """One for all coordinates: that for which a gradient step would use up f."""
        self.size_at_guess = abs(self.current.value)
        slope = norm(self.current_gradient)
        fall = abs(self.current.value - max(self.floor.value, 0))
        self.scale[:] = (
            min(max(slope / sqrt(2 * fall) if fall else sqrt(slope), 1e-100), 1e100) if slope else 1
        )
        if self.secants is not None:
            self.secants.restart(self.scale**2)

    def hessian(self, x: Vector, state: State | None) -> Hessian:
        given = self.objective.hessian(self.current.x.copy(), self.index())
        if given is None:
            return self.estimate_of(DifferenceHessian(self))
        self.secants = None
        if isinstance(given, NativeHessian):
            self.counts[2] += self.native.calls if self.native else 0
            self.native = given
            return CompiledHessian(self, given)
        if callable(product := given.matvec if is_operator(given) else given):
            return GivenProducts(self, partial(self._counted, product))
        self.counts[2] += 1
        self.gives_matrices = True
        return GivenMatrix(self, given)

    def _counted(self, product: Callable[[Vector], Any], v: Vector) -> Any:
        self.counts[2] += 1
        return product(v)

    def calls(self) -> tuple[int, int, int]:
        """How often the value, the gradient and the Hessian were called."""
        return self.counts[0], self.counts[1], self.counts[2] + (self.native.calls if self.native else 0)

"""The state of a user's function in one solve. Nothing that the function returns is trusted."""

from math import inf, isfinite, sqrt
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._common.checks import Vector, is_operator, real_array, require_finite, user_vector
from .._common.result import Status
from .._kernels.native import NativeHessian
from .._kernels.operators import Operator
from .._protocol import DIP, Hessian
from .evaluator import State, TangentHessian
from .objective import Objective
from .quasi_newton import QuasiNewton, Secants
from .scaling import GuessingEvaluator

# When f has fallen to this share, as it does from a far start, what was learned of its curvature is void.
OUTDATED = 1e-8
# How often the step of a difference may be lengthened, by up to 1e4 each time.
LENGTHENINGS = 2


class ForeignEvaluator(GuessingEvaluator):
    foreign = True

    def __init__(self, objective: Objective, size: int) -> None:
        self.objective, self.scale, self.floor = objective, np.ones(size), float(objective.lower_bound)
        self.counts = [0, 0, 0]
        self.native: NativeHessian | None = None  # It counts its own calls.
        self.secants: Secants | None = Secants(size)  # until the objective gives a Hessian
        self.first_value: float | None = None
        self.size_at_guess = 0.0
        self.gives_matrices = False

    def state(self, x: Vector) -> State:
        self.counts[0] += 1
        value = real_array("the value of f_obj", self.objective.value(x.copy()))
        if value.size != 1:
            raise ValueError(f"f_obj must return one number, not an array of shape {value.shape}")
        return State(x, value.item() if value.item() > -inf else np.nan, None)

    def gradient(self, state: State) -> Vector:
        self.counts[1] += 1
        return user_vector("the gradient", self.objective.gradient(state.x.copy()), len(state.x))

    def accept(self) -> Vector:
        if self.first_value is None:
            gradient = super().accept()
            self.first_value = self.current.value
            if not (isfinite(self.first_value) and np.isfinite(self.full_gradient()).all()):
                raise ValueError(f"f or its gradient is not finite at x0: f is {self.first_value}")
            self._guess_curvature()
            return gradient
        before, slope = self.current, self.full_gradient()
        gradient = super().accept()
        step, change = self.current.x - before.x, self.full_gradient() - slope
        curvature, rise = float(step @ change), self.current.value - before.value - float(step @ slope)
        # For a convex f, 0 <= rise <= curvature.
        noise = DIP * (abs(before.value) + abs(self.current.value)) + 1e-12 * abs(self.first_value)
        excess = max(-rise, rise - curvature)
        if not isfinite(curvature) or (
            excess > noise and excess > self.value_noise(before.x, self.current.x)
        ):
            self.fault = Status.NOT_CONVEX if curvature < rise < 0 else Status.WRONG_GRADIENT
        elif abs(self.current.value) < OUTDATED * self.size_at_guess:
            self._guess_curvature()
        elif self.secants is not None:
            self.secants.add(step, change)
        return gradient

    def noise_between(self, start: Vector, end: Vector) -> float:
        return self.value_noise(self.expand(start), self.expand(end))

    def value_noise(self, start: Vector, end: Vector) -> float:
        """About ten times the rounding error of f between two points: its largest fourth difference.

        The size of f says nothing of that where its terms cancel. If f does not change at all, this is inf.
        """
        values = np.array([self.state(start + t * (end - start)).value for t in np.linspace(0, 1, 9)])
        return float(abs(np.diff(values, 4)).max()) if np.ptp(values) else inf

    def measure_scale(self, sides: Vector, size: float) -> bool:
        if self.secants is None:  # A matrix has a diagonal, and may not fit for all coordinates.
            return not self.gives_matrices and super().measure_scale(sides, size)
        if far_off := self.equilibrate(DifferenceHessian(self).operator(), sides, size):
            self.secants.pairs.clear()  # They have only seen the few coordinates that could move.
        self.secants.diagonal = self.scale**2
        return far_off

    def _guess_curvature(self) -> None:
        """One for all coordinates: that for which a gradient step would use up f."""
        self.size_at_guess = abs(self.current.value)
        norm, fall = float(np.linalg.norm(self.full_gradient())), abs(self.current.value - max(self.floor, 0))
        self.scale[:] = min(max(norm / sqrt(2 * fall) if fall else sqrt(norm), 1e-100), 1e100) if norm else 1
        if self.secants is not None:
            self.secants.restart(self.scale**2)

    def hessian(self) -> Hessian:
        index = np.arange(len(self.scale)) if self.candidates is None else self.candidates.copy()
        given = self.objective.hessian(self.current.x.copy(), index)
        if given is not None:
            self.secants = None
            if isinstance(given, NativeHessian):
                self.counts[2] += self.native.calls if self.native else 0
                self.native = given
                return CompiledHessian(self, given)
            return GivenHessian(self, given)
        differences = DifferenceHessian(self)
        return differences if self.secants is None else QuasiNewton(self.secants, index, differences)

    def try_harder(self) -> bool:
        had_secants, self.secants = self.secants is not None, None
        return had_secants

    def calls(self) -> tuple[int, int, int]:
        return self.counts[0], self.counts[1], self.counts[2] + (self.native.calls if self.native else 0)

    def check_curvature(self, v: Vector, image: Vector) -> None:
        if v @ image < -1e-6 * (abs(v) @ abs(image) + (abs(v) @ self.slope_scale()) ** 2):
            self.fault = Status.NOT_CONVEX

    def slope_scale(self) -> Vector:
        """The candidates' scales, were a gradient step to use up f.

        A Hessian that is a difference, as that of log-sum-exp is, has rounding errors on this scale even
        where it is zero.
        """
        return abs(self.restrict(self.full_gradient())) / sqrt(abs(self.current.value) or 1)


class GivenHessian(TangentHessian):
    """What `Objective.hessian` returned: a matrix, or a way to multiply by one."""

    evaluator: ForeignEvaluator

    def __init__(self, evaluator: ForeignEvaluator, given: Any) -> None:
        super().__init__(evaluator)
        self.matrix: Any = None
        self.given = given.matvec if is_operator(given) else given
        if not callable(self.given):
            evaluator.counts[2] += 1
            self.matrix = (
                sp.csr_matrix(given, dtype=float) if sp.issparse(given) else real_array("the Hessian", given)
            )
            if self.matrix.shape != (self.size, self.size):
                raise ValueError(
                    f"the Hessian must have shape {(self.size, self.size)}, not {self.matrix.shape}"
                )
            require_finite("Hessian", self.matrix.data if sp.issparse(given) else self.matrix)
            self.block_cost, self.product_cost = 0, self.matrix.size
            evaluator.gives_matrices, diagonal = True, self.matrix.diagonal()
            if (diagonal < -1e-6 * evaluator.slope_scale() ** 2).any():
                evaluator.fault = Status.NOT_CONVEX

    def product(self, v: Vector) -> Vector:
        if self.matrix is not None:
            image = self.matrix @ v
        else:
            self.evaluator.counts[2] += 1
            image = user_vector("the Hessian's product", self.given(v.copy()), self.size)
            require_finite("hessp", image)
        self.evaluator.check_curvature(v, image)
        return np.ascontiguousarray(image)

    def diagonal(self) -> Vector | None:
        return None if self.matrix is None else np.array(self.matrix.diagonal())

    def block(self) -> Vector:
        if self.matrix is None:
            return super().block()
        matrix = self.matrix.toarray() if sp.issparse(self.matrix) else self.matrix
        return np.asarray((matrix + matrix.T) / 2)


class CompiledHessian(TangentHessian):
    """An operator that CG calls with no Python in between."""

    def __init__(self, evaluator: ForeignEvaluator, given: Operator) -> None:
        super().__init__(evaluator)
        self.given = given

    def product(self, v: Vector) -> Vector:
        image = self.given.product(v)
        require_finite("hessp", image)
        return image

    def operator(self) -> Operator:
        return self.given


class DifferenceHessian(TangentHessian):
    """Products from differences of the gradient: dear, but good enough for a proof where secants are not."""

    error = 1e-7

    def __init__(self, evaluator: ForeignEvaluator) -> None:
        super().__init__(evaluator)
        self.here, self.slope = evaluator.current, evaluator.full_gradient()

    def product(self, v: Vector) -> Vector:
        """The step is as long as the root of the gradient's rounding error, in the norm of the Hessian.

        The scales give a first idea of that norm. Where they overstate it, the step is lengthened.
        """
        evaluator, step = self.evaluator, self.evaluator.expand(v)
        norm = float(np.linalg.norm(step * evaluator.scale))
        if norm == 0:
            return np.zeros(self.size)
        root = sqrt(abs(self.here.value))
        spread = float(np.linalg.norm(self.here.x * evaluator.scale))
        wanted = 1e-7 * (sqrt(root * (root + spread)) or spread or 1)
        length, image = wanted / norm, np.zeros(len(step))
        for _ in range(LENGTHENINGS + 1):
            if (found := self._difference(step, length)) is None:
                break
            image, reached = found, length * sqrt(abs(float(found @ step)))
            if reached > wanted / 100:
                break
            length *= wanted / max(reached, wanted / 1e4)
        return evaluator.restrict(image)

    def _difference(self, step: Vector, length: float) -> Vector | None:
        for signed in (length, -length):
            if isfinite((there := self.evaluator.state(self.here.x + signed * step)).value):
                return (self.evaluator.gradient(there) - self.slope) / signed
        return None

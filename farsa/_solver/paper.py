"""The choices of section 4.2 of the paper."""

import numpy as np

from .._common.checks import Vector
from .._common.result import Status
from .._kernels.cg import conjugate_gradients
from .._kernels.operators import norm
from .._kernels.subproblem import Subproblem
from .._penalty.interface import Penalty
from .certificate import tangent_gap
from .iterate import Iterate

RIDGE = 1e-8
# The paper does not state the first radii. Their upper limits reproduce its iteration counts.
PHI_RADII = 1e-3, 1e3
BETA_RADII = 1e-5, 1.0
# After this many iterations in a row that leave F as it is, rounding error has stopped the method.
PATIENCE = 20


class PaperVariant:
    def __init__(self, point: Iterate, epsilon: float) -> None:
        self.epsilon = epsilon
        self.radius = {"phi": PHI_RADII[1], "beta": BETA_RADII[1]}
        self.idle, self.last_value = 0, point.value
        self.scaled_penalty = point.penalty
        self._measure_with(point, point.penalty.unscaled())

    @staticmethod
    def _measure_with(point: Iterate, penalty: Penalty) -> None:
        point.penalty = point.full_penalty = penalty
        point.take_measures()

    def verdict(self, point: Iterate) -> Status | None:
        if point.evaluator.fault is not None:
            return point.evaluator.fault
        if max(point.beta, point.phi) <= self.epsilon:
            return Status.SUCCESS
        return Status.STALLED if self.idle >= PATIENCE else None

    def phi_direction(self, point: Iterate, model: Subproblem) -> Vector:
        subspace = point.penalty.measures(point.x, point.gradient)[1] != 0
        g = model.residuals(model.x, model.gradient) * subspace
        size = int(np.count_nonzero(subspace))
        d, _, products, _ = conjugate_gradients(
            point.evaluator.hessian().operator(),
            point.penalty.ridge(RIDGE),
            g,
            subspace.astype(float),
            max(0.1 * norm(g), 1e-12),
            2 * size + 10,  # Exact arithmetic would end within `size`.
            model.lower - model.x,
            model.upper - model.x,
            max(1e3, 0.1 * size),
            self.radius["phi"],
        )
        point.nhev += products
        return d

    def beta_direction(self, point: Iterate, model: Subproblem) -> Vector:
        beta = point.penalty.measures(point.x, point.gradient)[0]
        d = -self.radius["beta"] / point.beta * beta  # equation (25)
        return np.clip(d, model.lower - model.x, model.upper - model.x)

    def observe(self, point: Iterate, model: Subproblem, kind: str, step: float) -> None:
        moved = norm(point.x - model.x)
        least, most = PHI_RADII if kind == "phi" else BETA_RADII
        self.radius[kind] = max(least, min(most, 10 * moved if kind == "phi" else moved))
        self.idle = 0 if point.value < self.last_value else self.idle + 1
        self.last_value = point.value

    def finish(self, point: Iterate) -> float:
        plain = point.penalty
        self._measure_with(point, self.scaled_penalty)
        gap = tangent_gap(point)
        self._measure_with(point, plain)
        return gap

"""The choices of section 4.2 of the paper."""

import numpy as np

from .._common.checks import Vector
from .._common.result import Status
from .._kernels.cg import conjugate_gradients
from .._kernels.operators import norm
from .._kernels.subproblem import Subproblem
from .._penalty.l1 import Penalty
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
        self.scaled = scaled = point.working.penalty
        self.plain = Penalty(scaled.l1, np.ones(scaled.size), scaled.l2, scaled.lower, scaled.upper)
        point.repenalize(self.plain)

    def verdict(self, point: Iterate) -> Status | None:
        if fault := point.evaluator.fault():
            return fault
        if max(point.beta, point.phi) <= self.epsilon:
            return Status.SUCCESS
        return Status.STALLED if self.idle >= PATIENCE else None

    def phi_direction(self, point: Iterate, problem: Subproblem) -> Vector:
        subspace = point.working.penalty.measures(point.x, point.gradient)[1] != 0
        g = problem.residuals(problem.x, problem.gradient) * subspace
        size = int(np.count_nonzero(subspace))
        d, _, products, _ = conjugate_gradients(
            point.evaluator.hessian(point.x, point.state).operator(),
            point.working.penalty.ridge(RIDGE),
            g,
            subspace.astype(float),
            max(0.1 * norm(g), 1e-12),
            2 * size + 10,  # Exact arithmetic would end within `size`.
            problem.lower - problem.x,
            problem.upper - problem.x,
            max(1e3, 0.1 * size),
            self.radius["phi"],
        )
        point.nhev += products
        return d

    def beta_direction(self, point: Iterate, problem: Subproblem) -> Vector:
        beta = point.working.penalty.measures(point.x, point.gradient)[0]
        d = -self.radius["beta"] / point.beta * beta  # equation (25)
        return np.clip(d, problem.lower - problem.x, problem.upper - problem.x)

    def observe(self, point: Iterate, problem: Subproblem, kind: str, step: float) -> None:
        moved = norm(point.x - problem.x)
        least, most = PHI_RADII if kind == "phi" else BETA_RADII
        self.radius[kind] = max(least, min(most, 10 * moved if kind == "phi" else moved))
        self.idle = 0 if point.value < self.last_value else self.idle + 1
        self.last_value = point.value

    def finish(self, point: Iterate) -> float:
        point.repenalize(self.scaled)
        gap = tangent_gap(point)
        point.repenalize(self.plain)
        return gap

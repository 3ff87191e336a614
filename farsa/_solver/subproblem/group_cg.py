"""The subproblem under a group penalty, for a Hessian that is known by its products."""

from typing import Any, cast

import numpy as np

from ..._common.checks import Vector
from ..._kernels.subproblem import Subproblem
from ..._penalty.group_subproblem import GroupSubproblem
from ..._penalty.norms import ratio
from ..._protocol import Hessian, ProofHessian
from ..iterate import Iterate
from .cg import MAX_PRODUCTS, ConjugateGradients
from .direct import SMALL_BLOCK
from .group_blocks import bend
from .method import Experience, Method

# Newton's steps in one solve, and the halvings of one of them.
MAX_ROUNDS, MAX_BACKTRACKS = 30, 20
# The norms' Hessian is singular along each group. This share of its diagonal covers its rounding error.
ROUNDING = 1e-14
# An entry that leaves this share of the squared residual that was asked for needs no Newton step after it.
EASY = 0.1
# With dependent columns, a small residual can leave much to gain. So a last round adds at most this share.
SETTLED = 0.05


class BentHessian(Hessian):
    """A Hessian plus that of a model's norms."""

    def __init__(self, hessian: Hessian, diagonal: Vector, model: GroupSubproblem) -> None:
        self.hessian, self.own_diagonal, self.model = hessian, diagonal, model
        self.size, self.own_product = hessian.size, hessian.operator().product

    def product(self, v: Vector) -> Vector:
        return self.own_product(v) + self.model.bend(v)

    def diagonal(self) -> Vector:
        return self.own_diagonal + np.maximum(self.model.stiffness - self.model.axes() ** 2, 0)

    def for_proofs(self) -> ProofHessian:
        return self.hessian.for_proofs()


class GroupGradients(Method):
    """Each round lets zero groups enter by steepest descent, and then takes a Newton step on the others.

    That step is an l1 subproblem whose matrix has the norms' Hessian added, and so is left to CG.
    """

    def __init__(self, point: Iterate, hessian: Hessian, ridge: Vector, experience: Experience) -> None:
        super().__init__(point, hessian, ridge, experience)
        self.operator, diagonal = hessian.operator(), hessian.diagonal()
        self.diagonal: Any = point.penalty.scale**2 if diagonal is None else diagonal

    def product(self, v: Vector) -> Vector:
        self.point.nhev += 1
        return self.operator.product(v) + self.ridge * v

    def curvature(self, v: Vector) -> float:
        return float((v * self.product(v)).sum()) + bend(self.point, v)

    def solve(self, given: Subproblem, rtol: float = 0) -> Vector:
        model, rtol = cast(GroupSubproblem, given), (rtol or self.usual_rtol()) / 2
        target, gain, blocked = rtol * rtol * (squares := model.steepest()[1]), 0.0, False
        last_product = self.point.nhev + MAX_PRODUCTS
        for _ in range(MAX_ROUNDS if squares > 0 else 0):
            # After a group has left, the others settle first. Else it would often come straight back.
            before, start = squares, model if blocked else self._let_in(model)
            if start is not model and start.size > SMALL_BLOCK and start.steepest()[1] <= EASY * target:
                return start.x - given.x
            step = self._newton_step(start, rtol)
            with np.errstate(over="ignore", invalid="ignore"):  # Without curvature, a step has any length.
                model = (lower := self._search(start, step)) or start
            was_blocked, blocked = blocked, bool((model.in_zero_group & ~start.in_zero_group).any())
            d, squares, last = model.x - given.x, model.steepest()[1], gain
            gain = -given.slope(d) - float((d * (model.gradient - given.gradient)).sum()) / 2
            if squares <= target and (gain - last <= SETTLED * gain or not (blocked or last)):
                break
            stuck = lower is None and squares > before / 2 and not was_blocked
            if stuck or self.point.nhev >= last_product or self.point.deadline.has_passed():
                break
        return model.x - given.x

    def _search(self, model: GroupSubproblem, d: Vector) -> GroupSubproblem | None:
        """A group becomes zero once the step has passed the point that is level with its origin."""
        norms, x = model.norms, model.x
        speeds = -ratio(norms.sums(norms.units * x * (norms.units * d)), model.lengths * model.lengths)
        speeds[norms.weights == 0] = 0
        first = 1 / float(speeds.max(initial=1))
        for step in [1.0] * (first < 1) + [first / 2**k for k in range(MAX_BACKTRACKS)]:
            y = np.where((step * speeds > 1 - 1e-12)[norms.ids], 0, x + step * d)
            image = self.product(move := y - x)
            if model.slope(move) + float((move * image).sum()) / 2 < 0:
                return model.at(y, model.gradient + image)
        return None

    def _let_in(self, model: GroupSubproblem) -> GroupSubproblem:
        d = model.steepest()[0] * model.in_zero_group
        if not d.any() or not (curvature := float((d * (image := self.product(d))).sum())) > 0:
            return model
        step = max(-model.slope(d) / curvature, 0)
        return model.at(model.x + step * d, model.gradient + step * image)

    def _newton_step(self, model: GroupSubproblem, rtol: float) -> Vector:
        bent, ridge = BentHessian(self.hessian, self.diagonal, model), self.ridge + ROUNDING * model.stiffness
        return ConjugateGradients(self.point, bent, ridge, self.experience).solve(model.smooth_part(), rtol)

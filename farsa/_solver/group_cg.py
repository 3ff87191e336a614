"""The subproblem under a group penalty, for a Hessian that is known by its products."""

from typing import cast

import numpy as np

from .._common.checks import Vector
from .._common.deadline import Deadline
from .._kernels.minimizer import Minimizer
from .._kernels.operators import Operator
from .._kernels.subproblem import Subproblem
from .._penalty.groups import GroupSubproblem, ratio
from .cg import MAX_BACKTRACKS, MAX_PRODUCTS, ConjugateGradients

# Newton's steps in one solve.
MAX_ROUNDS = 30
# The norms' Hessian is singular along each group. This share of its diagonal covers its rounding error.
ROUNDING = 1e-14
# An entry that leaves this share of the squared residual that was asked for needs no Newton step after it.
EASY = 0.1
# With dependent columns, a small residual can leave much to gain. So a last round adds at most this share.
SETTLED = 0.05


class GroupGradients(Minimizer):
    """Each round lets zero groups enter by steepest descent, and then takes a Newton step on the others.

    That step is an l1 subproblem whose matrix has the norms' Hessian added, and so is left to CG.
    """

    def __init__(self, hessian: Operator, diagonal: Vector | None, scale: Vector, deadline: Deadline) -> None:
        super().__init__(hessian)
        self.estimate, self.scale, self.deadline = scale**2 if diagonal is None else diagonal, scale, deadline

    def solve(self, given: Subproblem, rtol: float) -> Vector:
        problem, rtol = cast(GroupSubproblem, given), rtol / 2
        target, gain, blocked = rtol * rtol * (squares := problem.steepest()[1]), 0.0, False
        last_product = self.work + MAX_PRODUCTS
        for _ in range(MAX_ROUNDS if squares > 0 else 0):
            # After a group has left, the others settle first. Else it would often come straight back.
            before, start = squares, problem if blocked else self._let_in(problem)
            if start is not problem and start.size > 64 and start.steepest()[1] <= EASY * target:
                return start.x - given.x
            step = self._newton_step(start, rtol)
            with np.errstate(over="ignore", invalid="ignore"):  # Without curvature, a step has any length.
                problem = (lower := self._search(start, step)) or start
            was_blocked, blocked = blocked, bool((problem.in_zero_group & ~start.in_zero_group).any())
            d, squares, last = problem.x - given.x, problem.steepest()[1], gain
            gain = -given.slope(d) - float((d * (problem.gradient - given.gradient)).sum()) / 2
            if squares <= target and (gain - last <= SETTLED * gain or not (blocked or last)):
                break
            stuck = lower is None and squares > before / 2 and not was_blocked
            if stuck or self.work >= last_product or self.deadline.has_passed():
                break
        return problem.x - given.x

    def _search(self, problem: GroupSubproblem, d: Vector) -> GroupSubproblem | None:
        """A group becomes zero once the step has passed the point that is level with its origin."""
        groups, x = problem.penalty, problem.x
        speeds = -ratio(groups.sums(groups.units * x * (groups.units * d)), problem.lengths * problem.lengths)
        speeds[problem.weights == 0] = 0
        first = 1 / float(speeds.max(initial=1))
        for step in [1.0] * (first < 1) + [first / 2**k for k in range(MAX_BACKTRACKS)]:
            y = np.where(step * speeds > 1 - 1e-12, 0, x + step * d)
            image = self.product(move := y - x)
            if problem.slope(move) + float((move * image).sum()) / 2 < 0:
                return problem.at(y, problem.gradient + image)
        return None

    def _let_in(self, problem: GroupSubproblem) -> GroupSubproblem:
        d = problem.steepest()[0] * problem.in_zero_group
        if not d.any() or not (curvature := float((d * (image := self.product(d))).sum())) > 0:
            return problem
        step = max(-problem.slope(d) / curvature, 0)
        return problem.at(problem.x + step * d, problem.gradient + step * image)

    def _newton_step(self, problem: GroupSubproblem, rtol: float) -> Vector:
        operator = Operator(self.size, lambda v: self.hessian.product(v) + problem.penalty_product(v))
        diagonal = self.estimate + np.maximum(problem.stiffness - problem.axes() ** 2, 0)
        inner = ConjugateGradients(operator, diagonal, self.scale, self.deadline)
        inner.set_ridge(self.ridge + ROUNDING * problem.stiffness)
        step, self.work = inner.solve(problem.smooth_part(), rtol), self.work + inner.work
        return step

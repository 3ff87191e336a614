"""The subproblem under a group penalty, for a Hessian that is known by its products."""

from typing import cast

import numpy as np

from .._common.checks import Vector
from .._common.deadline import Deadline
from .._kernels.groups import ratio
from .._kernels.minimizer import Minimizer
from .._kernels.operators import Operator
from .._kernels.subproblem import Subproblem
from .._penalty.groups import GroupSubproblem
from .._tuning import EASY_ENTRY, LEAST_CURVATURE, MANY_STEPS, MOST_PRODUCTS, SETTLED_GAIN, SMALL_FACE
from .cg import ConjugateGradients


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
        last_product = self.work + MOST_PRODUCTS
        for _ in range(MANY_STEPS if squares > 0 else 0):
            # After a group has left, the others settle first. Else it would often come straight back.
            before, start = squares, problem if blocked else self._let_in(problem)
            may_do = start is not problem and start.size > SMALL_FACE
            if may_do and start.steepest()[1] <= EASY_ENTRY * target:
                return start.x - given.x
            step = self._newton_step(start, rtol)
            with np.errstate(over="ignore", invalid="ignore"):  # Without curvature, a step has any length.
                problem = (lower := self._search(start, step)) or start
            was_blocked, blocked = blocked, bool((problem.in_zero_group & ~start.in_zero_group).any())
            d, squares, last = problem.x - given.x, problem.steepest()[1], gain
            gain = -given.slope(d) - float((d * (problem.gradient - given.gradient)).sum()) / 2
            if squares <= target and (gain - last <= SETTLED_GAIN * gain or not (blocked or last)):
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
        for step in [1.0] * (first < 1) + [first / 2**k for k in range(MANY_STEPS)]:
            y = np.where(step * speeds > 1 - 1e-12, 0, problem.project(d, step)[0])
            image = self.product(move := y - x)
            if problem.slope(move) + float((move * image).sum()) / 2 < 0:
                return problem.at(y, problem.gradient + image)
        return None

    def _let_in(self, problem: GroupSubproblem) -> GroupSubproblem:
        d = problem.steepest()[0] * problem.in_zero_group
        if not d.any() or not (curvature := float((d * (image := self.product(d))).sum())) > 0:
            return problem
        rooms = np.where(d > 0, problem.upper, problem.lower)[d != 0] / d[d != 0]  # These start at zero.
        step = min(max(-problem.slope(d) / curvature, 0), float(rooms.min()))
        return problem.at(problem.project(d, step)[0], problem.gradient + step * image)

    def _newton_step(self, problem: GroupSubproblem, rtol: float) -> Vector:
        operator = Operator(self.size, lambda v: self.hessian.product(v) + problem.penalty_product(v))
        diagonal = self.estimate + np.maximum(problem.stiffness - problem.axes() ** 2, 0)
        inner = ConjugateGradients(operator, diagonal, self.scale, self.deadline)
        inner.set_ridge(self.ridge + LEAST_CURVATURE * problem.stiffness)
        step, self.work = inner.solve(problem.smooth_part(), rtol), self.work + inner.work
        return step

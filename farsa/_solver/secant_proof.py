"""A proof from gradients alone, for an f whose Hessian is learned from its secants.

A tangent proves little until each slope is within its lam, which takes twice the digits that F has to have.
No line search can follow x so far. So x stays, and quasi-Newton steps go on from it towards the minimizer for
a slightly smaller lam. The tangents on the way are minorants, and soon have all their slopes within lam.
"""

from collections.abc import Callable
from math import inf

from .._common.checks import Vector
from .._tuning import DISCOUNT_SHARE, FEW_STEPS, MOST_FREE, SECANT_PATIENCE, SETTLED_RESIDUAL
from .certificate import bound, lam_discount, levelled_gap, measured_magnitudes, subproblem_at
from .iterate import Iterate
from .newton import Newton


def has_few_free(point: Iterate) -> bool:
    return bool((point.working.penalty.lam == 0).sum() <= min(MOST_FREE, point.working.penalty.size - 1))


def secant_gap(
    point: Iterate, newton: Newton, learn: Callable[[Vector, Vector], None], target: float
) -> float:
    """The best gap on the way."""
    gradient = point.full_gradient()
    discount = lam_discount(point, DISCOUNT_SHARE * target)
    patience = max(FEW_STEPS, SECANT_PATIENCE * point.njev)
    problem = subproblem_at(point, point.x, point.gradient, 1 - discount, None)
    slope, magnitudes = gradient, None
    best, least, idle, felt, due = inf, inf, 0, point.working.penalty.lam > 0, discount / 2
    while best > target and idle < patience and not point.deadline.has_passed():
        newton.renew()
        y = problem.project(newton.solve(problem), 1.0)[0]
        hessian = newton.hessian.true or newton.hessian
        deficit, change = hessian.minorant(point.x, point.state, y - point.x, point.working.full_penalty.l1)
        if not deficit <= 10 * target:
            break
        learn(point.working.expand(y - problem.x), gradient + change - slope)
        slope = gradient + change
        magnitudes = measured_magnitudes(magnitudes, point.working.expand(y - point.x), change, point.size())
        best = min(best, bound(point, (slope, deficit, magnitudes)))

        problem = subproblem_at(point, y, point.working.restrict(slope), 1 - discount, None)
        residual = (abs(problem.residuals(y, problem.gradient)[felt]) / point.working.penalty.lam[felt]).max()
        if best > target and residual < due and not felt.all():
            best = min(best, levelled_gap(point, target, False, (y, (slope, deficit, magnitudes))))
            due = residual / 4
        least, idle = (residual, 0) if residual < least / 2 else (least, idle + 1)
        if residual <= SETTLED_RESIDUAL * discount:
            break
    return best

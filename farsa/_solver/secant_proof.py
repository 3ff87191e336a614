"""A proof from gradients alone, for an f whose Hessian is learned from its secants.

A tangent proves little until each slope is within its lam, which takes twice the digits that F has to have.
No line search can follow x so far. So x stays, and quasi-Newton steps go on from it towards the minimizer for
a slightly smaller lam. The tangents on the way are minorants, and soon have all their slopes within lam.
"""

from math import inf

from .._protocol import Secants
from .certificate import bound, levelled_gap, measured_magnitudes, model_at, room_in_lam
from .iterate import Iterate
from .subproblem.subproblem import Curvature

# The smaller lam costs this share of the gap that is aimed at.
SHARE = 0.8
# The steps end when the residual has not halved in so many, or in this share of the solve's gradients.
LEAST_PATIENCE, PATIENCE = 8, 0.35
# They also end when it is this share of the room that the smaller lam makes: others must then enter.
SETTLED = 1e-2
# The slope of a free coordinate has no room, and takes a few gradients to correct. So many may be free.
MOST_FREE = 20


def has_room(point: Iterate) -> bool:
    return bool((point.penalty.lam == 0).sum() <= min(MOST_FREE, point.penalty.size - 1))


def secant_gap(point: Iterate, subproblem: Curvature, secants: Secants, target: float) -> float:
    """The best gap on the way."""
    evaluator, gradient = point.evaluator, point.evaluator.full_gradient()
    room, patience = room_in_lam(point, SHARE * target), max(LEAST_PATIENCE, PATIENCE * point.njev)
    model, slope, magnitudes = model_at(point, point.x, point.gradient, 1 - room, None), gradient, None
    best, least, idle, felt, due = inf, inf, 0, point.penalty.lam > 0, room / 2
    while best > target and idle < patience and not point.deadline.has_passed():
        method = subproblem.renewed()
        y = model.project(method.solve(model), 1.0)[0]
        tilt, deficit = method.hessian.for_proofs().minorant(y - point.x, point.full_penalty.inert)
        if not deficit <= 10 * target:
            break
        secants.add(evaluator.expand(y - model.x), gradient + tilt - slope)
        slope = gradient + tilt
        magnitudes = measured_magnitudes(magnitudes, evaluator.expand(y - point.x), tilt, point.size())
        best = min(best, bound(point, (slope, deficit, magnitudes)))

        model = model_at(point, y, evaluator.restrict(slope), 1 - room, None)
        residual = (abs(model.residuals(y, model.gradient)[felt]) / point.penalty.lam[felt]).max()
        if best > target and residual < due and not felt.all():
            best = min(best, levelled_gap(point, target, False, (y, (slope, deficit, magnitudes))))
            due = residual / 4
        least, idle = (residual, 0) if residual < least / 2 else (least, idle + 1)
        if residual <= SETTLED * room:
            break
    return best

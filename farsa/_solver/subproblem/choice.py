"""Which method gets a new Hessian. The choice goes by counted work, and never by a clock."""

from math import inf, sqrt
from typing import cast

from ..._common.checks import Vector
from ..._penalty.groups import GroupPenalty
from ..._protocol import Hessian
from ..iterate import Iterate
from .cg import ConjugateGradients
from .direct import Direct
from .group_blocks import GroupDirect, GroupSweeps
from .group_cg import GroupGradients
from .method import Experience, Method
from .root import SquareRoot, refined_root
from .sweeps import CoordinateDescent

# The most candidates for a dense matrix: 100 MB a copy.
MAX_BLOCK = 3500
# Nanoseconds: for a Cholesky factor, over the cube of its order; and for the Python of one iteration.
FACTOR_COST, OVERHEAD = 0.04, 40_000
# A dense matrix is kept while each step predicts at most KEEP_RATE of the last one's decrease, for each
# iteration that a new one would cost, and never more than SLOWEST_RATE.
KEEP_RATE, SLOWEST_RATE = 0.04, 0.25
# CG is damped besides, so that a step without curvature is at most 1 / CG_DAMPING times as long as x.
CG_DAMPING = 0.2


def choose(point: Iterate, damping: float, experience: Experience) -> Method:
    """The method for the Hessian at `point`, with `damping` added to its scaled diagonal."""
    hessian, size = point.evaluator.hessian(), point.penalty.size
    dense_cost = hessian.block_cost + FACTOR_COST * size**3 if size <= MAX_BLOCK else inf
    # A dense matrix saves about five iterations, since its steps are exact.
    net_cost, forced = dense_cost - 5 * OVERHEAD, experience.forced
    if forced == "direct" or (experience.refining and dense_cost < inf) or (net_cost < 0 and not forced):
        return dense(point, hessian, damping, experience, dense_cost)

    sweep = sweep_cost(point, hessian)
    cg_cost = max(experience.products, hessian.usual_products) * (hessian.product_cost + OVERHEAD)
    cost = experience.sweeps * sweep if sweep < inf else cg_cost
    if (net_cost < cost and not forced) or (forced == "cd" and sweep == inf):  # `Direct` begins with sweeps.
        return dense(point, hessian, damping, experience, dense_cost)
    if forced != "cg" and sweep < inf and experience.sweeps < inf:
        if not point.penalty.is_separable:
            return GroupSweeps(point, hessian, point.penalty.ridge(damping), experience)
        return CoordinateDescent(point, hessian, point.penalty.ridge(damping), experience, dense_cost)

    if point.scale_guess and (diagonal := hessian.diagonal()) is not None:
        point.rescale(diagonal)
    # CG cannot follow a singular Hessian's null space to the orthant's edge, so it is damped more.
    reach = sqrt(((point.x * point.penalty.scale) ** 2).sum() + point.size())
    ridge = point.penalty.ridge(damping + CG_DAMPING * point.measure / reach)
    return by_products(point, hessian, ridge, experience)


def sweep_cost(point: Iterate, hessian: Hessian) -> float:
    """It is inf if the Hessian offers no sweeps for this penalty."""
    if not point.penalty.is_separable:
        return hessian.block_sweep_cost(cast(GroupPenalty, point.penalty).whole)
    return sweeps.cost if (sweeps := hessian.sweeps()) else inf


def by_products(point: Iterate, hessian: Hessian, ridge: Vector, experience: Experience) -> Method:
    method = ConjugateGradients if point.penalty.is_separable else GroupGradients
    return method(point, hessian, ridge, experience)


def dense(point: Iterate, hessian: Hessian, damping: float, experience: Experience, cost: float) -> Method:
    point.nhev += 1
    block = hessian.block(experience.effort)
    if point.scale_guess:
        point.rescale(block.matrix.diagonal())
    if experience.refining and point.penalty.is_separable and (root := refined_root(point, block)):
        return SquareRoot(point, block, experience, *root)
    iterations = cost * 2**experience.effort / (point.evaluator.cost + OVERHEAD)  # that a new matrix costs
    rate = min(KEEP_RATE * iterations, SLOWEST_RATE) if iterations > 0.5 and hessian.block_cost else 0
    method = Direct if point.penalty.is_separable else GroupDirect
    return method(point, block, point.penalty.ridge(damping), experience, rate)

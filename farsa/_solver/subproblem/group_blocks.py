"""The subproblem under a group penalty, by block coordinate descent."""

from math import inf
from typing import cast

from ..._common.checks import Vector
from ..._kernels.dense_blocks import DenseBlocks
from ..._kernels.subproblem import Subproblem
from ..._penalty.group_subproblem import GroupSubproblem
from ..._protocol import Hessian
from ..iterate import Iterate
from .direct import SMALL_BLOCK, Direct
from .method import Experience, Method

# A small dense subproblem is solved to this share of its first residual, since that costs little.
SMALL_RTOL = 1e-7
# Sweeps on the columns that have not converged after so many are hopeless.
MOST_SWEEPS = 200


def bend(point: Iterate, v: Vector) -> float:
    """The curvature of the norms along v."""
    return float((v * cast(GroupSubproblem, point.model(orthant=False)).bend(v)).sum())


class GroupDirect(Direct):
    """On a dense matrix, with Newton's steps between the sweeps."""

    def solve(self, model: Subproblem, rtol: float = 0) -> Vector:
        rtol = SMALL_RTOL if model.size <= SMALL_BLOCK else (rtol or self.usual_rtol()) / 20
        penalty = cast(GroupSubproblem, model).penalty()
        return DenseBlocks(self.matrix, penalty).solve(model, penalty, None, rtol * rtol)

    def curvature(self, v: Vector) -> float:
        return super().curvature(v) + bend(self.point, v)


class GroupSweeps(Method):
    """On the columns of the data."""

    close_rtol = 1e-2

    def __init__(self, point: Iterate, hessian: Hessian, ridge: Vector, experience: Experience) -> None:
        super().__init__(point, hessian, ridge, experience)
        self.kernel = hessian.blocks(cast(GroupSubproblem, point.model(orthant=False)).penalty())

    def solve(self, model: Subproblem, rtol: float = 0) -> Vector:
        rtol = (rtol or self.usual_rtol()) / 4
        d = self.kernel.solve(model, cast(GroupSubproblem, model).penalty(), self.ridge, rtol * rtol)
        self.point.nhev += (sweeps := self.kernel.sweeps)
        self.experience.sweeps = max(self.experience.sweeps, 2 * sweeps if sweeps < MOST_SWEEPS else inf)
        return d

    def curvature(self, v: Vector) -> float:
        return super().curvature(v) + bend(self.point, v)

    def learn(self, move: Vector, change: Vector, step: float, shortfall: float) -> None:
        del self.kernel  # It may hold a copy of the candidates' columns, and serves one point.

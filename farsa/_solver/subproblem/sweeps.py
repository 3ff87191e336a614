"""The subproblem by coordinate descent."""

from math import inf
from typing import cast

from ..._common.checks import Vector
from ..._kernels.subproblem import Subproblem
from ..._protocol import Hessian, Sweeps
from ..iterate import Iterate
from .method import Experience, Method

# The most sweeps for one subproblem. A user who asks for them gets five times as many.
MAX_SWEEPS = 200


class CoordinateDescent(Method):
    """Sweeps on the columns of the data, for about the work of a dense matrix: `dense_cost`."""

    # For a looser aim, the tangent gives a proof within a step or two.
    loosest_aim, close_rtol = 1e-5, 1e-2

    def __init__(
        self, point: Iterate, hessian: Hessian, ridge: Vector, experience: Experience, dense_cost: float
    ) -> None:
        super().__init__(point, hessian, ridge, experience)
        sweeps = cast(Sweeps, hessian.sweeps())
        self.kernel = sweeps.prepare()
        affordable = int(min(1 + dense_cost / sweeps.cost, MAX_SWEEPS))
        self.budget = 5 * MAX_SWEEPS if experience.forced else affordable

    def solve(self, model: Subproblem, rtol: float = 0) -> Vector:
        rtol = rtol or self.usual_rtol()
        d, sweeps, converged = self.kernel.solve(model, self.ridge, rtol, self.budget)
        self.point.nhev += sweeps
        # Later solves ask for more accuracy, and a dense matrix would serve several.
        self.experience.sweeps = max(self.experience.sweeps, 2 * sweeps if converged else inf)
        return d

    def learn(self, move: Vector, change: Vector, step: float, shortfall: float) -> None:
        del self.kernel  # It holds a copy of the candidates' columns, and serves one point.

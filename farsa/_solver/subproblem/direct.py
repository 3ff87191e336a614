"""The subproblem on a dense matrix, which can serve several iterations with BFGS updates."""

from ..._common.checks import Vector
from ..._kernels.direct import DenseHessian
from ..._kernels.subproblem import Subproblem
from ..._protocol import Block
from ..iterate import Iterate
from .method import Experience, Method

# A matrix this small is factorized at once, without sweeps before.
SMALL_BLOCK = 64
# A step that gains less than this share of |F| sees little change in curvature. If the next one is still
# more than POOR_RATE of it, the estimate of the Hessian is at fault.
LOCAL_DECREASE, POOR_RATE = 3e-5, 0.2
# A step is SHORT if it ends this steep. After BLIND_STEPS short ones due to rounding, precision is raised.
SHORT, BLIND_STEPS = 0.5, 2


class Direct(Method):
    """Sweeps on the matrix find the face, and an active-set method on its Cholesky factor finishes.

    It is used again for as long as each step predicts at most `rate` times the last one's decrease.
    """

    iterative, lasts = False, True

    def __init__(
        self, point: Iterate, block: Block, ridge: Vector, experience: Experience, rate: float
    ) -> None:
        super().__init__(point, block.hessian, ridge, experience)
        self.block, self.exact, self.rate = block, block.exact, rate
        self.matrix, self.updates = DenseHessian(block.matrix, ridge), 0

    def solve(self, model: Subproblem, rtol: float = 0) -> Vector:
        if model.size <= SMALL_BLOCK:
            return self.matrix.solve(model, 0, 1)
        # Sweeps get about as much work as a factor would take.
        sweeps = 2 + min(model.size // 16, 30)
        return self.matrix.solve(model, (rtol or self.usual_rtol()) / 200, sweeps)

    def solve_again(self, model: Subproblem, last_decrease: float) -> Vector | None:
        if not self.rate:
            return None
        decrease = -model.slope(d := self.solve(model))
        if decrease <= self.rate * last_decrease:
            return d
        if self.updates == 1 and POOR_RATE * last_decrease < decrease < LOCAL_DECREASE * self.point.excess:
            self.experience.effort += 1
        return None

    def curvature(self, v: Vector) -> float:
        return self.matrix.curvature(v)

    def learn(self, move: Vector, change: Vector, step: float, shortfall: float) -> None:
        if self.updates == 0 and not self.exact and self._overshot(move, step, shortfall):
            self.experience.effort += 1
        if step < 1:
            self.lasts = False
        elif shortfall > SHORT:
            self._check_digits(move)
        if self.lasts and self.rate:
            self.updates += 1
            self.matrix.learn(move, change)

    def _overshot(self, move: Vector, step: float, shortfall: float) -> bool:
        """Whether a step was cut short, or ended steeply uphill although it was local."""
        local = LOCAL_DECREASE * self.point.excess
        return step < 0.3 or (shortfall < -SHORT and self.curvature(move) < local)

    def _check_digits(self, move: Vector) -> None:
        """Turn to more digits if it was only the matrix's rounding error that gave a short move curvature."""
        experience = self.experience
        rounding = self.block.error * (move * move @ self.block.matrix.diagonal())
        experience.blind_steps += bool(self.curvature(move) < 10 * rounding)
        if experience.blind_steps >= BLIND_STEPS:
            experience.blind_steps, self.lasts = 0, False
            if not self.exact and experience.effort < 2:
                experience.effort = 2
            elif not self.point.evaluator.improve_hessians():
                experience.refine()

    def reset(self, ridge: Vector | None = None) -> None:
        if self.updates or ridge is not None:
            self.ridge = self.ridge if ridge is None else ridge
            del self.matrix  # It goes before the next is made.
            self.matrix, self.updates = DenseHessian(self.block.matrix, self.ridge), 0

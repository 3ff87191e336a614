"""What the methods have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf

from ..._common.checks import Vector
from ..._kernels.subproblem import Subproblem
from ..._protocol import Hessian
from ..iterate import Iterate

# The model's residual must fall by a factor between these: the nearer the optimum, the smaller.
LOOSEST_RTOL, TIGHTEST_RTOL = 0.6, 0.1


@dataclass
class Experience:
    """What the methods have found out in this solve. The choice of the next one goes by it."""

    forced: str | None = None  # the method that the user asked for
    #: About what one subproblem takes, or inf if that method is hopeless.
    sweeps: float = 6
    products: float = 0
    effort: int = 0  # for `Hessian.block`
    blind_steps: int = 0  # those that a dense matrix's rounding error has held back
    refining: bool = False  # whether a dense matrix has too few digits, so that a square root is needed

    def refine(self) -> bool:
        """Tells whether that is new."""
        new, self.refining, self.effort = not self.refining, True, max(self.effort, 2)
        return new


class Method(ABC):
    """Minimizes models with the matrix H_k = hessian + diag(ridge), on the point's present candidates."""

    #: Whether it judges its step by the residual alone, so that a dense matrix may get further.
    iterative = True
    #: Whether it still serves after the point has moved.
    lasts = False
    #: Whether no more effort would give a better Hessian.
    exact = True
    #: The loosest relative gap that is worth a proof by its steps, and the `rtol` of each of those.
    loosest_aim, close_rtol = inf, 1e-4

    def __init__(self, point: Iterate, hessian: Hessian, ridge: Vector, experience: Experience) -> None:
        self.point, self.hessian, self.ridge, self.experience = point, hessian, ridge, experience
        self.candidates, true = point.candidates, hessian.for_proofs()
        #: The gap that a proof with this method will give, over the decrease that is left; or inf.
        self.gap_ratio = true.deficit_ratio if true is hessian else inf

    @abstractmethod
    def solve(self, model: Subproblem, rtol: float = 0) -> Vector:
        """A step that reduces the model's residual by about `rtol`; by default, by `usual_rtol`."""

    def usual_rtol(self) -> float:
        return max(min(self.point.relative_measure() ** 0.25, LOOSEST_RTOL), TIGHTEST_RTOL)

    def solve_closely(self, model: Subproblem) -> Vector:
        return self.solve(model, self.close_rtol)

    def solve_again(self, model: Subproblem, last_decrease: float) -> Vector | None:
        """A step at a later point, or None if a new Hessian would be worth its cost."""
        return None

    def curvature(self, v: Vector) -> float:
        """v' H_k v"""
        self.point.nhev += 1
        return self.hessian.operator().curvature(v) + float((self.ridge * v * v).sum())

    def forecast(self, decrease: float, measure: float) -> float:
        """The decrease in F that the next step will bring, from the last one's and the measure before it."""
        return decrease / 2 * (self.point.measure / measure) ** 2 if self.point.measure < measure else inf

    def learn(self, move: Vector, change: Vector, step: float, shortfall: float) -> None:  # noqa: B027
        """Take note of a move, its `change` in the gradient, and the share of its first slope left over."""

    def reset(self, ridge: Vector | None = None) -> None:  # noqa: B027
        """Forget what was learned, so that H_k agrees with the Hessian's minorants. `ridge` may be new."""

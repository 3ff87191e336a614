"""Line 10 of Algorithm 1: the step with the matrix H_k, and when to take a new Hessian or a better one."""

from math import inf, sqrt
from typing import Any

from .._common.checks import Vector
from .._kernels.dense import DenseHessian
from .._kernels.minimizer import Minimizer
from .._kernels.operators import dot
from .._kernels.subproblem import Subproblem
from .._penalty.groups import GroupSubproblem
from .._tuning import (
    CG_DAMPING,
    FADED,
    KEEP_RATE,
    LEAST_CURVATURE,
    LOCAL_DECREASE,
    LOOSEST_RTOL,
    MOST_STEPS,
    OVERHEAD,
    SLOW_RATE,
    TIGHTEST_RTOL,
)
from .choice import DENSE, PRODUCTS, SWEEPS, Experience, Load
from .curvature import Curvature
from .iterate import Iterate
from .root import SquareRoot, refined_root

STEP, PROOF = Load(), Load(solves=2)  # A proof needs twice the digits.
LONGEST_SPREAD = 8  # A rare column's own slope moves its margins by less than this.


class Newton(Curvature):
    """Solves the subproblem of each iteration at `point`. `choice` is that of `Options.subproblem`.

    A dense `matrix` can serve several iterations, with BFGS updates: while each step predicts at most
    `rate` times the last one's decrease. Other minimizers serve one point.
    """

    def __init__(self, point: Iterate, choice: str) -> None:
        forced = None if choice == "auto" else choice
        super().__init__(point.working, point.deadline, Experience(forced), STEP)
        if point.evaluator.is_ill_conditioned:
            self.experience.refine()
        self.point, self.has_hessian = point, False
        self.matrix: Vector | None = None
        self.rate, self.updates, self.blind_steps = 0.0, 0, 0
        self.hessians = 0  # since this penalty was taken up
        self.decrease = self.measure = inf  # what the last step predicted, and where it started

    def restart(self) -> None:
        """Forget the last step's progress: the penalty has changed."""
        self.decrease, self.measure, self.hessians = inf, inf, 0
        if self.working.penalty.l2 is not None and self.lasts():
            self._reset(self.working.penalty.ridge(LEAST_CURVATURE))

    def lasts(self) -> bool:
        """Whether the last Hessian can still be used."""
        return self.matrix is not None and self.index is self.working.index

    def step(self, problem: Subproblem, regularization: float) -> Vector:
        """A new Hessian is damped by `regularization` times the relative measure."""
        self.earlier_sweeps = self.experience.sweeps
        if not (self.rate and self.lasts() and (d := self._step_again(problem)) is not None):
            self.hessians += 1
            self.renew(regularization)
            d = self.solve(problem)
        self.decrease, self.measure = -problem.slope(d), self.point.measure
        return d

    def _step_again(self, problem: Subproblem) -> Vector | None:
        if (decrease := -problem.slope(d := self.solve(problem))) <= self.rate * self.decrease:
            return d
        is_local = SLOW_RATE * self.decrease < decrease < LOCAL_DECREASE * self.point.excess
        self.experience.effort += self.updates == 1 and is_local  # Then the estimate is at fault.
        return None

    def solve(self, problem: Subproblem, rtol: float = 0) -> Vector:
        """A step that reduces the problem's residual by about `rtol`, or by what an iteration needs."""
        minimizer: Any = self.minimizer
        before, d = minimizer.work, minimizer.solve(problem, rtol or self._needed_rtol())
        if self.method != DENSE:  # Later solves ask for more accuracy.
            self.point.nhev += (work := minimizer.work - before)
            self.note(work * (2 if self.method == SWEEPS else 1 if self.hessian.true else 3))
        return d

    def _needed_rtol(self) -> float:
        """If a subproblem is the whole problem, sweeps that stop early only lose their acceleration."""
        working = self.working
        is_whole = working.evaluator.curvature_rate == 0 and working.penalty.size == working.full_penalty.size
        if is_whole and self.method == SWEEPS:
            return TIGHTEST_RTOL**3
        return max(min(self.point.relative_measure**0.25, LOOSEST_RTOL), TIGHTEST_RTOL)

    def solve_closely(self, problem: Subproblem) -> Vector:
        """A dense minimizer goes 200 times as far as it is asked, but need not pass its matrix's error."""
        rtol = max(1e-4, 2000 * self.hessian.error * (self.method == DENSE))
        return self.solve(problem, 5e-3 if self.method == SWEEPS else rtol)

    def renew(self, regularization: float = 0.0, load: Load = STEP) -> None:
        point, experience, damping = self.point, self.experience, LEAST_CURVATURE
        if point.excess < FADED and point.evaluator.floor.attainable is False:
            damping *= point.excess / FADED
        damping += regularization * point.relative_measure
        if self.hessians > MOST_STEPS:
            experience.forced = None
        self.matrix, self.has_hessian, self.rate, self.updates, self.load = None, True, 0.0, 0, load
        self.matrix = matrix = self.take(point.x, point.state)
        if point.evaluator.measure_scale and self.method != SWEEPS:
            point.rescale(self.hessian.diagonal() if matrix is None else matrix.diagonal())
        if self.method == PRODUCTS:  # CG cannot follow a null space to the orthant's edge.
            length = sqrt(((point.x * point.working.penalty.scale) ** 2).sum() + point.size())
            damping += CG_DAMPING * point.measure / length
        point.nhev += matrix is not None
        penalty = self.working.penalty
        if matrix is not None and experience.refining and penalty.is_separable:
            self.minimizer = refined_root(point, self.hessian, matrix)
        if self.minimizer is None:
            iterations = self.dense_cost * 2**experience.effort / (point.evaluator.cost + OVERHEAD)
            if iterations > 0.5 and self.hessian.matrix_cost(0):  # that a new matrix costs
                self.rate = min(KEEP_RATE * iterations, SLOW_RATE)
            self._reset(penalty.ridge(damping) + self._restraint())

    def _restraint(self) -> Vector | float:
        """A ridge for rare columns. One whose rows have no curvature left would cut the whole step short."""
        if (reaches := self.point.evaluator.reaches) is None:
            return 0.0
        beta, phi = (penalty := self.working.penalty).measures(self.point.x, self.point.gradient)
        return abs(beta + phi) * penalty.scale * self.working.restrict(reaches) / LONGEST_SPREAD

    def _reset(self, ridge: Vector) -> None:
        """Forget what was learned, so that H_k agrees with the Hessian's minorants."""
        if isinstance(minimizer := self.minimizer, SquareRoot):
            return
        if minimizer is None or self.updates:
            self.minimizer = minimizer = None  # Its matrices go before the next are made.
            minimizer = self.use(self.matrix.copy() if self.rate and self.matrix is not None else self.matrix)
        minimizer.set_ridge(ridge)
        self.updates, self.ridge = 0, ridge

    def for_proofs(self) -> "Newton":
        if not self.lasts():
            self.hessians += 1
            self.renew(load=PROOF)
        elif self.updates:
            self._reset(self.ridge)
        return self

    def curvature(self, problem: Subproblem, v: Vector) -> float:
        """v'H_k v for the last step's matrix, with the curvature of the problem's penalty."""
        assert isinstance(self.minimizer, Minimizer)
        self.point.nhev += self.method != DENSE
        image = self.minimizer.product(v)
        return dot(v, image + problem.penalty_product(v) if isinstance(problem, GroupSubproblem) else image)

    def learn(self, problem: Subproblem, move: Vector, change: Vector, step: float, shortfall: float) -> None:
        """Take note of a move, its `change` in the gradient, and the share of its first slope left over."""
        minimizer, experience = self.minimizer, self.experience
        if step < 0.5 and self.method == SWEEPS:  # The subproblem was at fault, and the next is damped more.
            experience.sweeps = self.earlier_sweeps
        if self.matrix is None:
            self.minimizer = None  # It may hold a copy of the working columns.
            return
        if minimizer is None or not isinstance(minimizer.hessian, DenseHessian):
            return
        if self.updates == 0 and not self.hessian.is_exact:  # It was cut short, or ended steeply uphill.
            local = LOCAL_DECREASE * self.point.excess
            experience.effort += step < 0.3 or (shortfall < -0.5 and self.curvature(problem, move) < local)
        if step == 1 and shortfall > 0.5:  # Was it only rounding error that gave this short move curvature?
            rounding = self.hessian.error * dot(move * move, self.matrix.diagonal())
            self.blind_steps += self.curvature(problem, move) < 10 * rounding
        if step < 1 or self.blind_steps >= 2:
            self.expire()
        elif self.rate:
            self.updates += 1
            minimizer.hessian.learn(move, change)
        if self.blind_steps >= 2:
            self.blind_steps = 0
            if not self.hessian.is_exact and experience.effort < 2:
                experience.effort = 2
            elif not self.point.evaluator.improve_hessians():
                experience.refine()

    def forecast(self) -> float:
        """The decrease in F that the next step will bring."""
        if self.measure == inf or self.index is not self.working.index:
            return inf
        if isinstance(self.minimizer, SquareRoot):  # The measure is mostly rounding error here.
            return self.decrease / 2
        now = self.point.measure
        return self.decrease / 2 * (now / self.measure) ** 2 if now < self.measure else inf

    def promises_gap(self, gap: float, aim: float) -> bool:
        """Whether a proof by its steps will reach this gap, which is the share `aim` of F.

        With sweeps, a failed proof costs more than a step; and at a loose aim, the tangent soon gives one.
        """
        if not self.has_hessian or self.hessian.true or (self.method == SWEEPS and aim > 1e-5):
            return False
        return self.forecast() * self.hessian.deficit_ratio * (2 if self.method == SWEEPS else 1) < gap

    def expire(self) -> None:
        """Use the present Hessian for no further step, and for no proof."""
        self.matrix = None

    def try_harder(self) -> bool:
        """Turn to a better Hessian or a surer method. Tells whether there is one."""
        experience = self.experience
        self.expire()
        if is_estimate := self.has_hessian and not self.hessian.is_exact:
            self.hessian.is_exact, experience.effort = True, experience.effort + 2
        if self.point.evaluator.improve_hessians():
            return True
        if experience.forced or experience.products == inf or (self.has_hessian and self.method == DENSE):
            return is_estimate
        experience.sweeps = experience.products = inf
        return True

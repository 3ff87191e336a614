"""Line 10: the matrix H_k, the solver of its subproblem, and when to change either."""

from itertools import islice
from math import inf, sqrt

import numpy as np

from .._common.checks import Vector
from .._kernels.direct import DenseHessian
from .._kernels.model import Model
from .._protocol import Hessian, Sweeps
from .certificate import minorants
from .iterate import Iterate
from .newton_cg import NewtonCG
from .root import RootHessian, refined_root

# The largest dense Hessian that "auto" forms: 100 MB a copy.
MAX_BLOCK = 3500
# One this small is factorized at once.
SMALL_BLOCK = 64
# The model's residual must fall by a factor between these: the nearer the optimum, the smaller.
LEAST_ACCURACY, BEST_ACCURACY = 0.6, 0.1
# Sweeps in a solve: about what one takes where they work well, and the most that one may take.
TYPICAL_SWEEPS, MAX_SWEEPS = 6, 200
TYPICAL_PRODUCTS = 50
# A method that the user chose gives way to "auto" after so many steps, or products and sweeps.
HOPELESS_STEPS, HOPELESS_PRODUCTS = 200, 30_000
# Nanoseconds: for a Cholesky factor, over the cube of its order; and for the Python of one iteration.
FACTOR_COST, OVERHEAD = 0.04, 40_000
# For the rest of a dense solve, over the square of its order.
SOLVE_COST = 40
# A dense Hessian is kept while each step predicts at most KEEP_RATE of the last one's decrease, for each
# iteration that a new one would cost, and never more than SLOWEST_RATE.
KEEP_RATE, SLOWEST_RATE = 0.04, 0.25
# A step that gains less than this share of |F| sees little change in curvature. If the next one is still
# more than POOR_RATE of it, the estimate of the Hessian is at fault.
LOCAL_DECREASE, POOR_RATE = 3e-5, 0.2
# Keeps H_k positive definite (Remark 3.2), at the level of rounding error.
LEAST_DAMPING = 1e-14
# A loss that only tends to its floor loses its curvature on the way. Below this excess, so does the damping.
FADED = 1e-6
# CG is damped besides, so that a step without curvature is at most 1 / CG_DAMPING times as long as x.
CG_DAMPING = 0.2
# A step falls SHORT if it ends this steep. So many that rounding error has held back call for more digits.
SHORT, BLIND_STEPS = 0.5, 2
# The error of a Gram matrix that is summed in float32, as a share of its diagonal.
SINGLE_ERROR = 1e-6
# Past this condition number, neither sweeps nor float32 are of use.
ILL_CONDITIONED = 1e7
# Sweeps and CG judge by the residual, and so can crawl along a valley. They get so many steps to halve it.
CRAWL_STEPS = 8
# A guess of scale is measured when a step shows it to be off by this factor, and after so many steps.
MISJUDGED, SLOW_STEPS = 1e4, 64
# After so many steps, a quasi-Newton matrix gives way to a true Hessian.
QUASI_NEWTON_STEPS = 400


class Subproblem:
    """Solves each iteration's model by the method that `choice` names."""

    hessian: Hessian
    ridge: Vector

    def __init__(self, choice: str, condition: float) -> None:
        self.choice = self.method = choice
        self.sweeps_needed: float = TYPICAL_SWEEPS
        self.products_needed: float = TYPICAL_PRODUCTS
        self.effort = 0
        self.record = inf  # the measure when it last halved on these candidates
        self.crawl = 0  # the steps of sweeps or CG since then
        self.steps = self.first_nhev = 0  # since this penalty was taken up, and the point's count then
        self.dense: DenseHessian | None = None
        self.root: RootHessian | None = None
        self.sweeps: Sweeps | None = None
        self.blind_steps = 0  # those that rounding error in `dense` has held back
        self.refining = False  # whether a dense Hessian is refined to a `root`
        self.tried: set[str] = set()  # the remedies that are tried only once
        if condition > ILL_CONDITIONED:
            self.refine()
        self.candidates: object = None  # those of the Hessian
        self.age = 0  # the steps that `dense` has learned from
        self.exact = True  # whether no more effort would improve the Hessian
        self.rate = 0.0  # the slowest at which `dense` is kept
        self.decrease = self.measure = inf  # what the last step predicted, and where it started

    def solve(self, point: Iterate, model: Model, caution: float) -> Vector:
        """A step for `model`. A new Hessian is damped by `caution` times the point's remoteness."""
        last, self.measure = self.decrease, point.measure
        if self.rate and self.dense is not None and self.candidates is point.candidates:
            d = self._step(point, model)
            self.decrease = -model.slope(d)
            if self.decrease <= self.rate * last:
                return d
            if self.age == 1 and POOR_RATE * last < self.decrease < LOCAL_DECREASE * point.excess:
                self.effort += 1
        self._prepare(point, caution)
        self.measure = point.measure
        d = self._step(point, model)
        self.decrease = -model.slope(d)
        return d

    def restart(self, point: Iterate) -> None:
        """Forget the last step's progress: the penalty has changed."""
        self.decrease = self.measure = self.record = inf
        self.steps, self.first_nhev = 0, point.nhev
        if self.dense is not None and point.penalty.l2 is not None and self.candidates is point.candidates:
            self.ridge = point.penalty.ridge(LEAST_DAMPING)
            self.dense, self.age = DenseHessian(self.block, self.ridge), 0

    def solve_closely(self, point: Iterate, model: Model) -> Vector:
        """An accurate step with the Hessian as it is."""
        return self._step(point, model, 1e-4)

    def forecast(self, point: Iterate) -> float:
        """The decrease in F that the next step will bring, judged by the last one."""
        if self.measure == inf or self.candidates is not point.candidates:
            return inf
        if self.root is not None:  # The measure is then mostly rounding error.
            return self.decrease / 2
        return (
            self.decrease / 2 * (point.measure / self.measure) ** 2 if point.measure < self.measure else inf
        )

    def forecast_gap(self, point: Iterate) -> float:
        """The gap that a tilted minorant will give. Sweeps on columns are too slow a way to one."""
        if self.measure == inf or (self.dense is None and self.method == "cd"):
            return inf
        return self.forecast(point) * self.hessian.looseness

    def _prepare(self, point: Iterate, caution: float) -> None:
        """Take the Hessian at `point`, and choose a method for it."""
        least = LEAST_DAMPING
        if point.excess < FADED and not point.evaluator.reaches_floor:
            least *= point.excess / FADED
        size, damping = point.penalty.size, caution * point.remoteness() + least
        self.hessian = hessian = point.evaluator.hessian()
        self.dense = self.root = self.sweeps = None
        self.block_cost = (
            hessian.block_cost + FACTOR_COST * size**3 + SOLVE_COST * size**2 if size <= MAX_BLOCK else inf
        )
        self.steps += 1
        if self.choice != "auto" and (
            self.steps > HOPELESS_STEPS or point.nhev - self.first_nhev > HOPELESS_PRODUCTS
        ):
            self.choice = "auto"
        if self.method in ("cg", "cd"):
            self._check_crawl(point)
        self.candidates, self.exact = point.candidates, True
        self.method = self._choose(hessian)
        if self.method == "cg":
            if point.evaluator.scale_is_guess and (diagonal := hessian.diagonal()) is not None:
                point.rescale(diagonal)
            # CG cannot follow a singular Hessian's null space to the orthant's edge, so it is damped more.
            reach = sqrt(((point.x * point.penalty.scale) ** 2).sum() + point.size())
            self.ridge = point.penalty.ridge(damping + CG_DAMPING * point.measure / reach)
            self.cg = NewtonCG(point, hessian, self.ridge)
        elif self.method == "cd" and hessian.sweep_cost < inf:
            self.ridge, self.sweeps = point.penalty.ridge(damping), hessian.sweeps()
        else:
            point.nhev += 1
            self.hessian = hessian.approximate(self.effort)
            self.block, self.exact = self.hessian.block(), self.hessian.exact
            if point.evaluator.scale_is_guess:
                point.rescale(self.block.diagonal())
            self.ridge = point.penalty.ridge(damping)
            if self.refining:
                self.root = refined_root(point, self.hessian, self.block)
                if self.root is not None:
                    return
            self.dense, self.age = DenseHessian(self.block, self.ridge), 0
            iterations = self.block_cost * 2**self.effort / (point.evaluator.cost + OVERHEAD)
            self.rate = (
                min(KEEP_RATE * iterations, SLOWEST_RATE) if iterations > 0.5 and hessian.block_cost else 0
            )

    def _check_crawl(self, point: Iterate) -> None:
        """Rule out sweeps and CG if they have long failed to halve the measure on these candidates."""
        if point.measure < self.record / 2 or self.candidates is not point.candidates:
            self.record, self.crawl = point.measure, 0
        self.crawl += 1
        if self.crawl > CRAWL_STEPS and self.block_cost < inf and self.choice == "auto":
            self.sweeps_needed = self.products_needed = inf

    def _choose(self, hessian: Hessian) -> str:
        if self.refining and self.block_cost < inf:
            return "direct"
        if self.choice != "auto":
            return "cg" if self.choice == "cd" and self.sweeps_needed == inf else self.choice
        if (excess := self.block_cost - 5 * OVERHEAD) < 0:  # The iterations that it saves cost more.
            return "direct"
        if hessian.sweep_cost == inf:
            other, cost = "cg", self.products_needed * (hessian.product_cost + OVERHEAD)
        else:
            other, cost = "cd" if self.sweeps_needed < inf else "cg", self.sweeps_needed * hessian.sweep_cost
        return "direct" if excess < cost else other

    def _step(self, point: Iterate, model: Model, accuracy: float = 0) -> Vector:
        if self.root is not None:
            return self.root.solve(model)
        if self.dense is not None and model.size <= SMALL_BLOCK and self.method == "direct":
            return self.dense.solve(model, 0, 1)
        accuracy = accuracy or max(min(point.remoteness() ** 0.25, LEAST_ACCURACY), BEST_ACCURACY)
        if self.dense is not None:
            # Sweeps on a matrix are cheap, and get about as much work as a factor would take.
            sweeps = 5 * MAX_SWEEPS if self.method == "cd" else 2 + min(model.size // 16, 30)
            return self.dense.solve(model, accuracy / 200, sweeps)
        if self.method == "cg":
            before, d = point.nhev, self.cg.solve(model, accuracy / 2)
            self.products_needed = max(self.products_needed, 3 * (point.nhev - before))
            return d
        assert self.sweeps is not None
        budget = MAX_SWEEPS * 5
        if self.choice == "auto":
            budget = int(min(1 + self.block_cost / self.hessian.sweep_cost, MAX_SWEEPS))
        d, sweeps, converged = self.sweeps.solve(model, self.ridge, accuracy, budget)
        point.nhev += sweeps
        # Later solves ask for more accuracy, and a dense Hessian would serve several.
        self.sweeps_needed = max(self.sweeps_needed, 2 * sweeps if converged else inf)
        return d

    def curvature(self, point: Iterate, v: Vector) -> float:
        """v' H_k v"""
        if (matrix := self.dense or self.root) is not None:
            return matrix.curvature(v)
        point.nhev += 1
        return self.hessian.operator().curvature(v) + float((self.ridge * v * v).sum())

    def learn(self, point: Iterate, model: Model, step: float) -> float:
        """Bring a dense Hessian up to date with the move from `model.x`.

        Returns the share of the move's first slope that is left at its end.
        """
        move, change, shortfall = model.secant(point.penalty, point.x, point.gradient)
        self.sweeps = None  # They hold a copy of the candidates, and serve one point.
        if shortfall > SHORT and step == 1 and self.dense is not None:
            self._check_digits(point, move)
        if point.evaluator.scale_is_guess:
            self._check_scale(point, move, change)
        if self.dense is not None:
            if step < 1:
                self.effort += self.age == 0 and step < 0.3 and not self.exact
                self.dense = None
            elif self.rate:
                self.age += 1
                self.dense.learn(move, change)
        return shortfall

    def _check_digits(self, point: Iterate, move: Vector) -> None:
        """Turn to more digits if it was only the matrix's rounding error that gave a short move curvature."""
        single = not self.exact and self.effort < 2
        rounding = (
            10 * (SINGLE_ERROR if single else self.hessian.error) * (move * move @ self.block.diagonal())
        )
        self.blind_steps += bool(self.curvature(point, move) < rounding)
        if self.blind_steps >= BLIND_STEPS:
            self.blind_steps, self.dense = 0, None
            if single:
                self.effort = 2
            elif not point.evaluator.try_harder():
                self.refine()

    def _check_scale(self, point: Iterate, move: Vector, change: Vector) -> None:
        """Have a guess of scale measured if progress is slow, or if a move belies it.

        With true scales, each entry of `change` over its scale is a cosine, times a common factor.
        """
        cosines = (abs(change) / point.penalty.scale)[point.gradient != 0]
        belied = len(cosines) > 1 and cosines.max() > MISJUDGED * np.median(cosines)
        if self.steps == QUASI_NEWTON_STEPS:
            point.evaluator.try_harder()
        if (belied and self._is_first("scale belied")) or self.steps in (SLOW_STEPS, QUASI_NEWTON_STEPS):
            self.dense = None
            if point.measure_scale():  # Then it is worth doing again.
                self.tried.clear()

    def refine(self) -> bool:
        """Refine dense Hessians from now on, and prefer them. Tells whether that is new."""
        new, self.refining, self.effort = not self.refining, True, max(self.effort, 2)
        return new

    def _is_first(self, remedy: str) -> bool:
        first = remedy not in self.tried
        self.tried.add(remedy)
        return first

    def outside_slope(self, point: Iterate) -> Vector:
        """The slopes, on all coordinates, by which those outside the candidates are to be judged.

        Where columns are nearly parallel, the last digit of x moves the gradient by more than lam.
        The slope at the model's minimum is free of that.
        """
        if self.refining and (self.root or self.dense) and self.candidates is point.candidates:
            self.restore(point)
            target = 1e-6 * point.size()
            if found := list(islice(minorants(point, self.hessian, self.solve_closely, target), 2)):
                return found[-1][0]
        return point.evaluator.full_gradient()

    def discard(self) -> None:
        """Have the next step take a new Hessian."""
        self.rate = 0.0

    def restore(self, point: Iterate) -> None:
        """Make the matrix agree with `hessian.minorant`: undo what it has learned, or take a new one."""
        if (self.dense or self.root) is None or self.candidates is not point.candidates:
            self._prepare(point, 0.0)
        elif self.age and self.dense is not None:
            self.dense, self.age = DenseHessian(self.block, self.ridge), 0

    def try_harder(self, point: Iterate) -> bool:
        """Turn to a better Hessian or a surer method. Tells whether there is one."""
        estimated = not self.exact
        self.effort += 2 * estimated
        self.dense, self.exact = None, True
        if point.evaluator.try_harder():
            return True
        iterated = self.choice == "auto" and self.method != "direct" and self.products_needed < inf
        if iterated:
            self.sweeps_needed = self.products_needed = inf
        if estimated or iterated:
            return True
        if guessed := point.evaluator.scale_is_guess and self._is_first("scale when stuck"):
            point.measure_scale()
        return guessed

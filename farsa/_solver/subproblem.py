"""Line 10: the matrix H_k, the solver of its subproblem, and when to change either."""

from math import inf

import numpy as np

from .._checks import Vector
from .._kernels.direct import DenseHessian
from .._kernels.model import Model
from .._objectives.protocol import Hessian
from .iterate import Iterate
from .newton_cg import NewtonCG

# The largest dense Hessian that "auto" forms: 100 MB a copy.
MAX_BLOCK = 3500
# A solve takes about this many sweeps where coordinate descent works well.
TYPICAL_SWEEPS = 5
MAX_SWEEPS = 100
# Nanoseconds for a Cholesky factor, over the cube of its order; and for the Python of one iteration.
FACTOR_COST = 0.012
OVERHEAD = 20_000
# A dense Hessian is kept while each step predicts at most this share of the last one's decrease, for each
# iteration that a new one would cost, and at most the second share.
KEEP_RATE, SLOWEST_RATE = 0.03, 0.25
# Below this share of |F| a step sees little change in curvature, so slow progress is the estimate's fault.
LOCAL_DECREASE = 1e-5


class Subproblem:
    """Solves each iteration's model by the method that `choice` names."""

    hessian: Hessian
    ridge: Vector

    def __init__(self, choice: str) -> None:
        self.choice = choice
        self.method = ""
        self.sweeps_stalled = False
        self.effort = 0
        self.dense: DenseHessian | None = None
        self.candidates: object = None  # those of `dense`
        self.age = 0  # the steps taken with `dense`
        self.decrease = inf  # what the last step predicted

    def solve(self, point: Iterate, model: Model, accuracy: float, damping: float) -> Vector:
        """A step for `model`. `damping` times the squared scales is added to a new Hessian's diagonal."""
        if self.dense is not None and self.candidates is point.candidates and self.rate > 0:
            d = self._solve_dense(model, accuracy)
            decrease = -model.slopes(d)[0]
            if decrease <= self.rate * self.decrease:
                self.decrease = decrease
                return d
            if self.age == 1 and self.decrease < LOCAL_DECREASE * abs(point.value) and decrease > SLOWEST_RATE * self.decrease / 4:
                self.effort += not self.hessian.exact
        self.prepare(point, damping)
        d = self.solve_again(point, model, accuracy)
        self.decrease = -model.slopes(d)[0]
        return d

    def prepare(self, point: Iterate, damping: float) -> None:
        """Take the Hessian at `point`, and choose a method for it."""
        penalty = point.penalty
        self.hessian = hessian = point.evaluator.hessian()
        self.ridge = damping * penalty.scale * penalty.scale
        if penalty.l2 is not None:
            self.ridge += penalty.l2
        self.dense, self.candidates = None, point.candidates
        self.block_cost = hessian.block_cost + FACTOR_COST * penalty.size**3 if penalty.size <= MAX_BLOCK else inf
        self.method = self._choose(hessian)
        if self.method == "cd" and hessian.sweep_cost < inf:
            self.sweeps = hessian.sweeps()
        elif self.method == "cg":
            self.cg = NewtonCG(point, hessian, self.ridge)
        else:
            self._form_block(point)

    def _choose(self, hessian: Hessian) -> str:
        if self.choice != "auto":
            return self.choice
        if self.block_cost < TYPICAL_SWEEPS * hessian.sweep_cost + 5 * OVERHEAD:
            return "direct"
        if hessian.sweep_cost < inf and not self.sweeps_stalled:
            return "cd"
        return "direct" if self.block_cost < inf else "cg"

    def _form_block(self, point: Iterate) -> None:
        point.nhev += 1
        self.hessian = self.hessian.approximate(self.effort)
        self.block = self.hessian.block()
        self.dense, self.age = DenseHessian(self.block, self.ridge), 0
        iterations = self.block_cost * 2**self.effort / (point.evaluator.cost + OVERHEAD)
        self.rate = 0 if iterations < 0.5 else min(KEEP_RATE * iterations, SLOWEST_RATE)

    def _solve_dense(self, model: Model, accuracy: float) -> Vector:
        assert self.dense is not None
        if self.method == "cd":
            return self.dense.solve(model, accuracy, 10 * MAX_SWEEPS, False)
        # Sweeps get as much work as a factor would take.
        return self.dense.solve(model, accuracy / 100, 2 + model.size // 16 if model.size > 64 else 1)

    def solve_again(self, point: Iterate, model: Model, accuracy: float) -> Vector:
        """A step for `model` with the Hessian as it is."""
        if self.dense is not None:
            return self._solve_dense(model, accuracy)
        if self.method == "cg":
            return self.cg.solve(model, accuracy)
        budget = MAX_SWEEPS * 10 if self.choice == "cd" else int(min(self.block_cost / self.hessian.sweep_cost, MAX_SWEEPS))
        d, sweeps, converged = self.sweeps.solve(model, self.ridge, accuracy, max(budget, 1))
        point.nhev += sweeps
        self.sweeps_stalled |= not converged
        return d

    def product(self, point: Iterate, v: Vector) -> Vector:
        """H_k v"""
        if self.dense is not None:
            return self.dense.product(v)
        point.nhev += 1
        return self.hessian.operator().product(v) + self.ridge * v

    def learn(self, point: Iterate, model: Model, step: float) -> None:
        """Bring a dense Hessian up to date with the move from `model.x`."""
        if self.dense is None or self.rate == 0:
            return
        self.age += 1
        if step < 1:
            self.effort += self.age == 1 and step < 0.3 and not self.hessian.exact
            self.dense = None
        else:
            gradient = point.gradient if point.penalty.l2 is None else point.gradient + point.penalty.l2 * point.x
            self.dense.learn(point.x - model.x, gradient - model.gradient)

    def restore(self, point: Iterate) -> None:
        """Make the matrix agree with `hessian.minorant`: undo what it has learned, or take a new one."""
        if self.dense is None or self.candidates is not point.candidates:
            self.prepare(point, 1e-14)
        elif self.age:
            self.dense, self.age = DenseHessian(self.block, self.ridge), 0

    def try_harder(self) -> bool:
        """Give up stale or approximate Hessians. Tells whether there were any."""
        improved = self.dense is not None and (self.age > 1 or not self.hessian.exact)
        if self.choice == "auto" and self.method == "cd":
            improved = self.sweeps_stalled = True
        if improved:
            self.effort += 2
        self.dense = None
        return improved

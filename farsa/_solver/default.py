"""The default choices. docs/algorithm.md says why the paper's proof covers them."""

from math import inf, sqrt

import numpy as np

from .._checks import Vector
from .._kernels.model import Model
from .._result import Status
from .candidates import Candidates
from .certificate import Certifier
from .iterate import Iterate
from .subproblem import Subproblem

# A beta step with curvature must promise this share of |beta|^2, or it gives way to line 15's step.
BETA_SHARE = 1e-10
# The subproblem's residual must fall by a factor between these: the nearer the optimum, the smaller.
ACCURACIES = 0.05, 0.3
# The Hessian is damped by caution * measure^2 / |F|, so that no step promises more than |F| / caution.
CAUTIONS = 1e-6, 1e2
LEAST_DAMPING = 1e-14
# A change in F below this share of it is rounding error.
ROUNDING = 1e-15


class DefaultVariant:
    def __init__(self, certifier: Certifier, subproblem: str, tol: float, reference: float, reaches_floor: bool) -> None:
        self.certifier, self.tol, self.reference, self.reaches_floor = certifier, tol, reference, reaches_floor
        self.candidates, self.subproblem = Candidates(), Subproblem(subproblem)
        self.caution = CAUTIONS[0]
        self.lower_bound = -inf
        self.idle = 0
        self.last_measure = self.last_value = inf

    def _forecast(self, point: Iterate) -> float:
        subproblem = self.subproblem
        if subproblem.dense is None or subproblem.candidates is not point.candidates:
            return inf
        fall = point.measure / max(self.last_measure, 1e-300)
        return subproblem.decrease / 2 * min(fall * fall, 1) * subproblem.hessian.looseness

    def verdict(self, point: Iterate) -> Status | None:
        target = max(self.tol * abs(point.value), 1e-24 * self.reference)
        if point.value == point.smooth and not self.reaches_floor and point.value - self.certifier.floor < 1e-12 * self.reference:
            return Status.NO_MINIMIZER
        stuck = self.idle > 0 or point.measure == 0
        first, second = self.certifier.forecast(point) <= target, self._forecast(point) <= target / 2
        if first or second or stuck:
            if self.candidates.renew(point, 0.0) and point.beta > 0:
                self.idle = 0
                return None
            if first:
                self._note(point, self.certifier.quick_gap(point))
            if point.value - self.lower_bound > target and (second or stuck):
                subproblem = self.subproblem
                subproblem.restore(point)
                self._note(point, self.certifier.corrected_gap(
                    point, subproblem.hessian, lambda model: subproblem.solve_again(point, model, 1e-4), target))
        elif self.candidates.are_due(point):
            self.candidates.renew(point)
        if point.value - self.lower_bound <= target:
            return Status.SUCCESS
        if stuck and not self.subproblem.try_harder() and (self.idle > 1 or point.measure == 0):
            return Status.STALLED
        return None

    def _note(self, point: Iterate, gap: float) -> None:
        self.lower_bound = max(self.lower_bound, point.value - gap)

    def _newton(self, point: Iterate, model: Model) -> Vector:
        self.last_measure, self.last_value = point.measure, point.value
        nearness = point.measure * point.measure / max(abs(point.value), 1e-300)
        accuracy = min(max(sqrt(sqrt(nearness)), ACCURACIES[0]), ACCURACIES[1])
        return self.subproblem.solve(point, model, accuracy, max(self.caution * min(nearness, 1e100), LEAST_DAMPING))

    def phi_direction(self, point: Iterate, model: Model) -> Vector:
        d = self._newton(point, model)
        steepest, norm = model.steepest()
        curvature = float(steepest.dot(self.subproblem.product(point, steepest)))
        alpha = norm * norm / curvature if curvature > 0 else 1.0  # line 9
        if model.slopes(d)[1] <= -alpha * norm * norm or (model.project(d, 1.0)[1] and not self.idle):
            return d
        return alpha * steepest

    def beta_direction(self, point: Iterate, model: Model) -> Vector:
        d = self._newton(point, model)
        if model.slopes(d)[0] <= -BETA_SHARE * point.beta * point.beta:
            return d
        beta = point.penalty.measures(point.x, point.gradient)[0]
        return -beta / np.where(beta == 0, 1, model.scale)  # line 15

    def observe(self, point: Iterate, model: Model, kind: str, step: float) -> None:
        self.subproblem.learn(point, model, step)
        self.caution = min(max(self.caution * (0.1 if step >= 0.5 else 1 / max(step, 1e-3) ** 2), CAUTIONS[0]), CAUTIONS[1])
        progress = point.value < self.last_value - ROUNDING * abs(point.value) or point.measure < self.last_measure / 2
        self.idle = 0 if progress else self.idle + 1

    def gap(self, point: Iterate) -> float:
        if point.value - self.lower_bound > max(self.tol * abs(point.value), 1e-24 * self.reference):
            self._note(point, self.certifier.quick_gap(point))
        return max(point.value - self.lower_bound, 0.0)

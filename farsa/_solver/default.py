"""The default choices. docs/algorithm.md says why the paper's proof covers them."""

from math import hypot, inf

import numpy as np

from .._common.checks import Vector
from .._common.result import Status
from .._kernels.subproblem import Subproblem
from .candidates import TOLERATED, Candidates
from .extremes import is_diverging, may_only_seem_to_diverge
from .iterate import Iterate
from .scaling import ScaleWatch
from .stopping import Stopping
from .subproblem.subproblem import Curvature

# A beta step with curvature must promise this share of |beta|^2, or it gives way to line 15's step.
BETA_SHARE = 1e-10
# The Hessian is damped by r * measure^2 / |F|, so that no step promises more than |F| / r. This is the range
# of the regularization r, which grows after a step that had to be shortened.
LEAST_REGULARIZATION, MOST_REGULARIZATION = 1e-10, 1e2
# While steps gain more than this share of |F| and end still descending, the next is lengthened (over-relaxed)
# by the `shortfall`: the share of the last step's first slope that was left at its end.
FAR = 0.05
# The evaluator's radii widen by this factor with each whole step in a row.
TRUST_GROWTH = 1.5
# A change in F below this share of it is rounding error.
ROUNDING = 1e-15
# Iterations without progress before the solve ends. The last falls back on line 15's step.
PATIENCE = 2


class DefaultVariant:
    def __init__(self, point: Iterate, choice: str, stopping: Stopping, relaxation: float = 1.0) -> None:
        self.subproblem, self.stopping = Curvature(point, choice), stopping
        self.candidates = Candidates(self.subproblem)
        self.regularization, self.relaxation = LEAST_REGULARIZATION, relaxation
        self.scales = ScaleWatch(point, point.scale_guess, self.subproblem) if point.scale_guess else None
        self.idle = 0  # iterations in a row without progress
        self.diverging, self.trust = False, 1.0  # the multiple of the evaluator's radii that a step may take
        self.last_value = self.best_measure = inf  # the latter as of the last progress

    def restart(self, point: Iterate, stopping: Stopping) -> None:
        """Go on with a new penalty. The candidates and the Hessian still serve."""
        self.stopping, self.idle, self.diverging, self.best_measure = stopping, 0, False, inf
        self.candidates, self.relaxation = Candidates(self.subproblem), 1.0
        self.subproblem.restart()
        self.candidates.renew(point)

    def verdict(self, point: Iterate) -> Status | None:
        if point.evaluator.fault is not None:
            return point.evaluator.fault
        if self.diverging:
            if not (may_only_seem_to_diverge(point) and self._try_harder()):
                return Status.NO_MINIMIZER
            self.diverging = False
        stuck = self.idle > 0 or point.measure == 0
        if self.stopping.is_near(point, self.subproblem) or stuck:
            if self.candidates.renew(point):
                self.idle = 0
                return None
            status = self.stopping.verdict(point, self.subproblem, stuck)
            return self._when_stuck(point) if status is None and stuck else status
        if point.candidates is not None and self.candidates.are_due(point):
            self.candidates.renew(point, 0.0 if self.subproblem.experience.refining else TOLERATED)
        return None

    def _try_harder(self) -> bool:
        return self.subproblem.try_harder() or (self.scales is not None and self.scales.try_harder())

    def _when_stuck(self, point: Iterate) -> Status | None:
        """Try each remedy in turn: a better Hessian, a few more steps, a modest proof, and more digits."""
        if not self._try_harder():
            if self.idle <= PATIENCE and point.measure != 0:
                return None
            if self.stopping.proves_stall(point, self.subproblem):
                return Status.SUCCESS
            if not self.subproblem.experience.refine():
                return self.stopping.stall_status(point, self.subproblem)
        self.idle = 0
        return None

    def _newton(self, point: Iterate, model: Subproblem) -> Vector:
        radii = None if (given := point.evaluator.limits.radii) is None else self.trust * given
        adjusted = model if self.relaxation == 1 and radii is None else model.adjusted(self.relaxation, radii)
        d = self.subproblem.solve(adjusted, self.regularization)
        self.last_value = point.value
        # A Hessian that is not positive semidefinite can give any step. The fall-backs below then apply.
        return d if self.subproblem.decrease < inf and point.evaluator.fault is None else np.zeros(len(d))

    def phi_direction(self, point: Iterate, model: Subproblem) -> Vector:
        d = self._newton(point, model)
        steepest, squared_norm = model.steepest()
        curvature = self.subproblem.curvature(steepest) / self.relaxation
        alpha = squared_norm / curvature if curvature > 0 else 1.0  # line 9
        if model.derivative(d) <= -alpha * squared_norm:  # line 10; every solver keeps m(d) <= 0
            return d
        # A step that zeroes a variable without raising F needs neither condition (Lemma 3.7).
        y, zeroes = model.project(d, 1.0)
        return d if zeroes and point.trial(y) <= point.value else alpha * steepest

    def beta_direction(self, point: Iterate, model: Subproblem) -> Vector:
        d = self._newton(point, model)
        if model.slope(d) <= -BETA_SHARE * point.beta * point.beta and self.idle < PATIENCE:
            return d
        beta = point.penalty.measures(point.x, point.gradient)[0]
        return -beta / np.where(beta == 0, 1, model.scale)  # line 15

    def observe(self, point: Iterate, model: Subproblem, kind: str, step: float) -> None:
        gain = self.last_value - point.value
        move, change, shortfall = model.secant(point.x, point.gradient)
        if self.subproblem.method is not None:
            self.subproblem.method.learn(move, change, step, shortfall)
        if self.scales is not None:
            self.scales.observe(change)
        far = gain > FAR * point.excess and shortfall > 0.01
        wanted = self.relaxation * step * (1 + shortfall) if far else 1
        self.relaxation = 1.0 if wanted <= 1 else min(wanted, point.evaluator.limits.relaxation)
        self.trust = TRUST_GROWTH * self.trust if step == 1 and self.trust < 1e100 else 1.0
        if step < 0.5:
            self.regularization = min(self.regularization / max(step, 1e-3) ** 2, MOST_REGULARIZATION)
        elif self.regularization > LEAST_REGULARIZATION:
            self.regularization /= 10
        self.diverging = is_diverging(point, model, gain, shortfall)
        if gain > ROUNDING * abs(point.value) or point.measure < self.best_measure / 2:
            self.idle, self.best_measure = 0, point.measure
        else:
            self.idle += 1

    def finish(self, point: Iterate) -> float:
        if point.candidates is not None:
            point.beta = hypot(point.beta, self.candidates.look(point)[2])
        # A bound that F has run past was made for an f that is not quite convex.
        return point.value - point.floor if self.diverging else self.stopping.gap(point)

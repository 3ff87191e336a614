"""The default choices. docs/algorithm.md says why the paper's proof covers them."""

from math import hypot, inf

import numpy as np

from .._common.checks import Vector
from .._common.result import Status
from .._kernels.model import Model
from .candidates import TOLERATED, Candidates
from .iterate import Iterate
from .stopping import Stopping
from .subproblem import Subproblem

# A beta step with curvature must promise this share of |beta|^2, or it gives way to line 15's step.
BETA_SHARE = 1e-10
# The Hessian is damped by caution * measure^2 / |F|, so that no step promises more than |F| / caution.
# After a step that had to be shortened, it grows from at least WARY.
LEAST_CAUTION, WARY, MOST_CAUTION = 1e-10, 1e-6, 1e2
# Curvature that fades along a step leaves Newton's step short. While steps gain more than FAR of |F|, the
# Hessian is divided by a boost that follows the slope left at the end of the last one.
MOST_BOOST, FAR = 1.5, 0.05
# A change in F below this share of it is rounding error.
ROUNDING = 1e-15
# The evaluator's radii widen by this factor with each whole step in a row.
TRUST_GROWTH = 1.5
# Iterations without progress before the solve ends. The last falls back on line 15's step.
PATIENCE = 2
# At a stall, a gap above this share of |F| may hide a direction that the Hessian has too few digits for.
HIDDEN = 1e-9


class DefaultVariant:
    def __init__(self, subproblem: Subproblem, stopping: Stopping, boost: float = 1.0) -> None:
        self.subproblem, self.stopping = subproblem, stopping
        self.candidates = Candidates(subproblem.outside_slope)
        self.caution, self.boost = LEAST_CAUTION, boost
        self.trust = 1.0  # the multiple of the evaluator's radii that a step may take
        self.idle = 0  # iterations in a row without progress
        self.last_value = self.record = inf  # the record is the measure after the last progress

    def restart(self, point: Iterate, stopping: Stopping) -> None:
        """Go on with a new penalty. The candidates and the Hessian still serve."""
        self.stopping, self.idle, self.boost, self.record = stopping, 0, 1.0, inf
        self.candidates = Candidates(self.subproblem.outside_slope)
        self.subproblem.restart(point)
        self.candidates.renew(point, 0.0)

    def verdict(self, point: Iterate) -> Status | None:
        if point.evaluator.fault is not None:
            return point.evaluator.fault
        if self.stopping.escaping:
            if self.stopping.doubts and self.subproblem.try_harder(point):
                self.stopping.escaping = False
            else:
                return Status.NO_MINIMIZER
        stuck = self.idle > 0 or point.measure == 0
        if self.stopping.is_near(point, self.subproblem) or stuck:
            if self.candidates.renew(point, 0.0):
                self.idle = 0
                return None
            status = self.stopping.verdict(point, self.subproblem, stuck)
            if status is not None or not stuck:
                return status
            if self.subproblem.try_harder(point):
                self.idle = 0
            elif self.idle > PATIENCE or point.measure == 0:
                if self.stopping.last_word(point, self.subproblem):
                    return Status.SUCCESS
                if not (self.stopping.gap(point) > HIDDEN * point.size() and self.subproblem.refine()):
                    return self.stopping.settle(point, self.subproblem)
                self.idle = 0
            return None
        if point.candidates is not None and self.candidates.are_due(point):
            self.candidates.renew(point, 0.0 if self.subproblem.refining else TOLERATED)
        return None

    def _newton(self, point: Iterate, model: Model) -> Vector:
        radii = None if point.evaluator.radii is None else self.trust * point.evaluator.radii
        adjusted = model if self.boost == 1 and radii is None else model.adjusted(self.boost, radii)
        d = self.subproblem.solve(point, adjusted, self.caution)
        self.last_value = point.value
        # A Hessian that is not positive semidefinite can give any step. The fall-backs below then apply.
        return d if self.subproblem.decrease < inf and point.evaluator.fault is None else np.zeros(len(d))

    def phi_direction(self, point: Iterate, model: Model) -> Vector:
        d = self._newton(point, model)
        steepest, squared_norm = model.steepest()
        curvature = self.subproblem.curvature(point, steepest) / self.boost
        alpha = squared_norm / curvature if curvature > 0 else 1.0  # line 9
        if model.derivative(d) <= -alpha * squared_norm:  # line 10; every solver keeps m(d) <= 0
            return d
        # A step that zeroes a variable without raising F needs neither condition (Lemma 3.7).
        y, zeroes = model.project(d, 1.0)
        return d if zeroes and point.trial(y) <= point.value else alpha * steepest

    def beta_direction(self, point: Iterate, model: Model) -> Vector:
        d = self._newton(point, model)
        if model.slope(d) <= -BETA_SHARE * point.beta * point.beta and self.idle < PATIENCE:
            return d
        beta = point.penalty.measures(point.x, point.gradient)[0]
        return -beta / np.where(beta == 0, 1, model.scale)  # line 15

    def observe(self, point: Iterate, model: Model, kind: str, step: float) -> None:
        gain = self.last_value - point.value
        shortfall = self.subproblem.learn(point, model, step)
        self.stopping.observe(point, model, gain, shortfall)
        far = point.evaluator.fades and gain > FAR * point.excess
        boost = self.boost * step * (1 + shortfall) if far and shortfall > 0.01 else 1.0
        self.boost = 1.0 if boost < 1 else MOST_BOOST if boost > MOST_BOOST else boost
        self.trust = TRUST_GROWTH * self.trust if step == 1 and self.trust < 1e100 else 1.0
        if step < 0.5:
            self.caution = min(max(self.caution, WARY) / max(step, 1e-3) ** 2, MOST_CAUTION)
        elif self.caution > LEAST_CAUTION:
            self.caution /= 10
        if gain > ROUNDING * abs(point.value) or point.measure < self.record / 2:
            self.idle, self.record = 0, point.measure
        else:
            self.idle += 1

    def finish(self, point: Iterate) -> float:
        if point.candidates is not None:
            point.beta = hypot(point.beta, self.candidates.look(point)[2])
        return self.stopping.gap(point)

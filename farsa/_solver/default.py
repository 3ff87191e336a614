"""The default choices. docs/algorithm.md says why the paper's proof covers them."""

from math import hypot, inf

import numpy as np

from .._common.checks import Vector
from .._common.result import Status
from .._kernels.subproblem import Subproblem
from .._tuning import (
    BETA_SHARE,
    CLOSED_FALL,
    CROWDED_FALL,
    FAR,
    LAST_DIGIT,
    LEAST_ADMITTED,
    LEAST_REGULARIZATION,
    MOST_REGULARIZATION,
    MOST_RELAXATION,
    NEARNESS,
    OPEN_FALL,
    OVERHEAD,
    PATIENCE,
)
from .certificate import corrected_slope
from .extremes import is_diverging, may_only_seem_to_diverge
from .iterate import Iterate
from .newton import Newton
from .scaling import ScaleWatch
from .stopping import Stopping
from .working_set import Survey


class Paused(Exception):
    """The solve needs the gradient on all coordinates. It can go on from the top of Algorithm 1's loop."""


class DefaultVariant:
    #: Whether it pauses for such a gradient, unless that is the one of the state `supplied`.
    pauses, supplied = False, None

    def __init__(self, point: Iterate, choice: str, stopping: Stopping, relaxation: float = 1.0) -> None:
        self.newton, self.stopping = Newton(point, choice), stopping
        self.due = inf  # the measure at which the working set is to be renewed
        self.seen: Vector | None = None  # the gradient at the last survey
        self.regularization, self.relaxation = LEAST_REGULARIZATION, relaxation
        self.scales = ScaleWatch(point, self.newton) if point.evaluator.measure_scale else None
        self.idle = 0  # iterations in a row without progress
        self.diverging = False
        self.last_value = self.best_measure = inf  # the latter as of the last progress

    def restart(self, point: Iterate, stopping: Stopping) -> None:
        """Go on with a new penalty. The working set and the Hessian still serve."""
        self.stopping, self.idle, self.diverging, self.best_measure = stopping, 0, False, inf
        self.due, self.seen, self.relaxation = inf, None, 1.0
        self.newton.restart()
        self._renew(point)

    def _survey(self, point: Iterate) -> Survey:
        if point.gradient is not self.seen:
            if self.pauses and point.evaluator.full_cost > OVERHEAD and self.supplied is not point.state:
                raise Paused
            point.njev += point.evaluator.full_cost > 0
            scores = point.working.full_penalty.scores(corrected_slope(point, self.newton))
            self.survey, self.seen = point.working.survey(scores, NEARNESS), point.gradient
        return self.survey

    def _renew(self, point: Iterate, tolerated: float = 0.0) -> bool:
        """Admit the worst violators, and drop zeros. Tells whether the working set changed."""
        if (working := point.working).index is None:
            return False
        found, index, is_crowded = self._survey(point), None, False
        if found.beta > tolerated * point.measure:
            kept = working.penalty.completed(working.penalty.support(point.x))
            most = max(LEAST_ADMITTED, len(kept) // 2, point.evaluator.entering)
            index, is_crowded = working.choose(
                found, kept, NEARNESS, most, max(LEAST_ADMITTED, len(kept) // 4)
            )
            if index is not None:
                point.refocus(index)
        self.due = (CROWDED_FALL if is_crowded else OPEN_FALL if found.beta else CLOSED_FALL) * point.measure
        return index is not None

    def verdict(self, point: Iterate) -> Status | None:
        if fault := point.evaluator.fault():
            return fault
        if self.diverging:
            if not (may_only_seem_to_diverge(point) and self._try_harder()):
                return Status.NO_MINIMIZER
            self.diverging = False
        stuck = self.idle > 0 or point.measure == 0
        if self.stopping.is_near(point, self.newton) or stuck:
            if self._renew(point):
                self.idle = 0
                return None
            status = self.stopping.verdict(point, self.newton, stuck)
            return self._when_stuck(point) if status is None and stuck else status
        if point.working.index is not None and (point.measure <= self.due or point.evaluator.full_cost == 0):
            self._renew(point, 0.0 if self.newton.experience.refining else OPEN_FALL)
        return None

    def _try_harder(self) -> bool:
        return self.newton.try_harder() or (self.scales is not None and self.scales.try_harder())

    def _when_stuck(self, point: Iterate) -> Status | None:
        """Try each remedy in turn: a better Hessian, a few more steps, a modest proof, and more digits."""
        if not self._try_harder():
            if self.idle <= PATIENCE and point.measure != 0:
                return None
            if self.stopping.proves_stall(point, self.newton):
                return Status.SUCCESS
            if not self.newton.experience.refine():
                return self.stopping.stall_status(point, self.newton)
        self.idle = 0
        return None

    def _newton(self, point: Iterate, problem: Subproblem) -> Vector:
        adjusted = problem if self.relaxation == 1 else problem.adjusted(self.relaxation)
        d = self.newton.step(adjusted, self.regularization)
        self.last_value = point.value
        # A Hessian that is not positive semidefinite can give any step. The fall-backs below then apply.
        return d if self.newton.decrease < inf and not point.evaluator.fault() else np.zeros(len(d))

    def phi_direction(self, point: Iterate, problem: Subproblem) -> Vector:
        d = self._newton(point, problem)
        steepest, squared_norm = problem.steepest()
        curvature = self.newton.curvature(problem, steepest) / self.relaxation
        alpha = squared_norm / curvature if curvature > 0 else 1.0  # line 9
        if problem.derivative(d) <= -alpha * squared_norm:  # line 10; every solver keeps m(d) <= 0
            return d
        # A step that zeroes a variable without raising F needs neither condition (Lemma 3.7).
        y, zeroes = problem.project(d, 1.0)
        return d if zeroes and point.trial(y) <= point.value else alpha * steepest

    def beta_direction(self, point: Iterate, problem: Subproblem) -> Vector:
        d = self._newton(point, problem)
        if problem.slope(d) <= -BETA_SHARE * point.beta * point.beta and self.idle < PATIENCE:
            return d
        beta = point.working.penalty.measures(point.x, point.gradient)[0]
        return -beta / np.where(beta == 0, 1, problem.scale)  # line 15

    def observe(self, point: Iterate, problem: Subproblem, kind: str, step: float) -> None:
        gain = self.last_value - point.value
        move, change, shortfall = problem.secant(point.x, point.gradient)
        self.newton.learn(problem, move, change, step, shortfall)
        if self.scales is not None:
            self.scales.observe(change)
        if gain > FAR * point.excess and shortfall > 0.01 and point.evaluator.curvature_rate == 1:
            self.relaxation = min(max(self.relaxation * step * (1 + shortfall), 1.0), MOST_RELAXATION)
        else:
            self.relaxation = 1.0
        if step < 0.5:
            self.regularization = min(self.regularization / max(step, 1e-3) ** 2, MOST_REGULARIZATION)
        elif self.regularization > LEAST_REGULARIZATION:
            self.regularization /= 10
        self.diverging = is_diverging(point, problem, gain, shortfall)
        if gain > LAST_DIGIT * abs(point.value) or point.measure < self.best_measure / 2:
            self.idle, self.best_measure = 0, point.measure
        else:
            self.idle += 1

    def finish(self, point: Iterate) -> float:
        if point.working.index is not None:
            point.beta = hypot(point.beta, self._survey(point).beta)
        # A bound that F has run past was made for an f that is not quite convex.
        return point.value - point.floor if self.diverging else self.stopping.gap(point)

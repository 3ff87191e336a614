"""The default stopping test: a proof that F is within the tolerance of its minimum."""

from math import inf

from .._kernels.model import Model
from .._result import Status
from .certificate import corrected_gap, forecast_gap, tangent_gap
from .iterate import Iterate
from .subproblem import Subproblem

# F counts as at its floor when it is above it by this share of its first excess; and as tending to a floor
# that it cannot reach, by this share.
AT_FLOOR, TOWARDS_FLOOR = 1e-24, 1e-12
# A step that gains this many times measure^2, and ends as steep as it began, lies on an endless ray.
ENDLESS = 1e12
# Where no proof is possible, Newton's step must promise less than this share of the tolerance.
UNPROVEN_SHARE = 1e-3


class Stopping:
    """Aims at a relative gap of `aim`, and accepts one of `tol` if rounding error allows no better."""

    def __init__(self, tol: float, aim: float) -> None:
        self.tol, self.aim = tol, aim
        self.lower_bound = -inf  # on F*
        self.escaping = False  # whether F seems to have no minimizer

    def _target(self, point: Iterate) -> float:
        # A loss's constant term can make |F| far larger than all that the fit can change.
        return max(self.aim * min(abs(point.value), point.excess), AT_FLOOR * point.reference)

    def _tolerated(self, point: Iterate) -> float:
        # The constant can also put F* near 0, where no relative error is within reach.
        return max(self.tol * max(abs(point.value), 1e-6 * point.excess), AT_FLOOR * point.reference)

    def is_near(self, point: Iterate, subproblem: Subproblem) -> bool:
        """Whether a proof seems within reach, judged on the candidates at little cost."""
        self.target = target = self._target(point)
        self.model_will_do = subproblem.forecast_gap(point) < target
        # The error in F is at least about measure^2 / size, which often spares the forecast.
        close = point.measure * point.measure <= 10 * point.penalty.size * target
        self.tangent_will_do = close and forecast_gap(point) <= target
        return self.model_will_do or self.tangent_will_do

    def verdict(self, point: Iterate, subproblem: Subproblem, stuck: bool) -> Status | None:
        """Try the proofs that `is_near` found promising, or all if the point is `stuck`."""
        evaluator = point.evaluator
        # With no floor, the tangent proves nothing, but `forecast_gap` has only presumed one.
        presumed = (
            self.tangent_will_do and evaluator.foreign and evaluator.floor == -inf and point.penalty.lam.all()
        )
        if self.tangent_will_do:
            self._note(point, tangent_gap(point))
        if (self.model_will_do or stuck or presumed) and point.value - self.lower_bound > self.target:
            subproblem.restore(point)
            self._note(point, corrected_gap(point, subproblem.hessian, subproblem.solve_closely, self.target))
        return Status.SUCCESS if presumed or point.value - self.lower_bound <= self.target else None

    def last_word(self, point: Iterate, subproblem: Subproblem) -> Status:
        """The status of a point that no step can improve."""
        tolerated = self._tolerated(point)
        if self.gap(point) > tolerated:
            subproblem.restore(point)
            self._note(point, corrected_gap(point, subproblem.hessian, subproblem.solve_closely, tolerated))
        if self.gap(point) <= tolerated:
            return Status.SUCCESS
        if point.evaluator.scale_is_guess and not point.penalty.lam.all():
            # A proof needs the free coordinates' slopes at rounding level, and for this f that is unknown.
            model = point.model(orthant=False)
            if 0 <= -model.slope(subproblem.solve_closely(point, model)) <= UNPROVEN_SHARE * tolerated:
                return Status.SUCCESS
        return Status.STALLED

    def gap(self, point: Iterate) -> float:
        if point.value - self.lower_bound > self._tolerated(point):
            self._note(point, tangent_gap(point))
        return max(point.value - self.lower_bound, 0.0)

    def _note(self, point: Iterate, gap: float) -> None:
        self.lower_bound = max(self.lower_bound, point.value - gap)

    def observe(self, point: Iterate, model: Model, gain: float, shortfall: float) -> None:
        """Judge by the step from `model.x` whether x is running off to infinity."""
        evaluator = point.evaluator
        if evaluator.floor == -inf and shortfall > 0.99:
            self.escaping = gain > ENDLESS * point.measure**2 > 0 or point.value < -1e100 * point.reference
        elif point.excess < TOWARDS_FLOOR * point.reference and point.value == point.smooth:
            growth = abs(point.x * model.scale).sum() / (abs(model.x * model.scale).sum() or 1)
            fading = evaluator.foreign and point.excess < 1e4 * AT_FLOOR * point.reference
            self.escaping = (not evaluator.reaches_floor or fading) and growth > 1.001


class RoughStopping(Stopping):
    """Stops without a proof, when the next step promises little. That is enough for a start."""

    def is_near(self, point: Iterate, subproblem: Subproblem) -> bool:
        return subproblem.forecast(point) <= self.aim * point.excess

    def verdict(self, point: Iterate, subproblem: Subproblem, stuck: bool) -> Status | None:
        return Status.SUCCESS

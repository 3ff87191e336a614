"""The default stopping test: a proof that F is within the tolerance of its minimum."""

from math import inf

from .._result import Status
from .certificate import corrected_gap, forecast_gap, tangent_gap
from .iterate import Iterate
from .subproblem import Subproblem

# F counts as at its floor when it is above it by this share of its first value; and as tending to a floor
# that it cannot reach, by this share.
AT_FLOOR, TOWARDS_FLOOR = 1e-24, 1e-12


class Stopping:
    """Aims at a relative gap of `aim`, and accepts one of `tol` if rounding error allows no better."""

    def __init__(self, tol: float, aim: float) -> None:
        self.tol, self.aim = tol, aim
        self.lower_bound = -inf  # on F*

    def _target(self, point: Iterate, tol: float) -> float:
        return max(tol * abs(point.value), AT_FLOOR * point.reference)

    def is_near(self, point: Iterate, subproblem: Subproblem) -> bool:
        """Whether a proof seems within reach, judged on the candidates at little cost."""
        self.target = target = self._target(point, self.aim)
        forecast = subproblem.forecast(point)
        self.model_will_do = subproblem.dense is not None and forecast * subproblem.hessian.looseness < target
        # The error in F is at least about measure^2 / size, which often spares the forecast.
        close = point.measure * point.measure <= 100 * point.penalty.size * target
        self.tangent_will_do = close and forecast_gap(point) <= target
        return self.model_will_do or self.tangent_will_do or (point.value == point.smooth and escapes(point))

    def verdict(self, point: Iterate, subproblem: Subproblem, stuck: bool) -> Status | None:
        """Try the proofs that `is_near` found promising, or all if the point is `stuck`."""
        if escapes(point):
            return Status.NO_MINIMIZER
        if self.tangent_will_do:
            self._note(point, tangent_gap(point))
        if (self.model_will_do or stuck) and point.value - self.lower_bound > self.target:
            subproblem.restore(point)
            self._note(point, corrected_gap(point, subproblem.hessian, subproblem.solve_closely, self.target))
        return Status.SUCCESS if point.value - self.lower_bound <= self.target else None

    def last_word(self, point: Iterate, subproblem: Subproblem) -> Status:
        """The status of a point that no step can improve."""
        return Status.SUCCESS if self.gap(point) <= self._target(point, self.tol) else Status.STALLED

    def gap(self, point: Iterate) -> float:
        if point.value - self.lower_bound > self._target(point, self.tol):
            self._note(point, tangent_gap(point))
        return max(point.value - self.lower_bound, 0.0)

    def _note(self, point: Iterate, gap: float) -> None:
        self.lower_bound = max(self.lower_bound, point.value - gap)


class RoughStopping(Stopping):
    """Stops without a proof, when the next step promises little. That is enough for a start."""

    def is_near(self, point: Iterate, subproblem: Subproblem) -> bool:
        return subproblem.forecast(point) <= self._target(point, self.aim)

    def verdict(self, point: Iterate, subproblem: Subproblem, stuck: bool) -> Status | None:
        return Status.SUCCESS


def escapes(point: Iterate) -> bool:
    """Whether unpenalized coordinates are taking F towards a floor that it cannot reach."""
    evaluator = point.evaluator
    return (
        point.value == point.smooth
        and not evaluator.reaches_floor
        and point.value - evaluator.floor < TOWARDS_FLOOR * point.reference
        and point.penalty.lower is None
    )

"""The default stopping test: a proof that F is within the tolerance of its minimum."""

from math import inf

from .._common.result import Status
from .._kernels.model import Model
from .certificate import bound, corrected_gap, forecast_gap, tangent_gap
from .iterate import Iterate
from .subproblem import Subproblem

# Shares of F's first excess over its floor. With no penalty left, F counts as at its floor below NEGLIGIBLE,
# or below AT_FLOOR if no step lowers it. Below TOWARDS_FLOOR it may be tending to a floor it cannot reach.
NEGLIGIBLE, AT_FLOOR, TOWARDS_FLOOR = 1e-60, 1e-24, 1e-12
# At its floor, what is left of F is so little that the slope would use it up within this share of x.
LAST_DIGITS = 1e-6
# A step lies on an endless ray if it ends STEEP times as steep as it began, and either gains ENDLESS times
# measure^2 with F below -DEEP times its first size, or takes F below -BOTTOMLESS too. Near a floor,
# x must grow by GROWTH.
STEEP, ENDLESS, DEEP, BOTTOMLESS, GROWTH = 0.99, 1e12, 1e3, 1e140, 1.001
# Where no proof is possible, Newton's step must promise less than the first share of the tolerance, and free
# slopes times their coordinates must be below the second.
UNPROVEN_SHARE, FADED_SLOPES = 1e-3, 1e-6
# Shares of |F| that a stall's proofs aim at, once that of the tolerance has failed.
MODEST_GAPS = 1e-9, 1e-6
# The steps that a start may take.
ROUGH_STEPS = 12


def unit(point: Iterate) -> float:
    """The first excess, for a test made on the way. From a far start it is huge, and says nothing of F*."""
    return min(point.reference, 1.0)


def is_exact_fit(point: Iterate, excess: float) -> bool:
    """Whether F is within `excess` of its floor, and the penalty has no part in that: a tiny lam is not 0."""
    return point.excess <= excess and point.penalty.value(point.x) == 0


def has_vanished(point: Iterate) -> bool:
    """Whether F and its slope are both as good as gone. Steps could go on from there until they underflow."""
    negligible = NEGLIGIBLE * unit(point)
    return point.measure * point.measure <= negligible and is_exact_fit(point, negligible)


class Stopping:
    """Aims at a relative gap of `aim`, and accepts one of `tol` if rounding error allows no better."""

    def __init__(self, tol: float, aim: float) -> None:
        self.tol, self.aim = tol, aim
        self.lower_bound = -inf  # on F*
        self.rounding = 0.0  # the error in f that it allows for
        self.escaping = False  # whether F seems to have no minimizer
        self.doubts = False  # whether that rests on a guess of scale
        # What `is_near` leaves for `verdict`: the gap to reach, and which tests seem to reach it.
        self.target = 0.0
        self.model_will_do = self.tangent_will_do = self.vanished = False

    def tolerated(self, point: Iterate) -> float:
        rounding = AT_FLOOR * point.reference  # After a far start that is no bar, but the slope is.
        if (
            is_exact_fit(point, rounding)
            and point.excess <= LAST_DIGITS * abs(point.x * point.gradient).sum()
        ):
            return rounding
        # A loss's constant term can put F* near 0, where no relative error is within reach.
        return self.tol * max(abs(point.value), 1e-6 * point.excess)

    def is_near(self, point: Iterate, subproblem: Subproblem) -> bool:
        """Whether a proof seems within reach, judged on the candidates at little cost."""
        # A loss's constant term can make |F| far larger than all that the fit can change.
        size = point.excess if point.excess < abs(point.value) else abs(point.value)
        target = self.aim * size
        if self.aim < self.tol:
            target = min(target + 10 * point.evaluator.rounding_error(point.x), self.tol * size)
        self.target = target
        self.model_will_do = subproblem.forecast_gap(point) < target
        # The error in F is at least about measure^2 / size, which often spares the forecast.
        close = point.measure * point.measure <= 10 * point.penalty.size * target
        self.tangent_will_do = close and forecast_gap(point) <= target
        self.vanished = point.excess <= NEGLIGIBLE and has_vanished(point)
        return self.model_will_do or self.tangent_will_do or self.vanished

    def verdict(self, point: Iterate, subproblem: Subproblem, stuck: bool) -> Status | None:
        """Try the proofs that `is_near` found promising, or all if the point is `stuck`."""
        evaluator = point.evaluator
        if self.vanished:  # A start far along an endless ray can be where the loss underflows.
            return Status.SUCCESS if evaluator.reaches_floor or not point.x.any() else Status.NO_MINIMIZER
        # With no floor the tangent proves nothing, but it shows that a corrected one will.
        unbounded = evaluator.foreign and evaluator.floor == -inf
        if self.tangent_will_do:
            self._note(point, bound(point) if unbounded else tangent_gap(point))
        promising = self.model_will_do or (self.tangent_will_do and unbounded)
        if (promising or stuck) and self._proven(point) > self.target:
            subproblem.restore(point)
            hessian = subproblem.hessian.measured() if promising else subproblem.hessian
            gap = corrected_gap(point, hessian, subproblem.solve_closely, self.target)
            self._note(point, gap)
            if gap > point.excess / 2:  # The slope never came within lam, as happens with an old Hessian.
                subproblem.discard()
            # Secants cannot bring the slope of a free coordinate down to rounding error.
            if gap == inf and promising and hessian is not subproblem.hessian and not point.penalty.lam.all():
                return Status.SUCCESS if tangent_gap(point, presume=True) < self.target else None
        return Status.SUCCESS if self._proven(point) <= self.target else None

    def last_word(self, point: Iterate, subproblem: Subproblem) -> bool:
        """Whether a point that no step can improve is proven to be within the tolerance.

        A proof that aims too high may give no bound at all, so modest ones follow.
        """
        tolerated = self.tolerated(point)
        for target in (tolerated, *(share * point.size() for share in MODEST_GAPS)):
            if self.gap(point) > target >= tolerated:
                subproblem.restore(point)
                self._note(point, corrected_gap(point, subproblem.hessian, subproblem.solve_closely, target))
        return self.gap(point) <= tolerated

    def settle(self, point: Iterate, subproblem: Subproblem) -> Status:
        """The status of a stall that more digits have not mended.

        A user's f may allow no proof: it has no floor, or free coordinates separate some rows, so that their
        slopes only tend to zero. Then it has to do that those slopes are as good as zero, that the others
        meet the tolerance under a presumed floor, and that Newton's step promises next to nothing.
        """
        tolerated, evaluator = self.tolerated(point), point.evaluator
        if not evaluator.foreign:
            return Status.STALLED
        gradient, free = evaluator.full_gradient(), point.full_penalty.lam == 0
        if abs(gradient * evaluator.expand(point.x))[free].sum() > FADED_SLOPES * tolerated:
            return Status.STALLED
        if not bound(point, (gradient * ~free, 0.0, None), presume=True) < tolerated:
            return Status.STALLED
        subproblem.restore(point)
        model = point.model(orthant=False)
        promise = -model.slope(subproblem.solve_closely(point, model))
        settled = 0 <= promise <= UNPROVEN_SHARE * tolerated - evaluator.rounding_error(point.x)
        return Status.SUCCESS if settled else Status.STALLED

    def gap(self, point: Iterate) -> float:
        if self.escaping:  # A bound that F has run past was made for an f that is not quite convex.
            return point.value - point.evaluator.floor
        if (gap := self._proven(point)) > self.target and gap > self.tolerated(point):
            self._note(point, tangent_gap(point))
            return self._proven(point)
        return gap

    def _proven(self, point: Iterate) -> float:
        """The gap to the lower bound. If x has grown since that was found, so has the rounding error of f."""
        if (gap := point.value - self.lower_bound) == inf:
            return gap
        return abs(gap) + max(point.evaluator.rounding_error(point.x) - self.rounding, 0.0)

    def _note(self, point: Iterate, gap: float) -> None:
        if point.value - gap > self.lower_bound:
            self.lower_bound, self.rounding = point.value - gap, point.evaluator.rounding_error(point.x)

    def observe(self, point: Iterate, model: Model, gain: float, shortfall: float) -> None:
        """Judge by the step from `model.x` whether x is running off to infinity."""
        evaluator = point.evaluator
        if evaluator.floor == -inf and shortfall > STEEP:
            self.doubts = evaluator.scale_is_guess and point.value > -BOTTOMLESS
            self.escaping = (
                gain > ENDLESS * point.measure**2 > 0 and point.value < -DEEP * point.reference
            ) or point.value < -max(BOTTOMLESS, DEEP * point.reference)
        elif point.excess <= TOWARDS_FLOOR and is_exact_fit(point, TOWARDS_FLOOR * unit(point)):
            growth = abs(point.x * model.scale).sum() / (abs(model.x * model.scale).sum() or 1)
            outward = (point.x * point.gradient).sum() < 0
            fading = evaluator.foreign and point.excess < AT_FLOOR * unit(point)
            self.escaping = (not evaluator.reaches_floor or fading) and growth > GROWTH and outward


class RoughStopping(Stopping):
    """Stops without a proof, after a few steps or when the next promises little. That will do for a start."""

    def __init__(self, tol: float) -> None:
        super().__init__(tol, tol)
        self.steps = 0

    def observe(self, point: Iterate, model: Model, gain: float, shortfall: float) -> None:
        super().observe(point, model, gain, shortfall)
        self.steps += 1

    def is_near(self, point: Iterate, subproblem: Subproblem) -> bool:
        return self.steps >= ROUGH_STEPS or subproblem.forecast(point) <= self.aim * point.excess

    def verdict(self, point: Iterate, subproblem: Subproblem, stuck: bool) -> Status | None:
        return Status.SUCCESS

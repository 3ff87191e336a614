"""The default stopping test: a proof that F is within the tolerance of its minimum."""

from math import inf

from .._common.result import Status
from .._kernels.operators import dot
from .certificate import bound, corrected_gap, forecast_gap, tangent_gap
from .extremes import AT_FLOOR, NEGLIGIBLE, has_vanished, is_exact_fit
from .iterate import Iterate
from .secant_proof import has_room, secant_gap
from .subproblem.subproblem import Curvature

# F is at its floor only if a relative change in x of this size would remove what is left of it.
LAST_DIGITS = 1e-6
# Where no proof is possible, Newton's step must promise less than the first share of the tolerance, and free
# slopes times their coordinates must be below the second.
UNPROVEN_SHARE, FADED_SLOPES = 1e-3, 1e-6
# Shares of |F| that a stall's proofs aim at, once that of the tolerance has failed.
MODEST_GAPS = 1e-9, 1e-6
# A proof from secants is tried when a step would gain this share of the tolerance. Each try lowers that so.
SECANT_SHARE = 1e-4


class Stopping:
    """Aims at a relative gap of `aim`, and accepts one of `tol` if rounding error allows no better."""

    def __init__(self, tol: float, aim: float | None = None) -> None:
        self.tol, self.aim = tol, tol if aim is None else aim
        self.lower_bound = -inf  # on F*
        self.rounding = 0.0  # the error in f that it allows for
        # What `is_near` leaves for `verdict`: the gap to reach, and which tests seem to reach it.
        self.target = 0.0
        self.model_will_do = self.tangent_will_do = self.secants_will_do = self.vanished = False
        self.secant_share = SECANT_SHARE

    def tolerated(self, point: Iterate) -> float:
        rounding = AT_FLOOR * point.reference  # That is loose after a far start: test the slope too.
        if is_exact_fit(point, rounding) and point.excess <= LAST_DIGITS * dot(
            abs(point.x), abs(point.gradient)
        ):
            return rounding
        # A loss's constant term can put F* near 0, where no relative error is within reach.
        return self.tol * max(abs(point.value), 1e-6 * point.excess)

    def is_near(self, point: Iterate, subproblem: Curvature) -> bool:
        """Whether a proof seems within reach, judged on the candidates at little cost."""
        # A loss's constant term can make |F| far larger than all that the fit can change.
        size = point.excess if point.excess < abs(point.value) else abs(point.value)
        target = self.aim * size
        if self.aim < self.tol:
            target = min(target + 10 * point.evaluator.rounding_error(point.x), self.tol * size)
        self.target = target
        self.model_will_do = subproblem.promises_gap(target, self.aim)
        # The error in F is at least about measure^2 / size, which often spares the forecast.
        close = point.measure * point.measure <= 10 * point.penalty.size * target
        self.tangent_will_do = close and forecast_gap(point) <= target
        self.vanished = point.excess <= NEGLIGIBLE and has_vanished(point)
        self.secants_will_do = (
            point.evaluator.secants is not None
            and subproblem.forecast() < self.secant_share * target
            and subproblem.decrease < 10 * self.secant_share * target
            and has_room(point)
        )
        return self.model_will_do or self.tangent_will_do or self.secants_will_do or self.vanished

    def verdict(self, point: Iterate, subproblem: Curvature, stuck: bool) -> Status | None:
        """Try the proofs that `is_near` found promising, or all if the point is `stuck`."""
        if self.vanished:  # A start far along an endless ray can be where the loss underflows.
            endless = point.evaluator.floor.attainable is False and point.x.any()
            return Status.NO_MINIMIZER if endless else Status.SUCCESS
        # With no floor the tangent proves nothing, but it shows that a corrected one will.
        unbounded = point.audit is not None and point.floor == -inf
        if self.tangent_will_do:
            self._note(point, bound(point) if unbounded else tangent_gap(point))
        if (
            self.secants_will_do
            and (secants := point.evaluator.secants)
            and self._proven(point) > self.target
        ):
            self._note(point, secant_gap(point, subproblem, secants, self.target))
            self.secant_share *= SECANT_SHARE
        promising = self.model_will_do or (self.tangent_will_do and unbounded)
        if (promising or stuck) and self._proven(point) > self.target:
            method = subproblem.for_proofs()
            self._note(point, gap := corrected_gap(point, method, self.target, at_any_cost=promising))
            if gap > point.excess / 2:  # The slope never came within lam, as happens with an old Hessian.
                subproblem.reusable = False
            # A quasi-Newton matrix cannot bring the slope of a free coordinate down to rounding error.
            quasi_newton = method.hessian.for_proofs() is not method.hessian
            if gap == inf and promising and quasi_newton and not point.penalty.lam.all():
                return Status.SUCCESS if tangent_gap(point, presume=True) < self.target else None
        return Status.SUCCESS if self._proven(point) <= self.target else None

    def proves_stall(self, point: Iterate, subproblem: Curvature) -> bool:
        """Whether a point that no step can improve is proven to be within the tolerance.

        A proof that aims too high may give no bound at all, so modest ones follow.
        """
        tolerated = self.tolerated(point)
        for target in (tolerated, *(share * point.size() for share in MODEST_GAPS)):
            if self.gap(point) > target >= tolerated:
                self._note(point, corrected_gap(point, subproblem.for_proofs(), target))
        return self.gap(point) <= tolerated

    def stall_status(self, point: Iterate, subproblem: Curvature) -> Status:
        """The status of a stall that more digits have not mended.

        A user's f may allow no proof: it has no floor, or free coordinates separate some rows, so that their
        slopes only tend to zero. Then it has to do that those slopes are as good as zero, that the others
        meet the tolerance under a presumed floor, and that Newton's step promises next to nothing.
        """
        tolerated, evaluator = self.tolerated(point), point.evaluator
        if point.audit is None:
            return Status.SUCCESS if self._proves_from_beyond(point, subproblem) else Status.STALLED
        gradient, free = evaluator.full_gradient(), point.full_penalty.lam == 0
        if abs(gradient * evaluator.expand(point.x))[free].sum() > FADED_SLOPES * tolerated:
            return Status.STALLED
        if not bound(point, (gradient * ~free, 0.0, None), presume=True) < tolerated:
            return Status.STALLED
        method, model = subproblem.for_proofs(), point.model(orthant=False)
        promise = -model.slope(method.solve_closely(model))
        settled = 0 <= promise <= UNPROVEN_SHARE * tolerated - evaluator.rounding_error(point.x)
        return Status.SUCCESS if settled else Status.STALLED

    def _proves_from_beyond(self, point: Iterate, subproblem: Curvature) -> bool:
        """A slope that only tends to zero may need steps whose gain F cannot show, to become small enough.

        A lower bound holds wherever it was found. So Newton's steps go on without a search, and x comes back.
        """
        if point.evaluator.floor.attainable is not False:
            return False
        x, tolerated, last = point.x, self.tolerated(point), inf
        while (
            self._proven(point) > tolerated and point.measure < last / 2 and not point.deadline.has_passed()
        ):
            model, last = point.model(orthant=False), point.measure
            y = model.project(subproblem.renewed().solve_closely(model), 1.0)[0]
            if not point.trial(y) <= point.value + tolerated:
                break
            point.accept(1.0)
            self._note(point, corrected_gap(point, subproblem.renewed(), tolerated / 2))
        if point.x is not x:
            point.trial(x)
            point.accept(1.0)
        return self._proven(point) <= tolerated

    def gap(self, point: Iterate) -> float:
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


class RoughStopping(Stopping):
    """Stops without a proof, when the next step promises little. That will do for a start."""

    def is_near(self, point: Iterate, subproblem: Curvature) -> bool:
        return subproblem.forecast() <= self.aim * point.excess

    def verdict(self, point: Iterate, subproblem: Curvature, stuck: bool) -> Status | None:
        return Status.SUCCESS

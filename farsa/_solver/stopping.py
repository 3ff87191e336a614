"""The default stopping test: a proof that F is within the tolerance of its minimum."""

from math import inf

from .._common.result import Status
from .._kernels.operators import dot
from .._kernels.standard import Standard
from .._tuning import MODEST_GAPS, NOISE, SECANT_SHARE
from .certificate import bound, corrected_gap, forecast_gap, tangent_gap
from .extremes import AT_FLOOR, NEGLIGIBLE, has_vanished, is_exact_fit
from .iterate import Iterate
from .newton import Newton
from .secant_proof import has_few_free, secant_gap

# F is at its floor only if a relative change in x of this size would remove what is left of it.
LAST_DIGITS = 1e-6
# Where no proof is possible, Newton's step must promise less than the first share of the tolerance, and free
# slopes times their coordinates must be below the second.
UNPROVEN_SHARE, FADED_SLOPES = 1e-3, 1e-6


class Stopping:
    """Finds proofs for the `standard` to judge, each when it is likely to do."""

    def __init__(self, standard: Standard) -> None:
        self.standard = standard
        self.lower_bound = -inf  # on F*
        self.rounding = 0.0  # the error in f that it allows for
        # What `is_near` leaves for `verdict`: the gap to reach, and which tests seem to reach it.
        self.target = 0.0
        self.step_will_do = self.tangent_will_do = self.secants_will_do = self.vanished = False
        self.secant_share = SECANT_SHARE

    def _exact_fit_error(self, point: Iterate) -> float:
        """The rounding error of F, if that is all that is left of it."""
        rounding = AT_FLOOR * point.reference  # That is loose after a far start: test the slope too.
        is_exact = is_exact_fit(point, rounding)
        return rounding * (is_exact and point.excess <= LAST_DIGITS * dot(abs(point.x), abs(point.gradient)))

    def tolerated(self, point: Iterate) -> float:
        """The gap that will do where no step can improve on the point."""
        return self.standard.allowance(point.value, point.excess, self._exact_fit_error(point), True)

    def accepts(self, point: Iterate, gap: float, *, is_final: bool) -> bool:
        rounding = self._exact_fit_error(point) if is_final else point.rounding
        return self.standard.accepts(gap, point.value, point.excess, rounding, is_final)

    def is_near(self, point: Iterate, newton: Newton) -> bool:
        """Whether a proof seems within reach, judged on the working set at little cost."""
        self.target = target = self.standard.allowance(point.value, point.excess, point.rounding)
        self.step_will_do = newton.promises_gap(target, self.standard.aim)
        # The error in F is at least about measure^2 / size, which often spares the forecast.
        close = point.measure * point.measure <= 10 * point.working.penalty.size * target
        self.tangent_will_do = close and forecast_gap(point) <= target
        self.vanished = point.excess <= NEGLIGIBLE and has_vanished(point)
        self.secants_will_do = (
            point.evaluator.learn is not None
            and newton.forecast() < self.secant_share * target
            and newton.decrease < 10 * self.secant_share * target
            and has_few_free(point)
        )
        return self.step_will_do or self.tangent_will_do or self.secants_will_do or self.vanished

    def verdict(self, point: Iterate, newton: Newton, stuck: bool) -> Status | None:
        """Try the proofs that `is_near` found promising, or all if the point is `stuck`."""
        if self.vanished:  # A start far along an endless ray can be where the loss underflows.
            endless = point.evaluator.floor.attainable is False and point.x.any()
            return Status.NO_MINIMIZER if endless else Status.SUCCESS
        # With no floor the tangent proves nothing, but it shows that a corrected one will.
        unbounded = point.evaluator.floor.attainable is None and point.floor == -inf
        if self.tangent_will_do:
            self._note(point, bound(point) if unbounded else tangent_gap(point))
        if self.secants_will_do and (learn := point.evaluator.learn) and self._proven(point) > self.target:
            self._note(point, secant_gap(point, newton, learn, self.target))
            self.secant_share *= SECANT_SHARE
        promising = self.step_will_do or (self.tangent_will_do and unbounded)
        if (promising or stuck) and self._proven(point) > self.target:
            gap = corrected_gap(point, newton.for_proofs(), self.target, at_any_cost=promising)
            self._note(point, gap)
            if gap > point.excess / 2:  # The slope never came within lam, as happens with an old Hessian.
                newton.rate = 0.0
            # A quasi-Newton matrix cannot bring the slope of a free coordinate down to rounding error.
            if gap == inf and promising and newton.hessian.true and not point.working.penalty.lam.all():
                gap = tangent_gap(point, presume=True)
                return Status.SUCCESS if self.accepts(point, gap, is_final=False) else None
        return Status.SUCCESS if self.accepts(point, self._proven(point), is_final=False) else None

    def proves_stall(self, point: Iterate, newton: Newton) -> bool:
        """Whether a point that no step can improve is proven to be within the tolerance.

        A proof that aims too high may give no bound at all, so modest ones follow.
        """
        tolerated = self.tolerated(point)
        for target in (tolerated, *(share * point.size() for share in MODEST_GAPS)):
            if self.gap(point) > target >= tolerated:
                self._note(point, corrected_gap(point, newton.for_proofs(), target))
        return self.accepts(point, self.gap(point), is_final=True)

    def stall_status(self, point: Iterate, newton: Newton) -> Status:
        """The status of a stall that more digits have not mended.

        A user's f may allow no proof: it has no floor, or free coordinates separate some rows, so that their
        slopes only tend to zero. Then it has to do that those slopes are as good as zero, that the others
        meet the tolerance under a presumed floor, and that Newton's step promises next to nothing.
        """
        tolerated, evaluator = self.tolerated(point), point.evaluator
        if evaluator.floor.attainable is not None:
            return Status.SUCCESS if self._proves_from_beyond(point, newton) else Status.STALLED
        gradient, free = point.full_gradient(), point.working.full_penalty.lam == 0
        if abs(gradient * point.working.expand(point.x))[free].sum() > FADED_SLOPES * tolerated:
            return Status.STALLED
        if not self.accepts(point, bound(point, (gradient * ~free, 0.0, None), presume=True), is_final=True):
            return Status.STALLED
        problem = point.subproblem(orthant=False)
        promise = -problem.slope(newton.for_proofs().solve_closely(problem))
        settled = 0 <= promise <= UNPROVEN_SHARE * tolerated - point.rounding
        return Status.SUCCESS if settled else Status.STALLED

    def _proves_from_beyond(self, point: Iterate, newton: Newton) -> bool:
        """A slope that only tends to zero may need steps whose gain F cannot show, to become small enough.

        A lower bound holds wherever it was found. So Newton's steps go on without a search, and x comes back.
        """
        if point.evaluator.floor.attainable is not False:
            return False
        x, tolerated, last = point.x, self.tolerated(point), inf
        while (
            self._proven(point) > tolerated and point.measure < last / 2 and not point.deadline.has_passed()
        ):
            problem, last = point.subproblem(orthant=False), point.measure
            newton.renew()
            y = problem.project(newton.solve_closely(problem), 1.0)[0]
            if not point.trial(y) <= point.value + tolerated:
                break
            point.accept(1.0)
            newton.renew()
            self._note(point, corrected_gap(point, newton, tolerated / 2))
        if point.x is not x:
            point.trial(x)
            point.accept(1.0)
        return self.accepts(point, self._proven(point), is_final=True)

    def gap(self, point: Iterate) -> float:
        if (gap := self._proven(point)) > self.target and gap > self.tolerated(point):
            self._note(point, tangent_gap(point))
            return self._proven(point)
        return gap

    def _proven(self, point: Iterate) -> float:
        """The gap to the lower bound. If x has grown since that was found, so has the rounding error of f."""
        if (gap := point.value - self.lower_bound) == inf:
            return gap
        return abs(gap) + max(point.rounding - self.rounding, 0.0)

    def _note(self, point: Iterate, gap: float) -> None:
        if point.value - gap > self.lower_bound:
            self.lower_bound, self.rounding = point.value - gap, point.rounding


class RoughStopping(Stopping):
    """Stops without a proof, when the next step promises little. That will do for a start."""

    def is_near(self, point: Iterate, newton: Newton) -> bool:
        return newton.forecast() <= self.standard.aim * point.excess

    def verdict(self, point: Iterate, newton: Newton, stuck: bool) -> Status | None:
        return Status.SUCCESS


class NullStopping(Stopping):
    """For the free coordinates at lam_max. Slopes at the level of rounding error need no proof."""

    def verdict(self, point: Iterate, newton: Newton, stuck: bool) -> Status | None:
        return (
            Status.SUCCESS if is_level(point) and not self.vanished else super().verdict(point, newton, stuck)
        )


def is_level(point: Iterate) -> bool:
    """A scale that is only a guess cannot tell rounding error from a small slope."""
    return point.relative_measure <= (0 if point.evaluator.measure_scale else NOISE**2)

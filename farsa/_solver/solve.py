"""One solve, from the choice of its start to its result."""

from math import inf, isfinite, nan

import numpy as np

from .._common.checks import Vector
from .._common.options import Options
from .._common.result import Result, Status, message
from .._kernels.native import FunctionFailed
from .candidates import first_candidates
from .default import DefaultVariant
from .diagnosis import diagnose
from .driver import farsa
from .iterate import Iterate
from .monitor import Monitor
from .paper import PaperVariant
from .stages import descend_in_stages
from .stopping import RoughStopping, Stopping
from .variant import Variant

DEFAULT_TOL = 1e-6
# Where an evaluation costs less than this, another iteration is not felt. The default then aims at a gap
# that settles x, too, to about five digits.
CHEAP, CHEAP_AIM = 20_000, 1e-11
# A coarse problem's minimizer is off by more than this anyway. It gets so many steps.
COARSE_TOL, COARSE_STEPS = 5e-4, 12
# With these, f is not what a proof assumes.
UNSOUND = Status.WRONG_GRADIENT, Status.NOT_CONVEX


def solve(point: Iterate, x0: Vector | None, tol: float | None, options: Options, monitor: Monitor) -> Result:
    """Minimize from x0, which lies in the penalty's domain, or from a start of our own."""
    variant: Variant
    if options.variant == "paper":
        place(point, np.zeros(point.penalty.size) if x0 is None else x0, everywhere=True)
        variant = PaperVariant(point, DEFAULT_TOL if tol is None else tol)
    else:
        variant = start(point, x0, stopping_for(point, tol), options, monitor)
    return conclude(point, farsa(point, variant, options, monitor), variant.finish(point), monitor)


def stopping_for(point: Iterate, tol: float | None) -> Stopping:
    if tol is not None:
        return Stopping(tol)
    evaluator = point.evaluator
    cheap = evaluator.cost + evaluator.full_cost < CHEAP and evaluator.conditioning.cancellation < 1000
    return Stopping(DEFAULT_TOL, CHEAP_AIM if cheap else DEFAULT_TOL)


def place(point: Iterate, x: Vector, *, everywhere: bool = False) -> None:
    point.place(x, None if everywhere else first_candidates(x, point.full_penalty))
    if not isfinite(point.value + point.measure):
        raise ValueError(f"f or its gradient is not finite at x0: F is {point.value}")


def start(
    point: Iterate, x0: Vector | None, stopping: Stopping, options: Options, monitor: Monitor | None
) -> DefaultVariant:
    """Start at x0, or else at the minimizer of a coarse problem, unless the origin is better.

    Without a `monitor` to count them, no iterations are spent on the start.
    """
    evaluator = point.evaluator
    origin, x, judge = evaluator.origin(), None, point
    if x0 is not None and x0.any():
        x = x0 * (evaluator.scale > 0)
    elif monitor is not None and (sample := evaluator.coarse()):
        judge = coarse = Iterate(sample, point.full_penalty, point.deadline)
        variant = start(coarse, None, RoughStopping(COARSE_TOL), options, monitor)
        farsa(coarse, variant, options, Monitor(COARSE_STEPS))
        x = sample.expand(coarse.x)
    if x is not None and origin is not None:
        ceiling = judge.smooth_at(origin)
        point.place(x, first_candidates(x, point.full_penalty))
        if point.value <= ceiling:
            point.reference = point.excess + ceiling - point.value
            return DefaultVariant(point, options.subproblem, stopping)
    place(point, origin if origin is not None else np.zeros(point.penalty.size) if x is None else x)
    variant = DefaultVariant(point, options.subproblem, stopping, evaluator.limits.first_relaxation)
    if monitor is not None and point.scale_guess and point.candidates is not None:
        descend_in_stages(point, variant, options, monitor)
    return variant


def conclude(point: Iterate, status: Status, gap: float, monitor: Monitor) -> Result:
    """The result, after a last look at a user's f."""
    if point.audit is not None and status in (Status.SUCCESS, Status.STALLED):
        status = diagnose(point, point.audit, thoroughly=status == Status.STALLED) or status
    return summarize(point, status, inf if status in UNSOUND else gap, monitor)


def after_failure(point: Iterate, monitor: Monitor, failure: FunctionFailed) -> Result:
    """The result when a C function has failed: the best point so far, or zeros and NaN before the first."""
    if not point.njev:
        point.x, point.value = np.zeros(point.penalty.size), nan
    point.beta = point.phi = nan
    result = summarize(point, Status.FUNCTION_FAILED, inf, monitor)
    result.message += f" {failure}."
    return result


def summarize(point: Iterate, status: Status, gap: float, monitor: Monitor) -> Result:
    nfev, njev, nhev = point.audit.calls() if point.audit else (point.nfev, point.njev, point.nhev)
    return Result(
        x=point.solution(),
        fun=point.value,
        success=status == Status.SUCCESS,
        status=int(status),
        message=message(status),
        gap=gap if gap < inf else None,
        optimality=max(point.beta, point.phi),
        nit=monitor.nit,
        n_phi=monitor.n_phi,
        n_beta=monitor.nit - monitor.n_phi,
        nfev=nfev,
        njev=njev,
        nhev=nhev,
    )

"""One solve, from the choice of its start to its result."""

from math import inf, isfinite, nan

import numpy as np

from .._common.checks import Index, Vector
from .._common.options import Options
from .._common.result import Result, Status, message
from .._kernels.native import FunctionFailed
from .._kernels.standard import Standard
from .._protocol import Evaluator
from .._tuning import CHEAP_AIM, FEW_COORDINATES, FEW_STEPS, FIRST_RELAXATION, OVERHEAD, ROUGH_TOL
from .default import DefaultVariant
from .driver import farsa
from .iterate import Iterate
from .monitor import Monitor
from .paper import PaperVariant
from .probes import probes
from .stages import descend_in_stages
from .stopping import RoughStopping, Stopping
from .variant import Variant

DEFAULT_TOL = 1e-6
# With these, f is not what a proof assumes.
UNSOUND = Status.WRONG_GRADIENT, Status.NOT_CONVEX


def solve(point: Iterate, x0: Vector | None, tol: float | None, options: Options, monitor: Monitor) -> Result:
    """Minimize from x0, which lies in the penalty's domain, or from a start of our own."""
    variant: Variant
    if options.variant == "paper":
        place(point, np.zeros(point.working.penalty.size) if x0 is None else x0, everywhere=True)
        variant = PaperVariant(point, DEFAULT_TOL if tol is None else tol)
    else:
        variant = start(point, x0, Stopping(standard_for(point.evaluator, tol)), options, monitor)
    return conclude(point, farsa(point, variant, options, monitor), variant.finish(point), monitor)


def standard_for(evaluator: Evaluator, tol: float | None) -> Standard:
    if tol is not None:
        return Standard(tol, tol)
    cheap = evaluator.cost + evaluator.full_cost < 0.75 * OVERHEAD and evaluator.cancellation < 1000
    return Standard(DEFAULT_TOL, CHEAP_AIM if cheap else DEFAULT_TOL)


def first_working_set(point: Iterate, x: Vector) -> Index | None:
    return None if len(x) <= FEW_COORDINATES else point.working.support(x)


def place(point: Iterate, x: Vector, *, everywhere: bool = False) -> None:
    point.place(x, None if everywhere else first_working_set(point, x))
    if not isfinite(point.value + point.measure):
        trouble = point.evaluator.trouble or f"F is {point.value}"
        raise ValueError(f"f or its gradient is not finite at x0: {trouble}")


def start(
    point: Iterate, x0: Vector | None, stopping: Stopping, options: Options, monitor: Monitor | None
) -> DefaultVariant:
    """Start at x0, or else at the minimizer of a coarse problem, unless the origin is better.

    Without a `monitor` to count them, no iterations are spent on the start.
    """
    evaluator = point.evaluator
    origin, x, judge = evaluator.origin, None, point
    if x0 is not None and x0.any():
        x = x0 * (evaluator.scale > 0)
    elif monitor is not None and (sample := evaluator.coarse()):
        judge = coarse = Iterate(sample, point.working.full_penalty, point.deadline)
        variant = start(coarse, None, RoughStopping(Standard(ROUGH_TOL, ROUGH_TOL)), options, monitor)
        farsa(coarse, variant, options, Monitor(FEW_STEPS))
        x = coarse.solution()
    if x is not None and origin is not None:
        ceiling = judge.smooth_at(origin)
        point.place(x, first_working_set(point, x))
        if point.value <= ceiling and point.value < inf:
            point.reference = point.excess + (ceiling - point.value if ceiling < inf else 0)
            return DefaultVariant(point, options.subproblem, stopping)
    place(point, origin if origin is not None else np.zeros(len(evaluator.scale)) if x is None else x)
    is_bounded = evaluator.curvature_rate == 1 and point.floor == 0
    variant = DefaultVariant(point, options.subproblem, stopping, FIRST_RELAXATION if is_bounded else 1.0)
    if monitor is not None and point.evaluator.measure_scale and point.working.index is not None:
        descend_in_stages(point, variant, options, monitor)
    return variant


def conclude(point: Iterate, status: Status, gap: float, monitor: Monitor) -> Result:
    """The result, after a last look at a user's f."""
    if status in (Status.SUCCESS, Status.STALLED):
        status = point.evaluator.fault(probes(point, thoroughly=status == Status.STALLED)) or status
    return summarize(point, status, inf if status in UNSOUND else gap, monitor)


def after_failure(point: Iterate, monitor: Monitor, failure: FunctionFailed) -> Result:
    """The result when a C function has failed: the best point so far, or zeros and NaN before the first."""
    if not point.njev:
        point.x, point.value = np.zeros(point.working.penalty.size), nan
    point.beta = point.phi = nan
    result = summarize(point, Status.FUNCTION_FAILED, inf, monitor)
    result.message += f" {failure}."
    return result


def summarize(point: Iterate, status: Status, gap: float, monitor: Monitor) -> Result:
    trouble = point.evaluator.trouble if status == Status.STALLED else ""
    return Result(
        x=point.solution(),
        fun=point.value,
        success=status == Status.SUCCESS,
        status=int(status),
        message=f"Stalled at the edge of the domain of f: {trouble}." if trouble else message(status),
        gap=gap if gap < inf else None,
        optimality=max(point.beta, point.phi),
        nit=monitor.nit,
        n_phi=monitor.n_phi,
        n_beta=monitor.nit - monitor.n_phi,
        nfev=point.nfev,
        njev=point.njev,
        nhev=point.nhev,
    )

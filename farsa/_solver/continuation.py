"""Solves for falling values of lam that share a point, its candidates, and a Gram matrix with its factor."""

from math import inf

import numpy as np

from .._common.checks import Vector
from .._common.options import Options
from .._common.result import MESSAGES, Result, Status
from .._kernels.native import FunctionFailed
from .certificate import bound
from .default import DefaultVariant
from .driver import farsa
from .iterate import Iterate
from .monitor import Monitor
from .solve import after_failure, conclude, solve, start, stopping_for
from .stopping import Stopping

# The free coordinates are fitted to this accuracy, since lam_max inherits its root.
NULL_TOL, NULL_ITERATIONS = 1e-14, 200


class Continuation:
    """The point's penalty is that of lam = 1."""

    def __init__(self, point: Iterate, tol: float | None, options: Options) -> None:
        self.point, self.tol, self.options, self.base = point, tol, options, point.full_penalty
        self.variant: DefaultVariant | None = None
        self.failed: Result | None = None  # A C function that has failed is not called again.
        self.history: list[tuple[float, Vector]] = []  # the last two solutions, on all coordinates

    def lam_max(self) -> float:
        point, monitor = self.point, Monitor(NULL_ITERATIONS)
        point.penalty = point.full_penalty = self.base.times(inf)
        options = self.options if self.options.variant == "default" else Options()
        try:
            self.variant = start(point, None, Stopping(1e-6, NULL_TOL), options, None)
            status = farsa(point, self.variant, options, monitor) if point.measure else Status.SUCCESS
        except FunctionFailed as failure:
            raise ValueError(f"lam_max needs the gradient at the start, but {failure}") from None
        if status not in (Status.SUCCESS, Status.STALLED, Status.TIME_LIMIT):
            raise ValueError(f"lam_max needs the fit of the free coordinates. {MESSAGES[status]}")
        return self.base.dual_norm(point.evaluator.full_gradient())

    def solve(self, lam: float, monitor: Monitor) -> Result:
        if self.failed is None:
            try:
                result = self._solve(lam, monitor)
                self.history = [*self.history[-1:], (lam, self.point.evaluator.expand(self.point.x))]
                return result
            except FunctionFailed as failure:
                self.failed = after_failure(self.point, monitor, failure)
        return Result(self.failed, fun=np.nan, nit=0)

    def _solve(self, lam: float, monitor: Monitor) -> Result:
        point, penalty = self.point, self.base.times(lam)
        if self.options.variant == "paper":
            x = self.history[-1][1] if self.history else None
            point.evaluator.focus(None)
            self.point = Iterate(point.evaluator, penalty, point.deadline)
            return solve(self.point, x, self.tol, self.options, monitor)
        stopping = stopping_for(point, self.tol)
        if self.variant is None:
            point.penalty = point.full_penalty = penalty
            self.variant = start(point, None, stopping, self.options, monitor)
        else:
            point.repenalize(penalty)
            if point.deadline.has_passed():
                gap = bound(point)
                status = Status.SUCCESS if gap <= stopping.tolerated(point) else Status.TIME_LIMIT
                return conclude(point, status, gap, monitor)
            self.variant.restart(point, stopping)
            self._predict(lam)
        status = farsa(point, self.variant, self.options, monitor)
        return conclude(point, status, self.variant.finish(point), monitor)

    def _predict(self, lam: float) -> None:
        """Go on along the line through the last two solutions, where that lowers F.

        With a dense Hessian at hand, the first Newton step is a better guess at the same price.
        """
        point = self.point
        if len(self.history) < 2 or self.variant is None or self.variant.subproblem.lasting():
            return
        (earlier, before), (last, _) = self.history
        if earlier > last:
            before = before if point.candidates is None else before[point.candidates]
            length = min((last - lam) / (earlier - last), 2)
            y = point.model(orthant=True).project(point.x - before, length)[0]
            if point.trial(y) < point.value:
                point.accept(1.0)

"""Solves for falling values of lam that share a point, its working set, and a Gram matrix with its factor."""

from math import inf

import numpy as np

from .._common.checks import Index, Vector
from .._common.options import Options
from .._common.result import MESSAGES, Result, Status
from .._kernels.native import FunctionFailed
from .._kernels.panel import LANES
from .._kernels.standard import Standard
from .._tuning import FEW_STEPS, LEAST_LANES, MOST_STEPS, NOISE, NULL_TOL
from .certificate import bound
from .default import DefaultVariant
from .driver import farsa
from .iterate import Iterate
from .lanes import Lanes
from .monitor import Monitor
from .solutions import Solutions
from .solve import after_failure, conclude, solve, standard_for, start
from .stopping import NullStopping, Stopping, is_level
from .tracking import trace, track


class Continuation:
    """The point's penalty is that of lam = 1."""

    def __init__(self, point: Iterate, tol: float | None, options: Options) -> None:
        self.point, self.tol, self.options, self.base = point, tol, options, point.working.full_penalty
        self.variant: DefaultVariant | None = None
        self.failed: Result | None = None  # A C function that has failed is not called again.
        self.history: list[tuple[float, Vector]] = []  # the last two solutions, on all coordinates

    def lam_max(self) -> float:
        point, monitor = self.point, Monitor(MOST_STEPS)
        point.working.repenalize(self.base.times(inf))
        options = self.options if self.options.variant == "default" else Options()
        try:
            self.variant = start(point, None, NullStopping(Standard(1e-6, NULL_TOL)), options, None)
            self.variant.due = 0  # No coordinate can enter, so only a proof needs all slopes.
            status = Status.SUCCESS if is_level(point) else farsa(point, self.variant, options, monitor)
        except FunctionFailed as failure:
            raise ValueError(f"lam_max needs the gradient at the start, but {failure}") from None
        if status not in (Status.SUCCESS, Status.STALLED, Status.TIME_LIMIT):
            words = f"{MESSAGES[status]} Try a positive penalty_factor for more of them."
            raise ValueError(f"lam_max needs the fit of the free coordinates. {words}")
        return self.base.dual_norm(self.base.scores(point.full_gradient()))

    def solve_all(self, solutions: Solutions, max_iter: int) -> None:
        """The lanes find the points that they can, and the driver all others."""
        if self.variant is not None:  # It stands at the solution for lam_max.
            self._solve_next(solutions, Monitor(max_iter))
        if lanes := self._lanes(solutions, max_iter):
            self._forget()
            trace(lanes)
        wait = patience = 0
        while count := len(solutions.pending):
            if lanes and wait == 0:
                lanes.width = LANES
                if len(lanes.next_places()) >= LEAST_LANES:
                    self._forget()
                    track(lanes, self.point.deadline)
                found = count - len(solutions.pending)
                # After each poor run, the lanes wait twice as long.
                wait = patience = 1 if found >= LANES else 2 * patience or 1
            if solutions.pending:
                self._solve_next(solutions, Monitor(max_iter))
                wait -= 1

    def _forget(self) -> None:
        """The driver's point will be out of date, and the lanes can use its memory."""
        self.point = Iterate(self.point.evaluator, self.base, self.point.deadline)
        self.variant, self.history = None, []

    def _lanes(self, solutions: Solutions, max_iter: int) -> Lanes | None:
        point, options = self.point, self.options
        if max_iter < FEW_STEPS or options.variant != "default" or options.subproblem != "auto":
            return None
        if point.deadline.has_passed() or point.evaluator.lane_cost == inf:
            return None
        point.evaluator.focus(None)  # The default tolerance goes by its costs.
        standard = standard_for(point.evaluator, self.tol)
        return Lanes(point.evaluator, self.base, standard, solutions, point.deadline)

    def _solve_next(self, solutions: Solutions, monitor: Monitor) -> None:
        place = solutions.pending[0]
        lam, result = float(solutions.lams[place]), None
        if self.failed is None:
            try:
                result = self._solve(lam, solutions, monitor)
            except FunctionFailed as failure:
                self.failed = result = after_failure(self.point, monitor, failure)
        result = result or Result(self.failed, fun=np.nan, nit=0)
        x = self.point.working.expand(self.point.x) if self.point.njev else self.point.x
        self.history, index = [*self.history[-1:], (lam, x)], solutions.add_result(place, result, x)
        if result.status == Status.TIME_LIMIT and solutions.pending:
            self._give_up(lam, solutions, index, x[index])

    def _give_up(self, lam: float, solutions: Solutions, index: Index, entries: Vector) -> None:
        """The solver's point for `lam` stands for all that are left. F is linear in lam there."""
        point, places, value = self.point, solutions.pending.copy(), self.point.value
        point.repenalize(self.base.times((lams := solutions.lams[places])[-1]))
        funs = np.interp(lams, [lams[-1], lam], [point.value, value])
        solutions.statuses[places], gaps = Status.TIME_LIMIT, funs - point.floor + NOISE * abs(funs)
        solutions.add(
            places, index, np.tile(entries, (len(places), 1)), funs, np.where(gaps < inf, gaps, np.nan), 0
        )

    def _solve(self, lam: float, solutions: Solutions, monitor: Monitor) -> Result:
        point, penalty = self.point, self.base.times(lam)
        if self.options.variant == "paper":
            x = self.history[-1][1] if self.history else None
            self.point = Iterate(point.evaluator, penalty, point.deadline)
            return solve(self.point, x, self.tol, self.options, monitor)
        stopping = Stopping(standard_for(point.evaluator, self.tol))
        if self.variant is None:
            self.point = point = Iterate(point.evaluator, penalty, point.deadline)
            self.variant = start(point, solutions.nearest(None), stopping, self.options, monitor)
        else:
            point.repenalize(penalty)
            if point.deadline.has_passed():
                gap = bound(point)
                status = Status.SUCCESS if stopping.accepts(point, gap, is_final=True) else Status.TIME_LIMIT
                return conclude(point, status, gap, monitor)
            self.variant.restart(point, stopping)
            # At lam_max, a step could only put rounding error in place of a zero.
            if not self.history and stopping.proves_stall(point, self.variant.newton):
                return conclude(point, Status.SUCCESS, self.variant.finish(point), monitor)
            self._predict(lam)
        status = farsa(point, self.variant, self.options, monitor)
        return conclude(point, status, self.variant.finish(point), monitor)

    def _predict(self, lam: float) -> None:
        """Go on along the line through the last two solutions, where that lowers F.

        With a dense Hessian at hand, the first Newton step is a better guess at the same price.
        """
        point = self.point
        if len(self.history) < 2 or self.variant is None or self.variant.newton.lasts():
            return
        (earlier, before), (last, _) = self.history
        if earlier > last:
            length = min((last - lam) / (earlier - last), 2)
            y = point.subproblem(orthant=True).project(point.x - point.working.restrict(before), length)[0]
            if point.trial(y) < point.value:
                point.accept(1.0)

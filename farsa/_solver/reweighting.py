"""A path for MCP or SCAD. Each point ends a sequence of weighted lasso problems, which begins at the last.

Each of those has the penalty's tangent at the solution before it, so F falls. Algorithm 1 can solve them all.
With a dense Hessian, a kernel runs through many at once on the quadratic model of f.
"""

from math import ceil, inf, log, nan
from typing import NamedTuple

import numpy as np

from .._common.checks import Vector
from .._common.options import Options
from .._common.result import Result, Status
from .._kernels.concave import Concave
from .._kernels.dense import DenseHessian
from .._kernels.native import FunctionFailed
from .._kernels.standard import Standard
from .._penalty.l1 import Penalty
from .._tuning import (
    DOUBLE_ERROR,
    FEW_STEPS,
    KEPT_SHARE,
    LAST_DIGIT,
    LEAD_IN,
    LEAST_ADMITTED,
    MANY_STEPS,
    NEARNESS,
    ROUGH_SHARE,
    TIGHTEST_RTOL,
)
from .choice import Experience, Load
from .continuation import Continuation
from .curvature import Curvature, places_in
from .driver import farsa
from .iterate import Iterate
from .monitor import Monitor
from .solutions import Solutions
from .solve import DEFAULT_TOL, conclude, start
from .stopping import Stopping


class Shape(NamedTuple):
    """As in `Concave`."""

    knee: float
    rate: float


class Reweighting(Continuation):
    """The penalty applies to the coordinates times their `units`."""

    def __init__(
        self, point: Iterate, tol: float | None, options: Options, shape: Shape, units: Vector | None
    ) -> None:
        super().__init__(point, tol, options)
        self.shape = shape
        self.units = np.ones(self.base.size) if units is None else np.where(units, units, 1)
        tol = DEFAULT_TOL if tol is None else tol
        self.standard = Standard(tol, min(max(tol * tol, 10 * LAST_DIGIT), tol))
        load = Load(MANY_STEPS, KEPT_SHARE, KEPT_SHARE)
        self.curvature = Curvature(point.working, point.deadline, Experience(effort=inf), load)
        self.can_predict = options.subproblem == "auto" and point.evaluator.lane_cost < inf

    def solve_all(self, solutions: Solutions, max_iter: int) -> None:
        """After a point that shows that no later one can be found, it stands for them all."""
        point, status = self.point, Status.SUCCESS
        lams = self._lead_in(solutions)
        while solutions.pending:
            place, monitor = solutions.pending[0], Monitor(max_iter)
            self.lasso = self.base.times(lams.pop(0) if (is_early := bool(lams)) else solutions.lams[place])
            if status in (Status.SUCCESS, Status.ITERATION_LIMIT, Status.STALLED):
                try:
                    status = self._descend(monitor)
                except FunctionFailed:
                    status = Status.FUNCTION_FAILED
            if not is_early:
                fun = nan if status == Status.FUNCTION_FAILED else self._reweigh()
                result = Result(status=status, fun=fun, gap=None, nit=monitor.nit)
                solutions.add_result(place, result, point.working.expand(point.x))

    def _lead_in(self, solutions: Solutions) -> list[float]:
        """Place the point. Without a start, it comes down from lam_max by way of these values."""
        if solutions.start is not None and solutions.start[self.base.lam > 0].any():
            self.point.place(solutions.start, self.point.working.support(solutions.start))
            if self.point.value < inf:
                return []
        largest, first = self.lam_max(), solutions.lams[solutions.pending[0]]
        if not largest > first > 0:
            return []
        ratio, most = LEAD_IN
        return np.geomspace(largest, first, min(ceil(log(first / largest, ratio)), most) + 1)[1:-1].tolist()

    def _reweigh(self) -> float:
        """Give the point the penalty's tangent there. Returns F."""
        point, lasso, working = self.point, self.lasso, self.point.working
        self.concave = Concave(working.restrict(lasso.l1), working.restrict(self.units), *self.shape)
        l1 = lasso.l1.copy()
        l1[slice(None) if working.index is None else working.index] = self.concave.weights(point.x)
        point.repenalize(Penalty(l1, lasso.scale, lasso.l2, lasso.lower, lasso.upper))
        return self._value(point.x, point.smooth)

    def _value(self, x: Vector, smooth: float) -> float:
        l2 = self.point.working.penalty.l2
        return smooth + self.concave.value(x) + (0.0 if l2 is None else float((l2 * x * x).sum()) / 2)

    def _descend(self, monitor: Monitor) -> Status:
        """Until the point solves the problem with its own weights."""
        point, predictions = self.point, 0
        self._reweigh()
        self._admit(NEARNESS)
        while not self._is_stationary() or self._admit(1.0):
            if (status := monitor.interruption(point)) is not None:
                return status
            if predictions < 2 * FEW_STEPS and self._jump():
                monitor.nit, predictions = monitor.nit + 1, predictions + 1
                continue
            status, has_gained = self._solve_lasso(monitor)
            if not has_gained or status not in (Status.SUCCESS, Status.STALLED):
                return status
            predictions = 0
        return Status.SUCCESS

    def _is_stationary(self) -> bool:
        """An f that only tends to its floor has a measure as small as that, and is left to Algorithm 1."""
        point = self.point
        is_sound = self.can_predict and point.excess > self.standard.aim**0.5 * point.reference
        return is_sound and point.relative_measure <= self.standard.aim / 100

    def _admit(self, near: float) -> bool:
        """Tells whether the working set has changed, since a slope has passed this share of its weight."""
        point, working = self.point, self.point.working
        if (old := working.index) is None:
            return False
        found = working.survey(working.full_penalty.scores(point.full_gradient()), (near + 1) / 2)
        if not len(found.near):
            return False
        kept = working.penalty.support(point.x)
        most = max(LEAST_ADMITTED, len(kept))
        if (
            index := working.choose(working.survey(found.scores, NEARNESS), kept, NEARNESS / 2, most, most)[0]
        ) is None:
            return False
        point.refocus(index)
        if point.evaluator.curvature_rate == 0 and self.curvature.minimizer and self.curvature.index is old:
            self.curvature.follow(places_in(old, index))
        self._reweigh()
        return True

    def _jump(self) -> bool:
        """Move to a stationary point of the quadratic model, or towards it. Tells whether F has fallen."""
        point, curvature, penalty = self.point, self.curvature, self.point.working.penalty
        is_quadratic = point.evaluator.curvature_rate == 0
        if not self.can_predict:
            return False
        if (minimizer := curvature.minimizer) is None or curvature.index is not point.working.index:
            if (matrix := curvature.take(point.x, None if is_quadratic else point.state)) is None:
                return False
            minimizer = curvature.use(DenseHessian(matrix))
        minimizer.set_ridge(penalty.ridge(DOUBLE_ERROR))
        problem = point.subproblem(orthant=False)
        measure = point.measure
        value = self._value(point.x, point.smooth)
        least = self.standard.aim * point.size() / 1000 + (not is_quadratic) * (ROUGH_SHARE * measure) ** 2
        has_fallen = self._search(self.concave.descend(minimizer, problem, least), value, 0.5)
        if not (is_quadratic or (has_fallen and point.measure < TIGHTEST_RTOL * measure)):
            curvature.minimizer = None
        return has_fallen

    def _search(self, d: Vector, value: float, factor: float) -> bool:
        """Take the first of a few multiples of d at which F is below this value."""
        point, penalty = self.point, self.point.working.penalty
        for step in 1, factor, factor**2:
            y = point.x + step * d
            y = y if penalty.lower is None else y.clip(penalty.lower, penalty.upper)
            if self._value(y, point.trial(y) - penalty.value(y)) < value:
                point.accept(step)
                self._reweigh()
                return True
        return False

    def _solve_lasso(self, monitor: Monitor) -> tuple[Status, bool]:
        """By Algorithm 1, with the present weights. Also tells whether that was worth another round."""
        point, x, before = self.point, self.point.solution(), self.point.value
        variant = start(point, x, Stopping(self.standard), self.options, None)
        status = Status(conclude(point, farsa(point, variant, self.options, monitor), inf, monitor).status)
        has_gained = before - point.value > self.standard.aim * point.excess + LAST_DIGIT * abs(before)
        value, d = self._reweigh(), point.x - point.working.restrict(x)
        # The sequence converges linearly, and so its end lies further on.
        while has_gained and status == Status.SUCCESS and self._goes_on(d, value):
            value, d = self._value(point.x, point.smooth), 2 * d
        return status, has_gained

    def _goes_on(self, d: Vector, value: float) -> bool:
        problem = self.point.subproblem(orthant=True)
        return self._search(problem.project(d, 1.0)[0] - problem.x, value - LAST_DIGIT * abs(value), 0.3)

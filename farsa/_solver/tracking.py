"""Prediction along a path, for a run of values of lam at a time. The driver gets the points that this misses.

Each round evaluates f at the run's points in one pass, and proves what it can. The points that are left take
Newton's step, and predictions for new values fill the run. docs/algorithm.md has the method and its proof.
"""

from math import inf, sqrt

import numpy as np

from .._common.checks import Vector
from .._kernels.panel import LANES
from .._protocol import Batches
from .iterate import Iterate
from .solutions import Solutions
from .stopping import Stopping
from .working_groups import WorkingGroups
from .working_set import WorkingSet

# A run ends before lam falls to this share of its first value. With fewer points, the driver does better.
REACH, LEAST_POINTS = 0.35, 3
# A point that has taken so many steps goes to the driver.
MOST_STEPS = 10
# A prediction extrapolates by a polynomial through so many of the run's points.
NODES = 3
# The Hessian is in the way once a point has taken so many steps, or a step has this share of the last one's
# curvature. A run is cut short where a step has all of it, and then grows again by GROWTH points a round.
SLOW_STEPS, SLOW_RATE, GROWTH = 4, 0.4, 2


class Tracker:
    """`point` gives the evaluator, the deadline and the penalty for lam = 1. It is not moved."""

    def __init__(self, point: Iterate, batches: Batches, stopping: Stopping, solutions: Solutions) -> None:
        self.point, self.batches, self.solutions = point, batches, solutions
        kind = WorkingSet if point.full_penalty.is_separable else WorkingGroups
        self.working, self.length = kind(point, batches, stopping), LANES

    def _origin(self) -> Vector:
        origin = self.point.evaluator.origin()
        assert origin is not None  # An evaluator that offers batches has one.
        return origin

    def trace(self) -> None:
        """A quadratic f is its own model. With its whole Hessian, no point needs another pass."""
        solutions, evaluator, places = self.solutions, self.point.evaluator, self.solutions.pending
        origin = self._origin()
        if len(places) < LEAST_POINTS or not (model := self.working.whole_model(origin, len(places))):
            return
        evaluator.focus(None)
        value, gradient = evaluator.evaluate(origin), evaluator.accept()
        rows, (funs, gaps, slacks) = model.trace(origin, value, gradient, solutions.lams[places])
        if len(proven := np.flatnonzero(slacks >= 0)):
            places, rows = [places[k] for k in proven], rows[proven]
            nits = rows[:, self.point.full_penalty.lam > 0].any(axis=1)
            solutions.add(places, self.working.index, rows, funs[proven], gaps[proven], nits=nits)

    def start(self) -> bool:
        """Get ready to go on from the nearest solution. Tells whether that is worth a try."""
        self.length = LANES
        return len(self._run()) >= LEAST_POINTS and self.working.start(self.solutions.nearest(self._origin()))

    def follow(self) -> None:
        """After `start`, go on for as long as the points come out proven."""
        self._rounds()
        self.working.model = None  # The driver may need the memory.

    def _run(self) -> list[int]:
        run, lams = self.solutions.pending[: self.length], self.solutions.lams
        return [place for place in run if lams[place] > REACH * lams[run[0]]]

    def _rounds(self) -> None:
        working, run, first = self.working, self._run(), True
        steps_taken, last_curvatures, trouble = [0] * len(run), [inf] * len(run), 0
        while run and steps_taken[0] < MOST_STEPS and not self.point.deadline.has_passed():
            lams = self.solutions.lams[run]
            values, slopes = working.evaluate(lams, trouble > 0)
            if not abs(sum(values.tolist()[: len(run)])) < inf:
                return
            if first and REACH * working.least_lam(slopes) > lams[0]:
                return
            if (gradients := working.admit(slopes, lams, first)) is None:
                return
            del slopes  # The Hessian may need the memory.
            # A Hessian from the last point suits the next ones too. Trouble moves it towards the first.
            if not (model := working.model_at((len(run) - 1) >> trouble)):
                return
            steps, report = model.test(working.points, values, gradients, lams)
            left, curvatures = self._keep_proven(run, steps, report, steps_taken), report[3].tolist()
            rates = [curvatures[k] / (last_curvatures[k] or inf) for k in left]
            if trouble and left[:1] == [0] and rates[0] > 1:
                return  # Newton's steps grow even on a new Hessian, and need the driver's line search.
            trouble = (max(rates) > SLOW_RATE) + max(steps_taken[left[0]] + 1 - SLOW_STEPS, 0) if left else 0
            left = self._cut_short(left, rates)
            if run := self._run():
                nodes = 1 if first or self.batches.is_quadratic else NODES
                new = self.solutions.lams[run[len(left) :]]
                working.points = model.advance(working.points, gradients, lams, steps, left, new, nodes)
                steps_taken, first = [steps_taken[k] + 1 for k in left] + [1] * len(new), False
                last_curvatures = [curvatures[k] for k in left] + [inf] * len(new)
            del model  # Its matrices go before the next are made.

    def _cut_short(self, left: list[int], rates: list[float]) -> list[int]:
        """End the run before the first point whose steps do not shrink: it is too far from the Hessian."""
        lost = [i for i, rate in enumerate(rates) if not rate <= 1]
        if not lost or self.batches.is_quadratic:
            self.length = min(self.length + GROWTH, LANES)
            return left
        self.length = max(lost[0], LEAST_POINTS)
        return left[: max(lost[0], LEAST_POINTS - 1)]

    def _keep_proven(
        self, run: list[int], steps: Vector, report: Vector, steps_taken: list[int]
    ) -> list[int]:
        """Hand over the points whose proofs hold, and return the others' places in the run."""
        working, batches, lams = self.working, self.batches, self.solutions.lams
        funs, gaps, slacks, curvatures = report.tolist()
        # By Cauchy and Schwarz, a step tilts a slope by at most the root of its curvature and of H[j, j].
        hopeful = [
            k
            for k, place in enumerate(run)
            if curvatures[k] <= 2 * slacks[k]
            and sqrt(batches.peak * curvatures[k]) <= working.room * lams[place]
        ]
        deficits = {k: curvatures[k] / 2 for k in hopeful}
        if not batches.is_quadratic and (tilted := [k for k in hopeful if curvatures[k]]):
            ratios = batches.deficit_ratios(working.points, steps, tilted)
            deficits |= {k: ratio * curvatures[k] for k, ratio in zip(tilted, ratios, strict=True)}
        if done := [k for k in hopeful if deficits[k] <= slacks[k]]:
            found = [(run[k], funs[k], gaps[k] + deficits[k], steps_taken[k]) for k in done]
            places, funs, gaps, nits = map(list, zip(*found, strict=True))
            self.solutions.add(
                places, working.index, working.points.take(done, axis=1).T, funs, gaps, nits=nits
            )
        return [k for k in range(len(run)) if k not in done]

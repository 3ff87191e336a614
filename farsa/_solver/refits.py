"""Minima of f alone on several supports, in lanes that share their passes and a dense Hessian."""

from math import inf

import numpy as np

from .._common.checks import Index, Mask, Vector
from .._common.deadline import Deadline
from .._kernels.dense import DenseHessian
from .._kernels.panel import LANES
from .._penalty.l1 import Penalty
from .._protocol import Evaluator
from .._tuning import FEW_STEPS, MOST_DENSE, NOISE, SINGLE_ERROR, TIGHTEST_RTOL
from .choice import DENSE, Experience, Load
from .curvature import Curvature
from .solve import standard_for
from .working_set import WorkingSet

# A step with a greater ratio of its deficit may be one along an endless ray, on which F has no minimizer.
SAFE_RATIO = 0.75
# So may be one that leaves this share of what f had above its floor.
FADED = 1e-3


class Refits:
    """It finds those that Newton's method proves without trouble. Algorithm 1 has to get the others."""

    def __init__(self, evaluator: Evaluator, tol: float | None, deadline: Deadline) -> None:
        self.evaluator, self.deadline, self.standard = evaluator, deadline, standard_for(evaluator, tol)
        self.working = WorkingSet(evaluator, Penalty(np.zeros(len(evaluator.scale)), evaluator.scale))
        self.curvature = Curvature(self.working, deadline, Experience(DENSE, effort=inf), Load())

    def focus(self, index: Index) -> bool:
        """Tells whether it can serve supports among these coordinates."""
        has_proofs = self.evaluator.lane_cost < inf and self.evaluator.curvature_rate < inf
        if not (has_proofs and 0 < len(index) <= MOST_DENSE):
            return False
        if index is not self.working.index:
            self.working.focus(index)
            self.curvature.minimizer = None
        return True

    def solve(self, supports: Mask, start: Vector) -> list[tuple[Vector, float, float, int]]:
        """For the first few rows of `supports`: x, f, the gap and the steps. They begin at the `start`."""
        evaluator, scale, count = self.evaluator, self.working.penalty.scale, len(supports)
        penalties = [Penalty(np.where(own, 0.0, inf), scale) for own in supports]
        points, steps = np.zeros((2, len(scale), LANES))
        points[:, :count] = start[:, None] * supports.T
        found: dict[int, tuple[Vector, float, float, int]] = {}
        least, curvatures, first = np.full(LANES, inf), np.full(LANES, inf), None
        for nit in range(2 * FEW_STEPS):
            if not (left := [k for k in range(count) if k not in found]) or self.deadline.has_passed():
                break
            values, gradients = evaluator.on_working_set(points)
            excess, before = values - evaluator.floor.value, curvatures.copy()
            first, has_risen = excess if first is None else first, ~(values <= least + NOISE * abs(least))
            points[:, has_risen] -= steps[:, has_risen]  # They take half of their last step.
            steps[:, has_risen] /= 2
            stepping = [k for k in left if not has_risen[k]]
            for k in stepping:
                x, slopes = points[:, k].copy(), gradients[:, k].copy()
                d = self._step(penalties[k], x, slopes, points[:, stepping[len(stepping) // 2]])
                if d is None or (evaluator.curvature_rate and excess[k] < FADED * first[k]):
                    count, stepping = k, stepping[: stepping.index(k)]
                    break
                steps[:, k], least[k], curvatures[k] = d, values[k], abs((slopes * d).sum())
            hopeful = [
                k for k in stepping if self.standard.accepts(curvatures[k] / 2, values[k], excess[k], 0)
            ]
            for k, ratio in zip(hopeful, self._ratios(points, steps, hopeful), strict=True):
                gap = ratio * curvatures[k] + NOISE * abs(values[k])
                if ratio <= SAFE_RATIO and self.standard.accepts(gap, values[k], excess[k], 0):
                    found[k], steps[:, k] = (points[:, k].copy(), values[k], gap, nit), 0
                elif ratio > SAFE_RATIO:
                    before[k] = 0  # Only a nearer Hessian can prove it.
            points += steps
            if evaluator.curvature_rate and (curvatures > TIGHTEST_RTOL**2 * before)[stepping].any():
                self.curvature.minimizer = None
        return [found[k] for k in range(min(set(range(LANES + 1)) - found.keys()))]

    def _step(self, penalty: Penalty, x: Vector, slopes: Vector, near: Vector) -> Vector | None:
        """Newton's, unless columns are too nearly dependent for a proof. A new Hessian is taken `near` x."""
        if (minimizer := self.curvature.minimizer) is None:
            matrix = self.curvature.take(near.copy(), None)
            minimizer = self.curvature.use(None if matrix is None else DenseHessian(matrix))
        d, dense = minimizer.solve(penalty.subproblem(x, slopes, False), 0.0), minimizer.hessian
        assert isinstance(dense, DenseHessian)
        inflation = dense.inflation() * len(x) * self.evaluator.cancellation
        return d if inflation * SINGLE_ERROR < 1 and np.isfinite(d).all() else None

    def _ratios(self, points: Vector, steps: Vector, lanes: list[int]) -> list[float]:
        if not lanes:
            return []
        drifts = points.take(lanes, axis=1) - self.curvature.x[:, None]
        return self.curvature.hessian.deficit_ratios(drifts, steps.take(lanes, axis=1))[0]

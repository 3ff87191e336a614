"""The working set under a group penalty. It holds whole groups, and needs no dense Hessian."""

from math import inf
from typing import Any, cast

import numpy as np

from .._common.checks import Index, Vector
from .._kernels.blocks import BlockDescent
from .._kernels.dense_blocks import DenseBlocks
from .._kernels.faces import MovingHessian
from .._kernels.minimizer import Minimizer
from .._kernels.penalty import WeightedL1
from .._kernels.runs import RunModel
from .._kernels.selection import clearance, group_pulls, in_doubt
from .._penalty.groups import GroupPenalty
from .._protocol import Batches
from .iterate import Iterate
from .stopping import Stopping
from .working_set import MOST_WORKING, Slopes, WorkingSet, is_well_conditioned

# About the sweeps of a round. On a matrix, each takes so many nanoseconds an entry, with Newton's steps.
SWEEPS, MATRIX_ENTRY = 60, 1.0


class WorkingGroups(WorkingSet):
    """All of a group's coordinates have its score, which is already a share of its lam."""

    penalty: GroupPenalty
    # A norm varies less than one slope does, and a point that lacks a group is dear to mend.
    near, far, ahead = 0.97, 0.92, 0.9
    by_columns = False  # whether sweeps on the columns cost less than a dense Hessian
    sweeps: float = SWEEPS  # those that a round takes on the columns

    def __init__(self, point: Iterate, batches: Batches, stopping: Stopping) -> None:
        super().__init__(point, batches, stopping)
        ones = np.ones(self.penalty.size)
        self.unit, self.reaches = WeightedL1(ones, ones, None, None, None), self._dual_norms(self.magnitudes)

    def _dual_norms(self, slopes: Vector) -> Vector:
        return self.penalty.whole.dual_norms(slopes)[self.penalty.shape.ids]

    def _choose_method(self) -> bool:
        size, sweep = len(self.index), self.batches.block_sweep_cost(self.penalty.whole)
        dense = self.batches.hessian_cost() + SWEEPS * MATRIX_ENTRY * size**2 if size <= MOST_WORKING else inf
        self.by_columns = self.sweeps * sweep < dense
        return self.by_columns or dense < inf

    def evaluate(self, lams: Vector, struggling: bool) -> tuple[Vector, Slopes]:
        """Where sweeps on the columns have crawled, a dense Hessian may cost less after all."""
        if self.by_columns and self.model and self.age == 0:
            self.sweeps = max(self.sweeps, cast(BlockDescent, self.model.solver).all_sweeps)
            self._choose_method()
            self.model = self.model if self.by_columns else None
        return super().evaluate(lams, struggling)

    def _in_doubt(self, scores: Vector) -> Index:
        scores[:] = self._dual_norms(scores)
        return in_doubt(self.unit, scores, self.index, self.near)

    def _score(self, slopes: Slopes, lams: Vector, ahead: float) -> None:
        read, gradients, scores = slopes
        places = None
        if read is not None:
            places = np.full(len(scores), -1)
            places[read] = np.arange(len(read))
        group_pulls(self.penalty.whole, gradients, lams, ahead, places, scores)
        nonzero = self.penalty.completed(self.index[self.points.any(axis=1)])
        scores[nonzero] = np.maximum(scores[nonzero], self.near)

    def _clearance(self, scores: Vector) -> float:
        return clearance(self.unit, self.index, scores, self.reaches)

    def _moved(self, earlier: Minimizer, places: Index) -> RunModel | None:
        if not self.by_columns:
            return super()._moved(earlier, places)
        if not self.batches.is_quadratic or not (model := self._new_model(self.points[:, 0].copy())):
            return None
        cast(BlockDescent, model.solver).take_over(cast(BlockDescent, earlier), places)
        return model

    def _new_solver(self, x: Vector, penalty: Any) -> Minimizer | None:
        if not self.by_columns:
            return super()._new_solver(x, penalty)
        solver = self.batches.blocks(x, penalty.whole)
        return solver if len(block := solver.free_block()) < 2 or is_well_conditioned(block) else None

    def _solver_on(self, hessian: MovingHessian, penalty: Any) -> Minimizer:
        return DenseBlocks(hessian, penalty.whole)

    def _model(self, solver: Minimizer, penalty: Any) -> RunModel:
        return self._run_model(solver, penalty.whole, penalty, self.penalty.base)

"""A model on a cluster at several points in one round trip. No question relies on an earlier one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._common.checks import Index, Vector
from .._kernels.panel import LANES
from .._models.batches import ModelBatches
from .._models.evaluator import ModelEvaluator
from .._models.gram import gram_method
from .shares import Share, aligned, same
from .tasks import Answer, Blocks, RowBlock, gather


class DistributedBatches(ModelBatches):
    """`trip_cost` is that of the evaluator, which sums these `shares`."""

    def __init__(
        self,
        evaluator: ModelEvaluator,
        matrix: Blocks,
        shares: list[Any],
        trip_cost: Callable[[float, int], float],
    ) -> None:
        super().__init__(evaluator)
        self.matrix, self.shares, self.trip_cost = matrix, shares, trip_cost
        self.cost = trip_cost(self.n_outputs * matrix.pass_cost(matrix.entries), LANES * self.size)

    def _task(self, question: Callable[..., Any], table: Vector) -> Callable[..., Any]:
        return partial(question, self.working, table)

    def focus(self, working: Index) -> None:
        self.working = working

    def values(self, points: Vector) -> Vector:
        return self.matrix.total(self._task(values, points), LANES, self.shares)[0]

    def evaluate(self, points: Vector) -> tuple[Vector, Vector]:
        sums, gradients = self.matrix.total(self._task(evaluate, points), LANES * self.size, self.shares)
        return sums, gradients

    def hessian_cost(self, *, whole: bool = False) -> float:
        matrix, size = self.matrix, self.size if whole else len(self.working)
        entries = matrix.entries * min(size / matrix.n_cols, self.n_outputs)
        return self.trip_cost(
            matrix.n_rows * gram_method(matrix, size, entries, self.design, False)[1], size**2
        )

    def hessian(self, x: Vector) -> Vector:
        self.move_anchor(x)
        matrix, peaks = self.matrix.total(
            self._task(partial(hessian, len(self.shares)), x),
            len(x) ** 2,
            self.shares,
            range(len(self.shares)),
        )
        self.peak = float(peaks.max())
        return matrix

    def spreads(self, steps: Vector) -> Vector:
        return np.max(gather(self.matrix.map(self._task(spreads, steps), self.shares)), axis=0)


# What follows runs on the workers.


def ask(working: Index, block: RowBlock, share: Share, question: Callable[[ModelBatches], Any]) -> Any:
    """While a block's batches are in use, they are out of other threads' reach."""
    owner, batches = block.cache.pop("batches", (None, None))
    if owner is not share:
        batches = share.evaluator(block.matrix, plain=False).for_tables()
    if owner is not share or not same(batches.working, working):
        batches.focus(aligned(working))
    answer = question(batches)
    block.cache["batches"] = share, batches
    return answer


def values(working: Index, points: Vector, block: RowBlock, share: Share) -> Answer:
    return ask(working, block, share, lambda f: (share.weight * f.values(aligned(points)),))


def evaluate(working: Index, points: Vector, block: RowBlock, share: Share) -> Answer:
    return ask(
        working, block, share, lambda f: tuple(share.weight * part for part in f.evaluate(aligned(points)))
    )


def hessian(count: int, working: Index, x: Vector, block: RowBlock, share: Share, number: int) -> Answer:
    """Each block has a place of its own for its peak, since answers are summed."""
    matrix, peak = ask(working, block, share, lambda f: (f.hessian(aligned(x)), f.peak))
    return share.weight * matrix, np.where(np.arange(count) == number, peak, 0.0)


def spreads(working: Index, steps: Vector, block: RowBlock, share: Share) -> Vector:
    return np.asarray(ask(working, block, share, lambda f: f.spreads(aligned(steps))))

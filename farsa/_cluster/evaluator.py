"""A linear model on a cluster: a weighted sum of one ordinary evaluator for each block of rows.

Each question to the blocks says all that its answer depends on. A block keeps its evaluator only to save
work, and gives the same bits without it.
"""

from collections.abc import Callable
from functools import partial
from math import isfinite
from typing import Any, NamedTuple, cast

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import Matrix
from .._models.curvature import SAMPLE_ROWS_PER_COLUMN, RowHessian
from .._models.design import Design
from .._models.evaluator import Loss, ModelEvaluator
from .._models.gram import gram_method
from .._protocol import Block, Hessian, ProofHessian
from .batches import DistributedBatches
from .shares import Share, aligned, same
from .tasks import Answer, Blocks, RowBlock

# Nanoseconds, measured on loopback: for a round trip, for each of its tasks, and for each float of an answer.
TRIP, TASK, FLOAT = 2e7, 3e6, 12.0


class Curvature(NamedTuple):
    """Names a Hessian: its point, and the effort and the draw of an estimate, or None for all rows."""

    x: Vector
    estimate: tuple[int, int] | None


class Summand:
    """A block's evaluator on some candidates, moved to whichever point a question names."""

    def __init__(self, matrix: Matrix, share: Share, plain: bool, candidates: Index | None) -> None:
        self.share, self.plain, self.evaluator = share, plain, share.evaluator(matrix, plain)
        self.evaluator.focus(aligned(candidates))
        self.x: Vector | None = None
        self.curvature: Curvature | None = None

    def serves(self, share: Share, plain: bool, candidates: Index | None) -> bool:
        return self.share is share and self.plain == plain and same(self.evaluator.candidates, candidates)

    def evaluate(self, x: Vector) -> Answer:
        if not same(self.x, x):
            self.x = aligned(x)
            self.value = self.evaluator.evaluate(self.x)
            self.gradient = self.evaluator.accept() if isfinite(self.value) else np.zeros(len(x))
        return self.value, self.gradient

    def full_gradient(self, x: Vector) -> Answer:
        self.evaluate(x)
        return (self.evaluator.full_gradient(),)

    def _hessian(self, at: Curvature) -> Hessian:
        last = self.curvature
        if last is None or last.estimate != at.estimate or not same(last.x, at.x):
            self._take(at)
        return self.hessian

    def _take(self, at: Curvature) -> Block | None:
        self.evaluate(at.x)
        self.hessian, block = self.evaluator.hessian(), None
        if at.estimate is not None:
            effort, self.evaluator.draws = at.estimate
            self.hessian = (block := self.hessian.block(effort)).hessian
        self.operator, self.curvature = self.hessian.operator(), at  # This fixes the rows' weights.
        return block

    def product(self, at: Curvature, v: Vector) -> Answer:
        self._hessian(at)
        return (self.operator.product(aligned(v)),)

    def diagonal(self, at: Curvature) -> Answer:
        return (self._hessian(at).diagonal(),)

    def gram(self, at: Curvature) -> Answer:
        """With a 1 if it is an estimate, so that the sum has the weight of the blocks that estimate."""
        block = cast(Block, self._take(at))
        return block.matrix, block.error, float(not block.exact), block.hessian.for_proofs().deficit_ratio

    def minorant(self, at: Curvature, x: Vector, d: Vector) -> Answer:
        """One block cannot tell which slopes stay within lam, so it gives the tilt of all columns."""
        hessian = self._hessian(at)
        self.evaluate(x)
        return hessian.for_proofs().minorant(aligned(d), np.zeros(len(self.evaluator.scale)))


def answer(
    plain: bool, candidates: Any, question: Callable[..., Answer], block: RowBlock, share: Share
) -> Answer:
    """The task that runs on a worker. While a summand is in use it is out of other threads' reach."""
    summand = block.cache.pop("summand", None)
    if summand is None or not summand.serves(share, plain, candidates):
        del summand  # Its copy of some columns goes before the next is made.
        summand = Summand(block.matrix, share, plain, candidates)
    entries = question(summand)
    block.cache["summand"] = summand
    return tuple(share.weight * entry for entry in entries)


class DistributedEvaluator(ModelEvaluator):
    """The client's side. Each value comes with its gradient, in one round trip."""

    def __init__(self, matrix: Blocks, shares: list[Any], loss: Loss, design: Design, plain: bool) -> None:
        super().__init__(loss, design.plain() if plain else design, matrix.n_rows)
        self.matrix, self.shares, self.plain = matrix, shares, plain
        self.x, work = np.zeros(len(self.scale)), self.n_outputs * matrix.pass_cost(matrix.entries) / 2
        self.full_cost = self.trip_cost(work, len(self.x))
        self._full_gradient: Vector | None = None
        self.focus(None)

    def trip_cost(self, work: float, floats: int) -> float:
        """Of a question that takes `work` in all, and gets so many `floats` from each block."""
        return TRIP + work / self.matrix.n_threads + len(self.shares) * (TASK + FLOAT * floats)

    def ask(self, floats: int, method: Callable[..., Answer], **arguments: Any) -> Answer:
        task = partial(answer, self.plain, self.candidates, partial(method, **arguments))
        return self.matrix.total(task, floats, self.shares)

    def focus(self, candidates: Index | None) -> None:
        x, matrix, self.limits.radii = self.expand(self.x), self.matrix, None
        self.x, self.candidates = x if candidates is None else x[candidates], candidates
        #: The entries of X that the candidates have, for all outputs together.
        self.entries = self.n_outputs * matrix.entries
        if candidates is not None:
            features = candidates[candidates < self.n_outputs * matrix.n_cols] % matrix.n_cols
            self.entries = matrix.count(features)
            self.limit_rare_columns(matrix, features, len(candidates))
        self.cost = self.trip_cost(matrix.pass_cost(self.entries), len(self.x))

    def evaluate(self, y: Vector, fraction: float | None = None) -> float:
        self._trial = y.copy()
        value, self._trial_gradient = self.ask(len(y), Summand.evaluate, x=self._trial)
        return float(value)

    def accept(self) -> Vector:
        self.x = self._trial
        self._full_gradient = self._trial_gradient if self.candidates is None else None
        return self._trial_gradient

    def full_gradient(self) -> Vector:
        if self._full_gradient is None:
            self._full_gradient = self.ask(len(self.scale), Summand.full_gradient, x=self.x)[0]
        return self._full_gradient

    def hessian(self) -> Hessian:
        return DistributedHessian(self)

    def for_tables(self) -> DistributedBatches:
        return DistributedBatches(self, self.matrix, self.shares, self.trip_cost)


class DistributedHessian(ProofHessian):
    """It offers no sweeps, which would take a round trip for each coordinate."""

    deficit_ratio = RowHessian.deficit_ratio

    def __init__(self, evaluator: DistributedEvaluator) -> None:
        self.evaluator, self.size, self.at = evaluator, len(evaluator.x), Curvature(evaluator.x, None)
        matrix = evaluator.matrix
        row_cost = gram_method(matrix, self.size, evaluator.entries, evaluator.design)[1]
        rows = min(matrix.n_rows, SAMPLE_ROWS_PER_COLUMN * self.size * len(evaluator.shares))
        self.product_cost = evaluator.cost
        self.block_cost = evaluator.trip_cost(rows * row_cost, self.size**2)

    def product(self, v: Vector) -> Vector:
        return self.evaluator.ask(self.size, Summand.product, at=self.at, v=v)[0]

    def diagonal(self) -> Vector:
        return self.evaluator.ask(self.size, Summand.diagonal, at=self.at)[0]

    def block(self, effort: int) -> Block:
        """Each summand decides whether to sample its rows, so only the answer shows how good the sum is."""
        self.evaluator.draws += 1
        self.at = Curvature(self.at.x, (effort, self.evaluator.draws))
        matrix, error, estimated, ratio = self.evaluator.ask(self.size**2, Summand.gram, at=self.at)
        self.deficit_ratio = float(ratio)
        return Block(matrix, self, float(error), bool(estimated == 0))

    def minorant(self, d: Vector, lam: Vector) -> tuple[Vector, float]:
        tilt, deficit = self.evaluator.ask(len(lam), Summand.minorant, at=self.at, x=self.evaluator.x, d=d)
        return tilt, float(deficit)

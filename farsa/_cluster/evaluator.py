"""A linear model on a cluster: a weighted sum of one ordinary evaluator for each block of rows.

Each question to the blocks says all that its answer depends on. A block keeps its evaluator only to save
work, and gives the same bits without it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import Matrix
from .._kernels.operators import Operator
from .._kernels.panel import LANES
from .._models.design import Design
from .._models.evaluator import DesignEvaluator
from .._models.gram import EXACT, gram_method
from .._models.loss import Loss
from .._models.row_sums import RowHessian
from .._protocol import Floor, Hessian, expanded, restricted
from .._tuning import FLOAT, ROWS_PER_COLUMN, TASK, TRIP
from .shares import Share, aligned, same
from .tasks import Answer, Blocks, RowBlock, gather


class Where(NamedTuple):
    """Names a Hessian: its point, and the effort and the draw of an estimate, or None for all rows."""

    x: Vector
    estimate: tuple[float, int] | None


class Summand:
    """A block's evaluator on a working set, at whichever point a question names."""

    def __init__(self, matrix: Matrix, share: Share, plain: bool) -> None:
        self.share, self.plain, self.evaluator = share, plain, share.evaluator(matrix, plain)
        self.x: Vector | None = None
        self.where: Where | None = None

    def focus(self, working: Index | None) -> None:
        if not same(self.evaluator.working, working):
            self.evaluator.focus(aligned(working))
            self.x = self.where = None

    def _state(self, x: Vector) -> Any:
        if not same(self.x, x):
            self.x = aligned(x)
            self.state = self.evaluator.evaluate(self.x)[1]
        return self.state

    def evaluate(self, x: Vector, everywhere: bool) -> Answer:
        state, evaluator = self._state(x), self.evaluator
        if x.ndim == 1 and not state.value < inf:
            return state.value, np.zeros(len(evaluator.scale) if everywhere else len(x))
        return state.value, evaluator.gradient(state, None if everywhere else evaluator.working)

    def values(self, x: Vector) -> Answer:
        return (self.evaluator.values(aligned(x)),)

    def _hessian(self, at: Where) -> Hessian:
        if (last := self.where) is None or last.estimate != at.estimate or not same(last.x, at.x):
            self._take(at)
        return self.hessian

    def _take(self, at: Where) -> Any:
        """Only a matrix can turn the Hessian into an estimate, or give it an anchor."""
        self.hessian, self.where = self.evaluator.hessian(at.x, self._state(at.x)), at
        if at.estimate is None:
            return None
        effort, self.evaluator.draws = at.estimate
        return self.hessian.matrix(effort)

    def product(self, at: Where, v: Vector) -> Answer:
        operator = self._hessian(at).operator()
        return ((operator.product if v.ndim == 1 else operator.lane_products)(aligned(v)),)

    def diagonal(self, at: Where) -> Answer:
        return (self._hessian(at).diagonal(),)

    def matrix(self, at: Where) -> Answer:
        """With a 1 if it is an estimate, so that the sum has the weight of the blocks that estimate."""
        matrix = self._take(at)
        return matrix, self.hessian.error, float(not self.hessian.is_exact), self.hessian.deficit_ratio

    def minorant(self, at: Where, x: Vector, d: Vector) -> Answer:
        """One block cannot tell which slopes stay within lam, so it gives the change in all."""
        hessian, l1 = self._hessian(at), np.zeros(len(self.evaluator.scale))
        return hessian.minorant(aligned(x), self._state(x), aligned(d), l1)

    def deficit_ratios(self, at: Where, drifts: Vector, steps: Vector) -> Vector:
        return np.append(*self._hessian(at).deficit_ratios(aligned(drifts), aligned(steps)))


def answer(plain: bool, working: Any, question: Callable[..., Any], block: RowBlock, share: Share) -> Any:
    """The task that runs on a worker. While a summand is in use it is out of other threads' reach."""
    summand = block.cache.pop("summand", None)
    if summand is None or summand.share is not share or summand.plain != plain:
        del summand  # Its copy of some columns goes before the next is made.
        summand = Summand(block.matrix, share, plain)
    summand.focus(working)
    found = question(summand)
    block.cache["summand"] = summand
    return tuple(share.weight * entry for entry in found) if isinstance(found, tuple) else found


@dataclass
class State:
    x: Vector
    working: Index | None  # that of x
    gradient: Vector
    index: Index | None  # that of the gradient


class DistributedEvaluator(DesignEvaluator):
    """The client's side. Each value comes with its gradient, in one round trip."""

    matrix: Blocks

    def __init__(
        self, matrix: Blocks, shares: list[Any], loss: Loss, floor: Floor, design: Design, plain: bool
    ) -> None:
        super().__init__(matrix, loss, floor, design.plain() if plain else design)
        self.shares, self.plain, work = shares, plain, loss.n_outputs * matrix.pass_cost(matrix.entries)
        self.full_cost = self.trip_cost(work / 2, len(self.scale))
        if self.curvature_rate < inf and self.design.shifts is None:
            self.lane_cost = self.trip_cost(work, LANES * len(self.scale))
        self.focus(None)

    def trip_cost(self, work: float, floats: int) -> float:
        """Of a question that takes `work` in all, and gets so many `floats` from each block."""
        return TRIP + work / self.matrix.n_threads + len(self.shares) * (TASK + FLOAT * floats)

    def task(self, method: Callable[..., Any], **arguments: Any) -> Callable[..., Any]:
        return partial(answer, self.plain, self.working, partial(method, **arguments))

    def ask(self, floats: int, method: Callable[..., Answer], **arguments: Any) -> Answer:
        return self.matrix.total(self.task(method, **arguments), floats, self.shares)

    def moved(self, x: Vector, working: Index | None) -> Vector:
        """A point on an earlier working set, on the present one."""
        return (
            x if working is self.working else restricted(expanded(x, working, len(self.scale)), self.working)
        )

    def focus(self, working: Index | None) -> None:
        super().focus(working)
        self.cost = self.trip_cost(self.matrix.pass_cost(self.entries), self.size)

    def evaluate(self, x: Vector) -> tuple[Any, State]:
        floats = len(x) if x.ndim == 1 else LANES * len(self.scale)
        value, gradient = self.ask(floats, Summand.evaluate, x=(x := x.copy()), everywhere=x.ndim > 1)
        if x.ndim > 1:
            return value, State(x, self.working, gradient, None)
        return float(value), State(x, self.working, gradient, self.working)

    def values(self, points: Vector) -> Vector:
        return self.ask(LANES, Summand.values, x=points)[0]

    def gradient(self, state: State, index: Index | None) -> Vector:
        if not (state.index is None or state.index is index):
            x = self.moved(state.x, state.working)
            state.gradient = self.ask(len(self.scale), Summand.evaluate, x=x, everywhere=True)[1]
            state.index = None
        return state.gradient if state.index is index else restricted(state.gradient, index)

    def hessian(self, x: Vector, state: State | None) -> Hessian:
        return DistributedHessian(self, x)


class DistributedHessian(Hessian):
    """It offers no sweeps, which would take a round trip for each coordinate."""

    deficit_ratio = RowHessian.deficit_ratio
    estimate: tuple[float, int] | None = None

    def __init__(self, evaluator: DistributedEvaluator, x: Vector) -> None:
        self.evaluator, self.x, self.working = evaluator, x, evaluator.working
        self.product_cost = evaluator.cost

    def _at(self) -> Where:
        return Where(self.evaluator.moved(self.x, self.working), self.estimate)

    def product(self, v: Vector) -> Vector:
        return self.evaluator.ask(v.size, Summand.product, at=self._at(), v=v)[0]

    def operator(self) -> Operator:
        return Operator(self.evaluator.size, self.product)

    def diagonal(self) -> Vector:
        return self.evaluator.ask(self.evaluator.size, Summand.diagonal, at=self._at())[0]

    def matrix_cost(self, effort: float) -> float:
        evaluator, matrix, size = self.evaluator, self.evaluator.matrix, self.evaluator.size
        row_cost = gram_method(matrix, size, evaluator.entries, evaluator.design, effort < EXACT)[1]
        sampled = ROWS_PER_COLUMN * size * len(evaluator.shares) if effort < inf else inf
        return evaluator.trip_cost(min(matrix.n_rows, sampled) * row_cost, size**2)

    def matrix(self, effort: float) -> Vector:
        """Each summand decides whether to sample its rows, so only the answer shows how good the sum is."""
        self.evaluator.draws += 1
        self.estimate = effort, self.evaluator.draws
        matrix, error, estimated, ratio = self.evaluator.ask(
            self.evaluator.size**2, Summand.matrix, at=self._at()
        )
        self.error, self.is_exact, self.deficit_ratio = float(error), bool(estimated == 0), float(ratio)
        return matrix

    def minorant(self, x: Vector, state: State, d: Vector, l1: Vector) -> tuple[float, Vector]:
        deficit, change = self.evaluator.ask(len(l1), Summand.minorant, at=self._at(), x=x, d=d)
        return float(deficit), change

    def deficit_ratios(self, drifts: Vector, steps: Vector) -> tuple[list[float], float]:
        """The greatest of the blocks' holds for their sum."""
        if (evaluator := self.evaluator).curvature_rate == 0:
            return [0.5] * steps.shape[1], 1.0
        task = evaluator.task(Summand.deficit_ratios, at=self._at(), drifts=drifts, steps=steps)
        *ratios, peak = np.max(gather(evaluator.matrix.map(task, evaluator.shares)), axis=0).tolist()
        return ratios, peak

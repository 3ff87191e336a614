"""A loss, summed over some rows, as a function of their margins; and its Hessian in the coefficients.

Margins have an entry for each row. Several outputs add a first axis, and lanes a last one.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import exp, inf
from typing import Any

import numpy as np

from .._common.checks import Index, Vector
from .._common.lazy import lazy
from .._data.rows import Rows
from .._kernels.lane_copy import LaneCopy
from .._kernels.lane_sweeps import LaneSweeps
from .._kernels.minimizer import Minimizer
from .._kernels.operators import Operator, dot
from .._kernels.panel import LANES
from .._kernels.rowwise import row_ratios
from .._kernels.ties import Ties
from .._protocol import Hessian, restricted
from .._tuning import CODED_ENTRY, LANE_ENTRIES, LANE_VISIT, OVERHEAD, USUAL_SWEEPS
from .gram import can_sweep, has_wide_groups
from .loss import Loss

BOTH_HALVES = list(np.arange(2 * LANES).reshape(2, LANES))


@dataclass(slots=True)
class State:
    """The loss at one point, or in lanes."""

    value: Any
    detail: Any  # what its Hessian needs
    slopes: Any  # of the rows, weighted, if they are kept
    gradient: Any = None  # on `index`, once it is known
    index: Index | None = None
    is_screened: bool = False


class LossSum(ABC):
    """A subclass that ties margins together gives `at`."""

    #: Nanoseconds for a margin, in all lanes.
    lane_row_cost = 50
    hessian: type["ModelHessian"]
    #: As in `Evaluator`; the first counts only if the loss has no `curvature_rate`.
    has_kinks, trouble = True, ""

    def __init__(self, loss: Loss, rows: Rows, n_threads: int) -> None:
        self.loss, self.rows = loss, rows
        self.offset = None if rows.offset is None else np.ascontiguousarray(rows.offset.T)

    def at(self, margins: Vector, *, in_lanes: bool) -> tuple[Any, Any]:
        """The value, and for one point its detail. The margins become slopes."""
        raise NotImplementedError

    def margins(self, panel: Any, x: Vector) -> Vector:
        margins = panel.product(x)
        if self.offset is not None:
            margins += self.offset if x.ndim == 1 else self.offset[..., None]
        return margins

    def evaluate(self, panel: Any, x: Vector, back: Any, keeps_slopes: bool) -> State:
        """The gradient will be asked for on the panel `back`; or on any, if it `keeps_slopes`."""
        return self.state_at(self.margins(panel, x), in_lanes=x.ndim > 1)

    def state_at(self, margins: Vector, *, in_lanes: bool) -> State:
        if not (in_lanes or np.isfinite(margins).all()):
            return State(inf, None, margins)
        return State(*self.at(margins, in_lanes=in_lanes), margins)

    def detail(self, panel: Any, x: Vector) -> Any:
        return self.evaluate(panel, x, None, False).detail

    def gradient(self, panel: Any, state: State) -> Vector:
        return panel.transposed_product(state.slopes)

    def improve(self) -> bool:
        """As `Evaluator.improve_hessians`."""
        return False


class ModelHessian(Hessian):
    """On the working set of a `ModelEvaluator`. A subclass gives the loss's Hessian in the margins."""

    ties_margins = True  # whether the loss of one depends on others
    ignores_shifts = False  # of all margins
    swept_row_cost = 3  # nanoseconds for a margin, in a sweep in lanes

    def __init__(self, evaluator: Any, x: Vector, state: State | None) -> None:
        self.evaluator, self.x, self.is_at_state = evaluator, x, state is not None
        if state is not None:
            self.detail = state.detail

    @lazy
    def detail(self) -> Any:
        return self.evaluator.sum.detail(self.evaluator.panel, self.x)

    @property
    def product_cost(self) -> float:  # type: ignore[override]
        return self.evaluator.cost

    @abstractmethod
    def _plan(self, effort: float) -> tuple[Any, ...]:
        """The cost of a matrix on this working set, and then how it is to be formed."""

    def plan(self, effort: float) -> tuple[Any, ...]:
        plans = self.evaluator.plans
        return plans.get(effort) or plans.setdefault(effort, self._plan(effort))

    def matrix_cost(self, effort: float) -> float:
        return self.plan(effort)[0]

    def multiply_margins(self, changes: Vector) -> None:
        """Multiply changes in the margins by the loss's Hessian, in place."""
        raise NotImplementedError

    @abstractmethod
    def curvatures(self) -> Vector:
        """For each output, weights of the rows whose Gram matrix has at least the Hessian's diagonal."""

    def sweeps_coded(self, penalty: Any) -> bool:
        """Then sweeps in lanes serve one problem too, since they need no copy as floats."""
        return bool(penalty.is_separable and not self.evaluator.panels.is_native)

    def has_lane_sweeps(self, penalty: Any) -> bool:
        evaluator = self.evaluator
        is_plain = penalty.is_separable or (evaluator.loss.n_outputs == 1 and penalty.lower is None)
        return is_plain and can_sweep(evaluator, penalty) and evaluator.matrix.n_rows < 2**31

    def sweep_cost(self, penalty: Any, in_lanes: bool) -> float:
        """That of `LaneSweeps`. One problem has to bear it alone, and their set-up too."""
        evaluator, matrix = self.evaluator, self.evaluator.matrix
        if not self.has_lane_sweeps(penalty):
            return inf
        rows = evaluator.loss.n_outputs * matrix.n_rows * self.swept_row_cost
        entry = CODED_ENTRY if self.sweeps_coded(penalty) else LANE_ENTRIES[matrix.sparse]
        cost = evaluator.entries * entry + LANE_VISIT * evaluator.size
        cost = cost * (1 if penalty.is_separable else 2) + rows
        return cost / LANES if in_lanes else 2 * (cost + evaluator.loss.n_outputs * OVERHEAD / USUAL_SWEEPS)

    def lane_sweeps(self, penalty: Any, panels: list[Any], weights: Vector, ties: Ties | None) -> Minimizer:
        """`panels` are by columns, one for each output."""
        design, features = self.evaluator.design, self.evaluator.features
        if features is None and len(panels) > 1:
            features = np.tile(np.arange(len(design.means)), len(panels))
        means, scales = (restricted(v[: len(design.means)], features) for v in (design.means, design.scale))
        is_centred = design.intercept or self.ignores_shifts
        groups = None if penalty.is_separable else penalty
        most = weights if self.x.ndim == 1 else np.maximum.reduce(list(weights.T))
        copy, alike = LaneCopy(panels, most, means, scales, is_centred, groups), None
        if self.x.ndim > 1:
            copy.weigh(weights / most.clip(1e-300)[:, None])
        if (
            groups
            and has_wide_groups(groups)
            and not self.evaluator.matrix.sparse
            and penalty.l2_rates is None
        ):
            copy.keep_rays()
        if len(panels) > 1:
            whole = np.flatnonzero(np.bincount(features)[features] == len(panels))
            alike = whole.reshape(len(panels), -1).T.copy()
        return LaneSweeps(self.operator(), copy, ties, alike)

    def spreads(self, steps: Vector) -> Vector:
        """For each lane, the most that it changes a margin, or a difference of two that the loss ties."""
        ends = self.evaluator.panel.extremes(steps, self.evaluator.rows.weights)
        return ends[0] + ends[1] if self.ties_margins else np.maximum(ends[0], ends[1])

    #: For lanes of drifts and moves of the margins, what `row_ratios` takes; if the loss is a sum over rows.
    by_rows: Any = None

    def close_ratios(self, drifts: Vector, steps: Vector, budget: float) -> list[float]:
        evaluator, lanes = self.evaluator, np.arange(LANES)
        margins = evaluator.loss.n_outputs * evaluator.matrix.n_rows
        if self.by_rows is None or evaluator.cost + 2 * evaluator.sum.lane_row_cost * margins > budget:
            return []
        moves = (v.take(lanes, axis=1, mode="clip") for v in (drifts, evaluator.curvature_rate * steps))
        return row_ratios(*self.by_rows(*map(evaluator.panel.product, moves)))

    def product(self, v: Vector) -> Vector:
        self.multiply_margins(changes := self.evaluator.panel.product(v))
        return self.evaluator.panel.transposed_product(changes)

    def beyond(self, steps: Vector, index: Index, budget: float) -> Vector | None:
        evaluator, size = self.evaluator, len(self.evaluator.scale)
        with_intercepts = np.append(index, np.arange(size - evaluator.n_intercepts, size))
        outside = evaluator.panel_of(with_intercepts, evaluator.panels.view)
        if (evaluator.cost + evaluator.matrix.pass_cost(outside.entries)) / 2 > budget:
            return None
        self.multiply_margins(changes := evaluator.panel.product(steps))
        return outside.transposed_product(changes)[: len(index)]

    def operator(self) -> Operator:
        return Operator(self.evaluator.size, self.product)

    def minorant(self, x: Vector, state: State, d: Vector, l1: Vector) -> tuple[float, Vector]:
        """The tangent at the margins of x plus those of d. Those of x + d would round in another way."""
        evaluator, moves = self.evaluator, self.evaluator.panel.product(d)
        there = evaluator.sum.state_at(evaluator.sum.margins(evaluator.panel, x) + moves, in_lanes=False)
        if not there.value < inf:
            return inf, np.zeros(len(l1))
        deficit = state.value - there.value + dot(there.slopes.ravel(), moves.ravel())
        return abs(deficit), evaluator.gradient(there, None) - evaluator.gradient(state, None)

    @lazy
    def peak(self) -> float:
        return self.peak_of(self.curvatures())

    def peak_of(self, curvatures: Vector) -> float:
        weights = self.evaluator.rows.weights
        most = curvatures * curvatures.shape[-1] if weights is None else curvatures / weights.clip(1e-300)
        return float(most.max()) / self.evaluator.design.curvature

    def deficit_ratios(self, drifts: Vector, steps: Vector) -> tuple[list[float], float]:
        """docs/algorithm.md derives them."""
        if (rate := self.evaluator.curvature_rate) == 0:
            return [0.5] * steps.shape[1], 1.0
        moves, count, spreads = rate * np.concatenate((drifts, steps), axis=1), steps.shape[1], []
        for chosen in BOTH_HALVES[: 1 + (2 * count > LANES)]:
            spreads += self.spreads(moves.take(chosen, axis=1, mode="clip")).tolist()
        falls = [exp(min(drift, 700)) for drift in spreads[:count]]  # of a row's curvature since this point
        pairs = zip(falls, spreads[count:], strict=False)
        return [fall * (1 + fall * step) / 2 if fall * step <= 1 else inf for fall, step in pairs], self.peak

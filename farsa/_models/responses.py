"""The sum of one loss over several responses. Only a penalty on groups ties them together."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from .._common.checks import Index, Vector, gathered
from .._common.lazy import lazy
from .._data.matrix import uniform
from .._data.rows import Rows
from .._kernels.gram import ERRORS, gram
from .._kernels.gram_blocks import BlockDiagonal, GramBlocks
from .._kernels.minimizer import Minimizer
from .._kernels.panel import LANES, empty_lanes
from .._protocol import Floor
from .._tuning import DENSE_ENTRY, MOST_DENSE, SMALL_FACE, USUAL_SWEEPS, VISIT_COST
from .gram import centred_squares, gram_method
from .loss import Loss, Null
from .row_sums import RowSum
from .sums import LossSum, ModelHessian, State


def summed(each: tuple[Loss, ...]) -> Loss:
    sums: Any = {"sum": ResponsesSum, "guided_sum": GuidedResponsesSum}
    return replace(
        each[0], each=each, n_outputs=len(each), null=null_of, strata=None, has_classes=False, **sums
    )


def null_of(loss: Loss, rows: Rows) -> Null:
    """The greatest curvature stands for all, since rounding errors go by it."""
    if loss.curvature_rate == 0:
        residuals = rows.response if rows.offset is None else (rows.response.T - rows.offset.T).T
        weights = uniform(len(residuals)) if rows.weights is None else rows.weights
        return Null(np.asarray(np.einsum("i,ik->k", weights, residuals)), 1.0)
    intercepts, curvatures, floors = zip(
        *(own.null(own, rows.column(k)) for k, own in enumerate(loss.each)), strict=True
    )
    least = sum(floor.value for floor in floors)
    attainable = None if least == -inf else all(floor.attainable for floor in floors)
    floor = Floor(least, attainable, len(floors) * min(floor.relevant for floor in floors))
    return Null(np.array(intercepts), max(curvatures), floor)


def require_minimizers(loss: Loss, rows: Rows) -> None:
    """With intercepts. The sum of all responses' losses would hide one that falls for ever."""
    for k, own in enumerate(loss.each if loss.curvature_rate else ()):
        y = gathered((column := rows.column(k)).response)
        y = y if rows.weights is None else y[gathered(rows.weights) > 0]
        if (y == y[0]).all() and own.null(own, column).floor.attainable is False:
            raise ValueError(f"the response {k} has one value in all rows, which no finite intercept fits")


class ResponsesHessian(ModelHessian):
    """A Gram matrix for each response. Those of least squares are one, which serves a whole working set."""

    ties_margins = False

    @lazy
    def weights(self) -> Vector:
        pairs = zip(self.evaluator.sum.sums[: self.n_grams], self.detail, strict=False)
        return np.array([own.curvatures(state.detail) for own, state in pairs])

    def curvatures(self) -> Vector:
        return self.weights

    @property
    def n_grams(self) -> int:
        return int(self.evaluator.loss.n_outputs) if self.evaluator.curvature_rate else 1

    def multiply_margins(self, changes: Vector) -> None:
        changes *= self.weights if changes.ndim == 2 else self.weights[..., None]

    def diagonal(self) -> Vector:
        outputs = self.evaluator.panel
        return outputs.joined(
            [centred_squares(own, self.weights[k % self.n_grams]) for k, own in enumerate(outputs.panels)]
        )

    def _plan(self, effort: float) -> tuple[float, int, Index]:
        """The cost of the Gram matrices, their method, and their columns: all that any response has."""
        evaluator, matrix = self.evaluator, self.evaluator.matrix
        union = np.arange(matrix.n_cols) if evaluator.features is None else np.unique(evaluator.features)
        method, row_cost = gram_method(matrix, len(union) + 1, matrix.count(union), evaluator.design, False)
        return self.n_grams * matrix.n_rows * row_cost * (evaluator.design.gram is None), method, union

    def matrix_cost(self, effort: float) -> float:
        return self.plan(inf)[0] + 8 * self.evaluator.size**2

    def _grams(self) -> tuple[Vector, Index, Index]:
        """With each coordinate's response, and its place in that one's matrix."""
        evaluator, design, (_, method, union) = self.evaluator, self.evaluator.design, self.plan(inf)
        self.error, count = ERRORS[method], evaluator.loss.n_outputs
        if (known := evaluator.plans.get("grams")) is not None:
            return known
        if design.gram is not None:
            chosen = np.append(union, [len(design.means)] * design.intercept).astype(np.int64)
            grams = design.gram.take(chosen, 0).take(chosen, 1)[None]
        else:
            panel, moments = evaluator.panels.panel(union), (design.means[union], design.scale[union])
            grams = np.array([gram(panel, None, weights, *moments, method) for weights in self.weights])
        features, intercepts = evaluator.panel.features, np.arange(count * design.intercept)
        owners = np.append(np.arange(count).repeat(list(map(len, features))), intercepts)
        found = (
            grams,
            owners,
            np.append(union.searchsorted(np.concatenate(features)), 0 * intercepts + len(union)),
        )
        if not evaluator.curvature_rate:
            evaluator.plans["grams"] = found
        return found

    def matrix(self, effort: float) -> Vector:
        grams, owners, places = self._grams()
        result = np.zeros((len(owners), len(owners)))
        for k in range(self.evaluator.loss.n_outputs):
            own = np.flatnonzero(owners == k)
            result[own[:, None], own] = grams[k % len(grams)].take(places[own], 0).take(places[own], 1)
        return result

    def sweep_cost(self, penalty: Any, in_lanes: bool) -> float:
        cost, _, union = self.plan(inf)
        if penalty.is_separable or self.n_grams * len(union) ** 2 > 2 * MOST_DENSE**2:
            return inf
        return self.evaluator.size * (VISIT_COST + len(union) * DENSE_ENTRY / LANES) + cost / USUAL_SWEEPS**2

    def sweeps(self, penalty: Any, in_lanes: bool) -> Minimizer:
        """The block of one column's group is diagonal."""
        count = self.evaluator.loss.n_outputs
        firsts = np.array([0, *(span.stop for span in self.evaluator.panel.spans)], np.int64)
        widest = SMALL_FACE * (penalty.widest > count)
        return GramBlocks(BlockDiagonal(*self._grams(), count), firsts, penalty, widest)

    def minorant(self, x: Vector, state: State, d: Vector, l1: Vector) -> tuple[float, Vector]:
        outputs, changes, deficit = self.evaluator.panel, np.empty(state.slopes.shape), 0.0
        for k, (own, panel, at) in enumerate(
            zip(self.evaluator.sum.sums, outputs.panels, state.detail, strict=True)
        ):
            weights = self.weights[k % self.n_grams]
            deficit += own.kernel.minorant(panel, at.detail, weights, outputs.part(d, k), changes[k])[0]
        return deficit, self.evaluator.all.transposed_product(changes)


class ResponsesSum(LossSum):
    """A state's detail has the state of each response."""

    hessian, is_guided = ResponsesHessian, False

    def __init__(self, loss: Loss, rows: Rows, n_threads: int) -> None:
        self.loss, self.rows = loss, rows
        kinds = [(self.is_guided and own.guided_sum) or own.sum or RowSum for own in loss.each]
        self.sums = [
            kind(own, rows.column(k), n_threads)
            for k, (kind, own) in enumerate(zip(kinds, loss.each, strict=True))
        ]

    def evaluate(self, panel: Any, x: Vector, back: Any, keeps_slopes: bool) -> State:
        shape, states = (len(self.sums), len(self.rows.response)), []
        slopes = np.empty(shape) if x.ndim == 1 else empty_lanes(shape[0] * shape[1]).reshape(*shape, LANES)
        for k, own in enumerate(self.sums):
            states.append(state := own.evaluate(panel.panels[k], panel.part(x, k), None, True))
            slopes[k], state.slopes = state.slopes, slopes[k]
        return State(sum(state.value for state in states), states, slopes)

    def gradient(self, panel: Any, state: State) -> Vector:
        for own, its in zip(self.sums, state.detail, strict=True) if state.gradient is None else ():
            own.slopes_at(its)
        return super().gradient(panel, state)

    @property
    def trouble(self) -> str:  # type: ignore[override]
        return next(filter(None, (own.trouble for own in self.sums)), "")

    def improve(self) -> bool:
        return sum(own.improve() for own in self.sums) > 0


class GuidedResponsesSum(ResponsesSum):
    is_guided = True

"""The evaluator of every built-in model, at one point or in lanes."""

from math import inf, sqrt
from typing import Any

import numpy as np

from .._common.checks import ROUNDOFF, Index, Vector
from .._common.lazy import lazy
from .._data.matrix import BaseMatrix
from .._data.panels import Panels
from .._data.rows import Rows
from .._kernels.panel import LANES
from .._protocol import Evaluator, Floor, Hessian, expanded, restricted
from .._tuning import FEW_COORDINATES, GRAM_SHARE, LEAST_SAMPLE, READ_SHARE, ROWS_PER_COLUMN, STRIDE
from .design import Design
from .lane_hessian import LaneHessian
from .loss import Loss
from .outputs import Outputs, in_lanes
from .row_sums import RowSum
from .sample import Sample, draw_sample
from .screening import RoughScreen, Screen
from .sums import LossSum, State


class DesignEvaluator(Evaluator):
    """All that follows from the loss and the design alone, wherever the rows are."""

    #: The samples of rows drawn so far. Each is new, so that no direction is misjudged twice in a row.
    draws = 0

    def __init__(self, matrix: BaseMatrix, loss: Loss, floor: Floor, design: Design) -> None:
        self.matrix, self.loss, self.floor, self.design = matrix, loss, floor, design
        self.n_intercepts, self.curvature_rate = loss.n_outputs * design.intercept, loss.curvature_rate
        self.scale = design.for_outputs(design.scale, loss.n_outputs)
        self.magnitudes = design.for_outputs(design.magnitudes, loss.n_outputs)
        self.entering = min(
            matrix.n_rows // ROWS_PER_COLUMN, matrix.n_cols if matrix.sparse else FEW_COORDINATES
        )
        if loss.each:  # Columns enter for all responses, at the price of one Gram matrix.
            cheap = int(sqrt(GRAM_SHARE * len(self.scale)))
            self.entering = loss.n_outputs * max(min(matrix.n_rows // 4, FEW_COORDINATES), cheap)
        self.is_ill_conditioned, self.origin = design.is_ill_conditioned, np.zeros(len(self.scale))
        if design.intercept:
            self.origin[-loss.n_outputs :] = design.null_intercept
        self.cancellation = design.cancellation
        level = 0.0 if loss.is_of_residuals else design.level or 0.0
        self.least_error = design.curvature * (ROUNDOFF * level) ** 2

    @lazy
    def reaches(self) -> Vector | None:
        matrix, rate = self.matrix, self.curvature_rate
        if not (matrix.sparse and 0 < rate < inf):
            return None
        rows_per_entry = matrix.n_rows / matrix.counts(np.arange(matrix.n_cols)).clip(1)
        sizes = np.sqrt(self.design.squares * rows_per_entry) * (rows_per_entry > ROWS_PER_COLUMN)
        return np.append(np.tile(rate * sizes, self.loss.n_outputs), np.zeros(self.n_intercepts))

    def focus(self, working: Index | None) -> None:
        """`features` has the column of each working coordinate but the intercepts, or is None for all."""
        matrix, self.working, self.features = self.matrix, working, None
        self.size, self.entries = len(self.scale), self.loss.n_outputs * matrix.entries
        if working is not None:
            features = working[: len(working) - self.n_intercepts]
            self.features = features if self.loss.n_outputs == 1 else features % matrix.n_cols
            self.size, self.entries = len(working), matrix.count(self.features)

    def values(self, points: Vector) -> Vector:
        """In lanes, where no gradient will be asked for."""
        return self.evaluate(points)[0]

    def rounding_error(self, x: Vector) -> float:
        """A level that stays in the margins, and the shifts' part in them, round off digits of all rows."""
        if (shifts := self.design.shifts) is None:
            return self.least_error
        shifts = np.tile(shifts, self.loss.n_outputs) if self.features is None else shifts[self.features]
        error = ROUNDOFF * float(abs(x[: len(shifts)] * shifts).sum())
        return self.design.curvature * error * error / 2 + self.least_error


class ModelEvaluator(DesignEvaluator):
    """The rows are in this process. Unless it is `plain`, the loss's sum may be a guided one."""

    def __init__(
        self, matrix: Any, loss: Loss, rows: Rows, floor: Floor, design: Design, n_threads: int, plain: bool
    ) -> None:
        super().__init__(matrix, loss, floor, design)
        if design.level is not None and not loss.is_of_residuals:
            rows = rows._replace(
                offset=np.full(matrix.n_rows, design.level) + (0 if rows.offset is None else rows.offset)
            )
        elif design.level is not None:
            residuals = rows.response if rows.offset is None else (rows.response.T - rows.offset.T).T
            rows = rows._replace(response=residuals - design.level, offset=None)
        self.rows, self.plain, self.n_threads = rows, plain, n_threads
        self.sum: LossSum = ((not plain and loss.guided_sum) or loss.sum or RowSum)(loss, rows, n_threads)
        self.panels = Panels(matrix, n_threads, design.centres, design.intercept)
        self.all = self.panels.all if loss.n_outputs == 1 else self.panel_of(None, self.panels.view)
        self.all_cost = matrix.pass_cost(self.all.entries, loss.n_outputs)
        self.has_kinks = loss.curvature_rate == inf and self.sum.has_kinks
        has_proofs = floor.value > -inf and (loss.curvature_rate < inf or isinstance(self.sum, RowSum))
        if design.shifts is None and has_proofs:
            self.lane_cost = self.all_cost / 2 + self.sum.lane_row_cost * loss.n_outputs * matrix.n_rows
        self.is_tall = matrix.n_rows >= STRIDE * max(LEAST_SAMPLE, ROWS_PER_COLUMN * len(self.scale))
        self.focus(None)

    def panel_of(self, index: Index | None, get: Any) -> Any:
        """For some coordinates, from what gives the panel of some columns."""
        if self.loss.n_outputs > 1:
            return Outputs(get, self.matrix.n_cols, self.loss.n_outputs, index)
        return get(index if index is None or not self.n_intercepts else index[:-1])

    def focus(self, working: Index | None) -> None:
        super().focus(working)
        self.use_panel(self.panels.view if working is None else self.panels.panel)

    @lazy
    def panel(self) -> Any:
        """That of all columns of a `Source` is copied only once it is needed."""
        self.use_panel(self.panels.panel)
        return self.panel

    def use_panel(self, get: Any) -> None:
        self.panel = self.all  # An outgrown copy of some columns goes before the next is made.
        self.panel = panel = self.panel_of(self.working, get)
        self.has_panel = panel.storage is not None
        if not self.has_panel:
            del self.panel
        self.plans: dict[float, Any] = {}  # for the Hessians' matrices on this panel
        self.cost = self.matrix.pass_cost(panel.entries, self.loss.n_outputs)
        # Then a full gradient comes with each evaluation for little or nothing.
        is_view = self.working is not None and panel.storage is self.all.storage is not None
        self.reads_all = is_view and panel.entries >= READ_SHARE * self.all.entries
        self.full_cost = 0 if self.reads_all or self.working is None else self.all_cost / 2

    def evaluate(self, x: Vector) -> tuple[Any, State]:
        if x.ndim > 1:
            is_screened = self.screen is not None and 2 * self.size <= len(self.scale)
            state = self.sum.evaluate(self.panel, x, None if is_screened else self.all, is_screened)
            state.is_screened = is_screened
        elif not self.has_panel and self.size > len(used := np.flatnonzero(x)) + self.n_intercepts:
            used = np.union1d(used, np.arange(self.size - self.n_intercepts, self.size))  # of a `Source`
            state = self.sum.evaluate(self.panel_of(used, self.panels.panel), x[used], None, True)
        elif self.reads_all:
            state = self.sum.evaluate(self.all, expanded(x, self.working, len(self.scale)), self.all, False)
        else:
            state = self.sum.evaluate(panel := self.panel, x, panel, False)
            state.index = self.working
        return state.value, state

    def values(self, points: Vector) -> Vector:
        return self.sum.evaluate(self.panel, points, None, False).value

    def gradient(self, state: State, index: Index | None) -> Vector:
        if state.gradient is None or not (state.index is None or state.index is index):
            state.index = None if self.reads_all and not state.is_screened else index
            panel = self.all if state.index is None else self.panel
            if state.index is not None and state.index is not self.working:
                panel = self.panel_of(index, self.panels.view)
            state.gradient = self.sum.gradient(panel, state)
            if state.is_screened and self.screen and index is not None:
                self.screen.reset(index, state.gradient)
        return state.gradient if state.index is index else restricted(state.gradient, index)

    def on_working_set(self, points: Vector) -> tuple[Vector, Vector]:
        state = self.sum.evaluate(self.panel, points, self.panel, False)
        return state.value, self.sum.gradient(self.panel, state) if state.gradient is None else state.gradient

    def share_pass(self, others: list[Any], states: list[State]) -> None:
        slopes = [other.sum.slopes_at(state) for other, state in zip(others, states, strict=True)]
        for state, gradient in zip(states, in_lanes(self.all, slopes), strict=True):
            state.gradient, state.index = gradient, None

    @lazy
    def screen(self) -> Screen | RoughScreen | None:
        return Screen.of(self.matrix, self.design, self.rows.weights, self.loss.n_outputs, self.n_threads)

    def slope_bounds(self, state: State, lams: Vector) -> Vector | None:
        return self.screen.bounds_at(state.slopes, lams) if state.is_screened and self.screen else None

    def hessian(self, x: Vector, state: State | None) -> Hessian:
        return (self.sum.hessian if x.ndim == 1 else LaneHessian)(self, x, state)

    @property
    def trouble(self) -> str:  # type: ignore[override]
        return self.sum.trouble

    def improve_hessians(self) -> bool:
        return self.sum.improve()

    @lazy
    def sample(self) -> Sample | None:
        return draw_sample(self) if self.is_tall and isinstance(self.sum, RowSum) else None

    def coarse(self) -> Evaluator | None:
        if not (self.is_tall and (sample := self.sample)):
            return None
        parts = self.loss, sample.estimate, self.floor, self.design._replace(level=None)
        return ModelEvaluator(sample.panels.matrix, *parts, self.n_threads, self.plain)


def values_at(evaluator: Any, coordinates: Any, coefs: Any) -> Vector:
    """f at each row of the user's sparse `coefs`; inf where it overflows."""
    used, count = np.zeros(coefs.shape[1], bool), coefs.shape[0]
    used[coefs.indices] = used[len(used) - evaluator.n_intercepts :] = True
    rows = np.zeros((count + -count % LANES, len(index := np.flatnonzero(used))))
    rows[np.arange(count).repeat(np.diff(coefs.indptr)), index.searchsorted(coefs.indices)] = coefs.data
    rows = coordinates.from_user(rows, index)
    evaluator.focus(index)
    values = np.concatenate([evaluator.values(rows[k : k + LANES].T.copy()) for k in range(0, count, LANES)])
    return np.where(np.isnan(values), inf, values)[:count]

"""The state of a linear model in one solve: the margins of the current point and of the last trial."""

from functools import cached_property

import numpy as np

from .._checks import Index, Vector
from .._kernels.sampling import even_rows, weighted_rows
from .._matrix import Columns, uniform
from .curvature import Costs, RowHessian, Sample, pass_cost
from .protocol import Evaluator, Hessian
from .terms import Design, Terms, move_intercepts

# The even sample has one row in this many. It is drawn if that leaves enough rows, and enough a column.
STRIDE = 12
LEAST_ROWS, LEAST_ROWS_PER_COLUMN = 1500, 12
# Rows for each coordinate freed at once: with fewer, most of those freed only fit noise.
ROWS_PER_FREED = 14
# Candidates with this share of the entries are read together with all other columns.
MOST = 0.65
# A column with fewer than this share of the rows moves a typical margin by at most so much in one step.
RARE, RARE_REACH = 0.05, 3.0


class MarginEvaluator(Evaluator):
    def __init__(self, terms: Terms, design: Design, n_threads: int) -> None:
        self.terms, self.design, self.n_threads = terms, design, n_threads
        self.scale, self.cancellation = design.scale, design.cancellation
        self.floor, self.reaches_floor = terms.floor, terms.reaches_floor
        self.fades = terms.fades
        self.room = terms.matrix.n_rows // ROWS_PER_FREED
        self.loss = terms.kernel(n_threads)
        self.columns = Columns(terms.matrix, design.centres, n_threads)
        self.margins, self._trial_margins = np.empty(terms.matrix.n_rows), np.empty(terms.matrix.n_rows)
        self.draws = 0  # Each sample is drawn afresh, so that no direction is misjudged twice in a row.
        self._trial_gradient: Vector | None = None
        self._full_gradient: Vector | None = None
        self.focus(None)

    def focus(self, candidates: Index | None) -> None:
        self.candidates = candidates
        #: The candidates that are columns of X.
        self.features = candidates if candidates is None or self.design.centres is None else candidates[:-1]
        self._set_view(by_columns=False)
        self.costs = Costs(self)
        if self.fades and self.terms.matrix.sparse and self.features is not None:
            self.radii = self._radii(self.features)

    def _radii(self, features: Index) -> Vector:
        """A rare column's few rows can lose all their curvature, and its Newton step is then boundless."""
        shares = self.terms.matrix.counts(features) / len(self.margins)
        radii = np.full(self.view.size, np.inf)
        squares = np.maximum(self.design.squares[features], 1e-280)
        np.multiply(np.sqrt(shares / squares), RARE_REACH, out=radii[: len(features)], where=shares < RARE)
        return radii

    def pack(self) -> None:
        """Read the candidates by columns from now on."""
        if self.view.storage.by_rows:
            self._set_view(by_columns=True)

    def _set_view(self, *, by_columns: bool) -> None:
        self.view = view = self.columns.view(self.features, by_columns=by_columns)
        self.cost = pass_cost(view)
        # Then a full gradient comes with each evaluation for little or nothing.
        in_place = view.storage is self.terms.matrix.storage
        self._reads_all = in_place and view.entries >= MOST * self.terms.matrix.entries
        self.full_cost = 0 if self._reads_all or self.candidates is None else pass_cost(self.columns.all) / 2

    def evaluate(self, y: Vector) -> float:
        view = self.view
        if self._reads_all and self.candidates is not None:
            view, y = self.columns.all, self.expand(y)
        value, self._trial_gradient = self.loss.evaluate(view, y, self._trial_margins)
        return value

    def shorten(self, y: Vector, fraction: float) -> float:
        self._trial_gradient = None
        return self.loss.shorten(self.margins, self._trial_margins, fraction)

    def accept(self) -> Vector:
        self.margins, self._trial_margins = self._trial_margins, self.margins
        gradient = self._trial_gradient
        if gradient is None:
            gradient = self.view.transposed_product(self.loss.derivative(self.margins, 1))
        self._full_gradient = gradient if len(gradient) == len(self.scale) else None
        return gradient if len(gradient) == self.view.size else gradient[self.candidates]

    def full_gradient(self) -> Vector:
        if self._full_gradient is None:
            self._full_gradient = self.columns.all.transposed_product(self.loss.derivative(self.margins, 1))
        return self._full_gradient

    def hessian(self) -> Hessian:
        return RowHessian(self)

    @cached_property
    def sample(self) -> Sample | None:
        """An even sample of the rows, if there are enough of them."""
        n_rows = self.terms.matrix.n_rows
        if n_rows < STRIDE * max(LEAST_ROWS, LEAST_ROWS_PER_COLUMN * len(self.scale)):
            return None
        if not self.terms.matrix.sparse or self.terms.matrix.entries > n_rows * len(self.scale) / 2:
            sample = Sample(self, even_rows(n_rows, STRIDE), None)
            if sample.is_typical():
                return sample
        # Each row's chance grows with its leverage, which keeps enough rows of each rare column.
        weights = uniform(n_rows) if self.terms.weights is None else self.terms.weights
        leverages = self.columns.all.squared_product(1 / np.maximum(self.design.squares, 1e-280))
        return Sample(self, *weighted_rows(weights, leverages, LEAST_ROWS_PER_COLUMN, n_rows / STRIDE, 0))

    def coarse(self) -> Evaluator | None:
        if self.terms.matrix.n_rows < STRIDE * LEAST_ROWS or self.sample is None:
            return None
        return MarginEvaluator(self.sample.estimate, self.design, self.n_threads)

    def origin(self) -> Vector:
        x = np.zeros(len(self.scale))
        if self.design.centres is not None:
            x[-1] = self.design.null_intercept
        return x

    def origin_value(self) -> float:
        margins = np.full(len(self.margins), self.design.null_intercept)
        if self.terms.offset is not None:
            margins += self.terms.offset
        return self.loss.shorten(margins, margins, 1.0)

    def from_user(self, x: Vector) -> Vector:
        return move_intercepts(self.design, x, 1)

    def to_user(self, x: Vector) -> Vector:
        return move_intercepts(self.design, x, -1)

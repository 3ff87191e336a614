"""The state of a linear model in one solve: the margins of the current point and of the last trial."""

from functools import cached_property

import numpy as np

from .._common.checks import Index, Vector
from .._data.matrix import uniform
from .._kernels.sampling import even_rows, weighted_rows
from .._protocol import Evaluator, Hessian
from .curvature import Costs, RowHessian, Sample
from .design import Design
from .evaluator import DesignEvaluator, Terms

# The even sample has one row in this many. It is drawn if that leaves enough rows, and enough a column.
STRIDE = 12
LEAST_ROWS, LEAST_ROWS_PER_COLUMN = 1500, 12
# Candidates with this share of the entries are read together with all other columns.
MOST = 0.65


class MarginEvaluator(DesignEvaluator):
    def __init__(self, terms: Terms, design: Design, n_threads: int) -> None:
        super().__init__(terms.loss, design, terms.matrix.n_rows)
        self.terms, self.n_threads = terms, n_threads
        self.loss = terms.kernel(n_threads)
        self.columns = design.columns(terms.matrix, n_threads)
        self.margins, self._trial_margins = np.empty(terms.matrix.n_rows), np.empty(terms.matrix.n_rows)
        self._trial_gradient: Vector | None = None
        self._full_gradient: Vector | None = None
        self.focus(None)

    def focus(self, candidates: Index | None) -> None:
        self.candidates = candidates
        #: The candidates that are columns of X.
        self.features = candidates[:-1] if candidates is not None and self.design.intercept else candidates
        self._set_view(by_columns=False)
        self.costs = Costs(self)
        if self.features is not None:
            self.limit_rare_columns(self.terms.matrix, self.features, self.view.size)

    def pack(self) -> None:
        """Read the candidates by columns from now on."""
        if self.view.storage.by_rows:
            self._set_view(by_columns=True)

    def _set_view(self, *, by_columns: bool) -> None:
        self.view = self.columns.all  # An outgrown copy of some columns goes before the next is made.
        self.view = view = self.columns.view(self.features, by_columns=by_columns)
        matrix = self.terms.matrix
        self.cost = matrix.pass_cost(view.entries)
        # Then a full gradient comes with each evaluation for little or nothing.
        self._reads_all = view.storage is matrix.storage and view.entries >= MOST * matrix.entries
        free = self._reads_all or self.candidates is None
        self.full_cost = 0 if free else matrix.pass_cost(matrix.entries) / 2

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

    def curvatures(self, sample: Sample | None = None) -> Vector:
        """Each row's weight in the Hessian, or in its estimate from a `sample`."""
        if sample is None:
            return self.loss.derivative(self.margins, 2)
        return sample.estimate_loss.derivative(self.margins.take(sample.rows), 2)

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
        return type(self)(self.sample.estimate, self.design, self.n_threads)

    def origin_value(self) -> float:
        margins = np.full(len(self.margins), self.design.null_intercept)
        if self.terms.offset is not None:
            margins += self.terms.offset
        return self.loss.shorten(margins, margins, 1.0)

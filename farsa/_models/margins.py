"""Values and gradients of a loss of one margin a row. `curvature` adds the Hessian."""

import numpy as np

from .._common.checks import Index, Vector
from .._data.rows import Dataset
from .design import Design
from .evaluator import Loss, ModelEvaluator

# Candidates with this share of the entries are read together with all other columns.
MOST = 0.65
# So many dense columns enter at once. More save no time, and sweeps copy each one.
DENSE_ENTERING = 150


class MarginEvaluator(ModelEvaluator):
    """It keeps the margins of the current point and of the last trial."""

    def __init__(self, loss: Loss, data: Dataset, design: Design, n_threads: int) -> None:
        super().__init__(loss, design, data.matrix.n_rows)
        self.data, self.kernel = data, loss.kernel(data, n_threads)
        if not data.matrix.sparse:
            self.limits.entering = min(self.limits.entering, DENSE_ENTERING)
        self.columns = design.columns(data.matrix, n_threads)
        self.margins, self._trial_margins = np.empty(data.matrix.n_rows), np.empty(data.matrix.n_rows)
        self._full_gradient: Vector | None = None
        self.focus(None)

    def focus(self, candidates: Index | None) -> None:
        self.candidates, self.limits.radii = candidates, None
        #: The candidates that are columns of X.
        self.features = candidates[:-1] if candidates is not None and self.design.intercept else candidates
        self.set_view(by_columns=False)
        if self.features is not None:
            self.limit_rare_columns(self.data.matrix, self.features, self.view.size)

    def set_view(self, *, by_columns: bool) -> None:
        self.view = self.columns.all  # An outgrown copy of some columns goes before the next is made.
        self.view = view = self.columns.view(self.features, by_columns=by_columns)
        matrix = self.data.matrix
        self.cost = matrix.pass_cost(view.entries)
        # Then a full gradient comes with each evaluation for little or nothing.
        self._reads_all = view.storage is matrix.storage and view.entries >= MOST * matrix.entries
        free = self._reads_all or self.candidates is None
        self.full_cost = 0 if free else matrix.pass_cost(matrix.entries) / 2

    def evaluate(self, y: Vector, fraction: float | None = None) -> float:
        view = self.view
        if self._reads_all and self.candidates is not None:
            view, y = self.columns.all, self.expand(y)
        value, self._trial_gradient = self.kernel.evaluate(view, y, view, self._trial_margins, None)
        return value

    def accept(self) -> Vector:
        self.margins, self._trial_margins = self._trial_margins, self.margins
        gradient = self._trial_gradient
        self._full_gradient = gradient if len(gradient) == len(self.scale) else None
        return gradient if len(gradient) == self.view.size else gradient[self.candidates]

    def full_gradient(self) -> Vector:
        if self._full_gradient is None:
            self._full_gradient = self.columns.all.transposed_product(self.kernel.derivative(self.margins, 1))
        return self._full_gradient

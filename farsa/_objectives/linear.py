"""Objectives that are a weighted mean, over the rows of a matrix, of a loss of each row's margin."""

import copy
from abc import abstractmethod
from math import sqrt
from typing import Any

import numpy as np

from .._checks import Index, Vector, finite_vector, row_weights
from .._kernels.rowwise import RowLoss
from .._matrix import Columns, Matrix, as_matrix
from .curvature import RowHessian, pass_cost
from .protocol import Evaluator, Hessian, Problem

# A coarse problem has this share of the rows, and is used if that leaves so many rows for each column.
COARSE_SHARE = 1 / 12
COARSE_ROWS_PER_COLUMN = 15
COARSE_LEAST_ROWS = 1500


class LinearModel(Problem):
    """The mean of loss(X x + intercept + offset, y). A subclass names its loss and checks its responses."""

    #: The name of the scalar function in src/simd/losses.h, and its parameter.
    _loss: str
    _parameter = 0.0
    _floor = 0.0

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        offset: Any = None,
        intercept: bool = False,
        standardize: bool = False,
    ) -> None:
        matrix = as_matrix(X)
        self._weights = row_weights(sample_weight, matrix.n_rows)
        self._response = self._check_response(y, matrix.n_rows)
        self._offset = None if offset is None else finite_vector("offset", offset, matrix.n_rows)
        self._n_intercepts = 1 if intercept else 0
        self._size = matrix.n_cols + self._n_intercepts
        self._describe(matrix)
        if standardize:
            self._penalty_units = np.sqrt(matrix.variances(self._weights, self._means, self._squares))

    def _describe(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self._work = matrix.entries + 4 * matrix.n_rows
        self._means, self._squares = matrix.moments(self._weights)

    @abstractmethod
    def _check_response(self, y: Any, n_rows: int) -> Vector:
        """The responses as the scalar function takes them."""

    @abstractmethod
    def _null_model(self) -> tuple[float, float]:
        """About the best intercept when all else is zero, and the loss's typical curvature."""

    def _mean(self, values: Vector) -> float:
        return float(values.sum() / len(values) if self._weights is None else (values * self._weights).sum())

    def _open(self, n_threads: int, *, centre: bool = True) -> Evaluator:
        return LinearEvaluator(self, n_threads, centre)

    def _coarse(self) -> Problem | None:
        count = int(self._matrix.n_rows * COARSE_SHARE)
        if count < max(COARSE_LEAST_ROWS, COARSE_ROWS_PER_COLUMN * self._size):
            return None
        # One row from each stretch: even over sorted data, and with no period to fall in step with.
        steps = np.arange(count)
        rows = ((steps + steps * steps * 0.6180339887498949 % 1) * (self._matrix.n_rows / count)).astype(np.int64)
        rows = np.unique(np.minimum(rows, self._matrix.n_rows - 1))
        coarse = copy.copy(self)
        coarse._response = self._response[rows]
        if self._offset is not None:
            coarse._offset = self._offset[rows]
        if self._weights is not None:
            if not self._weights[rows].any():
                return None
            coarse._weights = row_weights(self._weights[rows], len(rows))
        coarse._matrix = self._matrix.take_rows(rows)
        coarse._work = coarse._matrix.entries + 4 * len(rows)
        return coarse


class LinearEvaluator(Evaluator):
    """Keeps the margins of the current point and of the last trial."""

    def __init__(self, problem: LinearModel, n_threads: int, centre: bool) -> None:
        matrix, means, squares = problem._matrix, problem._means, problem._squares
        self.problem = problem
        self.loss = RowLoss(
            problem._loss, problem._parameter, problem._response, problem._weights, problem._offset, n_threads
        )
        self.intercept, curvature = problem._null_model()
        centres = None
        if problem._n_intercepts and centre:
            centres, variances = means, matrix.variances(problem._weights, means, squares)
            self.cancellation = sqrt((squares / np.where(variances > 0, variances, np.inf)).max(initial=1))
            squares = variances
        elif problem._n_intercepts:
            centres = np.zeros(matrix.n_cols)
        self.scale = np.sqrt(squares if centres is None else np.append(squares, 1))
        self.scale *= sqrt(curvature)
        self.columns = Columns(matrix, centres, n_threads)
        self.margins, self._trial_margins = np.empty(matrix.n_rows), np.empty(matrix.n_rows)
        self._trial_gradient: Vector | None = None
        self._full_gradient: Vector | None = None
        self.focus(None)

    def focus(self, candidates: Index | None) -> None:
        self.candidates = candidates
        #: The candidates that are columns of X.
        self.features = candidates[:-1] if candidates is not None and self.problem._n_intercepts else candidates
        self.view = self.columns.view(self.features)
        self.cost = pass_cost(self.view)
        # Rows are read whole, and then a full gradient comes with each evaluation.
        self._reads_all = candidates is None or self.view.storage.by_rows
        self.full_cost = 0 if self._reads_all else pass_cost(self.columns.all) / 2

    def pack(self) -> None:
        """Read the candidates by columns from now on."""
        if self.view.storage.by_rows:
            self.view = self.columns.view(self.features, by_columns=True)
            self.cost, self._reads_all = pass_cost(self.view), self.candidates is None
            self.full_cost = pass_cost(self.columns.all) / 2

    def expand(self, v: Vector) -> Vector:
        if self.candidates is None:
            return v
        full = np.zeros(len(self.scale))
        full[self.candidates] = v
        return full

    def evaluate(self, y: Vector) -> float:
        if self._reads_all and self.candidates is not None:
            value, self._trial_gradient = self.loss.evaluate(self.columns.all, self.expand(y), self._trial_margins)
        else:
            value, self._trial_gradient = self.loss.evaluate(self.view, y, self._trial_margins)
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

    def origin(self) -> Vector:
        x = np.zeros(len(self.scale))
        if self.problem._n_intercepts:
            x[-1] = self.intercept
        return x

    def from_user(self, x: Vector) -> Vector:
        return self._move_intercept(x, 1)

    def to_user(self, x: Vector) -> Vector:
        return self._move_intercept(x, -1)

    def _move_intercept(self, x: Vector, sign: int) -> Vector:
        if self.columns.centres is None:
            return x
        x = x.copy()
        x[-1] += sign * (self.columns.centres * x[:-1]).sum()
        return x

"""The one objective that is either a model of rows of data, or a function of an operator."""

from typing import Any

import numpy as np

from .._common.checks import Vector, is_operator
from .._data.location import in_one_place, with_rows
from .._data.rows import Rows
from .._functions.operators import OperatorColumns, OperatorLeastSquares, ResidualEvaluator
from .._models.glossary import documented
from .._models.losses import SQUARED_ERROR
from .._models.model import Model
from .._problem import Coordinates
from .._protocol import Evaluator


@documented
class LeastSquares(Model):
    """The lasso, or with ``l2`` the elastic net: half the mean of ``(z - y)**2`` over the rows' margins z.

    Parameters
    ----------
    X : array_like, sparse matrix, table, Dask array or operator, shape (N, n)
        The data, as for `Logistic`. An operator is a `scipy.sparse.linalg.LinearOperator`, or any object
        with its ``shape``, ``matvec`` and ``rmatvec``.
    standardize : bool
        Whether the penalty applies to the coefficients of standardized columns. Not for an operator.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.LeastSquares([[1, 0], [0, 1]], [3, 0.5])
    >>> print(farsa.minimize(model, lam=0.5).x.round(3))
    [2. 0.]
    """

    _loss = SQUARED_ERROR
    _operator: OperatorLeastSquares | None = None

    @staticmethod
    def _read_matrix(X: Any, **vectors: Any) -> tuple[Any, list[Any]]:
        if isinstance(X, OperatorColumns) or is_operator(X):
            others = in_one_place(X, vectors, may_stay=False)[1]
            return X if isinstance(X, OperatorColumns) else OperatorColumns(X), others
        return with_rows(X, **vectors)

    def _assemble(self, matrix: Any, rows: Rows) -> None:
        if not isinstance(matrix, OperatorColumns):
            return super()._assemble(matrix, rows)
        if self._loss.each:
            raise ValueError(
                "several responses need the columns of X, and a LinearOperator does not give them"
            )
        if self._standardize:
            raise ValueError("standardize needs the columns of X, and a LinearOperator does not give them")
        self._operator = OperatorLeastSquares(matrix, rows, bool(self._intercept))
        self._matrix, self._rows, self._null = matrix, rows, self._loss.null(self._loss, rows)
        self._size, self._n_intercepts = self._operator.size, int(self._operator.intercept)
        return None

    def _arguments(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        (matrix, y), options = super()._arguments()
        return (matrix if self._operator is None else self._operator.A, y), options

    def _held_out_losses(self, counts: Vector, trained: Model, coefs: Any) -> tuple[Vector, float]:
        if (f := self._operator) is None:
            return super()._held_out_losses(counts, trained, coefs)
        errors = (f.margins(coefs[[i]].toarray()[0]) - f.target for i in range(coefs.shape[0]))
        return np.array([np.average(error**2, weights=counts * f.weights) / 2 for error in errors]), 0.0

    def _open(self, n_threads: int, *, plain: bool = False) -> tuple[Evaluator, Coordinates]:
        if self._operator is None:
            return super()._open(n_threads, plain=plain)
        return ResidualEvaluator(self._operator, False), Coordinates()

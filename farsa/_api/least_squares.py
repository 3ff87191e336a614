"""The one objective that is either a model of rows of data, or a function of an operator."""

from functools import wraps
from typing import Any

import numpy as np

from .._common.checks import Vector, is_operator
from .._functions.operators import OperatorLeastSquares, checked
from .._models.glossary import documented
from .._models.linear import DataModel, require_width
from .._models.losses import SquaredError
from .._protocol import Evaluator


@documented
class LeastSquares(SquaredError):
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

    _operator: OperatorLeastSquares | None = None

    @wraps(SquaredError.__init__)  # type: ignore[misc]  # It lends its signature.
    def __init__(self, X: Any, y: Any, **options: Any) -> None:
        if not is_operator(X):
            super().__init__(X, y, **options)
            return
        if options.pop("standardize", False):
            raise ValueError("standardize needs the columns of X, and a LinearOperator does not give them")
        self._operator = f = OperatorLeastSquares(X, y, **options)
        self._recipe, self._is_wide = f._recipe, X.shape[1] > X.shape[0]
        self._size, self._n_intercepts = f._size, f._n_intercepts

    def _products(self, X: Any, coefficients: Vector) -> Vector:
        if not is_operator(X):
            return super()._products(X, coefficients)
        require_width(X, len(coefficients))
        return checked("X @ x", X.matvec, X.shape[0])(coefficients)

    def _held_out_losses(self, counts: Vector, trained: DataModel, coefs: Any) -> tuple[Vector, float]:
        if (f := self._operator) is None:
            return super()._held_out_losses(counts, trained, coefs)
        errors = (f.margins(coefs[[i]].toarray()[0]) - f.target for i in range(coefs.shape[0]))
        return np.array([np.average(error**2, weights=counts * f.weights) / 2 for error in errors]), 0.0

    def _open(self, n_threads: int, *, plain: bool = False) -> Evaluator:
        return self._operator._open(n_threads) if self._operator else super()._open(n_threads, plain=plain)

"""Any X that a user may give, as a `Matrix`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._common.checks import gathered, is_operator, real_array
from .frames import from_frame
from .matrix import Matrix, require_table
from .storage import dense_storage, sparse_storage


def as_matrix(X: Any, name: str = "X") -> Matrix:
    """Check the shape and the structure of X. `Matrix.moments` finds values that are not finite."""
    if not isinstance(X, np.ndarray):
        if isinstance(X, Matrix):
            return X
        if sp.issparse(X := from_frame(gathered(X), name)):
            require_table(name, X.shape)
            return Matrix(sparse_storage(X, name))
        if is_operator(X):
            raise TypeError(f"{name} is a linear operator; only LeastSquares and Quadratic take one")
    X = real_array(name, X, keep_single=True)
    require_table(name, X.shape)
    return Matrix(dense_storage(X))

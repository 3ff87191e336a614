"""Any X that a user may give, as a `Matrix` or a `Source`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._common.checks import gathered, is_operator, real_array
from .byte_arrays import as_source, is_large_bytes
from .frames import is_genotypes, is_table
from .matrix import BaseMatrix, Matrix, require_table
from .mixed import Arrangement, MixedMatrix
from .schema import Schema, Table
from .source import Source
from .storage import dense_storage, sparse_storage
from .tables import read_table


def as_matrix(X: Any, name: str = "X") -> Any:
    """Check the shape and the structure of X. `Matrix.moments` finds values that are not finite."""
    if is_large_bytes(X):
        return as_source(X)
    if not isinstance(X, np.ndarray) or X.dtype.kind == "O":
        if isinstance(X, (Matrix, Source)):
            return X
        if is_genotypes(X):
            return X._as_source()
        if isinstance(X := gathered(X), Table) or is_table(X):
            return from_table(X if isinstance(X, Table) else read_table(X, name), name)
        if sp.issparse(X):
            require_table(name, X.shape)
            return Matrix(sparse_storage(X, name))
        if is_operator(X):
            raise TypeError(f"{name} is a linear operator; only LeastSquares and Quadratic take one")
    X = real_array(name, X, keep_single=True)
    require_table(name, X.shape)
    return Matrix(dense_storage(X))


def from_table(table: Table, name: str) -> Matrix:
    numbers, schema = table.numbers, Schema(table.names, table.levels)
    if table.codes is None:
        matrix = as_matrix(numbers, name)
    else:
        by_columns = (
            sparse_storage(numbers.tocsc(), name)
            if sp.issparse(numbers)
            else dense_storage(np.asfortranarray(numbers))
        )
        matrix = MixedMatrix(
            Matrix(by_columns), np.ascontiguousarray(table.codes), Arrangement(schema.widths)
        )
    matrix.schema = schema
    return matrix


def stored_form(matrix: BaseMatrix) -> Any:
    """What a pickle holds in its place."""
    if isinstance(matrix, Source):
        return matrix.given
    if (schema := matrix.schema) is None:
        return matrix.as_scipy()
    numbers, codes = (matrix.numbers, matrix.codes) if isinstance(matrix, MixedMatrix) else (matrix, None)
    return Table(numbers.as_scipy(), codes, schema.names, schema.levels)

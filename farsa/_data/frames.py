"""pandas DataFrames of numbers, as arrays or sparse matrices. pandas is never imported here."""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._common.checks import real_array


def is_frame(X: Any) -> bool:
    return isinstance(X, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def from_frame(X: Any, name: str = "X") -> Any:
    """A frame with a sparse column as CSC, one with a nullable column as an array, and all else as it is."""
    if not is_frame(X) or all(isinstance(kind, np.dtype) and kind.kind != "O" for kind in X.dtypes):
        return X
    columns = [entries(f"column {label!r} of {name}", column.array) for label, column in X.items()]
    if all(rows is None for rows, _ in columns):
        return np.array([values for _, values in columns]).T
    stored = [
        (values.nonzero()[0], values[values != 0]) if rows is None else (rows, values)
        for rows, values in columns
    ]
    starts = np.cumsum([0] + [len(rows) for rows, _ in stored])
    rows, values = map(np.concatenate, zip(*stored, strict=True))
    return sp.csc_array((values, rows, starts), shape=X.shape)


def entries(name: str, column: Any) -> tuple[Any, Any]:
    """The rows of a sparse column's entries, or None for all rows; and the entries."""
    gaps_are_zero = isinstance(column, sys.modules["pandas"].arrays.SparseArray) and (
        np.asarray(column.fill_value).dtype.kind in "biuf" and column.fill_value == 0
    )
    values = column.sp_values if gaps_are_zero else column
    rows = column.sp_index.indices if gaps_are_zero else None
    if (missing := np.asarray(sys.modules["pandas"].isna(values))).any():
        first = missing.argmax() if rows is None else rows[missing.argmax()]
        raise ValueError(f"{name} has a missing value (NA or NaN), first in row {first}")
    return rows, real_array(name, values, keep_single=True)

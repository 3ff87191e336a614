"""A y with a column for each of several responses."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._common.checks import Vector, gathered, require_plain
from .frames import columns_of, is_table, names_of, native


def n_responses(y: Any) -> int:
    """One column counts as a vector."""
    if isinstance(y, (list, tuple)):
        return (
            max(len(y[0]), 1)
            if len(y) and isinstance(y[0], (list, tuple, np.ndarray)) and np.ndim(y[0])
            else 1
        )
    shape: Any = getattr(y, "shape", ())
    return max(int(shape[1]), 1) if len(shape) == 2 else 1


def plain_numbers(y: Any, n_rows: int) -> Vector | None:
    """y itself, if one look shows that `real_response` would pass each column."""
    if type(y) is not np.ndarray or y.dtype.kind != "f" or len(y) != n_rows:
        return None
    sizes = np.maximum(y.max(axis=0), -y.min(axis=0)).astype(float)
    return (
        y.astype(float, copy=False) if ((sizes == 0) | ((sizes >= 1e-140) & (sizes <= 1e140))).all() else None
    )


def each_column(y: Any, read: Callable[[Any], Any]) -> Any:
    """`read(column)` for all, side by side. An error names the response."""
    require_plain("y", y := native(gathered(y)), may_have_nulls=True)
    if is_table(y) and not isinstance(y, np.ndarray):
        names, columns = names_of(y), columns_of(y)
    else:
        columns = list((y.toarray() if hasattr(y, "toarray") else np.asarray(y)).T)
        names = list(range(len(columns)))
    found = []
    for name, column in zip(names, columns, strict=True):
        try:
            found.append(read(column))
        except (TypeError, ValueError) as error:
            raise type(error)(f"in the response {name!r}, {error}") from None
    return np.array(found).T

"""Takes apart the tables of pandas, Polars and Arrow, and arrays of objects. narwhals is loaded late."""

import sys
from typing import Any

import numpy as np

from .._common.checks import Index


def native(X: Any) -> Any:
    """What a frame or a series of narwhals wraps."""
    return X.to_native() if type(X).__module__.startswith("narwhals") else X


def is_table(X: Any) -> bool:
    """An array of objects is one if it holds text. Its columns are named by their numbers."""
    if isinstance(X, np.ndarray):
        return X.dtype.kind == "O" and X.ndim == 2 and any(issubclass(t, str) for t in set(map(type, X.flat)))
    if not hasattr(type(X), "columns"):
        return False
    if is_pandas(X := native(X)) or is_arrow(X):
        return True
    from narwhals.stable.v2.dependencies import is_into_dataframe, is_polars_lazyframe

    if is_polars_lazyframe(X):
        raise TypeError("X is a lazy table; pass X.collect()")
    return is_into_dataframe(X)


def is_genotypes(X: Any) -> bool:
    return hasattr(type(X), "_as_source")


def is_column(value: Any) -> bool:
    """Whether it is a column of one of these libraries."""
    kinds = ("pandas", "Series"), ("pandas", "Categorical"), ("polars", "Series")
    return is_arrow_column(value) or any(is_a(value, *kind) for kind in kinds)


def is_a(value: Any, library: str, kind: str) -> bool:
    """If the library has not been imported, nothing can be of its kinds."""
    return isinstance(value, getattr(sys.modules.get(library), kind, ()))


# These two are taken apart without narwhals, which refuses two columns of one name.


def is_pandas(X: Any) -> bool:
    return is_a(X, "pandas", "DataFrame")


def is_arrow(X: Any) -> bool:
    return is_a(X, "pyarrow", "Table") or is_a(X, "pyarrow", "RecordBatch")


def is_arrow_column(value: Any) -> bool:
    return is_a(value, "pyarrow", "ChunkedArray") or is_a(value, "pyarrow", "Array")


def wrapped(X: Any) -> Any:
    from narwhals.stable.v2 import from_native

    return from_native(X, eager_only=True)


def names_of(X: Any) -> list[Any]:
    if isinstance(X, np.ndarray):
        return list(range(X.shape[1]))
    return X.columns.tolist() if is_pandas(X) else X.schema.names if is_arrow(X) else wrapped(X).columns


def columns_of(X: Any) -> list[Any]:
    if isinstance(X, np.ndarray):
        return list(X.T)
    if is_arrow(X):
        return sys.modules["pyarrow"].table(X).columns
    return [c for _, c in X.items()] if is_pandas(X) else [c.to_native() for c in wrapped(X).iter_columns()]


def columns_at(X: Any, places: list[int]) -> Any:
    """The table of some of the columns."""
    if is_pandas(X) or is_a(X, "dask.dataframe", "DataFrame"):
        return X.iloc[:, places]
    return X.select(places) if is_arrow(X) else wrapped(X)[:, places].to_native()


def rows_of(X: Any, rows: Index) -> Any:
    """Of a table, a column, an array, a sparse matrix or a list."""
    if is_arrow(X := native(X)):
        plain = sys.modules["pyarrow"].table(list(map(plain_column, columns_of(X))), names_of(X))
        return plain.take(rows)
    if is_arrow_column(X):
        return plain_column(X).take(rows)
    if isinstance(X, (list, tuple)):
        return [X[row] for row in rows]
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    return wrapped(X)[rows].to_native() if hasattr(type(X), "columns") else X[rows]


def plain_column(column: Any) -> Any:
    """Arrow's data, also inside pandas, as chunks of a type that all of Arrow's functions know."""
    if is_a(getattr(column, "dtype", None), "pandas", "ArrowDtype"):
        column = column.array.__arrow_array__()
    if not is_arrow_column(column):
        return column
    import pyarrow as pa
    from pyarrow.compute import run_end_decode

    def plain(kind: Any) -> Any:
        if pa.types.is_dictionary(kind):
            return pa.dictionary(kind.index_type, plain(kind.value_type), kind.ordered)
        usual = {
            "string_view": pa.large_string(),
            "binary_view": pa.large_binary(),
            "halffloat": pa.float32(),
        }
        return usual.get(str(kind), kind)

    column = pa.chunked_array([column]) if isinstance(column, pa.Array) else column
    if pa.types.is_run_end_encoded(column.type):
        column = run_end_decode(column)
    kind = pa.float64() if pa.types.is_decimal(column.type) else plain(column.type)
    return column if kind == column.type else column.cast(kind)

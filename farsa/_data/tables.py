"""A table, as numbers and codes."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .frames import columns_at, columns_of, is_genotypes, is_pandas, is_table, names_of, native
from .matching import Matched
from .matrix import require_table
from .schema import Schema, Table
from .storage import with_short_indices
from .table_columns import Factor, Gap, read_column


def all_numbers(X: Any) -> Schema:
    """A schema by which each of a table's columns is read as numbers."""
    return Schema(names := names_of(native(X)), [None] * len(names))


def in_order_of(schema: Schema | None, X: Any) -> Any:
    """X for a prediction: a table is read by the schema, and a Dask DataFrame is put in its order."""
    if is_genotypes(X) and schema and schema.variants:
        return Matched(X, schema)
    if is_table(X):
        return read_table(X, like=schema or all_numbers(X))
    if schema and is_pandas(outline := getattr(X, "_meta", None)) and names_of(outline) != schema.names:
        return columns_at(X, places_of(schema.names, names_of(outline), "X"))
    return X


def read_table(X: Any, name: str = "X", like: Schema | None = None) -> Table:
    """With `like`, columns are matched to that schema by name, and levels by value. An array has no names."""
    names, n_rows = names_of(X := native(X)), len(X)
    require_table(name, (n_rows, len(names)))
    if like and isinstance(X, np.ndarray):
        if len(names) != len(like.names):
            raise ValueError(f"{name} has {len(names)} columns, but had {len(like.names)} in fitting")
        names = like.names
    order = range(len(names)) if like is None or like.names == names else places_of(like.names, names, name)
    may_be_block = isinstance(order, range) and not (like and any(like.levels))
    if may_be_block and (block := as_one_block(X)) is not None:
        return Table(block, None, names, [None] * len(names))
    natives = columns_of(X)
    return table_of([natives[j] for j in order], [names[j] for j in order], n_rows, name, like)


def table_of(natives: list[Any], names: list[Any], n_rows: int, name: str, like: Schema | None) -> Table:
    """From the columns of a table's library, or arrays of objects."""
    columns = [
        read_column(own, f"column {label!r} of {name}", like is None, like.levels[k] if like else None)
        for k, (own, label) in enumerate(zip(natives, names, strict=True))
    ]
    require_no_gaps(name, names, columns)
    factors = [column for column in columns if isinstance(column, Factor)]
    numbers = side_by_side([column for column in columns if not isinstance(column, Factor)], n_rows)
    levels = [column.levels if isinstance(column, Factor) else None for column in columns]
    return Table(numbers, codes_of(factors, n_rows) if factors else None, names, levels)


def require_no_gaps(name: str, labels: list[Any], columns: list[Any]) -> None:
    if gaps := [pair for pair in zip(labels, columns, strict=True) if isinstance(pair[1], Gap)]:
        (label, gap), others = gaps[0], ", ".join(repr(label) for label, _ in gaps[1:])
        raise ValueError(
            f"column {label!r} of {name} has a missing value (NA or NaN), first in row {gap.first_row}"
            + (others and f", and there are more in {others}")
            + ". Drop those rows, or fill in (impute) the values; a missing level can be a new one."
        )


def codes_of(factors: list[Any], n_rows: int) -> Any:
    """Levels are numbered across all `Factor`s, and the number after the last stands for none."""
    codes = np.empty((len(factors), n_rows), np.int32)
    starts = np.cumsum([0] + [len(f.levels) for f in factors])
    for row, factor, first in zip(codes, factors, starts, strict=False):
        numbering = np.where(factor.places < 0, starts[-1], first + factor.places).astype(np.int32)
        numbering.take(factor.codes, out=row, mode="clip")  # The default mode would buffer `out`.
    return codes


def places_of(wanted: list[Any], names: list[Any], name: str) -> list[int]:
    places = {label: j for j, label in enumerate(names)}
    if lacking := [label for label in wanted if label not in places]:
        raise ValueError(f"{name} lacks the column {lacking[0]!r}, which it had in fitting")
    if new := sorted(places.keys() - set(wanted), key=places.__getitem__):
        raise ValueError(f"{name} has the column {new[0]!r}, which it did not have in fitting")
    if not len(wanted) == len(names) == len(places):
        twice = next(label for label in wanted if max(wanted.count(label), names.count(label)) > 1)
        raise ValueError(
            f"{name} has its columns in another order than in fitting, and {twice!r} is not unique"
        )
    return [places[label] for label in wanted]


def as_one_block(X: Any) -> Any:
    """A pandas table of plain, finite numbers as an array, which may need no copy; or else None."""
    if not is_pandas(X):
        return None
    kinds = set(X.dtypes)
    if not all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in kinds):
        return None
    block = X.to_numpy(np.float32 if all(kind.char in "ef" for kind in kinds) else np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        return block if np.isfinite(block.sum()) else None


def side_by_side(columns: list[Any], n_rows: int) -> Any:
    """`Numbers` as an array by columns, or as CSC if any of them is sparse."""
    kind = np.float32 if all(values.dtype.char in "ef" for _, values in columns) else np.float64
    if all(rows is None for rows, _ in columns):
        block = np.empty((n_rows, len(columns)), kind, order="F")
        for j, (_, values) in enumerate(columns):
            block[:, j] = values
        return block
    stored = [(v.nonzero()[0], v[v != 0]) if rows is None else (rows, v) for rows, v in columns]
    starts = np.cumsum([0] + [len(rows) for rows, _ in stored])
    rows, values = zip(*stored, strict=True)
    parts = np.concatenate(values, dtype=kind, casting="unsafe"), np.concatenate(rows), starts
    return with_short_indices(sp.csc_array(parts, shape=(n_rows, len(columns))))

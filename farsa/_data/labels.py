"""Vectors of labels: the classes in y, and the strata or groups of the rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.checks import Index, gathered, is_dask_frame, is_missing, one_dimensional, require_plain
from .frames import columns_of, is_column, is_table, native, plain_column
from .table_columns import Coded, encoded
from .text import require_one_spelling


def as_coded(name: str, labels: Any) -> Coded | None:
    """A table's only column, or a column by itself, unless it holds plain numbers."""
    if type(labels) is np.ndarray and labels.ndim == 1:
        return None
    labels = native(labels)
    if is_table(labels) and labels.shape[1] == 1:
        (labels,) = columns_of(labels)
    kind = getattr(labels, "dtype", None)
    if not is_column(labels) or (isinstance(kind, np.dtype) and kind.kind != "O"):
        return None
    coded = encoded(plain_column(labels), name)
    if not coded.is_categorical and not name.endswith("groups"):  # Identifiers may well differ only in case.
        require_one_spelling([value for value in coded.values if isinstance(value, str)], name)
    return coded


def as_array(values: list[Any]) -> NDArray[Any]:
    """Of numbers if they are all numbers, and else of objects."""
    are_numbers = all(isinstance(value, (int, float)) for value in values)
    return np.array(values) if are_numbers else np.fromiter(values, object, len(values))


def decoded(coded: Coded) -> NDArray[Any]:
    return as_array(coded.values + [None] * int(coded.codes.min(initial=0) < 0))[coded.codes]


def plain_labels(name: str, labels: Any) -> Any:
    """A column as an array, with None for a missing label. Any other form stays as it is."""
    return labels if (coded := as_coded(name, labels)) is None else decoded(coded)


def ranked_labels(y: Any) -> tuple[Any, NDArray[Any] | None]:
    """For an ordered categorical, each row's rank or NaN, and the levels. Else `plain_labels`, and None."""
    if is_dask_frame(y) and getattr(getattr(y, "dtype", None), "ordered", False):
        return y.cat.codes.where(y.notnull()), as_array(y.cat.categories.tolist())
    if (coded := as_coded("y", y)) is None or not coded.is_ordered:
        return y if coded is None else decoded(coded), None
    return np.where(coded.codes < 0, np.nan, coded.codes), as_array(coded.values)


def as_strata(strata: Any, n_rows: int, name: str = "strata") -> tuple[list[Any], Index]:
    """The distinct labels, and each row's place among them. Several columns give tuples; None, one label."""
    if strata is None:
        return [None], np.zeros(n_rows, np.int64)
    require_plain(name, strata := native(gathered(strata)), may_have_nulls=True)
    if is_table(strata):
        columns = columns_of(strata)
    elif is_column(strata):
        columns = [strata]
    elif (array := np.asarray(strata)).ndim == 2:  # Tuples keep the types of their entries only as objects.
        columns = list((np.asarray(strata, object) if isinstance(strata, list) else array).T)
    else:
        columns = [array]
    parts = [places_of_labels(name, column, n_rows) for column in columns]
    if len(parts) == 1:
        return parts[0]
    rows, codes = np.unique(np.column_stack([codes for _, codes in parts]), axis=0, return_inverse=True)
    distinct = [tuple(values[k] for (values, _), k in zip(parts, row, strict=True)) for row in rows]
    return distinct, codes.reshape(n_rows).astype(np.int64, copy=False)


def places_of_labels(name: str, column: Any, n_rows: int) -> tuple[list[Any], Index]:
    labels = one_dimensional(name, np.asarray(plain_labels(name, column)), n_rows, "X has {} rows")
    if labels.dtype.kind == "O":  # Sorting objects is slow, and they may have no order.
        distinct, codes, *_ = encoded(labels, name)
        gaps = codes < 0
    else:
        values, codes = np.unique(labels, return_inverse=True)
        distinct = values.tolist()
        gaps = np.array([is_missing(label) for label in distinct])[codes]
    if gaps.any():
        raise ValueError(
            f"{name} has a missing value, first at {name}[{gaps.argmax()}]. Drop those rows, or give them "
            "a label."
        )
    return distinct, codes.astype(np.int64, copy=False)


def by_appearance(codes: Index) -> Index:
    """The codes 0, 1, 2, ... in the order in which they first appear."""
    return np.unique(codes, return_index=True)[1].argsort()

"""One column of a table, as numbers or as a factor. `title` names it in messages."""

import warnings
from collections.abc import Hashable
from datetime import date, time, timedelta
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.checks import Index, is_missing, real_array
from .frames import is_arrow_column, plain_column
from .text import require_levels, require_new_levels, require_no_codes


class Numbers(NamedTuple):
    rows: Any  # those of a sparse column's entries; None for all
    values: NDArray[Any]


class Factor(NamedTuple):
    """Row i has levels[places[codes[i]]], or no level where that place is -1."""

    levels: list[Any]
    places: Index
    codes: NDArray[Any]


class Gap(NamedTuple):
    """A column with missing values."""

    first_row: int


class Coded(NamedTuple):
    """Row i has values[codes[i]], or none if its code is -1. A categorical's are its levels, in order."""

    values: list[Any]
    codes: NDArray[Any]
    is_categorical: bool = False
    is_ordered: bool = False  # whether that order ranks them


def read_column(column: Any, title: str, is_new: bool, levels: list[Any] | None) -> Numbers | Factor | Gap:
    """The type of a new column says what it is. Any other has these `levels`, or else holds numbers."""
    column = plain_column(column)
    if levels is None and (numbers := as_numbers(column, title)):
        return finite(numbers, title)
    if (coded := encoded(column, title)).codes.min() < 0:
        return Gap(int(coded.codes.argmin()))
    if levels is not None:
        return matched(coded, levels, title)
    if is_new and coded.is_categorical:
        return matched(coded, list(dict.fromkeys(coded.values)), title)
    return from_values(coded, title, is_new)


def as_series(column: Any) -> Any:
    from narwhals.stable.v2 import from_native

    return from_native(column, series_only=True)


def as_numbers(column: Any, title: str) -> Numbers | None:
    """If its type is one of numbers; a missing one is NaN. A sparse column stays so if its gaps are 0."""
    kind: Any = getattr(column, "dtype", None)
    if isinstance(kind, np.dtype) and kind.kind in "biufO":
        return None if kind.kind == "O" else Numbers(None, column.to_numpy())
    if str(kind).startswith("Sparse") and kind.subtype.kind in "biuf":
        if np.asarray(kind.fill_value).dtype.kind in "biuf" and kind.fill_value == 0:
            return Numbers(column.array.sp_index.indices, column.array.sp_values)
    elif str(kind) == "category":  # narwhals would take longer than all the rest.
        return None
    import narwhals.stable.v2 as nw

    if (kind := (series := as_series(column)).dtype).is_temporal():
        raise not_numbers(title, "dates or times")
    if not (kind.is_numeric() or kind == nw.Boolean):
        return None
    if series.null_count():
        return Numbers(None, np.where(series.is_null().to_numpy(), np.nan, 0))
    series = series.cast(nw.Float64) if kind in (nw.Int128, nw.UInt128) else series  # NumPy has none.
    return Numbers(None, real_array(title, series.to_numpy(), keep_single=True))


def encoded(column: Any, title: str) -> Coded:
    """Of a `plain_column`. narwhals hides the codes that a library has."""
    try:
        if isinstance(column, np.ndarray):
            return from_objects(column)
        if is_arrow_column(column):
            return from_arrow(column)
        return from_pandas(column) if hasattr(column, "factorize") else from_narwhals(column)
    except (TypeError, NotImplementedError):  # They have no hash.
        raise not_numbers(title, "lists or other collections") from None


def from_objects(column: NDArray[Any]) -> Coded:
    places: dict[Any, int] = {}
    codes = np.array([places.setdefault(value, len(places)) for value in column.tolist()], np.int64)
    return without_missing(Coded(list(places), codes))


def from_pandas(column: Any) -> Coded:
    if str(column.dtype) == "category":
        array = getattr(column, "array", column)
        return Coded(array.categories.tolist(), array.codes, True, bool(array.ordered))
    codes, values = column.factorize()
    return Coded(values.tolist(), codes)


def from_arrow(column: Any) -> Coded:
    coded, kind = column.dictionary_encode().combine_chunks(), column.type
    # Such as the bins of `pandas.cut`, which are records to Arrow.
    is_from_pandas = getattr(coded.dictionary.type, "extension_name", "").startswith("pandas.")
    values = coded.dictionary.to_pandas().tolist() if is_from_pandas else coded.dictionary.to_pylist()
    if not all(isinstance(value, Hashable) for value in values):
        raise TypeError
    codes = coded.indices.cast("int32").fill_null(-1).to_numpy()
    return without_missing(Coded(values, codes, hasattr(kind, "ordered"), getattr(kind, "ordered", False)))


def from_narwhals(column: Any) -> Coded:
    import narwhals.stable.v2 as nw

    if (kind := (series := as_series(column)).dtype).is_nested() or kind == nw.Object:
        raise TypeError
    if kind == nw.Enum:
        return Coded(
            list(kind.categories), column.to_physical().cast(int).fill_null(-1).to_numpy(), True, True
        )
    series = series.cast(nw.String) if kind == nw.Categorical else series
    values = series.unique().sort().to_list()
    codes = series.replace_strict(values, range(len(values)), return_dtype=nw.Int32).to_numpy()
    return without_missing(Coded(values, codes, kind == nw.Categorical))


def without_missing(coded: Coded) -> Coded:
    """None and NaN are no values."""
    if not (gaps := np.array([is_missing(value) for value in coded.values], bool)).any():
        return coded
    places = np.append(np.where(gaps, -1, (~gaps).cumsum() - 1), -1)
    return coded._replace(values=list(compress(coded.values, ~gaps)), codes=places[coded.codes])


def matched(coded: Coded, levels: list[Any], title: str) -> Factor:
    known, (values, codes, *_) = {level: k for k, level in enumerate(levels)}, coded
    places = np.array([known.get(value, -1) for value in values], np.int64)
    if (places < 0).any():
        is_used = np.bincount(codes, minlength=len(values)) > 0
        if unseen := [values[k] for k in np.flatnonzero((places < 0) & is_used)]:
            require_new_levels(unseen, levels, title)
            warn(
                f"{title} has {len(unseen)} level(s) that it did not have in fitting, such as "
                f"{unseen[0]!r}. They add nothing to the prediction."
            )
    return Factor(levels, places, codes)


def from_values(coded: Coded, title: str, is_new: bool) -> Numbers | Factor | Gap:
    """A column of strings, or of any Python objects. It holds numbers if all its values can be read so."""
    kinds = set(map(type, values := coded.values))
    if any(issubclass(kind, (date, time, timedelta, np.datetime64, np.timedelta64)) for kind in kinds):
        raise not_numbers(title, "dates or times")
    has_text = any(issubclass(kind, (str, bytes)) for kind in kinds)
    try:
        numbers = real_array(title, np.fromiter(values, object, len(values)))
    except TypeError as error:
        if not has_text:
            raise
        if not is_new:
            raise TypeError(f"{error}. It held numbers in fitting.") from None
        require_levels(values, np.bincount(coded.codes), title)
        return matched(coded, sorted(values, key=None if len(kinds) == 1 else str), title)
    if has_text and is_new:
        require_no_codes(values, title)
        warn(f"{title} holds numbers as text, and is read as numbers. To have levels, make it categorical.")
    return finite(Numbers(None, numbers[coded.codes]), title)


def finite(column: Numbers, title: str) -> Numbers | Gap:
    rows, values = column
    if values.dtype.kind != "f" or np.isfinite(values).all():
        return column
    has_gaps = np.isnan(values).any()
    first = (np.isnan if has_gaps else np.isinf)(values).argmax()
    row = int(first if rows is None else rows[first])
    if not has_gaps:
        raise ValueError(f"{title} contains inf, first in row {row}")
    return Gap(row)


def not_numbers(title: str, what: str) -> TypeError:
    return TypeError(f"{title} holds {what}; turn it into numbers or categories, or drop it")


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)

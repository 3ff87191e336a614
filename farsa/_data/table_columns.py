"""One column of a table, as numbers or as a factor. `title` names it in messages."""

import re
import warnings
from datetime import date, time, timedelta
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from .._common.checks import Index, real_array

# A number as spreadsheets write them, such as "1,5", "-1 200.50", "$3" or "12%".
NUMBER = re.compile(r"\s*[-+]?[$€£]?\s?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?\s?[%$€£]?\s*")
# So many of a column's distinct strings tell whether they look like numbers.
LOOKED_AT = 1000
# With fewer distinct strings, a column is not taken for an identifier.
LEAST_IDENTIFIERS = 20


class Numbers(NamedTuple):
    rows: Any  # those of a sparse column's entries; None for all
    values: NDArray[Any]


class Factor(NamedTuple):
    """Row i has levels[places[codes[i]]], or no level where that place is -1."""

    levels: list[Any]
    places: Index
    codes: NDArray[Any]


def read_column(native: Any, title: str, is_new: bool, levels: list[Any] | None) -> Numbers | Factor:
    """The type of a new column says what it is. Any other has these `levels`, or else holds numbers."""
    if levels is None and (numbers := plain_numbers(native)):
        return finite(numbers, title)
    if str(getattr(native, "dtype", "")) == "category":  # narwhals would take longer than all the rest.
        values, codes = without_missing(native.array.codes, native.array.categories, title)
        is_categorical = has_order = True
    else:
        series = nw.from_native(native, series_only=True)
        kind, library = series.dtype, series.implementation
        if levels is None and kind.is_temporal():
            raise not_numbers(title, "dates or times")
        is_numeric = levels is None and (kind.is_numeric() or kind == nw.Boolean)
        if (is_numeric or not library.is_pandas_like()) and series.null_count():
            raise missing(title, series.is_null().to_numpy().argmax())
        if is_numeric:
            series = series.cast(nw.Float64) if kind in (nw.Int128, nw.UInt128) else series  # NumPy has none.
            return finite(Numbers(None, real_array(title, series.to_numpy(), keep_single=True)), title)
        values, codes = encoded(series, title)
        is_categorical = kind in (nw.Categorical, nw.Enum)
        has_order = kind == nw.Enum or library.is_pyarrow()
    if levels is not None:
        return matched(values, codes, levels, title)
    if is_new and is_categorical:
        return matched(values, codes, list(dict.fromkeys(values)) if has_order else sorted(values), title)
    return from_values(values, codes, title, is_new)


def plain_numbers(native: Any) -> Numbers | None:
    """Those of pandas that need no conversion. A sparse column stays sparse if its gaps are 0."""
    kind: Any = getattr(native, "dtype", None)
    if isinstance(kind, np.dtype):
        return Numbers(None, native.to_numpy()) if kind.kind in "biuf" else None
    if not (str(kind).startswith("Sparse") and kind.subtype.kind in "biuf"):
        return None
    gaps_are_zero = np.asarray(kind.fill_value).dtype.kind in "biuf" and kind.fill_value == 0
    return Numbers(native.array.sp_index.indices, native.array.sp_values) if gaps_are_zero else None


def encoded(series: Any, title: str) -> tuple[list[Any], NDArray[Any]]:
    """The distinct values, and each row's place among them. narwhals hides the codes that a library has."""
    native, kind, library = series.to_native(), series.dtype, series.implementation
    if kind.is_nested() or (kind == nw.Object and not library.is_pandas_like()):
        raise not_numbers(title, f"values of type {kind}")
    if library.is_pandas_like():
        try:
            codes, values = native.factorize()
        except TypeError:
            raise not_numbers(title, "lists or other collections") from None
        return without_missing(codes, values, title)
    if library.is_pyarrow():
        coded = native.dictionary_encode().combine_chunks()
        return coded.dictionary.to_pylist(), coded.indices.to_numpy()
    if kind == nw.Enum:
        return list(kind.categories), native.to_physical().to_numpy()
    series = series.cast(nw.String) if kind == nw.Categorical else series
    values = series.unique().to_list()
    return values, series.replace_strict(values, range(len(values)), return_dtype=nw.Int32).to_numpy()


def without_missing(codes: NDArray[Any], values: Any, title: str) -> tuple[list[Any], NDArray[Any]]:
    """pandas gives a missing value the code -1."""
    if codes.min() < 0:
        raise missing(title, codes.argmin())
    return values.tolist(), codes


def matched(values: list[Any], codes: NDArray[Any], levels: list[Any], title: str) -> Factor:
    known = {level: k for k, level in enumerate(levels)}
    places = np.array([known.get(value, -1) for value in values], np.int64)
    if (places < 0).any():
        unseen = np.flatnonzero((places < 0) & (np.bincount(codes, minlength=len(values)) > 0))
        if len(unseen):
            warn(
                f"{title} has {len(unseen)} level(s) that it did not have in fitting, such as "
                f"{values[unseen[0]]!r}. They add nothing to the prediction."
            )
    return Factor(levels, places, codes)


def from_values(values: list[Any], codes: NDArray[Any], title: str, is_new: bool) -> Numbers | Factor:
    """A column of strings, or of any Python objects. It holds numbers if all its values can be read so."""
    kinds = set(map(type, values))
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
        levels = sorted(values, key=None if len(kinds) == 1 else str)
        warn_if_suspect(levels, len(codes), title)
        return matched(values, codes, levels, title)
    if has_text and is_new:
        warn(f"{title} holds numbers as text, and is read as numbers. To have levels, make it categorical.")
    return finite(Numbers(None, numbers[codes]), title)


def warn_if_suspect(levels: list[Any], n_rows: int, title: str) -> None:
    some = [str(level) for level in levels[:: 1 + len(levels) // LOOKED_AT]]
    advice = f"It is read as {len(levels)} levels. If that is meant, make it categorical."
    if 2 * sum(NUMBER.fullmatch(text) is not None for text in some) >= len(some):
        stray = next(level for level in levels if not is_number(level))
        warn(f"{title} looks like numbers, but {stray!r} cannot be read as one. {advice}")
    elif len(levels) > max(LEAST_IDENTIFIERS, n_rows / 2):
        warn(f"{title} looks like an identifier of its {n_rows} rows. {advice}")


def is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def finite(column: Numbers, title: str) -> Numbers:
    rows, values = column
    if values.dtype.kind == "f" and not (good := np.isfinite(values)).all():
        first = good.argmin()
        row = first if rows is None else rows[first]
        raise (
            missing(title, row)
            if np.isnan(values[first])
            else ValueError(f"{title} contains inf, first in row {row}")
        )
    return column


def missing(title: str, row: Any) -> ValueError:
    return ValueError(f"{title} has a missing value (NA or NaN), first in row {row}")


def not_numbers(title: str, what: str) -> TypeError:
    return TypeError(f"{title} holds {what}; turn it into numbers or categories, or drop it")


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)

"""Checks of the user's arguments. Each error names the argument and the cause."""

import sys
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Index: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
FLOAT64 = np.dtype(np.float64)
ROUNDOFF = 2.0**-53  # the largest relative error of one operation
# With a smaller ratio of its last two values, a grid would take millions of points to go on.
LEAST_RATIO = 1.00001


def is_dask(value: Any) -> bool:
    """Whether `value` is a Dask array. If Dask has not been imported, it cannot be."""
    return isinstance(value, getattr(sys.modules.get("dask.array"), "Array", ()))


def is_dask_frame(value: Any) -> bool:
    """Whether `value` is a DataFrame or a Series of Dask's."""
    frames = sys.modules.get("dask.dataframe")
    return frames is not None and isinstance(value, (frames.DataFrame, frames.Series))


def is_operator(value: Any) -> bool:
    """Whether `value` is a matrix that is known by its products, as in SciPy or PyLops."""
    return hasattr(value, "matvec") and hasattr(value, "shape")


def is_structured(value: Any) -> bool:
    """Whether `value` is an array of records."""
    return bool(getattr(getattr(value, "dtype", None), "names", None))


def is_missing(value: Any) -> bool:
    """None, or what is not equal to itself: NaN, NaT and pandas' NA."""
    same = value == value
    return value is None or not (isinstance(same, (bool, np.bool_)) and same)


def gathered(value: Any) -> Any:
    """`value` in this process."""
    return computed(value)[0] if is_dask(value) or is_dask_frame(value) else value


def computed(*collections: Any) -> Any:
    """Dask's, in one run. If a client holds one of them, that client computes them."""
    futures = sys.modules["distributed"].futures_of(collections) if "distributed" in sys.modules else ()
    return sys.modules["dask"].compute(*collections, scheduler=next((f.client for f in futures), None))


def by_name(
    argument: str, value: Any, names: Collection[Any], kind: str, aliases: Collection[Any] = ()
) -> dict[Any, Any] | None:
    """A dict or a Series, whose keys must be `names` or `aliases` of a `kind`. None if it goes by position.

    A Series does so if it has pandas' default index, unless those numbers are the names.
    """
    if not hasattr(value, "keys"):
        return None
    keys, known = list(value.keys()), set(names)
    if not isinstance(value, Mapping) and keys == list(range(len(keys))) and set(keys) != known:
        return None
    known.update(aliases)
    if unknown := [key for key in keys if key not in known]:
        raise ValueError(f"{argument} has the key {unknown[0]!r}, which is no {kind}")
    if len(set(keys)) < len(keys):
        raise ValueError(f"{argument} has a key twice")
    return dict(value.items())


def require_plain(name: str, value: Any, *, may_have_nulls: bool = False) -> None:
    """That `numpy.asarray` will not misread it: it drops a mask, and may drop Arrow's nulls."""
    if isinstance(value, str):
        raise TypeError(
            f"{name} must hold numbers or labels, not the text {value!r}. If that names a column, pass the "
            f"column itself: table[{value!r}]"
        )
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        raise ValueError(f"{name} has masked entries; fill or drop them")
    if not may_have_nulls and isinstance(nulls := getattr(value, "null_count", 0), int) and nulls:
        raise ValueError(f"{name} has a missing value (null); fill it in, or drop its row")


def real_array(name: str, value: Any, *, keep_single: bool = False) -> NDArray[Any]:
    """`value` as an aligned array of native float64 (or float32), copied only if it is not one already."""
    if type(value) is np.ndarray and value.dtype is FLOAT64 and value.flags.aligned:
        return value
    require_plain(name, value)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    dtype = array.dtype
    if dtype.kind == "c":
        raise TypeError(f"{name} is complex; it must be real")
    if dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold numbers, not {dtype}")
    try:
        array = np.asarray(array, np.float32 if keep_single and dtype.char in "fe" else np.float64)
    except (TypeError, ValueError) as error:
        if any(np.ndim(entry) == 0 and is_missing(entry) for entry in array.flat):
            raise ValueError(f"{name} has a missing value (NA)") from None
        raise TypeError(f"{name} must hold real numbers: {error}") from None
    return array if array.flags.aligned else array.copy(order="K")


def one_dimensional(name: str, array: NDArray[Any], size: int | None, counted: str) -> NDArray[Any]:
    """A contiguous vector, from a vector or one column. `counted` says what there are `size` of."""
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {array.shape}")
    if size is not None and len(array) != size:
        raise ValueError(f"{name} has length {len(array)}, but {counted.format(size)}")
    return np.ascontiguousarray(array)


def require_finite(name: str, array: NDArray[Any]) -> None:
    if not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(array))[0])
        kind = "NaN" if np.isnan(array[where]) else "inf"
        raise ValueError(f"{name} contains {kind}, first at {name}[{', '.join(map(str, where))}]")


def real_vector(name: str, value: Any, size: int | None, counted: str = "X has {} rows") -> Vector:
    return one_dimensional(name, real_array(name, value), size, counted)


def finite_vector(name: str, value: Any, size: int | None, counted: str = "X has {} rows") -> Vector:
    vector = real_vector(name, value, size, counted)
    require_finite(name, vector)
    return vector


def as_start(x0: Any) -> Any:
    """As in SciPy, a number is a vector of one entry."""
    return np.reshape(x0, 1) if isinstance(x0, (int, float)) or getattr(x0, "ndim", None) == 0 else x0


def user_vector(name: str, value: Any, size: int) -> Vector:
    """A copy of what a user's function returned, since it may reuse its buffer."""
    vector = real_array(name, value)
    if vector.size != size or vector.size != max(vector.shape, default=1):
        raise ValueError(f"{name} must have shape ({size},), not {vector.shape}")
    return np.array(vector, order="C").reshape(size)


def nonnegative(name: str, value: Any) -> float:
    if not isinstance(value, (float, int, np.floating, np.integer)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not value >= 0:
        raise ValueError(f"{name} must not be negative or NaN, but is {value}")
    return float(value)


def share(name: str, value: Any) -> float:
    if nonnegative(name, value) > 1:
        raise ValueError(f"{name} must lie in [0, 1], but is {value}")
    return float(value)


def log_grid(largest: float, count: int, ratio: float, name: str) -> Vector:
    """`count` values from `largest` down to `ratio` times that. `name` is the ratio's, for its error."""
    if not 0 < nonnegative(name, ratio) <= 1:
        raise ValueError(f"{name} must lie in (0, 1], but is {ratio}")
    # If lam_max is 0, every lam has the same solution, and any grid will do.
    return (largest or 1.0) * np.geomspace(1, ratio, count)


def can_go_on(grid: Vector) -> bool:
    """Whether it falls, and ends with a ratio by which it can be continued."""
    return len(grid) > 1 and bool((grid[1:] <= grid[:-1]).all() and grid[-2] > LEAST_RATIO * grid[-1] > 0)


def spread_places(size: int, count: int) -> Index:
    """At most `count` places in a grid of this size, evenly spread from end to end."""
    return np.linspace(0, size - 1, min(count, size)).round().astype(np.int64)


def whole_number(name: str, value: Any, least: int) -> int:
    if not isinstance(value, (int, np.integer)):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, but is {value}")
    return int(value)

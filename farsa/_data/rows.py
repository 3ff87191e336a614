"""X with the vectors that have an entry for each of its rows: all in this process, or all on a cluster.

On a cluster those vectors are Dask arrays. They take NumPy's arithmetic, and checks through `by_rows`.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from .._common.checks import (
    Vector,
    finite_vector,
    gathered,
    is_dask,
    is_missing,
    one_dimensional,
    require_finite,
    require_unmasked,
)
from .matrix import BaseMatrix, Matrix, as_matrix

# A class that the rows lack can be given a row with this share of the weight, and so about this probability.
ABSENT = 1e-12

Method = TypeVar("Method", bound=Callable[..., Any])


def may_be_distributed(X: Any) -> bool:
    if "distributed" not in sys.modules or isinstance(X, Matrix):
        return False
    return isinstance(X, BaseMatrix) or is_dask(X) or hasattr(type(X), "to_dask_array")


def on_cluster(X: Any) -> bool:
    """Whether X is a Dask array or DataFrame that a distributed client holds, or would compute."""
    if not may_be_distributed(X):
        return False
    from .._cluster.matrix import client_of

    return client_of(X) is not None


def with_client_of_x(method: Method) -> Method:
    """Run `method(self, X, ...)` with the client that holds X as Dask's current one."""

    @wraps(method)
    def wrapper(self: Any, X: Any, *arguments: Any, **keywords: Any) -> Any:
        if not may_be_distributed(X):
            return method(self, X, *arguments, **keywords)
        from .._cluster.matrix import as_current, client_of

        with as_current(client_of(X)):
            return method(self, X, *arguments, **keywords)

    return cast(Method, wrapper)


def with_rows(X: Any, **vectors: Any) -> tuple[BaseMatrix, list[Any]]:
    """X as a matrix, and the vectors, not yet checked, in the same place."""
    for name, vector in vectors.items():
        if vector is not None:
            require_unmasked(name, vector)
    if "dask.array" not in sys.modules:
        return as_matrix(X), list(vectors.values())
    if on_cluster(X):
        from .._cluster.matrix import distribute

        return distribute(X, vectors)
    return as_matrix(X), [gathered(vector) for vector in vectors.values()]


def by_rows(function: Callable[[Any, int], Any], vector: Any, n_rows: int, dtype: Any = float) -> Any:
    """`function(vector, n_rows)`, which treats each row by itself, wherever the rows are."""
    if not is_dask(vector):
        return function(vector, n_rows)
    from .._cluster.matrix import map_chunks

    return map_chunks(function, vector[:, 0] if vector.shape[1:] == (1,) else vector, dtype)


def finite_rows(name: str, vector: Any, n_rows: int) -> Vector:
    return by_rows(partial(finite_vector, name), vector, n_rows)


def checked_weights(sample_weight: Any, n_rows: int) -> Vector | None:
    """The weights as the user has them, in a new array."""
    if sample_weight is None:
        return None
    weights = by_rows(nonnegative_weights, sample_weight, n_rows)
    if not weights.any():
        raise ValueError("sample_weight is zero for all rows")
    return weights


def nonnegative_weights(sample_weight: Any, n_rows: int) -> Vector:
    weights = finite_vector("sample_weight", sample_weight, n_rows)
    if weights.min() < 0:
        raise ValueError(f"sample_weight is negative, first at sample_weight[{np.argmax(weights < 0)}]")
    return weights.copy()


def normalized(weights: Vector | None) -> Vector | None:
    """Checked weights, scaled to a sum of 1."""
    if weights is None:
        return None
    weights = weights / float(weights.max())
    return weights / float(weights.sum())


def class_codes(y: Any, n_rows: int) -> tuple[Any, Any]:
    """The distinct labels in rising order, and each row's place among them."""
    if is_dask(y):
        from .._cluster.matrix import collect

        seen = collect(distinct_labels, y)
        classes = distinct_labels(seen, len(seen))
    else:
        classes = distinct_labels(y, n_rows)
    if len(classes) == 2:
        warn_of_rates(*classes.tolist())
    return classes, by_rows(partial(places_among, classes), y, n_rows, np.int64)


def warn_of_rates(low: Any, high: Any) -> None:
    """Any two values are valid labels, but fractions are more likely meant as probabilities."""
    if isinstance(low, (int, float)) and 0 <= low < high <= 1 and high - low < 1:
        warnings.warn(
            f"y has the values {low:g} and {high:g}, which are read as two classes and not as rates. For a "
            "rate, give its row twice, with the labels 1 and 0 and the sample weights rate and 1 - rate.",
            stacklevel=2,
        )


def looks_like_regression(n_classes: int, n_rows: int) -> bool:
    return n_classes > max(50, n_rows / 2)


def class_totals(codes: Any, weights: Vector | None, n_classes: int) -> Vector:
    """The weight of each class, or its count."""
    return np.asarray(np.bincount(codes, weights=weights, minlength=n_classes), float)


def look_up(table: Any, codes: Any, n_rows: int) -> Any:
    return table[codes]


def distinct_labels(y: Any, n_rows: int) -> Any:
    require_unmasked("y", y)
    labels = one_dimensional("y", np.asarray(y), n_rows, "X has {} rows")
    if labels.dtype.kind == "c":
        raise TypeError("y is complex; labels must be real numbers or strings")
    if labels.dtype.kind == "f":
        require_finite("y", labels)
    if labels.dtype.kind == "O" and any(map(is_missing, labels)):
        raise ValueError("y contains None or NaN")
    try:
        return np.unique(labels)
    except TypeError as error:
        raise TypeError(f"y holds labels that cannot be ordered: {error}") from None


def places_among(classes: Any, y: Any, n_rows: int) -> Any:
    return np.searchsorted(classes, np.asarray(y).reshape(n_rows)).astype(np.int64, copy=False)

"""The vectors that have an entry for each row of X: responses, labels, weights and offsets.

On a cluster they are Dask arrays. Those take NumPy's arithmetic, and anything else through `by_rows`.
"""

import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import (
    Index,
    Mask,
    Vector,
    finite_vector,
    gathered,
    is_dask,
    is_missing,
    one_dimensional,
    real_vector,
    require_finite,
    require_unmasked,
)
from .._kernels.storage import largest
from . import location
from .location import by_rows
from .matrix import Matrix

# A class that the rows lack can be given a row with this share of the weight, and so about this probability.
ABSENT = 1e-12


class Dataset(NamedTuple):
    """The rows that a loss is summed over. The `weights` sum to 1; None stands for equal ones."""

    matrix: Matrix
    response: Vector
    weights: Vector | None
    offset: Vector | None

    def take(self, rows: Index, n_threads: int) -> "Dataset":
        """A copy of some rows, which must rise, each with the weight that it has here."""
        return Dataset(
            self.matrix.take_rows(rows, n_threads),
            self.response.take(rows),
            np.full(len(rows), 1 / len(self.response)) if self.weights is None else self.weights.take(rows),
            None if self.offset is None else self.offset.take(rows, axis=0),
        )


def finite_rows(name: str, vector: Any, n_rows: int) -> Vector:
    return by_rows(partial(finite_vector, name), vector, n_rows)


def real_response(y: Any, n_rows: int) -> Vector:
    response = by_rows(partial(real_vector, "y"), y, n_rows)
    size = float(abs(response).max()) if is_dask(response) else largest(response)
    if not size < np.inf:
        require_finite("y", gathered(response))
    if size > 1e140 or 0 < size < 1e-140:
        raise ValueError(f"y has entries up to {size:.1e} in size, outside 1e-140 to 1e140; rescale it")
    return response


def require_all(holds: Mask, y: Vector, rule: str) -> Vector:
    if not holds.all():
        first = int(holds.argmin())
        raise ValueError(f"y must be {rule}, but y[{first}] is {float(y[first])}")
    return y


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
        seen = location.cluster().collect(distinct_labels, y)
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
            f"y has the values {low:g} and {high:g}, which are read as two classes and not as rates. For "
            "rates, use farsa.Binomial.",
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

"""The vectors that have an entry for each row of X: responses, labels, weights and offsets.

On a cluster they are Dask arrays. Those take NumPy's arithmetic, and anything else through `by_rows`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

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
    require_plain,
)
from .._kernels.operators import total
from .._kernels.storage import largest
from . import location
from .frames import rows_of
from .location import by_rows

Checked = TypeVar("Checked")
# A class that the rows lack can be given a row with this share of the weight, and so about this probability.
ABSENT = 1e-12


class Rows(NamedTuple):
    """What a loss knows of its rows. The `weights` sum to 1, and None stands for equal ones."""

    response: Any
    weights: Any = None
    given_weights: Any = None  # in the user's unit
    given_offset: Any = None
    offset: Any = None  # It is finite also where a row has no weight.

    def mean(self, values: Any) -> float:
        if self.weights is not None:
            return float((values * self.weights).sum())
        return (total(values) if type(values) is np.ndarray else float(values.sum())) / len(values)

    def take(self, rows: Index) -> "Rows":
        """A copy of some, each with the weight that it has here."""
        weights = (
            np.full(len(rows), 1 / len(self.response)) if self.weights is None else self.weights.take(rows)
        )
        offset = None if self.offset is None else self.offset.take(rows, axis=0)
        return Rows(self.response.take(rows, axis=0), weights, offset=offset)

    def column(self, k: int) -> "Rows":
        """Those of one of several responses. An offset may serve them all."""
        response, given, offset = (
            v if v is None or v.ndim == 1 else v[:, k].copy()
            for v in (self.response, self.given_offset, self.offset)
        )
        return Rows(response, self.weights, self.given_weights, given, offset)


def ignoring_weightless(check: Callable[..., Checked], weights: Vector | None, *vectors: Any) -> Checked:
    """`check(*vectors)`. If it fails, the rows without weight take the entries of one with, to try again."""
    try:
        return check(*vectors)
    except (TypeError, ValueError):
        if weights is None or weights.all():
            raise
        if any(vector is not None and np.shape(vector)[:1] != weights.shape for vector in vectors):
            raise
    return check(*(None if vector is None else filled(vector, weights > 0) for vector in vectors))


def filled(vector: Any, kept: Mask) -> Any:
    """The rows that are not `kept` take the entries of the first that is."""
    first = int(kept.argmax())
    if is_dask(vector):
        return np.where(kept, vector.T, vector[first, ..., None]).T
    return rows_of(vector, np.where(kept, np.arange(len(kept)), first))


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


def checked_weights(sample_weight: Any, n_rows: Any, name: str = "sample_weight") -> Vector | None:
    """The weights as the user has them, in a new array."""
    if sample_weight is None:
        return None
    weights = by_rows(partial(nonnegative_weights, name), sample_weight, n_rows)
    if not weights.any():
        raise ValueError(f"{name} is zero for all rows")
    return weights


def nonnegative_weights(name: str, sample_weight: Any, n_rows: int) -> Vector:
    weights = finite_vector(name, sample_weight, n_rows)
    if weights.min() < 0:
        raise ValueError(f"{name} is negative, first at {name}[{np.argmax(weights < 0)}]")
    return weights.copy()


def normalized(weights: Vector | None) -> Vector | None:
    """Checked weights, scaled to a sum of 1."""
    if weights is None:
        return None
    weights = weights / float(weights.max())
    weights /= float(weights.sum())
    return weights


def class_codes(y: Any, n_rows: int) -> tuple[Any, Any]:
    """The distinct labels in rising order, and each row's place among them."""
    if is_dask(y):
        seen = location.cluster().collect(distinct_labels, y)
        classes = distinct_labels(seen, len(seen))
    else:
        classes = distinct_labels(y, n_rows)
    return classes, by_rows(partial(places_among, classes), y, n_rows, np.int64)


def require_no_rates(low: Any, high: Any) -> None:
    """Of two labels. Fractions are more likely meant as probabilities."""
    if isinstance(low, (int, float)) and 0 <= low < high <= 1 and high - low < 1:
        raise ValueError(
            f"y has the values {low:g} and {high:g}, which look like rates and not like classes. For rates, "
            "use farsa.Binomial, or GeneralizedLinearRegressor(loss='binomial'). For classes, use 0 and 1."
        )


def looks_like_regression(n_classes: int, n_rows: int) -> bool:
    return n_classes > max(50, n_rows / 2)


def class_totals(codes: Any, weights: Vector | None, n_classes: int) -> Vector:
    """The weight of each class, or its count."""
    return np.asarray(np.bincount(codes, weights=weights, minlength=n_classes), float)


def look_up(table: Any, codes: Any, n_rows: int) -> Any:
    return table[codes]


def distinct_labels(y: Any, n_rows: int) -> Any:
    require_plain("y", y)
    labels = one_dimensional("y", np.asarray(y), n_rows, "X has {} rows")
    if labels.dtype.kind == "c":
        raise TypeError("y is complex; labels must be real numbers or strings")
    if labels.dtype.kind == "f":
        require_finite("y", labels)
    if labels.dtype.kind == "O" and any(map(is_missing, labels)):
        raise ValueError("y contains None or NaN; drop the rows with a missing label")
    try:
        return np.unique(labels)
    except TypeError as error:
        raise TypeError(f"y holds labels that cannot be ordered: {error}") from None


def places_among(classes: Any, y: Any, n_rows: int) -> Any:
    return np.searchsorted(classes, np.asarray(y).reshape(n_rows)).astype(np.int64, copy=False)

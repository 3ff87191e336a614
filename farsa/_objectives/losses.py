"""The built-in losses of one margin a row. Their scalar functions are in src/simd/losses.h."""

from math import log
from typing import Any

import numpy as np

from .._checks import Vector, one_dimensional, real_array, require_finite
from .._kernels.rowwise import two_classes
from .linear import LinearModel


def class_codes(y: Any, n_rows: int) -> tuple[Any, Vector]:
    """The distinct labels in rising order, and each row's place among them."""
    labels = one_dimensional("y", np.asarray(y), n_rows, "X has {} rows")
    if labels.dtype.kind == "c":
        raise TypeError("y is complex; labels must be real numbers or strings")
    if labels.dtype.kind == "f":
        require_finite("y", labels)
    if labels.dtype.kind == "O" and any(label is None or (label == label) is False for label in labels):
        raise ValueError("y contains None or NaN")
    try:
        classes, codes = np.unique(labels, return_inverse=True)
    except TypeError as error:
        raise TypeError(f"y holds labels that cannot be ordered: {error}") from None
    return classes, codes.astype(float)


def signs_of(y: Any, n_rows: int, weights: Vector | None) -> Vector:
    """1 for the larger of two labels, and -1 for the smaller."""
    labels = one_dimensional("y", np.asarray(y), n_rows, "X has {} rows")
    signs = two_classes(real_array("y", labels)) if labels.dtype.kind in "biuf" else None
    if signs is None:
        classes, codes = class_codes(labels, n_rows)
        if len(classes) == 1:
            raise ValueError(f"y has only one class, {classes[0]}; it needs two")
        if len(classes) > 2:
            raise ValueError(
                f"y has {len(classes)} classes ({', '.join(map(str, classes[:3]))}, ...); it needs two"
            )
        signs = 2 * codes - 1
    if weights is not None and np.ptp(signs[weights > 0]) == 0:
        raise ValueError("y has only one class among the rows with a positive sample_weight; it needs two")
    return signs


class Logistic(LinearModel):
    """The mean of ``log(1 + exp(-y * z))`` over the rows, where ``z = X @ x + intercept + offset``.

    Parameters
    ----------
    X : array_like or sparse matrix, shape (N, n)
        The data. It is read in place if it is float32 or float64, and contiguous, CSR or CSC.
        Do not change it while the objective is in use.
    y : array_like, shape (N,)
        Any two labels. The larger is the positive class.
    sample_weight : array_like, shape (N,), optional
        The weights of the mean.
    offset : array_like, shape (N,), optional
        A fixed term of each row's `z`.
    intercept : bool
        Whether `x` has one more entry, the last, which is added to `z` and never penalized.
    standardize : bool
        Whether the penalty applies to the coefficients of standardized columns. `x` stays in the units of X.

    Examples
    --------
    >>> import farsa
    >>> result = farsa.minimize(farsa.Logistic([[1.0], [-1.0]], [1, -1]), None, 0.01)
    >>> print(result.x.round(3))
    [4.595]
    """

    _loss = "logistic"
    _reaches_floor = False

    def _check_response(self, y: Any, n_rows: int) -> Vector:
        return signs_of(y, n_rows, self._weights)

    def _null_model(self, response: Vector) -> tuple[float, float]:
        if not self._n_intercepts:
            return 0.0, 0.25
        positive = min(max((1 + self._mean(response)) / 2, 1e-12), 1 - 1e-12)
        return log(positive / (1 - positive)), 0.25

"""The losses of two classes, and least squares. Their scalar functions are in src/simd/losses.h."""

from math import log
from typing import Any

import numpy as np
from scipy.special import entr, expit

from .._common.checks import ROUNDOFF, Index, Vector, gathered, is_dask, one_dimensional, real_array
from .._data.rows import class_codes, real_response, require_all, require_no_rates
from .._kernels.rowwise import two_classes
from .._protocol import Floor
from .glossary import documented
from .linear import LinearModel, NullModel

ONE_CLASS = "y has only one class among the rows with a positive sample_weight; it needs two"


def signs_of(y: Any, n_rows: int, weights: Vector | None) -> Vector:
    """1 for the larger of two labels, and -1 for the smaller."""
    signs = None
    if not is_dask(y):
        y = one_dimensional("y", np.asarray(y), n_rows, "X has {} rows")
        if y.dtype.kind in "biuf" and (found := two_classes(real_array("y", y))):
            signs, low, high = found
            require_no_rates(low, high)
    if signs is None:
        classes, codes = class_codes(y, n_rows)
        if len(classes) == 1:
            raise ValueError(
                f"y has only one class, {classes[0]}; it needs two" if weights is None else ONE_CLASS
            )
        if len(classes) > 2:
            raise ValueError(
                f"y has {len(classes)} classes ({', '.join(map(str, classes[:3]))}, ...); it needs two"
            )
        require_no_rates(*classes.tolist())
        signs = 2.0 * codes - 1
    if weights is not None and not (weights * signs).min() < 0 < (weights * signs).max():
        raise ValueError(ONE_CLASS)
    return signs


@documented
class Logistic(LinearModel):
    """Logistic regression: the mean of ``log(1 + exp(-y * z))`` over the rows' margins z.

    Parameters
    ----------
    y : array_like, shape (N,)
        Any two labels. The larger is the positive class, for which the formula has 1; the other has -1.
        An ordered categorical goes by its own order.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.Logistic([[1.0], [-1.0]], [1, -1])
    >>> print(farsa.minimize(model, lam=0.01).x.round(3))
    [4.595]
    """

    _name = "logistic"
    _steepest = 1.0
    _has_classes = True
    _decays = True
    _means = staticmethod(expit)

    def _check_response(self, y: Any, n_rows: int) -> Vector:
        return signs_of(y, n_rows, self._weights)

    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel:
        mean = min(max(self._mean(response), -1 + 1e-12), 1 - 1e-12) if self._n_intercepts else 0.0
        return NullModel(log((1 + mean) / (1 - mean)), 0.25, Floor(0.0, attainable=False))


@documented
class Binomial(LinearModel):
    """Logistic regression for rates: the mean of ``log(1 + exp(z)) - y * z`` over the rows' margins z.

    Parameters
    ----------
    y : array_like, shape (N,)
        Each row's share of successes, in [0, 1].
    sample_weight : array_like, shape (N,), optional
        Each row's number of trials.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.Binomial([[1.0], [-1.0]], [0.75, 0.25], sample_weight=[4, 8])
    >>> print(farsa.minimize(model, lam=0.0).x.round(3))
    [1.099]
    """

    _name = "binomial"
    _steepest = 1.0
    _decays = True
    _means = staticmethod(expit)

    def _check_response(self, y: Any, n_rows: int) -> Vector:
        response = real_response(y, n_rows)
        return require_all((response >= 0) & (response <= 1), response, "in [0, 1] for the binomial loss")

    def _strata(self) -> Index | None:
        """Rates of 0 and 1 alone are classes."""
        rates = gathered(self._vectors[0])
        return None if (rates % 1).any() else rates.astype(np.int64)

    def _least_losses(self, response: Vector) -> Vector:
        """The entropy. log1p keeps the part of a tiny rate that 1 - rate would round away."""
        return entr(response) - (1 - response) * np.log1p(-np.minimum(response, 1 - ROUNDOFF))

    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel:
        mean = min(max(self._mean(response), 1e-12), 1 - 1e-12) if self._n_intercepts else 0.5
        floor = self._mean(self._least_losses(response))
        attainable = bool(((response > 0) & (response < 1)).all())
        return NullModel(log(mean / (1 - mean)), 0.25, Floor(floor, attainable))


@documented
class SquaredHinge(LinearModel):
    """A linear support vector machine: the mean of ``max(0, 1 - y * z)**2`` over the rows' margins z.

    Parameters
    ----------
    y : array_like, shape (N,)
        Any two labels. The larger is the positive class, for which the formula has 1; the other has -1.
        An ordered categorical goes by its own order.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.SquaredHinge([[1.0], [-1.0]], [1, -1])
    >>> print(farsa.minimize(model, lam=0.5).x.round(3))
    [0.75]
    """

    _name = "squared_hinge"
    _has_classes = True

    def _check_response(self, y: Any, n_rows: int) -> Vector:
        return signs_of(y, n_rows, self._weights)

    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel:
        return NullModel(self._mean(response), 2.0)


class SquaredError(LinearModel):
    """The public `LeastSquares` derives from this, and takes operators too."""

    _name = "squared_error"
    _is_quadratic = True

    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel:
        return NullModel(self._mean(response if offset is None else response - offset), 1.0)

"""The losses that need no file of their own. Their scalar functions are in src/simd/losses.h."""

from math import log
from typing import Any

import numpy as np
from scipy.special import entr, expit

from .._common.checks import ROUNDOFF, Index, Vector, is_dask, one_dimensional, real_array
from .._data.rows import Rows, class_codes, real_response, require_all, require_no_rates
from .._kernels.rowwise import two_classes
from .glossary import documented
from .loss import Loss, Null
from .model import Model

#: The package exports these.
__all__ = ["Binomial", "Logistic", "SquaredHinge"]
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


def classes_of(response: Vector) -> Index:
    return np.maximum(response, 0).astype(np.int64)


def logistic_null(loss: Loss, rows: Rows) -> Null:
    mean = min(max(rows.mean(rows.response), -1 + 1e-12), 1 - 1e-12)
    return Null(log((1 + mean) / (1 - mean)), 0.25, loss.floor(rows, False))


def rates_of(y: Any, n_rows: int, weights: Vector | None) -> Vector:
    rates = real_response(y, n_rows)
    return require_all((rates >= 0) & (rates <= 1), rates, "in [0, 1] for the binomial loss")


def entropies(rates: Vector, parameter: float) -> Vector:
    """log1p keeps the part of a tiny rate that 1 - rate would round away."""
    return entr(rates) - (1 - rates) * np.log1p(-np.minimum(rates, 1 - ROUNDOFF))


def binomial_null(loss: Loss, rows: Rows) -> Null:
    mean, rates = min(max(rows.mean(rows.response), 1e-12), 1 - 1e-12), rows.response
    return Null(log(mean / (1 - mean)), 0.25, loss.floor(rows, bool(((rates > 0) & (rates < 1)).all())))


def mean_residual(loss: Loss, rows: Rows) -> Null:
    return Null(rows.mean(rows.response if rows.offset is None else rows.response - rows.offset), 1.0)


TWO_CLASSES: dict[str, Any] = {"read": signs_of, "strata": classes_of, "has_classes": True}
LOG_ODDS: dict[str, Any] = {"mean": expit, "curvature_rate": 1, "steepest": 1}
SQUARED_ERROR = Loss("squared_error", mean_residual, curvature_rate=0, is_of_residuals=True)


@documented
class Logistic(Model):
    """Logistic regression: the mean of ``log(1 + exp(-y * z))`` over the rows' margins z.

    Parameters
    ----------
    y : array_like, shape (N,) or (N, K)
        Any two labels. The larger is the positive class, for which the formula has 1; the other has -1.
        An ordered categorical goes by its own order.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.Logistic([[1.0], [-1.0]], [1, -1])
    >>> print(farsa.minimize(model, lam=0.01).x.round(3))
    [4.595]
    """

    _loss = Loss("logistic", logistic_null, **TWO_CLASSES, **LOG_ODDS)


@documented
class Binomial(Model):
    """Logistic regression for rates: the mean of ``log(1 + exp(z)) - y * z`` over the rows' margins z.

    Parameters
    ----------
    y : array_like, shape (N,) or (N, K)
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

    # Rates of 0 and 1 alone are classes.
    _loss = Loss(
        "binomial",
        binomial_null,
        rates_of,
        least=entropies,
        **LOG_ODDS,
        strata=lambda y: None if (y % 1).any() else classes_of(y),
    )


@documented
class SquaredHinge(Model):
    """A linear support vector machine: the mean of ``max(0, 1 - y * z)**2`` over the rows' margins z.

    Parameters
    ----------
    y : array_like, shape (N,) or (N, K)
        Any two labels. The larger is the positive class, for which the formula has 1; the other has -1.
        An ordered categorical goes by its own order.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.SquaredHinge([[1.0], [-1.0]], [1, -1])
    >>> print(farsa.minimize(model, lam=0.5).x.round(3))
    [0.75]
    """

    _loss = Loss(
        "squared_hinge",
        lambda loss, rows: Null(rows.mean(rows.response), 2.0),
        is_clipped=True,
        **TWO_CLASSES,
    )

"""The losses whose mean is exp(margin). Their scalar functions are in src/simd/losses.h."""

from dataclasses import replace
from functools import partial
from math import exp, log
from typing import Any

import numpy as np

from .._common.checks import Vector, nonnegative
from .._data.rows import Rows, real_response, require_all
from .glossary import documented
from .loss import Loss, Null
from .model import Model


def amounts(title: str, may_be_zero: bool, y: Any, n_rows: int, weights: Vector | None) -> Vector:
    response = real_response(y, n_rows)
    if may_be_zero:
        return require_all(response >= 0, response, f"at least 0 for {title}")
    return require_all(response > 0, response, f"positive for {title}")


def log_mean_exp(rows: Rows, values: Vector) -> float:
    values = values if rows.weights is None else np.where(rows.weights > 0, values, -np.inf)
    return (top := float(values.max())) + log(rows.mean(np.exp(values - top)))


def null_of(loss: Loss, rows: Rows) -> Null:
    """For all but the gamma loss, the intercept is that at which the means add up to the responses."""
    y, offset, floor = rows.response, rows.offset, loss.floor(rows, bool(rows.response.all()))
    if loss.name == "log_gamma":
        return Null(log_mean_exp(rows, np.log(y) - (0 if offset is None else offset)), 1.0, floor)
    mean, is_tweedie = rows.mean(y) or 1.0, loss.name != "negative_binomial"
    curvature = mean ** (2 - loss.parameter) if is_tweedie else mean / (1 + exp(loss.parameter) * mean)
    return Null(log(mean) - (0.0 if offset is None else log_mean_exp(rows, offset)), curvature, floor)


def least_tweedie(y: Vector, power: float) -> Vector:
    if 1 < power < 2:
        return y ** (2 - power) / ((2 - power) * (power - 1))
    return y - y * np.log(np.maximum(y, 1e-300)) if power == 1 else 1 + np.log(y)


def least_negative_binomial(y: Vector, log_dispersion: float) -> Vector:
    odds = (dispersion := exp(log_dispersion)) * y
    return np.log1p(odds) / dispersion + y * np.log1p(1 / np.maximum(odds, 1e-300))


def tweedie(power: float, title: str) -> Loss:
    """The variance of y is this power of its mean."""
    name, read = {1.0: "poisson", 2.0: "log_gamma"}.get(power, "tweedie"), partial(amounts, title, power < 2)
    return Loss(name, null_of, read, np.exp, power, 1, least=least_tweedie, has_heavy_rows=power > 1)


@documented
class Poisson(Model):
    """Poisson regression: the mean of ``exp(z) - y * z`` over the rows' margins z.

    The mean of y is ``exp(z)``. For an exposure, pass its logarithm as `offset`.

    Parameters
    ----------
    y : array_like, shape (N,) or (N, K)
        Counts or rates, none of them negative.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.Poisson([[1.0], [1.0]], [2, 4])
    >>> print(farsa.minimize(model, lam=1.0).x.round(3))
    [0.693]
    """

    _loss = tweedie(1.0, "the Poisson loss")


@documented
class Gamma(Model):
    """Gamma regression with a log link: the mean of ``z + y * exp(-z)`` over the rows' margins z.

    Parameters
    ----------
    y : array_like, shape (N,) or (N, K)
        Positive amounts. Their mean is ``exp(z)``.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.Gamma([[1.0], [1.0]], [2, 4])
    >>> print(farsa.minimize(model, lam=0.5).x.round(3))
    [0.693]
    """

    _loss = tweedie(2.0, "the gamma loss")


@documented
class Tweedie(Model):
    """Tweedie regression with a log link, for amounts that are often zero.

    It is the mean of ``exp((2 - p) * z) / (2 - p) + y * exp((1 - p) * z) / (p - 1)`` over the margins z.

    Parameters
    ----------
    y : array_like, shape (N,) or (N, K)
        Amounts, none of them negative. Their mean is ``exp(z)``.
    power : float
        p, in [1, 2]. The variance of y goes with this power of its mean. 1 gives `Poisson`, and 2 `Gamma`.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.Tweedie([[1.0], [1.0]], [0, 12], power=1.5)
    >>> print(farsa.minimize(model, lam=1.0).x.round(3))
    [1.386]
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        power: float = 1.5,
        *,
        sample_weight: Any = None,
        offset: Any = None,
        intercept: bool = False,
        standardize: bool = False,
    ) -> None:
        if not 1 <= nonnegative("power", power) <= 2:
            raise ValueError(f"power must lie in [1, 2], but is {power}")
        loss = tweedie(float(power), f"the Tweedie loss of power {power:g}")
        self._loss = replace(loss, options={"power": power})
        super().__init__(
            X, y, sample_weight=sample_weight, offset=offset, intercept=intercept, standardize=standardize
        )


@documented
class NegativeBinomial(Model):
    """Negative binomial regression with a log link, for counts that vary more than their mean.

    It is the mean of ``(y + 1 / d) * log(1 + d * exp(z)) - y * (z + log(d))`` over the rows' margins z.

    Parameters
    ----------
    y : array_like, shape (N,) or (N, K)
        Counts, none of them negative. Their mean is ``mu = exp(z)``.
    dispersion : float
        d, which is positive. The variance of y is ``mu + d * mu**2``. It is given, not estimated.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.NegativeBinomial([[1.0], [1.0]], [0, 10], dispersion=1)
    >>> print(farsa.minimize(model, lam=1.0).x.round(3))
    [0.693]
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        dispersion: float = 1.0,
        *,
        sample_weight: Any = None,
        offset: Any = None,
        intercept: bool = False,
        standardize: bool = False,
    ) -> None:
        if not 1e-50 <= nonnegative("dispersion", dispersion) <= 1e50:
            raise ValueError(f"dispersion must lie in [1e-50, 1e50], but is {dispersion}; 0 is farsa.Poisson")
        read, least = partial(amounts, "the negative binomial loss", True), least_negative_binomial
        loss = Loss("negative_binomial", null_of, read, np.exp, log(dispersion), 1, least=least)
        self._loss = replace(loss, options={"dispersion": dispersion})
        super().__init__(
            X, y, sample_weight=sample_weight, offset=offset, intercept=intercept, standardize=standardize
        )

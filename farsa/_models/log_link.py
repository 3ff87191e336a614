"""The losses whose mean is exp(margin). Their scalar functions are in src/simd/losses.h."""

from math import exp, log
from typing import Any

import numpy as np

from .._common.checks import Vector, nonnegative
from .._data.rows import real_response, require_all
from .._protocol import Floor
from .glossary import documented
from .linear import LinearModel, NullModel


class LogLink(LinearModel):
    """The variance of y is a power of its mean, or for the negative binomial, a sum of two."""

    #: The loss's name in messages.
    _title: str
    _decays = True
    _means = staticmethod(np.exp)

    def _check_response(self, y: Any, n_rows: int) -> Vector:
        response = real_response(y, n_rows)
        if self._name == "log_gamma":
            return require_all(response > 0, response, f"positive for {self._title}")
        return require_all(response >= 0, response, f"at least 0 for {self._title}")

    def _log_mean_exp(self, values: Vector) -> float:
        if (weights := self._weights) is not None:
            values = np.where(weights > 0, values, -np.inf)
        top = float(values.max())
        return top + log(self._mean(np.exp(values - top)))

    def _rate(self, response: Vector, offset: Vector | None) -> tuple[float, float]:
        """The intercept at which the means add up to the responses, and their mean."""
        mean = self._mean(response) or 1.0
        return log(mean) - (0.0 if offset is None else self._log_mean_exp(offset)), mean

    def _least_losses(self, response: Vector) -> Vector:
        if self._name == "poisson":
            return response - response * np.log(np.maximum(response, 1e-300))
        if self._name == "log_gamma":
            return 1 + np.log(response)
        return response ** (2 - self._parameter) / ((2 - self._parameter) * (self._parameter - 1))

    def _poisson_null(self, response: Vector, offset: Vector | None) -> NullModel:
        floor = self._mean(self._least_losses(response))
        return NullModel(*self._rate(response, offset), Floor(floor, attainable=bool(response.all())))

    def _gamma_null(self, response: Vector, offset: Vector | None) -> NullModel:
        logs = np.log(response)
        intercept = self._log_mean_exp(logs if offset is None else logs - offset)
        return NullModel(intercept, 1.0, Floor(1 + self._mean(logs)))


@documented
class Poisson(LogLink):
    """Poisson regression: the mean of ``exp(z) - y * z`` over the rows' margins z.

    The mean of y is ``exp(z)``. For an exposure, pass its logarithm as `offset`.

    Parameters
    ----------
    y : array_like, shape (N,)
        Counts or rates, none of them negative.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.Poisson([[1.0], [1.0]], [2, 4])
    >>> print(farsa.minimize(model, lam=1.0).x.round(3))
    [0.693]
    """

    _name, _title = "poisson", "the Poisson loss"
    _null_model = LogLink._poisson_null


@documented
class Gamma(LogLink):
    """Gamma regression with a log link: the mean of ``z + y * exp(-z)`` over the rows' margins z.

    Parameters
    ----------
    y : array_like, shape (N,)
        Positive amounts. Their mean is ``exp(z)``.

    Examples
    --------
    >>> import farsa
    >>> model = farsa.Gamma([[1.0], [1.0]], [2, 4])
    >>> print(farsa.minimize(model, lam=0.5).x.round(3))
    [0.693]
    """

    _name, _title = "log_gamma", "the gamma loss"
    _has_heavy_rows = True
    _null_model = LogLink._gamma_null


@documented
class Tweedie(LogLink):
    """Tweedie regression with a log link, for amounts that are often zero.

    It is the mean of ``exp((2 - p) * z) / (2 - p) + y * exp((1 - p) * z) / (p - 1)`` over the margins z.

    Parameters
    ----------
    y : array_like, shape (N,)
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
        self._parameter = nonnegative("power", power)
        if not 1 <= power <= 2:
            raise ValueError(f"power must lie in [1, 2], but is {power}")
        self._name = {1.0: "poisson", 2.0: "log_gamma"}.get(self._parameter, "tweedie")
        self._title, self._has_heavy_rows = f"the Tweedie loss of power {power:g}", power > 1
        super().__init__(
            X, y, sample_weight=sample_weight, offset=offset, intercept=intercept, standardize=standardize
        )
        self._recipe[1]["power"] = power

    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel:
        if self._name != "tweedie":
            return (self._poisson_null if self._name == "poisson" else self._gamma_null)(response, offset)
        intercept, mean = self._rate(response, offset)
        floor = Floor(self._mean(self._least_losses(response)), attainable=bool(response.all()))
        return NullModel(intercept, mean ** (2 - self._parameter), floor)


@documented
class NegativeBinomial(LogLink):
    """Negative binomial regression with a log link, for counts that vary more than their mean.

    It is the mean of ``(y + 1 / d) * log(1 + d * exp(z)) - y * (z + log(d))`` over the rows' margins z.

    Parameters
    ----------
    y : array_like, shape (N,)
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

    _name, _title = "negative_binomial", "the negative binomial loss"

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
        self._parameter = log(dispersion)
        super().__init__(
            X, y, sample_weight=sample_weight, offset=offset, intercept=intercept, standardize=standardize
        )
        self._recipe[1]["dispersion"] = dispersion

    def _least_losses(self, response: Vector) -> Vector:
        odds = (dispersion := exp(self._parameter)) * response
        return np.log1p(odds) / dispersion + response * np.log1p(1 / np.maximum(odds, 1e-300))

    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel:
        (intercept, mean), dispersion = self._rate(response, offset), exp(self._parameter)
        floor = Floor(self._mean(self._least_losses(response)), attainable=bool(response.all()))
        return NullModel(intercept, mean / (1 + dispersion * mean), floor)

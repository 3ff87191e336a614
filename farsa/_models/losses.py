"""The built-in losses of one margin a row. Their scalar functions are in src/simd/losses.h."""

from math import inf, log
from typing import Any

import numpy as np

from .._common.checks import (
    Mask,
    Vector,
    finite_vector,
    gathered,
    is_dask,
    is_operator,
    nonnegative,
    one_dimensional,
    real_array,
)
from .._data.rows import checked_weights, class_codes, normalized, real_response, warn_of_rates
from .._functions.quadratic import OperatorLeastSquares
from .._kernels.rowwise import two_classes
from .._protocol import Evaluator
from .evaluator import min_ratio
from .huber import HuberEvaluator
from .linear import LinearModel, NullModel, linear_options

# A median of so many evenly spaced rows is good enough for a start.
MEDIAN_ROWS = 20_000
# Beyond this multiple of the median residual, an outlier of the Huber loss adds only a constant.
OUTLYING = 5


def signs_of(y: Any, n_rows: int, weights: Vector | None) -> Vector:
    """1 for the larger of two labels, and -1 for the smaller."""
    signs = None
    if not is_dask(y):
        y = one_dimensional("y", np.asarray(y), n_rows, "X has {} rows")
        if y.dtype.kind in "biuf" and (found := two_classes(real_array("y", y))):
            signs, low, high = found
            warn_of_rates(low, high)
    if signs is None:
        classes, codes = class_codes(y, n_rows)
        if len(classes) == 1:
            raise ValueError(f"y has only one class, {classes[0]}; it needs two")
        if len(classes) > 2:
            raise ValueError(
                f"y has {len(classes)} classes ({', '.join(map(str, classes[:3]))}, ...); it needs two"
            )
        signs = 2.0 * codes - 1
    if weights is not None and not (weights * signs).min() < 0 < (weights * signs).max():
        raise ValueError("y has only one class among the rows with a positive sample_weight; it needs two")
    return signs


def require_all(holds: Mask, y: Vector, rule: str) -> Vector:
    if not holds.all():
        first = int(holds.argmin())
        raise ValueError(f"y must be {rule}, but y[{first}] is {float(y[first])}")
    return y


class Logistic(LinearModel):
    """The mean of ``log(1 + exp(-y * z))`` over the rows, where ``z = X @ x + intercept + offset``.

    Parameters
    ----------
    X : array_like, sparse matrix or Dask array, shape (N, n)
        The data. It is read in place if it is float32 or float64, and contiguous, CSR or CSC.
        Do not change it while the objective is in use. A Dask array stays on the current client's workers.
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
    _fades = True

    def _check_response(self, y: Any, n_rows: int) -> Vector:
        return signs_of(y, n_rows, self._weights)

    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel:
        mean = min(max(self._mean(response), -1 + 1e-12), 1 - 1e-12) if self._n_intercepts else 0.0
        return NullModel(log((1 + mean) / (1 - mean)), 0.25, 0.0, False)


class SquaredHinge(LinearModel):
    """The mean of ``max(0, 1 - y * z)**2``: a linear support vector machine. Arguments as for `Logistic`."""

    _loss = "squared_hinge"

    def _check_response(self, y: Any, n_rows: int) -> Vector:
        return signs_of(y, n_rows, self._weights)

    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel:
        return NullModel(self._mean(response), 2.0)


class LeastSquares(LinearModel):
    """Half the mean of ``(z - y)**2``: the lasso, or with `l2` the elastic net.

    Arguments as for `Logistic`, with real `y`. `X` may also be a `scipy.sparse.linalg.LinearOperator`
    or any object with its `shape`, `matvec` and `rmatvec`; then `standardize` is not available.

    Examples
    --------
    >>> import farsa
    >>> print(farsa.minimize(farsa.LeastSquares([[1, 0], [0, 1]], [3, 0.5]), None, 0.5).x.round(6))
    [2. 0.]
    """

    _loss = "squared_error"
    _operator: OperatorLeastSquares | None = None

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        offset: Any = None,
        intercept: bool = False,
        standardize: bool = False,
    ) -> None:
        if not is_operator(X):
            super().__init__(
                X, y, sample_weight=sample_weight, offset=offset, intercept=intercept, standardize=standardize
            )
            return
        if standardize:
            raise ValueError("standardize needs the columns of X, and a LinearOperator does not give them")
        target = real_response(gathered(y), X.shape[0])
        if offset is not None:
            target = target - finite_vector("offset", offset, len(target))
        sample_weight = checked_weights(gathered(sample_weight), len(target))
        self._operator = OperatorLeastSquares(X, target, normalized(sample_weight), bool(intercept))
        self._recipe = (X, target), linear_options(sample_weight, None, intercept, False)
        self._n_intercepts = 1 if intercept else 0
        self._size, self._min_ratio = X.shape[1] + self._n_intercepts, min_ratio(X.shape)

    def _check_response(self, y: Any, n_rows: int) -> Vector:
        return real_response(y, n_rows)

    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel:
        return NullModel(self._mean(response if offset is None else response - offset), 1.0)

    def _open(self, n_threads: int, *, plain: bool = False) -> Evaluator:
        return super()._open(n_threads, plain=plain) if self._operator is None else self._operator.open()


class Huber(LinearModel):
    """The mean of ``r**2 / 2`` where ``|r| <= delta`` and of ``delta * (|r| - delta / 2)`` elsewhere.

    Here ``r = z - y``, and `delta` is in the units of `y`. Other arguments as for `Logistic`, with real `y`.
    """

    _loss = "huber"
    _helper = HuberEvaluator

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        delta: float = 1.0,
        sample_weight: Any = None,
        offset: Any = None,
        intercept: bool = False,
        standardize: bool = False,
    ) -> None:
        self._parameter = nonnegative("delta", delta)
        if delta == 0:
            raise ValueError("delta must be positive")
        super().__init__(
            X, y, sample_weight=sample_weight, offset=offset, intercept=intercept, standardize=standardize
        )
        self._recipe[1]["delta"] = delta

    def _check_response(self, y: Any, n_rows: int) -> Vector:
        return real_response(y, n_rows)

    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel:
        residuals = response if offset is None else response - offset
        sample, delta = gathered(residuals[:: 1 + len(residuals) // MEDIAN_ROWS]), self._parameter
        distances = abs(sample - (median := float(np.median(sample))))
        reach = OUTLYING * max(float(np.median(distances)), delta)
        return NullModel(median, 1.0, stake=delta * reach if abs(residuals).max() > reach else inf)


class Poisson(LinearModel):
    """The mean of ``exp(z) - y * z``, for counts or rates ``y >= 0``. Arguments as for `Logistic`.

    For an exposure, pass its logarithm as `offset`.
    """

    _loss = "poisson"
    _fades = True

    def _check_response(self, y: Any, n_rows: int) -> Vector:
        response = real_response(y, n_rows)
        return require_all(response >= 0, response, "at least 0 for the Poisson loss")

    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel:
        mean = self._mean(response) or 1.0
        floor = self._mean(response - response * np.log(np.maximum(response, 1e-300)))
        exposure = 0.0 if offset is None else log_mean_exp(offset, self._weights)
        return NullModel(log(mean) - exposure, mean, floor, bool(response.all()))


class Gamma(LinearModel):
    """The mean of ``z + y * exp(-z)``: gamma regression with a log link, for ``y > 0``.

    Arguments as for `Logistic`.
    """

    _loss = "log_gamma"
    _fades = True

    def _check_response(self, y: Any, n_rows: int) -> Vector:
        response = real_response(y, n_rows)
        return require_all(response > 0, response, "positive for the gamma loss")

    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel:
        logs = np.log(response)
        return NullModel(
            log_mean_exp(logs if offset is None else logs - offset, self._weights), 1.0, 1 + self._mean(logs)
        )


def log_mean_exp(values: Vector, weights: Vector | None) -> float:
    if weights is not None:
        values = np.where(weights > 0, values + np.log(np.maximum(weights, 1e-300) * len(values)), -np.inf)
    top = float(values.max())
    return top + log(float(np.exp(values - top).mean()))

"""The model of a user's own loss."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

import numpy as np

from .._common.checks import Index, Vector, gathered, is_structured, one_dimensional
from .._common.result import split
from .._data.matrix import uniform
from .._data.rows import Rows, real_response
from .._protocol import Floor
from .._tuning import MOST_UNCENTRED
from .function_sums import FunctionSum, GuidedFunctionSum
from .glossary import documented
from .loss import Loss, Null
from .model import Model
from .responses import summed
from .row_checks import errors
from .row_function import Function, RowFunction
from .row_minima import NullModel, described


def numbers_or_records(y: Any, n_rows: int, weights: Vector | None) -> Any:
    if is_structured(y := gathered(y)):
        return one_dimensional("y", np.asarray(y), n_rows, "X has {} rows")
    return real_response(y, n_rows)


def least_losses(response: Any, parameter: float) -> Vector:
    return response["least"].copy()


def is_second(first: float, response: Any) -> Index:
    return (response["y"] != first).astype(np.int64)


def null_of(intercept: float, relevant: float, loss: Loss, rows: Rows) -> Null:
    """A fold starts where all rows do."""
    if loss.least is None:
        return Null(intercept, loss.function.curvature, Floor(-inf, None))
    floor = loss.floor(rows, not rows.mean(1.0 * np.isinf(rows.response["best"])))
    return Null(intercept, loss.function.curvature, floor._replace(relevant=relevant))


def measured(loss: Loss, rows: Rows) -> tuple[Loss, Any]:
    """The loss with all that its function shows on these rows, and their records."""
    weights = uniform(len(rows.response)) if rows.weights is None else gathered(rows.weights)
    response = described(loss.function, rows.response, weights > 0)
    null = NullModel(response, weights, gathered(rows.offset))
    function, relevant = null.measured(loss.function, intercept := null.intercept(loss.function))
    found: dict[str, Any] = {"function": function, "null": partial(null_of, intercept, relevant)}
    if response["least"].min() > -inf:
        found["least"] = least_losses
    if np.isfinite(response["best"]).any():
        found["guided_sum"] = GuidedFunctionSum
    if not (y := response["y"]).dtype.names and y.min() < y.max() and np.isin(y, (y.min(), y.max())).all():
        found |= {"has_classes": True, "strata": partial(is_second, y.min())}
    return replace(loss, **found), response


@documented
class RowLoss(Model):
    """Your own loss: the mean of ``loss(z, y)`` over the rows' margins z.

    Parameters
    ----------
    y : array_like or structured array, shape (N,) or (N, K)
        K columns are K responses, which the loss gets one at a time. For several numbers in one response,
        such as the ends of an interval, use a structured array, such as ``frame.to_records(index=False)``.
    loss : callable
        ``loss(z, y)`` returns ``(values, slopes)`` or ``(values, slopes, curvatures)``: the loss of each
        entry, and its derivatives in z. It must be smooth and convex in z, and may be inf outside its domain.
        z and y are vectors of one length, in which any rows may stand, and stand more than once.
    mean : callable, optional
        ``mean(z)`` is what `predict` returns. By default that is z.

    Notes
    -----
    A slope that does not fit the values, or that falls, is a ValueError that names the row and the margin.
    The function is also called at far margins, to find each row's least loss. Folds call it from several
    threads at once, unless ``n_threads=1``.

    Outside the loss's domain the solver takes a shorter step, and it looks for an intercept at which to
    start. Without an intercept, the offset must give a start, or in `minimize`, ``x0``. A minimum on the edge
    itself, as in a log-binomial model, ends with status 3. A held-out row outside the domain gives its lam an
    infinite loss.

    If some row's loss has no lower bound, a path is slower, the deviance is measured from 0, and a success
    may have no proof. The model pickles if its functions are defined at the top level of a module.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> def log_cosh(z, y):
    ...     return np.logaddexp(z - y, y - z) - np.log(2), np.tanh(z - y)
    >>> model = farsa.RowLoss([[1.0], [1.0]], [3, 3], log_cosh)
    >>> print(farsa.minimize(model, lam=0.5).x.round(3))
    [2.451]
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        loss: Function,
        *,
        mean: Callable[[Any], Any] | None = None,
        sample_weight: Any = None,
        offset: Any = None,
        intercept: bool = False,
        standardize: bool = False,
    ) -> None:
        for name, value in ("loss", loss), ("mean", mean or loss):
            if not callable(value):
                raise TypeError(f"{name} must be a function, not {value!r}")
        self._loss = Loss(
            "function",
            partial(null_of, 0.0, inf),
            numbers_or_records,
            mean or np.asarray,
            sum=FunctionSum,
            function=RowFunction(loss),
            options={"mean": mean},
        )
        super().__init__(
            X, y, sample_weight=sample_weight, offset=offset, intercept=intercept, standardize=standardize
        )

    def _completed(self, rows: Rows) -> Rows:
        if not (each := self._loss.each):
            self._loss, response = measured(self._loss, rows)
            return rows._replace(response=response)
        try:
            losses, responses = zip(
                *(measured(own, rows.column(k)) for k, own in enumerate(each)), strict=True
            )
        except IndexError as error:
            raise ValueError(
                "the loss indexes y, but gets each of its columns apart, as a response of its own. To get "
                "them together, pass a structured array, such as frame.to_records(index=False)."
            ) from error
        self._loss = summed(losses)
        return rows._replace(response=np.array(responses).T)

    def _is_far_from_zero(self) -> bool:
        return not self._loss.each and bool(
            abs(self._null.intercept) > MOST_UNCENTRED * self._loss.function.unit
        )

    def _arguments(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        (matrix, response), options = super()._arguments()
        return (matrix, response["y"].copy(), self._loss.function.function), options

    def _errors(self, x: Vector, tol: float) -> dict[str, float]:
        """For `check_derivatives`."""
        if count := len(self._loss.each):
            points = np.column_stack(split(x, count, self._n_intercepts))[:, : len(x) // count]
            found = [self._response(k)._errors(point, tol) for k, point in enumerate(points)]
            return {name: max(own[name] for own in found) for name in found[0]}
        rows = np.flatnonzero(self._given_weights())
        margins, response = self._all_margins(x, None, None)[rows], gathered(self._rows.response)[rows]
        return dict(
            zip(("gradient", "hessian"), errors(self._loss.function, response, margins, tol), strict=False)
        )

"""A loss, as a value: all that a model and its evaluator need to know of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Index, Vector
from .._data.rows import Rows, real_response
from .._protocol import Floor


class Null(NamedTuple):
    """What is known of a loss on some rows before any column is used."""

    intercept: Any  # about the best one, for each output
    curvature: float  # a typical second derivative
    floor: Floor = Floor(0.0)  # Proofs rely on it.


def any_real(y: Any, n_rows: int, weights: Vector | None) -> Vector:
    return real_response(y, n_rows)


@dataclass(frozen=True)
class Loss:
    """`name` and `parameter` are those of its function in src/simd/losses.h, unless it has its own `sum`."""

    name: str
    null: Callable[["Loss", Rows], Null]
    #: It checks y, given the number of rows and their weights, and returns it as the loss takes it.
    read: Callable[[Any, int, Vector | None], Any] = any_real
    mean: Callable[[Vector], Vector] = np.asarray  # the predictions for some margins
    parameter: float = 0.0
    #: As in `Evaluator`. With several margins that it ties together, the unit is that of their differences.
    curvature_rate: float = inf
    steepest: float = inf  # the most that it changes for each unit of a margin
    #: For the responses and the parameter: each row's loss at its best margin, unless that is 0.
    least: Callable[[Vector, float], Vector] | None = None
    #: For the responses: a number for each row's kind, of which each fold should have its share; or None.
    strata: Callable[[Any], Index | None] | None = None
    has_classes: bool = False
    is_of_residuals: bool = False  # whether only z - y counts
    #: Whether its slope is the null's curvature times z - y, clipped on both sides alike or on one at 0.
    is_clipped: bool = False
    has_heavy_rows: bool = False  # whether curvature grows with y, so that few rows hold most of it
    n_outputs: int = 1  # the margins of a row
    #: It makes a `LossSum` of the loss, some rows and a number of threads. `guided_sum` may remember earlier
    #: points, to give better steps than the true Hessian would.
    sum: Any = None
    guided_sum: Any = None
    function: Any = None  # a user's `RowFunction`, for its `sum`
    each: tuple["Loss", ...] = ()  # the losses of several responses, if it is their sum
    options: dict[str, Any] = field(default_factory=dict)  # the constructor's arguments for it

    def floor(self, rows: Rows, attainable: bool) -> Floor:
        if self.each:
            return Floor(
                sum(own.floor(rows.column(k), True).value for k, own in enumerate(self.each) if own.least)
            )
        return Floor(
            0.0 if self.least is None else rows.mean(self.least(rows.response, self.parameter)), attainable
        )

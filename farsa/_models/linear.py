"""Objectives that are a weighted mean, over the rows of a matrix, of a loss of each row's margin."""

from abc import abstractmethod
from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple, cast

from .._cluster.evaluator import summed
from .._common.checks import Vector
from .._data.location import with_client_of_x, with_rows
from .._data.matrix import BaseMatrix, Matrix
from .._data.rows import checked_weights, finite_rows, normalized
from .._protocol import Evaluator, Problem
from .design import Design, describe
from .evaluator import Kind, Loss, Terms, min_ratio
from .margins import MarginEvaluator


class NullModel(NamedTuple):
    intercept: float  # about the best one, when all else is zero
    curvature: float  # a typical second derivative of the loss
    floor: float = 0.0  # a lower bound on f
    reaches_floor: bool = True  # whether margins that are finite can reach it
    stake: float = inf  # the part of f that a fit is about


def linear_options(sample_weight: Any, offset: Any, intercept: bool, standardize: bool) -> dict[str, Any]:
    return {
        "sample_weight": sample_weight,
        "offset": offset,
        "intercept": intercept,
        "standardize": standardize,
    }


def opener(
    kind: Kind, loss: Loss, design: Design, matrix: BaseMatrix, *vectors: Any, helper: Kind | None = None
) -> Callable[[int, bool], Evaluator]:
    """`Problem._open` for an evaluator of this `kind`, on the rows' response, weights and offset.

    A `helper` stands in for it, but not on a cluster, whose workers must not need a memory.
    """
    if not isinstance(matrix, Matrix):
        return summed(kind, loss, design, cast(Any, matrix), *vectors)
    terms = Terms(loss, matrix, *vectors)

    def open_evaluator(n_threads: int, plain: bool) -> Evaluator:
        return (kind if plain else helper or kind)(terms, design.plain() if plain else design, n_threads)

    return open_evaluator


class LinearModel(Problem):
    """The mean of loss(X x + intercept + offset, y). A subclass names its loss and checks its responses.

    On a cluster, the vectors that its methods get are Dask arrays; see `farsa._rows`.
    """

    #: The name of the scalar function in src/simd/losses.h, and its parameter.
    _loss: str
    _parameter = 0.0
    #: Whether its curvature changes by a factor of up to e for each unit of the margin.
    _fades = False
    #: An evaluator that learns better curvature from earlier points, if the loss needs one.
    _helper: Kind | None = None

    @with_client_of_x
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
        matrix, (y, sample_weight, offset) = with_rows(X, y=y, sample_weight=sample_weight, offset=offset)
        sample_weight = checked_weights(sample_weight, matrix.n_rows)
        self._weights = weights = normalized(sample_weight)
        response = self._check_response(y, matrix.n_rows)
        if offset is not None:
            offset = finite_rows("offset", offset, matrix.n_rows)
        self._recipe = (matrix, response), linear_options(sample_weight, offset, intercept, standardize)
        self._n_intercepts = 1 if intercept else 0
        self._size = matrix.n_cols + self._n_intercepts
        self._work = matrix.entries + 4 * matrix.n_rows
        self._min_ratio = min_ratio(matrix.shape)
        null = self._null_model(response, offset)
        loss = Loss(
            self._loss, self._parameter, null.floor, null.reaches_floor, self._fades, stake=null.stake
        )
        matrix, design = describe(
            matrix, weights, null.curvature, null.intercept if intercept else None, standardize
        )
        self._deviations = design.deviations
        self._opener = opener(
            MarginEvaluator, loss, design, matrix, response, weights, offset, helper=self._helper
        )

    @abstractmethod
    def _check_response(self, y: Any, n_rows: int) -> Vector:
        """The responses as the scalar function takes them."""

    @abstractmethod
    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel:
        """What is known of the loss before any column is used."""

    def _mean(self, values: Vector) -> float:
        return float(values.sum() / len(values) if self._weights is None else (values * self._weights).sum())

    def _open(self, n_threads: int, *, plain: bool = False) -> Evaluator:
        return self._opener(n_threads, plain)

"""Objectives that are a weighted mean, over the rows of a matrix, of a loss of each row's margin."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._checks import Vector, finite_vector, row_weights
from .._matrix import as_matrix
from .margins import MarginEvaluator
from .protocol import Evaluator, Problem
from .terms import Terms, describe, min_ratio, uncentred


class NullModel(NamedTuple):
    intercept: float  # about the best one, when all else is zero
    curvature: float  # a typical second derivative of the loss
    floor: float = 0.0  # a lower bound on f
    reaches_floor: bool = True  # whether margins that are finite can reach it


def linear_options(sample_weight: Any, offset: Any, intercept: bool, standardize: bool) -> dict[str, Any]:
    weights = None if sample_weight is None else np.array(sample_weight, float)
    return {"sample_weight": weights, "offset": offset, "intercept": intercept, "standardize": standardize}


class LinearModel(Problem):
    """The mean of loss(X x + intercept + offset, y). A subclass names its loss and checks its responses."""

    #: The name of the scalar function in src/simd/losses.h, and its parameter.
    _loss: str
    _parameter = 0.0
    #: Whether its curvature changes by a factor of up to e for each unit of the margin.
    _fades = False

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
        matrix = as_matrix(X)
        self._weights = weights = row_weights(sample_weight, matrix.n_rows)
        response = self._check_response(y, matrix.n_rows)
        if offset is not None:
            offset = finite_vector("offset", offset, matrix.n_rows)
        self._recipe = (matrix, response), linear_options(sample_weight, offset, intercept, standardize)
        self._n_intercepts = 1 if intercept else 0
        self._size = matrix.n_cols + self._n_intercepts
        self._work = matrix.entries + 4 * matrix.n_rows
        self._min_ratio = min_ratio(matrix.storage.shape)
        null = self._null_model(response, offset)
        self._terms = Terms(
            self._loss,
            self._parameter,
            matrix,
            response,
            weights,
            offset,
            null.floor,
            null.reaches_floor,
            self._fades,
        )
        self._design = describe(
            matrix, weights, null.curvature, null.intercept if intercept else None, standardize
        )
        self._penalty_units = self._design.deviations

    @abstractmethod
    def _check_response(self, y: Any, n_rows: int) -> Vector:
        """The responses as the scalar function takes them."""

    @abstractmethod
    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel:
        """What is known of the loss before any column is used."""

    def _mean(self, values: Vector) -> float:
        return float(values.sum() / len(values) if self._weights is None else (values * self._weights).sum())

    def _open(self, n_threads: int, *, centre: bool = True) -> Evaluator:
        return MarginEvaluator(self._terms, self._design if centre else uncentred(self._design), n_threads)

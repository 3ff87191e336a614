"""Objectives that are a weighted mean, over the rows of a matrix, of a loss of each row's margin."""

from abc import abstractmethod
from math import sqrt
from typing import Any

import numpy as np

from .._checks import Vector, finite_vector, row_weights
from .._matrix import as_matrix
from .margins import MarginEvaluator
from .protocol import Evaluator, Problem
from .terms import Design, Terms


class LinearModel(Problem):
    """The mean of loss(X x + intercept + offset, y). A subclass names its loss and checks its responses."""

    #: The name of the scalar function in src/simd/losses.h, and its parameter.
    _loss: str
    _parameter = 0.0
    _reaches_floor = True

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
        self._terms = Terms(
            self._loss, self._parameter, matrix, response, weights, offset, self._reaches_floor
        )
        self._n_intercepts = 1 if intercept else 0
        self._size = matrix.n_cols + self._n_intercepts
        self._work = matrix.entries + 4 * matrix.n_rows

        means, squares = matrix.moments(weights)
        variances = matrix.variances(weights, means, squares) if intercept or standardize else squares
        if standardize:
            self._penalty_units = np.sqrt(variances)
        start, curvature = self._null_model(response)
        if intercept:
            scale = np.sqrt(np.append(variances, 1) * curvature)
            cancellation = sqrt((squares / np.where(variances > 0, variances, np.inf)).max(initial=1))
            self._design = Design(means, squares, scale, means, start, cancellation)
        else:
            self._design = Design(means, squares, np.sqrt(squares * curvature), None, 0.0, 1.0)

    @abstractmethod
    def _check_response(self, y: Any, n_rows: int) -> Vector:
        """The responses as the scalar function takes them."""

    @abstractmethod
    def _null_model(self, response: Vector) -> tuple[float, float]:
        """About the best intercept when all else is zero, and the loss's typical curvature."""

    def _mean(self, values: Vector) -> float:
        return float(values.sum() / len(values) if self._weights is None else (values * self._weights).sum())

    def _open(self, n_threads: int, *, centre: bool = True) -> Evaluator:
        design = self._design
        if design.centres is not None and not centre:
            design = design._replace(centres=np.zeros_like(design.centres))
        return MarginEvaluator(self._terms, design, n_threads)

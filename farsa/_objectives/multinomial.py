"""Logistic regression with any number of classes."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .._checks import Vector, real_array, require_finite, row_weights
from .._kernels.gram import gram
from .._matrix import as_matrix, uniform
from .coupled import CoupledEvaluator, CoupledHessian
from .curvature import centred_squares, gram_method, precision
from .linear import linear_options
from .losses import class_codes
from .protocol import Evaluator, Hessian, Problem
from .terms import describe, min_ratio, move_intercepts, uncentred


class Multinomial(Problem):
    """The mean of ``logsumexp(z) - z[y]`` over the rows, where ``z = W @ row + intercepts + offset``.

    With K classes and n columns, ``W = x[:K * n].reshape(K, n)``. With ``intercept=True`` the last K entries
    of `x` are the intercepts, which sum to 0. `offset` has shape (N, K). Other arguments as for `Logistic`.

    Attributes
    ----------
    classes : ndarray
        The labels in rising order: that of the rows of W.
    """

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
        self._matrix = matrix = as_matrix(X)
        weights = row_weights(sample_weight, matrix.n_rows)
        self._weights = uniform(matrix.n_rows) if weights is None else weights
        self.classes, codes = class_codes(y, matrix.n_rows)
        self._codes, n_classes = codes.astype(np.int64), len(self.classes)
        self._shares = np.bincount(self._codes, self._weights, n_classes)
        if np.count_nonzero(self._shares) < 2:
            raise ValueError("y has only one class among the rows that count; it needs at least two")
        if n_classes > max(50, matrix.n_rows / 2):
            raise ValueError(f"y has {n_classes} classes in {matrix.n_rows} rows; is it a real response?")
        self._offset = None
        if offset is not None:
            offset = real_array("offset", offset)
            if offset.shape != (matrix.n_rows, n_classes):
                raise ValueError(f"offset must have shape {(matrix.n_rows, n_classes)}, not {offset.shape}")
            require_finite("offset", offset)
            self._offset = np.ascontiguousarray(offset.T)
        self._recipe = (
            (matrix, self.classes[self._codes]),
            linear_options(sample_weight, offset, intercept, standardize),
        )
        self._n_intercepts = n_classes if intercept else 0
        self._size = n_classes * matrix.n_cols + self._n_intercepts
        self._work, self._min_ratio = matrix.entries, min_ratio(matrix.storage.shape)
        self._design = describe(
            matrix, weights, (n_classes - 1) / n_classes**2, 0.0 if intercept else None, standardize
        )
        if self._design.deviations is not None:
            self._penalty_units = np.tile(self._design.deviations, n_classes)

    def _open(self, n_threads: int, *, centre: bool = True) -> Evaluator:
        return SoftmaxEvaluator(self, n_threads, centre)


class Softmax(NamedTuple):
    slopes: Vector
    chances: Vector


class SoftmaxEvaluator(CoupledEvaluator):
    floor, reaches_floor, fades = 0.0, False, True

    def __init__(self, problem: Multinomial, n_threads: int, centre: bool) -> None:
        design = problem._design if centre else uncentred(problem._design)
        super().__init__(problem._matrix, design, problem._offset, len(problem.classes), n_threads)
        self.weights, self.shares = problem._weights, problem._shares
        self.labelled = problem._codes * len(self.weights) + np.arange(len(self.weights))

    def loss(self, margins: Vector) -> tuple[float, Softmax]:
        """The other classes are summed apart from the row's own, so that a small loss keeps its digits."""
        margins = margins - margins.max(axis=0)
        others = np.exp(np.maximum(margins, -500))
        own, own_margin = others.take(self.labelled), margins.take(self.labelled)
        others.put(self.labelled, 0)
        rest = others.sum(axis=0)
        chances = others / (own + rest)
        slopes = chances * self.weights
        slopes.put(self.labelled, -rest / (own + rest) * self.weights)
        chances.put(self.labelled, own / (own + rest))
        return float((self.weights * (np.log1p(own - 1 + rest) - own_margin)).sum()), Softmax(slopes, chances)

    def hessian(self) -> Hessian:
        return SoftmaxHessian(self)

    def origin(self) -> Vector:
        x = super().origin()
        if self.design.centres is not None:
            x[-self.n_outputs :] = np.log(np.maximum(self.shares, 1e-12))
        return x

    def from_user(self, x: Vector) -> Vector:
        return move_intercepts(self.design, x, 1)

    def to_user(self, x: Vector) -> Vector:
        x = move_intercepts(self.design, x, -1)
        if self.design.centres is not None:
            x[-self.n_outputs :] -= x[-self.n_outputs :].mean()
        return x


class SoftmaxHessian(CoupledHessian):
    """Each pair of classes adds the Gram matrix with weights p_k p_l, on their rows' difference."""

    def __init__(self, evaluator: SoftmaxEvaluator) -> None:
        super().__init__(evaluator)
        self.weighted = self.detail.chances * evaluator.weights
        matrix, pairs = evaluator.matrix, evaluator.n_outputs * (evaluator.n_outputs - 1) / 2
        size = min(2 * self.size // evaluator.n_outputs, matrix.n_cols)
        self.method, row_cost = gram_method(
            matrix, size, matrix.entries * size / matrix.n_cols, evaluator.cancellation
        )
        self.block_cost = pairs * (matrix.n_rows * row_cost + 30 * size**2 + 100_000)

    def margin_product(self, changes: Vector) -> Vector:
        return np.asarray(self.weighted * (changes - (self.detail.chances * changes).sum(axis=0)))

    def diagonal(self) -> Vector:
        result, curvatures = np.empty(self.size), self.weighted * (1 - self.detail.chances)
        for view, part, weights in zip(self.model.views, self.model.parts, curvatures, strict=True):
            result[part] = centred_squares(view, weights)
        return result

    def approximate(self, effort: int) -> Hessian:
        self.method, self.exact = precision(self.method, effort)
        return self

    def block(self) -> Vector:
        model, design, result = self.model, self.model.design, np.zeros((self.size, self.size))
        for pair in combinations(range(model.n_outputs), 2):
            union = np.union1d(*(model.features[k] for k in pair))
            weights = self.weighted[pair[0]] * self.detail.chances[pair[1]]
            shared = gram(
                model.columns.view(union),
                None,
                weights,
                design.means[union],
                design.scale[union],
                self.method,
            )
            places = [np.searchsorted(union, model.features[k]) for k in pair]
            if design.centres is not None:
                places = [np.append(place, len(union)) for place in places]
            signs = np.repeat([1.0, -1.0], [len(place) for place in places])
            source, target = np.concatenate(places), np.concatenate([model.parts[k] for k in pair])
            result[np.ix_(target, target)] += shared[source][:, source] * signs * signs[:, None]
        return result

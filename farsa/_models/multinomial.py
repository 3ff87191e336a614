"""Logistic regression with any number of classes."""

from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Vector, real_array, require_finite
from .._data.location import by_rows
from .._data.matrix import BaseMatrix, uniform
from .._data.rows import Dataset, class_codes, class_totals, look_up, looks_like_regression
from .._kernels.gram import ERRORS, SINGLE, gram
from .._protocol import Block, Floor, Hessian
from .coupled import CoupledEvaluator, CoupledHessian
from .design import Design
from .evaluator import Loss
from .gram import centred_squares, gram_method, precision
from .linear import DataModel


class Multinomial(DataModel):
    """The mean of ``logsumexp(z) - z[y]`` over the rows, where ``z = W @ row + intercepts + offset``.

    With K classes and n columns, ``W = x[:K * n].reshape(K, n)``. With ``intercept=True`` the last K entries
    of `x` are the intercepts, which sum to 0. `offset` has shape (N, K). Other arguments as for `Logistic`.

    Attributes
    ----------
    classes : ndarray
        The labels in rising order: that of the rows of W.
    """

    def _set_up(self, matrix: BaseMatrix, y: Any, offset: Any, standardize: bool) -> tuple[Any, Any]:
        self.classes, codes = class_codes(y, matrix.n_rows)
        n_classes = len(self.classes)
        if looks_like_regression(n_classes, matrix.n_rows):
            raise ValueError(f"y has {n_classes} classes in {matrix.n_rows} rows; is it a real response?")
        totals = class_totals(codes, self._weights, n_classes)
        if np.count_nonzero(totals) < 2:
            raise ValueError("y has only one class among the rows that count; it needs at least two")
        if offset is not None:
            offset = by_rows(partial(offset_table, n_classes), offset, matrix.n_rows)
        loss = Loss("softmax", 0.0, Floor(0.0, attainable=False), decays=True, n_outputs=n_classes)
        intercepts = np.log(np.maximum(totals / totals.sum(), 1e-12))
        rows = matrix, codes, self._weights, offset
        self._describe(SoftmaxEvaluator, loss, rows, (n_classes - 1) / n_classes**2, intercepts, standardize)
        return by_rows(partial(look_up, self.classes), codes, matrix.n_rows, self.classes.dtype), offset


def offset_table(n_classes: int, offset: Any, n_rows: int) -> Vector:
    table = real_array("offset", offset)
    if table.ndim == 2 and table.shape[1] != n_classes:
        raise ValueError(f"offset must have shape (N, {n_classes}), but has {table.shape[1]} columns")
    if table.shape != (n_rows, n_classes):
        raise ValueError(f"offset must have shape {(n_rows, n_classes)}, not {table.shape}")
    require_finite("offset", table)
    return table


class Softmax(NamedTuple):
    slopes: Vector
    chances: Vector


class SoftmaxEvaluator(CoupledEvaluator):
    """The response is each row's class, as a code."""

    def __init__(self, loss: Loss, data: Dataset, design: Design, n_threads: int) -> None:
        super().__init__(loss, data, design, n_threads)
        n_rows = data.matrix.n_rows
        self.weights = uniform(n_rows) if data.weights is None else data.weights
        self.labelled = data.response.astype(np.int64) * n_rows + np.arange(n_rows)

    def at_margins(self, margins: Vector) -> tuple[float, Softmax]:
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

    def gradient(self, detail: Softmax) -> Vector:
        """A column's slopes sum to 0 over the classes. No step could mend the rounding error of that sum."""
        gradient = super().gradient(detail)
        gradient[self.places] -= gradient[self.places].mean(axis=0)
        return gradient

    def hessian(self) -> Hessian:
        return SoftmaxHessian(self)


class SoftmaxHessian(CoupledHessian):
    """Each pair of classes adds the Gram matrix with weights p_k p_l, on their rows' difference."""

    anchor = 0.0  # added to each entry of the intercepts' block

    def __init__(self, evaluator: SoftmaxEvaluator) -> None:
        super().__init__(evaluator)
        self.weighted = self.detail.chances * evaluator.weights
        matrix, pairs = evaluator.matrix, evaluator.n_outputs * (evaluator.n_outputs - 1) / 2
        size = min(2 * self.size // evaluator.n_outputs, matrix.n_cols)
        entries = matrix.entries * size / matrix.n_cols
        self.method, row_cost = gram_method(matrix, size, entries, evaluator.design)
        self.block_cost = pairs * (matrix.n_rows * row_cost + 30 * size**2 + 100_000)

    def margin_product(self, changes: Vector) -> Vector:
        changes = changes - changes[0]  # A change in all classes alike then has no effect, even by rounding.
        return np.asarray(self.weighted * (changes - (self.detail.chances * changes).sum(axis=0)))

    def product(self, v: Vector) -> Vector:
        image, intercepts = super().product(v), slice(-self.evaluator.n_outputs, None)
        image[intercepts] += self.anchor * v[intercepts].sum()
        return image

    def diagonal(self) -> Vector:
        result, curvatures = np.empty(self.size), self.weighted * (1 - self.detail.chances)
        for view, part, weights in zip(self.evaluator.views, self.evaluator.parts, curvatures, strict=True):
            result[part] = centred_squares(view, weights)
        return result

    def block(self, effort: int) -> Block:
        """f ignores a shift of all intercepts. The block resists one, so that rounding cannot drive it."""
        model, design, result = self.evaluator, self.evaluator.design, np.zeros((self.size, self.size))
        method = precision(self.method, effort)
        if design.intercept:
            self.anchor = (self.weighted * (1 - self.detail.chances)).sum() / model.n_outputs**2
        for pair in combinations(range(model.n_outputs), 2):
            union = np.union1d(*(model.features[k] for k in pair))
            weights = self.weighted[pair[0]] * self.detail.chances[pair[1]]
            view = model.columns.view(union)
            shared = gram(view, None, weights, design.means[union], design.scale[union], method)
            places = [np.searchsorted(union, model.features[k]) for k in pair]
            if design.intercept:
                places = [np.append(place, len(union)) for place in places]
            signs = np.repeat([1.0, -1.0], [len(place) for place in places])
            source, target = np.concatenate(places), np.concatenate([model.parts[k] for k in pair])
            result[np.ix_(target, target)] += shared[source][:, source] * signs * signs[:, None]
        result[-model.n_outputs :, -model.n_outputs :] += self.anchor
        return Block(result, self, ERRORS[method], method != SINGLE)

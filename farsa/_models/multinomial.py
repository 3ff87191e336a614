"""Logistic regression with any number of classes."""

from functools import partial, wraps
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from .._common.checks import Vector
from .._common.migrations import may_be_stored_call
from .._data.matrix import BaseMatrix, uniform
from .._data.offsets import fitted_offset
from .._data.rows import (
    Dataset,
    class_codes,
    class_totals,
    ignoring_weightless,
    looks_like_regression,
    require_no_rates,
)
from .._kernels.blocks import BlockDescent
from .._kernels.gram import ERRORS, OUTER, SINGLE, gram
from .._kernels.groups import SparseGroups
from .._kernels.softmax import add_pair, softmax, softmax_product
from .._kernels.sparse_gram import sparse_gram
from .._protocol import Block, Floor
from .blocks import class_blocks, class_sweep_cost
from .coupled import CoupledEvaluator, CoupledHessian, State
from .design import Design
from .evaluator import Loss
from .glossary import documented
from .gram import centred_squares, gram_method, outer_cost, precision
from .linear import DataModel
from .outputs import Outputs


@documented
class Multinomial(DataModel):
    """Softmax regression: the mean of ``logsumexp(z) - z[y]``, where ``z = W @ row + intercepts + offset``.

    With K classes and n columns, ``W = x[:K * n].reshape(K, n)``.

    Parameters
    ----------
    y : array_like, shape (N,)
        Any labels.
    offset : array_like, shape (N, K), optional
        A fixed term of each row's margin for each class.
    intercept : bool
        Whether ``x`` ends with K intercepts. They are never penalized, and sum to 0.

    Attributes
    ----------
    classes : ndarray
        The labels in rising order, or in their own if y is an ordered categorical: that of the rows of W.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> model = farsa.Multinomial(np.eye(3), ["a", "b", "c"])
    >>> result = farsa.minimize(model, lam=0.1)
    >>> result.coef.shape, model.predict(result.x)[0].round(2).tolist()
    ((3, 3), [0.7, 0.15, 0.15])
    """

    _steepest = 1.0
    _has_classes = True
    _means = staticmethod(partial(special.softmax, axis=1))

    @wraps(DataModel.__init__)  # type: ignore[misc]  # It lends its signature.
    def __init__(self, X: Any, y: Any, **options: Any) -> None:
        super().__init__(X, y, **options)
        if len(self.classes) == 2 and not may_be_stored_call(options):
            require_no_rates(*self.classes.tolist())

    def __reduce__(self) -> tuple[Any, ...]:
        """Its y holds the classes' places."""
        return *super().__reduce__(), {"classes": self.classes}

    def _labels(self) -> dict[str, Any]:
        return super()._labels() | {"classes": self.classes}

    def _set_up(self, matrix: BaseMatrix, y: Any, offset: Any, standardize: bool) -> tuple[Any, Any]:
        classes, codes = ignoring_weightless(partial(class_codes, n_rows=matrix.n_rows), self._weights, y)
        self.classes = classes if self._ranked is None else self._ranked[classes.astype(int)]
        self._n_outputs = n_classes = len(self.classes)
        if looks_like_regression(n_classes, matrix.n_rows):
            raise ValueError(f"y has {n_classes} classes in {matrix.n_rows} rows; is it a real response?")
        totals = class_totals(codes, self._weights, n_classes)
        if np.count_nonzero(totals) < 2:
            raise ValueError("y has only one class among the rows that count; it needs at least two")
        given, offset = fitted_offset(offset, matrix.n_rows, n_classes, self._weights)
        loss = Loss("softmax", 0.0, Floor(0.0, attainable=False), decays=True, n_outputs=n_classes)
        intercepts = np.log(np.maximum(totals / totals.sum(), 1e-12))
        rows = matrix, codes, self._weights, offset
        self._describe(SoftmaxEvaluator, loss, rows, (n_classes - 1) / n_classes**2, intercepts, standardize)
        return codes, given


class SoftmaxEvaluator(CoupledEvaluator):
    """The response is each row's class, as a code. A state's detail is the classes' chances."""

    def __init__(self, loss: Loss, data: Dataset, design: Design, n_threads: int) -> None:
        super().__init__(loss, data, design, n_threads)
        self.weights = uniform(data.matrix.n_rows) if data.weights is None else data.weights
        self.labels = data.response.astype(np.int64, copy=False)

    def at_margins(self, margins: Vector) -> State:
        chances = np.empty(margins.shape)
        return State(float(softmax(margins, self.labels, self.weights, chances)[0]), margins, chances)

    def at_table(self, margins: Vector) -> Vector:
        return softmax(margins, self.labels, self.weights, None)

    def gradient(self, state: State) -> Vector:
        """A column's slopes sum to 0 over the classes. No step could mend the rounding error of that sum."""
        gradient = super().gradient(state)
        coefficients = self.coordinates.coefficients(gradient)
        for slopes in (coefficients, gradient[coefficients.size :])[: 1 + self.design.intercept]:
            slopes -= slopes.mean(axis=0)
        return gradient

    def hessian_at(self, outputs: Outputs, state: State) -> CoupledHessian:
        return SoftmaxHessian(self, outputs, state)

    def spreads(self, outputs: Outputs, steps: Vector) -> Vector:
        return np.ptp(outputs.products(steps), axis=0)[self.weights > 0].max(axis=0)


class SoftmaxHessian(CoupledHessian):
    evaluator: SoftmaxEvaluator
    anchor = 0.0  # added to each entry of the intercepts' block

    def __init__(self, evaluator: SoftmaxEvaluator, outputs: Outputs, state: State) -> None:
        super().__init__(evaluator, outputs, state)
        matrix, count = evaluator.data.matrix, evaluator.n_outputs
        size = min(2 * self.size // count, matrix.n_cols)
        entries, design = sum(map(matrix.count, outputs.features)), evaluator.design
        self.method, row_cost = gram_method(matrix, size, min(2 * entries / count, matrix.entries), design)
        self.block_cost = count * (count - 1) / 2 * (matrix.n_rows * row_cost + 10 * size**2 + 100_000)
        cost = matrix.n_rows * (outer_cost(matrix, entries, design) + count**2) + 10 * self.size**2
        self.by_rows = cost < self.block_cost and design.intercept == (design.centres is not None)
        if self.by_rows:
            self.method, self.block_cost = OUTER, cost

    def multiply_margins(self, changes: Vector) -> None:
        softmax_product(self.detail, self.evaluator.weights, changes)

    def product(self, v: Vector) -> Vector:
        image, intercepts = super().product(v), slice(-self.evaluator.n_outputs, None)
        image[intercepts] += self.anchor * v[intercepts].sum(axis=0)
        return image

    def curvatures(self) -> Vector:
        return np.asarray(self.evaluator.weights * self.detail * (1 - self.detail))

    def diagonal(self) -> Vector:
        result, places = np.empty(self.size), np.arange(self.size)
        for k, (view, weights) in enumerate(zip(self.outputs.views, self.curvatures(), strict=True)):
            result[self.outputs.part(places, k)] = centred_squares(view, weights)
        return result

    def block(self, effort: int) -> Block:
        """f ignores a shift of all intercepts. The block resists one, so that rounding cannot drive it."""
        method, count = precision(self.method, effort), self.evaluator.n_outputs
        matrix = self._by_rows() if self.by_rows else self._by_pairs(method)
        if self.evaluator.design.intercept:
            self.anchor = self._anchor(matrix)
            matrix[-count:, -count:] += self.anchor
        return Block(matrix, self, ERRORS[method], method != SINGLE)

    def block_sweep_cost(self, groups: SparseGroups) -> float:
        return class_sweep_cost(self.evaluator.design, self.outputs, groups)

    def blocks(self, groups: SparseGroups) -> BlockDescent:
        corner = self._corner() if self.evaluator.design.intercept else np.empty((0, 0))
        corner += self._anchor(corner)
        return class_blocks(self.outputs, self.evaluator.weights, self.detail, corner, groups)

    def _anchor(self, matrix: Vector) -> float:
        """For a matrix that ends with the intercepts."""
        count = self.evaluator.n_outputs
        return float(matrix.diagonal()[-count:].sum()) / count**2

    def _corner(self) -> Vector:
        """The intercepts' block."""
        corner = -np.einsum("ki,li->kl", self.evaluator.weights * self.detail, self.detail)
        np.fill_diagonal(corner, 0)
        np.fill_diagonal(corner, -(1 + ERRORS[OUTER]) * corner.sum(axis=1))
        return corner

    def _by_rows(self) -> Vector:
        model, features = self.evaluator, np.concatenate(self.outputs.features)
        view, corner = model.columns.view(union := np.unique(features), by_columns=True), self._corner()
        ends, chances = np.array([span.stop for span in self.outputs.spans]), self.detail.T.copy()
        return sparse_gram(
            view, union.searchsorted(features), ends, model.weights, chances, corner, ERRORS[OUTER]
        )

    def _by_pairs(self, method: int) -> Vector:
        """Each pair of classes adds the Gram matrix with weights p_k p_l, on their rows' difference."""
        model, design, result = self.evaluator, self.evaluator.design, np.zeros((self.size, self.size))
        parts = [self.outputs.part(np.arange(self.size), k) for k in range(model.n_outputs)]
        features, chances = self.outputs.features, self.detail
        for first, second in combinations(range(model.n_outputs), 2):
            union = np.union1d(features[first], features[second])
            weights, view = model.weights * chances[first] * chances[second], model.columns.view(union)
            shared = gram(view, None, weights, design.means[union], design.scale[union], method)
            last = np.full(int(design.intercept), len(union))
            sources = union.searchsorted(features[first]), last, union.searchsorted(features[second]), last
            targets = np.concatenate((parts[first], parts[second]))
            add_pair(result, shared, np.concatenate(sources), targets, len(parts[first]))
        return result

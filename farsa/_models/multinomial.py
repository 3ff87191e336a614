"""Logistic regression with any number of classes."""

from dataclasses import replace
from functools import partial, wraps
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from .._common.checks import Vector
from .._common.migrations import may_be_stored_call
from .._data.matrix import uniform
from .._data.rows import Rows, class_codes, class_totals, looks_like_regression, require_no_rates
from .._kernels.class_blocks import ClassBlocks
from .._kernels.class_copy import ClassCopy
from .._kernels.gram import ERRORS, OUTER, SINGLE, gram
from .._kernels.lane_sweeps import LaneSweeps
from .._kernels.minimizer import Minimizer
from .._kernels.panel import LANES
from .._kernels.softmax import SoftmaxTies, add_pair, softmax, softmax_product
from .._kernels.sparse_gram import sparse_gram
from .._tuning import LANE_ENTRIES, LANE_VISIT, SCATTERED_ADD, SINGLE_ERROR, SPARSE_ENTRY
from .glossary import documented
from .gram import EXACT, block_cost, can_sweep, centred_squares, gram_method, outer_cost, widest_block
from .loss import Loss, Null
from .losses import classes_of
from .model import Model
from .sums import LossSum, ModelHessian, State


class SoftmaxHessian(ModelHessian):
    """f ignores a shift of all intercepts. A matrix and sweeps resist one, which rounding could drive."""

    swept_row_cost = 8
    anchor = 0.0  # added to each entry of the intercepts' block

    def multiply_margins(self, changes: Vector) -> None:
        softmax_product(self.detail, self.evaluator.sum.weights, changes)

    def product(self, v: Vector) -> Vector:
        image, intercepts = super().product(v), slice(-len(self.detail), None)
        image[intercepts] += self.anchor * v[intercepts].sum(axis=0)
        return image

    def curvatures(self) -> Vector:
        return np.asarray(self.evaluator.sum.weights * self.detail * (1 - self.detail))

    def diagonal(self) -> Vector:
        outputs, result = self.evaluator.panel, np.empty(self.evaluator.size)
        for k, (panel, weights) in enumerate(zip(outputs.panels, self.curvatures(), strict=True)):
            result[outputs.part(np.arange(len(result)), k)] = centred_squares(panel, weights)
        return result

    def _plan(self, effort: float) -> tuple[float, int, bool]:
        """The cost of a matrix, its method, and whether it is summed by rows and not by pairs of classes."""
        evaluator, matrix, design = self.evaluator, self.evaluator.matrix, self.evaluator.design
        count, entries = evaluator.loss.n_outputs, evaluator.entries
        size = min(2 * evaluator.size // count, matrix.n_cols)
        method, row_cost = gram_method(
            matrix, size, min(2 * entries / count, matrix.entries), design, effort < EXACT
        )
        by_pairs = count * (count - 1) / 2 * (matrix.n_rows * row_cost + 10 * size**2 + 100_000)
        by_rows = matrix.n_rows * (outer_cost(matrix, entries, design) + count**2) + 10 * evaluator.size**2
        if by_rows < by_pairs and design.can_centre_late:
            return by_rows, OUTER, True
        return by_pairs, method, False

    def matrix(self, effort: float) -> Vector:
        (_, method, by_rows), evaluator, count = self.plan(effort), self.evaluator, len(self.detail)
        self.error, self.is_exact = ERRORS[method], method != SINGLE
        if by_rows:
            (panel, places), ends = self._columns(), np.array([span.stop for span in evaluator.panel.spans])
            rows = evaluator.sum.weights, self.detail.T.copy()
            matrix = sparse_gram(panel, places, ends, *rows, self._corner(), self.error)
        else:
            matrix = self._by_pairs(method)
        if evaluator.design.intercept:
            self._resist(matrix[-count:, -count:])
        return matrix

    def _columns(self) -> tuple[Any, Any]:
        """A panel of those that any class uses, and each coefficient's place in it."""
        union, places = np.unique(np.concatenate(self.evaluator.panel.features), return_inverse=True)
        return self.evaluator.panels.by_columns(union), places

    def by_rows(self, drifts: Vector, moves: Vector) -> tuple[Vector, Vector, Vector]:
        """A row's part in d'Hd is the variance of its moves over the classes.

        What counts of its drift is only the most by which the chance of a class has fallen.
        """
        drifts -= drifts.min(axis=0)
        falls = np.einsum("ki,kil->il", self.detail + 1e-300, np.exp(drifts.clip(None, 700, drifts), drifts))
        spreads = np.ptp(moves, axis=0)
        moves -= np.einsum("ki,kil->il", self.detail, moves)
        shares = np.einsum("ki,kil,kil->il", self.detail, moves, moves) / np.maximum(spreads**2, 1e-300)
        return falls, spreads, np.reshape(self.evaluator.sum.weights, (-1, 1)) * (shares + 1e-100)

    def minorant(self, x: Vector, state: State, d: Vector, l1: Vector) -> tuple[float, Vector]:
        """Each chance grows by the share that the Hessian says, or falls to 0. So slopes are linear in d."""
        evaluator, chances, growth = self.evaluator, state.detail, self.evaluator.panel.product(d)
        growth -= np.einsum("ki,ki->i", chances, growth)
        surplus = np.einsum("ki,ki->i", chances, growth.clip(-1, None, growth))
        if not abs(surplus).max() < 0.5:  # A step so long may have left no digits in the differences.
            return super().minorant(x, state, d, l1)
        growth = (growth - surplus) / (1 + surplus)
        changes = evaluator.sum.weights * chances * growth
        deficit = np.einsum("ki,ki,ki", changes, growth, 1 - growth.clip(None, 0)) / 2
        return float(deficit), evaluator.all.transposed_product(changes)

    def _corner(self) -> Vector:
        """The intercepts' block."""
        if not self.evaluator.design.intercept:
            return np.empty((0, 0))
        corner = -np.einsum("ki,li->kl", self.evaluator.sum.weights * self.detail, self.detail)
        np.fill_diagonal(corner, 0)
        np.fill_diagonal(corner, -(1 + ERRORS[OUTER]) * corner.sum(axis=1))
        return corner

    def _resist(self, corner: Vector) -> None:
        self.anchor = float(corner.trace()) / len(self.detail) ** 2
        corner += self.anchor

    def _spans_classes(self, penalty: Any) -> bool:
        """Whether each column is free, or in one group with all its classes; and has no bounds."""
        first, *others = self.evaluator.panel.features
        if penalty.is_separable or penalty.lower is not None or len(self.detail[0]) >= 2**31:
            return False
        if not all(np.array_equal(own, first) for own in others):
            return False
        ids = np.where(penalty.weights[penalty.ids], penalty.ids, -1)[: len(self.detail) * len(first)]
        return np.array_equal(ids, np.tile(ids[: len(first)], len(self.detail)))

    def sweep_cost(self, penalty: Any, in_lanes: bool) -> float:
        evaluator, matrix, count = self.evaluator, self.evaluator.matrix, self.evaluator.loss.n_outputs
        if penalty.is_separable or not can_sweep(evaluator, penalty):
            return super().sweep_cost(penalty, in_lanes)
        entries, rows = max(map(matrix.count, evaluator.panel.features)), count * matrix.n_rows
        if in_lanes and self._spans_classes(penalty):  # A group's ray doubles the work.
            visits = count * entries * LANE_ENTRIES[True] + count / 2 * evaluator.size
            return (2 * (visits + LANE_VISIT * evaluator.size) + self.swept_row_cost * rows) / LANES
        return entries * (2 * SPARSE_ENTRY + SCATTERED_ADD * count) + rows + block_cost(evaluator, penalty)

    def sweeps(self, penalty: Any, in_lanes: bool) -> Minimizer:
        self._resist(corner := self._corner())
        if in_lanes and self._spans_classes(penalty):
            sweeps: Minimizer = LaneSweeps(self.operator(), self._class_copy(penalty), None)
        elif not penalty.is_separable:
            sweeps = self._class_blocks(penalty, corner)
        else:
            panels = list(map(self.evaluator.panels.for_lanes, self.evaluator.panel.features))
            rests = np.maximum(1 - self.detail, SINGLE_ERROR)
            weights, ties = self.evaluator.sum.weights * self.detail * rests, SoftmaxTies(self.detail, rests)
            sweeps = self.lane_sweeps(penalty, panels, weights, ties)
        sweeps.corner = corner if corner.size else None
        return sweeps

    def _class_copy(self, penalty: Any) -> ClassCopy:
        evaluator, features, diagonal = self.evaluator, self.evaluator.panel.features[0], self.diagonal()
        diagonal[len(self.detail) * len(features) :] += self.anchor
        panel, scales = evaluator.panels.by_columns(features), evaluator.design.scale[features]
        return ClassCopy(panel, evaluator.sum.weights, self.detail, scales, diagonal, penalty)

    def _class_blocks(self, penalty: Any, corner: Vector) -> ClassBlocks:
        outputs, (panel, columns), members = self.evaluator.panel, self._columns(), penalty.partition[1]
        classes = np.arange(len(self.detail)).repeat(list(map(len, outputs.features)))
        order = np.lexsort((np.resize(columns, penalty.size)[members], penalty.ids[members]))
        pairs = zip(outputs.panels, self.curvatures(), strict=True)
        diagonal = np.concatenate([*(own.moments(weights)[1] for own, weights in pairs), corner.diagonal()])
        rows, widest = (self.evaluator.sum.weights, self.detail.T.copy()), widest_block(self.evaluator)
        return ClassBlocks(
            self.operator(), panel, columns, classes, order, *rows, diagonal, corner, penalty, widest
        )

    def _by_pairs(self, method: int) -> Vector:
        """Each pair of classes adds the Gram matrix with weights p_k p_l, on their rows' difference."""
        evaluator, design, outputs = self.evaluator, self.evaluator.design, self.evaluator.panel
        features, chances, result = outputs.features, self.detail, np.zeros((outputs.size, outputs.size))
        parts = [outputs.part(np.arange(outputs.size), k) for k in range(len(chances))]
        for first, second in combinations(range(len(chances)), 2):
            union = np.union1d(features[first], features[second])
            weights = evaluator.sum.weights * chances[first] * chances[second]
            shared = gram(
                evaluator.panels.panel(union), None, weights, design.means[union], design.scale[union], method
            )
            last = np.full(int(design.intercept), len(union))
            sources = union.searchsorted(features[first]), last, union.searchsorted(features[second]), last
            targets = np.concatenate((parts[first], parts[second]))
            add_pair(result, shared, np.concatenate(sources), targets, len(parts[first]))
        # Moving a column alike in all classes has no curvature here, so rounding error would drive that.
        result.ravel()[:: len(result) + 1] *= 1 + ERRORS[method]
        return result


class SoftmaxSum(LossSum):
    """The response is each row's class, as a code. A state's detail is the classes' chances."""

    hessian = SoftmaxHessian

    def __init__(self, loss: Loss, rows: Rows, n_threads: int) -> None:
        super().__init__(loss, rows, n_threads)
        self.weights = uniform(len(rows.response)) if rows.weights is None else rows.weights
        self.labels = rows.response.astype(np.int64, copy=False)

    def at(self, margins: Vector, *, in_lanes: bool) -> tuple[Any, Any]:
        values = softmax(
            margins, self.labels, self.weights, chances := None if in_lanes else np.empty(margins.shape)
        )
        return values if in_lanes else float(values[0]), chances

    def gradient(self, panel: Any, state: State) -> Vector:
        """A column's slopes sum to 0 over the classes. No step could mend the rounding error of that sum."""
        gradient, count = super().gradient(panel, state), self.loss.n_outputs
        if panel.is_whole and gradient.ndim == 1:
            for slopes in np.split(gradient, [panel.spans[-1].stop]):
                by_class = slopes.reshape(count, len(slopes) // count)
                by_class -= by_class.mean(axis=0)
        return gradient


def shares_null(loss: Loss, rows: Rows) -> Null:
    totals, count = class_totals(rows.response, rows.weights, loss.n_outputs), loss.n_outputs
    if np.count_nonzero(totals) < 2:
        raise ValueError("y has only one class among the rows that count; it needs at least two")
    return Null(
        np.log(np.maximum(totals / totals.sum(), 1e-12)), (count - 1) / count**2, loss.floor(rows, False)
    )


@documented
class Multinomial(Model):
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

    _loss = Loss(
        "softmax", shares_null, lambda y, n_rows, _: class_codes(y, n_rows), partial(special.softmax, axis=1)
    )
    _loss = replace(_loss, curvature_rate=1, steepest=1, strata=classes_of, has_classes=True, sum=SoftmaxSum)

    _count_responses = staticmethod(lambda y: 1)

    @wraps(Model.__init__)  # type: ignore[misc]  # It lends its signature.
    def __init__(self, X: Any, y: Any, **options: Any) -> None:
        super().__init__(X, y, **options)
        if len(self.classes) == 2 and not may_be_stored_call(options):
            require_no_rates(*self.classes.tolist())

    def __reduce__(self) -> tuple[Any, ...]:
        """Its y holds the classes' places."""
        return *super().__reduce__(), {"classes": self.classes}

    def _labels(self) -> dict[str, Any]:
        return super()._labels() | {"classes": self.classes}

    def _read_response(self, y: Any, n_rows: int, weights: Vector | None, levels: Any) -> Any:
        classes, codes = super()._read_response(y, n_rows, weights, levels)
        if looks_like_regression(len(classes), n_rows):
            raise ValueError(f"y has {len(classes)} classes in {n_rows} rows; is it a real response?")
        self.classes = classes if levels is None else levels[classes.astype(int)]
        self._loss = replace(self._loss, n_outputs=len(classes))
        return codes

"""A model is the weighted mean, over the rows of a matrix, of a loss of each row's margins."""

from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._common.checks import Index, Vector, gathered
from .._common.lazy import lazy
from .._common.result import split
from .._data.labels import ranked_labels
from .._data.location import in_one_place, with_client_of_x, with_rows
from .._data.matrix import LARGEST, Matrix
from .._data.offsets import columns_in, fitted_offset, new_offset
from .._data.responses import each_column, n_responses, plain_numbers
from .._data.rows import ABSENT, Rows, checked_weights, ignoring_weightless, normalized
from .._data.schema import Schema
from .._data.tables import in_order_of
from .._problem import BuiltIn, Coordinates
from .._protocol import Evaluator
from .._tuning import LEAST_SAMPLE, MOST_UNCENTRED
from .design import Design, ModelCoordinates, describe
from .evaluator import ModelEvaluator, values_at
from .loss import Loss, any_real
from .responses import summed

Same = TypeVar("Same", bound="Model")


def require_width(matrix: Any, n_cols: int) -> None:
    if matrix.shape[1] != n_cols:
        raise ValueError(f"X has {matrix.shape[1]} columns, but the model has {n_cols}")


def is_far_from_zero(rows: Rows, level: Any) -> bool:
    """Whether margins of a response's size would round away digits of its residuals about this level."""
    step = 1 + len(rows.response) // LEAST_SAMPLE
    responses = gathered(rows.response[::step]).T
    offsets = 0 * responses if rows.offset is None else gathered(rows.offset[::step]).T
    sizes, residuals = abs(responses) + abs(offsets), (responses - offsets).T - level
    return bool((sizes.sum(axis=-1) > MOST_UNCENTRED * abs(residuals).sum(axis=0)).any())


class Model(BuiltIn):
    """Its parts are `_matrix`, `_loss` and `_rows`. A public class only names its loss."""

    _loss: Loss
    _schema: Schema | None = None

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
        vectors = {"y": y, "sample_weight": sample_weight, "offset": offset}
        X, (y, sample_weight, offset) = in_one_place(X, vectors, may_stay=True)
        count, self._intercept, self._standardize = self._count_responses(y), intercept, standardize
        y, levels = ranked_labels(y) if self._loss.has_classes and count == 1 else (y, None)
        matrix, (own, sample_weight, offset) = self._read_matrix(
            X, y=y if count == 1 else None, sample_weight=sample_weight, offset=offset
        )
        weights = normalized(given := checked_weights(sample_weight, n_rows := matrix.shape[0]))
        if count == 1:
            response, columns = self._read_response(own, n_rows, weights, levels), self._loss.n_outputs
        else:
            response, columns = self._read_responses(y, n_rows, gathered(weights)), columns_in(offset, count)
            self._loss = summed((self._loss,) * count)
        rows = self._completed(
            Rows(response, weights, given, *fitted_offset(offset, n_rows, columns, weights))
        )
        if not matrix.is_local and isinstance(rows.response, np.ndarray):
            rows = rows._replace(response=cast(Any, matrix).aligned("y", rows.response))
        self._assemble(matrix.fitted(rows.weights), rows)

    _count_responses = staticmethod(n_responses)
    _read_matrix = staticmethod(with_rows)

    def _read_response(self, y: Any, n_rows: int, weights: Vector | None, levels: Any) -> Any:
        """If y was an ordered categorical, it has the ranks of these `levels`."""
        return ignoring_weightless(lambda y: self._loss.read(y, n_rows, weights), weights, y)

    def _read_responses(self, y: Any, n_rows: int, weights: Vector | None) -> Any:
        if self._loss.read is any_real and (plain := plain_numbers(y, n_rows)) is not None:
            return plain
        has_classes = self._loss.has_classes
        return each_column(
            y, lambda y: self._read_response(ranked_labels(y)[0] if has_classes else y, n_rows, weights, None)
        )

    def _completed(self, rows: Rows) -> Rows:
        """A loss that has to be measured on the rows is so here, once for all folds."""
        return rows

    @with_client_of_x
    def _assemble(self, matrix: Any, rows: Rows) -> None:
        self._matrix, self._rows, self._schema, loss = matrix, rows, matrix.schema, self._loss
        self._n_intercepts = loss.n_outputs * bool(self._intercept)
        self._size = loss.n_outputs * matrix.n_cols + self._n_intercepts
        self._work, self._null = matrix.entries + 4 * matrix.n_rows, loss.null(loss, rows)
        if not matrix.is_local:
            self._summed = self._described[0].summed(loss, self._null.floor, self._design, rows)
        elif not (matrix.has_many_columns and matrix.largest < LARGEST):  # Most solves leave most out.
            self._described = self._describe()  # It checks the values.

    def _twin(self: Same, **changes: Any) -> Same:
        twin = object.__new__(type(self))
        twin.__dict__ = {
            k: v for k, v in vars(self).items() if k not in ("_described", "_base_levels", "size")
        } | changes
        return twin

    def _with(self: Same, matrix: Any = None, rows: Rows | None = None) -> Same:
        """The same model, but for one of its parts."""
        twin = self._twin()
        twin._assemble(self._matrix if matrix is None else matrix, rows or self._rows)
        return twin

    def _describe(self) -> tuple[Any, Design]:
        intercept = self._null.intercept if self._ignores_shifts else None
        rows, curvature = self._rows, self._null.curvature
        matrix, design = describe(self._matrix, rows.weights, curvature, intercept, self._standardize)
        return matrix, self._levelled(design)

    def _levelled(self, design: Design) -> Design:
        if self._intercept and self._is_far_from_zero():
            return design._replace(null_intercept=0.0, level=design.null_intercept)
        return design

    def _response(self: Same, k: int, *, to_fit: bool = True) -> Same:
        """The model of one of several responses. It shares what is known of the columns."""
        (matrix, design), loss, rows = self._described, self._loss.each[k], self._rows.column(k)
        if not matrix.is_local:
            rows = rows._replace(
                **{
                    name: matrix.aligned(name, v)
                    for name in ("response", "offset")
                    if (v := getattr(rows, name)) is not None
                }
            )
        null, count = loss.null(loss, rows), int(bool(self._intercept))
        twin = self._twin(
            _loss=loss, _rows=rows, _null=null, _n_intercepts=count, _size=matrix.n_cols + count
        )
        if (
            to_fit
            and loss.has_classes
            and rows.weights is not None
            and not np.bincount(cast(Index, twin._strata()), gathered(rows.weights), 2).all()
        ):
            return twin._on_rows(np.ones(matrix.n_rows))  # A fold has lost one of its classes.
        design = twin._levelled(design.for_loss(null.curvature, null.intercept * count))
        twin._described = matrix, design
        if not matrix.is_local:
            twin._summed = matrix.summed(loss, null.floor, design, rows)
        return twin

    def _is_far_from_zero(self) -> bool:
        return self._loss.is_of_residuals and is_far_from_zero(self._rows, self._null.intercept)

    @lazy
    def _described(self) -> tuple[Any, Design]:
        """The matrix to work on, which may be a changed copy, and its design."""
        return self._describe()

    @property
    def _design(self) -> Design:
        return self._described[1]

    def _open(self, n_threads: int, *, plain: bool = False) -> tuple[Evaluator, Coordinates]:
        (matrix, design), loss = self._described, self._loss
        design = design.plain() if plain else design
        coordinates = ModelCoordinates(design, loss)
        if not matrix.is_local:
            return self._summed(plain), coordinates
        evaluator = ModelEvaluator(matrix, loss, self._rows, self._null.floor, design, n_threads, plain)
        return evaluator, coordinates

    def _arguments(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        options = {"sample_weight": self._rows.given_weights, "offset": self._rows.given_offset}
        options |= {"intercept": self._intercept, "standardize": self._standardize}
        return (self._matrix, self._rows.response), options | self._loss.options

    def predict(self, x: ArrayLike, X: Any = None, offset: Any = None) -> Vector:
        """Predict with the coefficients x.

        Parameters
        ----------
        x : array_like
            A whole solution, with any intercepts, such as ``result.x``.
        X : array_like, sparse matrix or table, optional
            New rows; by default the model's own. A table's columns are matched by name, its levels by value.
        offset : float or array_like, optional
            The model's own rows keep their offset unless one is given. If it has one, new rows need theirs.

        Returns
        -------
        ndarray
            The mean response of each row. That is the chance of the positive class for `Logistic`, and of
            each class for `Multinomial`. `SquaredHinge` gives the margin, and `Cox` the relative risk.
        """
        margins = self._all_margins(self._point("x", x), X, offset)
        with np.errstate(over="ignore"):
            return self._loss.mean(margins)

    def _all_margins(self, x: Vector, X: Any, offset: Any) -> Vector:
        """With the intercept and the offset."""
        coefficients, intercept = split(x, self._loss.n_outputs, self._n_intercepts)
        own = self._rows.given_offset if offset is None else None
        if own is not None and X is not None:
            raise ValueError(
                "the model has an offset, so new rows need theirs: pass offset, or offset=0 for none"
            )
        margins = self._margins(self._matrix if X is None else X, coefficients.T, offset)
        return (margins if own is None else (margins.T + gathered(own).T).T) + intercept

    def deviance(self, x: ArrayLike) -> float:
        """The mean deviance: twice what f(x) has above the f in which each row has a margin of its own."""
        return 2 * (self.value(x) - (floor if (floor := self._null.floor.value) > -np.inf else 0))

    @property
    def base_levels(self) -> Index:
        """The entries of x that are held at zero, so that the second of two levels has the whole effect."""
        return self._base_levels.copy()

    @with_client_of_x
    def _margins(self, X: Any, coefficients: Vector, offset: Any) -> Vector:
        has_levels = self._schema is not None and self._schema.has_levels
        X, (offset,) = in_one_place(X, {"offset": offset}, may_stay=not has_levels)
        require_width(matrix := self._read_matrix(in_order_of(self._schema, X))[0], len(coefficients))
        products = matrix.product(coefficients)
        if offset is None:
            return products
        columns = columns_in(offset, self._loss.n_outputs) if self._loss.each else self._loss.n_outputs
        return (products.T + new_offset(offset, len(products), columns).T).T

    @property
    def _ignores_shifts(self) -> bool:
        """Whether an intercept, or the loss itself, takes up a number that is added to all margins."""
        return bool(self._intercept)

    @lazy
    def _base_levels(self) -> Index:
        """Only levels that have rows count. The others of a column with two such are held too."""
        if (schema := self._schema) is None or not (schema.has_levels and self._ignores_shifts):
            return np.zeros(0, np.int64)
        widths, n_cols = abs(schema.widths), len(self._design.squares)
        has_rows, firsts = self._design.squares > 0, widths.cumsum() - widths
        of_two = (np.add.reduceat(has_rows, firsts, dtype=int) == 2).repeat(widths)
        is_second = has_rows & ((has_rows & of_two).cumsum() % 2 == 0)
        held = np.flatnonzero(of_two & ~is_second)
        return (held + n_cols * np.arange(self._loss.n_outputs)[:, None]).ravel()

    def _point(self, name: str, x: Any) -> Vector:
        has_names = hasattr(x, "keys") and not isinstance(x, OptimizeResult)
        if self._schema and self._loss.n_outputs == 1 and has_names:
            more = ["intercept"] * self._n_intercepts
            x = Schema(self._schema.names + more, self._schema.levels + [None] * len(more)).in_order(name, x)
        return super()._point(name, x)

    def _labels(self) -> dict[str, Any]:
        """The fields of a result that say what its coefficients stand for."""
        labels: dict[str, Any] = {"feature_names": (schema := self._schema) and schema.feature_names}
        if schema and schema.has_levels:
            labels["_levels"] = schema.named_levels(self._design.squares > 0)
            labels["_is_relative"] = self._ignores_shifts and not self._n_intercepts
        return labels

    def _deviations(self) -> Vector | None:
        """With `standardize`, the standard deviation of each coefficient's column, in the user's units."""
        if not self._standardize or (deviations := self._design.deviations) is None:
            return None
        units = self._design.units
        return np.tile(deviations if units is None else deviations / units, self._loss.n_outputs)

    # Folds.

    def _given_weights(self) -> Vector:
        """In this process, and ones if none were given."""
        given = self._rows.given_weights
        return np.ones(self._matrix.shape[0]) if given is None else gathered(given)

    def _times(self, counts: Vector) -> Vector:
        """The weights, with each row taken so often."""
        return counts if self._rows.given_weights is None else counts * self._given_weights()

    def _strata(self) -> Index | None:
        return None if self._loss.strata is None else self._loss.strata(gathered(self._rows.response))

    def _weighted(self, weights: Vector) -> Rows:
        weights = weights if self._matrix.is_local else self._matrix.aligned("folds", weights)
        return self._rows._replace(weights=normalized(weights), given_weights=weights)

    def _on_rows(self: Same, counts: Vector) -> Same:
        """The model with each row taken so often. A class that then has no weight gets next to none."""
        weights = self._times(counts)
        if self._loss.has_classes and (classes := self._strata()) is not None:
            for absent in np.flatnonzero(np.bincount(classes, weights) == 0):
                weights = weights.copy()
                weights[(classes == absent).argmax()] = ABSENT * weights.sum()
        rows = self._weighted(weights)
        return self._with(self._matrix.fitted(rows.weights), rows)

    def _held_out_losses(self, counts: Vector, trained: "Model", coefs: Any) -> tuple[Vector, float]:
        """For each row of the sparse `coefs` of a `trained` model, the loss of each row taken so often.

        Also what that would be if each row had a margin of its own.
        """
        held_out = self._held_out(counts, trained)
        return values_at(*held_out._open(1), coefs), self._loss.floor(held_out._rows, True).value

    def _held_out(self: Same, counts: Vector, trained: "Model") -> Same:
        """It will do for values of f, with each row taken so often. Missing calls are as in training."""
        matrix, design = (self if trained._matrix is self._matrix else trained)._described
        weights = self._times(counts)
        if isinstance(matrix, Matrix):
            matrix = matrix.take_rows(chosen := np.flatnonzero(weights > 0))
            rows = self._rows.take(chosen)._replace(weights=normalized(weights[chosen]))
        else:
            rows = self._weighted(weights)
        held_out = self._twin(_rows=rows, _described=(matrix, design))
        if not matrix.is_local:
            held_out._summed = matrix.summed(self._loss, self._null.floor, design, rows)
        return held_out

    def _dispersion(self, deviance: float) -> float:
        """About the variance of a row's slope over its curvature, for a fit of this mean deviance."""
        return min(deviance, self._loss.steepest**2)

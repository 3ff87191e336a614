"""Objectives that are a weighted mean, over the rows of a matrix, of a loss of each row's margins."""

from abc import abstractmethod
from functools import partial
from math import inf
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .._builtin import BuiltIn
from .._common.checks import Index, Vector, gathered
from .._common.lazy import lazy
from .._common.result import split
from .._data.labels import ranked_labels
from .._data.location import in_one_place, with_client_of_x, with_rows
from .._data.matrix import LARGEST, BaseMatrix, Matrix
from .._data.offsets import fitted_offset, new_offset
from .._data.rows import ABSENT, Dataset, checked_weights, ignoring_weightless, normalized, real_response
from .._data.schema import Schema
from .._data.tables import in_order_of
from .._protocol import Evaluator, Floor
from .batches import values_at
from .curvature import CurvatureEvaluator
from .design import Design, describe
from .evaluator import Kind, Loss


def require_width(matrix: Any, n_cols: int) -> None:
    if matrix.shape[1] != n_cols:
        raise ValueError(f"X has {matrix.shape[1]} columns, but the model has {n_cols}")


class DataModel(BuiltIn):
    """The mean of a loss of X @ x. On a cluster its vectors are Dask arrays; see `farsa._data.rows`."""

    #: The most that a row's loss changes for each unit of a margin.
    _steepest = inf
    #: Whether the response is a class: a sign, or a code.
    _has_classes = False
    #: If y was an ordered categorical, its levels. `_set_up` then gets their ranks.
    _ranked: Any = None
    #: The margins of a row.
    _n_outputs = 1
    #: The predictions for some margins.
    _means: Any = staticmethod(np.asarray)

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
        X, vectors = in_one_place(
            X, {"y": y, "sample_weight": sample_weight, "offset": offset}, may_stay=True
        )
        y, self._ranked = ranked_labels(vectors[0]) if self._has_classes else (vectors[0], None)
        matrix, (y, sample_weight, offset) = with_rows(X, y=y, sample_weight=vectors[1], offset=vectors[2])
        sample_weight = checked_weights(sample_weight, matrix.n_rows)
        self._weights, self._n_intercepts = normalized(sample_weight), 1 if intercept else 0
        y, offset = self._set_up(matrix, y, offset, standardize)
        options = {"sample_weight": sample_weight, "offset": offset, "intercept": intercept}
        self._recipe = (matrix, y), options | {"standardize": standardize}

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
        coefficients, intercept = split(self._point("x", x), self._n_outputs, self._n_intercepts)
        own = self._recipe[1]["offset"] if offset is None else None
        if own is not None and X is not None:
            raise ValueError(
                "the model has an offset, so new rows need theirs: pass offset, or offset=0 for none"
            )
        margins = self._margins(self._recipe[0][0] if X is None else X, coefficients.T, offset)
        if own is not None:
            margins += gathered(own)
        with np.errstate(over="ignore"):
            return self._means(margins + intercept)

    @with_client_of_x
    def _margins(self, X: Any, coefficients: Vector, offset: Any) -> Vector:
        has_levels = self._schema is not None and self._schema.has_levels
        X, (offset,) = in_one_place(X, {"offset": offset}, may_stay=not has_levels)
        products = self._products(X, coefficients)
        return products if offset is None else products + new_offset(offset, len(products), self._n_outputs)

    def _products(self, X: Any, coefficients: Vector) -> Vector:
        matrix = with_rows(in_order_of(self._schema, X))[0]
        require_width(matrix, len(coefficients))
        return matrix.product(coefficients)

    @property
    def _schema(self) -> Schema | None:
        matrix = self._recipe[0][0]
        return matrix.schema if isinstance(matrix, BaseMatrix) else None

    @property
    def _ignores_shifts(self) -> bool:
        """Whether an intercept, or the loss itself, takes up a number that is added to all margins."""
        return bool(self._n_intercepts)

    @lazy
    def _base_levels(self) -> Index:
        """The coordinates that are held at zero, so that the second of two levels has the whole effect.

        Only levels that have rows count. The others of such a column are held too.
        """
        if (schema := self._schema) is None or not (schema.has_levels and self._ignores_shifts):
            return np.zeros(0, np.int64)
        widths, n_cols = abs(schema.widths), len(self._design.squares)
        has_rows, firsts = self._design.squares > 0, widths.cumsum() - widths
        of_two = (np.add.reduceat(has_rows, firsts, dtype=int) == 2).repeat(widths)
        is_second = has_rows & ((has_rows & of_two).cumsum() % 2 == 0)
        return (np.flatnonzero(of_two & ~is_second) + n_cols * np.arange(self._n_outputs)[:, None]).ravel()

    def _point(self, name: str, x: Any) -> Vector:
        if self._schema and self._n_outputs == 1 and hasattr(x, "keys"):
            more = ["intercept"] * self._n_intercepts
            x = Schema(self._schema.names + more, self._schema.levels + [None] * len(more)).in_order(name, x)
        return super()._point(name, x)

    def _labels(self) -> dict[str, Any]:
        """The fields of a result that say what its coefficients stand for."""
        return {"feature_names": self._schema and self._schema.feature_names}

    def _deviations(self) -> Vector | None:
        """With `standardize`, the standard deviation of each coefficient's column, in the user's units."""
        if not self._recipe[1]["standardize"] or (deviations := self._design.deviations) is None:
            return None
        units = self._design.units
        return np.tile(deviations if units is None else deviations / units, self._n_outputs)

    def _set_up(self, matrix: BaseMatrix, y: Any, offset: Any, standardize: bool) -> tuple[Any, Any]:
        """Check y and the offset, call `_describe`, and return those two."""
        raise NotImplementedError

    def _describe(
        self, kind: Kind, loss: Loss, rows: Any, curvature: float, null_intercept: Any, standardize: bool
    ) -> None:
        """`rows` are the parts of a `Dataset`. The last three arguments are those of `describe`."""
        matrix, *vectors = rows
        null_intercept = null_intercept if self._n_intercepts else None
        self._n_intercepts *= loss.n_outputs
        self._size = loss.n_outputs * matrix.n_cols + self._n_intercepts
        self._work, self._is_wide = matrix.entries + 4 * matrix.n_rows, matrix.n_cols > matrix.n_rows
        self._kind, self._loss, self._vectors, self._summed = kind, loss, vectors, None
        self._find_design = partial(describe, matrix, rows[2], curvature, null_intercept, standardize)
        if not isinstance(matrix, Matrix):  # It is a `farsa._cluster.matrix.ClusterMatrix`.
            self._summed = cast(Any, self._stored).summed(kind, loss, self._design, *vectors)
        elif not (matrix.has_many_columns and matrix.largest < LARGEST):  # Most solves leave most out.
            self._described = self._find_design()  # It checks the values.

    @lazy
    def _described(self) -> tuple[BaseMatrix, Design]:
        return self._find_design()

    @property
    def _stored(self) -> BaseMatrix:
        return self._described[0]

    @property
    def _design(self) -> Design:
        return self._described[1]

    @property
    def _data(self) -> Dataset:
        return Dataset(cast(Matrix, self._stored), *self._vectors)

    def _varied(self, matrix: BaseMatrix | None = None, **options: Any) -> "DataModel":
        """The same model, but for its `matrix` and these arguments of its constructor."""
        (own, *vectors), given = self._recipe
        # A user's subclass may have another constructor.
        ours = next(kind for kind in type(self).__mro__ if kind.__module__.partition(".")[0] == "farsa")
        return ours(own if matrix is None else matrix, *vectors, **given | options)

    def _with_design(self, design: Design) -> "DataModel":
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, _described=(self._stored, design))
        return twin

    def _is_local(self) -> bool:
        return isinstance(self._recipe[0][0], Matrix)

    def _given_weights(self) -> Vector:
        """In this process, and ones if none were given."""
        (matrix, *_), options = self._recipe
        return (
            np.ones(matrix.shape[0])
            if options["sample_weight"] is None
            else gathered(options["sample_weight"])
        )

    def _strata(self) -> Index | None:
        """For each row, the class or other kind of which each fold should have its share."""
        return np.maximum(gathered(self._vectors[0]), 0).astype(np.int64) if self._has_classes else None

    def _on_rows(self, counts: Vector) -> "DataModel":
        """The model with each row taken so often. A class that then has no weight gets next to none."""
        weights = counts * self._given_weights()
        if self._has_classes and (classes := self._strata()) is not None:
            for absent in np.flatnonzero(np.bincount(classes, weights) == 0):
                weights[(classes == absent).argmax()] = ABSENT * weights.sum()
        return self._varied(sample_weight=weights)

    def _held_out_losses(self, counts: Vector, trained: "DataModel", coefs: Any) -> tuple[Vector, float]:
        """For each row of the sparse `coefs` of a `trained` model, the loss of each row taken so often.

        Also what that would be if each row had a margin of its own.
        """
        weights, (response, _, offset) = counts * self._given_weights(), self._vectors
        rows = np.flatnonzero(weights)
        if self._summed is not None:
            matrix = cast(Any, self._stored)
            vectors = response, matrix.aligned("folds", normalized(weights)), offset
            evaluator = matrix.summed(self._kind, self._loss, self._design, *vectors)(False)
        else:
            data = self._data.take(rows, 1)._replace(weights=normalized(weights[rows]))
            evaluator = self._kind(self._loss, data, self._design, 1)
        least = self._least_losses(gathered(response)[rows])
        return values_at(evaluator, coefs), 0.0 if least is None else np.average(least, weights=weights[rows])

    def _least_losses(self, response: Vector) -> Vector | None:
        """Each row's loss at the margin that suits it best, or None if that is always 0."""
        return None

    def _dispersion(self, deviance: float) -> float:
        """About the variance of a row's slope over its curvature, for a fit of this mean deviance."""
        return min(deviance, self._steepest**2)

    def _open(self, n_threads: int, *, plain: bool = False) -> Evaluator:
        if self._summed is not None:
            return self._summed(plain)
        return self._kind(self._loss, self._data, self._design.plain() if plain else self._design, n_threads)


class NullModel(NamedTuple):
    """What is known of a loss before any column is used."""

    intercept: float  # about the best one
    curvature: float  # a typical second derivative
    floor: Floor = Floor(0.0)


class LinearModel(DataModel):
    """A loss of one margin a row. A subclass names it, checks its responses and gives its null model."""

    #: As in `Loss`.
    _name: str
    _parameter = 0.0
    _decays = False
    _is_quadratic = False
    _has_heavy_rows = False

    def _set_up(self, matrix: BaseMatrix, y: Any, offset: Any, standardize: bool) -> tuple[Any, Any]:
        response = ignoring_weightless(partial(self._check_response, n_rows=matrix.n_rows), self._weights, y)
        given, offset = fitted_offset(offset, matrix.n_rows, 1, self._weights)
        null, rows = self._null_model(response, offset), (matrix, response, self._weights, offset)
        tame = self._decays or self._is_quadratic
        loss = Loss(self._name, self._parameter, null.floor, self._decays, 1, self._is_quadratic, tame)
        loss.has_heavy_rows = self._has_heavy_rows
        self._describe(CurvatureEvaluator, loss, rows, null.curvature, null.intercept, standardize)
        return response, given

    def _check_response(self, y: Any, n_rows: int) -> Vector:
        """The responses as the scalar function takes them."""
        return real_response(y, n_rows)

    @abstractmethod
    def _null_model(self, response: Vector, offset: Vector | None) -> NullModel: ...

    def _mean(self, values: Vector) -> float:
        return float(values.sum() / len(values) if self._weights is None else (values * self._weights).sum())

"""Reads X, and what goes with its rows: y, weights, offsets, entry times, strata and groups."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, check_X_y, validate_data

from .._common.checks import Index, Vector, gathered, is_dask_frame, is_structured, require_plain
from .._common.migrations import estimator_state
from .._data.byte_arrays import is_large_bytes
from .._data.calls import Calls
from .._data.frames import columns_at, is_genotypes, is_table, names_of, native, rows_of
from .._data.inputs import as_matrix
from .._data.location import by_rows, in_one_place, on_cluster, with_rows
from .._data.matching import Matched
from .._data.rows import checked_weights, ignoring_weightless
from .._data.schema import Schema, Table
from .._data.source import Source
from .._data.tables import all_numbers, in_order_of, read_table
from .._data.together import has_rows

DATA = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32, np.int8, np.uint8, np.bool_)}
#: The arguments that columns of X can stand for, and the parameters that name those.
COLUMN_PARAMETERS = {"offset": "offset_column", "start": "start_column", "strata": "strata_columns"}


class Rows(NamedTuple):
    """Checked data. X is an array, a sparse matrix, a `Table` of the predictors, `Calls`, or on a cluster."""

    X: Any
    y: Any
    weights: Vector | None
    beside: dict[str, Any]  # the other arguments that have an entry for each row, by name
    shown: Any  # X for splitters and scorers: the user's table, if an array could not stand for it

    def take(self, rows: Index, *, to_show: bool, fitted: Index | None = None) -> "Rows":
        """For a model that was `fitted` to some rows, by default to these."""
        if isinstance(X := self.X, Calls):
            X = Calls(X.given[rows])
            if fitted is not None:
                counted = np.isin(np.arange(len(self.y)), fitted) & self.X.counted
                X = Matched(X.given, Calls(self.X.given, counted).schema)
        elif isinstance(X, Table):
            X = X._replace(numbers=X.numbers[rows], codes=None if X.codes is None else X.codes[:, rows])
        else:
            X = X[rows]
        shown = rows_of(self.shown, rows) if to_show and is_table(self.shown) else plain(X)
        beside = {name: rows_of(value, rows) for name, value in self.beside.items()}
        return Rows(X, self.y[rows], None if self.weights is None else self.weights[rows], beside, shown)


def plain(X: Any) -> Any:
    """A `Table` without levels as an array or a sparse matrix, and a source as the user's own object."""
    if isinstance(X, Source):
        return X.given
    return X.numbers if isinstance(X, Table) and X.codes is None else X


def multiplicand(X: Any) -> Any:
    """The X of `Rows` as an array, a sparse matrix, or a matrix with a `product`."""
    if isinstance(X, Source):
        return X
    return as_matrix(X) if isinstance(X := plain(X), Table) or is_large_bytes(X) or is_genotypes(X) else X


def constant(value: Any, vector: Any, n_rows: int) -> Any:
    return np.full(n_rows, value)


def sound(X: Any) -> Any:
    """SciPy trusts a sparse matrix's indices, so they are checked before it sees them."""
    return as_matrix(X).as_scipy() if sp.issparse(X) else X


def outline_of(X: Any) -> Any:
    """Something with the names of X's columns, if it has any."""
    return X._meta if is_dask_frame(X) else X if not isinstance(X, np.ndarray) and is_table(X) else None


def is_names(value: Any, names: list[Any]) -> bool:
    """Whether it is text, or a few of these `names`."""
    is_few = (
        isinstance(value, list) and 0 < len(value) < len(names) and all(isinstance(v, str) for v in value)
    )
    return isinstance(value, str) or (is_few and set(value) <= set(names))


def split_off(X: Any, named: dict[str, list[Any]]) -> tuple[Any, dict[str, Any]]:
    """X without the `named` columns; and for each argument whose columns it has, the table of those."""
    if not named:
        return X, {}
    if (outline := outline_of(X)) is None:
        parameter = COLUMN_PARAMETERS[next(iter(named))]
        raise TypeError(
            f"{parameter} names a column, so X must be a table with names, not {type(X).__name__}"
        )
    names, taken = names_of(outline), [name for columns in named.values() for name in columns]
    if twice := [name for name in taken if names.count(name) > 1]:
        raise ValueError(f"X has more than one column {twice[0]!r}")
    parts = {
        argument: columns_at(X, list(map(names.index, columns)))
        for argument, columns in named.items()
        if set(columns) <= set(names)
    }
    return columns_at(X, [j for j, name in enumerate(names) if name not in taken]), parts


def rows_that_count(X: Any, **vectors: Any) -> list[Any]:
    """X, and the vectors in this process, for a score. Rows without weight are left out, if X is here too."""
    X, values = in_one_place(native(X), vectors, may_stay=True)
    vectors = dict(zip(vectors, map(gathered, values), strict=True))
    weights = checked_weights(vectors["sample_weight"], None)
    if weights is None or weights.all() or on_cluster(X):
        return [X, *vectors.values()]
    for name, value in ({"X": X} | vectors).items():
        if not has_rows(value):
            continue
        if (length := value.shape[0] if hasattr(value, "shape") else len(value)) != len(weights):
            raise ValueError(f"{name} has length {length}, but sample_weight has {len(weights)}")
    rows = np.flatnonzero(weights)
    return [rows_of(value, rows) if has_rows(value) else value for value in (sound(X), *vectors.values())]


class RowReader(BaseEstimator):
    _distributes = True  # whether data on a cluster stay there
    _columns: tuple[Any, ...] | None = None  # the `Schema` of a table's predictors, as plain lists
    _predictors: list[int] | None = None  # their places in X, if it had other columns too
    #: Which of offset, start and strata the fit had; and the columns that held each, if any did.
    _fitted_with: dict[str, list[Any]] = {}  # noqa: RUF012
    #: The rows that a scorer is judging. It passes on only their X.
    _held: Rows | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(estimator_state(type(self), state))

    @property
    def _schema(self) -> Schema | None:
        return None if self._columns is None else Schema(*self._columns)

    def _responses(self, y: Any) -> Any:
        """y in a form that scikit-learn can check."""
        require_plain("y", y, may_have_nulls=True)
        return y

    def _training_rows(
        self, X: Any, y: Any, sample_weight: Any, checks: dict[str, Any], **beside: Any
    ) -> Rows:
        """On a cluster they stay there, and the objective checks their values."""
        is_number = isinstance(sample_weight, (int, float, np.number))
        vectors = {"y": y, "sample_weight": None if is_number else sample_weight} | beside
        may_stay = self._distributes and y is not None
        whole, (y, weights, *others) = in_one_place(native(X), vectors, may_stay=may_stay)
        beside = {name: value for name, value in zip(beside, others, strict=True) if value is not None}
        named = self._named_columns(whole, beside)
        X, parts = split_off(whole, named)
        beside, schema = beside | parts, None
        if may_stay and on_cluster(X):
            X, (y, weights, *others) = with_rows(X, y=y, sample_weight=weights, **beside)
            beside, schema, outline = dict(zip(beside, others, strict=True)), X.schema, outline_of(whole)
            validate_data(
                self, np.empty((0, X.n_cols)) if outline is None else outline, skip_check_array=True
            )
        else:
            if is_genotypes(X):
                validate_data(self, X, y, skip_check_array=True)
                schema = (X := as_matrix(X).fitted(checked_weights(weights, len(X)))).schema
            elif is_table(X):
                validate_data(self, whole, y, skip_check_array=True)  # for the columns' names
                X = read_table(X)
                schema = Schema(X.names, X.levels)
            check = partial(self._checked, X, checks)
            X, y = ignoring_weightless(check, checked_weights(weights, None), y)
        self._keep_columns(schema, whole, {name: named.get(name, []) for name in beside if name != "groups"})
        if is_number:
            weights = by_rows(partial(constant, sample_weight), y if y.ndim == 1 else y[:, 0], len(y))
        shown = whole if named or (schema and schema.has_levels) else plain(X)
        return Rows(X, y, checked_weights(weights, len(y)), beside, shown)

    def _checked(self, X: Any, checks: dict[str, Any], y: Any) -> tuple[Any, Any]:
        if is_structured(y := self._responses(y)):  # scikit-learn can check only its length.
            return self._checked(X, checks, np.zeros(len(y)))[0], np.asarray(y)
        if not isinstance(X, (Table, Calls)):
            return validate_data(self, sound(X), y, **checks, **DATA)
        no_columns = np.empty(((X.numbers if isinstance(X, Table) else X).shape[0], 0))
        return X, check_X_y(no_columns, y, ensure_min_features=0, estimator=self, **checks)[1]

    def _named_columns(self, X: Any, given: dict[str, Any]) -> dict[str, list[Any]]:
        """By the argument that they stand for. A tuple is several names, unless it is one."""
        named, names = {}, [] if (outline := outline_of(X)) is None else names_of(outline)
        for argument, parameter in COLUMN_PARAMETERS.items():
            if is_names(value := given.get(argument), names):
                raise TypeError(
                    f"{argument} must have an entry for each row. To use {value!r} of X, give the estimator "
                    f"{parameter}={[value] if argument == 'strata' and isinstance(value, str) else value!r}"
                )
            if (value := getattr(self, parameter, None)) is None:
                continue
            is_one = np.isscalar(value) or (isinstance(value, tuple) and value in names)
            if not (columns := [value] if is_one else list(value)):
                continue
            if argument in given:
                raise ValueError(f"{argument} was passed, but {parameter} names it too; use one of them")
            if names and (lacking := [name for name in columns if name not in names]):
                raise ValueError(f"{parameter} names {lacking[0]!r}, which is no column of X")
            named[argument] = columns
        return named

    def _keep_columns(self, schema: Schema | None, X: Any, fitted_with: dict[str, list[Any]]) -> None:
        self.__dict__.pop("_levels", None)
        if schema is not None:
            self.feature_names_ = schema.feature_names
        elif self._columns is not None:
            self.__dict__.pop("feature_names_", None)
        self._columns = None if schema is None else (schema.names, schema.levels, schema.variants)
        self._fitted_with, self._predictors = fitted_with, None
        if schema and schema.variants:
            self.n_features_in_ = len(schema.names)
        if taken := [name for columns in fitted_with.values() for name in columns]:
            self._predictors = [j for j, name in enumerate(names_of(outline_of(X))) if name not in taken]

    def _new_rows(self, X: Any, **given: Any) -> tuple[Any, list[Any]]:
        """X as a `multiplicand`, and the arguments that it needs: as `given`, or from its columns."""
        check_is_fitted(self)
        found = {} if self._held is None else self._held.beside
        if self._held is not None and X is self._held.shown:
            X, values = self._held.X, list(given.values())
        else:
            named = {name: columns for name, columns in self._fitted_with.items() if columns}
            schema = self._schema
            X, values = in_one_place(native(X), given, may_stay=not (schema and schema.has_levels))
            X, parts = split_off(X, named)
            X, found = self._like_training(X, schema, bool(named)), parts | found
        values = [
            found.get(name) if value is None else value for name, value in zip(given, values, strict=True)
        ]
        for name, value in zip(given, values, strict=True):
            if value is None and name in self._fitted_with:
                raise ValueError(self._lacking(name))
        return X, values

    def _lacking(self, name: str) -> str:
        if columns := self._fitted_with[name]:
            remedy = f"X needs the column {' and '.join(map(repr, columns))}, or pass {name}"
        else:
            remedy = f"pass {name}, or for a search, keep it in X and name it in {COLUMN_PARAMETERS[name]}"
        also = ". To predict without one, pass offset=0" * (name == "offset")
        return f"the model was fitted with {name}, so new rows need theirs: {remedy}{also}"

    def _like_training(self, X: Any, schema: Schema | None, was_split: bool) -> Any:
        """scikit-learn checks the names that it knows: those of the whole X, if they were strings."""
        check = partial(validate_data, self, reset=False)
        if is_genotypes(X) and schema and schema.variants:
            return Matched(X, schema)
        if not (is_dask_frame(X) or is_table(X)):
            if schema and schema.has_levels:
                raise TypeError(f"X must be a table, as in fitting, not {type(X).__name__}: it has levels")
            if not on_cluster(X):
                return multiplicand(check(sound(gathered(X)), skip_check_array=is_genotypes(X), **DATA))
            check(np.empty((0, (X := with_rows(X)[0]).n_cols)), skip_check_array=True)
            return X
        if not was_split and (schema is None or hasattr(self, "feature_names_in_")):
            check(X._meta if is_dask_frame(X) else X, skip_check_array=True)
        if is_dask_frame(X):
            return with_rows(in_order_of(schema, X))[0]
        return multiplicand(read_table(X, like=schema or all_numbers(X)))

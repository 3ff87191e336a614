"""What all estimators share: input checks, one fit, and margins."""

import copy
import warnings
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from joblib.parallel import get_active_backend
from scipy.optimize import Bounds
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y, validate_data

from .._api.groups import Groups
from .._api.minimize import minimize
from .._api.penalty import ends_of
from .._common.checks import Index, Vector, by_name, finite_vector, gathered, nonnegative, real_array
from .._common.result import MESSAGES, Result, Status
from .._data.frames import is_table
from .._data.inputs import as_matrix
from .._data.location import by_rows, on_cluster, with_client_of_x, with_rows
from .._data.matrix import Matrix
from .._data.offsets import shaped
from .._data.rows import checked_weights
from .._data.schema import Schema, Table
from .._data.tables import all_numbers, read_table

DATA = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}
# A relative error in the objective that rounding error still lets the solver confirm.
FINEST_AIM = 1e-12
# The rounding error that float32 coefficients may bring to a margin, as a share of its unit.
FLOAT32_MARGIN_ERROR = 1e-3


def constant(value: Any, vector: Any, n_rows: int) -> Any:
    return np.full(n_rows, value)


def sound(X: Any) -> Any:
    """X in this process. SciPy trusts a sparse matrix's indices, so they are checked before it sees them."""
    X = gathered(X)
    return as_matrix(X).as_scipy() if sp.issparse(X) else X


def dense(coefficients: Any) -> Any:
    return coefficients.toarray() if sp.issparse(coefficients) else coefficients


def warn_unless_converged(tol: float | None, statuses: Any, gaps: Any, funs: Any) -> None:
    """It is enough to meet `tol`; or at a stall, to miss only a tolerance near rounding error."""
    failed = np.ravel(statuses) != int(Status.SUCCESS)
    for status, gap, fun in zip(*(np.ravel(part)[failed] for part in (statuses, gaps, funs)), strict=True):
        tolerated = max(tol or 0, 1e-6 if status == Status.STALLED else 0) * abs(fun)
        if status == Status.NO_MINIMIZER or not gap <= tolerated:
            warnings.warn(f"The fit did not converge. {MESSAGES[status]}", ConvergenceWarning, stacklevel=4)
            return


class NamedPenalty:
    l1_ratio: Any

    @property
    def penalty(self) -> str:
        """Which of "l1", "l2" and "elasticnet" it is. `SelectFromModel` picks its threshold by this."""
        ratio = getattr(self, "l1_ratio_", self.l1_ratio)
        return "l1" if np.all(np.equal(ratio, 1)) else "elasticnet" if np.any(ratio) else "l2"


class LinearEstimator(BaseEstimator):
    """A subclass defines `_objective`, and `_store`, which turns an x into coef_ and intercept_."""

    coef_: Any
    intercept_: Any
    _distributes = True  # whether data on a cluster stay there
    _columns: tuple[Any, Any] | None = None  # the `Schema` of a table that it was fitted to, as plain lists
    _held_offset: Any = None  # for predictions that are given none; see `_with_offset`
    # Estimators that were pickled before they had these parameters find them here.
    standardize, penalty_factor, bounds, feature_groups = False, None, None, None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's arguments under their own names, as scikit-learn requires."""
        self.__dict__.update({name: arguments[name] for name in self._get_param_names()})

    def _objective(self, X: Any, y: Any, weights: Vector | None, offset: Any) -> Any:
        raise NotImplementedError

    def _options(self, weights: Vector | None, offset: Any) -> dict[str, Any]:
        """Those that all objectives take."""
        shared = {"intercept": self.fit_intercept, "standardize": self.standardize}
        return {"sample_weight": weights, "offset": offset, **shared}

    def _store(self, x: Any) -> None:
        raise NotImplementedError

    def _n_outputs(self) -> int:
        """The margins of a row, in one solve."""
        return 1

    def _keep_columns(self, table: Table | None) -> None:
        if table is not None:
            self.feature_names_ = Schema(table.names, table.levels).feature_names
        elif self._columns is not None:
            self.__dict__.pop("feature_names_", None)
        self._columns = None if table is None else (table.names, table.levels)

    def _has_levels(self) -> bool:
        return self._columns is not None and any(self._columns[1])

    def _column_names(self) -> list[Any]:
        """Their numbers, if X had no names."""
        if self._columns is not None:
            return list(self._columns[0])
        return list(getattr(self, "feature_names_in_", range(self.n_features_in_)))

    def _widths(self) -> Index:
        """How many coefficients each column of X has, for one output."""
        return abs(Schema(*self._columns).widths) if self._columns else np.ones(self.n_features_in_, np.int64)

    def _n_coefficients(self) -> int:
        return int(self._widths().sum()) if self._has_levels() else int(self.n_features_in_)

    def _validate(self, X: Any, y: Any, sample_weight: Any, **checks: Any) -> tuple[Any, Any, Vector | None]:
        """X, y and the weights. On a cluster they stay there, and the objective checks their values."""
        is_scalar = np.isscalar(sample_weight)
        weights = None if is_scalar else sample_weight
        table = None
        if on_cluster(X) and y is not None and self._distributes:
            X, (y, weights) = self._distribute(X, reset=True, y=y, sample_weight=weights)
        elif is_table(X):
            validate_data(self, X, y, skip_check_array=True)  # for the columns' names
            (X, y), weights = self._checked(table := read_table(X), gathered(y), checks), gathered(weights)
        else:
            (X, y), weights = validate_data(self, sound(X), gathered(y), **checks, **DATA), gathered(weights)
        self._keep_columns(table)
        if is_scalar:
            weights = by_rows(partial(constant, sample_weight), y if y.ndim == 1 else y[:, 0], len(y))
        return X, y, checked_weights(weights, len(y))

    def _checked(self, table: Table, y: Any, checks: dict[str, Any]) -> tuple[Any, Any]:
        """A table as an array or a sparse matrix, or if it has levels, as a `Matrix`; and y."""
        if table.codes is None:
            return check_X_y(table.numbers, y, estimator=self, **checks, **DATA)
        matrix = as_matrix(table)
        return matrix, check_X_y(
            np.empty((matrix.n_rows, 0)), y, ensure_min_features=0, estimator=self, **checks
        )[1]

    def _distribute(self, X: Any, *, reset: bool, **vectors: Any) -> tuple[Any, list[Any]]:
        """`with_rows`. scikit-learn notes or checks the columns' number and names on a table without rows."""
        matrix, aligned = with_rows(X, **vectors)
        outline = X._meta if hasattr(X, "columns") else np.empty((0, matrix.n_cols))
        validate_data(self, outline, "no_validation", reset=reset, skip_check_array=True)
        return matrix, aligned

    def _controls(self) -> dict[str, Any]:
        # scikit-learn's users expect `tol` of the coefficients, whose error is the root of the objective's.
        tol = None if self.tol is None else nonnegative("tol", self.tol)
        aim = None if tol is None else min(tol, max(tol * tol, FINEST_AIM))
        limits = {"tol": aim, "max_iter": self.max_iter, "n_threads": self._threads()}
        return {"bounds": self._box(), "groups": self._groups(), **limits}

    def _groups(self) -> Groups | None:
        """A label for a column of X serves all its levels."""
        if (given := self.feature_groups) is None:
            return None
        groups = copy.copy(given) if isinstance(given, Groups) else Groups(given)
        names = self._column_names()
        if (named := by_name("feature_groups", groups.labels, names, "column of X")) is not None:
            if missing := [name for name in names if name not in named]:
                raise ValueError(f"feature_groups has no label for the column {missing[0]!r}")
            groups.labels = [named[name] for name in names]
        if np.shape(groups.labels) == (self.n_features_in_,):
            groups.labels = np.repeat(groups.labels, self._widths())
        return groups

    def _box(self) -> Bounds | None:
        positive = getattr(self, "positive", False)
        if self.bounds is None:
            return Bounds(0, np.inf) if positive else None
        lower, upper = (
            self._for_coefficients("bounds", end)
            for end in ends_of(self.bounds, lambda name, value, default: value)
        )
        return Bounds(np.maximum(lower, 0) if positive else lower, upper)

    def _factors(self) -> Any:
        if (given := self.penalty_factor) is None:
            return 1.0
        factors = self._for_coefficients(
            "penalty_factor", self._in_order(given) if hasattr(given, "keys") else given
        )
        nonnegative("penalty_factor", factors.min())
        return factors

    def _in_order(self, factors: Any) -> Any:
        """From a dict or a Series. A level that is not named has its column's factor, and such a column 1."""
        owners = np.fromiter(columns := self._column_names(), object).repeat(self._widths()).tolist()
        names = list(self.feature_names_) if self._has_levels() else owners
        if (named := by_name("penalty_factor", factors, columns + names, "column of X")) is None:
            return factors
        return [named.get(name, named.get(owner, 1.0)) for name, owner in zip(names, owners, strict=True)]

    def _for_coefficients(self, name: str, value: Any) -> Vector:
        """From one value for all, one for each column of X, or one for each column of `coef_`."""
        values, widths = real_array(name, value), self._widths()
        if values.shape in ((), (1,), widths.shape):
            values = np.broadcast_to(values, widths.shape).repeat(widths)
        elif values.shape != (widths.sum(),):
            also = f", or of the {widths.sum()} coefficients" if widths.sum() > len(widths) else ""
            raise ValueError(
                f"{name} must have an entry for each of the {len(widths)} columns of X{also}, "
                f"but has shape {values.shape}"
            )
        return np.tile(values, self._n_outputs())

    def _threads(self) -> int | None:
        """One inside a parallel search, whose other fits need the other cores."""
        return 1 if get_active_backend()[0].nesting_level else None

    def _match_precision(self, X: Any, unit: float) -> None:
        """Store float32 for float32 data, like scikit-learn, unless margins of this `unit` would suffer."""
        if getattr(X, "dtype", None) != np.float32:
            return
        sizes, limits = abs(np.append(self.coef_, self.intercept_)), np.finfo(np.float32)
        terms = abs(X[:: 1 + X.shape[0] // 100]) @ abs(self.coef_.T) + abs(self.intercept_)
        in_range = ((sizes == 0) | ((limits.tiny < sizes) & (sizes < limits.max))).all()
        if in_range and terms.max() * limits.eps <= FLOAT32_MARGIN_ERROR * unit:
            self.coef_, self.intercept_ = self.coef_.astype(np.float32), self.intercept_.astype(np.float32)

    def _start(self, n_outputs: int) -> tuple[Vector, Vector] | None:
        """A warm start's coefficients and intercepts, a row for each output. A user may have set them."""
        if not getattr(self, "warm_start", False) or getattr(self, "coef_", None) is None:
            return None
        coefficients = np.asarray(dense(self.coef_), float)
        intercepts = np.ravel(getattr(self, "intercept_", 0.0))
        if coefficients.size != n_outputs * self._n_coefficients() or len(intercepts) not in (1, n_outputs):
            return None
        intercepts = np.broadcast_to(intercepts, n_outputs)[:, None]
        return coefficients.reshape(n_outputs, -1), intercepts[:, : int(self.fit_intercept)]

    def _solve(
        self, objective: Any, strength: float, l1_ratio: float, x0: Vector | None, known: Result | None
    ) -> Result:
        """`known` is the solution, if a path has found it."""
        lam: Any = strength * l1_ratio
        l2: Any = strength * (1 - l1_ratio)
        if self.penalty_factor is not None:
            dropped = (factors := self._factors()) == np.inf
            factors[dropped] = 0
            lam, l2 = np.where(dropped, np.inf, lam * factors), l2 * factors
        result = known or minimize(objective, x0, lam, l2=l2, **self._controls())
        gap = np.inf if result.gap is None else result.gap
        warn_unless_converged(self.tol, result.status, gap, result.fun)
        if x0 is None:  # scikit-learn counts the first look at the data as an iteration.
            result.nit = max(result.nit, min(self.max_iter, 1))
        return result

    def _with_offset(self, offset: Any) -> Any:
        """The model for a scorer, which knows nothing of offsets."""
        if offset is None:
            return self
        model = copy.copy(self)
        model._held_offset = offset
        return model

    def _checked_offset(self, offset: Any, n_rows: int) -> Vector | None:
        if offset is None:
            return None
        if self._n_outputs() > 1:
            return shaped(self._n_outputs(), gathered(offset), n_rows)
        return finite_vector("offset", gathered(offset), n_rows)

    def _margins(self, X: Any, offset: Any) -> Any:
        margins = self._unshifted_margins(X)
        offset = self._checked_offset(self._held_offset if offset is None else offset, len(margins))
        return margins if offset is None else (margins.T + offset.T).T

    @with_client_of_x
    def _unshifted_margins(self, X: Any) -> Any:
        check_is_fitted(self)
        coefficients = dense(self.coef_).T
        if on_cluster(X):
            return self._distribute(X, reset=False)[0].product(coefficients) + self.intercept_
        X = self._new_rows(X)
        return (X.product(coefficients) if isinstance(X, Matrix) else X @ coefficients) + self.intercept_

    def _new_rows(self, X: Any) -> Any:
        """X, checked against the columns of the fit, in the forms that `_checked` gives."""
        if not is_table(X):
            if self._has_levels():
                raise TypeError(f"X must be a table, as in fitting, not {type(X).__name__}: it has levels")
            return validate_data(self, sound(X), reset=False, **DATA)
        schema = Schema(*self._columns) if self._columns else all_numbers(X)
        # An old scikit-learn finds no names in a new Polars table, and would let its columns change places.
        has_names = self._columns is not None and all(isinstance(name, str) for name in schema.names)
        if not (unchecked := has_names and not hasattr(self, "feature_names_in_")):
            validate_data(self, X, reset=False, skip_check_array=True)
        if self._has_levels():
            return as_matrix(read_table(X, like=schema))
        table = read_table(X, like=schema if unchecked else all_numbers(X))
        return check_array(table.numbers, estimator=self, **DATA)

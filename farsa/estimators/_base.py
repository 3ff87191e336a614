"""What all estimators share: the penalty's parameters, one fit, and margins."""

import copy
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from joblib.parallel import get_active_backend
from scipy.optimize import Bounds
from sklearn.exceptions import ConvergenceWarning

from .. import Groups, minimize, refit
from .._common.bounds import ends_of
from .._common.checks import Index, Vector, nonnegative, real_array, share
from .._common.result import Result, Status, message
from .._data.location import with_client_of_x
from .._data.matrix import BaseMatrix
from .._data.offsets import columns_in, new_offset
from .._data.responses import n_responses
from .._data.schema import Schema
from ._findings import Findings
from ._rows import RowReader, Rows, plain, rows_that_count
from ._selection import Coefficients

# A relative error in the objective that rounding error still lets the solver confirm.
FINEST_AIM = 1e-12
# The rounding error that float32 coefficients may bring to a margin, as a share of its unit.
FLOAT32_MARGIN_ERROR = 1e-3


def dense(coefficients: Any) -> Any:
    return coefficients.toarray() if sp.issparse(coefficients) else coefficients


def with_offset(margins: Any, offset: Vector | None) -> Any:
    return margins if offset is None else (margins.T + offset.T).T


class LinearEstimator(Findings, RowReader):
    """A subclass defines `_objective`, and `_store`, which turns an x into coef_ and intercept_."""

    coef_: Any = Coefficients()
    intercept_: Any
    _stronger = "a larger alpha"  # for messages

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def feature_importances_(self) -> Vector:
        """For each column of X, the sum of the sizes of its coefficients; 0 if it is no predictor.

        `SelectFromModel` goes by this where there are levels. `RFE` and bagging turn a table into an array,
        so a categorical's levels must be text to stay levels there.
        """
        sizes, widths = abs(np.atleast_2d(dense(self.coef_))).sum(axis=0), self._widths()
        importances = np.zeros(self.n_features_in_)
        importances[self._predictors or slice(None)] = np.add.reduceat(sizes, widths.cumsum() - widths)
        return importances

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's arguments under their own names, as scikit-learn requires."""
        self.__dict__.update({name: arguments[name] for name in self._get_param_names()})

    def _options(self, weights: Vector | None, offset: Any) -> dict[str, Any]:
        """Those that all objectives take."""
        shared = {"intercept": self.fit_intercept, "standardize": self.standardize}
        return {"sample_weight": weights, "offset": offset, **shared}

    def _store(self, x: Any) -> None:
        raise NotImplementedError

    def _n_outputs(self) -> int:
        """The margins of a row, in one solve."""
        return 1

    def _widths(self) -> Index:
        """How many coefficients each predictor has, for one output."""
        return abs(schema.widths) if (schema := self._schema) else np.ones(self.n_features_in_, np.int64)

    def _n_coefficients(self) -> int:
        return int(self._widths().sum() if self._columns else self.n_features_in_)

    def _has_a_coefficient_per_column(self) -> bool:
        return self._predictors is None and bool((self._widths() == 1).all()) if self._columns else True

    def _penalty(self) -> dict[str, Any]:
        """The arguments that the functions share, but for the strengths."""
        return {"bounds": self._box(), "groups": self._groups(), "n_threads": self._threads()}

    def _controls(self) -> dict[str, Any]:
        # scikit-learn's users expect `tol` of the coefficients, whose error is the root of the objective's.
        tol = None if self.tol is None else nonnegative("tol", self.tol)
        aim = None if tol is None else min(tol, max(tol * tol, FINEST_AIM))
        shape = {"concave": self.concave, "concavity": self.concavity}
        return {"tol": aim, "max_iter": self.max_iter, **shape, **self._penalty()}

    def _refit_share(self) -> float:
        return share("relax", float(self.relax) if isinstance(self.relax, np.bool_) else self.relax)

    def _in_order(self, name: str, value: Any, default: Any, entry: str = "entry") -> Any:
        """As `Schema.in_order`. The columns of an array go by their numbers."""
        if not hasattr(value, "keys"):
            return value
        if beside := {name for names in self._fitted_with.values() for name in names} & set(value.keys()):
            value = {
                key: entry for key, entry in value.items() if key not in beside
            }  # They are no predictors.
        return (self._schema or Schema.numbered(self.n_features_in_)).in_order(name, value, default, entry)

    def _groups(self) -> Groups | None:
        """A label for a column of X serves all its levels."""
        if (given := self.feature_groups) is None:
            return None
        groups, widths = copy.copy(given) if isinstance(given, Groups) else Groups(given), self._widths()
        labels = groups.labels = self._in_order("feature_groups", groups.labels, None, "label")
        if widths.max() > 1 and np.asarray(labels, object).shape == widths.shape:
            groups.labels = [label for label, width in zip(labels, widths, strict=True) for _ in range(width)]
        return groups

    def _box(self) -> Bounds | None:
        positive = getattr(self, "positive", False)
        if self.bounds is None:
            return Bounds(0, np.inf) if positive else None
        lower, upper = (self._for_coefficients("bounds", end) for end in ends_of(self.bounds, self._in_order))
        return Bounds(np.maximum(lower, 0) if positive else lower, upper)

    def _factors(self) -> Any:
        if (given := self.penalty_factor) is None:
            return 1.0
        factors = self._for_coefficients("penalty_factor", self._in_order("penalty_factor", given, 1.0))
        nonnegative("penalty_factor", factors.min())
        return factors

    def _for_coefficients(self, name: str, value: Any) -> Vector:
        """From one value for all, one for each column of X, or one for each column of `coef_`."""
        values, widths = real_array(name, value), self._widths()
        if values.shape in ((), (1,), widths.shape):
            values = np.broadcast_to(values, widths.shape).repeat(widths)
        elif values.shape != (widths.sum(),):
            columns = "columns of X" + " that are predictors" * bool(self._predictors)
            also = f", or of the {widths.sum()} coefficients" if widths.sum() > len(widths) else ""
            raise ValueError(
                f"{name} must have an entry for each of the {len(widths)} {columns}{also}, "
                f"but has shape {values.shape}"
            )
        return np.tile(values, self._n_outputs())

    def _threads(self) -> int | None:
        """One inside a parallel search, whose other fits need the other cores."""
        return 1 if get_active_backend()[0].nesting_level else None

    def _match_precision(self, X: Any, unit: float) -> None:
        """Store float32 for float32 data, like scikit-learn, unless margins of this `unit` would suffer."""
        if getattr(X := plain(X), "dtype", None) != np.float32:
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
        if schema := self._schema:
            schema.require_effect("penalty_factor", self.penalty_factor, objective.base_levels)
            schema.require_effect("bounds", self.bounds, objective.base_levels)
        result = known or minimize(objective, x0, lam, l2=l2, **self._controls())
        self._warn_unless_converged(result.status, np.inf if result.gap is None else result.gap, result.fun)
        if known is None and (part := self._refit_share()):
            result = self._relaxed(objective, result, part)
        self._levels = result.get("_levels")
        if x0 is None:  # scikit-learn counts the first look at the data as an iteration.
            result.nit = max(result.nit, min(self.max_iter, 1))
        return result

    def _relaxed(self, objective: Any, result: Result, part: float) -> Result:
        controls = self._controls()
        other = refit(
            objective, result, **{key: controls[key] for key in ("tol", "max_iter", "bounds", "n_threads")}
        )
        if not other.success:
            warnings.warn(f"The refit did not converge. {other.message}", ConvergenceWarning, stacklevel=4)
        return other if part == 1 else Result(result, x=result.x + part * (other.x - result.x), gap=None)

    def _warn_unless_converged(self, statuses: Any, gaps: Any, funs: Any) -> None:
        """It is enough to meet `tol`; or at a stall, to miss only a tolerance near rounding error."""
        failed = np.ravel(statuses) != int(Status.SUCCESS)
        for status, gap, fun in zip(
            *(np.ravel(part)[failed] for part in (statuses, gaps, funs)), strict=True
        ):
            tolerated = max(self.tol or 0, 1e-6 if status == Status.STALLED else 0) * abs(fun)
            if status == Status.NO_MINIMIZER or not gap <= tolerated:
                words = message(status, self._stronger, "a penalty on all columns", resume="")
                warnings.warn(f"The fit did not converge. {words}", ConvergenceWarning, stacklevel=4)
                return

    def _margins(self, X: Any, offset: Any) -> Any:
        return with_offset(*self._margin_parts(X, offset=offset))

    @with_client_of_x
    def _margin_parts(self, X: Any, **given: Any) -> list[Any]:
        """The margins without the offset; and the `given` arguments, offset first, from `_new_rows`."""
        X, (offset, *others) = self._new_rows(X, **given)
        coefficients = dense(self.coef_).T
        products = X.product(coefficients) if isinstance(X, BaseMatrix) else X @ coefficients
        columns = max(self._n_outputs(), columns_in(offset, n_responses(products)))
        offset = None if offset is None else new_offset(offset, len(products), columns)
        return [products + self.intercept_, offset, *others]

    def _for_scoring(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> tuple[Any, Any, Any, Any]:
        """A model whose methods know the offset, and the rest of `rows_that_count`."""
        X, y, weights, offset = rows_that_count(X, y=y, sample_weight=sample_weight, offset=offset)
        model = self
        if offset is not None:
            (model := copy.copy(self))._held = Rows(None, None, None, {"offset": offset}, None)
        return model, X, y, weights

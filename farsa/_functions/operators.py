"""Least squares on a linear operator, and the checks of operators."""

from collections.abc import Callable
from math import sqrt
from typing import Any

import numpy as np

from .._common.checks import Vector, require_finite, user_vector
from .._data.matrix import require_table, uniform
from .._data.rows import Rows
from .._kernels.operators import dot, norm
from .._protocol import Floor, Hessian
from .._tuning import FEW_COORDINATES, NOISE
from .evaluator import FunctionEvaluator, FunctionHessian, State
from .quasi_newton import Secants

Product = Callable[[Vector], Vector]

# Two inner products that should be equal may differ by this share of their terms: enough for float32.
MISMATCH = 1e-4
WRONG_ADJOINT = "X.rmatvec is not the adjoint of X.matvec: u @ X.matvec(v) and X.rmatvec(u) @ v differ"


def checked(name: str, product: Callable[[Vector], Any], size: int) -> Product:
    def checked_product(v: Vector) -> Vector:
        image = user_vector(name, product(v.copy()), size)
        if np.isfinite(v).all():
            require_finite(name, image)
        return image

    return checked_product


def probe(
    forward: Product, backward: Product, shape: tuple[int, int], complaint: str
) -> tuple[Vector, Vector]:
    """A random vector and its image. Raises unless they show the two products to be adjoint."""
    random = np.random.default_rng(0)
    u, v = random.standard_normal(shape[0]), random.standard_normal(shape[1])
    if not have_one_sum(u * (image := forward(v)), backward(u) * v):
        raise ValueError(complaint)
    return v, image


def have_one_sum(terms: Vector, others: Vector, rounding: float = 0.0) -> bool:
    size = max(abs(terms).max(), abs(others).max()) or 1.0  # It keeps the squares in range.
    spread = size * (norm(terms / size) + norm(others / size))
    return bool(abs(terms.sum() - others.sum()) <= MISMATCH * spread + rounding)


class OperatorHessian(FunctionHessian):
    """The Hessian of a quadratic, given its product on all coordinates."""

    def __init__(self, evaluator: FunctionEvaluator, full_product: Product) -> None:
        super().__init__(evaluator)
        self.full_product = full_product

    def product(self, v: Vector) -> Vector:
        return self.evaluator.restrict(self.full_product(self.evaluator.expand(v)))

    def minorant(self, x: Vector, state: State, d: Vector, l1: Vector) -> tuple[float, Vector]:
        """The tangent at x + d, without the rounding error of a difference."""
        change = self.full_product(step := self.evaluator.expand(d))
        return abs(dot(step, change)) / 2, change


class OperatorEvaluator(FunctionEvaluator):
    """A quadratic whose Hessian has this `product`."""

    _before: tuple[Vector, Vector] | None = None  # the last point, and its gradient

    def __init__(self, product: Product, scale: Vector, plain: bool) -> None:
        self.product, self.scale, self.origin = product, scale, np.zeros(len(scale))
        if not plain and len(scale) > FEW_COORDINATES:
            self.secants = Secants(len(scale))
            self.secants.restart(scale**2)

    def move_to(self, state: State) -> None:
        super().move_to(state)
        if self.secants is not None and self._before is not None:
            self.secants.add(self.current.x - self._before[0], self.current_gradient - self._before[1])
        self._before = self.current.x, self.current_gradient

    def hessian(self, x: Vector, state: State | None) -> Hessian:
        return self.estimate_of(OperatorHessian(self, self.product))


def typical_scale(v: Vector, curvature: float) -> float:
    """One scale for all coordinates: the root of a Hessian's mean diagonal entry, from a random v'Hv."""
    return sqrt(abs(curvature) / dot(v, v)) or 1.0


class OperatorColumns:
    """An operator, where a model has its matrix."""

    is_local, schema = True, None

    def __init__(self, A: Any) -> None:
        if np.dtype(getattr(A, "dtype", float)).kind == "c":
            raise TypeError("X is complex; it must be real")
        require_table("X", A.shape)
        self.A, self.shape = A, A.shape

    def fitted(self, weights: Vector | None) -> "OperatorColumns":
        return self

    def product(self, x: Vector) -> Vector:
        return checked("X @ x", self.A.matvec, self.shape[0])(x)


class OperatorLeastSquares:
    """Half the weighted mean of (A x + intercept + offset - y)^2."""

    def __init__(self, columns: OperatorColumns, rows: Rows, intercept: bool) -> None:
        A, n_rows = columns.A, columns.shape[0]
        self.A, self.target = A, rows.response if rows.offset is None else rows.response - rows.offset
        self.weights = uniform(n_rows) if rows.weights is None else rows.weights
        self.size, self.intercept = A.shape[1] + intercept, intercept
        try:
            if not hasattr(A, "rmatvec"):
                raise NotImplementedError
            v, image = probe(self.margins, self.transposed, (n_rows, self.size), WRONG_ADJOINT)
        except NotImplementedError:
            raise TypeError("X is a LinearOperator without rmatvec; the gradient needs it") from None
        self.scale = typical_scale(v, dot(image, self.weights * image))

    def margins(self, x: Vector) -> Vector:
        n_rows, n_cols = self.A.shape
        return checked("X @ x", self.A.matvec, n_rows)(x[:n_cols]) + x[n_cols:].sum()

    def transposed(self, r: Vector) -> Vector:
        image = checked("X.T @ r", self.A.rmatvec, self.A.shape[1])(r)
        return np.append(image, r.sum()) if self.intercept else image

    def product(self, v: Vector) -> Vector:
        return self.transposed(self.weights * self.margins(v))


class ResidualEvaluator(OperatorEvaluator):
    """A state's detail is its margins and weighted residuals: an expanded square would cancel."""

    floor = Floor(0.0)

    def __init__(self, problem: OperatorLeastSquares, plain: bool) -> None:
        super().__init__(problem.product, np.full(problem.size, problem.scale), plain)
        self.problem, self.entering = problem, len(problem.target) // 8

    def state(self, x: Vector) -> State:
        margins = self.problem.margins(x) if x.any() else np.zeros(len(self.problem.target))
        residuals = margins - self.problem.target
        weighted = self.problem.weights * residuals
        return State(x, float((weighted * residuals).sum() / 2), (margins, weighted))

    def gradient_at(self, state: State) -> Vector:
        """The two products test the adjoint for nothing, and on the columns that matter, however small."""
        margins, weighted = state.detail
        gradient = self.problem.transposed(weighted)
        rounding = 100 * NOISE * sqrt(state.value) * dot(abs(state.x), self.scale)
        if not have_one_sum(weighted * margins, gradient * state.x, rounding):
            raise ValueError(WRONG_ADJOINT)
        return gradient

"""Least squares on a linear operator, and the checks of operators."""

from collections.abc import Callable
from math import sqrt
from typing import Any

import numpy as np

from .._common.checks import Vector, finite_vector, gathered, require_finite, user_vector
from .._data.matrix import require_table, uniform
from .._data.rows import checked_weights, normalized, real_response
from .._protocol import NOISE, Evaluator, Floor, Hessian, Problem, StepLimits
from .evaluator import FunctionEvaluator, FunctionHessian, State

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


def are_adjoint(forward: Product, backward: Product, shape: tuple[int, int]) -> bool:
    """By one random probe."""
    random = np.random.default_rng(0)
    u, v = random.standard_normal(shape[0]), random.standard_normal(shape[1])
    return have_one_sum(u * forward(v), backward(u) * v)


def have_one_sum(terms: Vector, others: Vector, rounding: float = 0.0) -> bool:
    size = max(abs(terms).max(), abs(others).max()) or 1.0  # It keeps the squares in range.
    spread = size * (np.linalg.norm(terms / size) + np.linalg.norm(others / size))
    return bool(abs(terms.sum() - others.sum()) <= MISMATCH * spread + rounding)


class OperatorHessian(FunctionHessian):
    """The Hessian of a quadratic, given its product on all coordinates."""

    def __init__(self, evaluator: FunctionEvaluator, full_product: Product) -> None:
        super().__init__(evaluator)
        self.full_product = full_product

    def product(self, v: Vector) -> Vector:
        return self.evaluator.restrict(self.full_product(self.evaluator.expand(v)))

    def minorant(self, d: Vector, lam: Vector) -> tuple[Vector, float]:
        """The tangent at x + d, without the rounding error of a difference."""
        tilt = self.full_product(step := self.evaluator.expand(d))
        return tilt, abs(float(step @ tilt)) / 2


class OperatorEvaluator(FunctionEvaluator):
    """A quadratic whose Hessian has this `product`."""

    def __init__(self, product: Product, scale: Vector) -> None:
        self.product, self.scale = product, scale

    def hessian(self) -> Hessian:
        return OperatorHessian(self, self.product)

    def origin(self) -> Vector:
        return np.zeros(len(self.scale))


def typical_scale(product: Product, size: int) -> Vector:
    """One scale for all coordinates: the root of a Hessian's mean diagonal entry, by a random probe."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], size)
    return np.full(size, np.sqrt(abs(signs @ product(signs)) / size) or 1.0)


class OperatorLeastSquares(Problem):
    """Half the weighted mean of (A x + intercept + offset - y)^2."""

    def __init__(
        self, A: Any, y: Any, sample_weight: Any = None, offset: Any = None, intercept: bool = False
    ) -> None:
        self.A, self.target = A, real_response(gathered(y), n_rows := A.shape[0])
        if offset is not None:
            self.target = self.target - finite_vector("offset", offset, n_rows)
        sample_weight = checked_weights(gathered(sample_weight), n_rows)
        if np.dtype(getattr(A, "dtype", float)).kind == "c":
            raise TypeError("X is complex; it must be real")
        require_table("X", A.shape)
        self.weights = uniform(n_rows) if (weights := normalized(sample_weight)) is None else weights
        self._recipe = (A, self.target), {"sample_weight": sample_weight, "intercept": intercept}
        self._size, self._n_intercepts = A.shape[1] + bool(intercept), 1 if intercept else 0
        try:
            if not hasattr(A, "rmatvec"):
                raise NotImplementedError
            if not are_adjoint(self.margins, self.transposed, (n_rows, self._size)):
                raise ValueError(WRONG_ADJOINT)
        except NotImplementedError:
            raise TypeError("X is a LinearOperator without rmatvec; the gradient needs it") from None

    def margins(self, x: Vector) -> Vector:
        n_rows, n_cols = self.A.shape
        return checked("X @ x", self.A.matvec, n_rows)(x[:n_cols]) + x[n_cols:].sum()

    def transposed(self, r: Vector) -> Vector:
        image = checked("X.T @ r", self.A.rmatvec, self.A.shape[1])(r)
        return np.append(image, r.sum()) if self._n_intercepts else image

    def product(self, v: Vector) -> Vector:
        return self.transposed(self.weights * self.margins(v))

    def _open(self, n_threads: int, *, plain: bool = False) -> Evaluator:
        return ResidualEvaluator(self)


class ResidualEvaluator(OperatorEvaluator):
    """A state's detail is its margins and weighted residuals: an expanded square would cancel."""

    floor = Floor(0.0)

    def __init__(self, problem: OperatorLeastSquares) -> None:
        super().__init__(problem.product, typical_scale(problem.product, problem._size))
        self.problem, self.limits = problem, StepLimits(entering=len(problem.target) // 8)

    def state(self, x: Vector) -> State:
        margins = self.problem.margins(x) if x.any() else np.zeros(len(self.problem.target))
        residuals = margins - self.problem.target
        weighted = self.problem.weights * residuals
        return State(x, float((weighted * residuals).sum() / 2), (margins, weighted))

    def gradient(self, state: State) -> Vector:
        """The two products test the adjoint for nothing, and on the columns that matter, however small."""
        margins, weighted = state.detail
        gradient = self.problem.transposed(weighted)
        rounding = 100 * NOISE * sqrt(state.value) * float(abs(state.x) @ self.scale)
        if not have_one_sum(weighted * margins, gradient * state.x, rounding):
            raise ValueError(WRONG_ADJOINT)
        return gradient

"""Quadratics that are given by a matrix or an operator, and not by rows of data."""

from collections.abc import Callable
from math import sqrt
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._common.checks import Index, Vector, finite_vector, is_operator, require_finite, user_vector
from .._common.result import Status
from .._data.columns import Columns
from .._data.matrix import Matrix, as_matrix, uniform
from .._protocol import NOISE, Evaluator, Hessian, Problem
from .evaluator import State, TangentHessian
from .scaling import GuessingEvaluator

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


def typical_scale(product: Product, size: int) -> Vector:
    """One scale for all coordinates: the root of a Hessian's mean diagonal entry, by a random probe."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], size)
    return np.full(size, np.sqrt(abs(signs @ product(signs)) / size) or 1.0)


class Quadratic(Problem):
    """``x @ Q @ x / 2 + c @ x``.

    Parameters
    ----------
    Q : array_like, sparse matrix or LinearOperator, shape (n, n)
        Symmetric and positive semidefinite.
    c : array_like, shape (n,)

    Examples
    --------
    >>> import farsa
    >>> print(farsa.minimize(farsa.Quadratic([[2, 0], [0, 1]], [-5, 0.5]), None, 1.0).x.round(6))
    [2. 0.]
    """

    def __init__(self, Q: Any, c: Any) -> None:
        self._Q: Any = Q if is_operator(Q) else as_matrix(Q, "Q")
        shape = self._Q.shape
        if shape[0] != shape[1]:
            raise ValueError(f"Q must be square, but has shape {shape}")
        self._size = shape[0]
        self._c = finite_vector("c", c, self._size, "Q has {} rows")
        self._recipe = (self._Q, self._c), {}
        if isinstance(self._Q, Matrix):
            self._work, matrix = self._Q.entries, self._Q.as_scipy()
            require_finite("Q.data" if self._Q.sparse else "Q", self._Q.storage.values)
            if matrix.diagonal().min() < 0:
                raise ValueError("Q has a negative diagonal entry, so it is not positive semidefinite")
            if abs(matrix - matrix.T).max() > 100 * np.finfo(matrix.dtype).eps * abs(matrix).max():
                raise ValueError("Q is not symmetric; pass (Q + Q.T) / 2")
        elif not are_adjoint(product := checked("Q @ x", Q.matvec, self._size), product, shape):
            raise ValueError("Q is not symmetric: u @ (Q @ v) and v @ (Q @ u) differ")

    def _open(self, n_threads: int, *, plain: bool = False) -> Evaluator:
        if isinstance(self._Q, Matrix):
            return MatrixQuadratic(self._Q, self._c, n_threads)
        return QuadraticEvaluator(checked("Q @ x", self._Q.matvec, self._size), self._c, None)


class QuadraticEvaluator(GuessingEvaluator):
    """A state's detail is Q x."""

    def __init__(self, product: Product, c: Vector, scale: Vector | None) -> None:
        self.product, self.c, self.scale_is_guess = product, c, scale is None
        self.scale = typical_scale(product, len(c)) if scale is None else scale

    def state(self, x: Vector) -> State:
        image = self.product(x)
        terms = x * image
        if terms.sum() < -1e-6 * abs(terms).sum() - 1e-12 * (abs(x) @ self.scale) ** 2:
            self.fault = Status.NOT_CONVEX
        return State(x, float(terms.sum() / 2 + (self.c * x).sum()), image)

    def gradient(self, state: State) -> Vector:
        return np.asarray(state.detail + self.c)

    def rounding_error(self, x: Vector) -> float:
        """The terms of x'Qx may cancel. Their errors are independent, and so add up as squares do."""
        return NOISE * float(np.square(x * self.restrict(self.scale)).sum())

    def hessian(self) -> Hessian:
        return ProductHessian(self)

    def origin(self) -> Vector:
        return np.zeros(len(self.scale))

    def origin_value(self) -> float:
        return self.state(self.origin()).value


class QuadraticHessian(TangentHessian):
    evaluator: QuadraticEvaluator

    def minorant(self, d: Vector, lam: Vector) -> tuple[Vector, float]:
        """The tangent at x + d, without the rounding error of a difference."""
        step = self.evaluator.expand(d)
        tilt = self.evaluator.product(step)
        return tilt, abs(float(step @ tilt)) / 2


class ProductHessian(QuadraticHessian):
    def product(self, v: Vector) -> Vector:
        return self.evaluator.restrict(self.evaluator.product(self.evaluator.expand(v)))


class MatrixQuadratic(QuadraticEvaluator):
    def __init__(self, Q: Matrix, c: Vector, n_threads: int) -> None:
        view, self.Q = Columns(Q, n_threads).all, Q.as_scipy()
        # Q is symmetric, so its rows serve as columns, and those at zeros of x are skipped.
        product = view.transposed_product if Q.storage.by_rows and Q.sparse else view.product
        diagonal = self.Q.diagonal().astype(float)
        super().__init__(product, c, np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1)))
        self.cost, self.magnitudes = Q.pass_cost(Q.entries), np.sqrt(diagonal)

    def hessian(self) -> Hessian:
        return MatrixHessian(self, self.Q if self.candidates is None else submatrix(self.Q, self.candidates))


def submatrix(Q: Any, index: Index) -> Any:
    return Q[index][:, index] if sp.issparse(Q) else Q[np.ix_(index, index)]


class MatrixHessian(QuadraticHessian):
    def __init__(self, evaluator: MatrixQuadratic, matrix: Any) -> None:
        super().__init__(evaluator)
        self.matrix = matrix.astype(float, copy=False)
        self.product_cost, self.block_cost = matrix.size, self.size**2

    def product(self, v: Vector) -> Vector:
        return np.asarray(self.matrix @ v)

    def diagonal(self) -> Vector:
        return np.array(self.matrix.diagonal())

    def block(self) -> Vector:
        return np.asarray(self.matrix.toarray() if sp.issparse(self.matrix) else self.matrix)


class OperatorLeastSquares:
    """Half the weighted mean of (A x + intercept - target)^2."""

    def __init__(self, A: Any, target: Vector, weights: Vector | None, intercept: bool) -> None:
        if np.dtype(getattr(A, "dtype", float)).kind == "c":
            raise TypeError("X is complex; it must be real")
        if 0 in A.shape:
            raise ValueError(f"X has no {'columns' if A.shape[0] else 'rows'}: its shape is {A.shape}")
        self.A, self.target, self.intercept = A, target, intercept
        self.weights = uniform(len(target)) if weights is None else weights
        try:
            if not hasattr(A, "rmatvec"):
                raise NotImplementedError
            if not are_adjoint(self.margins, self.transposed, (A.shape[0], A.shape[1] + intercept)):
                raise ValueError(WRONG_ADJOINT)
        except NotImplementedError:
            raise TypeError("X is a LinearOperator without rmatvec; the gradient needs it") from None

    def margins(self, x: Vector) -> Vector:
        n_rows, n_cols = self.A.shape
        return checked("X @ x", self.A.matvec, n_rows)(x[:n_cols]) + x[n_cols:].sum()

    def transposed(self, r: Vector) -> Vector:
        image = checked("X.T @ r", self.A.rmatvec, self.A.shape[1])(r)
        return np.append(image, r.sum()) if self.intercept else image

    def open(self) -> Evaluator:
        return ResidualEvaluator(self)


class ResidualEvaluator(QuadraticEvaluator):
    """A state's detail is its margins and weighted residuals: an expanded square would cancel."""

    floor = 0.0

    def __init__(self, problem: OperatorLeastSquares) -> None:
        self.problem = p = problem
        size = p.A.shape[1] + p.intercept
        super().__init__(lambda v: p.transposed(p.weights * p.margins(v)), np.zeros(size), None)
        self.room = p.A.shape[0] // 8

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

    rounding_error = GuessingEvaluator.rounding_error

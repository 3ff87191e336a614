"""`Quadratic`, which is given by a matrix or an operator, and not by rows of data."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._common.checks import Vector, finite_vector, is_operator, require_finite
from .._common.result import Status
from .._data.inputs import as_matrix
from .._data.matrix import Matrix
from .._data.panels import Panels
from .._data.source import Source
from .._kernels.operators import dot
from .._problem import BuiltIn, Coordinates
from .._protocol import Evaluator, Hessian
from .._tuning import NOISE
from .evaluator import State
from .hessians import product_with
from .operators import OperatorEvaluator, OperatorHessian, Product, checked, probe, typical_scale


class Quadratic(BuiltIn):
    """The function ``x @ Q @ x / 2 + c @ x``.

    Parameters
    ----------
    Q : array_like, sparse matrix or LinearOperator, shape (n, n)
        Symmetric and positive semidefinite.
    c : array_like, shape (n,)
        The linear term.

    Examples
    --------
    >>> import farsa
    >>> print(farsa.minimize(farsa.Quadratic([[2, 0], [0, 1]], [-5, 0.5]), None, 1.0).x.round(6))
    [2. 0.]
    """

    def __init__(self, Q: Any, c: Any) -> None:
        self._Q: Any = Q if is_operator(Q) else as_matrix(Q, "Q")
        if isinstance(self._Q, Source):
            self._Q = as_matrix(self._Q.as_scipy())
        shape = self._Q.shape
        if shape[0] != shape[1]:
            raise ValueError(f"Q must be square, but has shape {shape}")
        self._size = shape[0]
        self._c = finite_vector("c", c, self._size, "Q has {} rows")
        if isinstance(self._Q, Matrix):
            self._work, matrix = self._Q.entries, self._Q.as_scipy()
            require_finite("Q.data" if self._Q.sparse else "Q", self._Q.storage.values)
            if matrix.diagonal().min() < 0:
                raise ValueError("Q has a negative diagonal entry, so it is not positive semidefinite")
            if abs(matrix - matrix.T).max() > 100 * np.finfo(matrix.dtype).eps * abs(matrix).max():
                raise ValueError("Q is not symmetric; pass (Q + Q.T) / 2")
        else:
            product = checked("Q @ x", Q.matvec, self._size)
            v, image = probe(
                product, product, shape, "Q is not symmetric: u @ (Q @ v) and v @ (Q @ u) differ"
            )
            self._scale = typical_scale(v, dot(v, image))

    def _arguments(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self._Q, self._c), {}

    def _open(self, n_threads: int, *, plain: bool = False) -> tuple[Evaluator, Coordinates]:
        if isinstance(self._Q, Matrix):
            return MatrixQuadratic(self._Q, self._c, n_threads), Coordinates()
        product = checked("Q @ x", self._Q.matvec, self._size)
        return QuadraticEvaluator(product, np.full(self._size, self._scale), self._c, plain), Coordinates()


class QuadraticEvaluator(OperatorEvaluator):
    """A state's detail is Q x."""

    def __init__(self, product: Product, scale: Vector, c: Vector, plain: bool) -> None:
        super().__init__(product, scale, plain)
        self.c = c

    def state(self, x: Vector) -> State:
        image = self.product(x)
        terms = x * image
        if terms.sum() < -1e-6 * abs(terms).sum() - 1e-12 * (size := dot(abs(x), self.scale)) * size:
            self.found_fault = Status.NOT_CONVEX
        return State(x, float(terms.sum() / 2 + (self.c * x).sum()), image)

    def gradient_at(self, state: State) -> Vector:
        return np.asarray(state.detail + self.c)

    def rounding_error(self, x: Vector) -> float:
        """The terms of x'Qx may cancel. Their errors are independent, and so add up as squares do."""
        return NOISE * float(np.square(x * self.restrict(self.scale)).sum())


class MatrixQuadratic(QuadraticEvaluator):
    measure_scale: Any = None

    def __init__(self, Q: Matrix, c: Vector, n_threads: int) -> None:
        panel, self.Q = Panels(Q, n_threads).all, Q.as_scipy()
        # Q is symmetric, so its rows serve as columns, and those at zeros of x are skipped.
        product = panel.transposed_product if Q.storage.by_rows and Q.sparse else panel.product
        diagonal = self.Q.diagonal().astype(float)
        super().__init__(
            product, np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1)), c, plain=True
        )
        self.cost, self.magnitudes = Q.pass_cost(Q.entries), np.sqrt(diagonal)

    def hessian(self, x: Vector, state: State | None) -> Hessian:
        return MatrixHessian(self)


class MatrixHessian(OperatorHessian):
    def __init__(self, evaluator: MatrixQuadratic) -> None:
        super().__init__(evaluator, evaluator.product)
        Q, index = evaluator.Q, evaluator.working
        if index is not None:
            Q = Q[index][:, index] if sp.issparse(Q) else Q[np.ix_(index, index)]
        self.part, self.product_cost, self.dense_cost = Q.astype(float, copy=False), Q.size, self.size**2
        self.own_product = product_with(self.part)

    def product(self, v: Vector) -> Vector:
        return self.own_product(v)

    def diagonal(self) -> Vector:
        return np.array(self.part.diagonal())

    def matrix(self, effort: float) -> Vector:
        return np.array(self.part.toarray() if sp.issparse(self.part) else self.part, order="C")

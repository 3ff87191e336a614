"""The Hessian of a user's function, in each form that it can have but a quasi-Newton matrix."""

from collections.abc import Callable
from functools import partial
from math import isfinite, sqrt
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from .._common.checks import Vector, real_array, require_finite, user_vector
from .._common.result import Status
from .._kernels.operators import Operator, dot, norm, row_products
from .._tuning import LENGTHENINGS
from .evaluator import FunctionEvaluator, FunctionHessian


def product_with(matrix: Any) -> Callable[[Vector], Vector]:
    """For a symmetric matrix of float64. NumPy's product would start threads of its own."""
    if sp.issparse(matrix):
        return cast(Callable[[Vector], Vector], matrix.dot)
    return partial(row_products, matrix.T if matrix.flags.f_contiguous else np.ascontiguousarray(matrix))


class GivenProducts(FunctionHessian):
    """A user's function that multiplies by the Hessian. A direction of negative curvature is a fault."""

    def __init__(self, evaluator: FunctionEvaluator, function: Callable[[Vector], Any]) -> None:
        super().__init__(evaluator)
        self.function = function
        # A Hessian that is a difference, as that of log-sum-exp is, has rounding errors even where it is
        # zero. Their scale is that at which a gradient step would use up f.
        self.noise = abs(evaluator.restrict(evaluator.current_gradient))
        self.noise /= sqrt(abs(evaluator.current.value) or 1)

    def product(self, v: Vector) -> Vector:
        image = user_vector("the Hessian's product", self.function(v.copy()), self.size)
        require_finite("hessp", image)
        if dot(v, image) < -1e-6 * (dot(abs(v), abs(image)) + (noise := dot(abs(v), self.noise)) * noise):
            self.evaluator.found_fault = Status.NOT_CONVEX
        return image


class GivenMatrix(GivenProducts):
    differences: FunctionHessian | None = None

    def __init__(self, evaluator: FunctionEvaluator, given: Any) -> None:
        matrix: Any = (
            sp.csr_array(given).astype(float) if sp.issparse(given) else real_array("the Hessian", given)
        )
        super().__init__(evaluator, product_with(matrix))
        if matrix.shape != (self.size, self.size):
            raise ValueError(f"the Hessian must have shape {(self.size, self.size)}, not {matrix.shape}")
        require_finite("Hessian", matrix.data if sp.issparse(given) else matrix)
        self.given, self.dense_cost, self.product_cost = matrix, 0, matrix.size
        if (matrix.diagonal() < -1e-6 * self.noise**2).any():
            evaluator.found_fault = Status.NOT_CONVEX

    def diagonal(self) -> Vector:
        return np.array(self.given.diagonal())

    def matrix(self, effort: float) -> Vector:
        """For nearly parallel columns, differences of the gradient have digits that the matrix has lost."""
        matrix = self.given.toarray() if sp.issparse(self.given) else self.given
        self.differences = DifferenceHessian(self.evaluator)
        return np.ascontiguousarray((matrix + matrix.T) / 2)

    def operator(self) -> Operator:
        return super().operator() if self.differences is None else self.differences.operator()


class CompiledHessian(FunctionHessian):
    """An operator that CG calls with no Python in between."""

    def __init__(self, evaluator: FunctionEvaluator, given: Operator) -> None:
        super().__init__(evaluator)
        self.given = given

    def product(self, v: Vector) -> Vector:
        image = self.given.product(v)
        require_finite("hessp", image)
        return image

    def operator(self) -> Operator:
        return self.given


class DifferenceHessian(FunctionHessian):
    """Products from differences of the gradient: dear, but good enough for a proof where secants are not."""

    error = 1e-7

    def __init__(self, evaluator: FunctionEvaluator) -> None:
        super().__init__(evaluator)
        self.here, self.slope = evaluator.current, evaluator.current_gradient

    def product(self, v: Vector) -> Vector:
        """The step is as long as the root of the gradient's rounding error, in the norm of the Hessian.

        The scales give a first idea of that norm. Where they overstate it, the step is lengthened.
        """
        evaluator, step = self.evaluator, self.evaluator.expand(v)
        size = norm(step * evaluator.scale)
        if size == 0:
            return np.zeros(self.size)
        root = sqrt(abs(self.here.value))
        spread = norm(self.here.x * evaluator.scale)
        wanted = 1e-7 * (sqrt(root * (root + spread)) or spread or 1)
        length, image = wanted / size, np.zeros(len(step))
        for _ in range(LENGTHENINGS + 1):
            if (found := self._difference(step, length)) is None:
                break
            image, reached = found, length * sqrt(abs(dot(found, step)))
            if reached > wanted / 100:
                break
            length *= wanted / max(reached, wanted / 1e4)
        return evaluator.restrict(image)

    def _difference(self, step: Vector, length: float) -> Vector | None:
        for signed in (length, -length):
            if isfinite((there := self.evaluator.state(self.here.x + signed * step)).value):
                return (self.evaluator.gradient_at(there) - self.slope) / signed
        return None

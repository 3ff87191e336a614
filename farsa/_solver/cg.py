"""The subproblem by conjugate gradients, for a Hessian that is known only by its products."""

from math import sqrt

import numpy as np

from .._common.checks import Mask, Vector
from .._common.deadline import Deadline
from .._kernels.cg import conjugate_gradients
from .._kernels.minimizer import Minimizer
from .._kernels.operators import Operator
from .._kernels.subproblem import Subproblem
from .._tuning import FEW_STEPS, MANY_STEPS, MOST_PRODUCTS, PROJECTED_SHARE


class Face:
    """The face of the box and the l1 norm that steepest descent from y enters: a problem's smooth piece."""

    def __init__(self, problem: Subproblem, y: Vector, slopes: Vector, residuals: Vector) -> None:
        signs = np.sign(np.where(y != 0, y, -residuals)) * (problem.lam > 0)
        self.y, self.gradient = y, slopes + signs * problem.lam
        self.lower = np.where(signs > 0, np.maximum(problem.lower, 0), problem.lower)
        self.upper = np.where(signs < 0, np.minimum(problem.upper, 0), problem.upper)
        inside = (self.lower < y) & (y < self.upper) & ((y != 0) | (problem.lam == 0))
        self.free: Mask = inside | (residuals != 0)

    def project(self, z: Vector) -> Vector:
        return np.minimum(np.maximum(z, self.lower), self.upper)

    def change(self, z: Vector, image: Vector) -> float:
        """Of the problem from y to z, given image = H (z - y)."""
        return float(((self.gradient + image / 2) * (z - self.y)).sum())


class ConjugateGradients(Minimizer):
    """Preconditioned CG on one face at a time. Without the Hessian's `diagonal`, it goes by the `scale`."""

    def __init__(self, hessian: Operator, diagonal: Vector | None, scale: Vector, deadline: Deadline) -> None:
        super().__init__(hessian)
        self.squares, self.deadline, self.pinning, self.indefinite = scale**2, deadline, True, False
        self.estimate = self.squares if diagonal is None else np.maximum(diagonal, 1e-30 * self.squares)

    def solve(self, problem: Subproblem, rtol: float) -> Vector:
        y, slopes, tolerance, self.last_product = problem.x, problem.gradient, None, self.work + MOST_PRODUCTS
        self.preconditioner = (self.squares > 0) / np.maximum(self.estimate + self.ridge, 1e-300)
        for _ in range(FEW_STEPS):
            residuals = problem.residuals(y, slopes)
            error = sqrt((residuals * self.preconditioner * residuals).sum())
            tolerance = rtol / 2 * error if tolerance is None else tolerance
            if not error > tolerance or self.indefinite or self.work >= self.last_product:
                break
            y, image = self._descend(Face(problem, y, slopes, residuals), tolerance / 2)
            slopes = slopes + image
            if self.deadline.has_passed():
                break
        return y - problem.x

    def _run(self, face: Face, gradient: Vector, free: Mask, tolerance: float) -> tuple[Vector, Vector]:
        system = self.hessian, self.ridge, gradient, (inverses := self.preconditioner * free)
        stops = tolerance, self.last_product - self.work, face.lower, face.upper
        is_late, inverse = self.deadline.has_passed, self.hessian.inverse(inverses)
        d, image, products, indefinite = conjugate_gradients(
            *system, *stops, is_late=is_late, inverse=inverse
        )
        self.work += products
        self.indefinite |= indefinite
        return d, image

    def _descend(self, face: Face, tolerance: float) -> tuple[Vector, Vector]:
        """A lower point of the face, and H times the move to it."""
        d, image = self._run(face, face.gradient, face.free, tolerance)
        end = face.project(face.y + d)
        if np.array_equal(end, face.y + d):
            return end, image
        best = self._search(face, d)
        # Projection spoils a step where columns are nearly parallel. There it pays to pin the variables
        # that left the face to its edge, and to solve for the others again.
        if face.change(*best) > PROJECTED_SHARE * face.change(face.y + d, image) and self.pinning:
            pinned = self._pin(face, face.y + d, tolerance)
            self.pinning = face.change(*pinned) < face.change(*best)
            return pinned if self.pinning else best
        return best

    def _search(self, face: Face, d: Vector) -> tuple[Vector, Vector]:
        """Backtrack along the projection of d for as long as the problem falls, or has yet to."""
        best, lowest = (face.y, np.zeros(len(d))), 0.0
        for attempt in range(MANY_STEPS):
            end = face.project(face.y + d / 3**attempt)
            image = self.product(end - face.y)
            change = face.change(end, image)
            if change >= lowest < 0:
                break
            if change < lowest:
                best, lowest = (end, image), change
        return best

    def _pin(self, face: Face, target: Vector, tolerance: float) -> tuple[Vector, Vector]:
        free = face.free
        for remaining in reversed(range(FEW_STEPS)):
            end = face.project(target)
            image, left = self.product(end - face.y), end != target
            if not (remaining and left.any()):
                break
            free = free & ~left
            target = end + self._run(face, face.gradient + image, free, tolerance)[0]
        return end, image

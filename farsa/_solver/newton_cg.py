"""The subproblem by conjugate gradients, for a Hessian that is known only by its products."""

import numpy as np

from .._checks import Vector
from .._kernels.cg import conjugate_gradients
from .._kernels.model import Model
from .._objectives.protocol import Hessian
from .iterate import Iterate

# Faces that one solve may visit, and passes in which it may pin the variables that leave one.
MAX_FACES = 8
MAX_PINNINGS = 12
# The products of one CG run: this many for each variable, since rounding spoils conjugacy, within a cap.
PRODUCTS_PER_VARIABLE = 4
MAX_PRODUCTS = 2000


class NewtonCG:
    """Minimizes models with the Hessian H + diag(ridge)."""

    def __init__(self, point: Iterate, hessian: Hessian, ridge: Vector) -> None:
        self.point, self.operator, self.ridge = point, hessian.operator(), ridge
        diagonal = hessian.diagonal()
        squares = point.penalty.scale**2
        diagonal = (squares if diagonal is None else np.maximum(diagonal, 1e-30 * squares)) + ridge
        self.preconditioner = (squares > 0) / np.maximum(diagonal, 1e-300)

    def product(self, v: Vector) -> Vector:
        self.point.nhev += 1
        return self.operator.product(v) + self.ridge * v

    def solve(self, model: Model, accuracy: float) -> Vector:
        """A step that reduces the model's residual by about `accuracy`."""
        y, slopes, tolerance = model.x, model.gradient, None
        for _ in range(MAX_FACES):
            residuals = model.residuals(y, slopes)
            error = float(np.sqrt((residuals * self.preconditioner * residuals).sum()))
            tolerance = accuracy * error if tolerance is None else tolerance
            if error <= tolerance:
                break
            y, slopes = self._descend(model, y, slopes, residuals, tolerance)
        return y - model.x

    def _descend(self, model: Model, y: Vector, slopes: Vector, residuals: Vector, tolerance: float) -> tuple[Vector, Vector]:
        """Lower the model on the face that the residuals point into. Returns the new point and its slopes.

        Projecting CG's step would spoil it where columns are nearly parallel. So the variables that leave
        the face are pinned to its edge, and the others are solved for again.
        """
        signs = np.sign(np.where(y != 0, y, -residuals)) * (model.lam > 0)
        lower = np.where(signs > 0, np.maximum(model.lower, 0), model.lower)
        upper = np.where(signs < 0, np.minimum(model.upper, 0), model.upper)
        free = (residuals != 0) | ((lower < y) & (y < upper) & ((y != 0) | (model.lam == 0)))
        g = slopes + signs * model.lam
        z, image = y, np.zeros(model.size)  # the next point, and H (z - y)
        for _ in range(MAX_PINNINGS):
            limit = min(PRODUCTS_PER_VARIABLE * np.count_nonzero(free) + 5, MAX_PRODUCTS)
            d, hd, products, _ = conjugate_gradients(
                self.operator, self.ridge, g + image, self.preconditioner * free, tolerance / 2, limit, lower, upper
            )
            self.point.nhev += products
            inside = np.clip(z + d, lower, upper)
            left = inside != z + d
            image = image + hd
            if left.any():
                image += self.product(inside - (z + d))
            z, free = inside, free & ~left
            if not left.any():
                break
        # A projected steepest step, cut to its best length, is the least that a face must give.
        steepest = np.clip(y - self.preconditioner * residuals, lower, upper)
        best, best_point = 0.0, (y, slopes)
        for end, end_image in ((z, image), (steepest, None)):
            d = end - y
            hd = self.product(d) if end_image is None else end_image
            slope, curvature = (g * d).sum(), (d * hd).sum()
            length = 1.0 if curvature <= -1.5 * slope else max(-slope / curvature, 0.0) if curvature > 0 else 0.0
            change = length * (slope + length * curvature / 2)
            if change < best:
                best, best_point = change, (end if length == 1 else y + length * d, slopes + length * hd)
                if length == 1:
                    break
        return best_point

"""The subproblem on a square root of the Hessian, for columns that are parallel to seven digits or more.

A Gram matrix squares the condition number, and so has no digits left for the difference of such columns.
Products with the Hessian still have them.
"""

from math import sqrt

import numpy as np
from scipy.linalg import qr, qr_delete, qr_insert, solve_triangular
from scipy.linalg.lapack import dpotrf

from .._common.checks import Vector
from .._common.deadline import Deadline
from .._kernels.minimizer import Minimizer
from .._kernels.operators import Operator
from .._kernels.subproblem import Subproblem
from .._protocol import Hessian
from .._tuning import FEW_STEPS, MOST_WORK, NULL_CURVATURE
from .iterate import Iterate


class SquareRoot(Minimizer):
    """H_k is R'R in the variables x * scale, for the `root` R."""

    def __init__(self, root: Vector, scale: Vector, deadline: Deadline) -> None:
        super().__init__(Operator(len(scale), lambda v: (root @ (v * scale)) @ root * scale))
        self.root, self.scale, self.deadline = root, scale, deadline

    def solve(self, problem: Subproblem, rtol: float) -> Vector:
        """The step to the model's minimum, by an active-set method on the QR factors of a face's columns.

        It carries the image R d beside the step d, since the rounding error of d would swamp that.
        """
        root, scale, x, size = self.root, self.scale, problem.x, problem.size
        d, image, signs = np.zeros(size), np.zeros(len(root)), np.sign(x)
        inside = (problem.lower < x) & (x < problem.upper) & ((x != 0) | (problem.lam == 0))
        face, entering = np.flatnonzero(inside).tolist(), -1
        Q, T = qr(root[:, face])
        for _ in range(min(int(MOST_WORK / size**2), 5 * size + 300)):
            if (d.any() and self.deadline.has_passed()) or not T.diagonal().all():
                break
            if count := len(face):
                slopes = (problem.gradient + signs * problem.lam)[face] / scale[face] + image @ root[:, face]
                turned = solve_triangular(T[:count], -slopes, trans="T", check_finite=False)
                step = solve_triangular(T[:count], turned, check_finite=False) / scale[face]
                walls = np.where(step > 0, problem.upper[face], problem.lower[face])
                walls[(problem.lam[face] > 0) & (signs[face] * step < 0) & (np.sign(walls) * step > 0)] = 0
                with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                    shares = np.where(step != 0, (walls - x[face] - d[face]) / step, np.inf)
                first = int(shares.argmin())
                share = min(max(shares[first], 0), 1)
                if share == 0 and face[first] == entering:  # Rounding error is in charge.
                    break
                d[face] += share * step
                image += share * (Q[:, :count] @ turned)
                if share < 1:
                    j = face.pop(first)
                    d[j] = walls[first] - x[j]
                    Q, T = qr_delete(Q, T, first, which="col", check_finite=False)
                    continue
            y = problem.project(d, 1.0)[0]
            residuals = problem.residuals(y, problem.gradient + (image @ root) * scale) / scale
            residuals[face] = 0
            if residuals[entering := int(abs(residuals).argmax())] == 0:
                break
            signs[entering] = np.sign(y[entering] or -residuals[entering])
            Q, T = qr_insert(Q, T, root[:, entering], len(face), which="col", check_finite=False)
            face.append(entering)
        return d


def refined_root(point: Iterate, hessian: Hessian, matrix: Vector) -> SquareRoot | None:
    """One with the digits that the Hessian's `matrix` lacks; or None if that lacks none, or if the
    products contradict it, as differences of a gradient can.

    In the basis that makes the matrix an identity, the Hessian is well conditioned.
    """
    ridge = point.working.penalty.ridge(0.0)
    diagonal = matrix.diagonal() + ridge
    scale, moving = np.sqrt(np.where(diagonal > 0, diagonal, 1)), point.working.penalty.scale > 0
    scaled = (matrix + np.diag(ridge)) / scale / scale[:, None] * moving * moving[:, None]
    scaled += np.diag(~moving)
    if dpotrf(scaled - 100 * hessian.error * np.eye(len(scale)))[1] == 0:
        return None
    values, vectors = np.linalg.eigh(scaled)
    roots = np.sqrt(np.maximum(abs(values), hessian.error))
    basis, root, operator = vectors / roots, roots[:, None] * vectors.T, hessian.operator()
    # The first `count` directions are in doubt. A round of products divides their error by `gain`.
    count, gain = int(np.searchsorted(values, sqrt(hessian.error))), 300 / sqrt(hessian.error)
    for _ in range(FEW_STEPS if count else 0):
        steps = np.ascontiguousarray(basis.T * (moving / scale))
        whitened = np.eye(len(steps))
        whitened[:count] = np.array([operator.product(v) + ridge * v for v in steps[:count]]) @ steps.T
        point.nhev += count
        if not abs(whitened).max() < len(scale) / NULL_CURVATURE:  # No matrix has such products.
            return None
        ratios, turns = np.linalg.eigh(whitened, UPLO="U")
        basis = basis @ turns
        nulls = NULL_CURVATURE * np.square(basis).sum(axis=0)
        count = int(np.flatnonzero(gain * np.maximum(abs(ratios), 2 * nulls) < 1).max(initial=-1)) + 1
        roots = np.sqrt(np.maximum(np.maximum(abs(ratios), nulls), 1 / gain))
        basis, root = basis / roots, roots[:, None] * (turns.T @ root)
        if not count:
            break
    if count:
        return None
    if (free := point.working.penalty.lam == 0).any():
        # Where free coordinates are dependent, only added curvature keeps rounding error from driving them.
        _, sizes, directions = np.linalg.svd(root[:, free], full_matrices=False)
        anchors = np.zeros((np.count_nonzero(sizes**2 < 10 * NULL_CURVATURE), len(scale)))
        anchors[:, free] = directions[sizes**2 < 10 * NULL_CURVATURE]
        root = np.vstack([root, anchors])
    return SquareRoot(root, scale, point.deadline)

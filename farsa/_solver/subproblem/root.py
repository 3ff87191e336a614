"""The subproblem on a square root of the Hessian, for columns that are parallel to seven digits or more.

A Gram matrix squares the condition number, and so has no digits left for the difference of such columns.
Products with the Hessian still have them.
"""

from math import sqrt

import numpy as np
from scipy.linalg import qr, qr_delete, qr_insert, solve_triangular
from scipy.linalg.lapack import dpotrf

from ..._common.checks import Vector
from ..._kernels.subproblem import Subproblem
from ..._protocol import Block
from ..iterate import Iterate
from .method import Experience, Method

# With a unit diagonal, no curvature below this can be told from zero.
NULL = 1e-22
# A solve returns what it has after this much work.
WORK = 1e9


class SquareRoot(Method):
    """H_k is R'R in the variables x * scale. `root` and `scale` come from `refined_root`."""

    iterative, lasts = False, True

    def __init__(
        self, point: Iterate, block: Block, experience: Experience, root: Vector, scale: Vector
    ) -> None:
        super().__init__(point, block.hessian, point.penalty.ridge(0.0), experience)
        self.root, self.scale, self.exact = root, scale, block.exact

    def forecast(self, decrease: float, measure: float) -> float:
        return decrease / 2  # The measure is mostly rounding error here.

    def curvature(self, v: Vector) -> float:
        return float(np.square(self.root @ (v * self.scale)).sum())

    def solve(self, model: Subproblem, rtol: float = 0) -> Vector:
        """The step to the model's minimum, by an active-set method on the QR factors of a face's columns.

        It carries the image R d beside the step d, since the rounding error of d would swamp that.
        """
        root, scale, x, size = self.root, self.scale, model.x, model.size
        d, image, signs = np.zeros(size), np.zeros(len(root)), np.sign(x)
        inside = (model.lower < x) & (x < model.upper) & ((x != 0) | (model.lam == 0))
        face, entering = np.flatnonzero(inside).tolist(), -1
        Q, T = qr(root[:, face])
        for _ in range(min(int(WORK / size**2), 5 * size + 300)):
            if d.any() and self.point.deadline.has_passed():
                break
            if count := len(face):
                slopes = (model.gradient + signs * model.lam)[face] / scale[face] + image @ root[:, face]
                turned = solve_triangular(T[:count], -slopes, trans="T", check_finite=False)
                step = solve_triangular(T[:count], turned, check_finite=False) / scale[face]
                walls = np.where(step > 0, model.upper[face], model.lower[face])
                walls[(model.lam[face] > 0) & (signs[face] * step < 0) & (np.sign(walls) * step > 0)] = 0
                with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                    reaches = np.where(step != 0, (walls - x[face] - d[face]) / step, np.inf)
                first = int(reaches.argmin())
                share = min(max(reaches[first], 0), 1)
                if share == 0 and face[first] == entering:  # Rounding error is in charge.
                    break
                d[face] += share * step
                image += share * (Q[:, :count] @ turned)
                if share < 1:
                    j = face.pop(first)
                    d[j] = walls[first] - x[j]
                    Q, T = qr_delete(Q, T, first, which="col", check_finite=False)
                    continue
            y = model.project(d, 1.0)[0]
            residuals = model.residuals(y, model.gradient + (image @ root) * scale) / scale
            residuals[face] = 0
            if residuals[entering := int(abs(residuals).argmax())] == 0:
                break
            signs[entering] = np.sign(y[entering] or -residuals[entering])
            Q, T = qr_insert(Q, T, root[:, entering], len(face), which="col", check_finite=False)
            face.append(entering)
        return d


def refined_root(point: Iterate, block: Block) -> tuple[Vector, Vector] | None:
    """R and its scale, to the digits that the `block` lacks; or None if that lacks none.

    In the basis that makes the block an identity, the Hessian is well conditioned.
    """
    ridge = point.penalty.ridge(0.0)
    diagonal = block.matrix.diagonal() + ridge
    scale, moving = np.sqrt(np.where(diagonal > 0, diagonal, 1)), point.penalty.scale > 0
    scaled = (block.matrix + np.diag(ridge)) / scale / scale[:, None] * moving * moving[:, None]
    scaled += np.diag(~moving)
    if dpotrf(scaled - 100 * block.error * np.eye(len(scale)))[1] == 0:
        return None
    values, vectors = np.linalg.eigh(scaled)
    roots = np.sqrt(np.maximum(abs(values), block.error))
    basis, root, operator = vectors / roots, roots[:, None] * vectors.T, block.hessian.operator()
    # The first `count` directions are in doubt. A round of products divides their error by `gain`.
    count, gain = int(np.searchsorted(values, sqrt(block.error))), 300 / sqrt(block.error)
    while count:
        steps = np.ascontiguousarray(basis.T * (moving / scale))
        whitened = np.eye(len(steps))
        whitened[:count] = np.array([operator.product(v) + ridge * v for v in steps[:count]]) @ steps.T
        point.nhev += count
        ratios, turns = np.linalg.eigh(whitened, UPLO="U")
        basis = basis @ turns
        nulls = NULL * np.square(basis).sum(axis=0)
        count = int(np.flatnonzero(gain * np.maximum(abs(ratios), 2 * nulls) < 1).max(initial=-1)) + 1
        roots = np.sqrt(np.maximum(np.maximum(abs(ratios), nulls), 1 / gain))
        basis, root = basis / roots, roots[:, None] * (turns.T @ root)
    if (free := point.penalty.lam == 0).any():
        # Where free coordinates are dependent, only added curvature keeps rounding error from driving them.
        _, sizes, directions = np.linalg.svd(root[:, free], full_matrices=False)
        anchors = np.zeros((np.count_nonzero(sizes**2 < 10 * NULL), len(scale)))
        anchors[:, free] = directions[sizes**2 < 10 * NULL]
        root = np.vstack([root, anchors])
    return root, scale

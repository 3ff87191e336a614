"""Limited-memory BFGS matrices on the reduced space (Remark 3.2), for a function with a gradient only."""

from collections import deque

import numpy as np
from scipy.linalg import solve_triangular

from .._common.checks import Index, Vector
from .._protocol import Block, Hessian, ProofHessian

# As many pairs are kept as fit this many numbers, within these limits: a gradient is dearer than a pair.
MEMORY, LEAST_PAIRS, MOST_PAIRS = 10_000_000, 8, 100
# A step with no curvature that can be measured leaves this share of what was assumed along it.
FLAT_SHARE = 0.01


class Secants:
    """The last steps with their changes in the gradient, and the diagonal matrix that BFGS starts from."""

    diagonal: Vector

    def __init__(self, size: int) -> None:
        self.pairs = deque[tuple[Vector, Vector]](maxlen=min(max(MEMORY // size, LEAST_PAIRS), MOST_PAIRS))

    def restart(self, diagonal: Vector) -> None:
        self.diagonal = diagonal
        self.pairs.clear()

    def add(self, step: Vector, change: Vector) -> None:
        curvature = step @ change
        if not curvature > 1e-12 * (abs(step) @ abs(change)):
            if step.any():
                self.restart(FLAT_SHARE * self.diagonal)
            return
        step, change = step / np.sqrt(curvature), change / np.sqrt(curvature)
        self.pairs.append((step, change))
        # Scale the diagonal to the new curvature, and then take the diagonal of its own BFGS update
        # (Gilbert and Lemarechal, 1989). That learns the columns' scales.
        moved = step != 0
        diagonal = self.diagonal * (change[moved] ** 2 / self.diagonal[moved]).sum()
        image = diagonal * step
        diagonal[moved] += (change**2 - image**2 / (image @ step))[moved]
        self.diagonal = np.clip(diagonal, 1e-4 * self.diagonal, 1e250)


class QuasiNewton(Hessian):
    """diag(diagonal) + gains' gains - losses' losses: the rows and columns `index` of the BFGS matrix."""

    block_cost = 0.0

    def __init__(self, secants: Secants, index: Index, true: ProofHessian) -> None:
        """The compact form of Byrd, Nocedal and Schnabel (1994), with each pair scaled to s'y = 1."""
        self.base, self.true, self.size = secants.diagonal[index], true, len(index)
        self.gains = self.losses = np.empty((0, len(index)))
        if secants.pairs:
            moved = np.flatnonzero(np.logical_or.reduce([step != 0 for step, _ in secants.pairs]))
            steps, changes = (np.array([pair[k][moved] for pair in secants.pairs]) for k in (0, 1))
            own, self.gains = (np.array([pair[k][index] for pair in secants.pairs]) for k in (0, 1))
            later = np.tril(steps @ changes.T, -1)
            assumed = (steps * secants.diagonal[moved]) @ steps.T + later @ later.T
            assumed.flat[:: len(steps) + 1] *= 1 + 1e-12  # Steps may be parallel.
            images = own * self.base + later @ self.gains
            self.losses = solve_triangular(
                np.linalg.cholesky(assumed), images, lower=True, check_finite=False
            )
        self.product_cost = 2.0 * self.gains.size

    def for_proofs(self) -> ProofHessian:
        return self.true

    def product(self, v: Vector) -> Vector:
        return self.base * v + (self.gains @ v) @ self.gains - (self.losses @ v) @ self.losses

    def diagonal(self) -> Vector:
        return np.maximum(self.base + (self.gains**2 - self.losses**2).sum(axis=0), 1e-12 * self.base)

    def block(self, effort: int) -> Block:
        matrix = np.diag(self.base) + self.gains.T @ self.gains - self.losses.T @ self.losses
        return Block(matrix, self, self.error)

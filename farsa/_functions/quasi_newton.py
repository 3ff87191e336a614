"""Limited-memory BFGS matrices on the reduced space (Remark 3.2), for a function with a gradient only."""

from collections import deque
from math import sqrt

import numpy as np

from .._common.checks import Index, Vector
from .._kernels.operators import Operator, dot, row_products
from .._kernels.secants import SecantMatrix, weighted_products
from .._protocol import Hessian
from .._tuning import (
    CALL_COST,
    CONJUGATES,
    FLAT_SHARE,
    L2_ENTRIES,
    LEAST_PAIRS,
    MOST_DENSE,
    MOST_PAIRS,
    MOST_SKEW,
)


class Secants:
    """The last steps with their changes in the gradient, and the diagonal matrix that BFGS starts from.

    Pairs are rows of `steps` and `changes`, in the `order` of their age. Those have a column for each
    coordinate that has been `used`, so that a step costs in proportion to the support.
    """

    def __init__(self, size: int) -> None:
        self.capacity = min(max(MOST_DENSE**2 // size, LEAST_PAIRS), MOST_PAIRS)
        self.places: Index = np.full(size, -1)  # each coordinate's column
        self.used: Index = np.arange(0)
        self.steps, self.changes = np.zeros((2, self.capacity, 0))
        self.cross, self.assumed = np.zeros((2, self.capacity, self.capacity))  # as in SecantMatrix
        self.order = deque[int]()
        self.whole_changes: dict[int, Vector] = {}  # on all coordinates, for those that are used later

    def restart(self, diagonal: Vector) -> None:
        self.order.clear()
        self.whole_changes.clear()
        self.start_from(diagonal)

    def start_from(self, diagonal: Vector) -> None:
        """`diagonal` has all coordinates. It is `level` times `learned` from now on."""
        self.learned, self.level = diagonal, 1.0
        self._take_up()

    def _take_up(self) -> None:
        """`assumed` is for the diagonal `base`, and a matrix starts from `factor` times that."""
        self.base, self.factor, self.waited = self.level * self.learned[self.used], 1.0, 0
        self.base_level = self.level
        count = max(self.order, default=-1) + 1
        self.assumed[:count, :count] = weighted_products(self.steps[:count], self.base)

    def use(self, index: Index) -> Index:
        """The columns of these coordinates."""
        places = self.places[index]
        if not len(new := index[places < 0]):
            return places
        first, width = len(self.used), len(self.used) + len(new)
        if width > self.steps.shape[1]:
            grown = np.zeros((2, self.capacity, min(width + width // 2, len(self.places))))
            grown[0, :, :first], grown[1, :, :first] = self.steps[:, :first], self.changes[:, :first]
            self.steps, self.changes = grown
        for row, change in self.whole_changes.items():
            self.changes[row, first:width] = change[new]
        self.places[new], self.used = np.arange(first, width), np.append(self.used, new)
        self.base = np.append(self.base, self.base_level * self.learned[new])
        return self.places[index]

    def add(self, step: Vector, change: Vector) -> None:
        self.use(np.flatnonzero(step != 0))
        s, y = step[self.used], change[self.used]
        if not (curvature := dot(s, y)) > 1e-12 * dot(abs(s), abs(y)):
            if s.any():
                self.restart(FLAT_SHARE * self.level * self.learned)
            return
        root = sqrt(curvature)
        self._learn(s := s / root, y / root)
        s, change = self._conjugated(s, change / root)
        row, y = self._free_row(), change[self.used]
        self.steps[row, : len(s)], self.changes[row, : len(s)], self.whole_changes[row] = s, y, change
        count = max(self.order) + 1
        self.cross[row, :count] = row_products(self.changes[:count], s)
        self.waited += 1
        if self.waited * LEAST_PAIRS >= count or count * count * len(s) < CALL_COST:
            self._take_up()
        else:
            products = row_products(self.steps[:count], s * self.base)
            self.assumed[row, :count] = self.assumed[:count, row] = products
            self.factor = dot(y * (s != 0), y / self.base)

    def _free_row(self) -> int:
        """It is the newest from now on."""
        while len(self.order) >= min(max(2 * L2_ENTRIES // len(self.used), LEAST_PAIRS), self.capacity):
            del self.whole_changes[self.order.popleft()]
        self.order.append(row := min(set(range(len(self.order) + 1)).difference(self.order)))
        return row

    def _conjugated(self, s: Vector, change: Vector) -> tuple[Vector, Vector]:
        """The pair that exact line searches would have given. Its update keeps what those pairs taught."""
        for row in list(self.order)[: -CONJUGATES - 1 : -1]:
            earlier = self.steps[row, : len(s)]
            a, b = dot(s, self.changes[row, : len(s)]), dot(change[self.used], earlier)
            if not (abs(a - b) < MOST_SKEW and 0 < a * b < 1 - FLAT_SHARE):
                break
            unit = 1 / sqrt(1 - a * b)
            s, change = (s - a * earlier) * unit, (change - b * self.whole_changes[row]) * unit
        return s, change

    def _learn(self, s: Vector, y: Vector) -> None:
        """Scale the diagonal to the new curvature, and then take the diagonal of its own BFGS update.

        That learns the columns' scales (Gilbert and Lemarechal, 1989).
        """
        old, squares = self.level * self.learned[self.used], y * y * (s != 0)
        factor = float((squares / old).sum())
        image = factor * old * s
        new = np.clip(factor * old + squares - image * image / dot(image, s), 1e-4 * old, 1e250)
        self.level *= max(factor, 1e-4)
        self.learned[self.used] = new / self.level
        if not 1e-20 < self.level < 1e20:
            self.learned = np.minimum(self.learned * self.level, 1e250)
            self.base_level = self.base_level / self.level
            self.level = 1.0


class QuasiNewton(Hessian):
    """The rows and columns `index` of the BFGS matrix. It serves until the next pair is added."""

    def __init__(self, secants: Secants, index: Index, true: Hessian) -> None:
        places, self.true, self.size = secants.use(index), true, len(index)
        order, diagonal = np.array(secants.order, np.int64), secants.factor * secants.base
        pairs = secants.steps, secants.changes, order, secants.cross, secants.factor * secants.assumed
        self.compact, self.base = SecantMatrix(*pairs, diagonal, places), diagonal[places]
        self.product_cost = 1.5 * len(order) * len(diagonal)
        self.dense_cost = 0.15 * len(order) * self.size**2

    def operator(self) -> Operator:
        return self.compact

    def diagonal(self) -> Vector:
        """That from which it starts."""
        return self.base

    def matrix_cost(self, effort: float) -> float:
        return self.dense_cost

    def matrix(self, effort: float) -> Vector:
        return self.compact.dense()

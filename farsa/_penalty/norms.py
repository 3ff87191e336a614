"""A weighted sum of the Euclidean norms of groups of coordinates."""

from typing import NamedTuple

import numpy as np

from .._common.checks import Index, Mask, Vector
from .._kernels.groups import SparseGroups
from .._kernels.penalty import WeightedL1


def ratio(top: Vector, bottom: Vector) -> Vector:
    """It is 0 where `bottom` is."""
    return np.divide(top, bottom, np.zeros(np.shape(top)), where=bottom != 0)


class GroupNorms(NamedTuple):
    """The sum over groups g of weights[g] * |units * x|_g. Coordinate j is in group ids[j].

    No group is empty, and one of weight 0 has a single coordinate.
    """

    ids: Index
    weights: Vector
    units: Vector
    members: Index  # the coordinates by group
    starts: Index  # where each group begins among those, and the last ends

    @classmethod
    def of(cls, ids: Index, weights: Vector, units: Vector) -> "GroupNorms":
        return cls(ids, weights, units, ids.argsort(kind="stable"), np.append(0, np.bincount(ids).cumsum()))

    def plus(self, l1: WeightedL1) -> SparseGroups:
        """The sum of the two, as kernels take it."""
        return SparseGroups(l1, self.units, self.weights, self.members, self.starts)

    def sums(self, terms: Vector | Mask) -> Vector:
        return np.asarray(np.bincount(self.ids, terms, len(self.weights)), float)

    def lengths(self, x: Vector) -> Vector:
        return np.sqrt(self.sums(np.square(self.units * x)))

    def dual_lengths(self, slopes: Vector) -> Vector:
        return np.sqrt(self.sums(np.square(slopes / self.units)))

    def change(self, x: Vector, d: Vector) -> float:
        """The sum at x + d less that at x, in a form that does not cancel."""
        squares = self.sums((self.units * d) * (self.units * (2 * x + d)))
        return float((self.weights * ratio(squares, self.lengths(x + d) + self.lengths(x))).sum())

    def stiffness(self, lengths: Vector) -> Vector:
        """weight * unit^2 / length for each coordinate, or 0 in a zero group. Times x, it is the gradient."""
        return ratio(self.weights, lengths)[self.ids] * self.units * self.units

    def is_zero(self, lengths: Vector) -> Mask:
        """For each coordinate, whether its group is at the kink of its norm."""
        return ((lengths == 0) & (self.weights > 0))[self.ids]

    def times(self, factor: float) -> "GroupNorms":
        return self._replace(weights=self.weights * factor)

    def take(self, index: Index) -> "GroupNorms":
        kept, ids = np.unique(self.ids[index], return_inverse=True)
        return self.of(ids, self.weights[kept], self.units[index])

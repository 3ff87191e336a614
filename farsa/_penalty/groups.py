"""The sparse group lasso: a weighted sum of the Euclidean norms of groups, beside the l1 norm."""

from math import sqrt

import numpy as np

from .._common.checks import Index, Mask, Vector
from .._kernels.groups import SparseGroups, partition, ratio
from .._kernels.subproblem import Subproblem
from .l1 import Penalty


class GroupPenalty(SparseGroups, Penalty):
    is_separable = False

    def subproblem(
        self, x: Vector, gradient: Vector, orthant: bool, factor: float = 1.0
    ) -> "GroupSubproblem":
        return GroupSubproblem(self, x, gradient, orthant, factor)

    def take(self, index: Index) -> "GroupPenalty":
        _, members, starts = found = partition(ids := self.ids[index], self.n_groups)
        weights = self.weights[ids[members[starts[:-1]]]]
        return GroupPenalty(self.parts(index), self.units[index], weights, found)

    def completed(self, index: Index) -> Index:
        chosen = np.zeros(self.n_groups, bool)
        chosen[self.ids[index]] = True
        return np.flatnonzero(chosen[self.ids])

    def score_bounds(self, sizes: Vector) -> Vector:
        """A box would leave out the slopes of one sign."""
        parts = (self.l1, self.scale), self.units, self.weights, self.partition
        return (self if self.lower is None else GroupPenalty(*parts)).scores(sizes)

    def measures(self, x: Vector, gradient: Vector) -> tuple[Vector, Vector]:
        problem = self.subproblem(x, gradient, False)
        both = -problem.steepest()[0] * problem.metric()
        return np.where(problem.at_kink, both, 0), np.where(problem.at_kink, 0, both)

    def norms(self, x: Vector, gradient: Vector) -> tuple[float, float, float]:
        beta, phi = (float(np.square(part).sum()) for part in self.measures(x, gradient))
        return sqrt(beta), sqrt(phi), sqrt(beta + phi)


class GroupSubproblem(Subproblem):
    """A `Subproblem` plus the norms of x + d.

    With `orthant`, what is zero stays zero. A group has no sign to keep, and so may pass through its origin.
    `weights` and `lengths` have those of each coordinate's group.
    """

    penalty: GroupPenalty

    def __init__(
        self, given: GroupPenalty, x: Vector, gradient: Vector, orthant: bool, factor: float
    ) -> None:
        super().__init__(given, x, gradient, False, factor)
        parts = self.lam, self.scale, None, self.lower, self.upper
        self.penalty = groups = GroupPenalty(parts, given.units, factor * given.weights, given.partition)
        self.weights, self.lengths = groups.weights[groups.ids], groups.lengths(x)
        self.in_zero_group: Mask = (self.lengths == 0) & (self.weights > 0)
        self.stiffness = self._stiffness(self.lengths)
        #: The paper's zero variables.
        self.box = None if given.lower is None or given.upper is None else (given.lower, given.upper)
        self.at_kink = self._at_kink(x, self.in_zero_group)
        if orthant:
            held = self.at_kink & (x == 0)
            self.lower[held] = self.upper[held] = 0

    def _at_kink(self, y: Vector, in_zero_group: Mask) -> Mask:
        found = in_zero_group | ((y == 0) & (self.lam > 0))
        return found if self.box is None else found | (y <= self.box[0]) | (y >= self.box[1])

    def _stiffness(self, lengths: Vector) -> Vector:
        """weight * unit^2 / length, or 0 in a zero group. Times x, it is the norms' gradient."""
        return ratio(self.weights, lengths) * self.penalty.units * self.penalty.units

    def at(self, y: Vector, slopes: Vector) -> "GroupSubproblem":
        """The same about y, where its smooth part has these slopes."""
        return self.penalty.subproblem(y, slopes, False)

    def adjusted(self, factor: float) -> "GroupSubproblem":
        return self.penalty.subproblem(self.x, factor * self.gradient, False, factor)

    def smooth_part(self) -> Subproblem:
        """An l1 subproblem in which the nonzero groups' norms are linear, and the zero groups are fixed."""
        lower, upper = (np.where(self.in_zero_group, 0, end) for end in (self.lower, self.upper))
        l1 = Penalty(self.lam, self.metric(), None, lower, upper)
        return l1.subproblem(self.x, self.gradient + self.stiffness * self.x, False)

    def axes(self) -> Vector:
        """The norms' Hessian is diag(stiffness), less the outer product of this vector within each group."""
        return np.sqrt(self.stiffness) * ratio(self.penalty.units * self.x, self.lengths)

    def penalty_product(self, v: Vector) -> Vector:
        axes = self.axes()
        return self.stiffness * v - axes * self.penalty.sums(axes * v)

    def metric(self) -> Vector:
        """The scale of each coordinate, with the curvature that its group's norm adds."""
        return np.sqrt(self.scale * self.scale + self.stiffness) * (self.scale > 0)

    def residuals(self, point: Vector, slopes: Vector) -> Vector:
        groups = self.penalty
        lengths = self.lengths if point is self.x else groups.lengths(point)
        found = super().residuals(point, slopes + self._stiffness(lengths) * point)
        duals = np.sqrt(groups.sums(np.square(found / groups.units)))
        return found * np.where(lengths > 0, 1, ratio(np.maximum(duals - self.weights, 0), duals))

    def steepest(self) -> tuple[Vector, float]:
        """A zero group must leave along its residual, which the scales then only lengthen or shorten."""
        groups, residuals, metric = self.penalty, self.residuals(self.x, self.gradient), self.metric()
        ray = residuals / groups.units / groups.units
        ray = ratio(ray, groups.sums(abs(ray)))  # Its squares stay in range.
        length = ratio(groups.sums(residuals * ray), groups.sums(np.square(self.scale * ray)))
        d = -np.where(self.in_zero_group, ray * length, ratio(ratio(residuals, metric), metric))
        return d, -float((residuals * d).sum())

    def slope(self, direction: Vector) -> float:
        """The change in the norms is in a form that does not cancel."""
        groups, x = self.penalty, self.x
        squares = (groups.units * direction) * (groups.units * (2 * x + direction))
        shares = ratio(self.weights, groups.lengths(x + direction) + self.lengths)
        return super().slope(direction) + float((shares * squares).sum())

    def derivative(self, direction: Vector) -> float:
        return super().derivative(direction) + float((self.stiffness * self.x * direction).sum())

    def project(self, direction: Vector, step: float) -> tuple[Vector, bool]:
        """It tells whether a group or a coordinate has come to a kink: at zero, or at a bound."""
        y = super().project(direction, step)[0]
        at_kink = self._at_kink(y, (self.penalty.lengths(y) == 0) & (self.weights > 0))
        return y, bool((at_kink & ~self.at_kink).any())

    def boundary(self, direction: Vector) -> tuple[float, Vector]:
        """Only a whole step ends at zero."""
        return 1.0, self.project(direction, 1.0)[0]

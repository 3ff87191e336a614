"""The subproblem of one iteration under a group penalty."""

import numpy as np

from .._common.checks import Vector
from .._kernels.groups import SparseGroups
from .._kernels.penalty import WeightedL1
from .._kernels.subproblem import Subproblem
from .norms import GroupNorms, ratio


class GroupSubproblem(Subproblem):
    """A `Subproblem` plus the `norms` of x + d. Its box fixes a coordinate, or does not bound it at all.

    With `orthant`, what is zero stays zero. A group has no sign to keep, and so may pass through its origin.
    """

    def __init__(
        self, l1: WeightedL1, norms: GroupNorms, x: Vector, gradient: Vector, orthant: bool, lam_factor: float
    ) -> None:
        super().__init__(l1, x, gradient, False, lam_factor)
        self.norms, self.lengths = norms if lam_factor == 1 else norms.times(lam_factor), norms.lengths(x)
        self.in_zero_group, self.stiffness = norms.is_zero(self.lengths), self.norms.stiffness(self.lengths)
        #: The paper's zero variables.
        self.at_kink = self.in_zero_group | ((x == 0) & (self.lam > 0))
        if orthant:
            self.lower[self.at_kink] = self.upper[self.at_kink] = 0

    def at(self, y: Vector, slopes: Vector, factor: float = 1.0) -> "GroupSubproblem":
        """The same about y, where its smooth part has these slopes; and with a `factor` on the penalty."""
        return GroupSubproblem(
            WeightedL1(self.lam, self.scale, None, self.lower, self.upper),
            self.norms,
            y,
            slopes,
            False,
            factor,
        )

    def penalty(self) -> SparseGroups:
        """As kernels take it. What the box holds fixed has a lam of inf."""
        lam = np.where(self.lower < self.upper, self.lam, np.inf)
        return self.norms.plus(WeightedL1(lam, self.scale, None, None, None))

    def adjusted(self, factor: float, radii: Vector | None) -> "GroupSubproblem":
        """`radii` are not kept: a box does not go with a group's norm."""
        return self.at(self.x, factor * self.gradient, factor)

    def smooth_part(self) -> Subproblem:
        """An l1 model in which the nonzero groups' norms are linear, and the zero groups are fixed."""
        lower, upper = (np.where(self.in_zero_group, 0, end) for end in (self.lower, self.upper))
        l1 = WeightedL1(self.lam, self.metric(), None, lower, upper)
        return Subproblem(l1, self.x, self.gradient + self.stiffness * self.x, False)

    def axes(self) -> Vector:
        """The norms' Hessian is diag(stiffness), less the outer product of this vector within each group."""
        return np.sqrt(self.stiffness) * ratio(self.norms.units * self.x, self.lengths[self.norms.ids])

    def bend(self, v: Vector) -> Vector:
        """The product of the norms' Hessian with v."""
        axes = self.axes()
        return self.stiffness * v - axes * self.norms.sums(axes * v)[self.norms.ids]

    def metric(self) -> Vector:
        """The scale of each coordinate, with the curvature that its group's norm adds."""
        return np.sqrt(self.scale * self.scale + self.stiffness) * (self.scale > 0)

    def residuals(self, point: Vector, slopes: Vector) -> Vector:
        norms = self.norms
        lengths = self.lengths if point is self.x else norms.lengths(point)
        found = super().residuals(point, slopes + norms.stiffness(lengths) * point)
        pulls = norms.dual_lengths(found)
        return found * np.where(lengths > 0, 1, ratio(np.maximum(pulls - norms.weights, 0), pulls))[norms.ids]

    def steepest(self) -> tuple[Vector, float]:
        """A zero group must leave along its residual, which the scales then only lengthen or shorten."""
        norms, residuals, metric = self.norms, self.residuals(self.x, self.gradient), self.metric()
        ray = residuals / norms.units / norms.units
        ray = ratio(ray, norms.sums(abs(ray))[norms.ids])  # Its squares stay in range.
        reach = ratio(norms.sums(residuals * ray), norms.sums(np.square(self.scale * ray)))
        d = -np.where(self.in_zero_group, ray * reach[norms.ids], ratio(ratio(residuals, metric), metric))
        return d, -float((residuals * d).sum())

    def slope(self, direction: Vector) -> float:
        return super().slope(direction) + self.norms.change(self.x, direction)

    def derivative(self, direction: Vector) -> float:
        return super().derivative(direction) + float((self.stiffness * self.x * direction).sum())

    def project(self, direction: Vector, step: float) -> tuple[Vector, bool]:
        """It tells whether a group, or a coordinate under the l1 norm, has come to zero."""
        y = super().project(direction, step)[0]
        at_kink = self.norms.is_zero(self.norms.lengths(y)) | ((y == 0) & (self.lam > 0))
        return y, bool((at_kink & ~self.at_kink).any())

    def boundary(self, direction: Vector) -> tuple[float, Vector]:
        """Only a whole step ends at zero."""
        return 1.0, self.project(direction, 1.0)[0]

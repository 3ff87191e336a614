"""The sparse group lasso: a sum of the norms of groups, and a share of the l1 norm."""

from math import inf, sqrt

import numpy as np

from .._common.checks import Index, Vector
from .._kernels.penalty import WeightedL1
from .group_subproblem import GroupSubproblem
from .interface import Minorant
from .l1 import L1Penalty
from .norms import GroupNorms, ratio


def shrunk(values: Vector, thresholds: Vector | float) -> Vector:
    return np.copysign(np.maximum(abs(values) - thresholds, 0), values)


class GroupPenalty:
    """`share` of the l1 norm of `base`, its l2 term, and the norms of `shape`, which `base` weighs too.

    Within a group, base.lam goes with the units where it is finite, and base.l2 with their squares. So `base`
    alone has to follow a path.
    """

    is_separable = False
    l2_factors: Vector | None = None  # `base` has them.

    def __init__(self, base: L1Penalty, shape: GroupNorms, share: float) -> None:
        self.base, self.shape, self.share = base, shape, share
        self.size, self.scale, dropped = base.size, base.scale, base.lam == inf
        lam, strengths = np.where(dropped, 0, base.lam), np.zeros(len(shape.weights))
        strengths[shape.ids[~dropped]] = (lam / shape.units)[~dropped]
        self.groups = shape._replace(weights=shape.weights * strengths)
        #: Only the l1 share bounds a slope whatever the others of its group are.
        self.inert = np.where(dropped, inf, share * lam)
        self.l1 = WeightedL1(self.inert, self.scale, base.l2, None, None)
        self.whole, sizes = self.groups.plus(self.l1), np.diff(shape.starts)
        self.lam = self.inert + (self.groups.weights / np.sqrt(sizes))[shape.ids] * shape.units

    def take(self, index: Index) -> "GroupPenalty":
        return GroupPenalty(self.base.take(index), self.shape.take(index), self.share)

    def times(self, factor: float) -> "GroupPenalty":
        return GroupPenalty(self.base.times(factor), self.shape, self.share)

    def unscaled(self) -> "GroupPenalty":
        return GroupPenalty(self.base.unscaled(), self.shape, self.share)

    def value(self, x: Vector) -> float:
        return self.whole.value(x)

    def model(self, x: Vector, gradient: Vector, orthant: bool, lam_factor: float = 1.0) -> GroupSubproblem:
        return GroupSubproblem(self.l1, self.groups, x, gradient, orthant, lam_factor)

    def measures(self, x: Vector, gradient: Vector) -> tuple[Vector, Vector]:
        model = self.model(x, gradient, False)
        both = -model.steepest()[0] * model.metric()
        return np.where(model.at_kink, both, 0), np.where(model.at_kink, 0, both)

    def norms(self, x: Vector, gradient: Vector) -> tuple[float, float, float]:
        beta, phi = (float(np.square(part).sum()) for part in self.measures(x, gradient))
        return sqrt(beta), sqrt(phi), sqrt(beta + phi)

    def ridge(self, damping: float) -> Vector:
        return self.l1.ridge(damping)

    def probe_sides(self, x: Vector) -> Vector:
        return np.zeros(len(x))

    def support(self, x: Vector) -> Index:
        return self.completed(np.flatnonzero((x != 0) | (self.lam == 0)))

    def completed(self, index: Index) -> Index:
        chosen = np.zeros(len(self.groups.weights), bool)
        chosen[self.groups.ids[index]] = True
        return np.flatnonzero(chosen[self.groups.ids])

    def _movable(self, slopes: Vector) -> Vector:
        return np.where((self.scale > 0) & (self.inert < inf), slopes, 0)

    def dual_norm(self, gradient: Vector) -> float:
        return float(self.whole.dual_norms(gradient * (self.lam > 0)).max(initial=0))

    def screen(self, gradient: Vector, taken: Index, nearness: float) -> tuple[Index, Vector, float]:
        """A group's coordinates share one score: its beta over the root of its size, or a negative one."""
        groups, slopes = self.groups, self._movable(gradient)
        slopes[taken] = 0
        near = groups.dual_lengths(shrunk(slopes, nearness * self.inert)) > nearness * groups.weights
        excess = groups.dual_lengths(shrunk(slopes, self.inert)) - groups.weights
        index = np.flatnonzero(near[groups.ids])
        scores = ratio(excess, groups.dual_lengths(self.scale))[groups.ids[index]]
        return index, scores, sqrt(np.square(np.maximum(scores, 0)).sum())

    def gap(self, x: Vector, minorant: Minorant, fall: float, noise: float, forecast: bool) -> float:
        return self.whole.gap(x, minorant, fall, noise, forecast)

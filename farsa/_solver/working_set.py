"""The coordinates in use: the support, and what is most likely to join it. All others are zero."""

from typing import NamedTuple, cast

from .._common.checks import Index, Vector
from .._kernels.selection import select, survey
from .._penalty.l1 import Penalty
from .._protocol import Evaluator, expanded, restricted


class Survey(NamedTuple):
    """What the slopes say of the coordinates outside a working set."""

    scores: Vector  # the penalty's, on all coordinates
    near: Index  # to entering
    beta: float  # the norm of the paper's measure


class WorkingSet:
    """`index` rises, or is None for all. `penalty` is the part of `full_penalty` on it."""

    def __init__(self, evaluator: Evaluator, penalty: Penalty) -> None:
        self.evaluator, self.full_penalty, self.penalty = evaluator, penalty, penalty
        self.index: Index | None = None
        if evaluator.working is not None:
            evaluator.focus(None)

    def focus(self, index: Index | None) -> None:
        if index is not self.index:
            self.index = index
            self.repenalize(self.full_penalty)
            self.evaluator.focus(index)

    def repenalize(self, penalty: Penalty) -> None:
        self.full_penalty, self.penalty = penalty, penalty if self.index is None else penalty.take(self.index)

    def support(self, x: Vector) -> Index:
        """The coordinates that must be working, for an x on all."""
        return self.full_penalty.completed(self.full_penalty.support(x))

    def expand(self, v: Vector) -> Vector:
        return expanded(v, self.index, self.full_penalty.size)

    def restrict(self, v: Vector) -> Vector:
        return restricted(v, self.index)

    def survey(self, scores: Vector, near: float) -> Survey:
        """Those whose `scores` pass the share `near` of lam are near to entering."""
        return Survey(scores, *survey(self.full_penalty, cast(Index, self.index), scores, near))

    def choose(
        self, found: Survey, kept: Index, far: float, most: int, spare: int
    ) -> tuple[Index | None, bool]:
        """The next working set, or None if this one will do; and whether a violator is left out.

        `kept` has the places of the nonzeros. Other coordinates leave below the share `far` of lam. At most
        `most` zeros are taken: the worst violators, and `spare` more.
        """
        arguments = kept, found.near, found.scores, far, most, spare
        index, is_crowded = select(self.full_penalty, cast(Index, self.index), *arguments)
        return None if index is None else self.full_penalty.completed(index), is_crowded

"""The choices that Algorithm 1 leaves open. `paper` and `default` each make them."""

from typing import Protocol

from .._common.checks import Vector
from .._common.result import Status
from .._kernels.subproblem import Subproblem
from .iterate import Iterate


class Variant(Protocol):
    def verdict(self, point: Iterate) -> Status | None:
        """Line 4: why the solve is over, or None. It may change the working set."""

    def phi_direction(self, point: Iterate, problem: Subproblem) -> Vector:
        """Lines 9 to 11."""

    def beta_direction(self, point: Iterate, problem: Subproblem) -> Vector:
        """Line 15."""

    def observe(self, point: Iterate, problem: Subproblem, kind: str, step: float) -> None:
        """Learn from the move from `problem.x` to `point`."""

    def finish(self, point: Iterate) -> float:
        """Make the point's measures those of all coordinates. Returns a proven bound on F(x) - F*, or inf."""

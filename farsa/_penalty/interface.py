"""All that the solver knows of the penalty: the part of F that is not f, with the bounds on x.

The quadratic `Subproblem` belongs to it too. That class gives the line searches their projection and slopes.
"""

from typing import Protocol

from .._common.checks import Index, Vector
from .._kernels.subproblem import Subproblem

#: (slope, deficit, magnitudes) with f(y) >= f(x) - deficit + slope'(y - x) for all y. The vectors have all
#: coordinates, and the magnitudes are those of the slopes' terms, as far as they are known.
Minorant = tuple[Vector, float, Vector | None]


class Penalty(Protocol):
    """It covers either all coordinates or the candidates. Measures are those of the variables x * scale."""

    size: int
    scale: Vector  # The solver may overwrite a guess. A coordinate of scale 0 is held at zero.
    #: While no slope passes its lam, zeros stay zero. A coordinate with lam = 0 is called free.
    lam: Vector
    #: Along a path, the l2 term gains lam times these. Only the tracker reads them.
    l2_factors: Vector | None
    #: Within these, a coordinate's slope has no part in the gap, whatever the other slopes are.
    inert: Vector
    #: Whether it is a sum over single coordinates, or else a `GroupPenalty`.
    is_separable: bool

    def value(self, x: Vector, /) -> float: ...

    def measures(self, x: Vector, gradient: Vector, /) -> tuple[Vector, Vector]:
        """The vectors beta and phi."""

    def norms(self, x: Vector, gradient: Vector, /) -> tuple[float, float, float]:
        """Their norms, and that of both together."""

    def model(self, x: Vector, gradient: Vector, orthant: bool, lam_factor: float = 1.0, /) -> Subproblem:
        """The subproblem at x. With `orthant` it keeps to where the penalty is smooth."""

    def ridge(self, damping: float, /) -> Vector:
        """What the Hessian's diagonal gains from the penalty, and from `damping` in the scaled variables."""

    def gap(self, x: Vector, minorant: Minorant, fall: float, noise: float, forecast: bool, /) -> float:
        """A bound on F(x) - F*, if f can fall by at most `fall`. See `WeightedL1.gap` for the rest."""

    def support(self, x: Vector, /) -> Index:
        """The coordinates that must be candidates."""

    def completed(self, index: Index, /) -> Index:
        """Some coordinates, and all that must be candidates together with them."""

    def screen(self, gradient: Vector, taken: Index, nearness: float, /) -> tuple[Index, Vector, float]:
        """The zeros outside `taken` that are near to entering, a score for each, and the norm of beta."""

    def take(self, index: Index, /) -> "Penalty":
        """The penalty on some coordinates."""

    def times(self, factor: float, /) -> "Penalty":
        """The penalty at another point of a path, for which this one has lam = 1."""

    def unscaled(self) -> "Penalty":
        """The same, with a scale of 1."""

    def dual_norm(self, gradient: Vector, /) -> float:
        """The least factor for `times` at which this gradient moves no penalized coordinate from zero."""

    def probe_sides(self, x: Vector, /) -> Vector:
        """For `ScaleGuess.measure_scale`: the side on which each coordinate has more room."""

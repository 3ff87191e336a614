"""All that the solver knows of the penalty: the part of F that is not f, with the bounds on x.

The quadratic `Model` belongs to it too. That class gives the line searches their projection and slopes.
"""

from typing import Protocol

from .._common.checks import Index, Vector
from .._kernels.model import Model


class Penalty(Protocol):
    """It covers either all coordinates or the candidates. Measures are those of the variables x * scale."""

    size: int
    scale: Vector  # The solver may overwrite a guess. A coordinate of scale 0 is held at zero.
    #: While no slope passes its lam, zeros stay zero. A coordinate with lam = 0 is called free.
    lam: Vector

    def value(self, x: Vector, /) -> float: ...

    def measures(self, x: Vector, gradient: Vector, /) -> tuple[Vector, Vector]:
        """The vectors beta and phi."""

    def norms(self, x: Vector, gradient: Vector, /) -> tuple[float, float]:
        """Their norms."""

    def model(self, x: Vector, gradient: Vector, orthant: bool, lam_factor: float = 1.0, /) -> Model:
        """The subproblem at x. With `orthant` it keeps to where the penalty is smooth."""

    def ridge(self, damping: float, /) -> Vector:
        """What the Hessian's diagonal gains from the penalty, and from `damping` in the scaled variables."""

    def gap(
        self,
        x: Vector,
        slopes: Vector,
        deficit: float,
        headroom: float,
        noise: float,
        magnitudes: Vector | None,
        /,
    ) -> float:
        """A bound on F(x) - F*, from a minorant of f and how far f can fall. See `WeightedL1.gap`."""

    def forecast_gap(self, x: Vector, gradient: Vector, headroom: float, noise: float, /) -> float:
        """The gap of the tangent, were the slopes of the free coordinates zero."""

    def support(self, x: Vector, /) -> Index:
        """The coordinates that must be candidates."""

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

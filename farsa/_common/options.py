"""The constants of the algorithm."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Options:
    """The constants of the algorithm, and its subproblem solver.

    Parameters
    ----------
    subproblem : {"auto", "cg", "cd", "direct"}
        Conjugate gradients, coordinate descent, or an active-set method on a Cholesky factor.
        "auto" chooses by counted work, and changes over when one stalls. It also takes over from
        a method that has had 200 iterations.
    gamma : float
        An iteration keeps to the nonzero variables if ``|beta| <= gamma * |phi|``.
    eta : float
        The share of the predicted decrease that a line search asks for, in (0, 1/2].
    xi : float
        The factor by which a line search shortens its step, in (0, 1).
    variant : {"default", "paper"}
        Whose measures, steps and stopping test to use. See `Options.paper`.

    Examples
    --------
    >>> import farsa
    >>> farsa.Options(subproblem="cd").subproblem
    'cd'
    """

    subproblem: Literal["auto", "cg", "cd", "direct"] = "auto"
    gamma: float = 1e-3
    eta: float = 1e-2
    xi: float = 0.5
    variant: Literal["default", "paper"] = "default"

    def __post_init__(self) -> None:
        if self.subproblem not in ("auto", "cg", "cd", "direct"):
            raise ValueError(f"subproblem must be 'auto', 'cg', 'cd' or 'direct', not {self.subproblem!r}")
        if self.variant not in ("default", "paper"):
            raise ValueError(f"variant must be 'default' or 'paper', not {self.variant!r}")
        if self.variant == "paper" and self.subproblem not in ("auto", "cg"):
            raise ValueError(f"subproblem must be 'cg' in the paper's variant, not {self.subproblem!r}")
        for name in ("gamma", "eta", "xi"):
            if not isinstance(getattr(self, name), Real):
                raise TypeError(f"{name} must be a number, not {getattr(self, name)!r}")
        if not 0 < self.gamma < float("inf"):
            raise ValueError(f"gamma must be positive and finite, but is {self.gamma}")
        if not 0 < self.eta <= 0.5:
            raise ValueError(f"eta must lie in (0, 1/2], but is {self.eta}")
        if not 0 < self.xi < 1:
            raise ValueError(f"xi must lie in (0, 1), but is {self.xi}")

    @classmethod
    def paper(cls) -> "Options":
        """The choices of section 4.2 of the paper. With them, ``tol`` is the paper's epsilon."""
        return cls(subproblem="cg", gamma=1.0, eta=1e-2, xi=0.5, variant="paper")

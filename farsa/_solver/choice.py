"""Which kind of minimizer gets a new Hessian. The choice goes by counted work, and never by a clock."""

from dataclasses import dataclass
from math import inf

from .._penalty.l1 import Penalty
from .._protocol import Hessian
from .._tuning import FACTOR_COST, MOST_DENSE, OVERHEAD, SLACK_SHARE, USUAL_PRODUCTS, USUAL_SWEEPS

#: The methods, as `Options.subproblem` names them.
DENSE, SWEEPS, PRODUCTS = "direct", "cd", "cg"


@dataclass
class Experience:
    """What the minimizers have found out in this solve or path."""

    forced: str | None = None  # by the user
    #: About what one subproblem takes, or inf if that method is hopeless.
    sweeps: float = USUAL_SWEEPS
    products: float = 0
    face: float = inf  # well over the nonzeros that a subproblem will have
    effort: float = 0  # for `Hessian.matrix`
    refining: bool = False  # whether a dense matrix has too few digits, so that a square root is needed

    def refine(self) -> bool:
        """Tells whether that is new."""
        new, self.refining, self.effort = not self.refining, True, max(self.effort, 2)
        return new


@dataclass(frozen=True, slots=True)
class Load:
    """A Hessian serves so many subproblems, for which a dense one is formed and factored so often."""

    solves: float = 1
    matrices: float = 1
    factors: float = 1
    in_lanes: bool = False  # whether they come eight at a time


def solve_cost(penalty: Penalty, size: int) -> float:
    """Of one more subproblem on a dense matrix and its factor."""
    return (1.1 if penalty.is_separable else 4) * size**2


def dense_cost(hessian: Hessian, penalty: Penalty, experience: Experience, load: Load) -> float:
    slacks = hessian.n_slacks if penalty.size <= MOST_DENSE else 0
    if (size := penalty.size + slacks) > MOST_DENSE or (slacks and not penalty.is_separable):
        return inf
    face = min(size, experience.face + slacks) if penalty.is_separable else size
    cost = load.matrices * hessian.matrix_cost(experience.effort) + load.factors * FACTOR_COST * face**3
    cost += (load.solves - 1) * solve_cost(penalty, size) if load.solves > 1 else 0
    return cost * SLACK_SHARE if slacks else cost


def choose(
    hessian: Hessian, penalty: Penalty, experience: Experience, load: Load
) -> tuple[str, float, float]:
    """The cheapest method, about what it costs, and what a dense matrix does."""
    dense, forced = dense_cost(hessian, penalty, experience, load), experience.forced
    net = dense - 5 * OVERHEAD  # Its exact steps save about five iterations.
    if (
        forced == DENSE
        or not penalty.size
        or (experience.refining and dense < inf)
        or (net < 0 and not forced)
    ):
        return DENSE, dense, dense
    sweep = hessian.sweep_cost(penalty, load.in_lanes)
    products = max(experience.products, USUAL_PRODUCTS / (10 if hessian.true else 1))
    cost = experience.sweeps * sweep if sweep < inf else products * (hessian.product_cost + OVERHEAD)
    if (net < load.solves * cost and not forced) or (forced == SWEEPS and sweep == inf):
        return DENSE, dense, dense  # It begins with sweeps too.
    can_sweep = forced != PRODUCTS and sweep < inf and experience.sweeps < inf
    return SWEEPS if can_sweep else PRODUCTS, load.solves * cost, dense

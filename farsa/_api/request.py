"""The arguments that `minimize`, `path` and `lam_max` share, checked."""

from typing import Any

from .._common.checks import as_start, nonnegative
from .._common.options import Options
from .._common.process import thread_count
from .._functions.callables import as_problem
from .._models.model import Model
from .._models.responses import require_minimizers
from .._penalty.l1 import Penalty
from .._problem import Coordinates
from .._protocol import Evaluator
from .groups import Grouping
from .names import in_order
from .penalty import make_penalty
from .terms import Terms

DEFAULT_OPTIONS = Options()


class Request:
    """`derivatives` are jac, hessp, hess and args."""

    def __init__(self, f_obj: Any, x0: Any, derivatives: Any, tol: Any, n_threads: Any, options: Any) -> None:
        x0 = None if x0 is None else as_start(x0)
        self.problem = problem = as_problem(f_obj, x0, *derivatives)
        if options is not None and not isinstance(options, Options):
            raise TypeError(f"options must be a farsa.Options, not {type(options).__name__}")
        self.options: Options = options or DEFAULT_OPTIONS
        self.tol = None if tol is None else nonnegative("tol", tol)
        self.n_threads = thread_count(n_threads, problem._work)
        self.x0 = None if x0 is None else problem._point("x0", x0)

    def terms(self, lam_name: str, lam: Any, l2: Any, bounds: Any, groups: Any) -> Terms:
        """Columns that a dict or a Series leaves out have no l2 and a factor of 1, but lam must name all."""
        if groups is not None and self.options.variant == "paper":
            raise ValueError(
                "groups cannot be combined with Options.paper(), whose method is for the l1 norm"
            )
        problem = self.problem
        lam = in_order(problem, lam_name, lam, None if lam_name == "lam" else 1.0)
        if groups is not None and isinstance(problem, Model) and problem._n_intercepts:
            require_minimizers(problem._loss, problem._rows)
        grouping = None if groups is None else Grouping(groups, problem)
        terms = Terms(problem, lam, in_order(problem, "l2", l2, 0.0), bounds, lam_name, None, grouping)
        return terms if bounds is None else terms.with_box()

    def open(
        self, terms: Terms, n_threads: int | None = None, l2_ratio: float = 0.0
    ) -> tuple[Evaluator, Penalty, Coordinates]:
        """f and the penalty, for a new solve."""
        problem, lam, l2, bounds, lam_name, _, grouping = terms
        evaluator, coordinates = problem._open(
            n_threads or self.n_threads, plain=self.options.variant == "paper"
        )
        arguments = lam, l2, bounds, lam_name, grouping, l2_ratio
        return evaluator, make_penalty(problem, evaluator.scale, coordinates, *arguments), coordinates

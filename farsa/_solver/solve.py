"""One solve, from the choice of its start to its result."""

from math import inf, isfinite

import numpy as np

from .._checks import Vector
from .._kernels.penalty import Penalty
from .._objectives.protocol import Problem
from .._options import Options
from .._result import MESSAGES, Result, Status
from .candidates import first_candidates
from .certificate import Certifier
from .default import DefaultVariant
from .driver import farsa
from .iterate import Iterate
from .monitor import Monitor
from .paper import PaperVariant
from .variant import Variant

Terms = tuple[Vector, Vector | None, Vector | None, Vector | None]  # lam, l2, lower, upper


def solve(problem: Problem, x0: Vector | None, terms: Terms, tol: float, options: Options, monitor: Monitor, n_threads: int) -> Result:
    paper = options.variant == "paper"
    evaluator = problem._open(n_threads, centre=not paper)
    lam, l2, lower, upper = terms
    penalty = Penalty(lam, evaluator.scale, l2, lower, upper)
    point, certifier = Iterate(evaluator, penalty), Certifier(problem._floor)
    variant: Variant
    if paper:
        point.place(np.zeros(len(lam)) if x0 is None else x0, None)
        variant = PaperVariant(point, certifier, tol)
    else:
        if x0 is None and (coarse := problem._coarse()):
            x0 = solve(coarse, None, terms, 1e-2, options, Monitor(20, monitor.deadline), n_threads).x
        origin = evaluator.origin()
        x = origin if x0 is None else evaluator.from_user(x0) * (evaluator.scale > 0)
        point.place(x, first_candidates(x, penalty))
        variant = DefaultVariant(certifier, options.subproblem, tol, point.value, problem._reaches_floor)
    status = farsa(point, variant, options, monitor)
    gap = variant.gap(point)
    return Result(
        x=point.solution(), fun=point.value, success=status == Status.SUCCESS, status=int(status),
        message=MESSAGES[status], nit=monitor.nit, n_phi=monitor.counts["phi"], n_beta=monitor.counts["beta"],
        nfev=point.nfev, njev=point.njev, nhev=point.nhev, optimality=max(point.beta, point.phi),
        gap=gap if gap < inf else None,
    )

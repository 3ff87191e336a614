"""Algorithm 1 of the paper. `variant` makes the choices that the paper leaves open."""

from .._common.options import Options
from .._common.result import Status
from .iterate import Iterate
from .linesearch import search_beta, search_phi
from .monitor import Monitor
from .variant import Variant


def farsa(point: Iterate, variant: Variant, options: Options, monitor: Monitor) -> Status:
    """Move `point` to a minimizer of F."""
    while True:
        status = variant.verdict(point)  # lines 4 and 5
        if status is None:
            status = monitor.interruption(point)
        if status is not None:
            return status

        if point.beta <= options.gamma * point.phi:  # line 6
            kind, problem = "phi", point.subproblem(orthant=True)  # lines 7 and 8
            d = variant.phi_direction(point, problem)  # lines 9 to 11
            step = search_phi(point, problem, d, options.eta, options.xi)  # line 12
        else:
            kind, problem = "beta", point.subproblem(orthant=False)  # line 14
            d = variant.beta_direction(point, problem)  # line 15
            step = search_beta(point, problem, d, options.eta, options.xi)  # line 16

        variant.observe(point, problem, kind, step)
        monitor.record(point, kind, step)

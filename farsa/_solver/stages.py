"""The way down to a tiny lam through larger ones, for an f that is known only by its products.

With a tiny lam nearly every coordinate is freed at first, and only a dense solver could drop most of them
again at little cost.
"""

from math import inf

import numpy as np

from .._common.options import Options
from .._common.result import Status
from .._kernels.standard import Standard
from .._tuning import MANY_STEPS, ROUGH_TOL, STAGE_SHARE, TINY_LAM
from .default import DefaultVariant
from .driver import farsa
from .iterate import Iterate
from .monitor import Monitor
from .stopping import RoughStopping


def descend_in_stages(point: Iterate, variant: DefaultVariant, options: Options, monitor: Monitor) -> None:
    """Leave `point` and `variant` with the penalty and the stopping test that they came with."""
    penalty, stopping, last = point.working.full_penalty, variant.stopping, inf
    felt = (penalty.lam > 0) & (penalty.lam < inf)
    monitor.penalty = penalty
    try:
        for _ in range(MANY_STEPS if felt.any() else 0):
            with np.errstate(over="ignore"):
                factor = float(np.median(abs(point.full_gradient()[felt]) / penalty.lam[felt]))
            if not TINY_LAM < factor < last:
                break
            point.repenalize(penalty.times(STAGE_SHARE * (last := factor)))
            variant.restart(point, RoughStopping(Standard(ROUGH_TOL, ROUGH_TOL)))
            if farsa(point, variant, options, monitor) != Status.SUCCESS:
                break
    finally:
        monitor.penalty = None
        point.repenalize(penalty)
    if last < inf:
        variant.restart(point, stopping)

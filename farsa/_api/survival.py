"""What follows from the risk scores of a Cox model: its baseline hazard, and Harrell's concordance."""

from itertools import pairwise
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._common.checks import Vector, gathered, real_vector
from .._common.process import rounding_to_nearest
from .._data.labels import by_appearance
from .._data.rows import checked_weights
from .._kernels.concordance import count_pairs
from .._models.cox import Cox
from .._models.risk_sets import Outcomes, in_order, spans_of


class Baseline(NamedTuple):
    times: Vector
    log_hazards: Vector
    end: float


@rounding_to_nearest
def baseline_hazards(model: Cox, x: ArrayLike) -> list[Baseline]:
    """The cumulative hazards of a Cox model, at a margin of 0.

    Parameters
    ----------
    model : Cox
        Its rows give the risk sets, and its `ties` the estimator: Breslow's or Efron's.
    x : array_like
        The coefficients, such as ``result.x``.

    Returns
    -------
    list of named tuples
        One for each stratum, in the order in which the strata first appear. ``times`` are those of its
        events, ``log_hazards`` the logarithms of the cumulative hazard at each, and
        ``end`` is its last time at risk.

    Examples
    --------
    >>> import farsa, numpy as np
    >>> (baseline,) = farsa.baseline_hazards(farsa.Cox([[1], [0], [1]], [1, 2, 3], [1, 1, 0]), [0.0])
    >>> baseline.times.tolist(), np.exp(baseline.log_hazards).round(2).tolist(), baseline.end
    ([1.0, 2.0], [0.33, 0.83], 3.0)
    """
    if not isinstance(model, Cox):
        raise TypeError(f"model must be a farsa.Cox, not {type(model).__name__}")
    time, strata, x = model._outcomes.time, model._outcomes.strata, model._point("x", x)
    margins, offset, weights = model._matrix.product(x), model._rows.offset, model._given_weights()
    sets, (times, starts) = model._risk_sets(), model._groups
    sets.evaluate(margins if offset is None else margins + offset)
    steps, ends = sets.log_hazards() + np.log(weights.sum()), np.full(len(starts) - 1, -inf)
    if strata is None:
        ends[0] = time[weights > 0].max()
    else:
        np.maximum.at(ends, strata[weights > 0], time[weights > 0])
    found = [
        Baseline(times[a:b].copy(), np.logaddexp.accumulate(steps[a:b]), float(end))
        for (a, b), end in zip(pairwise(starts), ends, strict=True)
    ]
    return found if strata is None else [found[k] for k in by_appearance(strata)]


def concordance(
    risks: ArrayLike,
    time: Any,
    event: Any,
    start: Any = None,
    strata: Any = None,
    *,
    sample_weight: Any = None,
) -> float:
    """Harrell's concordance: the share of comparable pairs in which the event has the higher risk.

    An event is comparable with each row that is at risk with it, and has no event at that time.

    Parameters
    ----------
    risks : array_like, shape (N,)
        A score for each row, such as ``X @ result.x``. A higher one means an earlier event.
    time, event, start, strata, sample_weight
        As for `Cox`.

    Returns
    -------
    float
        0.5 is chance. A tie in the risks counts half.

    Examples
    --------
    >>> import farsa
    >>> farsa.concordance([3, 1, 2, 0], time=[1, 2, 3, 4], event=[1, 1, 0, 1])
    0.8
    """
    risks = real_vector("risks", gathered(risks), len(time), "time has length {}")
    n_rows, weights = len(risks), checked_weights(gathered(sample_weight), len(risks))
    if np.isnan(risks if weights is None else risks[weights > 0]).any():
        raise ValueError("risks contains NaN")
    weights = np.ones(n_rows) if weights is None else weights / weights.max()
    time, event, start, strata, _ = Outcomes.of(n_rows, weights, time, event, start, strata)
    happened = event * weights > 0
    concordant = pairs = 0.0
    if happened.any():
        spans = spans_of(time, happened, weights > 0, start, strata)
        rows, is_event, count = spans.rows, happened[spans.rows], len(spans.times)
        # At each group, from the last: the censored join, events ask and then join, and entrants leave.
        joining, leaving = 4 * (count - 1 - spans.last), 4 * (count - 1 - spans.first) + 3
        keys = np.concatenate((joining + 2 * is_event, leaving, joining[is_event] + 1))
        order = in_order(keys, 4 * count)[0]
        steps = np.concatenate((rows, rows, rows[is_event]))[order]
        ranks = np.unique(risks, return_inverse=True)[1]
        signs, asks = np.where(order // len(rows) == 1, -1, 1), 1 * (order >= 2 * len(rows))
        concordant, pairs = count_pairs(ranks[steps], signs * weights[steps], asks, ranks.max() + 1)
    if not pairs > 1e-12 * weights @ happened:  # What has left the set may leave rounding error.
        raise ValueError("the concordance is not defined: no event has another row at risk to compare with")
    return concordant / pairs

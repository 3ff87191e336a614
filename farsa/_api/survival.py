"""What follows from the risk scores of a Cox model: its baseline hazard, and Harrell's concordance."""

from itertools import pairwise
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Vector, gathered
from .._common.migrations import END_OF_BASELINE
from .._data.rows import checked_weights
from .._kernels.concordance import count_pairs
from .._models.cox import Cox
from .._models.risk_sets import Outcomes, in_order, spans_of
from .folds import Fold

# Risks this close, as a share of the largest, are tied: a product may round equal rows differently.
TIED_RISKS = 1e-13


class Baseline(NamedTuple):
    """The cumulative hazard of one stratum, at a margin of 0."""

    times: Vector  # of its events
    log_hazards: Vector
    end: float = END_OF_BASELINE  # the last time at which a row is at risk

    def at(self, times: Vector) -> Vector:
        """Its logarithm, which is not known past the end."""
        logs = np.append(-inf, self.log_hazards)[self.times.searchsorted(times, "right")]
        return np.where(times <= self.end, logs, np.nan)


def baselines(model: Cox, x: Vector) -> list[Baseline]:
    """One for each stratum."""
    time, strata = model._outcomes.time, model._outcomes.strata
    margins, offset, weights = model._matrix.product(x), model._rows.offset, model._given_weights()
    sets, (times, starts) = model._risk_sets(), model._groups
    sets.evaluate(margins if offset is None else margins + offset)
    steps, ends = sets.log_hazards() + np.log(weights.sum()), np.full(len(starts) - 1, -inf)
    if strata is None:
        ends[0] = time[weights > 0].max()
    else:
        np.maximum.at(ends, strata[weights > 0], time[weights > 0])
    return [
        Baseline(times[a:b], np.logaddexp.accumulate(steps[a:b]), float(end))
        for (a, b), end in zip(pairwise(starts), ends, strict=True)
    ]


def on_training_rows(model: Cox, fold: Fold) -> Cox:
    return model._on_rows(fold.counts(held_out=False))


def concordance(risks: Vector, time: Any, event: Any, start: Any, strata: Any, sample_weight: Any) -> float:
    """The share of comparable pairs in which the event has the higher risk.

    An event is comparable with each row that is at risk with it, and has no event at that time.
    """
    n_rows, weights = len(risks), checked_weights(gathered(sample_weight), len(risks))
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
        steps, ranks = np.concatenate((rows, rows, rows[is_event]))[order], ranks_of(risks)
        signs, asks = np.where(order // len(rows) == 1, -1, 1), 1 * (order >= 2 * len(rows))
        concordant, pairs = count_pairs(ranks[steps], signs * weights[steps], asks, ranks.max() + 1)
    if not pairs > 1e-12 * weights @ happened:  # What has left the set may leave rounding error.
        raise ValueError("the concordance is not defined: no event has another row at risk to compare with")
    return concordant / pairs


def ranks_of(risks: Vector) -> Any:
    order, ranks = risks.argsort(), np.zeros(len(risks), np.int64)
    ranks[order[1:]] = (np.diff(risks[order]) > TIED_RISKS * abs(risks).max()).cumsum()
    return ranks

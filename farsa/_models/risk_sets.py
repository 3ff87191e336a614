"""Which rows are at risk at each event of a Cox model, in the form that `RiskSets` sums over."""

from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Index, Vector
from .._data.labels import as_strata
from .._data.rows import ignoring_weightless
from .._data.times import as_outcomes


class Outcomes(NamedTuple):
    """What is known of each row's survival, checked."""

    time: Vector
    event: Vector
    start: Vector | None
    strata: Index | None  # each row's place among the `labels`
    labels: list[Any] | None

    @classmethod
    def of(
        cls, n_rows: int, weights: Vector | None, time: Any, event: Any, start: Any, strata: Any
    ) -> "Outcomes":
        def check(time: Any, event: Any, start: Any, strata: Any) -> Outcomes:
            labels, codes = (None, None) if strata is None else as_strata(strata, n_rows)
            return cls(*as_outcomes(time, event, start, n_rows), codes, labels)

        return ignoring_weightless(check, weights, time, event, start, strata)


class Spans(NamedTuple):
    """A group is the events of one stratum at one time. Groups are numbered by stratum, and then by time."""

    times: Vector  # of each group
    starts: Index  # where each stratum's groups begin, and one more for the end
    rows: Index  # those that are in some group's risk set
    first: Index  # for each of those, the first and the last group for which it is at risk
    last: Index
    earliest: Index  # and the first group of its stratum


def spans_of(time: Vector, happened: Any, counts: Any, start: Vector | None, strata: Index | None) -> Spans:
    """Of the rows for which `counts` holds. `happened` marks the events among them."""
    times = np.unique(time[happened])
    first = np.zeros(len(time), np.int64) if start is None else times.searchsorted(start, "right")
    end, earliest = times.searchsorted(time, "right"), np.zeros(len(time), np.int64)
    starts = np.array([0, len(times)])
    if strata is not None:
        shift = strata * len(times)
        keys = np.unique((shift + end - 1)[happened])
        starts = keys.searchsorted(len(times) * np.arange(strata.max() + 2))
        times, earliest = times[keys % len(times)], starts[strata]
        first = earliest if start is None else keys.searchsorted(shift + first)
        end = keys.searchsorted(shift + end)
    rows = np.flatnonzero(counts & (first < end))
    return Spans(times, starts, rows, first[rows], end[rows] - 1, earliest[rows])


class Chains(NamedTuple):
    """Risk sets as sums without a subtraction, which would cancel where margins lie far apart.

    A row's span of groups is cut in two at its roundest number. The pieces on one side of a cut are
    nested, so one running sum towards the cut serves them all: a chain, with a node for each group that it
    passes. Without late entry, a stratum is one chain. With it, a group lies on at most one chain for each
    bit of the number of groups.
    """

    rows: Index  # of the pieces
    nodes: Index  # at which they join
    groups: Index  # of the nodes
    follows: Index  # whether a node goes on from the one before


def chains_of(spans: Spans) -> Chains:
    rows, first, last, cuts = spans.rows, spans.first, spans.last, spans.earliest.copy()
    late = np.flatnonzero(first > cuts)
    low, high = first[late] - cuts[late], last[late] - cuts[late]
    bits = np.frexp((low - 1) ^ high)[1] - 1
    cuts[late] += high >> bits << bits
    split = late[first[late] < cuts[late]]
    # Chain 2 c runs down to the group c, and chain 2 c + 1 runs up to the one before it.
    chains = np.concatenate((2 * cuts, 2 * cuts[split] + 1))
    distances = np.concatenate((last - cuts, cuts[split] - 1 - first[split]))
    lengths = np.zeros(2 * len(spans.times), np.int64)
    np.maximum.at(lengths, chains, distances + 1)
    ends = lengths.cumsum()
    nodes, owners = ends[chains] - 1 - distances, np.arange(len(lengths)).repeat(lengths)
    left = ends[owners] - 1 - np.arange(ends[-1])  # each node's distance from its cut
    groups = owners // 2 + np.where(owners % 2, -1 - left, left)
    return Chains(np.concatenate((rows, rows[split])), nodes, groups, 1 * (left + 1 < lengths[owners]))


def in_order(keys: Index, count: int) -> tuple[Index, Index]:
    """What sorts keys below `count`, and where each key then begins."""
    order = keys.astype(np.min_scalar_type(count)).argsort(kind="stable")  # Short ones get a radix sort.
    return order, np.append(0, np.bincount(keys, minlength=count).cumsum())

"""Which rows are at risk at each event of a Cox model, in the form that `RiskSets` sums over."""

from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Index, Vector, finite_vector, gathered, is_missing, one_dimensional


def as_times(time: Any, start: Any, n_rows: int) -> tuple[Vector, Vector | None]:
    """Numbers as they are, and durations and dates as their ranks: a float cannot hold every nanosecond."""
    given = {"time": time} if start is None else {"time": time, "start": start}
    vectors = [checked_times(name, gathered(value), n_rows) for name, value in given.items()]
    if any(vector.dtype != float for vector in vectors):
        try:
            ranks = np.unique(np.concatenate(vectors, casting="safe"), return_inverse=True)[1]
        except TypeError:
            raise TypeError("start and time must both be numbers, durations or dates") from None
        vectors = np.split(ranks.astype(float), len(vectors))
    if start is not None and (late := vectors[1] >= vectors[0]).any():
        raise ValueError(f"start must be before time, but is not in row {late.argmax()}")
    return vectors[0], None if start is None else vectors[1]


def checked_times(name: str, time: Any, n_rows: int) -> Any:
    values = np.asarray(time)
    if values.dtype.kind == "O" and any(isinstance(value, (date, timedelta)) for value in values.flat):
        missing = np.array([is_missing(value) for value in values.flat])
    elif values.dtype.kind in "mM":
        missing = np.isnat(values)
    else:
        return finite_vector(name, time, n_rows)
    if missing.any():
        raise ValueError(f"{name} has a missing value, first at {name}[{missing.argmax()}]")
    return one_dimensional(name, values, n_rows, "X has {} rows")


def as_events(event: Any, n_rows: int) -> Vector:
    event = finite_vector("event", gathered(event), n_rows)
    if (stray := (event != 0) & (event != 1)).any():
        hint = ". It looks like R's 1 for censored and 2 for dead; subtract 1" * bool(
            np.isin(event, (1, 2)).all()
        )
        raise ValueError(
            f"event must be 0 or 1, but event[{stray.argmax()}] is {event[stray.argmax()]}{hint}"
        )
    return np.asarray(event)


def as_strata(strata: Any, n_rows: int, name: str = "strata") -> tuple[list[Any], Index]:
    """The distinct labels, and each row's place among them. None is one stratum."""
    if strata is None:
        return [None], np.zeros(n_rows, np.int64)
    labels = one_dimensional(name, np.asarray(gathered(strata)), n_rows, "X has {} rows")
    if labels.dtype.kind == "O":  # Sorting objects is slow, and they may have no order.
        places: dict[Any, int] = {}
        codes = np.array([places.setdefault(label, len(places)) for label in labels.tolist()], np.int64)
        distinct = list(places)
    else:
        values, codes = np.unique(labels, return_inverse=True)
        distinct = values.tolist()
    if missing := [k for k, label in enumerate(distinct) if is_missing(label)]:
        raise ValueError(f"{name} has a missing value, first at {name}[{np.isin(codes, missing).argmax()}]")
    return distinct, codes.astype(np.int64, copy=False)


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
        first, end = (
            earliest if start is None else keys.searchsorted(shift + first),
            keys.searchsorted(shift + end),
        )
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

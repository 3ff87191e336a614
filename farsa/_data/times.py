"""The times and events of a survival model, checked."""

from datetime import date, datetime, timedelta, timezone
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.checks import Vector, finite_vector, is_missing, one_dimensional, require_plain

EPOCH = datetime(1970, 1, 1)


def as_outcomes(time: Any, event: Any, start: Any, n_rows: int) -> tuple[Vector, Vector, Vector | None]:
    try:
        event = as_events(event, n_rows)
    except (TypeError, ValueError) as error:
        if np.shape(time) == (n_rows,) and set(np.asarray(time).tolist()) <= {0, 1}:
            raise ValueError(f"{error}. The two seem to be swapped: the order is (time, event)") from None
        raise
    time, start = as_times(time, start, n_rows)
    return time, event, start


def as_times(time: Any, start: Any, n_rows: int) -> tuple[Vector, Vector | None]:
    """Numbers as they are, and durations and dates as their ranks: a float cannot hold every nanosecond."""
    given = {"time": time} if start is None else {"time": time, "start": start}
    vectors = [checked_times(name, value, n_rows) for name, value in given.items()]
    if any(vector.dtype != float for vector in vectors):
        vectors = np.split(ranks_of(vectors), len(vectors))
    if start is not None and (late := vectors[1] >= vectors[0]).any():
        raise ValueError(f"start must be before time, but is not in row {late.argmax()}")
    return vectors[0], None if start is None else vectors[1]


def checked_times(name: str, time: Any, n_rows: int) -> Any:
    require_plain(name, time)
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


def ranks_of(vectors: list[NDArray[Any]]) -> Vector:
    """Python would order the times of one zone by the clock on the wall, which repeats an hour."""
    if have_one_unit(vectors):
        values = np.concatenate(vectors)
    else:
        kinds, counts = zip(*(nanoseconds(value) for vector in vectors for value in vector), strict=True)
        if len(set(kinds)) > 1:
            given = " and ".join(sorted(set(kinds)))
            raise TypeError(f"start and time must both be numbers, durations or dates, not {given}")
        values = np.array(counts, np.int64 if max(map(abs, counts)) < 2**63 else object)
    return np.unique(values, return_inverse=True)[1].astype(float)


def have_one_unit(vectors: list[NDArray[Any]]) -> bool:
    """Whether they are all NumPy's dates, or all its durations, and the finest of their units holds them."""
    if {vector.dtype.kind for vector in vectors} not in ({"m"}, {"M"}):
        return False
    finest = np.result_type(*vectors)
    try:
        return all((vector.astype(finest).astype(vector.dtype) == vector).all() for vector in vectors)
    except OverflowError:  # Older versions wrap around.
        return False


def nanoseconds(value: Any) -> tuple[str, int]:
    """What kind of time it is; and its length, or how long it is after 1970."""
    beyond = getattr(value, "nanosecond", 0) + getattr(value, "nanoseconds", 0)  # Those of pandas have more.
    if isinstance(value, (np.datetime64, np.timedelta64)):
        whole = value.astype(f"{value.dtype.char}8[us]")
        rest = (value - whole).astype("m8[ns]")
        return "dates" if value.dtype.char == "M" else "durations", 1000 * int(whole.view("i8")) + int(
            rest.view("i8")
        )
    if isinstance(value, timedelta):
        kind = "durations"
    elif not isinstance(value, date):
        return "numbers", 0
    elif not isinstance(value, datetime):
        kind, value = "dates", value - EPOCH.date()
    elif value.tzinfo is None:
        kind, value = "dates", value - EPOCH
    else:
        kind, value = "dates with a zone", value - EPOCH.replace(tzinfo=timezone.utc)
    microseconds = (value.days * 86_400 + value.seconds) * 10**6 + value.microseconds
    return kind, 1000 * microseconds + beyond


def as_events(event: Any, n_rows: int) -> Vector:
    event = finite_vector("event", event, n_rows)
    if (stray := (event != 0) & (event != 1)).any():
        hint = ". It looks like R's 1 for censored and 2 for dead; subtract 1" * bool(
            np.isin(event, (1, 2)).all()
        )
        raise ValueError(
            f"event must be 0 or 1, but event[{stray.argmax()}] is {event[stray.argmax()]}{hint}"
        )
    return np.asarray(event)

"""Dask's arrays and frames whose rows belong together.

A shuffle, sort or merge of a frame leaves its rows in another order each time that it is computed.
"""

import sys
from typing import Any

from .._common.checks import computed, is_dask, is_dask_frame

# The tasks that begin the shuffles of a frame whose order is not fixed.
SHUFFLES = "zpartd", "shuffle-transfer", "hash-join-transfer"


def together(values: dict[str, Any], *, keep_remote: bool) -> dict[str, Any]:
    """The named values, with Dask's computed in one run: on their cluster, or else into this process."""
    frames = {name: value for name, value in values.items() if is_dask_frame(value)}
    arrays = {name: value for name, value in values.items() if is_dask(value)}
    if "dask.dataframe" in sys.modules and (lazy := frames | arrays):
        if others := [name for name, value in values.items() if name not in lazy and has_rows(value)]:
            require_fixed_order(lazy, others[0])
        if len(lazy) > 1:
            require_one_shuffle(arrays, list(frames))
    for kind in filter(None, [frames] if keep_remote else [frames, arrays]):  # Dask will not mix the two.
        done = (sys.modules["dask"].persist if keep_remote else computed)(*kind.values())
        values = values | dict(zip(kind, done, strict=True))
    return values


def has_rows(value: Any) -> bool:
    return (
        bool(getattr(value, "shape", ())) or isinstance(value, (list, tuple)) or hasattr(value, "null_count")
    )


def require_fixed_order(values: dict[str, Any], other: str) -> None:
    """That the named values can be paired with the rows of something `other`, which is computed already."""
    for name, value in values.items():
        if (is_dask(value) or is_dask_frame(value)) and shuffles_in(value):
            raise ValueError(
                f"{name} comes from a Dask frame that is shuffled, sorted or merged, so its rows would not "
                f"stay with those of {other}. Call persist() on the frame, and take both from the result."
            )


def require_one_shuffle(arrays: dict[str, Any], frames: list[str]) -> None:
    """An array that was made from a frame has a shuffle of its own, which no other collection can share."""
    shuffles = {name: tasks for name, array in arrays.items() if (tasks := shuffles_in(array))}
    for name, tasks in shuffles.items():
        if others := frames + [other for other in shuffles if shuffles[other] != tasks]:
            raise ValueError(
                f"{name} is a Dask array from a frame that is shuffled, sorted or merged, so its rows would "
                f"not stay with those of {others[0]}. Pass the frame's columns as they are, or call "
                "persist() on the frame first."
            )


def shuffles_in(collection: Any) -> set[str]:
    names = {key[0] if isinstance(key, tuple) else key for key in collection.__dask_graph__()}
    return {name for name in names if str(name).startswith(SHUFFLES)}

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
    if "dask.dataframe" in sys.modules and len(frames) + len(arrays) > 1:
        require_one_shuffle(arrays, list(frames))
    for kind in filter(None, [frames] if keep_remote else [frames, arrays]):  # Dask will not mix the two.
        done = (sys.modules["dask"].persist if keep_remote else computed)(*kind.values())
        values = values | dict(zip(kind, done, strict=True))
    return values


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


def shuffles_in(array: Any) -> set[str]:
    names = {key[0] if isinstance(key, tuple) else key for key in array.__dask_graph__()}
    return {name for name in names if str(name).startswith(SHUFFLES)}

"""Tasks on blocks of rows. Each is a pure function, so the scheduler makes up for a lost worker by itself."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import accumulate
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from distributed import Client, Future, futures_of, rejoin, secede
from distributed.worker import thread_state

from .._data.inputs import as_matrix
from .._data.matrix import BaseMatrix
from .._tuning import FAN_IN, MOST_FETCHED

Answer = tuple[Any, ...]


class RowBlock:
    """Some rows, on their worker. The `cache` is lost when Dask moves them, or spills them to disk."""

    def __init__(self, X: Any) -> None:
        self.matrix = as_matrix(X)
        self.cache: dict[str, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return RowBlock, (self.matrix.as_scipy(),)

    def __sizeof__(self) -> int:
        storage = self.matrix.storage
        return sum(a.nbytes for a in (storage.values, storage.indices, storage.starts) if a is not None)


class Blocks(BaseMatrix):
    """Runs a function on each block of a matrix."""

    client: Client
    blocks: list[Future]
    n_threads: int  # how many blocks are worked on at once

    def map(self, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Future]:
        """Start `function(block, ...)` for each block. Each of `columns` has a further argument for each."""
        return start(self.client, function, self.blocks, *columns)

    def total(self, function: Callable[..., Answer], floats: int, *columns: Sequence[Any]) -> Answer:
        """The sum of `map`'s answers, of about `floats` numbers each, in one round trip and a fixed order."""
        answers = self.map(function, *columns)
        while len(answers) > 1 and len(answers) * floats > MOST_FETCHED:
            groups = [answers[first : first + FAN_IN] for first in range(0, len(answers), FAN_IN)]
            answers = start(self.client, add, groups)
        return add(gather(answers))

    def parts(self, vector: Any) -> Sequence[Future | None]:
        """What each block has of a vector, which may be None."""
        return [None] * len(self.blocks) if vector is None else chunks_of(vector)

    def keep(self, value: Any) -> Future:
        """`value` on the cluster. Unlike scattered data it outlives a worker, since the scheduler has it."""
        with large_graphs():  # Inside a function, it is not searched for tasks and futures.
            return self.client.submit(partial(identity, value), key=new_key())


@contextmanager
def waiting() -> Iterator[None]:
    """Inside a task, give up the worker's thread: the tasks that are waited for may need it."""
    try:
        if seceded := bool(getattr(thread_state, "key", None)):
            secede()
    except KeyError:  # The task has given it up itself.
        seceded = False
    try:
        yield
    finally:
        if seceded:
            rejoin()


def gather(futures: Sequence[Future]) -> list[Any]:
    with waiting():
        return futures[0].client.gather(list(futures))


def first_rows(heights: Sequence[int]) -> list[int]:
    return [0, *accumulate(heights[:-1])]


def new_key() -> str:
    """All tasks share a prefix. The scheduler takes one that it has not seen for slow, and moves its data."""
    return f"farsa-{uuid4().hex}"


def start(client: Client, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Future]:
    return client.map(function, *columns, key=new_key(), pure=False)


def large_graphs() -> Any:
    """Dask warns of data in a graph, but only that is sure to survive the loss of a worker."""
    return dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"})


def chunks_of(vector: da.Array) -> list[Future]:
    return sorted(futures_of(vector.persist()), key=lambda future: future.key[1:])


def raise_first_error(futures: list[Future]) -> None:
    with waiting():
        for future in futures:
            if future.exception() is not None:
                future.result()


def results(futures: list[Future]) -> list[Any]:
    raise_first_error(futures)
    return gather(futures)


def add(answers: Sequence[Answer]) -> Answer:
    """Entry by entry, from left to right, into new arrays."""
    totals = [np.array(entry) for entry in answers[0]]
    with np.errstate(invalid="ignore", over="ignore"):  # A trial point may be too far.
        for answer in answers[1:]:
            for total, entry in zip(totals, answer, strict=True):
                total += entry
    return tuple(totals)


@contextmanager
def counted_from(first: int) -> Iterator[None]:
    """An error that names a row of a block names that row of the whole instead."""
    try:
        yield
    except ValueError as error:
        message = re.sub(r"(?<=\w\[)\d+", lambda row: str(first + int(row[0])), str(error))
        raise type(error)(message) from None


def identity(value: Any) -> Any:
    return value

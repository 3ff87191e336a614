"""A matrix whose blocks of rows lie on the workers of a Dask cluster.

Every task is a pure function of its arguments, so the scheduler makes up for a lost worker by itself.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import accumulate
from typing import Any, cast
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp
from dask.base import get_scheduler
from distributed import Client, Future, futures_of, rejoin, secede
from distributed.worker import thread_state

from .._common.checks import Index, Vector
from .._data.matrix import BaseMatrix, as_matrix, require_table

# Workers sum the answers, so many at a time, until the client has at most this many floats to fetch.
FAN_IN, MOST_FETCHED = 8, 1_000_000
Answer = tuple[Any, ...]


class Block:
    """Some rows, on their worker. The `cache` is lost when Dask moves them, or spills them to disk."""

    def __init__(self, X: Any) -> None:
        self.matrix = as_matrix(X)
        self.cache: dict[str, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Block, (self.matrix.as_scipy(),)

    def __sizeof__(self) -> int:
        storage = self.matrix.storage
        return sum(a.nbytes for a in (storage.values, storage.indices, storage.starts) if a is not None)


class ClusterMatrix(BaseMatrix):
    """A vector that has an entry for each row is a Dask array with the same `heights`."""

    def __init__(self, client: Client, blocks: list[Future]) -> None:
        outlines = results(start(client, outline, blocks))
        kept = [i for i, (height, *_) in enumerate(outlines) if height]
        self.heights, widths, entries, sparse = zip(*(outlines[i] for i in kept or [0]), strict=True)
        self.n_rows, self.n_cols = self.shape = sum(self.heights), widths[0]
        require_table("X", self.shape)
        if min(widths) != max(widths):
            raise ValueError(f"X has blocks of {min(widths)} and of {max(widths)} columns")
        self.entries, self.sparse = sum(entries), any(sparse)
        self.client, self.blocks = client, [blocks[i] for i in kept]
        #: How many blocks are worked on at once.
        self.n_threads: int = max(min(sum(client.nthreads().values()), len(kept)), 1)
        self._counts = self.total(count_entries, self.n_cols)[0] if self.sparse else None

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

    def aligned(self, name: str, vector: Any) -> da.Array:
        """An array with an entry, or a row of entries, for each row, in chunks that match the blocks."""
        if not isinstance(vector, da.Array):
            vector = da.from_array(np.asarray(vector), chunks=-1, name=False)
        elif np.isnan(vector.size):
            vector = vector.copy().compute_chunk_sizes()
        if vector.ndim not in (1, 2):
            raise ValueError(f"{name} must be one-dimensional, but has shape {vector.shape}")
        if len(vector) != self.n_rows:
            raise ValueError(f"{name} has length {len(vector)}, but X has {self.n_rows} rows")
        with large_graphs():
            return vector.rechunk((self.heights, *vector.shape[1:])).persist()

    def counts(self, columns: Index) -> Index:
        assert self._counts is not None
        return self._counts[columns]

    def as_scipy(self) -> Any:
        blocks = [block.matrix.as_scipy() for block in gather(self.blocks)]
        return sp.vstack(map(sp.csr_matrix, blocks), format="csr") if self.sparse else np.vstack(blocks)

    def product(self, x: Vector) -> Vector:
        """X @ x, on the client. It raises if X is not finite."""
        self.moments(None)
        return np.concatenate(gather(self.map(partial(multiply, x=x))))

    def transformed(self, shifts: Vector, factors: Vector, weights: Any) -> "ClusterMatrix":
        return ClusterMatrix(
            self.client, self.map(partial(transformed, shifts, factors), self.parts(weights))
        )

    def moments(self, weights: Any) -> tuple[Vector, Vector]:
        function = partial(moments, self.n_rows)
        sums, squares = self.total(function, 2 * self.n_cols, self.parts(weights), first_rows(self.heights))
        return sums, squares

    def holds_any(self, columns: Index, weights: Any) -> bool:
        return any(gather(self.map(partial(holds_any, columns), self.parts(weights))))

    def heaviest_row(self, columns: Index, weights: Any) -> Vector:
        rows = gather(self.map(partial(heaviest_row, columns), self.parts(weights)))
        return max(rows, key=lambda pair: pair[0])[1]

    def moments_about(self, centres: Vector, columns: Index, weights: Any) -> tuple[Vector, Vector]:
        function = partial(moments_about, self.n_rows, centres, columns)
        first, second = self.total(function, 2 * len(columns), self.parts(weights))
        return first, second


def client_of(X: Any) -> Client | None:
    """The client that holds X, or else the one that Dask would compute it on, if there is one."""
    if isinstance(X, ClusterMatrix):
        return X.client
    return next((future.client for future in futures_of(X)), None) or current_client()


def current_client() -> Client | None:
    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, Client) else None


def as_current(client: Client | None) -> Any:
    """A context in which Dask computes on `client`."""
    return nullcontext() if client in (None, current_client()) else cast(Client, client).as_current()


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


def as_array(collection: Any) -> Any:
    return collection.to_dask_array() if hasattr(collection, "to_dask_array") else collection


def distribute(X: Any, vectors: dict[str, Any]) -> tuple[ClusterMatrix, list[Any]]:
    """X on the current client, and each named vector (or None) aligned with it. X may be there already."""
    X, lazy = as_array(X), {name: as_array(v) for name, v in vectors.items() if dask.is_dask_collection(v)}
    if not isinstance(X, ClusterMatrix):
        if X.ndim != 2:
            require_table("X", X.shape)
        rows = [dask.delayed(join_columns)(*row) for row in X.to_delayed(optimize_graph=False)]
        # In one graph, and unfused, so that a source that X shares with its labels is read once.
        rows, lazy = dask.persist(rows, lazy, optimize_graph=False)
        X = ClusterMatrix(current_client(), [futures_of(row)[0] for row in rows])
    return X, [None if v is None else X.aligned(name, v) for name, v in (vectors | lazy).items()]


def map_chunks(function: Callable[[Any, int], Any], vector: da.Array, dtype: Any) -> da.Array:
    """`function(chunk, len(chunk))` for each chunk of an aligned vector: an array of the same shape."""
    meta: Any = np.empty((0,) * vector.ndim, dtype)
    mapped = vector.map_blocks(partial(on_chunk, function), meta=meta, name=new_key()).persist()
    raise_first_error(chunks_of(mapped))
    return mapped


def collect(function: Callable[[Any, int], Any], vector: da.Array) -> Any:
    """The results of `function(chunk, len(chunk))`, end to end."""
    chunks, firsts = chunks_of(vector), first_rows(vector.chunks[0])
    found = start(chunks[0].client, partial(on_rows, function), chunks, firsts)
    return np.concatenate(results(found))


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


# What follows runs on the workers.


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


def on_rows(function: Callable[[Any, int], Any], chunk: Any, first: int) -> Any:
    with counted_from(first):
        return function(chunk, len(chunk))


def on_chunk(function: Callable[[Any, int], Any], chunk: Any, block_info: Any = None) -> Any:
    return on_rows(function, chunk, block_info[0]["array-location"][0][0])


def join_columns(*chunks: Any) -> Block | tuple[int, int]:
    """A block, or just the shape of one without rows."""
    if np.shape(chunks[0])[0] == 0:
        return 0, sum(np.shape(chunk)[1] for chunk in chunks)
    chunks = tuple(c.to_scipy_sparse() if hasattr(c, "to_scipy_sparse") else c for c in chunks)  # of pydata
    if len(chunks) == 1:
        return Block(chunks[0])
    checked = [as_matrix(chunk).as_scipy() for chunk in chunks if chunk.shape[1]]
    if any(map(sp.issparse, checked)):
        return Block(sp.hstack([sp.csr_matrix(chunk) for chunk in checked], format="csr"))
    return Block(np.hstack(checked))


def outline(block: Block | tuple[int, int]) -> tuple[int, int, int, bool]:
    if isinstance(block, tuple):
        return *block, 0, False
    return *block.matrix.shape, block.matrix.entries, block.matrix.sparse


def count_entries(block: Block) -> Answer:
    matrix, columns = block.matrix, np.arange(block.matrix.n_cols)
    return (matrix.counts(columns) if matrix.sparse else np.full(len(columns), matrix.n_rows),)


def multiply(block: Block, x: Vector) -> Vector:
    return block.matrix.as_scipy() @ x


def transformed(shifts: Vector, factors: Vector, block: Block, weights: Vector | None) -> Block:
    return Block(block.matrix.transformed(shifts, factors, weights).as_scipy())


def moments(n_rows: int, block: Block, weights: Vector | None, first: int) -> Answer:
    with counted_from(first):
        if weights is not None:
            return block.matrix.moments(np.array(weights))
        return tuple(moment * (block.matrix.n_rows / n_rows) for moment in block.matrix.moments(None))


def holds_any(columns: Index, block: Block, weights: Vector | None) -> bool:
    return block.matrix.holds_any(np.array(columns), weights)


def heaviest_row(columns: Index, block: Block, weights: Vector | None) -> tuple[float, Vector]:
    return 0 if weights is None else weights.max(), block.matrix.heaviest_row(columns, weights)


def moments_about(
    n_rows: int, centres: Vector, columns: Index, block: Block, weights: Vector | None
) -> Answer:
    own = np.full(block.matrix.n_rows, 1 / n_rows) if weights is None else weights
    return block.matrix.moments_about(centres, columns, own)

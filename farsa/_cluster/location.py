"""Puts X and the vectors that go with its rows on a cluster. See `farsa._data.location`."""

from contextlib import nullcontext
from functools import partial
from threading import Lock
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp
from dask.base import get_scheduler
from distributed import Client, futures_of

from .._data.frames import is_table
from .._data.inputs import as_matrix
from .._data.location import RowFunction
from .._data.matrix import require_table
from .._data.tables import all_numbers
from .matrix import ClusterMatrix
from .tasks import RowBlock, chunks_of, counted_from, first_rows, new_key, raise_first_error, results, start

# A worker connects its client when a task first asks. Until that is done, Dask raises in any other that asks.
CONNECTING = Lock()


def client_of(X: Any) -> Client | None:
    """The client that holds X, or else the one that Dask would compute it on, if there is one."""
    if isinstance(X, ClusterMatrix):
        return X.client
    return next((future.client for future in futures_of(X)), None) or current_client()


def current_client() -> Client | None:
    with CONNECTING:
        client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, Client) else None


def as_current(client: Client) -> Any:
    """A context in which Dask computes on `client`."""
    return nullcontext() if client is current_client() else client.as_current()


def as_array(collection: Any) -> Any:
    return collection.to_dask_array() if hasattr(collection, "to_dask_array") else collection


def require_numbers(outline: Any) -> None:
    """An array of a frame has no levels: those that are numbers would be taken as amounts."""
    if others := [name for name, kind in outline.dtypes.items() if kind.kind not in "biuf"]:
        raise TypeError(
            f"a Dask DataFrame on a cluster must hold numbers, but X has other types in {others}. For "
            "levels, use dask.dataframe.get_dummies, or pass X.compute()."
        )


def distribute(X: Any, vectors: dict[str, Any]) -> tuple[ClusterMatrix, list[Any]]:
    """X on the current client, and each named vector (or None) aligned with it. X may be there already."""
    if is_table(outline := getattr(X, "_meta", None)):
        require_numbers(outline)
    X, lazy = as_array(X), {name: as_array(v) for name, v in vectors.items() if dask.is_dask_collection(v)}
    if not isinstance(X, ClusterMatrix):
        if X.ndim != 2:
            require_table("X", X.shape)
        rows = [dask.delayed(join_columns)(*row) for row in X.to_delayed(optimize_graph=False)]
        # In one graph, and unfused, so that a source that X shares with its labels is read once.
        rows, lazy = dask.persist(rows, lazy, optimize_graph=False)
        X = ClusterMatrix(current_client(), [futures_of(row)[0] for row in rows])
        X.schema = all_numbers(outline) if is_table(outline) else None
    return X, [None if v is None else X.aligned(name, v) for name, v in (vectors | lazy).items()]


def map_chunks(function: RowFunction, vector: da.Array, dtype: Any) -> da.Array:
    """`function(chunk, len(chunk))` for each chunk of an aligned vector: an array of the same shape."""
    meta: Any = np.empty((0,) * vector.ndim, dtype)
    mapped = vector.map_blocks(partial(on_chunk, function), meta=meta, name=new_key()).persist()
    raise_first_error(chunks_of(mapped))
    return mapped


def collect(function: RowFunction, vector: da.Array) -> Any:
    """The results of `function(chunk, len(chunk))`, end to end."""
    chunks, firsts = chunks_of(vector), first_rows(vector.chunks[0])
    found = start(chunks[0].client, partial(on_rows, function), chunks, firsts)
    return np.concatenate(results(found))


# What follows runs on the workers.


def on_rows(function: RowFunction, chunk: Any, first: int) -> Any:
    with counted_from(first):
        return function(chunk, len(chunk))


def on_chunk(function: RowFunction, chunk: Any, block_info: Any = None) -> Any:
    return on_rows(function, chunk, block_info[0]["array-location"][0][0])


def join_columns(*chunks: Any) -> RowBlock | tuple[int, int]:
    """A block, or just the shape of one without rows."""
    if np.shape(chunks[0])[0] == 0:
        return 0, sum(np.shape(chunk)[1] for chunk in chunks)
    chunks = tuple(c.to_scipy_sparse() if hasattr(c, "to_scipy_sparse") else c for c in chunks)  # of pydata
    if len(chunks) == 1:
        return RowBlock(chunks[0])
    checked = [as_matrix(chunk).as_scipy() for chunk in chunks if chunk.shape[1]]
    if any(map(sp.issparse, checked)):
        return RowBlock(sp.hstack([sp.csr_array(chunk) for chunk in checked], format="csr"))
    return RowBlock(np.hstack(checked))

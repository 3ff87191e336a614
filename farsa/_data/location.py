"""Where the rows are: all in this process, or all on a Dask cluster."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, Protocol, TypeVar, cast

from .._common.checks import is_dask, is_dask_frame, require_plain
from .inputs import as_matrix
from .matrix import BaseMatrix
from .together import together

Method = TypeVar("Method", bound=Callable[..., Any])
#: Takes some rows of a vector, and their number.
RowFunction = Callable[[Any, int], Any]


class Cluster(Protocol):
    """What the module `farsa._cluster.location` does."""

    def client_of(self, X: Any) -> Any: ...
    def as_current(self, client: Any) -> Any: ...
    def distribute(self, X: Any, vectors: dict[str, Any]) -> tuple[BaseMatrix, list[Any]]: ...
    def map_chunks(self, function: RowFunction, vector: Any, dtype: Any) -> Any: ...
    def collect(self, function: RowFunction, vector: Any) -> Any: ...


#: Loads it, and with it Dask. `farsa._cluster` sets this, since it lies above this layer.
cluster: Callable[[], Cluster] = cast(Any, None)


def client_of(X: Any) -> Any:
    """The distributed client that holds a Dask array or DataFrame, or would compute it; or else None."""
    if "distributed" not in sys.modules or (isinstance(X, BaseMatrix) and X.is_local):
        return None
    may_be_distributed = isinstance(X, BaseMatrix) or is_dask(X) or is_dask_frame(X)
    return cluster().client_of(X) if may_be_distributed else None


def on_cluster(X: Any) -> bool:
    return client_of(X) is not None


def with_client_of_x(method: Method) -> Method:
    """Run `method(self, X, ...)` with the client that holds X as Dask's current one."""

    @wraps(method)
    def wrapper(self: Any, X: Any, *arguments: Any, **keywords: Any) -> Any:
        if (client := client_of(X)) is None:
            return method(self, X, *arguments, **keywords)
        with cluster().as_current(client):
            return method(self, X, *arguments, **keywords)

    return cast(Method, wrapper)


def in_one_place(X: Any, vectors: dict[str, Any], *, may_stay: bool) -> tuple[Any, list[Any]]:
    """X and the vectors, computed together if they are Dask's. They `may_stay` on a cluster that has X."""
    if "dask" not in sys.modules:
        return X, list(vectors.values())
    X, *others = together({"X": X} | vectors, keep_remote=may_stay and on_cluster(X)).values()
    return X, others


def with_rows(X: Any, **vectors: Any) -> tuple[BaseMatrix, list[Any]]:
    """X as a matrix, and the vectors, not yet checked, in the same place."""
    for name, vector in vectors.items():
        if vector is not None:
            require_plain(name, vector, may_have_nulls=True)
    X, others = in_one_place(X, vectors, may_stay=True)
    if on_cluster(X):
        return cluster().distribute(X, dict(zip(vectors, others, strict=True)))
    return as_matrix(X), others


def by_rows(function: RowFunction, vector: Any, n_rows: int, dtype: Any = float) -> Any:
    """`function(vector, n_rows)`, which treats each row by itself, wherever the rows are."""
    if not is_dask(vector):
        return function(vector, n_rows)
    return cluster().map_chunks(function, vector[:, 0] if vector.shape[1:] == (1,) else vector, dtype)

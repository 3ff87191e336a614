"""Where the rows are: all in this process, or all on a Dask cluster."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, Protocol, TypeVar, cast

from .._common.checks import gathered, is_dask, require_unmasked
from .inputs import as_matrix
from .matrix import BaseMatrix, Matrix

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
    if "distributed" not in sys.modules or isinstance(X, Matrix):
        return None
    may_be_distributed = isinstance(X, BaseMatrix) or is_dask(X) or hasattr(type(X), "to_dask_array")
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


def with_rows(X: Any, **vectors: Any) -> tuple[BaseMatrix, list[Any]]:
    """X as a matrix, and the vectors, not yet checked, in the same place."""
    for name, vector in vectors.items():
        if vector is not None:
            require_unmasked(name, vector)
    if "dask.array" not in sys.modules:
        return as_matrix(X), list(vectors.values())
    if on_cluster(X):
        return cluster().distribute(X, vectors)
    return as_matrix(X), [gathered(vector) for vector in vectors.values()]


def by_rows(function: RowFunction, vector: Any, n_rows: int, dtype: Any = float) -> Any:
    """`function(vector, n_rows)`, which treats each row by itself, wherever the rows are."""
    if not is_dask(vector):
        return function(vector, n_rows)
    return cluster().map_chunks(function, vector[:, 0] if vector.shape[1:] == (1,) else vector, dtype)

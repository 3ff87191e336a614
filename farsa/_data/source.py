"""Data in a format that the kernels do not read. A subclass gives two methods, and all else follows."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.checks import Index, Vector
from .._kernels.storage import Storage
from .._tuning import L2_ENTRIES
from .matrix import BaseMatrix, Matrix, require_table


class Source(BaseMatrix):
    """`given` is the user's own object, which a pickle holds. Copies have `dtype`, which must be exact."""

    def __init__(self, given: Any, shape: tuple[int, int], dtype: type = np.float64) -> None:
        require_table("X", shape)
        self.given, self.dtype, self.sparse = given, np.dtype(dtype), False
        self.n_rows, self.n_cols = self.shape = shape
        self.entries = self.n_rows * self.n_cols

    @abstractmethod
    def transposed_product(self, r: Vector, columns: Index, n_threads: int) -> Vector:
        """X[:, columns].T @ r in float64, where r is a vector, or has a column for each lane."""

    @abstractmethod
    def copy_columns(self, columns: Index, out: NDArray[Any], n_threads: int) -> None:
        """out[:] = X[:, columns], where `out` is by columns."""

    def panel(self, columns: Index | None, centres: Vector | None, intercept: bool, n_threads: int) -> Any:
        return SourcePanel(
            self, np.arange(self.n_cols) if columns is None else columns, centres, intercept, n_threads
        )

    def copy_into(self, columns: Index, target: Storage, first: int, n_threads: int) -> None:
        out = target.values[first * self.n_rows : (first + len(columns)) * self.n_rows]
        self.copy_columns(columns, out.reshape(len(columns), self.n_rows).T, n_threads)

    def take_columns(self, columns: Index, n_threads: int = 1) -> Matrix:
        self.copy_columns(columns, out := np.empty((self.n_rows, len(columns)), self.dtype, "F"), n_threads)
        return Matrix(Storage(out, None, None, out.shape, False))

    def _chunks(self, columns: Index) -> Iterator[tuple[slice, Matrix, Index]]:
        """For each part of the columns: where it lies among them, its copy, and all columns of that."""
        step = 2 * L2_ENTRIES // self.n_rows + 1
        for part in (slice(first, first + step) for first in range(0, len(columns), step)):
            yield part, (copy := self.take_columns(columns[part])), np.arange(copy.n_cols)

    def counts(self, columns: Index) -> Index:
        return np.full(len(columns), self.n_rows)

    def as_scipy(self) -> Any:
        return self.take_columns(np.arange(self.n_cols)).as_scipy()

    def product(self, x: Vector) -> Vector:
        used, total = np.flatnonzero(x.reshape(len(x), -1).any(axis=1)), np.zeros((self.n_rows, *x.shape[1:]))
        return sum((copy.product(x[used[part]]) for part, copy, _ in self._chunks(used)), total)

    def moments(self, weights: Vector | None) -> tuple[Vector, Vector]:
        return tuple(
            np.hstack([copy.moments(weights) for _, copy, _ in self._chunks(np.arange(self.n_cols))])
        )

    def holds_any(self, columns: Index, weights: Vector | None) -> bool:
        return any(copy.holds_any(own, weights) for _, copy, own in self._chunks(columns))

    def heaviest_row(self, columns: Index, weights: Vector | None) -> Vector:
        return np.hstack([copy.heaviest_row(own, weights) for _, copy, own in self._chunks(columns)])

    def each_column(self, columns: Index) -> Iterator[Vector]:
        return (column for _, copy, own in self._chunks(columns) for column in copy.each_column(own))

    def transformed(self, shifts: Vector, factors: Vector, weights: Vector | None) -> Matrix:
        return self.take_columns(np.arange(self.n_cols)).transformed(shifts, factors, weights)


class SourcePanel:
    """Some columns of a source where they lie, as a `Panel` would have them. It gives only A'r."""

    storage = None

    def __init__(
        self, source: Source, columns: Index, centres: Vector | None, intercept: bool, n_threads: int
    ):
        self.source, self.columns, self.centres, self.n_threads = source, columns, centres, n_threads
        self.intercept, self.size, self.entries = intercept, len(columns) + intercept, source.count(columns)

    def transposed_product(self, r: Vector, out: Vector | None = None) -> Vector:
        out, count = np.empty((self.size, *r.shape[1:])) if out is None else out, len(self.columns)
        out[:count] = self.source.transposed_product(r, self.columns, self.n_threads)
        out[count:] = total = r.sum(axis=0)
        if self.centres is not None:
            out[:count] -= np.multiply.outer(self.centres, total)
        return out

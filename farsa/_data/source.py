"""Data in a format that is read in place. A subclass gives some of its columns, and all else follows."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._common.checks import Index, Vector
from .._kernels.coded import decode
from .._kernels.panel import Panel
from .._kernels.storage import Storage
from .._tuning import CHECKED_WORK, CODED_ENTRY, L2_ENTRIES, LOSS_ROW
from .coded import Coded
from .matrix import BaseMatrix, Matrix, require_table, uniform


class Source(BaseMatrix):
    """`given` is the user's own object, which a pickle holds. Its entries are finite."""

    dtype, sparse = np.dtype(float), False

    def __init__(self, given: Any, shape: tuple[int, int]) -> None:
        require_table("X", shape)
        self.given, (self.n_rows, self.n_cols), self.shape = given, shape, shape
        self.entries = self.n_rows * self.n_cols

    @abstractmethod
    def coded(self, columns: Index, *, to_keep: bool) -> Coded:
        """Some columns, which rise. Those `to_keep` will be read again and again."""

    def parts(self, count: int, entries: float = 10 * CHECKED_WORK) -> list[slice]:
        """Of so many columns. By default, Ctrl-C need not wait long for one, and its copy is small."""
        step = int(entries / self.n_rows) + 1
        return [slice(first, first + step) for first in range(0, max(count, 1), step)]

    def panels(self, columns: Index, n_threads: int = 1) -> Iterator[tuple[slice, Panel]]:
        """For one reading. Each comes with its place among the `columns`."""
        for part in self.parts(len(columns)):
            yield part, self.coded(columns[part], to_keep=False).panel(self.n_rows, n_threads)

    def transposed_product(self, r: Vector, columns: Index, n_threads: int) -> Vector:
        """X[:, columns].T @ r, where r is a vector, or has a column for each lane."""
        return np.concatenate([panel.transposed_product(r) for _, panel in self.panels(columns, n_threads)])

    def product(self, x: Vector) -> Vector:
        table = x.reshape(len(x), -1)
        used, total = np.flatnonzero(table.any(axis=1)), np.zeros((table.shape[1], self.n_rows))
        for part, panel in self.panels(used):
            total += [panel.product(column.copy()) for column in table[used[part]].T]
        return total[0] if x.ndim == 1 else total.T

    def moments(self, weights: Vector | None) -> tuple[Vector, Vector]:
        weights = uniform(self.n_rows) if weights is None else weights
        return tuple(np.hstack([panel.moments(weights) for _, panel in self.panels(np.arange(self.n_cols))]))

    def pass_cost(self, entries: float, n_outputs: int = 1) -> float:
        return entries * CODED_ENTRY + n_outputs * self.n_rows * LOSS_ROW

    def panel(self, columns: Index | None, centres: Vector | None, intercept: bool, n_threads: int) -> Any:
        columns = np.arange(self.n_cols) if columns is None else columns
        return SourcePanel(self, columns, centres, intercept, n_threads)

    def copy_into(self, columns: Index, target: Storage, first: int, n_threads: int) -> None:
        """As `Matrix.copy_into`."""
        for part, panel in self.panels(columns):
            decode(panel.storage, target.values[(first + part.start) * self.n_rows :])

    def take_columns(self, columns: Index, n_threads: int = 1) -> Matrix:
        """As floats."""
        copy = Storage(np.empty(self.n_rows * len(columns)), None, None, (self.n_rows, len(columns)), False)
        self.copy_into(columns, copy, 0, n_threads)
        return Matrix(copy)

    def _copies(self, columns: Index) -> Iterator[tuple[Matrix, Index]]:
        """Small ones, each with all of its columns."""
        for part in self.parts(len(columns), 2 * L2_ENTRIES):
            yield (copy := self.take_columns(columns[part])), np.arange(copy.n_cols)

    def counts(self, columns: Index) -> Index:
        return np.full(len(columns), self.n_rows)

    def as_scipy(self) -> Any:
        return self.take_columns(np.arange(self.n_cols)).as_scipy()

    def holds_any(self, columns: Index, weights: Vector | None) -> bool:
        return any(copy.holds_any(own, weights) for copy, own in self._copies(columns))

    def heaviest_row(self, columns: Index, weights: Vector | None) -> Vector:
        return np.hstack([copy.heaviest_row(own, weights) for copy, own in self._copies(columns)])

    def each_column(self, columns: Index) -> Iterator[Vector]:
        return (column for copy, own in self._copies(columns) for column in copy.each_column(own))

    def transformed(self, shifts: Vector, factors: Vector, weights: Vector | None) -> "Source":
        return Transformed(self, shifts, factors)


class Transformed(Source):
    def __init__(self, source: Source, shifts: Vector, factors: Vector) -> None:
        super().__init__(None, source.shape)
        self.source, self.shifts, self.factors = source, shifts, factors

    def coded(self, columns: Index, *, to_keep: bool) -> Coded:
        coded = self.source.coded(columns, to_keep=to_keep)
        return coded.transformed(self.shifts[columns], self.factors[columns])

    def transposed_product(self, r: Vector, columns: Index, n_threads: int) -> Vector:
        products = self.source.transposed_product(r, columns, n_threads)
        changed = (self.shifts[columns] != 0) | (self.factors[columns] != 1)
        products[changed] = super().transposed_product(r, columns[changed], n_threads)
        return products


class SourcePanel:
    """Some columns of a source where they lie, as a `Panel` would have them. It gives only A'r."""

    storage = None

    def __init__(
        self, source: Source, columns: Index, centres: Vector | None, intercept: bool, n_threads: int
    ):
        self.source, self.columns, self.centres, self.n_threads = source, columns, centres, n_threads
        self.intercept, self.size, self.entries = intercept, len(columns) + intercept, source.count(columns)
        self.n_rows = source.n_rows

    def transposed_product(self, r: Vector, out: Vector | None = None) -> Vector:
        out, count = np.empty((self.size, *r.shape[1:])) if out is None else out, len(self.columns)
        out[:count] = self.source.transposed_product(r, self.columns, self.n_threads)
        out[count:] = total = r.sum(axis=0)
        if self.centres is not None:
            out[:count] -= np.multiply.outer(self.centres, total)
        return out

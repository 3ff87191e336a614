"""Data matrices: dense or sparse, by rows or by columns, read in place wherever that is possible."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._common.checks import Index, Vector, require_finite
from .._common.lazy import lazy
from .._kernels.panel import Panel
from .._kernels.storage import Storage, extremes, largest
from .._kernels.transposition import cross_counts, transpose
from .._tuning import DENSE_ENTRY, L2_ENTRIES, LOSS_ROW, SPARSE_ENTRY
from .schema import Schema
from .storage import dense_storage, sparse_storage

# A row with no more than this share of the weight does not count.
NEGLIGIBLE_WEIGHT = 1e-100
# The squares of larger entries leave too little room for sums.
LARGEST = 1e140


def require_table(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(f"{name} must be two-dimensional, but has shape {shape}")
    if 0 in shape:
        raise ValueError(f"{name} has no {'columns' if shape[0] else 'rows'}: its shape is {shape}")


def uniform(count: int) -> Vector:
    """Equal weights that sum to 1."""
    weights = np.empty(count)
    weights.fill(1 / count)
    return weights


class BaseMatrix(ABC):
    """A matrix, wherever its rows are. Row `weights` sum to 1, and None stands for equal ones."""

    shape: tuple[int, int]
    n_rows: int
    n_cols: int
    sparse: bool
    entries: int  # those stored
    dtype: np.dtype[Any]
    is_local, by_rows = True, False
    n_factors = 0  # the categorical columns that are kept as codes
    schema: Schema | None = None  # of the table that it was read from

    @abstractmethod
    def counts(self, columns: Index) -> Index:
        """The number of entries stored in each of `columns`, of a sparse matrix."""

    @property
    def has_many_columns(self) -> bool:
        return self.sparse and self.n_cols > L2_ENTRIES

    def count(self, columns: Index) -> int:
        """The entries that a pass over `columns` has to read, if they are stored by columns."""
        return int(self.counts(columns).sum()) if self.sparse else self.n_rows * len(columns)

    def pass_cost(self, entries: float, n_outputs: int = 1) -> float:
        """The nanoseconds of an evaluation that reads so many entries."""
        return entries * (SPARSE_ENTRY if self.sparse else DENSE_ENTRY) + n_outputs * self.n_rows * LOSS_ROW

    def fitted(self, weights: Vector | None) -> Any:
        """As a model of the rows with these weights is to see it."""
        return self

    @abstractmethod
    def as_scipy(self) -> Any:
        """A NumPy array or a SciPy sparse matrix in this process."""

    @abstractmethod
    def product(self, x: Vector) -> Vector:
        """X @ x in this process, for a vector or a matrix x. Raises if X is not finite."""

    @abstractmethod
    def moments(self, weights: Vector | None) -> tuple[Vector, Vector]:
        """Each column's mean and mean square. Raises if an entry is not finite, or is too large."""

    @abstractmethod
    def holds_any(self, columns: Index, weights: Vector | None) -> bool:
        """Whether `columns` have an entry that is not 0, in a row that counts."""

    @abstractmethod
    def heaviest_row(self, columns: Index, weights: Vector | None) -> Vector:
        """The entries in `columns` of a row of the greatest weight."""

    def each_column(self, columns: Index) -> Iterator[Vector]:
        """As a new, dense vector."""
        raise NotImplementedError

    def moments_about(self, centres: Vector, columns: Index, weights: Vector | None) -> tuple[Vector, Vector]:
        """The `moments` of some columns less their `centres`. It is slow, but nothing cancels."""
        moments, weights = np.empty((2, len(columns))), uniform(self.n_rows) if weights is None else weights
        for place, column in enumerate(self.each_column(columns)):
            column -= centres[place]
            moments[:, place] = (weights * column).sum(), (weights * column * column).sum()
        return moments[0], moments[1]

    @abstractmethod
    def transformed(self, shifts: Vector, factors: Vector, weights: Vector | None) -> Any:
        """A copy of (X - shifts) * factors. Only a column without gaps may have a shift.

        Rows that do not count become 0, since a factor could make them overflow.
        """

    def variances(self, weights: Vector | None, means: Vector, squares: Vector) -> Vector:
        """Each column's variance, given its `moments`. That of a constant column is exactly 0."""
        variances = squares - means * means
        spoiled = np.flatnonzero(variances < 1e-6 * squares)  # The subtraction has lost too many digits.
        if len(spoiled):
            means, squares = self.moments_about(self.heaviest_row(spoiled, weights), spoiled, weights)
            variances[spoiled] = np.maximum(squares - means * means, 0)
        return variances


class Matrix(BaseMatrix):
    """A checked matrix in this process. It never changes, so solves can share it."""

    def __init__(self, storage: Storage) -> None:
        self.storage = storage
        self.n_rows, self.n_cols = self.shape = storage.shape
        self.sparse = storage.indices is not None
        self.entries, self.dtype, self.by_rows = storage.values.size, storage.values.dtype, storage.by_rows
        self._row_block_counts: Index | None = None

    def row_block_counts(self, n_threads: int = 1) -> Index | None:
        """For CSR, `cross_counts`. The first call does the work; its split of the rows serves later ones."""
        if self._row_block_counts is None and self.sparse and self.storage.by_rows:
            self._row_block_counts = cross_counts(self.storage, n_threads)
        return self._row_block_counts

    def counts(self, columns: Index) -> Index:
        starts = self.storage.starts
        assert starts is not None
        if (by_blocks := self.row_block_counts()) is not None:
            return by_blocks.take(columns, axis=1).sum(axis=0, dtype=np.int64)
        return starts[columns + 1] - starts[columns]

    def panel(self, columns: Index | None, centres: Vector | None, intercept: bool, n_threads: int) -> Panel:
        """Some columns (rising; None for all) where they are. The arguments are those of `Panel`."""
        entries = self.entries if columns is None or self.storage.by_rows else self.count(columns)
        return Panel(self.storage, columns, centres, intercept, entries, n_threads)

    def copy_into(self, columns: Index, target: Storage, first: int, n_threads: int) -> None:
        """Some columns of a matrix by rows become those of `target`, from its column `first` on."""
        transpose(self.storage, columns, self.row_block_counts(n_threads), target, first, n_threads)

    @property
    def without_codes(self) -> "Matrix":
        return self

    def as_scipy(self) -> Any:
        """It shares the buffers."""
        s = self.storage
        if not self.sparse:
            return s.values.reshape(s.shape, order="C" if s.by_rows else "F")
        return (sp.csr_array if s.by_rows else sp.csc_array)((s.values, s.indices, s.starts), shape=s.shape)

    def product(self, x: Vector) -> Vector:
        self._require_moderate(0.0)
        panel = self.panel(None, None, False, 1)
        products = [panel.product(np.ascontiguousarray(column)) for column in np.atleast_2d(x.T)]
        return products[0] if x.ndim == 1 else np.array(products).T

    def take_rows(self, rows: Index) -> "Matrix":
        """A copy of some rows, which must rise, in the same layout."""
        X = self.as_scipy()
        if self.sparse:
            return Matrix(sparse_storage(X[rows], "X"))
        X = X.take(rows, 0) if self.by_rows else X.T.take(rows, 1).T
        return Matrix(Storage(X, None, None, X.shape, self.by_rows))

    def densified(self) -> "Matrix":
        return Matrix(dense_storage(self.as_scipy().toarray())) if self.sparse else self

    def take_columns(self, columns: Index, n_threads: int) -> "Matrix":
        """A copy of some columns of a sparse matrix, which must rise, as CSC."""
        s, shape = self.storage, (self.n_rows, len(columns))
        assert s.indices is not None
        if not s.by_rows:
            return Matrix(sparse_storage(self.as_scipy()[:, columns], "X"))
        self.row_block_counts(n_threads)
        entries, kind = self.count(columns), s.indices.dtype
        parts = np.empty(entries, s.values.dtype), np.empty(entries, kind), np.zeros(len(columns) + 1, kind)
        self.copy_into(columns, copy := Storage(*parts, shape, False), 0, n_threads)
        return Matrix(copy)

    def transformed(self, shifts: Vector, factors: Vector, weights: Vector | None) -> "Matrix":
        s = self.storage
        counts = np.ones(self.n_rows, bool) if weights is None else weights > NEGLIGIBLE_WEIGHT
        if s.starts is None:
            X = self.as_scipy() - shifts
            X[~counts] = 0
            X *= factors
            return Matrix(dense_storage(X))
        lines = np.arange(len(s.starts) - 1).repeat(np.diff(s.starts))
        rows, columns = (lines, s.indices) if s.by_rows else (s.indices, lines)
        values = (s.values - shifts[columns]) * counts[rows] * factors[columns]
        return Matrix(Storage(values, s.indices, s.starts, s.shape, s.by_rows))

    def moments(self, weights: Vector | None) -> tuple[Vector, Vector]:
        panel = self.panel(None, None, False, 1)
        sums, squares = panel.moments(weights)
        greatest = extremes(squares)[1]
        if greatest > LARGEST**2 or weights is not None:  # A row of weight 0 may be skipped.
            self._require_moderate(greatest)
        return sums, squares

    @lazy
    def largest(self) -> float:
        """The size of the largest entry, or NaN. `moments` does not raise if it is below LARGEST."""
        return largest(self.storage.values)

    def _require_moderate(self, greatest: float) -> None:
        values = self.storage.values
        if not self.largest < np.inf:
            if not self.sparse:
                require_finite("X", values)
            raise ValueError(f"X contains {'NaN' if np.isnan(values).any() else 'inf'}")
        if greatest > LARGEST**2:
            raise ValueError("X has a column with entries above 1e140 in size; rescale it")

    def holds_any(self, columns: Index, weights: Vector | None) -> bool:
        if not self.count(columns):
            return False
        # Columns that are not empty cancel in this sum only by accident.
        panel = self.panel(columns, None, False, 1)
        sums = panel.product(np.sqrt(np.arange(2.0, len(columns) + 2)))
        return bool((sums if weights is None else sums[weights > NEGLIGIBLE_WEIGHT]).any())

    def heaviest_row(self, columns: Index, weights: Vector | None) -> Vector:
        row = self.as_scipy()[[0 if weights is None else weights.argmax()]]
        return (row.toarray() if self.sparse else row)[0, columns].astype(float)

    def each_column(self, columns: Index) -> Iterator[Vector]:
        X = self.as_scipy()
        if self.sparse:
            X, columns = X[:, columns].tocsc(), np.arange(len(columns))
        return ((X[:, [j]].toarray().ravel() if self.sparse else X[:, j]).astype(float) for j in columns)

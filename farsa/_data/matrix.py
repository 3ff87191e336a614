"""Data matrices: dense or sparse, by rows or by columns, read in place wherever that is possible."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._common.checks import Index, Vector, gathered, is_operator, real_array, require_finite
from .._common.process import thread_count
from .._kernels.packing import cross_counts, take_rows, transpose
from .._kernels.products import View
from .._kernels.storage import Storage, check_indices, extremes
from .frames import from_frame

# Columns of a matrix by rows are copied out if they hold at most this share of its entries.
PACKED_SHARE = 0.3
# A tall dense matrix this small is copied into columns: that costs less than its short rows would.
SMALL_BYTES = 16_000_000
# A row with no more than this share of the weight does not count.
NEGLIGIBLE_WEIGHT = 1e-100


class CorruptMatrix(ValueError):
    """A sparse matrix whose indices cannot be followed."""


def as_matrix(X: Any, name: str = "X") -> "Matrix":
    """Check the shape and the structure of X. `Matrix.moments` finds values that are not finite."""
    if not isinstance(X, np.ndarray):
        if sp.issparse(X := from_frame(gathered(X), name)):
            require_table(name, X.shape)
            return Matrix(sparse_storage(X, name))
        if is_operator(X):
            raise TypeError(f"{name} is a linear operator; only LeastSquares and Quadratic take one")
    X = real_array(name, X, keep_single=True)
    require_table(name, X.shape)
    return Matrix(dense_storage(X))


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


def dense_storage(X: NDArray[Any]) -> Storage:
    if X.nbytes <= SMALL_BYTES and X.shape[0] > X.shape[1]:
        X = np.asfortranarray(X)
    if X.flags.f_contiguous:
        return Storage(X, None, None, X.shape[0], X.shape[1], False)
    return Storage(np.ascontiguousarray(X), None, None, X.shape[0], X.shape[1], True)


def sparse_storage(X: Any, name: str) -> Storage:
    """Compressed rows or columns with rising indices. SciPy's routines never see an index out of range."""
    if X.format not in ("csr", "csc"):
        X = compressed(X, name)
    by_rows = X.format == "csr"
    starts, n_lines = X.indptr, X.shape[0 if by_rows else 1]
    if starts.shape != (n_lines + 1,) or starts[0] != 0 or (starts[1:] < starts[:-1]).any():
        raise CorruptMatrix(
            f"{name} is a corrupt sparse matrix: indptr must rise from 0, in {n_lines + 1} entries"
        )
    if starts[-1] > min(len(X.indices), len(X.data)):
        raise CorruptMatrix(f"{name} is a corrupt sparse matrix: indptr points past the end of its data")
    narrow = X.indices.dtype == np.int32 and max(starts[-1], *X.shape) < 2**31
    indices, starts = (
        np.require(a, np.int32 if narrow else np.int64, ("C", "A")) for a in (X.indices, starts)
    )
    values = np.ascontiguousarray(real_array(name, X.data, keep_single=True))
    storage = Storage(values[: starts[-1]], indices[: starts[-1]], starts, X.shape[0], X.shape[1], by_rows)
    in_range, rising = check_indices(storage, thread_count(None, len(values)))
    if not in_range:
        raise CorruptMatrix(
            f"{name} is a corrupt sparse matrix: an index is out of range for the shape {X.shape}"
        )
    if rising:
        return storage
    # Duplicates add up in the matrix's own type, as they do in its toarray().
    X = type(X)((X.data, indices, starts), shape=X.shape, copy=True)
    X.sum_duplicates()
    return sparse_storage(X, name)


def compressed(X: Any, name: str) -> Any:
    """CSR from any other format, by way of constructors that check the indices."""
    try:
        if X.format == "bsr":
            X = X.copy()
            X.check_format(full_check=True)
        entries = X.tocoo()
        return sp.coo_matrix((entries.data, (entries.row, entries.col)), shape=X.shape).tocsr()
    except ValueError as error:
        raise CorruptMatrix(f"{name} is a corrupt sparse matrix: {error}") from None


class BaseMatrix(ABC):
    """A matrix, wherever its rows are. Row `weights` sum to 1, and None stands for equal ones."""

    shape: tuple[int, int]
    n_rows: int
    n_cols: int
    sparse: bool
    entries: int  # those stored

    @abstractmethod
    def counts(self, columns: Index) -> Index:
        """The number of entries stored in each of `columns`, of a sparse matrix."""

    def count(self, columns: Index) -> int:
        return int(self.counts(columns).sum()) if self.sparse else self.n_rows * len(columns)

    @abstractmethod
    def as_scipy(self) -> Any:
        """A NumPy array or a SciPy sparse matrix in this process."""

    @abstractmethod
    def moments(self, weights: Vector | None) -> tuple[Vector, Vector]:
        """Each column's mean and mean square. Raises if an entry is not finite, or is too large."""

    @abstractmethod
    def holds_any(self, columns: Index, weights: Vector | None) -> bool:
        """Whether `columns` have an entry that is not 0, in a row that counts."""

    @abstractmethod
    def heaviest_row(self, columns: Index, weights: Vector | None) -> Vector:
        """The entries in `columns` of a row of the greatest weight."""

    @abstractmethod
    def moments_about(self, centres: Vector, columns: Index, weights: Vector | None) -> tuple[Vector, Vector]:
        """The `moments` of some columns less their `centres`. It is slow, but nothing cancels."""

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
        self.entries = storage.values.size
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
            return by_blocks.take(columns, axis=1).sum(axis=0)
        return starts[columns + 1] - starts[columns]

    def as_scipy(self) -> Any:
        """It shares the buffers."""
        s = self.storage
        if not self.sparse:
            return s.values.reshape(s.shape, order="C" if s.by_rows else "F")
        return (sp.csr_matrix if s.by_rows else sp.csc_matrix)((s.values, s.indices, s.starts), shape=s.shape)

    def take_rows(self, rows: Index, n_threads: int) -> "Matrix":
        """A copy of some rows, which must rise."""
        return Matrix(take_rows(self.storage, rows, n_threads))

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
        return Matrix(Storage(values, s.indices, s.starts, *s.shape, s.by_rows))

    def moments(self, weights: Vector | None) -> tuple[Vector, Vector]:
        view = View(self.storage, None, None, False, self.entries, thread_count(None, self.entries))
        sums, squares = view.moments(uniform(self.n_rows) if weights is None else weights)
        greatest = extremes(squares)[1]
        if greatest > 1e280 or weights is not None:  # A row of weight 0 may have been skipped.
            self._require_moderate(greatest)
        return sums, squares

    def _require_moderate(self, greatest: float) -> None:
        values = self.storage.values
        if values.size and not -np.inf < values.min() <= values.max() < np.inf:
            if not self.sparse:
                require_finite("X", values)
            raise ValueError(f"X contains {'NaN' if np.isnan(values).any() else 'inf'}")
        if greatest > 1e280:
            raise ValueError("X has a column with entries above 1e140 in size; rescale it")

    def holds_any(self, columns: Index, weights: Vector | None) -> bool:
        self.row_block_counts(thread_count(None, self.entries))
        if not self.count(columns):
            return False
        # Columns that are not empty cancel in this sum only by accident.
        sums = Columns(self, 1).view(columns).product(np.sqrt(np.arange(2.0, len(columns) + 2)))
        return bool((sums if weights is None else sums[weights > NEGLIGIBLE_WEIGHT]).any())

    def heaviest_row(self, columns: Index, weights: Vector | None) -> Vector:
        row = self.as_scipy()[[0 if weights is None else weights.argmax()]]
        return (row.toarray() if self.sparse else row)[0, columns].astype(float)

    def moments_about(self, centres: Vector, columns: Index, weights: Vector | None) -> tuple[Vector, Vector]:
        X, moments = self.as_scipy(), np.empty((2, len(columns)))
        if self.sparse:
            X, columns = X[:, columns].tocsc(), np.arange(len(columns))
        weights = uniform(self.n_rows) if weights is None else weights
        for place, (j, centre) in enumerate(zip(columns, centres, strict=True)):
            column = (X[:, [j]].toarray().ravel() if self.sparse else X[:, j]).astype(float) - centre
            moments[:, place] = (weights * column).sum(), (weights * column * column).sum()
        return moments[0], moments[1]


class Columns:
    """One solve's views of a matrix. Columns that are copied out of rows are kept for later views."""

    def __init__(
        self, matrix: Matrix, n_threads: int, centres: Vector | None = None, intercept: bool = False
    ) -> None:
        self.matrix, self.centres, self.intercept, self.n_threads = matrix, centres, intercept, n_threads
        self.all = View(matrix.storage, None, centres, intercept, matrix.entries, n_threads)
        self._packed: Storage | None = None

    def view(self, columns: Index | None, *, by_columns: bool = False) -> View:
        """A view of `columns` (rising; None for all), in whichever layout reads less, or `by_columns`."""
        matrix = self.matrix
        if columns is None:
            if not (by_columns and matrix.storage.by_rows):
                return self.all
            columns = np.arange(matrix.n_cols)
        centres = None if self.centres is None else self.centres[columns]
        matrix.row_block_counts(self.n_threads)
        entries = matrix.count(columns)
        if not matrix.storage.by_rows:
            return View(matrix.storage, columns, centres, self.intercept, entries, self.n_threads)
        if by_columns or entries <= PACKED_SHARE * matrix.entries or self._holds(columns):
            packed = self._pack(columns, entries)
            return View(packed, self._places[columns] - 1, centres, self.intercept, entries, self.n_threads)
        return View(matrix.storage, columns, centres, self.intercept, matrix.entries, self.n_threads)

    def _holds(self, columns: Index) -> bool:
        return self._packed is not None and bool(self._places[columns].all())

    def _pack(self, columns: Index, entries: int) -> Storage:
        """Add `columns` to the copy. When it is full, it starts again with only these."""
        matrix, source = self.matrix, self.matrix.storage
        new = columns if self._packed is None else columns[self._places[columns] == 0]
        if self._packed is None or self._entries + matrix.count(new) > self._packed.values.size:
            self._packed = None
            room = min(max(matrix.entries // 2, 3 * entries // 2), matrix.entries)
            indices = None if source.indices is None else np.empty(room, source.indices.dtype)
            starts = None if source.starts is None else np.zeros(matrix.n_cols + 1, source.starts.dtype)
            self._packed = Storage(np.empty(room, source.values.dtype), indices, starts, *source.shape, False)
            self._places: Index = np.zeros(matrix.n_cols, np.int64)  # 1 + a column's place in the copy, or 0
            self._count: int = 0
            self._entries: int = 0
            new = columns
        if len(new):
            transpose(source, new, matrix.row_block_counts(), self._packed, self._count, self.n_threads)
            self._places[new] = np.arange(self._count + 1, self._count + 1 + len(new))
            self._count += len(new)
            self._entries += matrix.count(new)
        return self._packed

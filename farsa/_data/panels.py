"""Views of some columns of a matrix, in the layout that is cheapest to read."""

from typing import Any

import numpy as np

from .._common.checks import Index, Vector
from .._kernels.panel import Panel
from .._kernels.storage import Storage
from .._kernels.transposition import transpose
from .matrix import Matrix

# Columns of a matrix by rows are copied out if they hold at most this share of its entries.
# The second is for a matrix that `has_many_columns`, whose rows scatter beyond the cache.
PACKED_SHARE, WIDE_PACKED_SHARE = 0.3, 0.8


class Panels:
    """One solve's views of a matrix. Columns that are copied out of rows are kept for later views."""

    def __init__(
        self, matrix: Matrix, n_threads: int, centres: Vector | None = None, intercept: bool = False
    ) -> None:
        self.matrix, self.centres, self.intercept, self.n_threads = matrix, centres, intercept, n_threads
        self.all = matrix.view(None, centres, intercept, n_threads)
        self._packed: Storage | None = None

    def view(self, columns: Index | None, *, by_columns: bool = False) -> Panel:
        """A view of `columns` (rising; None for all), in whichever layout reads less, or `by_columns`."""
        matrix = self.matrix
        if columns is None:
            if not (by_columns and matrix.storage.by_rows):
                return self.all
            columns = np.arange(matrix.n_cols)
        if matrix.storage.by_rows:
            matrix.row_block_counts(self.n_threads)
            entries = matrix.count(columns)
            share = WIDE_PACKED_SHARE if matrix.has_many_columns else PACKED_SHARE
            if by_columns or entries <= share * matrix.entries or self._holds(columns):
                return self._packed_view(columns, entries, matrix.storage.values.dtype)
        return matrix.view(columns, self._centres(columns), self.intercept, self.n_threads)

    def rounded(self, columns: Index | None) -> Panel:
        """A view by columns of a matrix by rows, in float32."""
        columns = np.arange(self.matrix.n_cols) if columns is None else columns
        return self._packed_view(columns, self.matrix.count(columns), np.dtype(np.float32))

    def drop_copy(self) -> None:
        self._packed = None

    def _centres(self, columns: Index) -> Vector | None:
        return None if self.centres is None else self.centres[columns]

    def _packed_view(self, columns: Index, entries: int, kind: np.dtype[Any]) -> Panel:
        if self._packed is not None and self._packed.values.dtype != kind:
            self._packed = None
        packed = self._pack(columns, entries, kind)
        places, centres = self._places[columns] - 1, self._centres(columns)
        return Panel(packed, places, centres, self.intercept, entries, self.n_threads)

    def _holds(self, columns: Index) -> bool:
        """Whether the copy has them exactly."""
        exact = self._packed is not None and self._packed.values.dtype == self.matrix.storage.values.dtype
        return exact and bool(self._places[columns].all())

    def _pack(self, columns: Index, entries: int, kind: np.dtype[Any]) -> Storage:
        """Add `columns` to the copy. When it is full, it starts again with only these."""
        matrix, source = self.matrix, self.matrix.storage
        new = columns if self._packed is None else columns[self._places[columns] == 0]
        if self._packed is None or self._entries + matrix.count(new) > self._packed.values.size:
            self._packed = None
            room = min(max(matrix.entries // 2, 3 * entries // 2), matrix.entries)
            indices = None if source.indices is None else np.empty(room, source.indices.dtype)
            starts = None if source.starts is None else np.zeros(matrix.n_cols + 1, source.starts.dtype)
            self._packed = Storage(np.empty(room, kind), indices, starts, source.shape, False)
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

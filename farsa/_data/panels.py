"""The panels of one solve: some columns of a matrix, in a layout that kernels read."""

from typing import Any

import numpy as np

from .._common.checks import Index, Vector
from .._kernels.coded import CODED
from .._kernels.panel import Panel
from .._kernels.storage import Storage
from .._tuning import PACKED_SHARE, WIDE_PACKED_SHARE
from .coded import Coded
from .matrix import Matrix


class Panels:
    """For a `Matrix` or a `Source`. Columns rise, and None stands for all. Copies are kept for reuse."""

    def __init__(
        self, matrix: Any, n_threads: int, centres: Vector | None = None, intercept: bool = False
    ) -> None:
        self.matrix, self.centres, self.intercept, self.n_threads = matrix, centres, intercept, n_threads
        self.all = matrix.panel(None, centres, intercept, n_threads)
        self.is_native = isinstance(matrix, Matrix)
        self._packed: Storage | None = None
        self._coded: Storage | None = None

    def view(self, columns: Index | None) -> Any:
        """The columns where they lie. Of a `Source`, that gives only transposed products."""
        if columns is None:
            return self.all
        return self.matrix.panel(columns, self._centres(columns), self.intercept, self.n_threads)

    def panel(self, columns: Index | None) -> Panel:
        """In whichever layout reads less."""
        if not self.is_native:
            return self._coded_panel(np.arange(self.matrix.n_cols) if columns is None else columns)
        if columns is not None and (matrix := self.matrix).by_rows:
            matrix.row_block_counts(self.n_threads)
            entries = matrix.count(columns)
            share = WIDE_PACKED_SHARE if matrix.has_many_columns else PACKED_SHARE
            if entries <= share * matrix.entries or self._holds(columns):
                return self._packed_panel(columns, matrix.dtype, entries)
        return self.view(columns)

    def for_lanes(self, columns: Index | None) -> Panel:
        """Sweeps in lanes, if they have no groups, also read coded columns."""
        return self.by_columns(columns) if self.is_native else self.panel(columns)

    def by_columns(self, columns: Index | None) -> Panel:
        """As dense or compressed columns of floats, which is what sweeps read."""
        if self.matrix.by_rows or not self.is_native:
            return self._packed_panel(columns, self.matrix.dtype)
        return self.matrix.without_codes.panel(
            columns, self._centres(columns), self.intercept, self.n_threads
        )

    def rounded(self, columns: Index | None) -> Panel:
        """The same for a matrix by rows, in float32."""
        return self._packed_panel(columns, np.dtype(np.float32))

    def drop_copy(self) -> None:
        self._packed = None

    def _centres(self, columns: Index | None) -> Vector | None:
        return self.centres if self.centres is None or columns is None else self.centres[columns]

    def _holds(self, columns: Index) -> bool:
        """Whether the copy has them exactly."""
        is_exact = self._packed is not None and self._packed.values.dtype == self.matrix.dtype
        return is_exact and bool(self._places[columns].all())

    def _coded_panel(self, columns: Index) -> Panel:
        """Add `columns` to those that are kept of a source. If most are of no more use, start again."""
        matrix, kept = self.matrix, self._coded
        if kept is None or np.count_nonzero(kept.values["address"]) > 2 * len(columns) + matrix.n_cols // 100:
            self._coded = kept = Coded(np.zeros(matrix.n_cols, CODED), []).storage(matrix.n_rows)
        new = columns[kept.values["address"][columns] == 0]
        for part in matrix.parts(len(new)) if len(new) else ():
            kept.values[new[part]], owners = matrix.coded(new[part], to_keep=True)
            kept.owners.extend(owners)
        return Panel(
            kept, columns, self._centres(columns), self.intercept, matrix.count(columns), self.n_threads
        )

    def _packed_panel(self, columns: Index | None, kind: np.dtype[Any], entries: int | None = None) -> Panel:
        """Add `columns` to the copy. When it is full, it starts again with only these."""
        matrix, packed = self.matrix, self._packed
        columns = np.arange(matrix.n_cols) if columns is None else columns
        entries = matrix.count(columns) if entries is None else entries
        new = columns if packed is None else columns[self._places[columns] == 0]
        if (
            packed is None
            or packed.values.dtype != kind
            or self._entries + matrix.count(new) > packed.values.size
        ):
            self._packed = packed = None
            # Pages that are not used cost nothing, but a system may refuse to promise very many.
            capacity = min(max(min(matrix.entries // 2, 2**28), 3 * entries // 2), matrix.entries)
            indices, starts = None, None
            if matrix.sparse:
                indices = np.empty(capacity, matrix.storage.indices.dtype)
                starts = np.zeros(matrix.n_cols + 1, indices.dtype)
            self._packed = packed = Storage(np.empty(capacity, kind), indices, starts, matrix.shape, False)
            self._places: Index = np.zeros(matrix.n_cols, np.int64)  # 1 + a column's place in the copy, or 0
            self._count: int = 0
            self._entries: int = 0
            new = columns
        if len(new):
            matrix.copy_into(new, packed, self._count, self.n_threads)
            self._places[new] = np.arange(self._count + 1, self._count + 1 + len(new))
            self._count, self._entries = self._count + len(new), self._entries + matrix.count(new)
        places = self._places[columns] - 1
        return Panel(packed, places, self._centres(columns), self.intercept, entries, self.n_threads)

"""A matrix of numeric columns and factors. A factor is kept as codes, and has a column for each level."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._common.checks import Index, Vector
from .._common.lazy import lazy
from .._kernels.levels import Levels
from .._kernels.panel import Panel
from .matrix import Matrix
from .storage import sparse_storage, with_short_indices


class Arrangement:
    """Where the columns stand. `widths` has each factor's number of levels, and -1 for a numeric column."""

    def __init__(self, widths: Index) -> None:
        is_factor = widths >= 0
        #: Factor f has the levels from starts[f] to starts[f + 1].
        self.starts = np.append(0, widths[is_factor].cumsum())
        #: For each column: its factor or -1, and its level or its place among the numeric columns.
        self.owners = np.where(is_factor, is_factor.cumsum() - 1, -1).repeat(abs(widths))
        self.is_level = self.owners >= 0
        self.places = np.where(self.is_level, self.is_level.cumsum(), (~self.is_level).cumsum()) - 1


class MixedMatrix(Matrix):
    """`numbers` is by columns, and `codes` has a row for each factor, as in `Levels`.

    It counts as sparse, since its columns differ in their numbers of entries. Its `storage` is the numbers'.
    """

    def __init__(self, numbers: Matrix, codes: NDArray[np.int32], arrangement: Arrangement) -> None:
        super().__init__(numbers.storage)
        self.numbers, self.codes, self.arrangement, self.n_factors = numbers, codes, arrangement, len(codes)
        self.n_rows, self.n_cols = self.shape = numbers.n_rows, len(arrangement.owners)
        self.sparse, self.entries = True, numbers.entries + codes.size

    @lazy
    def _counts(self) -> Index:
        is_level, numbers = self.arrangement.is_level, self.numbers
        counts = np.rint(self.n_rows * self.panel(None, None, False, 1).moments(None)[0] * is_level)
        counts[~is_level] = numbers.counts(np.arange(numbers.n_cols)) if numbers.sparse else self.n_rows
        return counts.astype(np.int64)

    def counts(self, columns: Index) -> Index:
        return self._counts[columns]

    def count(self, columns: Index) -> int:
        owners = self.arrangement.owners[columns]
        factors = np.count_nonzero(np.bincount(owners + 1)[1:])
        return self.numbers.count(self.arrangement.places[columns[owners < 0]]) + int(factors) * self.n_rows

    def pass_cost(self, entries: float, n_outputs: int = 1) -> float:
        return self.numbers.pass_cost(entries, n_outputs)

    def panel(self, columns: Index | None, centres: Vector | None, intercept: bool, n_threads: int) -> Panel:
        owners, places, entries = self.arrangement.owners, self.arrangement.places, self.entries
        if columns is not None:
            owners, places, entries = owners[columns], places[columns], self.count(columns)
        levels = Levels(self.codes, self.arrangement.starts, owners, places)
        has_levels = len(levels.lines) < len(owners)
        return Panel(
            self.storage, levels.lines, centres, intercept, entries, n_threads, levels if has_levels else None
        )

    def as_scipy(self) -> Any:
        """A copy, as CSC."""
        is_level, kind = self.arrangement.is_level, np.int32 if self.codes.size < 2**31 else np.int64
        parts = (
            np.ones(self.codes.size, self.dtype),
            self.codes.T.ravel(),
            np.arange(self.n_rows + 1, dtype=kind) * self.n_factors,
        )
        levels = sp.csr_array(parts, (self.n_rows, self.arrangement.starts[-1] + 1)).tocsc()
        both = sp.hstack([sp.csc_array(self.numbers.as_scipy()), levels], format="csc")
        return with_short_indices(both[:, self.arrangement.places + is_level * self.numbers.n_cols])

    @lazy
    def without_codes(self) -> Matrix:
        return Matrix(sparse_storage(self.as_scipy(), "X"))

    def take_rows(self, rows: Index) -> "MixedMatrix":
        return MixedMatrix(self.numbers.take_rows(rows), self.codes.take(rows, axis=1), self.arrangement)

    def densified(self) -> "MixedMatrix":
        return self

    def transformed(self, shifts: Vector, factors: Vector, weights: Vector | None) -> Matrix:
        """A level has a factor only if no row of it counts, and a shift only if all rows have it."""
        is_level = self.arrangement.is_level
        if shifts[is_level].any():
            return self.without_codes.transformed(shifts, factors, weights)
        numbers = self.numbers.transformed(shifts[~is_level], factors[~is_level], weights)
        return MixedMatrix(numbers, self.codes, self.arrangement)

    def heaviest_row(self, columns: Index, weights: Vector | None) -> Vector:
        row = self.take_rows(np.array([0 if weights is None else weights.argmax()]))
        return row.panel(columns, None, False, 1).transposed_product(np.ones(1))

    def each_column(self, columns: Index) -> Iterator[Vector]:
        return (self.panel(column, None, False, 1).product(np.ones(1)) for column in columns[:, None])

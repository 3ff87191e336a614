"""Arrays of int8, uint8 and bool, in either order."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.checks import Index, Vector
from .._tuning import L2_ENTRIES, SMALL_BYTES
from .coded import Coded
from .matrix import uniform
from .source import Source


def is_large_bytes(X: Any) -> bool:
    """A small array does better as floats."""
    is_plain = isinstance(X, np.ndarray) and not isinstance(X, np.ma.MaskedArray)
    return is_plain and X.dtype.char in "bB?" and X.ndim == 2 and 8 * X.size > SMALL_BYTES


def as_source(X: NDArray[Any]) -> Source:
    X = np.asarray(X) if 1 in X.strides else np.asfortranarray(X)
    return (ByteColumns if X.strides[0] == 1 else ByteRows)(X, X.shape)


class ByteColumns(Source):
    def coded(self, columns: Index, *, to_keep: bool) -> Coded:
        return Coded.of(self.given.T, columns)


class ByteRows(Source):
    """A pass reads its rows as the columns of the transpose."""

    def coded(self, columns: Index, *, to_keep: bool) -> Coded:
        lines = np.empty((len(columns), self.n_rows), self.given.dtype)
        step = L2_ENTRIES // (len(columns) + 1) + 64
        for first in range(0, self.n_rows, step):
            lines[:, first : first + step] = self.given[first : first + step, columns].T
        return Coded.of(lines)

    def parts(self, count: int, entries: float = SMALL_BYTES) -> list[slice]:
        return super().parts(count, entries)

    def _by_rows(self, factors: Vector, n_threads: int) -> Any:
        """Panels of some rows each, with their `factors`."""
        transpose = ByteColumns(self.given.T, self.shape[::-1])
        return ((panel, factors[part]) for part, panel in transpose.panels(np.arange(self.n_rows), n_threads))

    def transposed_product(self, r: Vector, columns: Index, n_threads: int) -> Vector:
        if len(columns) < self.n_cols / 20:  # Then even a copy costs less.
            return super().transposed_product(r, columns, n_threads)
        return reduce(add, (panel.product(own) for panel, own in self._by_rows(r, n_threads)))[columns]

    def moments(self, weights: Vector | None) -> tuple[Vector, Vector]:
        parts = self._by_rows(uniform(self.n_rows) if weights is None else weights, 1)
        return tuple(reduce(add, (np.array([p.product(own), p.squared_product(own)]) for p, own in parts)))

"""Dense columns of bytes, of two-bit calls or of floats, each wherever it lies."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.checks import Index, Vector
from .._kernels.coded import CODED, KINDS
from .._kernels.panel import Panel
from .._kernels.storage import Storage


class Coded(NamedTuple):
    """`heads` has a `Coded` of src/simd/simd.h for each column. They point into the `owners`."""

    heads: NDArray[Any]
    owners: list[NDArray[Any]]

    @classmethod
    def of(cls, lines: NDArray[Any], chosen: Index | None = None, values: Vector | None = None) -> "Coded":
        """The `chosen` rows of `lines`, each contiguous, as columns. Calls have four `values` each."""
        chosen = np.arange(len(lines)) if chosen is None else chosen
        heads = np.empty(len(chosen), CODED)
        heads["address"] = lines.ctypes.data + chosen * lines.strides[0]
        heads["kind"] = KINDS[lines.dtype.char if values is None else "calls"]
        heads["values"] = (0, 1, 0, 0) if values is None else values
        return cls(heads, [lines])

    @classmethod
    def joined(cls, parts: list[tuple[Any, "Coded"]]) -> "Coded":
        """Each part comes with its places among all columns."""
        heads = np.empty(sum(len(part.heads) for _, part in parts), CODED)
        for places, part in parts:
            heads[places] = part.heads
        return cls(heads, [owner for _, part in parts for owner in part.owners])

    def transformed(self, shifts: Vector, factors: Vector) -> "Coded":
        """(column - shift) * factor"""
        heads = self.heads.copy()
        values, are_calls = heads["values"], heads["kind"] == KINDS["calls"]
        values[are_calls] = ((values - shifts[:, None]) * factors[:, None])[are_calls]
        values[~are_calls, 0] += shifts[~are_calls] / values[~are_calls, 1]
        values[~are_calls, 1] *= factors[~are_calls]
        return Coded(heads, self.owners)

    def storage(self, n_rows: int) -> Storage:
        return Storage(self.heads, None, None, (n_rows, len(self.heads)), False, self.owners)

    def panel(self, n_rows: int, n_threads: int) -> Panel:
        return Panel(self.storage(n_rows), None, None, False, n_rows * len(self.heads), n_threads)

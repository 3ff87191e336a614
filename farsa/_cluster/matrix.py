"""A matrix whose blocks of rows lie on the workers of a Dask cluster."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse as sp
from distributed import Client, Future

from .._common.checks import Index, Vector, require_plain
from .._data.matrix import require_table
from .._data.rows import Rows
from .._models.design import Design
from .._models.loss import Loss
from .._protocol import Evaluator, Floor
from .evaluator import DistributedEvaluator
from .shares import Common, share_of
from .tasks import Answer, Blocks, RowBlock, counted_from, first_rows, gather, large_graphs, results, start


class ClusterMatrix(Blocks):
    """A vector that has an entry for each row is a Dask array with the same `heights`."""

    is_local = False

    def __init__(self, client: Client, blocks: list[Future]) -> None:
        outlines = results(start(client, outline, blocks))
        kept = [i for i, (height, *_) in enumerate(outlines) if height]
        self.heights, widths, entries, sparse = zip(*(outlines[i] for i in kept or [0]), strict=True)
        self.n_rows, self.n_cols = self.shape = sum(self.heights), widths[0]
        require_table("X", self.shape)
        if min(widths) != max(widths):
            raise ValueError(f"X has blocks of {min(widths)} and of {max(widths)} columns")
        self.entries, self.sparse = sum(entries), any(sparse)
        self.client, self.blocks = client, [blocks[i] for i in kept]
        self.n_threads = max(min(sum(client.nthreads().values()), len(kept)), 1)
        self._counts = self.total(count_entries, self.n_cols)[0] if self.sparse else None

    def summed(self, loss: Loss, floor: Floor, design: Design, rows: Rows) -> Callable[[bool], Evaluator]:
        """Send each block its response, weights and offset. Returns what opens an evaluator on them."""
        common = [self.keep(Common(loss, floor, design))] * len(self.blocks)
        vectors = rows.response, rows.weights, rows.offset
        shares = self.map(partial(share_of, self.n_rows), common, *map(self.parts, vectors))
        return partial(DistributedEvaluator, self, shares, loss, floor, design)

    def aligned(self, name: str, vector: Any) -> da.Array:
        """An array with an entry, or a row of entries, for each row, in chunks that match the blocks."""
        if not isinstance(vector, da.Array):
            require_plain(name, vector)
            vector = da.from_array(np.asarray(vector), chunks=-1, name=False)
        elif np.isnan(vector.size):
            vector = vector.copy().compute_chunk_sizes()
        if vector.ndim not in (1, 2):
            raise ValueError(f"{name} must be one-dimensional, but has shape {vector.shape}")
        if len(vector) != self.n_rows:
            raise ValueError(f"{name} has length {len(vector)}, but X has {self.n_rows} rows")
        with large_graphs():
            return vector.rechunk((self.heights, *vector.shape[1:])).persist()

    def counts(self, columns: Index) -> Index:
        assert self._counts is not None
        return self._counts[columns]

    def as_scipy(self) -> Any:
        blocks = [block.matrix.as_scipy() for block in gather(self.blocks)]
        return sp.vstack(map(sp.csr_array, blocks), format="csr") if self.sparse else np.vstack(blocks)

    def product(self, x: Vector) -> Vector:
        self.moments(None)
        return np.concatenate(gather(self.map(partial(multiply, x=x))))

    def transformed(self, shifts: Vector, factors: Vector, weights: Any) -> "ClusterMatrix":
        blocks = self.map(partial(transformed, shifts, factors), self.parts(weights))
        return ClusterMatrix(self.client, blocks)

    def moments(self, weights: Any) -> tuple[Vector, Vector]:
        function = partial(moments, self.n_rows)
        sums, squares = self.total(function, 2 * self.n_cols, self.parts(weights), first_rows(self.heights))
        return sums, squares

    def holds_any(self, columns: Index, weights: Any) -> bool:
        return any(gather(self.map(partial(holds_any, columns), self.parts(weights))))

    def heaviest_row(self, columns: Index, weights: Any) -> Vector:
        rows = gather(self.map(partial(heaviest_row, columns), self.parts(weights)))
        return max(rows, key=lambda pair: pair[0])[1]

    def moments_about(self, centres: Vector, columns: Index, weights: Any) -> tuple[Vector, Vector]:
        function = partial(moments_about, self.n_rows, centres, columns)
        first, second = self.total(function, 2 * len(columns), self.parts(weights))
        return first, second


# What follows runs on the workers.


def outline(block: RowBlock | tuple[int, int]) -> tuple[int, int, int, bool]:
    if isinstance(block, tuple):
        return *block, 0, False
    return *block.matrix.shape, block.matrix.entries, block.matrix.sparse


def count_entries(block: RowBlock) -> Answer:
    matrix, columns = block.matrix, np.arange(block.matrix.n_cols)
    return (matrix.counts(columns) if matrix.sparse else np.full(len(columns), matrix.n_rows),)


def multiply(block: RowBlock, x: Vector) -> Vector:
    return block.matrix.as_scipy() @ x


def transformed(shifts: Vector, factors: Vector, block: RowBlock, weights: Vector | None) -> RowBlock:
    return RowBlock(block.matrix.transformed(shifts, factors, weights).as_scipy())


def moments(n_rows: int, block: RowBlock, weights: Vector | None, first: int) -> Answer:
    with counted_from(first):
        if weights is not None:
            return block.matrix.moments(np.array(weights))
        return tuple(moment * (block.matrix.n_rows / n_rows) for moment in block.matrix.moments(None))


def holds_any(columns: Index, block: RowBlock, weights: Vector | None) -> bool:
    return block.matrix.holds_any(np.array(columns), weights)


def heaviest_row(columns: Index, block: RowBlock, weights: Vector | None) -> tuple[float, Vector]:
    return 0 if weights is None else weights.max(), block.matrix.heaviest_row(columns, weights)


def moments_about(n_rows: int, centres: Vector, columns: Index, block: RowBlock, weights: Any) -> Answer:
    own = np.full(block.matrix.n_rows, 1 / n_rows) if weights is None else weights
    return block.matrix.moments_about(centres, columns, own)

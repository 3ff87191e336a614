"""Genotypes as a source. What a missing call counts as depends on the rows that are fitted."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.checks import Index, Mask, Vector
from .._common.lazy import lazy
from .._kernels.coded import count_calls, take_calls
from .._kernels.panel import Panel, empty_lanes
from .coded import Coded
from .matrix import NEGLIGIBLE_WEIGHT, uniform
from .schema import Schema
from .source import Source

# By code: two of the first allele, no call, one of each, and two of the second.
COUNTS, IS_MISSING = np.array([2.0, 0, 1, 0]), np.array([0.0, 1, 0, 0])
IDENTITY = "id", "allele_1", "allele_2", "chromosome", "position"
# Reading all of a file's people costs less than to pick this share of them first.
LEAST_SHARE = 1 / 8
# Float32 rounds both factors of a term, their product, and then at most 256 sums.
ROUGH_ERROR = 300 * 2.0**-24


class Calls(Source):
    """`given` is a `Genotypes`. Means are over the rows that are `counted`, by default all."""

    def __init__(self, given: Any, counted: Mask | None = None) -> None:
        super().__init__(given, given.shape)
        self.counted = np.ones(self.n_rows, bool) if counted is None else counted
        self.n_covariates, self.n_people = len(given._covariates.values), len(given._files[0].samples["id"])
        self.has_all_people = np.array_equal(given._rows, np.arange(self.n_people))

    def fitted(self, weights: Vector | None) -> "Calls":
        counted = np.ones(self.n_rows, bool) if weights is None else weights > NEGLIGIBLE_WEIGHT
        return self if np.array_equal(counted, self.counted) else Calls(self.given, counted)

    def _in_files(self, columns: Index) -> Iterator[tuple[Index, NDArray[Any], Index]]:
        """For each file: the places of its variants among the `columns`, its map, and their rows in that."""
        places, first = np.flatnonzero(columns >= self.n_covariates), 0
        variants = self.given._columns[columns[places] - self.n_covariates]
        for files in self.given._files:
            if (own := (first <= variants) & (variants < first + len(files.lines))).any():
                files.require_unchanged()
                yield places[own], files.lines, variants[own] - first
            first += len(files.lines)

    def with_values(self, columns: Index, values: Vector, *, to_keep: bool) -> Coded:
        """Each variant's four codes have its row of `values`."""
        is_covariate = columns < self.n_covariates
        parts: list[Any] = [(is_covariate, Coded.of(self.given._covariates.values, columns[is_covariate]))]
        for places, lines, chosen in self._in_files(columns):
            if self.has_all_people and not to_keep:
                parts.append((places, Coded.of(lines, chosen, values[places])))
                continue
            if self.has_all_people:  # A pass over a large file could push them out of memory.
                copy = lines[chosen]
            else:
                take_calls(
                    lines,
                    chosen,
                    self.given._rows,
                    copy := np.empty((len(chosen), (self.n_rows + 3) // 4), np.uint8),
                )
            parts.append((places, Coded.of(copy, None, values[places])))
        return Coded.joined(parts)

    def coded(self, columns: Index, *, to_keep: bool) -> Coded:
        return self.with_values(columns, COUNTS + self.means[columns, None] * IS_MISSING, to_keep=to_keep)

    @lazy
    def _mapped(self) -> Coded:
        """All variants where they lie, with all of the files' people."""
        found = self._in_files(np.arange(self.n_covariates, self.n_cols))
        return Coded.joined([(places, Coded.of(lines, chosen, COUNTS)) for places, lines, chosen in found])

    def _read(self, method: Any, r: Any, columns: Index, fills: Any, n_threads: int = 1) -> list[Any]:
        """`method(panel, r)`, for one part of some variants after another. Missing calls get `fills`."""
        is_copied, found = self.n_rows < LEAST_SHARE * self.n_people, []
        if not (is_copied or self.has_all_people):
            lanes = [np.bincount(self.given._rows, lane, self.n_people) for lane in np.atleast_2d(r.T)]
            r = lanes[0] if r.ndim == 1 else np.stack(lanes, axis=1, out=empty_lanes(self.n_people))
        for part in self.parts(len(columns)) if len(columns) else ():
            if is_copied:
                coded = self.with_values(
                    columns[part], COUNTS + fills[part, None] * IS_MISSING, to_keep=False
                )
            else:
                for files in self.given._files:
                    files.require_unchanged()
                coded = self._mapped._replace(
                    heads=self._mapped.heads.take(columns[part] - self.n_covariates)
                )
                coded.heads["values"][:, 1] = fills[part]
            found.append(method(coded.panel(len(r), n_threads), r))
        return found

    def _products(self, method: Any, r: Vector, columns: Index, n_threads: int) -> Vector:
        """The covariates' are exact."""
        count = int(columns.searchsorted(self.n_covariates))
        found = self._read(method, r, columns[count:], self.means[columns[count:]], n_threads)
        return np.concatenate([super().transposed_product(r, columns[:count], n_threads), *found])

    def transposed_product(self, r: Vector, columns: Index, n_threads: int) -> Vector:
        return self._products(Panel.transposed_product, r, columns, n_threads)

    def rough_products(self, r: Vector, n_threads: int) -> tuple[Vector, Vector]:
        """X'r for lanes, in float32; and for each lane, a bound on the error."""
        unit = (sizes := np.einsum("ik->k", abs(r))) + 1e-300
        products = self._products(Panel.rough_products, r / unit, np.arange(self.n_cols), n_threads)
        return products * unit, ROUGH_ERROR * COUNTS.max() * sizes

    @lazy
    def _own_moments(self) -> Vector:
        """Of the variants, over the counted rows. From whole numbers, a constant one comes out so."""
        variants, total = np.arange(self.n_covariates, self.n_cols), self.counted.sum()
        found = self._read(
            lambda panel, r: count_calls(panel.storage, r), 1.0 * self.counted, variants, 0 * variants
        )
        missing, ones, zeros = np.concatenate([np.empty((0, 3)), *found]).T
        means = ((twos := total - missing - ones - zeros) * 2 + ones) / np.maximum(total - missing, 1)
        return np.array([means, (4 * twos + ones + missing * means * means) / total])

    @lazy
    def means(self) -> Vector:
        """They are 0 for the covariates, and for a variant without any call."""
        return np.append(np.zeros(self.n_covariates), self._own_moments[0])

    def moments(self, weights: Vector | None) -> tuple[Vector, Vector]:
        weights = uniform(self.n_rows) if weights is None else weights
        columns = np.arange(self.n_cols)
        count = self.n_covariates
        found: list[Any] = [panel.moments(weights) for _, panel in self.panels(columns[:count])]
        if np.array_equal(weights, weights.max() * self.counted):
            return tuple(np.hstack([*found, self._own_moments]))
        return tuple(
            np.hstack(found + self._read(Panel.moments, weights, columns[count:], self.means[count:]))
        )

    @lazy
    def schema(self) -> Schema:
        (_, names, levels), variants = self.given._covariates, self.given.variants
        known = {key: variants[key] for key in IDENTITY} | {"mean": self.means[self.n_covariates :]}
        features = (variants["id"] + "_" + variants["allele_1"]).tolist()
        return Schema(names + features, levels + [None] * len(features), known)

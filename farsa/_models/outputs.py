"""The panels of a model with several outputs, as one. A row has one margin for each output."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.checks import Index, Vector
from .._kernels.panel import LANES, empty_lanes, unlace
from .._tuning import LEAST_LANES


def in_lanes(panel: Any, factors: Any) -> Vector:
    """The panel's transposed product with each of some vectors, as rows. Eight share a pass."""
    result, lanes = np.empty((len(factors), panel.size)), empty_lanes(len(factors[0]))
    lanes[:], out = 0, empty_lanes(panel.size)
    for first in range(0, len(factors), LANES):
        count = len(some := factors[first : first + LANES])
        lanes[:, :count] = np.transpose(some)
        unlace(panel.transposed_product(lanes, out), result[first : first + count])
    return result


class Outputs:
    """Products with the `chosen` coordinates (None for all). `get` gives a panel of the n columns."""

    def __init__(
        self, get: Callable[[Index | None], Any], n: int, n_outputs: int, chosen: Index | None
    ) -> None:
        starts = n * np.arange(n_outputs + 1)
        ends = starts if chosen is None else chosen.searchsorted(starts)
        #: For each output: the places of its coefficients among the coordinates, their columns, and a panel.
        self.spans = [slice(*ends[k : k + 2]) for k in range(n_outputs)]
        if chosen is None:
            self.features = [np.arange(n)] * n_outputs
        else:
            self.features = [chosen[span] - start for span, start in zip(self.spans, starts, strict=False)]
        first = self.features[0]
        self.are_alike = chosen is None or (
            len(set(np.diff(ends))) == 1 and bool((first == np.array(self.features)).all())
        )
        self.panels = (
            [get(None if chosen is None else first)] * n_outputs
            if self.are_alike
            else list(map(get, self.features))
        )
        self.size, self.entries = (sum(getattr(p, name) for p in self.panels) for name in ("size", "entries"))
        self.storage, self.is_whole = self.panels[0].storage, chosen is None

    def part(self, v: NDArray[Any], k: int) -> NDArray[Any]:
        """The entries or rows of v that belong to output k, with its intercept last."""
        if not self.panels[k].intercept:
            return v[self.spans[k]]
        return np.concatenate((v[self.spans[k]], v[k - len(self.spans), None]))

    def joined(self, parts: Any) -> Vector:
        """The inverse of `part`, for vectors."""
        if not (count := int(self.panels[0].intercept)) and isinstance(parts, np.ndarray):
            return parts.ravel()
        return np.concatenate(
            [part[: len(part) - count] for part in parts] + [part[len(part) - count :] for part in parts]
        )

    def product(self, v: Vector) -> Vector:
        shape = len(self.panels), self.panels[0].n_rows
        margins = np.empty(shape) if v.ndim == 1 else empty_lanes(shape[0] * shape[1]).reshape(*shape, LANES)
        for k, panel in enumerate(self.panels):
            panel.product(self.part(v, k), margins[k])
        return margins

    def extremes(self, v: Vector, weights: Vector | None) -> Vector:
        return np.max([panel.extremes(self.part(v, k), weights) for k, panel in enumerate(self.panels)], 0)

    def transposed_product(self, factors: Vector) -> Vector:
        if factors.ndim == 2 and self.are_alike and len(factors) >= LEAST_LANES:
            return self.joined(in_lanes(self.panels[0], factors))
        result, intercepts = np.empty(self.size) if factors.ndim == 2 else empty_lanes(self.size), []
        for panel, span, rows in zip(self.panels, self.spans, factors, strict=True):
            part = panel.transposed_product(rows, result[span.start : span.start + panel.size])
            intercepts += list(part[span.stop - span.start :].copy())  # Its place is the next output's.
        if intercepts:
            result[-len(intercepts) :] = intercepts
        return result

"""The columns that each of a model's outputs uses. A row has one margin for each output."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.checks import Index, Vector
from .._data.panels import Panels
from .._kernels.panel import LANES, empty_lanes


class Outputs:
    """Products with some coordinates (None for all), of which each output reads only its own."""

    def __init__(self, columns: Panels, n_outputs: int, chosen: Index | None) -> None:
        self.columns, n, self.n_rows = columns, columns.matrix.n_cols, columns.matrix.n_rows
        self.size = n_outputs * columns.all.size if chosen is None else len(chosen)
        starts = n * np.arange(n_outputs + 1)
        ends = starts if chosen is None else chosen.searchsorted(starts)
        #: For each output: the places of its coefficients among the coordinates, their columns, and a view.
        self.spans = [slice(*ends[k : k + 2]) for k in range(n_outputs)]
        if chosen is None:
            self.features: list[Index] = [np.arange(n)] * n_outputs
            self.views = [columns.all] * n_outputs
        else:
            self.features = [chosen[span] - start for span, start in zip(self.spans, starts, strict=False)]
            self.views = [columns.view(features) for features in self.features]
        self.cost = sum(columns.matrix.pass_cost(view.entries) for view in self.views)

    def part(self, v: NDArray[Any], k: int) -> NDArray[Any]:
        """The entries or rows of v that belong to output k, with its intercept last."""
        if not self.columns.intercept:
            return v[self.spans[k]]
        return np.concatenate((v[self.spans[k]], v[k - len(self.spans), None]))

    def products(self, v: Vector) -> Vector:
        if v.ndim == 1:
            return np.array([view.product(self.part(v, k)) for k, view in enumerate(self.views)])
        margins = empty_lanes(len(self.views) * self.n_rows).reshape(len(self.views), self.n_rows, LANES)
        for k, view in enumerate(self.views):
            view.product(self.part(v, k), margins[k])
        return margins

    def transposed_products(self, factors: Vector) -> Vector:
        result, intercepts = np.empty(self.size + 1) if factors.ndim == 2 else empty_lanes(self.size + 1), []
        for view, span, rows in zip(self.views, self.spans, factors, strict=True):
            part = result[span.start : span.start + view.size]
            view.transposed_product(rows, part)
            if view.intercept:  # Its place is the next output's.
                intercepts.append(part[-1].copy())
        if intercepts:
            result[self.size - len(intercepts) : self.size] = intercepts
        return result[: self.size]

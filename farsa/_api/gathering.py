"""The solutions of separate responses, as they are found; and as one sparse path."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._common.checks import Index, Vector
from .._common.result import PathResult, Status
from .._models.model import Model

#: It gives the start of a response, as a sparse row.
Starts = Callable[[int], Any] | None


def places(model: Model, responses: Any, coordinates: Index) -> Index:
    """Those in x of some responses' own coordinates."""
    n, count = model._matrix.n_cols, model._loss.n_outputs
    return np.where(coordinates < n, responses * n + coordinates.astype(np.int64), count * n + responses)


def owners(model: Model, places: Index) -> tuple[Index, Index]:
    """The inverse of `places`."""
    responses, columns = np.divmod(places, n := model._matrix.n_cols)
    is_intercept = responses >= (count := model._loss.n_outputs)
    return np.where(is_intercept, places - count * n, responses), np.where(is_intercept, n, columns)


def by_response(model: Model, coefs: Any) -> Callable[[int], sp.csr_array]:
    """What gives one response's part of some sparse rows of x."""
    entries, count, size = coefs.tocoo(), coefs.shape[0], model._size // model._loss.n_outputs
    responses, coordinates = owners(model, entries.col.astype(np.int64))
    parts = entries.data, (responses * count + entries.row, coordinates)
    stacked = sp.csr_array(parts, (model._loss.n_outputs * count, size))
    return lambda k: stacked[k * count : (k + 1) * count]


class Gathering:
    """Threads may add different responses at once. `report` is told the share of all that each call adds."""

    def __init__(self, model: Model, lams: Vector, report: Callable[[float], None]) -> None:
        self.model, self.lams, self.report = model, lams, report
        self.funs, self.gaps = np.empty((2, len(lams), model._loss.n_outputs))
        self.statuses, self.nits = np.zeros((2, *self.funs.shape), int)
        self.entries: list[tuple[Vector, Index, Index]] = []

    def add(self, responses: Any, entries: tuple[Vector, Index, Any, Index], found: dict[str, Any]) -> None:
        """`entries` are values, with the lam, the response and its own coordinate of each."""
        values, points, owners, coordinates = entries
        self.entries.append((values, points, places(self.model, owners, coordinates)))
        for name in "funs", "gaps", "statuses", "nits":
            getattr(self, name)[:, responses] = found[name]
        self.report(np.size(responses) / self.model._loss.n_outputs)

    def add_path(self, k: int, found: PathResult) -> None:
        coefs = found.sparse_coefs
        self.add(
            k, (coefs.data, np.arange(len(self.lams)).repeat(np.diff(coefs.indptr)), k, coefs.indices), found
        )

    def result(self) -> PathResult:
        """A point has the status of its first response that failed."""
        values, points, columns = map(np.concatenate, zip(*self.entries, strict=True))
        order = (points * self.model._size + columns).argsort(kind="stable")  # They come in sorted runs.
        starts = points[order].searchsorted(np.arange(len(self.lams) + 1))
        coefs = sp.csr_array((values[order], columns[order], starts), (len(self.lams), self.model._size))
        statuses = self.statuses[np.arange(len(self.lams)), (self.statuses != 0).argmax(axis=1)]
        result = PathResult(lams=self.lams, n_intercepts=self.model._n_intercepts, sparse_coefs=coefs)
        result.update(funs=self.funs.sum(axis=1), gaps=self.gaps.sum(axis=1), nits=self.nits.max(axis=1))
        result.update(statuses=statuses, success=bool((statuses == Status.SUCCESS).all()))
        result.update(
            {f"response_{name}": getattr(self, name) for name in ("funs", "gaps", "statuses", "nits")}
        )
        return result

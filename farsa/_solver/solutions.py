"""The points of a path, as they are found."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from .._common.checks import Index, Mask, Vector
from .._common.result import PathResult, Result, Status, points_of

Default = TypeVar("Default")


class Solutions:
    """For `lams` in any order. `report` is told the last lam of each group found, and the group's size."""

    def __init__(self, lams: Vector, size: int, report: Callable[[float, int], None]) -> None:
        self.lams, self.size, self.report = lams, size, report
        #: The places of the lams that are still to be solved, from the largest lam down.
        self.pending: list[int] = np.argsort(-lams, kind="stable").tolist()
        self.funs, self.gaps = np.empty((2, len(lams)))
        self.statuses, self.nits = np.zeros((2, len(lams)), int)
        #: A point near the first solution, if one is known.
        self.start: Vector | None = None
        #: For some coordinates and rows of their entries: which rows end the path, and are no part of it.
        self.are_past: Callable[[Index, Vector], Mask] | None = None
        self._end = -np.inf
        self._groups: list[tuple[Index, Index, Vector]] = []

    def add(
        self, places: list[int], index: Index | None, rows: Vector, funs: Any, gaps: Any, nits: Any
    ) -> None:
        """Each of `rows` is a point's entries at the coordinates `index`, or at all for None."""
        index = np.arange(self.size) if index is None else index
        self._groups.append((chosen := np.array(places), index, rows))
        self.funs[chosen], self.gaps[chosen], self.nits[chosen] = funs, gaps, nits
        for place in places:
            if self.lams[place] > self._end:
                self.pending.remove(place)
        if self.are_past is not None:
            self._end = self.lams[chosen[self.are_past(index, rows)]].max(initial=self._end)
            self.pending[:] = [place for place in self.pending if self.lams[place] > self._end]
        self.report(self.lams[places[-1]], len(places))

    def add_result(self, place: int, result: Result, x: Vector) -> Index:
        """That of Algorithm 1, with x on all coordinates. Returns its nonzeros."""
        self.statuses[place], index = result.status, np.flatnonzero(x)
        self.add(
            [place],
            index,
            x[None, index],
            result.fun,
            np.nan if result.gap is None else result.gap,
            result.nit,
        )
        return index

    def nearest(self, default: Default) -> Vector | Default:
        """The point found that is nearest to the next one, on all coordinates; or `start`, or `default`."""
        if not self._groups:
            return default if self.start is None else self.start
        wanted = self.lams[self.pending[0]]
        places, index, rows = min(
            reversed(self._groups), key=lambda group: abs(self.lams[group[0]] - wanted).min()
        )
        x = np.zeros(self.size)
        x[index] = rows[abs(self.lams[places] - wanted).argmin()]
        return x

    def result(self, to_user: Callable[[Vector, Index], Vector], n_intercepts: int) -> PathResult:
        used = np.zeros(self.size, bool)
        for _, index, _ in self._groups:
            used[index] = True
        used[self.size - n_intercepts :] = True
        columns = np.flatnonzero(used)
        dense = np.zeros((len(self.lams), len(columns)))
        for places, index, rows in self._groups:
            dense[places[:, None], columns.searchsorted(index)] = rows
        dense = to_user(dense, columns)
        is_kept = dense != 0
        starts, entries = np.append(0, is_kept.sum(axis=1).cumsum()), np.flatnonzero(is_kept)
        parts = dense.take(entries), np.tile(columns, len(dense)).take(entries), starts
        coefs = sp.csr_array(parts, shape=(len(dense), self.size))
        result = PathResult(lams=self.lams, n_intercepts=n_intercepts, funs=self.funs, gaps=self.gaps)
        result.update(statuses=self.statuses, nits=self.nits, sparse_coefs=coefs)
        result.success = bool((self.statuses == Status.SUCCESS).all())
        return result if self._end == -np.inf else points_of(result, self.lams > self._end)

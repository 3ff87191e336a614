"""What a penalty selects: coefficients, or groups. A path may end where there are too many."""

from typing import Any, NamedTuple

import numpy as np

from .._common.checks import Index, Mask, Vector
from .._common.result import PathResult, points_of
from .._models.model import Model
from .penalty import strengths
from .terms import Terms


class NoPoint(ValueError):
    """The first point of a path is past its end."""


def units_of(terms: Terms) -> Index:
    """For each coordinate: its own number or that of its group, or -1 if it is free or held at zero."""
    problem, grouping = terms.problem, terms.grouping
    lams, units = strengths(terms.lam_name, terms.lam, problem), np.arange(problem._size)
    if grouping:
        lams, units[: len(grouping.ids)] = grouping.applied(terms.lam_name, lams, None), grouping.ids
    if isinstance(problem, Model):
        lams[problem._base_levels] = np.inf
    return np.where((lams > 0) & (lams < np.inf), units, -1)


def selected(units: Index, nonzeros: Any) -> Index:
    """The units of some coordinates, each once."""
    own = np.unique(units[nonzeros])
    return own[own >= 0]


class Limit(NamedTuple):
    """At `most` so many of the `units_of` a problem's terms."""

    units: Index
    most: int
    n_factors: int  # Each of a table's may yet get one more level at zero.

    @classmethod
    def of(cls, terms: Terms, most: int) -> "Limit":
        model, count = terms.problem, 0
        if isinstance(model, Model) and model._schema:
            count = model._loss.n_outputs * int(np.count_nonzero(model._schema.widths > 2))
        return cls(units_of(terms), most, count)

    def are_past(self, index: Index, rows: Vector) -> Mask:
        """As `Solutions` takes it."""
        return (
            np.array([len(selected(self.units, index[row != 0])) for row in rows])
            > self.most + self.n_factors
        )

    def cut(self, found: PathResult) -> PathResult:
        """A settled path."""
        nonzeros = np.split(found.sparse_coefs.indices, found.sparse_coefs.indptr[1:-1])
        is_past = np.array([len(selected(self.units, own)) for own in nonzeros]) > self.most
        return points_of(found, found.lams > found.lams[is_past].max(initial=-1))

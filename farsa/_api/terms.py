"""A problem with the arguments of its penalty, and the same on only the columns that can enter."""

from typing import Any, NamedTuple, cast

import numpy as np
from scipy.optimize import Bounds

from .._common.checks import Index, Vector, nonnegative
from .._models.model import Model
from .._models.narrowing import is_worth_narrowing, narrowed
from .._problem import Problem
from .groups import Grouping
from .penalty import box, strengths


class Terms(NamedTuple):
    """`lam` and `l2` are numbers or go by position, and are not yet checked. `lam_name` is for messages."""

    problem: Problem
    lam: Any
    l2: Any
    bounds: Any
    lam_name: str = "lam"
    coordinates: Index | None = None  # the user's that are left; None for all
    grouping: Grouping | None = None

    def can_narrow(self, *, for_path: bool) -> bool:
        model = self.problem
        return isinstance(model, Model) and is_worth_narrowing(model, for_path=for_path)

    def with_box(self) -> "Terms":
        """With `bounds` as a `Bounds` on all coordinates, or None."""
        lower, upper = box(self.bounds, self.problem)
        return self._replace(bounds=None if lower is None else Bounds(lower, upper))

    def narrowed(self, least: float, n_threads: int, *, for_path: bool) -> "Terms":
        """Leave out the columns that cannot enter down to `least` times lam, where that saves time."""
        if not self.can_narrow(for_path=for_path):
            return self
        lam, l2 = self._checked(self.lam_name, self.lam), self._checked("l2", self.l2)
        grouping = self.grouping
        if grouping:  # Its checks need the user's own coordinates.
            grouping.applied(self.lam_name, *(strengths("", value, self.problem) for value in (lam, l2)))
        with np.errstate(over="ignore", invalid="ignore"):
            lams = least * (grouping.least_lams(strengths("", lam, self.problem)) if grouping else lam)
            whole = grouping.whole_columns if grouping else None
            found = narrowed(cast(Model, self.problem), lams, whole, n_threads, for_path=for_path)
        if found is None:
            return self
        kept, bounds = found[1], self.bounds
        lam, l2 = (value if isinstance(value, float) else value[kept] for value in (lam, l2))
        bounds = bounds and Bounds(bounds.lb[kept], bounds.ub[kept])
        return Terms(found[0], lam, l2, bounds, self.lam_name, kept, grouping and grouping.take(kept))

    def _checked(self, name: str, value: Any) -> float | Vector:
        return nonnegative(name, value) if isinstance(value, float) else strengths(name, value, self.problem)

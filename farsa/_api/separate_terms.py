"""The penalty's arguments for responses that are separate problems. No array has all their coordinates."""

from functools import partial
from typing import Any, cast

import numpy as np
from scipy.optimize import Bounds

from .._common.bounds import ends_of
from .._common.checks import Vector, nonnegative
from .._models.model import Model
from .names import in_order
from .penalty import by_output
from .terms import Terms


def are_separate(problem: Any, groups: Any) -> bool:
    return groups is None and isinstance(problem, Model) and bool(problem._loss.each)


def row_of(values: Vector, k: int) -> Any:
    row = values[k % len(values)]
    return float(row[0]) if len(row) == 1 else row


class SeparateTerms(Terms):
    """`lam`, `l2` and the pair of `bounds` are as from `by_output`. `coordinates` are one response's."""

    @classmethod
    def checked(cls, model: Model, lam_name: str, lam: Any, l2: Any, bounds: Any) -> "SeparateTerms":
        ordered = partial(in_order, model._response(0))
        lam = by_output(lam_name, ordered(lam_name, lam, None if lam_name == "lam" else 1.0), model)
        l2 = by_output("l2", ordered("l2", l2, 0.0), model)
        for name, values in (lam_name, lam), ("l2", l2):
            nonnegative(name, values.min())
        ends = (
            None if bounds is None else [by_output("bounds", end, model) for end in ends_of(bounds, ordered)]
        )
        if ends and not (contains := (ends[0] <= 0) & (ends[1] >= 0)).all():
            k, j = np.unravel_index(contains.argmin(), contains.shape)
            raise ValueError(f"bounds must contain 0, but those of column {j} of the response {k} do not")
        return cls(model, lam, l2, ends, lam_name)

    def of(self, model: Model, k: int) -> Terms:
        """Those of one response of the `model`, which is the problem or a fold of it."""
        bounds = self.bounds and Bounds(*(row_of(end, k) for end in self.bounds))
        return Terms(model._response(k), row_of(self.lam, k), row_of(self.l2, k), bounds, self.lam_name)

    def narrowed(self, least: float, n_threads: int, *, for_path: bool) -> "SeparateTerms":
        """One copy serves all responses, so it pays as it does for a path."""
        if not self.can_narrow(for_path=True):
            return self
        model = cast(Model, self.problem)
        weakest = Terms(model._response(0), row_of(self.lam.min(axis=0, keepdims=True), 0), 0.0, None)
        if (kept := (found := weakest.narrowed(least, n_threads, for_path=True)).coordinates) is None:
            return self
        matrix = cast(Model, found.problem)._matrix
        lam, l2, *ends = (
            v if v.shape[1] == 1 else v[:, kept[: matrix.n_cols]]
            for v in (self.lam, self.l2, *(self.bounds or ()))
        )
        return SeparateTerms(
            model._with(matrix), lam, l2, ends or None, self.lam_name, np.asarray(kept, np.int64)
        )

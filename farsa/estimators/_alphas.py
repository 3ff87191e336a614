"""The search over alpha and l1_ratio that the regressors and the Cox model share."""

from numbers import Integral
from typing import Any

import numpy as np

from .._api.job import grid
from .._api.path import lam_max
from .._common.checks import Vector, finite_vector, nonnegative, share
from .._common.result import Result
from ._search import CrossValidated, Rows


class AlphaSearch(CrossValidated):
    def _scores_by_loss(self) -> bool:
        return self.scoring is None

    def _least_share(self, rows: Rows) -> float:
        """The smallest alpha of a grid, over the largest."""
        return self.eps

    def _grids(self, objective: Any, rows: Rows, l1_ratios: list[float]) -> Vector:
        if not isinstance(self.alphas, Integral):
            alphas = np.sort(finite_vector("alphas", self.alphas, None))[::-1]
            nonnegative("alphas", alphas.min())
            return np.tile(alphas, (len(l1_ratios), 1))
        if min(l1_ratios) == 0:
            raise ValueError("with l1_ratio=0 no alpha makes all coefficients zero; pass the alphas yourself")
        largest = lam_max(
            objective,
            penalty_factor=self._factors(),
            bounds=self._box(),
            groups=self._groups(),
            n_threads=self._threads(),
        )
        grids = np.array(
            [grid(largest / ratio, int(self.alphas), self._least_share(rows)) for ratio in l1_ratios]
        )
        if largest == 0 or (self.fit_intercept and rows.offset is None and rows.y.min() == rows.y.max()):
            grids[:] = np.finfo(float).resolution  # All alphas give one fit; scikit-learn takes this one.
        return grids

    def _solve_at_best_alpha(self, objective: Any, rows: Rows, groups: Any) -> Result:
        """It sets the attributes of the search."""
        l1_ratios = [share("l1_ratio", ratio) for ratio in np.atleast_1d(self.l1_ratio)]
        grids = self._grids(objective, rows, l1_ratios)
        choice = self._cross_validate(objective, rows, groups, grids, l1_ratios, "alpha")
        self.alpha_, self.l1_ratio_, scores, _, refitted = choice
        one = 0 if len(l1_ratios) == 1 else slice(None)
        self.alphas_ = grids[one if isinstance(self.alphas, Integral) else 0]
        self.score_path_ = np.moveaxis(scores, 0, -1)[one]
        return self._solve(objective, self.alpha_, self.l1_ratio_, None, refitted)

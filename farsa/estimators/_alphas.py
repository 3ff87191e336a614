"""The search over alpha and l1_ratio that the regressors and the Cox model share."""

from numbers import Integral
from typing import Any

import numpy as np

from .._common.checks import finite_vector, log_grid, nonnegative, share, whole_number
from .._common.result import Result
from ._rows import Rows
from ._search import DEFAULT_EPS, CrossValidated, Grid

DEFAULT_ALPHAS = 100


class AlphaSearch(CrossValidated):
    def _end_of_grid(self, rows: Rows) -> tuple[float, bool]:
        """The smallest alpha of a grid over the largest, and whether the user has left that to us."""
        return self.eps, self.eps == DEFAULT_EPS

    def _grid(self, objective: Any, rows: Rows) -> Grid:
        l1_ratios = [share("l1_ratio", ratio) for ratio in np.atleast_1d(self.l1_ratio)]
        if not isinstance(self.alphas, Integral):
            alphas = np.sort(finite_vector("alphas", self.alphas, None))[::-1]
            nonnegative("alphas", alphas.min())
            return Grid(np.tile(alphas, (len(l1_ratios), 1)), l1_ratios)
        if min(l1_ratios) == 0:
            raise ValueError("with l1_ratio=0 no alpha makes all coefficients zero; pass the alphas yourself")
        largest, (eps, is_default) = self._lam_max(objective), self._end_of_grid(rows)
        grids = np.array(
            [
                log_grid(largest / ratio, whole_number("alphas", self.alphas, 1), eps, "eps")
                for ratio in l1_ratios
            ]
        )
        if largest == 0 or (
            self.fit_intercept and "offset" not in rows.beside and (rows.y == rows.y[0]).all()
        ):
            grids[:] = np.finfo(float).resolution  # All alphas give one fit; scikit-learn takes this one.
        return Grid(grids, l1_ratios, is_default, self.alphas != DEFAULT_ALPHAS)

    def _solve_at_best_alpha(self, objective: Any, rows: Rows, params: dict[str, Any]) -> Result:
        """It sets the attributes of the search."""
        given = self._grid(objective, rows)
        choice = self._cross_validate(objective, rows, rows.weights, params, given)
        grids = given.strengths if choice.shares is None else given.strengths[:, :1] * choice.shares
        self.alpha_, self.l1_ratio_ = float(grids[choice.row, choice.column]), given.l1_ratios[choice.row]
        one = 0 if len(grids) == 1 else slice(None)
        self.alphas_ = grids[one if isinstance(self.alphas, Integral) else 0]
        self.score_path_ = np.moveaxis(choice.scores, 0, -1)[one]
        self._keep_curve("alpha", grids[choice.row], choice)
        return self._solve(objective, self.alpha_, self.l1_ratio_, None, choice.refitted)

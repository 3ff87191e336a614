"""Each column regressed on the others: the rows of an approximate inverse of X'WX, for the debiased lasso."""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from .._api.least_squares import LeastSquares
from .._api.minimize import minimize
from .._common.checks import Index, Vector
from .._models.model import Model

# A regression may use about this share of the rows for its columns, and at most so many.
ROW_SHARE, MOST_COLUMNS = 0.5, 2000
# Its lam is in proportion to its residual, which is first taken to be this share of the column. It is solved
# again, so many times at most, while that lam turns out too large by this factor.
FIRST_RESIDUAL, ROUNDS, SLACK = 0.5, 4, 1.3
# A column that is nearly a twin loses its penalty, if this share of its error would pass into the estimate
# (Zhang and Zhang 2014).
MOST_LEAK = 0.4
# The others explain a column if they leave this share of its square.
EXPLAINED = 1e-10
# The entries of the responses, or of their lams, that are held at once.
ENTRIES = 2**22


class Scores(NamedTuple):
    """Weighted means over the rows, for the residual z of each column x. NaN if the others explain x."""

    squares: Vector  # of z * z
    products: Vector  # of z * x
    slopes: Vector  # of the model's f, along z


class Nodewise:
    """`factors` has 0 for a column that each regression must use, and inf for one that none may."""

    def __init__(self, model: Model, weights: Vector, factors: Vector, n_threads: int | None) -> None:
        self.matrix, self.factors, self.n_threads = model._matrix, factors, n_threads
        self.options = {"sample_weight": weights, "intercept": bool(model._n_intercepts), "standardize": True}
        self.model, self.n_rows = self._regression(np.zeros(len(weights))), np.count_nonzero(weights)
        self.cut = self.cut_for(self.n_rows, np.count_nonzero(factors < np.inf))

    @staticmethod
    def cut_for(n_rows: Any, n_cols: Any) -> float:
        """lam in standard errors, at which noise would select the columns that there is room for; or 0."""
        return float(ndtri(1 - min(min(ROW_SHARE * n_rows, MOST_COLUMNS) / max(n_cols, 1), 1) / 2))

    def _regression(self, Y: Vector) -> LeastSquares:
        return LeastSquares(self.matrix, Y, **self.options)  # type: ignore[arg-type]

    def _parts(self, columns: Index) -> list[Index]:
        step = max(ENTRIES // max(self.matrix.shape), 1)
        return np.split(columns, range(step, len(columns), step))

    def _columns(self, some: Index) -> Vector:
        return np.array(list(self.matrix.each_column(some))).T

    def scores(self, columns: Index, gradient: Vector) -> Scores:
        """`gradient` is that of f, with any intercept."""
        if not self.cut:
            return self._exact(columns, gradient)
        return Scores(*np.hstack([self._penalized(some, gradient) for some in self._parts(columns)]))

    def _exact(self, columns: Index, gradient: Vector) -> Scores:
        """With rows to spare, one inverse holds all regressions."""
        used, n, design = np.flatnonzero(self.factors < np.inf), len(self.factors), self.model._design
        means = (
            np.zeros(n)
            if design.centres is None
            else design.centres + (0 if design.shifts is None else design.shifts)
        )
        means, crosses = means / (1 if design.units is None else design.units) * design.intercept, []
        for some in self._parts(used):
            own = self._regression(self._columns(some) - means[some])
            slopes = -own.gradient(np.zeros(own.size))
            levels = slopes[len(some) * n :, None] * means if design.intercept else 0
            crosses.append((slopes[: len(some) * n].reshape(-1, n) - levels)[:, used])
        norms = np.sqrt(abs((gram := np.vstack(crosses)).diagonal())).clip(1e-300)
        values, vectors = np.linalg.eigh(gram / norms / norms[:, None])
        rows, is_flat = vectors[places := used.searchsorted(columns)], values < EXPLAINED
        scaled = rows[:, ~is_flat] / values[~is_flat]
        squares = norms[places] ** 2 / (scaled * rows[:, ~is_flat]).sum(axis=1).clip(1e-300)
        squares[np.square(rows[:, is_flat]).sum(axis=1) > sqrt(EXPLAINED)] = np.nan
        centred = (gradient[:n] - means * gradient[n:].sum())[used] / norms
        return Scores(squares, squares, squares / norms[places] * (scaled @ (centred @ vectors[:, ~is_flat])))

    def _penalized(self, some: Index, gradient: Vector) -> Vector:
        deviations, Y, n = np.asarray(self.model._deviations()), self._columns(some), len(self.factors)
        lams, sizes = FIRST_RESIDUAL * self.cut / sqrt(self.n_rows) * deviations[some], deviations[some]
        factors = np.tile(np.where(self.factors < np.inf, self.factors > 0, np.inf), (len(some), 1))
        found, left, start = np.full((3, len(some)), np.nan), np.arange(len(some)), None
        factors[left, some] = np.inf
        for _ in range(ROUNDS):
            fit: Any = minimize(
                self._regression(Y[:, left]),
                start,
                lams[left, None] * factors[left],
                n_threads=self.n_threads,
            )
            coef, intercepts = fit.sparse_coef.toarray(), np.atleast_1d(fit.intercept)
            terms = abs(coef) * deviations * (factors[left] > 0)
            penalties = lams[left] * terms.sum(axis=1)
            squares = (2 * (fit.get("response_funs", fit.fun) - penalties)).clip(1e-300)
            slopes = (
                gradient[some[left]]
                - np.einsum("kj,j->k", coef, gradient[:n])
                - intercepts * gradient[n:].sum()
            )
            is_own = squares > EXPLAINED * sizes[left] ** 2
            found[:, left] = np.where(is_own, [squares, squares + penalties, slopes], np.nan)
            excess = lams[left] * sqrt(self.n_rows) / np.sqrt(squares) / self.cut
            leaks = lams[left] * sizes[left] > MOST_LEAK * (squares + penalties)
            leaks &= 2 * terms.max(axis=1) > sizes[left]
            factors[left[leaks], terms[leaks].argmax(axis=1)] = 0
            lams[left] /= np.where(is_own, excess, 1) ** 2
            if not len(again := np.flatnonzero(is_own & (leaks | (excess > SLACK)))):
                break
            left, start = left[again], np.append(coef[again], intercepts[again] if len(gradient) > n else [])
        return found

"""A whole job, which is a path or a cross-validation, and the plain NumPy that judges its answer."""

from functools import cached_property
from pathlib import Path
from typing import Any

import datasets
import numpy as np
import scipy.sparse as sp
from scipy.special import log_ndtr, logsumexp, ndtri

POINTS, FOLDS = 100, 5


class Job:
    """From an .npz file: X, y, `family`, `min_ratio`, and any of `offset`, `event`, `start` and `strata`.

    `weights`, `l2_ratio` and `standardize` are as for farsa; an l2 term needs a Gaussian y of deviation 1.
    With `groups`, which rise and have a label for each column, the penalty is the group lasso's.
    Every family but Cox has an intercept. An answer has a sparse row for each lam, laid out as farsa's x.
    """

    def __init__(self, file: Path) -> None:
        self.X, self.y = datasets.load(str(file.parent), file.stem)
        with np.load(file) as stored:
            self.family, self.min_ratio = str(stored["family"]), float(stored["min_ratio"])
            self.offset, self.start, self.strata = map(stored.get, ("offset", "start", "strata"))
            self.groups, self.weights = stored.get("groups"), stored.get("weights")
            self.l2_ratio, self.standardize = (
                float(stored.get("l2_ratio", 0)),
                bool(stored.get("standardize")),
            )
        self.n_rows, self.n_cols = self.X.shape
        given = np.ones(self.n_rows) if self.weights is None else self.weights
        self.shares = given / given.sum()
        self.intercept = self.family != "cox"
        self.folds = np.arange(self.n_rows) % FOLDS
        if self.family in ("binomial", "probit", "multinomial"):
            self.y = np.unique(self.y, return_inverse=True)[1].astype(float)
        self.n_outputs = int(self.y.max()) + 1 if self.family == "multinomial" else 1

    def pairs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(np.flatnonzero(self.folds != k), np.flatnonzero(self.folds == k)) for k in range(FOLDS)]

    @cached_property
    def units(self) -> np.ndarray:
        """The penalty applies to the coefficients times these."""
        if not self.standardize:
            return np.ones(self.n_cols)
        squares = self.X.power(2) if sp.issparse(self.X) else self.X**2
        variances = self.shares @ squares - (self.shares @ self.X) ** 2
        return np.sqrt(np.where(variances > 0, variances, 1))

    def scaled_columns(self) -> Any:
        """X by columns in those units, for a peer that does not standardize."""
        X = self.X @ sp.diags(1 / self.units) if self.standardize else self.X
        return datasets.in_layout(X, by_columns=True)

    @cached_property
    def lams(self) -> np.ndarray:
        y = self.y
        if self.family == "cox":
            first, end, events = self.spans
            hazards = np.append(0, (events / self.set_sums(self.shares)).cumsum())
            slopes = y[:, 1] - hazards[end] + hazards[first]
        else:
            y = y[:, None] == np.arange(self.n_outputs) if self.family == "multinomial" else y
            exposure = np.ones(y.shape) if self.offset is None else np.exp(self.offset)
            slopes = y - exposure * (self.shares @ y) / (self.shares @ exposure)
        if self.family == "probit":
            mean = self.shares @ y
            slopes *= np.exp(-(ndtri(mean) ** 2) / 2) / np.sqrt(2 * np.pi) / (mean * (1 - mean))
        lengths, weights = self.norms((self.X.T @ (self.shares * slopes.T).T).T / self.units)
        return (lengths / weights).max() * np.geomspace(1, self.min_ratio, POINTS)

    def norms(self, w: np.ndarray) -> tuple[np.ndarray, Any]:
        """The terms of the penalty at w, which has a row for each output, and their weights."""
        if self.groups is None:
            return abs(w), 1
        squares = np.square(np.atleast_2d(w)).sum(axis=0)
        return np.sqrt(np.bincount(self.groups, squares)), np.sqrt(self.n_outputs * np.bincount(self.groups))

    @cached_property
    def spans(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row is in the risk sets from `first` to before `end`; and each set has its events' weight."""
        time, event = self.y.T
        shift = np.zeros(self.n_rows) if self.strata is None else self.strata * (time.max() + 2)
        moments, places = np.unique((shift + time)[event > 0], return_inverse=True)
        first, end = (
            moments.searchsorted(shift + t, "right") for t in (-1 if self.start is None else self.start, time)
        )
        return first, end, np.bincount(places, self.shares[event > 0])

    def set_sums(self, risks: np.ndarray) -> np.ndarray:
        first, end, events = self.spans
        changes = np.bincount(end, risks, len(events) + 1) - np.bincount(first, risks, len(events) + 1)
        return changes[:0:-1].cumsum()[::-1]

    def loss(self, z: np.ndarray) -> float:
        y = self.y
        if self.family == "multinomial":
            return float(self.shares @ (logsumexp(z, axis=1) - z[np.arange(len(y)), y.astype(int)]))
        z = z[:, 0] if self.offset is None else z[:, 0] + self.offset
        if self.family == "cox":
            risks = self.set_sums(self.n_rows * self.shares * np.exp(z))
            return float(self.spans[2] @ np.log(risks) - (self.shares * y[:, 1]) @ z)
        if self.family == "probit":
            return float(-self.shares @ log_ndtr((2 * y - 1) * z))
        if self.family == "gaussian":
            return float(self.shares @ (z - y) ** 2 / 2)
        return float(self.shares @ ((np.logaddexp(0, z) if self.family == "binomial" else np.exp(z)) - y * z))

    def objective(self, x: np.ndarray, lam: float, X: Any = None) -> float:
        """F. `X` may be the job's in another layout."""
        count = self.n_outputs * self.n_cols
        w = x[:count].reshape(self.n_outputs, -1)
        used = np.flatnonzero(w.any(axis=0))
        z = (self.X if X is None else X)[:, used] @ w[:, used].T + (x[count:] if self.intercept else 0)
        w = w * self.units
        return self.loss(z) + lam * (
            np.multiply(*self.norms(w)).sum() + self.l2_ratio * np.square(w).sum() / 2
        )

    def objectives(self, answer: Any) -> np.ndarray:
        """F for each lam; inf for a path that was cut short."""
        values, X = np.full(POINTS, np.inf), self.X.tocsc() if sp.issparse(self.X) else self.X
        for i, row in enumerate(sp.csr_matrix(answer)):
            values[i] = self.objective(row.toarray()[0], self.lams[i], X)
        return values

"""What a solver is asked to do, and the plain NumPy that judges its answer."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import log_ndtr, logsumexp, ndtri

POINTS, FOLDS = 100, 5
# So many points of a path are judged.
JUDGED = 12
SPARSE_PARTS = "data", "indices", "indptr"
# For margins and responses. Two classes are 0 and 1.
LOSSES = {
    "gaussian": lambda z, y: (z - y) ** 2 / 2,
    "binomial": lambda z, y: np.logaddexp(0, z) - y * z,
    "probit": lambda z, y: -log_ndtr((2 * y - 1) * z),
    "poisson": lambda z, y: np.exp(z) - y * z,
    "gamma": lambda z, y: z + y * np.exp(-z),
    "tweedie": lambda z, y: 2 * np.exp(z / 2) + 2 * y * np.exp(-z / 2),
}


def save(file: Path, X: Any, **others: Any) -> None:
    """As `Job` reads it. A sparse X is CSR."""
    parts = {key: getattr(X, key) for key in (*SPARSE_PARTS, "shape")} if sp.issparse(X) else {"X": X}
    np.savez(file, **parts, **others)


class Job:
    """An .npz `file` has X and y, or Y for several responses. It or the `settings` may set attributes.

    An answer has a row for each lam, laid out as farsa's x.
    """

    task = "path"  # or "solve", "cv", "relax", "mcp" or "intervals"
    family, intercept = "binomial", True
    min_ratio = 1e-3
    share: float | None = None  # for one solve: lam over its greatest useful value; by default lam is 1 / N
    offset = start = strata = weights = None  # type: Any
    l2_ratio, standardize = 0.0, False  # An l2 term needs a Gaussian y of deviation 1.
    groups: Any = None  # a label for each column; they rise
    is_joint = own_column_dropped = (
        False  # for several responses: a group for each column; k may not use column k
    )
    factors: Any = None  # the widths of the runs of one-hot columns that end X, for solvers that take a table
    response: int | None = None  # the one column of Y to fit
    bed: str | None = None  # the stem of PLINK files and of a trait's .npy, in place of a file
    is_tiny = False  # for warming up

    def __init__(self, file: str | None = None, **settings: Any) -> None:
        stored = dict(np.load(file)) if file else {}
        vars(self).update({key: v.item() if v.ndim == 0 else v for key, v in stored.items()} | settings)
        if "data" in stored:
            self.X = sp.csr_matrix(tuple(map(stored.get, SPARSE_PARTS)), tuple(stored["shape"]))
        y = np.load(f"{self.bed}.npy") if self.bed else stored["Y" if "Y" in stored else "y"]
        y = (
            np.c_[y, stored["event"]]
            if "event" in stored
            else y
            if self.response is None
            else y[:, self.response]
        )
        if self.family in ("binomial", "probit", "multinomial"):
            y = y > np.median(y) if self.bed else np.unique(y, return_inverse=True)[1]
        self.y, self.intercept = y.astype(float), self.intercept and self.family != "cox"
        if self.bed:
            return
        if self.is_tiny:
            self._shrink()
        self.X = self.X.astype(float, copy=False)
        self.n_rows, self.n_cols = self.X.shape
        given = np.ones(self.n_rows) if self.weights is None else self.weights
        self.shares, self.folds = given / given.sum(), np.arange(self.n_rows) % FOLDS
        self.has_responses = self.y.ndim == 2 and self.family != "cox"
        self.n_outputs = (
            int(y.max()) + 1 if self.family == "multinomial" else y.shape[1] if self.has_responses else 1
        )
        self.groups = np.arange(self.n_cols) if self.is_joint else self.groups
        assert len(self.lams)  # They are found before any clock starts.

    def _shrink(self) -> None:
        rows = slice(None, None, max(len(self.y) // 100, 1))
        self.X, self.y, self.share, self.min_ratio = (
            self.X[rows][:, :20].copy(),
            self.y[rows].copy(),
            0.5,
            0.5,
        )

    def by_columns(self) -> Any:
        """X as the peers prefer it."""
        return self.X.tocsc() if sp.issparse(self.X) else np.asfortranarray(self.X)

    def table(self) -> Any:
        import pandas as pd

        ends = self.n_cols - np.append(self.factors[::-1].cumsum()[::-1], 0)
        table = pd.DataFrame(self.X[:, : ends[0]].toarray()).add_prefix("number ")
        for k, (first, width) in enumerate(zip(ends, self.factors, strict=False)):
            table[f"factor {k}"] = pd.Categorical.from_codes(
                self.X[:, first : first + width].indices, range(width)
            )
        return table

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
        X = self.by_columns()
        if self.standardize:
            X = X @ sp.diags(1 / self.units) if sp.issparse(X) else X / self.units
        return X.tocsc() if sp.issparse(X) else X

    @cached_property
    def lams(self) -> np.ndarray:
        if self.task == "solve" and self.share is None:
            return np.array([1 / self.n_rows])
        slopes = (self.X.T @ (self.shares * self._null_slopes().T).T).T / self.units
        if self.own_column_dropped:
            np.fill_diagonal(slopes, 0)
        lengths, weights = self.norms(slopes)
        shares = np.array([self.share]) if self.task == "solve" else np.geomspace(1, self.min_ratio, POINTS)
        return (lengths / weights).max() * shares

    def _null_slopes(self) -> np.ndarray:
        if self.family == "cox":
            first, end, events = self.spans
            hazards = np.append(0, (events / self.set_sums(self.shares)).cumsum())
            return self.y[:, 1] - hazards[end] + hazards[first]
        y = self.y[:, None] == np.arange(self.n_outputs) if self.family == "multinomial" else self.y
        exposure, mean = np.ones(y.shape) if self.offset is None else np.exp(self.offset), self.shares @ y
        slopes = y - self.intercept * exposure * mean / (self.shares @ exposure)
        if self.family == "probit":
            return slopes * np.exp(-(ndtri(mean) ** 2) / 2) / np.sqrt(2 * np.pi) / (mean * (1 - mean))
        return slopes / mean ** {"gamma": 1, "tweedie": 0.5}.get(self.family, 0)

    def norms(self, w: np.ndarray) -> tuple[np.ndarray, Any]:
        """The terms of the penalty at w, which has a row for each output, and their weights."""
        if self.groups is None:
            return abs(w), 1
        lengths = np.sqrt(np.bincount(self.groups, np.square(np.atleast_2d(w)).sum(axis=0)))
        return lengths, 1 if self.is_joint else np.sqrt(self.n_outputs * np.bincount(self.groups))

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
        z = z if self.has_responses else z[:, 0] if self.offset is None else z[:, 0] + self.offset
        if self.family == "cox":
            risks = self.set_sums(self.n_rows * self.shares * np.exp(z))
            return float(self.spans[2] @ np.log(risks) - (self.shares * y[:, 1]) @ z)
        return float(np.sum(self.shares @ LOSSES[self.family](z, y)))

    def objective(self, x: np.ndarray, lam: float) -> float:
        count = self.n_outputs * self.n_cols
        w = x[:count].reshape(self.n_outputs, -1)
        assert not (self.own_column_dropped and w.diagonal().any())
        z, w = self.X @ w.T + (x[count:] if self.intercept else 0), w * self.units
        return self.loss(z) + lam * (
            np.multiply(*self.norms(w)).sum() + self.l2_ratio * np.square(w).sum() / 2
        )

    def objectives(self, answer: Any) -> list[float] | None:
        """F at some of the lams, or inf past the end of a short path. None if there is no one optimum."""
        if answer is None or self.bed or self.task in ("mcp", "intervals"):
            return None
        rows = sp.csr_matrix(answer.reshape(1, -1) if self.task == "solve" else answer)
        places = np.unique(np.linspace(0, len(self.lams) - 1, JUDGED).astype(int))
        return [
            self.objective(rows[i].toarray()[0], self.lams[i]) if i < rows.shape[0] else np.inf
            for i in places
        ]

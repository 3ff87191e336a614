"""What a solver is asked to do, and the plain NumPy that judges its answer."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import datasets
import numpy as np
from scipy.special import logsumexp


@dataclass(frozen=True)
class Task:
    """`share` is lam over its smallest all-zero value, or None for the paper's 1/N."""

    folder: str
    name: str
    loss: str = "Logistic"
    share: float | None = None
    intercept: bool = False
    threads: int = 1
    tiny: bool = False  # a corner of the data, for warming up

    def label(self) -> str:
        words = [self.name, self.loss != "Logistic" and self.loss, self.share, self.intercept and "intercept"]
        return ", ".join(str(word) for word in words if word)


@lru_cache(1)
def load(folder: str, name: str, tiny: bool) -> tuple[Any, np.ndarray]:
    if not tiny:
        return datasets.load(folder, name)
    X, y = datasets.load(folder, name)
    rows = slice(None, None, max(len(y) // 100, 1))
    return X[rows][:, :20], y[rows].copy()


@lru_cache(1)
def load_in_layout(folder: str, name: str, tiny: bool, by_columns: bool) -> Any:
    return datasets.in_layout(load(folder, name, tiny)[0], by_columns)


class Instance:
    """A task with its data. An answer has a row for each lam, laid out as farsa's x."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.X, self.y = load(task.folder, task.name, task.tiny)
        self.n_rows, self.n_cols = self.X.shape
        self.classes = np.unique(self.y) if task.loss == "Multinomial" else [None]

    def matrix(self, *, by_columns: bool) -> Any:
        return load_in_layout(self.task.folder, self.task.name, self.task.tiny, by_columns)

    @cached_property
    def lams(self) -> np.ndarray:
        task, y = self.task, self.y
        if task.share is None:
            return np.array([1 / self.n_rows])
        if task.loss == "Multinomial":
            slopes = (y[:, None] == self.classes) - 1 / len(self.classes)
        else:
            slopes = {"Logistic": y / 2, "SquaredHinge": 2 * y, "Poisson": y - 1}.get(task.loss, y)
        largest = abs(self.X.T @ (slopes - task.intercept * slopes.mean(axis=0))).max() / self.n_rows
        return np.array([largest * task.share])

    @property
    def lam(self) -> float:
        return float(self.lams[-1])

    def loss(self, z: np.ndarray) -> float:
        y, name = self.y, self.task.loss
        if name == "Multinomial":
            return float((logsumexp(z, axis=1) - z[y[:, None] == self.classes]).mean())
        z = z[:, 0]
        values = {
            "Logistic": lambda: np.logaddexp(0, -y * z),
            "LeastSquares": lambda: (z - y) ** 2 / 2,
            "SquaredHinge": lambda: np.maximum(1 - y * z, 0) ** 2,
            "Poisson": lambda: np.exp(z) - y * z,
        }
        return float(values[name]().mean())

    def objectives(self, answer: Any) -> np.ndarray:
        """F for each lam; inf if there is no answer."""
        rows, count = np.atleast_2d(answer), len(self.classes) * self.n_cols
        values = np.full(len(self.lams), np.inf)
        for i, (lam, x) in enumerate(zip(self.lams, rows, strict=False)):
            z = self.X @ x[:count].reshape(-1, self.n_cols).T + (x[count:] if self.task.intercept else 0)
            values[i] = self.loss(z) + lam * abs(x[:count]).sum()
        return values

"""What a solver is asked to do, and the plain NumPy that judges its answer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import datasets
import numpy as np


@dataclass(frozen=True)
class Task:
    """`share` is lam over its smallest all-zero value; None stands for the paper's lam = 1/N."""

    folder: str
    name: str
    loss: str = "logistic"
    share: float | None = None
    intercept: bool = False
    threads: int = 1

    def label(self) -> str:
        words = [self.name, self.loss != "logistic" and self.loss, self.share, self.intercept and "intercept"]
        return ", ".join(str(word) for word in words if word)


class Instance:
    """A task with its data. An answer has the intercept, if any, as its last entry."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.X, self.y = datasets.load(task.folder, task.name)
        self.n_rows, self.n_cols = self.X.shape

    @cached_property
    def lam(self) -> float:
        if self.task.share is None:
            return 1 / self.n_rows
        slopes = (self.y - self.task.intercept * self.y.mean()) / 2
        return self.task.share * float(abs(self.X.T @ slopes).max()) / self.n_rows

    def objective(self, answer: Any) -> float:
        x = np.asarray(answer, float)
        w, b = (x[:-1], x[-1]) if self.task.intercept else (x, 0.0)
        return float(np.logaddexp(0, -self.y * (self.X @ w + b)).mean() + self.lam * abs(w).sum())

"""Races on an f that is known only by its calls. Each runs in a process of its own, and prints a JSON row."""

import contextlib
import json
import os
import sys
import warnings
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import datasets
import numpy as np
from scipy.fft import dctn, idctn
from scipy.sparse.linalg import LinearOperator
from scipy.special import expit

import farsa

ACCURACY, PATIENCE_SECONDS = 1e-6, 60


class Logistic:
    """The loss and its gradient in NumPy. It notes the calls and the time until F is within ACCURACY."""

    def __init__(self, X: Any, y: np.ndarray, optimum: float) -> None:
        self.X, self.transposed, self.y, self.goal = X, X.T, y, optimum * (1 + ACCURACY)
        self.calls, self.inside, self.start = 0, 0.0, perf_counter()
        self.reached: dict[str, float] | None = None

    def so_far(self) -> dict[str, float]:
        return {"calls": self.calls, "seconds": perf_counter() - self.start, "inside": self.inside}

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        start, t = perf_counter(), self.y * (self.X @ x)
        value, gradient = np.logaddexp(0, -t).mean(), self.transposed @ (-self.y * expit(-t)) / len(t)
        self.calls, self.inside = self.calls + 1, self.inside + perf_counter() - start
        if self.reached is None and value + abs(x).sum() / len(t) <= self.goal:
            self.reached = self.so_far()
        return value, gradient


def owlqn(f: Logistic) -> dict[str, float] | None:
    import lbfgs

    def write_gradient(x: np.ndarray, g: np.ndarray) -> float:
        value, g[:] = f(x)
        return value

    def is_done(*state: Any) -> int:
        return int(f.reached is not None or f.so_far()["seconds"] > PATIENCE_SECONDS)

    options = {"orthantwise_c": 1 / len(f.y), "line_search": "wolfe", "epsilon": 1e-12, "m": 10}
    with contextlib.suppress(lbfgs.LBFGSError), warnings.catch_warnings(action="ignore"):
        lbfgs.fmin_lbfgs(write_gradient, np.zeros(f.X.shape[1]), is_done, **options)
    return f.reached


def gradients(folder: str, name: str) -> dict[str, Any]:
    """OWL-QN is stopped from outside when it is near enough. farsa has to prove that, and to return."""
    X, y = datasets.load(folder, name)
    optimum = farsa.minimize(farsa.Logistic(X, y), None, 1 / len(y), tol=1e-10).fun
    ours, theirs = [], []
    while len(ours) < 3 and sum(run["seconds"] for run in ours + theirs if run) < 10:
        f = Logistic(X, y, optimum)
        result = farsa.minimize(f, np.zeros(X.shape[1]), 1 / len(y), jac=True)
        assert result.success and f.reached
        ours.append(f.so_far() | {"calls to accuracy": f.reached["calls"]})
        theirs.append(owlqn(Logistic(X, y, optimum)))
        if theirs[-1] is None:
            break
    best = partial(min, key=lambda run: run["seconds"], default=None)
    return {"label": name, "farsa": best(ours), "OWL-QN": best(filter(None, theirs))}


class PartialCosines(LinearOperator):
    """A quarter of the coefficients of an orthonormal DCT. It counts its products, of either kind."""

    def __init__(self, shape: tuple[int, ...], random: np.random.Generator) -> None:
        size = int(np.prod(shape))
        super().__init__(float, (size // 4, size))
        self.grid, self.rows, self.products = shape, np.sort(random.permutation(size)[: size // 4]), 0

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        self.products += 1
        return dctn(x.reshape(self.grid), norm="ortho").ravel()[self.rows]

    def _rmatvec(self, r: np.ndarray) -> np.ndarray:
        self.products += 1
        full = np.zeros(self.shape[1])
        full[self.rows] = r.ravel()
        return idctn(full.reshape(self.grid), norm="ortho").ravel()


def recovery(grid: str, share: str) -> dict[str, Any]:
    """One unknown in forty is not zero, and the noise is a hundredth of the signal."""
    from spgl1 import spg_bpdn, spg_lasso

    random = np.random.default_rng(0)
    A = PartialCosines(tuple(map(int, grid.split("x"))), random)
    y = A @ (random.standard_normal(A.shape[1]) * (random.random(A.shape[1]) < 1 / 40))
    y += y.std() / 100 * random.standard_normal(len(y))
    lam = float(share) * abs(A.T @ y).max() / len(y)

    def ours(tol: float | None) -> np.ndarray:
        return farsa.minimize(farsa.LeastSquares(A, y), None, lam, tol=tol).x

    def value(x: np.ndarray) -> float:
        return float(np.mean((A @ x - y) ** 2) / 2 + lam * abs(x).sum())

    def products(solve: Callable[[float], np.ndarray]) -> int | None:
        """At the loosest tolerance that is enough."""
        for tol in 10 ** -np.arange(1, 10, 0.5):
            A.products = 0
            x, count = solve(tol), A.products
            if value(x) <= goal:
                return count
        return None

    # spgl1 bounds the residual or the l1 norm. It is given those of the solution.
    best = ours(1e-9)
    goal, sigma, tau = value(best) * (1 + ACCURACY), np.linalg.norm(A @ best - y), abs(best).sum()
    solvers: dict[str, Callable[[float], np.ndarray]] = {
        "farsa": ours,
        "default tol": lambda tol: ours(None),
        "spg_bpdn": lambda tol: spg_bpdn(A, y, sigma, opt_tol=tol, iter_lim=3000)[0],
        "spg_lasso": lambda tol: spg_lasso(A, y, tau, opt_tol=tol, iter_lim=3000)[0],
    }
    counts = {name: products(solve) for name, solve in solvers.items()}
    return {"label": f"{grid}, {share}", "support": int(np.count_nonzero(best)), "products": counts}


if __name__ == "__main__":
    print(json.dumps({"gradients": gradients, "recovery": recovery}[sys.argv[1]](*sys.argv[2:])))

"""Fit a sparse logistic model: to a seeded problem, or to the file that you name.

    python examples/quickstart.py [FILE]

FILE is LIBSVM text with two classes, which may be compressed; or an .npz file with the arrays `X` and `y`, or
with `data`, `indices`, `indptr`, `shape` (CSR) and `y`.
"""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

import farsa


def seeded_problem() -> tuple[Any, np.ndarray]:
    """2,000 rows and 500 columns, of which the first 10 matter."""
    random = np.random.default_rng(0)
    X = random.standard_normal((2000, 500))
    return X, X[:, :10].sum(axis=1) + random.logistic(size=2000) > 0


def read(file: str) -> tuple[Any, np.ndarray]:
    if not file.endswith(".npz"):
        return farsa.load_libsvm(file)
    with np.load(file) as stored:
        if "X" in stored:
            return stored["X"], stored["y"]
        parts = stored["data"], stored["indices"], stored["indptr"]
        return sp.csr_array(parts, shape=tuple(stored["shape"])), stored["y"]


def main(file: str | None = None) -> None:
    X, y = seeded_problem() if file is None else read(file)
    lam = 0.03 if file is None else 1 / len(y)
    print(f"{X.shape[0]} rows, {X.shape[1]} columns, lam = {lam:.3g}\n")
    result = farsa.minimize(farsa.Logistic(X, y), None, lam, verbose=True)
    print(f"\n{result}\n\nThe first columns selected: {np.flatnonzero(result.x)[:15].tolist()}")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:2])
    except (OSError, ValueError, KeyError) as error:
        sys.exit(f"quickstart: {error}")

"""The data of the benchmarks: a folder of problems, and seeded designs."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

# A problem counts as large from this many stored entries on.
LARGE_ENTRIES = 400_000
# LIBSVM files have these endings, and are raced as dense arrays above this share of entries.
LIBSVM_SUFFIXES, DENSE_SHARE = (".libsvm", ".svm", ".gz", ".bz2", ".xz"), 0.2


def names_in(folder: str) -> list[str]:
    """The problems of a folder, smallest first."""
    files = sorted(Path(folder).glob("*.npz"), key=lambda file: (file.stat().st_size, file.name))
    if not files:
        raise SystemExit(f"{folder} holds no problems; see docs/performance.md")
    return [file.stem for file in files]


def load(folder: str, name: str) -> tuple[Any, np.ndarray]:
    """X (in C order or CSR) and y. A name such as `correlated-5000x1000` is a seeded design."""
    kind, _, shape = name.rpartition("-")
    if kind in DESIGNS:
        random = np.random.default_rng(0)
        X, signal = DESIGNS[kind](random, *map(int, shape.split("x")))
        signal = 3 * (signal - signal.mean()) / signal.std()
        return X, np.where(signal + random.logistic(size=len(signal)) > 0, 1.0, -1.0)
    with np.load(Path(folder, f"{name}.npz")) as stored:
        y = (np.c_[stored["y"], stored["event"]] if "event" in stored else stored["y"]).astype(float)
        if "X" in stored:
            return stored["X"].astype(float, copy=False), y
        parts = stored["data"], stored["indices"], stored["indptr"]
        return sp.csr_matrix(parts, shape=tuple(stored["shape"])), y


def save(file: Path, X: Any, **others: Any) -> None:
    """As `load` reads it."""
    parts = (
        {key: getattr(X, key) for key in ("data", "indices", "indptr", "shape")}
        if sp.issparse(X)
        else {"X": X}
    )
    np.savez(file, **parts, **others)


def as_arrays(folder: str, scratch: str) -> str:
    """A folder under `scratch` with each problem as .npz, which peers in other environments can read too."""
    import farsa

    target = Path(tempfile.mkdtemp(dir=scratch))
    for file in Path(folder).resolve().iterdir():
        if file.suffix == ".npz":
            (target / file.name).symlink_to(file)
        elif file.suffix in LIBSVM_SUFFIXES:
            X, y = farsa.load_libsvm(file)
            y = np.where(y == y.max(), 1.0, -1.0) if len(np.unique(y)) == 2 else y
            dense = X.nnz > DENSE_SHARE * X.shape[0] * X.shape[1]
            save(target / f"{file.stem}.npz", X.toarray() if dense else X, y=y)
    return str(target)


def is_large(folder: str, name: str) -> bool:
    return Path(folder, f"{name}.npz").stat().st_size > 2e7 or entries(load(folder, name)[0]) >= LARGE_ENTRIES


def entries(X: Any) -> int:
    return X.nnz if sp.issparse(X) else X.size


def size_in_bytes(X: Any) -> int:
    return X.data.nbytes + X.indices.nbytes + X.indptr.nbytes if sp.issparse(X) else X.nbytes


def in_layout(X: Any, by_columns: bool) -> Any:
    if sp.issparse(X):
        return X.tocsc() if by_columns else X.tocsr()
    return np.asfortranarray(X) if by_columns else np.ascontiguousarray(X)


def correlated(random: np.random.Generator, n_rows: int, n_cols: int) -> tuple[Any, np.ndarray]:
    """Dense; neighbouring columns have a correlation of 0.95, and 50 columns matter."""
    X = random.standard_normal((n_cols, n_rows))
    for j in range(1, n_cols):
        X[j] = 0.95 * X[j - 1] + np.sqrt(1 - 0.95**2) * X[j]
    return np.ascontiguousarray(X.T), random.standard_normal(50) @ X[:: n_cols // 50][:50]


def factor(random: np.random.Generator, n_rows: int, n_cols: int) -> tuple[Any, np.ndarray]:
    """Dense; all pairs of columns have a correlation of 0.9, and 50 columns matter."""
    X = np.sqrt(0.1) * random.standard_normal((n_rows, n_cols))
    X += np.sqrt(0.9) * random.standard_normal((n_rows, 1))
    return X, X[:, :50] @ np.resize([1.0, -1.0], 50)


def unscaled(random: np.random.Generator, n_rows: int, n_cols: int) -> tuple[Any, np.ndarray]:
    """Dense, skewed, correlated and not centred, with column scales from 0.01 to 1000."""
    X = random.standard_normal((n_rows, n_cols))
    X += random.standard_normal((n_rows, 1))
    np.exp(X / 2, out=X)
    signal = X @ random.standard_normal(n_cols)
    X *= np.geomspace(0.01, 1000, n_cols)
    return X, signal


def text(random: np.random.Generator, n_rows: int, n_cols: int) -> tuple[Any, np.ndarray]:
    """Sparse, with 60 words a row from a heavy-tailed vocabulary, all of which matter."""
    words = random.permutation(n_cols)[(n_cols * random.random(60 * n_rows) ** 2).astype(int)]
    X = sp.csr_matrix((random.exponential(size=len(words)) / 4, (np.arange(len(words)) // 60, words)))
    X.resize(n_rows, n_cols)
    return X, X @ random.laplace(size=n_cols)


DESIGNS = {"correlated": correlated, "factor": factor, "unscaled": unscaled, "text": text}

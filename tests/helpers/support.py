"""Seeded data, and plain NumPy twins of what the kernels compute."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit

#: How many random problems a property test draws; slower ones draw a share of that.
CASES = int(os.environ.get("FARSA_CASES", "100"))
SMALL = """fourclass svmguide1 german.numer diabetes liver-disorders colon-cancer duke fourclass-raw
svmguide1-raw german.numer-raw diabetes-raw liver-disorders-raw colon-cancer-raw duke-raw breast-cancer
australian splice heart sonar svmguide3 leukemia mushrooms""".split()  # noqa: SIM905
LARGE = """skin-nonskin skin-nonskin-raw madelon madelon-raw cod-rna ijcnn1 a9a w8a mnist mnist-raw covtype
covtype-raw gisette-like rcv1-like real-sim-like news20-like""".split()  # noqa: SIM905


def with_wide_indices(X):
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "csr": sp.csr_array,
    "csc": sp.csc_array,
    "csr64": lambda X: with_wide_indices(sp.csr_array(X)),
    "csc64": lambda X: with_wide_indices(sp.csc_array(X)),
}


def untidy(X):
    """CSR with each entry split in two, an explicit zero, and falling indices."""
    columns = np.tile(np.r_[np.arange(X.shape[1]), np.arange(X.shape[1])][::-1], len(X))
    values = np.c_[X / 4, 3 * X / 4][:, ::-1].ravel()
    return sp.csr_array((values, columns, np.arange(len(X) + 1) * 2 * X.shape[1]), shape=X.shape)


def misaligned(X):
    result = np.zeros(X.nbytes + 1, np.uint8)[1:].view(float).reshape(X.shape)
    result[:] = X
    return result


def as_frame(X):
    import pandas as pd

    return pd.DataFrame(X)


def with_factors(X, seed=0):
    """X with some runs of columns made one-hot, unevenly; and each column's run, or -1."""
    random, X, owners, first = np.random.default_rng([seed, 2]), X.copy(), np.full(X.shape[1], -1), 0
    share = random.choice([0.3, 0.7, 1])
    while first < X.shape[1]:
        width = min(random.choice([1, 2, 3, 10, 60]), (X.shape[1] - first + 1) // 2)
        if random.random() < share or first <= X.shape[1] // 2 < first + width:
            chances = random.dirichlet(np.full(width, random.choice([0.3, 5])))
            X[:, first : first + width] = np.eye(width)[random.choice(width, len(X), p=chances)]
            owners[first : first + width] = first
        first += width
    return X, owners


def as_table(X, owners, sparse=False):
    """A pandas table with a categorical column for each run of `with_factors`."""
    import pandas as pd

    columns = {}
    for j, owner in enumerate(owners):
        if owner < 0:
            columns[f"c{j}"] = pd.arrays.SparseArray(X[:, j], fill_value=0) if sparse else X[:, j]
        elif owner == j:
            levels = X[:, owners == j]
            columns[f"c{j}"] = pd.Categorical.from_codes(levels.argmax(axis=1), range(levels.shape[1]))
    return pd.DataFrame(columns)


FORMS = {
    **LAYOUTS,
    "list": np.ndarray.tolist,
    "frame": as_frame,
    "object": lambda X: X.astype(object),
    "float32": lambda X: X.astype(np.float32),
    "longdouble": lambda X: X.astype(np.longdouble),
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "swapped": lambda X: X.astype(X.dtype.newbyteorder()),
    "swapped32": lambda X: X.astype(np.dtype("f4").newbyteorder()),
    "misaligned": misaligned,
    "untidy": untidy,
    "untidy csc": lambda X: untidy(X.T).T,
    **{
        f"{name}_{kind}": getattr(sp, f"{name}_{kind}")
        for name in ("csr", "csc", "coo", "bsr", "lil", "dok", "dia")
        for kind in ("matrix", "array")
        if hasattr(sp, f"{name}_{kind}")
    },
}


def classification(n_rows=120, n_cols=15, density=0.6, seed=0):
    """Dense X whose entries are exact in float32, and labels of -1 and 1 that its first columns explain."""
    random = np.random.default_rng(seed)
    X = random.standard_normal((n_rows, n_cols)).astype(np.float32).astype(float)
    X *= random.random(X.shape) < density
    signal = X[:, :5] @ random.choice([-2.0, 2.0], min(5, n_cols))
    return X, np.where(signal + random.logistic(size=n_rows) > 0, 1.0, -1.0)


def logistic_value(X, y, x):
    return np.logaddexp(0, -y * (X @ x)).mean()


def logistic_gradient(X, y, x):
    return X.T @ (-y * expit(-y * (X @ x))) / len(y)


def shrink(x, threshold):
    return np.sign(x) * np.maximum(abs(x) - threshold, 0)


def violation(x, gradient, lam, lower=-np.inf, upper=np.inf):
    """The largest entry of the proximal gradient step, which is zero just at a minimizer."""
    return abs(x - np.clip(shrink(x - gradient, lam), lower, upper)).max()


def run_python(code, **environment):
    """The output of `code` in a new interpreter, which can import this module."""
    environment = os.environ | {"PYTHONPATH": os.path.dirname(__file__)} | environment
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=environment,
        cwd=tempfile.gettempdir(),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def released_objects(file="objects.pickle"):
    """What a release pickled, with NumPy 2: commit 2356ffa, or for "objects-2.pickle", 9d7a510."""
    if np.lib.NumpyVersion(np.__version__) < "1.26.1":
        pytest.skip("this NumPy cannot open the arrays that NumPy 2 pickles")
    return pickle.loads((Path(__file__).parent.parent / "released" / file).read_bytes())


def as_if_large(monkeypatch, *, screened=False, swept=False):
    """Small paths take the ways of large ones: a working set with screening, or sweeps."""
    if screened:
        monkeypatch.setattr("farsa._models.screening.LONG_ROW", 0)
        monkeypatch.setattr("farsa._models.screening.L2_ENTRIES", 0)
        monkeypatch.setattr("farsa._solver.lanes.dense_cost", lambda *_: np.inf)
    if swept:
        monkeypatch.setattr("farsa._solver.choice.FACTOR_COST", 1e9)

"""Solves on wide sparse data, which leave out the columns that cannot enter."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from losses import build, responses
from numpy.testing import assert_allclose
from scipy.optimize import Bounds

import farsa
from farsa._kernels.screening import live_columns
from farsa._models import narrowing

random, N = np.random.default_rng(0), 6000
X = random.normal(size=(120, N)) * (random.random((120, N)) < 0.6 / np.arange(1, N + 1) ** 0.7)
X[0, N - 1] = 60  # One of the rarest is large enough to enter.
WEIGHTS = np.r_[1, 1, 1, np.arange(117) % 3 * 4.0]


@pytest.fixture(autouse=True)
def late_statistics(monkeypatch):
    monkeypatch.setattr("farsa._data.matrix.L2_ENTRIES", 1000)


@pytest.mark.parametrize("wrap", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("weights", [None, WEIGHTS / WEIGHTS.sum()])
def test_live_columns(wrap, weights):
    storage, lams = farsa.Logistic(wrap(X), X[:, 0] > 0)._matrix.storage, random.uniform(0, 0.03, N)
    means = np.average(abs(X), axis=0, weights=weights)
    assert live_columns(storage, weights, 2, lams, 2).tolist() == np.flatnonzero(2 * means > lams).tolist()
    assert (
        live_columns(storage, weights, np.inf, lams[:1], 1).tolist() == np.flatnonzero(X.any(axis=0)).tolist()
    )


@pytest.mark.parametrize("name", ["Logistic", "Multinomial", "LeastSquares", "Cox"])
@pytest.mark.parametrize("wrap", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("kind", ["plain", "weighted", "standardized", "boxed"])
def test_the_solution_is_that_of_all_columns(name, wrap, kind, monkeypatch):
    y = responses(name, X[:, 0] - X[:, 1], np.random.default_rng(1))
    options = {"intercept": True, "standardize": kind == "standardized"}
    options["sample_weight"] = WEIGHTS if kind == "weighted" else None
    count, seen, arguments, lam, x0 = N * (1 + 2 * (name == "Multinomial")), [], {}, 0.03, None
    objective = pickle.loads(pickle.dumps(build(name, wrap(X), y, **options)))
    if kind == "boxed":
        lam, x0 = np.full(count, lam), np.full(objective._size, 0.01)
        lam[np.flatnonzero(X.any(axis=0))[-2]] = 1e-5  # One rare column is cheap enough.
        arguments = {"l2": np.linspace(0.01, 0.1, count), "bounds": Bounds(-np.linspace(0, 9, count), 0.5)}
    sizes, varied = [], type(objective)._with
    monkeypatch.setattr(type(objective), "_with", lambda f, m: sizes.append(m.n_cols) or varied(f, m))
    found = farsa.minimize(objective, x0, lam, tol=1e-10, callback=seen.append, **arguments)
    assert found.success and sizes[0] < N / 2
    assert np.array_equal(seen[-1].x, found.x)

    monkeypatch.setattr(narrowing, "L1_ENTRIES", N)
    whole = farsa.minimize(build(name, X, y, **options), x0, lam, tol=1e-10, **arguments)
    assert_allclose(found.fun, whole.fun, rtol=1e-9)
    there = farsa.minimize(objective, found.x, lam, max_iter=0, **arguments)
    assert_allclose(there.fun, whole.fun, rtol=1e-9)


@pytest.mark.parametrize(("entry", "words"), [(np.nan, "NaN"), (-np.inf, "inf"), (1e150, "rescale")])
def test_bad_entries_are_still_found_at_once(entry, words):
    bad = sp.csr_array(X)
    bad.data[7] = entry
    with pytest.raises(ValueError, match=words):
        farsa.Logistic(bad, X[:, 0] > 0)

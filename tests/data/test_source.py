"""A format that gives only a source's two methods works everywhere, and is copied only where it is in use."""

import pickle

import numpy as np
import pytest
from losses import NAMES, SOME_OWN, build, responses
from numpy.testing import assert_allclose
from support import as_if_large

import farsa
from farsa._data.source import Source


class Bytes(Source):
    def __init__(self, X):
        super().__init__(X, X.shape, np.float32)
        self.most_copied = 0

    def transposed_product(self, r, columns, n_threads):
        return self.given[:, columns].T @ r

    def copy_columns(self, columns, out, n_threads):
        out[:], self.most_copied = self.given[:, columns], max(self.most_copied, len(columns))


def models(name, n_cols):
    random = np.random.default_rng(0)
    X = random.integers(3, size=(120, n_cols), dtype=np.int8)
    X[:, 4], X[:, 5] = 0, 2
    y, options = responses(name, X[:, 0] - 1.0 * X[:, 1], random), {"sample_weight": 1 + np.arange(120) % 3}
    options |= {"intercept": True, "standardize": True}
    return build(name, Bytes(X), y, **options), build(name, X.astype(float), y, **options)


@pytest.mark.parametrize("name", NAMES + SOME_OWN)
@pytest.mark.parametrize("n_cols", [20, 300])
@pytest.mark.parametrize("grouped", [False, True])
def test_solves_paths_and_folds_equal_those_of_an_array(name, n_cols, grouped, monkeypatch):
    as_if_large(monkeypatch, screened=n_cols > 20, swept=grouped)
    pair, groups = models(name, n_cols), np.arange(n_cols) // 4 if grouped else None
    lams = farsa.lam_max(pair[1], groups=groups) * np.geomspace(1, 0.3, 12)
    found, expected = (farsa.minimize(model, lam=lams[-1], groups=groups, tol=1e-9) for model in pair)
    assert found.success
    assert found.fun == pytest.approx(expected.fun, rel=1e-8)
    assert_allclose(pair[0].predict(found.x), pair[1].predict(found.x))
    assert_allclose(pair[0].gradient(found.x), pair[1].gradient(found.x), atol=1e-12)
    assert pickle.loads(pickle.dumps(pair[0])).value(found.x) == pytest.approx(pair[1].value(found.x))
    found, expected = (farsa.cross_validate(model, lams, groups=groups, folds=2, tol=1e-9) for model in pair)
    assert found.success
    assert_allclose(found.path.funs, expected.path.funs, rtol=1e-8)
    assert_allclose(found.losses, expected.losses, rtol=1e-3)


@pytest.mark.parametrize("name", ["LeastSquares", "Logistic", "Multinomial", "Cox"])
def test_only_columns_in_use_are_copied(name, monkeypatch):
    monkeypatch.setattr("farsa._data.source.L2_ENTRIES", 600)
    model = models(name, 5000)[0]
    lams = farsa.lam_max(model) * np.geomspace(1, 0.6, 12)
    result = farsa.minimize(model, lam=lams[-1])
    assert result.success and farsa.cross_validate(model, lams).success
    assert np.isfinite(model.predict(result.x)).all() and np.isfinite(model.gradient(result.x)).all()
    assert model._matrix.most_copied < 1000

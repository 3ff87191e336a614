"""Bytes and genotypes are read in place, and give what an array of floats gives."""

import pickle
import tracemalloc

import numpy as np
import pytest
from losses import NAMES, SOME_OWN, build, responses
from numpy.testing import assert_allclose
from plink import calls, filled, write
from support import as_if_large

import farsa
from farsa._data.inputs import as_matrix
from farsa._data.source import Source
from farsa._kernels.panel import empty_lanes
from farsa._penalty.l1 import Penalty

FORMATS = {
    "int8 by rows": lambda X: (X - 1).astype(np.int8),
    "uint8 by columns": lambda X: np.asfortranarray(100 * X, np.uint8),
    "bool": lambda X: X > 0,
    "a slice": lambda X: np.tile(X.astype(np.int8), 2)[:, 3 : 3 + X.shape[1]],
    "genotypes": None,
    "some people": None,
    "few people": None,
}


@pytest.fixture
def pair(tmp_path, monkeypatch):
    """X in a format, and as floats."""
    monkeypatch.setattr("farsa._data.byte_arrays.SMALL_BYTES", 0)

    def make(kind, n_rows, n_cols, missing=0.05):
        if FORMATS[kind]:
            return (X := FORMATS[kind](np.nan_to_num(calls(n_rows, n_cols)))), X.astype(float)
        X = calls(n_rows * {"genotypes": 1, "some people": 2, "few people": 9}[kind], n_cols, missing=missing)
        rows = np.arange(n_rows) if kind == "genotypes" else np.random.default_rng(0).choice(len(X), n_rows)
        return write(tmp_path / "g", X)[rows], filled(X[rows])

    return make


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("n_rows", [1, 2, 3, 4, 37, 1030, 4099])
@pytest.mark.parametrize("n_threads", [1, 3])
def test_products_and_moments(pair, kind, n_rows, n_threads, monkeypatch):
    monkeypatch.setattr(Source.parts, "__defaults__", (70 * n_rows,))
    X, A = pair(kind, n_rows, 110)
    matrix, random, r = as_matrix(X), np.random.default_rng(0), empty_lanes(n_rows)
    r[:], x, weights = (
        random.normal(size=r.shape),
        random.normal(size=(110, 2)),
        random.dirichlet(np.ones(n_rows)),
    )
    assert isinstance(matrix, Source) and np.array_equal(matrix.as_scipy(), A)
    for columns in np.arange(110), np.array([3, 50]), np.zeros(0, np.int64):
        for own in r, r[:, 1].copy():
            assert_allclose(
                matrix.transposed_product(own, columns, n_threads), A[:, columns].T @ own, atol=1e-9
            )
    assert_allclose(matrix.product(x), A @ x, atol=1e-9)
    assert_allclose(matrix.moments(weights), [weights @ A, weights @ A**2], atol=1e-9)
    assert_allclose(matrix.moments(None), [A.mean(axis=0), (A**2).mean(axis=0)], atol=1e-9)
    if not FORMATS[kind]:
        products, errors = matrix.rough_products(r, n_threads)
        assert (abs(products - A.T @ r) <= errors).all() and (errors < 1e-4 * abs(r).sum(axis=0)).all()


@pytest.mark.parametrize(
    ("name", "grouped"), [*((name, False) for name in NAMES + SOME_OWN), *((name, True) for name in NAMES)]
)
@pytest.mark.parametrize(
    ("kind", "n_rows", "n_cols"),
    [("int8 by rows", 120, 20), ("genotypes", 121, 300), ("some people", 122, 20), ("bool", 123, 300)],
)
@pytest.mark.halved
def test_solves_paths_and_folds_equal_those_of_an_array(
    pair, name, kind, n_rows, n_cols, grouped, monkeypatch
):
    as_if_large(monkeypatch, screened=n_cols > 20, swept=grouped == (n_rows % 4 > 1))
    X, A = pair(kind, n_rows, n_cols, missing=0)
    y = responses(name, A[:, 0] - A[:, 1], np.random.default_rng(0))
    options = {"sample_weight": 1 + np.arange(n_rows) % 3, "intercept": True, "standardize": True}
    models, groups = (
        [build(name, own, y, **options) for own in (X, A)],
        np.arange(n_cols) // 4 if grouped else None,
    )
    lams = farsa.lam_max(models[1], groups=groups) * np.geomspace(1, 0.3, 12)
    found, expected = (farsa.minimize(model, lam=lams[-1], groups=groups, tol=1e-9) for model in models)
    assert found.success
    assert found.fun == pytest.approx(expected.fun, rel=1e-8)
    assert_allclose(models[0].predict(found.x), models[1].predict(found.x))
    assert_allclose(models[0].gradient(found.x), models[1].gradient(found.x), atol=1e-12)
    assert pickle.loads(pickle.dumps(models[0])).value(found.x) == pytest.approx(models[1].value(found.x))
    found, expected = (
        farsa.cross_validate(model, lams, groups=groups, folds=2, tol=1e-9) for model in models
    )
    assert found.success
    assert_allclose(found.path.funs, expected.path.funs, rtol=1e-8)
    assert_allclose(found.losses, expected.losses, rtol=1e-3)


@pytest.mark.parametrize("name", ["LeastSquares", "Logistic", "Huber", "Multinomial", "Cox"])
@pytest.mark.parametrize("kind", ["genotypes", "uint8 by columns"])
def test_sweeps_share_their_rows_among_threads(pair, name, kind, monkeypatch):
    as_if_large(monkeypatch, screened=True, swept=True)
    X, A = pair(kind, 7001, 150)
    y = responses(name, (A[:, 7] - A[:, 1]) / A.max(), np.random.default_rng(0))
    models = [build(name, own, y, intercept=True) for own in (X, A)]
    found, expected = (farsa.path(model, n_lams=20, min_ratio=0.01, n_threads=2) for model in models)
    one = farsa.minimize(models[0], lam=found.lams[-1], options=farsa.Options(subproblem="cd"), n_threads=2)
    assert found.success and one.success
    assert_allclose([*found.funs, one.fun], [*expected.funs, expected.funs[-1]], rtol=1e-6)


@pytest.mark.parametrize("name", ["Logistic", "Huber"])
@pytest.mark.parametrize(("n_rows", "n_threads"), [(513, 1), (1030, 1), (8447, 1), (8448, 3)])
def test_sweeps_over_patterns_of_calls(pair, name, n_rows, n_threads):
    """They take the steps of those over floats. A path would hide wrong ones, by taking more."""
    X, A = pair("genotypes", n_rows, 70)
    y, steps = responses(name, A[:, 7] - A[:, 1], np.random.default_rng(0)), []
    for own in X, A:
        evaluator = build(name, own, y, intercept=True)._open(n_threads)[0]
        x, lams = evaluator.origin, np.append(np.full(70, 0.3 / n_rows**0.5), 0)
        penalty, gradient = Penalty(lams, evaluator.scale), evaluator.gradient(evaluator.evaluate(x)[1], None)
        hessian = evaluator.hessian(x[:, None].repeat(8, 1) if name == "Huber" else x, None)
        steps.append(hessian.sweeps(penalty, True).solve(penalty.subproblem(x, gradient, False), 1e-6))
    assert 5 < np.count_nonzero(steps[1]) < 70
    assert_allclose(*steps, atol=1e-5)


@pytest.mark.parametrize("name", ["LeastSquares", "Logistic"])
@pytest.mark.parametrize("groups", [None, "columns"])
@pytest.mark.parametrize("intercept", [False, True])
def test_several_responses(pair, name, groups, intercept):
    X, A = pair("some people", 90, 1500, missing=0)
    Y = np.array([responses(name, A[:, k] - 1, np.random.default_rng(k)) for k in range(4)]).T
    models = [build(name, own, Y, intercept=intercept) for own in (X, A)]
    found, expected = (
        farsa.cross_validate(m, n_lams=9, min_ratio=0.3, folds=2, groups=groups) for m in models
    )
    assert found.success
    assert_allclose(found.path.funs, expected.path.funs, rtol=1e-6)
    assert farsa.minimize(models[0], lam=found.lams[-1], groups=groups).fun == pytest.approx(
        found.path.funs[-1]
    )


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("LeastSquares", "uint8 by columns"),
        ("Logistic", "some people"),
        ("Multinomial", "uint8 by columns"),
        ("Cox", "int8 by rows"),
    ],
)
def test_only_columns_in_use_are_copied(pair, name, kind, monkeypatch):
    monkeypatch.setattr("farsa._data.byte_arrays.ByteRows.parts.__defaults__", (100_000,))
    X, A = pair(kind, 4000, 3000)
    y = responses(name, (A[:, 0] - A[:, 1]) / A.max(), np.random.default_rng(0))
    tracemalloc.start()
    model = build(name, X, y, intercept=name == "Logistic")
    lams = farsa.lam_max(model) * np.geomspace(1, 0.6, 12)
    result = farsa.minimize(model, lam=lams[-1], n_threads=1)
    assert result.success and farsa.cross_validate(model, lams, n_threads=1).success
    assert np.isfinite(model.predict(result.x)).all() and np.isfinite(model.gradient(result.x)).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < A.nbytes / 4


def test_a_memory_map_in_an_estimator(tmp_path, monkeypatch):
    monkeypatch.setattr("farsa._data.byte_arrays.SMALL_BYTES", 0)
    X = np.memmap(tmp_path / "x", np.int8, "w+", shape=(2000, 2000))
    X[:] = np.random.default_rng(0).integers(-100, 100, X.shape)
    y = X[:, 3] + 2.0 * X[:, 9]
    expected = farsa.estimators.LassoCV(alphas=[9, 1], scoring="r2").fit(1.0 * X, y).predict(1.0 * X)
    tracemalloc.start()
    found = farsa.estimators.LassoCV(alphas=[9, 1], scoring="r2", n_jobs=1).fit(X, y).predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(found, expected, atol=1e-3)
    assert peak < 2 * X.nbytes

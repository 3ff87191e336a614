"""MCP and SCAD. `python test_concave.py` prints skglm.json."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from losses import NAMES, SOME_OWN, Twin, build, responses
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator
from support import LAYOUTS, shrink

import farsa

SHAPES = [("mcp", 3), ("scad", 3.7)]


def slope(t, lam, kind, concavity):
    if kind == "mcp":
        return np.maximum(lam - t / concavity, 0)
    return np.where(t <= lam, lam, np.maximum(concavity * lam - t, 0) / (concavity - 1))


def penalty(t, lam, kind, a):
    if kind == "mcp":
        return np.where(t < a * lam, lam * t - t * t / 2 / a, a * lam * lam / 2)
    middle = (2 * a * lam * t - t * t - lam * lam) / 2 / (a - 1)
    return np.where(t <= lam, lam * t, np.where(t < a * lam, middle, lam * lam * (a + 1) / 2))


def assert_stationary(twin, x, fun, lam, shape, units=1.0, l2=0.0, bounds=(-np.inf, np.inf)):
    (value, gradient), n = twin(x), twin.n_coefficients
    t, lam = abs(x[:n]) * units, np.broadcast_to(lam, n)
    assert not t[lam == np.inf].any()
    slopes, weights = gradient[:n] + l2 * units**2 * x[:n], units * slope(t, lam, *shape)
    left = (x[:n] - np.clip(shrink(x[:n] - slopes / units**2, weights / units**2), *bounds)) * units
    assert abs(np.append(left, gradient[n:])).max() < 2e-5
    terms = penalty(t[t > 0], lam[t > 0], *shape).sum() + (l2 * t * t).sum() / 2
    assert fun == pytest.approx(value + terms, rel=1e-9)


def data(name, n_rows=250, n_cols=12, seed=0):
    random = np.random.RandomState(seed)
    X = random.normal(size=(n_rows, n_cols)) + random.normal(size=(n_rows, 1)) / 2
    return X, responses(name, X[:, :3] @ [0.7, -0.5, 0.3], np.random.default_rng(seed))


@pytest.mark.parametrize(("kind", "a"), [*SHAPES, ("mcp", 1.2), ("scad", 2.1)])
def test_orthogonal_columns_have_closed_forms(kind, a):
    X = np.linalg.qr(np.random.default_rng(0).normal(size=(100, 41)))[0] * 10
    z = np.linspace(-5, 5, 41) + 0.01
    found = farsa.path(farsa.LeastSquares(X, X @ z), [2, 1, 0.3], concave=kind, concavity=a)
    for lam, x in zip(found.lams, found.coefs, strict=True):
        inner = shrink(z, lam) / (1 - 1 / a)
        if kind == "scad":
            inner = np.where(
                abs(z) <= 2 * lam, shrink(z, lam), shrink(z, a * lam / (a - 1)) * (a - 1) / (a - 2)
            )
        assert_allclose(x, np.where(abs(z) > a * lam, z, inner), atol=1e-5)


def convex_jobs():
    """The least curvature of f is above the penalty's, so that there is one stationary point."""
    X = np.random.RandomState(1).normal(size=(400, 20))
    noise = np.random.RandomState(2).logistic(size=400)
    signal = X[:, :6] @ [1, -0.7, 0.4, 0.25, -0.15, 0.1]
    for kind, a in SHAPES:
        yield f"LeastSquares {kind}", X, signal + noise / 2, kind, a
    yield "Logistic mcp", X, np.sign(signal + noise), "mcp", 20


@pytest.mark.parametrize(("label", "X", "y", "kind", "a"), convex_jobs(), ids=["mcp", "scad", "logistic"])
def test_convex_problems_agree_with_skglm(label, X, y, kind, a):
    model = build(label.split()[0], X, y, intercept="Squares" in label)
    expected = json.loads(Path(__file__).with_name("skglm.json").read_text())[label]
    assert_allclose(farsa.path(model, [0.1, 0.03], concave=kind, concavity=a).coefs, expected, atol=2e-6)


@pytest.mark.parametrize("name", [*NAMES, *SOME_OWN])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_each_point_of_each_loss_is_stationary(name, shape):
    X, y = data(name)
    random = np.random.default_rng(1)
    X, weights = X * (units := 10.0 ** random.uniform(-2, 2, 12)), random.integers(0, 3, 250)
    weights[:3] = 1
    options = {"sample_weight": weights, "intercept": True}
    twin, factors = Twin(name, X, y, **options), np.r_[1, 2, 1, 0, np.inf, np.ones(7)]
    model = build(name, X, y, standardize=True, **options)
    found = farsa.path(model, n_lams=12, min_ratio=0.03, concave=shape[0], penalty_factor=factors, l2=0.01)
    units = np.tile(np.sqrt(np.cov(X.T, fweights=weights, ddof=0).diagonal()), twin.outputs)
    assert found.success and len(found.lams) == 12 and np.isnan(found.gaps).all()
    assert np.count_nonzero(found.coefs[-1]) > 4
    for lam, x, fun in zip(found.lams, found.coefs, found.funs, strict=True):
        assert_stationary(twin, x, fun, lam * np.tile(factors, twin.outputs), shape, units, 0.01)


@pytest.mark.parametrize("layout", [*LAYOUTS.values(), aslinearoperator])
@pytest.mark.parametrize("subproblem", ["auto", "cd"])
def test_wide_data_with_bounds(layout, subproblem):
    X, y = data("LeastSquares", 80, 400)
    model, twin = farsa.LeastSquares(layout(X), y, intercept=True), Twin("LeastSquares", X, y, intercept=True)
    options = {"concave": "mcp", "bounds": (-0.5, 2), "options": farsa.Options(subproblem=subproblem)}
    found = farsa.path(model, n_lams=15, min_ratio=0.1, **options)
    assert found.success and found.coef.min() == -0.5
    for lam, x, fun in zip(found.lams, found.coefs, found.funs, strict=True):
        assert_stationary(twin, x, fun, lam, SHAPES[0], bounds=(-0.5, 2))


def test_sparse_columns_that_cannot_enter_are_left_out():
    X = sp.lil_array(np.random.default_rng(2).random((300, 20000)) < 0.001, dtype=float)
    X[:, :3] = np.random.default_rng(0).normal(size=(300, 3))
    y = np.sign(X[:, :3] @ [1, -1, 1] + np.random.default_rng(1).logistic(size=300))
    result = farsa.minimize(farsa.Logistic(X.tocsr(), y), lam=0.03, concave="scad")
    assert_array_equal(np.flatnonzero(result.x), [0, 1, 2])
    assert_stationary(Twin("Logistic", X.tocsr(), y), result.x, result.fun, 0.03, SHAPES[1])


def test_one_solve_comes_down_a_path_and_claims_no_minimum():
    X, y = data("LeastSquares", 60, 200)
    model = farsa.LeastSquares(X, y, intercept=True)
    found = farsa.path(model, farsa.lam_max(model) * 0.93 ** np.arange(25), concave="mcp")
    result = farsa.minimize(model, lam=found.lams[-1] * (1 + 1e-12), concave="mcp")
    assert_allclose(result.x, found.coefs[-1], atol=1e-5)
    assert result.success and result.gap is None
    assert "stationary" in result.message and "stationary" in repr(result) and "stationary" in repr(found)


def test_a_start_chooses_among_stationary_points():
    model = farsa.LeastSquares([[0.5], [-0.5]], [2, -2])  # The slope at 0 is 1, and x = 4 is past the bend.
    assert farsa.minimize(model, lam=1.1, concave="mcp").x == 0
    assert farsa.minimize(model, [3.5], 1.1, concave="mcp").x == pytest.approx(4)


def test_a_callable_and_several_responses():
    X, y = data("Poisson")
    result = farsa.minimize(twin := Twin("Poisson", X, y), np.zeros(12), 0.3, jac=True, concave="mcp")
    assert result.success
    assert_stationary(twin, result.x, result.fun, 0.3, SHAPES[0])
    Y = np.c_[y, X[:, 5] + y / 3]
    both = farsa.minimize(farsa.LeastSquares(X, Y, intercept=True), lam=0.3, concave="mcp")
    for coef, own in zip(both.coef, Y.T, strict=True):
        alone = farsa.minimize(farsa.LeastSquares(X, own, intercept=True), lam=0.3, concave="mcp")
        assert_allclose(coef, alone.coef, atol=1e-6)
    assert "stationary" in both.message


def test_a_table_has_a_level_at_zero():
    random = np.random.default_rng(0)
    codes = random.integers(0, 4, 400)
    table, y = pd.DataFrame({"a": pd.Categorical(codes)}), 3 * codes + random.normal(size=400)
    found = farsa.path(farsa.LeastSquares(table, y, intercept=True), concave="mcp")
    assert found.success and (found.coef == 0).any(axis=1).all()
    assert_allclose(found.coef[-1] + found.intercept[-1], pd.Series(y).groupby(codes).mean(), atol=1e-6)


def test_a_grid_ends_where_the_classes_are_separated():
    X, y = data("Logistic", 60, 100)
    model = farsa.Logistic(X, y, intercept=True)
    found, chosen = farsa.path(model, concave="mcp"), farsa.cross_validate(model, concave="mcp")
    assert found.success and chosen.success and 1 < len(chosen.lams) <= len(found.lams) < 100
    assert chosen.losses.shape == (5, len(chosen.lams))
    assert (
        chosen.path.separated_at < chosen.lams[-1]
        and "ends early" in repr(chosen)
        and "ends early" in repr(found)
    )
    beyond = farsa.minimize(model, lam=found.lams[0] / 100, concave="mcp")
    assert beyond.status == 4


def test_one_column_that_separates_is_not_passed_over():
    X = data("Logistic")[0]
    X[:, 0] += 2 * np.sign(X[:, 0])
    model = farsa.Logistic(X, X[:, 0] > 0, intercept=True, standardize=True)
    result = farsa.cross_validate(model, concave="mcp").result()
    assert result.status == 4 and result.coef[0] > 1 and not farsa.path(model, concave="mcp").success
    assert farsa.stability(model, 2, pairs=2, concave="mcp").frequencies[0] == 1


def test_cross_validation_finds_the_true_model():
    random = np.random.default_rng(0)
    X = random.normal(size=(150, 200))
    model = farsa.LeastSquares(X, X[:, :3] @ [2, -2, 1] + random.normal(size=150), intercept=True)
    result = farsa.cross_validate(model, concave="mcp").result("1se")
    assert_array_equal(np.flatnonzero(result.coef), [0, 1, 2])
    assert_allclose(result.coef[:2], farsa.refit(model, result).coef[:2], atol=0.03)


def test_limits_end_a_path():
    model = farsa.Logistic(*data("Logistic"))
    assert (farsa.path(model, concave="mcp", max_time=0).statuses[1:] == 2).all()
    assert farsa.minimize(model, lam=0.01, concave="mcp", max_iter=0).status == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"concave": "MCP"}, "concave must be"),
        ({"concavity": 3}, "concavity needs concave"),
        ({"concave": "mcp", "concavity": 1}, "above 1"),
        ({"concave": "scad", "concavity": 2}, "above 2"),
        ({"concave": "mcp", "groups": "columns"}, "combined with groups"),
        ({"concave": "mcp", "options": farsa.Options.paper()}, "combined with Options.paper"),
        ({"concave": "mcp", "callback": print}, "callback cannot follow a concave"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(ValueError, match=words):
        farsa.minimize(farsa.Logistic(*data("Logistic")), lam=0.1, **arguments)


if __name__ == "__main__":
    from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

    values = {}
    for label, X, y, kind, a in convex_jobs():
        loss = datafits.Logistic if "Logistic" in label else datafits.Quadratic
        own = penalties.MCPenalty if kind == "mcp" else penalties.SCAD
        options = {"tol": 1e-12, "fit_intercept": "Squares" in label}  # Its logistic intercept stops short.
        fits = [
            GeneralizedLinearEstimator(loss(), own(lam, a), solvers.AndersonCD(**options)).fit(X, y)
            for lam in (0.1, 0.03)
        ]
        values[label] = [
            np.append(fit.coef_, [fit.intercept_] * ("Squares" in label)).round(9).tolist() for fit in fits
        ]
    print(json.dumps(values).replace("]], ", "]],\n"))

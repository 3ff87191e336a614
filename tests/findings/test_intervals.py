"""The debiased lasso. benchmarks/simulations.py has larger simulations."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from plink import calls, filled, write
from scipy.signal import lfilter
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

import farsa
from farsa._findings import nodewise

FAMILIES = {
    "Logistic": sm.families.Binomial(),
    "Binomial": sm.families.Binomial(),
    "Poisson": sm.families.Poisson(),
}


def tall(name):
    random = np.random.default_rng(0)
    X = random.normal(size=(3000, 4)) + 2 * random.normal(size=(3000, 1))
    table = pd.DataFrame(X * [1, 1e3, 1e-3, 1] + [0, 0, 0, 1e4], columns=list("abcd"))
    table = table.assign(site=random.choice(list("pqr"), 3000), sex=random.choice(list("fm"), 3000))
    offset, weights = random.normal(size=3000) / 3, random.integers(1, 5, 3000)
    z = (X[:, 0] - X[:, 1]) / 2 + 0.4 * (table.site == "q").to_numpy() + offset
    y = {
        "LeastSquares": z + random.normal(size=3000) / np.sqrt(weights),
        "Logistic": random.binomial(1, expit(z)),
        "Binomial": random.binomial(weights, expit(z)) / weights,
        "Poisson": random.poisson(weights * np.exp(z)) / weights,
    }[name]
    return table, y, offset, weights


@pytest.mark.parametrize("name", ["LeastSquares", *FAMILIES])
@pytest.mark.parametrize(("lam", "share"), [(None, 1e-3), (0.002, 0.1)])
@pytest.mark.parametrize("intercept", [True, False])
def test_many_rows_give_the_intervals_of_statsmodels(name, lam, share, intercept):
    table, y, offset, weights = tall(name)
    model = getattr(farsa, name)(table, y, sample_weight=weights, offset=offset, intercept=intercept)
    found = farsa.intervals(model, level=0.9, lam=lam)
    A = pd.get_dummies(table, dtype=float).drop(columns=["sex_f", *["site_p"] * intercept])
    A = A.assign(one=1.0) if intercept else A
    if name == "LeastSquares":
        fit = sm.WLS(y - offset, A, weights).fit()
    else:
        fit = sm.GLM(y, A, FAMILIES[name], offset=offset, var_weights=weights).fit(tol=1e-12)
    ends = fit.conf_int(0.1).to_numpy()[: len(found)]
    assert [name.replace("[", "_").rstrip("]") for name in found.names] == list(A)[: len(A.T) - intercept]
    assert (abs(np.c_[found.lower, found.upper] - ends) <= share * np.diff(ends)).all()
    assert_allclose(found.standard_error, fit.bse[: len(found)], rtol=share)
    assert_allclose(found.p_value, fit.pvalues[: len(found)], atol=3 * share)
    assert found.against[-1] == "f"


def wide(seed, n_rows=100, n_cols=200):
    random, truth = np.random.default_rng(seed), np.zeros(n_cols)
    X = lfilter([0.8], [1, -0.6], random.normal(size=(n_rows, n_cols)))
    truth[random.choice(n_cols, 3, replace=False)] = 1, -1, 1
    return X, X @ truth, truth, random


@pytest.mark.parametrize("name", ["LeastSquares", "Logistic", "Poisson"])
def test_intervals_cover_with_more_columns_than_rows(name):
    covered, is_zero, sure = [], [], []
    for seed in range(12):
        X, z, truth, random = wide(seed, 150)
        y = {"LeastSquares": z + random.normal(size=150), "Logistic": z > random.logistic(size=150)}.get(name)
        y, truth = (random.poisson(np.exp(z / 2)), truth / 2) if y is None else (y, truth)
        found = farsa.intervals(getattr(farsa, name)(X, y, intercept=True))
        covered, is_zero = (
            [*covered, *((found.lower <= truth) & (truth <= found.upper))],
            [*is_zero, *(truth == 0)],
        )
        sure += list(found.p_value[truth != 0] < 0.05)
    assert 0.93 <= np.mean(covered, where=is_zero) < 0.99
    assert np.mean(covered, where=~np.array(is_zero)) >= 0.8 and np.mean(sure) > 0.7


def test_the_formula_in_numpy(monkeypatch):
    monkeypatch.setattr(nodewise, "SLACK", np.inf)
    X, z, _, random = wide(0)
    X, y = X + 3, z > random.logistic(size=100)
    model = farsa.Logistic(X, y, intercept=True, standardize=True)
    fit, found = farsa.minimize(model, lam=0.05, tol=1e-12), farsa.intervals(model, [7, 2], lam=0.05)
    means, gain = expit(X @ fit.coef + fit.intercept), 100 / (99 - np.count_nonzero(fit.coef))
    weights = means * (1 - means)
    for place, j in enumerate([7, 2]):
        lam = nodewise.Nodewise.cut_for(100, 200) / 20 * np.sqrt(np.cov(X[:, j], aweights=weights, ddof=0))
        others = farsa.LeastSquares(
            np.delete(X, j, 1), X[:, j], sample_weight=weights, intercept=True, standardize=True
        )
        left = X[:, j] - others.predict(farsa.minimize(others, lam=float(lam), tol=1e-12).x)
        product = (weights * left) @ X[:, j]
        assert found.estimate[place] == pytest.approx(
            fit.coef[j] + gain * left @ (y - means) / product, abs=2e-3
        )
        assert found.standard_error[place] == pytest.approx(
            np.sqrt(gain * weights @ left**2) / product, rel=2e-3
        )


@pytest.mark.parametrize("n_cols", [20, 150])
def test_units_layouts_and_parts_change_nothing(n_cols, tmp_path, monkeypatch):
    A = filled(X := calls(100, n_cols))
    y = A[:, 0] + np.random.default_rng(0).normal(size=100)
    plain = farsa.intervals(farsa.LeastSquares(A, y, intercept=True))
    assert (
        np.isnan(plain.estimate[4:7]).all()
        and (plain.upper[4:7] == np.inf).all()
        and (plain.p_value[4:7] == 1).all()
    )
    monkeypatch.setattr(nodewise, "ENTRIES", 7 * max(100, n_cols))
    units = 10.0 ** np.linspace(-6, 6, n_cols)
    for other, unit in (sp.csr_array(A), 1), (write(tmp_path / "g", X), 1), ((A + 100) * units, units):
        found = farsa.intervals(farsa.LeastSquares(other, y, intercept=True))
        assert_allclose(found.lower * unit, plain.lower, atol=5e-3)


@pytest.mark.parametrize("n_cols", [20, 200])
def test_a_column_with_a_twin_has_no_finite_interval(n_cols):
    X, z, _, random = wide(0, 100, n_cols)
    X[:, 9] = 2 * X[:, 3] + 1
    found = farsa.intervals(farsa.LeastSquares(X, z + random.normal(size=100), intercept=True))
    assert_array_equal(np.flatnonzero(found.standard_error == np.inf), [3, 9])


def test_which_and_factors():
    table, y, *_ = tall("LeastSquares")
    model = farsa.LeastSquares(table, y, intercept=True)
    whole, some = farsa.intervals(model), farsa.intervals(model, ["site", "sex[m]", 1])
    assert list(some.names) == ["site[q]", "site[r]", "sex[m]", "b"]
    assert_allclose(some.upper, whole.upper[[4, 5, 6, 1]])
    assert list(farsa.intervals(model, np.arange(9) < 2).names) == ["a", "b"]
    without = farsa.intervals(model, penalty_factor={"a": np.inf, "site[q]": np.inf})
    assert (
        list(without.names) == ["b", "c", "d", "site[p]", "site[r]", "sex[m]"] and without.against[3] == "q"
    )
    for key, words in ("e", "neither the name"), (9, "neither the name"), ("site[p]", "compared with"):
        with pytest.raises(ValueError, match=words):
            farsa.intervals(model, key)


def test_separated_rows_get_a_penalized_fit():
    table, y, *_ = tall("Logistic")
    found = farsa.intervals(farsa.Logistic(table, y * (table.site != "r"), intercept=True))
    assert "debiased" in found.note and -20 < found.estimate[5] < -3


def test_refusals():
    X, z, *_ = wide(0)
    for model in farsa.Huber(X, z), farsa.Cox(X, np.exp(z), z > 0), farsa.Multinomial(X, np.arange(100) % 3):
        with pytest.raises(TypeError, match=f"not {type(model).__name__}"):
            farsa.intervals(model)
    for model, words in (
        (farsa.LeastSquares(X, X[:, :2]), "one response"),
        (farsa.LeastSquares(aslinearoperator(X), z), "operator"),
    ):
        with pytest.raises(ValueError, match=words):
            farsa.intervals(model)
    with pytest.raises(ValueError, match="level must be"):
        farsa.intervals(farsa.LeastSquares(X, z), level=95)


@pytest.mark.parametrize("distance", [0.01, 0.1])
def test_a_near_twin_takes_no_credit_for_the_effect(distance):
    p_values = []
    for seed in range(30):
        X, _, _, random = wide(seed)
        X[:, 1] = X[:, 0] + distance * X[:, 50] ** 2 / 2
        model = farsa.LeastSquares(X, 2 * X[:, 0] + random.normal(size=100), intercept=True)
        p_values += list(farsa.intervals(model, 1).p_value)
    assert np.mean(np.less(p_values, 0.05)) <= 0.1
